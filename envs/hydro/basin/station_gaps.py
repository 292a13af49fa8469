"""The mean of several stations, and estimates for the days that none of them recorded."""

from itertools import product

import numpy as np
import pandas as pd

from ...compiling import compiled
from ..water_year import runs_of, slot_of

_LEAST_OVERLAP_DAYS = 30
_FADE_DAYS = 30
_SNOW_BELOW_F, _MELT_ABOVE_F, _MELT_IN_PER_F_DAY = 34.0, 32.0, 0.06


def station_mean(readings: pd.DataFrame, variable: str) -> tuple[np.ndarray, np.ndarray]:
    """The daily mean of the columns, and by (day, station) where the others stood in.

    A plain mean would jump when a high or low station drops out, and a fall in snow reads as melt.
    So each station's gaps are first estimated from the others, by their offset or their ratio.
    """
    values = readings.to_numpy()
    completed = values.copy()
    for station, own in enumerate(values.T):
        guesses = [_like(own, other, variable) for i, other in enumerate(values.T) if i != station]
        guess = pd.DataFrame(np.transpose(guesses)).mean(axis=1).to_numpy() if guesses else own
        completed[:, station] = _joined(own, guess) if variable == "swe_in" else guess
        completed[:, station] = np.where(np.isnan(own), completed[:, station], own)
    mean = pd.DataFrame(completed).mean(axis=1).to_numpy()
    return mean, np.isnan(values) & np.isfinite(mean)[:, None]


def _like(own: np.ndarray, other: np.ndarray, variable: str) -> np.ndarray:
    both = np.isfinite(own) & np.isfinite(other)
    if both.sum() < _LEAST_OVERLAP_DAYS:
        return other
    if variable == "temperature_f":
        return other + np.mean(own[both] - other[both])
    return other * own[both].sum() / other[both].sum() if other[both].any() else other


def _joined(swe_in: np.ndarray, guess_in: np.ndarray) -> np.ndarray:
    """The guess, bent near each gap's ends to meet the readings there."""
    joined, miss = guess_in.copy(), np.nan_to_num(swe_in - guess_in)
    for start, stop in runs_of(np.isnan(swe_in)):
        days = np.arange(1, stop - start + 1)
        fade = np.maximum(1 - days / min(len(days) + 1, _FADE_DAYS), 0)
        if start > 0:
            joined[start:stop] += miss[start - 1] * fade
        if stop < len(swe_in):
            joined[start:stop] += miss[stop] * fade[::-1]
    return np.maximum(joined, 0)


def _snow_terms(
    dates: np.ndarray,
    temperature_f: np.ndarray,
    precipitation_in: np.ndarray,
    snow_below_f: float,
    melt_above_f: float,
) -> np.ndarray:
    """By day: the snowfall, and minus the degree-days as weighed by the season's sun."""
    sun = 1 + 0.6 * np.cos(2 * np.pi * (slot_of(dates) - 264) / 366)
    snowfall = precipitation_in * np.clip((snow_below_f - temperature_f) / 8 + 0.5, 0, 1)
    return np.column_stack([snowfall, -sun * np.maximum(temperature_f - melt_above_f, 0)])


def degree_day_snow(
    dates: np.ndarray, temperature_f: np.ndarray, precipitation_in: np.ndarray
) -> np.ndarray:
    """The pack of a place with no snow record, at usual rates. A gap in the weather holds it."""
    terms = _snow_terms(dates, temperature_f, precipitation_in, _SNOW_BELOW_F, _MELT_ABOVE_F)
    return _pack(0.0, np.nan_to_num(terms @ [1, _MELT_IN_PER_F_DAY]))


def modelled_snow(
    dates: np.ndarray,
    swe_in: np.ndarray,
    temperature_f: np.ndarray,
    precipitation_in: np.ndarray,
    longest_days: int,
) -> np.ndarray:
    """Fill gaps of up to this length with a degree-day pack, fitted to the record's own changes."""
    change = np.diff(swe_in, prepend=np.nan)
    usable = np.isfinite(change + temperature_f + precipitation_in) & (swe_in > 0)
    if usable.sum() < _LEAST_OVERLAP_DAYS:  # A place without snow has none in its gaps either.
        daily = np.zeros(len(dates)) if np.nanmax(swe_in) < 1 else np.full(len(dates), np.nan)
    else:
        fits = []
        for snow_below_f, melt_above_f in product(range(28, 44, 3), range(20, 44, 3)):
            terms = _snow_terms(dates, temperature_f, precipitation_in, snow_below_f, melt_above_f)
            # Sums over ten days, since a pillow and a rain gauge often part a storm differently.
            spans = np.arange(usable.sum()) // 10
            sums = np.column_stack([np.bincount(spans, c[usable]) for c in (*terms.T, change)])
            rates = np.maximum(np.linalg.lstsq(sums[:, :2], sums[:, 2])[0], 0)
            fits.append((np.sum((sums[:, :2] @ rates - sums[:, 2]) ** 2), terms @ rates))
        daily = min(fits, key=lambda fit: fit[0])[1]
    guess = swe_in.copy()
    for start, stop in runs_of(np.isnan(swe_in)):
        if stop - start <= longest_days:
            pack = _pack(swe_in[start - 1] if start else 0.0, daily[start : stop + 1])
            if stop < len(swe_in):  # Spread the miss at the far end over the snow that led to it.
                lasting = np.cumprod(pack[-2::-1] > 0)[::-1].astype(bool)
                ramp = np.cumsum(lasting) / (lasting.sum() + 1)
                pack[:-1] += np.nan_to_num(swe_in[stop] - pack[-1]) * ramp
            guess[start:stop] = np.maximum(pack[: stop - start], 0)
    return guess


@compiled
def _pack(start_in: float, change_in: np.ndarray) -> np.ndarray:
    pack, depth = np.empty(len(change_in)), start_in
    for day in range(len(change_in)):
        depth += change_in[day]
        if depth < 0:
            depth = 0.0
        pack[day] = depth
    return pack
