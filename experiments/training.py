"""Train a learner in rounds, with validation and checkpoints between them."""

import math
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from ..envs.errors import ActionError, RunError
from .config.agent_code import UNKNOWN_CODE
from .config.run_plan import Plan
from .process import scored
from .reloading import check_reloads, set_up
from .signals import HeldSignals
from .storage import checkpoints
from .storage.atomic_files import csv_bytes, write_beside
from .storage.run_folder import CURVE_FILE
from .storage.state import (
    AgentState,
    capture_global_generators,
    restore_global_generators,
)
from .storage.tensorboard_log import Board
from .wiring import wiring_of


@dataclass
class Progress:
    rows: list[dict[str, float]] = field(default_factory=list)
    """The scalars of each finished round."""
    best: dict[str, Any] = field(default_factory=dict)
    """The round, validation score and agent of the best validation so far."""
    cpu_seconds: float = 0.0
    """Spent in training rounds."""
    seconds: float = 0.0
    """On the clock, validation included."""
    notes: list[str] = field(default_factory=list)
    code: list[str] = field(default_factory=list)
    """The hash of each version of the agent's source that has trained it."""

    def note(self, *notes: str) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                print(f"Note: {note}", file=sys.stderr)


def checked_scalars(scalars: Any, round_number: int) -> dict[str, float]:
    try:
        row = {str(name): float(value) for name, value in scalars.items()}
    except (AttributeError, TypeError, ValueError, RuntimeError):
        raise RunError(f"train_round must return a dict of numbers, not {scalars!r:.80}") from None
    for name, value in row.items():
        if "loss" in name.partition("/")[0] and not math.isfinite(value):
            raise RunError(
                f"training diverged in round {round_number}: {name} is {value}. A lower learning "
                "rate or smaller rewards usually help. The last good checkpoint is kept."
            )
    return row


def _train_round(agent: Any, progress: Progress) -> dict[str, float]:
    number, began, cpu_began = len(progress.rows) + 1, time.perf_counter(), time.process_time()
    try:
        row = checked_scalars(agent.train_round(), number)
    except ActionError as error:
        if "finite" not in str(error):
            raise
        raise RunError(
            f"training diverged in round {number}: the policy's actions are NaN or infinite. A "
            "lower learning rate usually helps. The last good checkpoint is kept."
        ) from None
    progress.cpu_seconds += time.process_time() - cpu_began
    steps = row.get("steps", 1.0)
    row["steps_per_second"] = steps / (time.perf_counter() - began)
    row["steps"] = steps + (progress.rows[-1]["steps"] if progress.rows else 0)
    return {"round": number, "time": time.time(), **row}


def _validate(plan: Plan, state: AgentState, progress: Progress) -> Mapping[str, float]:
    task = plan.task
    # Acting may leave traces in the agent, which a run validated less often would not have.
    acting, generators = state.capture(for_acting=True), capture_global_generators()
    metrics = scored(plan, plan.agent, "validation").metrics
    restore_global_generators(generators)
    score, sign = float(metrics[task.objective]), 1 if task.minimise else -1
    best = progress.best.get("score", math.nan)
    if math.isnan(best) or sign * score < sign * best:
        wiring = progress.best.get("wiring") or wiring_of(task, plan.agent)
        progress.best = {"round": len(progress.rows) + 1, "score": score, "agent": acting}
        progress.best |= {"wiring": wiring, "code": progress.code}
    shown = (task.objective, *task.summary_metrics)
    return {f"validation/{name}": float(metrics[name]) for name in shown if name in metrics}


def _resume(state: AgentState, folder: Path) -> Progress:
    stored = checkpoints.load_latest(folder)
    if stored is None:
        return Progress()
    state.restore(stored["agent"])
    restore_global_generators(stored["generators"])
    progress = Progress(**{"code": [UNKNOWN_CODE], **stored["progress"]})
    print(f"Resuming {folder} after round {len(progress.rows)}", file=sys.stderr)
    return progress


def _captured(state: AgentState, progress: Progress) -> dict[str, Any]:
    captured = state.capture()
    for path, kind in captured["left_out"].items():
        progress.note(f"No checkpoint holds {path}, a {kind}: a loaded agent has what setup makes.")
    return captured


