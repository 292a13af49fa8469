"""Multi-agent PPO (Yu et al., 2022): each inverter acts on its own readings, under one critic."""

from dataclasses import dataclass, replace

import gymnasium as gym
from torch import nn

from ...envs.errors import SettingError
from ..networks import ActorCritic, NetworkSpec, build_network
from ..ppo import PPO, HeadSettings
from .feeder_ppo import Columns, FeederPPO, SharedActor

_OWN_GROUPS = ("own_voltage", "usual_own_voltage")
_DEVICE_GROUPS = ("pv_available", "inverter_q", "battery_energy", "battery_p", "battery_q")
_TAPS_GROUPS = ("time_of_day", "load", "substation_p", "substation_q", "tap")


class OwnActor(nn.Sequential):
    """A single agent's network, over its own entries."""

    def __init__(self, spec: NetworkSpec, columns: list[int], network: dict) -> None:
        own = replace(spec, inputs=len(columns), entries=None)
        super().__init__(Columns(spec, columns), build_network(network, own))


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
