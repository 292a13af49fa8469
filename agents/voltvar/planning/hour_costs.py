"""What an hour costs under given taps, for each way of running the inverters."""

from typing import Literal

import numpy as np

from ....envs.grid.solver.calls import BoundKernel
from ....envs.grid.solver.simd import WIDTH, kernel, pick
from ....envs.voltvar import MINUTES_PER_HOUR
from ....envs.voltvar.scenario.study import Study
from .inverters import answer
from .trial_feeder import TrialFeeder, fill_actions, hold_taps, make_trial_feeder, price
from .volt_var_curve import follow_curve

Inverters = Literal["unity", "curve", "optimal"]
UNITY, CURVE, OPTIMAL = range(3)


@kernel
def _price_taps(
    trial: TrialFeeder,
    mode: int,
    scratch: np.ndarray,
    scratch_costs: np.ndarray,
    candidates: np.ndarray,
    minutes: np.ndarray,
    costs: np.ndarray,
) -> None:
    """`minutes` has a row of load, PV and weight for each, in whole packs."""
    for candidate in range(len(candidates)):
        hold_taps(trial, 0, candidates[candidate])
        costs[candidate] = 0.0
        for first in range(0, len(minutes), WIDTH):
            for lane in range(WIDTH):
                trial.load_pu[0, lane] = minutes[first + lane, 0]
                trial.pv_pu[0, lane] = minutes[first + lane, 1]
                fill_actions(trial, 0, lane, trial.unity_action)
            if mode == UNITY:
                cost = price(trial, 0)
            elif mode == CURVE:
                cost = follow_curve(trial, 0, scratch)
            else:
                cost = answer(trial, 0, scratch, scratch_costs)
            for lane in range(WIDTH):
                costs[candidate] += minutes[first + lane, 2] * pick(cost, lane)


def sample_minutes(load_pu: np.ndarray, pv_pu: np.ndarray, count: int) -> np.ndarray:
    """Rows of load, PV and weight that stand for all the minutes, the two extremes among them."""
    order = np.argsort(pv_pu - load_pu, kind="stable")
    ranks = np.linspace(0, len(order) - 1, min(count, len(order))).round().astype(int)
    weights = np.diff([-0.5, *(ranks[1:] + ranks[:-1]) / 2, len(order) - 0.5])
    rows = np.column_stack([load_pu[order[ranks]], pv_pu[order[ranks]], weights])
    padding = np.tile(rows[-1] * [1, 1, 0], (-len(rows) % WIDTH, 1))
    # Each lane gets a run of like minutes, so that its last solution is a good first guess.
    return np.concatenate([rows, padding]).reshape(WIDTH, -1, 3).transpose(1, 0, 2).reshape(-1, 3)


class TapPricer:
    """Prices rows of taps over rows of minutes, without switching and wear."""

    def __init__(self, study: Study, inverters: Inverters) -> None:
        mode = {"unity": UNITY, "curve": CURVE, "optimal": OPTIMAL}[inverters]
        scratch = np.zeros((WIDTH, len(study.unity_action))), np.zeros((1, WIDTH))
        self._price = BoundKernel(_price_taps, make_trial_feeder(study, blocks=1), mode, *scratch)

    def __call__(self, candidates: np.ndarray, minutes: np.ndarray) -> np.ndarray:
        costs = np.empty(len(candidates))
        self._price(np.array(candidates, np.int64), np.ascontiguousarray(minutes), costs)
        return costs


class HourCosts:
    """The cost of each hour of a series under any taps, each worked out once."""

    def __init__(
        self, pricer: TapPricer, load_pu: np.ndarray, pv_pu: np.ndarray, samples: int
    ) -> None:
        self.hours = len(load_pu) // MINUTES_PER_HOUR
        self._pricer, self._series, self._samples = pricer, (load_pu, pv_pu), samples
        self._known: dict[int, dict[tuple[int, ...], float]] = {}

    def __call__(self, hour: int, candidates: list[tuple[int, ...]]) -> np.ndarray:
        known = self._known.setdefault(hour, {})
        if new := [taps for taps in candidates if taps not in known]:
            span = slice(hour * MINUTES_PER_HOUR, (hour + 1) * MINUTES_PER_HOUR)
            minutes = sample_minutes(self._series[0][span], self._series[1][span], self._samples)
            known.update(zip(new, self._pricer(np.array(new), minutes).tolist(), strict=True))
        return np.array([known[taps] for taps in candidates])

    def forget(self, hour: int) -> None:
        self._known.pop(hour, None)
