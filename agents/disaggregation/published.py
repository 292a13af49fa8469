"""Our readings of the three methods with which Kabir (2022) compares, from their descriptions.

They are not their authors' code. Without weather, each uses the irradiance that `community` infers.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.spatial.distance import pdist, squareform

from ...envs.checks import require
from ...envs.disaggregation import Array, Problem
from ...envs.disaggregation.pv import yield_per_kw
from ...envs.errors import SettingError
from .base import Found, Method, known_loads_kw, less_group_means, shows_pv, standby_kw
from .community import Community


@dataclass
class ConsumerMixture(Method):
    """After Cheung and others (2018): load is a mix of typical known loads, and PV follows GHI."""

    clusters: int = 5
    """How many typical loads k-medoids picks."""
    restarts: int = 100
    """Clusterings from random medoids, whose estimates are averaged."""

    uses: ClassVar[tuple[str, ...]] = ("weather", "non_solar", "exemplars")

    def __post_init__(self) -> None:
        require(self, "positive", "clusters", "restarts")

    def _find(self, problem: Problem) -> Found:
        loads = pd.DataFrame(known_loads_kw(problem)).dropna(axis=1, how="all")
        if loads.empty:
            raise SettingError("This agent needs known loads: task.non_solar=[ID,ID] or exemplars.")
        usual = loads.groupby(problem.hours).transform("mean")
        loads_kw = loads.fillna(usual).fillna(loads.mean()).to_numpy()
        distances = squareform(pdist(loads_kw.T / np.maximum(loads_kw.mean(axis=0), 1e-9)[:, None]))
        rng = np.random.default_rng(self.seed)
        draws = [k_medoids(distances, self.clusters, rng) for _ in range(self.restarts)]
        choices, counts = np.unique(draws, axis=0, return_counts=True)

        sky, notes = Community().sky_for(problem)
        suns, pv_kw = sky.ghi_wm2 / 1000, np.zeros_like(problem.net_kw)
        for index in np.flatnonzero(shows_pv(problem)):
            read = np.isfinite(problem.net_kw[:, index])
            designs = (np.column_stack([-suns, loads_kw[:, chosen]])[read] for chosen in choices)
            sizes = [nnls(design, problem.net_kw[read, index])[0][0] for design in designs]
            pv_kw[:, index] = suns * np.average(sizes, weights=counts)
        return Found(pv_kw, notes=notes)


@dataclass
class SunDance(Method):
    """After Chen and Irwin (2017): the tightest clear-sky curve over exports, dimmed by cloud."""

    bounded_share: float = 0.98
    """The share of sunny readings that the curve bounds. The rest allow for bright cloud edges."""

    uses: ClassVar[tuple[str, ...]] = ("weather",)

    def __post_init__(self) -> None:
        require(self, "between 0 and 1", "bounded_share")

    def _find(self, problem: Problem) -> Found:
        (sky, notes), clear = Community().sky_for(problem), problem.clear_sky
        dimming = np.clip(sky.ghi_wm2 / np.maximum(clear.ghi_wm2, 1), 0, 1.1)
        tilts, azimuths = _orientations(problem, np.arange(10, 50, 10), np.arange(-105, 106, 15))
        curves = yield_per_kw(clear, tilts, azimuths)
        least_pv_kw = standby_kw(problem) - problem.net_kw
        pv_kw = np.zeros_like(problem.net_kw)
        arrays: list[Array | None] = [None] * len(problem.customers)
        for index in np.flatnonzero(shows_pv(problem)):
            least_kw = least_pv_kw[:, index]
            sunny = np.isfinite(least_kw) & (clear.ghi_wm2 > 0.2 * clear.ghi_wm2.max())
            ratios = least_kw[sunny] / np.maximum(curves[:, sunny], 0.01)
            sizes = np.quantile(ratios, self.bounded_share, axis=1).clip(0)
            best = ((sizes[:, None] * curves[:, sunny] - least_kw[sunny]) ** 2).sum(axis=1).argmin()
            pv_kw[:, index] = sizes[best] * curves[best] * dimming
            arrays[index] = Array((sizes[best],), (azimuths[best, 0],), tilts[best, 0])
        return Found(pv_kw, tuple(arrays), notes)


@dataclass
class SossanC(Method):
    """After method C of Sossan and others (2018): stepwise load, and PV from a bank of planes."""

    block_hours: float = 2.0
    """How long the load is taken to be constant: at least two readings."""

    uses: ClassVar[tuple[str, ...]] = ("weather",)

    def __post_init__(self) -> None:
        require(self, "positive", "block_hours")

    def _find(self, problem: Problem) -> Found:
        length = round(self.block_hours * 3600 / problem.step.total_seconds())
        if length < 2:
            raise SettingError(f"block_hours={self.block_hours} holds fewer than two readings")
        sky, notes = Community().sky_for(problem)
        planes = yield_per_kw(sky, *_orientations(problem, [15, 35], np.arange(-90, 91, 30))).T
        blocks = np.arange(len(planes)) // length
        pv_kw = np.zeros_like(problem.net_kw)
        for index in np.flatnonzero(shows_pv(problem)):
            varying = less_group_means(np.column_stack([-problem.net_kw[:, index], planes]), blocks)
            pv_kw[:, index] = planes @ nnls(varying[:, 1:], varying[:, 0], maxiter=1000)[0]
        return Found(pv_kw, notes=notes)


def _orientations(
    problem: Problem, tilts_deg: np.ndarray | list[int], turns_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Every tilt with every turn from the equator, as columns of tilts and azimuths."""
    tilts, azimuths = np.meshgrid(tilts_deg, (problem.equator_deg + turns_deg) % 360)
    return tilts.reshape(-1, 1).astype(float), azimuths.reshape(-1, 1)


def k_medoids(distances: np.ndarray, clusters: int, rng: np.random.Generator) -> np.ndarray:
    """The sorted medoids that alternating assignment reaches from a random choice."""
    medoids = np.sort(rng.permutation(len(distances))[:clusters])
    for _ in range(100):
        labels = distances[medoids].argmin(axis=0)
        labels[medoids] = np.arange(len(medoids))
        groups = [np.flatnonzero(labels == label) for label in range(len(medoids))]
        centres = np.sort([g[distances[np.ix_(g, g)].sum(axis=1).argmin()] for g in groups])
        if (centres == medoids).all():
            break
        medoids = centres
    return medoids
