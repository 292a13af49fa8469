"""An agent's attributes as tensors and plain values, which load with `weights_only=True`."""

import random
from collections import deque
from dataclasses import fields, is_dataclass
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from ...envs.errors import RunError
from ...envs.task import Task

_KIND = "__kind__"
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_VECTOR_BOOKKEEPING = ("_autoreset_envs", "_env_obs", "_observations")


def _tagged(kind: str, value: Any) -> dict[str, Any]:
    return {_KIND: kind, "value": value}


def _is_fixed(value: Any) -> bool:
    """Whether `setup` makes it again just as it was."""
    if hasattr(value, "state_dict"):
        return False
    return callable(value) or isinstance(value, Task | torch.device | torch.dtype)


def _object_state(value: Any, where: str) -> Any:
    if isinstance(value, gym.Env | gym.vector.VectorEnv):
        value = value.unwrapped
    if hasattr(value, "state_dict") and hasattr(value, "load_state_dict"):
        return value.state_dict()
    if isinstance(value, gym.vector.SyncVectorEnv):
        return {name: getattr(value, name, None) for name in ("envs", *_VECTOR_BOOKKEEPING)}
    if isinstance(value, gym.Space):
        return [value.np_random, getattr(value, "spaces", None)]
    if isinstance(value, torch.Generator):
        return value.get_state()
    if isinstance(value, np.random.RandomState):
        return value.get_state(legacy=False)
    if isinstance(value, random.Random):
        return value.getstate()
    raise RunError(
        f"a checkpoint cannot hold {where}, a {type(value).__name__}: give it state_dict and "
        "load_state_dict, or, if training never changes it, start its name with an underscore"
    )


def _load_object(value: Any, stored: Any, where: str) -> None:
    if isinstance(value, gym.Env | gym.vector.VectorEnv):
        value = value.unwrapped
    if hasattr(value, "load_state_dict"):
        value.load_state_dict(unpack(stored, None, where))
    elif isinstance(value, gym.vector.SyncVectorEnv):
        for name, item in stored.items():
            setattr(value, name, unpack(item, value.envs if name == "envs" else None, where))
    elif isinstance(value, gym.Space):
        unpack(stored, _object_state(value, where), where)
    elif isinstance(value, torch.Generator | np.random.RandomState):
        value.set_state(unpack(stored, None, where))
    elif isinstance(value, random.Random):
        value.setstate(unpack(stored, None, where))
    else:
        raise RunError(f"{where} cannot be restored, because setup does not make it")


def pack(value: Any, where: str, copy: bool = False) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        shared = not copy and value.flags.writeable and value.flags.c_contiguous
        tensor = torch.from_numpy(np.asarray(value) if shared else np.array(value, order="C"))
        return _tagged("array" if isinstance(value, np.ndarray) else "scalar", tensor)
    if type(value) in _PLAIN:
        return value
    if isinstance(value, torch.Tensor):
        return value.detach().clone() if copy else value.detach()
    if isinstance(value, dict):
        return {
            key.item() if isinstance(key, np.generic) else key: pack(
                item, f"{where}[{key!r}]", copy
            )
            for key, item in value.items()
        }
    if isinstance(value, list | tuple | deque | set):
        items = [pack(item, f"{where}[{place}]", copy) for place, item in enumerate(value)]
        return tuple(items) if isinstance(value, tuple) else items
    if isinstance(value, np.random.Generator):
        return _tagged("generator", pack(value.bit_generator.state, where))
    if _is_fixed(value):
        return _tagged("fixed", None)
    return _tagged("object", pack(_object_state(value, where), where, copy))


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


def capture(agent: Any, for_acting: bool = False) -> dict[str, Any]:
    """All that training changes; or a copy of what a trained agent needs to act."""
    skipped = (
        {field.name for field in fields(agent) if field.init} if is_dataclass(agent) else set()
    )
    if for_acting:
        skipped.update(getattr(agent, "training_only", ()))
    environments = (gym.Env, gym.vector.VectorEnv) if for_acting else ()
    return {
        name: pack(value, f"self.{name}", copy=for_acting)
        for name, value in vars(agent).items()
        if not (name.startswith("_") or name in skipped or isinstance(value, environments))
    }


def restore(agent: Any, state: dict[str, Any]) -> None:
    for name, stored in state.items():
        setattr(agent, name, unpack(stored, getattr(agent, name, None), f"self.{name}"))


def _global_generators() -> list[Any]:
    return [random._inst, np.random.mtrand._rand, torch.default_generator]


def capture_global_generators() -> Any:
    return pack(_global_generators(), "the global generators")


def restore_global_generators(state: Any) -> None:
    unpack(state, _global_generators(), "the global generators")


def seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.manual_seed(seed)
