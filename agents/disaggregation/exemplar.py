"""Bu, Dehghanpour, Yuan, Wang and Guo (2021): each customer's PV as a mix of metered exemplars."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, minimize
from scipy.special import logsumexp, softmax
from sklearn.mixture import GaussianMixture

from ...envs.checks import require
from ...envs.disaggregation import Problem
from ...envs.errors import SettingError
from .base import Found, Method, known_loads_kw, shows_pv

_FEWEST_SAMPLES = 3
_SAMPLES_A_COMPONENT = 10
_LEAST_VARIANCE = 0.05**2


@dataclass
class Exemplar(Method):
    """Weigh the exemplars so that each month's day and night loads look like known ones."""

    penalty: float = 3.0
    """Lambda of (16): the price of negative load, for each kW squared and hour."""
    hard: bool = False
    """Forbid negative load outright, as in (21). One faulty reading can then spoil a fit."""
    max_components: int = 8
    """The most Gaussians in the mixture; the Bayesian information criterion picks their number."""
    period_days: int = 30
    """The length of a month. The days are cut into equal periods of about this length."""

    needs: ClassVar[tuple[str, ...]] = ("exemplars",)
    uses: ClassVar[tuple[str, ...]] = ("non_solar",)

    def __post_init__(self) -> None:
        require(self, "not negative", "penalty")
        require(self, "positive", "max_components", "period_days")

    def _find(self, problem: Problem) -> Found:
        assert problem.exemplar_pv_kw is not None
        steps = len(problem.times)
        periods = max(1, round(steps * problem.step / pd.Timedelta(days=self.period_days)))
        months = _Months(np.arange(steps) * periods // steps, problem.daylight)
        mixture = self._learn_mixture(months, known_loads_kw(problem))
        exemplars_kw = _fill_from_others(problem.exemplar_pv_kw.clip(0))
        hours = problem.step.total_seconds() / 3600
        pv_kw = np.zeros_like(problem.net_kw)
        for index in np.flatnonzero(shows_pv(problem)):
            weights = self._weigh(mixture, months, problem.net_kw[:, index], exemplars_kw, hours)
            pv_kw[:, index] = exemplars_kw @ weights
        notes = []
        if problem.non_solar_kw is None:
            notes.append("Only the exemplars' loads shape the mixture; task.non_solar adds more.")
        if blind := int((np.isnan(exemplars_kw[:, 0]) & problem.daylight).sum()):
            notes.append(f"In {blind} daylight intervals no exemplar is read, so PV is the export.")
        return Found(pv_kw, notes=tuple(notes))

    def _learn_mixture(self, months: "_Months", loads_kw: np.ndarray) -> GaussianMixture:
        samples = np.vstack([np.hstack(months.means(load[:, None])) for load in loads_kw.T])
        if len(samples) < _FEWEST_SAMPLES:
            raise SettingError(
                f"This agent learns from at least {_FEWEST_SAMPLES} months of known load, and has "
                f"{len(samples)}. Name more customers in task.non_solar, or give more days."
            )
        most = int(np.clip(len(samples) // _SAMPLES_A_COMPONENT, 1, self.max_components))
        mixtures = [
            GaussianMixture(count, reg_covar=_LEAST_VARIANCE, random_state=self.seed).fit(samples)
            for count in range(1, most + 1)
        ]
        return min(mixtures, key=lambda mixture: mixture.bic(samples))

    def _weigh(
        self,
        mixture: GaussianMixture,
        months: "_Months",
        net_kw: np.ndarray,
        exemplars_kw: np.ndarray,
        step_hours: float,
    ) -> np.ndarray:
        """Solve (16), whose slack is the negative part of the load, or else (21)."""
        night, day = months.means(np.column_stack([net_kw, exemplars_kw]))
        # Only an export can leave the load negative, and only sunshine can mend that.
        binding = (net_kw < 0) & (exemplars_kw.sum(axis=1) > 1e-3)
        export_kw, cover_kw = -net_kw[binding], exemplars_kw[binding]
        price = 0.0 if self.hard else self.penalty * step_hours

        def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
            loads = np.column_stack([night[:, 0], day[:, 0] + day[:, 1:] @ weights])
            log_density, slope = _log_density(mixture, loads)
            slack = np.minimum(cover_kw @ weights - export_kw, 0)
            gradient = price * slack @ cover_kw - slope @ day[:, 1:]
            return price / 2 * slack @ slack - log_density, gradient

        count = exemplars_kw.shape[1]
        ratios = export_kw / cover_kw.sum(axis=1) if binding.any() else np.full(1, 1 / count)
        rules = [LinearConstraint(cover_kw, export_kw)] if self.hard and binding.any() else []
        typical = np.quantile(ratios, 0.9)
        results = [
            minimize(
                cost,
                np.full(count, start),
                method="SLSQP" if rules else "L-BFGS-B",
                jac=True,
                bounds=[(0, None)] * count,
                constraints=rules,
            )
            for start in (typical, 2 * typical, ratios.max())
        ]
        return min(results, key=lambda result: (not result.success, result.fun)).x


@dataclass(frozen=True)
class _Months:
    labels: np.ndarray
    daylight: np.ndarray

    def means(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Night and day means of the rows without gaps, for the months that have both."""
        night, day = (
            pd.DataFrame(values[rows], self.labels[rows]).dropna().groupby(level=0).mean()
            for rows in (~self.daylight, self.daylight)
        )
        night, day = night.align(day, join="inner", axis=0)
        return night.to_numpy(), day.to_numpy()


def _log_density(mixture: GaussianMixture, loads: np.ndarray) -> tuple[float, np.ndarray]:
    """The months' summed log density, up to a constant, and its slope in each month's day load."""
    offsets = loads[:, None] - mixture.means_
    pulls = np.einsum("kij,mkj->mki", mixture.precisions_, offsets)
    scales = np.log(mixture.weights_) + np.linalg.slogdet(mixture.precisions_)[1] / 2
    terms = scales - (offsets * pulls).sum(axis=2) / 2
    if not len(loads):
        return 0.0, np.zeros(0)
    return logsumexp(terms, axis=1).sum(), -(softmax(terms, axis=1) * pulls[:, :, 1]).sum(axis=1)


def _fill_from_others(pv_kw: np.ndarray) -> np.ndarray:
    """An exemplar's gap takes the others' output, scaled by their sizes."""
    sizes = np.nanmax(pv_kw, axis=0)
    shared = pd.DataFrame(pv_kw / sizes).mean(axis=1).to_numpy()
    return np.where(np.isnan(pv_kw), np.outer(shared, sizes), pv_kw)
