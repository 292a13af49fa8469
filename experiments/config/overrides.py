"""Command-line overrides as Hydra needs them, and folder names made of them."""

import hashlib
import re
from collections.abc import Iterable
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from ...envs.errors import SettingError
from .settings import merged

GROUPS = ("task", "agent", "experiment")
DELETED: Any = object()
"""The value of `~KEY`."""
_LONGEST_NAME = 120
_UNSAFE = re.compile(r"[^\w.,=-]+", re.ASCII)


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def for_hydra(argument: str, sweep: bool = False) -> str:
    """Settings take their defaults from dataclasses, so Hydra must be told to add their keys.

    A value that is outside Hydra's grammar, such as a path with an accent, becomes text.
    """
    key, equals, value = argument.partition("=")
    if not equals and not key.startswith("~"):
        raise SettingError(f"{argument!r} is not a setting: write KEY=VALUE")
    if key.lstrip("+") in GROUPS:
        return argument.lstrip("+")
    if not key.lstrip("+").startswith(("~", "hydra.", "hydra/")):
        key = f"++{key.lstrip('+')}"
    try:
        parsed = OverridesParser.create().parse_override(f"{key}{equals}{value}")
    except HydraException:
        return f"{key}={quoted(value)}"
    if parsed.is_sweep_override() and not sweep:
        if "/" in value or "\\" in value:
            return f"{key}={quoted(value)}"
        raise SettingError(
            f"{argument} has several values: sweep with -m, or write a list as [a,b]"
        )
    return f"{key}{equals}{value}"


def parsed(overrides: list[str]) -> list[tuple[tuple[str, ...], Any]]:
    """Each override's key, cut at its dots, and its value, for commands that compose no config."""
    changes = []
    for text in overrides:
        try:
            override = OverridesParser.create().parse_override(for_hydra(text))
        except HydraException:
            raise SettingError(f"cannot read the setting {text!r}") from None
        value = DELETED if override.is_delete() else override.value()
        changes.append((tuple(override.key_or_group.split(".")), value))
    return changes


def as_settings(overrides: list[str]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for path, given in parsed(overrides):
        value: Any = None if given is DELETED else given
        for name in reversed(path):
            value = {name: value}
        changes = merged(changes, value)
    return changes


def job_name(overrides: Iterable[str]) -> str:
    """The same for the same overrides, so a sweep finds its finished jobs however it has grown."""
    kept = sorted(o.lstrip("+") for o in overrides if not o.startswith("experiment="))
    name = ",".join(kept) or "default"
    safe = _UNSAFE.sub("_", name)[:_LONGEST_NAME]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
