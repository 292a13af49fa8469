"""One category in several spellings, such as Acme and ACME."""

import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from ..columns import listing

_YES_NO = dict.fromkeys(("yes", "y", "true", "1"), "yes") | dict.fromkeys(
    ("no", "n", "false", "0"), "no"
)
_ACCENTS = re.compile(r"(?<=[a-z])[\u0300-\u036f]+")
# Marks part words, but a sign or a mark between digits has a meaning: A-, 1.5 and 1-5.
_SEPARATORS = re.compile(r"(?<=[^\W\d_])[ _.,-]+(?=[^\W_])|(?<=\d)[ _-]+(?=[^\W\d_])|(?<=\w)\.$")


def _key(text: str) -> str:
    plain = _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold())
    plain = " ".join(re.sub("[\u200b\ufeff]", "", plain).split())
    return re.sub(r"^(-?\d+)\.0$", r"\1", _SEPARATORS.sub("", plain))


def unify(values: pd.Categorical, known: Iterable[str] = ()) -> tuple[pd.Categorical, str]:
    """Give each category its `known` spelling or else its commonest, and say what changed."""
    counts = values.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    keys = {text: _key(text) for text in (*known, *counts.index)}
    if set(keys.values()) <= _YES_NO.keys():
        keys = {text: _YES_NO[key] for text, key in keys.items()}
    usual = {key: text for text, key in reversed(keys.items())}
    changed = [text for text in counts.index if usual[keys[text]] != text]
    if not changed:
        return values, ""
    spelt = pd.Series(values).map({text: usual[key] for text, key in keys.items()})
    others = f", and likewise {listing(changed[1:], 5)}" if changed[1:] else ""
    note = f"{changed[0]!r} is read as {usual[keys[changed[0]]]!r}{others}"
    return pd.Categorical(spelt.astype(object)), note
