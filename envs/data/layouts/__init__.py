"""Publishers' own layouts, recognised by their content."""

import re
from collections.abc import Callable

from ..formats.delimited import TextGrid
from ..formats.sheet import Sheet
from ..origin import Origin
from ..vocabulary.units import squash
from . import archives, green_button, meters, modelled, nem12, prices, pvgis, solar, water
from .header import cut, cut_plain
from .reshape import find_row

# Layouts that no delimiter splits: fixed widths and JSON. Each gives None for another's file.
_UNDELIMITED: tuple[Callable[[Origin, bytes], Sheet | None], ...] = (
    archives.tmy2,
    archives.bsrn,
    archives.crn,
    archives.solrad,
    pvgis.pvgis_json,
)
# Layouts that are more than one table under one header. Each gives None for another's file.
_WHOLE_FILES: tuple[Callable[[TextGrid], Sheet | None], ...] = (
    solar.nsrdb,
    solar.tmy3,
    solar.epw,
    solar.surfrad,
    solar.midc,
    pvgis.pvgis_csv,
    archives.solaranywhere,
    archives.cams,
    archives.srml,
    modelled.open_meteo,
    modelled.pvwatts,
    nem12.nem12,
    green_button.periods,
    water.usgs,
    water.snotel,
    modelled.load_shape,
)
# Layouts known by their headers, as patterns that must each match one.
_BY_HEADERS: dict[tuple[str, ...], Callable[[Sheet], Sheet]] = {
    ("dataid", "local(minute|15min|hour|time)"): meters.pecan_street,
    ("customer", "consumptioncategory", "date", "0?030(00)?"): meters.ausgrid,
    ("date", "time", "globalactivepower"): meters.uci_household,
    ("type", "date", "starttime", "(usage|import)(kwh)?"): green_button.usage_rows,
    ("date", "starttime", "duration", "consumption", "net"): green_button.meter_rows,
    ("energy.*timeperiodstart", "delivered", "received"): green_button.direction_rows,
    ("stationid", "sensornumber", "datetime", "value", "units"): water.cdec,
    ("intervalstarttimegmt", "xmldataitem", "mw|prc|value"): prices.caiso_oasis,
    (prices.ENTSOE_TIME,): prices.entsoe,
    ("lclid", "datetime|tstp", "(energy)?kwhperhh.*"): meters.low_carbon_london,
}


def read_undelimited(origin: Origin, data: bytes) -> Sheet | None:
    """The table in UTF-8 text, if its layout is one of those that are not split into cells."""
    return next(filter(None, (layout(origin, data) for layout in _UNDELIMITED)), None)


def read_grid(grid: TextGrid) -> Sheet:
    """The table in a grid, by its publisher's layout or else as a plain table."""
    if not grid.head:
        raise grid.origin.error("the file holds no readings")
    for layout in _WHOLE_FILES:
        if sheet := layout(grid):
            return sheet
    for patterns, refine in _BY_HEADERS.items():
        if (index := find_row(grid, *patterns)) is not None:
            return refine(cut(grid, index))
    return cut_plain(grid)


def read_sheet(sheet: Sheet) -> Sheet:
    """A table that came with its headers, by its publisher's layout if it is in one."""
    headers = [squash(header) for header in sheet.columns]
    for patterns, refine in _BY_HEADERS.items():
        if all(any(re.fullmatch(pattern, header) for header in headers) for pattern in patterns):
            return refine(sheet)
    return sheet
