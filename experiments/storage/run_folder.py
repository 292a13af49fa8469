"""A run's folder belongs to one config, and to one process at a time."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...envs.errors import RunError
from ...envs.task import Provenance
from ..config.run_plan import Plan, make_plan
from ..config.settings import flattened
from .atomic_files import read_json, write_json

CONFIG_FILE, RESULT_FILE, CURVE_FILE = "config.json", "result.json", "curve.csv"
ERROR_FILE = "error.txt"
CONFIG_VERSION = RESULT_VERSION = 1
# These change how a run is carried out, not what comes of it.
_HARMLESS = ("checkpoint_seconds", "keep_checkpoint", "threads")


def read_config(folder: Path) -> dict[str, Any]:
    if not (folder / CONFIG_FILE).is_file():
        raise RunError(f"{folder} is not a run's folder: it has no {CONFIG_FILE}")
    stored = read_json(folder / CONFIG_FILE, CONFIG_VERSION)
    if missing := {"task", "agent", "settings", "data", "code_folders"} - stored.keys():
        raise RunError(f"{folder / CONFIG_FILE} is damaged: it lacks {min(missing)!r}")
    return stored


def _difference(stored: dict[str, Any], plan: Plan, data: Provenance) -> str | None:
    for group, name in (("task", plan.task_name), ("agent", plan.agent_name)):
        if stored[group] != name:
            return f"{group} is {stored[group]} there and {name} here"
    # Rebuilding gives a setting that is newer than the folder its default.
    rebuilt = make_plan(plan.task_name, plan.agent_name, stored["settings"], plan.code_folders)
    there, here = flattened(rebuilt.config), flattened(plan.config)
    for key in sorted({*there, *here} - {*_HARMLESS}):
        if there.get(key) != here.get(key):
            return f"{key} is {there.get(key)!r} there and {here.get(key)!r} here"
    if stored["data"]["fingerprint"] != data.fingerprint:
        return "its input data have changed since"
    return None


def _check_or_record(folder: Path, plan: Plan, data: Provenance) -> None:
    advice = "Nothing was changed. Choose another folder with hydra.run.dir=DIR."
    if (folder / CONFIG_FILE).exists():
        if difference := _difference(read_config(folder), plan, data):
            raise RunError(f"{folder} holds a different run: {difference}. {advice}")
        return
    for found in (*folder.glob("*.pt"), *folder.glob(RESULT_FILE)):
        raise RunError(f"{folder} holds {found.name} of an unknown run. {advice}")
    record = {
        "format_version": CONFIG_VERSION,
        "task": plan.task_name,
        "agent": plan.agent_name,
        "settings": plan.config,
        "data": asdict(data),
        "working_folder": str(Path.cwd()),
        "code_folders": plan.code_folders,
    }
    write_json(folder / CONFIG_FILE, record)


@contextmanager
def claimed(folder: Path, plan: Plan) -> Iterator[None]:
    """The lock is the operating system's, so it ends with the process however that ends."""
    data = plan.task.provenance()  # bad input is refused before the folder is touched
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("a") as lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RunError(f"another process is running in {folder}") from None
            except OSError:
                pass  # some network file systems have no locks
        _check_or_record(folder, plan, data)
        yield
