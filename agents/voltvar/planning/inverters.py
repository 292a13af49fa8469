"""The inverters' model predictive control, (4.8) and (5.5), by pattern search.

The cost jumps where a node leaves the band, so the search uses no gradients. It polls along each
action and along random directions, which let it slide along such an edge.
"""

import math
from typing import Any

import numpy as np

from ....envs.grid.solver.calls import BoundKernel
from ....envs.grid.solver.simd import WIDTH, kernel, load, pick, store
from ....envs.voltvar.scenario.study import Study
from .trial_feeder import TrialFeeder, fill_actions, hold_taps, make_trial_feeder, price

_FIRST_STEP, _LAST_STEP, _SHRINK = 0.3, 5e-4, 0.35
_MOST_POLLS = 40
_RANDOM_DIRECTIONS = 12


@kernel
def _try_plans(
    trial: TrialFeeder,
    plans: np.ndarray,
    last_kva: np.ndarray,
    wear_usd_per_kw: float,
    best_plan: np.ndarray,
    best_usd: float,
    costs: np.ndarray,
) -> float:
    """Price a plan in each lane, a block for each minute, and keep the best so far."""
    store(costs, 0, 0.0)
    for minute in range(len(best_plan)):
        for lane in range(WIDTH):
            fill_actions(trial, minute, lane, plans[lane, minute])
        store(costs, 0, load(costs, 0) + price(trial, minute))
    for lane in range(WIDTH):
        moved_kw = 0.0
        for inverter in range(len(last_kva)):
            real_kw, reactive_kvar = last_kva[inverter].real, last_kva[inverter].imag
            for minute in range(len(best_plan)):
                power = trial.inverter_kva[minute, inverter]
                moved_kw += abs(power[0, lane] - real_kw) + abs(power[1, lane] - reactive_kvar)
                real_kw, reactive_kvar = power[0, lane], power[1, lane]
        cost_usd = costs[0, lane] + moved_kw * wear_usd_per_kw
        if cost_usd < best_usd - 1e-9:
            best_usd = cost_usd
            for minute in range(len(best_plan)):
                for entry in range(best_plan.shape[1]):
                    best_plan[minute, entry] = plans[lane, minute, entry]
    return best_usd


@kernel
def _search(
    trial: TrialFeeder,
    plans: np.ndarray,
    costs: np.ndarray,
    directions: np.ndarray,
    plan: np.ndarray,
    wear_usd_per_kw: float,
    starts: np.ndarray,
    taps: np.ndarray,
    last_kva: np.ndarray,
) -> float:
    for minute in range(len(plan)):
        hold_taps(trial, minute, taps)
    best_usd = math.inf
    for first in range(0, len(starts), WIDTH):
        some = starts[first : first + WIDTH]
        best_usd = _try_plans(trial, some, last_kva, wear_usd_per_kw, plan, best_usd, costs)
    step = _FIRST_STEP
    for poll in range(_MOST_POLLS):
        before_usd = best_usd
        for first in range(0, directions.shape[1], WIDTH):
            for lane in range(WIDTH):
                direction = directions[poll, first + lane]
                for minute in range(len(plan)):
                    for entry in range(plan.shape[1]):
                        moved = plan[minute, entry] + step * direction[minute, entry]
                        plans[lane, minute, entry] = min(max(moved, -1.0), 1.0)
            best_usd = _try_plans(trial, plans, last_kva, wear_usd_per_kw, plan, best_usd, costs)
        if best_usd > before_usd - 1e-3 * step * abs(before_usd):
            step *= _SHRINK
        if step < _LAST_STEP:
            break
    return best_usd


