"""Train a learner in rounds, with validation and checkpoints between them."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..envs.errors import ActionError, RunError
from .config.run_plan import Plan
from .storage import checkpoints, state
from .storage.tensorboard_log import Board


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


class Interrupted(KeyboardInterrupt):
    def __init__(self, message: str = "", signal_number: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.signal_number = signal_number


@contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Note a first Ctrl-C or SIGTERM; a second acts at once. A launcher's own handlers stay."""
    received: list[int] = []
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    in_main = threading.current_thread() is threading.main_thread()
    ours: dict[int, Any] = {n: h for n, h in usual.items() if in_main and signal.getsignal(n) is h}

    def note(number: int, _frame: Any) -> None:
        received.append(number)
        signal.signal(number, ours[number])

    for number in ours:
        signal.signal(number, note)
    try:
        yield received
    finally:
        for number, handler in ours.items():
            signal.signal(number, handler)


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


def _validate(plan: Plan, progress: Progress) -> Mapping[str, float]:
    task = plan.task
    # Acting may leave traces in the agent, which a run validated less often would not have.
    acting, generators = state.capture(plan.agent, True), state.capture_global_generators()
    metrics = task.evaluate(plan.agent, "validation").metrics
    state.restore_global_generators(generators)
    score, sign = float(metrics[task.objective]), 1 if task.minimise else -1
    best = progress.best.get("score", math.nan)
    if math.isnan(best) or sign * score < sign * best:
        progress.best = {"round": len(progress.rows) + 1, "score": score, "agent": acting}
    shown = (task.objective, *task.summary_metrics)
    return {f"validation/{name}": float(metrics[name]) for name in shown if name in metrics}


def _resume(plan: Plan, folder: Path) -> Progress:
    stored = checkpoints.load_latest(folder)
    if stored is None:
        return Progress()
    state.restore(plan.agent, stored["agent"])
    state.restore_global_generators(stored["generators"])
    progress = Progress(**stored["progress"])
    print(f"Resuming {folder} after round {len(progress.rows)}", file=sys.stderr)
    return progress


def _checkpoint(plan: Plan, folder: Path, progress: Progress) -> None:
    content = {
        "agent": state.capture(plan.agent),
        "generators": state.capture_global_generators(),
        "progress": vars(progress),
    }
    checkpoints.save_latest(folder, content)
    if progress.best:
        checkpoints.save(folder / checkpoints.BEST, progress.best)


def train(plan: Plan, folder: Path, board: Board, show_bar: bool) -> Progress:
    """Train, or go on training, and leave the agent as it was at its best validation."""
    agent, run, score = plan.agent, plan.run, f"validation/{plan.task.objective}"
    if not isinstance(getattr(agent, "rounds", None), int) or agent.rounds < 1:
        raise RunError("an agent with train_round needs `rounds`, a whole number from 1 up")
    progress = _resume(plan, folder)
    for row in progress.rows:
        board.log_round(row)
    done, saved_at = len(progress.rows), -math.inf
    pause_s = 0.5 if sys.stderr.isatty() else 30  # a log file needs few lines
    bar = tqdm(
        total=agent.rounds, initial=done, unit="round", disable=not show_bar, mininterval=pause_s
    )
    with bar, _deferred_signals() as signals:
        for number in range(done + 1, agent.rounds + 1):
            began = time.perf_counter()
            row = _train_round(agent, progress)
            if number * run.validations % agent.rounds < run.validations:
                row.update(_validate(plan, progress))
                bar.set_postfix_str(f"{score} {row[score]:,.6g}", refresh=False)
            progress.rows.append(row)
            now = time.perf_counter()
            progress.seconds += now - began
            stop = list(signals)
            if stop or number == agent.rounds or now - saved_at >= run.checkpoint_seconds:
                _checkpoint(plan, folder, progress)
                saved_at = now
            board.log_round(row)
            bar.update()
            if stop:
                raise Interrupted(f"Stopped after round {number}.", stop[0])
    if signals:
        raise Interrupted("Stopped after the last round.", signals[0])
    checkpoints.save(folder / checkpoints.BEST, progress.best)
    state.restore(agent, progress.best["agent"])
    return progress
