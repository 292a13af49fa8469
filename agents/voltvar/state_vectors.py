"""The learners' states, cut from the environment's observations."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ...envs.voltvar import Entry, span

VoltageInput = Literal["summary", "all", "none"]


class States:
    """Shares in [0, 1] are stretched to [-1, 1]. The first axis of every array counts lanes."""

    def __init__(
        self, entries: Sequence[Entry], voltages: VoltageInput, taps: bool, outputs: bool
    ) -> None:
        places = np.arange(len(entries))
        time, load, pv, real, reactive, self.taps, self._voltages = (
            span(entries, group)
            for group in (
                "time_of_day", "load", "pv_available", "inverter_p", "inverter_q", "tap", "voltage",
            )
        )  # fmt: skip
        self._summary = voltages == "summary" and len(places[self._voltages]) > 0
        stretched = np.isin(places, np.r_[load, pv, real])
        self._gain = np.where(stretched, 2.0, 1.0).astype(np.float32)
        self._shift = 1 - self._gain
        self._weather = np.r_[load, pv]
        self._slow = np.r_[time, load, pv, self.taps]
        self._fast = np.r_[
            load,
            pv,
            slice(real.start, reactive.stop) if outputs else slice(0, 0),
            self.taps if taps else slice(0, 0),
            self._voltages if voltages == "all" else slice(0, 0),
        ]
        self.fast_size = len(self._fast) + 3 * self._summary
        self.slow_size, self.weather_size = len(self._slow), len(self._weather)

    def _take(self, observations: np.ndarray, places: np.ndarray) -> np.ndarray:
        return observations.take(places, axis=1) * self._gain[places] + self._shift[places]

    def fast(self, observations: np.ndarray) -> np.ndarray:
        """For the inverters. It begins with the weather: the load and the available PV."""
        state = self._take(observations, self._fast)
        if not self._summary:
            return state
        voltages = observations[:, self._voltages]
        mean = voltages.sum(axis=1) / voltages.shape[1]
        summary = np.array([voltages.min(axis=1), mean, voltages.max(axis=1)])
        return np.concatenate([state, np.tanh(0.5 * summary.T) * 2], axis=1)

    def slow(self, observations: np.ndarray) -> np.ndarray:
        """For the taps: the time, the load, the available PV and the taps."""
        return self._take(observations, self._slow)
