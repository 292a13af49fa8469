"""Fitting an array's parameters to a series of PV, within bounds (Kabir 2022, equation 3.21)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ...envs.disaggregation import Array, Sky, ac_power_kw
from ...envs.disaggregation.pv import TYPICAL_EFFICIENCY, TYPICAL_LOSS, yield_per_kw

TYPICAL_TILT_DEG = 25.0
_USUAL_MAX_KW = 15.0
# Tilt, loss and efficiency: bounds, usual values and how far from those they usually are.
_LOWEST, _HIGHEST = (5.0, 0.09, 0.92), (50.0, 0.40, 0.99)
_USUAL = np.array([TYPICAL_TILT_DEG, TYPICAL_LOSS, TYPICAL_EFFICIENCY])
_SPREAD = np.array([5.0, 0.005, 0.002])
_AZIMUTH_SPREAD_DEG = 40.0
_LEAST_GAIN = 2.0
_LEAST_CONTRAST = 0.122
"""That of two equal strings at right angles, tilted by 29 degrees."""
_CONTRAST_PER_LOG_GAIN = 0.01
_MODEL_ERROR = 0.02
_STRING_SPREAD = np.array([0.1, 10.0, 10.0, 5.0])
"""How loosely readings fix the first string's share, the two azimuths and the tilt."""
# Rows: no change, then a small step in azimuth, tilt, loss and efficiency.
_STEPS = np.array([1e-2, 1e-2, 1e-4, 1e-4])
_NUDGES = np.vstack([np.zeros(4), np.diag(_STEPS)])


@dataclass(frozen=True)
class Target:
    """PV to fit, with the inverse variance of each value. Gaps have no weight."""

    sky: Sky
    pv_kw: np.ndarray
    weights: np.ndarray
    equator_deg: float


def usual_array(dc_kw: float, equator_deg: float) -> Array:
    return Array((dc_kw,), (equator_deg,), TYPICAL_TILT_DEG)


def fit_array(target: Target, start: Array, evaluations: int = 30) -> tuple[Array, float]:
    """The array with as many strings as `start` that fits best, and its weighted squared error.

    Size, loss and efficiency are nearly one parameter, and a month's sun leaves the angles loose,
    so all but the size are drawn weakly towards their usual values.
    """
    used = np.flatnonzero((target.weights > 0) & np.isfinite(target.pv_kw) & (target.sky.up > 0))
    sky, pv_kw, root = target.sky.take(used), target.pv_kw[used], np.sqrt(target.weights[used])
    strings, equator = len(start.dc_kw), target.equator_deg
    spread = np.array([*[np.inf] * strings, *[_AZIMUTH_SPREAD_DEG] * strings, *_SPREAD])
    usual = np.array([*[0] * strings, *[equator] * strings, *_USUAL])

    def residuals(x: np.ndarray) -> np.ndarray:
        tilt, loss, efficiency = x[-3:]
        yields = yield_per_kw(sky, tilt, x[strings:-3, None], loss, efficiency)
        return np.concatenate([root * (x[:strings] @ yields - pv_kw), (x - usual) / spread])

    def jacobian(x: np.ndarray) -> np.ndarray:
        slopes = np.zeros((len(x), len(used)))
        for string in range(strings):
            azimuth, tilt, *rest = (x[[strings + string, -3, -2, -1]] + _NUDGES).T[:, :, None]
            yields = yield_per_kw(sky, tilt, azimuth, *rest)
            slopes[string] = yields[0]
            changes = (yields[1:] - yields[0]) * (x[string] / _STEPS[:, None])
            slopes[[strings + string, -3, -2, -1]] += changes
        return np.vstack([(slopes * root).T, np.diag(1 / spread)])

    max_kw = max(_USUAL_MAX_KW, 3 * pv_kw.max(initial=0))
    low = np.array([*[0] * strings, *[equator - 180] * strings, *_LOWEST])
    high = np.array([*[max_kw] * strings, *[equator + 180] * strings, *_HIGHEST])
    azimuths = (np.array(start.azimuth_deg) - equator + 180) % 360 + equator - 180
    first = np.array([*start.dc_kw, *azimuths, start.tilt_deg, start.loss, start.efficiency])
    result = least_squares(
        residuals,
        first.clip(low, high),
        jacobian,
        (low, high),
        x_scale="jac",
        ftol=1e-5,
        max_nfev=evaluations,
    )
    x = result.x.tolist()
    array = Array(tuple(x[:strings]), tuple(angle % 360 for angle in x[strings:-3]), *x[-3:])
    return array, 2 * result.cost


def split(array: Array) -> Array:
    """Two strings at right angles that give about what this one does: a start for a fit."""
    dc_kw, azimuth = sum(array.dc_kw), array.mean_azimuth_deg
    return replace(
        array,
        dc_kw=(dc_kw / 2, dc_kw / 2),
        azimuth_deg=(azimuth - 45, azimuth + 45),
        tilt_deg=min(1.3 * array.tilt_deg, _HIGHEST[0]),
    )


def with_size_of(one: Array, two: Array, sky: Sky) -> Array:
    """Two strings of the size of `one`, turned and tilted to give most nearly what `two` does.

    A free fit of two strings comes out about a tenth larger, and further from the known sizes.
    """
    lit, dc_kw = sky.take(np.flatnonzero(sky.up > 0)), sum(one.dc_kw)
    wanted_kw = ac_power_kw(two, lit)
    first = np.array([two.dc_kw[0] / sum(two.dc_kw), *two.azimuth_deg, two.tilt_deg])

    def array(x: np.ndarray) -> Array:
        share, *azimuths, tilt = x.tolist()
        sizes = share * dc_kw, (1 - share) * dc_kw
        return replace(
            one, dc_kw=sizes, azimuth_deg=tuple(a % 360 for a in azimuths), tilt_deg=tilt
        )

    def residuals(x: np.ndarray) -> np.ndarray:
        error = (ac_power_kw(array(x), lit) - wanted_kw) / np.linalg.norm(wanted_kw)
        return np.concatenate([error / _MODEL_ERROR, (x - first) / _STRING_SPREAD])

    bounds = [0, -np.inf, -np.inf, _LOWEST[0]], [1, np.inf, np.inf, _HIGHEST[0]]
    return array(least_squares(residuals, first, bounds=bounds, x_scale=_STRING_SPREAD).x)


def is_second_string(target: Target, one: Array, two: Array) -> bool:
    """Whether two strings fit better than one, differ clearly, and have about the same size.

    A flatter single string imitates two almost exactly, so a better fit alone is weak evidence:
    it only lowers the contrast that the two must have.
    """
    if not abs(two.effective_kw - one.effective_kw) < 0.5 * one.effective_kw:
        return False
    share = two.dc_kw[0] / sum(two.dc_kw)
    apart, tilt = np.radians([two.azimuth_deg[0] - two.azimuth_deg[1], two.tilt_deg])
    contrast = share * (1 - share) * (1 - np.cos(apart)) * np.sin(tilt)
    gain = fit_array(target, one)[1] - fit_array(target, two)[1]
    return gain > _LEAST_GAIN and contrast + _CONTRAST_PER_LOG_GAIN * np.log(gain) > _LEAST_CONTRAST
