"""One block's power flow: the quick iteration, and then surer ones for the lanes that need them."""

from typing import Any

from . import anderson, damped
from .arrays import Grid, Lanes, Work
from .linear import fill_idle, read_across
from .memory import load, store
from .simd import WIDTH, any_lane, first_lanes, routine, where, without

MAX_ITERATIONS = 1000
_QUICK_ITERATIONS = 25


@routine
def solve(
    grid: Grid,
    lanes: Lanes,
    work: Work,
    block: int,
    count: int,
    tolerance_pu: float,
    max_iterations: int,
) -> tuple[Any, int]:
    """Solve the block's first `count` lanes; return which converged, and the iterations taken.

    The others are left at zero volts, from where the next solve starts cold. Each method has a
    fixed share of `max_iterations`, so that no lane's share depends on its neighbours.
    """
    voltage, factors, wanted = lanes.voltage_pu[block], lanes.factors[block], first_lanes(count)
    read_across(grid.branch_index, voltage, work.across_pu)
    left, iterations = wanted, 0
    for attempt in range(3):
        allowed = max_iterations - attempt * _QUICK_ITERATIONS
        if allowed <= 0 or not any_lane(left):
            break
        if attempt == 1:  # the last solution may have been a bad guess
            for branch in range(len(work.across_pu)):
                store(work.across_pu, branch, 0.0)
        if attempt < 2:
            allowed = min(allowed, _QUICK_ITERATIONS)
            done, taken = anderson.iterate(
                grid, factors, work, voltage, left, tolerance_pu, allowed
            )
        else:
            done, taken = damped.iterate(grid, factors, work, voltage, left, tolerance_pu, allowed)
        left, iterations = without(left, done), iterations + taken
    converged = without(wanted, left)
    if count < WIDTH or any_lane(left):
        for pivot in range(grid.idle_pivots, len(voltage)):
            store(voltage, pivot, where(converged, load(voltage, pivot), 0j))
    fill_idle(grid, voltage)
    return converged, iterations
