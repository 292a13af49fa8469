"""What an agent held just after `setup`, and what belongs to its task or to its module."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .arrays import LARGE_BYTES
from .objects import PLAIN, Names, codes_within, functions_of, is_transparent, name_of


@dataclass
class Origin:
    task: Any
    names: Names
    objects: dict[str, Any] = field(default_factory=dict)
    """By path. Holding them keeps their ids from being used again."""
    paths: dict[int, str] = field(default_factory=dict)
    """By id."""
    contents: dict[str, Any] = field(default_factory=dict)
    """By path: an array's digest, or the very objects that a container or an object held."""
    task_parts: dict[int, tuple[Any, tuple]] = field(default_factory=dict)
    """By id: an object of the task, and the steps that lead to it."""
    _task_members: int = -1

    def survey_task(self) -> None:
        """Again whenever the task has grown, since it builds its data on first use."""
        if (members := len(getattr(self.task, "__dict__", ()))) == self._task_members:
            return
        self._task_members, self.task_parts = members, {}
        waiting: deque[tuple[Any, tuple]] = deque([(self.task, ())] * (self.task is not None))
        while waiting:
            value, steps = waiting.popleft()
            if id(value) in self.task_parts or (parts := _parts(value)) is None:
                continue
            self.task_parts[id(value)] = value, steps
            waiting += [(item, (*steps, step)) for step, item in parts if type(item) not in PLAIN]

    def task_part(self, steps: tuple) -> Any:
        value = self.task
        for step in steps:
            is_item = isinstance(value, dict | list | tuple)
            value = value[step] if is_item else getattr(value, step.replace("__", ""))
        return value


def _parts(value: Any) -> Any:
    """None for what is small enough to be stored like the agent's own."""
    if isinstance(value, np.ndarray):
        return () if value.nbytes >= LARGE_BYTES else None
    if isinstance(value, dict):
        return [pair for pair in value.items() if type(pair[0]) in PLAIN] or None
    if isinstance(value, list | tuple):
        return enumerate(value) if value else None
    if callable(value) or not hasattr(value, "__dict__"):
        return None
    return vars(value).items() if is_transparent(type(value)) else ()


def shared_variables(agent_class: type, names: Names) -> dict[str, tuple[Any, str]]:
    """The class and module variables that a researcher's agent uses, each as (owner, name)."""
    found: dict[str, tuple[Any, str]] = {}
    waiting: list[Any] = list(agent_class.__mro__)
    seen = set()
    while waiting:
        code = waiting.pop()
        if code in seen or not names.is_own(code):
            continue
        seen.add(code)
        if isinstance(code, type):
            names.learn(code)
            waiting += [*code.__mro__, *functions_of(code)]
        for label, owner, name in _variables(code, names):
            value = (owner if isinstance(owner, dict) else vars(owner))[name]
            if isinstance(value, type):
                names.learn(value)
            if isinstance(value, type | FunctionType):
                waiting.append(value)
            elif not (name.startswith(("__", "_abc_")) or hasattr(type(value), "__get__")):
                found[f"{label}.{name}"] = owner, name
    return found


def _variables(code: Any, names: Names) -> Iterator[tuple[str, Any, str]]:
    if isinstance(code, type):
        yield from ((name_of(code).replace(":", "."), code, name) for name in vars(code))
        return
    used = set()
    with suppress(AttributeError):
        used = {name for inner in codes_within(code.__code__) for name in inner.co_names}
    for name in sorted(used & getattr(code, "__globals__", {}).keys()):
        value = code.__globals__[name]
        if not isinstance(value, ModuleType):
            yield code.__module__, code.__globals__, name
        elif names.owns_module(value.__name__):
            for inner in sorted(used & vars(value).keys()):
                yield value.__name__, vars(value), inner
