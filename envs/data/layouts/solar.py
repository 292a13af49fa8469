"""Irradiance and weather files. pvlib's readers give their times, site and unnamed columns.

pvlib gets a tidy copy of what it needs, as it takes only files exactly as published, and the
readings keep our own checks, which name a bad cell's row.
"""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..columns.numbers import read_numbers
from ..formats.delimited import TextGrid
from ..formats.sheet import Role, Sheet, Site
from ..origin import quote
from ..times.stamps import NO_TIME
from ..times.time_columns import find_time_columns, read_time_columns
from ..times.zones import to_index
from ..vocabulary.time_spellings import DAY, HOUR, MINUTE, SECOND, ZONE_HOURS, fixed_zone
from ..vocabulary.units import squash
from .header import cut
from .reshape import as_times, find_row, need, rebuilt

_TYPICAL_YEAR = 1990
_EPW_GAPS = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999}
_OUR_NAMES = {
    "ghi": "ghi_wm2",
    "dni": "dni_wm2",
    "dhi": "dhi_wm2",
    "temp_air": "temp_air_c",
    "wind_speed": "wind_speed_ms",
}
_MIDC_SENSORS = {
    "ghi_wm2": r"global.*\[w/m\^2\]",
    "dni_wm2": r"direct.*\[w/m\^2\]",
    "dhi_wm2": r"diffuse.*\[w/m\^2\]",
    "temp_air_c": r"(.*dry bulb|air temp|ambient temp|temperature @).*\[deg [cf]\]",
    "wind_speed_ms": r"avg wind speed.*\[m/s\]",
}
_MIDC_OTHERS = r"stdev|uv|extraterr|tilt|global normal|south|north|east|west|poa|axis|\d+nm|rg\d"


def _pvlib(
    sheet: Sheet, reader: str, preamble: list[str], body: pd.DataFrame, **keywords: Any
) -> tuple[pd.DataFrame, Any]:
    """Run one of pvlib's readers on a copy, whose path it cannot take for an address."""
    from pvlib import iotools

    is_named = isinstance(body.columns[0], str)
    text = body.to_csv(index=False, header=is_named, sep=" " if reader == "read_surfrad" else ",")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder).resolve() / "table"
        copy.write_bytes("\n".join([*preamble, text]).encode("ascii", "replace"))
        try:
            result = getattr(iotools, reader)(str(copy), **keywords)
        except (ValueError, KeyError, IndexError, TypeError, OverflowError) as error:
            raise sheet.origin.error(f"pvlib cannot read it ({quote(error)})") from error
    return result if isinstance(result, tuple) else (result, {})


def _figures(grid: TextGrid, index: int, cells: list[str], *bounds: int) -> list[float]:
    """The numbers in a line about the site, each within its bound."""
    try:
        numbers = [float(cell.replace(",", ".").replace("\u2212", "-")) for cell in cells]
        if all(abs(number) <= bound for number, bound in zip(numbers, bounds, strict=True)):
            return numbers
    except ValueError:
        pass
    raise grid.origin.error(f"{quote(', '.join(cells))} is no time zone and place", index + 1)


def _clock_times(sheet: Sheet, *chosen: str) -> pd.DatetimeIndex:
    """The file's clock readings, checked row by row before pvlib sees them."""
    columns = find_time_columns(sheet, list(chosen))
    if columns is None:
        raise sheet.origin.error("the columns of dates and times are missing")
    notes = list(sheet.origin.notes)
    wall = read_time_columns(sheet, columns)[0].wall
    sheet.origin.notes[:] = notes  # The layout settles what they ask about.
    if (absent := wall == NO_TIME).any():
        raise sheet.error("the row has no time", int(absent.argmax()), columns.header)
    return to_index(wall)


def _wall(data: pd.DataFrame) -> np.ndarray:
    return data.index.tz_localize(None).as_unit("us").asi8


def _finish(
    sheet: Sheet, wall: np.ndarray, utc_hours: float, typical: bool = False, **changes: Any
) -> Sheet:
    """Put the times in front of the columns. A typical year's months go into a single year."""
    if typical:
        year = sheet.origin.options.year or _TYPICAL_YEAR
        times = to_index(wall)
        months = (12 * (year - 1970) + times.month.to_numpy() - 1).astype("M8[M]")
        days = np.minimum(times.day, np.where(times.month == 2, 28, 31)) - 1
        wall = months.astype("M8[us]").astype(np.int64) + days * DAY + wall % DAY
        sheet.origin.note(
            f"A typical year, not real dates; it is placed in {year} ({sheet.origin.setting}.year)."
        )
    offset = round(utc_hours * 60) * MINUTE
    columns = {"timestamp": as_times(wall - offset, fixed_zone(offset)), **sheet.columns}
    return rebuilt(sheet, np.arange(len(wall)), columns, typical_year=typical, **changes)


