"""Find the header among titles and comments, and cut the table below it out of the grid."""

import re
from collections.abc import Iterable
from itertools import chain

import numpy as np
import pyarrow.compute as pc

from ..formats.delimited import TextGrid, filled, to_mask
from ..formats.sheet import GAP_WORDS, Sheet, name_columns
from ..origin import counted, quote
from ..times.stamps import clocks_of_dates
from ..times.time_columns import is_time_header
from ..vocabulary.names import quantity_of
from ..vocabulary.units import parse_unit, split_unit, squash

_NUMBER = re.compile(r"[-+\u2212($€£' ]*[.,]?\d[\d.,:'\s]*([eE][-+]?\d+| ?[AaPp][Mm])?\)?")
_SUMMARY = re.compile(r"(grand|sub)?(totals?|sum|summe|gesamt|average|mean|min|max)(imum)?")
_STATISTICS = {"avg", "smp", "min", "max", "tot", "std"}
_FOOTER_ROWS = 20


def _values_among(cells: Iterable[str]) -> set[str]:
    """The cells that are numbers, dates or times."""
    distinct = set(cells)
    numbers = {cell for cell in distinct if _NUMBER.fullmatch(cell)}
    rest = [cell for cell in distinct - numbers if re.search(r"\d", cell)]
    clocks = clocks_of_dates(rest)
    return numbers | {cell for cell, clock in zip(rest, clocks, strict=True) if clock}


def _is_text(cell: str, values: set[str]) -> bool:
    return cell not in values and cell.lower() not in GAP_WORDS


