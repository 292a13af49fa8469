"""One self-contained HTML page, and the same tables as Markdown and CSV."""

import base64
import re
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from ...envs.errors import RunError
from ..storage.atomic_files import begins_with, csv_bytes, write_text
from ..storage.results import number_text, png
from .figures import breakdown_figure, learning_figure, seeds_figure
from .runs import Comparison, Contender, comparisons, find_runs
from .tables import ranking, ranking_metric, verdicts

_MOST_PLOTTED_CONTENDERS = 12
_TEMPLATE = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
_BEGINNINGS = {
    "report.html": _TEMPLATE.partition("</title>")[0],
    "report.md": "# feedergym report\n",
    "report.csv": "task,split,data_kind,",
}
_MARKUP = re.compile(r"([\\`*\[\]|#~$!]|(?<!\w)_|_(?!\w))")


def _interval(row: Any, low: str, high: str) -> str:
    known = row["seeds"] > 1 and row[low] == row[low]
    return f"{number_text(row[low])} to {number_text(row[high])}" if known else "-"


def _shown(comparison: Comparison, table: pd.DataFrame) -> list[dict[str, list[str]]]:
    """The ranking, and the medians of the other figures, as columns of text."""
    scoring, rows = comparison.example["scoring"], [row for _, row in table.iterrows()]
    names = {"Agent": list(table["contender"])}
    first = {**names, "Seeds": list(map(str, table["seeds"]))}
    if ranked_by := ranking_metric(comparison):
        first[ranked_by.capitalize()] = [f"{x:.3f}" if x == x else "-" for x in table[ranked_by]]
        ends = f"{ranked_by}_low", f"{ranked_by}_high"
        first[f"{ranked_by.capitalize()}'s interval"] = [_interval(row, *ends) for row in rows]
    first[f"Median {scoring['objective']}"] = list(map(number_text, table["median"]))
    if "share_of_reference" in table:
        shares = [f"{share:.3f}" for share in table["share_of_reference"]]
        first[f"Share of {scoring['reference_agent']}"] = shares
    first["Median's interval"] = [_interval(row, "median_low", "median_high") for row in rows]
    first["IQM"] = list(map(number_text, table["iqm"]))
    first["IQM's interval"] = [_interval(row, "iqm_low", "iqm_high") for row in rows]
    first["Range"] = [_interval(row, "lowest", "highest") for row in rows]
    others = (
        table.loc[:, "iqm_high":"scoring_cpu_seconds"].iloc[:, 1:].dropna(axis="columns", how="all")
    )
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
    return {"label": contender.label, "seed": run.seed, "images": images}


def _section(comparison: Comparison, table: pd.DataFrame) -> dict[str, Any]:
    scoring = comparison.example["scoring"]
    drawn = {
        "Cost breakdown": breakdown_figure(comparison, table),
        "Each seed": seeds_figure(comparison, table),
        "Learning curves": learning_figure(comparison, table),
    }
    better = "Lower" if scoring["minimise"] else "Higher"
    reading = f"{better} is better."
    if ranked_by := ranking_metric(comparison):
        reading = f"A higher {ranked_by} is better, and a {better.lower()} {scoring['objective']}."
    best = [comparison.contenders[place] for place in table.index[:_MOST_PLOTTED_CONTENDERS]]
    return {
        "task": comparison.example["task"],
        "caption": f"{comparison.caption} {reading}",
        "tables": _shown(comparison, table),
        "notes": [*verdicts(comparison, table), *comparison.code_notes()],
        "figures": {name: _embedded(png(figure, 100)) for name, figure in drawn.items() if figure},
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
        for note in section["notes"]:
            lines += [_as_markdown_text(note), ""]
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
    for name, beginning in _BEGINNINGS.items():
        if (output / name).exists() and not begins_with(output / name, beginning):
            raise RunError(f"{output / name} is not a report of ours: choose a folder with -o DIR")
    ranked = [(one, ranking(one)) for one in comparisons(runs, left_out)]
    sections = [_section(*pair) for pair in ranked]
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(_TEMPLATE)
    markdown = _markdown(sections, left_out)
    output.mkdir(parents=True, exist_ok=True)
    write_text(output / "report.html", page.render(sections=sections, left_out=left_out))
    write_text(output / "report.md", markdown)
    rows = pd.concat([_labelled(*pair) for pair in ranked])
    write_text(output / "report.csv", csv_bytes(rows).decode())
    return f"{markdown}\nIn {output}: report.html, report.md, report.csv"
