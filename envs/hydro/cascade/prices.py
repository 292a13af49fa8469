"""Hourly prices of energy and reserves, laid over the days of a water year."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...data import ReadOptions, read_table
from ...errors import DataError
from ..daily import longest_run, on_standard_time
from ..water_year import by_slot, days_of, runs_of, slot_of

COLUMNS = ("energy_usd_per_mwh", "spin_usd_per_mw", "reg_up_usd_per_mw", "reg_down_usd_per_mw")
_HOUR = pd.Timedelta(hours=1)
_LONGEST_GAP_HOURS = 72
_PLAUSIBLE_USD_PER_MWH = (1, 2000)  # for the mean size of the energy price


def read_prices(
    paths: list[str], options: ReadOptions, water_year: int
) -> tuple[list[np.ndarray], list[str]]:
    """Whole years by (slot, hour, product), the one to test on first, and notes."""
    notes: list[str] = []
    hourly, headers = _read_hourly(paths, options, notes)
    hourly = hourly.dropna(axis=1, how="all")
    files = " and ".join(Path(path).name for path in paths)
    if COLUMNS[0] not in hourly:
        raise DataError(f"{files}: no energy price. Name it in task.read.columns.{COLUMNS[0]}.")
    size = hourly[COLUMNS[0]].abs().mean()
    if not _PLAUSIBLE_USD_PER_MWH[0] <= size <= _PLAUSIBLE_USD_PER_MWH[1]:
        raise DataError(
            f"{headers[COLUMNS[0]]} averages {size:.3g}, which is no price in $/MWh. "
            f"Give its unit in task.read.units.{COLUMNS[0]}."
        )
    if unsold := [name for name in COLUMNS if name not in hourly]:
        notes.append(f"{files}: no {', '.join(unsold)}, so none of that is sold.")
    dates = hourly.index[::24].to_numpy("datetime64[D]")
    for name in hourly:
        hourly[name] = _fill(hourly[name].to_numpy(), headers[name], notes)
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


def _read_hourly(
    paths: list[str], options: ReadOptions, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Whole days of hours. Files may hold different products, or different times."""
    hourly, zone = pd.DataFrame(), None
    headers: dict[str, str] = {}
    for path in paths:
        table = read_table(path, options)
        names = [name for name in COLUMNS if table.has(name)]
        if not names:
            raise DataError(
                f"{path} has none of the columns {', '.join(COLUMNS)}. "
                "Name them in task.read.columns."
            )
        series = table.series(*names)
        frame = series.frame
        zone = zone or frame.index.tz
        frame = on_standard_time(frame if frame.index.tz is None else frame.tz_convert(zone))
        frame = frame.resample("h").mean()
        if series.step > _HOUR:
            held = int(series.step / _HOUR) - 1
            span = pd.date_range(frame.index[0], frame.index[-1] + held * _HOUR, freq="h")
            frame = frame.reindex(span).ffill(limit=held)
            notes.append(f"{Path(path).name}: each price holds for {held + 1} hours.")
        hourly = frame if hourly.empty else hourly.combine_first(frame)
        headers |= {name: f"{Path(path).name}, column {table.header(name)!r}" for name in names}
        notes += table.notes
    first, last = hourly.index[0].normalize(), hourly.index[-1].normalize() + 23 * _HOUR
    return hourly.reindex(pd.date_range(first, last, freq="h")), headers


def _fill(values: np.ndarray, header: str, notes: list[str]) -> np.ndarray:
    """Short gaps take the same hour of the day before, or else of the day after."""
    days = pd.DataFrame(values.reshape(-1, 24))
    neighbours, filled = days.ffill().bfill().to_numpy().ravel(), values.copy()
    for start, stop in runs_of(np.isnan(values)):
        if stop - start <= _LONGEST_GAP_HOURS:
            filled[start:stop] = neighbours[start:stop]
    if count := np.isnan(values).sum() - np.isnan(filled).sum():
        notes.append(f"{header}: {count} missing hours take the prices of the day next to them.")
    return filled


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
