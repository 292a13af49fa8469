"""Where the sun is in a user's profiles, and PV from irradiance. Grids are days by minutes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import DataError
from .records import DAY_MINUTES, Site

STEEPEST_DEFAULT_TILT_DEG = 35
DEFAULT_AIR_C = 20.0
POWER_PER_DEGREE = -0.0037  # crystalline silicon
FARTHEST_NOON_HOURS = 3.5  # from 12:00; leaves room for wide zones and east or west roofs
NOISE_SHARE = 0.02  # of a day's peak
MOST_NIGHT_SHARE = 0.03  # of a day's energy
CLOCK_HOURS = (np.arange(DAY_MINUTES) + 0.5) / 60


@dataclass(frozen=True)
class Sun:
    """The sun's place in each minute, in degrees."""

    zenith: NDArray[np.float64]
    azimuth: NDArray[np.float64]
    day_of_year: NDArray[np.int64]


def find_sun(start_utc: pd.Timestamp, days: int, site: Site) -> Sun:
    import pvlib

    middles = pd.date_range(
        start_utc + pd.Timedelta(seconds=30), periods=days * DAY_MINUTES, freq="min", tz="UTC"
    )
    position = pvlib.solarposition.ephemeris(middles, site.latitude, site.longitude)
    columns = (position["apparent_zenith"], position["azimuth"], middles.dayofyear)
    return Sun(*(column.to_numpy().reshape(days, DAY_MINUTES) for column in columns))


def noon_hour(solar: NDArray[np.float64]) -> float:
    """The clock hour on which generation centres; every day has the same weight."""
    turn = np.exp(2j * np.pi * (CLOCK_HOURS - 12) / 24)
    return 12 + float(np.angle(_shares_of_peak(solar).sum(axis=0) @ turn)) * 24 / (2 * np.pi)


def hours_from_noon(solar: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each minute of the day. Noon is taken to the hour, so that no one day moves it."""
    return np.abs((CLOCK_HOURS - round(noon_hour(solar)) + 12) % 24 - 12)


def dark_minutes(solar: NDArray[np.float64], sun: Sun | None) -> NDArray[np.bool_]:
    """When a missing reading means no output: many loggers sleep at night."""
    if sun is not None:
        return sun.zenith > 90
    lit_lately = pd.DataFrame(_shares_of_peak(solar)).rolling(7, min_periods=1).max() > NOISE_SHARE
    return ~lit_lately.to_numpy() & (hours_from_noon(solar) > 4)


def clear_night(solar: NDArray[np.float64], sun: Sun | None, what: str) -> int:
    """Set the night to zero in place; return how many of its minutes held more than noise."""
    night = np.broadcast_to(
        hours_from_noon(solar) > 10.5 if sun is None else sun.zenith > 98, solar.shape
    )
    shares = _shares_of_peak(solar)
    shares[shares <= NOISE_SHARE] = 0
    lit_days = shares.any(axis=1)
    if not lit_days.any():
        return 0
    at_night = np.median((shares * night).sum(axis=1)[lit_days] / shares.sum(axis=1)[lit_days])
    if at_night > MOST_NIGHT_SHARE:
        causes = (
            "Check that the column holds solar output alone (task.read.columns); under a "
            "midnight sun, give task.site.latitude and task.site.longitude."
            if sun is None
            else "Check the clock (task.read.timezone) and the place (task.site.longitude is "
            "negative west of Greenwich)."
        )
        raise DataError(f"{what} has {at_night:.0%} of a usual day's energy at night. {causes}")
    solar[night & (solar > 0)] = 0
    return int(np.count_nonzero(shares[night]))


def _shares_of_peak(solar: NDArray[np.float64]) -> NDArray[np.float64]:
    known = np.nan_to_num(solar)
    peaks = known.max(axis=1, keepdims=True)
    return np.divide(known, peaks, out=np.zeros_like(known), where=peaks > 0)


def pv_from_irradiance(
    weather: Mapping[str, NDArray[np.float64]], sun: Sun | None, site: Site, notes: list[str]
) -> NDArray[np.float64]:
    """Output per unit of DC nameplate: Hay-Davies sky, Faiman cell temperature, PVWatts power."""
    import pvlib

    ghi = weather["ghi_wm2"]
    absent = np.full_like(ghi, np.nan)
    if sun is None or site.latitude is None:
        plane_wm2 = ghi
        notes.append(
            "PV is modelled from irradiance for a horizontal array, since no place is known. "
            "For a tilted one, set task.site.latitude and task.site.longitude."
        )
    else:
        tilt = (
            min(abs(site.latitude), STEEPEST_DEFAULT_TILT_DEG) if site.tilt is None else site.tilt
        )
        azimuth = (180 if site.latitude >= 0 else 0) if site.azimuth is None else site.azimuth
        dni, dhi = weather.get("dni_wm2", absent), weather.get("dhi_wm2", absent)
        measured = np.isfinite(dni + dhi)
        split = pvlib.irradiance.erbs(ghi, sun.zenith, sun.day_of_year)
        plane_wm2 = pvlib.irradiance.get_total_irradiance(
            tilt,
            azimuth,
            sun.zenith,
            sun.azimuth,
            dni=np.where(measured, dni, split["dni"]) * (sun.zenith < 90),
            ghi=ghi,
            dhi=np.where(measured, dhi, split["dhi"]),
            dni_extra=pvlib.irradiance.get_extra_radiation(sun.day_of_year),
            model="haydavies",
        )["poa_global"]
        plane_wm2[ghi == 0] = 0
        notes.append(
            f"PV is modelled from irradiance for an array at latitude {site.latitude:g}, "
            f"longitude {site.longitude:g}, with tilt {tilt:g} and azimuth {azimuth:g} degrees."
        )
    air_c = pd.Series(weather.get("temp_air_c", absent).ravel()).ffill().fillna(DEFAULT_AIR_C)
    cell_c = pvlib.temperature.faiman(plane_wm2, air_c.to_numpy().reshape(ghi.shape))
    return pvlib.pvsystem.pvwatts_dc(plane_wm2, cell_c, 1.0, POWER_PER_DEGREE)
