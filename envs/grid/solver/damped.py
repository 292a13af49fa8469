"""The sure iteration, for the lanes that the quick one leaves: damped steps from no load.

It follows the currents as they would build up in time, so it ends at the stable solution or in a
voltage collapse. Each branch has a damping of its own, by Aitken's rule.

A law may jump at a limit, as OpenDSS's CVR load does at `vmaxpu`, so that either side drives the
voltage to the other. The damping then closes in on the limit, and the branch draws the current
between the two sides that holds it there.
"""

from typing import Any

import numpy as np

from .arrays import Grid, Work
from .branches import IMPEDANCE, KIND, LOW, MAXIMUM, MINIMUM, drawn_current
from .linear import respond
from .memory import load, store
from .simd import (
    absolute,
    add_dot,
    add_product,
    any_lane,
    clip,
    first_lanes,
    imag,
    inlined,
    make_complex,
    minimum,
    real,
    routine,
    spread,
    sqrt,
    squared_magnitude,
    where,
    without,
)

_MISS, _DAMPING_AND_ZONE, _NO_LOAD_PU, _STEP = range(4)
_LONGEST_MOVE_PU = 0.2
_LEAST_GAIN, _LEAST_GAIN_AT_A_LIMIT, _MOST_GAIN = 0.4, 1e-3, 1.3
_CAUTION = 10.0
COLLAPSED_SHARE = 0.2
"""Of its voltage at no load. A constant power's solution has at least half of it."""


@inlined
def _zone(law: np.ndarray, squared: Any) -> tuple[Any, Any]:
    """How many of the law's limits lie below a squared voltage, and how far the nearest is."""
    zone, nearest = spread(0.0), spread(1.0)
    for limit in range(LOW, MAXIMUM + 1):
        zone += where(squared > law[limit], 1.0, 0.0)
        nearest = minimum(absolute(squared - law[limit]), nearest)
    return zone, nearest


@inlined
def _gain(miss: Any, last_miss: Any, crossed: Any) -> Any:
    """The factor on the last damping that would have left the least miss."""
    change = last_miss - miss
    best = add_dot(0.0, last_miss, change) / squared_magnitude(change)
    least = where(crossed, _LEAST_GAIN_AT_A_LIMIT, _LEAST_GAIN)
    return where(best > 0.0, clip(best, least, _MOST_GAIN), _MOST_GAIN)


@routine
def _plan_steps(grid: Grid, work: Work, precision: float) -> tuple[Any, Any]:
    """Return the lanes in which some branch has not settled, and those that have collapsed."""
    misses, state, steps = work.history[_MISS], work.history[_DAMPING_AND_ZONE], work.history[_STEP]
    unsettled = collapsed = first_lanes(0)
    for branch in range(len(misses)):
        law, held = grid.laws[grid.branch_index[branch, 2]], load(work.current, branch)
        power, across = load(work.power_kva, branch), load(work.across_pu, branch)
        miss, before = drawn_current(law, power, across) - held, load(state, branch)
        zone, nearest = _zone(law, squared_magnitude(across))
        gain = _gain(miss, load(misses, branch), absolute(zone - imag(before)) > 0.5)
        damping = minimum(real(before) * gain, 1.0)
        store(misses, branch, miss)
        store(state, branch, make_complex(damping, zone))
        store(steps, branch, miss * damping)
        size = add_dot(squared_magnitude(power), held, held)
        off_its_law = squared_magnitude(miss) > precision**2 * size
        # A step that is still long has merely passed through the limit.
        held_at_limit = (nearest < precision) & (damping < 0.01)
        unsettled = unsettled | without(off_its_law, held_at_limit)
        if law[KIND] != IMPEDANCE and law[MINIMUM] < COLLAPSED_SHARE**2:
            no_load = load(work.history[_NO_LOAD_PU], branch)
            fallen = add_dot(0.0, across, no_load) < COLLAPSED_SHARE * squared_magnitude(no_load)
            collapsed = collapsed | (fallen & (squared_magnitude(power) > 0.0))
    return unsettled, collapsed


@routine
def _step(work: Work, lanes: Any, share: Any) -> None:
    for branch in range(len(work.current)):
        held, step = load(work.current, branch), load(work.history[_STEP], branch)
        store(work.current, branch, where(lanes, add_product(held, step, share), held))


@routine
def iterate(
    grid: Grid,
    factors: np.ndarray,
    work: Work,
    voltage: np.ndarray,
    active: Any,
    tolerance_pu: float,
    max_iterations: int,
) -> tuple[Any, int]:
    """As `anderson.iterate`, but from no load."""
    for branch in range(len(work.current)):
        store(work.current, branch, where(active, 0j, load(work.current, branch)))
    move = respond(grid, factors, work, voltage)
    for branch in range(len(work.current)):
        store(work.history[_NO_LOAD_PU], branch, load(work.across_pu, branch))
        store(work.history[_MISS], branch, 0.0)
        store(work.history[_DAMPING_AND_ZONE], branch, 1.0)
    converged, iteration = first_lanes(0), 0
    while iteration < max_iterations:
        unsettled, collapsed = _plan_steps(grid, work, tolerance_pu / _CAUTION)
        active = without(active, collapsed)
        converged = converged | without(active & (move < tolerance_pu), unsettled)
        active = without(active, converged)
        if not any_lane(active):
            break
        _step(work, active, spread(1.0))
        move = sqrt(respond(grid, factors, work, voltage))
        active = active & (move < np.inf)
        too_far = active & (move > _LONGEST_MOVE_PU)
        if any_lane(too_far):
            _step(work, too_far, _LONGEST_MOVE_PU / move - 1.0)
            respond(grid, factors, work, voltage)
        iteration += 1
    return converged, iteration
