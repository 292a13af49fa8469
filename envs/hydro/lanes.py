"""Lanes of Hydro-v0 that take a day together, in compiled code."""

from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv

from ..compiling import compiled
from .cascade.ledger import fines_usd
from .cascade.physics import daily_sales, route
from .cascade.turbines import PRODUCTS, Fleet
from .env import OUTCOMES, Days


class HydroLanes(SyncVectorEnv):
    """Equal to a `SyncVectorEnv` of `HydroEnv`s with the same settings, up to rounding.

    The environments keep their state, in arrays that lie side by side here. Resets, a year's last
    day and checkpoints are left to them.
    """

    _days: Days | None = None

    def _side_by_side(self, envs: list[Any]) -> Days:
        if self._days is None:
            self._days = Days(*(np.zeros((len(envs), *part.shape)) for part in envs[0].days))
        for lane, env in enumerate(envs):
            if env.days.storage_af.base is not self._days.storage_af:  # reset, loaded or copied
                for ours, own in zip(self._days, env.days, strict=True):
                    ours[lane] = own
                env.days = Days(*(ours[lane] for ours in self._days))
        return self._days

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        envs: list[Any] = self.envs
        rules, day = envs[0], np.array([env.day for env in envs])
        actions = rules.checked(actions, day.shape)
        if day.max() >= len(rules.slots) - 1:
            return super().step(actions)
        cascade, days, lanes = rules.cascade, self._side_by_side(envs), np.arange(len(envs))
        today, tomorrow = (lanes, day), (lanes, day + 1)
        before = days.storage_af[today]
        orders = rules.orders(actions, day, before, days.to_come_cfs_days[today])
        flow, after = route(cascade, before, days.inflow_cfs[today], *orders)
        days.flow_cfs[today], days.storage_af[tomorrow] = flow, after
        heads = cascade.head_share((before + after) / 2)
        *revenue, cost, generation = _sell(cascade.fleet, flow, heads, days.prices[today])
        penalty = fines_usd(cascade, rules.slots[day], flow, after)
        rewards = sum(revenue) - cost - penalty
        if rules.shaped:
            rewards += rules.credit_usd(day + 1, after, days.late_mwh[tomorrow])
            rewards -= rules.credit_usd(day, before, days.late_mwh[today])
        for env in envs:
            env.day += 1

        observations = rules.observation_of(days.features[tomorrow], after)
        self._observations[:], self._env_obs = observations, list(observations.copy())
        info = dict(zip(OUTCOMES, (*revenue, cost, generation, penalty), strict=True))
        info["cost"] = penalty.copy()
        info |= {f"_{name}": np.ones(len(envs), bool) for name in info}
        return observations, rewards, np.zeros(len(envs), bool), np.zeros(len(envs), bool), info


@compiled
def _sell(fleet: Fleet, flow_cfs: np.ndarray, heads: np.ndarray, prices: np.ndarray) -> np.ndarray:
    sales = np.empty((len(PRODUCTS) + 2, len(flow_cfs)))
    for lane in range(len(flow_cfs)):
        sales[:, lane] = daily_sales(fleet, flow_cfs[lane], heads[lane], prices[lane])
    return sales