def _directions(minutes: int, size: int) -> np.ndarray:
    """By poll, direction, minute and entry. They move all minutes, the first, or the rest."""
    rng = np.random.default_rng(0)
    first = np.arange(minutes) == 0
    spans = np.array([np.ones(minutes), first, ~first] if minutes > 1 else [first], float)
    axes = np.concatenate([np.eye(size), -np.eye(size)])
    fixed = (spans[:, None, :, None] * axes[None, :, None, :]).reshape(-1, minutes, size)
    count = _RANDOM_DIRECTIONS + -(len(fixed) + _RANDOM_DIRECTIONS) % WIDTH
    random = rng.normal(size=(_MOST_POLLS, count, 1, size)) / np.sqrt(size)
    random = random * spans[rng.integers(min(len(spans), 2), size=(_MOST_POLLS, count)), :, None]
    return np.concatenate([np.broadcast_to(fixed, (_MOST_POLLS, *fixed.shape)), random], axis=1)


class InverterPlanner:
    """Plans some minutes ahead, with a perfect model and forecast, and the taps held."""

    def __init__(self, study: Study, minutes: int, wear_weight: float) -> None:
        self._trial = trial = make_trial_feeder(study, blocks=minutes)
        self._rating = study.constants.inverter_rating
        count, size = len(self._rating), len(study.unity_action)
        self._plan = np.tile(trial.unity_action, (minutes, 1))
        # Whole-fleet starting points, two of which curtail where the action space allows it.
        self._starts = np.tile(self._plan, (2 * WIDTH, 1, 1))
        self._starts[2:, :, size - count :] = np.array([0, -0.5, -1, 0.5, -1, -1])[:, None, None]
        self._starts[-2:, :, : size - count] = np.array([0.7, 0.0])[:, None, None]
        self._search = BoundKernel(
            _search,
            trial,
            np.zeros((WIDTH, minutes, size)),
            np.zeros((1, WIDTH)),
            np.ascontiguousarray(_directions(minutes, size)),
            self._plan,
            study.constants.wear_usd_per_kw * wear_weight,
            self._starts,
        )
        self.planned_usd = 0.0

    def plan(
        self, taps: np.ndarray, load_pu: np.ndarray, pv_pu: np.ndarray, last_kva: np.ndarray
    ) -> np.ndarray:
        """The first action of the best plan for the minutes that `load_pu` and `pv_pu` hold."""
        self._trial.load_pu[:], self._trial.pv_pu[:] = load_pu[:, None], pv_pu[:, None]
        array_kw, rating_kva = self._rating.T
        headroom_kvar = np.sqrt(np.maximum(rating_kva**2 - (pv_pu[:, None] * array_kw) ** 2, 1e-9))
        # The last plan's end, and the actions that hold the reactive power, which costs no wear.
        self._starts[0] = self._plan[-1]
        self._starts[1, :, -len(last_kva) :] = (last_kva.imag / headroom_kvar).clip(-1, 1)
        self.planned_usd = self._search(taps.astype(np.int64), last_kva.astype(complex))
        return self._plan[0].copy()


@kernel
def answer(trial: TrialFeeder, block: int, best: np.ndarray, costs: np.ndarray) -> Any:
    """A pack of each lane's cost under nearly the best actions, by a short coordinate search.

    `best` (by lane and entry) and `costs` (one pack) are scratch.
    """
    size, count = trial.actions.shape[2], len(trial.constants.inverter_rating)
    store(costs, 0, math.inf)
    for reactive in (0.0, -0.5, -1.0, 0.5):
        for lane in range(WIDTH):
            for entry in range(size):
                trial.actions[block, lane, entry] = 1.0 if entry < size - count else reactive
        _keep_better(trial, block, best, costs)
    for step in (0.4, 0.2, 0.1, 0.04):
        for move in range(2 * size):
            entry = size - 1 - move // 2
            for lane in range(WIDTH):
                fill_actions(trial, block, lane, best[lane])
                moved = best[lane, entry] + (step if move % 2 else -step)
                trial.actions[block, lane, entry] = min(max(moved, -1.0), 1.0)
            _keep_better(trial, block, best, costs)
    return load(costs, 0)


@kernel
def _keep_better(trial: TrialFeeder, block: int, best: np.ndarray, costs: np.ndarray) -> None:
    cost = price(trial, block)
    for lane in range(WIDTH):
        if pick(cost, lane) < costs[0, lane]:
            costs[0, lane] = pick(cost, lane)
            for entry in range(best.shape[1]):
                best[lane, entry] = trial.actions[block, lane, entry]
