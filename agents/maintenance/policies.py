"""Baselines for replacement planning."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.maintenance.env import MaintenanceEnv
from ...envs.maintenance.optimum.policy import optimal_action
from ...envs.maintenance.replacement import NO_REPLACEMENTS, ReplacementTask, roll_out, totals

__all__ = ["OldestFirst", "Optimal", "RiskRanked", "RunToFailure"]

_SPENDS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
_IDLE_ENDS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)


def _require_replacement(task: Any) -> None:
    if not isinstance(task, ReplacementTask):
        raise SettingError("this agent plans transformer replacements: use task=replacement")


@dataclass
class RunToFailure:
    """Replace a unit only once it has failed."""

    def setup(self, task: ReplacementTask, seed: int) -> None:
        _require_replacement(task)

    def act(self, observation: np.ndarray) -> np.ndarray:
        return NO_REPLACEMENTS.copy()


@dataclass
class OldestFirst:
    """Replace the oldest units, at the pace that is cheapest on training fleets."""

    spend: float | None = None
    """The share of each year's budget to spend. The default is searched for."""
    idle_end: float | None = None
    """The closing share of the horizon, too late for a replacement to pay. Likewise."""
    training_fleets: int = 4

    def __post_init__(self) -> None:
        require(self, "between 0 and 1", "spend", "idle_end")
        require(self, "positive", "training_fleets")

    def setup(self, task: ReplacementTask, seed: int) -> None:
        _require_replacement(task)
        env = task.make_env("train")
        seeds = np.random.default_rng(seed).integers(2**31, size=self.training_fleets).tolist()
        self.weights = self._priority_weights(env, seeds)

        def cost_usd(pace: tuple[float, ...]) -> float:
            self.pace = pace
            return totals(roll_out(env, self.act, seeds))["total_cost"]

        spends = _SPENDS if self.spend is None else [self.spend]
        idle_ends = _IDLE_ENDS if self.idle_end is None else [self.idle_end]
        self.pace = min(product(spends, idle_ends), key=cost_usd)

    def _priority_weights(self, env: MaintenanceEnv, seeds: list[int]) -> np.ndarray:
        return np.array([1.0, 0, 0, 0])

    def act(self, observation: np.ndarray) -> np.ndarray:
        spend, idle_end = self.pace
        in_time = observation[0] > np.float32(idle_end)
        return np.array([2 * spend * in_time - 1, *self.weights], np.float32)


@dataclass
class RiskRanked(OldestFirst):
    """Replace the units of highest expected loss, by a failure model fitted to training fleets."""

    def _priority_weights(self, env: MaintenanceEnv, seeds: list[int]) -> np.ndarray:
        records, outcomes = [], []
        for seed in seeds:
            env.reset(seed=seed)
            for _ in range(env.planning.years):
                records.append(env.records()[:, :-1])
                env.step(NO_REPLACEMENTS)
                outcomes.append(env.failed)
        failed = np.concatenate(outcomes)
        if failed.all() or not failed.any():
            return super()._priority_weights(env, seeds)
        model = LogisticRegression(solver="newton-cholesky").fit(np.concatenate(records), failed)
        weights = np.r_[model.coef_[0], 1.0]  # log loss = log chance + log cost
        return weights / np.abs(weights).max()


@dataclass
class Optimal:
    """Plan with the true hazards of each unit's records. It sees no frailty or future luck."""

    def setup(self, task: ReplacementTask, seed: int) -> None:
        _require_replacement(task)
        self._env: MaintenanceEnv | None = None

    def begin_episode(self, env: Any) -> None:
        self._env = env.unwrapped

    def act(self, observation: np.ndarray) -> np.ndarray:
        if self._env is None:
            raise SettingError("optimal reads the fleet's records: call begin_episode(env) first")
        return optimal_action(self._env, observation)
