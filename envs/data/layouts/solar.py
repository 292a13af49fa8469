"""NSRDB, TMY3, EPW, SURFRAD and MIDC. pvlib gives their times, site and unnamed columns.

pvlib gets a tidy copy of what it needs, as it takes only files exactly as published, and the
readings keep our own checks, which name a bad cell's row.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..columns.numbers import read_numbers
from ..formats.delimited import TextGrid
from ..formats.sheet import Role, Sheet, Site
from ..times.stamps import NO_TIME
from ..times.time_columns import find_time_columns, read_time_columns
from ..times.zones import to_index
from ..vocabulary.time_spellings import HOUR, SECOND, ZONE_HOURS
from ..vocabulary.units import squash
from .header import cut
from .pvgis import pvgis_snapshots
from .reshape import figures, find_row, need, note_choice
from .weather import OUR_NAMES, mixes_years, run_pvlib, wall_of, with_times

_EPW_GAPS = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999}
_MIDC_SENSORS = {
    "ghi_wm2": r"global.*\[w/m\^2\]",
    "dni_wm2": r"direct.*\[w/m\^2\]",
    "dhi_wm2": r"diffuse.*\[w/m\^2\]",
    "temp_air_c": r"(.*dry bulb|air temp|ambient temp|temperature @).*\[deg [cf]\]",
    "wind_speed_ms": r"avg wind speed.*\[m/s\]",
}
_MIDC_OTHERS = r"stdev|uv|extraterr|tilt|global normal|south|north|east|west|poa|axis|\d+nm|rg\d"


def _pvlib(
    sheet: Sheet, reader: str, preamble: list[str], body: pd.DataFrame
) -> tuple[pd.DataFrame, Any]:
    is_named = isinstance(body.columns[0], str)
    text = body.to_csv(index=False, header=is_named, sep=" " if reader == "read_surfrad" else ",")
    return run_pvlib(sheet.origin, reader, "\n".join([*preamble, text]))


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
    hours, latitude, longitude, elevation = figures(grid, below[0], cells, 14, 90, 180, 9999)
    sheet = cut(grid, index)
    times = _clock_times(sheet)
    fields = "Latitude,Longitude,Elevation,Time Zone,Local Time Zone"
    preamble = [fields, f"{latitude},{longitude},{elevation:.0f},0,0"]  # pvlib wants whole hours.
    parts = ("Year", "Month", "Day", "Hour", "Minute")
    body = pd.DataFrame({part: getattr(times, part.lower()) for part in parts})
    data, about = _pvlib(sheet, "read_nsrdb_psm4", preamble, body)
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
    sheet = replace(sheet, layout=layout, site=site, roles=roles)
    return with_times(sheet, wall_of(data), hours, mixes_years(times), "instant")


def tmy3(grid: TextGrid) -> Sheet | None:
    """NREL's typical years: a row about the site, then hours stamped at their end."""
    index = find_row(grid, "datemmperddperyyyy", "timehhmm", "ghiwperm2")
    above = [row for row in grid.head if row < (index or 0) and len(grid.head[row]) >= 7]
    if index is None or not above:
        return None
    facts = grid.head[above[-1]]
    place = figures(grid, above[-1], facts[3:7], 14, 90, 180, 9999)
    sheet = replace(cut(grid, index), day_first=False, gap_words=frozenset({"-9900"}))
    ends = _clock_times(sheet, need(sheet, "datemm.*"), need(sheet, "timehhmm"))
    starts = ends - pd.Timedelta(hours=1)
    hours = [f"{hour + 1:02}:00" for hour in starts.hour]
    body = pd.DataFrame({"Date (MM/DD/YYYY)": starts.strftime("%m/%d/%Y"), "Time (HH:MM)": hours})
    data, about = _pvlib(sheet, "read_tmy3", [",".join(map(str, [0, "", "", *place]))], body)
    site = _site(facts[1], about)
    # SolarAnywhere writes real years in this layout too, and says so after the site.
    typical = "timeseries" not in squash(" ".join(facts[7:]))
    sheet = replace(sheet, layout="TMY3", site=site)
    return with_times(sheet, wall_of(data) - HOUR, about["TZ"], typical)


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
    place = figures(grid, top, facts[6:10], 90, 180, 14, 9999)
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
        columns[OUR_NAMES[name]] = pa.array(np.where(values >= gap, np.nan, values))
    typical = mixes_years(times) or bool(re.search("TMY|IWEC|TRY|CWEC|RMY", facts[4].upper()))
    sheet = replace(sheet, columns=columns, layout="EPW", site=_site(facts[1], about))
    comments = " ".join(",".join(grid.head[row]) for row in grid.head if top < row < last)
    offset = re.search(r"Irradiance Time Offset \(h\): ?(-?\d(?:[.,]\d+)?)", comments)
    if not offset and (facts[1], facts[4]) != ("unknown", "ECMWF/ERA"):
        return with_times(sheet, wall_of(data), about["TZ"], typical)
    # PVGIS states a zone, but its rows are those of its CSV files: snapshots in UTC. Their offset
    # counts from the hour's end.
    offset_hours = 1 + float(offset[1].replace(",", ".")) if offset else None
    sheet = replace(sheet, layout="PVGIS EPW")
    return pvgis_snapshots(sheet, wall_of(data), offset_hours, typical, about["TZ"])


def surfrad(grid: TextGrid) -> Sheet | None:
    """NOAA's radiation network: a name, a place, then readings in UTC with a flag beside each."""
    rows = list(grid.head)
    facts = " ".join(grid.head[rows[1]]).split() if len(rows) > 2 else []
    if [word.lower() for word in facts[3:5]] != ["m", "version"]:
        return None
    place = figures(grid, rows[1], facts[:3], 90, 180, 9999)
    sheet = _unnamed_rows(grid, rows[1] + 1, 48)
    times = _calendar_of(sheet, 0, 2, 3, 4, 5)
    parts = (times.year, times.dayofyear, times.month, times.day, times.hour, times.minute)
    body = pd.DataFrame(dict(enumerate(parts)) | {number: number for number in range(6, 48)})
    data, about = _pvlib(sheet, "read_surfrad", ["-", " ".join(map(str, [*place, 1]))], body)
    columns = {}
    for name, ours in OUR_NAMES.items():
        values, flags = (read_numbers(sheet, f"column {data[name].iloc[0] + n}") for n in (1, 2))
        columns[ours] = pa.array(np.where(flags == 1, np.nan, values))
    # Every station is west of Greenwich, whichever sign the file gives.
    station = " ".join(grid.head[rows[0]])
    site = Site(station, about["latitude"], -abs(about["longitude"]), about["elevation"])
    sheet = replace(sheet, columns=columns, layout="SURFRAD", site=site)
    return with_times(sheet, wall_of(data), 0, stamps=None)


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
    wall = (
        wall_of(_pvlib(sheet, "read_midc", [], body)[0]) + times.second.to_numpy(np.int64) * SECOND
    )
    hours = ZONE_HOURS[squash(need(sheet, zones))]
    return with_times(sheet, wall, hours, stamps=None)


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
            note_choice(sheet.origin, name, roles[name].header, len(found))
    return roles
