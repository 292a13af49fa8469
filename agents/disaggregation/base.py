"""What all disaggregation methods share."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...envs.disaggregation import Array, Estimate, Problem
from ...envs.disaggregation.diagnosis import named

_NOISE_KW = 0.02
_LOW_QUANTILE = 0.05
_LEAST_EXPORT_HOURS, _LEAST_EXPORT_DAYS = 6, 3
"""What it takes to size the array of a home with a battery."""


class Found(NamedTuple):
    """A method's PV, in the gaps too, before it is made to agree with the meters."""

    pv_kw: np.ndarray
    arrays: tuple[Array | None, ...] | None = None
    notes: tuple[str, ...] = ()


class Method:
    """An agent that is given net load, and the other inputs that its `needs` and `uses` name."""

    seed: int = 0

    def setup(self, task: Any, seed: int) -> None:
        self.seed = seed

    def disaggregate(self, problem: Problem) -> Estimate:
        """Find the PV from the readings that no battery has touched."""
        held = problem.held
        # A battery fills or empties part of the way through the interval after a held one.
        touched = held | np.vstack([held[:1], held[:-1]])
        battery, seen_kw = held.any(axis=0), np.where(touched, np.nan, problem.net_kw)
        hidden = battery & ~_exports_enough(problem, seen_kw)
        seen_kw[:, hidden] = np.nan
        seen = replace(problem, net_kw=seen_kw)
        pv_kw, arrays, notes = self._find(seen)

        customers, solar = np.array(problem.customers), shows_pv(seen)
        if (battery & ~hidden).any():
            notes += (
                f"The PV of customers {named(list(customers[battery & ~hidden]))} is estimated "
                "from the readings at which the battery is full, empty or at its limit. It is too "
                "low if the battery never fills.",
            )
        if hidden.any():
            if solar.any():
                pv_kw[:, hidden] = np.median(pv_kw[:, solar], axis=1, keepdims=True)
            notes += (
                f"The arrays of customers {named(list(customers[hidden]))} cannot be estimated: "
                "the battery is too seldom full for the meter to export. Their PV is "
                + ("a guess, the neighbours' median." if solar.any() else "only what they export."),
            )
        return Estimate.from_pv(problem.net_kw, pv_kw, arrays, notes)

    def _find(self, problem: Problem) -> Found:
        raise NotImplementedError


def _exports_enough(problem: Problem, net_kw: np.ndarray) -> np.ndarray:
    exports = (net_kw < -_NOISE_KW) & high_sun(problem)[:, None]
    hours = exports.sum(axis=0) * problem.step.total_seconds() / 3600
    days = pd.DataFrame(exports).groupby(problem.times.date).any().sum().to_numpy()
    return (hours >= _LEAST_EXPORT_HOURS) & (days >= _LEAST_EXPORT_DAYS)


def high_sun(problem: Problem) -> np.ndarray:
    """The intervals with at least half of a clear noon's irradiance."""
    ghi_wm2 = problem.clear_sky.ghi_wm2
    return ghi_wm2 > 0.5 * ghi_wm2.max()


def quantile(values: np.ndarray, share: float, otherwise: float = 0.0) -> float:
    """A quantile of the values that are not missing."""
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else otherwise


def standby_kw(problem: Problem) -> np.ndarray:
    """The floor under each customer's load, as seen at night."""
    night_kw = problem.net_kw[~problem.daylight]
    return np.array([max(quantile(column, _LOW_QUANTILE), 0) for column in night_kw.T])


def shows_pv(problem: Problem) -> np.ndarray:
    """Whether each customer exports in the sun, or falls there to under half of standby power."""
    sunny_kw = problem.net_kw[high_sun(problem)]
    lowest_kw = np.array([quantile(column, 0.01, np.inf) for column in sunny_kw.T])
    low_kw = np.array([quantile(column, _LOW_QUANTILE, np.inf) for column in sunny_kw.T])
    return (lowest_kw < -_NOISE_KW) | (low_kw < 0.5 * standby_kw(problem) - 0.1)


def known_loads_kw(problem: Problem) -> np.ndarray:
    """The loads that a method may see: of customers without PV, and of exemplars."""
    loads = [np.zeros((len(problem.times), 0))]
    if problem.non_solar_kw is not None:
        loads.append(problem.non_solar_kw)
    if problem.exemplar_net_kw is not None:
        loads.append(problem.exemplar_net_kw + problem.exemplar_pv_kw)
    return np.hstack(loads)


def less_group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The rows without gaps, each less its group's mean: as if every group had its own constant."""
    frame = pd.DataFrame(values, groups).dropna()
    return (frame - frame.groupby(level=0).transform("mean")).to_numpy()
