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
    """One run's files. `box` is south, north, west and east, in degrees."""
    name = paths[0].name + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    frame = pd.concat([_box_means(path, box) for path in paths]).sort_index(kind="stable")
    frame = frame[~frame.index.duplicated()]  # A restart writes its first time again.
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
    fallen = _daily_mm(frame["rain"].dropna(), means.index, name, notes)
    return [
        Record("temperature_f", f"{name}, variable T2", (means["T2"] - 273.15) * 1.8 + 32),
        Record("swe_in", f"{name}, variable SNOW", means["SNOW"] / _MM_PER_IN),
        Record("precipitation_in", f"{name}, variable RAINNC", fallen / _MM_PER_IN),
    ]


def _daily_mm(total: pd.Series, days: pd.DatetimeIndex, name: str, notes: list[str]) -> pd.Series:
    """Each day's share of a running total, which starts again when the run does."""
    if total.empty:
        raise DataError(f"{name}: RAINNC has no values in the box")
    gains = total.diff().fillna(0)
    restarts = gains < -_ROUNDING_MM
    if restarts.mean() > 0.1:
        raise DataError(
            f"{name}: RAINNC falls at {restarts.sum():,} of {len(gains):,} times, so it is not the "
            "running total that WRF writes. Give the run's own output, or a table."
        )
    if restarts.any():
        notes.append(
            f"{name}: the running total of precipitation starts again {restarts.sum()} time(s), "
            f"first on {restarts.idxmax():%Y-%m-%d}."
        )
    rising = gains.mask(restarts, total).clip(lower=0).cumsum()
    midnights = np.arange(len(days) + 1)
    return pd.Series(np.diff(np.interp(midnights, (total.index - days[0]) / _DAY, rising)), days)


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
    return pd.DataFrame({"T2": mean("T2"), "SNOW": mean("SNOW"), "rain": rain}, _times(data, file))


def _times(data: Any, file: str) -> pd.DatetimeIndex:
    if "Times" in data.variables:
        texts = np.atleast_1d(data["Times"].to_numpy()).astype(str)
        return pd.to_datetime(texts, format="%Y-%m-%d_%H:%M:%S")
    for name in ("XTIME", "Time", "time"):
        if name in data.variables and data[name].dtype.kind == "M":
            return pd.DatetimeIndex(np.atleast_1d(data[name].to_numpy())).round("min")
    raise DataError(f"{file} has neither Times nor an XTIME with its start date")
