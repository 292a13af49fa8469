"""Delimited text as a grid of trimmed cells, titles and all."""

import csv
import io
import re
from array import array
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ..limits import check_limit, check_shape
from ..options import DELIMITERS
from ..origin import Origin

_HEAD_ROWS, _HEAD_COMMENTS, _HEAD_COLUMNS = 300, 5000, 64
_SAMPLE_BYTES = 1 << 20
_BLANKS = " \t\n\xa0\u2007\u2009\u200b\u200e\u202f\u3000"


@dataclass(frozen=True)
class TextGrid:
    """Columns of text of equal length. Index 0 is the file's row 1."""

    origin: Origin
    columns: list[pa.Array]
    widths: np.ndarray
    """How many cells each row had before it was padded."""
    delimiter: str | None
    """None for a workbook."""

    def row(self, index: int) -> list[str]:
        """A row's cells, up to the last that is filled."""
        return _unpadded([column[index].as_py() for column in self.columns])

    @cached_property
    def comments(self) -> np.ndarray:
        """Which rows are comments. An id such as `#12` beside other cells starts none."""
        first = self.columns[0]
        marked = to_mask(pc.starts_with(first, "#"))
        if marked.any() and len(self.columns) > 1:
            is_id = to_mask(pc.match_substring_regex(first, r"^#[\w/!?-]*\w[!?]?$"))
            marked &= ~(is_id & filled(self.columns[1:]))
        return marked

    @cached_property
    def used(self) -> np.ndarray:
        """Which rows are neither empty nor comments."""
        return filled(self.columns) & ~self.comments

    @cached_property
    def head(self) -> dict[int, list[str]]:
        """The first cells of the first rows that are not empty, by index."""
        used = np.flatnonzero(self.used)[:_HEAD_ROWS]
        comments = np.flatnonzero(self.comments[: used[-1] if len(used) else 0])
        indices = np.union1d(used, comments[:_HEAD_COMMENTS])
        columns = [column.take(indices).to_pylist() for column in self.columns[:_HEAD_COLUMNS]]
        rows = (_unpadded(list(row)) for row in zip(*columns, strict=True))
        return dict(zip(indices.tolist(), rows, strict=True))


