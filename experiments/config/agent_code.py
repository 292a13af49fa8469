"""Which source files make up an agent, and which version of them a run used."""

import ast
import hashlib
import importlib.util
import subprocess
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from .settings import TARGET

OURS = __name__.partition(".")[0]
UNKNOWN_CODE = "unknown"
"""In place of a hash, for the runs that were made before any was recorded."""
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def package_of(thing: Any) -> str:
    """The top package of a class or a function."""
    return str(getattr(thing, "__module__", None) or "").partition(".")[0]


@cache
def _is_installed(package: str) -> bool:
    if package == "__main__":
        return False
    places = [str(place) for place in _places(package)]
    return package in sys.stdlib_module_names or any(
        place.startswith(_INSTALLED) or "site-packages" in place for place in places
    )


def _places(package: str) -> list[Path]:
    """A top package's folders or file, found without importing it."""
    if (module := sys.modules.get(package)) is not None:
        found = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
    else:
        spec = importlib.util.find_spec(package) if package.isidentifier() else None
        found = (spec.submodule_search_locations or [spec.origin]) if spec else []
    return [Path(place) for place in found if place]


def is_own(module: str, agent_class: type) -> bool:
    """Whether a module is the researcher's, and neither a library's nor ours."""
    package = module.partition(".")[0]
    return package != OURS and (package == package_of(agent_class) or not _is_installed(package))


def source_file(module: str) -> Path | None:
    if file := getattr(sys.modules.get(module), "__file__", None):
        candidates = [Path(file)]
    else:
        package, *rest = module.split(".")
        stems = [place.joinpath(*rest) for place in _places(package)]
        candidates = [f for s in stems for f in (s / "__init__.py", s.with_suffix(".py"))]
    return next((file for file in candidates if file.suffix == ".py" and file.is_file()), None)


def imported_from(node: ast.ImportFrom, module: str, file: Path) -> str:
    """The absolute name in a `from NAME import` line of a module."""
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    return importlib.util.resolve_name("." * node.level + (node.module or ""), package)


def _imports(tree: ast.AST, module: str, file: Path) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = imported_from(node, module, file)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _targets(settings: Any) -> Iterator[str]:
    if isinstance(settings, Mapping):
        if isinstance(target := settings.get(TARGET), str):
            yield from (target.rsplit(".", depth)[0] for depth in (1, 2))
        settings = list(settings.values())
    for item in settings if isinstance(settings, list) else ():
        yield from _targets(item)


def _sources(agent_class: type, settings: Mapping[str, Any]) -> dict[str, str]:
    """The agent's modules and the agent code that they import, without comments or layout."""
    waiting = [*(kind.__module__ for kind in agent_class.__mro__), *_targets(settings)]
    sources, seen = {}, set()
    while waiting:
        module = waiting.pop()
        wanted = module.startswith(f"{OURS}.agents.") or is_own(module, agent_class)
        if module not in seen and wanted and (file := source_file(module)):
            with suppress(SyntaxError, OSError):
                tree = ast.parse(file.read_bytes())
                sources[module] = ast.unparse(tree)
                waiting += _imports(tree, module, file)
        seen.add(module)
    return sources


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _git(file: Path, *arguments: str) -> str | None:
    # A repository's own settings could otherwise name a program for git to run.
    command = ["git", "--no-optional-locks", "-c", "core.fsmonitor=false", *arguments]
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.check_output(
            command, cwd=file.parent, stderr=subprocess.DEVNULL, text=True, timeout=20
        ).strip()
    return None


_HASHED: dict[tuple[type, tuple[str, ...]], dict[str, Any]] = {}


def code_version(agent_class: type, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A hash of the agent's source, a hash for each module, and the git commit if there is one.

    A process hashes a class once: it goes on running the code that it imported, whatever is edited.
    """
    key = agent_class, tuple(_targets(settings))
    if key not in _HASHED:
        modules = {
            name: _hash(text) for name, text in sorted(_sources(agent_class, settings).items())
        }
        file = source_file(agent_class.__module__)
        in_library = file is None or str(file).startswith(_INSTALLED)
        commit = None if file is None or in_library else _git(file, "rev-parse", "HEAD")
        _HASHED[key] = {"hash": _hash(repr(modules)), "modules": modules, "git_commit": commit}
        if file and commit:
            edits = _git(file, "status", "--porcelain", "--", file.name, "*.py")
            _HASHED[key]["uncommitted"] = bool(edits)
    return dict(_HASHED[key])


def edited_modules(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """Those in which two of `code_version`'s records differ."""
    before, after = first.get("modules", {}), second.get("modules", {})
    return sorted(name for name in {*before, *after} if before.get(name) != after.get(name))
