"""Disaggregation with no weather and no metered PV: the meters reveal the clouds.

Every roof lies under one hidden clearness, a Markov chain. Each home's load is a mixture of levels
above its standby power, which is seen at night. A home at standby shows its PV almost exactly, and
at any hour some homes are. Expectation-maximisation alternates between the clearness, and each
home's mixture and array.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...envs.checks import require
from ...envs.disaggregation import Array, Problem, Sky, ac_power_kw
from ...envs.disaggregation.diagnosis import named
from .arrays import Target, fit_array, usual_array
from .base import Found, Method, high_sun, quantile, shows_pv
from .cooling import hidden_pv_kw
from .markov import forward_backward

_CLEARNESS = np.linspace(0.04, 1.2, 30)
"""GHI over that of a clear sky."""
_LEVELS = np.array([0, 0.25, 0.6, 1.2, 2.2, 4, 7, 12])
"""Load above standby, in units that grow with the home's night load."""
_LEVEL_SPREADS = np.maximum(0.15, 0.3 * _LEVELS)
_FIRST_SHARES = np.array([4, 2, 2, 1, 1, 1, 0.5, 0.2]) / 11.7
_POOLED_HOURS = 5.0
"""How many hours' worth of the whole day's mixture each hour's own mixture is given."""
_OUTLIER_DENSITY = 1e-4
_FEW_HOMES = 5
_HIDDEN_PV_ERROR_KW = 0.1**0.5
_LEAST_NIGHT_HOURS = 5


@dataclass
class Community(Method):
    """Infer the shared cloudiness from net load alone, and fit each home's array under it."""

    iterations: int = 12
    """Rounds of expectation-maximisation."""
    clear_error: float = 0.04
    """The PV model's error under a clear sky, as a share of clear-sky output."""
    cloud_error: float = 0.15
    """The further error under half cloud, which does not cover all roofs alike."""
    cloud_memory_hours: float = 3.0
    """How long the clearness stays near its last value."""
    independence: float = 0.6
    """The weight of each meter's evidence: under 1, as neighbours' loads move together."""
    cooling: bool = True
    """Allow for the PV that cooling hides, in homes that seldom rest while the sun shines."""

    def __post_init__(self) -> None:
        require(self, "positive", "iterations", "cloud_memory_hours", "independence")
        require(self, "not negative", "clear_error", "cloud_error")

    def _find(self, problem: Problem) -> Found:
        homes, clearness = self._fit(problem)
        pv_kw = np.zeros_like(problem.net_kw)
        arrays: list[Array | None] = [None] * len(problem.customers)
        for index, home in homes.items():
            pv_kw[problem.daylight, index] = home.pv_kw(clearness)
        notes = _notes(len(homes))
        if self.cooling and homes:
            solar = np.array(list(homes))
            added_kw = _add_hidden_pv(list(homes.values()), clearness)
            raised = solar[added_kw.sum(axis=0) > 0.1 * pv_kw[:, solar].sum(axis=0)]
            pv_kw[np.ix_(problem.daylight, solar)] += added_kw
            if len(raised):
                names = named([problem.customers[index] for index in raised])
                notes += (
                    f"Cooling seems to hide some PV of customers {names}. Their arrays are raised "
                    "by over a tenth, towards their neighbours' sizes.",
                )
        for index, home in homes.items():
            arrays[index] = home.array
        return Found(pv_kw, tuple(arrays), notes)

    def sky_for(self, problem: Problem) -> tuple[Sky, tuple[str, ...]]:
        """The problem's weather, or else the irradiance that the meters imply, with any notes."""
        if problem.weather is not None:
            return problem.weather, ()
        homes, clearness = self._fit(problem)
        ghi_wm2 = problem.clear_sky.ghi_wm2.copy()
        ghi_wm2[problem.daylight] *= clearness @ _CLEARNESS
        note = "There is no weather, so irradiance is inferred from the meters."
        return problem.clear_sky.with_ghi(ghi_wm2), (note, *_notes(len(homes)))

    def _fit(self, problem: Problem) -> tuple[dict[int, "_Home"], np.ndarray]:
        """The homes with PV, and the chance of each clearness in each daylight interval."""
        day = _Daylight(problem)
        homes = {int(n): _Home(day, int(n), self) for n in np.flatnonzero(shows_pv(problem))}
        chain = _cloud_chain(day.step_hours, self.cloud_memory_hours)

        def infer_clearness() -> np.ndarray:
            nothing = np.zeros((len(day.hours), len(_CLEARNESS)))
            evidence = sum((home.log_likelihood() for home in homes.values()), nothing)
            return forward_backward(self.independence * evidence, *chain)[1]

        for _ in range(self.iterations):
            clearness = infer_clearness()
            for home in homes.values():
                home.array, _ = fit_array(home.update(clearness)[1], home.array, evaluations=3)
        return homes, infer_clearness()


