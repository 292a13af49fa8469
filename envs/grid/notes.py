"""Add notes to a feeder, and name elements in them."""

from collections.abc import Iterable
from dataclasses import replace

from .model import Comparison, Feeder

_MOST_NAMED = 8


def listed(names: Iterable[object]) -> str:
    texts = list(dict.fromkeys(map(str, names)))
    rest = f" and {len(texts) - _MOST_NAMED:,} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + rest


def noted(feeder: Feeder, *notes: str, comparison: Comparison | None = None) -> Feeder:
    """The same network, so whatever was cached on it still holds."""
    comparisons = (*feeder.comparisons, comparison) if comparison else feeder.comparisons
    changed = replace(feeder, notes=(*feeder.notes, *notes), comparisons=comparisons)
    vars(changed).update({**vars(feeder), **vars(changed)})
    return changed
