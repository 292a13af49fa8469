"""The Volt-VAR curve of IEEE 1547-2018, at its default settings for category B."""

import math
from typing import Any

import numpy as np

from ....envs.grid.solver.branches import SCALE
from ....envs.grid.solver.simd import WIDTH, kernel, load, pick, sqrt, squared_magnitude
from .trial_feeder import TrialFeeder, fill_actions, hold_taps, price

DEAD_BAND_PU, FULL_OUTPUT_PU, FULL_OUTPUT_SHARE = 0.02, 0.08, 0.44
_DAMPING, _SETTLED, _MOST_ROUNDS = 0.3, 1e-3, 40


@kernel
def curve(voltage_pu: float) -> float:
    """Reactive power as a share of the inverter's rating."""
    beyond = (abs(voltage_pu - 1.0) - DEAD_BAND_PU) / (FULL_OUTPUT_PU - DEAD_BAND_PU)
    return math.copysign(FULL_OUTPUT_SHARE * min(max(beyond, 0.0), 1.0), 1.0 - voltage_pu)


@kernel
def follow_curve(trial: TrialFeeder, block: int, terminal_pu: np.ndarray) -> Any:
    """Bring the block's actions to where each inverter is on the curve, and price them.

    An inverter responds within seconds, so a minute sees it settled. Real power has priority.
    `terminal_pu` is scratch, by lane and inverter.
    """
    constants, grid, voltage = trial.constants, trial.grid, trial.lanes.voltage_pu[block]
    count = len(constants.inverter_rating)
    for lane in range(WIDTH):
        fill_actions(trial, block, lane, trial.unity_action)
    cost = price(trial, block)
    for _ in range(_MOST_ROUNDS):
        for lane in range(WIDTH):
            for inverter in range(count):
                terminal_pu[lane, inverter] = 0.0
        for branch in range(len(constants.inverter_of_branch)):
            inverter = constants.inverter_of_branch[branch]
            if inverter >= 0:
                start, end = grid.branch_pivots[branch, 0], grid.branch_pivots[branch, 1]
                across = load(voltage, start) - load(voltage, end)
                magnitude = sqrt(squared_magnitude(across) * grid.branch_law[branch, SCALE])
                for lane in range(WIDTH):
                    terminal_pu[lane, inverter] += constants.branch_share[branch] * pick(
                        magnitude, lane
                    )
        largest = 0.0
        for lane in range(WIDTH):
            action = trial.actions[block, lane, trial.actions.shape[2] - count :]
            for inverter in range(count):
                real_kw = trial.inverter_kva[block, inverter, 0, lane]
                headroom = math.sqrt(
                    max(1 - (real_kw / constants.inverter_rating[inverter, 1]) ** 2, 0)
                )
                wanted = min(max(curve(terminal_pu[lane, inverter]) / max(headroom, 1e-9), -1), 1)
                largest = max(largest, abs(wanted - action[inverter]) * headroom)
                action[inverter] += _DAMPING * (wanted - action[inverter])
        cost = price(trial, block)
        if largest < _SETTLED:
            break
    return cost


@kernel
def curve_action(
    trial: TrialFeeder, terminal_pu: np.ndarray, taps: np.ndarray, load_pu: float, pv_pu: float
) -> None:
    """Settle one minute, into the trial feeder's first action."""
    hold_taps(trial, 0, taps)
    for lane in range(WIDTH):
        trial.load_pu[0, lane], trial.pv_pu[0, lane] = load_pu, pv_pu
    follow_curve(trial, 0, terminal_pu)
