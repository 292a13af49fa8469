"""Build a dataclass from a config's plain values, checking every key and type."""

import difflib
import importlib
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from ...envs.errors import FeedergymError, SettingError

TARGET = "_target_"
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


class _WrongType(SettingError):
    pass


def suggestion(word: str, known: Iterable[str]) -> str:
    choices = sorted(known)
    close = difflib.get_close_matches(word, choices, n=1)
    return f"did you mean {close[0]}?" if close else f"the choices are {', '.join(choices)}"


def find_class(target: Any, where: str) -> type:
    if not isinstance(target, str) or "." not in target:
        raise SettingError(f"{where} needs a `{TARGET}: module.Class` line in its YAML file")
    module, _, name = target.rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name, None)
    except FeedergymError:
        raise
    except ModuleNotFoundError as error:
        raise SettingError(f"{where}: cannot import {target}: {error}") from None
    if not (isinstance(found, type) and is_dataclass(found)):
        raise SettingError(f"{where}: {module} has no @dataclass called {name}")
    return found


def default_of(field: Field) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def settings_of(kind: Any) -> dict[str, Field]:
    return {field.name: field for field in fields(kind) if field.init}


def group_class(kind: Any, name: str) -> type | None:
    """The dataclass of a setting that is a group of settings."""
    default = default_of(field) if (field := settings_of(kind).get(name)) else None
    return type(default) if is_dataclass(default) and not isinstance(default, type) else None


def with_defaults(kind: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Every setting in the order of its class, unchecked. One without a default is left out."""
    filled = {key: value for key, value in values.items() if key not in settings_of(kind)}
    for name, field in settings_of(kind).items():
        default = default_of(field)
        if is_dataclass(default) and isinstance(values.get(name, {}), Mapping):
            filled[name] = merged(plain(default), values.get(name, {}))
        elif name in values or default is not MISSING:
            filled[name] = values[name] if name in values else plain(default)
    return filled


def _stands_for(value: Any, default: Any) -> bool:
    """Whether a stored value is the text or the list that a default of another type became."""
    if default is MISSING or type(default) in (*_WORDS, NoneType, dict) or is_dataclass(default):
        return False
    return isinstance(value, str | list) and value in (plain(default), str(default))


def _scalar(kind: Any, value: Any, key: str) -> Any:
    if type(value) is kind or (kind is float and type(value) is int):
        return kind(value)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if kind is str and type(value) in (int, float):
        return str(value)  # a command line reads the bus 69 as a number
    raise _WrongType(f"{key} must be {_WORDS[kind]}, not {value!r}")


def _either(kinds: tuple[Any, ...], value: Any, key: str) -> Any:
    if type(value) in kinds:
        return value
    errors = []
    for kind in kinds:
        if kind is not NoneType:
            try:
                return _convert(kind, value, key)
            except _WrongType as error:
                errors.append(error)
    raise errors[0]


def _convert(kind: Any, value: Any, key: str) -> Any:
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return _either(arguments, value, key)
    if kind in _WORDS:
        return _scalar(kind, value, key)
    if origin is Literal and value not in arguments:
        choices = ", ".join(map(str, arguments))
        raise _WrongType(f"{key} must be one of {choices}, not {value!r}")
    if is_dataclass(kind) or origin in (dict, Mapping):
        if not isinstance(value, Mapping):
            raise _WrongType(f"{key} is a group of settings: write {key}.NAME=VALUE")
        if is_dataclass(kind):
            return build(kind, value, key)
        names, items = arguments or (Any, Any)
        return {_convert(names, k, key): _convert(items, v, f"{key}.{k}") for k, v in value.items()}
    if origin in (list, tuple):
        if value is None or isinstance(value, Mapping):
            raise _WrongType(f"{key} must be a list, such as [a,b], not {value!r}")
        values = value if isinstance(value, list | tuple) else [value]
        alike = origin is list or not arguments or arguments[-1] is ...
        kinds = (arguments or (Any,))[:1] * len(values) if alike else arguments
        if len(kinds) != len(values):
            raise _WrongType(f"{key} must be a list of {len(kinds)} values, not {value!r}")
        return origin(_convert(k, item, key) for k, item in zip(kinds, values, strict=True))
    return value


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for name, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(name), Mapping)
        result[name] = merged(base[name], value) if both else value
    return result


def _onto(group: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A default group's values with some changed. Those that YAML cannot hold stay as they are."""
    own = {name: getattr(group, name) for name in settings_of(group)}
    values = merged(own, {k: v for k, v in changes.items() if not _stands_for(v, own.get(k))})
    for name, inner in own.items():
        if is_dataclass(inner) and isinstance(change := changes.get(name, {}), Mapping):
            values[name] = _onto(inner, change)
    return values


def build(kind: Any, values: Mapping[str, Any], where: str = "") -> Any:
    """`where` is the group's key, such as "agent.fast"."""
    known, prefix = settings_of(kind), f"{where}." if where else ""
    for name in values.keys() - {*known, TARGET}:
        advice = suggestion(str(name), known) if known else "it has none"
        raise SettingError(f"{prefix}{name} is not a setting: {advice}")
    try:
        hints = get_type_hints(kind)
    except NameError:
        hints = {}
    keywords = {}
    for name, field in known.items():
        default = default_of(field)
        if name in values and not _stands_for(values[name], default):
            value = values[name]
            if is_dataclass(default) and isinstance(value, Mapping):
                value = _onto(default, value)
            keywords[name] = _convert(hints.get(name, Any), value, prefix + name)
        elif default is MISSING:
            raise SettingError(f"{prefix}{name} has no default, so it must be set")
    try:
        return kind(**keywords)
    except SettingError as error:
        own = str(error).partition(" ")[0] in known
        raise SettingError(f"{prefix * own}{error}") from None


def plain(value: Any) -> Any:
    """Settings as the values that YAML and JSON hold."""
    if is_dataclass(value) and not isinstance(value, type):
        return {name: plain(getattr(value, name)) for name in settings_of(value)}
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if hasattr(value, "__qualname__"):
        return f"{value.__module__}.{value.__qualname__}"
    return value if type(value) in (*_WORDS, NoneType) else str(value)


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys."""
    flat = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flattened(value, f"{prefix}{name}."))
        else:
            flat[f"{prefix}{name}"] = value
    return flat
