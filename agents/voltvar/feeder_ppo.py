"""`ppo` as it runs on the field tasks: behind `Controls`, with a reward for each timescale."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor, nn

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.voltvar.task import VoltVarTask
from ..networks import ActorCritic, NetworkSpec, build_network
from ..ppo import PPO, Head, HeadSettings, Key
from .controls import ControlledLanes, Controls, ControlSettings

_GRID_TERMS = ("loss_cost", "curtailment_cost", "wear_cost", "overload_cost")
_OWN_TERMS = {
    "taps": ("switching_cost",),
    "inverters": (),
    "batteries": ("energy_cost", "cycling_cost"),
}
_BATTERIES_SEE = ("time_of_day", "load", "substation_p", "price")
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


class SharedActor(nn.Module):
    """One network for all agents. Each gives it its own entries, and a learnt code of its own."""

    def __init__(
        self, spec: NetworkSpec, columns: list[list[int]], network: dict, code_size: int = 4
    ) -> None:
        super().__init__()
        longest = max(map(len, columns))
        self.columns = nn.Buffer(
            torch.tensor([own + own[:1] * (longest - len(own)) for own in columns])
        )
        self.codes = nn.Parameter(torch.randn(len(columns), code_size))
        self.biases = nn.Parameter(torch.zeros(len(columns)))
        self.network = build_network(
            network, replace(spec, inputs=longest + code_size, outputs=1, entries=None)
        )

    def forward(self, inputs: Tensor) -> Tensor:
        own = inputs.index_select(1, self.columns.ravel()).view(len(inputs), *self.columns.shape)
        rows = torch.cat([own, self.codes.expand(len(inputs), -1, -1)], dim=2)
        return self.network(rows.flatten(0, 1)).view(len(inputs), -1) + self.biases


class ManyAgents(Head):
    def log_ratios(self, differences: Tensor) -> Tensor:
        """Each agent's ratio is clipped on its own."""
        return differences


@dataclass
class FeederPPO(PPO):
    """Taps, inverters and batteries each learn from the network's cost and from their own."""

    controls: ControlSettings = field(default_factory=ControlSettings)
    voltage_knee_usd: float = 0.05
    """Above this, a minute's voltage cost counts logarithmically, or it would drown the rest."""
    hold_minutes: int = 1
    """In training, the inverters' policy acts this often, which saves time. Scored, it is 1."""

    training_only: ClassVar[tuple[str, ...]] = (*PPO.training_only, "_lanes", "_acting")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "positive", "voltage_knee_usd", "hold_minutes")

    def make_envs(self, task: Any) -> VectorEnv:
        if not isinstance(task, VoltVarTask) or self.env_options.get("view", "both") != "both":
            raise SettingError(f"{type(self).__name__} controls both timescales of a Volt-VAR task")
        envs: Any = super().make_envs(task)
        self._acting = Controls(self.controls, task.study, envs.graph)
        self._lanes = ControlledLanes(
            envs, Controls(self.controls, task.study, envs.graph), self.hold_minutes
        )
        return self._lanes

    def seen_by(self, key: str) -> list[int]:
        """The entries that a head's default networks read."""
        groups = [entry.group for entry in self._acting.entries]
        unseen = [x for x in _UNSEEN[key] if self.controls.memory_minutes or "voltage" not in x]
        return [place for place, group in enumerate(groups) if group not in unseen]

    def make_policy(self, spec: NetworkSpec, space: gym.Space, own: HeadSettings) -> ActorCritic:
        if own.encoder or "_target_" in own.actor | own.critic:
            return super().make_policy(spec, space, own)
        if spec.key != "batteries":
            encoder = {"_target_": Columns, "kept": self.seen_by(str(spec.key))}
            return super().make_policy(spec, space, replace(own, encoder=encoder))
        # The batteries face one problem, so they share an actor, to which each brings its charge.
        groups = np.array([entry.group for entry in self._acting.entries])
        charges = np.flatnonzero(groups == "battery_energy").tolist()
        common = np.flatnonzero(np.isin(groups, _BATTERIES_SEE)).tolist()
        columns = [
            [place, *range(len(charges), len(charges) + len(common))]
            for place in range(len(charges))
        ]
        actor = {"_target_": SharedActor, "columns": columns, "network": own.actor}
        encoder = {"_target_": Columns, "kept": charges + common}
        return super().make_policy(spec, space, replace(own, encoder=encoder, actor=actor))

    def make_head(self, key: Key, seed: int) -> Head:
        kind = ManyAgents if isinstance(self.policies[key].actor, SharedActor) else Head
        return kind(self.settings_for(key), self.policies[key], self.envs.num_envs, seed)

    def rewards_for(self, key: Key, rewards: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        if abs(rewards.sum() + sum(info[term] for term in self._cost_terms).sum()) > 1e-6:
            return rewards  # a wrapper has changed them, and its word stands
        knee_usd = self.voltage_knee_usd
        usd = sum(info[term] for term in (*_GRID_TERMS, *_OWN_TERMS[str(key)]) if term in info)
        if key == "taps" and self._lanes.controls.resuming and self._lanes.controls.minute == 1:
            usd = usd - info["switching_cost"]  # that move only restored the last day's taps
        if key == "batteries" and (worth_usd := self._lanes.controls.hour_worth_usd) is not None:
            # Shaping by the worth of the stored energy changes no best policy (Ng et al., 1999).
            usd = usd + worth_usd[0] - self.heads[key].settings.discount * worth_usd[1]
        return -usd - knee_usd * np.arcsinh(info["voltage_cost"] / knee_usd)

    def begin_episode(self, env: gym.Env | None) -> None:
        super().begin_episode(self._acting)  # type: ignore[arg-type]
        self._first = True

    def act(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        inputs, self._first = self._acting.observe(observation[None], self._first), False
        chosen = {key: value[None] for key, value in super().act(inputs[0]).items()}
        return {key: lanes[0] for key, lanes in self._acting.act(chosen).items()}
