"""How people write one date, time of day, zone or step."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from .units import words_of

YEARS = range(1850, 2140)  # Any two of these are near enough for pandas to subtract.
SECOND = 1_000_000  # Times are counted in microseconds.
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND

ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"ast": -4, "adt": -3, "akst": -9, "akdt": -8, "hst": -10, "bst": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
# English, German, French and Spanish, by the letters that begin each month.
_MONTHS = (
    "jan|ene",
    "feb|fev",
    "mar|mrz",
    "apr|avr|abr",
    "may|mai",
    "jun|juin",
    "jul|juil",
    "aug|aou|ago",
    "sep",
    "oct|okt",
    "nov",
    "dec|dez|dic",
)
_DATE_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|de|at")
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?", re.ASCII)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]([0-5]\d)(?:[:.]([0-5]\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)? ?(.*)", re.ASCII
)


class Clock(NamedTuple):
    """A time of day in microseconds, and its UTC offset (NaN if it has none)."""

    time: int
    offset: float


class DateParts(NamedTuple):
    """A date's numbers. If `in_doubt`, `month` and `day` are merely the first and the second."""

    year: int
    month: int
    day: int
    in_doubt: bool = False


def parse_offset(text: str) -> int | None:
    """The microseconds east of UTC that `-08:00`, `UTC+1` or `PST` stands for."""
    text = text.strip("() ").lower()
    if text in ZONE_HOURS:
        return int(ZONE_HOURS[text] * HOUR)
    match = _OFFSET.fullmatch(text)
    if match is None or int(match[2]) > 14:
        return None
    return int(f"{match[1]}1") * (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE)


def fixed_zone(offset: float) -> tzinfo:
    """The zone that is always this many microseconds east of UTC."""
    return timezone(timedelta(microseconds=offset)) if offset else UTC


def parse_zone(text: str) -> tzinfo | None:
    """A named zone or a fixed offset."""
    text = str(text)
    offset = parse_offset(text)
    if offset is not None and text not in ("CET", "EET", "WET"):  # These keep summer time.
        return fixed_zone(offset)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        return None


def parse_step(text: str) -> int | None:
    """The microseconds in `15min`, `1h` or `1d`."""
    match = re.fullmatch(r"([1-9]\d{0,3})? ?(s|min|h|d)", str(text).lower())
    lengths = {"s": SECOND, "min": MINUTE, "h": HOUR, "d": DAY}
    return int(match[1] or 1) * lengths[match[2]] if match else None


def parse_clock(text: str) -> Clock | None:
    """Read `13:05`, `1:05:00 PM`, `1305` or `24:00`, with any offset. No text is midnight."""
    text = re.sub(r"\[.*\]$| ?uhr$", "", text.lower())
    if not text or (text[0] in "z+-ug" and parse_offset(text) is not None):
        return Clock(0, float("nan"))
    text = re.sub(r"^(\d\d)(\d\d)(\d\d)?(?![\d:])", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", text)
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    hour, half, zone = int(match[1]), match[4], match[5]
    if half:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half == "p")
    seconds = float((match[3] or "0").replace(",", "."))
    time = hour * HOUR + int(match[2] or 0) * MINUTE + round(seconds * SECOND)
    # Go and JavaScript write both an offset and a name.
    offset = parse_offset(re.sub(r"(?<=\d) \(?[a-z ]+\)?$", "", zone)) if zone else float("nan")
    return None if offset is None or time > DAY else Clock(time, offset)


def _full_year(digits: str) -> int:
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 50 else 1900)


@lru_cache(maxsize=4096)
def parse_date(text: str) -> DateParts | None:
    """Read `2020-03-04`, `20200304`, `4/3/20`, `4-Mar-20` or `Wed, March 4th, 2020`."""
    if len(text) > 40:
        return None
    pieces = re.findall(r"[0-9]+|[^0-9 ]+", " ".join(words_of(text.replace("/", " "))))
    numbers = [piece for piece in pieces if piece[0] in "0123456789"]
    words = [p for p in pieces if p not in numbers and not _DATE_FILLER.fullmatch(p)]
    sizes = "".join(str(min(len(number), 9)) for number in numbers)
    if words:
        month = next((n for n, m in enumerate(_MONTHS, 1) if re.match(m, words[0])), None)
        if month is None or len(words) > 1 or not re.fullmatch("4[12]?|[12][24]", sizes):
            return None
        year, day = [*numbers, "1"][:2] if sizes[0] == "4" else numbers[::-1]
        return DateParts(_full_year(year), month, int(day))
    if sizes == "8" and len(text) == 8:
        return DateParts(int(text[:4]), int(text[4:6]), int(text[6:]))
    if re.fullmatch("4[12][12]", sizes) or re.fullmatch(r"[0-9]{4}-[0-9]{2}", text):
        return DateParts(int(numbers[0]), int(numbers[1]), int([*numbers, "1"][2]))
    if re.fullmatch("[12][12][24]", sizes) and ":" not in text:
        return DateParts(_full_year(numbers[2]), int(numbers[0]), int(numbers[1]), in_doubt=True)
    return None
