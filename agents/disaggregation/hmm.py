"""Algorithm 1 of Kabir 2022: alternate between a PV model and a hidden Markov model of load."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ...envs.checks import require
from ...envs.disaggregation import Array, Problem, Sky, ac_power_kw
from ...envs.errors import SettingError
from .arrays import Target, fit_array, is_second_string, split, usual_array, with_size_of
from .base import Found, Method, quantile, shows_pv
from .community import Community
from .regression import (
    LEAST_VARIANCE,
    LoadFit,
    LoadModel,
    covariates,
    first_model,
    fit_load,
    solve_weighted,
)

_STARTS_COVER_KW = 8.0


@dataclass(frozen=True)
class Scene:
    """What all customers share."""

    problem: Problem
    sky: Sky
    design: np.ndarray


@dataclass(frozen=True)
class Solution:
    """One customer's array and load, before they are made to agree with the meter."""

    net_kw: np.ndarray
    array: Array
    pv_kw: np.ndarray
    earlier_pv_kw: np.ndarray
    """The PV under which the load was fitted."""
    fit: LoadFit
    single: Array | None = None
    """Where a second string was detected, the best single one."""

    @property
    def net_mse(self) -> float:
        return float(np.nanmean((self.fit.load_kw - self.pv_kw - self.net_kw) ** 2))


@dataclass
class Hmm(Method):
    """Fit each customer alone, under the given weather or else the one that the meters imply."""

    starts_kw: list[float] = field(default_factory=lambda: [1, 2, 3, 4, 5, 6, 7, 8])
    """The DC sizes to start from. They are scaled up for a customer who exports more than 8 kW."""
    strings: int | None = None
    """1 or 2 for every array. By default, two where they fit clearly better."""
    iterations: int = 30
    """The most alternations from each start."""
    tolerance_kw: float = 0.01
    """A start has converged when no interval's PV moves by more."""
    harmonics: int = 3
    """Daily waves in the load model. 0 gives the paper's cubic in the hour."""
    weighted: bool = True
    """Fit arrays mostly to the quiet state's readings. The paper weighs all alike."""
    adjustment: str = "state"
    """The weights of (2.6): `state` (by interval), or the paper's `estimated` and `known`."""
    pv_error: float = 0.08
    """For `state`: the PV model's error as a share of its output."""
    community: Community = field(default_factory=Community)
    """How irradiance is inferred where there is no weather."""

    uses: ClassVar[tuple[str, ...]] = ("weather",)

    def __post_init__(self) -> None:
        require(self, "positive", "starts_kw", "iterations", "tolerance_kw")
        require(self, "not negative", "pv_error", "harmonics")
        if not len(self.starts_kw):
            raise SettingError("starts_kw must have at least one size")
        if self.strings not in (None, 1, 2):
            raise SettingError(f"strings must be 1, 2 or null, not {self.strings}")
        if self.adjustment not in ("state", "estimated", "known"):
            raise SettingError(
                f"adjustment must be state, estimated or known, not {self.adjustment!r}"
            )

    @property
    def needs(self) -> tuple[str, ...]:
        return ("exemplars",) if self.adjustment == "known" else ()

    def _find(self, problem: Problem) -> Found:
        everyone = problem
        if self.adjustment == "known" and problem.exemplar_net_kw is not None:
            everyone = replace(problem, net_kw=np.hstack([problem.net_kw, problem.exemplar_net_kw]))
        sky, notes = self.community.sky_for(everyone)
        solar = np.flatnonzero(shows_pv(everyone)).tolist()
        found = self._solve_all(
            Scene(problem, sky, covariates(problem, self.harmonics)), everyone.net_kw.T[solar]
        )
        solutions = dict(zip(solar, found, strict=True))

        known = _known_variances(problem, solutions) if self.adjustment == "known" else None
        pv_kw = np.zeros_like(problem.net_kw)
        arrays: list[Array | None] = [None] * len(problem.customers)
        for index in solutions.keys() & range(len(arrays)):
            solution = solutions[index]
            adjusted_kw = self._adjusted(solution, known) * problem.daylight
            pv_kw[:, index] = np.where(np.isnan(solution.net_kw), solution.pv_kw, adjusted_kw)
            single, array = solution.single, solution.array
            arrays[index] = array if single is None else with_size_of(single, array, sky)
        return Found(pv_kw, tuple(arrays), notes)

    def _solve_all(self, scene: Scene, net_kw: np.ndarray) -> list[Solution]:
        return [self._solve(scene, readings) for readings in net_kw]

    def _solve(self, scene: Scene, net_kw: np.ndarray) -> Solution:
        scale = max(1, quantile(-net_kw, 0.99) / _STARTS_COVER_KW)
        found: list[Solution] = []
        for size_kw in self.starts_kw:
            start = usual_array(scale * size_kw, scene.problem.equator_deg)
            found.append(self._alternate(scene, net_kw, start, found))
        one = min(found, key=lambda solution: solution.net_mse)
        if self.strings == 1:
            return one
        if self.strings == 2:
            return self._alternate(scene, net_kw, split(one.array), [])
        # A freer daily routine keeps morning and evening habits from passing for a string.
        freer = replace(scene, design=covariates(scene.problem, max(self.harmonics, 5)))
        trial = self._alternate(freer, net_kw, split(one.array), [])
        if not is_second_string(self._target(freer, net_kw, trial.fit), one.array, trial.array):
            return one
        return replace(self._alternate(scene, net_kw, trial.array, []), single=one.array)

    def _alternate(
        self, scene: Scene, net_kw: np.ndarray, array: Array, earlier: list[Solution]
    ) -> Solution:
        """Lines 2 to 15, ending early on reaching where an earlier start ended."""
        pv_kw = ac_power_kw(array, scene.sky)
        model = first_model(scene.design, net_kw + pv_kw)
        for _ in range(self.iterations):
            model, fit = fit_load(model, scene.design, net_kw + pv_kw, iterations=3)
            scale, model = self._rescale(scene, net_kw, pv_kw, model, fit)
            fit = replace(fit, state_load_kw=scene.design @ model.coefficients)
            array = replace(array, dc_kw=tuple(scale * size for size in array.dc_kw))
            solution = self._refit(scene, net_kw, array, scale * pv_kw, fit)
            for other in earlier:
                if np.abs(solution.pv_kw - other.pv_kw).max() < 5 * self.tolerance_kw:
                    return other
            moved_kw = np.abs(solution.pv_kw - pv_kw).max()
            array, pv_kw = solution.array, solution.pv_kw
            if moved_kw < self.tolerance_kw:
                break
        return solution

    def _rescale(
        self, scene: Scene, net_kw: np.ndarray, pv_kw: np.ndarray, model: LoadModel, fit: LoadFit
    ) -> tuple[float, LoadModel]:
        """Solve for the array's size and the load's coefficients at once.

        Both follow the hour of the day, so taking turns at them converges slowly.
        """
        series = np.column_stack([np.nan_to_num(net_kw), pv_kw])
        products, solved = np.zeros(2), []
        for states, variance in zip(fit.probabilities.T, fit.variances, strict=True):
            solved.append(solve_weighted(scene.design, states, series))
            rest = series - scene.design @ solved[-1]
            products += (states * rest[:, 1]) @ rest / (variance if self.weighted else 1)
        scale = float(np.clip(-products[0] / (products[1] + 1e-12), 0.5, 2))
        coefficients = np.column_stack([each @ [1, scale] for each in solved])
        return scale, replace(model, coefficients=coefficients)

    def _target(self, scene: Scene, net_kw: np.ndarray, fit: LoadFit) -> Target:
        if self.weighted:
            load_kw, precision = fit.likeliest_load_kw, fit.precision
        else:
            variance = fit.probabilities.sum(axis=0) @ fit.variances / fit.probabilities.sum()
            load_kw, precision = fit.load_kw, np.full(len(net_kw), 1 / variance)
        hours = scene.problem.step.total_seconds() / 3600
        return Target(scene.sky, load_kw - net_kw, precision * hours, scene.problem.equator_deg)

    def _refit(
        self, scene: Scene, net_kw: np.ndarray, array: Array, pv_kw: np.ndarray, fit: LoadFit
    ) -> Solution:
        """Lines 7 to 9: move the array towards the PV that the fitted load implies."""
        array, _ = fit_array(self._target(scene, net_kw, fit), array, evaluations=2)
        return Solution(net_kw, array, ac_power_kw(array, scene.sky), pv_kw, fit)

    def _adjusted(self, solution: Solution, known: tuple[float, float] | None) -> np.ndarray:
        fit, net_kw, pv_kw = solution.fit, solution.net_kw, solution.pv_kw
        if self.adjustment == "state":
            variances = 1 / np.maximum(fit.precision, 1e-12), (self.pv_error * pv_kw) ** 2
            return adjust(net_kw, fit.likeliest_load_kw, pv_kw, *variances)
        estimated = (
            float(np.nanvar(net_kw + solution.earlier_pv_kw - fit.load_kw)) + LEAST_VARIANCE,
            float(np.nanvar(fit.load_kw - net_kw - pv_kw)),
        )
        return adjust(net_kw, fit.load_kw, pv_kw, *(known or estimated))


