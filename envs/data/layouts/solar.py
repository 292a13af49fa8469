"""NSRDB, TMY3, EPW, SURFRAD and MIDC: their marks, their units and the meaning of their times.

pvlib reads the rows. It gets plain titles above them, as it fails on a zone of half hours or a
comma in a name.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..columns.numbers import read_numbers
from ..formats.delimited import TextGrid, to_mask
from ..formats.sheet import Role, Sheet
from ..options import Marks
from ..times.zones import to_index
from ..vocabulary.time_spellings import HOUR, ZONE_HOURS
from ..vocabulary.units import squash
from .header import cut
from .pvgis import pvgis_snapshots
from .reshape import figures, find_row, need, note_choice
from .through_pvlib import as_text, read_headed, run_pvlib, wall_of, with_readings
from .weather import OUR_NAMES, mixes_years, placed, with_times, without_flagged

_NSRDB_TITLES = "Latitude,Longitude,Elevation,Time Zone,Local Time Zone\n0,0,0,0,0\n"
_TMY3_TITLES = "0,,,0,0,0,0\n"
_EPW_TITLES = ",,,,,,0,0,0,0\n" + "-\n" * 6 + "-" + ",-" * 34 + "\n"
_SURFRAD_TITLES = "-\n0 0 0 1\n"
_EPW_GAPS = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999}
_MIDC_SENSORS = {
    "ghi_wm2": r"global.*\[w/m\^2\]",
    "dni_wm2": r"direct.*\[w/m\^2\]",
    "dhi_wm2": r"diffuse.*\[w/m\^2\]",
    "temp_air_c": r"(.*dry bulb|air temp|ambient temp|temperature @).*\[deg [cf]\]",
    "wind_speed_ms": r"avg wind speed.*\[m/s\]",
}
_MIDC_OTHERS = r"stdev|uv|extraterr|tilt|global normal|south|north|east|west|poa|axis|\d+nm|rg\d"


def nsrdb(grid: TextGrid) -> Sheet | None:
    """NREL's satellite data, and SAM's files: two rows about the site, then the table."""
    top = find_row(grid, "latitude", "longitude", "timezone", "elevation")
    index = find_row(grid, "year", "month", "day", "hour")
    below = [row for row in grid.head if top is not None and top < row < (index or 0)]
    if top is None or index is None or not below:
        return None
    facts = dict(zip(map(squash, grid.row(top)), grid.row(below[0]), strict=False))
    cells = [facts.get(key, "") for key in ("timezone", "latitude", "longitude", "elevation")]
    if "locationid" not in facts and re.search("[A-Za-z]", cells[0]):  # Some other table's titles.
        return None
    hours, *place = figures(grid, below[0], cells, 14, 90, 180, 9999)
    sheet, wall = read_headed(cut(grid, index), "read_nsrdb_psm4", _NSRDB_TITLES)
    roles = {
        name: Role(header, facts.get(f"{squash(header)}units") or unit)
        for name, key, unit in (
            *((f"{key}_wm2", key, "W/m2") for key in ("ghi", "dni", "dhi")),
            ("temp_air_c", "temperature|tdry", "degC"),
            ("wind_speed_ms", "windspeed|wspd", "m/s"),
        )
        if (header := sheet.find(key))
    }
    version = re.match(r"v?(\d)", facts.get("version", ""))
    layout = f"NSRDB PSM{version[1]}" if version else "NSRDB"
    layout = layout if "locationid" in facts and sheet.find("minute") else "SAM CSV"
    sheet = placed(replace(sheet, layout=layout, roles=roles), facts.get("locationid"), *place)
    stamps: Marks = "instant" if sheet.find("minute") else "start"
    return with_times(sheet, wall, hours, mixes_years(to_index(wall)), stamps)


def tmy3(grid: TextGrid) -> Sheet | None:
    """NREL's typical years: a row about the site, then hours stamped at their end."""
    index = find_row(grid, "datemmperddperyyyy", "timehhmm", "ghiwperm2")
    above = [row for row in grid.head if row < (index or 0) and len(grid.head[row]) >= 7]
    if index is None or not above:
        return None
    facts = grid.head[above[-1]]
    hours, *place = figures(grid, above[-1], facts[3:7], 14, 90, 180, 9999)
    sheet = replace(
        cut(grid, index), layout="TMY3", day_first=False, gap_words=frozenset({"-9900"})
    )
    date, clock = need(sheet, "datemm.*"), need(sheet, "timehhmm")
    # pvlib would overlook a spreadsheet's PM, and move 29 February to 1 March.
    is_plain = _matches(sheet, clock, r"^([01]?\d|2[0-4]):00$").all()
    reader = "read_tmy3" if is_plain and not _matches(sheet, date, "^0?2/29").any() else None
    sheet, ends = read_headed(sheet, reader, _TMY3_TITLES, date, clock)
    # SolarAnywhere writes real years in this layout too, and says so after the site.
    typical = "timeseries" not in squash(" ".join(facts[7:]))
    return with_times(placed(sheet, facts[1], *place), ends - HOUR, hours, typical)


