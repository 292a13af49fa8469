"""WRF and WRF-Chem output, as the daily weather of a latitude-longitude box."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, import_extra
from ..basin.stations import Record

_MM_PER_IN = 25.4
_DAY = pd.Timedelta(days=1)
_WATER = ("mm", "kgm-2", "kg/m2", "kg/m^2", "kgm^-2", "kgm**-2")
_UNITS = {
    "T2": ("k", "kelvin"),
    "SNOW": _WATER,
    "RAINNC": _WATER,
    "RAINC": _WATER,
    "RAINSH": _WATER,
}
_RAIN = ("RAINNC", "RAINC", "RAINSH")
_ROUNDING_MM = 0.01


def is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
    except OSError:
        return False  # The table reader says what is wrong.


def read_wrf(paths: Sequence[Path], box: Sequence[float], notes: list[str]) -> list[Record]:
    """The files of one run, or of several in turn. `box` is south, north, west and east."""
    name = paths[0].name + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    frame = _joined([_box_means(path, box) for path in paths], name, notes)
    if len(frame) < 2:
        raise DataError(f"{name} holds one time. Name all of a run's files, as in 'wrfout_d01_*'.")
    step = frame.index.to_series().diff().median()
    if step > _DAY:
        raise DataError(f"{name} has a time every {step.days} days. It must be daily or finer.")
    if step < _DAY:
        hours = round(((box[2] + box[3]) / 2 + 180) % 360 / 15) - 12
        frame.index += pd.Timedelta(hours=hours)
        notes.append(f"{name}: days are taken in the box's solar time, UTC{hours:+d}.")
    else:
        notes.append(f"{name}: one temperature a day stands for the day's mean.")
    days = frame.resample("D")
    means = days.mean().where(days.count() >= 0.5 * (_DAY / step))
    fallen = _daily_mm(frame["rain"].dropna(), means.index, name)
    return [
        Record("temperature_f", f"{name}, variable T2", (means["T2"] - 273.15) * 1.8 + 32),
        Record("swe_in", f"{name}, variable SNOW", means["SNOW"] / _MM_PER_IN),
        Record("precipitation_in", f"{name}, variable RAINNC", fallen / _MM_PER_IN),
    ]


def _joined(files: list[pd.DataFrame], name: str, notes: list[str]) -> pd.DataFrame:
    """One row a time, with one running total. Where runs overlap, the later is spinning up."""
    parts: list[pd.DataFrame] = []
    restarts, overlaps = [], []
    for run in _runs(files):
        gains = run["rain"].dropna().diff()
        if parts:
            end, last_mm = parts[-1].index[-1], parts[-1]["rain"].ffill().iloc[-1]
            if run.index[0] < end:
                overlaps.append(run.index[0])
            if run.index[-1] <= end and not run.attrs.get("start"):
                _refuse_interleaving(run, parts[-1], name)
            if run.index[0] <= end:  # Only what falls after the earlier run's end counts.
                then_mm = run["rain"].reindex(run.index.union([end])).interpolate("time")[end]
                run = run[run.index > end]
                last_mm = then_mm
            gains = run["rain"].dropna().diff().fillna(run["rain"] - last_mm)
        fell = gains < -_ROUNDING_MM
        restarts += gains.index[fell].tolist()
        if len(run):
            parts.append(run.assign(gain=gains.mask(fell, run["rain"]).fillna(0).clip(lower=0)))
    frame = pd.concat(parts)
    if len(restarts) > 0.1 * len(frame):
        raise DataError(
            f"{name}: RAINNC falls at {len(restarts):,} of {len(frame):,} times, so it is not the "
            "running total that WRF writes. Give the run's own output, or a table."
        )
    if restarts:
        notes.append(
            f"{name}: the running total of precipitation starts again {len(restarts)} time(s), "
            f"first on {restarts[0]:%Y-%m-%d}."
        )
    if overlaps:
        notes.append(
            f"{name}: {len(overlaps)} run(s) begin before the one before has ended, first on "
            f"{overlaps[0]:%Y-%m-%d}. That is taken for spin-up, and the earlier run counts."
        )
    return frame.assign(rain=frame["gain"].cumsum())


def _refuse_interleaving(covered: pd.DataFrame, earlier: pd.DataFrame, name: str) -> None:
    just_begun = len(covered) == 1 and covered["rain"].iloc[0] <= _ROUNDING_MM
    if not just_begun and ((covered["rain"] - earlier["rain"]).abs() > _ROUNDING_MM).any():
        raise DataError(
            f"{name}: two files differ about {covered.index[-1]:%Y-%m-%d %H:%M}, and no "
            "SIMULATION_START_DATE says which run each belongs to. Leave out the files of spin-up."
        )


def _runs(files: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Each run's rows in order of time, the earliest run first.

    A run is the files with one start date. Without one, it is a stretch in which time goes forward.
    """
    runs: dict[object, list[pd.DataFrame]] = {}
    for number, file in enumerate(filter(len, files)):
        turns = (file.index.to_series().diff() <= pd.Timedelta(0)).cumsum().to_numpy()
        for turn, part in file.groupby(turns):
            start = file.attrs.get("start") if not turns.any() else None
            runs.setdefault(start or (number, turn), []).append(part)
    whole = [pd.concat(parts).sort_index(kind="stable") for parts in runs.values()]
    # A restart writes its first time again.
    return sorted((run[~run.index.duplicated()] for run in whole), key=lambda run: run.index[0])


