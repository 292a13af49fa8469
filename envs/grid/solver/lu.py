"""The numeric side of the sparse LU, in the layout that `ordering.Pattern` describes.

Each function works on a stretch of pivots, at whose first one `values` begins. Both triangles have
ones on their diagonal, and the diagonal between them is stored inverted.
"""

from typing import Any, NamedTuple

import numpy as np

from .machine.memory import load, store
from .machine.packs import inlined, kernel, routine
from .machine.simd import (
    conj,
    imag,
    make_complex,
    real,
    squared_magnitude,
    subtract_product,
    times_j,
    zero_like,
)


class Stretch(NamedTuple):
    """The pivots from `first` up to `last`."""

    first: int
    last: int
    sides: int
    start: np.ndarray
    neighbour: np.ndarray


@kernel
def eliminate(pivots: Stretch, values: np.ndarray, update_place: np.ndarray) -> None:
    """Factorise in place."""
    place = update = 0
    for pivot in range(pivots.first, pivots.last):
        count = load(pivots.start, pivot + 1) - load(pivots.start, pivot)
        diagonal, lower_at = load(values, place), place + 1
        upper_at = lower_at + (pivots.sides - 1) * count
        inverse = conj(diagonal) * (1.0 / squared_magnitude(diagonal))
        for row in range(count):
            lower = load(values, lower_at + row) * inverse
            for column in range(row + 1 if pivots.sides == 1 else count):
                target, upper = load(update_place, update), load(values, upper_at + column)
                store(values, target, subtract_product(load(values, target), lower, upper))
                update += 1
        store(values, place, inverse)
        place = upper_at + count
        for entry in range(lower_at, place):
            store(values, entry, load(values, entry) * inverse)


@routine
def forward(pivots: Stretch, values: np.ndarray, x: np.ndarray) -> None:
    place = 0
    for pivot in range(pivots.first, pivots.last):
        begin = load(pivots.start, pivot)
        count = load(pivots.start, pivot + 1) - begin
        known = load(x, pivot)
        for entry in range(count):
            row = load(pivots.neighbour, begin + entry)
            store(x, row, subtract_product(load(x, row), load(values, place + 1 + entry), known))
        place += 1 + pivots.sides * count


@inlined
def _take(total: Any, turned: Any, factor: Any, known: Any) -> tuple[Any, Any]:
    """Subtract a product from total + j turned: two sums that need not wait for each other."""
    return subtract_product(total, real(factor), known), subtract_product(
        turned, imag(factor), known
    )


@routine
def backward(pivots: Stretch, values: np.ndarray, x: np.ndarray) -> None:
    place = len(values)
    for pivot in range(pivots.last - 1, pivots.first - 1, -1):
        begin = load(pivots.start, pivot)
        count = load(pivots.start, pivot + 1) - begin
        upper_at = place - count
        place -= 1 + pivots.sides * count
        rest, turned = load(x, pivot) * load(values, place), make_complex(zero_like(x), 0.0)
        for entry in range(count - 1, -1, -1):  # the neighbour that was solved last comes last
            known = load(x, load(pivots.neighbour, begin + entry))
            rest, turned = _take(rest, turned, load(values, upper_at + entry), known)
        store(x, pivot, rest + times_j(turned))
