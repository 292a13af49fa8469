"""Green Button "Download My Data" CSV files, which each utility lays out in its own way."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..columns.numbers import read_numbers
from ..formats.delimited import TextGrid, to_mask
from ..formats.sheet import Role, Sheet
from ..origin import counted
from ..vocabulary.units import split_unit
from .reshape import as_times, find_row, meter_columns, need, read_times, rebuilt, spread

_PACIFIC = "America/Los_Angeles"


def usage_rows(sheet: Sheet) -> Sheet:
    """PG&E and others: a row an interval, with usage or with imports and exports."""
    kind = need(sheet, "type")
    is_electric = to_mask(
        pc.match_substring(sheet.columns[kind].cast("string"), "elec", ignore_case=True)
    )
    if not is_electric.any():
        raise sheet.error("the usage is not of electricity", 0, kind)
    if not is_electric.all():
        sheet.origin.note(
            f"Left out, as not of electricity: {counted((~is_electric).sum(), 'row')}."
        )
        sheet = sheet.take(np.flatnonzero(is_electric))
    roles = {}
    if sheet.find("export(kwh)?") is None:
        usage = need(sheet, "(usage|import)(kwh)?")
        roles["net_kw"] = Role(usage)
        if not (read_numbers(sheet, usage) < 0).any():
            roles["load_kw"] = Role(usage)
    return replace(sheet, layout="Green Button", roles=roles, day_first=False, stamps="start")


def meter_rows(sheet: Sheet) -> Sheet:
    """SDG&E, whose "Consumption" and "Generation" are imports and exports, not load and PV."""
    patterns = {"import_kw": "consumption", "export_kw": "generation", "net_kw": "net"}
    roles = {name: Role(h, "kWh") for name, text in patterns.items() if (h := sheet.find(text))}
    return _pacific_meter(sheet, roles)


def _pacific_meter(sheet: Sheet, roles: dict[str, Role]) -> Sheet:
    if "export_kw" not in roles or not (read_numbers(sheet, roles["export_kw"].header) > 0).any():
        roles["load_kw"] = roles["import_kw"]
    return replace(
        sheet,
        layout="Green Button",
        roles=roles,
        day_first=False,
        zone=ZoneInfo(_PACIFIC),
        stamps="start",
    )


def direction_rows(sheet: Sheet) -> Sheet:
    """SCE's newer files: a row an interval, with the kWh delivered and received."""
    roles = {"timestamp": Role(need(sheet, "energy.*timeperiodstart"))}
    roles["import_kw"] = Role(need(sheet, "delivered"), "kWh")
    roles["export_kw"] = Role(need(sheet, "received"), "kWh")
    return _pacific_meter(sheet, roles)


def periods(grid: TextGrid) -> Sheet | None:
    """SCE's older files: a block for each day and direction, with rows of "start to end, kWh"."""
    first = find_row(grid, "energy.*timeperiod", "usage.*")
    if first is None or len(grid.columns) < 2:
        return None
    titles = np.flatnonzero(
        to_mask(pc.match_substring_regex(grid.columns[0], r"(?i)^energy.*time.?period"))
    )
    rows = np.flatnonzero(to_mask(pc.match_substring_regex(grid.columns[0], r"^\d")))
    rows = rows[rows > first]
    if not len(rows) or not len(titles):
        raise grid.origin.error("there are no readings under the header", first + 1)
    exports, factors = [], []
    for title in titles.tolist():
        period, usage = (column[title].as_py() for column in grid.columns[:2])
        unit = split_unit(usage, "power")[1]
        if unit is None or unit.dimension != "energy":
            raise grid.origin.error("the header states no unit of energy", title + 1, usage)
        exports.append(re.search("receiv|generat|export", period.lower()) is not None)
        factors.append(unit.factor)
    columns = {"time period": grid.columns[0].take(rows), "usage": grid.columns[1].take(rows)}
    sheet = Sheet(grid.origin, columns, rows + 1, grid.delimiter)
    blocks = np.searchsorted(titles, rows) - 1
    wall = read_times(sheet, "time period")
    energy_kwh = read_numbers(sheet, "usage") * np.array(factors)[blocks]
    channels = np.where(np.array(exports)[blocks], "export", "import")
    firsts, energy = spread(sheet, [wall], channels, energy_kwh)
    if "import" not in energy:
        raise grid.origin.error("the file has energy received but none delivered")
    if "export" in energy:
        before = wall[firsts] < wall[channels == "export"].min()
        energy["export"][before] = 0
        if before.any():
            intervals = counted(before.sum(), "interval")
            grid.origin.note(f"Exports start later, and are zero in the first {intervals}.")
    made: dict[str, pa.Array] = {"timestamp": as_times(wall[firsts])}
    made |= meter_columns(grid.origin, "kwh", energy["import"], energy.get("export"))
    return rebuilt(sheet, firsts, made, layout="Green Button", zone=ZoneInfo(_PACIFIC))
