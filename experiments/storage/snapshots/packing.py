"""From objects to a snapshot."""

import copyreg
import enum
import hashlib
import inspect
import pickle
import weakref
from collections import OrderedDict, defaultdict, deque
from collections.abc import Collection
from contextlib import suppress
from dataclasses import is_dataclass
from functools import partial
from types import CellType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
import torch

from ....envs.errors import RunError
from ...config.settings import settings_of
from . import arrays
from .objects import (
    CONTAINERS,
    PLAIN,
    attributes,
    is_channel,
    is_class_machinery,
    is_hook_table,
    is_recipe,
    is_transparent,
    is_value,
    name_of,
)
from .origin import Origin

Node = dict[str, Any]
ENVIRONMENTS = (gym.Env, gym.vector.VectorEnv)
_SPACES = ("action_space", "single_action_space", "observation_space", "single_observation_space")
_BASES = (OrderedDict, defaultdict, *CONTAINERS.values(), SimpleNamespace)
_ABSENT = object()


class _Unsavable(Exception):
    pass


def _identical(now: Any, before: Any) -> bool:
    return now is before or (type(now) is type(before) and type(now) in PLAIN and now == before)


def _saves_itself(value: Any) -> bool:
    """torch's modules and optimisers do not count: their `state_dict` omits plain attributes."""
    if isinstance(value, torch.nn.Module | torch.optim.Optimizer):
        return isinstance(value, torch.jit.ScriptModule)
    own = getattr(value, "__dict__", ())
    return all(n in own or hasattr(type(value), n) for n in ("state_dict", "load_state_dict"))


def _is_tolerated(value: Any) -> bool:
    """The release ran agents that held these, whatever was in them, so a gap is only noted."""
    kinds = (*ENVIRONMENTS, torch.optim.Optimizer)
    return callable(value) or isinstance(value, kinds) or _saves_itself(value)


