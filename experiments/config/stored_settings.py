"""A run's stored settings: as they were meant, with overrides, and against a new command's."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ...envs.errors import FeedergymError, SettingError
from .catalogue import Catalogue
from .overrides import DELETED
from .run_plan import Plan, build_group, make_importable, make_plan
from .settings import TARGET, find_class, flattened, group_class, merged, plain

# These change how a run is carried out, not what comes of it.
_HARMLESS = ("checkpoint_seconds", "keep_checkpoint", "threads")
_GROUPS = ("task", "agent")


def as_made(stored: Mapping[str, Any], folders: Sequence[str]) -> dict[str, Any]:
    """The settings that give today's classes the behaviour that they had for this run."""
    make_importable(folders)
    settings = copy.deepcopy(stored["settings"])
    for group in _GROUPS if stored["format_version"] == 1 else ():
        target = settings[group].pop(TARGET)
        migrate = getattr(find_class(target, group), "settings_from_release", dict)
        settings[group] = {TARGET: target, **migrate(settings[group])}
    return settings


def anchored(value: Any, working_folder: Path) -> Any:
    """With relative paths that still lead to the run's files from here."""
    if isinstance(value, dict):
        return {name: anchored(item, working_folder) for name, item in value.items()}
    if isinstance(value, list):
        return [anchored(item, working_folder) for item in value]
    with suppress(OSError, ValueError):
        is_file = isinstance(value, str) and Path(value).suffix
        if is_file and working_folder != Path.cwd() and (working_folder / value).is_file():
            return str(working_folder / value)
    return value


def _usual(stored: Mapping[str, Any], folders: Sequence[str]) -> dict[str, Any]:
    return Catalogue([Path(folder) for folder in folders]).usual(stored["task"], stored["agent"])


def _leaves(kind: Any, path: tuple[str, ...], value: Any) -> Iterator[tuple[tuple, tuple, Any]]:
    """The setting that an override is for, the keys within that setting, and the value."""
    if not path:
        for name, item in value.items():
            yield from _leaves(kind, (name,), item)
    elif (inner := group_class(kind, path[0])) and (path[1:] or isinstance(value, Mapping)):
        for setting, keys, item in _leaves(inner, path[1:], value):
            yield (path[0], *setting), keys, item
    else:
        yield path[:1], path[1:], value


def _within(values: Any, path: Sequence[str]) -> dict[str, Any]:
    for name in path:
        if not isinstance(values.get(name), dict):
            values[name] = {}
        values = values[name]
    return values


def overridden(
    stored: Mapping[str, Any],
    settings: Mapping[str, Any],
    changes: Sequence[tuple[tuple[str, ...], Any]],
    folders: Sequence[str],
) -> dict[str, Any]:
    """As `run` would have them: a table such as `task.pv_sites` builds on its YAML file's alone.

    One entry of an agent's table, such as `agent.keywords.device`, leaves the others as they were.
    """
    result, usual, begun = copy.deepcopy(dict(settings)), _usual(stored, folders), set()
    for (group, *path), given in changes:
        if group not in _GROUPS:
            _within(result, (group, *path)[:-1])[(group, *path)[-1]] = given
            continue
        for setting, keys, value in _leaves(
            find_class(settings[group][TARGET], group), (*path,), given
        ):
            *above, name = place = (group, *setting)
            owner = _within(result, above)
            if place not in begun and value is not DELETED and (group == "task" or not keys):
                owner[name] = copy.deepcopy(_within(usual, above).get(name))
            begun.add(place)
            owner, last = _within(owner, (name, *keys)[:-1]), (name, *keys)[-1]
            owner.update(merged(owner, {last: value}))
    result = _without_deleted(result)
    if any("${" in str(value) for _, value in changes):
        try:
            return OmegaConf.to_container(OmegaConf.create(result), resolve=True)  # type: ignore[return-value]
        except OmegaConfBaseException as error:
            raise SettingError(str(error).partition("\n    full_key")[0]) from None
    return result


def _without_deleted(values: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _without_deleted(value) if isinstance(value, dict) else value
        for name, value in values.items()
        if value is not DELETED
    }


def _with_newer(kind: Any, stored: Mapping[str, Any], usual: Mapping[str, Any]) -> dict[str, Any]:
    """A setting that the run did not know has the value that today's YAML files give it."""
    values = {**usual, **stored}
    for name in stored.keys() & usual.keys():
        if (inner := group_class(kind, name)) and isinstance(usual[name], Mapping):
            values[name] = _with_newer(inner, stored[name], usual[name])
    return values


def _retuned(
    stored: Mapping[str, Any],
    tuned: Mapping[str, Any],
    there: Mapping[str, Any],
    folders: Sequence[str],
) -> dict[str, Any]:
    """Today's tuned values of the settings that a run of format 1 left at the agent's own."""
    if stored["format_version"] != 1:
        return {}
    values = Catalogue([Path(folder) for folder in folders]).values("agent", stored["agent"])
    untuned = flattened({"agent": plain(build_group("agent", values))}) if values else {}
    today = flattened({"agent": tuned})
    return {key: value for key, value in today.items() if untuned.get(key, value) == there.get(key)}


def continued(stored: Mapping[str, Any], asked: Plan) -> Plan | str:
    """The plan with which the stored run goes on, or else how `asked` differs from it."""
    for group, name in zip(_GROUPS, (asked.task_name, asked.agent_name), strict=True):
        if stored[group] != name:
            return f"{group} is {stored[group]} there and {name} here"

    def plan_of(settings: Mapping[str, Any]) -> Plan:
        mechanics = {name: asked.config[name] for name in _HARMLESS}
        return make_plan(stored["task"], stored["agent"], {**settings, **mechanics}, folders)

    folders = asked.code_folders
    made = today = plan_of(as_made(stored, folders))
    usual, settings = _usual(stored, folders), dict(stored["settings"])
    for group in _GROUPS:
        settings[group] = _with_newer(type(getattr(made, group)), settings[group], usual[group])
    with suppress(FeedergymError):
        today = plan_of(settings)
    there, also, here = (flattened(plan.config) for plan in (made, today, asked))
    retuned = _retuned(stored, usual["agent"], there, folders)
    for key in sorted({*there, *here}):
        if here.get(key) not in (there.get(key), also.get(key), retuned.get(key, there.get(key))):
            return f"{key} is {there.get(key)!r} there and {here.get(key)!r} here"
    return asked if there == here else made
