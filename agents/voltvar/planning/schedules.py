"""Whole periods' tap schedules, cached on disk by a hash of their inputs."""

import contextlib
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ....envs.task import Split, fingerprint
from ....envs.voltvar import MINUTES_PER_HOUR
from ....envs.voltvar.scenario.study import Study
from ....envs.voltvar.simulation.lanes import Simulation
from .hour_costs import HourCosts, Inverters, TapPricer, sample_minutes
from .tap_search import Taps, TapSearch

# Part of every cache key: raise it when a search changes its answers.
_SEARCH_VERSION = 2
_ROUGH_SAMPLES = 8
_ORACLE_SAMPLES, _ORACLE_ROUNDS = 8, 12
_FIXED_SAMPLES = 200


def _cached(study: Study, split: Split, key: object, plan: Callable[[], list[Taps]]) -> np.ndarray:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "feedergym"
    inputs = *study.constants, *study.grid, study.initial_taps, *study.series(split)
    name = fingerprint(_SEARCH_VERSION, key, *inputs)
    file = Path(os.environ.get("FEEDERGYM_CACHE", home)) / f"taps-{name}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        return np.load(file, allow_pickle=False)
    schedule = np.array(plan(), np.int64)
    # Without a writable cache, the next run only plans again.
    with contextlib.suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, schedule)
        unfinished.replace(file)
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
        sampled = partial(HourCosts, TapPricer(study, "unity"), *study.series(split))
        rough = sampled(_ROUGH_SAMPLES)
        costs = rough if split == "train" else sampled(MINUTES_PER_HOUR)
        return [path[0] for path in receding_horizon(study, costs, rough, horizon_hours)]

    return _cached(study, split, ("predictive", horizon_hours), plan)


def best_fixed_taps(study: Study, split: Split, inverters: Inverters, samples: int = 0) -> Taps:
    """The best single setting for a whole split, on a sample of its minutes."""

    def plan() -> list[Taps]:
        minutes = sample_minutes(*study.series(split), samples or _FIXED_SAMPLES)
        pricer, start = TapPricer(study, inverters), tuple(study.initial_taps.tolist())
        return TapSearch(study).optima(lambda some: pricer(np.array(some), minutes), start)[:1]

    return tuple(_cached(study, split, ("fixed", inverters, samples), plan)[0].tolist())


def oracle_taps(study: Study, split: Split, horizon_hours: int) -> np.ndarray:
    """The best schedule that we find for the whole period, knowing how the inverters answer."""

    def plan() -> list[Taps]:
        costs = HourCosts(TapPricer(study, "optimal"), *study.series(split), _ORACLE_SAMPLES)
        search, held = TapSearch(study, wide=False), tuple(study.initial_taps.tolist())
        fixed = best_fixed_taps(study, split, "optimal", samples=48)
        predicted = predictive_taps(study, split, horizon_hours)
        pools = [[fixed, tuple(taps)] for taps in predicted.tolist()]
        path, _ = search.cheapest_path(costs, 0, held, pools)
        return search.improve(costs, 0, held, path, _ORACLE_ROUNDS, always=[fixed])

    return _cached(study, split, ("oracle", horizon_hours), plan)


class PredictiveTaps:
    """The slow model predictive control as an environment's `slow_controller`."""

    def __init__(self, horizon_hours: int) -> None:
        self._horizon_hours = horizon_hours
        self._schedules: dict[Split, np.ndarray] = {}

    def __call__(self, simulation: Simulation) -> np.ndarray:
        split = simulation.split
        if split not in self._schedules:
            self._schedules[split] = predictive_taps(simulation.study, split, self._horizon_hours)
        return self._schedules[split][simulation.cursor // MINUTES_PER_HOUR]
