"""A user's table of kW by load or array name, matched to the feeder and put on whole days."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ....data import ReadOptions, TimeSeries, read_powers
from ....data.limits import check_shape
from ....data.origin import listing
from ....errors import DataError
from ....grid.model import Load
from ....grid.notes import listed
from ....grid.shapes.records import Power
from ..clocks import check_span, on_shared_clock
from ..records import DAY_MINUTES, Clock, Site
from ..repairs import MINUTE
from .gaps import fill_reactive, repair_arrays, repair_loads
from .shelf import Shelf

_CLASS_PREFIXES = ("load.", "pvsystem.")


@dataclass(frozen=True)
class Meters:
    powers: Mapping[str, Power]
    """By the element's name in the feeder."""
    first_day: int
    """Counted from 1970."""
    usable: np.ndarray
    """For each day."""
    clock: Clock
    source: str
    notes: tuple[str, ...]


def _owners(names: Sequence[str], elements: Sequence[Load], what: str, source: str) -> list[Load]:
    """The element that each name stands for."""
    known = {element.name.casefold(): element for element in elements}
    owners: dict[str, Load] = {}
    unknown = []
    for name in names:
        spellings = (name.casefold().removeprefix(prefix) for prefix in ("", *_CLASS_PREFIXES))
        owner = next((known[spelling] for spelling in spellings if spelling in known), None)
        if owner is None:
            unknown.append(name)
        elif owner.name in owners:
            raise DataError(f"{source} has two series for the {what} {owner.name!r}.")
        else:
            owners[owner.name] = owner
    if unknown:
        nearest = difflib.get_close_matches(unknown[0].casefold(), known, n=1, cutoff=0)
        hint = f"The nearest is {known[nearest[0]].name!r}." if nearest else "It has none at all."
        others = f" Nor has it {listing(unknown[1:], 3)}." if len(unknown) > 1 else ""
        if not owners and len(names) > 1:
            others += " In a long table, task.read.columns.customer_id names the column of names."
        raise DataError(f"{source}: the feeder has no {what} {unknown[0]!r}. {hint}{others}")
    return list(owners.values())


def _by_minute_at_least(series: TimeSeries) -> TimeSeries:
    if series.step >= MINUTE:
        return series
    return TimeSeries(series.frame.resample("min").mean(), MINUTE)


class _Rows:
    """Whole days of equal rows, and the reading that covers each."""

    def __init__(self, times: pd.DatetimeIndex, step: pd.Timedelta) -> None:
        starts = ((times - pd.Timestamp(0)) / MINUTE).to_numpy()
        width = step / MINUTE
        is_whole = width % 1 == 0 and starts[0] % 1 == 0
        self.step_minutes = math.gcd(DAY_MINUTES, int(width), int(starts[0])) if is_whole else 1
        first, last = (starts[[0, -1]] + width / 2) // DAY_MINUTES
        self.first_day, self.days = int(first), int(last - first) + 1
        middles = np.arange(first * DAY_MINUTES, (last + 1) * DAY_MINUTES, self.step_minutes)
        middles += self.step_minutes / 2
        self.count = len(middles)
        self._reading = np.searchsorted(starts, middles, "right") - 1
        self._is_absent = (self._reading < 0) | (middles >= starts[self._reading] + width)

    def grid(self, readings: np.ndarray) -> np.ndarray:
        """Days by rows, with NaN in the gaps."""
        values = readings[self._reading]
        values[self._is_absent | np.isinf(values)] = np.nan  # past float32's range
        return values.reshape(self.days, -1)


