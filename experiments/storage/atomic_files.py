"""Write a run's files so that a crash or a full disk never spoils an earlier version."""

import itertools
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from ...envs.errors import RunError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def replacing(path: Path, keep_as: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole. The old one may be kept."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_as and path.exists():
            path.replace(keep_as)
        partial.replace(path)
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror}. Nothing written earlier is lost; make room "
            "and give the same command again."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_nan(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(document: dict[str, Any]) -> str:
    return json.dumps(_without_nan(document), indent=1, ensure_ascii=False, default=str) + "\n"


def write_json(path: Path, document: dict[str, Any]) -> None:
    write_text(path, json_text(document))


def read_json(path: Path, newest_version: int) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise RunError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    check_version(document, path, newest_version)
    return document


def check_version(document: Any, path: Path, newest_version: int) -> None:
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise RunError(f"{path} has no format_version, so feedergym did not write it")
    if version > newest_version:
        raise RunError(f"{path} has the format version {version}, which needs a later feedergym")


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def csv_bytes(table: "pd.DataFrame") -> bytes:
    table = table.rename(columns=_as_text)
    for place, dtype in enumerate(table.dtypes):
        if dtype.kind in "OU":
            table.isetitem(place, table.iloc[:, place].map(_as_text))
    return table.to_csv(index=False, lineterminator="\n").encode()


def begins_with(path: Path, text: str) -> bool:
    """How we know a file of ours from somebody else's of the same name."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(text.encode())) == text.encode()
    return False


def names_like(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))


def write_beside(path: Path, content: bytes) -> str:
    """Write a file, under a numbered name if another has its name. Returns the name."""
    for free in names_like(path):
        if not os.path.lexists(free):
            with replacing(free) as file:
                file.write(content)
            break
        if free.is_file() and free.stat().st_size == len(content) and free.read_bytes() == content:
            break
    return free.name
