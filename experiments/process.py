"""What a run sets for its whole process: torch's threads and the global random generators."""

import importlib
import inspect
import random
import sys
from typing import Any

import numpy as np

from ..envs.task import Evaluation, Split
from .config.run_plan import Plan


def seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def prepare(plan: Plan) -> None:
    """Call this before `setup`. Our baselines go without torch, which takes seconds to import."""
    if plan.is_own_agent or hasattr(plan.agent, "train_round") or "torch" in sys.modules:
        # Our networks are so small that torch is slower on several threads than on one.
        importlib.import_module("torch").set_num_threads(plan.run.threads or 1)
    seed_global_generators(plan.run.seed)


def draws_noise(task: Any) -> bool:
    return "seed" in inspect.signature(task.evaluate).parameters


def scored(plan: Plan, agent: Any, split: Split, noise_seed: int = 0) -> Evaluation:
    """Every training seed meets the same sensor noise, unless `noise_seed` asks for another."""
    seed_global_generators(plan.run.seed)
    keywords = {"seed": noise_seed} if noise_seed and draws_noise(plan.task) else {}
    return plan.task.evaluate(agent, split, **keywords)
