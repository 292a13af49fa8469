from collections import deque
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import torch

from feedergym.agents.voltvar.ddpg import DDPGSettings
from feedergym.agents.voltvar.learners import InverterDDPG
from feedergym.envs.errors import RunError
from feedergym.envs.voltvar.task import VoltVarTask
from feedergym.experiments import check_agent

TASK = VoltVarTask(preset="ieee34", balanced=True)


@dataclass
class Sound:
    rounds: int = 2
    env_options: ClassVar = {"view": "inverters"}

    def setup(self, task, seed):
        self.task, self.env = task, task.make_env(**self.env_options)
        self.env.reset(seed=seed)
        self.env.action_space.seed(seed)
        self.space, self.rng = self.env.action_space, np.random.default_rng(seed)
        self.network, self.memory = torch.nn.Linear(1, 6), deque(maxlen=3)
        self.optimiser = torch.optim.Adam(self.network.parameters(), 0.1)

    def train_round(self):
        self.memory.append((self.rng.random(2), self.env.step(self.space.sample())[1]))
        loss = self.network(torch.rand(1)).square().sum() * sum(reward for _, reward in self.memory)
        self.optimiser.zero_grad()
        loss.backward()
        self.optimiser.step()
        return {
            "steps": 1,
            "loss/all": loss.item(),
            "draw": self.rng.random(),
            "bias": self.network.bias[0].item(),
        }

    def act(self, observation):
        return self.network(torch.ones(1)).detach().tanh().numpy()


def with_setup(change):
    return {"setup": lambda self, task, seed: (Sound.setup(self, task, seed), change(self))}


def counting_in_secret(self):
    self._counter = getattr(self, "_counter", None) or (number for number in range(1, 9))
    return {"steps": next(self._counter)}


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"act": None}, "needs a act method"),
        ({"act": lambda self, observation: np.zeros(2)}, r"act\(observation\) fails.*shape \(6,\)"),
        ({"act": lambda self, observation: 1 / 0}, "ZeroDivisionError.*test_checking.py"),
        ({"act": lambda self, observation: self.rng.random(6)}, "changes what training does next"),
        ({"train_round": lambda self: None}, "dict of numbers"),
        ({"train_round": lambda self: {}}, "`steps`"),
        ({"train_round": lambda self: {"steps": 1, "loss/q": np.nan}}, "loss/q is nan"),
        ({"train_round": counting_in_secret}, "resumed run differs.*self._counter"),
        ({"training_only": ("network",)}, "best checkpoint acts differently"),
        (with_setup(lambda self: setattr(self, "rng", np.random.default_rng())), "one seed differ"),
        (with_setup(lambda self: setattr(self, "odd", object())), "cannot hold self.odd"),
    ],
)
def test_each_mistake_is_named(members, message):
    with pytest.raises(RunError, match=message):
        check_agent(type("Faulty", (Sound,), members)(), TASK)


def test_sound_agents_pass():
    check_agent(Sound(), "ieee34")
    fast = DDPGSettings(random_steps=100, batch_size=16, twin_critics=True, discount=0.5)
    check_agent(InverterDDPG(hours_per_round=1, lanes=4, taps="deadband", fast=fast), TASK)
