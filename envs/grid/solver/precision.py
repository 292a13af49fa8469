"""Whether a grid's iteration may run in single precision, which fits twice the lanes in a pack."""

from itertools import pairwise
from typing import Any

import numpy as np

from .arrays import Grid
from .lu import eliminate
from .machine.packs import as_packs

_FINEST_SINGLE_TOLERANCE_PU = 1e-6
_MOST_ERROR_PU = 3e-7
_MOST_SOURCE_ERROR = 2e-6
"""As a share of the power that flows."""


def _factors(grid: Grid) -> np.ndarray:
    """The whole LU, with the regulators at a ratio of one and the capacitors on."""
    own = grid.remainder.copy()
    np.add.at(own, grid.stamp_index[:, 0], grid.stamp_value * (grid.stamp_index[:, 2] <= 2))
    pivots = grid.busy._replace(first=grid.busy.last, last=len(grid.pivot_of_node))
    eliminate(pivots, as_packs(own), grid.update_place)
    return np.concatenate([grid.idle_factors, grid.busy_factors, own])


def _solved(grid: Grid, factors: np.ndarray, currents: np.ndarray) -> np.ndarray:
    """As the kernels would, in the precision of `factors`; compiling them for it takes longer."""
    x, start, sides = currents.astype(factors.dtype), grid.busy.start.tolist(), grid.busy.sides
    pivots = [
        (pivot, pivot + sides * begin, end - begin, grid.busy.neighbour[begin:end])
        for pivot, (begin, end) in enumerate(pairwise(start))
    ]
    for pivot, place, count, later in pivots[grid.busy.first :]:
        x[later] -= factors[place + 1 : place + 1 + count] * x[pivot]
    for pivot, place, count, later in reversed(pivots):
        upper = factors[place + 1 + (sides - 1) * count : place + 1 + sides * count]
        x[pivot] = x[pivot] * factors[place] - upper @ x[later]
    return x


def choose_precision(grid: Grid, power_kva: np.ndarray, tolerance_pu: float) -> Any:
    """Single, if its rounding stays well within the tolerance when the branches draw `power_kva`.

    It does not where little ties a zone to ground, as behind a delta winding.
    """
    if tolerance_pu < _FINEST_SINGLE_TOLERANCE_PU:
        return np.float64
    power_kva = np.where(power_kva == 0, 1.0, power_kva)  # its series may not be zero
    factors, (start, end, _) = _factors(grid), grid.branch_index.T
    with np.errstate(all="ignore"):
        no_load_pu = _solved(grid, factors, grid.norton)
        across_pu = no_load_pu[start] - no_load_pu[end]
        drawn = np.divide(power_kva, across_pu, out=0 * across_pu, where=across_pu != 0).conj()
        currents = np.zeros_like(grid.norton)
        np.add.at(currents, np.concatenate([start, end]), np.concatenate([drawn, -drawn]))
        currents[-1] = 0
        error = _solved(grid, factors.astype(np.complex64), currents) - _solved(
            grid, factors, currents
        )
        source_error_kva = abs(grid.source[:, 1:] @ error[grid.source_pivot]).sum()
    sound = source_error_kva <= _MOST_SOURCE_ERROR * abs(power_kva).sum()
    return np.float32 if sound and abs(error).max() <= _MOST_ERROR_PU else np.float64
