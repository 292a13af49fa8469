"""A workbook's sheet as a grid of text, so that it takes the same path as a CSV file."""

import io
import json
import re
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

from ...errors import LimitError
from ..limits import LIMITS, check_limit, check_shape
from ..origin import Origin, listing, quote
from . import workbook_worker
from .delimited import TextGrid, split_cells
from .unpack import DAMAGE

_BLOCK_BYTES, _LONGEST_FORMULA = 1 << 22, 1 << 14
_UNSAVED_FORMULA = re.compile(
    rb'<c r="([A-Z]+)(\d{1,9})"(?![^<>]*"str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(origin: Origin, data: bytes) -> TextGrid:
    """Read the values that were last saved. Formulas and macros are never run."""
    wanted = str(origin.options.sheet or "").strip().casefold()
    limits = (str(LIMITS[what]) for what in ("cells", "bytes of workbook"))
    command = [sys.executable, "-P", workbook_worker.__file__, wanted.replace("\0", ""), *limits]
    done = subprocess.run(command, input=data, capture_output=True, check=False)
    if done.returncode:
        raise _failure(origin, done.stderr.decode(errors="replace"))
    first, _, text = done.stdout.partition(b"\n")
    about = json.loads(first)
    _check_choice(origin, wanted, about["read"], about["sizes"])
    check_shape(origin.path, *about["shape"])
    # A shared string is stored once, however many cells show it.
    check_limit(origin.path, "bytes of workbook", len(text), " when unpacked")
    try:
        _check_formulas(origin, data, about["read"])
    except (*DAMAGE, ElementTree.ParseError, KeyError, RuntimeError) as error:
        raise _failure(origin, repr(error)) from error
    columns, widths = split_cells(origin, text, ",")
    return TextGrid(origin, columns, widths, delimiter=None)


def _failure(origin: Origin, said: str) -> Exception:
    if re.search("memory allocation|MemoryError|capacity overflow|Cell limit", said):
        return LimitError(
            f"{origin.path} has a sheet that does not fit in memory. Delete any cells far from "
            "the table, or save it as CSV."
        )
    reason = (said.strip().splitlines() or ["no reason given"])[-1]
    if reason.startswith("ModuleNotFoundError"):
        return origin.error("workbooks need the package python-calamine; install it")
    return origin.error(
        f"the workbook is damaged or has a password ({quote(reason)}); save it as a plain .xlsx"
    )


def _check_choice(origin: Origin, wanted: str, title: str, sizes: dict[str, int]) -> None:
    """A sheet that was not asked for must be the only one, or by far the largest."""
    if len(sizes) == 1:
        if wanted and wanted != title.strip().casefold():
            origin.note(f"The only sheet is {quote(title)}, which is read.")
        return
    second = sorted(sizes.values())[-2]
    if wanted or sizes[title] < 5 * second:
        problem = f"the workbook has the sheets {listing(sizes)}"
        raise origin.error(problem, settle="sheet to one of them")
    if second:
        origin.note(f"The largest sheet, {quote(title)}, is read ({origin.setting}.sheet).")


def _check_formulas(origin: Origin, data: bytes, title: str) -> None:
    """Scripts write .xlsx formulas without their values, which would pass for empty cells."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        with archive.open(_member_of(archive, title)) as stream:
            text = b""
            while block := stream.read(_BLOCK_BYTES):
                text = text[-_LONGEST_FORMULA:] + block
                if b"</f>" in text and (cell := _UNSAVED_FORMULA.search(text)):
                    problem = "this formula has no saved value; open the workbook and save it again"
                    raise origin.error(problem, int(cell[2]), cell[1].decode())


def _member_of(archive: zipfile.ZipFile, title: str) -> str:
    sheets, links = (
        ElementTree.fromstring(archive.read(name))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    sheet = {entry.get("name"): entry for entry in sheets.findall(".//{*}sheet")}[title]
    link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
    target = {entry.get("Id"): entry.get("Target", "") for entry in links}[link]
    return "xl/" + target.lstrip("/").removeprefix("xl/")
