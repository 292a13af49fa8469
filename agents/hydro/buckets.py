"""A snow and soil bucket model of a mountain basin, and its calibration.

Snow builds and melts by degree-days in bands of height. A soil bucket passes on more of what
reaches it the wetter it is, and a quick and a slow store carry that to the gauge.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ...envs.compiling import compiled
from ...envs.hydro.water_year import slot_of
from ...envs.hydro.weather import Weather


class Parameters(NamedTuple):
    snow_below_f: float  # at the middle height, as are the next two
    melt_above_f: float
    melt_in_per_f: float
    sun_share: float  # how far the melt rate follows the season's sun
    relief_f: float  # how much colder the top band is than the middle
    drift: float  # how much more snow the top band gets, in logs
    snow_factor: float
    pillow_share: float  # of snowfall, read off the pillow and not the gauge
    pillow_melt: float  # likewise, of melt
    patchy_in: float  # the depth below which snow covers part of its band
    retention: float  # liquid water that the pack holds, as a share of it
    chill_memory: float
    chill_weight: float  # how far melt follows the past days' temperature
    soil_in: float
    soil_shape: float
    evaporation_in_per_f: float
    slow_share: float
    quick_rate: float
    quick_growth: float  # the quick store drains faster when it is full
    slow_rate: float
    delay_share: float  # of the flow, which arrives a day later


# The least, the usual and the greatest value of each parameter.
_RANGES = {
    "snow_below_f": (22.0, 36.0, 50.0),
    "melt_above_f": (15.0, 32.0, 48.0),
    "melt_in_per_f": (0.01, 0.06, 0.25),
    "sun_share": (0.0, 0.5, 1.0),
    "relief_f": (1.0, 8.0, 22.0),
    "drift": (0.0, 0.5, 1.5),
    "snow_factor": (0.4, 1.0, 2.5),
    "pillow_share": (0.0, 0.4, 1.0),
    "pillow_melt": (0.0, 0.15, 1.0),
    "patchy_in": (0.5, 6.0, 40.0),
    "retention": (0.0, 0.06, 0.3),
    "chill_memory": (0.0, 0.6, 0.98),
    "chill_weight": (0.0, 0.3, 1.0),
    "soil_in": (0.5, 6.0, 30.0),
    "soil_shape": (0.3, 2.0, 6.0),
    "evaporation_in_per_f": (0.0002, 0.002, 0.01),
    "slow_share": (0.02, 0.3, 0.9),
    "quick_rate": (0.02, 0.2, 0.9),
    "quick_growth": (0.0, 0.15, 2.0),
    "slow_rate": (0.002, 0.02, 0.1),
    "delay_share": (0.0, 0.4, 1.0),
}
_LEAST, _USUAL, _MOST = np.array([_RANGES[name] for name in Parameters._fields]).T
_CENTRE = special.logit((_USUAL - _LEAST) / (_MOST - _LEAST))
_HEIGHTS = np.linspace(-1, 1, 7)


@dataclass(frozen=True)
class Bucket:
    parameters: Parameters
    pillow_scale: float
    cfs_per_inch: float
    """The flow of an inch a day. It stands for the basin's area, which need not be known."""

    def states(self, weather: Weather) -> np.ndarray:
        """By day: flow and its quick part in cfs; snow cover, soil wetness, melt and rain."""
        states = _run(self.parameters, _forcing(weather, self.pillow_scale), self.pillow_scale > 0)
        states[:, :2] *= self.cfs_per_inch
        return states


def _parameters_at(free: np.ndarray) -> Parameters:
    """`free` is unbounded, and zero at the usual values."""
    return Parameters(*(_LEAST + (_MOST - _LEAST) * special.expit(_CENTRE + free)).tolist())


def _pillow_scale(weather: Weather) -> float:
    """Precipitation in the cold for each inch that the pillow gains; zero if it gains none."""
    gained = _pillow_changes(weather)[0].sum()
    cold = weather.precipitation_in @ np.clip((40 - weather.temperature_f) / 8, 0, 1)
    return cold / gained if gained > 0.05 * cold else 0.0


def _pillow_changes(weather: Weather) -> tuple[np.ndarray, np.ndarray]:
    """Its gains and losses, less the jitter of a tenth of an inch or so."""
    change = np.diff(_steadied(weather.swe_in), prepend=weather.swe_in[0])
    return np.maximum(change, 0), np.maximum(-change, 0)


@compiled
def _steadied(swe_in: np.ndarray) -> np.ndarray:
    steady = swe_in.copy()
    for day in range(1, len(steady)):
        steady[day] = min(max(steady[day - 1], swe_in[day] - 0.15), swe_in[day] + 0.15)
    return steady


