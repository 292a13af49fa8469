"""A step of the lanes, compiled: dispatch, power flow, costs and observation."""

import numpy as np

from ...grid.solver.memory import pack, unpack
from ...grid.solver.packs import inlined, kernel
from ...grid.solver.threads import claim, finish, leave
from .drivers import read_minute
from .flow import clear, flow, price, set_taps
from .layout import SWITCHING, Bench
from .observe import observe
from .units import deliver, dispatch


@inlined
def _move_taps(step_usd: float, taps: np.ndarray, held: np.ndarray, outcome: np.ndarray) -> None:
    for lane in range(len(taps)):
        steps = 0
        for device in range(held.shape[1]):
            steps += abs(taps[lane, device] - held[lane, device])
            held[lane, device] = taps[lane, device]
        outcome[SWITCHING, lane] = steps * step_usd


@inlined
def _set_clock(now: np.ndarray, first_minute: np.ndarray, minute: int) -> None:
    for lane in range(len(now)):
        now[lane] = first_minute[lane] + minute


@kernel
def advance(
    bench: Bench,
    taps: np.ndarray,
    actions: np.ndarray,
    outcomes: np.ndarray,
    observations: np.ndarray,
    minute: int,
    minutes: int,
    claims: np.ndarray,
    turn: int,
    first_block: int,
) -> bool:
    """Hold `taps` and `actions` for some minutes; with none, solve the present one.

    The last three arguments and the result are those of a kernel of `threads.Team`.
    """
    constants, grid, lanes = bench.constants, bench.grid, bench.lanes
    series, episodes, scratch = bench.series, bench.episodes, bench.scratch
    blocks, width = episodes.first_minute.shape
    for offset in range(blocks):
        block = (first_block + offset) % blocks
        if not claim(claims, block, turn):
            continue
        first, last = block * width, min((block + 1) * width, len(actions))
        now, stored_kwh = scratch.now[: last - first], episodes.stored_kwh[block]
        clear(scratch.outcome)
        _move_taps(constants.tap_step_usd, taps[first:last], episodes.taps[block], scratch.outcome)
        set_taps(constants.device_factor, grid, lanes, block, taps[first:last])
        pack(actions[first:last], scratch.action)
        for elapsed in range(max(minutes, 1)):
            _set_clock(now, episodes.first_minute[block], minute + elapsed)
            read_minute(series, constants.inverter_rating, now, scratch, lanes.room)
            dispatch(constants, scratch, stored_kwh)
            deliver(constants, scratch, episodes.inverter_kva[block], stored_kwh)
            converged = flow(constants, grid, lanes, scratch, block, len(now))
            price(constants, lanes.room, scratch, lanes.voltage_pu[block], converged)
        _set_clock(now, episodes.first_minute[block], minute + minutes)
        source_kva = lanes.room.source_kva
        observe(
            constants, series, scratch, source_kva, taps[first:last], stored_kwh, minute + minutes
        )
        unpack(scratch.outcome, outcomes[first:last])
        unpack(scratch.observation, observations[first:last])
        finish(claims, block, turn)
    return leave(claims, turn, first_block)
