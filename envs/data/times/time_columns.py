"""Which columns hold a table's times, and what they add up to."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import DataError
from ..columns.numbers import read_numbers
from ..formats.delimited import to_mask
from ..formats.sheet import Sheet
from ..origin import quote
from ..vocabulary.time_spellings import DAY, HOUR, MINUTE, SECOND, YEARS, ZONE_HOURS, parse_offset
from ..vocabulary.units import squash, words_of
from .stamps import (
    NO_TIME,
    Stamps,
    clocks_of_dates,
    marks_end,
    parse_clocks,
    read_stamps,
    settle_midnight,
)

_ZONES = "|".join(zone for zone in ZONE_HOURS if len(zone) > 1)
_MODIFIER = (
    "(?:local|start|starting|begin|beginning|from|end|ending|to|read|reading|obs|settlement|opr"
    rf"|interval|period|of|and|per|unix|epoch|iso|ms|s|{_ZONES}|\d){{0,6}}"
)
_TIME_WORD = (
    "(?:timestamp|date|time|stamp|day|hour|hr|he|dt|ts|datum|zeit|zeitstempel|uhrzeit|fecha|hora"
    f"|heure|horodate|measuredon|start|end|period|interval|epoch|{_ZONES})"
)
_TIME_HEADER = re.compile(f"{_MODIFIER}(?:{_TIME_WORD}{_MODIFIER}){{1,3}}")
ZONE_HEADER = "tz(cd)?|(time)?zone|(utc|gmt|tz)offset"
_PARTS = {
    "year": "year|yr|yyyy|jahr",
    "month": "month|mo|mon|mnth|mm|monat",
    "day": "day|dy|dd|tag",
    "day of year": "doy|dayofyear",
    "hour": f"(opr)?(hour|hr|hh|he|stunde)(ending|beginning|start|end)?({_ZONES})?",
    "minute": "minute|min|mn",
    "second": "second|sec",
}


@dataclass(frozen=True)
class TimeColumns:
    """The header of each part of the time: `date`, `clock`, `year`, `hour` and so on."""

    parts: dict[str, str]
    spare: tuple[str, ...] = ()
    """Other columns of times, such as each interval's end."""

    @property
    def header(self) -> str:
        return " + ".join(self.parts.values())

    @property
    def headers(self) -> set[str]:
        """Every column that holds times."""
        return {*self.parts.values(), *self.spare}


def _bare(header: str) -> str:
    return squash(re.sub(r"[(\[].*[)\]]", "", header))


def is_time_header(header: str) -> bool:
    """Whether a header names a time, such as `Date/Time` or `interval_start_utc`."""
    bare = _bare(header)
    return len(bare) < 40 and bool(_TIME_HEADER.fullmatch(bare) or bare in ("year", "month"))


def header_offset(header: str) -> int | None:
    """The UTC offset that a header states, as `time (UTC+1)` and `hour_start_pst` do."""
    if match := re.search(r"(?:utc|gmt) ?[+-]\d[\d:]*", header.lower()):
        return parse_offset(match[0])
    zones = {word for word in words_of(header) if len(word) > 1 and word in ZONE_HOURS}
    return parse_offset(zones.pop()) if len(zones) == 1 else None


def _sample(sheet: Sheet, header: str) -> list[str]:
    column = sheet.columns[header]
    spread = np.linspace(0, len(column) - 1, 20).astype(int)
    cells = column.take(np.union1d(np.arange(min(len(column), 30)), spread))
    if pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp(cells.type.unit))
    texts = cells.cast(pa.string()).fill_null("").to_pylist()
    return [text for text in texts if text.lower() not in sheet.gaps]


def _kind(sheet: Sheet, header: str) -> str:
    """`stamp` (a date and a time of day), `date`, `clock`, `number` or `other`."""
    cells = _sample(sheet, header)
    dated = [clock for clock in clocks_of_dates(cells) if clock]
    if 2 * len(dated) > len(cells):
        return "stamp" if any(clock.time for clock in dated) else "date"
    for kind, pattern in (("clock", r"\d\d?(:\d\d| ?[AaPp][Mm]).*"), ("number", r"[\d.,e+]+")):
        if 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells):
            return kind
    return "other"


def _parts(headers: list[str], *wanted: str) -> dict[str, str]:
    found = {
        part: next((h for h in headers if re.fullmatch(_PARTS[part], _bare(h))), None)
        for part in wanted
    }
    return {part: header for part, header in found.items() if header}


def _is_calendar(parts: dict[str, str]) -> bool:
    return {"month", "day"} <= parts.keys() or {"year", "day of year"} <= parts.keys()


