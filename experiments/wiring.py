"""Connect a trained agent to an environment by the names of its inputs and outputs."""

import inspect
from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np

from ..envs.errors import RunError
from ..envs.task import EnvTask
from .config.agent_code import OURS, package_of

Wiring = dict[str, Any]
"""`inputs`: names. `scales`: [scale, offset] by name. `outputs`: names by key of the action."""
_WHOLE = ""  # the key of an action that is not a Dict


def _numbered(space: gym.Space) -> list[str]:
    return [f"entry {place}" for place in range(int(np.prod(space.shape or 1)))]


def _output_names(space: gym.Space, names: Any) -> list[str]:
    discrete = isinstance(space, gym.spaces.MultiDiscrete)
    if isinstance(names, dict):
        names = names.get("taps" if discrete else "inverters")
    if names is None or len(names) != len(_numbered(space)):
        names = _numbered(space)
    counts = [f" ({count} positions)" for count in getattr(space, "nvec", np.zeros(0)).ravel()]
    return [
        f"{name}{count}" for name, count in zip(names, counts or [""] * len(names), strict=True)
    ]


def wiring_of(task: Any, agent: Any) -> Wiring | None:
    """Of an agent that is set up. None for a task without an environment."""
    if not isinstance(task, EnvTask) or task.agent_method != "act":
        return None
    env = task.make_env("validation", **getattr(agent, "env_options", {}))
    entries = getattr(env.unwrapped, "observation_entries", ())
    inputs = [entry.name for entry in entries] or getattr(env.unwrapped, "observation_names", [])
    space, names = env.action_space, getattr(env.unwrapped, "action_names", None)
    outputs = {_WHOLE: _output_names(space, names)}
    if isinstance(space, gym.spaces.Dict):
        names = names if isinstance(names, dict) else {}
        outputs = {key: _output_names(part, names.get(key)) for key, part in space.items()}
    return {
        "inputs": [str(name) for name in inputs or _numbered(env.observation_space)],
        "scales": {str(entry.name): [float(entry.scale), float(entry.offset)] for entry in entries},
        "outputs": outputs,
    }


def listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def is_direct(trained: Wiring, now: Wiring) -> bool:
    return (trained["inputs"], trained["outputs"]) == (now["inputs"], now["outputs"])


def check_outputs(trained: Wiring, now: Wiring) -> None:
    had, has = ([n for names in one["outputs"].values() for n in names] for one in (trained, now))
    if sorted(had) != sorted(has) or trained["outputs"].keys() != now["outputs"].keys():
        gone = listed(name for name in had if name not in has)
        new = listed(name for name in has if name not in had)
        causes = [f"it sets {gone}, which they lack"] * bool(gone)
        causes += [f"it was not trained to set {new}"] * bool(new)
        raise misfit("; ".join(causes) or "its action has another form")


def misfit(cause: str) -> RunError:
    return RunError(f"the trained agent does not fit these settings: {cause}")


def wiring_notes(trained: Wiring, now: Wiring) -> list[str]:
    notes = []
    scales = now["scales"]
    if moved := [
        n for n, was in trained["scales"].items() if not np.allclose(was, scales.get(n, was))
    ]:
        notes.append(f"The agent reads {listed(moved)} on another scale than it was trained with.")
    if unseen := [name for name in now["inputs"] if name not in trained["inputs"]]:
        notes.append(f"The agent was trained without {listed(unseen)}, and is not shown them.")
    return notes


class _Withheld:
    def __getattr__(self, name: str) -> Any:
        raise misfit(f"the entries have moved, and its begin_episode reads env.{name} by itself")


class Rewired:
    """Shows an agent the observation that it was trained on, and puts its actions in their places.

    An input that no longer exists gets random values. An agent that scores the same under two
    draws of them does not read it.
    """

    def __init__(self, agent: Any, trained: Wiring, now: Wiring, draw: int) -> None:
        self._agent, self._rng = agent, np.random.default_rng(draw)
        self.env_options = getattr(agent, "env_options", {})
        for name, option in self.env_options.items():
            if callable(option) and (inspect.ismethod(option) or package_of(option) != OURS):
                raise misfit(f"the entries have moved, and its {name} reads them by itself")
        if len(set(now["inputs"])) < len(now["inputs"]) or now["inputs"][0] == "entry 0":
            raise misfit("its observation has changed, and the entries have no names to go by")
        places = {name: place for place, name in enumerate(now["inputs"])}
        self.missing = [name for name in trained["inputs"] if name not in places]
        self._inputs = np.array([places.get(name, -1) for name in trained["inputs"]])
        self._outputs = {
            key: [trained["outputs"][key].index(name) for name in names]
            for key, names in now["outputs"].items()
        }

    def begin_episode(self, _env: gym.Env) -> None:
        if hasattr(self._agent, "begin_episode"):
            self._agent.begin_episode(_Withheld())

    def act(self, observation: np.ndarray) -> Any:
        shown = observation[self._inputs]
        # Wide enough to cross any threshold that a reading could.
        shown[self._inputs < 0] = self._rng.normal(0, 2, len(self.missing))
        action = self._agent.act(shown)
        if _WHOLE in self._outputs:
            return np.asarray(action)[self._outputs[_WHOLE]]
        return {key: np.asarray(action[key])[order] for key, order in self._outputs.items()}
