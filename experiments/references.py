"""Run `local` and `oracle` on a Volt-VAR task, which gives its other runs their score."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..envs.errors import SettingError
from ..envs.voltvar.references import References, cache_references
from ..envs.voltvar.task import VoltVarTask
from .config.catalogue import Catalogue
from .config.overrides import as_settings
from .config.run_plan import build_group, code_folders, make_importable, run_settings


def compute_references(
    overrides: list[str], folders: Sequence[Path] = ()
) -> tuple[str, References]:
    """The key and the costs, for the task and split that `run` would make of the overrides."""
    catalogue, name = Catalogue(folders), "ieee123"
    for override in overrides:
        name = override.removeprefix("task=") if override.startswith("task=") else name
    catalogue.check("task", name)
    given: dict[str, Any] = as_settings([x for x in overrides if not x.startswith("task=")])
    if unknown := given.keys() - {"task", "split"}:
        raise SettingError(f"references takes task=, task.KEY= and split=, not {min(unknown)}")
    make_importable(code_folders(folders))
    task = build_group("task", catalogue.values("task", name) | given.pop("task", {}))
    if not isinstance(task, VoltVarTask):
        raise SettingError(f"task={name} is no Volt-VAR task, and only those have a score")
    split, costs = run_settings(given).split, []
    # The settings that were tuned for a preset hold under any name that a user gives its task.
    for agent_name in ("local", "oracle"):
        agent = build_group("agent", catalogue.usual(task.preset or name, agent_name)["agent"])
        agent.setup(task, 0)
        costs.append(task.metrics_of(agent, split)["total_cost"])
    return task.reference_key(split), References(*costs)


def store_references(overrides: list[str], folders: Sequence[Path]) -> str:
    key, found = compute_references(overrides, folders)
    cache_references(key, found)
    costs = f"local costs {found.local_usd:,.2f} and oracle {found.oracle_usd:,.2f}."
    if found.oracle_usd >= found.local_usd:
        return f"{costs} That leaves nothing to win, so runs get no score."
    return f"{costs} Runs with these settings now get a score."