def _add_hidden_pv(homes: list["_Home"], clearness: np.ndarray) -> np.ndarray:
    """Enlarge the arrays by what cooling hides, and return the PV that this adds."""
    day = homes[0].day
    sky = day.under(clearness)
    shown_kw = np.column_stack([ac_power_kw(home.array, sky) for home in homes])
    above_standby_kw = np.column_stack([home.net_kw - home.levels_kw[0] for home in homes])
    above_standby_kw += shown_kw
    by_hour = pd.DataFrame(above_standby_kw).groupby(day.hours)
    sunny = high_sun(day.problem)[day.problem.daylight]
    unrest_kw = by_hour.quantile(0.25).loc[day.hours[sunny]].mean().fillna(0).clip(0)
    # Cooling follows the sun with a lag, so the afternoon's load exceeds the morning's.
    routine_kw = by_hour.mean().mean(axis=1).fillna(0).clip(0).loc[day.hours].to_numpy()
    cooling_kw = 2 * np.mean(routine_kw * np.sign(-sky.east))
    hidden_kw = hidden_pv_kw(
        np.array([max(home.array.effective_kw, 0.01) for home in homes]),
        shown_kw[sunny].mean(axis=0).clip(0.01),
        unrest_kw.to_numpy(),
        max(cooling_kw, 0),
    )
    shape = day.clear.ghi_wm2 * (routine_kw + 0.01)
    shape /= np.mean((sky.ghi_wm2 * (routine_kw + 0.01))[sunny])
    weights = np.full(len(shape), day.step_hours / _HIDDEN_PV_ERROR_KW**2)
    for home, kw in zip(homes, hidden_kw, strict=True):
        if kw > 0.01:
            wanted_kw = ac_power_kw(home.array, day.clear) + kw * shape
            target = Target(day.clear, wanted_kw, weights, day.problem.equator_deg)
            home.array, _ = fit_array(target, home.array, evaluations=6)
    return np.column_stack([ac_power_kw(home.array, sky) for home in homes]) - shown_kw


def _notes(homes: int) -> tuple[str, ...]:
    few = f"Clouds are inferred from only {homes} of the meters, so expect larger errors."
    return (few,) if 0 < homes < _FEW_HOMES else ()


def _cloud_chain(step_hours: float, memory_hours: float) -> tuple[np.ndarray, np.ndarray]:
    """Initial and transition probabilities. The peak at a clear sky fixes the arrays' scale."""
    clear, cloudy = np.exp(-0.5 * ((_CLEARNESS - 1) / 0.04) ** 2), _CLEARNESS < 1.02
    usual = clear / clear.sum() + cloudy / cloudy.sum() + 2e-4
    usual /= usual.sum()
    near = usual * np.exp(-np.abs(_CLEARNESS[:, None] - _CLEARNESS) / (0.15 * np.sqrt(step_hours)))
    stay = np.exp(-step_hours / memory_hours)
    return usual, stay * near / near.sum(axis=1, keepdims=True) + (1 - stay) * usual


class _Daylight:
    """The daylight intervals, under a clear sky and under every clearness."""

    def __init__(self, problem: Problem) -> None:
        rows = np.flatnonzero(problem.daylight)
        self.problem = problem
        self.hours = problem.times.hour.to_numpy()[rows]
        self.step_hours = problem.step.total_seconds() / 3600
        clear = problem.clear_sky.take(rows)
        self.clear = clear.with_ghi(clear.ghi_wm2)
        repeated = problem.clear_sky.take(rows.repeat(len(_CLEARNESS)))
        self.skies = repeated.with_ghi(np.outer(clear.ghi_wm2, _CLEARNESS).ravel())

    def under(self, clearness: np.ndarray) -> Sky:
        """The sky at the expected clearness."""
        return self.clear.with_ghi(self.clear.ghi_wm2 * (clearness @ _CLEARNESS))


