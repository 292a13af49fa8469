"""A run's folder belongs to one config, and to one process at a time."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...envs.errors import RunError
from ..config.run_plan import Plan
from ..config.stored_settings import continued
from .atomic_files import begins_with, read_json, write_json, write_text

CONFIG_FILE, RESULT_FILE, CURVE_FILE = "config.json", "result.json", "curve.csv"
LATEST, PREVIOUS, BEST = "checkpoint.pt", "checkpoint.previous.pt", "best.pt"
ERROR_FILE = "error.txt"
CONFIG_VERSION, RESULT_VERSION = 2, 1
ELSEWHERE = "Nothing was changed. Choose another folder with hydra.run.dir=DIR."
_ERROR_MARK = "feedergym: "


def read_config(folder: Path) -> dict[str, Any]:
    if not (folder / CONFIG_FILE).is_file():
        raise RunError(f"{folder} is not a run's folder: it has no {CONFIG_FILE}")
    stored = read_json(folder / CONFIG_FILE, CONFIG_VERSION)
    needed = {"task": str, "agent": str, "settings": dict, "data": dict}
    for key, kind in (needed | {"working_folder": str, "code_folders": list}).items():
        if not isinstance(stored.get(key), kind):
            raise RunError(f"{folder / CONFIG_FILE} is damaged: it lacks {key!r}")
    return stored


def _plan_of_folder(folder: Path, asked: Plan) -> Plan:
    stored = read_config(folder)
    plan = continued(stored, asked)
    if isinstance(plan, Plan) and stored["data"]["fingerprint"] != plan.data.fingerprint:
        plan = "its input data have changed since"
    if isinstance(plan, str):
        raise RunError(f"{folder} holds a different run: {plan}. {ELSEWHERE}")
    return plan


def _record(folder: Path, plan: Plan) -> None:
    for name in (LATEST, PREVIOUS, BEST, RESULT_FILE):
        if (folder / name).exists():
            raise RunError(f"{folder} holds {name} of an unknown run. {ELSEWHERE}")
    record = {
        "format_version": CONFIG_VERSION,
        "task": plan.task_name,
        "agent": plan.agent_name,
        "settings": plan.config,
        "data": asdict(plan.data),
        "code": plan.code,
        "working_folder": str(Path.cwd()),
        "code_folders": plan.code_folders,
    }
    write_json(folder / CONFIG_FILE, record)


@contextmanager
def claimed(folder: Path, plan: Plan) -> Iterator[Plan]:
    """Yields the plan to follow, which for an older folder has the settings that it was made with.

    The lock is the operating system's, so it ends with the process however that ends.
    """
    if not (folder / CONFIG_FILE).exists():
        _ = plan.data  # bad input is refused before the folder is touched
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
        if (folder / CONFIG_FILE).exists():
            plan = _plan_of_folder(folder, plan)
        else:
            _record(folder, plan)
        yield plan


def mark_failure(folder: Path, cause: str | None) -> None:
    """Write the cause of a job's failure, or clear it. Somebody else's error.txt stays."""
    path = folder / ERROR_FILE
    with suppress(OSError, RunError):
        if not path.exists() or begins_with(path, _ERROR_MARK):
            write_text(path, f"{_ERROR_MARK}{cause}\n") if cause else path.unlink(missing_ok=True)
