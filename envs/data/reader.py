"""Open a file or a DataFrame as a table."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import LimitError, SettingError
from .columns.lookup import locate
from .formats.delimited import split_text
from .formats.frame import read_frame
from .formats.parquet import read_parquet
from .formats.sheet import Sheet
from .formats.unpack import to_utf8, unpack
from .formats.workbook import read_workbook
from .layouts import read_grid, read_sheet, read_undelimited
from .options import ReadOptions
from .origin import Origin, listing, quote
from .table import Table

Source: TypeAlias = str | Path | pd.DataFrame


def read_table(
    path: Source, options: ReadOptions | None = None, *, setting: str = "task.read"
) -> Table:
    """Read a file, or a copy of a DataFrame. `setting` is what messages call the options."""
    origin = origin_of(path, options, setting)
    try:
        return Table(open_sheet(origin, path))
    except MemoryError:
        raise LimitError(f"{origin.path} does not fit in the memory that is free.") from None


def origin_of(source: Source, options: ReadOptions | None, setting: str) -> Origin:
    if not isinstance(source, str | PathLike | pd.DataFrame):
        raise SettingError(f"A table must be a file or a DataFrame, not a {type(source).__name__}.")
    path = Path("DataFrame") if isinstance(source, pd.DataFrame) else Path(source).expanduser()
    # A copy is checked anew, and later changes to the caller's options do not reach it.
    return Origin(path, replace(options or ReadOptions()), setting)


def open_sheet(origin: Origin, source: Source) -> Sheet:
    """The whole table by its layout, less the rows that the `only` setting leaves out."""
    if isinstance(source, pd.DataFrame):
        return _selected(read_sheet(read_frame(origin, source)))
    return _selected(_read_file(origin))


def _read_file(origin: Origin) -> Sheet:
    container, data = unpack(origin)
    if container == "parquet":
        return read_sheet(read_parquet(origin, data))
    if container == "workbook":
        grid = read_workbook(origin, data)
    else:
        data = to_utf8(origin, data)
        if sheet := read_undelimited(origin, data):
            return sheet
        grid = split_text(origin, data)
    del data
    return read_grid(grid)


def _selected(sheet: Sheet) -> Sheet:
    """The rows that the `only` setting keeps."""
    origin = sheet.origin
    for name, wanted in origin.options.only.items():
        header = next(iter(locate(sheet, name)), None)
        if header is None:  # It may be meant for another of the task's files.
            origin.note(f"No column gives {name}, which {origin.setting}.only names.")
            continue
        texts, codes = sheet.distinct(header)
        labels = texts.to_pylist()
        fits = np.array([label.casefold() == wanted.strip().casefold() for label in labels])
        if not fits.any():
            settle = f"only.{name} to one of {listing(labels)}"
            raise origin.error(f"no row has {quote(wanted)}", header=header, settle=settle)
        sheet = sheet.take(np.flatnonzero(fits[codes]))
        if name == "station":
            sheet = replace(sheet, site=replace(sheet.site, station=labels[fits.argmax()]))
    return sheet
