"""The output of models: Open-Meteo's weather, PVWatts' arrays and OpenDSS's load shapes."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..columns.numbers import read_numbers
from ..formats.delimited import TextGrid, to_mask
from ..formats.sheet import GAP_WORDS, Role, Sheet
from ..options import Marks
from ..origin import counted, quote
from ..times.stamps import read_stamps
from ..times.time_columns import is_time_header
from ..vocabulary.names import quantity_of
from ..vocabulary.time_spellings import DAY, HOUR, SECOND, YEARS, parse_step
from ..vocabulary.units import squash
from .header import cut
from .reshape import as_times, figures, find_row, need, note_choice, read_times
from .weather import placed, with_times

_METEO_SITE = ("latitude", "longitude", "utcoffsetseconds")
# Open-Meteo's variables, best first.
_METEO_VARIABLES = {
    "ghi_wm2": ("shortwave_radiation", "shortwave_radiation_sum"),
    "dni_wm2": ("direct_normal_irradiance",),
    "dhi_wm2": ("diffuse_radiation",),
    "temp_air_c": ("temperature_2m", "temperature_2m_mean"),
    "temp_max_c": ("temperature_2m_max",),
    "temp_min_c": ("temperature_2m_min",),
    "wind_speed_ms": ("wind_?speed_10m", "wind_?speed_10m_mean"),
    "precipitation_in": ("precipitation", "precipitation_sum", "rain", "rain_sum"),
    "flow_cfs": ("river_discharge",),
}
# With several weather models, each adds its name. These endings are other variables.
_METEO_MODEL = r"(_(?!instant|clear|max|min|mean|sum|prob|hours|spread|member|previous)\w+)?"
_METEO_SUNSHINE = r"(?!terrestrial).*(radiation|irradiance)"
_PVWATTS_COLUMNS = {
    "pv_kw": "acsystemoutputw",
    "dni_wm2": "beamirradiancewperm2",
    "dhi_wm2": "diffuseirradiancewperm2",
}
_NUMBER = r"^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$"


def open_meteo(grid: TextGrid) -> Sheet | None:
    """Rows about the sites, then a table for each step. One offset holds for the whole file."""
    top = find_row(grid, *_METEO_SITE)
    if top is None:
        return None
    origin, keys = grid.origin, list(map(squash, grid.row(top)))
    worded = np.flatnonzero(to_mask(pc.match_substring_regex(grid.columns[0], "^[a-zA-Z]")))
    starts = [index for index in worded.tolist() if index > top]
    tables = [index for index in starts if "time" in map(squash, grid.row(index))]
    if not tables:
        return None
    sheet = _finest_table(grid, tables, starts)
    sites = [index for index in range(top + 1, starts[0]) if grid.used[index]]
    roles = _meteo_roles(sheet)
    if key := sheet.find("locationid"):
        roles["station"] = Role(key)
        only = {squash(name): value for name, value in origin.options.only.items()}
        wanted = only.get("station", only.get("locationid"))
        sites = [index for index in sites if grid.row(index)[0] == wanted] or sites
    facts = [dict(zip(keys, grid.row(index), strict=False)) for index in sites]
    numbers = [
        figures(grid, index, [site.get(name, "") for name in _METEO_SITE], 90, 180, 14 * 3600)
        for index, site in zip(sites, facts, strict=True)
    ]
    if not numbers:
        raise origin.error("the row about the site is missing", top + 2)
    sheet = replace(sheet, layout="Open-Meteo", roles=roles)
    if len(sites) == 1:
        height = facts[0].get("elevation", "").replace(",", ".")
        elevation = float(height) if re.match(_NUMBER, height) else None
        sheet = placed(sheet, None, *numbers[0][:2], elevation)
    elif len({site[2] for site in numbers}) > 1:
        raise origin.error("the sites keep different clocks", settle="only.station to one's id")
    return _meteo_times(_with_global(sheet), round(numbers[0][2]) * SECOND)


def _finest_table(grid: TextGrid, tables: list[int], starts: list[int]) -> Sheet:
    """Of the hourly and daily tables, the one that is asked for, or else the one of most rows."""
    origin, stops = grid.origin, dict(zip(starts, [*starts[1:], len(grid.used)], strict=True))
    sizes = {index: int(grid.used[index + 1 : stops[index]].sum()) for index in stops}
    index = (origin.options.header_row or 0) - 1
    index = index if index in tables else max(tables, key=sizes.__getitem__)
    for other in [start for start in starts if start != index]:
        origin.note(
            f"Left out, as another table: {counted(sizes[other], 'row')} under row {other + 1} "
            f"({origin.setting}.header_row)."
        )
    return cut(grid, index, stop=stops[index])


def _meteo_roles(sheet: Sheet) -> dict[str, Role]:
    has_means = _meteo_columns(sheet, "shortwave_radiation") or _meteo_columns(
        sheet, "direct_radiation"
    )
    roles = {}
    for name, variables in _METEO_VARIABLES.items():
        if name.endswith("wm2") and not has_means:
            variables = (f"{variables[0]}_instant", *variables)
        if found := next(filter(None, (_meteo_columns(sheet, v) for v in variables)), None):
            roles[name] = Role(found[0])
            note_choice(sheet.origin, name, found[0], len(found))
    return roles


def _meteo_columns(sheet: Sheet, variable: str) -> list[str]:
    return [h for h in sheet.columns if re.fullmatch(rf"{variable}{_METEO_MODEL} \(.*", h.lower())]


def _with_global(sheet: Sheet) -> Sheet:
    """Open-Meteo's direct radiation is on the horizontal, so with the diffuse it makes up GHI."""
    if "ghi_wm2" in sheet.roles or "dhi_wm2" not in sheet.roles:
        return sheet
    diffuse = sheet.roles["dhi_wm2"].header
    direct = diffuse.replace("diffuse", "direct")
    if direct == diffuse or direct not in sheet.columns:
        return sheet
    sheet.origin.note(f"ghi_wm2 is the sum of {quote(direct)} and {quote(diffuse)}.")
    total = diffuse.replace("diffuse", "shortwave")
    columns = {total: pa.array(read_numbers(sheet, direct) + read_numbers(sheet, diffuse))}
    roles = sheet.roles | {"ghi_wm2": Role(total)}
    return replace(sheet, columns=sheet.columns | columns, roles=roles)


