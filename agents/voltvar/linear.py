"""A linear policy, found by random search (after Mania, Guy and Recht, 2018)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.voltvar import span
from ...envs.voltvar.task import VoltVarTask
from .annealing import anneal
from .readings import Readings

_CAPACITOR_GAIN, _REGULATOR_GAIN = 3.0, 1 / 8
"""An output of 1 moves a capacitor this many steps, and a regulator this share of its range."""


@dataclass
class Linear:
    """Each action is a weighted sum of its own device's readings and of a few feeder-wide means.

    A tap's sum is its move, rounded. A round tries pairs of opposite changes to the weights, each
    pair on one training day, and steps towards the cheaper sides.
    """

    rounds: int = 60
    pairs: int = 40
    noise: float = 0.08
    """The spread of the changes at first; it falls to a third."""
    step_size: float = 0.05
    """Adam's, at first; it falls to a fifth."""

    training_only: ClassVar[tuple[str, ...]] = ("envs", "rng", "moments")

    def __post_init__(self) -> None:
        require(self, "positive", "rounds", "pairs", "noise", "step_size")

    def setup(self, task: VoltVarTask, seed: int) -> None:
        if not isinstance(task, VoltVarTask):
            raise SettingError("Linear is an agent for the Volt-VAR tasks")
        self.envs, self.rng = task.make_vec(2 * self.pairs), np.random.default_rng(seed)
        study = task.study
        self._readings = Readings(study, self.envs.graph)
        self._counts, self._unity = study.position_count, study.unity_action
        self._tap_gain = np.where(
            self._counts > 2, (self._counts - 1) * _REGULATOR_GAIN, _CAPACITOR_GAIN
        )
        self._tap_entries = span(study.observation_entries, "tap")
        self._clock = span(study.observation_entries, "minute_of_hour").start
        # Devices of a kind share a set of weights, to which each adds its own.
        kinds = np.unique(self._readings.kinds, return_inverse=True)[1]
        self._sharing = np.hstack([np.eye(kinds.max() + 1)[kinds], np.eye(len(kinds))]).astype("f4")
        self.weights = np.zeros((self._sharing.shape[1], self._readings.size), np.float32)
        self.moments = np.zeros((2, *self.weights.shape))
        self.rounds_done = 0

    def _actions(self, weights: np.ndarray, observations: np.ndarray) -> dict[str, np.ndarray]:
        """`weights` is by lane, action and reading."""
        sums = np.einsum("lar,lar->la", weights, self._readings(observations))
        devices = len(self._counts)
        taps = (observations[:, self._tap_entries] + 1) * ((self._counts - 1) / 2)
        if observations[0, self._clock] == 0:
            taps = taps + self._tap_gain * sums[:, :devices]
        taps = taps.round().clip(0, self._counts - 1).astype(np.int64)
        return {"taps": taps, "inverters": (sums[:, devices:] + self._unity).clip(-1, 1)}

    def train_round(self) -> dict[str, float]:
        progress = self.rounds_done / self.rounds
        changes = self.rng.standard_normal((self.pairs, *self.weights.shape), np.float32)
        spread = anneal(self.noise, self.noise / 3, progress)
        tried = self._sharing @ (self.weights + spread * np.concatenate([changes, -changes]))
        # The two lanes of a pair get the same day and the same noise in their meters.
        observations, _ = self.envs.reset(
            seed=self.rng.integers(2**31, size=self.pairs).tolist() * 2
        )
        cost_usd, steps, ended = np.zeros(2 * self.pairs), 0, False
        while not ended:
            observations, rewards, _, truncated, _ = self.envs.step(
                self._actions(tried, observations)
            )
            cost_usd, steps, ended = cost_usd - rewards, steps + len(rewards), truncated[0]

        # A bad day counts for more, but less than in proportion, or it would drown the others.
        gains = np.diff(np.cbrt(cost_usd).reshape(2, -1), axis=0)[0]
        gains = (gains / (abs(gains).mean() + 1e-12)).clip(-3, 3)
        slope = np.tensordot(gains, changes, 1) / self.pairs
        self.rounds_done += 1
        decays = np.array([0.5, 0.95])[:, None, None]
        self.moments = decays * self.moments + (1 - decays) * [slope, slope**2]
        mean, square = self.moments / (1 - decays**self.rounds_done)
        step = (
            anneal(self.step_size, self.step_size / 5, progress) * mean / (np.sqrt(square) + 1e-12)
        )
        self.weights = (self.weights + step).astype(np.float32)
        return {"steps": steps, "cost/total": float(cost_usd.sum())}

    def act(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        actions = self._actions((self._sharing @ self.weights)[None], observation[None])
        return {name: lanes[0] for name, lanes in actions.items()}