def _time_of_day(sheet: Sheet, kinds: dict[str, str], headers: list[str]) -> dict[str, str]:
    """The columns that add a time of day to a date."""
    if clocks := [header for header in headers if kinds.get(header) == "clock"]:
        return {"clock": min(clocks, key=marks_end)}
    if "hour" in (parts := _parts(headers, "hour", "minute", "second")):
        return parts
    for header in headers:
        if kinds.get(header) == "number" and re.fullmatch(f"time|hhmm|{_ZONES}", _bare(header)):
            return {"clock": header}
        # Excel shows a bare time of day on its first day.
        if kinds.get(header) == "stamp" and _sample(sheet, header)[0].startswith("1899-12-3"):
            return {"clock": header}
    return {}


def find_time_columns(sheet: Sheet, chosen: list[str]) -> TimeColumns | None:
    """Find the times, starting from the `chosen` headers if a setting or a layout gives any."""
    headers = list(sheet.columns)
    named = [header for header in headers if is_time_header(header)][:50]
    kinds = {header: _kind(sheet, header) for header in (*headers[:8], *named, *chosen)}
    spare = tuple(h for h in named if kinds[h] in ("stamp", "date", "clock"))
    spare += tuple(_parts(headers, *_PARTS).values())
    if len(chosen) > 1:
        if len(by_name := _parts(chosen, *_PARTS)) == len(chosen) and _is_calendar(by_name):
            return TimeColumns(by_name, spare)
        parts = ["date", "clock"] if len(chosen) == 2 else [p for p in _PARTS if " " not in p]
        if len(chosen) == 2 and _parts(chosen[1:], "hour") and kinds[chosen[1]] == "number":
            parts[1] = "hour"
        return TimeColumns(dict(zip(parts, chosen, strict=False)), spare)

    def rank(header: str) -> tuple[bool, ...]:
        is_ours, is_utc = squash(header) == "timestamp", header_offset(header) == 0
        return not is_ours, marks_end(header), kinds[header] != "stamp", not is_utc

    dated = chosen or sorted((h for h in named if kinds[h] in ("stamp", "date")), key=rank)
    calendar = _parts(headers, "year", "month", "day")
    if len(calendar) < 3 and len(by_day := _parts(headers, "year", "day of year")) == 2:
        calendar = by_day
    # Without a year, only a time of day shows that the rows are a series.
    is_series = "year" in calendar or _time_of_day(sheet, kinds, headers)
    if not dated and _is_calendar(calendar) and is_series:
        return TimeColumns(calendar | _time_of_day(sheet, kinds, headers), spare)
    # Under an unknown header a date counts if it is plainly one: 20200304 could be an id.
    dated = dated or [
        header
        for header in headers[:8]
        if kinds[header] in ("stamp", "date") and not _sample(sheet, header)[0].isdigit()
    ]
    dated = dated or [h for h in named if kinds[h] != "clock" and h not in spare]
    if not dated:
        return None
    others = [header for header in headers if header != dated[0]]
    for twin in () if chosen else dated[1:]:  # As in two tables side by side.
        is_twin = sheet.written[twin].casefold() == sheet.written[dated[0]].casefold()
        if is_twin and not sheet.columns[twin].equals(sheet.columns[dated[0]]):
            problem = f"the columns {quote(dated[0])} and {quote(twin)} hold different times"
            raise sheet.origin.error(problem, settle="columns.timestamp to one of them")
    has_clock = kinds[dated[0]] == "stamp" or (
        kinds[dated[0]] != "date" and len(set(_sample(sheet, dated[0])[:2])) > 1
    )
    clock = {} if has_clock else _time_of_day(sheet, kinds, others)
    return TimeColumns({"date": dated[0]} | clock, spare)


def read_time_columns(sheet: Sheet, columns: TimeColumns) -> tuple[Stamps, bool]:
    """The clock readings, and whether the columns show that they end their intervals."""
    stamps, ending = _read_parts(sheet, columns.parts)
    header = sheet.find(ZONE_HEADER)
    if header and np.isnan(stamps.offset).all():
        texts, codes = sheet.distinct(header)
        offsets = np.array([parse_offset(text) for text in texts.to_pylist()], float)[codes]
        if not np.isnan(offsets[stamps.wall != NO_TIME]).any():
            sheet.origin.note(f"The UTC offsets are those of column {quote(header)}.")
            stamps = Stamps(stamps.wall, offsets)
    return stamps, ending


def stated_length(sheet: Sheet, columns: TimeColumns) -> float | None:
    """The usual time from a row's start to its end, if the table has a column for each."""
    part = "clock" if "clock" in columns.parts else "date"
    ends = [h for h in columns.spare if marks_end(h) and h not in columns.parts.values()]
    if not ends or part not in columns.parts:
        return None
    quiet = replace(sheet, origin=replace(sheet.origin, notes=[]))
    try:
        start, end = (
            _read_parts(quiet, p)[0].wall for p in (columns.parts, columns.parts | {part: ends[0]})
        )
    except DataError:
        return None
    known = (start != NO_TIME) & (end != NO_TIME)
    return float(np.median((end - start)[known])) if known.any() else None