def to_mask(flags: pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's, with False for null."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def filled(columns: list[pa.Array]) -> np.ndarray:
    """Which rows have text in any of these columns."""
    found = np.zeros(len(columns[0]), bool)
    for column in columns:
        found |= pc.binary_length(column).to_numpy() > 0
    return found


def _unpadded(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_text(origin: Origin, data: bytes) -> TextGrid:
    """Find the delimiter of UTF-8 text, and split it."""
    if re.match(rb"\s*(<[?!a-zA-Z][^,;\n]*>\s*(<|\n|$)|\[?\s*\{\s*\")", data[:1000]):
        raise origin.error("this is XML, HTML or JSON, not a table; download the data as CSV")
    delimiter = DELIMITERS.get(origin.options.delimiter or "", origin.options.delimiter)
    if hint := re.match(rb'"?sep=([,;|\t])"?\n', data):  # Excel's own first line.
        delimiter, data = delimiter or hint[1].decode(), data[hint.end() - 1 :]
    delimiter = delimiter or _sniff_delimiter(_sample(data))
    if delimiter == " ":
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b"  ", b" ")
        data = data.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
    columns, widths = split_cells(origin, data, delimiter)
    return TextGrid(origin, columns, widths, delimiter)


def _sample(data: bytes) -> list[str]:
    lines = data[:_SAMPLE_BYTES].decode(errors="ignore").split("\n")
    if len(data) > _SAMPLE_BYTES and len(lines) > 1:
        lines.pop()
    used = (line for line in lines if line.strip() and not line.startswith("#"))
    return [re.sub(r'"[^"]*"', "x", line) for line in islice(used, _HEAD_ROWS)]


def _sniff_delimiter(lines: list[str]) -> str:
    """The mark that splits the longest run of lines alike. Decimal commas miss the header."""

    def longest_run(mark: str) -> int:
        counts = (len(line.split()) - 1 if mark == " " else line.count(mark) for line in lines)
        return max((len(list(run)) for count, run in groupby(counts) if count), default=0)

    def share(mark: str) -> float:
        return sum(mark in line.strip(" ") for line in lines) / max(len(lines), 1)

    # A mark in every line beats one that misses the header, however ragged the lines.
    best = max("\t;|,", key=lambda mark: (share(mark) == 1, longest_run(mark)))
    if share(best) < 0.5 and longest_run(best) < longest_run(" ") > max(len(lines) / 2, 1):
        # One column of dates with times has spaces too, but not in its header.
        return " " if longest_run(" ") == len(lines) or len(lines[-1].split()) > 3 else best
    return best


def split_cells(origin: Origin, data: bytes, delimiter: str) -> tuple[list[pa.Array], np.ndarray]:
    """Split text into columns, and give each row's number of cells."""
    data = data if data.endswith(b"\n") else data + b"\n"
    mark, lines = delimiter.encode(), data.count(b"\n")
    check_limit(origin.path, "rows", lines)
    check_limit(origin.path, "cells", data.count(mark))
    if b'"' in data and mark + b' "' in data:
        data = re.sub(b"(?<=" + re.escape(mark) + b') +(?="[^"\n]+")', b"", data)
    counts = Counter(line.count(delimiter) + 1 for line in _sample(data))
    usual = counts.most_common(1)[0][0] if counts else 1
    try:
        columns, widths = _split_ragged(origin, data, delimiter, usual, lines)
    except pa.ArrowInvalid as error:
        _check_quotes(origin, data, delimiter)
        raise origin.error("a row is too long to be part of a table", settle="delimiter") from error
    if len(widths) != lines or data[data.rfind(b"\n", 0, -1) + 1 :].count(b'"') % 2:
        _check_quotes(origin, data, delimiter)
    return columns, widths


def _split_ragged(
    origin: Origin, data: bytes, delimiter: str, usual: int, lines: int
) -> tuple[list[pa.Array], np.ndarray]:
    """Arrow takes rows of one width, so the others are set aside, padded and put back."""
    check_shape(origin.path, lines, usual)
    numbers, counts, texts = array("q"), array("q"), bytearray()

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        numbers.append(row.number - 1)
        counts.append(row.actual_columns)
        texts.extend(row.text.encode() + b"\0")
        return "skip"

    columns = _parse(data, delimiter, usual, set_aside)
    widths = np.full(len(columns[0]) + len(numbers), usual)
    order = None
    if numbers:
        widths[numbers] = counts
        widest = max(usual, int(widths.max()))
        check_shape(origin.path, len(widths), widest)
        padded = io.BytesIO()
        for text, count in zip(re.finditer(b"[^\0]*\0", texts), counts, strict=True):
            padded.write(text[0][:-1] + delimiter.encode() * (widest - count) + b"\n")
        odd = _parse(padded.getvalue(), delimiter, widest, None)
        empty = pa.chunked_array([pa.repeat("", len(columns[0]))])
        columns += [empty] * (widest - usual)
        order = np.argsort(np.concatenate([np.flatnonzero(widths == usual), numbers]))
    for index, column in enumerate(columns):  # One at a time, so that memory does not double.
        if order is not None:
            column = pa.concat_arrays(column.chunks + odd[index].chunks).take(order)
        else:
            column = pa.concat_arrays(column.chunks)
        columns[index] = pc.utf8_trim(column, _BLANKS)
    return columns, widths


def _parse(data: bytes, delimiter: str, width: int, on_odd_row: object) -> list[pa.ChunkedArray]:
    names = [str(index) for index in range(width)]
    table = arrow_csv.read_csv(
        pa.BufferReader(data),
        arrow_csv.ReadOptions(
            column_names=names, use_threads=False, block_size=max(1 << 22, width << 12)
        ),
        arrow_csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=b'"' in data,
            ignore_empty_lines=False,
            invalid_row_handler=on_odd_row,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return [pa.chunked_array(c.chunks or [[]], pa.string()) for c in table.columns]


def _check_quotes(origin: Origin, data: bytes, delimiter: str) -> None:
    """A quote that is never closed would swallow the rows after it."""
    if b'"' not in data:
        return
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    row = 1
    try:
        for _ in csv.reader(text, delimiter=delimiter, strict=True):
            row += 1
    except csv.Error:
        raise origin.error("a quotation mark is not closed where its cell ends", row) from None
