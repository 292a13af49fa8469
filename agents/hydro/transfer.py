"""Regression through rational transfer functions with ARMA errors, by exact maximum likelihood.

The numerators enter linearly, so generalised least squares gives them for any denominators and
ARMA coefficients. Only those few are searched for, in a form that keeps their filters stable.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats
from scipy.signal import lfilter
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

from ...envs.compiling import compiled
from .terms import Term, delayed

_MOST_FREE = 22.0  # a partial autocorrelation of 0.999


def whiten(
    columns: np.ndarray, ar: np.ndarray, ma: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Each column's standardised innovations, as if it were (1 - ma B) / (1 - ar B) of noise.

    Days on which the first column is NaN are skipped. Also returns the mean log of the innovations'
    relative variance, and the first column's state for the day after the last.
    """
    size = max(len(ar), len(ma) + 1)
    transition, shock = np.eye(size, k=1), np.zeros(size)
    transition[: len(ar), 0], shock[: len(ma) + 1] = ar, [1, *-ma]
    noise = np.outer(shock, shock)
    stationary = linalg.solve_discrete_lyapunov(transition, noise)
    return _kalman(np.ascontiguousarray(columns), transition, noise, stationary)


@compiled
def _kalman(
    columns: np.ndarray, transition: np.ndarray, noise: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    size, width = len(noise), columns.shape[1]
    state, innovations = np.zeros((size + 1, width)), np.empty(columns.shape)
    spread, moved, gain = covariance.copy(), np.zeros((size, size + 1)), np.empty(size)
    seen, log_variance = 0, 0.0
    for row in columns:
        if not np.isnan(row[0]):
            variance = max(spread[0, 0], 1e-12)
            gain[:] = spread[:, 0]
            for column in range(width):
                surprise = row[column] - state[0, column]
                innovations[seen, column] = surprise / np.sqrt(variance)
                for i in range(size):
                    state[i, column] += gain[i] / variance * surprise
            for i in range(size):
                for j in range(size):
                    spread[i, j] -= gain[i] * gain[j] / variance
            seen += 1
            log_variance += np.log(variance)
        # The transition is a companion matrix: its first column, and a shift.
        for column in range(width):
            first = state[0, column]
            for i in range(size):
                state[i, column] = transition[i, 0] * first + state[i + 1, column]
        for i in range(size):
            for j in range(size):
                below = spread[i + 1, j] if i + 1 < size else 0.0
                moved[i, j] = transition[i, 0] * spread[0, j] + below
        for i in range(size):
            for j in range(size):
                spread[i, j] = moved[i, 0] * transition[j, 0] + moved[i, j + 1] + noise[i, j]
    return innovations[:seen], log_variance / seen, state[:size, 0].copy()


@dataclass(frozen=True)
class Structure:
    """The orders of a model: all that is not estimated."""

    terms: tuple[Term, ...]
    ar: int = 1
    ma: int = 1
    constant: bool = False

    @property
    def filter_orders(self) -> list[int]:
        return [*(term.denominator for term in self.terms), self.ar, self.ma]

    def split(self, filters: np.ndarray) -> list[np.ndarray]:
        """Each term's denominator, then the AR and the MA coefficients."""
        return np.split(filters, np.cumsum(self.filter_orders)[:-1])

    def design(self, inputs: Sequence[np.ndarray], filters: np.ndarray) -> np.ndarray:
        """A column for each numerator coefficient, and last the constant's."""
        columns = []
        for term, values, decay in zip(self.terms, inputs, self.split(filters), strict=False):
            decayed = lfilter([1], [1, *-decay], values) if len(decay) else values
            columns += [delayed(decayed, lag) for lag in term.lags]
        return np.column_stack(columns + [np.ones(len(inputs[0]))] * self.constant)

    def labels(self) -> list[tuple[str, str]]:
        """The input and the symbol of each weight, and then of each filter coefficient."""
        names = [term.name for term in self.terms]
        symbols = [*(["delta"] * len(names)), "phi", "theta"]
        filters = zip([*names, "noise", "noise"], symbols, self.filter_orders, strict=True)
        return [
            *((term.name, f"omega_{i}") for term in self.terms for i in range(len(term.lags))),
            *[("constant", "mu")] * self.constant,
            *((name, f"{sign}_{i + 1}") for name, sign, order in filters for i in range(order)),
        ]


@dataclass(frozen=True)
class Fit:
    structure: Structure
    inputs: Sequence[np.ndarray]
    flow: np.ndarray
    weights: np.ndarray
    filters: np.ndarray
    converged: bool

    def mean(self, inputs: Sequence[np.ndarray]) -> np.ndarray:
        """The flow without its noise."""
        return self.structure.design(inputs, self.filters) @ self.weights

    def _whitened(self, parameters: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        weights, filters = np.split(parameters, [len(self.weights)])
        noise = self.flow - self.structure.design(self.inputs, filters) @ weights
        return whiten(noise[:, None], *self.structure.split(filters)[-2:])

    @property
    def parameters(self) -> np.ndarray:
        return np.concatenate([self.weights, self.filters])

    @cached_property
    def _filtered(self) -> tuple[np.ndarray, float, np.ndarray]:
        return self._whitened(self.parameters)

    @property
    def innovations(self) -> np.ndarray:
        return self._filtered[0][:, 0]

    @property
    def log_likelihood(self) -> float:
        variance = max(np.mean(self.innovations**2), 1e-300)
        return -len(self.innovations) / 2 * (np.log(2 * np.pi * variance) + 1 + self._filtered[1])

    @property
    def aic(self) -> float:
        return 2 * (len(self.parameters) + 1 - self.log_likelihood)

    def noise_ahead(self, days: int) -> np.ndarray:
        """The expected noise on the days after the last."""
        state = np.pad(self._filtered[2], (0, days))
        return lfilter([1], [1, *-self.structure.split(self.filters)[-2]], state)[:days]

    def standard_errors(self) -> np.ndarray:
        """From the Gauss-Newton information matrix. NaN where the data say nothing."""

        def scaled(parameters: np.ndarray) -> np.ndarray:
            innovations, log_variance, _ = self._whitened(parameters)
            return innovations[:, 0] * np.exp(log_variance / 2)

        steps = 1e-6 * np.maximum(np.abs(self.parameters), 1e-2)
        slopes = optimize.approx_fprime(self.parameters, scaled, steps)
        slopes = slopes.reshape(-1, len(steps))
        sizes = np.linalg.norm(slopes, axis=0)
        unit = slopes / np.where(sizes > 0, sizes, 1)
        inflation = np.diag(np.linalg.pinv(unit.T @ unit, hermitian=True))
        variance = np.mean(scaled(self.parameters) ** 2)
        return np.sqrt(variance * inflation) / np.where(sizes > 0, sizes, np.nan)

    def coefficients(self) -> pd.DataFrame:
        """As Tables 6.4 and 6.5 of Kabir (2022)."""
        table = pd.DataFrame(self.structure.labels(), columns=["input", "coefficient"])
        table["value"], table["standard_error"] = self.parameters, self.standard_errors()
        table["t_value"] = table["value"] / table["standard_error"]
        table["p_value"] = 2 * stats.norm.sf(table["t_value"].abs())
        return table


def fit_transfer(
    structure: Structure,
    inputs: Sequence[np.ndarray],
    flow: np.ndarray,
    decays: Sequence[float] | None = None,
) -> Fit:
    """`decays` has a first guess of each term's first denominator coefficient."""

    def stable(free: np.ndarray) -> np.ndarray:
        parts = [constrain_stationary_univariate(-p) for p in structure.split(free) if len(p)]
        return np.concatenate([[], *parts])

    def profile(free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        filters = stable(free)
        columns = np.column_stack([flow, structure.design(inputs, filters)])
        white, log_variance, _ = whiten(columns, *structure.split(filters)[-2:])
        weights = least_squares(white[:, 1:], white[:, 0])
        return (white[:, 0] - white[:, 1:] @ weights) * np.exp(log_variance / 2), weights

    firsts = [*(decays or [0.8] * len(structure.terms)), 0.8, 0.0]
    partial = np.array(
        [
            first if lag == 0 else 0.0
            for first, order in zip(firsts, structure.filter_orders, strict=True)
            for lag in range(order)
        ]
    )
    free, converged = partial / np.sqrt(1 - partial**2), True
    if len(free):
        bounds = (-_MOST_FREE, _MOST_FREE)
        found = optimize.least_squares(
            lambda free: profile(free)[0], free, bounds=bounds, ftol=1e-7, max_nfev=100
        )
        free, converged = found.x, found.success
    return Fit(structure, inputs, flow, profile(free)[1], stable(free), converged)


def least_squares(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    """By the normal equations, with a trace of ridge for empty or repeated columns."""
    gram = design.T @ design
    gram[np.diag_indices_from(gram)] += 1e-11 * gram.diagonal() + 1e-200
    return np.linalg.solve(gram, design.T @ target)
