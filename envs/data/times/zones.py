"""From clock readings to instants: offsets, time zones and daylight saving."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..formats.sheet import Sheet
from ..origin import counted
from ..vocabulary.time_spellings import DAY, HOUR, fixed_zone, parse_zone
from ..vocabulary.units import words_of
from .stamps import NO_TIME, Stamps
from .steps import distinct_ticks, group_rows, usual_step
from .time_columns import header_offset

# A zone for each of the common rules of daylight saving.
_RULES = {
    "North American": "America/New_York",
    "Central European": "Europe/Paris",
    "British": "Europe/London",
    "Eastern European": "Europe/Athens",
    "Australian": "Australia/Sydney",
    "New Zealand": "Pacific/Auckland",
}
# Publishers use these for their zones all year, daylight saving and all.
_STANDARD_NAMES = frozenset({"cet", "eet", "est", "cst", "mst", "pst", "akst", "aest"})


@dataclass(frozen=True)
class Instants:
    """Microseconds since 1970: in UTC if there is a zone, and otherwise on the file's clock."""

    ticks: np.ndarray
    zone: tzinfo | None


def to_index(ticks: np.ndarray, zone: tzinfo | None = None) -> pd.DatetimeIndex:
    """The ticks as pandas' times."""
    index = pd.DatetimeIndex(ticks.view("M8[us]").astype("M8[ns]"), name="timestamp")
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def to_wall(ticks: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """What a clock in this zone reads at each tick."""
    return to_index(ticks, zone).tz_localize(None).as_unit("us").asi8


def _in_zone(wall: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and later instant of each reading; NO_TIME where the clock skips it."""
    distinct, codes = np.unique(wall, return_inverse=True)
    index = to_index(distinct)
    first, second = (
        index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
        .as_unit("us")
        .asi8
        for summer in (True, False)
    )
    return np.minimum(first, second)[codes], np.maximum(first, second)[codes]


def changing_hours(wall: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Which readings the clock skips, or shows twice."""
    early, late = _in_zone(wall, zone)
    return (early != late) | (early == NO_TIME)


def skipped_hours(sheet: Sheet, stamps: Stamps, ending: bool) -> Iterator[np.ndarray]:
    """For each zone that the file might keep, the rows in an hour that its clocks skip."""
    wall, asked = stamps.wall, sheet.origin.options.timezone
    early_on_sunday = (wall + 4 * DAY) % (7 * DAY) <= 4 * HOUR
    rows = np.flatnonzero(early_on_sunday & (wall != NO_TIME) & np.isnan(stamps.offset))
    known = parse_zone(asked) if asked and not sheet.states_zone else sheet.zone
    for zone in [known] if known else map(ZoneInfo, _RULES.values()):
        for back in range(1 + ending):  # An interval's end may be on the old clock or the new.
            half_hours = (wall[rows] - back) // (HOUR // 2) * (HOUR // 2)  # Few, so quick.
            if len(skipped := rows[_in_zone(half_hours, zone)[0] == NO_TIME]):
                yield skipped


def _repeated(wall: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Which rows repeat an earlier time of the same customer or station."""
    return pd.DataFrame({"key": keys, "wall": wall}).duplicated().to_numpy()


def resolve(sheet: Sheet, header: str, stamps: Stamps, keys: np.ndarray, ending: bool) -> Instants:
    """Place each reading in time, at its interval's start. `keys` tells series apart."""
    known = stamps.wall != NO_TIME
    if not known.all():
        ticks = np.full(len(known), NO_TIME)
        if not known.any():
            return Instants(ticks, None)
        rows = Sheet(
            sheet.origin, {}, sheet.rows[known], zone=sheet.zone, states_zone=sheet.states_zone
        )
        part = Stamps(stamps.wall[known], stamps.offset[known], stamps.zone)
        instants = resolve(rows, header, part, keys[known], ending)
        ticks[known] = instants.ticks
        return Instants(ticks, instants.zone)

    origin, wall, has_offset = sheet.origin, stamps.wall, ~np.isnan(stamps.offset)
    asked = parse_zone(origin.options.timezone) if origin.options.timezone else None
    if np.ptp(wall % DAY) == 0 and (wall[0] % DAY == 0 or np.ptp(wall) > 0):
        return Instants(_dates(sheet, stamps, asked, ending), None)
    stated = header_offset(header)
    # "PST" often stands for Pacific time all year, so the setting may overrule it; UTC is UTC.
    clock = sheet.zone if sheet.states_zone else asked or sheet.zone
    clock = fixed_zone(0) if stated == 0 else clock
    clock = clock or (None if stated is None else fixed_zone(stated))
    ticks = wall - np.nan_to_num(stamps.offset).astype(np.int64)
    step = (usual_step(ticks, keys) or 0) if ending else 0
    if step:
        origin.note("Times mark the end of each interval, and are moved to its start.")
    if has_offset.all():
        zone = asked or sheet.zone or stamps.zone or fixed_zone(stamps.offset.min())
        return Instants(ticks - step, zone)
    if clock is None and has_offset.any():
        index = int((has_offset != has_offset[0]).argmax())
        raise sheet.error("only some times have a UTC offset", index, header, "timezone")
    if clock is None:
        return Instants(_to_standard_time(sheet, header, wall - step, keys), None)

    if stated and not (asked or sheet.zone):
        if _STANDARD_NAMES.intersection(words_of(header)) and not has_offset.any():
            standard = _to_standard_time(sheet, header, wall - step, keys)
            if (standard != wall - step).any():
                return Instants(standard - stated, clock)
        origin.note(
            f"The header puts the times in {clock} all year. If they keep daylight saving, set "
            f"{origin.setting}.timezone."
        )

    # Some files label an interval by its end on the old clock, so 02:00 can exist in spring.
    suspects = _repeated(wall, keys) if step else np.zeros(len(wall), bool)
    on_old_clock = step and (
        (_in_zone(wall, clock)[0] == NO_TIME).any()
        or not changing_hours(wall[suspects], clock).all()
    )
    before = step if on_old_clock else 0
    local = _localize(sheet, header, wall - before, keys, clock, ~has_offset)
    local = np.where(local == NO_TIME, NO_TIME, local - (step - before))
    return Instants(np.where(has_offset, ticks - step, local), asked or clock)


def _dates(sheet: Sheet, stamps: Stamps, asked: tzinfo | None, ending: bool) -> np.ndarray:
    """The dates of daily rows. A midnight is the date as written, whatever its offset."""
    wall, setting = stamps.wall, sheet.origin.setting
    if wall[0] % DAY and not np.isnan(stamps.offset).any():
        if asked:
            wall = to_wall(wall - stamps.offset.astype(np.int64), asked)
        elif not stamps.offset.any():
            sheet.origin.note(
                f"Daily rows are dated in UTC. For local dates, set {setting}.timezone."
            )
    if ending:
        sheet.origin.note("Daily rows keep their dates, and are not moved to the day before.")
    return wall // DAY * DAY


def _localize(
    sheet: Sheet, header: str, wall: np.ndarray, keys: np.ndarray, zone: tzinfo, wanted: np.ndarray
) -> np.ndarray:
    early, late = _in_zone(wall, zone)
    if (skipped := (early == NO_TIME) & wanted).any():
        index = int(skipped.argmax())
        time = to_index(wall[index : index + 1])[0]
        if sheet.origin.options.timezone or sheet.zone is None:
            standard = (time - pd.Timedelta(days=1)).tz_localize(zone, True, "shift_forward")
            raise sheet.error(
                f"{time} does not exist in {zone}, where clocks go forward then",
                index,
                header,
                f"timezone=UTC{standard.isoformat()[-6:]} if the file keeps standard time all year",
            )
        sheet.origin.note(
            f"Left out, as clocks in {zone} skip their time: {counted(skipped.sum(), 'row')}, "
            f"from row {sheet.rows[index]}."
        )
    twice = (early != late) & wanted
    days = wall // DAY
    near = np.flatnonzero(np.isin(days, days[twice]))
    for group in group_rows(keys[near].astype(np.int64) * 10**6 + days[near]):
        rows = near[group]
        if twice[rows].any():
            second = _second_pass(sheet, header, rows, wall[rows], twice[rows])
            early[second] = late[second]
    return early


def _second_pass(
    sheet: Sheet, header: str, rows: np.ndarray, wall: np.ndarray, twice: np.ndarray
) -> np.ndarray:
    """Of one series' rows on the day that clocks go back, those in the hour's second pass."""
    moves = np.diff(wall)
    if (moves < 0).sum() > max((moves > 0).sum(), 1):  # Newest first.
        rows, wall, twice, moves = rows[::-1], wall[::-1], twice[::-1], -moves[::-1]
    back = np.flatnonzero(moves < 0)
    if len(back) == 1 and twice[back[0]] and twice[back[0] + 1]:
        return rows[back[0] + 1 :][twice[back[0] + 1 :]]
    again = twice & pd.Index(wall).duplicated()
    if not again.any():
        sheet.origin.note("An hour that clocks repeat is in the file once, and taken as the first.")
    elif len(back) and sheet.origin.options.duplicates == "error":
        raise sheet.error(
            "clocks repeat this hour and the rows are not in time order, so it is unclear which "
            "reading came first",
            int(rows[again][0]),
            header,
            "duplicates=first to take them in the file's order",
        )
    return rows[again]


def _to_standard_time(sheet: Sheet, header: str, wall: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Take daylight saving out of times without a zone, if they plainly show it."""
    distinct = distinct_ticks(wall)
    step = usual_step(distinct)
    if step is None or step > HOUR:
        return wall
    repeats = np.unique(wall[_repeated(wall, keys)]) if len(distinct) < len(wall) else wall[:0]
    moves = np.diff(distinct)
    holes = distinct[:-1][moves == step + HOUR] + step
    for rule, name in _RULES.items() if len(repeats) or len(holes) else ():
        zone = ZoneInfo(name)
        early, late = _in_zone(repeats, zone)
        goes_back = 2 * (early != late).sum() > len(repeats)
        skips = (_in_zone(holes, zone)[0] == NO_TIME).sum()
        if not (goes_back or skips) or (_in_zone(distinct, zone)[0] == NO_TIME).any():
            continue
        setting = f"{sheet.origin.setting}.timezone"
        if not goes_back and skips < (moves > step).sum():  # One gap of many may be chance.
            sheet.origin.note(f"An hour is absent where {rule} clocks go forward: set {setting}?")
            continue
        ticks = _localize(sheet, header, wall, keys, zone, np.ones(len(wall), bool))
        sheet.origin.note(
            f"The times follow {rule} daylight saving, and are moved to standard time ({setting})."
        )
        offsets = (zone.utcoffset(pd.Timestamp(2020, month, 1).to_pydatetime()) for month in (1, 7))
        return ticks + min(int(pd.Timedelta(offset).value) for offset in offsets) // 1000
    return wall


def on_standard_time(frame: pd.DataFrame) -> pd.DataFrame:
    """Naive times on a clock that never jumps, so that every day has 24 hours."""
    if frame.index.tz is None:
        return frame
    wall, utc = frame.index.tz_localize(None), frame.index.tz_convert(None)
    return frame.set_axis(utc + (wall - utc).min())
