"""The shared part of a solve, written out as steps that are all alike.

A row of the LU has only a few entries, so a loop over them takes longer to enter and to leave than
to run. A step has a fixed number of terms instead: short rows are padded, and long ones split.

The steps work on one array of packs, whose slots hold the pivots, then ground, which is always
zero, and then the branches' currents.
"""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .machine.memory import load, prefetch, store
from .machine.packs import routine
from .machine.simd import add_product
from .ordering import Pattern

_TERMS = 2


class Sweep(NamedTuple):
    """A step fills a target slot with a base slot, plus its terms: a slot times a factor each."""

    slots: np.ndarray
    """Per step, flattened: the target, the base, and those of the terms."""
    factors: np.ndarray


class Sweeps(NamedTuple):
    forward: Sweep
    """From the currents, through the shared part of L, into the lanes' own pivots."""
    backward: Sweep
    """From those, once they are solved, to the shared pivots that currents reach."""
    idle: Sweep
    """From those to the rest."""

    def astype(self, dtype: Any) -> "Sweeps":
        return Sweeps(*(Sweep(x.slots, x.factors.astype(dtype, copy=False)) for x in self))


_Term = tuple[int, complex]
_Row = tuple[int, int, list[_Term]]
"""A target, a base, and any number of terms."""


def _schedule(rows: Iterable[_Row], ground: int, size: int) -> Sweep:
    """Steps go in the order in which they become ready, so that the processor can overlap them."""
    ready, steps = [0] * size, []
    for target, base, terms in rows:
        terms.sort(key=lambda term: ready[term[0]])
        padding = -len(terms) % _TERMS if terms else _TERMS
        slots, factors = zip(*[(ground, 0j)] * padding, *terms, strict=True)
        for first in range(0, len(slots), _TERMS):
            last = first + _TERMS
            turn = 1 + max(ready[base], ready[slots[last - 1]])
            steps.append((turn, (target, base, *slots[first:last]), factors[first:last]))
            base, ready[target] = target, turn
    steps.sort(key=itemgetter(0))
    # A large feeder's steps outgrow the cache, and then their bytes set the time.
    index = np.uint16 if size <= 2**16 else np.uint32
    return Sweep(
        np.array([step[1] for step in steps], index).ravel(),
        np.array([step[2] for step in steps], complex).ravel(),
    )


def _entries(pattern: Pattern, values: list[complex], pivot: int, upper: bool) -> list[_Term]:
    """Minus a pivot's column of L, or minus its row of U."""
    later = pattern.neighbour[pattern.start[pivot] : pattern.start[pivot + 1]].tolist()
    first = pattern.first_place(pivot) + 1 + upper * (pattern.sides - 1) * len(later)
    return [(other, -values[place]) for place, other in enumerate(later, first)]


def plan_sweeps(pattern: Pattern, matrix: np.ndarray, branch_pivots: np.ndarray) -> Sweeps:
    """`matrix` has its shared pivots eliminated. A branch's current leaves its first pivot."""
    ground, idle, shared = len(pattern.pivot_of_node), pattern.idle_pivots, pattern.shared_pivots
    values, size = matrix.tolist(), ground + 1 + len(branch_pivots)
    forwarded = list(range(ground))  # the slot that holds each pivot after the forward sweep

    def forward() -> Iterator[_Row]:
        terms: list[list[_Term]] = [[] for _ in range(ground + 1)]
        bases = [ground] * (ground + 1)
        for current, (start, end) in enumerate(branch_pivots.tolist(), ground + 1):
            terms[end].append((current, -1))
            if bases[start] == ground:
                bases[start] = current
            else:
                terms[start].append((current, 1))
        for pivot in range(idle, ground):
            if terms[pivot] or pivot >= shared:
                yield pivot, bases[pivot], terms[pivot]
            else:
                forwarded[pivot] = bases[pivot]
            if pivot < shared:
                for row, factor in _entries(pattern, values, pivot, upper=False):
                    terms[row].append((forwarded[pivot], factor))

    def backward(first: int, last: int) -> Iterator[_Row]:
        for pivot in reversed(range(first, last)):
            # It comes first: the first step overwrites its slot.
            diagonal = [(forwarded[pivot], values[pattern.first_place(pivot)])] * (pivot >= idle)
            yield pivot, ground, diagonal + _entries(pattern, values, pivot, upper=True)

    parts = forward(), backward(idle, shared), backward(0, idle)
    return Sweeps(*(_schedule(rows, ground, size) for rows in parts))


@routine
def run(sweep: Sweep, x: np.ndarray, ahead: np.ndarray) -> None:
    """This leaves the memory bus idle, so it also fetches a pack of `ahead` with each step."""
    slots, factors = sweep.slots, sweep.factors
    for step in range(len(factors) // _TERMS):
        if step < len(ahead):
            prefetch(ahead, step)
        at = step * (2 + _TERMS)
        total = load(x, load(slots, at + 1))
        for term in range(_TERMS):
            known = load(x, load(slots, at + 2 + term))
            total = add_product(total, load(factors, step * _TERMS + term), known)
        store(x, load(slots, at), total)
