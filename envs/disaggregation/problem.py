"""What a method is given, and what it gives back."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .batteries import held_at_zero
from .pv import Array
from .sky import Sky


@dataclass(frozen=True)
class Problem:
    """Net load, and whatever else the method has declared. It holds no truth.

    Matrices have a row for each interval and a column for each customer, with NaN in the gaps.
    """

    times: pd.DatetimeIndex
    """The start of each interval, evenly spaced, on a local clock."""
    step: pd.Timedelta
    customers: tuple[str, ...]
    net_kw: np.ndarray
    """Import less export."""
    latitude: float
    longitude: float
    clear_sky: Sky
    weather: Sky | None = None
    has_temperature: bool = False
    """Whether `weather` has measured temperatures, rather than a mild constant."""
    exemplar_pv_kw: np.ndarray | None = None
    """The metered PV of other customers."""
    exemplar_net_kw: np.ndarray | None = None
    """Those customers' net load."""
    non_solar_kw: np.ndarray | None = None
    """The load of other customers, known to have no PV."""

    @property
    def hours(self) -> np.ndarray:
        """The hour of the day at the middle of each interval."""
        middles = self.times + self.step / 2
        return np.asarray(middles.hour + middles.minute / 60)

    @property
    def daylight(self) -> np.ndarray:
        """Whether the sun is up in any part of each interval."""
        return self.clear_sky.up > 0

    @property
    def held(self) -> np.ndarray:
        """Whether a battery holds each reading at zero, so that it shows neither load nor PV."""
        return held_at_zero(self.net_kw, self.clear_sky.ghi_wm2, self.hours)

    @property
    def equator_deg(self) -> float:
        """The azimuth that faces the equator."""
        return 180.0 if self.latitude >= 0 else 0.0


@dataclass(frozen=True)
class Estimate:
    """Load and PV, shaped like the net load. Neither is negative, and they differ by it."""

    load_kw: np.ndarray
    pv_kw: np.ndarray
    arrays: tuple[Array | None, ...] | None = None
    """Each customer's array, or None for one without PV, if the method finds arrays."""
    notes: tuple[str, ...] = ()

    @classmethod
    def from_pv(
        cls,
        net_kw: np.ndarray,
        pv_kw: np.ndarray,
        arrays: tuple[Array | None, ...] | None = None,
        notes: tuple[str, ...] = (),
    ) -> "Estimate":
        """The valid estimate nearest to this PV, which is at least what the meter exports."""
        pv_kw = np.maximum(np.nan_to_num(pv_kw), np.maximum(-net_kw, 0))
        return cls(net_kw + pv_kw, pv_kw, arrays, notes)
