"""Score a run's agent again, on other data or settings."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..envs.errors import RunError, SettingError
from .config.overrides import GROUPS, as_settings, job_name
from .config.run_plan import code_folders, make_plan, run_settings
from .config.settings import merged
from .process import limit_threads, scored
from .reloading import set_up
from .storage import checkpoints
from .storage.results import write_result
from .storage.run_folder import CONFIG_FILE, read_config


def _anchored(value: Any, working_folder: Path) -> Any:
    """Stored settings, with relative paths that still lead to the run's files from here."""
    if isinstance(value, dict):
        return {name: _anchored(item, working_folder) for name, item in value.items()}
    if isinstance(value, list):
        return [_anchored(item, working_folder) for item in value]
    with suppress(OSError, ValueError):
        if isinstance(value, str) and Path(value).suffix and (working_folder / value).is_file():
            return str(working_folder / value)
    return value


def _load_best(state: Any, folder: Path, refit: bool) -> None:
    if not (folder / checkpoints.BEST).exists():
        raise RunError(f"{folder} has no {checkpoints.BEST}: let its training get to a validation")
    best = checkpoints.load(folder / checkpoints.BEST)
    try:
        state.restore(best["agent"], refit)
    except (RuntimeError, ValueError, KeyError) as error:
        raise RunError(
            "the trained agent does not fit these settings, which change the size of its "
            f"observations, actions or networks ({' '.join(str(error).split()):.160})"
        ) from None


def evaluate(folder: Path, overrides: list[str]) -> tuple[dict[str, Any], Path]:
    """The result goes into a folder of its own, and the run's files stay as they are."""
    began, stored, changes = time.perf_counter(), read_config(folder), as_settings(overrides)
    for group in GROUPS:
        if not isinstance(changes.get(group, {}), dict):
            raise SettingError(f"evaluate keeps the run's {group}; only its settings can change")
    output = changes.pop("hydra", {}).get("run", {}).get("dir")
    output = Path(str(output)) if output else folder / "evaluations" / job_name(overrides)
    if (output / CONFIG_FILE).exists():
        raise RunError(f"{output} holds a run, whose result this would overwrite")
    settings = {**stored["settings"], "split": "test"}
    if (working_folder := Path(stored["working_folder"])) != Path.cwd():
        settings = _anchored(settings, working_folder)
    settings = merged(settings, changes)
    limit_threads(run_settings(settings).threads)
    folders = (*stored["code_folders"], *code_folders([]))
    plan = make_plan(stored["task"], stored["agent"], settings, folders)
    state = set_up(plan, plan.agent)
    trained_on = None
    if hasattr(plan.agent, "train_round"):
        _load_best(state, folder, bool(changes))
        trained_on = {"data": stored["data"], "task": stored["settings"]["task"]}
    evaluation = scored(plan, plan.agent, plan.run.split)
    output.mkdir(parents=True, exist_ok=True)
    seconds = time.perf_counter() - began
    result = write_result(plan, evaluation, output, seconds, training=None, trained_on=trained_on)
    return result, output
