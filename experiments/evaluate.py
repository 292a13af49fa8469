"""Score a run's agent again, on other data or settings."""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from ..envs.errors import RunError, SettingError
from ..envs.task import Evaluation
from .config.agent_code import UNKNOWN_CODE
from .config.overrides import GROUPS, job_name, parsed
from .config.run_plan import Plan, run_settings
from .config.settings import flattened
from .config.stored_settings import overridden
from .config.threads import limit_threads
from .loading import StoredRun
from .process import draws_noise, prepare, scored
from .storage.results import read_result, write_result
from .storage.run_folder import CONFIG_FILE, RESULT_FILE, read_config
from .wiring import Rewired, check_outputs, is_direct, listed, misfit, wiring_notes, wiring_of


class _Learner:
    """A run's best checkpoint, fitted to the settings of `plan`."""

    def __init__(self, stored: StoredRun, plan: Plan) -> None:
        self._stored, self._plan, self.best = stored, plan, stored.best()
        self.original = stored.plan(stored.settings)
        before, now = (flattened(one.config) for one in (self.original, plan))
        self._changed = [key for key in {*before, *now} if before.get(key) != now.get(key)]
        self.notes = stored.changes_since(plan)
        if repr(plan.config["task"]) == repr(self.original.config["task"]):  # order counts
            self.original = replace(self.original, task=plan.task)

    def _loaded(self, task: Any) -> tuple[Any, Any]:
        """A fresh agent that is set up for the task, and a function that loads it."""
        from .reloading import set_up

        plan = replace(self._plan, task=task)
        state = set_up(plan, agent := plan.new_agent())
        asked = [key.split(".")[1:] for key in self._changed if key.startswith("agent.")]
        refit = bool(asked) or task is not self.original.task
        refit |= self._plan.data.fingerprint != self._stored.config["data"]["fingerprint"]

        def load() -> Any:
            settings = []
            for *above, name in asked:  # they win even over a value that training has changed
                with suppress(AttributeError):
                    owner = reduce(getattr, above, agent)
                    settings.append((owner, name, getattr(owner, name)))
            try:
                state.restore(self.best["agent"], refit)
            except (RuntimeError, ValueError, KeyError) as error:
                raise misfit(f"{' '.join(str(error).split()):.200}") from None
            for setting in settings:
                object.__setattr__(*setting)
            return agent

        return agent, load

    def _released_wiring(self) -> Any:
        """A checkpoint of format 1 has no names, so they come from the run's own settings."""
        original = self.original
        if not self._stored.has_its_data(original):
            self.notes.append("The run's data are not as they were, so no names could be matched.")
            return None
        prepare(original)
        original.agent.setup(original.task, original.run.seed)
        return wiring_of(original.task, original.agent)

    def scored(self, noise_seed: int) -> Evaluation:
        plan = self._plan
        self.notes += self._stored.doubts(self.original, self.best)
        trained = self.best["wiring"] if "wiring" in self.best else self._released_wiring()
        agent, load = self._loaded(plan.task)
        now = wiring_of(plan.task, agent)
        if trained and now:
            check_outputs(trained, now)
            self.notes += wiring_notes(trained, now)
        if not (trained and now) or is_direct(trained, now):
            return scored(plan, load(), plan.run.split, noise_seed)

        def rewired(draw: int) -> tuple[Evaluation, list[str]]:
            agent, load = self._loaded(self.original.task)
            if not is_direct(trained, wiring_of(self.original.task, agent) or now):
                raise misfit("its inputs or outputs have moved, and the task that it knew is gone")
            stand_in = Rewired(load(), trained, now, draw)
            return scored(plan, stand_in, plan.run.split, noise_seed), stand_in.missing

        evaluation, missing = rewired(0)
        if missing and repr(rewired(1)[0].metrics) != repr(evaluation.metrics):
            raise misfit(f"it reads some of {listed(missing)}, which they lack")
        return evaluation


def _dropped(before: dict[str, Any], plan: Plan, paths: Iterable[tuple[str, ...]]) -> list[str]:
    """The entries of a table that an override of one other entry has done away with."""
    now, tables = flattened(plan.config), {".".join(path[:-1]) for path in paths}
    gone = [k for k in flattened(before) if k not in now and k.rpartition(".")[0] in tables]
    return [f"As in `run`, the override replaces its table: {listed(gone)} went."] if gone else []


def evaluate(folder: Path, overrides: list[str]) -> tuple[dict[str, Any], Path]:
    """The result goes into a folder of its own, and the run's files stay as they are."""
    began, changes = time.perf_counter(), parsed(overrides)
    for path, _ in changes:
        if len(path) == 1 and path[0] in GROUPS:
            raise SettingError(f"evaluate keeps the run's {path[0]}; only its settings can change")
    own = dict(changes)
    output = own.get(("hydra", "run", "dir"))
    output = Path(str(output)) if output else folder / "evaluations" / job_name(overrides)
    if (output / CONFIG_FILE).exists():
        raise RunError(f"{output} holds a run, whose result this would overwrite")
    if (output / RESULT_FILE).exists():
        read_result(output)  # refuses somebody else's file
    threads = own.get(("threads",), read_config(folder)["settings"].get("threads"))
    limit_threads(run_settings({"threads": threads}).threads)
    stored = StoredRun(folder)
    changes = [(path, value) for path, value in changes if path[0] != "hydra"]
    settings = {**stored.settings, "split": "test"}
    settings = overridden(stored.config, settings, changes, stored.code_folders)
    noise_seed = run_settings(settings).seed if ("seed",) in own else 0
    plan = stored.plan({**settings, "seed": stored.settings["seed"]})
    notes = [*stored.notes, *_dropped(stored.settings, plan, own)]
    if noise_seed and not draws_noise(plan.task):
        notes.append(f"This task draws no sensor noise, so seed={noise_seed} changes nothing.")
        noise_seed = 0
    trained_on = None
    if hasattr(plan.agent, "train_round"):
        learner = _Learner(stored, plan)
        evaluation = learner.scored(noise_seed)
        notes += learner.notes
        trained_on = {
            "data": stored.config["data"],
            **{key: learner.original.config[key] for key in ("task", "agent", "validations")},
            "code": learner.best.get("code", [UNKNOWN_CODE]),
            "unfinished": stored.result is None,
        }
    else:
        prepare(plan)
        plan.agent.setup(plan.task, plan.run.seed)
        evaluation = scored(plan, plan.agent, plan.run.split, noise_seed)
    output.mkdir(parents=True, exist_ok=True)
    seconds = time.perf_counter() - began
    more = {"training": None, "trained_on": trained_on, "noise_seed": noise_seed}
    return write_result(plan, evaluation, output, seconds, notes, **more), output
