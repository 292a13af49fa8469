"""The taps of a whole period at once, knowing how the inverters will answer.

Along one direction at a time, every hour may step either way or stay, and dynamic programming picks
the best of all those schedules. Rough samples of the hours come first, and then finer ones.
"""

from collections.abc import Sequence

import numpy as np

from ....envs.compiling import compiled
from ....envs.voltvar import MINUTES_PER_HOUR
from ....envs.voltvar.model import Model
from .batteries import Blocks, plan_batteries
from .hour_costs import even_ranks
from .joint_costs import JointCosts, tap_moves
from .linearised import Linearised

STAGES = ((3, 2), (12, 1))
"""For each: the samples of an hour, and the length of the first steps."""
_MOST_SWEEPS, _MOST_STEPS, _LEAST_GAIN = 10, 3, 3e-4
_NEARBY_HOURS = (-3, -2, -1, 0, 1, 2, 3)
_EXTREMES, _FIRST_HOURS = 2, 29
_BLOCK_MINUTES, _BATTERY_ROUNDS = 15, 6


@compiled
def _cheapest_path(
    pools: np.ndarray, costs: np.ndarray, held: np.ndarray, step_usd: float
) -> tuple[np.ndarray, float]:
    """The place in each hour's pool of the best schedule, and its cost with switching."""
    hours, places, devices = pools.shape
    total, came_from = costs.copy(), np.zeros((hours, places), np.int64)
    for hour in range(hours):
        for place in range(places):
            best_usd = np.inf
            for before in range(places if hour else 1):
                usd = total[hour - 1, before] if hour else 0.0
                for device in range(devices):
                    last = pools[hour - 1, before, device] if hour else held[device]
                    usd += step_usd * abs(pools[hour, place, device] - last)
                if usd < best_usd - 1e-9:
                    best_usd, came_from[hour, place] = usd, before
            total[hour, place] += best_usd
    chosen = np.empty(hours, np.int64)
    chosen[-1] = total[-1].argmin()
    for hour in range(hours - 1, 0, -1):
        chosen[hour - 1] = came_from[hour, chosen[hour]]
    return chosen, total[-1].min()


