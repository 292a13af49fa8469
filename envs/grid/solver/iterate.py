"""Fixed-point current injection for one block of lanes."""

from typing import Any

import numpy as np

from .arrays import Grid, Lanes
from .branches import STAMPED_G, inject
from .lu import backward, eliminate, forward
from .simd import any_lane, conj, kernel, load, real, spread, squared_magnitude, store, where

_DIVERGED_PU = 1e3
# The error is taken as the last move times twice the rate, and at least this share of the move.
_CAUTION, _LEAST_LEFT = 2.0, 0.1


@kernel
def refactorise(grid: Grid, lanes: Lanes, block: int) -> None:
    """Redo the lanes' own part of the LU after `device_factor` has changed."""
    factors, device_factor = lanes.factors[block], lanes.device_factor[block]
    for place in range(len(factors)):
        store(factors, place, grid.remainder[place])
    for stamp in range(len(grid.stamp_value)):
        place, factor = grid.stamp_index[stamp, 0], load(device_factor, grid.stamp_index[stamp, 1])
        if grid.stamp_index[stamp, 2] == 2:
            factor = factor * factor
        store(factors, place, load(factors, place) + factor * grid.stamp_value[stamp])
    eliminate(factors, grid.start, grid.update_place, grid.shared_pivots, len(grid.pivot_of_node))


@kernel
def _take_step(voltage: np.ndarray, x: np.ndarray, first: int, last: int, active: Any) -> Any:
    """Move the active lanes to `x` and clear it; return the largest squared move, or NaN."""
    largest = total = spread(0.0)
    for pivot in range(first, last):
        old, new = load(voltage, pivot), load(x, pivot)
        moved = squared_magnitude(new - old)
        largest = where(moved > largest, moved, largest)
        total += moved
        store(voltage, pivot, where(active, new, old))
        store(x, pivot, 0.0)
    return largest + 0.0 * total  # the sum, unlike the maximum, carries a NaN along


@kernel
def _fill_idle(values: np.ndarray, grid: Grid, first: int, last: int, voltage: np.ndarray) -> None:
    for pivot in range(first, last):
        store(voltage, pivot, 0.0)
    backward(values, grid.start, grid.neighbour, first, last, voltage)


@kernel
def solve(
    grid: Grid, lanes: Lanes, block: int, tolerance_pu: float, max_iterations: int
) -> tuple[Any, int]:
    """Iterate until the voltages are within the tolerance; return which lanes got there, and when.

    Only the busy pivots take part, and the idle ones follow once at the end. A lane stops at its
    own last iteration, so it does not depend on its neighbours. A lane that fails is left at zero
    volts, from where the next solve starts cold.
    """
    voltage, x, own = lanes.voltage_pu[block], lanes.work[block], lanes.factors[block]
    power, current, start = lanes.power_kva[block], lanes.current[block], grid.start
    shared, size, (busy, own_busy) = grid.shared_pivots, len(grid.pivot_of_node), grid.first_busy
    split = busy + 2 * start[busy]
    own_split = own_busy - shared + 2 * (start[own_busy] - start[shared])
    common_part, own_part = grid.shared_factors[split:], own[own_split:]
    limit, last_move, error = tolerance_pu**2, spread(0.0), spread(_DIVERGED_PU)
    active = error > 0.0
    iterations = 0
    while iterations < max_iterations and any_lane(active):
        for source in range(len(grid.source_pivot)):
            pivot = grid.source_pivot[source]
            store(x, pivot, load(x, pivot) + load(lanes.source_pu, block) * grid.source[source, 1])
        inject(grid.branch_pivots, grid.branch_law, power, voltage, active, current, x)
        forward(common_part, start, grid.neighbour, busy, shared, x)
        forward(own_part, start, grid.neighbour, own_busy, size, x)
        backward(own_part, start, grid.neighbour, own_busy, size, x)
        backward(common_part, start, grid.neighbour, busy, shared, x)
        move = _take_step(voltage, x, own_busy, size, active)
        other = _take_step(voltage, x, busy, shared, active)
        move = where(other > move, other, move) + 0.0 * other
        # Moves shrink by a steady rate, so a quick descent has less left than its last move.
        share_left = _CAUTION**2 * move / last_move
        left = move * where(
            share_left < 1.0, where(share_left > _LEAST_LEFT**2, share_left, _LEAST_LEFT**2), 1.0
        )
        error = where(active, where(move < _DIVERGED_PU**2, left, -1.0), error)
        active, last_move = error > limit, move
        iterations += 1
    _fill_idle(own[:own_split], grid, shared, own_busy, voltage)
    _fill_idle(grid.shared_factors[:split], grid, 0, busy, voltage)
    converged = where(active, -1.0, error) > -0.5
    if any_lane(where(converged, 0.0, 1.0) > 0.5):
        for pivot in range(size):
            store(voltage, pivot, where(converged, load(voltage, pivot), 0j))
    return converged, iterations


@kernel
def source_power(grid: Grid, lanes: Lanes, block: int, row: int) -> Any:
    """The kVA that the sources deliver into one of their nodes."""
    voltage, flow = lanes.voltage_pu[block], spread(0j)
    for column in range(len(grid.source_pivot)):
        behind = load(lanes.source_pu, block) * grid.source[column, 0]
        flow += (behind - load(voltage, grid.source_pivot[column])) * grid.source[row, 2 + column]
    return load(voltage, grid.source_pivot[row]) * conj(flow)


@kernel
def power_balance(grid: Grid, lanes: Lanes, block: int) -> tuple[Any, Any]:
    """The power that the sources deliver, in kVA, and the network's loss, in kW."""
    voltage, current = lanes.voltage_pu[block], lanes.current[block]
    delivered = spread(0j)
    for row in range(len(grid.source_pivot)):
        delivered += source_power(grid, lanes, block, row)
    loss = real(delivered)
    for branch in range(len(current)):
        start, end = grid.branch_pivots[branch, 0], grid.branch_pivots[branch, 1]
        across = load(voltage, start) - load(voltage, end)
        drawn = load(current, branch) + across * grid.branch_law[branch, STAMPED_G]
        loss -= real(across * conj(drawn))
    return delivered, loss
