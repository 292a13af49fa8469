"""Numbers that are typed with their unit, such as 87.3% and 25 kVA."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

_QUANTITY = re.compile(
    r"^(?P<bound>[<>≤≥~≈]=?)?\s*(?P<before>%)?\s*"
    r"(?P<number>[-+\u2212]?(?:\d+(?:[.,]\d+|[\s']\d{3})*|[.,]\d+))(?P<more>\+)?\s*"
    r"(?P<unit>[%‰°º℃℉]\s?[CFcf]?|[^\W\d_]{1,9}(?:/[^\W\d_]{1,9})?[²³]?)?\.?$"
)
_GROUPED = {
    "point": r"[-+]?(\d*\.?\d+|[1-9]\d{0,2}(,\d{3})+(\.\d+)?)",
    "comma": r"[-+]?(\d*,?\d+|[1-9]\d{0,2}(\.\d{3})+(,\d+)?)",
}
_SAME_UNIT = {"pct": "%", "percent": "%", "°c": "c", "°f": "f", "℃": "c", "℉": "f", "amp": "a"}
_SAME_UNIT |= {"y": "year", "yr": "year", "h": "hour", "hr": "hour", "feet": "ft"}
_MULTIPLES = {
    prefix + base: (base, factor)
    for base in ("va", "var", "w", "wh")
    for prefix, factor in (("k", 1e3), ("m", 1e6))
} | {"kv": ("v", 1e3), "ka": ("a", 1e3), "km": ("m", 1e3), "month": ("year", 1 / 12)}
_FRACTION_RATIO = 20


@dataclass(frozen=True)
class Quantities:
    """A number for each text, in the commonest unit."""

    values: np.ndarray
    unit: str
    remarks: str
    """What was assumed, to end a note."""


def is_quantity(texts: pd.Index) -> np.ndarray:
    """Whether each text is a number, with or without a unit."""
    return np.array([_QUANTITY.match(text) is not None for text in texts], bool)


def read_quantities(texts: pd.Index, decimal: str | None) -> Quantities | None:
    """The numbers, if all texts are of one kind of unit. Raises ValueError at a doubtful mark."""
    if not len(texts) or not all(_QUANTITY.match(text) for text in texts):
        return None
    parts = pd.Series(texts, dtype=object).str.extract(_QUANTITY).fillna("")
    units = (parts["before"] + parts["unit"]).map(_plain_unit)
    bounded, bare = (parts["bound"] + parts["more"] != "").to_numpy(), (units == "").to_numpy()
    unit = "" if bare.all() else units[~bare].mode()[0]
    factors = units.map(lambda each: factor_between(each or unit, unit)).to_numpy(float)
    # Codes such as 007 and 12A are no measurements.
    is_code = parts["number"].str.match(r"0\d").any() or (
        bare.any() and len(unit) == 1 and unit.isalpha()
    )
    if np.isnan(factors).any() or is_code or not (unit or bounded.any()):
        return None
    if (values := _numbers(parts["number"], decimal)) is None:
        return None
    values, remarks = values * factors, ""
    if unit == "%" and are_fractions(values[bare], values[~bare]):
        values[bare] *= 100
        remarks += f" Those without a %, such as {texts[bare][0]!r}, are taken for fractions."
    for cases in (bounded, factors != 1, parts["number"].str.contains(",").to_numpy()):
        if cases.any():
            remarks += f" {texts[cases][0]!r} is read as {values[cases][0]:g}."
    return Quantities(values, unit, remarks)


def factor_between(unit: str, wanted: str) -> float:
    """What turns one unit into the other, or NaN."""
    (base, size), (wanted_base, wanted_size) = (_MULTIPLES.get(u, (u, 1)) for u in (unit, wanted))
    return size / wanted_size if base == wanted_base else np.nan


def are_fractions(bare: np.ndarray, percentages: np.ndarray) -> bool:
    """Whether plain numbers are fractions, as a workbook stores what it shows as percentages."""
    sizes = [np.abs(values[np.nan_to_num(values) != 0]) for values in (bare, percentages)]
    return all(map(len, sizes)) and _FRACTION_RATIO * np.median(sizes[0]) < np.median(sizes[1])


def _plain_unit(text: str) -> str:
    unit = "".join(text.casefold().split()).replace("º", "°")
    unit = unit.removesuffix("s") if len(unit) > 2 else unit
    return _SAME_UNIT.get(unit, unit)


def _numbers(texts: pd.Series, decimal: str | None) -> np.ndarray | None:
    texts = texts.str.replace(r"[\s']", "", regex=True).str.replace("\u2212", "-")
    point, comma = (texts.str.fullmatch(pattern).to_numpy(bool) for pattern in _GROUPED.values())
    if not (point | comma).all():
        return None
    if point.all() != comma.all():
        decimal = "point" if point.all() else "comma"
    # Beside 250, the point in 1.000 may well part thousands.
    doubtful = texts[point & comma & texts.str.contains(".", regex=False)]
    if decimal is None and len(doubtful) and texts.str.fullmatch(r"\d{3}").any():
        raise ValueError(f"the point in {doubtful.iloc[0]!r} could mark decimals or thousands")
    swapped = texts.str.replace(".", "").str.replace(",", ".")
    use_comma = comma if decimal == "comma" else ~point
    return np.where(use_comma, swapped, texts.str.replace(",", "")).astype(float)
