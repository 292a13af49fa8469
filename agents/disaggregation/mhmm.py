"""Algorithm 2 of Kabir 2022: refine `hmm` with one mixed model of the whole community's load."""

from dataclasses import dataclass, replace

import numpy as np

from ...envs.checks import require
from ...envs.errors import SettingError
from .hmm import Hmm, Scene, Solution
from .mixed import MixedModel, fit_mixed, monte_carlo, pool, quadrature
from .regression import LoadFit, LoadModel, first_model, fit_load

_MOST_NODES = 100


@dataclass
class Mhmm(Hmm):
    """Start from `hmm`, whose settings apply, and then let customers share intercepts and noise."""

    integration: str = "quadrature"
    """How the random effect is integrated out: `quadrature`, or the paper's `mcem`."""
    nodes: int = 5
    """Points of the adaptive Gauss-Hermite rule."""
    draws: int = 500
    """For `mcem`: draws from the random effect's prior."""
    joint_iterations: int = 5
    """The most alternations between the mixed model and the arrays."""
    joint_tolerance: float = 1e-3
    """Stop when the mean squared error of net load changes by less, in kW squared."""
    noisy_starts: int = 10
    """Perturbed starts for each customer's own model, of which the likeliest is pooled."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "positive", "nodes", "draws", "joint_iterations")
        require(self, "not negative", "joint_tolerance", "noisy_starts")
        if self.integration not in ("quadrature", "mcem"):
            raise SettingError(f"integration must be quadrature or mcem, not {self.integration!r}")
        if self.nodes > _MOST_NODES:
            raise SettingError(f"nodes must be at most {_MOST_NODES}, not {self.nodes}")

    def _solve_all(self, scene: Scene, net_kw: np.ndarray) -> list[Solution]:
        solutions = super()._solve_all(scene, net_kw)
        if not solutions:
            return solutions
        noise_rng, draw_rng = np.random.default_rng(self.seed).spawn(2)
        mcem = self.integration == "mcem"
        rule = monte_carlo(self.draws, draw_rng) if mcem else quadrature(self.nodes)
        previous: list[MixedModel] = []
        best, least_mse, last_mse = solutions, np.inf, np.inf
        for _ in range(self.joint_iterations):
            load_kw = net_kw + [solution.pv_kw for solution in solutions]
            trials = []
            for start in [*self._starts(scene.design, load_kw, noise_rng), *previous]:
                model, fits = fit_mixed(start, scene.design, load_kw, rule)
                refitted = [
                    replace(
                        self._refit(scene, old.net_kw, old.array, old.pv_kw, fit), single=old.single
                    )
                    for old, fit in zip(solutions, fits, strict=True)
                ]
                trials.append((float(np.mean([new.net_mse for new in refitted])), model, refitted))
            mse, model, solutions = min(trials, key=lambda trial: trial[0])
            if mse < least_mse:
                best, least_mse = solutions, mse
            if abs(mse - last_mse) <= self.joint_tolerance:
                break
            previous, last_mse = [model], mse
        return best

    def _starts(
        self, design: np.ndarray, load_kw: np.ndarray, rng: np.random.Generator
    ) -> list[MixedModel]:
        """Line 3: pool each customer's own model, from a plain start and the best noisy one."""
        plain = [fit_load(first_model(design, load), design, load) for load in load_kw]
        sets = [plain]
        if self.noisy_starts:
            sets.append([self._best_noisy(design, load, rng) for load in load_kw])
        return [pool([model for model, _ in each], [fit for _, fit in each]) for each in sets]

    def _best_noisy(
        self, design: np.ndarray, load_kw: np.ndarray, rng: np.random.Generator
    ) -> tuple[LoadModel, LoadFit]:
        """A few steps tell the starts apart; only the likeliest is run to the end."""
        first, trials = first_model(design, load_kw), []
        for _ in range(self.noisy_starts):
            noise = rng.normal(0, 0.3 * np.sqrt(first.variances), first.coefficients.shape)
            noisy = replace(first, coefficients=first.coefficients + noise)
            trials.append(fit_load(noisy, design, load_kw, iterations=3))
        return fit_load(max(trials, key=lambda trial: trial[1].log_likelihood)[0], design, load_kw)
