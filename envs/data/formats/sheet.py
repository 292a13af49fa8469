"""A file's columns under their headers, with what its layout says about them."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import DataError
from ..options import Marks
from ..origin import Origin
from ..vocabulary.units import squash
from .delimited import to_mask

GAP_WORDS = frozenset(
    {"", "-", "--", "---", "----", "\u2013", "\u2014", ".", "..", "?", "*", "**", "***", "\\n"}
    | {"na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "nil", "missing"}
    | {"no data", "nodata", "#n/a", "#na", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#null!"}
)


@dataclass(frozen=True)
class Site:
    """Where the data were taken, as far as the file says. East and north are positive."""

    station: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None


@dataclass(frozen=True)
class Role:
    """The column in which a layout keeps a quantity, and the unit if its header lacks one."""

    header: str
    unit: str | None = None


@dataclass(frozen=True)
class Sheet:
    """Columns of text, numbers or timestamps. `rows` holds each row's number in the file."""

    origin: Origin
    columns: dict[str, pa.Array]
    rows: np.ndarray
    delimiter: str | None = None
    layout: str = "plain table"
    site: Site = field(default_factory=Site)
    roles: dict[str, Role] = field(default_factory=dict)
    gap_words: frozenset[str] = frozenset()
    day_first: bool | None = None
    zone: tzinfo | None = None
    """The clock that the layout's publisher keeps. The `timezone` setting overrides it."""
    states_zone: bool = False
    """Whether the file itself names that clock, so that the setting does not override it."""
    stamps: Marks | None = None
    """What a time marks, if the layout settles it. The `stamps` setting is then not used."""
    typical_year: bool = False
    is_float32: bool = False
    """Whether the readings are wanted only to 32 bits."""

    def take(self, keep: np.ndarray) -> "Sheet":
        """The rows with these indices."""
        columns = {header: column.take(keep) for header, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[keep])

    def error(self, problem: str, index: int, header: str | None, settle: str = "") -> DataError:
        """The error to raise about one cell."""
        return self.origin.error(problem, int(self.rows[index]), header, settle)

    @cached_property
    def written(self) -> dict[str, str]:
        """Each header as the file has it, without the number that tells twins apart."""
        bare = {header: re.sub(r" #\d+$", "", header) for header in self.columns}
        counts = Counter(text.casefold() for text in bare.values())
        return {h: text if counts[text.casefold()] > 1 else h for h, text in bare.items()}

    def find(self, pattern: str) -> str | None:
        """The first header whose squashed form matches."""
        return next((h for h in self.columns if re.fullmatch(pattern, squash(h))), None)

    @cached_property
    def gaps(self) -> frozenset[str]:
        """Every spelling of a gap, in lower case."""
        asked = {word.strip().lower() for word in self.origin.options.missing}
        return GAP_WORDS | self.gap_words | asked

    def distinct(self, header: str) -> tuple[pa.Array, np.ndarray]:
        """A column's distinct texts, with gaps made empty, and each row's index among them."""
        encoded = self.columns[header].cast(pa.string()).fill_null("").dictionary_encode()
        texts = encoded.dictionary
        is_gap = pc.is_in(pc.utf8_lower(texts), pa.array(list(self.gaps)))
        if to_mask(pc.starts_with(texts, '="')).any():  # How exports keep Excel off their ids.
            texts = pc.replace_substring_regex(texts, '^="(.*)"$', r"\1")
        return pc.if_else(is_gap, "", texts), encoded.indices.to_numpy()

    def text(self, header: str) -> np.ndarray:
        """A column as Python strings, empty in the gaps."""
        texts, codes = self.distinct(header)
        return texts.to_numpy(zero_copy_only=False)[codes]


def name_columns(headers: list[str], columns: list[pa.Array]) -> dict[str, pa.Array]:
    """Give each column a tidy header of its own: `column 3` if it has none, `x #2` for a twin."""
    tidy = [" ".join(text.split()) or f"column {n}" for n, text in enumerate(headers, 1)]
    counts = Counter(header.casefold() for header in tidy)
    seen: Counter[str] = Counter()
    named: dict[str, pa.Array] = {}
    for header, column in zip(tidy, columns, strict=True):
        name, folded = header, header.casefold()
        while name in named or (name == header and counts[folded] > 1):
            seen[folded] += 1
            name = f"{header} #{seen[folded]}"
        named[name] = column
    return named


def is_unnamed(header: str) -> bool:
    """Whether a header stands for none, as over the row numbers that pandas writes."""
    return re.fullmatch(r"column \d+|Unnamed: \d+", header) is not None