def _checkpoint(state: AgentState, folder: Path, progress: Progress) -> None:
    content = {
        "agent": _captured(state, progress),
        "generators": capture_global_generators(),
        "progress": vars(progress),
    }
    checkpoints.save_latest(folder, content)
    if progress.best:
        checkpoints.save_best(folder, progress.best)


def _reloaded(plan: Plan, state: AgentState, folder: Path, progress: Progress) -> Any:
    """A fresh agent, loaded from the best checkpoint's file, that acts as the live one did."""
    checkpoints.save_best(folder, progress.best)
    fresh = set_up(plan, plan.new_agent())
    if not fresh.was_set_up_like(state):
        state.repeatable = progress.best["agent"]["repeatable"] = False
        checkpoints.save_best(folder, progress.best)
    progress.note(*check_reloads(plan, fresh, checkpoints.load_best(folder)))
    return fresh.agent


def _check_early(plan: Plan, state: AgentState, folder: Path, progress: Progress) -> None:
    """So that nobody learns after hours of training that it cannot be saved."""
    shared, generators = state.capture_shared(everything=True), capture_global_generators()
    _reloaded(plan, state, folder, progress)
    state.restore_shared(shared)
    restore_global_generators(generators)


def train(plan: Plan, folder: Path, board: Board, show_bar: bool) -> tuple[Any, Progress]:
    """Train an agent that is set up, or go on training. Returns it as at its best validation."""
    agent, run, score = plan.agent, plan.run, f"validation/{plan.task.objective}"
    if not isinstance(getattr(agent, "rounds", None), int) or agent.rounds < 1:
        raise RunError("an agent with train_round needs `rounds`, a whole number from 1 up")
    state = AgentState(agent, plan.task)
    progress = _resume(state, folder)
    if len(progress.rows) < agent.rounds and progress.code[-1:] != [plan.code["hash"]]:
        progress.note(*["The agent's code has changed in mid-training."] * bool(progress.code))
        progress.code.append(plan.code["hash"])
    _captured(state, progress)  # what cannot be saved is refused before any training
    for row in progress.rows:
        board.log_round(row)
    done, saved_at = len(progress.rows), -math.inf
    pause_s = 0.5 if sys.stderr.isatty() else 30  # a log file needs few lines
    bar = tqdm(
        total=agent.rounds, initial=done, unit="round", disable=not show_bar, mininterval=pause_s
    )
    with bar, HeldSignals() as signals:
        for number in range(done + 1, agent.rounds + 1):
            began = time.perf_counter()
            row = _train_round(agent, progress)
            if number * run.validations % agent.rounds < run.validations:
                first = not progress.best
                row.update(_validate(plan, state, progress))
                if first and plan.is_own_agent and number < agent.rounds:
                    _check_early(plan, state, folder, progress)
                bar.set_postfix_str(f"{score} {row[score]:,.6g}", refresh=False)
            progress.rows.append(row)
            now = time.perf_counter()
            progress.seconds += now - began
            stop = bool(signals.received)
            if stop or number == agent.rounds or now - saved_at >= run.checkpoint_seconds:
                _checkpoint(state, folder, progress)
                saved_at = now
            board.log_round(row)
            bar.update()
            if stop:
                signals.release(f"Stopped after round {number}.")
        signals.release("Stopped after the last round.")
    if progress.code != [plan.code["hash"]]:
        # Other code may have scored it, so the score to check against is taken again.
        best, progress.best = progress.best, {}
        state.restore(best["agent"])
        _validate(plan, state, progress)
        progress.best["round"] = best["round"]
    return _reloaded(plan, state, folder, progress), progress


def training_record(progress: Progress, folder: Path) -> dict[str, Any]:
    curve = pd.DataFrame(progress.rows).drop(columns="time").astype({"steps": int})
    return {
        "steps": int(curve["steps"].iloc[-1]),
        "cost_usd": float(curve["cost/total"].sum()) if "cost/total" in curve else None,
        "cpu_seconds": progress.cpu_seconds,
        "best_round": progress.best["round"],
        "validation": progress.best["score"],
        "code": progress.code,
        "curve": write_beside(folder / CURVE_FILE, csv_bytes(curve)),
    }
