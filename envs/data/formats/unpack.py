"""From a path to the bytes of one table, within the size limits."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from contextlib import ExitStack
from typing import Any, Literal

from ..limits import check_limit
from ..origin import Origin, counted, listing

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
Container = Literal["text", "workbook", "parquet"]

_BLOCK_BYTES = 1 << 22
_KEEP_BYTES = 1 << 26
_MAX_WRAPPERS = 3
_COUNTED = {b"\n": "rows", b"\r": "rows", b",": "cells", b";": "cells", b"\t": "cells"}
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]": bz2, b"\xfd7zXZ\0": lzma}
_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # .xlsx, .xlsb, .ods
_OTHER_FORMATS = {
    b"%PDF": "a PDF document, not a table",
    b"\x89HDF": "HDF5 or NetCDF, not a table",
    b"CDF\x01": "NetCDF, not a table",
    b"CDF\x02": "NetCDF, not a table",
    b"\x80\x04\x95": "a pickle, which could run code; save the table as Parquet or CSV",
    b"\x80\x05\x95": "a pickle, which could run code; save the table as Parquet or CSV",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with `git lfs pull`",
}


def unpack(origin: Origin) -> tuple[Container, bytes]:
    """Tell a file's kind by its content, not its name, and take off any compression."""
    path = origin.path
    try:
        if not path.is_file():
            raise origin.error("this is a folder" if path.is_dir() else "there is no such file")
        check_limit(path, "bytes", path.stat().st_size)
        with ExitStack() as stack:
            return _unwrap(origin, stack.enter_context(path.open("rb")), stack)
    except (*DAMAGE, NotImplementedError, UnicodeDecodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise origin.error(f"the file is damaged or cannot be read ({reason})") from error


def _unwrap(origin: Origin, stream: Any, stack: ExitStack) -> tuple[Container, bytes]:
    for _ in range(_MAX_WRAPPERS + 1):
        start = stream.read(32)
        stream.seek(0)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise origin.error(f"this is {what}")
        if module := next((m for k, m in _COMPRESSIONS.items() if re.match(k, start)), None):
            stream = stack.enter_context(module.open(stream))
        elif start.startswith((b"PK\3\4", b"PK\5\6")):
            if not isinstance(stream, io.BufferedReader):  # A zip's index is at its end.
                stream = io.BytesIO(_read_all(origin, stream, is_text=False))
            archive = stack.enter_context(zipfile.ZipFile(stream))
            if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
                size = sum(member.file_size for member in archive.infolist())
                check_limit(origin.path, "bytes of workbook", size, " when unpacked")
                stream.seek(0)
                return "workbook", stream.read()
            stream = stack.enter_context(archive.open(_member(origin, archive)))
        elif start.startswith(b"\xd0\xcf\x11\xe0"):  # .xls
            data = _read_all(origin, stream, is_text=False)
            check_limit(origin.path, "bytes of workbook", len(data))
            return "workbook", data
        elif start.startswith(b"PAR1"):
            return "parquet", _read_all(origin, stream, is_text=False)
        else:
            return "text", _read_all(origin, stream, is_text=True)
    raise origin.error("the file is packed too many times over; unpack it first")


def _member(origin: Origin, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = {
        member.filename: member
        for member in archive.infolist()
        if not member.filename.endswith("/")
        and not member.filename.rpartition("/")[2].startswith(".")
    }
    name = next(iter(members)) if len(members) == 1 else origin.options.sheet
    if name not in members:
        raise origin.error(
            f"the archive holds {counted(len(members), 'file')}: {listing(members)}",
            settle="sheet to one of them",
        )
    if members[name].flag_bits & 1:
        raise origin.error("the archive has a password; unpack it first")
    check_limit(origin.path, "bytes", members[name].file_size, " when unpacked")
    return members[name]


def _read_all(origin: Origin, stream: Any, is_text: bool) -> bytes:
    """Measure a large stream before keeping it, so that a refusal takes little memory."""
    kept, size = [], 0
    counts: Counter[bytes] = Counter()
    while block := stream.read(_BLOCK_BYTES):
        size += len(block)
        check_limit(origin.path, "bytes", size, " when unpacked")
        for mark, what in _COUNTED.items():
            if is_text and mark in block:
                counts[mark] += block.count(mark)
                check_limit(origin.path, what, counts[mark])
        if size <= _KEEP_BYTES:
            kept.append(block)
    if size <= _KEEP_BYTES:
        return b"".join(kept)
    kept.clear()
    stream.seek(0)
    return stream.read(size)


def to_utf8(origin: Origin, data: bytes) -> bytes:
    """Text in any usual encoding as UTF-8, with plain line ends and no byte-order mark."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = encoding or origin.options.encoding or _guess_encoding(origin, data)
    try:
        if encoding == "mixed":
            data = data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES).encode()
        elif encoding != "utf-8" or not _is_utf8(data):
            data = data.decode(encoding).encode()
    except UnicodeError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise origin.error(f"the text is not {encoding}", row, settle="encoding") from None
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(b"\0\x1a")
    if b"\0" in data:
        raise origin.error("this is not a text, Parquet or Excel table")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    check_limit(origin.path, "bytes", len(data), " when unpacked")
    # Names that look alike must be alike, or one customer would become two.
    if b"\xcc" in data:  # An accent kept apart from its letter.
        data = unicodedata.normalize("NFC", data.decode()).encode()
    return data.replace("\xa0".encode(), b" ")


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    blocks = (data[at : at + _BLOCK_BYTES] for at in range(0, len(data), _BLOCK_BYTES))
    try:
        return all(codecs.iterdecode(blocks, "utf-8"))
    except UnicodeDecodeError:
        return False


def _guess_encoding(origin: Origin, data: bytes) -> str:
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if b"\0" in start or _is_utf8(data):
        return "utf-8" if _is_utf8(data) else "latin-1"
    sample = data[:_BLOCK_BYTES].decode("utf-8", "surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", sample))
    if len(re.findall("[^\0-\x7f]", sample)) > 2 * strays:
        origin.note("The text is UTF-8 but for some bytes, which are read as Windows-1252.")
        return "mixed"
    origin.note(f"The text is not UTF-8 and is read as Windows-1252 ({origin.setting}.encoding).")
    return "cp1252"
