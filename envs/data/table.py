"""A table that gives its columns by name, in the unit that the name asks for."""

from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..errors import DataError
from .columns.lookup import asked_unit, chosen_headers, file_unit, locate
from .columns.numbers import not_a_number, note_partial, read_numbers, try_numbers
from .formats.delimited import to_mask
from .formats.sheet import Sheet, is_unnamed
from .origin import counted, listing, quote
from .sunshine import Remedies
from .times.repeats import parting_advice
from .times.series import Readings, TimeSeries, assemble
from .times.stamps import NO_TIME, read_stamps
from .times.steps import usual_step
from .times.time_columns import ZONE_HEADER, TimeColumns, find_time_columns
from .times.timeline import Timeline, build_timeline
from .times.zones import resolve, to_index
from .vocabulary.names import base_unit, interpret, quantity_of
from .vocabulary.time_spellings import HOUR
from .vocabulary.units import UNITS, Unit, convert, split_unit, words_of

_KEYS = ("customer_id", "station")
_UNIT_CHOICES = {
    "power": "W, kW or MW for power, or Wh, kWh or MWh for energy per interval",
    "temperature": "degC, degF or K",
    "flow": "cfs or m3/s",
    "rainfall": "in, cm or mm",
}


class _Column(NamedTuple):
    name: str
    header: str
    values: np.ndarray


