"""The YAML files of tasks, agents and experiments, ours and the researcher's own."""

import ast
import inspect
import json
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, is_dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from ... import conf
from ...envs.errors import SettingError
from .overrides import GROUPS
from .run_plan import RunSettings, code_folders, make_importable
from .settings import TARGET, default_of, find_class, merged, plain, settings_of, suggestion


class Catalogue:
    def __init__(self, own_folders: Sequence[Path] = ()) -> None:
        self.own_folders = own_folders
        self._folders = [*own_folders, Path(conf.__file__).parent]

    def files(self, group: str) -> dict[str, Path]:
        """By name. As in Hydra, a built-in file wins over another of its name."""
        found = {p.stem: p for folder in self._folders for p in (folder / group).glob("*.yaml")}
        return dict(sorted(found.items()))

    def check(self, group: str, name: str) -> None:
        if name not in (known := self.files(group)) and "/" not in name:
            raise SettingError(f"there is no {group}={name}: {suggestion(name, known)}")
        own = [path for folder in self.own_folders for path in folder.glob(f"{group}/{name}.yaml")]
        if own and own[0] != known.get(name, own[0]):
            raise SettingError(f"{own[0]} has the name of a built-in {group}: rename it")

    def values(self, group: str, name: str) -> dict[str, Any]:
        path = self.files(group).get(name)
        values: Any = OmegaConf.to_container(OmegaConf.load(path)) if path else {}
        return values

    def usual(self, task: str, agent: str) -> dict[str, Any]:
        """What the YAML files say, before any experiment or override."""
        tuned = merged(self.values("agent", agent), self.values(f"tuned/{task}", agent))
        return {"task": self.values("task", task), "agent": tuned}

    def listing(self) -> str:
        lines = []
        for group in GROUPS:
            files = self.files(group)
            width = max(map(len, files), default=0)
            lines += ["", f"{group}="]
            lines += [f"  {name:{width}}  {_description(path)}" for name, path in files.items()]
        return "\n".join([*lines[1:], "", "`feedergym list NAME` shows the settings of one."])

    def details(self, name: str) -> str:
        if name == "run":
            return "\n".join(_setting_lines(RunSettings, {}, ""))
        make_importable(code_folders(self.own_folders))
        lines = []
        for group in GROUPS:
            if (path := self.files(group).get(name)) and group == "experiment":
                lines.append(path.read_text(encoding="utf-8"))
            elif path:
                values = self.values(group, name)
                kind = find_class(values.get(TARGET), group)
                lines += [_description(path), "", *_setting_lines(kind, values, f"{group}.")]
        if not lines:
            known = [known for group in GROUPS for known in self.files(group)]
            raise SettingError(f"nothing is called {name}: {suggestion(name, known)}")
        return "\n".join(lines)


def _description(path: Path) -> str:
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    return next((x[1:].strip() for x in lines if x.startswith("#") and "@package" not in x), "")


def _field_docs(kind: type) -> dict[str, str]:
    """The string under each field."""
    docs = {}
    for base in filter(is_dataclass, reversed(kind.__mro__)):
        definition: Any = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
        for first, second in pairwise(definition.body):
            match first, second:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                    docs[name] = " ".join(text.split())
    return docs


def _setting_lines(kind: type, values: dict[str, Any], prefix: str) -> Iterator[str]:
    docs = _field_docs(kind)
    for name, field in settings_of(kind).items():
        default = default_of(field)
        if is_dataclass(default):
            inner = {**plain(default), **values.get(name, {})}
            yield from _setting_lines(type(default), inner, f"{prefix}{name}.")
            continue
        value = values.get(name, "???" if default is MISSING else plain(default))
        text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
        yield f"{prefix}{name}={text}"
        yield from textwrap.wrap(
            docs.get(name, ""), 100, initial_indent="    ", subsequent_indent="    "
        )
