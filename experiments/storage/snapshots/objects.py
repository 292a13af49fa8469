"""What an object is made of, and how its class or function is found again by name."""

import abc
import importlib
import inspect
import io
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from functools import lru_cache
from types import CodeType, FunctionType, MappingProxyType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np
import torch
from gymnasium.envs.registration import EnvSpec

from ...config.agent_code import OURS, is_own, package_of
from ...config.settings import settings_of

PLAIN = frozenset({type(None), bool, int, float, str})
CONTAINERS: dict[str, Any] = {c.__name__: c for c in (dict, list, deque, set, tuple, frozenset)}
# Their objects talk to the world outside the process, and hold nothing that training learns.
_CHANNELS = (
    *("logging", "threading", "_thread", "concurrent", "tempfile", "tqdm", "matplotlib"),
    *("tensorboard", "tensorboardX", "torch.utils.tensorboard", "wandb", "mlflow", "rich"),
)
# Their objects stand for state that is kept in another process.
_REMOTE = ("multiprocessing", "subprocess", "socket", "asyncio")
# The only libraries whose own recipes for pickling are followed, and whose functions are looked up.
_VALUE_PACKAGES = frozenset(
    {"numpy", "scipy", "pandas", "sklearn", "torch", "pyarrow", "datetime", "zoneinfo", "pytz"}
    | {"dateutil", "decimal", "fractions", "pathlib", "itertools", "array", "re", "math"}
)
_VALUE_TYPES = (slice, range, complex, bytearray, io.BytesIO, io.StringIO)
_ITERATORS = (type(iter([0])), type(iter((0,))), type(iter(range(1))))
_RECIPE = re.compile(
    r"_.*(reconstruct|reconstructor|unpickle.*|new_\w+|frombuffer)|newObj|_compile"
)
_MODULE_STATE = ("_parameters", "_buffers", "_modules", "training")
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8
_for_each_class: Any = lru_cache(4096)


@_for_each_class
def _comes_from(kind: type, modules: tuple[str, ...]) -> bool:
    return f"{kind.__module__}.".startswith(tuple(f"{name}." for name in modules))


def is_channel(value: Any) -> bool:
    if isinstance(value, io.IOBase):
        return value.closed or not value.readable()
    return isinstance(value, ModuleType | EnvSpec) or _comes_from(type(value), _CHANNELS)


def is_class_machinery(value: Any) -> bool:
    """What `inspect.getmembers` finds in any class, and training never changes."""
    if isinstance(value, MappingProxyType):
        return "__module__" in value
    is_descriptor = inspect.isgetsetdescriptor(value) or inspect.ismemberdescriptor(value)
    return is_descriptor or type(value) in (property, type(vars(abc.ABC)["_abc_impl"]))


@_for_each_class
def is_transparent(kind: type, base: type = object) -> bool:
    """Whether all that an instance holds, beyond what `base` does, is in its attributes."""
    if kind is object or _comes_from(kind, _REMOTE + _CHANNELS):
        return False
    return all(
        part.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE
        and not inspect.isbuiltin(vars(part).get("__new__"))
        for part in kind.__mro__
        if part not in base.__mro__
    )


@_for_each_class
def is_value(kind: type) -> bool:
    """Whether its library says how to build one again, as for a path, a date or a DataFrame."""
    if package_of(kind) not in _VALUE_PACKAGES:
        return kind in _VALUE_TYPES + _ITERATORS
    own_recipe = (kind.__reduce__, kind.__reduce_ex__) != (object.__reduce__, object.__reduce_ex__)
    return own_recipe or package_of(kind) == "pandas" or kind is re.Pattern


def is_recipe(function: Any) -> bool:
    """Whether a checkpoint may have this called."""
    if isinstance(function, type):
        builds_itself = function.__reduce__ is not object.__reduce__ or function in _VALUE_TYPES
        return builds_itself and is_value(function) and not issubclass(function, np.ndarray)
    name = getattr(function, "__name__", "")
    return function is iter or (
        package_of(function) in _VALUE_PACKAGES and bool(_RECIPE.fullmatch(name))
    )


