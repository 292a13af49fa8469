"""Repair many meters' readings in place. Each meter's are a grid of days by equal rows.

No repair of a day draws on a later day's values, so test days leave training days alone.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ....grid.model import Generator, Load
from ....grid.notes import listed
from ..records import DAY_MINUTES
from ..repairs import LONGEST_FILLED_GAP_MINUTES, fill_short_gaps
from ..sun import FARTHEST_NOON_HOURS, dark_minutes, noon_hour

MOST_ESTIMATED_SHARE = 0.1
_IDLE_SHARE = 0.02  # of its nameplate: what an inverter may draw at night


def _fill_short(grids: Iterable[np.ndarray]) -> int:
    return sum(int(fill_short_gaps(grid).sum()) for grid in grids if np.isnan(grid).any())


def _level(grids: Sequence[np.ndarray], sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In each row: the kW of the meters that read over their size, and the others' share."""
    known_kw, absent_size = np.zeros((2, *grids[0].shape))
    for grid, size in zip(grids, sizes, strict=True):
        is_gap = np.isnan(grid)
        known_kw += np.where(is_gap, 0, grid)
        absent_size[is_gap] += size
    absent_share = absent_size / sizes.sum()
    known_size = np.where(absent_share < 1 - 1e-9, sizes.sum() - absent_size, np.inf)
    return known_kw / known_size, absent_share


def _estimate_the_rest(
    grids: Mapping[str, np.ndarray], sizes: np.ndarray, filled: int, notes: list[str]
) -> np.ndarray:
    """Among thousands of meters some are always out, so a few long gaps must not cost the day."""
    level, absent_share = _level(list(grids.values()), sizes)
    usable = absent_share.max(axis=1) <= MOST_ESTIMATED_SHARE
    estimated, count = [], 0
    for (name, grid), size in zip(grids.items(), sizes, strict=True):
        is_gap = np.isnan(grid)
        grid[is_gap] = size * level[is_gap]
        if used := np.count_nonzero(is_gap[usable]):
            estimated.append(name)
            count += int(used)
    if filled:
        notes.append(
            f"Filled {filled} reading(s) in gaps of up to {LONGEST_FILLED_GAP_MINUTES} min."
        )
    if estimated:
        notes.append(
            f"Estimated {count} reading(s) in longer gaps from the other meters, in proportion to "
            f"the ratings, for {listed(estimated)}."
        )
    return usable


def repair_loads(grids: Mapping[Load, np.ndarray], notes: list[str]) -> np.ndarray:
    """Return which days are usable."""
    sizes = np.array([load.kw for load in grids])
    sizes = sizes if (sizes > 0).all() else np.ones(len(sizes))
    filled = _fill_short(grids.values())
    return _estimate_the_rest({x.name: grid for x, grid in grids.items()}, sizes, filled, notes)


def fill_reactive(kvar: np.ndarray, usual_kvar: np.ndarray, usable: np.ndarray) -> int:
    """Long gaps take `usual_kvar`. Return how many readings of the usable days were missing."""
    missing = np.count_nonzero(np.isnan(kvar[usable]))
    _fill_short([kvar])
    np.copyto(kvar, usual_kvar, where=np.isnan(kvar))
    return int(missing)


def _make_positive(grids: Mapping[Generator, np.ndarray], notes: list[str]) -> None:
    turned, negative = [], []
    for array, grid in grids.items():
        idle_kw = _IDLE_SHARE * (array.pv_kw or 0)
        if np.nanmax(grid) <= idle_kw < -np.nanmin(grid):
            grid *= -1
            turned.append(array.name)
        if np.nanmin(grid) < -idle_kw:
            negative.append(array.name)
        grid[grid <= 0] = 0
    if turned:
        notes.append(f"Generation counts as negative, so the sign was turned: {listed(turned)}.")
    if negative:
        notes.append(f"Negative kW were taken as zero: {listed(negative)}.")


def repair_arrays(grids: Mapping[Generator, np.ndarray], notes: list[str]) -> np.ndarray:
    """Return which days are usable."""
    _make_positive(grids, notes)
    sizes, each = np.array([array.pv_kw for array in grids], float), list(grids.values())
    step_minutes = DAY_MINUTES // each[0].shape[1]
    sunshine = _level(each, sizes)[0].repeat(step_minutes, axis=1)
    if abs((noon := noon_hour(sunshine)) - 12) > FARTHEST_NOON_HOURS:
        notes.append(
            f"Generation centres on {int(noon) % 24:02}:{int(noon % 1 * 60):02}. If the clock is "
            "UTC, set task.read.timezone=UTC, task.site.latitude and task.site.longitude."
        )
    filled, is_dark = _fill_short(each), dark_minutes(sunshine, None)[:, ::step_minutes]
    for grid in each:
        grid[np.isnan(grid) & is_dark] = 0
    filled += _fill_short(each)  # what a sleeping logger missed of dawn and dusk
    return _estimate_the_rest({x.name: grid for x, grid in grids.items()}, sizes, filled, notes)
