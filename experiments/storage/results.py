"""What a finished run leaves in its folder, and the table that it prints."""

import io
import json
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...envs.errors import RunError
from ...envs.task import Evaluation
from ..config.agent_code import edited_modules
from ..config.run_plan import Plan
from .atomic_files import csv_bytes, json_text, names_like, read_json, write_beside, write_json
from .run_folder import RESULT_FILE, RESULT_VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHAPE: dict[str, tuple[type, tuple[str, ...]]] = {
    "task": (str, ()),
    "agent": (str, ()),
    "metrics": (dict, ()),
    "data": (dict, ("kind", "source", "version", "fingerprint")),
    "scoring": (dict, ("objective", "minimise", "summary_metrics")),
}
_WHAT_WAS_SCORED = ("task", "agent", "seed", "split", "metrics", "data", "settings")
_PACKAGES = (
    *("feedergym", "gymnasium", "numba", "numpy", "scipy", "pandas", "torch", "hydra-core"),
    *("scikit-learn", "statsmodels", "pvlib", "highspy", "stable-baselines3"),
)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _numbers(metrics: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in metrics.items()}


def read_result(folder: Path) -> dict[str, Any]:
    result = read_json(path := folder / RESULT_FILE, RESULT_VERSION)
    for key, (kind, inner_keys) in _SHAPE.items():
        if not (isinstance(result.get(key), kind) and all(k in result[key] for k in inner_keys)):
            raise RunError(f"{path} is incomplete")
    return result


def png(figure: "Figure", dpi: int) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png", dpi=dpi)
    return file.getvalue()


def _make_way(folder: Path, result: dict[str, Any]) -> None:
    """An earlier evaluation in this folder is replaced if this repeats it, and else moved aside."""
    earlier, now = read_result(folder), json.loads(json_text(result))
    names = [*earlier.get("tables", ()), *earlier.get("figures", ()), RESULT_FILE]
    files = [file for name in names if (file := folder / Path(str(name)).name).is_file()]
    same_code = not edited_modules(earlier.get("code", {}), now["code"])
    if same_code and all(earlier.get(key) == now.get(key) for key in _WHAT_WAS_SCORED):
        for file in files[:-1]:
            file.unlink()
        return
    aside = next(name for name in names_like(folder / "earlier") if not name.exists())
    aside.mkdir()
    for file in files:
        file.rename(aside / file.name)
    result["notes"].append(f"The different result that was here is now in {aside}.")


def write_result(
    plan: Plan,
    evaluation: Evaluation,
    folder: Path,
    seconds: float,
    notes: Sequence[str] = (),
    **more: Any,
) -> dict[str, Any]:
    """The result file comes last, so a folder that has it is complete."""
    tables = {f"{name}.csv": csv_bytes(table) for name, table in evaluation.tables.items()}
    figures = {f"{name}.png": png(draw(), 110) for name, draw in evaluation.figures.items()}
    task = plan.task
    result = {
        "format_version": RESULT_VERSION,
        "task": plan.task_name,
        "agent": plan.agent_name,
        "seed": plan.run.seed,
        "split": plan.run.split,
        "metrics": _numbers(evaluation.metrics),
        "seconds": seconds,
        "data": asdict(plan.data),
        "code": plan.code,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "scoring": {
            "objective": task.objective,
            "minimise": task.minimise,
            "summary_metrics": task.summary_metrics,
            "cost_terms": getattr(task, "cost_terms", ()),
            "reference_agent": getattr(task, "reference_agent", None),
            "ranking_metric": getattr(task, "ranking_metric", None),
        },
        "references": {name: _numbers(row) for name, row in evaluation.references.items()},
        **more,
        "notes": [*evaluation.notes, *notes],
        "settings": plan.config,
        "versions": _versions(),
    }
    if (folder / RESULT_FILE).exists():
        _make_way(folder, result)
    for key, files in (("tables", tables), ("figures", figures)):
        result[key] = [write_beside(folder / name, content) for name, content in files.items()]
    write_json(folder / RESULT_FILE, result)
    return result


def number_text(value: float | None) -> str:
    if value is None or value != value:
        return "-"
    size = abs(value)
    return f"{value:,.0f}" if size >= 1e4 else f"{value:,.1f}" if size >= 100 else f"{value:.4g}"


def summary(result: Mapping[str, Any], folder: Path) -> str:
    data, columns = result["data"], {result["agent"]: result["metrics"]}
    columns |= {name: row for name, row in result["references"].items() if name not in columns}
    names = [name for name in result["scoring"]["summary_metrics"] if name in result["metrics"]]
    rows = [["", *columns]] if names else []
    rows += [[name, *(number_text(row.get(name)) for row in columns.values())] for name in names]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in rows
    ]
    files = ", ".join([RESULT_FILE, *result["tables"], *result["figures"]])
    return "\n".join(
        [
            *(f"Note: {note}" for note in result["notes"]),
            f"{result['task']}, {result['split']} split, {data['kind']} data ({data['source']})",
            *table,
            f"In {folder}: {files}",
        ]
    )
