"""Put tables of meters, a feeder's shapes and the common profile on one calendar.

An element follows a table that names it, or else its own shape, or else the common profile.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import numpy as np

from ...errors import DataError, LimitError
from ...grid import Feeder
from ...grid.model import Generator, Load
from ...grid.notes import listed
from ...grid.shapes.reading import read_shapes
from ...grid.shapes.records import Power, Shapes, held
from ...task import DataKind
from .clocks import MOST_DAYS
from .files import read_record, same_days
from .loading import load_profiles, split_and_scale, split_days
from .meters.reader import MeterReader, Meters
from .meters.shelf import MOST_BYTES_IN_MEMORY, Shelf
from .records import DAY_MINUTES, FEWEST_DAYS, Clock, Profiles, Record, Site, Weeks
from .supply import PowerTable, RecordedSupply
from .tabulating import curves_of, shared_step_minutes, tabulate, total_kw

_UNDATED_YEAR = 2018  # it begins on a Monday, and has 8,760 hours
_MOST_CELLS_BY_MINUTE = 40_000_000
_DOUBTFUL_TOTAL_PU = 2.0


@dataclass(frozen=True)
class Inputs:
    """Files or DataFrames, each of which may be None, and how to take them."""

    load_profiles: Any
    pv_profiles: Any
    common: Any
    shapes: Any
    """What the feeder was loaded from."""
    read: Any
    site: Site | None
    load_scale: float
    pv_scale: float


class _Span(NamedTuple):
    name: str
    days: range
    """Counted from 1970."""

    def __str__(self) -> str:
        first, last = np.array([self.days.start, self.days.stop - 1], "datetime64[D]")
        return f"{self.name} runs from {first} to {last}"


def _day_of(time: np.datetime64) -> int:
    return int(time.astype("datetime64[D]").astype(np.int64))


def _whole_days(shapes: Shapes) -> range:
    end = shapes.first_minute + max(shapes.lengths_minutes)
    first = math.ceil(shapes.first_minute / DAY_MINUTES)
    days = range(first, max(first, int(end / DAY_MINUTES + 0.01)))  # intervals come rounded
    if len(days) > MOST_DAYS:
        raise LimitError(f"A shape lasts {len(days):,} days, past the limit of {MOST_DAYS:,}.")
    return days


def _shared_days(spans: Sequence[_Span], notes: list[str]) -> range:
    days = range(max(x.days.start for x in spans), min(x.days.stop for x in spans))
    if any(span.days != days for span in spans):
        told = "; ".join(map(str, spans))
        if len(days) < FEWEST_DAYS:
            raise DataError(f"The inputs must share at least {FEWEST_DAYS} days, but {told}.")
        notes.append(f"Only the {len(days)} days that all inputs share are used: {told}.")
    return days


def _calendar(
    tables: Sequence[Meters], record: Record | None, shapes: Shapes | None, notes: list[str]
) -> tuple[range, np.ndarray]:
    """The days, and which of them are usable."""
    spans = [_Span(x.source, range(x.first_day, x.first_day + len(x.usable))) for x in tables]
    if record:
        first = _day_of(record.start)
        spans.append(_Span(record.source, range(first, first + len(record.load) // DAY_MINUTES)))
    if shapes and not spans:
        own = _whole_days(shapes)
        spans.append(_Span("", range(own.start, max(own.stop, own.start + FEWEST_DAYS))))
    elif shapes and shapes.is_dated:
        spans.append(_Span("the feeder's profiles", _whole_days(shapes)))
    days = _shared_days(spans, notes)
    usable = np.ones(len(days), bool)
    for table in tables:
        usable &= table.usable[days.start - table.first_day :][: len(days)]
    shortest = min(shapes.lengths_minutes) if shapes else math.inf
    if shortest < 0.99 * len(days) * DAY_MINUTES:  # a leap day is no repeat
        notes.append(
            f"Shapes of as little as {shortest / 60:g} hours repeat to fill {len(days)} days, so "
            "the training and test days are alike for the elements that follow them."
        )
    return days, usable


def _from_file(record: Record, days: range, usable: np.ndarray, weeks: Weeks) -> Profiles:
    first = (days.start - _day_of(record.start)) * DAY_MINUTES
    kept = slice(first, first + len(days) * DAY_MINUTES)
    cut = replace(
        record,
        load=record.load[kept],
        pv=record.pv[kept],
        source_pu=None if record.source_pu is None else record.source_pu[kept],
        start=np.datetime64(days.start * DAY_MINUTES, "m"),
    )
    return split_and_scale(cut, weeks, usable)


def _built_in(days: range, usable: np.ndarray, weeks: Weeks, source: str) -> Profiles:
    """On the scale of its own year, so that a winter's week keeps a winter's sun."""
    year, start = load_profiles(None, weeks), np.datetime64(days.start * DAY_MINUTES, "m")
    notes: list[str] = []
    splits = split_days(usable, weeks, start, source, notes)
    load_pu, pv_pu = (same_days(x, start, len(days)) for x in (year.load_pu, year.pv_pu))
    return Profiles(load_pu, pv_pu, start, splits, "composite", source, tuple(notes), 0)


def _unmetered(load: Load, shapes: Shapes | None, load_scale: float, common: Power | None) -> Power:
    own = shapes.loads.get(load.name) if shapes else None
    power = own or Power(load.kw, load.kvar)
    if load.fixed and not own:
        return power
    if common:
        power = power._replace(kw_curve=common.kw_curve, kvar_curve=common.kvar_curve)
    return power._replace(kw=load_scale * power.kw, kvar=load_scale * power.kvar)


def _common_load(
    load_pu: np.ndarray, metered: Mapping[str, Power], minutes: range, notes: list[str]
) -> Power:
    """It shares the meters' table, which goes by the minute unless that makes it large."""
    curves, step = curves_of(metered.values()), 1
    if len(curves) * len(minutes) > _MOST_CELLS_BY_MINUTE:
        step = shared_step_minutes(curves)
    if step > 1:
        notes.append(f"The common load is averaged over the table's steps of {step} min.")
    curve = held(load_pu.reshape(-1, step).mean(axis=1), minutes.start, step)
    return Power(1.0, 1.0, curve, curve)


