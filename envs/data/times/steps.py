"""The spacing of readings, and the quantities that depend on it."""

import numpy as np

from ..vocabulary.time_spellings import DAY, HOUR, MINUTE, SECOND

_ENOUGH = 10  # Readings or intervals that make a pattern and not an accident.


def group_rows(keys: np.ndarray) -> list[np.ndarray]:
    """The indices of each key's rows, in the file's order."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def distinct_ticks(ticks: np.ndarray) -> np.ndarray:
    """Sorted, each once. np.unique hashes, which for millions of times is many times slower."""
    ticks = np.sort(ticks, kind="stable")
    return ticks[np.diff(ticks, prepend=ticks[:1] - 1) > 0]


def commonest(values: np.ndarray) -> int:
    """The commonest value, and the smallest of those that tie."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _spacings(ticks: np.ndarray) -> np.ndarray:
    """The times between distinct readings, rid of a logger's jitter."""
    moves = np.diff(np.sort(ticks))
    moves = moves[moves > 0]
    if not len(moves) or moves.min() == moves.max():
        return moves
    typical = np.median(moves)
    if typical % (10 * SECOND) == 0 and (moves % typical == 0).mean() > 0.9:
        return moves
    grain = DAY if typical >= 23 * HOUR else MINUTE if typical >= 50 * SECOND else SECOND
    rounded = (moves + grain // 2) // grain * grain
    return rounded[rounded > 0] if typical >= SECOND else moves


def usual_step(ticks: np.ndarray, keys: np.ndarray | None = None) -> int | None:
    """The commonest time between one series' readings, if any has two."""
    groups = [ticks] if keys is None else [ticks[rows] for rows in group_rows(keys)]
    moves = np.concatenate([ticks[:0], *map(_spacings, groups)])
    return commonest(moves) if len(moves) else None


def own_step(ticks: np.ndarray, shared: int) -> int:
    """One series' step. A handful of readings takes that of the whole table."""
    return (usual_step(ticks) or shared) if len(ticks) >= _ENOUGH else shared


def change_of_step(ticks: np.ndarray, step: int) -> tuple[int, int] | None:
    """The first tick of a run of readings at another spacing, and that spacing."""
    distinct = distinct_ticks(ticks)
    moves = np.diff(distinct)
    starts = np.flatnonzero(np.diff(moves, prepend=-1))
    lengths = np.diff(starts, append=len(moves))
    odd = starts[(lengths >= _ENOUGH) & (np.abs(moves[starts] - step) > step // 5)]
    return (int(distinct[odd[0]]), int(moves[odd[0]])) if len(odd) else None


def on_grid(ticks: np.ndarray, step: int) -> tuple[np.ndarray, int, np.ndarray]:
    """Sorted ticks moved onto a grid if they are near one, its step, and which ticks are not."""
    strays = np.zeros(len(ticks), bool)
    if not ((ticks - ticks[0]) % step).any():
        return ticks, step, strays
    grain = min(step, MINUTE)
    phase = commonest((ticks + grain // 2) // grain * grain % step)
    snapped = (ticks - phase + step // 2) // step * step + phase
    strays = np.abs(snapped - ticks) > min(step // 4, 2 * MINUTE)
    moves = np.diff(ticks)
    finer = int(np.gcd.reduce(moves))
    if strays.any() and ((moves == finer).sum() >= _ENOUGH or finer % DAY == 0 < 28 * DAY - step):
        return ticks, finer, np.zeros(len(ticks), bool)
    return snapped, step, strays


def only_rises(values: np.ndarray) -> bool:
    """Whether readings in time order look like a meter's running total."""
    moves = np.diff(values[~np.isnan(values)])
    return bool((moves > 0).sum() >= 2 * _ENOUGH and not (moves < 0).any())


def increments(ticks: np.ndarray, totals: np.ndarray, step: int, may_fall: bool) -> np.ndarray:
    """What a running total gains in the step after each reading; NaN across a gap or a reset."""
    known = ~np.isnan(totals)
    times, first = np.unique(ticks[known], return_index=True)
    levels = totals[known][first]
    if not len(levels):
        return totals
    if not may_fall:  # A rain gauge's level wavers; only a new high is rain.
        resets = np.flatnonzero(levels[1:] < levels[:-1] / 2) + 1
        levels = np.concatenate([np.maximum.accumulate(p) for p in np.split(levels, resets)])
    gains = np.diff(levels, append=np.nan)
    gains[:-1][np.abs(np.diff(times) - step) > step // 4] = np.nan
    if not may_fall:
        gains[gains < 0] = np.nan
    result = np.full(len(totals), np.nan)
    result[known] = gains[np.searchsorted(times, ticks[known])]
    return result


def in_words(step: int) -> str:
    """A step as people say it: `15 min`."""
    for name, length in (("d", DAY), ("h", HOUR), ("min", MINUTE)):
        if step % length == 0:
            return f"{step // length} {name}"
    return f"{step / SECOND:g} s"
