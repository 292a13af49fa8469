"""Market prices: CAISO's OASIS."""

import pandas as pd

from ..columns.numbers import read_numbers
from ..formats.sheet import Sheet, Site
from ..vocabulary.time_spellings import HOUR, fixed_zone
from .reshape import as_times, need, read_times, rebuilt, sole, spread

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
