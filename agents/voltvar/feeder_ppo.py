"""`ppo` as it runs on the field tasks: behind `Controls`, with a reward for each timescale."""

from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor, nn

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.voltvar.task import VoltVarTask
from ..networks import ActorCritic, NetworkSpec
from ..ppo import PPO, HeadSettings, Key
from .controls import ControlledLanes, Controls, ControlSettings

_GRID_TERMS = ("loss_cost", "curtailment_cost", "wear_cost", "overload_cost")
_OWN_TERMS = {
    "taps": ("switching_cost",),
    "inverters": (),
    "batteries": ("energy_cost", "cycling_cost"),
}
_UNSEEN = {
    "taps": ("own_voltage", "lowest_voltage", "highest_voltage", "minute_of_hour", "price"),
    "inverters": ("price", "battery_energy"),
}


class Columns(nn.Module):
    """An encoder that passes some entries on."""

    def __init__(self, spec: NetworkSpec, kept: list[int]) -> None:
        super().__init__()
        self.kept = nn.Buffer(torch.tensor(kept))

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs.index_select(1, self.kept)


@dataclass
class FeederPPO(PPO):
    """Taps, inverters and batteries each learn from the network's cost and from their own."""

    controls: ControlSettings = field(default_factory=ControlSettings)
    voltage_knee_usd: float = 0.05
    """Above this, a minute's voltage cost counts logarithmically, or it would drown the rest."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "positive", "voltage_knee_usd")

    def make_envs(self, task: Any) -> VectorEnv:
        if not isinstance(task, VoltVarTask) or self.env_options.get("view", "both") != "both":
            raise SettingError(f"{type(self).__name__} controls both timescales of a Volt-VAR task")
        envs: Any = super().make_envs(task)
        self._acting = Controls(self.controls, task.study, envs.graph)
        return ControlledLanes(envs, Controls(self.controls, task.study, envs.graph))

    def seen_by(self, key: str) -> list[int]:
        """The entries that a head's default networks read."""
        groups = [entry.group for entry in self._acting.entries]
        if key == "batteries":
            wanted = ("time_of_day", "load", "substation_p", "battery_energy", "price")
            return [place for place, group in enumerate(groups) if group in wanted]
        unseen = [x for x in _UNSEEN[key] if self.controls.memory_minutes or "voltage" not in x]
        return [place for place, group in enumerate(groups) if group not in unseen]

    def make_policy(self, spec: NetworkSpec, space: gym.Space, own: HeadSettings) -> ActorCritic:
        if not own.encoder and "_target_" not in own.actor | own.critic:
            own = replace(own, encoder={"_target_": Columns, "kept": self.seen_by(str(spec.key))})
        return super().make_policy(spec, space, own)

    def rewards_for(self, key: Key, rewards: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        if abs(rewards.sum() + sum(info[term] for term in self._cost_terms).sum()) > 1e-6:
            return rewards  # a wrapper has changed them, and its word stands
        knee_usd = self.voltage_knee_usd
        usd = sum(info[term] for term in (*_GRID_TERMS, *_OWN_TERMS[str(key)]) if term in info)
        return -usd - knee_usd * np.arcsinh(info["voltage_cost"] / knee_usd)

    def begin_episode(self, env: gym.Env | None) -> None:
        super().begin_episode(self._acting)  # type: ignore[arg-type]
        self._first = True

    def act(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        inputs, self._first = self._acting.observe(observation[None], self._first), False
        chosen = {key: value[None] for key, value in super().act(inputs[0]).items()}
        return {key: lanes[0] for key, lanes in self._acting.act(chosen).items()}
