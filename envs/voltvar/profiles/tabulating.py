"""Lay elements' curves side by side, as the table that the kernels read."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ...errors import LimitError
from ...grid.shapes.records import Curve, Power
from .records import DAY_MINUTES
from .supply import PowerTable

MOST_CELLS = 400_000_000
_COLUMNS_AT_ONCE = 32


def curves_of(powers: Iterable[Power | None]) -> list[Curve]:
    return list(dict.fromkeys(c for x in powers if x for c in (x.kw_curve, x.kvar_curve)))


def shared_step_minutes(curves: Iterable[Curve]) -> int:
    return math.gcd(DAY_MINUTES, *(curve.step_minutes for curve in curves))


def tabulate(powers: Sequence[Power | None], minutes: range) -> PowerTable | None:
    """A column for each curve. `powers` has the loads' and then the generators'."""
    curves = curves_of(powers)
    if not curves:
        return None
    step = shared_step_minutes(curves)
    starts = np.arange(minutes.start, minutes.stop, step)
    if len(starts) * len(curves) > MOST_CELLS:
        raise LimitError(
            f"{len(curves):,} series of {len(starts):,} steps of {step} min are past the limit of "
            f"{MOST_CELLS:,} values. Shorten the period, or lengthen the shortest step."
        )
    values = np.empty((len(starts), len(curves)), np.float32)
    for first in range(0, len(curves), _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        values[:, some] = np.array([curve.at(starts) for curve in curves[some]], np.float32).T
    column = {curve: place for place, curve in enumerate(curves)}
    columns = [(column[x.kw_curve], column[x.kvar_curve]) if x else (-1, -1) for x in powers]
    factors = [(x.kw, x.kvar) if x else (0, 0) for x in powers]
    return PowerTable(values, step, np.array(columns, np.int64), np.array(factors, float))


def total_kw(table: PowerTable, elements: slice) -> np.ndarray:
    """The sum of those of some elements that the table has, in each minute."""
    columns, kw = table.columns[elements, 0], table.factors[elements, 0]
    weights = np.bincount(columns[columns >= 0], kw[columns >= 0], table.values.shape[1])
    return np.einsum("rc,c->r", table.values, weights, dtype=float).repeat(table.step_minutes)
