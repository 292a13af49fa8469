"""The best schedule of a year that is known in advance, and so the yardstick of all others."""

import math
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...checks import require
from ..water_year import slot_of
from .daily_program import DailyProgram
from .ledger import Ledger, Year
from .milp import Program, hour_worth, split_by_rank
from .model import Cascade
from .physics import steer
from .turbines import PRODUCTS


@dataclass
class PlanSettings:
    step_days: int = 7
    """The days of one step of the schedule."""
    day_groups: int = 3
    """A step's days are ranked by price into this many groups, each with its own flows."""
    blocks: int = 4
    """The price blocks of each group of days."""
    head_passes: int = 2
    """How often the heads are updated from the schedule's own storages."""
    gap: float = 0.005
    """The optimality gap at which to stop, as a share of the bound."""
    time_limit_s: float = 55.0
    """When to stop branching and keep the best schedule so far."""

    def __post_init__(self) -> None:
        require(self, "positive", "step_days", "day_groups", "blocks", "time_limit_s")
        require(self, "not negative", "head_passes", "gap")


@dataclass(frozen=True)
class Schedule:
    cascade: Cascade
    year: Year
    flow_cfs: np.ndarray
    storage_af: np.ndarray
    bound_usd: float = math.inf
    """The most that any policy earns in the environment, with heads as last made linear."""

    def wanted_cfs(self, day: int, storage_af: np.ndarray) -> np.ndarray:
        """The day's flows, with releases trimmed to bring storage back to the schedule's."""
        slot, target = slot_of(self.year.dates[day : day + 1])[0], self.storage_af[day + 1]
        today = storage_af, self.year.inflow_cfs[day], self.flow_cfs[day]
        return steer(self.cascade, slot, *today, (target, target))


@dataclass(frozen=True)
class Plan:
    ledger: Ledger
    blocks: pd.DataFrame
    """One row for each price block and powerhouse: units on, and the mean MW of each product."""
    gap: float
    """How far the objective may lie below the best, with heads as last made linear."""
    cpu_seconds: float
    settings: PlanSettings
    margin_usd: np.ndarray
    """By (day, powerhouse), at full head."""

    @cached_property
    def schedule(self) -> Schedule:
        """The plan solved again for each day and hour, as the environment plays them.

        A group's days share their flows in the plan, which costs much where prices jump.
        """
        ledger, passes = self.ledger, self.settings.head_passes
        cascade, year = ledger.cascade, ledger.year
        program, found = DailyProgram(cascade, year), []
        linear_about = ledger.storage_af, self.margin_usd
        for _ in range(1 + passes):
            program.set_heads(*linear_about)
            bound_usd = program.relax() + program.left_out_usd
            linear_about = program.storage_af(), program.margin_usd()
            heads = cascade.head_share((linear_about[0][:-1] + linear_about[0][1:]) / 2)
            schedule = Schedule(cascade, year, program.flow_cfs(), linear_about[0], bound_usd)
            found.append(((linear_about[1] * heads).sum() - program.fines_usd(), schedule))
        return max(found, key=lambda pair: pair[0])[1]


def plan_year(cascade: Cascade, year: Year, settings: PlanSettings | None = None) -> Plan:
    """Schedule a water year with perfect foresight, by mixed-integer programming."""
    settings = settings or PlanSettings()
    deadline, started = time.monotonic() + settings.time_limit_s, time.process_time()
    days = np.arange(len(year.dates))
    worth = hour_worth(year.prices).mean(axis=1)
    group = split_by_rank(worth, days // settings.step_days, settings.day_groups)
    program = Program(
        cascade,
        year,
        cascade.initial_af,
        group=group,
        step=days,
        blocks=settings.blocks,
        strict=True,
    )
    program.relax()  # refuses a year in which the end storage is out of reach
    program.price_the_end()
    settle_heads(program, settings.head_passes)
    gap = program.commit(settings.gap, deadline - time.monotonic())
    ledger = program.ledger()
    blocks = _block_table(program, ledger, settings.step_days)
    return Plan(ledger, blocks, gap, time.process_time() - started, settings, program.margin_usd())


def settle_heads(program: Program, passes: int) -> None:
    """Solve the relaxation, then again with heads made linear about the solution before."""
    program.relax()
    for _ in range(passes):
        program.set_heads(program.storage_af(), program.margin_usd())
        program.relax()


def _block_table(program: Program, ledger: Ledger, step_days: int) -> pd.DataFrame:
    plants = [plant.name for plant in ledger.cascade.powerhouses]
    hours_a_day = ledger.sold_mw.shape[1]
    first_day = np.unique(program.block, return_index=True)[1] // hours_a_day
    sold = np.zeros((len(first_day), len(plants), len(PRODUCTS)))
    np.add.at(sold, program.block, ledger.sold_mw.reshape(-1, *sold.shape[1:]))
    sold /= program.block_hours[:, None, None]
    by_block = {
        "step_start": ledger.year.dates[first_day // step_days * step_days],
        "block": np.arange(len(first_day)),
        "hours": program.block_hours,
        **{f"{name}_price_usd": program.block_prices[:, i] for i, name in enumerate(PRODUCTS)},
    }
    return pd.DataFrame(
        {
            **{name: np.repeat(values, len(plants)) for name, values in by_block.items()},
            "powerhouse": plants * len(first_day),
            "units_on": np.round(program.units_on(), 6).ravel() + 0.0,
            **{f"{name}_mw": sold[..., i].ravel() for i, name in enumerate(PRODUCTS)},
        }
    )
