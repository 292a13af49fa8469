"""Copy an agent's source and configs into the researcher's folder, under a new name."""

import ast
import io
import keyword
import os
import re
import shlex
import tokenize
from pathlib import Path

import yaml

from ...envs.errors import SettingError
from ..config.agent_code import imported_from, source_file
from ..config.catalogue import Catalogue
from ..config.run_plan import code_folders, make_importable
from ..config.settings import TARGET, find_class
from .starter import Starter

_PACKAGE = "agents"


def _with_absolute_imports(source: str, module: str, file: Path) -> str:
    lines = source.split("\n")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            absolute = f"from {imported_from(node, module, file)}"
            lines[node.lineno - 1] = re.sub(
                r"from\s+\.[\w.]*", absolute, lines[node.lineno - 1], count=1
            )
    return "\n".join(lines)


def _renamed(source: str, old: str, new: str) -> str:
    """In code and in `__all__`. Prose, such as a docstring that names the algorithm, stays."""
    lines, before = source.split("\n"), ""
    places = []
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        exported = token.line.startswith("__all__") and token.string[1:-1] == old
        if (token.string == old and before != ".") or exported:
            places.append(token)
        before = token.string
    for token in reversed(places):
        (row, start), line = token.start, lines[token.start[0] - 1]
        lines[row - 1] = line[:start] + token.string.replace(old, new) + line[token.end[1] :]
    return "\n".join(lines)


def _class_name(name: str, source: str, old: str) -> str:
    taken = {
        getattr(node, "id", getattr(node, "name", None)) for node in ast.walk(ast.parse(source))
    }
    wanted = "".join(word[:1].upper() + word[1:] for word in name.split("_"))
    while wanted in taken - {old} or keyword.iskeyword(wanted):
        wanted += "Agent"
    return wanted


def _source(module: str, original: str | None) -> str:
    if (file := source_file(module)) is None:
        raise SettingError(f"agent={original} has no source file to copy")
    with tokenize.open(file) as text:
        return _with_absolute_imports(text.read(), module, file)


def _subclass_modules(kind: type, configs: dict[str, str]) -> set[str]:
    """Where a task's settings name a subclass, which would otherwise bypass the copy."""
    targets = filter(None, ((yaml.safe_load(x) or {}).get(TARGET) for x in configs.values()))
    classes = (find_class(target, "agent") for target in targets)
    return {x.__module__ for x in classes if issubclass(x, kind)} - {kind.__module__}


def _files(name: str, original: str | None, config_dir: Path) -> dict[Path, str]:
    catalogue = Catalogue([config_dir.resolve()])
    kind: type = Starter
    configs = {"agent": f"# Taps by random search\n{TARGET}: {Starter.__module__}.Starter\n"}
    if original is not None:
        catalogue.check("agent", original)
        make_importable(code_folders(catalogue.own_folders))
        kind = find_class(catalogue.values("agent", original).get(TARGET), f"agent={original}")
        groups = ["agent", *(f"tuned/{task}" for task in catalogue.files("task"))]
        found = {group: catalogue.files(group).get(original) for group in groups}
        configs = {group: file.read_text("utf-8") for group, file in found.items() if file}
    stems = {kind.__module__: name}
    stems |= {x: f"{name}_{x.rpartition('.')[2]}" for x in sorted(_subclass_modules(kind, configs))}
    sources = {module: _source(module, original) for module in stems}
    new = _class_name(name, "\n".join(sources.values()), kind.__name__)

    def retargeted(text: str) -> str:
        """An import or a `_target_` that led to a copied module now leads to its copy."""
        old = f"{kind.__module__}.{kind.__name__}"
        text = re.sub(
            rf"(?<![\w.]){re.escape(old)}(?![\w.]| import)", f"{kind.__module__}.{new}", text
        )
        for module, stem in stems.items():
            pattern = rf"(?<![\w.]){re.escape(module)}(?= import|\.\w+(?![\w.]| import))"
            text = re.sub(pattern, f"{_PACKAGE}.{stem}", text)
        return text

    target = f"{TARGET}: {_PACKAGE}.{name}.{new}"
    configs["agent"] = re.sub(rf"(?m)^{TARGET}:.*", target, configs["agent"])
    files = {
        config_dir.parent / _PACKAGE / f"{stems[module]}.py": _renamed(source, kind.__name__, new)
        for module, source in sources.items()
    }
    files |= {config_dir / group / f"{name}.yaml": text for group, text in configs.items()}
    return {path: retargeted(text) for path, text in files.items()}


def write_agent(name: str, original: str | None, config_dir: Path) -> str:
    """Returns what to tell the user. Nothing is written if any of the files exists."""
    if not re.fullmatch(r"[A-Za-z]\w{0,99}", name, re.ASCII) or keyword.iskeyword(name):
        raise SettingError(f"{name!r} cannot be a module's name: write it like my_agent")
    if name.lower() in (*Catalogue().files("agent"), "null", "true", "false"):
        raise SettingError(f"agent={name} is taken: choose another name, such as my_{name}")
    config_dir = config_dir if config_dir.name not in ("", "..") else config_dir.resolve()
    files = _files(name, original, config_dir)
    for path in filter(os.path.lexists, files):
        raise SettingError(f"{path} exists already. Nothing was written: choose another name.")
    for path in files:
        path.parent.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    command = shlex.join(["feedergym", "run", "--config-dir", str(config_dir), f"agent={name}"])
    return (
        f"Wrote {', '.join(map(str, files))}. Run it, with a task=NAME of your choice:\n{command}"
    )
