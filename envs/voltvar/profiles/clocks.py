"""Check a file's times, and put them on local standard time."""

import pandas as pd

from ...errors import DataError, LimitError
from .records import FEWEST_DAYS, Clock, Site
from .repairs import MINUTE

HOUR = pd.Timedelta(hours=1)
MOST_DAYS = 3660


def check_span(times: pd.DatetimeIndex, step: pd.Timedelta, source: str) -> None:
    span = f"{source} runs from {times[0]} to {times[-1]}"
    days = (times[-1] - times[0]).days + 1
    if days < FEWEST_DAYS:
        raise DataError(
            f"{span}. At least {FEWEST_DAYS} whole days are needed: to train, validate and test."
        )
    if days > MOST_DAYS:
        raise LimitError(f"{span}, past the limit of {MOST_DAYS} days. Is a year mistyped?")
    if step > HOUR:
        raise DataError(f"{source} has a reading every {step / HOUR:g} hours; 1 hour is the most.")


def zone_of(longitude: float) -> pd.Timedelta:
    return round(longitude / 15) * HOUR


def standard_offset(times: pd.DatetimeIndex, site: Site, notes: list[str]) -> pd.Timedelta:
    """The UTC offset of local standard time, for times that have a zone."""
    zone, year = times.tz, times[0].year
    offset = min(pd.Timedelta(pd.Timestamp(year, m, 15, tz=zone).utcoffset()) for m in (1, 7))
    if not offset and site.longitude is not None and abs(site.longitude) > 10:
        offset = zone_of(site.longitude)
        notes.append(f"Times were moved from UTC to UTC{offset / HOUR:+g}, to suit the longitude.")
    return offset


def on_shared_clock(
    times: pd.DatetimeIndex, site: Site, clock: Clock | None, notes: list[str]
) -> tuple[pd.DatetimeIndex, Clock]:
    """Naive times on the clock of the inputs read before, if any, and the clock from then on."""
    if times.tz is None:
        if clock and clock.shift_minutes:
            notes.append(f"Times were moved by {clock.shift_minutes / 60:+g} h, as in profiles.")
            return times + clock.shift_minutes * MINUTE, clock
        if clock and clock.utc_offset_minutes is not None:
            notes.append(_taken_as("These times", clock.utc_offset_minutes))
        return times, clock or Clock()
    if clock is None or clock.utc_offset_minutes is None:
        offset_minutes = standard_offset(times, site, notes) // MINUTE
        if clock:
            notes.append(_taken_as("The other inputs' times", offset_minutes))
        if not offset_minutes and site.longitude is None:
            notes.append("Days begin at midnight UTC. For local ones, set task.site's place.")
        clock = Clock(offset_minutes)
    return times.tz_convert(None) + (clock.utc_offset_minutes or 0) * MINUTE, clock


def _taken_as(whose: str, offset_minutes: int) -> str:
    return (
        f"{whose} have no zone, and were taken as UTC{offset_minutes / 60:+g}. If that is wrong, "
        "set task.read.timezone."
    )
