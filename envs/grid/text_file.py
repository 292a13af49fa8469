"""The text of a feeder's file, whatever its encoding."""

import json
from pathlib import Path

from ..errors import FeederError, LimitError

MAX_FILE_BYTES = 2**29


def check_size(path: Path) -> None:
    if not path.is_file():
        raise FeederError(f"there is no file {path}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise LimitError(f"{path} is past the limit of {MAX_FILE_BYTES >> 20} MB for a feeder file")


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16 or Windows-1252."""
    check_size(path)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise FeederError(f"cannot read {path}: {error.strerror}") from error
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
