"""Figures of hydrographs, schedules and the impact study."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..task import Provenance
from .cascade.ledger import Ledger
from .cascade.turbines import ENERGY, PRODUCTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(
    title: str, size: tuple[float, float], *grid: int, **shared: Any
) -> tuple["Figure", Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title, parse_math=False, fontsize="medium")
    return figure, figure.subplots(*grid, squeeze=False, **shared).ravel()


def _caption(provenance: Provenance) -> str:
    return f"{provenance.source} ({provenance.kind} data)"


def _months(axes: Any) -> None:
    from matplotlib.dates import DateFormatter, MonthLocator

    axes.xaxis.set_major_locator(MonthLocator(bymonth=range(2, 13, 2)))
    axes.xaxis.set_major_formatter(DateFormatter("%b"))
    axes.margins(x=0)


def hydrograph_figure(days: pd.DataFrame, years: pd.DataFrame, provenance: Provenance) -> "Figure":
    columns = min(len(years), 2)
    rows = -(-len(years) // columns)
    title = f"Daily flow: {_caption(provenance)}"
    figure, panels = _figure(title, (11, 1.2 + 1.9 * rows), rows, columns)
    for axes, year in zip(panels, years.itertuples(), strict=False):
        part = days[days["water_year"] == year.water_year]
        if "low_cfs" in part:
            band = part["date"], part["low_cfs"], part["high_cfs"]
            axes.fill_between(*band, color="C0", alpha=0.25, linewidth=0, label="10 to 90%")
        axes.plot(part["date"], part["observed_cfs"], "k", linewidth=0.9, label="observed")
        axes.plot(part["date"], part["simulated_cfs"], "C0", linewidth=1.1, label="simulated")
        axes.set_title(f"Water year {year.water_year}: NSE {year.nse:.2f}", fontsize="small")
        axes.set_ylabel("cfs")
        _months(axes)
    for axes in panels[len(years) :]:
        axes.set_visible(False)
    panels[0].legend(fontsize="small", loc="upper left")
    return figure


def schedule_figure(ledger: Ledger, foresight: Ledger, provenance: Provenance) -> "Figure":
    figure, (water, power, money) = _figure(_caption(provenance), (11, 8), 3, 1, sharex=True)
    dates, reservoirs = ledger.year.dates, ledger.cascade.reservoirs
    lines = water.plot(dates, ledger.storage_af[1:] / 1000)
    if foresight is not ledger:
        for line, storage in zip(lines, foresight.storage_af[1:].T, strict=True):
            water.plot(dates, storage / 1000, ":", color=line.get_color(), linewidth=1)
        water.set_title("Dotted: with perfect foresight", fontsize="small")
    legend = water.legend(lines, [r.name for r in reservoirs], ncols=6, fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)
    water.margins(y=0.15)
    water.set_ylabel("Storage, 1,000 acre-feet")
    power.fill_between(dates, ledger.generation_mwh.sum(axis=1) / 1000, step="mid", alpha=0.7)
    power.set_ylabel("Generation, GWh a day", color="C0")
    price = power.twinx()
    price.plot(dates, ledger.year.prices[..., ENERGY].mean(axis=1), "k", linewidth=0.7)
    price.set_ylabel("Mean energy price, USD/MWh")
    money.stackplot(dates, ledger.revenue_usd.cumsum(axis=0).T / 1e6, labels=PRODUCTS)
    money.legend(loc="upper left", fontsize="small")
    money.set_ylabel("Revenue to date, million USD")
    _months(money)
    return figure


def impact_figure(
    days: pd.DataFrame, changes: pd.DataFrame, runs: pd.DataFrame | None, provenance: Provenance
) -> "Figure":
    figure, (flow, difference, bars, spread) = _figure(_caption(provenance), (11, 7), 2, 2)
    for column in ("observed", "clean", "aerosols"):
        if days[f"{column}_cfs"].notna().any():
            colour = {"observed": "0.6", "clean": "C0", "aerosols": "C1"}[column]
            flow.plot(days["date"], days[f"{column}_cfs"], colour, linewidth=1, label=column)
    flow.set_ylabel("The basin's flow, cfs")
    flow.legend(fontsize="small")
    difference.fill_between(days["date"], days["aerosols_cfs"] - days["clean_cfs"], color="C1")
    difference.set_ylabel("With aerosols less without, cfs")
    _months(flow)
    _months(difference)
    for shift, quantity in enumerate(("inflow_af", "generation_mwh", "revenue_usd"), -1):
        rows = changes[changes["quantity"] == quantity]
        places = np.arange(len(rows)) + 0.27 * shift
        bars.bar(places, rows["change_percent"], 0.27, label=quantity.partition("_")[0])
        bars.set_xticks(np.arange(len(rows)), rows["period"])
    bars.axhline(0, color="k", linewidth=0.6)
    bars.set_ylabel("Change in the cascade, %")
    bars.legend(fontsize="small")
    if runs is None:
        spread.set_visible(False)
        return figure
    for quantity in ("inflow", "generation", "revenue"):
        spread.hist(runs[f"{quantity}_change_percent"], 30, alpha=0.7, label=quantity)
    spread.set_xlabel("Annual change with perturbed weather, %")
    spread.set_ylabel(f"Runs, of {len(runs):,}")
    spread.legend(fontsize="small")
    return figure
