"""Our own feeder format: JSON with one element on each line, and defaults left out."""

import cmath
import json
import os
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

from ..errors import FeederError
from .model import Feeder

FORMAT = "feedergym feeder"
FORMAT_VERSION = 2
_READABLE_VERSIONS = (1, 2)  # version 2 only added optional keys

_hints = cache(get_type_hints)


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        given = {field.name: (getattr(value, field.name), field.default) for field in fields(value)}
        return {name: _encode(item) for name, (item, default) in given.items() if item != default}
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if isinstance(value, complex):
        return repr(complex(value)).strip("()")
    return value.item() if hasattr(value, "item") else value


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    if isinstance(value, str) and value.endswith("j"):
        with suppress(ValueError):
            number = complex(value)
            return f"{abs(number):.6g} at {round(cmath.phase(number), 6) + 0.0}"
    return f"{value:.6g}" if isinstance(value, float) else value


def outline(feeder: Feeder) -> str:
    """Its figures, in a form that neither a machine's rounding nor a new optional key changes.

    The lines' ratings change no power flow, and are left out.
    """
    buses = tuple(replace(bus, x=None, y=None) for bus in feeder.buses)
    lines = tuple(replace(line, rating_a=None) for line in feeder.lines)
    bare = replace(feeder, buses=buses, lines=lines, notes=(), comparisons=())
    return json.dumps(_rounded(_encode(bare)), sort_keys=True)


def _decode_record(kind: Any, value: Any, where: str) -> Any:
    if not isinstance(value, dict):
        raise FeederError(f"{where} must be an object")
    if isinstance(value.get("name"), str) and kind is not Feeder:
        where = f"{where} ({value['name']})"
    hints = _hints(kind)
    if unknown := value.keys() - hints.keys():
        raise FeederError(f"{where} has the unknown key {min(unknown)!r}")
    if missing := {field.name for field in fields(kind) if field.default is MISSING} - value.keys():
        raise FeederError(f"{where} lacks the key {min(missing)!r}")
    return kind(**{key: _decode(hints[key], item, f"{where}.{key}") for key, item in value.items()})


def _decode(kind: Any, value: Any, where: str) -> Any:
    if kind in (float, complex) and type(value) in (int, float, str if kind is complex else int):
        try:
            return kind(value)
        except (ValueError, OverflowError):
            raise FeederError(f"{where} must be a number, not {value!r:.40}") from None
    if type(value) is kind:
        return value
    if is_dataclass(kind):
        return _decode_record(kind, value, where)
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if value is None else _decode(arguments[0], value, where)
    if origin is Literal and value in arguments:
        return value
    if origin is tuple and isinstance(value, list):
        kinds = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        if len(kinds) == len(value):
            return tuple(_decode(kinds[i], item, f"{where}[{i}]") for i, item in enumerate(value))
    raise FeederError(f"{where} must be {getattr(kind, '__name__', kind)}, not {value!r:.40}")


def parse_feeder(document: dict[str, Any]) -> Feeder:
    content = {key: value for key, value in document.items() if key != "format"}
    version = content.pop("format_version", None)
    if version not in _READABLE_VERSIONS:
        raise FeederError(
            f"its format_version is {version!r:.20}, and this feedergym reads 1 to {FORMAT_VERSION}"
        )
    return _decode(Feeder, content, "feeder")


def save_feeder(feeder: Feeder, path: str | os.PathLike[str]) -> None:
    """Write a text file that `load_feeder` reads back equal. The usual suffix is `.feeder`."""
    entries = []
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, **_encode(feeder)}
    for key, value in document.items():
        text = json.dumps(value, ensure_ascii=False)
        if isinstance(value, list):
            rows = ",\n".join(f"  {json.dumps(item, ensure_ascii=False)}" for item in value)
            text = f"[\n{rows}\n ]"
        entries.append(f' "{key}": {text}')
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        partial.write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")
        partial.replace(target)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise FeederError(f"cannot write {target}: {error.strerror}") from error
