"""Readings in time order, with their step and gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from ..limits import check_shape
from ..origin import Origin, counted, listing
from ..vocabulary.time_spellings import DAY, parse_step
from .steps import in_words, on_grid
from .zones import to_index, to_wall


@dataclass(frozen=True)
class Gap:
    """A run of `steps` missing readings, the first of them at `start`."""

    start: pd.Timestamp
    steps: int


@dataclass(frozen=True)
class TimeSeries:
    """Float columns on a sorted, unique time index. Times that the file lacks are absent."""

    frame: pd.DataFrame
    step: pd.Timedelta

    def regular(self) -> pd.DataFrame:
        """The readings with one row a step from first to last, and NaN in the gaps."""
        first, last = self.frame.index[[0, -1]]
        rows = (last - first) // self.step + 1
        check_shape(f"The span from {first} to {last}", rows, self.frame.shape[1])
        index = self.frame.index
        if index.tz is None:
            return self.frame.asfreq(self.step)
        return self.frame.tz_convert("UTC").asfreq(self.step).tz_convert(index.tz)

    def gaps(self, column: str | None = None) -> list[Gap]:
        """The runs of steps at which this column (or any column) has no reading."""
        frame = self.frame if column is None else self.frame[[column]]
        places = ((frame.index - frame.index[0]) // self.step).to_numpy()
        present = np.concatenate([[-1], places[frame.notna().all(axis=1)], [places[-1] + 1]])
        lengths = np.diff(present) - 1
        starts = frame.index[0] + pd.to_timedelta((present[:-1][lengths > 0] + 1) * self.step.value)
        return [Gap(*gap) for gap in zip(starts, lengths[lengths > 0].tolist(), strict=True)]


@dataclass(frozen=True)
class Readings:
    """One series' rows as the file has them, and what is needed to speak of them."""

    origin: Origin
    ticks: np.ndarray
    zone: tzinfo | None
    values: np.ndarray
    """A row for each tick and a column for each name."""
    rows: np.ndarray
    headers: dict[str, str]
    """The file's header for each name."""
    summed: list[bool]
    """Whether each column adds up over time, as rain does."""
    time_header: str
    other_series: Callable[[], str] = str
    """Gives the setting that parts this series from others in the same rows, if there are any."""

    def take(self, keep: np.ndarray) -> "Readings":
        return replace(self, ticks=self.ticks[keep], values=self.values[keep], rows=self.rows[keep])


def assemble(readings: Readings, step: int) -> TimeSeries:
    """Sort the readings, settle duplicates and check that they keep to a step."""
    origin = readings.origin
    readings = _merge_duplicates(readings.take(np.argsort(readings.ticks, kind="stable")))
    if step % DAY == 0:
        days = to_wall(readings.ticks, readings.zone) // DAY * DAY
        if (np.diff(days) > 0).all():
            readings = replace(readings, ticks=days, zone=None)
    ticks, found, strays = on_grid(readings.ticks, step)
    asked = parse_step(origin.options.step) if origin.options.step else None
    if asked and (asked > found or strays.any()):
        return _averaged(readings, found, asked)
    empty = strays & np.isnan(readings.values).all(axis=1) if strays.any() else strays
    if empty.any():
        origin.note(
            f"Left out, as empty and off the step: {counted(int(empty.sum()), 'row')}, "
            f"from row {readings.rows[empty][0]}."
        )
        readings, ticks, strays = readings.take(~empty), ticks[~empty], strays[~empty]
    if strays.any():
        index = int(strays.argmax())
        raise origin.error(
            f"{_time(readings, index)} is off the step of {in_words(step)} that most rows keep",
            int(readings.rows[index]),
            readings.time_header,
            "step (such as 15min or 1d) to average the readings onto one",
        )
    if found != step:
        origin.note(f"Steps differ. The finest, {in_words(found)}, leaves gaps among the others.")
    if moved := int((ticks != readings.ticks).sum()):
        origin.note(f"Moved slightly, onto the step of {in_words(step)}: {counted(moved, 'time')}.")
        readings = _merge_duplicates(replace(readings, ticks=ticks))
    return _as_series(readings, found)


def _time(readings: Readings, index: int) -> pd.Timestamp:
    return to_index(readings.ticks[index : index + 1], readings.zone)[0]


def _as_series(readings: Readings, step: int) -> TimeSeries:
    index = to_index(readings.ticks, readings.zone)
    frame = pd.DataFrame(readings.values, index, list(readings.headers), copy=False)
    return TimeSeries(frame, pd.Timedelta(step * 1000))


def _merge_duplicates(readings: Readings) -> Readings:
    """Make one row of those with the same time. A gap conflicts with nothing."""
    starts = np.flatnonzero(np.diff(readings.ticks, prepend=readings.ticks[0] - 1))
    if len(starts) == len(readings.ticks):
        return readings
    origin, rule = readings.origin, readings.origin.options.duplicates
    repeats = counted(len(readings.ticks) - len(starts), "row")
    low = np.fmin.reduceat(readings.values, starts)
    conflicts = np.fmax.reduceat(readings.values, starts) > low
    if conflicts.any() and rule == "error":
        time, column = np.argwhere(conflicts)[0]
        cells = np.where(
            readings.ticks == readings.ticks[starts[time]], readings.values.T[column], np.nan
        )
        first, second = sorted((int(np.nanargmin(cells)), int(np.nanargmax(cells))))
        zone_hint = "" if readings.zone else f", or {origin.setting}.timezone if clocks went back"
        raise origin.error(
            f"{_time(readings, second)} reads {cells[second]:.10g} here "
            f"but {cells[first]:.10g} in row {readings.rows[first]}",
            int(readings.rows[second]),
            list(readings.headers.values())[column],
            readings.other_series() or f"duplicates to first, last or mean{zone_hint}",
        )
    if conflicts.any():
        low = pd.DataFrame(readings.values).groupby(readings.ticks).agg(rule).to_numpy()
        origin.note(f"Rows of the same time disagree, and the {rule} is taken: {repeats} fewer.")
    elif readings.headers:
        compared = listing(readings.headers.values(), 3)
        origin.note(f"Rows that repeat a time and agree are merged: {repeats}, by {compared}.")
    else:
        origin.note(f"A time is repeated in {repeats}, whose readings were not compared.")
    if advice := readings.other_series():
        origin.note(f"The rows are of several series. For one, set {origin.setting}.{advice}.")
    return replace(readings.take(starts), values=low)


def _averaged(readings: Readings, step: int, asked: int) -> TimeSeries:
    wall = to_wall(readings.ticks, readings.zone)
    if asked % DAY == 0:
        bins, zone = wall // asked * asked, None
    else:
        offset = (wall - readings.ticks).min()
        bins, zone = (readings.ticks + offset) // asked * asked - offset, readings.zone
    groups = pd.DataFrame(readings.values).groupby(bins)
    # A total is kept only if nearly all of its parts are there: a day may have 23 hours.
    totals = groups.sum(min_count=max(1, round(0.95 * asked / step)))
    values = np.where(readings.summed, totals, groups.mean())
    readings.origin.note(f"Readings are averaged to a step of {in_words(asked)}.")
    return _as_series(replace(readings, ticks=np.unique(bins), values=values, zone=zone), asked)