class Packer:
    """One snapshot. With `recording`, it fills `origin` instead of comparing with it."""

    def __init__(
        self,
        origin: Origin,
        copy: bool = False,
        omitted: Collection[str] = (),
        recording: bool = False,
    ) -> None:
        self._origin, self._copy, self._omitted, self._recording = origin, copy, omitted, recording
        self._seen: dict[int, tuple[str, Any]] = {}
        self._lent = False  # within an optimiser, which must not bring an omitted network back in
        self.left_out: dict[str, str] = {}
        """The type of each object that could not be saved, by path."""
        self.changed = False
        """Whether anything differs from what `setup` made."""

    def pack(self, value: Any, path: str, private: bool = False) -> Any:
        """What cannot be saved is refused, unless it is `private`: then it is only noted."""
        if type(value) in PLAIN:
            return value
        if seen := self._seen.get(id(value)):
            return {"kind": "same", "as": seen[0]}
        if part := self._origin.task_parts.get(id(value)):
            return {"kind": "task", "steps": part[1]}
        if self._lent and isinstance(value, torch.nn.Parameter) and id(value) in self._origin.paths:
            return {"kind": "kept", "was": self._origin.paths[id(value)]}
        self._seen[id(value)] = path, value
        if self._recording:
            self._origin.objects[path] = value
            self._origin.paths.setdefault(id(value), path)
            self._origin.names.learn(value if isinstance(value, type) else type(value))
        was = self._origin.paths.get(id(value))
        try:
            node = self._node(value, path, was, private)
        except _Unsavable:
            if not (private or self._recording or _is_tolerated(value)):
                raise RunError(
                    f"a checkpoint cannot hold {path}, a {type(value).__name__}. Let setup wrap "
                    "it in a class with state_dict and load_state_dict, or, if training never "
                    "changes it, start its name with an underscore"
                ) from None
            self.left_out[path] = type(value).__name__
            node = {"kind": "kept"}
        if was is not None:
            node["was"] = was
        return node

    def apart(self, value: Any, path: str) -> Any:
        """A value that is made for the snapshot, such as a `state_dict`."""
        if self._recording:
            return None
        return Packer(Origin(None, self._origin.names), self._copy).pack(value, path)

    def _before(self, was: str | None, content: Any) -> Any:
        if self._recording and was is not None:
            self._origin.contents.setdefault(was, content)
        return self._origin.contents.get(was or "", _ABSENT)

    def _unchanged(self, was: str | None, content: Any) -> bool:
        before = self._before(was, content)
        same = isinstance(before, list) and len(before) == len(content)
        same = same and all(map(_identical, content, before))
        self.changed |= not same
        return same

    def _node(self, value: Any, path: str, was: str | None, private: bool) -> Node:
        kind = type(value)
        if kind is np.ndarray or isinstance(value, np.memmap | np.generic | torch.Tensor):
            return self._numbers(value, path, was, private)
        if isinstance(value, arrays.GENERATORS) and kind.__name__ != "SystemRandom":
            state = arrays.generator_state(value)
            self._unchanged(was, [repr(state)] if was else [])
            return {"kind": "generator", "state": self.apart(state, path)}
        if isinstance(value, enum.Enum):
            member = self.apart(value.value, path)
            return {"kind": "member", "type": self._named(kind, was), "value": member}
        if kind in (bytes, torch.dtype, torch.device, torch.Size):
            text = value.hex() if kind is bytes else str(value).removeprefix("torch.")
            return {"kind": kind.__name__, "value": list(value) if kind is torch.Size else text}
        if value is ...:
            return {"kind": "ellipsis"}
        if is_channel(value):
            return {"kind": "kept"}
        if isinstance(value, type | FunctionType | MethodType | CellType | partial | weakref.ref):
            return self._code(value, path, was, private)
        if _saves_itself(value) and (was or isinstance(value, ENVIRONMENTS)):
            return self._by_state_dict(value, path, was, private)
        base = next((base for base in _BASES if isinstance(value, base)), object)
        if is_value(kind) and not callable(value):
            return self._by_recipe(value, path, was)
        if is_transparent(kind, base) and not name_of(kind).startswith("numba."):
            return self._object(value, base, path, was, private)
        if callable(value):
            return self._compiled(value, path, was)
        if was is not None and is_class_machinery(value):
            return {"kind": "kept"}
        raise _Unsavable

    def _numbers(self, value: Any, path: str, was: str | None, private: bool) -> Node:
        is_tensor = isinstance(value, torch.Tensor)
        if is_tensor and torch.nn.parameter.is_lazy(value):
            return {"kind": "kept"}
        array = arrays.as_numpy(value)
        if array.dtype.hasobject:
            items = self._items(array.ravel().tolist(), path, private)
            self._unchanged(was, array.ravel().tolist())
            return {"kind": "objects", "shape": array.shape, "items": items}
        node: Node = {"kind": "tensor" if is_tensor else "array"}
        if was is not None:
            before = self._before(
                was, [array.shape, arrays.digest(array)] if self._recording else 0
            )
            if self._recording:
                return node
            if before is not _ABSENT and before[1] and before[1] != arrays.digest(array):
                before[1] = None  # no need to hash a replay buffer again
            node["resized"] = before is _ABSENT or before[0] != array.shape
            node["unchanged"] = before is not _ABSENT and bool(before[1])
            if node["unchanged"] and array.nbytes >= arrays.LARGE_BYTES and path[:6] == "self._":
                return {"kind": "constant", "digest": before[1]}
        self.changed |= not node.get("unchanged")
        if not is_tensor:
            scalar = isinstance(value, np.generic)
            return node | arrays.pack_numbers(array, self._copy) | {"scalar": scalar}
        if value.is_leaf and value.grad is not None and not self._copy:
            node["grad"] = arrays.pack_tensor(value.grad, copy=False)
        return node | arrays.pack_tensor(value, self._copy)

    def _named(self, thing: Any, was: str | None) -> str:
        """Its name, if that finds it again or nothing needs to be built from it."""
        name = name_of(thing)
        if was is None and not self._recording and self._origin.names.find(name) is None:
            raise _Unsavable
        return name

    def _items(self, items: list[Any], path: str, private: bool) -> list[Any]:
        if set(map(type, items)) <= PLAIN:
            return items
        return [self.pack(item, f"{path}[{place}]", private) for place, item in enumerate(items)]

    def _attributes(self, held: dict[str, Any], path: str, was: str | None, private: bool) -> Node:
        before = self._before(was and f"{was}.*", held)
        before = {} if before is _ABSENT else before
        is_agent = path == "self" and is_dataclass(agent := self._origin.objects[path])
        given = settings_of(agent) if is_agent else ()
        packed = {
            name: self.pack(item, f"{path}.{name}", private or name[:1] == "_" or name in given)
            for name, item in held.items()
            if f"{path}.{name}" not in self._omitted
        }
        if was is None:
            return {"attributes": packed}
        same = [name for name in packed if _identical(held[name], before.get(name, _ABSENT))]
        deleted = [name for name in before if name not in held and not is_hook_table(name)]
        self.changed |= len(same) < len(packed) or bool(deleted)
        return {"attributes": packed, "as_set_up": same, "deleted": deleted}

    def _object(self, value: Any, base: type, path: str, was: str | None, private: bool) -> Node:
        kind = type(value)
        node: Node = {"kind": "object", "base": base.__name__}
        if base is tuple and hasattr(kind, "_fields"):
            node |= {"type": name_of(kind), "fields": kind._fields}
        elif kind is not base:
            node["type"] = self._named(kind, was)
        if isinstance(value, dict):
            keys, items = list(value.keys()), list(dict.values(value))
            items = [dict.__getitem__(value, key) for key in keys] if base is OrderedDict else items
            node["keys"] = self._items(keys, f"{path}.keys()", private)
            node["items"] = [
                self.pack(item, item_path(path, key, place), private)
                for place, (key, item) in enumerate(zip(node["keys"], items, strict=True))
            ]
            content = keys + items
        elif base in CONTAINERS.values():
            content = list(CONTAINERS[base.__name__].__iter__(value))
            node["items"] = self._items(content.copy(), path, private)
        if "items" in node and was is not None:
            node["unchanged"] = self._unchanged(was, content)
        if base is deque:
            node["maxlen"] = value.maxlen
        if base is defaultdict:
            node["factory"] = self.pack(value.default_factory, f"{path}.default_factory", private)
        if held := attributes(value):
            private = private or (path != "self" and _is_tolerated(value))
            lent = self._lent
            self._lent |= bool(self._omitted) and isinstance(value, torch.optim.Optimizer)
            node |= self._attributes(held, path, was, private)
            self._lent = lent
        return node

    def _by_state_dict(self, value: Any, path: str, was: str | None, private: bool) -> Node:
        is_environment = isinstance(value, ENVIRONMENTS)
        if is_environment and was is None:
            if getattr(getattr(value, "simulation", value), "split", None) in (
                "validation",
                "test",
            ):
                return {"kind": "kept"}  # `begin_episode` is given a new one
            if self._copy:
                return {"kind": "kept"}
            raise _Unsavable
        try:
            inspect.signature(value.load_state_dict).bind({})
        except TypeError:
            return {"kind": "kept"}  # a part of an environment, which loads it
        self.changed = True
        state = None if self._recording else self.apart(value.state_dict(), path)
        node = {"kind": "state_dict", "environment": is_environment, "state": state}
        spaces = {
            name: vars(value)[name] for name in _SPACES if is_environment and name in vars(value)
        }
        return node | self._attributes(spaces, path, was, private)

    def _by_recipe(self, value: Any, path: str, was: str | None) -> Node:
        node: Node = {"kind": "recipe"}
        try:
            if was is not None:
                digest = hashlib.sha1(pickle.dumps(value)).hexdigest()
                node["unchanged"] = self._unchanged(was, [digest])
            reducer = copyreg.dispatch_table.get(type(value))
            recipe: Any = reducer(value) if reducer else value.__reduce_ex__(2)
        except (TypeError, AttributeError, pickle.PicklingError):
            raise _Unsavable from None
        if type(recipe) is not tuple:
            raise _Unsavable
        build, arguments, *rest = recipe
        state, more = rest[0] if rest else None, rest[1:]
        if build is copyreg.__newobj__:  # type: ignore[attr-defined]
            node["new"], (build, *arguments) = True, arguments
        if any(more) or not (node.get("new") or is_recipe(build)):
            raise _Unsavable
        try:
            parts = self.apart([tuple(arguments), state], path)
        except RunError:
            raise _Unsavable from None
        return node | {"build": self._named(build, None), "parts": parts}

    def _code(self, value: Any, path: str, was: str | None, private: bool) -> Node:
        names = self._origin.names
        if isinstance(value, type):
            return {"kind": "name", "name": self._named(value, was)}
        node: Node = {"kind": type(value).__name__}
        parts: dict[str, Any] = {}
        if isinstance(value, CellType):
            with suppress(ValueError):
                parts["cell_contents"] = value.cell_contents
        elif isinstance(value, MethodType):
            parts = {"__self__": value.__self__}
            node["name"] = value.__func__.__name__
        elif isinstance(value, partial):
            node, parts = {"kind": "partial"}, {"func": value.func, "args": value.args}
            parts["keywords"] = value.keywords
        elif isinstance(value, weakref.ref):
            node, parts = {"kind": "weakref"}, {"target": value()}
        elif hasattr(value, "__wrapped__") or not (names.is_own(value) or "<" in name_of(value)):
            return self._compiled(value, path, was)
        else:
            node["name"] = name_of(value)
            if was is None and "<" in node["name"]:
                codes, _ = names.inner_codes(node["name"])
                if value.__code__ not in codes:
                    raise _Unsavable
                node["place"] = codes.index(value.__code__)
            cells = dict(zip(value.__code__.co_freevars, value.__closure__ or (), strict=True))
            parts = {f"<{name}>": cell for name, cell in cells.items()}
            parts |= {"__defaults__": value.__defaults__, "__kwdefaults__": value.__kwdefaults__}
            parts["__dict__"] = vars(value)
        return node | self._attributes(parts, path, was, private=True)

    def _compiled(self, value: Any, path: str, was: str | None) -> Node:
        """A library's function, or what a decorator or a compiler made of one."""
        owner = getattr(value, "__self__", None)
        if inspect.isbuiltin(value) and not (owner is None or inspect.ismodule(owner)):
            parts, node = {"__self__": owner}, {"kind": "method", "name": value.__name__}
            return node | self._attributes(parts, path, was, private=True)
        if was is None:
            if self._origin.names.find(name_of(value)) is not value:
                self.left_out[path] = type(value).__name__
                return {"kind": "kept"}
            return {"kind": "name", "name": name_of(value)}
        inner = getattr(value, "__wrapped__", None)
        known = inspect.isroutine(value) or inner or isinstance(value, np.ufunc)
        if not (known or name_of(type(value)).startswith(("numba.", "torch.", "operator:"))):
            self.left_out[path] = type(value).__name__
        return {"kind": "kept"} | self._attributes({"__wrapped__": inner}, path, was, private=True)


def item_path(path: str, packed_key: Any, place: int) -> str:
    return f"{path}[{packed_key!r}]" if type(packed_key) in PLAIN else f"{path}.values()[{place}]"
