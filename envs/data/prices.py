"""Market prices from users' files, as whole days of hours on standard time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError
from .options import ReadOptions
from .reader import read_table
from .times.zones import on_standard_time

ENERGY = "energy_usd_per_mwh"
_HOUR = pd.Timedelta(hours=1)
_LONGEST_GAP_HOURS = 72
_PLAUSIBLE_USD_PER_MWH = (1, 2000)  # for the mean size of the energy price


def read_hourly_prices(
    paths: list[str], options: ReadOptions | None, columns: Sequence[str], notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Those of the columns that the files have, with short gaps filled, and where each is from."""
    hourly, headers = _read_hourly(paths, options, columns, notes)
    hourly = hourly.dropna(axis=1, how="all")
    files = " and ".join(Path(path).name for path in paths)
    if ENERGY in headers and ENERGY not in hourly:
        raise DataError(f"{headers[ENERGY]} is empty.")
    if ENERGY not in hourly:
        raise DataError(f"{files}: no energy price. Name it in task.read.columns.{ENERGY}.")
    size = hourly[ENERGY].abs().mean()
    if not _PLAUSIBLE_USD_PER_MWH[0] <= size <= _PLAUSIBLE_USD_PER_MWH[1]:
        raise DataError(
            f"{headers[ENERGY]} averages {size:.3g}, which is no price in $/MWh. "
            f"Give its unit in task.read.units.{ENERGY}."
        )
    for name in hourly:
        hourly[name] = _fill(hourly[name].to_numpy(), headers[name], notes)
    return hourly, headers


def _read_hourly(
    paths: list[str], options: ReadOptions | None, columns: Sequence[str], notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Whole days of hours. Files may hold different products, or different times."""
    hourly, zone = pd.DataFrame(), None
    headers: dict[str, str] = {}
    for path in paths:
        table = read_table(path, options)
        names = [name for name in columns if table.has(name)]
        if not names:
            raise DataError(
                f"{path} has none of the columns {', '.join(columns)}. "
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
    for start, stop in np.flatnonzero(np.diff(np.isnan(values), prepend=0, append=0)).reshape(
        -1, 2
    ):
        if stop - start <= _LONGEST_GAP_HOURS:
            filled[start:stop] = neighbours[start:stop]
    if count := np.isnan(values).sum() - np.isnan(filled).sum():
        notes.append(f"{header}: {count} missing hours take the prices of the day next to them.")
    return filled
