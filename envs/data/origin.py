"""The file being read, and the wording of notes and errors about it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import DataError
from .options import ReadOptions


@dataclass(frozen=True)
class Origin:
    """A file, its options, what messages call those options, and the notes made so far."""

    path: Path
    options: ReadOptions
    setting: str
    notes: list[str] = field(default_factory=list)
    rows_before: int = 0
    """The rows of the file that precede the piece being read."""

    def typical_year(self) -> int:
        """The year in which to place readings that are of none."""
        return self.options.year or 1990

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def where(self, row: int | None = None, header: str | None = None) -> str:
        place = str(self.path) if row is None else f"{self.path}, row {row + self.rows_before}"
        return place if header is None else f"{place}, column {quote(header)}"

    def error(
        self, problem: str, row: int | None = None, header: str | None = None, settle: str = ""
    ) -> DataError:
        """The error to raise. `settle` starts with the option that mends the problem."""
        advice = f" Set {self.setting}.{settle}." if settle else ""
        return DataError(f"{self.where(row, header)}: {problem}.{advice}")


def quote(text: object) -> str:
    """A cell's text as a message shows it: short, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listing(texts: Iterable[object], most: int = 12) -> str:
    """The first few texts, quoted."""
    texts = list(texts)
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(quote(text) for text in texts[:most]) + more


def counted(count: int, noun: str) -> str:
    """`1 row` or `2 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
