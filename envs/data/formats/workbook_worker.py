"""Write one sheet of a workbook as CSV. It is run as a script, and imports only calamine.

calamine ends its process when it cannot allocate, and a few bytes of workbook can ask for a sheet
of any size. So it gets a process of its own, with a cap on memory where the system has one.

Arguments: the sheet's name (or nothing), and the limits on cells and bytes. The workbook comes on
standard input. Out go a line of JSON about the sheets, and then the named or else the largest one.
"""

import csv
import io
import json
import re
import sys
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import Any

_SAMPLE_ROWS = 2000
_MOST_MEMORY_BYTES = 4_000_000_000
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def _as_text(value: object) -> str:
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
    return str(value).replace("\r", " ").replace("\n", " ").replace("\xa0", " ")


def _filled_cells(sheet: Any) -> int:
    return sum(len(row) - row.count("") for row in sheet.to_python(nrows=_SAMPLE_ROWS))


def main(wanted: str, most_cells: int, most_bytes: int) -> None:
    import python_calamine as calamine

    with suppress(ImportError, ValueError, OSError):  # No such cap here, or a lower one holds.
        import resource

        if not 0 <= resource.getrlimit(resource.RLIMIT_AS)[0] < _MOST_MEMORY_BYTES:
            resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY_BYTES,) * 2)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    tables = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    titles = [s.name for s in tables if s.name.strip().casefold() == wanted][:1]
    titles = titles or [s.name for s in tables if s.visible == calamine.SheetVisibleEnum.Visible]
    sizes = dict.fromkeys(titles or [s.name for s in tables], 0)
    if len(sizes) > 1:
        sizes = {title: _filled_cells(book.get_sheet_by_name(title)) for title in sizes}
    sheet = book.get_sheet_by_name(max(sizes, key=sizes.__getitem__))
    rows, columns = (last + 1 for last in sheet.end or (-1, -1))
    output = io.TextIOWrapper(sys.stdout.buffer, "utf-8", "replace", newline="")
    print(json.dumps({"sizes": sizes, "read": sheet.name, "shape": [rows, columns]}), file=output)
    if 0 < rows * columns <= most_cells:
        writer, size = csv.writer(output, lineterminator="\n"), 0
        for row in sheet.iter_rows():  # From the first row, but only from the first used column.
            size += writer.writerow([""] * (columns - len(row)) + [_as_text(v) for v in row])
            if size > most_bytes:
                break
    output.flush()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
