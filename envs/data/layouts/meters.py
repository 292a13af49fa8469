"""Household meters: Pecan Street, Ausgrid, NEM12 and the UCI house."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from ..columns.numbers import read_numbers
from ..formats.delimited import TextGrid
from ..formats.sheet import Role, Sheet
from ..limits import check_shape
from ..origin import quote
from ..times.zones import changing_hours, to_index
from ..vocabulary.time_spellings import DAY, HOUR, MINUTE, fixed_zone, parse_clock
from ..vocabulary.units import parse_unit
from .reshape import as_times, find_row, meter_columns, need, read_times, rebuilt, spread

_NEM_OFFSET = 10 * HOUR  # The market keeps Queensland's clock, without daylight saving.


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


def nem12(grid: TextGrid) -> Sheet | None:
    """Australia's meter data: a 200 record opens a channel, and each 300 record is a day."""
    first = next(iter(grid.head.values()))
    if find_row(grid, "100", "nem13") is not None:
        raise grid.origin.error("this is NEM13, which has no intervals; ask for NEM12")
    is_bare = first[0] == "200" and len(first) > 8 and parse_unit(first[7]) is not None
    if find_row(grid, "100", "nem12") is None and not is_bare:  # Some portals drop record 100.
        return None
    cells = {f"column {number}": column for number, column in enumerate(grid.columns, 1)}
    sheet = Sheet(grid.origin, cells, np.arange(1, len(grid.used) + 1), ",")
    kinds = sheet.text("column 1")
    days = np.flatnonzero(kinds == "300")
    openings = np.flatnonzero(kinds == "200")
    if not len(days) or not len(openings) or days[0] < openings[0] or len(cells) < 9:
        raise grid.origin.error("NEM12 needs a 200 record, and 300 records after it")
    if kinds[grid.used][-1] != "900":
        grid.origin.note("The closing 900 record is missing, so the file may be cut short.")
    channels = _nem12_channels(sheet.take(openings)).iloc[np.searchsorted(openings, days) - 1]
    channels = channels.assign(row=days)[channels["suffix"].str.match("[EB]").to_numpy()]
    if channels.empty:
        raise grid.origin.error("the file has no channel of energy imported (E) or exported (B)")
    return _nem12_meters(sheet, kinds, channels)


def _nem12_channels(records: Sheet) -> pd.DataFrame:
    suffixes = pd.Series(records.text("column 5")).str.upper()
    minutes = read_numbers(records, "column 9")
    kwh = np.ones(len(minutes))
    for index, (suffix, text) in enumerate(zip(suffixes, records.text("column 8"), strict=True)):
        unit = parse_unit(text)
        if suffix[:1] not in ("E", "B"):
            continue
        if unit is None or unit.dimension != "energy":
            raise records.error(f"{quote(text)} is not Wh, kWh or MWh", index, "column 8")
        if minutes[index] not in (1, 5, 10, 15, 30, 60):
            raise records.error("this is no interval length of NEM12", index, "column 9")
        kwh[index] = unit.factor
    meters = records.text("column 2")
    return pd.DataFrame({"meter": meters, "suffix": suffixes, "minutes": minutes, "kwh": kwh})


def _nem12_power(sheet: Sheet, kinds: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """The readings in some 300 records of `count` intervals, less those flagged as null."""
    days, flag = sheet.take(rows), f"column {count + 3}"
    flags = pd.Series(days.text(flag) if flag in days.columns else [""] * len(rows)).str.upper()
    if (odd := ~flags.str.match("[AEFNSV]").to_numpy()).any():
        problem = f"the record does not hold {count} readings and then a quality flag"
        raise days.error(problem, int(odd.argmax()), None)
    values = np.column_stack([read_numbers(days, f"column {n + 3}") for n in range(count)])
    values[flags.str.startswith("N")] = np.nan
    events = np.flatnonzero(kinds == "400")
    events = events[np.isin(sheet.take(events).text("column 4"), ["N", "n"])]
    if len(events):
        every_day, nulls = np.flatnonzero(kinds == "300"), sheet.take(events)
        owners = every_day[np.searchsorted(every_day, events) - 1]
        bounds = (np.nan_to_num(read_numbers(nulls, f"column {n}")).clip(1, count) for n in (2, 3))
        for owner, first, last in zip(owners, *bounds, strict=True):
            values[rows == owner, int(first) - 1 : int(last)] = np.nan
    return values


def _nem12_meters(sheet: Sheet, kinds: np.ndarray, days: pd.DataFrame) -> Sheet:
    """Add up each meter's channels, at the longest interval that the file has."""
    lengths = sorted(int(minutes) for minutes in days["minutes"].unique())
    step = int(np.lcm.reduce(lengths))
    if len(lengths) > 1:
        sheet.origin.note(f"Interval lengths differ, and are all averaged to {step} min.")
    rows, per_day = days["row"].to_numpy(), 1440 // step
    check_shape(sheet.origin.path, len(rows), per_day)
    power_kw = np.empty((len(rows), per_day))
    for minutes in lengths:
        part = (days["minutes"] == minutes).to_numpy()
        energy = _nem12_power(sheet, kinds, rows[part], 1440 // minutes)
        power_kw[part] = energy.reshape(len(energy), per_day, -1).sum(axis=2) * 60 / step
    power_kw *= days["kwh"].to_numpy()[:, None]

    meters, dates = days["meter"].to_numpy(), read_times(sheet.take(rows), "column 2")
    firsts, by_suffix = spread(sheet, [meters, dates], days["suffix"].to_numpy(), power_kw)
    codes = pd.factorize(meters[firsts])[0]
    totals: dict[str, np.ndarray] = {}
    for suffix, values in by_suffix.items():
        totals[suffix[0]] = totals.get(suffix[0], 0) + _zero_where_absent(values, codes).ravel()
    if "E" not in totals:
        raise sheet.origin.error("the file has exports (B) but no imports (E)")
    ticks = (dates[firsts, None] + np.arange(per_day) * step * MINUTE).ravel() - _NEM_OFFSET
    columns = {
        "timestamp": as_times(ticks, fixed_zone(_NEM_OFFSET)),
        "customer_id": np.repeat(meters[firsts], per_day),
        **meter_columns("kw", totals["E"], totals.get("B")),
    }
    return rebuilt(sheet, np.repeat(rows[firsts], per_day), columns, layout="NEM12")
