"""A column of cells as clock readings. Each distinct date and time of day is parsed once."""

import re
from dataclasses import dataclass
from datetime import date, datetime, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..formats.delimited import to_mask
from ..formats.sheet import Sheet
from ..origin import quote
from ..vocabulary.time_spellings import (
    DAY,
    SECOND,
    YEARS,
    Clock,
    DateParts,
    parse_clock,
    parse_date,
    parse_zone,
)
from ..vocabulary.units import squash

NO_TIME = np.iinfo(np.int64).min  # NumPy's NaT.

_EPOCH = date(1970, 1, 1).toordinal()
_RANGE = [(date(year, 1, 1).toordinal() - _EPOCH) * DAY for year in (YEARS.start, YEARS.stop)]
_EXCEL_EPOCH_DAYS = 25569
_PLAIN_NUMBER = re.compile(r"-?\d{0,7}(\.\d*)?")
_REWRITES = (
    (r"[\s\xa0\x{202f}]+", " "),
    (r"^'| (to|-|\x{2013}) .*\d:\d\d.*$", ""),  # An interval is known by its start.
    (r"^(\w{3} \w{3} \d\d?) (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})$", r"\1 \3 \2"),  # C's ctime.
    (r"^(\d{8}):?(\d{4}|\d{6})$", r"\1 \2"),
    (r"^(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),? (.*\d{4}.*)$", r"\2 \1"),
)
_DATE_AND_CLOCK = (
    r"^(?P<date>\d{8}|\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}|.*?)(?:[T_, ]+|$)"
    r"(?P<clock>\d\d?(?:[:.h]\d\d| ?[AaPp]\.?[Mm]).*|)$"
)
_NUMERIC_DATE_AND_REST = r"^(?P<date>\d{8}|\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[T_, ]+(?P<clock>\d.*)$"


@dataclass(frozen=True)
class Stamps:
    """Clock readings in microseconds since 1970, and their UTC offsets (NaN where not given)."""

    wall: np.ndarray
    offset: np.ndarray
    zone: tzinfo | None = None
    """The zone that a typed column names."""

    @classmethod
    def naive(cls, wall: np.ndarray) -> "Stamps":
        return cls(wall, np.full(len(wall), np.nan))


