"""Weather files, and their means over the meters' intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data import ReadOptions, Site, read_table
from ..data.sunshine import compare_with_sun
from ..errors import DataError
from .readings import LONGEST_STEP, require_zone
from .sky import Sky

_OPTIONAL = ("dni_wm2", "dhi_wm2", "temp_air_c", "wind_speed_ms")
_PLAUSIBLE = {"temp_air_c": (-70, 65), "wind_speed_ms": (0, 100)}
_PLAUSIBLE_WM2 = (-50, 2000)
_LONGEST_GAP = pd.Timedelta(hours=3)
_MOST_MISSING = 0.2


def read_weather(path: str, options: ReadOptions) -> tuple[pd.DataFrame, Site | None, list[str]]:
    """The file's weather on an even index, its site and the reader's notes."""
    table = read_table(path, options, setting="task.read_weather")
    if table.typical_year:
        raise DataError(
            f"{path} is a typical year, whose clouds are not those of the readings' dates. "
            "Give measured weather, or none: agent=community, hmm and mhmm then infer it."
        )
    series = table.series("ghi_wm2", *filter(table.has, _OPTIONAL))
    require_zone(path, series.frame.index, "task.read_weather")
    if series.step > LONGEST_STEP or len(series.frame) < 2:
        raise DataError(f"{path}: weather must have a reading at least every hour.")
    frame = series.regular()
    for name, values in frame.items():
        low, high = _PLAUSIBLE.get(name, _PLAUSIBLE_WM2)
        if len(wrong := values[(values < low) | (values > high)]):
            raise DataError(
                f"{path}: {name} is {wrong.iloc[0]:g} at {wrong.index[0]}, outside {low} to "
                f"{high}. Set task.read_weather.units, or task.read_weather.missing for a gap."
            )
    frame, remedies = table.centred(replace(series, frame=frame)), table.remedies("ghi_wm2")
    if None in (place := table.place()):
        frame.attrs["remedies"] = remedies  # The sun is checked once the task gives the place.
        return frame, table.site, list(table.notes)
    notes = compare_with_sun(frame["ghi_wm2"], series.step, place, remedies)
    return frame, table.site, [*table.notes, *notes]


def weather_sky(
    weather: pd.DataFrame,
    times: pd.DatetimeIndex,
    step: pd.Timedelta,
    place: tuple[float, float],
    clear: Sky,
) -> tuple[Sky, bool, list[str]]:
    """The weather over each interval, whether it has temperatures, and what was filled in."""
    means = {name: _interval_means(values, times, step) for name, values in weather.items()}
    ghi_wm2, daylight = means["ghi_wm2"].clip(0), clear.up > 0
    missing = np.isnan(ghi_wm2) & daylight
    if missing.sum() > _MOST_MISSING * daylight.sum():
        raise DataError(
            f"The weather ({weather.index[0]:%Y-%m-%d} to {weather.index[-1]:%Y-%m-%d}) lacks "
            f"{missing.sum() / daylight.sum():.0%} of the daylight from {times[0]:%Y-%m-%d} to "
            f"{times[-1]:%Y-%m-%d}. Choose days that it covers, with task.start and task.days."
        )
    notes = []
    if remedies := weather.attrs.get("remedies"):
        own_step = weather.index[1] - weather.index[0]
        notes += compare_with_sun(weather["ghi_wm2"], own_step, place, remedies)
    if np.nansum(ghi_wm2[clear.up < -0.05]) > 0.03 * np.nansum(ghi_wm2):
        raise DataError(
            f"The weather has sunshine at night at latitude {place[0]:g}, longitude {place[1]:g}. "
            "Check its clock (task.read_weather.timezone) and the signs of the coordinates."
            + "".join(f" {note}" for note in notes)
        )
    if missing.any():
        notes.append(
            f"{missing.sum()} daylight intervals lack weather; cloudiness is interpolated."
        )
    clearness = np.where(clear.ghi_wm2 > 20, ghi_wm2 / np.maximum(clear.ghi_wm2, 20), np.nan)
    filled_wm2 = _filled(clearness.clip(0, 1.2), 1.0) * clear.ghi_wm2
    sky = clear.with_ghi(np.where(np.isnan(ghi_wm2), filled_wm2, ghi_wm2) * daylight)

    if "dni_wm2" in means and "dhi_wm2" in means:
        given = np.isfinite(means["dni_wm2"] + means["dhi_wm2"]) & daylight
        dni_wm2 = np.where(given, means["dni_wm2"].clip(0, sky.extraterrestrial_wm2), sky.dni_wm2)
        dhi_wm2 = np.where(given, means["dhi_wm2"].clip(0), sky.dhi_wm2)
        sky = replace(sky, dni_wm2=dni_wm2, dhi_wm2=dhi_wm2)
    unknown = np.full(len(times), np.nan)
    temp_air_c = means.get("temp_air_c", unknown)
    sky = replace(
        sky,
        temp_air_c=_filled(temp_air_c, clear.temp_air_c[0]),
        wind_speed_ms=_filled(means.get("wind_speed_ms", unknown), clear.wind_speed_ms[0]),
    )
    return sky, bool(np.isfinite(temp_air_c).any()), notes


def _interval_means(values: pd.Series, times: pd.DatetimeIndex, step: pd.Timedelta) -> np.ndarray:
    """Average finer weather, and interpolate coarser weather between its intervals' middles."""
    own_step = values.index[1] - values.index[0]
    known = values.dropna()
    if known.empty:
        return np.full(len(times), np.nan)
    middles = (known.index + own_step / 2 - times[0]).total_seconds().to_numpy()
    samples = int(np.ceil(step / own_step))
    wanted = (np.arange(len(times) * samples) + 0.5) * step.total_seconds() / samples
    # An instant counts as covered inside a short gap, or within a step of a reading.
    padded = np.concatenate([[-np.inf], middles, [np.inf]])
    after = np.searchsorted(padded, wanted)
    since, until = wanted - padded[after - 1], padded[after] - wanted
    covered = since + until <= _LONGEST_GAP.total_seconds()
    covered |= np.minimum(since, until) <= own_step.total_seconds() / 2
    sampled = np.where(covered, np.interp(wanted, middles, known.to_numpy()), np.nan)
    return sampled.reshape(-1, samples).mean(axis=1)


def _filled(values: np.ndarray, otherwise: float) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(len(values), otherwise)
    return np.interp(np.arange(len(values)), known, values[known])
