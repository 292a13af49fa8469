"""A table's columns as features: numbers or categories, read alike for training and testing."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...data import ReadOptions, Table
from ...errors import DataError
from ..columns import find_header
from ..records import decimal_years
from .quantities import are_fractions, factor_between, is_quantity, read_quantities
from .spellings import unify

_MOSTLY = 0.9
_MOST_CODES = 20
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ](\d\d|\d{4})"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})([ T]\d\d?:.*)?"
)
_YEARS, _LAST_YEAR = "decimal years", 10_000


def is_number(column: pd.Series) -> bool:
    types = pd.api.types
    return types.is_numeric_dtype(column) or types.is_datetime64_any_dtype(column)


@dataclass
class FeatureReader:
    """Reads one table's columns, and keeps their units and what it has assumed."""

    table: Table
    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    """Of the columns whose cells state one."""

    def read(self, column: pd.Series, is_code: bool) -> np.ndarray | pd.Categorical:
        """A training column. Its numbers are categories if it `is_code`."""
        if is_code or self._is_verbatim(column):
            return self._categories(column)
        if is_number(column):
            return _float32(self._plain_numbers(column))
        if (values := self._measurements(column)) is not None:
            return _float32(values)
        self._check_categories(column)
        return self._categories(column)

    def read_like(
        self, column: pd.Series, trained: pd.Series, unit: str | None
    ) -> np.ndarray | pd.Categorical:
        """A test column, in the training column's spellings or `unit`."""
        if not is_number(trained):
            return self._categories(column, tuple(trained.cat.categories))
        values = None if is_number(column) else self._measurements(column)
        if values is None:
            values = self._plain_numbers(column)
        own, known, factor = self.units.get(str(column.name)), trained.to_numpy(), 1.0
        if _YEARS in (own, unit) and (np.r_[values, known] > _LAST_YEAR).any():
            own, unit = own or "plain numbers", unit or "plain numbers"  # Such as serial days.
        if own and unit and np.isnan(factor := factor_between(own, unit)):
            raise DataError(
                f"{self.table.path}: column {column.name!r} is in {own}, but in {unit} in "
                "task.train. Give both the same unit, or list it in task.exclude."
            )
        if unit == "%" and not own and are_fractions(values, known):
            factor = 100
        elif own == "%" and not unit and are_fractions(known, values):
            factor = 0.01
        if factor != 1:
            self._note(column, f"is multiplied by {factor:g}, to match task.train.")
        return _float32(values * factor)

    def _note(self, column: pd.Series, text: str) -> None:
        self.notes.append(f"{self.table.path.name}: column {column.name!r} {text}")

    def _is_verbatim(self, column: pd.Series) -> bool:
        asked = (name for name, unit in self.options.units.items() if unit == "text")
        return any(find_header(self.table, name) == column.name for name in asked)

    def _plain_numbers(self, column: pd.Series) -> np.ndarray:
        if pd.api.types.is_datetime64_any_dtype(column):
            return decimal_years(pd.DatetimeIndex(column))
        if is_number(column) or column.isna().all():
            return column.astype(float).to_numpy()
        return self.table.numbers(str(column.name))

    def _measurements(self, column: pd.Series) -> np.ndarray | None:
        """The numbers of a column of dates, or of numbers with their unit."""
        header, (codes, texts) = str(column.name), pd.factorize(column)
        if len(texts) and all(_DATE.fullmatch(text) for text in texts):
            return self._dates(column)
        try:
            found = read_quantities(texts, self.options.decimal)
        except ValueError as error:
            raise DataError(
                f"{self.table.path}, column {header!r}: {error}. "
                "Set task.read.decimal to point or comma."
            ) from error
        if found is None:
            return None
        self.units[header] = found.unit
        example = f"{texts[0]!r} as {found.values[0]:g}"
        self._note(column, f"is read as numbers, such as {example}.{found.remarks}")
        return np.append(found.values, np.nan)[codes]

    def _dates(self, column: pd.Series) -> np.ndarray | None:
        try:
            years = decimal_years(self.table.times(str(column.name)))
        except DataError as error:
            self._note(column, f"looks like dates, but is not read as such. {error}")
            return None
        self.units[str(column.name)] = _YEARS
        self._note(column, f"holds dates, which are read as {_YEARS}.")
        return years

    def _check_categories(self, column: pd.Series) -> None:
        """One stray word must not turn a measurement into thousands of categories."""
        codes, texts = pd.factorize(column)
        if not len(texts):
            return
        is_text = ~is_quantity(texts) & [_DATE.fullmatch(text) is None for text in texts]
        if len(texts) > _MOST_CODES and 0 < is_text.mean() < 1 - _MOSTLY:
            row = int((codes == is_text.argmax()).argmax())
            raise DataError(
                f"{self.table.where(row, str(column.name))}: {column[row]!r} stands among numbers. "
                "Add it to task.read.missing, or add the column to task.categorical."
            )
        if is_text.mean() < 0.5:
            self._note(
                column,
                f"is read as {len(texts):,} categories, such as {texts[0]!r}. If it is a "
                "measurement, give it one unit and no words; if not, list it in task.categorical.",
            )

    def _categories(self, column: pd.Series, known: tuple[str, ...] = ()) -> pd.Categorical:
        """Text comes from `column`, which holds any repairs; numbers keep the file's spelling."""
        values = pd.Categorical(self.table.text(str(column.name)) if is_number(column) else column)
        values = values.set_categories([name for name in values.categories if name])
        if self._is_verbatim(column):
            return values
        values, changes = unify(values, known)
        if changes:
            setting = f"task.read.units.{column.name}=text"
            self._note(column, f"varies in spelling: {changes} ({setting} keeps them apart).")
        return values


def _float32(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < np.finfo(np.float32).max, values, np.nan).astype(np.float32)
