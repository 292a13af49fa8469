"""A step of the lanes, compiled: dispatch, power flow, costs and observation."""

import numpy as np

from ...grid.solver.arrays import Grid, Lanes
from ...grid.solver.simd import WIDTH, kernel
from .flow import clear, flow, meter_substation, price, set_loads, set_taps
from .layout import SWITCHING, Episodes, ScenarioConstants, Scratch, Series
from .observe import observe
from .units import deliver, dispatch


@kernel
def _move_taps(step_usd: float, taps: np.ndarray, held: np.ndarray, outcomes: np.ndarray) -> None:
    for lane in range(WIDTH):
        row, steps = min(lane, len(taps) - 1), 0
        for device in range(held.shape[1]):
            steps += abs(taps[row, device] - held[lane, device])
            held[lane, device] = taps[row, device]
        if lane < len(outcomes):
            outcomes[lane, SWITCHING] = steps * step_usd


@kernel
def advance(
    constants: ScenarioConstants,
    grid: Grid,
    lanes: Lanes,
    series: Series,
    episodes: Episodes,
    scratch: Scratch,
    taps: np.ndarray,
    actions: np.ndarray,
    outcomes: np.ndarray,
    observations: np.ndarray,
    minute: int,
    minutes: int,
    first_block: int,
    last_block: int,
) -> None:
    """Hold `taps` and `actions` for some minutes; with none, solve the present one."""
    for block in range(first_block, last_block):
        first = block * WIDTH
        last = min(first + WIDTH, len(actions))
        outcome, unit_kva = outcomes[first:last], episodes.inverter_kva[block]
        clear(outcome)
        _move_taps(constants.tap_step_usd, taps[first:last], episodes.taps[block], outcome)
        set_taps(constants, grid, lanes, block, episodes.taps[block])
        for elapsed in range(max(minutes, 1)):
            for lane in range(WIDTH):
                now = scratch.now[lane] = episodes.first_minute[block, lane] + minute + elapsed
                action, power = actions[min(first + lane, last - 1)], scratch.power_kva
                stored = episodes.stored_kwh[block, lane]
                row = outcome[lane] if lane < len(outcome) else scratch.spare_outcome
                clipped = dispatch(constants, series, now, action, stored, power)
                deliver(constants, series, now, power, clipped, unit_kva, lane, stored, row)
            set_loads(series, lanes, block, scratch)
            converged = flow(constants, grid, lanes, block, unit_kva)
            price(constants, grid, lanes, series, block, scratch, converged, outcome)
        if constants.substation_scale_kva > 0.0:
            meter_substation(grid, lanes, block, scratch)
        rows = observations[first:last]
        observe(constants, series, episodes, block, scratch, minute + minutes, rows)
