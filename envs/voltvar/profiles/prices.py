"""The hourly price of energy on a study's days: synthetic, or from a user's file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import DataError

if TYPE_CHECKING:
    from ...data import ReadOptions

_SEED = 18
_HOURS = np.arange(24) + 0.5
_YEAR_DAYS = 365


@dataclass(frozen=True)
class Prices:
    usd_per_mwh: np.ndarray
    """By day of the calendar and hour."""
    source: str
    notes: tuple[str, ...] = ()


def _day_of_year(dates: np.ndarray) -> np.ndarray:
    return (dates - dates.astype("datetime64[Y]")).astype(int)


def synthetic_prices(dates: np.ndarray, level_usd_per_mwh: float) -> Prices:
    """A solar dip and two peaks, whose depths and hours differ from day to day."""

    def bump(hour: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((_HOURS - hour) / width) ** 2)

    days = []
    for date, day in zip(dates.astype(int).tolist(), _day_of_year(dates).tolist(), strict=True):
        rng, summer = (
            np.random.default_rng([_SEED, abs(date)]),
            -np.cos(2 * np.pi * (day + 10) / 365),
        )
        evening = rng.lognormal(0.1 + 0.2 * summer, 0.5) * bump(rng.normal(18.5 + summer, 1.2), 1.7)
        morning = rng.lognormal(-1.0 - 0.5 * summer, 0.6) * bump(rng.normal(7.5, 1.0), 1.3)
        noon = rng.uniform(0.0, 0.85) * bump(rng.normal(12.5, 1.0), 2.5)
        night = rng.uniform(0.1, 0.4) * bump(3.0, 2.5)
        shape = (1 + evening + morning - noon - night) * rng.lognormal(0.0, 0.04, 24)
        days.append(level_usd_per_mwh * rng.lognormal(0.0, 0.12) * shape)
    return Prices(np.array(days).round(2), "synthetic prices")


def file_prices(path: str, options: "ReadOptions | None", dates: np.ndarray) -> Prices:
    """Each date takes its own prices, or else those of the nearest day of the year."""
    from ...data.prices import ENERGY, read_hourly_prices  # loads pandas

    notes: list[str] = []
    hourly, _ = read_hourly_prices([path], options, (ENERGY,), notes)
    by_day, name = hourly[ENERGY].to_numpy().reshape(-1, 24), Path(path).name
    whole = np.isfinite(by_day).all(axis=1)
    if not whole.any():
        raise DataError(f"{name} has no whole day of prices.")
    if not whole.all():
        notes.append(f"{name}: {(~whole).sum()} day(s) with a long gap were left out.")
    by_day, known = by_day[whole], hourly.index[::24].to_numpy("datetime64[D]")[whole]
    apart = abs(_day_of_year(dates)[:, None] - _day_of_year(known))
    apart = np.minimum(apart, abs(_YEAR_DAYS - apart))
    chosen = (apart + (dates[:, None] != known) / 2).argmin(axis=1)
    if (far := apart.min(axis=1) > 1).any():
        chosen[far] = np.flatnonzero(far) % len(known)
        notes.append(
            f"{name} has {len(known)} day(s), which repeat in turn on the {far.sum()} day(s) of "
            "the year that it lacks. Training and test days may then share prices."
        )
    elif (dates != known[chosen]).any():
        notes.append(
            f"The prices of {known[0]} to {known[-1]} are laid over the load by calendar day."
        )
    return Prices(by_day[chosen], f"prices of {name}", tuple(notes))
