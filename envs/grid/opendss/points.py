"""The points of shapes and curves, in forms that the engine would misread or crash on."""

import re
from pathlib import Path

from ...errors import FeederError
from ..text_file import read_text

BRACKETED = r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}"
CURVE_POINTS = re.compile(
    rf"""(?<![\w%])(poi\w*|xa\w*|ya\w*)\s*=\s*({BRACKETED}|"[^"]*"|'[^']*')""", re.IGNORECASE
)
_EMPTY_LINE = re.compile(r"^(sep=.|[ \t,]*)\r?\n", re.MULTILINE)


def _has_decimal_commas(text: str) -> bool:
    """Whether each line is like 0,965. Hours before their multipliers would rise."""
    rows = [re.fullmatch(r"(-?\d+)(,\d+)?", line) for line in text.split()]
    if not all(rows) or not any(row and row[2] for row in rows):
        return False
    firsts = [int(row[1]) for row in rows if row]
    return firsts != sorted(set(firsts))


def with_counted_points(line: str, count: int | None) -> str:
    """The engine crashes on a curve's `points`, and on its arrays before any `npts`."""
    if not (match := CURVE_POINTS.search(line)):
        return line
    values = match[2][1:-1].replace(",", " ").split()
    if not match[1].lower().startswith("poi"):
        if count is None and "=" in match[2]:
            raise FeederError("a curve needs its npts before the files of its points")
        return (
            line if count is not None else line.replace(match[0], f"npts={len(values)} {match[0]}")
        )
    if "=" in match[2] or len(values) % 2:
        raise FeederError("a curve's points must be pairs of numbers; a file goes in csvfile")
    count = min(len(values) // 2, count or len(values))
    xs, ys = " ".join(values[::2]), " ".join(values[1::2])
    return line.replace(match[0], f"npts={count} xarray=[{xs}] yarray=[{ys}]")


def checked_points(line: str, notes: list[str], source: Path) -> str:
    """The text of a shape's file, of which the engine would read some faults as numbers."""
    text = read_text(source)
    has_columns = re.search(r"\b(col\w*\s*=|pqcsv)", line, re.IGNORECASE)
    if not has_columns and _has_decimal_commas(text[:10_000].rpartition("\n")[0]):
        raise FeederError(
            f"{source.name} seems to have decimal commas, at which OpenDSS would cut its "
            "numbers short: write points, or mult=(file=... col=1) if the commas part columns"
        )
    if empty := _EMPTY_LINE.search(text.rstrip(" \t,\r\n")):
        number = text.count("\n", 0, empty.start()) + 1
        notes.append(
            f"{source.name}, line {number}, holds no number, and OpenDSS takes it for a 0."
        )
    return text
