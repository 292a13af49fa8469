"""All that training changes in an agent, as values that load with `weights_only=True`."""

import random
from typing import Any

import numpy as np
import torch

from ...envs.errors import RunError
from . import released_state
from .snapshots.objects import PLAIN, Names
from .snapshots.origin import Origin, shared_variables
from .snapshots.packing import Packer
from .snapshots.unpacking import MISSING, Unpacker

_VERSION = "__version__"  # version 1 held public attributes alone, so it has no such key


def is_released(stored: dict[str, Any]) -> bool:
    return _VERSION not in stored


def _variable(owner: Any, name: str) -> Any:
    return (owner if isinstance(owner, dict) else vars(owner)).get(name)


class AgentState:
    """Make it straight after `agent.setup(task, seed)`, both to capture and to restore."""

    def __init__(self, agent: Any, task: Any) -> None:
        self.agent = agent
        self.repeatable = True
        """Whether `setup` makes the same arrays each time, for all that is known."""
        self._origin = origin = Origin(task, Names(type(agent)))
        origin.survey_task()
        self._pack(Packer(origin, recording=True), agent, "self")
        self._arrays = [
            held[1]
            for path, held in origin.contents.items()
            if isinstance(origin.objects.get(path), np.ndarray | torch.Tensor) and len(held) == 2
            if isinstance(held[1], str)
        ]
        self._shared = shared_variables(type(agent), origin.names)
        self._shared_values = {path: _variable(*place) for path, place in self._shared.items()}
        for path, value in self._shared_values.items():
            self._pack(Packer(origin, recording=True), value, path, private=True)

    @staticmethod
    def _pack(packer: Packer, value: Any, path: str, private: bool = False) -> Any:
        try:
            return packer.pack(value, path, private)
        except RecursionError:
            raise RunError(
                f"a checkpoint cannot hold {path}: its objects nest too deeply"
            ) from None

    def was_set_up_like(self, other: "AgentState") -> bool:
        return self._arrays == other._arrays

    def capture(self, for_acting: bool = False) -> dict[str, Any]:
        """All of it, sharing the agent's memory; or a copy without the `training_only` parts."""
        self._origin.survey_task()
        omitted = getattr(self.agent, "training_only", ()) if for_acting else ()
        packer = Packer(self._origin, for_acting, {f"self.{name}" for name in omitted})
        return {
            _VERSION: 2,
            "self": self._pack(packer, self.agent, "self"),
            "shared": self.capture_shared(),
            "left_out": packer.left_out,
            "repeatable": self.repeatable,
        }

    def capture_shared(self, everything: bool = False) -> dict[str, Any]:
        """The variables of the agent's own classes and modules that have changed since `setup`."""
        changed = {}
        for path, place in self._shared.items():
            value, before = _variable(*place), self._shared_values[path]
            node = self._pack(packer := Packer(self._origin, copy=True), value, path, private=True)
            same = value is before or (
                type(value) in PLAIN and type(before) in PLAIN and value == before
            )
            if everything or packer.changed or not same:
                changed[path] = node
        return changed

    def restore_shared(self, changed: dict[str, Any]) -> None:
        for path in changed.keys() & self._shared.keys():
            owner, name = self._shared[path]
            if (value := Unpacker(self._origin).unpack(changed[path], path)) is MISSING:
                continue
            if isinstance(owner, dict):
                owner[name] = value
            else:
                setattr(owner, name, value)

    def restore(self, stored: dict[str, Any], refit: bool = False) -> None:
        """`refit` is for an agent that was set up with other settings, or for another task.

        What training left alone then stays as `setup` has made it now.
        """
        if is_released(stored):
            released_state.restore(self.agent, stored)
            return
        unpacker = Unpacker(self._origin, refit, keep_arrays=stored["repeatable"])
        unpacker.unpack(stored["self"], "self")
        self.restore_shared(stored["shared"])


def capture_global_generators() -> dict[str, Any]:
    cuda = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else []
    numpy = np.random.mtrand._rand.get_state(legacy=False)
    states = [random.getstate(), numpy, torch.get_rng_state(), cuda]
    return Packer(Origin(None, Names(object)), copy=True).pack(states, "generators")


def restore_global_generators(stored: Any) -> None:
    if isinstance(stored, list):
        generators = [random._inst, np.random.mtrand._rand, torch.default_generator]
        released_state.unpack(stored, generators, "the global generators")
        return
    python, numpy, cpu, cuda = Unpacker(Origin(None, Names(object))).unpack(stored, "generators")
    random.setstate(python)
    np.random.mtrand._rand.set_state(numpy)
    torch.set_rng_state(cpu)
    torch.cuda.set_rng_state_all(cuda)
