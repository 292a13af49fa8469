"""One block's power flow: the quick iteration, and then surer ones for the lanes that need them."""

from typing import Any

import numpy as np

from . import anderson, damped, sweeps
from .arrays import Grid, Lanes, Room, Work, drops
from .linear import factorise, meter
from .machine.memory import copy_lane, copy_packs, load, store
from .machine.packs import inlined, pasted, routine
from .machine.simd import (
    absolute,
    add_product,
    any_lane,
    lane_numbers,
    rounded_like,
    squared_magnitude,
    where,
    without,
)

MAX_ITERATIONS = 1000
_QUICK_ITERATIONS = 25


@routine
def _begin(work: Work, no_load_pu: np.ndarray, source_pu: Any, last_pu: np.ndarray) -> None:
    """Start from the last solution, or from no load where there is none."""
    source_pu = rounded_like(source_pu, no_load_pu)
    for branch in range(len(work.branch_index)):
        start, end = work.branch_index[branch, 0], work.branch_index[branch, 1]
        no_load = (load(no_load_pu, start) - load(no_load_pu, end)) * source_pu
        last = load(last_pu, start) - load(last_pu, end)
        store(work.no_load_pu, branch, no_load)
        store(work.across_pu, branch, where(squared_magnitude(last) > 0.0, last, no_load))


@pasted
def _solve_apart(
    work: Work, factors: np.ndarray, tolerance_pu: float, max_iterations: int
) -> tuple[bool, int]:
    """One lane, from no load: the last solution may have been a bad guess."""
    lane, quick = lane_numbers(factors) < 1.0, min(max_iterations, _QUICK_ITERATIONS)
    nothing = factors[:0], factors[:0]
    copy_packs(work.no_load_pu, work.across_pu)
    done, taken = anderson.iterate(work, factors, lane, tolerance_pu, quick, nothing)
    allowed = max_iterations - 2 * quick
    if any_lane(done) or allowed <= 0:
        return any_lane(done), taken
    settled, more = damped.iterate(work, factors, tolerance_pu, allowed)
    if more < allowed:
        return settled, taken + more
    # Still creeping, as at the very edge of a collapse: from this close, mixing can finish.
    done, last = anderson.iterate(work, factors, lane, tolerance_pu, quick, nothing)
    return any_lane(done), taken + more + last


@pasted
def _rescue(room: Room, left: Any, tolerance_pu: float, max_iterations: int) -> tuple[Any, int]:
    """Solve the `left` lanes one by one in double precision; return those that failed again."""
    work, alone, iterations = room.work, room.lone_work, 0
    for lane in range(work.slots.shape[2]):
        this = absolute(lane_numbers(work.slots) - lane) < 0.5
        if not any_lane(left & this):
            continue
        copy_lane(room.exact_factors, lane, room.lone_factors, 0)
        copy_lane(work.no_load_pu, lane, alone.no_load_pu, 0)
        copy_lane(work.power_kva, lane, alone.power_kva, 0)
        done, taken = _solve_apart(alone, room.lone_factors, tolerance_pu, max_iterations)
        iterations += taken
        if done:
            left = without(left, this)
            copy_lane(alone.slots, 0, work.slots, lane)
            copy_lane(alone.across_pu, 0, work.across_pu, lane)
    return left, iterations


@routine
def _end(lanes: Lanes, block: int, converged: Any) -> None:
    """Turn the block's drops into voltages."""
    voltage, no_load_pu = lanes.voltage_pu[block], lanes.no_load_pu[block]
    source_pu = rounded_like(load(lanes.room.source_pu, 0), no_load_pu)
    drop_pu = drops(lanes.room.work)
    for pivot in range(len(voltage) - 1):
        solved = add_product(0j - load(drop_pu, pivot), load(no_load_pu, pivot), source_pu)
        store(voltage, pivot, where(converged, solved, 0j))


@inlined
def _next_block(lanes: Lanes, block: int) -> tuple[np.ndarray, np.ndarray]:
    """Its largest arrays, or empty ones after the last block."""
    following = min(block + 1, len(lanes.voltage_pu) - 1)
    count = lanes.voltage_pu.shape[1] * (following - block)
    return lanes.voltage_pu[following][:count], lanes.no_load_pu[following][:count]


@pasted
def solve(
    grid: Grid, lanes: Lanes, block: int, count: int, tolerance_pu: float, max_iterations: int
) -> tuple[Any, int]:
    """Solve the block's first `count` lanes; return which converged, and the iterations taken.

    The others are left at zero volts, from where the next solve starts cold, and their loss means
    nothing. Each method has a fixed share of `max_iterations`, so that no lane's
    share depends on its neighbours.
    """
    room, voltage, no_load_pu = lanes.room, lanes.voltage_pu[block], lanes.no_load_pu[block]
    wanted, quick = lane_numbers(voltage) < count, min(max_iterations, _QUICK_ITERATIONS)
    source_pu, factors = load(room.source_pu, 0), lanes.factors[block]
    ahead = _next_block(lanes, block)
    _begin(room.work, no_load_pu, source_pu, voltage)
    done, iterations = anderson.iterate(room.work, factors, wanted, tolerance_pu, quick, ahead)
    left = without(wanted, done)
    if any_lane(left) and max_iterations > quick:
        factorise(grid, lanes.device_factor[block], room.exact_factors)
        left, more = _rescue(room, left, tolerance_pu, max_iterations - quick)
        iterations += more
    converged = without(wanted, left)
    meter(grid, lanes, block, converged)
    sweeps.run(room.work.sweeps.idle, room.work.slots, voltage[:0])
    _end(lanes, block, converged)
    return converged, iterations
