"""Rivers and snow: USGS, CDEC and SNOTEL."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..columns.numbers import read_numbers
from ..formats.delimited import TextGrid, to_mask
from ..formats.sheet import Role, Sheet, Site
from ..limits import check_shape
from ..origin import counted, quote
from ..vocabulary.units import split_unit, squash
from .header import cut
from .reshape import as_times, find_row, need, read_times, rebuilt, sole, spread

# Parameter and statistic codes, best first. Readings within a day have no statistic.
_USGS_CODES = {
    "flow_cfs": (("00060(_00003)?", "cfs"), ("30208(_00003)?", "m3/s"), ("72137(_00003)?", "cfs")),
    "temp_air_c": (("00020(_00003)?", "degC"), ("00021(_00003)?", "degF")),
    "precipitation_in": (("00045(_00006)?", "in"),),
}
_USGS_GAPS = frozenset({"ice", "eqp", "ssn", "bkw", "dis", "rat", "mnt", "fld", "dry", "zfl", "pr"})
# Sensor numbers, best first.
_CDEC_SENSORS = {
    "flow": ("41", "20", "76", "8", "23"),
    "swe": ("82", "3"),
    "temp_air": ("30", "4"),
    "temp_max": ("31",),
    "temp_min": ("32",),
    "precipitation": ("45", "2"),
}
_CDEC_RUNNING_TOTAL = "2"
# The report generator's names for each element, and the older station files' codes.
_SNOTEL_ELEMENTS = {
    "swe_in": r"snow water equivalent|wteq\.i-1",
    "temp_air_c": r"air temperature average|tavg\.d-1",
    "temp_max_c": r"air temperature maximum|tmax\.d-1",
    "temp_min_c": r"air temperature minimum|tmin\.d-1",
    "precipitation_in": r"precipitation increment|prcp\.d-1",
}
_SNOTEL_TOTAL = r"precipitation accumulation|prec\.i-1"


def _stack(parts: list[Sheet]) -> Sheet:
    """Sheets one below another, with gaps where one lacks a column."""
    headers = dict.fromkeys(header for part in parts for header in part.columns)
    rows = np.concatenate([part.rows for part in parts])
    check_shape(parts[0].origin.path, len(rows), len(headers))
    columns = {
        header: pa.concat_arrays(
            [part.columns.get(header, pa.repeat("", len(part.rows))) for part in parts]
        )
        for header in headers
    }
    return replace(parts[0], columns=columns, rows=rows)


def _comments(grid: TextGrid) -> str:
    return "\n".join(", ".join(row) for index, row in grid.head.items() if grid.comments[index])


def usgs(grid: TextGrid) -> Sheet | None:
    """RDB: for each site a header, a row of column formats and the readings."""
    if find_row(grid, "agencycd", "siteno", "datetime") is None:
        return None
    starts = np.flatnonzero(to_mask(pc.match_substring_regex(grid.columns[0], "(?i)^agency.?cd$")))
    is_format = to_mask(pc.match_substring_regex(grid.columns[0], r"^\d+[sS]$"))
    parts = []
    for index, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(is_format)], strict=False):
        below = np.flatnonzero(grid.used[index + 1 : stop] & ~is_format[index + 1 : stop])
        if len(below):
            headers = grid.row(index)
            if len(starts) > 1:  # Each site numbers its series in its own way.
                bare = [re.sub(r"^\d+_(?=\d{5})", "", header) for header in headers]
                headers = bare if len(set(bare)) == len(bare) else headers
            parts.append(cut(grid, index, headers, start=index + 1 + below[0], stop=stop))
    if not parts:
        raise grid.origin.error("the file holds no readings")
    sheet = _stack(parts)
    time, station = need(sheet, "datetime"), need(sheet, "siteno")
    if zone := sheet.find("tzcd"):
        joined = pc.binary_join_element_wise(sheet.columns[time], sheet.columns[zone], " ")
        sheet = replace(sheet, columns=sheet.columns | {time: joined})
    roles = {"timestamp": Role(time), "station": Role(station)}
    for name, codes in _USGS_CODES.items():
        found = [
            Role(header, unit)
            for code, unit in codes
            for header in sheet.columns
            if re.fullmatch(rf"(\d+_)?{code}", header)
        ]
        if found:
            roles[name] = found[0]
        if len(found) > 1:
            sheet.origin.note(
                f"Of {len(found)} series, {quote(found[0].header)} is read as {name} "
                f"({sheet.origin.setting}.columns.{name})."
            )
    site = Site(sole(sheet.text(station)))
    return replace(sheet, layout="USGS RDB", site=site, roles=roles, gap_words=_USGS_GAPS)


def cdec(sheet: Sheet) -> Sheet:
    """California's Data Exchange Center: a row for each station, sensor and time."""
    sheet = replace(sheet, gap_words=frozenset({"brt", "art", "m"}))
    if duration := sheet.find("duration"):
        is_daily = np.isin(sheet.text(duration), ["D", "d"])
        if is_daily.any() and not is_daily.all():
            others = counted((~is_daily).sum(), "row")
            sheet.origin.note(f"The daily rows are read, and {others} of other durations left out.")
            sheet = sheet.take(np.flatnonzero(is_daily))
    stations = sheet.text(need(sheet, "stationid"))
    found, codes = np.unique(read_numbers(sheet, need(sheet, "sensornumber")), return_inverse=True)
    sensors = np.array([f"{number:g}" for number in found], object)[codes]
    units = sheet.text(need(sheet, "units"))
    values = read_numbers(sheet, need(sheet, "value"))
    channels = "sensor " + sensors + " (" + units + ")"
    for name, numbers in _CDEC_SENSORS.items():
        ranks = pd.Series(sensors).map({number: n for n, number in enumerate(numbers)})
        best = ranks.where(~np.isnan(values)).groupby(stations).transform("min")
        chosen = (ranks == best).to_numpy()
        kind = np.where(sensors[chosen] == _CDEC_RUNNING_TOTAL, "cumulative ", "").astype(object)
        channels[chosen] = f"{name} (" + kind + units[chosen] + ")"
        if chosen.any():
            used = ", ".join(sorted(set(sensors[chosen])))
            sheet.origin.note(f"{name} is read from CDEC sensor {used}.")
    wall = read_times(sheet, need(sheet, "datetime"))
    firsts, by_channel = spread(sheet, [stations, wall], channels, values)
    columns = {"timestamp": as_times(wall[firsts]), "station": stations[firsts], **by_channel}
    return rebuilt(sheet, firsts, columns, layout="CDEC", site=Site(sole(stations)))


