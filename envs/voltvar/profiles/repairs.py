"""Drop implausible readings, put the rest on a minute grid and fill its short gaps.

No repair of a day draws on a later day's values, so test days leave training days alone.
Readings are pandas series on naive times; grids are arrays of days by minutes.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import DataError
from .records import DAY_MINUTES
from .upstream import PLAUSIBLE_PU

LONGEST_FILLED_GAP_MINUTES = 120
SPIKE_RATIO = 10
MOST_DROPPED_SHARE = 0.05
MINUTE = pd.Timedelta(minutes=1)
PHYSICAL_RANGES = {
    "ghi_wm2": (-50, 1800),
    "dni_wm2": (-50, 1500),
    "dhi_wm2": (-50, 1200),
    "temp_air_c": (-70, 65),
    "source_pu": PLAUSIBLE_PU,
}


def plausible(readings: pd.Series, source: str, notes: list[str]) -> pd.Series:
    """One column, named by its quantity, with NaN for what cannot be true."""
    name = str(readings.name)
    if name == "pv_kw" and np.sign(readings[readings.abs() > _usual(readings) / 2]).mean() < -0.9:
        notes.append("pv_kw counts generation as negative, so its sign was turned.")
        readings = -readings
    if name in PHYSICAL_RANGES:
        low, high = PHYSICAL_RANGES[name]
        wrong = (readings < low) | (readings > high)
        fault, cure = f"outside {low} to {high}", f"Check its unit (task.read.units.{name})"
    else:
        usual = _usual(readings)
        # An idle inverter draws a little, but a load is never negative.
        low = -0.2 * usual if name == "pv_kw" else 0
        wrong = (readings < low) | ((readings > SPIKE_RATIO * usual) & (usual > 0))
        fault = f"negative or over {SPIKE_RATIO} times the usual daily peak"
        cure = "If it is load less PV, call it net_kw and give pv_kw beside it"
        cure = cure if name == "load_kw" else "Check that it holds generation alone"
    if wrong.any():
        first = readings[wrong].iloc[:1]
        finding = (
            f"{wrong.sum()} reading(s) of {name} are {fault} "
            f"(the first is {first.iloc[0]:g}, at {first.index[0]})"
        )
        if wrong.sum() > MOST_DROPPED_SHARE * readings.count():
            raise DataError(
                f"{source}: {finding}. {cure}; if the value marks a gap, list it in "
                "task.read.missing."
            )
        notes.append(f"{finding}, and were taken as gaps.")
    readings = readings.mask(wrong)
    return readings if name == "temp_air_c" else readings.clip(lower=0)


def _usual(readings: pd.Series) -> pd.Series:
    """For each reading: the median daily peak so far, or its own day's high level if greater."""
    dates = readings.index.normalize()
    days = readings.abs().groupby(dates)
    peaks = days.max().where(lambda peak: peak > 0)
    # Lagged by a day, so that a spike among the first days does not vouch for itself.
    so_far = peaks.expanding().median().shift()
    level = days.quantile(0.95, interpolation="lower")
    usual = np.fmax(so_far.fillna(np.fmin(peaks, 3 * level)), level)
    return usual.reindex(dates).set_axis(readings.index)


def on_minutes(
    readings: pd.Series, step: pd.Timedelta, start: pd.Timestamp, days: int
) -> NDArray[np.float64]:
    """Finer readings averaged and coarser ones interpolated; NaN where none covers the minute."""
    readings = readings.dropna()
    grid = np.full(days * DAY_MINUTES, np.nan)
    elapsed = ((readings.index - start) / MINUTE).to_numpy()
    # A slow logger's stamps may stray to either side of the minute.
    minutes = (elapsed if step < 0.9 * MINUTE else elapsed + 0.25).astype(np.int64)
    means = readings.groupby(minutes).mean()
    means = means[(means.index >= 0) & (means.index < len(grid))]
    firsts, values = means.index.to_numpy(), means.to_numpy()
    width = max(1, round(step / MINUTE))
    if width == 1:
        grid[firsts] = values
        return grid.reshape(days, DAY_MINUTES)
    for day in np.unique(firsts // DAY_MINUTES):
        today = slice(*np.searchsorted(firsts, [day * DAY_MINUTES, (day + 1) * DAY_MINUTES]))
        covered = (firsts[today, None] + np.arange(width)).ravel()
        covered = covered[covered < len(grid)]
        grid[covered] = np.interp(covered, firsts[today] + (width - 1) / 2, values[today])
    return grid.reshape(days, DAY_MINUTES)


def fill_short_gaps(grid: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Fill short gaps in place, on straight lines within each day; return the cells filled."""
    missing = np.isnan(grid)
    edges = np.flatnonzero(np.diff(missing.ravel(), prepend=False, append=False))
    lengths = edges[1::2] - edges[::2]
    short = np.zeros_like(missing)
    step_minutes = DAY_MINUTES // grid.shape[1]
    short[missing] = np.repeat(lengths * step_minutes <= LONGEST_FILLED_GAP_MINUTES, lengths)
    for day in np.flatnonzero(short.any(axis=1)):
        known = np.flatnonzero(~missing[day])
        grid[day, short[day]] = np.interp(np.flatnonzero(short[day]), known, grid[day, known])
    return short
