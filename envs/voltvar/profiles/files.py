"""Read a user's load and PV onto a grid of whole days in local standard time."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data import ReadOptions, Table, TimeSeries, read_table
from ...data.sunshine import compare_with_sun
from ...errors import DataError, SettingError
from .clocks import HOUR, check_span, standard_offset, zone_of
from .records import DAY_MINUTES, Clock, Record, Site, builtin_record
from .repairs import LONGEST_FILLED_GAP_MINUTES, MINUTE, fill_short_gaps, on_minutes, plausible
from .sun import (
    FARTHEST_NOON_HOURS,
    Sun,
    clear_night,
    dark_minutes,
    find_sun,
    noon_hour,
    pv_from_irradiance,
)
from .upstream import check_per_unit, source_column

WEATHER = ("ghi_wm2", "dni_wm2", "dhi_wm2", "temp_air_c")

Grids = dict[str, NDArray[np.float64]]


def read_record(path: Path | pd.DataFrame, read: ReadOptions | None, site: Site) -> Record:
    table = read_table(path, read)
    source = table.path.name
    site = _placed(site, table)
    notes: list[str] = []
    frame, step = _readings(table, notes)
    check_span(frame.index, step, source)
    _note_the_step(step, notes)
    solar = next((name for name in ("pv_kw", "ghi_wm2") if name in frame), None)
    doubts = []
    if solar is not None:
        place = site.latitude, site.longitude
        doubts = compare_with_sun(frame[solar], step, place, table.remedies(solar))
    try:
        record = _repaired(table, frame, step, site, solar, notes)
    except DataError as error:
        if not doubts:
            raise
        raise DataError(" ".join([str(error), *doubts])) from None  # They name the cause.
    return replace(record, notes=(*table.notes, *doubts, *notes))


def _repaired(
    table: Table,
    frame: pd.DataFrame,
    step: pd.Timedelta,
    site: Site,
    solar: str | None,
    notes: list[str],
) -> Record:
    source = table.path.name
    utc_offset = None
    if frame.index.tz is not None:
        utc_offset = standard_offset(frame.index, site, notes)
        frame = frame.tz_convert(None).shift(freq=utc_offset)
    clock = Clock(None if utc_offset is None else utc_offset // MINUTE)
    if "source_pu" in frame:
        check_per_unit(frame["source_pu"], source)
    frame = pd.DataFrame({name: plausible(frame[name], source, notes) for name in frame})

    start, grids = _gridded(frame, step)
    if solar is not None and site.longitude is None:
        shift = _shift_to_the_sun(grids[solar], utc_offset, f"{source}: {solar}", notes)
        if shift:
            start, grids = _gridded(frame.shift(freq=shift), step)
            clock = Clock(shift // MINUTE, shift // MINUTE if utc_offset is None else 0)
    days = len(next(iter(grids.values())))
    filled = np.zeros((days, DAY_MINUTES), dtype=bool)
    load = pv = None
    if "load_kw" in grids:
        load = grids["load_kw"]
        filled |= fill_short_gaps(load)
    if "source_pu" in grids:
        filled |= fill_short_gaps(grids["source_pu"])
    if solar is not None:
        sun = _sun(start, days, utc_offset, site, notes)
        pv = grids[solar]
        if lit := clear_night(pv, sun, f"{source}: {solar}"):
            notes.append(f"{solar} was set to zero in {lit} minute(s) of the night.")
        filled |= fill_short_gaps(pv)
        pv[np.isnan(pv) & dark_minutes(pv, sun)] = 0
        filled |= fill_short_gaps(pv)  # what a sleeping logger missed of dawn and dusk
        if solar == "ghi_wm2":
            pv = pv_from_irradiance(grids, sun, site, notes)
        elif (site.tilt, site.azimuth) != (None, None):
            notes.append("The file has pv_kw, so the site's tilt and azimuth were not used.")
    if filled.any():
        notes.append(
            f"Filled {filled.sum()} minute(s) in gaps of up to {LONGEST_FILLED_GAP_MINUTES} min."
        )

    borrowed = tuple(name for name, grid in (("load", load), ("PV", pv)) if grid is None)
    notes += [
        f"The file has no {name}, so the built-in {name} of the same days of the year stands in. "
        f"The file's headers are {_headers(table)}."
        for name in borrowed
    ]
    first = np.datetime64(start, "m")
    return Record(
        load=same_days(builtin_record().load, first, days) if load is None else load.ravel(),
        pv=same_days(builtin_record().pv, first, days) if pv is None else pv.ravel(),
        start=first,
        kind="composite" if borrowed else "measured",
        source=f"{source} with built-in {' and '.join(borrowed)}" if borrowed else source,
        filled_minutes=int(filled.sum()),
        source_pu=grids["source_pu"].ravel() if "source_pu" in grids else None,
        borrowed=borrowed,
        clock=clock,
    )


def _placed(site: Site, table: Table) -> Site:
    if site.latitude is not None:
        return site
    if table.site.latitude is not None and table.site.longitude is not None:
        return replace(site, latitude=table.site.latitude, longitude=table.site.longitude)
    if site.tilt and not table.has("pv_kw"):
        raise SettingError(
            f"task.site.tilt needs a place, and {table.path.name} states none. "
            "Set task.site.latitude and task.site.longitude."
        )
    return site


def _readings(table: Table, notes: list[str]) -> tuple[pd.DataFrame, pd.Timedelta]:
    """The columns that we use, and their step."""

    def present(name: str) -> bool:
        if table.has(name) and np.isnan(table.numbers(name)).all():
            notes.append(f"The column {table.header(name)!r} is empty.")
            return False
        return table.has(name)

    names = [name for name in ("load_kw", "pv_kw") if present(name)]
    if names == ["pv_kw"] and present("net_kw"):
        names.append("net_kw")
    if "pv_kw" not in names and present("ghi_wm2"):
        names += ["ghi_wm2", *filter(present, WEATHER[1:])]
    if not names and table.has("net_kw"):
        raise DataError(
            f"{table.path} gives net load, which does not tell load from PV. Add a column pv_kw, "
            "or, if there is no PV behind the meter, set task.read.columns.load_kw to its header."
        )
    if (voltage := source_column(table, notes)) and present(voltage):
        names.append(voltage)
    if not names:
        raise DataError(
            f"{table.path} has no readings of load_kw, pv_kw or ghi_wm2. Its headers are "
            f"{_headers(table)}. Say which is which, as in task.read.columns.load_kw=HEADER."
        )
    if table.has("customer_id"):
        parts = list(table.series_by("customer_id", *names).values())
    else:
        parts = [table.series(*names)]
    frame = pd.concat([part.frame for part in parts]).rename(columns={voltage: "source_pu"})
    if "net_kw" in names:
        # A customer with no PV readings at all has no PV.
        pv_kw = np.concatenate([_zero_if_empty(part.frame["pv_kw"]) for part in parts])
        frame["load_kw"] = frame.pop("net_kw") + pv_kw
        notes.append("The load is net_kw plus pv_kw.")
    if len(parts) > 1:
        frame = frame.groupby(level=0).mean()
        notes.append(f"The profiles are the mean of {len(parts)} customers.")
    step = max(part.step for part in parts)
    return table.centred(TimeSeries(frame, step)), step


def _headers(table: Table) -> str:
    return ", ".join(map(repr, table.headers[:12]))


def _zero_if_empty(readings: pd.Series) -> NDArray[np.float64]:
    return readings.to_numpy() if readings.count() else np.zeros(len(readings))


def _note_the_step(step: pd.Timedelta, notes: list[str]) -> None:
    if step >= 1.5 * MINUTE:
        notes.append(
            f"Readings {step / MINUTE:g} minutes apart were interpolated, so minute ramps are "
            "understated."
        )
    elif step < 0.9 * MINUTE:
        notes.append(f"Readings {step.total_seconds():g} s apart were averaged to minutes.")


def _gridded(frame: pd.DataFrame, step: pd.Timedelta) -> tuple[pd.Timestamp, Grids]:
    # A reading that straddles midnight belongs to the day of its middle.
    middles = frame.index[[0, -1]] + step / 2
    start, last = middles.normalize()
    days = (last - start).days + 1
    return start, {name: on_minutes(frame[name], step, start, days) for name in frame}


def _shift_to_the_sun(
    solar: NDArray[np.float64], utc_offset: pd.Timedelta | None, what: str, notes: list[str]
) -> pd.Timedelta:
    """With no place given, the generation itself shows whether the clock is local."""
    noon = noon_hour(solar)
    if abs(noon - 12) <= FARTHEST_NOON_HOURS:
        return 0 * HOUR
    finding = f"centres on {int(noon) % 24:02}:{int(noon % 1 * 60):02}"
    if utc_offset:
        raise DataError(
            f"{what} {finding} in the file's own zone, UTC{utc_offset / HOUR:+g}, so it falls in "
            "the night. Check the times' offset, and that the column holds solar output."
        )
    hours = round(12 - noon)
    notes.append(
        f"Generation {finding} by the file's clock, which seems to be UTC, so times were moved "
        f"by {hours:+} hours. To be exact, set task.site.latitude and task.site.longitude."
    )
    return hours * HOUR


def _sun(
    start: pd.Timestamp, days: int, utc_offset: pd.Timedelta | None, site: Site, notes: list[str]
) -> Sun | None:
    if site.longitude is None:
        return None
    if utc_offset is None:
        utc_offset = zone_of(site.longitude)
        notes.append(
            f"The times have no zone, and were taken as UTC{utc_offset / HOUR:+g} from the "
            "longitude. If that is wrong, set task.read.timezone."
        )
    return find_sun(start - utc_offset, days, site)


def same_days(builtin: NDArray[np.float64], start: np.datetime64, days: int) -> NDArray[np.float64]:
    """A built-in series on the same days of the year."""
    year = builtin.reshape(-1, DAY_MINUTES)
    first = pd.Timestamp(builtin_record().start).dayofyear
    chosen = pd.date_range(start, periods=days).dayofyear.to_numpy() - first
    return year[chosen.clip(0, len(year) - 1)].ravel()
