"""Cells of pandapower's tables, whose columns may be missing, have gaps or hold any type."""

import math
from collections.abc import Iterator
from typing import Any

Row = dict[str, Any]


def rows(net: Any, kind: str) -> Iterator[tuple[Any, Row]]:
    """The elements in service, by index."""
    table = net.get(kind)
    if table is not None and len(table):
        table = table[table.in_service.astype(bool)]
        yield from zip(table.index, table.to_dict("records"), strict=True)


def number(row: Row, column: str, default: float = math.nan) -> float:
    try:
        value = float(row[column])
    except (KeyError, TypeError, ValueError):
        return default
    return value if math.isfinite(value) else default


def text(row: Row, column: str) -> str:
    value = row.get(column)
    return value if isinstance(value, str) else ""


def flag(row: Row, column: str) -> bool:
    return bool(number(row, column, 0.0))
