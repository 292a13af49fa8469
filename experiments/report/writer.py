"""One self-contained HTML page, and the same tables as Markdown and CSV."""

import base64
import re
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from ...envs.errors import RunError
from ..storage.atomic_files import write_csv, write_text
from ..storage.results import number_text
from .figures import breakdown_figure, learning_figure, png, seeds_figure
from .runs import Comparison, Contender, comparisons, find_runs
from .tables import ranking

_MOST_PLOTTED_CONTENDERS = 12
_MARKUP = re.compile(r"([\\`*\[\]|#~$!]|(?<!\w)_|_(?!\w))")


def _interval(row: Any, low: str, high: str) -> str:
    known = row["seeds"] > 1 and row[low] == row[low]
    return f"{number_text(row[low])} to {number_text(row[high])}" if known else "-"


def _shown(comparison: Comparison, table: pd.DataFrame) -> list[dict[str, list[str]]]:
    """The ranking, and the medians of the other figures, as columns of text."""
    scoring, rows = comparison.example["scoring"], [row for _, row in table.iterrows()]
    names = {"Agent": list(table["contender"])}
    first = {**names, "Seeds": list(map(str, table["seeds"]))}
    first[f"Median {scoring['objective']}"] = list(map(number_text, table["median"]))
    if "share_of_reference" in table:
        shares = [f"{share:.3f}" for share in table["share_of_reference"]]
        first[f"Share of {scoring['reference_agent']}"] = shares
    first["Median's interval"] = [_interval(row, "median_low", "median_high") for row in rows]
    first["IQM"] = list(map(number_text, table["iqm"]))
    first["IQM's interval"] = [_interval(row, "iqm_low", "iqm_high") for row in rows]
    first["Range"] = [_interval(row, "lowest", "highest") for row in rows]
    others = table.loc[:, "iqm_high":].iloc[:, 1:].dropna(axis="columns", how="all")
    second = {name.replace("_", " "): list(map(number_text, others[name])) for name in others}
    return [first, {**names, **second}]


def _embedded(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


def _own_plots(contender: Contender, objective: str) -> dict[str, Any]:
    """Those of the median seed."""
    runs = sorted(contender.runs, key=lambda run: run.metric(objective))
    run = runs[(len(runs) - 1) // 2]
    files = [run.folder / Path(str(name)).name for name in run.result.get("figures", ())]
    files = [file for file in files if file.suffix == ".png" and file.is_file()]
    images = {file.stem: _embedded(file.read_bytes()) for file in files}
    return {"label": contender.label, "seed": run.result.get("seed"), "images": images}


def _section(comparison: Comparison, table: pd.DataFrame) -> dict[str, Any]:
    scoring = comparison.example["scoring"]
    drawn = {
        "Cost breakdown": breakdown_figure(comparison, table),
        "Each seed": seeds_figure(comparison, table),
        "Learning curves": learning_figure(comparison, table),
    }
    better = "Lower" if scoring["minimise"] else "Higher"
    best = [comparison.contenders[place] for place in table.index[:_MOST_PLOTTED_CONTENDERS]]
    return {
        "task": comparison.example["task"],
        "caption": f"{comparison.caption} {better} is better.",
        "tables": _shown(comparison, table),
        "figures": {name: _embedded(png(figure)) for name, figure in drawn.items() if figure},
        "plots": [_own_plots(contender, scoring["objective"]) for contender in best],
    }


def _as_markdown_text(text: str) -> str:
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKUP.sub(r"\\\1", text)


def _markdown(sections: list[dict[str, Any]], left_out: list[str]) -> str:
    lines = ["# feedergym report", ""]
    for section in sections:
        lines += [f"## {_as_markdown_text(section['task'])}", ""]
        lines += [_as_markdown_text(section["caption"]), ""]
        for columns in section["tables"]:
            rows = [columns, *zip(*columns.values(), strict=True)]
            cells = [f"| {' | '.join(map(_as_markdown_text, row))} |" for row in rows]
            lines += [cells[0], "|---|" + "--:|" * (len(columns) - 1), *cells[1:], ""]
    if left_out:
        lines += ["## Left out", "", *(f"- {_as_markdown_text(line)}" for line in left_out), ""]
    return "\n".join(lines)


def _labelled(comparison: Comparison, table: pd.DataFrame) -> pd.DataFrame:
    result = comparison.example
    labels = {
        "task": result["task"],
        "split": result.get("split", "test"),
        **{f"data_{key}": value for key, value in result["data"].items()},
        "objective": result["scoring"]["objective"],
    }
    return table.assign(**labels)[[*labels, *table.columns]]


def write_report(root: Path, output: Path) -> str:
    """Returns what to tell the user."""
    if not root.is_dir():
        raise RunError(f"there is no folder {root}")
    runs, left_out = find_runs(root)
    if not runs:
        raise RunError(". ".join([f"there is no finished run under {root}", *left_out[:3]]))
    ranked = [(one, ranking(one)) for one in comparisons(runs, left_out)]
    sections = [_section(*pair) for pair in ranked]
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
    markdown = _markdown(sections, left_out)
    output.mkdir(parents=True, exist_ok=True)
    write_text(output / "report.html", page.render(sections=sections, left_out=left_out))
    write_text(output / "report.md", markdown)
    write_csv(output / "report.csv", pd.concat([_labelled(*pair) for pair in ranked]))
    return f"{markdown}\nIn {output}: report.html, report.md, report.csv"
