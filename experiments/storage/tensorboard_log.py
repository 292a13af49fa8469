"""TensorBoard's scalars and its HParams page."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams import api_pb2, metadata, plugin_data_pb2
from tensorboard.summary.writer.record_writer import RecordWriter

from ...envs.errors import RunError
from ..config.run_plan import Plan
from ..config.settings import TARGET, flattened

_OUR_FILES = "events.out.tfevents.{}.feedergym"


def _columns(plan: Plan) -> dict[str, Any]:
    columns: dict[str, Any] = {"task": plan.task_name, "agent": plan.agent_name}
    for key, value in flattened({**plan.config, "code": plan.code["hash"]}).items():
        if value is not None and key not in (f"task.{TARGET}", f"agent.{TARGET}"):
            columns[key] = value if isinstance(value, int | float) else str(value)
    return columns


class Board:
    """It starts afresh, so a resumed run logs its history again and no round appears twice."""

    def __init__(self, folder: Path, plan: Plan) -> None:
        self._folder = folder / "tensorboard"
        self._folder.mkdir(exist_ok=True)
        for earlier in self._folder.glob(_OUR_FILES.format("*")):
            earlier.unlink()
        file = (self._folder / _OUR_FILES.format(time.time_ns())).open("xb", buffering=0)
        self._writer = RecordWriter(file)
        self._write(Event(wall_time=time.time(), file_version="brain.Event:2"))
        # With no list of columns in any run, the page gathers them from all the runs.
        start = plugin_data_pb2.SessionStartInfo(start_time_secs=time.time())
        place = "/".join(folder.resolve().parts[-2:])  # runs of one name would be averaged
        start.group_name = f"{plan.agent_name}, seed {plan.run.seed}, {plan.task_name} ({place})"
        for key, value in _columns(plan).items():
            kind = (
                "bool"
                if isinstance(value, bool)
                else "string"
                if isinstance(value, str)
                else "number"
            )
            setattr(start.hparams[key], f"{kind}_value", value)
        self._session(metadata.SESSION_START_INFO_TAG, session_start_info=start)

    def _write(self, event: Event) -> None:
        try:
            self._writer.write(event.SerializeToString())
        except OSError as error:
            raise RunError(f"cannot write in {self._folder}: {error.strerror}") from None

    def _session(self, tag: str, **content: Any) -> None:
        described = metadata.create_summary_metadata(plugin_data_pb2.HParamsPluginData(**content))
        value = Summary.Value(tag=tag, metadata=described, tensor=metadata.NULL_TENSOR)
        self._write(Event(wall_time=time.time(), summary=Summary(value=[value])))

    def _scalars(self, scalars: Mapping[str, float], step: int, when: float) -> None:
        values = [Summary.Value(tag=name, simple_value=value) for name, value in scalars.items()]
        self._write(Event(wall_time=when, step=step, summary=Summary(value=values)))

    def log_round(self, row: Mapping[str, float]) -> None:
        scalars = {name: value for name, value in row.items() if name not in ("steps", "time")}
        self._scalars(scalars, int(row["steps"]), row["time"])

    def log_result(self, metrics: Mapping[str, float]) -> None:
        scores = {f"result/{name}": float(value) for name, value in metrics.items()}
        self._scalars(scores, 0, time.time())
        end = plugin_data_pb2.SessionEndInfo(
            status=api_pb2.STATUS_SUCCESS, end_time_secs=time.time()
        )
        self._session(metadata.SESSION_END_INFO_TAG, session_end_info=end)

    def close(self) -> None:
        self._writer.close()
