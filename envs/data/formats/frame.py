"""A pandas DataFrame as a sheet of typed columns."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ..limits import check_shape
from ..origin import Origin
from .parquet import is_plain, simplified
from .sheet import Sheet, name_columns


def read_frame(origin: Origin, frame: pd.DataFrame, first_row: int = 1) -> Sheet:
    """A copy of the columns, after any index that holds more than row numbers."""
    check_shape(origin.path, *frame.shape)
    if frame.empty:
        raise origin.error("the table holds no readings")
    headers = [_header(label) for label in frame.columns]
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    levels = [
        level
        for level in levels
        if (level.dtype.kind not in "iu" if level.name is None else str(level.name) not in headers)
    ]
    is_free = "timestamp" not in map(str.casefold, headers)
    names = [_index_header(level, is_free) for level in levels]
    columns = [_column(values) for values in (*levels, *(cells for _, cells in frame.items()))]
    return Sheet(origin, name_columns(names + headers, columns), np.arange(len(frame)) + first_row)


def _header(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _index_header(level: pd.Index, timestamp_is_free: bool) -> str:
    if level.name is not None:
        return _header(level.name)
    is_time = isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)
    return "timestamp" if is_time and timestamp_is_free else ""


def _column(values: pd.Series | pd.Index) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    # Arrow would take the naive among loose datetimes for UTC, so those are read as text.
    if values.dtype != object or pd.api.types.infer_dtype(values) != "datetime":
        try:
            column = pa.array(values, from_pandas=True)
            if is_plain(column.type) and not pa.types.is_duration(column.type):
                is_chunked = isinstance(column, pa.ChunkedArray)
                return simplified(column if is_chunked else pa.chunked_array([column]))
        except (pa.ArrowException, OverflowError, TypeError):
            pass  # Mixed types.
    return pa.array([_text(cell) for cell in values], pa.string())


def _text(cell: object) -> str:
    if cell is None or cell is pd.NaT:
        return ""
    if isinstance(cell, float) and "." in (text := str(cell)) and "e" not in text:
        return text + "000"  # 1.234 could be taken for thousands.
    return str(cell).strip().removeprefix("0 days ")
