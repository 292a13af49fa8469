"""The settings that settle what a file leaves in doubt."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Literal

from ..errors import SettingError
from .vocabulary.names import KNOWN_NAMES, interpret
from .vocabulary.time_spellings import YEARS, parse_step, parse_zone
from .vocabulary.units import parse_unit

Marks = Literal["start", "end", "instant"]
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}


@dataclass
class ReadOptions:
    """How to read a table. Whatever is left unset is worked out from the file."""

    columns: dict[str, str] = field(default_factory=dict)
    """The file's header for each of our names, such as `{"load_kw": "Verbrauch"}`."""
    units: dict[str, str] = field(default_factory=dict)
    """The file's unit for each of our names or its headers, such as `{"load_kw": "kWh"}`."""
    timezone: str | None = None
    """The clock of times without an offset: `Europe/Paris`, `UTC` or `UTC-08:00`."""
    day_first: bool | None = None
    """Whether 03/04/2020 is 3 April."""
    time_format: str | None = None
    """A `strptime` pattern, for times in an unusual spelling."""
    stamps: Marks | None = None
    """Whether a time marks the start or the end of its interval, or the instant of a snapshot."""
    duplicates: Literal["error", "first", "last", "mean"] = "error"
    """What to do when rows of the same time disagree."""
    step: str | None = None
    """Average finer or uneven readings to this step, such as `15min`, `1h` or `1d`.

    It is also the step of a bare load shape, which has no times.
    """
    only: dict[str, str] = field(default_factory=dict)
    """Keep the rows with these values, such as `{"station": "KSP"}`."""
    year: int | None = None
    """The year in which to place a typical year, or readings that state none."""
    missing: list[str] = field(default_factory=list)
    """More spellings of a gap."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    delimiter: str | None = None
    """One character, or `comma`, `semicolon`, `tab`, `pipe` or `space`."""
    encoding: str | None = None
    """The text encoding, such as `cp1250`."""
    header_row: int | None = None
    """The row that holds the headers, counted from 1."""
    sheet: str | None = None
    """The sheet of a workbook, or the file in a zip archive."""
    shift_minutes: int = 0
    """Move every time this much later, or earlier if negative, for a clock that is wrong."""

    def __post_init__(self) -> None:
        self._make_text()
        self._check_names()
        self._check_text()
        self._check_times()
        for name, choices in (
            ("stamps", (None, "start", "end", "instant")),
            ("duplicates", ("error", "first", "last", "mean")),
            ("decimal", (None, "point", "comma")),
            ("day_first", (None, True, False)),
        ):
            if getattr(self, name) not in choices:
                listed = ", ".join(str(choice) for choice in choices if choice is not None)
                raise _refusal(name, getattr(self, name), f"one of {listed}")

    def _make_text(self) -> None:
        """A command line turns headers such as 2019, and gaps such as -1, into numbers."""
        for name in ("columns", "units", "only"):
            entries = getattr(self, name)
            if not isinstance(entries, Mapping):
                raise _refusal(name, entries, "a mapping of names to text")
            setattr(self, name, {str(key): str(value) for key, value in entries.items()})
        is_list = isinstance(self.missing, Iterable) and not isinstance(self.missing, str)
        self.missing = list(map(str, self.missing)) if is_list else [str(self.missing)]
        for name in ("timezone", "time_format", "step", "delimiter", "encoding", "sheet"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, str(value))

    def _check_names(self) -> None:
        for name in self.columns:
            near = get_close_matches(name, KNOWN_NAMES, n=1, cutoff=0.85)
            if near and not interpret(name).known:
                raise SettingError(f"read.columns.{name} is unknown. Did you mean {near[0]}?")
        for name, unit in self.units.items():
            if unit != "text" and parse_unit(unit) is None:
                raise _refusal(f"units.{name}", unit, "a unit such as kW, kWh, degF, cfs or mm")

    def _check_text(self) -> None:
        mark = DELIMITERS.get(self.delimiter or "comma", self.delimiter or ",")
        if len(mark) != 1 or not mark.isascii() or mark in '\0\r\n"':
            raise _refusal("delimiter", mark, f"one character, or {', '.join(DELIMITERS)}")
        try:
            codecs.lookup(self.encoding or "utf-8")
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise _refusal("encoding", self.encoding, "an encoding such as cp1250") from None
        if self.header_row is not None and (
            type(self.header_row) is not int or self.header_row < 1
        ):
            raise _refusal("header_row", self.header_row, "a whole number from 1")

    def _check_times(self) -> None:
        if self.timezone is not None and parse_zone(self.timezone) is None:
            raise _refusal("timezone", self.timezone, "a zone such as Europe/Paris or UTC-08:00")
        if self.step is not None and parse_step(self.step) is None:
            raise _refusal("step", self.step, "a step such as 15min, 1h or 1d")
        if self.year is not None and (type(self.year) is not int or self.year not in YEARS):
            raise _refusal("year", self.year, f"from {YEARS[0]} to {YEARS[-1]}")
        if type(self.shift_minutes) is not int or abs(self.shift_minutes) > 1440:
            raise _refusal("shift_minutes", self.shift_minutes, "a whole number from -1440 to 1440")


def _refusal(name: str, value: object, expected: str) -> SettingError:
    return SettingError(f"read.{name} must be {expected}, not {value!r}.")
