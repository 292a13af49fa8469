"""An Excel sheet as a grid of text, so that it takes the same path as a CSV file."""

import csv
import io
import re
import warnings
import zipfile
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from ...errors import FeedergymError
from ..limits import check_limit, check_shape
from ..origin import Origin, listing, quote
from .delimited import TextGrid, split_cells

_SAMPLE_ROWS = 2000
_BLOCK_BYTES, _LONGEST_FORMULA = 1 << 22, 1 << 14
_UNSAVED_FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d{1,9})"(?![^<>]*"str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def read_workbook(origin: Origin, data: bytes) -> TextGrid:
    """Read the values that Excel last saved. Formulas and macros are never run."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles.
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Many programs write them wrongly.
            sheet = _choose_sheet(origin, book.worksheets)
            _check_formulas(origin, data, sheet._worksheet_path)
            text = _as_csv(origin, sheet)
    except (FeedergymError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error type of its own for damage.
        raise origin.error(f"the workbook is damaged ({quote(error)})") from error
    columns, widths = split_cells(origin, text, ",")
    return TextGrid(origin, columns, widths, delimiter=None)


def _choose_sheet(origin: Origin, sheets: list[Any]) -> Any:
    wanted = str(origin.options.sheet or "").strip().casefold()
    if named := [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted]:
        return named[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        if wanted:
            origin.note(f"The only sheet is {quote(visible[0].title)}, which is read.")
        return visible[0]
    sizes = [
        sum(
            len(row) - row.count(None)
            for row in islice(sheet.iter_rows(values_only=True), _SAMPLE_ROWS)
        )
        for sheet in visible
    ]
    largest = visible[sizes.index(max(sizes))]
    if wanted or max(sizes) < 5 * sorted(sizes)[-2]:
        titles = listing(sheet.title for sheet in visible)
        raise origin.error(f"the workbook has the sheets {titles}", settle="sheet to one of them")
    if sorted(sizes)[-2]:
        origin.note(f"The largest sheet, {quote(largest.title)}, is read ({origin.setting}.sheet).")
    return largest


def _check_formulas(origin: Origin, data: bytes, member: str) -> None:
    """Scripts write formulas without their values, which openpyxl shows as empty cells."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(member) as stream:
        text = b""
        while block := stream.read(_BLOCK_BYTES):
            text = text[-_LONGEST_FORMULA:] + block
            if b"</f>" in text and (cell := _UNSAVED_FORMULA.search(text)):
                problem = "this formula has no saved value; open the workbook and save it again"
                raise origin.error(problem, int(cell[2]), cell[1].decode())


def _as_csv(origin: Origin, sheet: Any) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    widest = size = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        widest = max(widest, len(row))
        check_shape(origin.path, count, widest)
        # A shared string is stored once, however many cells show it.
        size += writer.writerow([_as_text(value) for value in row])
        check_limit(origin.path, "bytes of workbook", size, " when unpacked")
    return text.getvalue().replace("\xa0", " ").encode()


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    # Excel keeps times as fractions of a day, so 01:00 may come back as 00:59:59.997.
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value).replace("\r", " ").replace("\n", " ")
