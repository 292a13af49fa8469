"""Read an agent's state of format version 1: its public attributes, by name."""

import random
from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from ...envs.errors import RunError

_KIND = "__kind__"


def _load_object(value: Any, stored: Any, where: str) -> None:
    if isinstance(value, gym.Env | gym.vector.VectorEnv):
        value = value.unwrapped
    if hasattr(value, "load_state_dict"):
        value.load_state_dict(unpack(stored, None, where))
    elif isinstance(value, gym.vector.SyncVectorEnv):
        for name, item in stored.items():
            setattr(value, name, unpack(item, value.envs if name == "envs" else None, where))
    elif isinstance(value, gym.Space):
        unpack(stored, [value.np_random, getattr(value, "spaces", None)], where)
    elif isinstance(value, torch.Generator | np.random.RandomState):
        value.set_state(unpack(stored, None, where))
    elif isinstance(value, random.Random):
        value.setstate(unpack(stored, None, where))
    else:
        raise RunError(f"{where} cannot be restored, because setup does not make it")


def _unpack_tagged(kind: str, stored: Any, present: Any, where: str) -> Any:
    if kind == "scalar":
        return stored.numpy()[()]
    if kind == "array":
        array = stored.numpy()
        fits = isinstance(present, np.ndarray) and present.flags.writeable
        if not (fits and (present.shape, present.dtype) == (array.shape, array.dtype)):
            return array
        present[...] = array  # in place, for the sake of its views
    elif kind == "generator":
        present = present if isinstance(present, np.random.Generator) else np.random.default_rng()
        present.bit_generator.state = unpack(stored, None, where)
    elif kind == "object":
        _load_object(present, stored, where)
    return present


def unpack(stored: Any, present: Any, where: str) -> Any:
    """The restored value. Objects are restored into `present`, which `setup` has made."""
    if isinstance(stored, dict) and _KIND in stored:
        return _unpack_tagged(stored[_KIND], stored["value"], present, where)
    if isinstance(stored, dict):
        old = present if isinstance(present, dict) else {}
        new = {key: unpack(item, old.get(key), f"{where}[{key!r}]") for key, item in stored.items()}
        old.clear()
        for key, item in new.items():
            old[key] = item
        return old
    if isinstance(stored, list | tuple):
        olds = list(present) if isinstance(present, list | tuple) else []
        olds += [None] * (len(stored) - len(olds))
        items = [unpack(item, olds[i], f"{where}[{i}]") for i, item in enumerate(stored)]
        if isinstance(present, deque):
            return deque(items, present.maxlen)
        if hasattr(present, "_make"):
            return present._make(items)
        return set(items) if isinstance(present, set) else type(stored)(items)
    both = isinstance(stored, torch.Tensor) and isinstance(present, torch.Tensor)
    if both and stored.shape == present.shape:
        present.data.copy_(stored)
        return present
    return stored


def _decoded(stored: Any) -> Any:
    if isinstance(stored, dict) and stored.get(_KIND) == "object":
        return _decoded(stored["value"])
    if isinstance(stored, dict) and _KIND not in stored:
        return {key: _decoded(item) for key, item in stored.items()}
    if isinstance(stored, list | tuple):
        return type(stored)(map(_decoded, stored))
    return unpack(stored, None, "")


def restore(agent: Any, state: dict[str, Any]) -> None:
    """The agent's `restore_from_release` takes what it wants, and the rest goes by name."""
    left = state.keys()
    if hasattr(agent, "restore_from_release"):
        agent.restore_from_release(offered := _decoded(state))
        left = offered.keys()
    for name, stored in state.items():
        if name in left:
            setattr(agent, name, unpack(stored, getattr(agent, name, None), f"self.{name}"))
