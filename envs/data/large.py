"""Tables too large to hold as text or as 64-bit numbers, read a piece at a time."""

import gzip
from collections.abc import Iterator
from dataclasses import replace
from io import BufferedIOBase
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from .columns.numbers import marks_shown, read_numbers
from .formats.delimited import split_text
from .formats.frame import read_frame
from .formats.parquet import is_plain, simplified
from .formats.sheet import Sheet, name_columns
from .formats.unpack import to_utf8
from .layouts import read_grid, read_sheet
from .limits import check_limit
from .origin import Origin

LARGE_CELLS = 5_000_000
_HEAD_ROWS, _PIECE_CELLS, _PIECE_BYTES = 50, 2_000_000, 1 << 24


class Pieces(Protocol):
    """A large plain table."""

    head: Sheet
    """Its first rows."""
    count: int
    """Its rows, or a few more."""

    def read(self, labels: list[str], numbers: list[str]) -> Iterator[tuple[int, Sheet]]:
        """Pieces that cover these columns, each with the index of its first row.

        Every row comes once with all of the `labels`. The `numbers` may come apart from them.
        """


def open_large(origin: Origin, source: object) -> Pieces | None:
    """The table in pieces, if it is large and plain: a DataFrame, Parquet, or text (or gzip)."""
    pieces: Pieces | None
    if origin.options.only:
        return None
    if isinstance(source, pd.DataFrame):
        pieces = _Frame(origin, source) if source.size > LARGE_CELLS else None
    elif not origin.path.is_file():
        return None
    else:
        check_limit(origin.path, "bytes in pieces", origin.path.stat().st_size)
        with _open(origin) as stream:
            start = stream.read(4)
        is_parquet = start == b"PAR1" and not isinstance(stream, gzip.GzipFile)
        pieces = _Parquet.open(origin) if is_parquet else _Text.open(origin)
    return pieces if pieces and read_sheet(pieces.head).layout == "plain table" else None


def _open(origin: Origin) -> BufferedIOBase:
    with origin.path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(origin.path) if is_packed else origin.path.open("rb")


class _Frame:
    def __init__(self, origin: Origin, frame: pd.DataFrame) -> None:
        self._frame, self.count = frame, len(frame)
        self.head = read_frame(origin, frame.iloc[:_HEAD_ROWS])

    def read(self, labels: list[str], numbers: list[str]) -> Iterator[tuple[int, Sheet]]:
        rows = 5 * _PIECE_CELLS // (self._frame.shape[1] + 8)
        for start in range(0, self.count, rows):
            piece = self._frame.iloc[start : start + rows]
            yield start, read_frame(self.head.origin, piece, start + 1)