def _mixes_years(times: pd.DatetimeIndex) -> bool:
    """Whether the year jumps between consecutive months, as in a typical year."""
    jumps = (np.diff(times.year) != 0) & (np.diff(times.month) == 1)
    return bool(jumps.any()) and times.is_unique and (times.year * 12 + times.month).nunique() <= 12


def _site(station: str, about: dict[str, Any]) -> Site:
    return Site(station, about["latitude"], about["longitude"], float(about["altitude"]))


def nsrdb(grid: TextGrid) -> Sheet | None:
    """NREL's satellite data, PSM3 and PSM4: two rows about the site, then the table."""
    top = find_row(grid, "source", "locationid", "latitude", "longitude", "timezone", "elevation")
    index = find_row(grid, "year", "month", "day", "hour", "minute")
    below = [row for row in grid.head if top is not None and top < row < (index or 0)]
    if top is None or index is None or not below:
        return None
    facts = dict(zip(map(squash, grid.row(top)), grid.row(below[0]), strict=False))
    cells = [facts.get(key, "") for key in ("timezone", "latitude", "longitude", "elevation")]
    hours, latitude, longitude, elevation = _figures(grid, below[0], cells, 14, 90, 180, 9999)
    sheet = cut(grid, index)
    times = _clock_times(sheet)
    fields = "Latitude,Longitude,Elevation,Time Zone,Local Time Zone"
    preamble = [fields, f"{latitude},{longitude},{elevation:.0f},0,0"]  # pvlib wants whole hours.
    parts = ("Year", "Month", "Day", "Hour", "Minute")
    body = pd.DataFrame({part: getattr(times, part.lower()) for part in parts})
    data, about = _pvlib(sheet, "read_nsrdb_psm4", preamble, body)
    wall = _wall(data)
    if (wall % HOUR == 30 * MINUTE).all():
        wall = wall - 30 * MINUTE
        sheet.origin.note("Times mark the middle of each hour, and are moved to its start.")
    roles = {
        name: Role(header, facts.get(f"{key}units") or unit)
        for name, key, unit in (
            *((f"{key}_wm2", key, "W/m2") for key in ("ghi", "dni", "dhi")),
            ("temp_air_c", "temperature", "degC"),
            ("wind_speed_ms", "windspeed", "m/s"),
        )
        if (header := sheet.find(key))
    }
    version = re.match(r"v?(\d)", facts.get("version", ""))
    layout = f"NSRDB PSM{version[1]}" if version else "NSRDB"
    site = _site(facts.get("locationid", ""), about)
    return _finish(sheet, wall, hours, _mixes_years(times), layout=layout, site=site, roles=roles)


def tmy3(grid: TextGrid) -> Sheet | None:
    """NREL's typical years: a row about the site, then hours stamped at their end."""
    index = find_row(grid, "datemmperddperyyyy", "timehhmm", "ghiwperm2")
    above = [row for row in grid.head if row < (index or 0) and len(grid.head[row]) == 7]
    if index is None or not above:
        return None
    facts = grid.head[above[-1]]
    place = _figures(grid, above[-1], facts[3:7], 14, 90, 180, 9999)
    sheet = replace(cut(grid, index), day_first=False, gap_words=frozenset({"-9900"}))
    ends = _clock_times(sheet, need(sheet, "datemm.*"), need(sheet, "timehhmm"))
    starts = ends - pd.Timedelta(hours=1)
    hours = [f"{hour + 1:02}:00" for hour in starts.hour]
    body = pd.DataFrame({"Date (MM/DD/YYYY)": starts.strftime("%m/%d/%Y"), "Time (HH:MM)": hours})
    data, about = _pvlib(sheet, "read_tmy3", [",".join(map(str, [0, "", "", *place]))], body)
    site = _site(facts[1], about)
    return _finish(sheet, _wall(data) - HOUR, about["TZ"], True, layout="TMY3", site=site)


def _unnamed_rows(grid: TextGrid, start: int, width: int) -> Sheet:
    """Rows without a header, from `start` on."""
    if len(grid.columns) < width:
        raise grid.origin.error(f"the rows have fewer than {width} cells", start + 1)
    headers = [f"column {number + 1}" for number in range(width)]
    return cut(grid, start - 1, headers=headers, allow_extra_cells=True)


def _calendar_of(sheet: Sheet, *places: int) -> pd.DatetimeIndex:
    """The times in the year, month, day, hour and minute at these places in each row."""
    names = ("year", "month", "day", "hour", "minute")
    columns = list(sheet.columns.values())
    named = {name: columns[place] for name, place in zip(names, places, strict=False)}
    return _clock_times(replace(sheet, columns=named))


