"""What happened in each minute of an episode, and its metrics."""

from dataclasses import dataclass

import numpy as np

from ..kernels.layout import FAILED, HIGHEST, LOWEST, OUT_OF_BAND


@dataclass(frozen=True)
class Trace:
    """A row for each minute."""

    outcome_names: tuple[str, ...]
    outcomes: np.ndarray
    taps: np.ndarray
    inverter_kva: np.ndarray
    """Summed over the inverters."""
    stored_kwh: np.ndarray
    """By battery, at the minute's end."""
    watched_pu: np.ndarray
    """The true voltage magnitudes at the watched nodes."""

    def metrics(self) -> dict[str, float]:
        sums = dict(zip(self.outcome_names, self.outcomes.sum(axis=0).tolist(), strict=True))
        costs = {name: usd for name, usd in sums.items() if name.endswith("_cost")}
        return {
            "total_cost": sum(costs.values()),
            **costs,
            "out_of_band_share": float(self.outcomes[:, OUT_OF_BAND].mean()),
            "failed_minutes": float(self.outcomes[:, FAILED].sum()),
            "min_voltage_pu": float(self.outcomes[:, LOWEST].min()),
            "max_voltage_pu": float(self.outcomes[:, HIGHEST].max()),
        }
