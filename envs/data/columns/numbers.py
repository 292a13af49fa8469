"""Cells as numbers: decimal marks, thousands, and the values that stand for a gap."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..formats.delimited import to_mask
from ..formats.sheet import Sheet
from ..origin import Origin, counted, quote
from ..vocabulary.names import quantity_of

_POINT = r"^[+-]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}(,\d{3})+(\.\d*)?)([eE][+-]?\d+)?$"
_COMMA = r"^[+-]?(\d+,?\d*|,\d+|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)([eE][+-]?\d+)?$"
_TIDYING = (
    ("[\u2212\u2013]", "-"),
    ("^'|[$€£][ \xa0]?|[ \xa0][$€£]", ""),
    (r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2"),
    *[("(\\d)[ '\u2019\xa0\u2009\u202f](\\d{3})\\b", r"\1\2")] * 2,
)
_CODES = [-99, -99.9, -99.99, -999, -999.9, -999.99, -6999, -7777, -7999, -8888, -9900, -9990]
_CODES += [-9998, -9999, -9999.9, -9999.99, -32768, -99999, -99999.9, -999999, -3.4028235e38]
_CODES += [999.9, 9999, 9999.9, 99999, 999999, 9.96921e36, 3.4028235e38]
_LARGEST = 1e100  # So that no sum or change of unit overflows.
_SAMPLE = 200


def read_numbers(sheet: Sheet, header: str) -> np.ndarray:
    """A column as floats, with NaN in the gaps. Any other text is an error."""
    values, bad = try_numbers(sheet, header)
    if bad.any():
        raise not_a_number(sheet, header, bad)
    return values


def note_partial(origin: Origin, name: str, parts: np.ndarray) -> None:
    """Count the readings that a sum of `parts` loses, as another of its parts is a gap."""
    gaps = np.isnan(parts)
    if lost := int((gaps.any(axis=0) & ~gaps.all(axis=0)).sum()):
        origin.note(
            f"{name} is a gap where only some of its parts are read: {counted(lost, 'time')}."
        )


def not_a_number(sheet: Sheet, header: str, bad: np.ndarray, otherwise: str = "") -> Exception:
    """The error for the first of the `bad` cells."""
    index = int(bad.argmax())
    cell = quote(sheet.columns[header][index])
    settle = f'missing="[{cell}]" if it marks a gap{otherwise}'
    return sheet.error(f"{cell} is not a number", index, header, settle)


def try_numbers(sheet: Sheet, header: str) -> tuple[np.ndarray, np.ndarray]:
    """A column as floats, and which cells are neither numbers nor gaps."""
    column = sheet.columns[header]
    if pa.types.is_timestamp(column.type):
        return np.full(len(column), np.nan), to_mask(column.is_valid())
    values = _quickly(sheet, column)
    bad = np.zeros(len(column), bool)
    if values is None:
        values, bad = _carefully(sheet, header)
    for word in sheet.gaps:
        if word[-1:].isdigit():
            with suppress(ValueError):
                values[values == float(word)] = np.nan
    bad |= np.abs(values) > _LARGEST
    values[bad] = np.nan
    _blank_codes(sheet, header, values)
    return values, bad


def _floats(column: pa.Array) -> np.ndarray:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)


def _reaches_codes(values: np.ndarray) -> bool:
    return bool(((values <= -99) | (values >= 999)).any())


def _quickly(sheet: Sheet, column: pa.Array) -> np.ndarray | None:
    """The usual case: typed numbers, or text whose points are plainly decimal."""
    if column.type == pa.float32():  # As text, so that -999.9 is still -999.9.
        if not sheet.is_float32 or sheet.origin.options.missing or _reaches_codes(_floats(column)):
            column = column.cast(pa.string())
        return _floats(column)
    if not pa.types.is_string(column.type):
        return _floats(column)
    sample = column[:_SAMPLE]
    try:
        _floats(sample.filter(pc.not_equal(sample, "")))  # Fails sooner than the whole column.
        values = _floats(pc.if_else(pc.equal(column, ""), None, column))
    except pa.ArrowInvalid:
        return None
    is_plain = marks_shown(sample) == {"point"}
    return values if is_plain or not to_mask(pc.match_substring(column, ".")).any() else None


def _fits(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    return (
        to_mask(pc.match_substring_regex(texts, _POINT)),
        to_mask(pc.match_substring_regex(texts, _COMMA)),
    )


def marks_shown(texts: pa.Array) -> set[str]:
    """The decimal marks that some cell proves; `1.234` proves neither."""
    point, comma = _fits(texts)
    proofs = {"point": point & ~comma, "comma": comma & ~point}
    return {mark for mark, proof in proofs.items() if proof.any()}


def _carefully(sheet: Sheet, header: str) -> tuple[np.ndarray, np.ndarray]:
    texts, codes = sheet.distinct(header)
    is_gap = to_mask(pc.equal(texts, ""))
    truth = pc.index_in(pc.utf8_lower(texts), pa.array(["false", "true"]))
    if (to_mask(truth.is_valid()) | is_gap).all():
        return _floats(truth)[codes], np.zeros(len(codes), bool)
    if to_mask(pc.match_substring_regex(texts, r"[^\w.,+-]|\d-$")).any():
        for pattern, replacement in _TIDYING:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    point, comma = _fits(texts)
    in_doubt = point & comma & to_mask(pc.match_substring_regex(texts, "[.,]"))
    is_bad = ~(point | comma | is_gap)
    use_comma = comma & ~point
    if in_doubt.any() and is_bad[codes].mean() < 0.5:
        first = int(in_doubt[codes].argmax())
        if _decimal_mark(sheet, header, texts, first) == "comma":
            use_comma = comma
    swapped = pc.replace_substring(pc.replace_substring(texts, ".", ""), ",", ".")
    plain = pc.if_else(use_comma, swapped, pc.replace_substring(texts, ",", ""))
    return _floats(pc.if_else(point | comma, pc.utf8_ltrim(plain, "+"), None))[codes], is_bad[codes]


def _decimal_mark(sheet: Sheet, header: str, texts: pa.Array, first: int) -> str:
    """Settle `1,234` by the column, the setting, the other columns or the delimiter."""
    shown = marks_shown(texts)
    if sheet.origin.options.decimal and len(shown) != 1:  # It may be meant for another file.
        return sheet.origin.options.decimal
    cell = str(sheet.columns[header][first])
    own = "comma" if "," in cell else "point"
    if not shown and own == "point" and sheet.delimiter in (",", " "):
        return own
    if not shown:
        others = [c[:_SAMPLE] for c in list(sheet.columns.values())[:100] if c.type == pa.string()]
        shown = marks_shown(pa.concat_arrays(others))
    if len(shown) == 1:
        return shown.pop()
    # Beside 987, the mark in 1.234 may well part thousands.
    has_hundreds = to_mask(pc.match_substring_regex(texts, r"^-?\d{3}$")).any()
    if not shown and own == "comma" and has_hundreds and sheet.delimiter == ",":
        return "point"
    if not shown and not has_hundreds and (own == "comma") == (sheet.delimiter == ";"):
        sheet.origin.note(
            f"The {own} in numbers such as {quote(cell)} is read as the decimal mark "
            f"({sheet.origin.setting}.decimal)."
        )
        return own
    raise sheet.error(
        f"the {own} in {quote(cell)} could mark decimals or thousands",
        first,
        header,
        "decimal to point or comma",
    )


def _blank_codes(sheet: Sheet, header: str, values: np.ndarray) -> None:
    """Blank -9999 and its like, unless real readings come as near: -999 W is a fair export."""
    if not _reaches_codes(values):
        return
    coded = np.isin(values, _CODES)
    if coded.any() and quantity_of(header) == "longitude":  # -99 runs through Texas.
        coded &= np.abs(values) > 180
    if not coded.any():
        return
    others = values[~coded & ~np.isnan(values)]
    for code in np.unique(values[coded]):
        hits = values == code
        near = others[others / code > (0.7 if code < 0 else 0.3)]
        commonest = np.unique(near, return_counts=True)[1].max(initial=0)
        cells = f"{counted(int(hits.sum()), 'cell')} of {code:g} in column {quote(header)}"
        if not len(near) or hits.sum() > 10 * commonest:
            values[hits] = np.nan
            sheet.origin.note(f"Read as gaps: {cells}.")
        elif code < 0 or hits.sum() > commonest:
            sheet.origin.note(
                f"Kept, as other readings are near: {cells}. If they are gaps, set "
                f"{sheet.origin.setting}.missing=[{code:g}]."
            )