def _split(texts: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Part each text into its date and its time of day."""
    if to_mask(pc.match_substring_regex(texts, r"^(\d{4}-\d\d-\d\d([T ]\d\S*)?)?$")).all():
        return pc.utf8_slice_codeunits(texts, 0, 10), pc.utf8_slice_codeunits(texts, 11, 99)
    for pattern, replacement in _REWRITES:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    parts = pc.extract_regex(texts, _NUMERIC_DATE_AND_REST)
    if parts.null_count:
        parts = pc.coalesce(parts, pc.extract_regex(texts, _DATE_AND_CLOCK))
    return pc.struct_field(parts, 0).fill_null("?"), pc.struct_field(parts, 1).fill_null("")


def clocks_of_dates(cells: list[str]) -> list[Clock | None]:
    """Each cell's time of day if it holds a date, and otherwise None."""
    if all(_PLAIN_NUMBER.fullmatch(cell) for cell in cells):
        return [None] * len(cells)
    dates, clocks = _split(pa.array([cell[:80] for cell in cells], pa.string()))
    pairs = zip(dates.to_pylist(), clocks.to_pylist(), strict=True)
    return [parse_clock(clock) if parse_date(day) else None for day, clock in pairs]


def read_stamps(sheet: Sheet, header: str) -> Stamps:
    """Read a column of dates, with or without times of day."""
    column = sheet.columns[header]
    if pa.types.is_timestamp(column.type):
        stamps = _from_typed(sheet, header)
    else:
        texts, codes = sheet.distinct(header)
        distinct = _from_pattern(sheet, texts) or _from_numbers(sheet, header, texts)
        distinct = distinct or _from_text(sheet, header, texts, codes)
        stamps = Stamps(distinct.wall[codes], distinct.offset[codes])
        unread = (stamps.wall == NO_TIME) & to_mask(pc.not_equal(texts, ""))[codes]
        if unread.any():
            index = int(unread.argmax())
            raise sheet.error(
                f"{quote(column[index])} is not a valid date or time",
                index,
                header,
                "time_format to its strptime pattern if it is one",
            )
    outside = (stamps.wall != NO_TIME) & ((stamps.wall < _RANGE[0]) | (stamps.wall >= _RANGE[1]))
    if outside.any():
        problem = f"the year is not from {YEARS[0]} to {YEARS[-1]}"
        raise sheet.error(problem, int(outside.argmax()), header, "missing if it marks a gap")
    return stamps


def _from_typed(sheet: Sheet, header: str) -> Stamps:
    def counts(times: pa.Array) -> np.ndarray:
        return times.cast(pa.int64()).fill_null(NO_TIME).to_numpy()

    column = sheet.columns[header]
    column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    if column.type.tz is None:
        return Stamps.naive(counts(column))
    try:
        # Arrow's own tables of daylight saving are not on every system.
        wall = pd.DatetimeIndex(column.to_pandas()).tz_localize(None).as_unit("us").asi8
    except (ValueError, KeyError, OverflowError, NotImplementedError) as error:
        raise sheet.origin.error(f"its times cannot be read ({error})", header=header) from error
    zone = parse_zone(column.type.tz)
    return Stamps(wall, np.where(wall == NO_TIME, np.nan, wall - counts(column)), zone)


def _from_pattern(sheet: Sheet, texts: pa.Array) -> Stamps | None:
    """Use `time_format`, unless it fits no cell: it may be meant for the task's other file."""
    pattern = sheet.origin.options.time_format
    if pattern is None:
        return None
    stamps = Stamps.naive(np.full(len(texts), NO_TIME))
    for index, text in enumerate(texts.to_pylist()):
        try:
            time = datetime.strptime(text, pattern)
        except (ValueError, re.error):
            continue
        stamps.wall[index] = np.datetime64(time.replace(tzinfo=None), "us").astype(np.int64)
        if (offset := time.utcoffset()) is not None:
            stamps.offset[index] = offset.total_seconds() * SECOND
    if (stamps.wall == NO_TIME).all():
        sheet.origin.note(f"{sheet.origin.setting}.time_format fits no cell and is not used.")
        return None
    return stamps


def _from_numbers(sheet: Sheet, header: str, texts: pa.Array) -> Stamps | None:
    """Read years, Excel's day numbers and Unix times. 20200304 and its like are left as text."""
    if not to_mask(pc.match_substring_regex(texts, r"^(\d+([.,]\d+)?(e\+?\d\d?)?)?$")).all():
        return None
    plain = pc.if_else(pc.equal(texts, ""), None, pc.replace_substring(texts, ",", "."))
    numbers = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
    known = ~np.isnan(numbers)
    stamps = Stamps.naive(np.full(len(texts), NO_TIME))
    if not known.any():
        return stamps
    numbers = numbers[known]
    low, high = numbers.min(), numbers.max()
    if YEARS.start <= low <= high < YEARS.stop and not (numbers % 1).any():
        years = (numbers - 1970).astype(np.int64).astype("M8[Y]")
        stamps.wall[known] = years.astype("M8[us]").astype(np.int64)
        return stamps
    if 10_000 <= low <= high < 80_000:
        stamps.wall[known] = np.round((numbers - _EXCEL_EPOCH_DAYS) * 86400) * SECOND
        sheet.origin.note(f"Column {quote(header)} is read as Excel's day numbers.")
        return stamps
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= low / per_second <= high / per_second < 1.9e9:
            stamps.wall[known] = np.round(numbers / per_second * 1e3).astype(np.int64) * 1000
            stamps.offset[known] = 0
            sheet.origin.note(f"Column {quote(header)} is read as Unix time, in UTC.")
            return stamps
    return None


def _from_text(sheet: Sheet, header: str, texts: pa.Array, codes: np.ndarray) -> Stamps:
    dates, clocks = (part.dictionary_encode() for part in _split(texts))
    date_codes = dates.indices.to_numpy()
    days = _day_numbers(sheet, header, dates.dictionary.to_pylist(), date_codes[codes])[date_codes]
    times, offsets = parse_clocks(clocks.dictionary)[:, clocks.indices.to_numpy()]
    times = settle_midnight(sheet, times, ending=marks_end(header))
    known = ~np.isnan(days + times)
    wall = np.full(len(texts), NO_TIME)
    wall[known] = days[known].astype(np.int64) * DAY + times[known].astype(np.int64)
    return Stamps(wall, offsets)


def parse_clocks(texts: pa.Array) -> np.ndarray:
    """Two rows, of times of day and of offsets. The time is NaN where the text is none."""
    clocks = [parse_clock(text) or (np.nan, np.nan) for text in texts.to_pylist()]
    return np.array(clocks, float).reshape(-1, 2).T


def marks_end(header: str) -> bool:
    """Whether a header says that its times end their intervals."""
    return re.search(r"(?<!cal)(?<!week)end|^(he|to)$", squash(header)) is not None


def settle_midnight(sheet: Sheet, times: np.ndarray, ending: bool) -> np.ndarray:
    """Files with 24:00 often stamp the end of each interval. Daily rows keep their own date."""
    if not (times < DAY).any():
        return times - DAY
    if (times == DAY).any() and not ending and sheet.origin.options.stamps is None:
        sheet.origin.note(
            "24:00 is read as the next midnight. If times mark the end of each interval, set "
            f"{sheet.origin.setting}.stamps=end."
        )
    return times


def day_number(year: int, month: int, day: int) -> float:
    """Days since 1970, or NaN if there is no such date."""
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return np.nan


def _day_numbers(sheet: Sheet, header: str, texts: list[str], codes: np.ndarray) -> np.ndarray:
    parts = [parse_date(text) or DateParts(0, 0, 0) for text in texts]
    in_doubt = np.array([part.in_doubt for part in parts])
    days = np.array([day_number(*part[:3]) for part in parts], float)
    if not in_doubt.any():
        return days
    swapped = np.array([day_number(p.year, p.day, p.month) for p in parts], float)
    swapped = np.where(in_doubt, swapped, days)

    def refuse(cells: np.ndarray, problem: str, settle: str) -> Exception:
        index = int(cells[codes].argmax())
        return sheet.error(f"{quote(texts[codes[index]])} {problem}", index, header, settle)

    only_day, only_month = np.isnan(days) & ~np.isnan(swapped), np.isnan(swapped) & ~np.isnan(days)
    day_first = sheet.origin.options.day_first
    if day_first is None and _year_could_lead(texts, days, swapped):
        raise refuse(in_doubt, "could start with its year", "day_first, or time_format (%y-%m-%d)")
    if day_first is None and only_day.any() != only_month.any():
        day_first = bool(only_day.any())
    if day_first is None:
        day_first = _declared_order(sheet, header, texts[in_doubt.argmax()])
    if day_first is None and only_day.any():
        day_first = bool(only_day[codes].argmax() < only_month[codes].argmax())
    if day_first is None:
        differs = in_doubt & (days != swapped) & ~np.isnan(days)
        if differs.any():
            raise refuse(differs, "could have its day or month first", "day_first to true or false")
    if (contrary := only_month if day_first else only_day).any():
        first, other = ("day", "month") if day_first else ("month", "day")
        problem = f"has its {other} first, but the column is read with the {first} first"
        raise refuse(contrary, problem, "day_first if every date is written that way")
    return swapped if day_first else days


def _declared_order(sheet: Sheet, header: str, example: str) -> bool | None:
    """Whether the header, the layout or dots between the numbers put the day first."""
    if hint := re.search("(dd|tt|jj)(?:per)?mm|mm(?:per)?dd", squash(header)):
        return hint[1] is not None
    if "." in example:
        sheet.origin.note(f"Dates with dots are read day first ({sheet.origin.setting}.day_first).")
        return True
    return sheet.day_first


def _year_could_lead(texts: list[str], *readings: np.ndarray) -> bool:
    """Whether dates like 20-03-04 lie closer together if the year comes first."""
    triples = [re.fullmatch(r"(\d\d)\D(\d\d)\D(\d\d)", text) for text in texts if text]
    if len(triples) < 2 or not all(triples):
        return False
    span = np.ptp([day_number(2000 + int(t[1]), int(t[2]), int(t[3])) for t in triples if t])
    valid = [days[~np.isnan(days)] for days in readings]
    return bool(span < min((np.ptp(v) for v in valid if len(v) == len(triples)), default=np.inf))