def find_header(grid: TextGrid) -> int:
    """The index of the row that looks most like headers and least like the rows below it."""
    origin, head = grid.origin, grid.head
    if origin.options.header_row is not None:
        if origin.options.header_row > len(grid.used):
            raise origin.error(
                f"the file has {counted(len(grid.used), 'row')}", settle="header_row"
            )
        return origin.options.header_row - 1
    values = _values_among(chain.from_iterable(head.values()))
    rows = [row for index, row in head.items() if grid.used[index]]
    width = max(sum(map(bool, row)) for row in rows)
    body = [row for row in rows[len(rows) // 2 :] if len(row) >= min(width, 2)] or rows
    typed = []
    for column in range(max(map(len, body))):
        cells = [row[column] for row in body if column < len(row)]
        if sum(cell in values for cell in cells) > sum(_is_text(cell, values) for cell in cells):
            typed.append(column)

    def is_data(row: list[str]) -> bool:
        cells = [row[column] for column in typed if column < len(row)]
        has_text = any(_is_text(cell, values) for cell in cells)
        return not has_text and len(row) >= min(width, 2) and not values.isdisjoint(cells)

    data = [index for index, row in head.items() if grid.used[index] and is_data(row)]
    asked = {squash(header) for header in origin.options.columns.values()}

    def score(index: int) -> tuple[int, ...]:
        words = [cell for cell in head[index] if _is_text(cell, values)]
        known = sum(bool(is_time_header(w) or quantity_of(w) or squash(w) in asked) for w in words)
        is_units = 2 * sum(parse_unit(word) is not None for word in words) >= len(words)
        nearness = index if data and index < data[0] else -index
        is_full = 2 * sum(map(bool, head[index])) > width
        covers = len(head[index]) > max(typed, default=0)
        return covers and is_full, known if typed else 0, not is_units, len(words), nearness

    last = data[(len(data) - 1) // 2] if data else max(head) + 1
    candidates = [i for i in head if i < last and i not in data and grid.used[i]]
    # NumPy writes its header as a comment.
    above = [i for i in head if data and i < data[0]][-1:]
    candidates = candidates or [i for i in above if len(head[i]) >= width]
    if _is_numbered_header([head[i] for i in data]):
        candidates.append(data[0])
    if not candidates:
        raise origin.error(
            "the table starts with readings, so its columns have no names",
            data[0] + 1,
            settle="header_row if this row is the header, or add one to the file",
        )
    best = max(candidates, key=score)
    if best in data:
        origin.note(f"Row {best + 1} starts blank, so its numbers are taken as the columns' names.")
    return best


def _is_numbered_header(rows: list[list[str]]) -> bool:
    """Whether the first is what pandas writes over an unnamed index and numbered columns."""
    if len(rows) < 2 or rows[0][0] or not all(row[0] for row in rows[1:]):
        return False
    names = rows[0][1:]
    return all(map(str.isdigit, names)) and len(set(names)) == len(names)


def cut_plain(grid: TextGrid) -> Sheet:
    """The table under the header that `find_header` picks, with any row of units joined to it."""
    index = find_header(grid)
    headers, start = grid.row(index), index + 1
    if titles := int(grid.used[:index].sum()):
        grid.origin.note(f"The header is row {index + 1}, under {counted(titles, 'title row')}.")
    for below in (np.flatnonzero(grid.used[start:])[:2] + start).tolist():
        cells = grid.row(below)
        if _values_among(cells) or not _values_among(grid.row(np.flatnonzero(grid.used)[-1])):
            break
        if start == index + 1 and any(parse_unit(cell) for cell in cells):
            headers = list(map(_with_unit, headers, cells + [""] * len(headers)))
        elif not {cell.lower() for cell in cells} <= _STATISTICS | {""}:  # Campbell's loggers.
            break
        start = below + 1
    return cut(grid, index, headers=headers, start=start)


def _with_unit(header: str, cell: str) -> str:
    is_said = parse_unit(cell) is not None and split_unit(header)[1] == parse_unit(cell)
    return header if is_said or cell.lower() in GAP_WORDS else f"{header} ({cell})"


def cut(
    grid: TextGrid,
    index: int,
    headers: list[str] | None = None,
    start: int | None = None,
    stop: int | None = None,
    allow_extra_cells: bool = False,
) -> Sheet:
    """The table under the header at `index`, less comments, empty rows and repeated headers."""
    origin, written = grid.origin, grid.row(index)
    headers = written if headers is None else headers
    keep = np.zeros(len(grid.used), bool)
    span = slice(index + 1 if start is None else start, stop)
    keep[span] = grid.used[span]
    repeats = keep.copy()
    for column, header in zip(grid.columns[:3], written, strict=False):
        repeats &= to_mask(pc.equal(column, header))
    for repeat in np.flatnonzero(repeats).tolist():  # Joined files repeat their titles too.
        back = 0
        while back <= index and grid.row(repeat - back) == grid.row(index - back):
            keep[repeat - back] = False
            back += 1
    indices = _without_footer(grid, np.flatnonzero(keep))
    if not len(indices) or not headers:
        raise origin.error("there are no readings under the header", index + 1)

    if hidden := int(grid.comments[indices[0] : indices[-1]].sum()):
        origin.note(f"Left out, as comments among the readings: {counted(hidden, 'row')}.")
    is_run = indices[-1] - indices[0] + 1 == len(indices)
    columns = [c[indices[0] : indices[-1] + 1] if is_run else c.take(indices) for c in grid.columns]
    if len(columns) > len(headers) and (extra := filled(columns[len(headers) :])).any():
        if grid.delimiter is not None and not allow_extra_cells:
            raise origin.error(
                f"the row has more cells than the {len(headers)} of the header in row {index + 1}",
                int(indices[extra.argmax()]) + 1,
                settle="delimiter or header_row, or put quotes around cells that hold commas",
            )
        origin.note("Cells to the right of the last header are left out.")
    short = indices[grid.widths[indices] < len(headers)]
    if len(short) and grid.delimiter is not None:
        origin.note(
            f"Shorter than the header, and read as ending in gaps: {counted(len(short), 'row')}, "
            f"from row {short[0] + 1}."
        )
    pairs = [(h, c) for h, c in zip(headers, columns, strict=False) if h or filled([c]).any()]
    named = name_columns([header for header, _ in pairs], [column for _, column in pairs])
    return Sheet(origin, named, indices + 1, grid.delimiter)


def _without_footer(grid: TextGrid, indices: np.ndarray) -> np.ndarray:
    """Leave out totals and remarks at the foot of a table."""
    if len(indices) < 2:
        return indices
    first = grid.row(int(indices[0]))
    starts_with_value = bool(_values_among([cell for cell in first if cell][:1]))
    count = len(indices)
    while count > max(1, len(indices) - _FOOTER_ROWS):
        cells = [cell for cell in grid.row(int(indices[count - 1])) if cell]
        is_remark = len(cells) == 1 < len(first) and not cells[0][0].isdigit()
        is_remark &= not _values_among(cells) and (starts_with_value or " " in cells[0])
        if not is_remark and not _SUMMARY.fullmatch(squash(cells[0])):
            break
        count -= 1
        grid.origin.note(f"Row {indices[count] + 1}, {quote(cells[0])}, is left out as a footer.")
    return indices[:count]
