"""A run as it was asked for: its task, its agent and its own settings."""

import copy
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.task import Provenance
from .agent_code import OURS, code_version, package_of
from .settings import TARGET, build, find_class, plain


@dataclass
class RunSettings:
    seed: int = 0
    split: Literal["test", "validation"] = "test"
    """What the result is scored on. Tuning uses "validation", and never touches the test data."""
    validations: int = 10
    """How often during training a learner is validated. The best of these is kept."""
    checkpoint_seconds: float = 30.0
    """The longest stretch of training that a kill can lose, give or take a round."""
    keep_checkpoint: bool = False
    """Keep the full checkpoint, with its replay buffers, after the run has finished."""
    threads: int | None = None
    """For torch, numba and BLAS. By default torch gets one, and the others the job's share."""

    def __post_init__(self) -> None:
        require(self, "not negative", "seed", "checkpoint_seconds")
        require(self, "positive", "validations", "threads")
        if self.seed >= 2**32:
            raise SettingError(f"seed must be below 2**32, not {self.seed}")


@dataclass(frozen=True)
class Plan:
    task_name: str
    agent_name: str
    task: Any
    agent: Any
    run: RunSettings
    config: dict[str, Any]
    """Every setting, defaults included, taken before anything could change one."""
    code_folders: tuple[str, ...]
    agent_values: Mapping[str, Any]

    def new_agent(self) -> Any:
        return build_group("agent", copy.deepcopy(self.agent_values))

    @cached_property
    def data(self) -> Provenance:
        return self.task.provenance()

    @property
    def code(self) -> dict[str, Any]:
        return code_version(type(self.agent), self.config["agent"])

    @property
    def is_own_agent(self) -> bool:
        return package_of(type(self.agent)) != OURS


def run_settings(config: Mapping[str, Any]) -> RunSettings:
    return build(RunSettings, {k: v for k, v in config.items() if k not in ("task", "agent")})


def make_importable(folders: Sequence[str]) -> None:
    sys.path[:0] = [folder for folder in folders if folder not in sys.path]


def code_folders(config_folders: Sequence[Path]) -> tuple[str, ...]:
    """Where a researcher's own modules may be: in or beside a config folder, or here."""
    near = [path for folder in config_folders for path in (folder, folder.parent, folder / "agent")]
    return tuple(dict.fromkeys(str(path) for path in (*near, Path.cwd())))


def build_group(group: str, values: Mapping[str, Any]) -> Any:
    """A task or an agent, from the values of its YAML file."""
    settings = {key: value for key, value in values.items() if key != "default_agent"}
    return build(find_class(settings.get(TARGET), group), settings, group)


def make_plan(
    task_name: str, agent_name: str, config: Mapping[str, Any], folders: Sequence[str]
) -> Plan:
    run = run_settings(config)
    make_importable(folders)
    built, full, agent_values = {}, plain(run), copy.deepcopy(config["agent"])
    for group in ("task", "agent"):
        built[group] = build_group(group, config[group])
        full[group] = {TARGET: config[group][TARGET], **plain(built[group])}
    task, agent = built["task"], built["agent"]
    for method in ("setup", task.agent_method):
        if not callable(getattr(agent, method, None)):
            raise SettingError(
                f"agent={agent_name} is not an agent for task={task_name}: it has no {method} "
                "method. `feedergym list` shows what each agent is for."
            )
    return Plan(task_name, agent_name, task, agent, run, full, tuple(folders), agent_values)