class _Home:
    """One home's array and mixture of loads."""

    def __init__(self, day: _Daylight, index: int, settings: Community) -> None:
        net_kw, daylight = day.problem.net_kw[:, index], day.problem.daylight
        self.day, self.net_kw = day, net_kw[daylight]
        night_kw = net_kw[~daylight]
        if np.isfinite(night_kw).sum() * day.step_hours < _LEAST_NIGHT_HOURS:
            night_kw = day.problem.net_kw[~daylight]  # A battery hides its own: use everyone's.
        standby_kw = max(quantile(night_kw, 0.15), 0)
        unit_kw = np.sqrt(0.5 * max(quantile(night_kw, 0.5), 0.1))
        self.levels_kw = standby_kw + unit_kw * _LEVELS
        self.level_variances = (unit_kw * _LEVEL_SPREADS) ** 2
        self.shares = np.tile(_FIRST_SHARES, (24, 1))
        brokenness = np.maximum(4 * _CLEARNESS * (1 - _CLEARNESS), 0)
        self.relative_variances = settings.clear_error**2 + settings.cloud_error**2 * brokenness
        self.array = self._envelope(standby_kw - self.net_kw)

    def _envelope(self, least_pv_kw: np.ndarray) -> Array:
        """A first array: the 90% quantile of the least PV that the readings allow."""
        problem, clear = self.day.problem, self.day.clear
        peak_kw = max(quantile(least_pv_kw[high_sun(problem)[problem.daylight]], 0.95), 0.1)
        array = usual_array(peak_kw / 0.7, problem.equator_deg)
        for _ in range(3):
            above = np.nan_to_num(least_pv_kw - ac_power_kw(array, clear))
            scale = 0.05 * sum(array.dc_kw) + 0.02
            weights = np.where(above > 0, 0.9, 0.1) / (np.maximum(np.abs(above), scale) * scale)
            target = Target(clear, least_pv_kw, weights, problem.equator_deg)
            array, _ = fit_array(target, array, evaluations=4)
        return array

    def _mixture(self, rows: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, ...]:
        """For pairs of an interval and a clearness: PV, its variance, and each level's fit."""
        day = self.day
        pv_kw = ac_power_kw(self.array, day.skies.take(rows * len(_CLEARNESS) + states))
        pv_variance = (
            ac_power_kw(self.array, day.clear)[rows] ** 2 * self.relative_variances[states]
        )
        precision = 1 / (self.level_variances[:, None] + pv_variance)
        shortfall_kw = self.levels_kw[:, None] - (self.net_kw[rows] + pv_kw)
        density = np.exp(-0.5 * np.minimum(shortfall_kw**2 * precision, 200)) * np.sqrt(precision)
        density *= self.shares.T[:, day.hours[rows]]
        return pv_kw, pv_variance, precision, shortfall_kw, density

    def log_likelihood(self) -> np.ndarray:
        """Of each reading under each clearness, up to a constant."""
        shape = len(self.net_kw), len(_CLEARNESS)
        density = self._mixture(*np.indices(shape).reshape(2, -1))[-1].sum(axis=0)
        return np.nan_to_num(np.log(density + _OUTLIER_DENSITY)).reshape(shape)

    def pv_kw(self, clearness: np.ndarray) -> np.ndarray:
        """The expected PV, which in a gap is the array's own."""
        modelled_kw = ac_power_kw(self.array, self.day.under(clearness))
        return np.where(np.isnan(self.net_kw), modelled_kw, self.update(clearness)[0])

    def update(self, clearness: np.ndarray) -> tuple[np.ndarray, Target]:
        """Refit the mixture; return the expected PV, and the clear-sky PV for the array to fit."""
        day = self.day
        rows, states = np.nonzero((clearness > 1e-4) & np.isfinite(self.net_kw)[:, None])
        pv_kw, pv_variance, precision, shortfall_kw, density = self._mixture(rows, states)
        chance = clearness[rows, states]
        joint = density * (chance / (density.sum(axis=0) + _OUTLIER_DENSITY))

        counts = np.stack([np.bincount(day.hours[rows], level, 24) for level in joint], axis=1)
        counts = counts * day.step_hours
        pooled = counts.sum(axis=0) + 0.1
        counts += _POOLED_HOURS * pooled / pooled.sum()
        self.shares = counts / counts.sum(axis=1, keepdims=True)

        def by_interval(values: np.ndarray) -> np.ndarray:
            return np.bincount(rows, values, len(self.net_kw))

        pull = (joint * precision * shortfall_kw).sum(axis=0)
        clear_kw = ac_power_kw(self.array, day.clear)
        dimming = pv_kw / np.maximum(clear_kw[rows], 1e-3)
        weights = by_interval((joint * precision).sum(axis=0) * dimming**2)
        wanted_kw = clear_kw + by_interval(pull * dimming) / np.maximum(weights, 1e-9)
        # Errors last about two hours, so readings within that time count as one.
        target = Target(day.clear, wanted_kw, weights * day.step_hours / 2, day.problem.equator_deg)
        return by_interval(chance * pv_kw + pull * pv_variance), target
