"""Readings of any step as whole days, and the mending of their short gaps."""

import numpy as np
import pandas as pd

from ..data import TimeSeries
from ..data.times.zones import on_standard_time
from ..errors import DataError
from .water_year import runs_of

_DAY = pd.Timedelta(days=1)
_LEAST_COVER = 0.75


def daily(series: TimeSeries, name: str, where: str, *, total: bool = False) -> pd.Series:
    """Each day's mean or total. A day with under three quarters of its readings is a gap."""
    if series.step > _DAY:
        raise DataError(f"{where} has a reading every {series.step.days} days. It must be daily.")
    if series.step == _DAY:
        values = series.frame[name].tz_localize(None)
        return values.groupby(values.index.normalize()).mean().asfreq("D")
    days = on_standard_time(series.frame)[name].resample("D")
    a_day = _DAY / series.step
    return days.mean().where(days.count() >= _LEAST_COVER * a_day) * (a_day if total else 1)


def bridge(values: np.ndarray, longest_days: int, *, ends: bool = False) -> np.ndarray:
    """Draw a line across each gap of at most this many days. `ends` also holds the end values."""
    bridged, known = values.copy(), np.flatnonzero(np.isfinite(values))
    for start, stop in runs_of(np.isnan(values)) if len(known) else ():
        if stop - start <= longest_days and (ends or (start > 0 and stop < len(values))):
            bridged[start:stop] = np.interp(np.arange(start, stop), known, values[known])
    return bridged


def dates_of(series: pd.Series | pd.DataFrame) -> np.ndarray:
    return series.index.to_numpy("datetime64[D]")


def longest_run(dates: np.ndarray, flags: np.ndarray) -> str:
    """The longest run of flagged days, in words."""
    start, stop = max(runs_of(flags), key=lambda run: run[1] - run[0])
    return f"{dates[start]} to {dates[stop - 1]}"
