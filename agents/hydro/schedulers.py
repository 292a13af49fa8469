"""Three ways to run a cascade: with perfect foresight, by re-planning, and by a rule."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ...envs.checks import require
from ...envs.hydro.cascade.foresight import PlanSettings, Schedule, plan_year
from ...envs.hydro.cascade.ledger import Year
from ...envs.hydro.cascade.milp import Program, hour_worth
from ...envs.hydro.cascade.physics import steer
from ...envs.hydro.env import HydroEnv
from ...envs.hydro.water_year import slot_of
from .sharing import best_first, by_node, filled, floors_of, owed_cfs, passable_cfs, shared

__all__ = ["Milp", "Rolling", "Rule"]

_DROUGHT_SHARE = 0.3  # of the forecast inflow
_DROUGHT_DAYS = 120


def _cautious_forecast(env: HydroEnv, trust: float) -> Year:
    """Water that never comes costs more than water that comes unplanned, so count on less."""
    forecast = env.forecast()
    forecast.inflow_cfs[1:] = forecast.inflow_cfs[1:] * trust
    return forecast


@dataclass
class Milp(PlanSettings):
    """Schedules the whole year, knowing all its inflows and prices, and then plays that plan."""

    refine: bool = True
    """Solve the plan again for each day and hour before playing it, as the yardstick does."""

    env_options: ClassVar[dict[str, Any]] = {"control": "links"}

    def setup(self, task: Any, seed: int) -> None:
        pass

    def begin_episode(self, env: HydroEnv) -> None:
        self._env = env
        settings = PlanSettings(**{f.name: getattr(self, f.name) for f in fields(PlanSettings)})
        self.plan = plan_year(env.cascade, env.year, settings)
        coarse = Schedule(
            env.cascade, env.year, self.plan.ledger.flow_cfs, self.plan.ledger.storage_af
        )
        self._schedule = self.plan.schedule if self.refine else coarse

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self._env.action_for(self._schedule.wanted_cfs(self._env.day, self._env.storage_af))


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

    Spare is what the minimum flows and levels, here and further down, do not need. It lets go more
    when the forecast would otherwise overfill the reservoir.
    """

    price_response: float = 3.0
    """A day's share is its price to this power."""
    flood_days: int = 30
    """How far ahead to look for a full reservoir."""
    trust: float = 0.9
    """The share of the forecast inflow to count on."""

    env_options: ClassVar[dict[str, Any]] = {"control": "links"}

    def __post_init__(self) -> None:
        require(self, "not negative", "price_response")
        require(self, "positive", "flood_days", "trust")

    def setup(self, task: Any, seed: int) -> None:
        pass

    def begin_episode(self, env: HydroEnv) -> None:
        self._env = env

    def act(self, observation: np.ndarray) -> np.ndarray:
        env, cascade = self._env, self._env.cascade
        forecast, dry = _cautious_forecast(env, self.trust), _cautious_forecast(env, _DROUGHT_SHARE)
        worth = np.maximum(hour_worth(forecast.prices).mean(axis=1), 1.0)
        weight = np.maximum((worth / worth.max()) ** self.price_response, 1e-12)
        slots, held = slot_of(forecast.dates), by_node(cascade, env.storage_af)
        floors, rooms = floors_of(cascade, slots), by_node(cascade, cascade.max_af)
        flow = owed_cfs(cascade, slots, held, forecast.inflow_cfs, floors)
        levels = by_node(cascade, cascade.min_af[slots])
        dry_flow = owed_cfs(cascade, slots, held, dry.inflow_cfs, levels)
        dry_gains = dry.inflow_cfs + dry_flow @ cascade.incidence
        passable = passable_cfs(cascade, held, forecast.inflow_cfs, self.flood_days)
        for node in cascade.downhill:
            links = best_first(cascade, node)
            spare = forecast.inflow_cfs[:, node] + flow @ cascade.incidence[:, node]
            if not rooms[node]:
                flow[:, links] += filled(spare, cascade.max_cfs[links] - flow[:, links])
                continue
            # A release takes the main ways while nothing is wasted below, and then any that pays.
            main = [link for link in links if cascade.main_shares[link]]
            ways = [link for link in links if link in main or cascade.link_mwh_per_af[link] > 0]
            easy = np.maximum(passable[:, main] - flow[:, main], 0)
            rest = np.maximum(cascade.most_asked_cfs[ways] - flow[:, ways], 0)
            rest[:, : len(main)] -= easy
            budget = held[node] - floors[-1, node] + spare.sum()
            release = shared(budget, weight, easy.sum(axis=1))
            release += shared(budget - release.sum(), weight, rest.sum(axis=1))
            overfill = held[node] - rooms[node] + np.cumsum(spare)
            margins = (
                held[node] + np.append(spare[0], dry_gains[1:, node]).cumsum() - floors[:, node]
            )
            release[0] = self._today_cfs(release[0], overfill, margins)
            first = np.minimum(release / np.maximum(easy.sum(axis=1), 1e-9), 1)[:, None] * easy
            flow[:, main] += first
            flow[:, ways] += filled(release - first.sum(axis=1), rest)
        return env.action_for(flow[0])

    def _today_cfs(self, share_cfs: float, overfill: np.ndarray, dry_margins: np.ndarray) -> float:
        """More ahead of a flood, but no more than leaves the minimums met if a drought begins."""
        flood = (overfill / np.arange(1, len(overfill) + 1))[: self.flood_days].max()
        safe = dry_margins[: max(min(_DROUGHT_DAYS, len(dry_margins) - 1), 1)].min()
        return max(min(max(share_cfs, flood), safe), overfill[0], 0)
