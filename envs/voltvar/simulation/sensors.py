"""Imperfect voltage readings. They change what an agent sees, never what it pays."""

from collections.abc import Sequence

import numpy as np

from ..kernels.minute import BAND_PU, OBSERVATION_LIMIT
from ..scenario.study import Study


class Sensors:
    """Each lane draws from its own generator, so it equals a single environment."""

    def __init__(self, study: Study, lanes: int) -> None:
        self._noise = study.scenario.voltage_noise_pu / BAND_PU
        self._late_share = study.scenario.late_voltage_share
        self.active = self._noise > 0 or self._late_share > 0
        self._first = len(study.observation_entries) - len(study.constants.metered_pivots)
        meters = len(study.constants.metered_pivots) if self.active else 0
        self.last_readings = np.zeros((lanes, meters), np.float32)
        self.generators: Sequence[np.random.Generator] = ()

    def reset(self, observations: np.ndarray, generators: Sequence[np.random.Generator]) -> None:
        self.generators = generators
        if self.active:
            self.last_readings[:] = observations[:, self._first :]
            self.distort(observations)

    def distort(self, observations: np.ndarray) -> None:
        readings = observations[:, self._first :]
        meters = readings.shape[1]
        if self._noise > 0:
            readings += [rng.normal(0.0, self._noise, meters) for rng in self.generators]
            readings.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, out=readings)
        if self._late_share > 0:
            late = np.array([rng.random(meters) for rng in self.generators]) < self._late_share
            reported = np.where(late, self.last_readings, readings)
            self.last_readings[:] = readings
            readings[:] = reported
