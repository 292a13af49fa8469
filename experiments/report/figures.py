"""A comparison's own figures."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..storage.run_folder import CURVE_FILE
from .runs import Comparison, Contender

_MOST_CURVES = 10


def _as_text(name: str) -> str:
    """Matplotlib would read what lies between dollar signs as a formula."""
    return name[:70].replace("$", r"\$")


def _title(comparison: Comparison, what: str) -> str:
    return f"{what} ({_as_text(comparison.example['data']['kind'])} data)"


def breakdown_figure(comparison: Comparison, table: pd.DataFrame) -> Figure | None:
    """Each cost term's median. A contender that costs many times the rest runs off the edge."""
    terms = [term for term in comparison.example["scoring"].get("cost_terms", ()) if term in table]
    if not terms:
        return None
    figure = Figure(figsize=(10, 1.3 + 0.35 * len(table)), layout="constrained")
    axes, left = figure.subplots(), np.zeros(len(table))
    for term in terms:
        costs = table[term].fillna(0).to_numpy()
        axes.barh(range(len(table)), costs, left=left, label=_as_text(term.replace("_", " ")))
        left += costs
    axes.set_yticks(range(len(table)), [_as_text(label) for label in table["contender"]])
    edge = 1.05 * min(left.max(), 4 * np.median(left))
    for row in np.flatnonzero(left > edge):
        axes.text(edge, float(row), f"{left[row]:,.0f} > ", ha="right", va="center", color="white")
    axes.set(xlim=(0, edge or 1), xlabel="Dollars", title=_title(comparison, "Cost breakdown"))
    axes.invert_yaxis()
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def seeds_figure(comparison: Comparison, table: pd.DataFrame) -> Figure | None:
    objective = comparison.example["scoring"]["objective"]
    shown = [comparison.contenders[place] for place in table.index[table["seeds"] > 1]]
    scores = [[run.metric(objective) for run in contender.runs] for contender in shown]
    if not shown:
        return None
    figure = Figure(figsize=(10, 1.3 + 0.4 * len(shown)), layout="constrained")
    axes, labels = figure.subplots(), [_as_text(contender.label) for contender in shown]
    axes.boxplot(scores, orientation="horizontal", tick_labels=labels, showfliers=False)
    for row, values in enumerate(scores, 1):
        axes.plot(values, [row] * len(values), ".", color="C0")
    axes.set(xlabel=_as_text(objective), title=_title(comparison, "Each seed"))
    axes.invert_yaxis()
    return figure


def _curves(contender: Contender, objective: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By step and seed: the validation score, and the training cost of a step."""
    validation, training = {}, {}
    for seed, run in enumerate(contender.runs):
        name = Path(str((run.result.get("training") or {}).get("curve", CURVE_FILE))).name
        try:
            curve = pd.read_csv(run.folder / name, index_col="steps", dtype=float)
        except (OSError, ValueError):
            continue
        curve = curve[~curve.index.duplicated()]
        if (name := f"validation/{objective}") in curve:
            validation[seed] = curve[name].dropna()
        if "cost/total" in curve:
            training[seed] = curve["cost/total"] / np.diff(curve.index, prepend=0)
    return pd.DataFrame(validation), pd.DataFrame(training)


def learning_figure(comparison: Comparison, table: pd.DataFrame) -> Figure | None:
    objective = comparison.example["scoring"]["objective"]
    ranked = [comparison.contenders[place] for place in table.index]
    curves = [(one.label, _curves(one, objective)) for one in ranked]
    curves = [(label, pair) for label, pair in curves if not pair[0].empty][:_MOST_CURVES]
    if not curves:
        return None
    figure = Figure(figsize=(10, 4 + 0.1 * len(curves)), layout="constrained")
    panels = figure.subplots(1, 2)
    for side, name in enumerate((f"Validation {objective}", "Training cost of a step ($)")):
        axes = panels[side]
        for colour, (_, pair) in enumerate(curves):
            seeds = (
                pair[side].interpolate("index", limit_area="inside")
                if len(pair[side])
                else pair[side]
            )
            low, middle, high = seeds.min(axis=1), seeds.median(axis=1), seeds.max(axis=1)
            axes.plot(middle, color=f"C{colour}", marker="." if side == 0 else None)
            axes.fill_between(seeds.index, low, high, color=f"C{colour}", alpha=0.2, linewidth=0)
        lowest, highest = axes.dataLim.intervaly
        axes.set(xlabel="Environment steps", ylabel=_as_text(name))
        if 0 < 5 * lowest < highest:
            axes.set_yscale("log")
    figure.suptitle(_title(comparison, "Learning curves: median and range over seeds"))
    labels = [_as_text(label) for label, _ in curves]
    figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure
