"""Whole periods' tap schedules, cached on disk by a hash of their inputs."""

import contextlib
import io
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ....envs.caching import cache_folder, replace_file
from ....envs.task import Split, fingerprint
from ....envs.voltvar import MINUTES_PER_HOUR
from ....envs.voltvar.model import Model
from ....envs.voltvar.scenario.study import Study
from ....envs.voltvar.simulation.lanes import Simulation
from .hour_costs import HourCosts, Inverters, TapPricer
from .tap_search import Taps, TapSearch
from .whole_period import plan_period, plan_stored_energy

# Part of every cache key: raise it when a search changes its answers.
_SEARCH_VERSION = 3
_ROUGH_SAMPLES = 8
_FIXED_SAMPLES = 200


def cached(study: Study, split: Split, key: object, plan: Callable[[], ArrayLike]) -> np.ndarray:
    inputs = *study.constants, *study.grid, study.initial_taps, *study.drivers(split)
    name = fingerprint(_SEARCH_VERSION, key, *inputs)
    file = cache_folder() / f"plan-{name}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        return np.load(file, allow_pickle=False)
    schedule = np.array(plan())
    # Without a writable cache, the next run only plans again.
    with contextlib.suppress(OSError):
        np.save(content := io.BytesIO(), schedule)
        replace_file(file, content.getvalue())
    return schedule


def receding_horizon(
    study: Study, costs: HourCosts, rough: HourCosts, horizon_hours: int, first_hour: int = 0
) -> Iterator[list[Taps]]:
    """Each hour's best plan for the hours ahead, whose first taps are then taken.

    An hour's own optima may lie beyond a rise that switching costs make too high, so they are
    sought apart, on the `rough` costs.
    """
    search = TapSearch(study)
    held = best = tuple(study.initial_taps.tolist())
    path, optima = [held] * horizon_hours, {}
    for hour in range(first_hour, costs.hours):
        path = [*path[1:], path[-1]][: costs.hours - hour]
        for ahead in range(hour, hour + len(path)):
            if ahead not in optima:
                optima[ahead] = search.optima(partial(rough, ahead), best)
                best = optima[ahead][0]
        always = [taps for found in optima.values() for taps in found]
        path = search.improve(costs, hour, held, path, always=always)
        yield path
        held = path[0]
        del optima[hour]
        costs.forget(hour)
        rough.forget(hour)


def predictive_taps(study: Study, split: Split, horizon_hours: int) -> np.ndarray:
    """The slow model predictive control, which takes the inverters to be at unity power factor.

    It prices all the minutes of an hour; for the long training period, a sample of them.
    """

    def plan() -> list[Taps]:
        ahead = max(horizon_hours * MINUTES_PER_HOUR // study.constants.tap_minutes, 1)
        sampled = partial(HourCosts, TapPricer(study, split, "unity"))
        rough = sampled(_ROUGH_SAMPLES)
        costs = rough if split == "train" else sampled(study.constants.tap_minutes)
        return [path[0] for path in receding_horizon(study, costs, rough, ahead)]

    return cached(study, split, ("predictive", horizon_hours), plan).astype(np.int64)


def best_fixed_taps(study: Study, split: Split, inverters: Inverters) -> np.ndarray:
    """The best single setting for a whole split, on a sample of its minutes."""

    def plan() -> Taps:
        pricer, start = TapPricer(study, split, inverters), tuple(study.initial_taps.tolist())
        stretch = 0, pricer.model.minute_count + 1, _FIXED_SAMPLES
        return TapSearch(study).optima(
            lambda some: pricer(np.array(some, np.int64), *stretch), start
        )[0]

    return cached(study, split, ("fixed", inverters), plan).astype(np.int64)


def oracle_batteries(study: Study, split: Split) -> np.ndarray | None:
    if not study.battery_names:
        return None
    return cached(study, split, "batteries", lambda: plan_stored_energy(Model(study, split)))


def oracle_taps(study: Study, split: Split, battery_kw: np.ndarray | None) -> np.ndarray:
    return cached(study, split, "oracle", lambda: plan_period(Model(study, split), battery_kw)[0])


class PredictiveTaps:
    """The slow model predictive control as an environment's `slow_controller`."""

    def __init__(self, horizon_hours: int) -> None:
        self._horizon_hours = horizon_hours
        self._schedules: dict[Split, np.ndarray] = {}

    def state_dict(self) -> dict[str, None]:
        """The schedules belong to the data, so a checkpoint must not carry them to other data."""
        return {}

    def load_state_dict(self, state: dict[str, None]) -> None:
        pass

    def __call__(self, simulation: Simulation) -> np.ndarray:
        split = simulation.split
        if split not in self._schedules:
            self._schedules[split] = predictive_taps(simulation.study, split, self._horizon_hours)
        return self._schedules[split][simulation.cursor // simulation.study.constants.tap_minutes]
