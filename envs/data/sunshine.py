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
_LIT = 0.004  # The share of the brightest readings at which a day's light begins and ends.
_TWILIGHT_MINUTES = 15  # How long light is allowed with the sun down.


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
    days = _fit_days(readings, step, latitude, longitude)
    notes = _level_notes(days, step, remedies) if is_ghi and days else []
    # Daylight saving begins and ends in the months left out.
    seasons = (
        [day for day in days if 4 <= day.month <= 9],
        [d for d in days if not 3 <= d.month <= 10],
    )
    summer, winter = (_lag(part, is_ghi) for part in seasons[:: 1 if latitude > 0 else -1])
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
    if lag := _lag(days, is_ghi):
        # Another fixed offset would undo a named zone's daylight saving.
        is_fixed = zone is None or zone.utcoffset(None) is not None
        slack = 10 if is_ghi else 20  # Shade and inverters blur an array's dawn and dusk.
        advice = _clock_advice(lag, slack, step, utc_minutes if is_fixed else None, remedies)
        notes.append(
            f"On its clearest days, column {remedies.header!r} is {abs(lag)} minutes "
            f"{'behind' if lag > 0 else 'ahead of'} the sun at latitude {latitude:g}, longitude "
            f"{longitude:g}. If that is the place, set {advice}."
        )
    return notes


@dataclass(frozen=True)
class _Day:
    month: int
    misfit: np.ndarray
    """The share of its sum of squares that a clear sky misses, by lag."""
    level: float
    """Its energy over that of a clear sky."""
    edges: tuple[float, float] | None
    """The minutes from sunrise to its first light, and from sunset to its last."""


