"""Compile functions with numba, and keep them on disk until a source that they use changes."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba

_FROM_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN_IMPORT = re.compile(r"^import ([\w.]+)", re.MULTILINE)


@cache
def _source(module: str) -> tuple[bytes, frozenset[str]]:
    """A loaded module's hash, and the modules of its own top package that it imports."""
    loaded = sys.modules[module]
    try:
        content = Path(loaded.__file__ or "").read_bytes()
    except (AttributeError, OSError):
        return b"", frozenset()
    text = content.decode(errors="replace")
    named = set(_PLAIN_IMPORT.findall(text))
    for origin, members in _FROM_IMPORT.findall(text):
        origin = resolve_name(origin, loaded.__package__)
        named |= {origin, *(f"{origin}.{member}" for member in re.findall(r"\w+", members))}
    ours = {"feedergym", module.partition(".")[0]}
    imported = (name for name in named if name in sys.modules and name.partition(".")[0] in ours)
    return hashlib.sha256(content).digest(), frozenset(imported)


@cache
def _sources_digest(module: str) -> str:
    """Covers the module and all that it imports, at any depth."""
    seen, waiting = set(), {module}
    while waiting:
        seen.add(name := waiting.pop())
        waiting |= _source(name)[1] - seen
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(seen))).hexdigest()


def compiler(**options: Any) -> Callable[[Any], Any]:
    """A decorator like `numba.njit(cache=True, **options)`.

    numba watches only a function's own file, though it builds in the functions and constants of
    other files too. This one stamps the cache with those as well.
    """

    def decorate(function: Any) -> Any:
        dispatcher: Any = numba.njit(cache=True, **options)(function)
        if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            file = dispatcher._cache._cache_file
            file._source_stamp = _sources_digest(function.__module__)
            # Only the version is checked before the rest is read, which may name a class now gone.
            file._version = f"{file._version} {file._source_stamp}"
        return dispatcher

    return decorate


compiled = compiler()
