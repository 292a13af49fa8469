"""A run's task and trained agent, from its folder."""

import math
import warnings
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ..envs.errors import FeedergymError
from .config.agent_code import edited_modules
from .config.run_plan import Plan, code_folders, make_plan
from .config.settings import flattened
from .config.stored_settings import anchored, as_made
from .process import prepare, seed_global_generators
from .storage.results import read_result
from .storage.run_folder import RESULT_FILE, read_config

# Room for another machine's rounding, and for a solver that has been refined since.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Run:
    """`task.evaluate(agent, result["split"])` gives the result's metrics again."""

    task: Any
    agent: Any
    """Set up and, if it learns, as it was at its best validation."""
    result: dict[str, Any] | None
    """What `result.json` holds. None while the run is unfinished."""


class StoredRun:
    def __init__(self, folder: Path) -> None:
        self.folder, self.config = folder, read_config(folder)
        self.result = read_result(folder) if (folder / RESULT_FILE).exists() else None
        self.code_folders = (*self.config["code_folders"], *code_folders([]))
        made = as_made(self.config, self.code_folders)
        self.settings = anchored(made, Path(self.config["working_folder"]))
        before = flattened(self.config["settings"])
        kept = [f"{k}={v}" for k, v in flattened(made).items() if before.get(k) != v]
        self.notes = [f"To be as it was made, this run has {', '.join(kept)}."] * bool(kept)

    def plan(self, settings: dict[str, Any]) -> Plan:
        return make_plan(self.config["task"], self.config["agent"], settings, self.code_folders)

    def best(self) -> dict[str, Any]:
        from .storage.checkpoints import load_best  # it imports torch

        return load_best(self.folder)

    def changes_since(self, plan: Plan) -> list[str]:
        then = (self.result or self.config).get("code", plan.code)
        edited = ", ".join(edited_modules(then, plan.code))
        return [f"The agent's code has changed since the run: {edited}."] * bool(edited)

    def has_its_data(self, plan: Plan) -> bool:
        try:
            return plan.data.fingerprint == self.config["data"]["fingerprint"]
        except FeedergymError:
            return False

    def doubts(self, plan: Plan, best: dict[str, Any]) -> list[str]:
        """A run's own check cannot see what its process kept for the agent, such as a cache."""
        from .reloading import set_up, validation_score
        from .storage.state import is_released

        if not plan.is_own_agent or self.changes_since(plan) or not self.has_its_data(plan):
            return []
        score = validation_score(plan, set_up(plan, plan.new_agent()), best)
        if math.isclose(score, best["score"], rel_tol=_TOLERANCE) or math.isnan(best["score"]):
            return []
        cause = "It may keep something outside itself, where no checkpoint reaches."
        if is_released(best["agent"]):
            cause = "Its checkpoint, of format 1, lacks wrappers and private attributes."
        return [
            "The loaded agent does not act as the trained one did: its validation "
            f"{plan.task.objective} is {score:.6g}, and was {best['score']:.6g}. {cause}"
        ]


def load_run(folder: str | PathLike[str]) -> Run:
    """Open a run's folder. It imports the classes that the run names, so trust it as code.

    Like a run, it seeds the global generators and sets torch's number of threads. It warns if the
    data or the agent's code have changed since.
    """
    stored = StoredRun(Path(folder))
    plan = stored.plan(stored.settings)
    _ = plan.data  # data that are gone are refused here, by name
    notes = [*stored.notes, *stored.changes_since(plan)]
    if not stored.has_its_data(plan):
        notes.append("The task's data have changed since the run.")
    if hasattr(plan.agent, "train_round"):
        from .reloading import set_up
        from .wiring import is_direct, misfit, wiring_of

        best, state = stored.best(), set_up(plan, plan.agent)
        trained, now = best.get("wiring"), wiring_of(plan.task, plan.agent)
        if trained and now and not is_direct(trained, now):
            raise misfit(
                "its task has other inputs or outputs now. `feedergym evaluate` names them"
            )
        notes += stored.doubts(plan, best)
        state.restore(best["agent"])
    else:
        prepare(plan)
        plan.agent.setup(plan.task, plan.run.seed)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    seed_global_generators(plan.run.seed)
    return Run(plan.task, plan.agent, stored.result)