def adjust(
    net_kw: np.ndarray,
    load_kw: np.ndarray,
    pv_kw: np.ndarray,
    load_variance: float | np.ndarray,
    pv_variance: float | np.ndarray,
) -> np.ndarray:
    """The PV that solves (2.6): a precision-weighted mean of its two estimates, clipped."""
    share = pv_variance / (pv_variance + load_variance)
    return np.maximum(pv_kw + share * (load_kw - net_kw - pv_kw), np.maximum(-net_kw, 0))


def _known_variances(problem: Problem, solutions: dict[int, Solution]) -> tuple[float, float]:
    """(2.7): the variances of the errors in load and PV, on the exemplars."""
    errors = [np.zeros((2, 0))]
    truths = () if problem.exemplar_pv_kw is None else problem.exemplar_pv_kw.T
    for index, truth_kw in enumerate(truths, len(problem.customers)):
        if found := solutions.get(index):
            both = np.array([found.fit.load_kw - found.net_kw, found.pv_kw]) - truth_kw
            errors.append(both[:, np.isfinite(both[0] + found.net_kw)])
    if not (pooled := np.hstack(errors)).size:
        raise SettingError("adjustment=known needs exemplars whose net load shows their PV.")
    return float(pooled[0].var()) + LEAST_VARIANCE, float(pooled[1].var())
