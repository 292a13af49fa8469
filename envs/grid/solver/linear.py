"""The network's side of the power flow: from a block's branch currents to its voltages."""

from typing import Any

import numpy as np

from .arrays import Grid, Lanes, Work
from .branches import LESS_G
from .lu import Stretch, backward, eliminate, forward
from .memory import load, store
from .simd import (
    add_dot,
    add_product,
    conj,
    inlined,
    maximum,
    real,
    routine,
    spread,
    squared_magnitude,
    subtract_product,
)


@inlined
def _stretch(grid: Grid, first: int, last: int) -> Stretch:
    return Stretch(first, last, grid.sides, grid.start, grid.neighbour)


@routine
def refactorise(grid: Grid, lanes: Lanes, block: int) -> None:
    """Redo the lanes' own part of the LU after `device_factor` has changed."""
    factors, device_factor = lanes.factors[block], lanes.device_factor[block]
    for place in range(len(factors)):
        store(factors, place, grid.remainder[place])
    for stamp in range(len(grid.stamp_value)):
        place, factor = grid.stamp_index[stamp, 0], load(device_factor, grid.stamp_index[stamp, 1])
        if grid.stamp_index[stamp, 2] == 2:
            factor = factor * factor
        store(factors, place, add_product(load(factors, place), factor, grid.stamp_value[stamp]))
    own = _stretch(grid, grid.shared_pivots, len(grid.pivot_of_node))
    eliminate(own, factors, grid.update_place)


@routine
def _inject(grid: Grid, work: Work, x: np.ndarray) -> None:
    ground = len(x) - 1
    for pivot in range(grid.idle_pivots, ground):
        store(x, pivot, 0.0)
    for row in range(len(grid.source_pivot)):
        pivot, norton = grid.source_pivot[row], grid.source[row, 1]
        store(x, pivot, add_product(load(x, pivot), load(work.source_pu, 0), norton))
    for branch in range(len(work.current)):
        start, end = grid.branch_index[branch, 0], grid.branch_index[branch, 1]
        drawn = load(work.current, branch)
        store(x, start, load(x, start) - drawn)
        if end != ground:
            store(x, end, load(x, end) + drawn)


@routine
def read_across(index: np.ndarray, voltage: np.ndarray, across_pu: np.ndarray) -> Any:
    """Bring `across_pu` up to date; return its largest squared move, or NaN."""
    largest, total = spread(0.0), squared_magnitude(load(voltage, len(voltage) - 2))
    for branch in range(len(index)):
        across = load(voltage, index[branch, 0]) - load(voltage, index[branch, 1])
        moved = squared_magnitude(across - load(across_pu, branch))
        largest, total = maximum(moved, largest), total + moved
        store(across_pu, branch, across)
    return largest + 0.0 * total  # the sum, unlike the maximum, carries a NaN along


@routine
def respond(grid: Grid, factors: np.ndarray, work: Work, voltage: np.ndarray) -> Any:
    """Find the voltages under `work.current`, but for the idle pivots; return as `read_across`."""
    busy = _stretch(grid, grid.idle_pivots, grid.shared_pivots)
    own = _stretch(grid, grid.shared_pivots, len(grid.pivot_of_node))
    _inject(grid, work, voltage)
    forward(busy, grid.busy_factors, voltage)
    forward(own, factors, voltage)
    backward(own, factors, voltage)
    backward(busy, grid.busy_factors, voltage)
    return read_across(grid.branch_index, voltage, work.across_pu)


@routine
def fill_idle(grid: Grid, voltage: np.ndarray) -> None:
    for pivot in range(grid.idle_pivots):
        store(voltage, pivot, 0.0)
    backward(_stretch(grid, 0, grid.idle_pivots), grid.idle_factors, voltage)


@routine
def meter(grid: Grid, work: Work, voltage: np.ndarray, source_kva: np.ndarray) -> tuple[Any, Any]:
    """Fill what the sources deliver into each node; return its sum, and the loss in kW."""
    delivered_kva, sources = spread(0j), len(grid.source_pivot)
    for row in range(sources):
        flow = spread(0j)
        for column in range(sources):
            behind = load(work.source_pu, 0) * grid.source[column, 0]
            drop = behind - load(voltage, grid.source_pivot[column])
            flow = add_product(flow, drop, grid.source[row, 2 + column])
        store(source_kva, row, load(voltage, grid.source_pivot[row]) * conj(flow))
        delivered_kva += load(source_kva, row)
    drawn_kw = spread(0.0)
    for branch in range(len(work.current)):
        across, law = load(work.across_pu, branch), grid.branch_index[branch, 2]
        drawn = subtract_product(load(work.current, branch), across, grid.laws[law, LESS_G])
        drawn_kw = add_dot(drawn_kw, across, drawn)
    return delivered_kva, real(delivered_kva) - drawn_kw
