"""Rows that share a time because they belong to different series."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..formats.delimited import to_mask
from ..formats.sheet import Sheet
from ..origin import listing, quote
from ..vocabulary.names import interpret, quantity_of
from ..vocabulary.units import words_of

_FEWEST_REPEATS = 0.2  # Of the rows. A few repeats are corrections, not another series.
_MOST_COLUMNS = 50


def parting_advice(sheet: Sheet, ticks: np.ndarray, skipped: set[str]) -> str:
    """The `only` settings that leave one series, if columns of labels tell repeated times apart."""
    groups = pd.factorize(ticks)[0]
    fewest = _FEWEST_REPEATS * len(ticks)
    if len(ticks) - groups.max() - 1 < fewest:
        return ""
    labels = {}
    for header in [header for header in sheet.columns if header not in skipped][:_MOST_COLUMNS]:
        texts, codes = sheet.distinct(header)
        name = quantity_of(header)
        is_reading = to_mask(pc.match_substring_regex(texts, r"^-?\d*[.,]\d+$")).any()
        if 1 < len(texts) <= len(ticks) / 2 and not (is_reading or (name and interpret(name).unit)):
            labels[header] = texts, codes
    advice = []
    while labels:
        parted = {
            header: pd.factorize(groups.astype(np.int64) * len(texts) + codes)[0]
            for header, (texts, codes) in labels.items()
        }
        best = max(parted, key=lambda h: (parted[h].max(), -len(labels[h][0])))
        if parted[best].max() - groups.max() < fewest:
            break
        groups, choices = parted[best], listing(labels.pop(best)[0].to_pylist(), 6)
        advice.append(
            f"only.{setting_key(best)} to one of {choices}, as column {quote(best)} parts the rows"
        )
    return f"; and {sheet.origin.setting}.".join(advice)


def setting_key(header: str) -> str:
    """A header as a command line takes it in a setting's name."""
    return header if header.isidentifier() else "_".join(words_of(header))