class _Parquet:
    head: Sheet

    def __init__(self, origin: Origin) -> None:
        from pyarrow import parquet

        self._origin = origin
        self._file = parquet.ParquetFile(origin.path, pre_buffer=False)
        self.count = self._file.metadata.num_rows
        self._fields = [f.name for f in self._file.schema_arrow if is_plain(f.type)]
        headers = ["" if name.startswith("__index_level_") else name for name in self._fields]
        self._field_of = name_columns(headers, self._fields)

    @classmethod
    def open(cls, origin: Origin) -> "_Parquet | None":
        pieces = cls(origin)
        about = pieces._file.metadata
        is_whole = len(set(pieces._fields)) == about.num_columns
        if pieces.count * about.num_columns <= LARGE_CELLS or not is_whole:
            return None
        check_limit(origin.path, "columns", about.num_columns)
        columns: dict[str, pa.Array] = {}
        for headers in _groups(list(pieces._field_of), 64):
            columns |= next(pieces._batches(headers, _HEAD_ROWS))[1].columns
        pieces.head = Sheet(origin, columns, np.arange(len(next(iter(columns.values())))) + 1)
        return pieces

    def _batches(self, headers: list[str], rows: int) -> Iterator[tuple[int, Sheet]]:
        start, fields = 0, [self._field_of[header] for header in headers]
        for group in range(self._file.num_row_groups):  # Together, their buffers would pile up.
            for batch in self._file.iter_batches(rows, [group], fields, use_threads=False):
                columns = {
                    header: simplified(pa.chunked_array([batch.column(field)]))
                    for header, field in zip(headers, fields, strict=True)
                }
                yield start, Sheet(self._origin, columns, np.arange(len(batch)) + start + 1)
                start += len(batch)

    def read(self, labels: list[str], numbers: list[str]) -> Iterator[tuple[int, Sheet]]:
        # Parquet keeps each column whole, so a wide table is read a few columns at a time.
        first, *others = _groups(numbers, 32)
        for headers in [labels + first, *others]:
            yield from self._batches(headers, _PIECE_CELLS // len(headers))


def _groups(headers: list[str], size: int) -> list[list[str]]:
    return [headers[start : start + size] for start in range(0, len(headers), size)]


class _Text:
    def __init__(self, head: Sheet, titles: list[bytes], count: int) -> None:
        self.head, self._titles, self.count = head, titles, count

    @classmethod
    def open(cls, origin: Origin) -> "_Text | None":
        size, lines, marks = 0, 0, 0.0
        with _open(origin) as stream:
            while block := stream.read(_PIECE_BYTES):
                if not size and (b"\0" in block or b"\n" not in block):  # No lines of plain text.
                    return None
                marks = marks or max(map(block.count, b",;\t|")) / max(block.count(b"\n"), 1)
                size, lines = size + len(block), lines + block.count(b"\n")
                check_limit(origin.path, "bytes in pieces", size, " when unpacked")
            if lines * (marks + 1) <= LARGE_CELLS:
                return None
            stream.seek(0)
            top = [stream.readline() for _ in range(2 * _HEAD_ROWS)]
        head = read_grid(split_text(origin, to_utf8(origin, b"".join(top))))
        return cls(head, top[: head.rows[0] - 1], lines + 1)

    def read(self, labels: list[str], numbers: list[str]) -> Iterator[tuple[int, Sheet]]:
        origin, row, start = self.head.origin, len(self._titles), 0
        cells = pa.concat_arrays([self.head.columns[header] for header in numbers])
        marks = marks_shown(cells) or ({"point"} if self.head.delimiter == "," else set())
        with _open(origin) as stream:
            for _ in self._titles:
                stream.readline()
            while block := stream.read(_PIECE_BYTES) + stream.readline():
                if not block.strip():
                    continue
                piece = self._typed(block, labels, marks) or self._careful(block, row)
                yield start, replace(piece, rows=piece.rows + row - len(self._titles))
                row, start = row + block.count(b"\n"), start + len(piece.rows)

    def _typed(self, block: bytes, labels: list[str], marks: set[str]) -> Sheet | None:
        """The usual block, in which every row is whole and every reading a plain number."""
        head = self.head
        if len(marks) != 1 or b"\n#" in block or block.startswith(b"#"):
            return None
        types = {h: pa.string() if h in labels else pa.float64() for h in head.columns}
        gaps = [spelling for gap in head.gaps for spelling in (gap, gap.upper(), gap.title())]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(
                    column_names=list(types), use_threads=False, block_size=len(block) + 1
                ),
                arrow_csv.ParseOptions(delimiter=head.delimiter),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    null_values=gaps,
                    decimal_point="," if marks == {"comma"} else ".",
                ),
            )
        except pa.ArrowInvalid:
            return None
        if not pc.all(pc.match_substring_regex(table[labels[0]], r"\d")).as_py():
            return None  # A row of totals, perhaps.
        columns = {h: simplified(c) for h, c in zip(types, table.columns, strict=True)}
        return replace(head, columns=columns, rows=np.arange(len(table)) + len(self._titles) + 1)

    def _careful(self, block: bytes, row: int) -> Sheet:
        """Any other block takes the usual way, under the file's own titles and header."""
        origin = self.head.origin
        shifted = replace(origin, rows_before=row - len(self._titles))
        sheet = read_grid(split_text(shifted, to_utf8(shifted, b"".join([*self._titles, block]))))
        if sheet.columns.keys() != self.head.columns.keys():
            raise origin.error("the rows from here on do not fit the header", row + 1)
        return replace(sheet, origin=origin)


def as_float32(piece: Sheet, header: str) -> np.ndarray:
    """A piece's numbers. Codes such as -9999 are left for when the column is whole."""
    column = piece.columns[header]
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return column.cast(pa.float32(), safe=False).to_numpy(zero_copy_only=False)
    return read_numbers(piece, header).astype(np.float32)
