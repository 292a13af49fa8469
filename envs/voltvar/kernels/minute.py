"""A step of the lanes, compiled: dispatch, power flow, costs and observation."""

from typing import Any

import numpy as np

from ...grid.solver.linear import refine
from ...grid.solver.machine.memory import pack, unpack
from ...grid.solver.machine.packs import inlined, kernel, pasted
from ...grid.solver.machine.threads import (
    Seat,
    arguments_of_turn,
    claim,
    finish,
    first_turn,
    next_turn,
)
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


@inlined
def _read_probes(voltage_pu: np.ndarray, probes: np.ndarray, rows: np.ndarray) -> None:
    for lane in range(len(rows)):
        for column in range(len(probes)):
            pivot = probes[column]
            rows[lane, column] = complex(voltage_pu[pivot, 0, lane], voltage_pu[pivot, 1, lane])


@pasted
def _advance_block(bench: Bench, block: int, arguments: Any) -> None:
    taps, actions, outcomes, observations, minute, minutes, probes, probed_pu = arguments
    constants, grid, lanes = bench.constants, bench.grid, bench.lanes
    series, episodes, scratch = bench.series, bench.episodes, bench.scratch
    first, last = block * len(scratch.now), min((block + 1) * len(scratch.now), len(actions))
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
        if len(probes):
            refine(grid, lanes, block, converged)
            _read_probes(lanes.room.exact_pu, probes, probed_pu[first:last])
    _set_clock(now, episodes.first_minute[block], minute + minutes)
    source_kva = lanes.room.source_kva
    observe(constants, series, scratch, source_kva, taps[first:last], stored_kwh, minute + minutes)
    unpack(scratch.outcome, outcomes[first:last])
    unpack(scratch.observation, observations[first:last])


@kernel
def advance(
    seat: Seat,
    taps: np.ndarray,
    actions: np.ndarray,
    outcomes: np.ndarray,
    observations: np.ndarray,
    minute: int,
    minutes: int,
    probes: np.ndarray,
    probed_pu: np.ndarray,
) -> int:
    """A `Team`'s kernel: hold `taps` and `actions` for some minutes. With none, solve this one.

    `probed_pu` gets each lane's voltages at the pivots `probes`, in double precision.
    """
    arguments, blocks = (
        (taps, actions, outcomes, observations, minute, minutes, probes, probed_pu),
        len(seat.claims),
    )
    turn = first_turn(seat, arguments)
    while turn >= 0:
        for offset in range(blocks):
            block = (seat.first_block + offset) % blocks
            if claim(seat, block, turn):
                _advance_block(seat.bench, block, arguments_of_turn(seat, arguments))
                finish(seat, block, turn)
        turn = next_turn(seat, turn)
    return turn
