"""What single columns say: about the label (leaks), and about a method's answer (reasons)."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import logit
from sklearn.metrics import roc_auc_score

from .cells.leaks import telltale_group
from .records import Ranking, Training

_MOST_LEVELS = 48
_QUANTILES = np.r_[0.005, 0.02, np.arange(1, 16) / 16, 0.98, 0.995]
_LEAK_ROWS = 100_000
_FEWEST_FAILURES = 10
_LEAK_AUC = 0.96
_PRIOR_ROWS = 10
_SURROGATE_ROWS = 30_000
_REASONS = 3
_LEAST_LOG_ODDS = 0.02


def _bins(column: pd.Series, most_categories: int | None = None) -> np.ndarray:
    """A small whole number for each value. Gaps, and categories past the commonest, are 0."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        common = column.value_counts().index[:most_categories]
        return column.cat.set_categories(common).cat.codes.to_numpy(np.int32) + 1
    values = column.to_numpy(float)
    known = values[~np.isnan(values)][:_LEAK_ROWS]
    edges = np.unique(known)
    if len(edges) > _MOST_LEVELS:
        edges = np.unique(np.quantile(known, _QUANTILES))
    return np.where(np.isnan(values), 0, np.searchsorted(edges, values) + 1).astype(np.int32)


def leak_warnings(training: Training) -> list[str]:
    """Name each column that tells failures from survivors in a way that wear does not."""
    failed, half = training.failed[:_LEAK_ROWS], training.unit[:_LEAK_ROWS] % 2 == 0
    if not _FEWEST_FAILURES <= failed.sum() < len(failed):
        return []
    warnings = []
    for name, column in training.features.iloc[:_LEAK_ROWS].items():
        evidence = telltale_group(column, failed)
        if not evidence and (auc := _held_out_auc(_bins(column), failed, half)) >= _LEAK_AUC:
            evidence = f"Alone it reaches a ROC AUC of {auc:.2f}"
        if evidence:
            warnings.append(
                f"Warning: column {name!r} predicts failure suspiciously well. {evidence}. If it "
                "was recorded after the failure, it leaks the label: list it in task.exclude."
            )
    return warnings


def _held_out_auc(bins: np.ndarray, failed: np.ndarray, half: np.ndarray) -> float:
    """Of each bin's failure rate in the other half of the units."""
    rate = np.empty(len(failed))
    for side in (half, ~half):
        units = np.bincount(bins[~side], minlength=bins.max() + 1)
        found = np.bincount(bins[~side], failed[~side], len(units))
        rate[side] = ((found + _PRIOR_ROWS * failed.mean()) / (units + _PRIOR_ROWS))[bins[side]]
    return roc_auc_score(failed, rate)


def explain(ranking: Ranking, units: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Each unit's main reasons, the importances, and the share of the ranking that they explain.

    A sum of one step function of each feature is fitted to the method's log odds. That asks
    nothing of the method, and costs one look-up for each unit and feature.
    """
    features = units if ranking.features is None else ranking.features
    bins = [_bins(column, _MOST_LEVELS) for _, column in features.items()]
    log_odds = logit(np.clip(ranking.risk, 1e-4, 1 - 1e-4))
    effects, explained = _fit_steps([b[:_SURROGATE_ROWS] for b in bins], log_odds, bins)

    spread = effects.std(axis=0, dtype=float)
    shares = spread / spread.sum() if spread.sum() else spread
    importances = pd.DataFrame({"feature": features.columns, "importance": shares})
    reasons, rows = {}, np.arange(len(units))
    for place in range(1, _REASONS + 1):
        text = np.full(len(units), "", object)
        strongest = effects.argmax(axis=1)
        raises_risk = effects[rows, strongest] > _LEAST_LOG_ODDS
        for index, name in enumerate(features):
            chosen = raises_risk & (strongest == index)
            text[chosen] = _describe(name, (units if name in units else features)[name][chosen])
        effects[rows, strongest] = 0
        reasons[f"reason_{place}"] = text
    importances = importances.sort_values("importance", ascending=False, kind="stable")
    return pd.DataFrame(reasons), importances, explained


def _fit_steps(
    sample: list[np.ndarray], log_odds: np.ndarray, bins: list[np.ndarray]
) -> tuple[np.ndarray, float]:
    """Each feature's part in each unit's log odds, relative to the fleet, and the fit's R^2."""
    offsets = np.r_[0, np.cumsum([b.max() + 1 for b in bins])]
    slots = np.column_stack(sample) + offsets[:-1]
    design = sparse.csr_array(
        (np.ones(slots.size), slots.ravel(), np.arange(0, slots.size + 1, len(bins))),
        shape=(len(slots), offsets[-1]),
    )
    target = log_odds[: len(slots)] - log_odds[: len(slots)].mean()
    gram = (design.T @ design).toarray() + np.eye(offsets[-1])
    steps = linalg.solve(gram, design.T @ target, assume_a="pos").astype(np.float32)
    effects = np.column_stack([steps[b + offset] for b, offset in zip(bins, offsets, strict=False)])
    effects -= effects.mean(axis=0, dtype=float)
    if np.ptp(log_odds) == 0:
        return np.zeros_like(effects), 1.0
    return effects, float(1 - np.var(log_odds - effects.sum(axis=1)) / np.var(log_odds))


def _describe(name: str, values: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    texts = [f"{name} = {v if isinstance(v, str) else format(v, '.5g')}" for v in distinct]
    return np.array([*texts, f"{name} (missing, estimated)"], object)[codes]
