"""The quick iteration: fixed-point current injection with Anderson mixing of depth two.

A branch's miss is what its law asks for at the present voltage, less the current that it has. Plain
iteration adds the miss. Mixing takes the blend of the last three iterates whose miss is least. Two
differences are needed, because a constant power's slow modes come in pairs of opposite sign.
"""

from typing import Any

import numpy as np

from .arrays import Work, currents
from .branches import drawn_current, has_general
from .linear import respond
from .machine.memory import load, store
from .machine.packs import inlined, routine
from .machine.simd import (
    add_by_parts,
    add_product,
    any_lane,
    clip,
    make_complex,
    maximum,
    sqrt,
    sum_of_parts,
    where,
    without,
    zero_like,
)

_FIRST_MIXED = 3
"""The first iteration has no miss, and the next two fill the history."""
_DIVERGED_PU = 1e3
_DEPENDENT = 1e-5
# The error left is taken as this many times what a steady descent would leave, and as at least
# this share of the last move.
_CAUTION, _LEAST_LEFT, _MOST_LEFT = 1.25, 0.1, 3.0


@inlined
def _follow_laws(
    work: Work, iteration: int, active: Any, any_general: bool
) -> tuple[Any, Any, Any]:
    misses, earlier = work.history[iteration & 1], work.history[~iteration & 1]
    asked_for, current = work.history[2 + (iteration & 1)], currents(work)
    own = by_last = by_older = make_complex(zero_like(misses), 0.0)
    for branch in range(len(misses)):
        law, held = work.laws[work.branch_index[branch, 2]], load(current, branch)
        power, across = load(work.power_kva, branch), load(work.across_pu, branch)
        asked = drawn_current(law, power, across, any_general)
        store(current, branch, where(active, asked, held))
        if iteration == 0:
            continue
        miss = asked - held
        own = add_by_parts(own, miss, miss)
        if iteration > 1:
            by_last = add_by_parts(by_last, miss, load(earlier, branch))
        if iteration < _FIRST_MIXED:
            store(asked_for, branch, asked)
        else:
            by_older = add_by_parts(by_older, miss, load(misses, branch))
        store(misses, branch, miss)
    return sum_of_parts(own), sum_of_parts(by_last), sum_of_parts(by_older)


@routine
def _plain_step(work: Work, iteration: int, active: Any) -> tuple[Any, Any, Any]:
    """Give each branch what it asks for; return this miss times itself and the two before it."""
    if has_general(work.laws):
        return _follow_laws(work, iteration, active, True)
    # Compiled without the general law's calls, the loop keeps its sums in registers.
    return _follow_laws(work, iteration, active, False)


@inlined
def _weights(now: Any, last: Any, older: Any) -> tuple[Any, Any]:
    """Of the last two iterates, from what `_plain_step` returned for each of the three."""
    a, b = now[0] - now[1], now[0] - now[2]
    aa, bb, ab = a - now[1] + last[0], b - now[2] + older, a - now[2] + last[1]
    determinant = aa * bb - ab * ab
    apart, alone = determinant > _DEPENDENT * aa * bb, where(aa > 0.0, a / aa, 0.0)
    of_last = where(apart, (a * bb - b * ab) / determinant, alone)
    return of_last, where(apart, (b * aa - a * ab) / determinant, 0.0)


@routine
def _mix(work: Work, iteration: int, active: Any, of_last: Any, of_older: Any) -> tuple[Any, Any]:
    """Return the whole step times the miss, and times itself."""
    older, last = work.history[2 + (iteration & 1)], work.history[2 + (~iteration & 1)]
    misses, current = work.history[iteration & 1], currents(work)
    along = length = make_complex(zero_like(last), 0.0)
    for branch in range(len(misses)):
        asked, miss = load(current, branch), load(misses, branch)
        further = (load(last, branch) - asked) * of_last
        further = add_product(further, load(older, branch) - asked, of_older)
        store(older, branch, asked)
        store(current, branch, where(active, asked + further, asked))
        step = miss + further
        along, length = add_by_parts(along, step, miss), add_by_parts(length, step, step)
    return sum_of_parts(along), sum_of_parts(length)


@routine
def iterate(
    work: Work,
    factors: np.ndarray,
    active: Any,
    tolerance_pu: float,
    max_iterations: int,
    ahead: tuple[np.ndarray, np.ndarray],
) -> tuple[Any, int]:
    """From `work.across_pu`; return which of the active lanes converged, and when the last did.

    The other lanes keep their currents, so no lane depends on its neighbours. A lane gives up when
    mixing turns against its miss: that leads to the unstable, low-voltage solution, or to none.
    The packs `ahead` are fetched into the cache along the way.
    """
    converged, zero = without(active, active), zero_like(factors)
    last, older, last_move, rate = (zero, zero, zero), zero, zero, zero
    iteration = 0
    while iteration < max_iterations and any_lane(active):
        now, shortfall = _plain_step(work, iteration, active), zero + 1.0
        if iteration >= _FIRST_MIXED:
            of_last, of_older = _weights(now, last, older)
            along, length = _mix(work, iteration, active, of_last, of_older)
            active = without(active, along < 0.0)
            shortfall = maximum(sqrt(now[0] / length), 1.0)  # a stalled lane has not converged
        fetched = ahead[iteration & 1][: len(work.slots) * (iteration < 2)]
        move = sqrt(respond(work, factors, fetched)) * shortfall
        ratio = clip(move / last_move, 0.0, 0.99)
        # Mixing descends unevenly, so the plain rate of descent stays as a bound.
        rate = ratio if iteration < _FIRST_MIXED else rate
        ratio = maximum(ratio, rate)
        left = move * clip(_CAUTION * ratio / (1.0 - ratio), _LEAST_LEFT, _MOST_LEFT)
        converged = converged | (active & (left < tolerance_pu))
        active = without(active & (move < _DIVERGED_PU), converged)
        last, older, last_move = now, last[0], move
        iteration += 1
    return converged, iteration