def _read_parts(sheet: Sheet, parts: dict[str, str]) -> tuple[Stamps, bool]:
    stamps = read_stamps(sheet, parts["date"]) if "date" in parts else _calendar(sheet, parts)
    ending = marks_end(parts.get("clock") or parts.get("hour") or parts.get("date", ""))
    if "clock" in parts:
        time, offset = _clock(sheet, parts["clock"])
    elif "hour" in parts:
        hours = _whole(sheet, parts["hour"], 0, 25)
        if (extra := hours == 25).any():
            problem = (
                "hour 25 is the repeated hour in some markets and the day's last in others; "
                "give the times with their UTC offsets instead"
            )
            raise sheet.error(problem, int(extra.argmax()), parts["hour"])
        time, offset = hours * HOUR, stamps.offset
        for part, length in (("minute", MINUTE), ("second", SECOND)):
            time = time + (_whole(sheet, parts[part], 0, 59) * length if part in parts else 0)
        if "minute" not in parts and (hours == 24).any() and not (hours == 0).any():
            ending = True
    else:
        return stamps, ending
    time = settle_midnight(sheet, time, ending)
    known = (stamps.wall != NO_TIME) & ~np.isnan(time)
    wall = np.full(len(time), NO_TIME)
    wall[known] = stamps.wall[known] // DAY * DAY + time[known].astype(np.int64)
    return Stamps(wall, offset), ending


def _whole(sheet: Sheet, header: str, low: int, high: int) -> np.ndarray:
    values = read_numbers(sheet, header)
    if (bad := (values < low) | (values > high) | (values % 1 > 0)).any():
        index = int(bad.argmax())
        problem = f"{values[index]:g} is not a whole number from {low} to {high}"
        raise sheet.error(problem, index, header)
    return values


def _calendar(sheet: Sheet, parts: dict[str, str]) -> Stamps:
    by_month = "month" in parts
    day_header = parts["day" if by_month else "day of year"]
    origin = sheet.origin
    if "year" in parts:
        years = _whole(sheet, parts["year"], YEARS[0], YEARS[-1]) - 1970
    else:
        years = np.full(len(sheet.rows), origin.typical_year() - 1970.0)
        origin.note(
            f"The rows state no year, and are placed in {origin.typical_year()} "
            f"({origin.setting}.year)."
        )
    months = _whole(sheet, parts["month"], 1, 12) - 1 if by_month else 0
    days = _whole(sheet, day_header, 1, 366) - 1
    known = ~np.isnan(years + months + days)
    first = np.where(known, 12 * years + months, 0).astype(np.int64).astype("M8[M]")
    dates = first.astype("M8[D]") + np.where(known, days, 0).astype(np.int64)
    if (bad := dates >= first + (1 if by_month else 12)).any():
        settle = "" if "year" in parts else "year to a leap year if it is 29 February"
        raise sheet.error("there is no such day", int(bad.argmax()), day_header, settle)
    return Stamps.naive(np.where(known, dates.astype("M8[us]").astype(np.int64), NO_TIME))


def _is_hhmm(texts: list[str]) -> bool:
    """Whether whole numbers are hours and minutes run together, and not hours."""
    return any(len(text) > 2 or int(text or 0) > 25 for text in texts)


def _clock(sheet: Sheet, header: str) -> tuple[np.ndarray, np.ndarray]:
    texts, codes = sheet.distinct(header)
    is_gap = to_mask(pc.equal(texts, ""))
    is_whole = to_mask(pc.match_substring_regex(texts, r"^\d{0,4}$")).all()
    if is_whole and _is_hhmm(texts.to_pylist()):
        texts = pc.utf8_lpad(texts, 4, "0")  # Loggers write 00:05 as 5.
    if to_mask(pc.match_substring_regex(texts, r"^(0|1|0[.,]\d+)?$")).all():  # Excel's day parts.
        parts = [float(text.replace(",", ".") or "nan") for text in texts.to_pylist()]
        if any(part % 1 > 0 for part in parts):
            return np.round(np.array(parts) * 86400)[codes] * SECOND, np.full(len(codes), np.nan)
    start = r"^1899-12-3\d[ T]|( ?(-|to|\x{2013}) ?)(\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?)$"
    is_range = pc.match_substring_regex(texts, r"^\d\d?:\d\d(-| (.M )?(-|to|\x{2013}) )|^1899")
    texts = pc.if_else(is_range, pc.replace_substring_regex(texts, start, ""), texts)
    time, offset = parse_clocks(texts)
    if (bad := (np.isnan(time) & ~is_gap)[codes]).any():
        index = int(bad.argmax())
        raise sheet.error(f"{quote(sheet.columns[header][index])} is no time of day", index, header)
    return np.where(is_gap, np.nan, time)[codes], offset[codes]
