"""The sure iteration, for the lanes that the quick one leaves: damped steps from no load.

It follows the currents as they would build up in time, so it ends at the stable solution or in a
voltage collapse. Each branch has a damping of its own, by Aitken's rule.

A law may jump at a limit, as OpenDSS's CVR load does at `vmaxpu`, so that either side drives the
voltage to the other. The damping then closes in on the limit, and the branch draws the current
between the two sides that holds it there.
"""

from typing import Any

import numpy as np

from .arrays import Work, currents
from .branches import IMPEDANCE, KIND, LOW, MAXIMUM, MINIMUM, drawn_current
from .linear import respond
from .machine.memory import load, store
from .machine.packs import inlined, routine
from .machine.simd import (
    absolute,
    add_dot,
    add_product,
    any_lane,
    clip,
    imag,
    make_complex,
    minimum,
    real,
    sqrt,
    squared_magnitude,
    where,
    zero_like,
)

_MISS, _DAMPING_AND_ZONE, _STEP = range(3)
_LONGEST_MOVE_PU = 0.2
_LEAST_GAIN, _LEAST_GAIN_AT_A_LIMIT, _MOST_GAIN = 0.4, 1e-3, 1.3
_CAUTION = 100.0
"""Close to a collapse, the voltages' error is many times the miss."""
_COLLAPSED_SHARE = 0.2
"""Of its voltage at no load. A constant power's solution has at least half of it."""


@inlined
def _zone(law: np.ndarray, squared: Any) -> Any:
    """How many of the law's limits lie below a squared voltage."""
    zone = zero_like(squared)
    for limit in range(LOW, MAXIMUM + 1):
        zone += where(squared > law[limit], 1.0, 0.0)
    return zone


@inlined
def _is_at_a_limit(law: np.ndarray, squared: Any, precision: float) -> bool:
    near = False
    for limit in range(LOW, MAXIMUM + 1):
        near |= any_lane(absolute(squared - law[limit]) < precision)
    return near


@inlined
def _gain(miss: Any, last_miss: Any, crossed: Any) -> Any:
    """The factor on the last damping that would have left the least miss."""
    change = last_miss - miss
    best = add_dot(0.0, last_miss, change) / squared_magnitude(change)
    least = where(crossed, _LEAST_GAIN_AT_A_LIMIT, _LEAST_GAIN)
    return where(best > 0.0, clip(best, least, _MOST_GAIN), _MOST_GAIN)


@routine
def _plan_steps(work: Work, precision: float) -> tuple[bool, bool]:
    """Return whether every branch has settled, and whether some voltage has collapsed."""
    misses, state, steps = work.history[_MISS], work.history[_DAMPING_AND_ZONE], work.history[_STEP]
    settled, collapsed, current = True, False, currents(work)
    for branch in range(len(misses)):
        law, held = work.laws[work.branch_index[branch, 2]], load(current, branch)
        power, across = load(work.power_kva, branch), load(work.across_pu, branch)
        miss, before = drawn_current(law, power, across, True) - held, load(state, branch)
        zone = _zone(law, squared_magnitude(across))
        gain = _gain(miss, load(misses, branch), absolute(zone - imag(before)) > 0.5)
        damping = minimum(real(before) * gain, 1.0)
        store(misses, branch, miss)
        store(state, branch, make_complex(damping, zone))
        store(steps, branch, miss * damping)
        size = add_dot(squared_magnitude(power), held, held)
        if settled and any_lane(squared_magnitude(miss) > precision**2 * size):
            # Without much damping, it is merely passing through the limit.
            resting = _is_at_a_limit(law, squared_magnitude(across), precision)
            settled = resting and any_lane(damping < 0.01)
        if law[KIND] != IMPEDANCE and law[MINIMUM] < _COLLAPSED_SHARE**2:
            no_load = load(work.no_load_pu, branch)
            fallen = add_dot(0.0, across, no_load) < _COLLAPSED_SHARE * squared_magnitude(no_load)
            collapsed |= any_lane(fallen & (squared_magnitude(power) > 0.0))
    return settled, collapsed


@routine
def _step(current: np.ndarray, steps: np.ndarray, share: Any) -> None:
    for branch in range(len(current)):
        store(current, branch, add_product(load(current, branch), load(steps, branch), share))


@routine
def iterate(
    work: Work, factors: np.ndarray, tolerance_pu: float, max_iterations: int
) -> tuple[bool, int]:
    """For packs of one lane; return whether it converged, and the iterations taken."""
    current, nothing = currents(work), factors[:0]
    for branch in range(len(current)):
        store(current, branch, 0.0)
        store(work.history[_MISS], branch, 0.0)
        store(work.history[_DAMPING_AND_ZONE], branch, 1.0)
    move = respond(work, factors, nothing)
    for iteration in range(max_iterations):
        settled, collapsed = _plan_steps(work, tolerance_pu / _CAUTION)
        if collapsed or (settled and any_lane(move < tolerance_pu)):
            return not collapsed, iteration
        _step(current, work.history[_STEP], zero_like(move) + 1.0)
        move = sqrt(respond(work, factors, nothing))
        if not any_lane(move < np.inf):
            return False, iteration
        if any_lane(move > _LONGEST_MOVE_PU):
            _step(current, work.history[_STEP], _LONGEST_MOVE_PU / move - 1.0)
            respond(work, factors, nothing)
    return False, max_iterations
