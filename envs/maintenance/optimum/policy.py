"""The action that comes nearest to replacing the units that save the most."""

from dataclasses import astuple
from functools import lru_cache

import numpy as np
from scipy.ndimage import map_coordinates
from sklearn.linear_model import LogisticRegression

from ..env import MEDIAN_CUSTOMERS, MaintenanceEnv, Planning
from .sites import DEVIATIONS, replacement_savings_usd

_SPARE_CANDIDATES = 100


@lru_cache(maxsize=1)
def _savings_table_usd(settings: tuple) -> np.ndarray:
    return replacement_savings_usd(Planning(*settings))


def unit_savings_usd(env: MaintenanceEnv, years_left: int) -> np.ndarray:
    """What replacing each unit now is expected to save, from its records alone."""
    table_usd = _savings_table_usd(astuple(env.planning))[-years_left]
    size = np.log((env.customers - 0.5) / MEDIAN_CUSTOMERS)
    places = (np.array([env.heat, env.make, size]) - DEVIATIONS[0]) / np.diff(DEVIATIONS)[0]
    return map_coordinates(table_usd, [*places, env.age_years], float, order=1, mode="nearest")


def optimal_action(env: MaintenanceEnv, observation: np.ndarray) -> np.ndarray:
    """Weights that part the units worth replacing from the rest, and the best count under them."""
    savings_usd = unit_savings_usd(env, round(float(observation[0]) * env.planning.years))
    affordable, records = env.planning.affordable_units, env.records()
    wanted = min(affordable, int(np.count_nonzero(savings_usd > 0)))
    if not wanted:
        return np.array([-1.0, 0, 0, 0, 0])
    weights = np.array([1.0, 0, 0, 0])
    if wanted < len(records):
        best = np.argsort(-savings_usd)[: 4 * wanted + _SPARE_CANDIDATES]
        regret_usd = np.abs(savings_usd[best] - savings_usd[best[wanted - 1 : wanted + 1]].mean())
        importance = (regret_usd + 1e-9) / (regret_usd.mean() + 1e-9)
        model = LogisticRegression(C=1e4, solver="newton-cholesky")
        model.fit(records[best], np.arange(len(best)) < wanted, importance)
        weights = model.coef_[0] / max(np.abs(model.coef_).max(), 1e-12)
    in_turn_usd = savings_usd[np.argsort(-records @ weights)[:affordable]]
    count = np.r_[0, in_turn_usd.cumsum()].argmax()
    return np.array([2 * count / affordable - 1, *weights])
