"""Replacement planning as a task of the runner."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
import pandas as pd

from ..checks import require
from ..task import Evaluation, Provenance, Split, fingerprint
from .env import COST_TERMS, MaintenanceEnv, Planning
from .optimum.policy import optimal_action
from .plots import yearly_cost_figure

__all__ = ["ReplacementTask"]

NO_REPLACEMENTS = np.array([-1, 0, 0, 0, 0], np.float32)


def roll_out(
    env: MaintenanceEnv,
    act: Callable[[np.ndarray], Any],
    seeds: Iterable[int],
    begin_episode: Callable[[MaintenanceEnv], None] | None = None,
) -> pd.DataFrame:
    """Each year's costs and counts, averaged over one fleet for each seed."""
    return _mean_years(_fleet_years(env, act, seeds, begin_episode))


def _mean_years(fleet_years: pd.DataFrame) -> pd.DataFrame:
    return fleet_years.drop(columns="fleet").groupby("year", as_index=False).mean()


def _fleet_years(
    env: MaintenanceEnv,
    act: Callable[[np.ndarray], Any],
    seeds: Iterable[int],
    begin_episode: Callable[[MaintenanceEnv], None] | None = None,
) -> pd.DataFrame:
    rows = []
    for fleet, seed in enumerate(seeds):
        observation, _ = env.reset(seed=seed)
        if begin_episode:
            begin_episode(env)
        for year in range(1, env.planning.years + 1):
            observation, *_, info = env.step(act(observation))
            rows.append({"fleet": fleet, "year": year, **info})
    return pd.DataFrame(rows)


def totals(years: pd.DataFrame) -> dict[str, float]:
    sums = {name: float(total) for name, total in years.drop(columns="year").sum().items()}
    return {"total_cost": sum(sums[term] for term in COST_TERMS), **sums}


def _scored(fleet_years: pd.DataFrame, optimal: pd.DataFrame) -> dict[str, float]:
    """The totals, and how far the cost is above that of `optimal` on the same fleets."""
    metrics = totals(_mean_years(fleet_years))
    own_usd, least_usd = (
        each.groupby("fleet")[list(COST_TERMS)].sum().sum(axis=1) for each in (fleet_years, optimal)
    )
    if least_usd.any():  # A tiny fleet may cost nothing.
        above_pct = 100 * (own_usd - least_usd) / least_usd.mean()
        metrics["above_optimal_pct"] = float(above_pct.mean())
        if len(above_pct) > 1:
            metrics["above_optimal_error_pct"] = float(above_pct.sem())
    return metrics


@dataclass
class ReplacementTask(Planning):
    """`feedergym/Maintenance-v0`, scored by the mean cost in dollars of a fleet's whole horizon."""

    episodes: int = 20
    """The number of fleets in the validation split, and in the test split."""

    objective: ClassVar[str] = "total_cost"
    minimise: ClassVar[bool] = True
    cost_terms: ClassVar[tuple[str, ...]] = COST_TERMS
    summary_metrics: ClassVar[tuple[str, ...]] = (
        "total_cost",
        "above_optimal_pct",
        *COST_TERMS,
        "failures",
    )
    agent_method: ClassVar[str] = "act"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "positive", "episodes")

    @property
    def _planning(self) -> dict[str, Any]:
        return {setting.name: getattr(self, setting.name) for setting in fields(Planning)}

    def make_env(self, split: Split = "train", **options: Any) -> MaintenanceEnv:
        return MaintenanceEnv(split, **(self._planning | options))

    def make_vec(
        self, num_envs: int, split: Split = "train", **options: Any
    ) -> gym.vector.VectorEnv:
        return gym.vector.SyncVectorEnv([partial(self.make_env, split, **options)] * num_envs)

    def provenance(self) -> Provenance:
        return Provenance(
            kind="synthetic",
            source=f"generated fleets of {self.units:,} transformers over {self.years} years",
            fingerprint=fingerprint(*map(float, self._planning.values()), self.episodes),
            version="feedergym/Maintenance-v0",
        )

    def evaluate(self, agent: Any, split: Split) -> Evaluation:
        env = self.make_env(split, **getattr(agent, "env_options", {}))
        seeds = range(self.episodes)
        own = _fleet_years(env, agent.act, seeds, getattr(agent, "begin_episode", None))
        years = _mean_years(own)
        if split != "test":
            return Evaluation(totals(years))
        idle = _fleet_years(env, lambda _: NO_REPLACEMENTS, seeds)
        best = _fleet_years(env, partial(optimal_action, env), seeds)
        return Evaluation(
            metrics=_scored(own, best),
            tables={"years": years},
            figures={"costs": partial(yearly_cost_figure, years, _mean_years(idle))},
            references={"run_to_failure": _scored(idle, best), "optimal": _scored(best, best)},
        )
