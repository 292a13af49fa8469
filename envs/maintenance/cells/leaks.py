"""Values and gaps that give the label away.

Wear raises the risk by degrees, however strongly. What is recorded after a failure makes a step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import hypergeom

_PURE_RATE = 0.75
_STEP_ODDS_RATIO = 20.0
_FLAG_ODDS_RATIO, _FLAG_LEAST_ODDS_RATIO = 10.0, 8.0
_FLAG_SHARE_OF_FAILURES, _FLAG_SHARE_OF_ROWS = 1 / 3, 0.2
_CHANCE = 1e-5
"""Small, as a table has hundreds of groups."""
_EDGE_ROWS = 20


class _Count(NamedTuple):
    rows: int
    failures: int

    @property
    def rate(self) -> float:
        return self.failures / max(self.rows, 1)

    def less(self, part: "_Count") -> "_Count":
        return _Count(self.rows - part.rows, self.failures - part.failures)


def telltale_group(column: pd.Series, failed: np.ndarray) -> str:
    """The evidence against a column, as a sentence, or nothing."""
    everyone = _Count(len(failed), int(failed.sum()))
    for name, group in _telltale_groups(column, failed, everyone):
        return (
            f"Of the {group.rows:,} rows where it is {name}, {group.rate:.1%} failed, against "
            f"{everyone.less(group).rate:.1%} of the rest"
        )
    return ""


def _telltale_groups(
    column: pd.Series, failed: np.ndarray, everyone: _Count
) -> Iterator[tuple[str, _Count]]:
    codes, values = pd.factorize(column, sort=True)
    counts = np.column_stack([np.bincount(codes + 1), np.bincount(codes + 1, failed)]).astype(int)
    gaps, counts = _Count(*counts[0]), counts[1:]
    for name, group in (("empty", gaps), ("filled", everyone.less(gaps))):
        rest = everyone.less(group)
        if (
            _is_pure(group, rest)
            or _is_flag(group, rest)
            or _odds(group, rest)[1] > _STEP_ODDS_RATIO
        ):
            yield name, group
    if len(values) < 2:
        return
    is_ordered = not isinstance(column.dtype, pd.CategoricalDtype)

    def text(index: int) -> str:
        return f"{values[index]:g}" if is_ordered else repr(values[index])

    if is_ordered and len(values) > 2:
        for side, order in (
            ("most", np.arange(len(values))),
            ("least", np.arange(len(values))[::-1]),
        ):
            if length := _pure_end(counts[order]):
                yield f"at {side} {text(order[length - 1])}", _Count(*counts[order[:length]].sum(0))
    # No group of under three rows is beyond chance, and serial numbers make many of those.
    for index in np.flatnonzero(counts[:, 1] >= 3).tolist():
        group = _Count(*counts[index])
        rests = [everyone.less(group)]
        if is_ordered:
            rests = [
                _edge(part) for part in (counts[:index][::-1], counts[index + 1 :]) if len(part)
            ]
        if all(_is_pure(group, rest) for rest in rests) or (
            len(values) == 2 and _is_flag(group, everyone.less(group))
        ):
            yield text(index), group
    commonest = int(counts[:, 0].argmax())
    usual = _Count(*counts[commonest])
    if _is_pure(others := everyone.less(gaps).less(usual), usual) and others.rows < usual.rows:
        yield f"not {text(commonest)}", others


def _pure_end(counts: np.ndarray) -> int:
    """How many of the first values nearly always fail, if that stops abruptly; or else 0."""
    length = int((2 * counts[:, 1] - counts[:, 0]).cumsum()[:-1].argmax()) + 1
    rows = max(_EDGE_ROWS, counts[:length, 0].sum() // 4)
    inside, outside = _edge(counts[:length][::-1], rows), _edge(counts[length:], 2 * rows)
    return length if _is_pure(inside, outside) else 0


def _edge(counts: np.ndarray, rows: int = _EDGE_ROWS) -> _Count:
    """The fewest first values that hold so many rows, together."""
    return _Count(*counts[: np.searchsorted(counts[:rows, 0].cumsum(), rows) + 1].sum(axis=0))


def _odds(group: _Count, rest: _Count) -> tuple[float, float]:
    """The odds ratio of failure, and the lower end of its 95% interval, by Woolf's method."""
    if not (group.rows and rest.rows):
        return 1.0, 1.0
    cells = np.array([[each.failures, each.rows - each.failures] for each in (group, rest)]) + 0.5
    ratio = cells[0, 0] * cells[1, 1] / (cells[0, 1] * cells[1, 0])
    return ratio, ratio * np.exp(-1.96 * np.sqrt((1 / cells).sum()))


def _is_pure(group: _Count, rest: _Count) -> bool:
    """Whether nearly all of a group failed, unlike the rest and beyond chance (Fisher's test)."""
    if group.rate < _PURE_RATE or _odds(group, rest)[0] < _STEP_ODDS_RATIO:
        return False
    rows, failures = group.rows + rest.rows, group.failures + rest.failures
    return bool(hypergeom.sf(group.failures - 1, rows, failures, group.rows) < _CHANCE)


def _is_flag(group: _Count, rest: _Count) -> bool:
    """Whether a small group holds many of the failures, at far higher odds than the rest."""
    ratio, least_ratio = _odds(group, rest)
    return (
        group.failures >= _FLAG_SHARE_OF_FAILURES * (group.failures + rest.failures)
        and group.rows <= _FLAG_SHARE_OF_ROWS * (group.rows + rest.rows)
        and ratio >= _FLAG_ODDS_RATIO
        and least_ratio >= _FLAG_LEAST_ODDS_RATIO
    )
