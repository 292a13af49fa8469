"""A private copy of the feeder, on which planners price what they might do."""

from typing import Any, NamedTuple

import numpy as np

from ....envs.grid.solver.arrays import Grid, Lanes, allocate_lanes
from ....envs.grid.solver.simd import WIDTH, aligned_zeros, kernel, load
from ....envs.voltvar.kernels.minute import ScenarioConstants, dispatch, operate, set_taps
from ....envs.voltvar.scenario.study import Study


class TrialFeeder(NamedTuple):
    constants: ScenarioConstants
    grid: Grid
    lanes: Lanes
    load_pu: np.ndarray
    pv_pu: np.ndarray
    taps: np.ndarray
    actions: np.ndarray
    """By block, lane and entry."""
    inverter_kva: np.ndarray
    curtailed_kw: np.ndarray
    unity_action: np.ndarray


def make_trial_feeder(study: Study, blocks: int) -> TrialFeeder:
    devices = len(study.device_names)
    return TrialFeeder(
        constants=study.constants,
        grid=study.grid,
        lanes=allocate_lanes(study.grid, devices, blocks),
        load_pu=aligned_zeros(blocks, WIDTH),
        pv_pu=aligned_zeros(blocks, WIDTH),
        taps=np.zeros((WIDTH, devices), np.int64),
        actions=np.zeros((blocks, WIDTH, len(study.unity_action))),
        inverter_kva=aligned_zeros(blocks, len(study.inverter_names), 2, WIDTH),
        curtailed_kw=aligned_zeros(blocks, WIDTH),
        unity_action=study.unity_action.astype(float),
    )


@kernel
def hold_taps(trial: TrialFeeder, block: int, taps: np.ndarray) -> None:
    for lane in range(WIDTH):
        for device in range(len(taps)):
            trial.taps[lane, device] = taps[device]
    set_taps(trial.constants, trial.grid, trial.lanes, block, trial.taps)


@kernel
def fill_actions(trial: TrialFeeder, block: int, lane: int, action: np.ndarray) -> None:
    for entry in range(len(action)):
        trial.actions[block, lane, entry] = action[entry]


@kernel
def price(trial: TrialFeeder, block: int) -> Any:
    """A pack of the loss, voltage and curtailment costs of the block's minutes and actions."""
    constants, inverter_kva = trial.constants, trial.inverter_kva[block]
    for lane in range(WIDTH):
        action, pv_pu = trial.actions[block, lane], trial.pv_pu[block, lane]
        trial.curtailed_kw[block, lane] = dispatch(constants, pv_pu, action, inverter_kva, lane)[0]
    costs = operate(
        constants, trial.grid, trial.lanes, block, load(trial.load_pu, block), inverter_kva
    )
    return costs[0] + costs[1] + load(trial.curtailed_kw, block) * constants.curtailment_usd_per_kw
