"""More weather that pvlib reads: TMY2, BSRN, CRN, SOLRAD, SRML, CAMS and SolarAnywhere."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..formats.delimited import TextGrid, filled
from ..formats.sheet import Role, Sheet
from ..options import Marks
from ..origin import Origin, counted
from ..vocabulary.time_spellings import HOUR, MINUTE
from ..vocabulary.units import squash
from .reshape import find_row, note_choice
from .through_pvlib import as_text, run_pvlib, wall_of
from .weather import OUR_NAMES, placed, role_of, sheet_of, with_times, without_flagged

_START_BYTES = 1000
_TMY2_SITE = re.compile(
    r" ?(\d{5}) (.*?) +\w\w +(-?\d+ +[NS] +\d+ +\d+ +[EW] +\d+ +\d+ +-?\d+) *\n ?\d{20}"
)
# Each reading's column, and its count to one of pvlib's units.
_TMY2_COLUMNS = {
    "ghi": ("GHI", 1),
    "dni": ("DNI", 1),
    "dhi": ("DHI", 1),
    "temp_air": ("DryBulb", 10),
    "wind_speed": ("Wspd", 10),
}


def _start(data: bytes) -> str:
    return data[:_START_BYTES].decode(errors="replace")


def _records(
    origin: Origin, data: bytes, pattern: str, titles: int
) -> tuple[list[str], np.ndarray]:
    """The lines that hold readings, and their numbers. Joined files repeat their titles."""
    lines = data.decode().split("\n")
    fits = np.array([re.match(pattern, line) is not None for line in lines])
    known = {"", *(line.strip() for line in lines[:titles])}
    if odd := [n + 1 for n in np.flatnonzero(~fits) if lines[n].strip() not in known]:
        origin.note(f"Left out, as no readings: {counted(len(odd), 'row')}, from row {odd[0]}.")
    return [lines[index] for index in np.flatnonzero(fits)], np.flatnonzero(fits) + 1


def _as_published(grid: TextGrid, indices: np.ndarray, delimiter: str) -> str:
    """A header and the rows under it, without the empty cells that a spreadsheet pads them with."""
    columns = [column.take(indices) for column in grid.columns]
    while not filled(columns[-1:]).any():
        columns.pop()
    return as_text(columns, delimiter)


def _rows_from(grid: TextGrid, index: int) -> np.ndarray:
    return np.flatnonzero(grid.used[index:]) + index


def tmy2(origin: Origin, data: bytes) -> Sheet | None:
    """NREL's older typical years. pvlib moves the hours to their start, and leaves tenths."""
    site = _TMY2_SITE.match(_start(data))
    if site is None:
        return None
    lines, rows = _records(origin, data, r" ?\d{8}", titles=1)
    top = f"{site[1]} - - {site[3]}"  # pvlib takes no name with a space in it.
    read, about = run_pvlib(
        origin, "read_tmy2", "\n".join([top, *(" " + x.strip() for x in lines)]), rows
    )
    readings = {
        name: read[column].mask(read[column] == (999 if column == "Wspd" else 9999)) / count
        for name, (column, count) in _TMY2_COLUMNS.items()
    }
    sheet = sheet_of(origin, pd.DataFrame(readings), rows, "TMY2")
    sheet = placed(sheet, site[2], about["latitude"], about["longitude"], about["altitude"])
    return with_times(sheet, wall_of(read), about["TZ"], typical=True)


def bsrn(origin: Origin, data: bytes) -> Sheet | None:
    """The Baseline Surface Radiation Network's station-to-archive files: two lines a minute."""
    if not re.match(r"\*[UC]0001", _start(data)):
        return None
    text = data.decode()
    if len(re.findall(r"^\*[UC]0001", text, re.MULTILINE)) > 1:
        raise origin.error("several of BSRN's months are joined, and only one can be read at once")
    read, about = run_pvlib(origin, "read_bsrn", text)
    first = text.count("\n", 0, max(text.find("*U0100"), text.find("*C0100"))) + 2
    sheet = sheet_of(origin, read, first + 2 * np.arange(len(read)), "BSRN")
    station = str(about["station identification number"])
    sheet = placed(sheet, station, about["latitude"], about["longitude"], about["altitude"])
    return with_times(sheet, wall_of(read), 0)


def crn(origin: Origin, data: bytes) -> Sheet | None:
    """The US Climate Reference Network's five-minute means, stamped at their end."""
    record = r"\d{5}( \d{8} \d{4}){2}( +\S+){18} *$"
    if not re.match(record, _start(data), re.MULTILINE):
        return None
    lines, rows = _records(origin, data, record, titles=0)
    read, _ = run_pvlib(origin, "read_crn", "\n".join(lines), rows)
    read = read.rename(columns={"WBANNO": "station"})
    sheet = sheet_of(origin, read.drop(columns=read.columns[1:5]), rows, "CRN")
    sheet = without_flagged(sheet, 1, 3)
    sheet = replace(sheet, roles=sheet.roles | {"precipitation_in": Role("PRECIPITATION", "mm")})
    if read["station"].nunique() == 1:
        sheet = placed(sheet, lines[0][:5], read["latitude"].iloc[0], read["longitude"].iloc[0])
    return with_times(sheet, wall_of(read), 0, stamps="end")