def _load_table(
    feeder: Feeder,
    metered: Mapping[str, Power],
    shapes: Shapes | None,
    common_pu: np.ndarray,
    load_scale: float,
    minutes: range,
    notes: list[str],
) -> PowerTable | None:
    if not metered and not shapes:
        return None
    own = {**(shapes.loads if shapes else {}), **metered}
    lacking = [load.name for load in feeder.loads if load.name not in own and not load.fixed]
    common = None
    if lacking and shapes:
        notes.append(f"Loads with no shape keep their power all day: {listed(lacking)}.")
    elif lacking:
        notes.append(
            f"Loads that load_profiles lacks follow the common profile: {listed(lacking)}."
        )
        common = _common_load(common_pu, metered, minutes, notes)
    loads = [metered.get(x.name) or _unmetered(x, shapes, load_scale, common) for x in feeder.loads]
    driven = shapes.generators if shapes else {}
    generators = [None if unit.pv_kw else driven.get(unit.name) for unit in feeder.generators]
    if moved := [unit.name for unit, x in zip(feeder.generators, generators, strict=True) if x]:
        notes.append(f"Unless an agent controls them, these follow their shapes: {listed(moved)}.")
    return tabulate([*loads, *generators], minutes)


def _array_table(
    feeder: Feeder,
    metered: Mapping[str, Power],
    shapes: Shapes | None,
    pv_scale: float,
    minutes: range,
    notes: list[str],
) -> PowerTable | None:
    own = {**(shapes.generators if shapes else {}), **metered}
    if lacking := [unit.name for unit in feeder.generators if unit.pv_kw and unit.name not in own]:
        notes.append(f"Arrays with no series of their own follow the common PV: {listed(lacking)}.")
    powers = [own.get(unit.name) if unit.pv_kw else None for unit in feeder.generators]
    scaled = [x and Power(pv_scale * x.kw, 0.0, x.kw_curve, x.kw_curve) for x in powers]
    table = tabulate([*[None] * len(feeder.loads), *scaled], minutes)
    if table is not None:
        np.maximum(table.values, 0, out=table.values)
        columns, kw = (x[len(feeder.loads) :, 0] for x in (table.columns, table.factors))
        peaks_kw = table.values.max(axis=0)[columns] * kw
        arrays = zip(feeder.generators, peaks_kw, strict=True)
        if over := [x.name for x, peak in arrays if x.name in metered and _is_past_rating(x, peak)]:
            notes.append(f"kW above an inverter's rating are cut to it: {listed(over)}.")
    return table


def _is_past_rating(array: Generator, kw: float) -> bool:
    limits_kw = array.inverter_kva or array.pv_kw, array.max_kw
    return any(kw > 1.0001 * limit_kw for limit_kw in limits_kw if limit_kw is not None)


