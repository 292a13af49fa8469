"""A year of operation, planned or played, and its accounts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..water_year import AF_PER_CFS_DAY, SEASONS, season_of, slot_of
from .model import Cascade
from .turbines import ENERGY, PRODUCTS

_REPORTED_AF = 0.01  # smaller shortfalls are rounding


@dataclass(frozen=True)
class Year:
    """What the cascade meets, from some day to the end of a water year."""

    dates: np.ndarray
    inflow_cfs: np.ndarray
    """By (day, node)."""
    prices: np.ndarray
    """By (day, hour, product): $/MWh for energy, and $/MW for an hour of each reserve."""


def shortfalls_af(
    cascade: Cascade, slots: np.ndarray, flow_cfs: np.ndarray, storage_af: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far each link's flow and each reservoir's closing storage fall below their minimum."""
    flows = np.maximum(cascade.min_cfs[slots] - flow_cfs, 0) * AF_PER_CFS_DAY
    return flows, np.maximum(cascade.min_af[slots] - storage_af, 0)


def fines_usd(
    cascade: Cascade, slots: np.ndarray, flow_cfs: np.ndarray, storage_af: np.ndarray
) -> np.ndarray:
    """What a day's shortfalls cost, for flows (..., link) and storages (..., reservoir)."""
    flows, levels = shortfalls_af(cascade, slots, flow_cfs, storage_af)
    return flows @ cascade.flow_usd_per_af + levels @ cascade.level_usd_per_af_day


@dataclass(frozen=True)
class Ledger:
    cascade: Cascade
    year: Year
    flow_cfs: np.ndarray
    """By (day, link)."""
    storage_af: np.ndarray
    """By (day, reservoir), at the start of each day and at the end of the last."""
    sold_mw: np.ndarray
    """By (day, hour, powerhouse, product)."""

    @cached_property
    def generation_mwh(self) -> np.ndarray:
        """By (day, powerhouse)."""
        return self.sold_mw[..., ENERGY].sum(axis=1)

    @cached_property
    def revenue_usd(self) -> np.ndarray:
        """By (day, product)."""
        return np.einsum("dhpk,dhk->dk", self.sold_mw, self.year.prices)

    def imbalance_af(self) -> np.ndarray:
        """By (day, node): what arrived, less what left or was stored."""
        kept = (self.year.inflow_cfs + self.flow_cfs @ self.cascade.incidence) * AF_PER_CFS_DAY
        kept[:, : len(self.cascade.reservoirs)] -= np.diff(self.storage_af, axis=0)
        return kept

    @cached_property
    def violations(self) -> pd.DataFrame:
        """One row for each broken constraint. A level's shortfall adds up over its days."""
        cascade, dates = self.cascade, self.year.dates
        flows, levels = shortfalls_af(cascade, slot_of(dates), self.flow_cfs, self.storage_af[1:])
        ends = np.zeros_like(levels)
        ends[-1] = np.maximum(cascade.end_af - self.storage_af[-1], 0)
        rows = []
        for kind, elements, short, price in (
            ("minimum flow", cascade.links, flows, cascade.flow_usd_per_af),
            ("minimum level", cascade.reservoirs, levels, cascade.level_usd_per_af_day),
            ("end-of-year storage", cascade.reservoirs, ends, cascade.end_usd_per_af),
        ):
            totals = short.sum(axis=0)
            penalties = totals * price
            for i in np.flatnonzero(short.max(axis=0) > _REPORTED_AF):
                days = dates[short[:, i] > _REPORTED_AF]
                rows.append((kind, elements[i].name, len(days), days[0], totals[i], penalties[i]))
        columns = ["constraint", "element", "days", "first_day", "shortfall_af", "penalty_usd"]
        return pd.DataFrame(rows, columns=columns)

    def metrics(self) -> dict[str, float]:
        revenue = self.revenue_usd.sum(axis=0)
        cost = self.generation_mwh.sum(axis=0) @ self.cascade.fleet.cost_usd_per_mwh
        penalty = self.violations["penalty_usd"].sum()
        metrics = {
            "net_revenue_usd": revenue.sum() - cost - penalty,
            "revenue_usd": revenue.sum(),
            "generation_mwh": self.generation_mwh.sum(),
            **{f"{product}_usd": usd for product, usd in zip(PRODUCTS, revenue, strict=True)},
            "running_cost_usd": cost,
            "penalty_usd": penalty,
            "broken_constraints": len(self.violations),
        }
        return {name: float(value) for name, value in metrics.items()}

    def days(self) -> pd.DataFrame:
        cascade = self.cascade
        parts = (
            ("inflow_cfs", cascade.nodes, self.year.inflow_cfs),
            ("storage_af", [r.name for r in cascade.reservoirs], self.storage_af[1:]),
            ("flow_cfs", [link.name for link in cascade.links], self.flow_cfs),
            ("generation_mwh", [p.name for p in cascade.powerhouses], self.generation_mwh),
            ("revenue_usd", PRODUCTS, self.revenue_usd),
        )
        columns = {
            f"{quantity}/{name}": values[:, i]
            for quantity, names, values in parts
            for i, name in enumerate(names)
        }
        return pd.DataFrame({"date": self.year.dates, **columns})

    def seasons(self) -> pd.DataFrame:
        daily = {
            "inflow_af": self.year.inflow_cfs.sum(axis=1) * AF_PER_CFS_DAY,
            "generation_mwh": self.generation_mwh.sum(axis=1),
            "revenue_usd": self.revenue_usd.sum(axis=1),
            **{f"{product}_usd": self.revenue_usd[:, i] for i, product in enumerate(PRODUCTS)},
        }
        totals = {name: period_totals(self.year.dates, values) for name, values in daily.items()}
        return pd.DataFrame({"period": PERIODS, **totals})


PERIODS = ("annual", *SEASONS)


def period_totals(dates: np.ndarray, daily: np.ndarray) -> np.ndarray:
    """The sum over each of PERIODS."""
    return np.array([daily.sum(), *np.bincount(season_of(dates), daily, len(SEASONS))])
