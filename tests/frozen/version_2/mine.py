"""An agent that holds one of each thing that a checkpoint of format 2 stores in its own way."""

from collections import deque, namedtuple
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import ClassVar

import gymnasium as gym
import numpy as np
import torch

Step = namedtuple("Step", "observations reward")


@dataclass
class Mine:
    rounds: int = 2
    env_options: ClassVar = {"view": "inverters", "slow_controller": "hold"}

    def setup(self, task, seed):
        self.task, self.rng = task, np.random.default_rng(seed)
        self.envs = gym.wrappers.vector.NormalizeObservation(task.make_vec(2, **self.env_options))
        self.envs.reset(seed=seed)
        self.network = torch.nn.Linear(4, self.envs.single_action_space.shape[0])
        self.optimiser = torch.optim.Adam(self.network.parameters(), 0.1)
        self.memory, self.choose = deque(maxlen=3), self.idle

    def idle(self, inputs):
        return np.zeros(self.network.out_features)

    def policy(self, inputs):
        return self.network(torch.tensor(inputs, dtype=torch.float32)).tanh().detach().numpy()

    def train_round(self):
        observations, rewards, *_ = self.envs.step(self.rng.random(self.envs.action_space.shape))
        self._inputs, self.place, self.choose = slice(4), PurePosixPath("a/b"), self.policy
        self.memory.append(Step(observations[:, self._inputs], rewards.sum()))
        outputs = [self.network(torch.tensor(step.observations)).sum() for step in self.memory]
        loss = sum(outputs) * self.memory[0].reward * torch.rand(())
        self.optimiser.zero_grad()
        loss.backward()
        self.optimiser.step()
        return {"steps": 2, "loss/all": loss.item()}

    def act(self, observation):
        return self.choose((observation - self.envs.obs_rms.mean)[self._inputs])
