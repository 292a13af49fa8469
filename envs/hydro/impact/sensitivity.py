"""Does the impact survive the weather model's errors? Section 6.6.3 of Kabir (2022).

Each run adds a share of the error in temperature, snow and precipitation to both scenarios.
The three shares follow Saltelli's design on a Sobol sequence, which also gives Sobol indices.
"""

import numpy as np
import pandas as pd
from scipy import stats

from ..cascade.foresight import settle_heads
from ..cascade.ledger import Year
from ..cascade.milp import Program
from ..cascade.model import Cascade
from ..weather import WEATHER, Weather

RUNS_A_SAMPLE = 2 * len(WEATHER) + 2
_STEP_DAYS, _BLOCKS = 14, 4


def saltelli_design(runs: int) -> np.ndarray:
    """By (run, variable): A; A with each column from B; B; and B with each column from A."""
    count = len(WEATHER)
    a, b = np.hsplit(stats.qmc.Sobol(2 * count, seed=0).random(runs // RUNS_A_SAMPLE), 2)
    swaps = np.vstack([np.zeros(count), np.eye(count)]).astype(bool)[:, None]
    return np.concatenate([np.where(swaps, b, a), np.where(swaps, a, b)]).reshape(-1, count)


def sobol_indices(outcomes: np.ndarray) -> pd.DataFrame:
    """Each variable's share in the variance of the design's outcomes: alone, and in all."""
    halves = (outcomes - outcomes.mean()).reshape(2, len(WEATHER) + 1, 1, -1)
    estimates = [
        stats.sobol_indices(func={"f_A": a[0], "f_B": b[0], "f_AB": a[1:]}, n=a.shape[-1])
        for a, b in (halves, halves[::-1])
    ]
    return pd.DataFrame(
        {
            "variable": WEATHER,
            "first_order": np.mean([e.first_order for e in estimates], axis=0),
            "total_order": np.mean([e.total_order for e in estimates], axis=0),
        }
    )


def perturbed(scenario: Weather, truth: Weather, model: Weather, shares: np.ndarray) -> Weather:
    """The scenario plus these shares of the truth less the model."""
    air, snow, fallen = (
        getattr(scenario, name) + share * (getattr(truth, name) - getattr(model, name))
        for name, share in zip(WEATHER, shares, strict=True)
    )
    return Weather(scenario.dates, air, np.maximum(snow, 0), np.maximum(fallen, 0))


class QuickScheduler:
    """The schedule's relaxation in fortnights, solved each time from the solution before."""

    def __init__(self, cascade: Cascade, year: Year) -> None:
        step = np.arange(len(year.dates)) // _STEP_DAYS
        self._program = Program(
            cascade, year, cascade.initial_af, group=step, step=step, blocks=_BLOCKS, strict=False
        )
        settle_heads(self._program, 2)

    def totals(self, inflow_cfs: np.ndarray) -> tuple[float, float]:
        """The year's generation in MWh, and its revenue in dollars."""
        self._program.set_inflows(inflow_cfs)
        self._program.relax()
        ledger = self._program.ledger()
        return ledger.generation_mwh.sum(), ledger.revenue_usd.sum()
