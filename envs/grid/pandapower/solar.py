"""Tell which static generators are solar, from the words that their rows hold."""

import re

from .tables import Row, text

_SOLAR = re.compile(r"p\.?v|solar|solaire|(ph|f)oto.?volt|\bsun|^lv_res$", re.IGNORECASE)
_OTHER = re.compile(
    r"wind|(?<![a-z])(wp|wt|wka|wea|chp|bhkw|gas)(?![a-z])|hydro|bio|diesel|fuel|batter|storage",
    re.IGNORECASE,
)
# Beside `type` itself, SimBench's `profile` and the converters' columns can name the technology.
_COLUMNS = ("type", "name", "profile", "phys_type", "generator_type", "description")
_CONNECTIONS = ("", "wye", "delta")


def solar_verdict(row: Row) -> tuple[bool, str]:
    """Whether it is solar, and why. SimBench's `lv_RES` is the summed PV of a low-voltage grid."""
    for column in _COLUMNS:
        words = text(row, column)
        solar, other = _SOLAR.search(words), _OTHER.search(words)
        if other and (column == "type" or not solar):  # a name may be a place's, such as Windsor
            return False, f"its {column} says {other[0]!r}"
        if solar:
            return True, f"its type is {words!r}" if column == "type" else f"its {column} says so"
    if "type" not in row:
        return True, "the table has no type column"
    if text(row, "type").lower() in _CONNECTIONS:
        return False, "neither its type nor its name says solar"
    return False, f"its type is {row['type']!r}"