@_for_each_class
def _slots(kind: type) -> dict[str, Any]:
    return {
        name: member
        for part in kind.__mro__
        if "__slots__" in vars(part)
        for name, member in vars(part).items()
        if isinstance(member, MemberDescriptorType)
    }


def is_hook_table(name: str) -> bool:
    """torch keys these by a count for the whole process, so they stay as `setup` fills them."""
    return name[:1] == "_" and "_hooks" in name


def attributes(value: Any) -> dict[str, Any]:
    """Public names come first, so that a shared object goes by its public path."""
    found = dict(vars(value)) if type(value).__dictoffset__ else {}
    for name, slot in _slots(type(value)).items():
        with suppress(AttributeError):
            found[name] = slot.__get__(value)
    if is_dataclass(value) and hasattr(value, "provenance"):  # a task builds its data by itself
        found = {name: item for name, item in found.items() if name in settings_of(value)}
    if isinstance(value, torch.nn.Module | torch.optim.Optimizer):
        compiled = _comes_from(type(value), ("torch._dynamo",))
        found = {
            name: item
            for name, item in found.items()
            if name in _MODULE_STATE or not (compiled or name == "_compiled_call_impl")
            if not (is_hook_table(name) and item)
        }
    return dict(sorted(found.items(), key=lambda pair: (pair[0][:1] == "_", pair[0])))


def set_attribute(owner: Any, name: str, value: Any) -> None:
    """Past any `__setattr__`, which has had its say already."""
    if slot := _slots(type(owner)).get(name):
        slot.__set__(owner, value)
    else:
        vars(owner)[name] = value


def name_of(thing: Any) -> str:
    module = getattr(thing, "__module__", None) or package_of(type(thing))
    name = str(getattr(thing, "__qualname__", None) or getattr(thing, "__name__", ""))
    return f"{module}:{name.removeprefix('_VariableFunctionsClass.')}"


def _imported(name: str) -> Any:
    module, _, inner = name.partition(":")
    try:
        found = None if module.endswith(".__main__") else importlib.import_module(module)
    except (ImportError, ValueError):
        return None
    for step in inner.split("."):
        found = getattr(found, step, None)
    return found


def codes_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_within(constant)


def functions_of(kind: type) -> Iterator[FunctionType]:
    for member in vars(kind).values():
        for holder in ("__func__", "fget", "func"):
            member = getattr(member, holder, member)
        if isinstance(member, FunctionType):
            yield inspect.unwrap(member)


class Names:
    """Finds classes and functions, also those that no import reaches but that `setup` showed."""

    def __init__(self, agent_class: type) -> None:
        self._agent_class = agent_class
        self._classes: dict[str, type] = {}
        self._found: dict[str, Any] = {}

    def owns_module(self, module: str) -> bool:
        return is_own(module, self._agent_class)

    def is_own(self, thing: Any) -> bool:
        return self.owns_module(getattr(thing, "__module__", None) or "builtins")

    def learn(self, kind: type) -> None:
        if kind is not self._classes.get(name_of(kind)):
            self._classes[name_of(kind)] = kind
            for base in filter(self.is_own, kind.__mro__):
                for member in vars(base).values():
                    if isinstance(member, type) and name_of(member) not in self._classes:
                        self.learn(member)

    def find(self, name: str) -> Any:
        """None if there is no such class or function, or if a checkpoint may not name it."""
        if name not in self._classes and name not in self._found:
            found = _imported(name)
            trusted = package_of(found) in {*_VALUE_PACKAGES, OURS} or self.is_own(found)
            allowed = (
                isinstance(found, type | np.ufunc) or found is iter or (callable(found) and trusted)
            )
            self._found[name] = found if allowed else None
        return self._classes.get(name) or self._found[name]

    def inner_codes(self, name: str) -> tuple[list[CodeType], dict[str, Any]]:
        """The code of the lambdas or nested functions of this name, and their globals."""
        outer = name.partition(".<locals>")[0]
        function = self.find(outer)
        if not isinstance(function := function and inspect.unwrap(function), FunctionType):
            return [], {}
        wanted = name.partition(":")[2]
        codes = [code for code in codes_within(function.__code__) if code.co_qualname == wanted]
        return codes, function.__globals__