def _fit_days(utc: pd.Series, step: pd.Timedelta, latitude: float, longitude: float) -> list[_Day]:
    """Compare each of some days, spread over the readings, with a clear sky."""
    from scipy.ndimage import uniform_filter1d

    minutes = (utc.index - pd.Timestamp(0) + step / 2) / pd.Timedelta(minutes=1) + 4 * longitude
    middles, values = minutes.to_numpy(), utc.to_numpy(float).clip(0)  # In mean solar time.
    width = max(step, _FINEST_STEP) / pd.Timedelta(minutes=1)
    if step < _FINEST_STEP:
        means = pd.DataFrame({"at": middles, "value": values}).groupby(middles // width).mean()
        middles, values = means.to_numpy().T
    # Days are parted in the file's own night, which a wrong zone may put hours from ours.
    turn = 2 * np.pi / _DAY_MINUTES
    midnight = np.angle(-values @ np.exp(1j * turn * middles)) / turn
    dates, firsts = np.unique((middles - midnight) // _DAY_MINUTES, return_index=True)
    stops, dark, days = np.append(firsts[1:], len(values)), _LIT * np.quantile(values, 0.99), []
    for index in range(0, len(dates), -(-len(dates) // _MOST_DAYS)):
        at, seen = (x[firsts[index] : stops[index]] for x in (middles, values))
        at, date = at - dates[index] * _DAY_MINUTES, pd.Timestamp(dates[index], unit="D")
        sky = _clear_sky(date.dayofyear, latitude)
        daylight = np.count_nonzero(sky > 30)
        is_whole = np.count_nonzero(seen) * width >= 0.7 * daylight and np.ptp(at) >= daylight
        if daylight < 300 or not is_whole:
            continue
        edges = _edges(at, seen - np.quantile(seen, 0.05), width, dark, sky)
        level, seen = seen.sum() * width / sky.sum(), seen / seen.max()
        sky = uniform_filter1d(sky, round(width), mode="wrap")
        shifted = sky[(at - _LAGS[:, None]).astype(int) % _DAY_MINUTES]
        fit = (shifted @ seen) ** 2 / ((shifted**2).sum(axis=1) * (seen @ seen) + 1e-9)
        days.append(_Day(date.month, 1 - fit, level, edges))
    return days


def _clear_sky(day_of_year: int, latitude: float) -> np.ndarray:
    """GHI in W/m2 by minute of mean solar time, from Haurwitz's model."""
    from pvlib import solarposition

    ahead = solarposition.equation_of_time_spencer71(day_of_year)
    hour_angle = np.radians((np.arange(_DAY_MINUTES) + 0.5 + ahead) / 4 - 180)
    declination = solarposition.declination_spencer71(day_of_year)
    height = np.cos(
        solarposition.solar_zenith_analytical(np.radians(latitude), hour_angle, declination)
    )
    return 1098 * height.clip(0) * np.exp(-0.059 / height.clip(1e-3))


def _edges(
    at: np.ndarray, seen: np.ndarray, width: float, dark: float, sky: np.ndarray
) -> tuple[float, float] | None:
    """A day's first and last light, against the sun's. None if its night is not dark."""
    lit, up = np.flatnonzero(seen > dark), np.flatnonzero(sky)
    if len(lit) < 4 or len(up) > 20 * 60:
        return None

    def lit_minutes(index: int, inner: int) -> float:
        """Light grows evenly from the horizon, so two means show where in a step it began."""
        ratio = seen[index] / max(seen[inner], seen[index])
        return width * min(ratio + np.sqrt(ratio**2 + ratio), 1)

    first = at[lit[0]] + width / 2 - lit_minutes(lit[0], lit[0] + 1) - up[0]
    last = at[lit[-1]] - width / 2 + lit_minutes(lit[-1], lit[-1] - 1) - up[-1]
    return (first, last) if -240 < last - first < 75 else None


def _lag(days: list[_Day], is_ghi: bool) -> int | None:
    """The minutes by which the days come after the sun: 0 if near enough, None if too few."""
    lag = None
    if len(edges := np.array([day.edges for day in days if day.edges])) > 1:
        # Clouds, shade and a turned array only shorten a day, so the clearest dawns and dusks
        # count, and only light with the sun down proves a wrong clock.
        first, last = np.quantile(edges[:, 0], 0.25), np.quantile(edges[:, 1], 0.75)
        lag = 5 * round((first + last) / 10)
        if (last if lag > 0 else -first) < _TWILIGHT_MINUTES:
            return 0
    # A whole clear day gives a finer figure, but not on an array, whose plane is not known.
    if is_ghi and len(clear := [d.misfit for d in days if d.misfit.min() < _MOST_MISFIT]) > 1:
        fitted = int(_LAGS[np.median(clear, axis=0).argmin()])
        lag = fitted if lag is None or abs(fitted - lag) <= MOST_LAG_MINUTES else lag
    return lag if lag is None or abs(lag) > MOST_LAG_MINUTES else 0


def _clock_advice(
    lag: int, slack: int, step: pd.Timedelta, utc_minutes: int | None, remedies: Remedies
) -> str:
    """The settings that would move the times by the lag, give or take `slack`; the best first."""
    minutes, hours = step / pd.Timedelta(minutes=1), round(lag / 60)
    moves = {}
    if remedies.stamps_open:
        moves["stamps=end if each time ends its interval"] = minutes
        moves["stamps=instant if each reading is a snapshot"] = minutes / 2
    if remedies.zone_open and utc_minutes is not None and hours:
        offset = (utc_minutes + 60 * hours + 660) % _DAY_MINUTES - 660
        sign, (whole, rest) = "-" if offset < 0 else "+", divmod(abs(offset), 60)
        moves[f"timezone=UTC{sign}{whole:02}:{rest:02} if that is the file's clock"] = 60 * hours
    misses = {choice: abs(lag - move) for choice, move in moves.items() if abs(move) > 10}
    choices = sorted((c for c in misses if misses[c] <= slack), key=misses.__getitem__)
    if min(misses.values(), default=np.inf) > 10:
        choices.append(f"shift_minutes={remedies.shift_minutes - lag}")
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
