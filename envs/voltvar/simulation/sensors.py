"""Imperfect voltage readings. They change what an agent sees, never what it pays."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...grid.solver.machine.packs import kernel
from ..kernels.layout import BAND_PU, OBSERVATION_LIMIT
from ..scenario.study import Study

_POOL_BITS = 18
_STRIDE, _MIXER = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


@cache
def _noise_pool(meters: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(2**_POOL_BITS + meters, np.float32)


@kernel
def _add_pooled_noise(
    observations: np.ndarray, first: int, pool: np.ndarray, keys: np.ndarray, gain: float
) -> None:
    """Each lane takes a stretch of the pool, at a place that its key picks anew every minute."""
    scale, limit = np.float32(gain), np.float32(OBSERVATION_LIMIT)
    for lane in range(len(observations)):
        keys[lane] += _STRIDE
        mixed = (keys[lane] ^ (keys[lane] >> np.uint64(31))) * _MIXER
        noise, readings = pool[mixed >> np.uint64(64 - _POOL_BITS) :], observations[lane][first:]
        for meter in range(len(readings)):
            readings[meter] = min(max(readings[meter] + scale * noise[meter], -limit), limit)


class Sensors:
    """Each lane draws from its own generator, so it equals a single environment.

    The field scenarios, which always have noise, draw only a key for an episode: a call of each
    lane's generator in every minute would take as long as its power flow.
    """

    def __init__(self, study: Study, lanes: int) -> None:
        scenario, meters = study.scenario, len(study.constants.metered)
        self._noise = (scenario.voltage_noise_pu or 0.0) / BAND_PU
        self._pooled = scenario.is_field
        self._late_share = scenario.late_voltage_share
        self._first = len(study.observation_entries) - meters
        self._silent = self._first + study.silent_meters
        self._random = self._noise > 0 or self._late_share > 0
        self.active = self._random or len(self._silent) > 0
        self.last_readings = np.zeros((lanes, meters if self._random else 0), np.float32)
        self.keys = np.zeros(lanes, np.int64)
        self.generators: Sequence[np.random.Generator] = ()

    def reset(self, observations: np.ndarray, generators: Sequence[np.random.Generator]) -> None:
        self.generators = generators
        if self._pooled:
            self.keys[:] = [generator.integers(2**63) for generator in generators]
        if self._random:
            self.last_readings[:] = observations[:, self._first :]
        if self.active:
            self.distort(observations)

    def distort(self, observations: np.ndarray) -> None:
        readings = observations[:, self._first :]
        meters = readings.shape[1]
        if self._noise > 0 and self._pooled:
            keys = self.keys.view(np.uint64)
            _add_pooled_noise(observations, self._first, _noise_pool(meters), keys, self._noise)
        elif self._noise > 0:
            readings += [rng.normal(0.0, self._noise, meters) for rng in self.generators]
            readings.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, out=readings)
        if self._late_share > 0:
            late = np.array([rng.random(meters) for rng in self.generators]) < self._late_share
            reported = np.where(late, self.last_readings, readings)
            self.last_readings[:] = readings
            readings[:] = reported
        if len(self._silent):
            observations[:, self._silent] = 0.0
