"""Hourly prices of energy and reserves, laid over the days of a water year."""

from pathlib import Path

import numpy as np

from ...data import ReadOptions
from ...data.prices import read_hourly_prices
from ...errors import DataError
from ..daily import longest_run
from ..water_year import by_slot, days_of, slot_of

COLUMNS = ("energy_usd_per_mwh", "spin_usd_per_mw", "reg_up_usd_per_mw", "reg_down_usd_per_mw")


def read_prices(
    paths: list[str], options: ReadOptions, water_year: int
) -> tuple[list[np.ndarray], list[str]]:
    """Whole years by (slot, hour, product), the one to test on first, and notes."""
    notes: list[str] = []
    hourly, headers = read_hourly_prices(paths, options, COLUMNS, notes)
    files = " and ".join(Path(path).name for path in paths)
    if unsold := [name for name in COLUMNS if name not in hourly]:
        notes.append(f"{files}: no {', '.join(unsold)}, so none of that is sold.")
    dates = hourly.index[::24].to_numpy("datetime64[D]")
    prices = hourly.reindex(columns=COLUMNS, fill_value=0.0).to_numpy().reshape(len(dates), 24, -1)
    known = np.isfinite(prices).all(axis=(1, 2))
    windows = _whole_windows(dates, known, water_year)
    if not windows:
        worst = hourly.isna().sum().idxmax()
        hole = f", with a gap from {longest_run(dates, ~known)}" if not known.all() else ""
        raise DataError(
            f"{headers[worst]} runs from {dates[0]} to {dates[-1]}{hole}. "
            "A schedule needs twelve months of prices."
        )
    first, last = dates[windows[0]][[0, -1]]
    if first != days_of(water_year)[0]:
        notes.append(
            f"The prices of {first} to {last} are laid over water year {water_year} "
            "by calendar day."
        )
    return [by_slot(dates[days], prices[days]) for days in windows], notes


def _whole_windows(dates: np.ndarray, known: np.ndarray, water_year: int) -> list[slice]:
    """Twelve-month runs without gaps, back from the water year's end if covered, else the last."""
    stop = len(dates)
    if np.isin(days_of(water_year), dates[known]).all():
        stop = int(np.searchsorted(dates, days_of(water_year)[-1])) + 1
    windows, slots = [], slot_of(dates)
    while stop >= 365:
        start = stop - 365
        if start > 0 and slots[start - 1] != slots[stop - 1] and known[start - 1]:
            start -= 1  # the window holds a 29 February
        if (
            known[start:stop].all()
            and np.isfinite(by_slot(dates[start:stop], known[start:stop])).all()
        ):
            windows.append(slice(start, stop))
            stop = start
        else:
            stop -= 1
    return windows