def _forcing(weather: Weather, scale: float) -> np.ndarray:
    """By (day, input), as `_run` takes them."""
    gain, loss = _pillow_changes(weather)
    sun = np.cos(2 * np.pi * (slot_of(weather.dates) - 264) / 366)
    melting = np.minimum(weather.swe_in / 3, 1) * (scale > 0)
    return np.column_stack(
        [weather.temperature_f, weather.precipitation_in, gain * scale, loss, melting, sun]
    )


@compiled
def _run(p: Parameters, days: np.ndarray, has_pillow: bool) -> np.ndarray:
    """The states of `Bucket.states`, with flows in inches a day."""
    bands, states = len(_HEIGHTS), np.empty((len(days), 6))
    catch = np.exp(p.drift * _HEIGHTS)
    catch *= p.snow_factor / catch.mean()
    pack, liquid = np.zeros(bands), np.zeros(bands)
    pillow_share = p.pillow_share if has_pillow else 0.0
    soil, quick, slow, before = 0.3 * p.soil_in, 0.0, 0.003 / p.slow_rate, 0.003
    chill = days[0, 0]
    for day in range(len(days)):
        air, fallen, gain, loss, melting, sun = days[day]
        chill += (1 - p.chill_memory) * (air - chill)
        felt = air + p.chill_weight * min(chill - air, 0.0)
        rate = p.melt_in_per_f * (1 + p.sun_share * sun) / (1 + p.sun_share)
        trust = p.pillow_melt * melting
        water = cover = melted = rained = 0.0
        for band in range(bands):
            colder = p.relief_f * _HEIGHTS[band]
            frozen = min(max((p.snow_below_f - air + colder) / 8 + 0.5, 0.0), 1.0)
            pack[band] += catch[band] * frozen * (fallen + pillow_share * (gain - fallen))
            rain = fallen * (1 - frozen)
            warmth = felt - colder - p.melt_above_f
            thaw = rate * 0.5 * (warmth + np.sqrt(warmth * warmth + 1))
            thaw += trust * (loss * min(max(warmth / 8, 0.0), 1.0) - thaw)
            covered = pack[band] / np.sqrt(pack[band] ** 2 + p.patchy_in**2)
            melt = min(thaw * covered, pack[band])
            pack[band] -= melt
            liquid[band] += melt + rain
            drained = max(liquid[band] - p.retention * pack[band], 0.0)
            liquid[band] -= drained
            water += drained / bands
            cover += covered / bands
            melted += melt / bands
            rained += rain / bands
        excess = water * min(soil / p.soil_in, 1.0) ** p.soil_shape
        soil += water - excess
        demand = p.evaporation_in_per_f * max(air - 25, 0.0) * (1 + 0.5 * sun) * (1 - 0.7 * cover)
        excess += max(soil - p.soil_in, 0.0)
        soil = min(soil, p.soil_in) * (1 - min(demand / (0.6 * p.soil_in), 1.0))
        quick += (1 - p.slow_share) * excess
        slow += p.slow_share * excess
        pace = p.quick_rate * (1 + p.quick_growth * quick)
        quick_flow, slow_flow = quick * pace / (1 + pace), slow * p.slow_rate
        quick -= quick_flow
        slow -= slow_flow
        now = quick_flow + slow_flow
        runoff = now + p.delay_share * (before - now)
        states[day] = (runoff, quick_flow, cover, soil / p.soil_in, melted, rained)
        before = now
    return states


def calibrate(
    weather: Weather, flow_cfs: np.ndarray, power: float, shrinkage: float, rng: np.random.Generator
) -> Bucket:
    """The model that best matches flow to this power, from a random start near the usual values.

    A few years leave many parameters loose, so `shrinkage` draws them towards those values.
    """
    seen, scale = np.isfinite(flow_cfs), _pillow_scale(weather)
    days, target = _forcing(weather, scale), flow_cfs[seen] ** power
    norm = np.sqrt(np.sum((target - target.mean()) ** 2)) or 1.0

    def misfit(free: np.ndarray) -> tuple[np.ndarray, float]:
        shape = _run(_parameters_at(free), days, scale > 0)[seen, 0] ** power
        factor = shape @ target / (shape @ shape)
        return np.append((factor * shape - target) / norm, shrinkage * free), factor

    start = rng.normal(0, 0.3, len(_RANGES))
    free = optimize.least_squares(
        lambda free: misfit(free)[0], start, method="lm", x_scale=1.0, ftol=2e-3, max_nfev=600
    ).x
    return Bucket(_parameters_at(free), scale, misfit(free)[1] ** (1 / power))