class Table:
    """What `read_table` returns. See the package's docstring for its use."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._origin = sheet, sheet.origin
        self._timelines: dict[str | None, Timeline] = {}
        self.path = sheet.origin.path
        self.layout = sheet.layout
        self.site = sheet.site
        self.headers = list(sheet.columns)
        self.typical_year = sheet.typical_year
        """Whether the file is a typical year, so that its weather is not of any real dates."""
        self.notes = sheet.origin.notes
        """What was assumed, moved or left out. It grows as columns are read."""

    def __len__(self) -> int:
        return len(self._sheet.rows)

    @property
    def snapshots(self) -> bool:
        """Whether each reading is of the instant at its time, not of the interval from it."""
        return (self._sheet.stamps or self._origin.options.stamps) == "instant"

    def header(self, name: str) -> str | None:
        """The header that a name stands for, or several joined by `+` or `-`."""
        if name == "timestamp":
            return self._time_columns.header if self._time_columns else None
        terms = locate(self._sheet, name)
        signed = "".join(f" {'-' if weight < 0 else '+'} {h}" for h, weight in terms.items())
        return signed.removeprefix(" + ") or None

    def has(self, name: str) -> bool:
        """Whether the table gives this name."""
        return self.header(name) is not None

    def where(self, row: int, name: str) -> str:
        """A cell's place, for a message. `row` counts the table's rows from 0."""
        return self._origin.where(int(self._sheet.rows[row]), self.header(name) or name)

    def unit(self, name: str) -> str | None:
        """The unit in which the file has this quantity, if it says."""
        header = self._first_header(name)
        unit = file_unit(self._sheet, name, header) if interpret(name).unit else None
        return None if unit is None else str(unit)

    def text(self, name: str) -> np.ndarray:
        """A column as strings, empty in the gaps."""
        return self._sheet.text(self._first_header(name))

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats in the unit that ends its name, with NaN in the gaps."""
        return self._numbers(name, self._default_key)

    def times(self, name: str = "timestamp") -> pd.DatetimeIndex:
        """The table's times, or those of another column, with NaT in the gaps."""
        if name == "timestamp":
            timeline = self._timeline(self._default_key)
            return to_index(timeline.ticks, timeline.zone)
        header = self._first_header(name)
        stamps = read_stamps(self._sheet, header)
        instants = resolve(self._sheet, header, stamps, np.arange(len(self)), ending=False)
        return to_index(instants.ticks, instants.zone)

    def frame(self) -> pd.DataFrame:
        """Every column under its own header, as floats or as text, with NaN in the gaps."""
        return pd.DataFrame({header: self._typed(header) for header in self.headers}, copy=False)

    def series(self, *names: str) -> TimeSeries:
        """These columns in time order, each time once."""
        return self._one_series(self._named(names, self._default_key), self._default_key)

    def series_by(self, key: str, *names: str) -> dict[str, TimeSeries]:
        """A series for each value of the column `key`, in the order of their first rows."""
        labels = self.text(key)
        readings = self._readings(self._named(names, key), key)
        lost = (labels == "") & ~np.isnan(readings.values).all(axis=1)
        if lost.any():
            raise DataError(f"{self.where(int(lost.argmax()), key)}: the {key} is missing.")
        if unlabelled := int((labels == "").sum()):
            self._origin.note(f"Left out, as empty and of no {key}: {counted(unlabelled, 'row')}.")
        return {
            labels[rows[0]]: assemble(readings.take(rows), step)
            for rows, step in self._timeline(key).series()
            if labels[rows[0]]
        }

    def time_headers(self) -> set[str]:
        """The columns that hold the times, their ends and their zones."""
        zone = self._sheet.find(ZONE_HEADER)
        return self._require_times().headers | ({zone} if zone else set())

    def place(self) -> tuple[float | None, float | None]:
        """The latitude and longitude: the middle ones of their columns, or else the site's."""

        def coordinate(name: str) -> float | None:
            if self.has(name) and np.isfinite(values := self.numbers(name)).any():
                return float(np.nanquantile(values, 0.5, method="lower"))
            return getattr(self.site, name)

        return coordinate("latitude"), coordinate("longitude")

    def remedies(self, name: str) -> Remedies:
        """What the settings can change of a column, for `compare_with_sun` to advise."""
        timeline, options = self._timeline(self._default_key), self._origin.options
        return Remedies(
            self.header(name) or name,
            self._origin.setting,
            file_unit(self._sheet, name, self._first_header(name)),
            options.shift_minutes,
            stamps_open=timeline.marks == "start" and self._sheet.stamps is None,
            zone_open=not timeline.states_zone,
        )

    def centred(self, series: TimeSeries) -> pd.DataFrame:
        """A series' frame, with each snapshot timed by the start of the interval around it."""
        is_moved = self.snapshots and series.step < pd.Timedelta(days=1)
        return series.frame.shift(freq=-series.step / 2) if is_moved else series.frame

    def wide(self, name: str, headers: list[str] | None = None) -> TimeSeries:
        """These columns or all but the times, each holding `name` for one customer or station."""
        target, skipped = interpret(name).unit, self.time_headers()
        columns = {}
        for header in self.headers if headers is None else headers:
            if header in skipped or is_unnamed(header):
                continue
            if target and self._is_other_quantity(header, target):
                self._origin.note(f"Column {quote(header)} is not {name} and is left out.")
                continue
            columns[header] = _Column(name, header, self._converted(name, header, None, wide=True))
        if not columns:
            raise self._origin.error("there are no columns besides the times")
        return self._one_series(columns, None)

    def _is_other_quantity(self, header: str, target: Unit) -> bool:
        key = quantity_of(header)
        unit = base_unit(key) if key and interpret(key).unit else split_unit(header)[1]
        is_letter = key is None and len(words_of(header)) and len(words_of(header)[-1]) < 3
        return unit is not None and unit.family != target.family and not is_letter

    def _terms(self, name: str) -> dict[str, float]:
        terms = locate(self._sheet, name)
        if not terms:
            raise self._missing(name)
        return terms

    def _first_header(self, name: str) -> str:
        return next(iter(self._terms(name)))

    def _missing(self, name: str) -> DataError:
        problem = f"no column gives {name}. The columns are {listing(self.headers, 20)}"
        return self._origin.error(problem, settle=f"columns.{name} to its header")

    @cached_property
    def _time_columns(self) -> TimeColumns | None:
        role = self._sheet.roles.get("timestamp")
        chosen = chosen_headers(self._sheet, "timestamp") or ([role.header] if role else [])
        return find_time_columns(self._sheet, chosen)

    def _require_times(self) -> TimeColumns:
        if self._time_columns is None:
            raise self._missing("timestamp")
        return self._time_columns

    @cached_property
    def _default_key(self) -> str | None:
        """The name that parts a long table's series. A column of row numbers parts none."""
        for key in _KEYS:
            if self.has(key) and len(self._sheet.distinct(self.header(key) or "")[0]) < len(self):
                return key
        return None

    def _timeline(self, key: str | None) -> Timeline:
        if key not in self._timelines:
            header = self._first_header(key) if key else None
            self._timelines[key] = build_timeline(self._sheet, self._require_times(), header)
        return self._timelines[key]

    def _named(self, names: tuple[str, ...], key: str | None) -> dict[str, _Column]:
        return {n: _Column(n, self.header(n) or n, self._numbers(n, key)) for n in names}

    def _readings(self, columns: dict[str, _Column], key: str | None) -> Readings:
        timeline = self._timeline(key)
        values = np.empty((len(self), len(columns)), order="F")
        for index, column in enumerate(columns.values()):
            values[:, index] = column.values
        lost = timeline.untimed[~np.isnan(values[timeline.untimed]).all(axis=1)]
        if len(lost):
            raise self._sheet.error("the row has readings but no time", lost[0], timeline.header)
        if len(timeline.untimed):
            rows = counted(len(timeline.untimed), "row")
            self._origin.note(f"Left out, as without a time or a reading: {rows}.")

        @cache
        def other_series() -> str:
            skipped = timeline.columns.headers | {column.header for column in columns.values()}
            ticks = timeline.ticks
            if key:  # Its series are apart already.
                ticks = pd.MultiIndex.from_arrays([ticks, self.text(key)]).factorize()[0]
            return parting_advice(self._sheet, ticks, skipped)

        meanings = [interpret(column.name) for column in columns.values()]
        return Readings(
            self._origin,
            timeline.ticks,
            timeline.zone,
            values,
            self._sheet.rows,
            {label: column.header for label, column in columns.items()},
            [bool(m.unit and m.unit.is_amount and m.key != "swe_in") for m in meanings],
            timeline.header,
            other_series,
        )

    def _one_series(self, columns: dict[str, _Column], key: str | None) -> TimeSeries:
        timeline, readings = self._timeline(key), self._readings(columns, key)
        step = timeline.step
        if not (timed := readings.ticks != NO_TIME).all():
            readings = readings.take(timed)
        if key and len(timeline.groups) > 1:
            labels = self.text(key)[[rows[0] for rows in timeline.groups]]
            advice = f"only.{key} to one of {listing(labels, 6)}"
            readings = replace(readings, other_series=lambda: advice)
            step = usual_step(readings.ticks) or step
        return assemble(readings, step)

    def _numbers(self, name: str, key: str | None) -> np.ndarray:
        terms = self._terms(name)
        if len(terms) == 1:
            return self._converted(name, next(iter(terms)), key)
        how = {-1: "difference", 1: "sum"}.get(int(min(terms.values())), "mean")
        self._origin.note(f"{name} is the {how} of {listing(terms)}.")
        parts = np.array([w * self._converted(name, h, key) for h, w in terms.items()])
        note_partial(self._origin, name, parts)
        return parts.sum(axis=0)

    def _converted(self, name: str, header: str, key: str | None, wide: bool = False) -> np.ndarray:
        values, meaning = read_numbers(self._sheet, header), interpret(name)
        target = meaning.unit
        if target is None or (name == header and not asked_unit(self._sheet, name, header)):
            return values
        source = file_unit(self._sheet, name, header)
        if source is None and wide and target.family == "power":
            source = self._hourly_kw(name)
        if source is None:
            choices = _UNIT_CHOICES.get(target.family, f"a unit such as {target}")
            first = int((~np.isnan(values)).argmax())
            problem = "the header states no unit that we know"
            raise self._sheet.error(problem, first, header, f"units.{name} to {choices}")
        if source.cumulative and not target.cumulative:
            values = self._timeline(key).gains(header, values, may_fall=meaning.key == "net_kw")
        if source.dimension == target.dimension:
            return convert(values, source, target, None)
        timeline = self._timeline(key)
        is_settled = source.cumulative or asked_unit(self._sheet, name, header)
        if source.dimension == "energy" and not is_settled and timeline.only_rises(values):
            raise self._sheet.error(
                "the readings only ever rise, like a meter's running total",
                0,
                header,
                f"units.{name} to 'cumulative {source}' if they are one, or else to {source}",
            )
        return convert(values, source, target, timeline.hours(header, source))

    def _hourly_kw(self, name: str) -> Unit | None:
        """Ids leave no room for a unit, and by the hour kW and kWh are the same."""
        if self._timeline(None).step != HOUR:
            return None
        setting = f"{self._origin.setting}.units.{name}"
        self._origin.note(f"Hourly columns that state no unit are read as kW ({setting}).")
        return UNITS["kw"]

    def _typed(self, header: str) -> np.ndarray:
        sheet = self._sheet
        if asked_unit(sheet, header, header) != "text" and not self._is_code(header):
            values, bad = try_numbers(sheet, header)
            if not bad.any():
                return values
            if 20 * bad.sum() <= (~np.isnan(values)).sum():
                otherwise = f", or {self._origin.setting}.units.{header}=text to keep it as text"
                raise not_a_number(sheet, header, bad, otherwise)
            if numbers := int((~np.isnan(values)).sum()):
                self._origin.note(
                    f"Column {quote(header)} is read as text, though it holds "
                    f"{counted(numbers, 'number')}."
                )
        text = sheet.text(header)
        text[text == ""] = np.nan
        return text

    def _is_code(self, header: str) -> bool:
        """Whether floats would spoil a column: by its leading zeros, or by its many digits."""
        column = self._sheet.columns[header]
        if column.type == "int64":
            return max(map(abs, (v or 0 for v in pc.min_max(column).as_py().values()))) > 2**53
        if column.type != "string":
            return False
        return bool(to_mask(pc.match_substring_regex(column, r'^(=")?(0\d+|\d{16,})"?$')).any())
