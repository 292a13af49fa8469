"""Household meters: Pecan Street, Ausgrid, Low Carbon London and the UCI house."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from ..columns.numbers import read_numbers
from ..formats.sheet import Role, Sheet
from ..limits import check_shape
from ..origin import counted
from ..times.zones import changing_hours, to_index
from ..vocabulary.time_spellings import DAY, MINUTE, parse_clock
from .reshape import as_times, need, read_times, rebuilt, spread


def uci_household(sheet: Sheet) -> Sheet:
    """The minute readings of the house at Sceaux."""
    roles = {"load_kw": Role(need(sheet, "globalactivepower"), "kW")}
    return replace(sheet, layout="UCI household", roles=roles, day_first=True)


def _zero_where_absent(values: np.ndarray, customers: np.ndarray) -> np.ndarray:
    """A channel that a customer never has is zero. One that drops out leaves gaps."""
    known = ~np.isnan(values).reshape(len(values), -1).all(axis=1)
    filled = values.copy()
    filled[~np.isin(customers, customers[known])] = 0
    return filled


def pecan_street(sheet: Sheet) -> Sheet:
    """Dataport's circuits, in kW. Newer exports leave the load to be added up."""
    customer = need(sheet, "dataid")
    homes = sheet.distinct(customer)[1]

    def circuit(name: str) -> np.ndarray:
        header = sheet.find(name)
        return read_numbers(sheet, header) if header else np.full(len(homes), np.nan)

    made = {}
    use, grid = circuit("use"), circuit("grid")
    solar = ("gen",) if sheet.find("gen") else ("solar", "solar2")
    if any(map(sheet.find, solar)):
        pv = np.sum([_zero_where_absent(circuit(name), homes) for name in solar], axis=0)
        if lost := int((np.isnan(pv) & np.isnan(use) & ~np.isnan(grid)).sum()):
            sheet.origin.note(
                f"load_kw is a gap where grid is read but solar is not: {counted(lost, 'row')}."
            )
        made = {"pv_kw": pv}
        use, grid = (
            np.where(np.isnan(use), grid + pv, use),
            np.where(np.isnan(grid), use - pv, grid),
        )
    made |= {name: v for name, v in (("load_kw", use), ("net_kw", grid)) if not np.isnan(v).all()}
    if np.nan_to_num(circuit("battery1")).any():
        sheet.origin.note("Some homes have a battery, whose charging counts as load.")
    roles = {name: Role(name) for name in made} | {"customer_id": Role(customer)}
    roles["timestamp"] = Role(need(sheet, "local(minute|15min|hour|time)"))
    columns = sheet.columns | {name: pa.array(values) for name, values in made.items()}
    return replace(sheet, columns=columns, layout="Pecan Street", roles=roles)


def ausgrid(sheet: Sheet) -> Sheet:
    """A row for each customer, day and channel, with kWh in 48 half hours named for their ends."""
    sheet = replace(sheet, day_first=True)
    clocks = {h: parse_clock(h) for h in sheet.columns if ":" in h}
    starts = {h: (clock.time - 30 * MINUTE) % DAY for h, clock in clocks.items() if clock}
    if sorted(starts.values()) != list(range(0, DAY, 30 * MINUTE)):
        raise sheet.origin.error("the header lacks some of Ausgrid's 48 half hours")
    customer, category = need(sheet, "customer"), need(sheet, "consumptioncategory")
    channels = pd.Series(sheet.text(category)).str.upper().to_numpy()
    if (odd := ~np.isin(channels, ["GC", "CL", "GG"])).any():
        raise sheet.error("the category is not GC, CL or GG", int(odd.argmax()), category)
    customers, days = sheet.distinct(customer)[1], read_times(sheet, need(sheet, "date"))
    check_shape(sheet.origin.path, len(days), len(starts))
    power_kw = 2 * np.column_stack([read_numbers(sheet, header) for header in starts])
    firsts, by_channel = spread(sheet, [customers, days], channels, power_kw)

    sheet.origin.note("load_kw is general consumption (GC) plus any controlled load (CL).")
    absent = np.full((len(firsts), len(starts)), np.nan)
    general, controlled, pv = (by_channel.get(name, absent) for name in ("GC", "CL", "GG"))
    controlled = np.where(np.isnan(controlled).all(axis=1, keepdims=True), 0, controlled)
    if lost := int((np.isnan(general) & (controlled > 0)).sum()):
        sheet.origin.note(
            f"load_kw is a gap where CL is read but GC is not: {counted(lost, 'time')}."
        )
    wall = (days[firsts, None] + np.array(list(starts.values()))).ravel()
    zone = ZoneInfo("Australia/Sydney")
    keep = ~changing_hours(wall, zone)
    if not keep.all():
        sheet.origin.note("02:00 to 03:00 is left out when clocks change: it holds 0 or 2 hours.")
    sources = np.repeat(firsts, len(starts))[keep]
    columns = {
        "timestamp": as_times(to_index(wall[keep]).tz_localize(zone).as_unit("us").asi8, zone),
        "customer_id": sheet.columns[customer].take(sources),
        "load_kw": (general + controlled).ravel()[keep],
        "pv_kw": pv.ravel()[keep],
        "controlled_load_kw": controlled.ravel()[keep],
    }
    if capacity := sheet.find("generatorcapacity"):
        columns["capacity_kw"] = read_numbers(sheet, capacity)[sources]
    if postcode := sheet.find("postcode"):
        columns["postcode"] = sheet.columns[postcode].take(sources)
    return rebuilt(sheet, sources, columns, layout="Ausgrid", zone=zone)


def low_carbon_london(sheet: Sheet) -> Sheet:
    """UK Power Networks' homes, none with PV: kWh in each half hour."""
    energy = Role(need(sheet, "(energy)?kwhperhh.*"), "kWh")
    roles = {"load_kw": energy, "net_kw": energy, "timestamp": Role(need(sheet, "datetime|tstp"))}
    if not sheet.origin.options.stamps:
        sheet.origin.note(
            "The publisher does not say whether a time starts or ends its half hour. It is taken "
            f"as the start ({sheet.origin.setting}.stamps)."
        )
    return replace(sheet, layout="Low Carbon London", roles=roles, day_first=True)
