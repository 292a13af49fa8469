"""Open a file as a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import LimitError
from .columns.lookup import locate
from .formats.delimited import split_text
from .formats.parquet import read_parquet
from .formats.sheet import Sheet
from .formats.unpack import to_utf8, unpack
from .formats.workbook import read_workbook
from .layouts import read_grid, read_sheet
from .options import ReadOptions
from .origin import Origin, listing, quote
from .table import Table


def read_table(
    path: str | Path, options: ReadOptions | None = None, *, setting: str = "task.read"
) -> Table:
    """Read a table. `setting` is what messages call the options."""
    # A copy is checked anew, and later changes to the caller's options do not reach it.
    origin = Origin(Path(path).expanduser(), replace(options or ReadOptions()), setting)
    try:
        return Table(_selected(_read_sheet(origin)))
    except MemoryError:
        raise LimitError(f"{origin.path} does not fit in the memory that is free.") from None


def _read_sheet(origin: Origin) -> Sheet:
    container, data = unpack(origin)
    if container == "parquet":
        return read_sheet(read_parquet(origin, data))
    if container == "workbook":
        grid = read_workbook(origin, data)
    else:
        data = to_utf8(origin, data)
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