def _meteo_times(sheet: Sheet, offset: int) -> Sheet:
    """Sunshine and rain are of the interval before each time, and the rest of its instant."""
    time = need(sheet, "time")
    is_unix = not np.isnan(read_stamps(sheet.take(np.arange(1)), time).offset[0])
    wall = read_times(sheet, time) + (offset if is_unix else 0)
    asked = [h for h in sheet.columns if h in sheet.origin.options.columns.values()]
    read = [*asked, *(role.header for role in sheet.roles.values()), *sheet.columns]
    sunshine = next((h for h in read if re.match(_METEO_SUNSHINE, h.lower())), None)
    is_end = "_instant" not in sunshine if sunshine else "precipitation_in" in sheet.roles
    sheet = replace(sheet, columns={h: c for h, c in sheet.columns.items() if h != time})
    stamps: Marks = "start" if not (wall % DAY).any() else "end" if is_end else "instant"
    return with_times(sheet, wall, offset / HOUR, stamps=stamps)


def pvwatts(grid: TextGrid) -> Sheet | None:
    """NREL's calculator: a typical year's hours from 0 to 23, in the site's standard time."""
    index = find_row(grid, "month", "day", "hour", "acsystemoutputw")
    if index is None:
        return None
    sheet, place = cut(grid, index), {}
    for row in [row for row in grid.head if row < index and len(grid.head[row]) > 1]:
        key, value = grid.head[row][:2]
        if found := re.fullmatch("(lat|lon)(?:itude|gitude|g)?(?:dd|deg([nsew]))", squash(key)):
            degrees = figures(grid, row, [value], 180)[0]
            place[found[1]] = -degrees if found[2] in ("s", "w") else degrees
    if len(place) == 2:
        sheet = placed(sheet, None, place["lat"], place["lon"])
    roles = {name: Role(h) for name, text in _PVWATTS_COLUMNS.items() if (h := sheet.find(text))}
    grid.origin.note("PVWatts' output is modelled for a typical year, and is not measured.")
    return replace(sheet, layout="PVWatts", roles=roles, stamps="start", typical_year=True)


