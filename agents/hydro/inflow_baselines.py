"""Four simple inflow models, to measure the others against."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingRegressor

from ...envs.checks import require
from ...envs.hydro.basin.skill_scores import calendar_means
from ...envs.hydro.water_year import slot_of, water_year_of
from ...envs.hydro.weather import WEATHER, Hydrograph, Weather
from .terms import FORMS, delayed

__all__ = ["Climatology", "GradientBoosting", "LaggedRegression", "RatioEstimator"]


class InflowAgent:
    """All its learning is in `fit_inflow`, which the task calls anew for each year."""

    _seed = 0

    def setup(self, task: Any, seed: int) -> None:
        self._seed = seed


@dataclass(frozen=True)
class _Formula:
    flow_cfs: Callable[[Weather], np.ndarray]

    def simulate(self, weather: Weather) -> Hydrograph:
        return Hydrograph(np.maximum(self.flow_cfs(weather), 0))


@dataclass
class Climatology(InflowAgent):
    """The training years' mean flow for each day of the calendar."""

    def fit_inflow(self, weather: Weather, flow_cfs: np.ndarray) -> _Formula:
        means = calendar_means(weather.dates, flow_cfs)
        return _Formula(lambda year: means[slot_of(year.dates)])


@dataclass
class RatioEstimator(InflowAgent):
    """Last year's flow, times this year's peak snow over last year's: (6.15) of Kabir (2022)."""

    def fit_inflow(self, weather: Weather, flow_cfs: np.ndarray) -> _Formula:
        years = water_year_of(weather.dates)
        last = years == years[-1]
        flow, peak = calendar_means(weather.dates[last], flow_cfs[last]), weather.swe_in[last].max()
        return _Formula(
            lambda year: flow[slot_of(year.dates)] * (year.swe_in.max() / peak if peak else 1)
        )


@dataclass
class LaggedRegression(InflowAgent):
    """Least squares on the lagged inputs of (6.13) and (6.14), and on yesterday's flow.

    In a test year, yesterday's flow is the model's own.
    """

    def fit_inflow(self, weather: Weather, flow_cfs: np.ndarray) -> _Formula:
        design = np.column_stack([np.append(np.nan, flow_cfs[:-1]), _lagged_inputs(weather)])
        seen = np.isfinite(flow_cfs + design[:, 0])
        memory, *weights = np.linalg.lstsq(design[seen], flow_cfs[seen])[0]
        memory, last_cfs = min(memory, 1.0), flow_cfs[np.isfinite(flow_cfs)][-1]

        def flow(year: Weather) -> np.ndarray:
            drive = _lagged_inputs(weather.followed_by(year))[len(weather) :] @ weights
            return lfilter([1], [1, -memory], drive, zi=[memory * last_cfs])[0]

        return _Formula(flow)


def _lagged_inputs(weather: Weather) -> np.ndarray:
    columns = {
        (term.name, lag): delayed(term.input(weather), lag)
        for form in FORMS.values()
        for term in form
        for lag in term.lags
    }
    return np.column_stack(list(columns.values()))


@dataclass
class GradientBoosting(InflowAgent):
    """Boosted trees on the weather's lags and trailing means, and on changes in the snow."""

    trees: int = 300
    depth: int = 4
    learning_rate: float = 0.05

    def __post_init__(self) -> None:
        require(self, "positive", "trees", "depth", "learning_rate")

    def fit_inflow(self, weather: Weather, flow_cfs: np.ndarray) -> _Formula:
        seen = np.isfinite(flow_cfs)
        trees = HistGradientBoostingRegressor(
            max_iter=self.trees,
            max_depth=self.depth,
            learning_rate=self.learning_rate,
            early_stopping=False,
            random_state=self._seed,
        ).fit(_history(weather)[seen], flow_cfs[seen])
        return _Formula(
            lambda year: trees.predict(_history(weather.followed_by(year))[len(weather) :])
        )


def _history(weather: Weather) -> np.ndarray:
    frame = pd.DataFrame({name: getattr(weather, name) for name in WEATHER})
    return np.column_stack(
        [
            *(frame.shift(lag) for lag in (0, 1, 2, 3, 7)),
            *(frame.rolling(days, min_periods=1).mean() for days in (7, 30, 90, 180)),
            *(frame["swe_in"].diff(days) for days in (1, 7, 30)),
        ]
    )
