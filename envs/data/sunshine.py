"""Check a file's sunshine against the sun: a wrong clock shifts it, and a wrong unit scales it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .vocabulary.units import UNITS, Unit, convert

MOST_LAG_MINUTES = 20
_DAY_MINUTES = 1440
_LAGS = np.arange(-720, 720, 5)
_MOST_DAYS = 120
_FINEST_STEP = pd.Timedelta(minutes=15)
_MOST_MISFIT = 0.008  # The share of a day's sum of squares that its best clear sky may miss.
_LEVELS = (0.6, 1.45)  # Of a clear sky's irradiance: haze or a mountain stays within these.
_DARKEST_LEVEL = 0.05
_DARKEST_PEAK_WM2 = 20
# Tilt and azimuth. An array's own are not known, and turning it moves its peak as a clock would.
_PLANES = [(tilt, azimuth) for tilt in (15, 30, 50) for azimuth in range(0, 360, 30)]


@dataclass(frozen=True)
class Remedies:
    """What the settings can still change of a column, so that advice about it is true."""

    header: str
    setting: str
    unit: Unit | None
    shift_minutes: int
    stamps_open: bool
    """Whether the times were taken to start their intervals for want of other word."""
    zone_open: bool
    """Whether the `timezone` setting decides their instants."""


def compare_with_sun(
    readings: pd.Series,
    step: pd.Timedelta,
    place: tuple[float | None, float | None],
    remedies: Remedies,
) -> list[str]:
    """Notes on `ghi_wm2` or `pv_kw`, whichever names the readings. Times start their intervals."""
    readings = readings.dropna()
    is_ghi, (latitude, longitude) = readings.name == "ghi_wm2", place
    if step > pd.Timedelta(hours=1) or len(readings) * step < pd.Timedelta(hours=20):
        return []
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        if is_ghi and 0 < readings.max() < _DARKEST_PEAK_WM2:
            finding = f"never passes {readings.max():.3g} W/m2"
            return [_unit_note(finding, readings.max() / 900, step, remedies)]
        return []
    zone = readings.index.tz
    if zone is None:
        utc_minutes = 60 * round(longitude / 15)
        readings = readings.shift(freq=pd.Timedelta(minutes=-utc_minutes))
    else:
        offsets = {time.utcoffset().total_seconds() / 60 for time in readings.index[[0, -1]]}
        utc_minutes = round(min(offsets))
        readings = readings.tz_convert(None)
    days = _fit_days(readings, step, latitude, longitude, is_ghi)
    notes = _level_notes(days, step, remedies) if is_ghi and days else []
    clear = [day for day in days if day.misfit.min() < _MOST_MISFIT]
    is_summer = [(4 <= day.month <= 9) == (latitude > 0) for day in clear]
    summer, winter = (
        _lag([day for day, own in zip(clear, is_summer, strict=True) if own == season])
        for season in (True, False)
    )
    if summer is not None and winter is not None and 40 <= abs(summer - winter) <= 80:
        advice = "the zone's name, such as Europe/Paris, if the file keeps daylight saving"
        if summer < winter:
            advice = "a fixed offset, such as UTC+01:00, if the file keeps one all year"
        advice = f"Set {remedies.setting}.timezone to {advice}."
        return [
            *notes,
            f"On clear days, column {remedies.header!r} is {summer:+} minutes from the sun in "
            f"summer and {winter:+} in winter. "
            + (advice if remedies.zone_open else "The file's UTC offsets seem wrong."),
        ]
    if lag := _lag(clear):
        # Another fixed offset would undo a named zone's daylight saving.
        is_fixed = zone is None or zone.utcoffset(None) is not None
        advice = _clock_advice(lag, step, utc_minutes if is_fixed else None, remedies)
        notes.append(
            f"On {len(clear)} clear day(s), column {remedies.header!r} is {abs(lag)} minutes "
            f"{'behind' if lag > 0 else 'ahead of'} the sun at latitude {latitude:g}, longitude "
            f"{longitude:g}. If that is the place, set {advice}."
        )
    return notes


@dataclass(frozen=True)
class _Day:
    month: int
    misfit: np.ndarray
    """By plane and lag."""
    level: float
    """Its energy over that of a clear sky."""


def _fit_days(
    utc: pd.Series, step: pd.Timedelta, latitude: float, longitude: float, is_ghi: bool
) -> list[_Day]:
    """Fit a clear sky, at every lag, to each of some days spread over the readings."""
    minutes = (utc.index - pd.Timestamp(0) + step / 2) / pd.Timedelta(minutes=1) + 4 * longitude
    middles, values = minutes.to_numpy(), utc.to_numpy(float)  # In mean solar time.
    width = max(step, _FINEST_STEP) / pd.Timedelta(minutes=1)
    if step < _FINEST_STEP:
        means = pd.DataFrame({"at": middles, "value": values}).groupby(middles // width).mean()
        middles, values = means.to_numpy().T
    dates, firsts = np.unique(middles // _DAY_MINUTES, return_index=True)
    stops, days = np.append(firsts[1:], len(values)), []
    for index in range(0, len(dates), -(-len(dates) // _MOST_DAYS)):
        at, seen = (x[firsts[index] : stops[index]] for x in (middles, values.clip(0)))
        date = pd.Timestamp(0) + pd.Timedelta(days=dates[index])
        sky = _clear_sky(date.dayofyear, latitude, round(width), is_ghi)
        daylight = np.count_nonzero(sky[0] > 30)
        is_whole = np.count_nonzero(seen) * width >= 0.8 * daylight and np.ptp(at) >= daylight
        if daylight < 300 or not is_whole:
            continue
        seen = seen / (peak := seen.max())
        shifted = sky[:, (at - _LAGS[:, None]).astype(int) % _DAY_MINUTES]
        fit = (shifted @ seen) ** 2 / ((shifted**2).sum(axis=2) * (seen @ seen) + 1e-9)
        days.append(_Day(date.month, 1 - fit, peak * seen.sum() * width / sky[0].sum()))
    return days


def _clear_sky(day_of_year: int, latitude: float, width: int, is_ghi: bool) -> np.ndarray:
    """W/m2 by plane and minute of mean solar time, as means over `width` minutes."""
    from pvlib import solarposition
    from scipy.ndimage import uniform_filter1d

    ahead = solarposition.equation_of_time_spencer71(day_of_year)
    hour_angle = np.radians((np.arange(_DAY_MINUTES) + 0.5 + ahead) / 4 - 180)
    declination, north = solarposition.declination_spencer71(day_of_year), np.radians(latitude)
    east = -np.cos(declination) * np.sin(hour_angle)
    meridian = np.cos(declination) * np.cos(hour_angle)
    up = np.sin(north) * np.sin(declination) + np.cos(north) * meridian
    poleward = np.cos(north) * np.sin(declination) - np.sin(north) * meridian
    height = up.clip(1e-3)
    ghi = 1098 * height * np.exp(-0.059 / height)  # Haurwitz's model.
    planes = ghi[None]
    if not is_ghi:
        beam = 1353 * 0.7 ** (height**-0.678)  # Meinel's.
        tilt, azimuth = np.radians(_PLANES).T[:, :, None]
        facing = np.sin(tilt) * (np.sin(azimuth) * east + np.cos(azimuth) * poleward)
        facing = np.vstack([facing + np.cos(tilt) * up, np.hypot(east, up)])  # And a tracker.
        planes = np.vstack([ghi, beam * facing.clip(0) + (ghi - beam * height).clip(0)])
    return uniform_filter1d(planes.astype(np.float32), width, axis=1, mode="wrap")


def _lag(clear: list[_Day]) -> int | None:
    """The minutes by which clear days come after the sun: 0 if near enough, None if too few."""
    if len(clear) < 2:
        return None
    by_plane = np.median([day.misfit for day in clear], axis=0)
    misfit = by_plane.min(axis=0)
    lag = int(_LAGS[misfit.argmin()])
    # Shade or a turned array explains much of a small lag, so PV needs a far better fit.
    margin = 1 if len(by_plane) == 1 else 3
    is_plain = margin * misfit.min() < misfit[np.abs(_LAGS) <= MOST_LAG_MINUTES / 2].min()
    return lag if abs(lag) > MOST_LAG_MINUTES and is_plain else 0


def _clock_advice(lag: int, step: pd.Timedelta, utc_minutes: int | None, remedies: Remedies) -> str:
    minutes, hours = step / pd.Timedelta(minutes=1), round(lag / 60)
    choices = []
    if remedies.stamps_open and abs(lag - minutes) <= 10:
        choices.append("stamps=end if each time ends its interval")
    elif remedies.stamps_open and abs(lag - minutes / 2) <= 10:
        choices.append("stamps=instant if each reading is a snapshot")
    if remedies.zone_open and utc_minutes is not None and abs(lag - 60 * hours) <= 10:
        offset = (utc_minutes + 60 * hours + 660) % _DAY_MINUTES - 660
        sign, (whole, rest) = "-" if offset < 0 else "+", divmod(abs(offset), 60)
        choices.append(f"timezone=UTC{sign}{whole:02}:{rest:02} if that is the file's clock")
    choices = choices or [f"shift_minutes={remedies.shift_minutes - lag}"]
    return ", or ".join(f"{remedies.setting}.{choice}" for choice in choices)


def _level_notes(days: list[_Day], step: pd.Timedelta, remedies: Remedies) -> list[str]:
    """A dull week is no fault, so a low level counts only among days of a clear day's shape."""
    clear = [day.level for day in days if day.misfit.min() < _MOST_MISFIT]
    level = float(np.quantile([day.level for day in days], 0.9))
    is_low = level < _DARKEST_LEVEL or (len(clear) > 1 and max(level, *clear) < _LEVELS[0])
    if not is_low and level <= _LEVELS[1]:
        return []
    return [_unit_note(f"is {level:.3g} times a clear sky on its best days", level, step, remedies)]


def _unit_note(finding: str, level: float, step: pd.Timedelta, remedies: Remedies) -> str:
    def in_wm2(unit: Unit) -> float:
        hours = np.array(step / pd.Timedelta(hours=1))
        return float(convert(np.array(1.0), unit, UNITS["wm2"], hours))

    units = dict.fromkeys(unit for unit in UNITS.values() if unit.family == "irradiance")
    levels = {unit: level * in_wm2(unit) / in_wm2(remedies.unit or UNITS["wm2"]) for unit in units}
    best = min(levels, key=lambda unit: abs(np.log(levels[unit])))
    advice = f"Check the column, and its unit ({remedies.setting}.units.ghi_wm2)."
    if _LEVELS[0] < levels[best] < _LEVELS[1]:
        advice = f"Set {remedies.setting}.units.ghi_wm2={best} if that is its unit."
    return f"Column {remedies.header!r} {finding}. {advice}"
