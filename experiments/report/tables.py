"""Rankings over seeds."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student
from scipy.stats import trim_mean

from .runs import Comparison, Contender

_RESAMPLES = 5000
_LEADERS, _SIGNIFICANCE = 3, 0.05


def interquartile_mean(values: np.ndarray) -> Any:
    """Along the last axis, without the lowest and the highest quarter."""
    return trim_mean(values, 0.25, axis=-1)


def spread(scores: Iterable[float]) -> dict[str, float]:
    """With 95% percentile-bootstrap intervals, which one seed cannot give."""
    values = np.sort(list(scores))
    resampled = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    row = {"lowest": values.min(), "highest": values.max()}
    for name, statistic in (("median", lambda x: np.median(x, -1)), ("iqm", interquartile_mean)):
        interval = np.quantile(statistic(resampled), [0.025, 0.975])
        row[name] = statistic(values)
        row[f"{name}_low"], row[f"{name}_high"] = interval if len(values) > 1 else (np.nan,) * 2
    return row


def _median(values: Iterable[Any]) -> float:
    known = [value for value in values if isinstance(value, int | float) and value == value]
    return float(np.median(known)) if known else np.nan


def ranking_metric(comparison: Comparison) -> str | None:
    """The task's metric for ranking, for which higher is better, if any run here has it."""
    name = comparison.example["scoring"].get("ranking_metric")
    runs = [run for contender in comparison.contenders for run in contender.runs]
    return name if name and any(np.isfinite(run.metric(name)) for run in runs) else None


def _row(contender: Contender, scoring: dict[str, Any], ranked_by: str | None) -> dict[str, Any]:
    runs = contender.runs
    training = [run.result.get("training") or {} for run in runs]
    others = [x for x in scoring["summary_metrics"] if x not in (scoring["objective"], ranked_by)]
    first = {}
    if ranked_by:
        scores = spread(run.metric(ranked_by) for run in runs)
        first = {ranked_by + end: scores[f"median{end}"] for end in ("", "_low", "_high")}
    return {
        "contender": contender.label,
        "agent": contender.agent,
        "seeds": len(runs),
        **spread(run.metric(scoring["objective"]) for run in runs),
        **{name: _median(run.metric(name) for run in runs) for name in others},
        **{
            f"training_{name}": _median(one.get(name) for one in training)
            for name in ("steps", "cost_usd", "cpu_seconds")
        },
        "scoring_cpu_seconds": _median(run.result.get("scoring_cpu_seconds") for run in runs),
        "code": contender.code,
        "git_commit": contender.commits,
        **first,
    }


def p_value(first: Contender, second: Contender, metric: str) -> float:
    """Of Welch's t-test. One run of an agent that does not train counts as an exact figure."""
    samples = [np.array([run.metric(metric) for run in one.runs]) for one in (first, second)]
    lone = [one for one in (first, second) if len(one.runs) == 1]
    if len(lone) == 2 or any(one.runs[0].learns for one in lone):
        return np.nan
    shares = [(x.var(ddof=1) / len(x), len(x) - 1) for x in samples if len(x) > 1]
    variance, gap = sum(share for share, _ in shares), abs(samples[0].mean() - samples[1].mean())
    if variance == 0:
        return float(gap == 0)
    freedom = variance**2 / sum(share**2 / degrees for share, degrees in shares)
    return float(2 * student.sf(gap / np.sqrt(variance), freedom))


def ranking(comparison: Comparison) -> pd.DataFrame:
    """Best first. Its index is each contender's place in the comparison."""
    scoring, contenders = comparison.example["scoring"], comparison.contenders
    ranked_by = ranking_metric(comparison)
    table = pd.DataFrame([_row(contender, scoring, ranked_by) for contender in contenders])
    order = {"median": scoring["minimise"], "contender": True}
    if ranked_by and table[ranked_by].notna().all():
        order = {ranked_by: False, **order}
    table = table.sort_values(list(order), ascending=list(order.values()))
    table.insert(0, "rank", range(1, len(table) + 1))
    reference = table["median"][table["agent"] == scoring.get("reference_agent")]
    if len(reference) and reference.iloc[0]:
        place = table.columns.get_loc("median") + 1
        table.insert(place, "share_of_reference", table["median"] / reference.iloc[0])
    leader, *rest = (contenders[place] for place in table.index)
    table["p_against_first"] = [np.nan, *(p_value(leader, x, scoring["objective"]) for x in rest)]
    return table


def verdicts(comparison: Comparison, table: pd.DataFrame) -> list[str]:
    """Whether the seeds tell the first from those just behind it."""
    leader, *rest = (comparison.contenders[place] for place in table.index[:_LEADERS])
    lines = []
    for other, p in zip(rest, table["p_against_first"].iloc[1:], strict=False):
        pair = f"{leader.label} and {other.label}"
        if p == p:
            can = "tell" if p < _SIGNIFICANCE else "cannot tell"
            lines.append(f"The seeds {can} {pair} apart (Welch's t-test, p = {p:.2g}).")
        elif leader.runs[0].learns or other.runs[0].learns:
            lines.append(f"The seeds cannot tell {pair} apart: there are too few. Run more.")
        else:
            lines.append(f"Neither of {pair} trains, and each has one run: no seeds to compare.")
    return lines
