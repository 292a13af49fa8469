"""Hand a file's rows to one of pvlib's readers, and take back its readings and times."""

import io
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ...errors import DataError
from ..formats.sheet import Sheet
from ..limits import check_shape
from ..origin import Origin, quote
from ..times.stamps import NO_TIME
from ..times.time_columns import find_time_columns, read_time_columns
from ..vocabulary.time_spellings import YEARS

_FAILURES = (ValueError, LookupError, TypeError, ArithmeticError, AttributeError, NameError)


def _attempt(reader: str, text: str, keywords: dict[str, Any]) -> tuple[pd.DataFrame, Any]:
    """Run the reader on a copy, whose path it cannot take for an address."""
    from pvlib import iotools

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About mixed types, which our own checks name.
        copy = Path(folder).resolve() / "table"
        copy.write_bytes(text.encode("ascii", "replace"))
        result = getattr(iotools, reader)(str(copy), **keywords)
    data, about = result if isinstance(result, tuple) else (result, {})
    if not isinstance(data.index, pd.DatetimeIndex) or not len(data):
        raise ValueError("the file holds no readings")
    if not data.index.year.isin(YEARS).all():
        raise ValueError(f"a row has no time from {YEARS[0]} to {YEARS[-1]}")
    return data, about


def _damaged_line(reader: str, lines: list[str], count: int, keywords: dict) -> int | None:
    """Which of the last `count` lines the reader fails on, if the fault is not above them."""
    top, body = lines[:-count], lines[-count:]

    def fails(start: int, stop: int) -> bool:
        with suppress(*_FAILURES):
            _attempt(reader, "\n".join([*top, *body[start:stop], ""]), keywords)
            return False
        return True

    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if fails(low, middle) else (middle, high)
    other = count - 1 if low == 0 else 0
    return low if fails(low, high) and not fails(other, other + 1) else None


def run_pvlib(
    origin: Origin, reader: str, text: str, rows: np.ndarray | None = None, **keywords: Any
) -> tuple[pd.DataFrame, Any]:
    """`rows` are the numbers, in the user's file, of the text's last lines: one a reading."""
    check_shape(origin.path, text.count("\n"), 1)
    if rows is not None and not len(rows):
        raise origin.error("the file holds no readings")
    try:
        return _attempt(reader, text, keywords)
    except _FAILURES as error:
        lines, cause = text.rstrip("\n").split("\n"), quote(str(error).partition("\n")[0])
        if (
            rows is not None
            and (at := _damaged_line(reader, lines, len(rows), keywords)) is not None
        ):
            problem = f"pvlib's {reader} fails on {quote(lines[at - len(rows)])} ({cause})"
            raise origin.error(f"{problem}; mend or delete the row", int(rows[at])) from error
        problem = f"pvlib's {reader} cannot read it ({cause}); download it again, unedited"
        raise origin.error(problem) from error


def as_text(columns: Sequence[pa.Array], delimiter: str) -> str:
    """Cells under the publisher's delimiter, whatever a spreadsheet has made of it."""
    table = pa.table(list(columns), list(map(str, range(len(columns)))))

    def written(quoting: str) -> str:
        text = io.BytesIO()
        options = arrow_csv.WriteOptions(
            include_header=False, delimiter=delimiter, quoting_style=quoting
        )
        arrow_csv.write_csv(table, text, options)
        return text.getvalue().decode()

    try:
        return written("none")
    except pa.ArrowInvalid:  # Some cell holds the delimiter.
        return written("needed")


def wall_of(data: pd.DataFrame) -> np.ndarray:
    """The clock readings of what pvlib read."""
    return data.index.tz_localize(None).as_unit("us").asi8


def with_readings(sheet: Sheet, data: pd.DataFrame, headers: list[str], delimiter: str) -> Sheet:
    """The sheet's last columns as pvlib read them, under these headers.

    A column stays text where pvlib made no numbers of it, so that a bad cell is named if it is
    used. So do all under another delimiter, beside which 1.024 may be a thousand and more.
    """
    if len(data) != len(sheet.rows):
        raise sheet.origin.error(f"pvlib reads {len(data):,} of its {len(sheet.rows):,} rows")
    texts = list(sheet.columns.values())[-len(headers) :]
    columns = {
        header: pa.array(cells.to_numpy())
        if cells.dtype.kind in "if" and sheet.delimiter == delimiter
        else text
        for header, text, (_, cells) in zip(headers, texts, data.items(), strict=True)
    }
    return replace(sheet, columns=columns)


def read_headed(
    sheet: Sheet, reader: str | None, titles: str, *time_headers: str, **keywords: Any
) -> tuple[Sheet, np.ndarray]:
    """The readings and clock readings of a table with headers. `titles` go above it for pvlib.

    pvlib takes files only as published. One that was cut, edited or damaged is read as any plain
    table is, which names a bad cell; so is one with no `reader`.
    """
    if reader and sheet.delimiter == ",":
        text = f"{titles}{','.join(sheet.columns)}\n{as_text(list(sheet.columns.values()), ',')}"
        with suppress(DataError):
            data, _ = run_pvlib(sheet.origin, reader, text, **keywords)
            if data.shape[1] <= len(sheet.columns):
                headers = list(sheet.columns)[-data.shape[1] :]
                return with_readings(sheet, data, headers, ","), wall_of(data)
    columns = find_time_columns(sheet, list(time_headers))
    if columns is None:
        raise sheet.origin.error("the columns of dates and times are missing")
    # The layout settles the doubts that would be noted.
    quiet = replace(sheet, origin=replace(sheet.origin, notes=[]))
    wall = read_time_columns(quiet, columns)[0].wall
    if (absent := wall == NO_TIME).any():
        raise sheet.error("the row has no time", int(absent.argmax()), columns.header)
    return sheet, wall
