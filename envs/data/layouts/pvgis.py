"""The European Commission's PVGIS: typical years and hourly series, as snapshots in UTC."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..columns.numbers import read_numbers
from ..formats.delimited import TextGrid, to_mask
from ..formats.sheet import Role, Sheet
from ..origin import Origin, counted
from ..times.zones import to_index
from ..vocabulary.time_spellings import MINUTE
from ..vocabulary.units import squash
from .header import cut
from .reshape import figures, find_row, need
from .through_pvlib import read_headed, run_pvlib, wall_of
from .weather import in_one_year, mixes_years, placed, role_of, sheet_of, with_times

# Titles in the form that pvlib asks for. A user's file may have them cut or respelt.
_HOURLY_TITLES = ":0\n" * 4
_TYPICAL_TITLES = ":0\n" * 3 + "month,year\n" + "0,0\n" * 12
_ON_A_PLANE = ("Gb(i)", "Gd(i)", "Gr(i)")


def pvgis_snapshots(
    sheet: Sheet, utc: np.ndarray, offset_hours: float | None, typical: bool, zone_hours: float = 0
) -> Sheet:
    """Time the rows by their irradiance, which is taken `offset_hours` after each stamp."""
    origin = sheet.origin
    if offset_hours is None:
        origin.note(
            "PVGIS states no offset for this irradiance, which may be up to 30 minutes later than "
            f"its times ({origin.setting}.shift_minutes)."
        )
    elif offset_hours:
        origin.note(f"Times are those of the irradiance, {offset_hours * 60:.0f} min past in UTC.")
    minutes = round(60 * ((offset_hours or 0) + zone_hours))
    # The year is set in UTC, so that its last hours do not wrap around to its first day.
    wall = (in_one_year(origin, utc) if typical else utc) + minutes * MINUTE
    return replace(with_times(sheet, wall, zone_hours, stamps="instant"), typical_year=typical)


def _finished(sheet: Sheet, utc: np.ndarray, offset_hours: float | None, is_flat: bool) -> Sheet:
    """Name the columns. Irradiance on the array's plane is GHI only if that is horizontal."""
    from pvlib.iotools.pvgis import VARIABLE_MAP

    spellings = {squash(header): header for header in (*VARIABLE_MAP, "P")}
    columns = {spellings.get(squash(h), h): column for h, column in sheet.columns.items()}
    sheet = replace(sheet, columns=columns) if len(columns) == len(sheet.columns) else sheet
    roles: dict[str, Role] = {}
    for header in sheet.columns:
        roles |= role_of(header, VARIABLE_MAP.get(header, ""))
    if "P" in sheet.columns:
        roles["pv_kw"] = Role("P", "W")
    if is_flat and "G(i)" in sheet.columns:
        roles |= role_of("G(i)", "ghi")
    elif is_flat and sheet.columns.keys() >= set(_ON_A_PLANE):
        total = pa.array(sum(read_numbers(sheet, header) for header in _ON_A_PLANE))
        sheet = replace(sheet, columns=sheet.columns | {"G(h)": total})
        roles |= role_of("G(h)", "ghi") | role_of("Gd(i)", "dhi")
    elif not roles.keys() & {"ghi_wm2", "pv_kw"} and sheet.find("gb?i"):
        sheet.origin.note(
            "The irradiance is on a tilted plane, so it is not ghi_wm2. Download it with a slope "
            "of 0, or with PV power."
        )
    if offset_hours is None and (utc % (60 * MINUTE)).any():
        offset_hours = 0  # An hourly series is stamped at its snapshots.
    typical = mixes_years(to_index(utc))
    return pvgis_snapshots(replace(sheet, roles=roles), utc, offset_hours, typical)


def pvgis_csv(grid: TextGrid) -> Sheet | None:
    """Lines about the site, the table, and a legend."""
    index = find_row(grid, "time(utc)?", "t2m|g[bd]?[hin]")
    if index is None:
        return None
    titles = {row: ",".join(grid.head[row]).partition(":") for row in grid.head if row < index}
    facts = {squash(key): (row, value.strip(", \t")) for row, (key, _, value) in titles.items()}
    if "latitudedecimaldegrees" not in facts:
        return None

    def fact(key: str, bound: int) -> float | None:
        return figures(grid, facts[key][0], [facts[key][1]], bound)[0] if key in facts else None

    timed = np.flatnonzero(to_mask(pc.match_substring_regex(grid.columns[0], r"^\d")))
    stop = max(index, timed.max(initial=0)) + 1
    if legend := int(grid.used[stop:].sum()):
        grid.origin.note(f"Left out, as the legend: {counted(legend, 'row')}, from row {stop + 1}.")
    sheet = replace(cut(grid, index, stop=stop), layout="PVGIS")
    place = fact("latitudedecimaldegrees", 90), fact("longitudedecimaldegrees", 180)
    sheet = placed(sheet, None, *place, fact("elevationm", 9999))
    time = need(sheet, "time(utc)?")
    is_typical = time != "time"
    reader = "read_pvgis_tmy" if is_typical else "read_pvgis_hourly"
    top = _TYPICAL_TITLES if is_typical else _HOURLY_TITLES
    sheet, utc = read_headed(sheet, reader, top, time, pvgis_format="csv")
    sheet = replace(sheet, columns={h: c for h, c in sheet.columns.items() if h != time})
    is_flat = re.match(r"0([.,]0*)? ?deg", facts.get("slope", (0, ""))[1]) is not None
    return _finished(sheet, utc, fact("irradiancetimeoffseth", 1), is_flat)


def pvgis_json(origin: Origin, data: bytes) -> Sheet | None:
    """The same two products as JSON."""
    if not re.match(rb'\s*\{\s*"inputs"\s*:\s*\{\s*"location"', data[:200]):
        return None
    reader = "read_pvgis_tmy" if b'"tmy_hourly"' in data else "read_pvgis_hourly"
    read, about = run_pvlib(origin, reader, data.decode(), pvgis_format="json", map_variables=False)
    sheet = sheet_of(origin, read, np.arange(len(read)) + 1, "PVGIS")
    try:
        place, mounting = about["inputs"]["location"], about["inputs"].get("mounting_system", {})
        sheet = placed(sheet, None, place["latitude"], place["longitude"], place["elevation"])
        is_flat = mounting.get("fixed", {}).get("slope", {}).get("value") == 0
        offset = place.get("irradiance_time_offset")
        offset = None if offset is None else min(max(float(offset), -1), 1)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise origin.error("PVGIS's account of the site is damaged") from error
    return _finished(sheet, wall_of(read), offset, is_flat)
