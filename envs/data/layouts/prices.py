"""Market prices: CAISO's OASIS and ENTSO-E's transparency platform."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..columns.lookup import note_currency
from ..columns.numbers import read_numbers
from ..formats.sheet import Role, Sheet, Site
from ..origin import counted
from ..vocabulary.time_spellings import HOUR, fixed_zone
from ..vocabulary.units import squash
from .reshape import as_times, need, read_times, rebuilt, sole, spread

# Its headers name a zone's winter time, and the rows keep its summer time too.
_ENTSOE_ZONES = {"cet": "Europe/Brussels", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}
ENTSOE_TIME = "mtu(utc|[cew]et(per[cew]est)?)?|time[cew]etper[cew]est"
_ITEMS = {
    "LMP_PRC": "energy_usd_per_mwh",
    "RU_CLR_PRC": "reg_up_usd_per_mw",
    "RD_CLR_PRC": "reg_down_usd_per_mw",
    "SP_CLR_PRC": "spin_usd_per_mw",
}


def caiso_oasis(sheet: Sheet) -> Sheet:
    """A row for each node (or region), interval and part of the price, which is headed `MW`."""
    items = pd.Series(sheet.text(need(sheet, "xmldataitem"))).str.upper()
    channels = items.map(_ITEMS).fillna(items).to_numpy()
    labels = {
        name: sheet.text(header)
        for name, pattern in (("station", "node|ancregion"), ("market", "marketrunid"))
        if (header := sheet.find(pattern))
    }
    ticks = read_times(sheet, need(sheet, "intervalstarttimegmt"))
    values = read_numbers(sheet, need(sheet, "mw|prc|value"))
    firsts, prices = spread(sheet, [ticks, *labels.values()], channels, values)
    columns = {"timestamp": as_times(ticks[firsts], fixed_zone(-8 * HOUR))}
    columns |= {name: label[firsts] for name, label in labels.items()} | prices
    site = Site(sole(labels["station"]) if "station" in labels else None)
    return rebuilt(sheet, firsts, columns, layout="CAISO OASIS", site=site)


def entsoe(sheet: Sheet) -> Sheet:
    """A row for each market time unit, written as "start - end", in the old export or the new."""
    time, origin = need(sheet, ENTSOE_TIME), sheet.origin
    if sequence := sheet.find("sequence"):
        is_later = np.isin(sheet.text(sequence), ["Sequence 2", "Sequence 3"])
        if (
            is_later.any()
            and not is_later.all()
            and "sequence" not in map(squash, origin.options.only)
        ):
            origin.note(
                f"Left out, as of a second auction: {counted(is_later.sum(), 'row')} "
                f"({origin.setting}.only.sequence)."
            )
            sheet = sheet.take(np.flatnonzero(~is_later))
    roles = {"timestamp": Role(time)}
    if price := sheet.find("dayaheadprice.*"):
        roles["energy_usd_per_mwh"] = Role(price, "USD/MWh")
        currencies = set(re.findall(r"([A-Z]{3})/MWh", price))
        if column := sheet.find("currency"):
            currencies |= set(sheet.text(column)) - {""}
        note_currency(origin, price, " and ".join(sorted(currencies)) or "the market's currency")
    if load := sheet.find("actualtotalloadmw.*"):
        roles["load_kw"] = Role(load, "MW")
    zone = next(
        (ZoneInfo(name) for key, name in _ENTSOE_ZONES.items() if key in squash(time)), None
    )
    times = pc.replace_substring(sheet.columns[time].cast("string"), "(WEST)", "+01:00")
    return replace(
        sheet,
        columns=sheet.columns | {time: times},
        layout="ENTSO-E",
        roles=roles,
        gap_words=frozenset({"n/e"}),
        day_first=True,
        zone=zone,
        states_zone=zone is not None,
        stamps="start",
    )
