"""Volt-VAR control as a PettingZoo parallel environment."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from ..errors import ActionError, SettingError, import_extra
from ..grid.model import bus_of
from .env import VoltVarEnv
from .kernels.observations import Entry, observation_space

import_extra("pettingzoo", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["VoltVarParallelEnv"]

_TAPS = "taps"
_OWN_GROUPS = {
    "inverter": ("pv_available", "inverter_p", "inverter_q"),
    "battery": ("battery_energy", "battery_p", "battery_q"),
}
_TAP_GROUPS = {"load", "substation_p", "substation_q", "tap"}


def _names(entries: Sequence[Entry], group: str) -> list[str]:
    return [entry.name.partition("/")[2] for entry in entries if entry.group == group]


class VoltVarParallelEnv(ParallelEnv):
    """An agent for each inverter ("inverter/NAME") and one for the taps, with one shared reward.

    A step is a minute, and taps take effect on the hour. All see the time. An inverter sees its
    own PV, its output and its bus's voltages. The taps' agent sees the load or the substation's
    power, the taps, and the voltages at its devices. A battery ("battery/NAME") sees its own values
    and voltages, and the prices. `state()` is the whole observation, for centralised critics.
    """

    metadata: ClassVar[dict[str, Any]] = {**VoltVarEnv.metadata, "name": "feedergym_voltvar_v0"}

    def __init__(self, env_id: str = "feedergym/IEEE123-v0", **settings: Any) -> None:
        # Its wrappers hold the limit of `max_episode_steps`.
        self._wrapped = gym.make(env_id, **{"disable_env_checker": True, **settings})
        env = self._wrapped.unwrapped
        if not isinstance(env, VoltVarEnv) or not isinstance(env.action_space, gym.spaces.Dict):
            raise SettingError(f"{env_id} does not control both Volt-VAR timescales")
        self._env, study = env, env.study
        self.render_mode, self.state_space = env.render_mode, env.observation_space
        entries = env.observation_entries

        def visible(names: set[str], groups: set[str], buses: tuple[str, ...]) -> list[int]:
            return [
                place
                for place, entry in enumerate(entries)
                if entry.name in names
                or entry.group in {"time_of_day", "minute_of_hour", *groups}
                or (entry.group == "voltage" and bus_of(entry.name.partition("/")[2]) in buses)
            ]

        self._places: dict[str, list[int]] = {}
        self.action_spaces: dict[str, gym.Space] = {}
        if study.device_names:
            self._places[_TAPS] = visible(set(), _TAP_GROUPS, study.device_buses)
            self.action_spaces[_TAPS] = env.action_space["taps"]
        owners = {
            "inverter": zip(study.inverter_names, study.inverter_buses, strict=True),
            "battery": zip(_names(entries, "battery_energy"), study.battery_buses, strict=True),
        }
        self._outputs: dict[str, list[int]] = {}
        for kind, devices in owners.items():
            for name, bus in devices:
                agent, own = f"{kind}/{name}", {f"{group}/{name}" for group in _OWN_GROUPS[kind]}
                self._places[agent] = visible(
                    own, {"price"} if kind == "battery" else set(), (bus,)
                )
                outputs = enumerate(env.action_names["inverters"])
                self._outputs[agent] = [
                    place
                    for place, x in outputs
                    if x.startswith(kind) and x.partition("/")[2] == name
                ]
                size = len(self._outputs[agent])
                self.action_spaces[agent] = gym.spaces.Box(-1.0, 1.0, (size,), np.float32)
        self.observation_entries: dict[str, list[Entry]] = {
            agent: [entries[place] for place in places] for agent, places in self._places.items()
        }
        self.observation_spaces = {
            agent: observation_space(own) for agent, own in self.observation_entries.items()
        }
        self.possible_agents = list(self._places)
        self.agents: list[str] = []

    def observation_space(self, agent: str) -> gym.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space:
        return self.action_spaces[agent]

    def state(self) -> np.ndarray:
        return self._env.simulation.observations[0].copy()

    def _share_out(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        return {agent: observation[places] for agent, places in self._places.items()}

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        # PettingZoo's own API test wants any option to be accepted.
        known = {name: value for name, value in (options or {}).items() if name == "day"}
        for name in (options or {}).keys() - known.keys():
            warnings.warn(f"reset has no option {name!r}; it takes 'day'", stacklevel=2)
        observation, info = self._wrapped.reset(seed=seed, options=known or None)
        self.agents = list(self.possible_agents)
        return self._share_out(observation), {agent: dict(info) for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        agents = self.possible_agents
        for agent in agents:
            if np.shape(actions.get(agent, ())) != self.action_spaces[agent].shape:
                wanted = self.action_spaces[agent].shape
                raise ActionError(f"{agent} needs an action of shape {wanted}")
        inverters = np.zeros(len(self._env.action_names["inverters"]))
        for agent, places in self._outputs.items():
            inverters[places] = actions[agent]
        joint = {"taps": actions.get(_TAPS, np.zeros(0, int)), "inverters": inverters}
        observation, reward, terminated, truncated, info = self._wrapped.step(joint)
        if truncated:
            self.agents = []
        return (
            self._share_out(observation),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: dict(info) for agent in agents},
        )

    def render(self) -> Any:
        return self._env.render()