def _matches(sheet: Sheet, header: str, pattern: str) -> np.ndarray:
    return to_mask(pc.match_substring_regex(sheet.columns[header], pattern))


def _read_unnamed(
    grid: TextGrid, start: int, widths: range, reader: str, titles: str, delimiter: str
) -> tuple[Sheet, np.ndarray]:
    """The rows from `start` on, which have no header, under pvlib's names; and their times."""
    if (width := min(len(grid.columns), widths[-1])) not in widths:
        raise grid.origin.error(f"the rows have fewer than {widths[0]} cells", start + 1)
    headers = [f"column {number + 1}" for number in range(width)]
    sheet = cut(grid, start - 1, headers=headers, allow_extra_cells=True)
    cells = list(sheet.columns.values())
    cells[:4] = [pa.array(read_numbers(sheet, header)) for header in headers[:4]]  # Not 2021.0.
    text = titles + as_text(cells, delimiter)
    data = run_pvlib(grid.origin, reader, text, sheet.rows)[0].iloc[:, :width]
    return with_readings(sheet, data, list(data.columns), delimiter), wall_of(data)


def epw(grid: TextGrid) -> Sheet | None:
    """EnergyPlus weather: eight rows about the site, then hours that pvlib moves to their start."""
    top, last = find_row(grid, "location"), find_row(grid, "dataperiods")
    if top is None or last is None:
        return None
    facts = grid.head[top]
    latitude, longitude, hours, elevation = figures(grid, top, facts[6:10], 90, 180, 14, 9999)
    sheet, wall = _read_unnamed(grid, last + 1, range(22, 36), "read_epw", _EPW_TITLES, ",")
    typical = mixes_years(to_index(pd.unique(wall)))
    typical |= bool(re.search("TMY|IWEC|TRY|CWEC|RMY", facts[4].upper()))
    if (count := "".join(grid.head[last][2:3])).isdigit() and 1 < int(count) <= 60:
        # pvlib leaves out the minutes, so an hour's rows are told apart by their order.
        turns = pd.Series(wall).groupby(wall).cumcount().to_numpy() % int(count)
        wall = wall + turns * HOUR // int(count)
    columns = {}
    for name, gap in _EPW_GAPS.items():
        values = read_numbers(sheet, name)
        columns[OUR_NAMES[name]] = pa.array(np.where(values >= gap, np.nan, values))
    sheet = replace(sheet, columns=columns, layout="EPW")
    sheet = placed(sheet, facts[1], latitude, longitude, elevation)
    comments = " ".join(",".join(grid.head[row]) for row in grid.head if top < row < last)
    offset = re.search(r"Irradiance Time Offset \(h\): ?(-?\d(?:[.,]\d+)?)", comments)
    if not offset and (facts[1], facts[4]) != ("unknown", "ECMWF/ERA"):
        return with_times(sheet, wall, hours, typical)
    # PVGIS states a zone, but its rows are those of its CSV files: snapshots in UTC. Their offset
    # counts from the hour's end.
    offset_hours = 1 + float(offset[1].replace(",", ".")) if offset else None
    return pvgis_snapshots(replace(sheet, layout="PVGIS EPW"), wall, offset_hours, typical, hours)


def surfrad(grid: TextGrid) -> Sheet | None:
    """NOAA's radiation network: a name, a place, then means in UTC, stamped at their end."""
    rows = list(grid.head)
    facts = " ".join(grid.head[rows[1]]).split() if len(rows) > 2 else []
    if [word.lower() for word in facts[3:5]] != ["m", "version"]:
        return None
    latitude, longitude, elevation = figures(grid, rows[1], facts[:3], 90, 180, 9999)
    sheet, ends = _read_unnamed(
        grid, rows[1] + 1, range(48, 49), "read_surfrad", _SURFRAD_TITLES, " "
    )
    sheet = without_flagged(sheet, 1)
    columns = {ours: sheet.columns[name] for name, ours in OUR_NAMES.items()}
    sheet = replace(sheet, columns=columns, layout="SURFRAD")
    # Every station is west of Greenwich, whichever sign the file gives.
    sheet = placed(sheet, " ".join(grid.head[rows[0]]), latitude, -abs(longitude), elevation)
    return with_times(sheet, ends, 0, stamps=grid.origin.options.stamps or "end")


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
    sheet, wall = read_headed(sheet, "read_midc", "", raw_data=sheet.find("doy") is not None)
    return with_times(sheet, wall, ZONE_HOURS[squash(need(sheet, zones))], stamps=None)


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
