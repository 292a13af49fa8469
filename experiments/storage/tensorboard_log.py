"""TensorBoard's scalars and its HParams page."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from ..config.run_plan import Plan
from ..config.settings import TARGET, flattened


class Board:
    """It starts afresh, so a resumed run logs its history again and no round appears twice."""

    def __init__(self, folder: Path) -> None:
        shutil.rmtree(folder / "tensorboard", ignore_errors=True)
        self._writer = SummaryWriter(str(folder / "tensorboard"), flush_secs=10)

    def log_round(self, row: Mapping[str, float]) -> None:
        for name, value in row.items():
            if name not in ("steps", "time"):
                self._writer.add_scalar(name, value, int(row["steps"]), walltime=row["time"])

    def log_result(self, plan: Plan, metrics: Mapping[str, float]) -> None:
        settings: dict[str, Any] = {"task": plan.task_name, "agent": plan.agent_name}
        for key, value in flattened(plan.config).items():
            if value is not None and not key.endswith(TARGET):
                settings[key] = value if isinstance(value, int | float) else str(value)
        scores = {f"result/{name}": value for name, value in metrics.items()}
        events: Any = self._writer.file_writer
        for summary in hparams(settings, scores):
            events.add_summary(summary)
        for name, value in scores.items():
            self._writer.add_scalar(name, value)

    def close(self) -> None:
        self._writer.close()