def epw(grid: TextGrid) -> Sheet | None:
    """EnergyPlus weather: eight rows about the site, then hours numbered from 1 to 24."""
    top, last = find_row(grid, "location"), find_row(grid, "dataperiods")
    if top is None or last is None:
        return None
    facts = grid.head[top]
    place = _figures(grid, top, facts[6:10], 90, 180, 14, 9999)
    sheet = _unnamed_rows(grid, last + 1, 22)
    times = _calendar_of(sheet, 0, 1, 2, 3) - pd.Timedelta(hours=1)
    body = pd.DataFrame(dict(enumerate((times.year, times.month, times.day, times.hour + 1))))
    for number in range(4, 35):  # pvlib names each column; these say where it was.
        body[number] = number
    preamble = [",".join(map(str, [*"------", *place])), *["-"] * 6, "-" + ",-" * 34]
    data, about = _pvlib(sheet, "read_epw", preamble, body)
    columns = {}
    for name, gap in _EPW_GAPS.items():
        values = read_numbers(sheet, f"column {data[name].iloc[0] + 1}")
        columns[_OUR_NAMES[name]] = pa.array(np.where(values >= gap, np.nan, values))
    typical = _mixes_years(times) or bool(re.search("TMY|IWEC|TRY|CWEC|RMY", facts[4].upper()))
    sheet = replace(sheet, columns=columns, layout="EPW", site=_site(facts[1], about))
    return _finish(sheet, _wall(data), about["TZ"], typical)


def surfrad(grid: TextGrid) -> Sheet | None:
    """NOAA's radiation network: a name, a place, then readings in UTC with a flag beside each."""
    rows = list(grid.head)
    facts = " ".join(grid.head[rows[1]]).split() if len(rows) > 2 else []
    if [word.lower() for word in facts[3:5]] != ["m", "version"]:
        return None
    place = _figures(grid, rows[1], facts[:3], 90, 180, 9999)
    sheet = _unnamed_rows(grid, rows[1] + 1, 48)
    times = _calendar_of(sheet, 0, 2, 3, 4, 5)
    parts = (times.year, times.dayofyear, times.month, times.day, times.hour, times.minute)
    body = pd.DataFrame(dict(enumerate(parts)) | {number: number for number in range(6, 48)})
    data, about = _pvlib(sheet, "read_surfrad", ["-", " ".join(map(str, [*place, 1]))], body)
    columns = {}
    for name, ours in _OUR_NAMES.items():
        values, flags = (read_numbers(sheet, f"column {data[name].iloc[0] + n}") for n in (1, 2))
        columns[ours] = pa.array(np.where(flags == 1, np.nan, values))
    # Every station is west of Greenwich, whichever sign the file gives.
    station = " ".join(grid.head[rows[0]])
    site = Site(station, about["latitude"], -abs(about["longitude"]), about["elevation"])
    sheet = replace(sheet, columns=columns, layout="SURFRAD", site=site)
    return _finish(sheet, _wall(data), 0, stamps_at_start=False)


def midc(grid: TextGrid) -> Sheet | None:
    """NREL's ground stations: a date (or a year and its day) and a clock named for its zone."""
    zones = "[aecmph]st|akst"
    index = find_row(grid, "datemmperddperyyyy", f"(hour)?({zones})")
    index = find_row(grid, "year", "doy", zones) if index is None else index
    if index is None:
        return None
    sheet = replace(cut(grid, index, allow_extra_cells=True), day_first=False)
    sheet = replace(sheet, layout="MIDC", roles=_midc_roles(sheet))
    if sheet.find(zones) is None:  # Hourly means, which pvlib does not read.
        return sheet
    times = _clock_times(sheet)
    dates, clocks = times.normalize().factorize(), (times - times.normalize()).factorize()
    body = pd.DataFrame(
        {
            "DATE (MM/DD/YYYY)": dates[1].strftime("%m/%d/%Y")[dates[0]],
            "UTC": (pd.Timestamp(0) + clocks[1]).strftime("%H:%M")[clocks[0]],
        }
    )
    # pvlib keeps whole minutes, and some stations log seconds.
    wall = _wall(_pvlib(sheet, "read_midc", [], body)[0]) + times.second.to_numpy(np.int64) * SECOND
    hours = ZONE_HOURS[squash(need(sheet, zones))]
    return _finish(sheet, wall, hours, stamps_at_start=False)


def _midc_roles(sheet: Sheet) -> dict[str, Role]:
    """A station has several sensors of each kind; pvlib lists the best of each station."""
    from pvlib.iotools.midc import MIDC_VARIABLE_MAP

    best = {squash(header) for station in MIDC_VARIABLE_MAP.values() for header in station}
    roles = {}
    for name, pattern in _MIDC_SENSORS.items():
        found = [
            header
            for header in sheet.columns
            if re.fullmatch(f"(avg )?{pattern}", header.lower())
            and not re.search(_MIDC_OTHERS, header.lower())
        ]
        if found:
            roles[name] = Role(min(found, key=lambda header: squash(header) not in best))
        if len(found) > 1:
            sheet.origin.note(
                f"Of {len(found)} sensors, {quote(roles[name].header)} is read as {name} "
                f"({sheet.origin.setting}.columns.{name})."
            )
    return roles
