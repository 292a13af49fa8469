"""From a snapshot to objects."""

import weakref
from collections import OrderedDict, defaultdict, deque, namedtuple
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np
import torch

from ....envs.errors import RunError
from . import arrays
from .objects import (
    CONTAINERS,
    attributes,
    is_recipe,
    is_transparent,
    is_value,
    name_of,
    set_attribute,
)
from .origin import Origin
from .packing import Node, item_path

_BASES = CONTAINERS | {c.__name__: c for c in (OrderedDict, defaultdict, SimpleNamespace, object)}
MISSING: Any = object()
"""In place of what was left out, and what `setup` did not make either."""


class Misfit(RunError):
    """What training made does not fit what `setup` makes now."""


class Unpacker:
    """With `refit`, settings have changed, so what training left alone stays as `setup` made it."""

    def __init__(self, origin: Origin, refit: bool = False, keep_arrays: bool = True) -> None:
        self._origin, self._refit, self._keep_arrays = origin, refit, keep_arrays
        self._done: dict[str, Any] = {}
        self._replaced: set[int] = set()
        self._tuples: dict[tuple, type] = {}

    def unpack(self, node: Any, path: str) -> Any:
        if not isinstance(node, dict):
            return node
        if node["kind"] == "same":
            return self._done[node["as"]]
        made = self._origin.objects.get(node.get("was", ""))
        value = getattr(self, f"_as_{node['kind']}")(node, path, made)
        if made is not None and value is not made:
            self._replaced.add(id(value))
        self._done[path] = value
        return value

    def _apart(self, node: Any, path: str) -> Any:
        return Unpacker(Origin(None, self._origin.names)).unpack(node, path)

    def _find(self, name: str, path: str) -> Any:
        if (found := self._origin.names.find(name)) is None:
            raise RunError(f"{path} cannot be restored: there is no {name.replace(':', '.')} now")
        return found

    def _as_task(self, node: Node, _path: str, _made: Any) -> Any:
        with suppress(LookupError, AttributeError):
            return self._origin.task_part(node["steps"])
        return MISSING

    def _as_kept(self, node: Node, path: str, made: Any) -> Any:
        self._done[path] = made = MISSING if made is None else made
        self._parts(node, path)
        return made

    def _as_constant(self, node: Node, path: str, made: Any) -> Any:
        if not self._refit and (
            made is None or arrays.digest(arrays.as_numpy(made)) != node["digest"]
        ):
            raise RunError(
                f"{path} cannot be restored: setup makes another array than it did for training. "
                "Derive it from `seed`, or drop the underscore so that checkpoints hold it"
            )
        return MISSING if made is None else made

    def _stays(self, node: Node, path: str, made: Any, shape: tuple) -> bool:
        """Whether an array is left as `setup` made it."""
        if not self._refit or "was" not in node:
            return False
        if not (node["unchanged"] or node["resized"]) and getattr(made, "shape", None) != shape:
            now = "none" if made is None else f"one of shape {tuple(np.shape(made))}"
            raise Misfit(
                f"{path} was trained with the shape {shape}, and these settings make {now}"
            )
        return node["unchanged"] and made is not None and self._keep_arrays

    def _as_array(self, node: Node, path: str, made: Any) -> Any:
        if self._stays(node, path, made, node["shape"]):
            return made
        if node["scalar"]:
            return arrays.unpack_numbers(node)[()]
        return arrays.unpack_numbers(node, made if isinstance(made, np.ndarray) else None)

    def _as_tensor(self, node: Node, path: str, made: Any) -> Any:
        if self._stays(node, path, made, node["size"]):
            return made
        device = node["device"] if torch.accelerator.is_available() else "cpu"
        tensor = arrays.unpack_tensor(
            node, made if isinstance(made, torch.Tensor) else None, device
        )
        if "grad" in node:
            tensor.grad = arrays.unpack_tensor(node["grad"], tensor.grad, str(tensor.device))
        return tensor

    def _as_objects(self, node: Node, path: str, made: Any) -> Any:
        fits = isinstance(made, np.ndarray) and made.shape == node["shape"]
        self._done[path] = array = made if fits else np.empty(node["shape"], object)
        for place, item in zip(
            np.ndindex(array.shape), self._items(node["items"], path), strict=True
        ):
            array[place] = item
        return array

    def _as_generator(self, node: Node, path: str, made: Any) -> Any:
        return arrays.restored_generator(self._apart(node["state"], path), made)

    def _as_member(self, node: Node, path: str, _made: Any) -> Any:
        members = self._find(node["type"], path)
        if not hasattr(members, "__members__"):
            raise RunError(f"{path} cannot be restored: {node['type']} is no enumeration")
        return members(self._apart(node["value"], path))

    def _as_ellipsis(self, _node: Node, _path: str, _made: Any) -> Any:
        return ...

    def _as_bytes(self, node: Node, _path: str, _made: Any) -> Any:
        return bytes.fromhex(node["value"])

    def _as_dtype(self, node: Node, _path: str, _made: Any) -> Any:
        return torch.empty(0, dtype=getattr(torch, node["value"])).dtype

    def _as_device(self, node: Node, _path: str, made: Any) -> Any:
        return made or torch.device(node["value"])

    def _as_Size(self, node: Node, _path: str, made: Any) -> Any:
        return made if self._refit and made is not None else torch.Size(node["value"])

    def _as_name(self, node: Node, path: str, made: Any) -> Any:
        return self._find(node["name"], path) if made is None else made

    def _items(self, items: list[Any], path: str) -> list[Any]:
        return [
            self._or_none(item, f"{path}[{place}]") if isinstance(item, dict) else item
            for place, item in enumerate(items)
        ]

    def _or_none(self, node: Any, path: str) -> Any:
        return None if (value := self.unpack(node, path)) is MISSING else value

    def _parts(self, node: Node, path: str) -> dict[str, Any]:
        """The attributes that are to be set."""
        found, as_set_up = {}, set(node.get("as_set_up", ()))
        for name, inner in node.get("attributes", {}).items():
            value = self.unpack(inner, f"{path}.{name}")
            # Text of a private name, such as a scratch folder's, may be good for one process only.
            left_to_setup = self._refit or (name[:1] == "_" and isinstance(value, str))
            stays = name in as_set_up and left_to_setup and id(value) not in self._replaced
            if value is not MISSING and not (stays and node.get("was") in self._origin.objects):
                found[name] = value
        return found

    def _class(self, node: Node, base: Any, path: str) -> Any:
        if "type" not in node:
            return base
        name, fields = node["type"], node.get("fields")
        if fields and getattr(self._origin.names.find(name), "_fields", None) != fields:
            short = name.rpartition(":")[2].rpartition(".")[2]
            if (name, fields) not in self._tuples:
                self._tuples[name, fields] = namedtuple(short, fields, rename=True)
            return self._tuples[name, fields]
        kind = self._find(name, path)
        if not (isinstance(kind, type) and issubclass(kind, base) and is_transparent(kind, base)):
            raise RunError(f"{path} cannot be restored: a checkpoint may not build a {name}")
        return kind

    def _as_object(self, node: Node, path: str, made: Any) -> Any:
        base = _BASES[node["base"]]
        name = node.get("type", name_of(base))
        if made is not None and path != "self" and name_of(type(made)) != name:
            if self._refit and node.get("was") == path and "attributes" in node:
                raise Misfit(f"{path} was trained as a {name}, and is a {name_of(type(made))} now")
            made = None
        if base in (tuple, frozenset):
            value = self._immutable(node, base, path, made)
        else:
            value = made
            if value is None:
                value = base.__new__(self._class(node, base, path))
                if base is deque:
                    deque.__init__(value, (), node["maxlen"])
            self._done[path] = value
            if "items" in node:
                self._fill(value, base, node, path, made is not None)
        for attribute, item in self._parts(node, path).items():
            set_attribute(value, attribute, item)
        known = [
            *node.get("attributes", ()),
            *self._origin.contents.get(f"{node.get('was')}.*", ()),
        ]
        added = attributes(value).keys() - known if value is made else ()
        for attribute in (*node.get("deleted", ()), *added):
            with suppress(AttributeError):
                object.__delattr__(value, attribute)
        return value

    def _holds_as_set_up(self, node: Node, items: list[Any]) -> bool:
        return self._refit and node["unchanged"] and self._replaced.isdisjoint(map(id, items))

    def _immutable(self, node: Node, base: Any, path: str, made: Any) -> Any:
        if made is not None:
            self._done[path] = made
        items = self._items(node["items"], path)
        if made is not None:
            same = len(made) == len(items) and all(
                now is before or (not isinstance(stored, dict) and now == before)
                for now, before, stored in zip(items, made, node["items"], strict=True)
            )
            if same or self._holds_as_set_up(node, items):
                return made
        return base.__new__(self._class(node, base, path), items)

    def _fill(self, value: Any, base: Any, node: Node, path: str, was_made: bool) -> None:
        if "keys" in node:
            keys = self._items(node["keys"], f"{path}.keys()")
            items = [
                self._or_none(item, item_path(path, key, place))
                for place, (key, item) in enumerate(zip(node["keys"], node["items"], strict=True))
            ]
        else:
            items = self._items(node["items"], path)
        if "factory" in node:
            value.default_factory = self._or_none(node["factory"], f"{path}.default_factory")
        if was_made and self._holds_as_set_up(node, items):
            return
        base.clear(value)
        if "keys" in node:
            for key, item in zip(keys, items, strict=True):
                base.__setitem__(value, key, item)
        else:
            (base.update if base is set else base.extend)(value, items)

    def _as_state_dict(self, node: Node, path: str, made: Any) -> Any:
        if made is None:
            raise RunError(f"{path} cannot be restored, because setup does not make it")
        self._done[path] = made
        if not (self._refit and node["environment"]):
            made.load_state_dict(self._apart(node["state"], path))
        self._parts(node, path)
        return made

    def _as_recipe(self, node: Node, path: str, made: Any) -> Any:
        if made is not None and node.get("unchanged"):
            return made
        build = self._find(node["build"], path)
        new = node.get("new") and isinstance(build, type) and is_value(build)
        if not ((new and not issubclass(build, np.ndarray)) or is_recipe(build)):
            raise RunError(f"{path} cannot be restored: a checkpoint may not call {node['build']}")
        arguments, state = self._apart(node["parts"], path)
        value = build.__new__(build, *arguments) if new else build(*arguments)
        if state is not None and hasattr(value, "__setstate__"):
            value.__setstate__(state)
        elif state is not None:
            vars(value).update(state)
        return value

    def _as_cell(self, node: Node, path: str, made: Any) -> Any:
        self._done[path] = cell = CellType() if made is None else made
        for value in self._parts(node, path).values():
            cell.cell_contents = value
        return cell

    def _as_method(self, node: Node, path: str, made: Any) -> Any:
        owner = self._parts(node, path).get("__self__", MISSING)
        if made is not None and (owner is MISSING or owner is made.__self__):
            return made
        return MISSING if owner is MISSING else getattr(owner, node["name"], MISSING)

    def _as_partial(self, node: Node, path: str, made: Any) -> Any:
        parts = self._parts(node, path)
        if made is not None and self._replaced.isdisjoint(map(id, parts.values())):
            return made
        if made is not None:
            parts = {"func": made.func, "args": made.args, "keywords": made.keywords} | parts
        if "func" not in parts:
            return MISSING
        return partial(parts["func"], *parts["args"], **parts["keywords"])

    def _as_weakref(self, node: Node, path: str, made: Any) -> Any:
        target = self._parts(node, path).get("target")
        return made or (MISSING if target is None else weakref.ref(target))

    def _as_function(self, node: Node, path: str, made: Any) -> Any:
        if made is None and "place" not in node:
            made = self._find(node["name"], path)
        if made is not None:
            self._done[path] = made
        parts = self._parts(node, path)
        if made is None:
            codes, variables = self._origin.names.inner_codes(node["name"])
            if node["place"] >= len(codes):
                raise RunError(f"{path} cannot be restored: there is no {node['name']} now")
            cells = tuple(parts[f"<{name}>"] for name in codes[node["place"]].co_freevars)
            made = FunctionType(codes[node["place"]], variables, closure=cells)
        for name in parts.keys() & {"__defaults__", "__kwdefaults__", "__dict__"}:
            setattr(made, name, parts[name])
        return made