def _daily_mm(total: pd.Series, days: pd.DatetimeIndex, name: str) -> pd.Series:
    """Each day's share of a running total."""
    if total.empty:
        raise DataError(f"{name}: RAINNC has no values in the box")
    midnights = np.arange(len(days) + 1)
    return pd.Series(np.diff(np.interp(midnights, (total.index - days[0]) / _DAY, total)), days)


def _box_means(path: Path, box: Sequence[float]) -> pd.DataFrame:
    xarray = import_extra("xarray", "netcdf")
    import_extra("netCDF4", "netcdf")
    try:
        with xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False) as data:
            return _means_of(data, path.name, box)
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{path} cannot be read as WRF output: {error}") from error


def _means_of(data: Any, file: str, box: Sequence[float]) -> pd.DataFrame:
    if absent := [n for n in ("XLAT", "XLONG", "T2", "SNOW", "RAINNC") if n not in data.variables]:
        raise DataError(f"{file} lacks the WRF variable(s) {', '.join(absent)}")
    for name, units in _UNITS.items():
        unit = data[name].attrs.get("units") if name in data else None
        if unit and unit.lower().replace(" ", "") not in units:
            raise DataError(f"{file}: {name} is in {unit!r}, where WRF writes {units[0]}")
    latitude, longitude = (
        data[name][(0,) * (data[name].ndim - 2)].to_numpy() for name in ("XLAT", "XLONG")
    )
    south, north, west, east = box
    inside = (south <= latitude) & (latitude <= north) & ((longitude - west) % 360 <= east - west)
    if not inside.any():
        raise DataError(
            f"{file} has no cell in task.box={list(box)} (south, north, west, east). It covers "
            f"latitudes {latitude.min():.2f} to {latitude.max():.2f} and longitudes "
            f"{longitude.min():.2f} to {longitude.max():.2f}."
        )
    window = tuple(slice(cells.min(), cells.max() + 1) for cells in np.nonzero(inside))

    def mean(name: str) -> np.ndarray:
        cells = data[name][(..., *window)].to_numpy()[..., inside[window]]
        return pd.DataFrame(np.atleast_2d(cells).astype(float)).mean(axis=1).to_numpy()

    # With a bucket, WRF empties the total whenever it fills, and counts how often.
    bucket_mm = max(float(data.attrs.get("BUCKET_MM", 0)), 0)
    rain = np.sum([mean(name) for name in _RAIN if name in data], axis=0)
    rain = rain + bucket_mm * sum(mean(f"I_{name}") for name in _RAIN if f"I_{name}" in data)
    means = pd.DataFrame({"T2": mean("T2"), "SNOW": mean("SNOW"), "rain": rain}, _times(data, file))
    # A restart moves START_DATE, but keeps this one and the running totals.
    means.attrs["start"] = data.attrs.get("SIMULATION_START_DATE")
    return means


def _times(data: Any, file: str) -> pd.DatetimeIndex:
    if "Times" in data.variables:
        texts = np.atleast_1d(data["Times"].to_numpy()).astype(str)
        return pd.to_datetime(texts, format="%Y-%m-%d_%H:%M:%S")
    for name in ("XTIME", "Time", "time"):
        if name in data.variables and data[name].dtype.kind == "M":
            return pd.DatetimeIndex(np.atleast_1d(data[name].to_numpy())).round("min")
    raise DataError(f"{file} has neither Times nor an XTIME with its start date")
