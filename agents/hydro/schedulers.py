"""Three ways to run a cascade: with perfect foresight, by re-planning, and by a rule."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ...envs.checks import require
from ...envs.hydro.cascade.foresight import PlanSettings, plan_year
from ...envs.hydro.cascade.ledger import Year
from ...envs.hydro.cascade.milp import Program, hour_worth
from ...envs.hydro.cascade.physics import steer
from ...envs.hydro.env import HydroEnv
from ...envs.hydro.water_year import AF_PER_CFS_DAY, slot_of

__all__ = ["Milp", "Rolling", "Rule"]


def _cautious_forecast(env: HydroEnv, trust: float) -> Year:
    """Water that never comes costs more than water that comes unplanned, so count on less."""
    forecast = env.forecast()
    forecast.inflow_cfs[1:] = forecast.inflow_cfs[1:] * trust
    return forecast


@dataclass
class Milp(PlanSettings):
    """Schedules the whole year, knowing all its inflows and prices, and then plays that plan."""

    env_options: ClassVar[dict[str, Any]] = {"control": "links"}

    def setup(self, task: Any, seed: int) -> None:
        pass

    def begin_episode(self, env: HydroEnv) -> None:
        self._env = env
        settings = PlanSettings(**{f.name: getattr(self, f.name) for f in fields(PlanSettings)})
        self.plan = plan_year(env.cascade, env.year, settings)

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self._env.action_for(self.plan.wanted_cfs(self._env.day, self._env.storage_af))


@dataclass
class Rolling:
    """Plans the rest of the year on the day's forecast, and carries out the first step.

    Steps double in length, up to `longest_step_days`. Commitment is fractional, as it is within
    the environment's hours.
    """

    replan_days: int = 1
    longest_step_days: int = 42
    blocks: int = 6
    """The price blocks of each step. The first step has twice as many."""
    trust: float = 0.9
    """The share of the forecast inflow to count on."""

    env_options: ClassVar[dict[str, Any]] = {"control": "links"}

    def __post_init__(self) -> None:
        require(self, "positive", "replan_days", "longest_step_days", "blocks", "trust")

    def setup(self, task: Any, seed: int) -> None:
        pass

    def begin_episode(self, env: HydroEnv) -> None:
        self._env = env
        self._expected: tuple[np.ndarray, np.ndarray] | None = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        env = self._env
        if env.day % self.replan_days == 0:
            self._flow_cfs = self._plan()
        slot = slot_of(env.year.dates[env.day : env.day + 1])[0]
        today = env.storage_af, env.year.inflow_cfs[env.day], self._flow_cfs
        return env.action_for(steer(env.cascade, slot, *today, (env.floor_af, env.cascade.max_af)))

    def _plan(self) -> np.ndarray:
        env, forecast = self._env, _cautious_forecast(self._env, self.trust)
        lengths = [self.replan_days]
        while sum(lengths) < len(forecast.dates):
            lengths.append(min(2 * lengths[-1], self.longest_step_days))
        step = np.repeat(np.arange(len(lengths)), lengths)[: len(forecast.dates)]
        blocks = np.where(np.arange(len(lengths)) == 0, 2, 1) * self.blocks
        program = Program(
            env.cascade,
            forecast,
            env.storage_af,
            group=step,
            step=step,
            blocks=blocks,
            strict=False,
        )
        if self._expected is not None:  # the last plan says what heads to expect
            program.set_heads(*(path[self.replan_days :] for path in self._expected))
        program.relax()
        self._expected = program.storage_af(), program.margin_usd()
        return program.flow_cfs()[0]


@dataclass
class Rule:
    """Shares each reservoir's spare water among the days that are left, more to dearer days.

    It lets go more when the forecast would otherwise overfill the reservoir.
    """

    price_response: float = 3.0
    """A day's share is its price to this power."""
    flood_days: int = 30
    """How far ahead to look for a full reservoir."""
    trust: float = 0.9
    """The share of the forecast inflow to count on."""

    def __post_init__(self) -> None:
        require(self, "not negative", "price_response")
        require(self, "positive", "flood_days", "trust")

    def setup(self, task: Any, seed: int) -> None:
        pass

    def begin_episode(self, env: HydroEnv) -> None:
        self._env = env

    def act(self, observation: np.ndarray) -> np.ndarray:
        env, cascade, forecast = (
            self._env,
            self._env.cascade,
            _cautious_forecast(self._env, self.trust),
        )
        worth = np.maximum(hour_worth(forecast.prices).mean(axis=1), 1.0)
        weight = (worth / worth.max()) ** self.price_response
        least, storage = cascade.min_cfs[slot_of(forecast.dates)], env.storage_af
        arriving = np.column_stack([forecast.inflow_cfs, np.zeros(len(weight))])
        flow = least.copy()
        for node in cascade.downhill:
            *works, _ = links = cascade.outlets[node]
            spare = arriving[:, node] - least[:, links].sum(axis=1)
            room = cascade.max_cfs[works] - least[:, works]
            if node < len(storage):
                pool = cascade.reservoirs[node]
                budget = (storage[node] - pool.end_af) / AF_PER_CFS_DAY + spare.sum()
                release = max(budget, 0) * weight / weight.sum()
                overfill = (storage[node] - pool.max_af) / AF_PER_CFS_DAY + np.cumsum(spare)
                flood = (overfill / np.arange(1, len(spare) + 1))[: self.flood_days].max()
                release[0] = max(release[0], flood)
                shares = cascade.max_cfs[works] / cascade.max_cfs[works].sum()
                flow[:, works] += np.minimum(np.outer(release, shares), room)
            else:
                flow[:, works] += np.clip(spare[:, None] - room.cumsum(axis=1) + room, 0, room)
                flow[:, links[-1]] += np.maximum(spare - room.sum(axis=1), 0)
            for link in links:
                arriving[:, cascade.targets[link]] += flow[:, link]
        return env.action_for(flow[0])