def solrad(origin: Origin, data: bytes) -> Sheet | None:
    """NOAA's other network, laid out much as SURFRAD is, and like it stamped at the end."""
    top = re.match(r".*\n *(-?[\d.]+ +){3}-?\d+ +version +\d+ *(?=\n)", _start(data))
    if top is None:
        return None
    lines, rows = _records(origin, data, r" *\d{4}( +\d+){5} ", titles=2)
    read, about = run_pvlib(origin, "read_solrad", "\n".join([top[0], *lines]), rows)
    sheet = without_flagged(sheet_of(origin, read, rows, "SOLRAD"), 1)
    # Only these lie in the same place at every station.
    sheet = replace(sheet, columns={name: sheet.columns[name] for name in ("ghi", "dni", "dhi")})
    place = about["latitude"], -abs(about["longitude"]), about["altitude"]
    sheet = placed(sheet, about["station_name"], *place)
    return with_times(sheet, wall_of(read), 0, stamps=origin.options.stamps or "end")


def srml(grid: TextGrid) -> Sheet | None:
    """The University of Oregon's stations. The header is a station, a year and sensors' codes."""
    index, top = next(iter(grid.head.items()))
    if not re.fullmatch(r"\d{5} (19|20)\d\d( \d{4} 0)+( \d{4})?", " ".join(top)):
        return None
    rows = _rows_from(grid, index)
    read, _ = run_pvlib(grid.origin, "read_srml", _as_published(grid, rows, "\t"))
    sheet = sheet_of(grid.origin, read, rows[1:] + 1, "SRML")
    roles: dict[str, Role] = {}
    for name, ours in OUR_NAMES.items():
        if found := [header for header in sheet.columns if re.fullmatch(rf"{name}_\d", header)]:
            roles |= role_of(found[0], name)
            note_choice(grid.origin, ours, found[0], len(found))
    sheet = placed(replace(sheet, roles=roles), top[0], None, None)
    return with_times(sheet, wall_of(read), -8)


def cams(grid: TextGrid) -> Sheet | None:
    """Copernicus' radiation service: Wh/m2 in each period, which pvlib turns into W/m2."""
    comments = {index: row for index, row in grid.head.items() if grid.comments[index]}
    index = next((n for n, row in comments.items() if row[0].startswith("# Observation period")), 0)
    if not index:
        return None
    rows = _rows_from(grid, index)
    text = "".join(" ".join(row) + "\n" for n, row in comments.items() if n < index)
    text += _as_published(grid, np.append(index, rows), ";")
    if re.search("period: 0 year 1 month", text):
        raise grid.origin.error("CAMS's monthly totals are no series; download days or finer")
    read, about = run_pvlib(grid.origin, "read_cams", text, rows + 1, label="left")
    sheet = sheet_of(grid.origin, read.drop(columns="Observation period"), rows + 1, "CAMS")
    sheet = placed(sheet, None, *map(about.get, ("latitude", "longitude", "altitude")))
    utc_hours = 0.0
    if "TST" in about.get("Time reference", ""):  # pvlib labels these as UTC too.
        utc_hours = round((sheet.site.longitude or 0) * 4) * MINUTE / HOUR
        grid.origin.note("True solar time is taken as mean solar time, up to 16 minutes from it.")
    return with_times(sheet, wall_of(read), utc_hours)


def solaranywhere(grid: TextGrid) -> Sheet | None:
    """A row about the site, which says what the times mark, and then the table."""
    index = find_row(grid, "observationtimelst")
    above = [row for row in grid.head if row < (index or 0) and len(grid.head[row]) > 7]
    if index is None or not above:
        return None
    facts, rows = grid.row(above[-1]), _rows_from(grid, index)
    site = [cell.replace(",", "." if n > 2 else " ") for n, cell in enumerate(facts[:7])]
    text = ",".join([*site, "LatLon Resolution: 0\n"]) + _as_published(grid, rows, ",")
    read, about = run_pvlib(grid.origin, "read_solaranywhere", text, rows[1:] + 1)
    read = read.drop(columns=read.filter(like="ObservationTime").columns)
    sheet = sheet_of(grid.origin, read, rows[1:] + 1, "SolarAnywhere")
    sheet = placed(sheet, facts[1], about["latitude"], about["longitude"], about["altitude"])
    remarks, wall = squash(" ".join(facts[7:])), wall_of(read)
    stamps: Marks = "start" if re.search("(start|beginning)ofperiod", remarks) else "instant"
    if re.search("endofperiod|topofhour", remarks) and len(wall) > 1:
        # Moved here, or a typical year's last midnight would come first.
        wall, stamps = wall - int(np.median(np.abs(np.diff(wall)))), "start"
        grid.origin.note("Times mark the end of each interval, and are moved to its start.")
    return with_times(sheet, wall, about["TZ"], "typical" in remarks, stamps)