def _total_load_pu(
    table: PowerTable, feeder: Feeder, load_scale: float, notes: list[str]
) -> np.ndarray:
    """On the scale of the observation's entry."""
    drawn_kw = total_kw(table, slice(len(feeder.loads)))
    scale_kw = load_scale * sum(load.kw for load in feeder.loads if not load.fixed)
    if abs(drawn_kw).max() > _DOUBTFUL_TOTAL_PU * abs(scale_kw):
        notes.append(
            f"The total load reaches {abs(drawn_kw).max():.4g} kW, but is observed on a scale of "
            f"{scale_kw:.4g} kW, the loads' ratings times load_scale. Check the units."
        )
    return drawn_kw / (scale_kw or np.inf)


def _read_tables(
    inputs: Inputs, feeder: Feeder, clock: Clock | None, shelf: Shelf
) -> dict[str, Meters]:
    arrays = [unit for unit in feeder.generators if unit.pv_kw]
    tables: dict[str, Meters] = {}
    for reader in (
        MeterReader(inputs.load_profiles, "load_profiles", feeder.loads, shelf),
        MeterReader(inputs.pv_profiles, "pv_profiles", arrays, shelf),
    ):
        if reader.table is not None:
            tables[reader.setting] = reader.read(inputs.read, inputs.site or Site(), clock)
            clock = tables[reader.setting].clock
    return tables


def _credited(
    profiles: Profiles, names: list[str], record: Record | None, used: list[str], has_shapes: bool
) -> Profiles:
    """`used` says which of the common load and PV some element follows."""
    borrowed = [part for part in used if record is None or part in record.borrowed]
    notes = profiles.notes
    if record and (used != borrowed or record.source_pu is not None):
        names = [*names, record.source.partition(" with built-in ")[0]]
    elif record:
        notes += ("No element follows a series of profiles, so only its dates are used.",)
    source = " and ".join(names) + f" with built-in {' and '.join(borrowed)}" * bool(borrowed)
    # A feeder's shapes stand for kinds of customer, and are no readings of its own loads.
    kind: DataKind = "composite" if borrowed or has_shapes else "measured"
    return replace(profiles, kind=kind, source=source, notes=notes)


def join_inputs(inputs: Inputs, feeder: Feeder, weeks: Weeks, notes: list[str]) -> RecordedSupply:
    with SpooledTemporaryFile(MOST_BYTES_IN_MEMORY) as file:
        return _joined(inputs, feeder, weeks, notes, Shelf(file))


def _joined(
    inputs: Inputs, feeder: Feeder, weeks: Weeks, notes: list[str], shelf: Shelf
) -> RecordedSupply:
    record = shapes = None
    if inputs.common is not None:
        record = read_record(inputs.common, inputs.read, inputs.site or Site())
    tables = _read_tables(inputs, feeder, record.clock if record else None, shelf)
    names = [table.source for table in tables.values()]
    notes = [*notes, *(note for table in tables.values() for note in table.notes)]
    if inputs.shapes is not None:
        dates = [np.datetime64(table.first_day, "D").item() for table in tables.values()]
        shapes = read_shapes(inputs.shapes, feeder, max(dates).year if dates else _UNDATED_YEAR)
        names.append("the feeder's shapes")
        notes += shapes.notes

    days, usable = _calendar(list(tables.values()), record, shapes, notes)
    minutes = range(days.start * DAY_MINUTES, days.stop * DAY_MINUTES)
    if record:
        common = _from_file(record, days, usable, weeks)
    else:
        common = _built_in(days, usable, weeks, " and ".join(names))
    loads_kw, arrays_kw = (
        tables[setting].powers if setting in tables else {}
        for setting in ("load_profiles", "pv_profiles")
    )
    loads = _load_table(feeder, loads_kw, shapes, common.load_pu, inputs.load_scale, minutes, notes)
    arrays = _array_table(feeder, arrays_kw, shapes, inputs.pv_scale, minutes, notes)

    used = []
    if not shapes and any(not x.fixed and x.name not in loads_kw for x in feeder.loads):
        used.append("load")
    solar = [place for place, unit in enumerate(feeder.generators, len(feeder.loads)) if unit.pv_kw]
    if arrays is not None and (arrays.columns[solar] >= 0).all():
        nameplate_kw = sum(unit.pv_kw or 0.0 for unit in feeder.generators)
        common = replace(common, pv_pu=total_kw(arrays, slice(None)) / nameplate_kw)
    elif solar:
        used.append("PV")
    if loads is not None:
        common = replace(common, load_pu=_total_load_pu(loads, feeder, inputs.load_scale, notes))
    if shapes and shapes.source:
        source_pu = feeder.sources[0].voltage_pu * shapes.source.at(np.array(minutes))
        common = replace(common, source_pu=source_pu)
    profiles = _credited(common, names, record, used, shapes is not None)
    return RecordedSupply(replace(profiles, notes=(*notes, *profiles.notes)), loads, arrays)
