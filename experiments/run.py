"""One run: train the agent if it learns, score it, and write the folder."""

import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Any

from ..envs.errors import RunError
from .config.agent_code import OURS, edited_modules
from .config.run_plan import Plan
from .process import prepare, scored
from .storage.results import read_result, write_result
from .storage.run_folder import ELSEWHERE, LATEST, PREVIOUS, RESULT_FILE, claimed
from .storage.tensorboard_log import Board


def _finished(plan: Plan, folder: Path) -> dict[str, Any]:
    result = read_result(folder)
    if edited := edited_modules(result.get("code", plan.code), plan.code):
        stale = f"{folder} was run with other code: {', '.join(edited)} changed since"
        if not all(module.startswith(f"{OURS}.") for module in edited):  # not a mere upgrade
            raise RunError(f"{stale}. {ELSEWHERE}")
        print(f"Note: {stale}.", file=sys.stderr)
    print(f"{folder} is finished already", file=sys.stderr)
    return result


def execute(asked: Plan, folder: Path, show_bar: bool = False) -> dict[str, Any]:
    """Start the run, resume it, or find it finished; return its result."""
    began = time.perf_counter()
    with claimed(folder, asked) as plan:
        if (folder / RESULT_FILE).exists():
            return _finished(plan, folder)
        prepare(plan)
        agent, learns = plan.agent, hasattr(plan.agent, "train_round")
        agent.setup(plan.task, plan.run.seed)
        with closing(Board(folder, plan)) as board:
            training, notes, seconds = None, [], time.perf_counter() - began
            if learns:
                from .training import train, training_record  # they import torch

                agent, progress = train(plan, folder, board, show_bar)
                training, notes = training_record(progress, folder), progress.notes
                seconds += progress.seconds
            began, cpu_began = time.perf_counter(), time.process_time()
            evaluation = scored(plan, agent, plan.run.split)
            seconds += time.perf_counter() - began
            scoring_seconds = time.process_time() - cpu_began
            board.log_result(evaluation.metrics)
        result = write_result(
            plan,
            evaluation,
            folder,
            seconds,
            notes,
            training=training,
            scoring_cpu_seconds=scoring_seconds,
        )
        for name in (PREVIOUS,) if plan.run.keep_checkpoint else (PREVIOUS, LATEST):
            if learns:
                (folder / name).unlink(missing_ok=True)
        return result
