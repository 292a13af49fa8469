"""One run: train the agent if it learns, score it, and write the folder."""

import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from .config.run_plan import Plan
from .process import prepare, scored
from .storage import checkpoints
from .storage.atomic_files import read_json, write_csv
from .storage.results import write_result
from .storage.run_folder import CURVE_FILE, RESULT_FILE, RESULT_VERSION, claimed
from .storage.tensorboard_log import Board
from .training import Progress, train


def _training_record(progress: Progress, folder: Path) -> dict[str, Any]:
    curve = pd.DataFrame(progress.rows).drop(columns="time").astype({"steps": int})
    write_csv(folder / CURVE_FILE, curve)
    return {
        "steps": int(curve["steps"].iloc[-1]),
        "cost_usd": float(curve["cost/total"].sum()) if "cost/total" in curve else None,
        "cpu_seconds": progress.cpu_seconds,
        "best_round": progress.best["round"],
        "validation": progress.best["score"],
    }


def execute(plan: Plan, folder: Path, show_bar: bool = False) -> dict[str, Any]:
    """Start the run, resume it, or find it finished; return its result."""
    began = time.perf_counter()
    with claimed(folder, plan):
        if (folder / RESULT_FILE).exists():
            print(f"{folder} is finished already", file=sys.stderr)
            return read_json(folder / RESULT_FILE, RESULT_VERSION)
        prepare(plan)
        agent = plan.agent
        agent.setup(plan.task, plan.run.seed)
        with closing(Board(folder)) as board:
            training, seconds = None, time.perf_counter() - began
            if hasattr(plan.agent, "train_round"):
                agent, progress = train(plan, folder, board, show_bar)
                training, seconds = _training_record(progress, folder), seconds + progress.seconds
            began, cpu_began = time.perf_counter(), time.process_time()
            evaluation = scored(plan, agent, plan.run.split)
            seconds += time.perf_counter() - began
            scoring_seconds = time.process_time() - cpu_began
            board.log_result(plan, evaluation.metrics)
        result = write_result(
            plan,
            evaluation,
            folder,
            seconds,
            training=training,
            scoring_cpu_seconds=scoring_seconds,
        )
        (folder / checkpoints.PREVIOUS).unlink(missing_ok=True)
        if not plan.run.keep_checkpoint:
            (folder / checkpoints.LATEST).unlink(missing_ok=True)
        return result
