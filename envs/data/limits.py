"""How large a table may be."""

from pathlib import Path

from ..errors import LimitError

LIMITS = {
    "bytes": 2_000_000_000,
    "bytes in pieces": 5_000_000_000,
    "bytes of workbook": 500_000_000,
    "rows": 20_000_000,
    "columns": 20_000,
    "cells": 200_000_000,
}


def check_limit(path: Path | str, what: str, count: int, when: str = "") -> None:
    """Refuse a count that is past the limit on `what`."""
    if count > LIMITS[what]:
        raise LimitError(
            f"{path} is past the limit of {LIMITS[what]:,} {what}{when}. "
            "Keep only the period and the columns that you need."
        )


def check_shape(path: Path | str, rows: int, columns: int, when: str = "") -> None:
    """Refuse a table with too many rows, columns or cells."""
    check_limit(path, "rows", rows, when)
    check_limit(path, "columns", columns, when)
    check_limit(path, "cells", rows * columns, when)
