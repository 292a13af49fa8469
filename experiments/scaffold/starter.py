"""Taps from a linear policy, learned by random search. Change it into your own method."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...envs.voltvar.task import VoltVarTask


@dataclass
class Starter:
    """Each field is a setting: `agent.step_size=0.1`."""

    rounds: int = 20
    lanes: int = 32
    """Environments that run side by side, each with a trial policy."""
    step_size: float = 0.2
    """The spread of the changes that it tries."""

    # A step is an hour, and the inverters look after themselves.
    env_options: ClassVar[dict[str, Any]] = {"view": "taps"}

    def setup(self, task: VoltVarTask, seed: int) -> None:
        """Build everything here. Checkpoints hold it all, with no code of yours."""
        self.rng = np.random.default_rng(seed)
        self.envs = task.make_vec(self.lanes, "train", **self.env_options)
        # Each entry has a name, such as "voltage/840.1". This policy reads all but these groups.
        groups = [entry.group for entry in self.envs.observation_entries]
        self.inputs = np.flatnonzero(~np.isin(groups, ["voltage", "tap"]))
        self.highest = task.study.position_count - 1
        self.weights = np.zeros((len(self.inputs) + 1, len(self.highest)))

    def choose(self, observation: np.ndarray, weights: np.ndarray) -> np.ndarray:
        features = np.append(observation[self.inputs] / np.sqrt(len(self.inputs)), 1.0)
        return np.rint((np.tanh(features @ weights) + 1) / 2 * self.highest).astype(int)

    def train_round(self) -> dict[str, float]:
        """A few seconds of training. What it returns goes to TensorBoard."""
        changes = self.rng.normal(0, self.step_size, (self.lanes, *self.weights.shape))
        changes[0] = 0
        trials = self.weights + changes
        day = int(self.rng.integers(2**31))
        observations, _ = self.envs.reset(seed=[day] * self.lanes)  # the same day in every lane
        returns, steps, ended = np.zeros(self.lanes), 0, False
        while not ended:
            taps = np.array(list(map(self.choose, observations, trials)))
            observations, rewards, _, truncated, _ = self.envs.step(taps)
            returns, steps, ended = returns + rewards, steps + self.lanes, all(truncated)
        self.weights = trials[returns.argmax()]
        return {"steps": steps, "cost/total": -returns.sum()}

    def act(self, observation: np.ndarray) -> np.ndarray:
        """The policy that is scored, without exploration."""
        return self.choose(observation, self.weights)
