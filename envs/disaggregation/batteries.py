"""Find the readings at which a battery holds a meter at zero, and so hides both load and PV."""

import numpy as np

_BANDS_KW = (0.02, 0.05, 0.12, 0.25)
"""How closely a battery may hold the meter."""
_LEAST_SHARE, _LEAST_READINGS = 0.12, 12
_LEAST_CONTRAST, _CONTRAST_IF_DISCHARGING = 4.0, 1.75
"""How many times as dense as beside it the readings in a band must lie."""
_SUNNY_SHARE_OF_NOON = 0.3
_EXPORT_BANDS = 4


def held_at_zero(net_kw: np.ndarray, clear_ghi_wm2: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """For each reading, whether it is near zero at a meter that is held there."""
    dark = clear_ghi_wm2 == 0
    parts = (
        clear_ghi_wm2 > _SUNNY_SHARE_OF_NOON * clear_ghi_wm2.max(),
        dark & (hours > 16) & (hours < 22),
        dark & (hours > 2) & (hours < 9),
    )
    bands_kw = [_band_kw(*(kw[part & np.isfinite(kw)] for part in parts)) for kw in net_kw.T]
    return np.abs(net_kw) < np.array(bands_kw)


def _band_kw(sunny_kw: np.ndarray, evening_kw: np.ndarray, before_dawn_kw: np.ndarray) -> float:
    """The band about zero in which sunny readings pile up the most, or 0 if they do in none.

    An empty house rests just above zero, by night as by day. So the meter must also export well
    beyond the band, or import mostly before dawn, when a battery is emptiest.
    """
    evening, before_dawn = (_share(abs(kw) < _BANDS_KW[0]) for kw in (evening_kw, before_dawn_kw))
    discharges = evening > 2 * before_dawn + 0.05
    contrast = _CONTRAST_IF_DISCHARGING if discharges else _LEAST_CONTRAST
    best_kw, most = 0.0, max(_LEAST_READINGS, _LEAST_SHARE * len(sunny_kw))
    for band_kw in _BANDS_KW:
        inside = int(np.sum(abs(sunny_kw) < band_kw))
        beside = (int(np.sum(abs(sunny_kw) < 3 * band_kw)) - inside) / 2
        if inside < contrast * beside or inside - beside <= most:
            continue
        rests = np.quantile(sunny_kw[abs(sunny_kw) < band_kw], 0.25) > 0
        if rests and not discharges and _share(abs(before_dawn_kw) < band_kw) > 0.15:
            continue
        exports = np.sum(sunny_kw < -_EXPORT_BANDS * band_kw) >= 3
        if exports or _share(before_dawn_kw > band_kw) > 1.2 * _share(sunny_kw > band_kw) + 0.05:
            # A wider band hides more readings, so it must be clearly better.
            best_kw, most = band_kw, 1.2 * (inside - beside)
    return best_kw


def always_at_zero(net_kw: np.ndarray) -> np.ndarray:
    """Which meters hardly leave zero, so that a battery cannot be told from a dead meter."""
    return (abs(net_kw) < _BANDS_KW[1]).sum(axis=0) > 0.9 * np.isfinite(net_kw).sum(axis=0)


def _share(flags: np.ndarray) -> float:
    return flags.sum() / max(len(flags), 1)
