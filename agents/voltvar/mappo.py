"""Multi-agent PPO (Yu et al., 2022): each inverter acts on its own readings, under one critic."""

from dataclasses import dataclass, replace

import gymnasium as gym
import torch
from torch import Tensor, nn

from ...envs.errors import SettingError
from ..networks import ActorCritic, NetworkSpec, build_network
from ..ppo import PPO, Head, HeadSettings, Key
from .feeder_ppo import Columns, FeederPPO

_OWN_GROUPS = ("own_voltage", "usual_own_voltage")
_DEVICE_GROUPS = ("pv_available", "inverter_q", "battery_energy", "battery_p", "battery_q")
_TAPS_GROUPS = ("time_of_day", "load", "substation_p", "substation_q", "tap")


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


class OwnActor(nn.Sequential):
    """A single agent's network, over its own entries."""

    def __init__(self, spec: NetworkSpec, columns: list[int], network: dict) -> None:
        own = replace(spec, inputs=len(columns), entries=None)
        super().__init__(Columns(spec, columns), build_network(network, own))


class _ManyAgents(Head):
    def log_ratios(self, differences: Tensor) -> Tensor:
        """Each agent's ratio is clipped on its own."""
        return differences


@dataclass
class MAPPO(FeederPPO):
    """The agents and their readings are those of the PettingZoo environment.

    An inverter reads the time, its sunshine, its output and its bus's voltage. The taps' agent
    reads the substation, the taps and the voltages at its devices. The critics read everything.
    """

    def _columns(self, key: str) -> list[list[int]]:
        """For each entry of the key's action, the entries that its agent reads."""
        entries, owners = self._acting.entries, self._acting.owners[key]
        common = (
            _TAPS_GROUPS if key == "taps" else ("time_of_day", "price")[: 1 + (key == "batteries")]
        )
        columns = []
        for owner in owners:
            names = [
                f"{group}/{one}"
                for group in _OWN_GROUPS
                for one in (owners if key == "taps" else [owner])
            ]
            names += [
                f"{group}/{owner.partition('/')[2]}" for group in _DEVICE_GROUPS if key != "taps"
            ]
            columns.append(
                [i for i, e in enumerate(entries) if e.group in common or e.name in names]
            )
        return columns

    def make_policy(self, spec: NetworkSpec, space: gym.Space, own: HeadSettings) -> ActorCritic:
        if own.encoder or own.lstm_size:
            raise SettingError("mappo takes no encoder or LSTM, which would share the readings")
        columns = self._columns(str(spec.key))
        kind, kept = (OwnActor, columns[0]) if spec.key == "taps" else (SharedActor, columns)
        actor = {"_target_": kind, "_recursive_": False, "columns": kept, "network": own.actor}
        return PPO.make_policy(self, spec, space, replace(own, actor=actor))

    def make_head(self, key: Key, seed: int) -> Head:
        kind = Head if key == "taps" else _ManyAgents
        return kind(self.settings_for(key), self.policies[key], self.envs.num_envs, seed)
