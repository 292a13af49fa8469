"""What the weather layouts share: pvlib's names, the site, and the meaning of the times."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..columns.numbers import read_numbers
from ..formats.sheet import Role, Sheet, Site, name_columns
from ..options import Marks
from ..origin import Origin
from ..times.zones import to_index
from ..vocabulary.time_spellings import DAY, HOUR, MINUTE, fixed_zone
from .reshape import as_times, rebuilt

OUR_NAMES = {
    "ghi": "ghi_wm2",
    "dni": "dni_wm2",
    "dhi": "dhi_wm2",
    "temp_air": "temp_air_c",
    "wind_speed": "wind_speed_ms",
}
_PVLIB_UNITS = {"temp_air": "degC", "wind_speed": "m/s"}


def role_of(header: str, pvlib_name: str) -> dict[str, Role]:
    """The role of a column that pvlib knows by this name, in pvlib's unit."""
    if pvlib_name not in OUR_NAMES:
        return {}
    return {OUR_NAMES[pvlib_name]: Role(header, _PVLIB_UNITS.get(pvlib_name, "W/m2"))}


def sheet_of(origin: Origin, data: pd.DataFrame, rows: np.ndarray, layout: str) -> Sheet:
    """What pvlib read, from these rows of the file. A column with a bad cell stays text."""
    columns = [
        pa.array(cells.fillna("").astype(str) if cells.dtype == object else cells.to_numpy())
        for _, cells in data.items()
    ]
    named = name_columns(list(map(str, data.columns)), columns)
    roles = {name: role for header in named for name, role in role_of(header, header).items()}
    if len(rows) != len(data):
        raise origin.error(f"pvlib reads {len(data):,} of its {len(rows):,} rows as {layout}")
    return Sheet(origin, named, rows, ",", layout, roles=roles)


def placed(sheet: Sheet, station: str | None, *place: float | None) -> Sheet:
    """The sheet at a latitude, longitude and elevation."""
    latitude, longitude, elevation = (None if x is None else float(x) for x in (*place, None)[:3])
    if not (abs(latitude or 0) <= 90 and abs(longitude or 0) <= 180):
        raise sheet.origin.error(f"latitude {latitude} and longitude {longitude} are no place")
    return replace(sheet, site=Site(station, latitude, longitude, elevation))


def without_flagged(sheet: Sheet, *bad_flags: int) -> Sheet:
    """Make gaps of the readings whose flags, under pvlib's names, call them bad."""
    columns = dict(sheet.columns)
    for name in [name for name in OUR_NAMES if f"{name}_flag" in columns]:
        is_bad = np.isin(read_numbers(sheet, f"{name}_flag"), bad_flags)
        columns[name] = pc.if_else(is_bad, None, columns[name])
    return replace(sheet, columns=columns)


def mixes_years(times: pd.DatetimeIndex) -> bool:
    """Whether the year jumps between consecutive months, as in a typical year."""
    jumps = (np.diff(times.year) != 0) & (np.diff(times.month) == 1)
    return bool(jumps.any()) and times.is_unique and (times.year * 12 + times.month).nunique() <= 12


def in_one_year(origin: Origin, wall: np.ndarray) -> np.ndarray:
    """A typical year's months, put into a single year."""
    year, times = origin.typical_year(), to_index(wall)
    months = (12 * (year - 1970) + times.month.to_numpy() - 1).astype("M8[M]")
    days = np.minimum(times.day.to_numpy(np.int64), np.where(times.month == 2, 28, 31)) - 1
    origin.note(f"A typical year, not real dates; it is placed in {year} ({origin.setting}.year).")
    return months.astype("M8[us]").astype(np.int64) + days * DAY + wall % DAY


def with_times(
    sheet: Sheet,
    wall: np.ndarray,
    utc_hours: float,
    typical: bool = False,
    stamps: Marks | None = "start",
) -> Sheet:
    """Put the times in front of the columns."""
    if not abs(utc_hours) <= 14:
        raise sheet.origin.error(f"{utc_hours:g} hours from UTC is no time zone")
    if stamps == "instant" and (wall % HOUR == 30 * MINUTE).all():
        wall, stamps = wall - 30 * MINUTE, "start"
        sheet.origin.note("Times mark the middle of each hour, and are moved to its start.")
    if typical:
        wall = in_one_year(sheet.origin, wall)
    offset = round(utc_hours * 60) * MINUTE
    columns = {"timestamp": as_times(wall - offset, fixed_zone(offset)), **sheet.columns}
    return rebuilt(sheet, np.arange(len(wall)), columns, typical_year=typical, stamps=stamps)