def load_shape(grid: TextGrid) -> Sheet | None:
    """A multiplier a line, with no times. OpenDSS allows an hour before it and kvar after it."""
    origin, rows = grid.origin, np.flatnonzero(grid.used)
    if len(rows) < 3 or any(len(grid.head[i]) > 3 for i in grid.head if grid.used[i]):
        return None
    top = grid.row(int(rows[0]))
    is_headed = not all(re.match(_NUMBER, cell) or cell.lower() in GAP_WORDS for cell in top)
    if is_headed and (len(grid.columns) > 1 or not origin.options.step or is_time_header(top[0])):
        return None
    # Each line is a step, so #N/A is a gap and no comment.
    is_gap = to_mask(pc.is_in(pc.utf8_lower(grid.columns[0]), pa.array(list(GAP_WORDS))))
    read = np.flatnonzero(grid.used | (is_gap & grid.comments))[is_headed:]
    rows = np.flatnonzero(grid.used | is_gap)
    rows = rows[(rows >= read[0]) & (rows <= read[-1])]
    columns = [column.take(rows) for column in grid.columns[: len(top)]]
    is_number = to_mask(pc.match_substring_regex(columns[0], _NUMBER)) | is_gap[rows]
    if is_number.mean() < 0.9 or (len(top) > 1 and not is_headed and _could_be_times(columns[0])):
        return None
    step = parse_step(origin.options.step or "")
    if step is None:
        raise origin.error(
            "the table has readings but no times, and its columns have no names",
            settle="step to the time between them, such as 1h or 15min, if it is a load shape",
        )
    if (wide := grid.widths[rows] > grid.widths[rows[0]]).any():
        raise origin.error("the row has more cells than the first", int(rows[wide.argmax()]) + 1)
    if not is_headed and origin.options.header_row:
        origin.note(f"{origin.setting}.header_row is not used: every row holds a reading.")
    if (empty := ~grid.used[rows] & ~grid.comments[rows]).any():
        problem = "an empty line may or may not take a step; write NaN in it, or delete it"
        raise origin.error(problem, int(rows[empty.argmax()]) + 1)
    if rows[0]:
        origin.note(f"The first reading is taken to be in row {rows[0] + 1}.")
    sheet = Sheet(
        origin, {f"column {n}": c for n, c in enumerate(columns, 1)}, rows + 1, grid.delimiter
    )
    return _timed_shape(sheet, top[0] if is_headed and _names_column(grid, top[0]) else None, step)


def _names_column(grid: TextGrid, text: str) -> bool:
    """Whether a line above the readings is a header that we can use, or a mere title."""
    return bool(quantity_of(text)) or text in grid.origin.options.columns.values()


def _could_be_times(column: pa.Array) -> bool:
    """Years, Excel's day numbers or Unix times: large, and in order."""
    cells = column[:50].to_pylist()
    numbers = [float(cell.replace(",", ".")) for cell in cells if re.match(_NUMBER, cell)]
    return min(numbers, default=0) >= YEARS.start and sorted(numbers) in (numbers, numbers[::-1])


def _timed_shape(sheet: Sheet, header: str | None, step: int) -> Sheet:
    origin, columns = sheet.origin, list(sheet.columns.values())
    if len(columns) > 1:
        moves = np.diff(read_numbers(sheet, "column 1"))
        if (moves > 0).all():
            if np.ptp(moves) > 0.05 * moves.min():
                raise origin.error("the hours in column 1 are uneven; give the rows their times")
            origin.note("Column 1 counts the steps, and is not read.")
            columns.pop(0)
        elif sheet.delimiter == "," and not origin.options.delimiter and _all_whole(columns):
            raise origin.error(
                "the commas could mark decimals or part the cells",
                settle="delimiter=semicolon if they mark decimals, or else to comma",
            )
    if len(columns) > 2:
        raise origin.error("the table starts with readings, so its columns have no names")
    year, count = origin.typical_year(), len(sheet.rows)
    if year + count * step / DAY / 365 >= YEARS.stop:
        raise origin.error(f"at this step the readings run past {YEARS[-1]}", settle="step")
    origin.note(
        f"The rows have no times, and are placed {origin.options.step} apart from 1 January {year} "
        f"({origin.setting}.step and year)."
    )
    start = np.datetime64(str(year), "us").astype(np.int64)
    headers = [header] if header else ["mult (kW)", "qmult"]
    named = {"timestamp": as_times(start + step * np.arange(count))}
    named |= dict(zip(headers, columns, strict=False))
    is_taken = header or "mult" in map(squash, origin.options.columns.values())
    if not is_taken:
        origin.note(
            f"The multipliers are read as load. For PV, set {origin.setting}.columns.pv_kw=mult."
        )
    roles = {} if is_taken else {"load_kw": Role(headers[0])}
    return replace(sheet, columns=named, layout="load shape", roles=roles, stamps="start")


def _all_whole(columns: list[pa.Array]) -> bool:
    return not any(to_mask(pc.match_substring(column, ".")).any() for column in columns)
