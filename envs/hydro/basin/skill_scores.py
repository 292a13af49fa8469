"""How well a simulated hydrograph matches the observed one: (6.6) to (6.12) of Kabir (2022)."""

import numpy as np
import pandas as pd

from ..water_year import SLOTS, slot_of
from ..weather import Hydrograph


def calendar_means(dates: np.ndarray, flow_cfs: np.ndarray) -> np.ndarray:
    """The mean flow of each slot of the water year. Slots without a reading are interpolated."""
    means = pd.Series(flow_cfs).groupby(slot_of(dates)).mean().dropna()
    return np.interp(np.arange(SLOTS), means.index, means, period=SLOTS)


def skill(
    observed_cfs: np.ndarray, simulated: Hydrograph, benchmark_cfs: np.ndarray
) -> dict[str, float]:
    """Scores over the days with an observation. PBIAS is positive when the model is too dry."""
    seen = np.isfinite(observed_cfs)
    observed = observed_cfs[seen]
    error, spread = observed - simulated.flow_cfs[seen], observed - observed.mean()
    squared = np.sum(error**2)
    scores = {
        "nse": 1 - _ratio(squared, spread @ spread),
        "kge": _kling_gupta(observed, simulated.flow_cfs[seen]),
        "nse_prime": 1 - _ratio(np.abs(error).sum(), np.abs(spread).sum()),
        "benchmark_efficiency": 1 - _ratio(squared, np.sum((observed - benchmark_cfs[seen]) ** 2)),
        "rmse_cfs": np.sqrt(squared / len(error)),
        "mae_cfs": np.abs(error).mean(),
        "pbias_percent": 100 * _ratio(error.sum(), observed.sum()),
        "rsr": np.sqrt(_ratio(squared, spread @ spread)),
    }
    if simulated.low_cfs is not None and simulated.high_cfs is not None:
        low, high = simulated.low_cfs[seen], simulated.high_cfs[seen]
        scores["band_coverage"] = np.mean((low <= observed) & (observed <= high))
        scores["band_width_cfs"] = np.mean(high - low)
    return {name: float(value) for name, value in scores.items()}


def _kling_gupta(observed: np.ndarray, simulated: np.ndarray) -> float:
    """Of Gupta et al. (2009). A constant simulation has no correlation."""
    varies = np.ptp(observed) > 0 and np.ptp(simulated) > 0
    correlation = np.corrcoef(observed, simulated)[0, 1] if varies else 0.0
    spread, bias = _ratio(simulated.std(), observed.std()), _ratio(simulated.sum(), observed.sum())
    return 1 - float(np.linalg.norm([correlation - 1, spread - 1, bias - 1]))


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else np.nan
