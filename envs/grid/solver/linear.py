"""The network's side of the power flow: from a block's branch currents to its voltages.

The iteration works on the drop from the voltage at no load. That is small, so single precision
holds it well, while the factors and the no-load voltages are always worked out in double.
"""

import math
from typing import Any

import numpy as np

from ..network import MARK
from . import sweeps
from .arrays import Grid, Lanes, Work, currents, drops
from .branches import LESS_G
from .lu import Stretch, backward, eliminate, forward
from .machine.memory import add_to, copy_packs, load, store
from .machine.packs import inlined, pasted, routine
from .machine.simd import (
    absolute,
    add_dot,
    add_product,
    conj,
    make_complex,
    maximum,
    real,
    squared_magnitude,
    subtract_product,
    where,
    widened,
    zero_like,
)


@inlined
def _stretch(like: Stretch, first: int, last: int) -> Stretch:
    return Stretch(first, last, like.sides, like.start, like.neighbour)


@pasted
def _solve_own(busy: Stretch, factors: np.ndarray, x: np.ndarray) -> None:
    """Between the shared pivots' forward and backward passes."""
    own = _stretch(busy, busy.last, len(x) - 1)
    forward(own, factors, x)
    backward(own, factors, x)


@routine
def factorise(grid: Grid, device_factor: np.ndarray, factors: np.ndarray) -> None:
    """Fill the lanes' own part of the LU."""
    for place in range(len(factors)):
        store(factors, place, load(grid.remainder, place))
    for stamp in range(len(grid.stamp_value)):
        place, factor = grid.stamp_index[stamp, 0], load(device_factor, grid.stamp_index[stamp, 1])
        power = grid.stamp_index[stamp, 2]
        if power == 2:
            factor = factor * factor
        elif power > 2:
            nothing = zero_like(factor)
            factor = where(
                absolute(factor * float(MARK) - float(power)) < 1.0, nothing + 1.0, nothing
            )
        value = load(grid.stamp_value, stamp)
        store(factors, place, add_product(load(factors, place), factor, value))
    own = _stretch(grid.busy, grid.busy.last, len(grid.pivot_of_node))
    eliminate(own, factors, grid.update_place)


@routine
def _solve_exactly(grid: Grid, factors: np.ndarray, x: np.ndarray) -> None:
    """Turn the currents into the pivots into their voltages, in double precision."""
    busy = _stretch(grid.busy, grid.busy.first, grid.busy.last)
    forward(busy, grid.busy_factors, x)
    _solve_own(grid.busy, factors, x)
    backward(busy, grid.busy_factors, x)
    backward(_stretch(grid.busy, 0, grid.busy.first), grid.idle_factors, x)


@pasted
def refactorise(grid: Grid, lanes: Lanes, block: int, moved: bool) -> None:
    """Bring a block up to date, if it is new or its `device_factor` has `moved`."""
    if not (moved or math.isnan(lanes.no_load_current[block, 0, 0, 0])):
        return
    room, sources = lanes.room, len(grid.source_pivot)
    factorise(grid, lanes.device_factor[block], room.exact_factors)
    for pivot in range(len(grid.norton)):
        store(room.exact_pu, pivot, load(grid.norton, pivot))
    _solve_exactly(grid, room.exact_factors, room.exact_pu)
    copy_packs(room.exact_factors, lanes.factors[block])
    copy_packs(room.exact_pu, lanes.no_load_pu[block])
    for row in range(sources):
        flow = make_complex(zero_like(room.source_pu), 0.0)
        for column in range(grid.source_span[row, 0], grid.source_span[row, 1]):
            at_node = load(room.exact_pu, grid.source_pivot[column])
            flow = add_product(flow, grid.source[column, 0] - at_node, grid.source[row, 1 + column])
        store(lanes.no_load_current[block], row, flow)


@routine
def refine(grid: Grid, lanes: Lanes, block: int, converged: Any) -> None:
    """Fill `room.exact_pu` with the voltages that the block's last currents give.

    They are no nearer the solution. But single precision's rounding hides the difference across a
    small impedance, such as a regulator's, and so the current through it.
    """
    room, x = lanes.room, lanes.room.exact_pu
    factorise(grid, lanes.device_factor[block], room.exact_factors)
    for pivot in range(len(x)):
        store(x, pivot, load(room.source_pu, 0) * load(grid.norton, pivot))
    for branch in range(len(grid.branch_index)):
        current = load(currents(room.work), branch)
        add_to(x, grid.branch_index[branch, 0], 0j - current)
        add_to(x, grid.branch_index[branch, 1], current)
    store(x, len(x) - 1, 0.0)
    _solve_exactly(grid, room.exact_factors, x)
    for pivot in range(len(x)):
        store(x, pivot, where(converged, load(x, pivot), 0j))


@routine
def respond(work: Work, factors: np.ndarray, ahead: np.ndarray) -> Any:
    """Update the drops, but for the idle pivots, and `across_pu` from the currents.

    Return the largest squared move of `across_pu`, or NaN. `ahead` is only fetched into the cache.
    """
    drop_pu, index = drops(work), work.branch_index
    sweeps.run(work.sweeps.forward, work.slots, ahead)
    _solve_own(work.busy, factors, drop_pu)
    sweeps.run(work.sweeps.backward, work.slots, ahead[:0])
    largest, total = zero_like(drop_pu), squared_magnitude(load(drop_pu, len(drop_pu) - 2))
    for branch in range(len(index)):
        drop = load(drop_pu, index[branch, 0]) - load(drop_pu, index[branch, 1])
        across = load(work.no_load_pu, branch) - drop
        moved = squared_magnitude(across - load(work.across_pu, branch))
        largest, total = maximum(moved, largest), total + moved
        store(work.across_pu, branch, across)
    return largest + 0.0 * total  # the sum, unlike the maximum, carries a NaN along


@routine
def meter(grid: Grid, lanes: Lanes, block: int, converged: Any) -> None:
    """Fill the sources' powers and the loss."""
    room, work, drop_pu = lanes.room, lanes.room.work, drops(lanes.room.work)
    source_pu, loss_kw, sources = (
        load(room.source_pu, 0),
        zero_like(room.loss_kw),
        grid.source_pivot,
    )
    for row in range(len(sources)):
        flow = load(lanes.no_load_current[block], row) * source_pu
        for column in range(grid.source_span[row, 0], grid.source_span[row, 1]):
            drop = load(drop_pu, sources[column])
            flow = add_product(flow, drop, grid.source[row, 1 + column])
        no_load = load(lanes.no_load_pu[block], sources[row]) * source_pu
        delivered_kva = (no_load - load(drop_pu, sources[row])) * conj(flow)
        store(room.source_kva, row, where(converged, delivered_kva, 0j))
        loss_kw += real(delivered_kva)
    drawn_kw = zero_like(loss_kw)
    for branch in range(len(work.across_pu)):
        across, law = load(work.across_pu, branch), work.branch_index[branch, 2]
        drawn = subtract_product(load(currents(work), branch), across, work.laws[law, LESS_G])
        drawn_kw += widened(add_dot(0.0, across, drawn))
    store(room.loss_kw, 0, loss_kw - drawn_kw)