@dataclass(frozen=True)
class MeterReader:
    """Reads one table. Its curves are good for as long as the shelf's file is open."""

    table: Any
    setting: Literal["load_profiles", "pv_profiles"]
    elements: Sequence[Any]
    """The feeder's loads, or its arrays."""
    shelf: Shelf
    notes: list[str] = field(default_factory=list)

    @property
    def _source(self) -> str:
        is_file = isinstance(self.table, str | PathLike)
        return Path(self.table).name if is_file else f"the {self.setting} DataFrame"

    def _owners(self, series: TimeSeries) -> list[Any]:
        what = "load" if self.setting == "load_profiles" else "solar array"
        return _owners(list(series.frame.columns), self.elements, what, self._source)

    def _put_away(self, series: TimeSeries, rows: _Rows, unit: str) -> list[Any]:
        """Return the elements that have a reading."""
        owners, empty = [], []
        check_shape(self._source, rows.count, series.frame.shape[1], " on whole days")
        for owner, readings in zip(self._owners(series), series.frame.to_numpy().T, strict=True):
            if np.isnan(grid := rows.grid(readings)).all():
                empty.append(owner.name)
            else:
                self.shelf[owner, unit] = grid
                owners.append(owner)
        if empty:
            self.notes.append(f"Columns of {unit} with no reading are left out: {listed(empty)}.")
        return owners

    def _unpack(
        self, read: ReadOptions | None, site: Site, clock: Clock | None
    ) -> tuple[_Rows, Clock, list[Any], list[Any]]:
        """Put the readings on the shelf. The last two results are those with kW, and with kvar."""
        is_solar, notes = self.setting == "pv_profiles", self.notes
        found = read_powers(self.table, "pv_kw" if is_solar else "load_kw", read)
        notes += found.notes
        self._owners(found.kw)  # a wrong name is the likelier fault, so it is told first
        if (step := found.kw.step) < MINUTE:
            notes.append(f"Readings {step.total_seconds():g} s apart were averaged to minutes.")
        real = _by_minute_at_least(found.kw)
        times, clock = on_shared_clock(real.frame.index, site, clock, notes)
        check_span(times, real.step, self._source)
        rows = _Rows(times, real.step)
        with_kw, with_kvar = self._put_away(real, rows, "kW"), []
        if not with_kw:
            raise DataError(f"{self._source} has no readings.")
        if found.kvar and is_solar:
            notes.append("Its kvar is not used: the agent sets the inverters' reactive power.")
        elif found.kvar:
            with_kvar = self._put_away(_by_minute_at_least(found.kvar), rows, "kvar")
        return rows, clock, with_kw, with_kvar

    def read(self, options: ReadOptions | None, site: Site, clock: Clock | None) -> Meters:
        """`clock` is that of the inputs read so far."""
        rows, clock, with_kw, with_kvar = self._unpack(options, site, clock)
        shelf, notes, is_solar = self.shelf, self.notes, self.setting == "pv_profiles"
        grids = {owner: shelf[owner, "kW"] for owner in with_kw}
        usable = repair_arrays(grids, notes) if is_solar else repair_loads(grids, notes)
        timing = rows.first_day * DAY_MINUTES, rows.step_minutes
        powers, reactive, filled = {}, set(with_kvar), 0
        for owner, kw in grids.items():
            shelf[owner, "kW"] = kw
            curve = shelf.curve((owner, "kW"), *timing)
            ratio = owner.kvar / owner.kw if owner.kw else 0.0
            powers[owner.name] = Power(1.0, ratio, curve, curve)
            if owner in reactive:
                kvar = shelf[owner, "kvar"]
                filled += fill_reactive(kvar, ratio * kw, usable)
                shelf[owner, "kvar"] = kvar
                powers[owner.name] = Power(1.0, 1.0, curve, shelf.curve((owner, "kvar"), *timing))
        if filled:
            notes.append(f"Filled {filled} reading(s) of kvar; long gaps keep the power factor.")
        unrated = [x.name for x in grids if x not in reactive and not x.kw and not is_solar]
        if unrated:
            notes.append(f"Loads rated at 0 kW have no power factor to keep: {listed(unrated)}.")
        labelled = tuple(f"{self.setting}: {note}" for note in notes)
        return Meters(powers, rows.first_day, usable, clock, self._source, labelled)
