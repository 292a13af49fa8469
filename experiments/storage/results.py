"""What a finished run leaves in its folder, and the table that it prints."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from ...envs.task import Evaluation
from ..config.run_plan import Plan
from .atomic_files import replacing, write_csv, write_json
from .run_folder import RESULT_FILE, RESULT_VERSION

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


def write_result(
    plan: Plan, evaluation: Evaluation, folder: Path, seconds: float, **more: Any
) -> dict[str, Any]:
    """The result file comes last, so a folder that has it is complete."""
    for name, table in evaluation.tables.items():
        write_csv(folder / f"{name}.csv", table)
    for name, draw in evaluation.figures.items():
        figure = draw()
        with replacing(folder / f"{name}.png") as file:
            figure.savefig(file, format="png", dpi=110)
    task = plan.task
    result = {
        "format_version": RESULT_VERSION,
        "task": plan.task_name,
        "agent": plan.agent_name,
        "seed": plan.run.seed,
        "split": plan.run.split,
        "metrics": _numbers(evaluation.metrics),
        "seconds": seconds,
        "data": asdict(task.provenance()),
        "scoring": {
            "objective": task.objective,
            "minimise": task.minimise,
            "summary_metrics": task.summary_metrics,
            "cost_terms": getattr(task, "cost_terms", ()),
            "reference_agent": getattr(task, "reference_agent", None),
        },
        "references": {name: _numbers(row) for name, row in evaluation.references.items()},
        **more,
        "notes": evaluation.notes,
        "tables": [f"{name}.csv" for name in evaluation.tables],
        "figures": [f"{name}.png" for name in evaluation.figures],
        "settings": plan.config,
        "versions": _versions(),
    }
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
