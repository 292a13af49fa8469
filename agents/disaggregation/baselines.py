"""Two baselines that any method should beat."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ...envs.disaggregation import Estimate, Problem
from .base import Found, Method, less_group_means, shows_pv


@dataclass
class ExportOnly(Method):
    """PV is what the meter exports, and no more."""

    def disaggregate(self, problem: Problem) -> Estimate:
        return Estimate.from_pv(problem.net_kw, np.zeros_like(problem.net_kw))


@dataclass
class ProxyRegression(Method):
    """Regress net load on a solar proxy and the hour of the day.

    The proxy is the exemplars' mean PV, or else the weather's GHI, or else the neighbours' export.
    """

    uses: ClassVar[tuple[str, ...]] = ("exemplars", "weather")

    def _find(self, problem: Problem) -> Found:
        pv_kw, hours = np.zeros_like(problem.net_kw), problem.times.hour.to_numpy()
        name, proxies = _proxies(problem)
        for index in np.flatnonzero(shows_pv(problem)):
            proxy = proxies[:, index]
            pv_kw[:, index] = proxy * max(0, -proxy_slope(problem.net_kw[:, index], proxy, hours))
        return Found(pv_kw, notes=(f"The proxy is {name}.",))


def proxy_slope(net_kw: np.ndarray, proxy: np.ndarray, hours: np.ndarray) -> float:
    """The least-squares slope on the proxy, beside a constant for each hour of the day."""
    net_kw, proxy = less_group_means(np.column_stack([net_kw, proxy]), hours).T
    return float(net_kw @ proxy / (proxy @ proxy)) if proxy @ proxy > 1e-12 else 0.0


def _proxies(problem: Problem) -> tuple[str, np.ndarray]:
    shape = problem.net_kw.shape
    if problem.exemplar_pv_kw is not None:
        mean_kw = pd.DataFrame(problem.exemplar_pv_kw).mean(axis=1).to_numpy()
        return "the exemplars' mean PV", np.broadcast_to(mean_kw[:, None], shape)
    if problem.weather is not None:
        return "GHI", np.broadcast_to(problem.weather.ghi_wm2[:, None], shape)
    export_kw, metered = np.nan_to_num(-problem.net_kw).clip(0), np.isfinite(problem.net_kw)
    others = np.maximum(metered.sum(axis=1, keepdims=True) - metered, 1)
    return "the neighbours' mean export", (
        export_kw.sum(axis=1, keepdims=True) - export_kw
    ) / others
