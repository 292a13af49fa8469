"""One run: train the agent if it learns, score it, and write the folder."""

import os
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from threadpoolctl import threadpool_limits

from .config.run_plan import Plan
from .storage import checkpoints
from .storage.atomic_files import read_json, write_csv
from .storage.results import write_result
from .storage.run_folder import CURVE_FILE, RESULT_FILE, RESULT_VERSION, claimed
from .storage.state import seed_global_generators
from .storage.tensorboard_log import Board
from .training import Progress, train


def limit_threads(threads: int | None) -> None:
    """Call this before numba is imported, since it reads its count only then.

    Our networks are so small that torch is slower on several threads than on one.
    """
    torch.set_num_threads(threads or 1)
    if threads:
        threadpool_limits(threads)
        os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(threads)
        if "numba" not in sys.modules:
            os.environ["NUMBA_NUM_THREADS"] = str(threads)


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
        seed_global_generators(plan.run.seed)
        plan.agent.setup(plan.task, plan.run.seed)
        with closing(Board(folder)) as board:
            training, seconds = None, time.perf_counter() - began
            if hasattr(plan.agent, "train_round"):
                progress = train(plan, folder, board, show_bar)
                training, seconds = _training_record(progress, folder), seconds + progress.seconds
            began, cpu_began = time.perf_counter(), time.process_time()
            seed_global_generators(plan.run.seed)
            evaluation = plan.task.evaluate(plan.agent, plan.run.split)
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