def _samples(
    model: Model, path: np.ndarray, power_kva: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Minutes and weights by hour: an even spread and, among many, the worst at either edge."""
    length = model.minute_count // len(path)
    minutes = np.arange(model.minute_count).reshape(-1, length)
    if count >= length:
        return minutes, np.ones(minutes.shape)
    extremes = _EXTREMES if count > 4 * _EXTREMES else 0
    rest = length - 2 * extremes
    ranks, weights = even_ranks(rest, count - 2 * extremes)
    if extremes:  # the middle of each equal share
        ranks = ((np.arange(len(ranks)) + 0.5) * rest / len(ranks)).astype(int)
        weights = np.full(len(ranks), rest / len(ranks))
    chosen = []
    for own, taps, power in zip(minutes, path, power_kva.reshape(*minutes.shape, -1), strict=True):
        voltages = model.predict(taps=taps, minutes=own, power_kva=power).voltages_pu
        lowest = voltages.min(axis=1).argsort()[:extremes]
        highest = [i for i in (-voltages.max(axis=1)).argsort() if i not in lowest][:extremes]
        worst = [*lowest, *highest]
        others = [i for i in voltages.mean(axis=1).argsort() if i not in worst]
        chosen.append(own[[*np.array(others)[ranks], *worst]])
    return np.array(chosen), np.tile([*weights, *np.ones(2 * extremes)], (len(path), 1))


def _descend(costs: JointCosts, model: Model, path: np.ndarray, moves: np.ndarray) -> np.ndarray:
    study, hours = model.study, np.arange(len(path))
    step_usd = study.constants.tap_step_usd
    nearby = (hours[:, None] + _NEARBY_HOURS).clip(0, len(path) - 1)

    def best_of(pools: np.ndarray) -> tuple[np.ndarray, float]:
        pools = np.ascontiguousarray(pools.clip(0, study.position_count - 1))
        chosen, usd = _cheapest_path(pools, costs(pools), study.initial_taps, step_usd)
        return pools[hours, chosen], usd

    kept: tuple[np.ndarray, np.ndarray, float] | None = None
    for _ in range(_MOST_SWEEPS):
        costs.centre_on(path)
        hourly, before_usd = costs(path[:, None]), best_of(path[:, None])[1]
        if kept is not None:
            # A move may only have looked good from afar. Both are now priced where they stand.
            both, prices = np.stack([kept[0], path], axis=1), np.hstack([kept[1], hourly])
            chosen, before_usd = _cheapest_path(both, prices, study.initial_taps, step_usd)
            path, hourly = both[hours, chosen], prices[hours, chosen, None]
            if kept[2] - before_usd < _LEAST_GAIN * abs(before_usd):
                return path
            costs.centre_on(path)
        kept = path, hourly, before_usd
        for move in moves:
            for _ in range(_MOST_STEPS):
                last, path = path, best_of(path[:, None] + np.outer([0, -1, 1], move))[0]
                if np.array_equal(last, path):
                    break
        path, after_usd = best_of(path[nearby])
        if before_usd - after_usd < _LEAST_GAIN * abs(before_usd):
            # Different hours may need different moves at once. Most are priced by now.
            around = path[:, None] + np.vstack([moves, -moves])
            path, after_usd = best_of(np.concatenate([path[nearby], around], axis=1))
            if before_usd - after_usd < _LEAST_GAIN * abs(before_usd):
                break
    return path


def _best_steady(
    costs: JointCosts, start: np.ndarray, counts: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    """One setting of the regulators for all of the hours. Far from it, pricing is slow."""
    moves, taps = moves[~moves[:, counts <= 2].any(axis=1)], start
    for _ in range(_MOST_SWEEPS):
        costs.centre_on(np.tile(taps, (costs.hours, 1)))
        pool = np.vstack([taps, taps + 2 * moves, taps - 2 * moves]).clip(0, counts - 1)
        best = costs(np.tile(pool, (costs.hours, 1, 1))).sum(axis=0).argmin()
        if best == 0:
            break
        taps = pool[best]
    return taps


def plan_period(
    model: Model,
    battery_kw: np.ndarray | None = None,
    stages: Sequence[tuple[int, int]] = STAGES,
    raised: Sequence[int] = (0,),
) -> tuple[np.ndarray, np.ndarray]:
    """The taps by hour, and roughly the units' powers by minute.

    `battery_kw` is by minute; without it the batteries rest. A large capacitor changes so much that
    single moves misjudge it, so the first stage runs from starts with all of them off and all on,
    and with the regulators `raised` by each of these steps. The best hours of each are then joined.
    """
    study, length = model.study, model.study.constants.tap_minutes
    hours, counts = np.arange(model.minute_count // length), study.position_count
    path = np.tile(study.initial_taps, (len(hours), 1))
    power_kva = model.power_of(study.unity_action, np.arange(model.minute_count))
    if battery_kw is not None:
        power_kva[:, len(study.inverter_names) :] = battery_kw
    if not study.device_names:
        return path, power_kva
    linearised, moves = Linearised(model), tap_moves(model)
    minutes, weights = _samples(model, path, power_kva, stages[0][0])
    few = np.unique(np.linspace(0, len(hours) - 1, _FIRST_HOURS).astype(int))
    firsts = {
        tuple(np.where(counts > 2, path[0] + up, on).clip(0, counts - 1))
        for up in raised
        for on in (0, 1)
    }
    starts = []
    for first in sorted(firsts):
        costs = JointCosts(model, linearised, minutes[few], weights[few], power_kva[minutes[few]])
        starts.append(np.tile(_best_steady(costs, np.array(first), counts, moves), (len(hours), 1)))
    for samples, stride in stages:
        minutes, weights = _samples(model, path, power_kva, samples)
        found = []
        for start in starts:
            costs = JointCosts(model, linearised, minutes, weights, power_kva[minutes])
            path = _descend(costs, model, start, stride * moves)
            if stride > 1:
                path = _descend(costs, model, path, moves)
            costs.centre_on(path)
            found.append((path, costs(path[:, None])[:, 0], costs.power_kva.imag.mean(axis=1)))
        pools, usd, kvar = (np.stack(part, axis=1) for part in zip(*found, strict=True))
        chosen, _ = _cheapest_path(pools, usd, study.initial_taps, study.constants.tap_step_usd)
        starts = [path := pools[hours, chosen]]
        power_kva.imag = kvar[hours, chosen].repeat(length, axis=0)
    return path, power_kva


def plan_stored_energy(model: Model) -> np.ndarray:
    """The batteries' kW by minute, for the whole period, under roughly the best taps."""
    path, power_kva = plan_period(model, stages=((2, 1),))
    every = np.arange(model.minute_count)
    minutes = every.reshape(-1, _BLOCK_MINUTES)[:, 2::5]
    taps = path[minutes[:, 0] // model.study.constants.tap_minutes]
    blocks = Blocks(minutes, _BLOCK_MINUTES, taps, power_kva[minutes])
    left_usd_per_mwh = model.prices_usd_per_mwh(every[-24 * MINUTES_PER_HOUR :]).mean()
    stored_kwh = model.batteries.initial_kwh
    battery_kw, _ = plan_batteries(model, blocks, stored_kwh, left_usd_per_mwh, _BATTERY_ROUNDS)
    return battery_kw.repeat(_BLOCK_MINUTES, axis=0)