def snotel(grid: TextGrid) -> Sheet | None:
    """NRCS reports. With several stations side by side, each header starts with its station."""
    comments = _comments(grid)
    index = find_row(grid, "date", r".*(startofdayvalues|(wteq|prec)i1(in|mm))")
    if index is None and re.search("SNOTEL|NRCS|Natural Resources Conservation", comments):
        index = find_row(grid, "date")
    if index is None:
        return None
    sheet = cut(grid, index)
    by_station: dict[str, dict[str, pa.Array]] = {}
    for header, column in sheet.columns.items():
        if match := re.fullmatch(r"(.+? \((?:\d+|[A-Z\d]{3,6})\)) (.+ \(.*)", header):
            by_station.setdefault(match[1], {})[match[2]] = column
    if by_station:
        dates = {"Date": sheet.columns[need(sheet, "date")]}
        sheet = _stack(
            [
                replace(sheet, columns=dates | {"station": pa.repeat(name, len(sheet.rows))} | own)
                for name, own in by_station.items()
            ]
        )

    def element(pattern: str) -> str | None:
        whole = rf"(?:{pattern}) ?\(\w+\)(?: start of day values)?"
        return next((h for h in sheet.columns if re.fullmatch(whole, h.lower())), None)

    roles = {name: Role(h) for name, text in _SNOTEL_ELEMENTS.items() if (h := element(text))}
    if "precipitation_in" not in roles and (total := element(_SNOTEL_TOTAL)):
        unit = split_unit(total, "rainfall")[1]
        roles["precipitation_in"] = Role(total, f"cumulative {unit.symbol}" if unit else None)
    key = next((h for h in sheet.columns if squash(h) in ("station", "stationid", "siteid")), None)
    named = re.search(r"^#\W*(\w.* \(\w+\))$", comments, re.MULTILINE)
    station = sole(sheet.text(key)) if key else named and named[1]
    feet = re.search(r"Site - (\d{1,5}) ft", comments) if station else None
    return replace(
        sheet,
        layout="SNOTEL",
        site=Site(station, elevation_m=round(int(feet[1]) * 0.3048, 1) if feet else None),
        roles=roles | ({"station": Role(key)} if key else {}),
        gap_words=frozenset({"-99.9"}),
    )
