"""A cascade with its years of inflow and price, split for training, validation and test."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...checks import require
from ...data import ReadOptions
from ...errors import SettingError
from ...task import DataKind
from ..synthetic import synthetic_prices
from ..water_year import AF_PER_CFS_DAY, by_slot, days_of, slot_of
from .cascade_file import load_cascade
from .inflows import TABLE_7_1_AF, builtin_inflows, read_inflows
from .ledger import Year
from .model import Cascade
from .prices import read_prices

_BUILTIN_PRICE_YEARS = 10


@dataclass
class Market:
    """The cascade and the prices that it meets."""

    cascade: str = "big_creek"
    """`big_creek`, or a YAML file."""
    prices: str | None = None
    """A file of hourly prices. The default is synthetic."""
    more_prices: list[str] = field(default_factory=list)
    """Files with the products or the months that `prices` lacks."""
    read: ReadOptions = field(default_factory=ReadOptions)

    def price_years(self, water_year: int) -> tuple[list[np.ndarray], list[str]]:
        """Years of prices by (slot, hour, product), the one to test on first, and notes."""
        if self.prices is not None:
            return read_prices([self.prices, *self.more_prices], self.read, water_year)
        if self.more_prices:
            raise SettingError("more_prices adds to a first file: set prices too")
        return [synthetic_prices(seed) for seed in range(_BUILTIN_PRICE_YEARS)], []

    def priced(self, cascade: Cascade, years: list[np.ndarray]) -> tuple[Cascade, list[str]]:
        """The cascade, with missing water priced above the most that it earns in any hour."""
        # Big Creek has far too much water for any of it to be worth $150 at the synthetic prices.
        if self.cascade == "big_creek" and self.prices is None:
            return cascade, []
        fleet, pools = cascade.fleet, slice(len(cascade.reservoirs))
        running = np.where(fleet.flow_cfs > 0, fleet.flow_cfs, np.inf) * AF_PER_CFS_DAY / 24
        best = [
            (fleet.margin_usd(fleet.offers_mw(y), y) / running).max(axis=(0, 1, 3)) for y in years
        ]
        by_link = cascade.best_way_down(np.max(best, axis=0).clip(min=0))
        usd_per_af = np.array([by_link[links].max() for links in cascade.outlets[pools]])
        dearest = math.ceil((usd_per_af / cascade.mwh_per_af[pools].clip(min=1e-9)).max())
        if dearest <= (stated := cascade.penalties.end_usd_per_mwh):
            return cascade, []
        note = (
            f"Water missing at the year's end costs ${dearest:,}/MWh, not the cascade's "
            f"${stated:,g}: that much it can earn in the dearest hour."
        )
        fines = replace(cascade.penalties, end_usd_per_mwh=float(dearest))
        return replace(cascade, penalties=fines), [note]

    def price_source(self) -> str:
        return Path(self.prices).name if self.prices else "synthetic prices"


@dataclass
class Scenario(Market):
    inflows: str | None = None
    """A file of daily inflows; or `ctrl` or `clean`, Table 7.1's volumes on synthetic days.

    The default is the cascade's own `inflow_af` on those days.
    """
    gauge: str | None = None
    """For a file with one flow: the node that it measures, or `total`."""
    water_year: int | None = None
    """The year to test on. The default is the last whole one."""
    outlook_error: float = 0.45
    """The error of the runoff outlook on 1 October, in logs. It falls to a third by April."""

    def __post_init__(self) -> None:
        require(self, "not negative", "outlook_error")
        if self.gauge is not None and self.inflows in (None, *TABLE_7_1_AF):
            raise SettingError("gauge says where a file's flow was measured: set inflows=FILE too")


@dataclass(frozen=True)
class Study:
    cascade: Cascade
    test: Year
    validation: Year
    training_inflows: np.ndarray
    """By (year, slot, node)."""
    training_prices: np.ndarray
    """By (year, slot, hour, product)."""
    outlook_error: float
    kind: DataKind
    source: str
    notes: tuple[str, ...]

    @cached_property
    def typical(self) -> Year:
        """The smoothed mean of the training years, by slot: what a forecast falls back on."""
        inflow = uniform_filter1d(self.training_inflows.mean(axis=0), 15, axis=0, mode="wrap")
        prices = uniform_filter1d(self.training_prices.mean(axis=0), 61, axis=0, mode="wrap")
        return Year(days_of(2000), np.maximum(inflow, 0), prices)

    def draw(self, rng: np.random.Generator) -> Year:
        return _vary(self.test.dates, self.training_inflows, self.training_prices, rng)


def _vary(
    dates: np.ndarray, inflows: np.ndarray, prices: np.ndarray, rng: np.random.Generator
) -> Year:
    """One of the years of each, moved by up to two weeks and scaled."""

    def pick(years: np.ndarray, spread: float) -> np.ndarray:
        days = (slot_of(dates) + rng.integers(-14, 15)) % years.shape[1]
        return years[rng.integers(len(years)), days] * rng.lognormal(-(spread**2) / 2, spread)

    return Year(dates, pick(inflows, 0.2), pick(prices, 0.1))


def assumption_notes(cascade: Cascade) -> list[str]:
    if not cascade.assumed:
        return []
    fields = ", ".join(sorted({name.rpartition(".")[2] for name in cascade.assumed}))
    return [f"{cascade.name} has {len(cascade.assumed)} assumed figure(s): {fields}."]


def data_kind(*measured: bool) -> DataKind:
    return "measured" if all(measured) else "composite" if any(measured) else "synthetic"


def build_study(scenario: Scenario) -> Study:
    cascade = load_cascade(scenario.cascade)
    notes: list[str]
    if scenario.inflows is None or scenario.inflows in TABLE_7_1_AF:
        inflows, notes = builtin_inflows(cascade, scenario.inflows, scenario.water_year), []
        inflow_source, measured = f"synthetic inflows ({scenario.inflows or 'reference'})", False
    else:
        inflows, notes = read_inflows(scenario.inflows, scenario.read, cascade, scenario.gauge)
        inflow_source, measured = Path(scenario.inflows).name, True
    test_year = max(inflows) if scenario.water_year is None else scenario.water_year
    if test_year not in inflows:
        years = ", ".join(map(str, inflows))
        raise SettingError(f"water_year {test_year} is not among the inflows' whole years: {years}")
    price_years, price_notes = scenario.price_years(test_year)
    cascade, fine_notes = scenario.priced(cascade, price_years)
    notes += price_notes + fine_notes + assumption_notes(cascade)

    earlier = [year for year in sorted(inflows, reverse=True) if year <= test_year]
    inflow_years = [by_slot(days_of(year), inflows[year]) for year in earlier]
    for name, record in (("inflow", inflow_years), ("price", price_years)):
        if len(record) == 1:
            notes.append(
                f"With no {name} year before the test year, training episodes and forecasts are "
                "made from that same year, which flatters agents that use them."
            )
    # A record runs backwards: test, then validation if it can spare a year, then training.
    training = [np.array(r[min(len(r) - 1, 2) :]) for r in (inflow_years, price_years)]
    dates, sources = days_of(test_year), f"{inflow_source}; {scenario.price_source()}"
    slots = slot_of(dates)
    varied = _vary(dates, training[0], training[1], np.random.default_rng(0))
    return Study(
        cascade=cascade,
        test=Year(dates, inflows[test_year], price_years[0][slots]),
        validation=Year(
            dates,
            inflow_years[1][slots] if len(inflow_years) > 2 else varied.inflow_cfs,
            price_years[1][slots] if len(price_years) > 2 else varied.prices,
        ),
        training_inflows=training[0],
        training_prices=training[1],
        outlook_error=scenario.outlook_error,
        kind=data_kind(measured, scenario.prices is not None),
        source=f"{cascade.name}, water year {test_year}; {sources}",
        notes=tuple(notes),
    )
