"""Scheduling a cascade, as a task of the runner."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from ..task import Evaluation, Provenance, Split, fingerprint
from .cascade.foresight import Plan, PlanSettings, plan_year
from .cascade.ledger import Ledger
from .cascade.study import Scenario, Study, build_study
from .env import HydroEnv
from .lanes import HydroLanes
from .plots import schedule_figure


def play(env: HydroEnv, act: Callable[[np.ndarray], Any], observation: np.ndarray) -> Ledger:
    """Finish the episode that began with this observation."""
    over = False
    while not over:
        observation, _, over, _, _ = env.step(act(observation))
    return env.ledger()


def replay(study: Study, plan: Plan) -> Ledger:
    """Carry out a plan of the test year in the environment."""
    env = HydroEnv("test", "links", study=study)
    observation, _ = env.reset(seed=0)
    return play(
        env,
        lambda _: env.action_for(plan.schedule.wanted_cfs(env.day, env.storage_af)),
        observation,
    )


def violation_notes(ledger: Ledger, label: str = "Broken") -> list[str]:
    return [
        f"{label}: the {row.constraint} of {row.element}, on {row.days} day(s) from "
        f"{row.first_day:%Y-%m-%d}, by {row.shortfall_af:,.1f} acre-feet (${row.penalty_usd:,.0f})."
        for row in ledger.violations.itertuples()
    ]


@dataclass
class HydroTask(Scenario):
    """A water year of a cascade, scored by its revenue less running costs and penalties."""

    objective: ClassVar[str] = "net_revenue_usd"
    minimise: ClassVar[bool] = False
    summary_metrics: ClassVar[tuple[str, ...]] = (
        "net_revenue_usd",
        "revenue_usd",
        "generation_mwh",
        "penalty_usd",
        "foresight_share",
    )
    agent_method: ClassVar[str] = "act"

    @cached_property
    def study(self) -> Study:
        return build_study(self)

    def make_env(self, split: Split = "train", **options: Any) -> HydroEnv:
        """`options` are `control` and `shaped`."""
        return HydroEnv(split, study=self.study, **options)

    def make_vec(
        self, num_envs: int, split: Split = "train", **options: Any
    ) -> gym.vector.VectorEnv:
        return HydroLanes([partial(self.make_env, split, **options)] * num_envs)

    def provenance(self) -> Provenance:
        study, cascade = self.study, self.study.cascade
        is_hard = any(x.hard for x in cascade.links) or any(x.hard for x in cascade.reservoirs)
        problem = fingerprint(
            cascade,
            *astuple(study.test),
            *astuple(study.validation),
            study.training_inflows,
            study.training_prices,
            study.outlook_error,
            *((cascade.flow_usd_per_af, cascade.level_usd_per_af_day) if is_hard else ()),
        )
        return Provenance(study.kind, study.source, problem, "feedergym/Hydro-v0")

    @cached_property
    def _foresight(self) -> tuple[Plan, Ledger]:
        plan = plan_year(self.study.cascade, self.study.test)
        return plan, replay(self.study, plan)

    def evaluate(self, agent: Any, split: Split) -> Evaluation:
        """An agent that works from a whole-year `Plan` may show it as its attribute `plan`."""
        env = self.make_env(split, **getattr(agent, "env_options", {}))
        observation, _ = env.reset(seed=0)
        if hasattr(agent, "begin_episode"):
            agent.begin_episode(env)
        ledger = play(env, agent.act, observation)
        metrics = ledger.metrics() | {"imbalance_af": float(np.abs(ledger.imbalance_af()).max())}
        if split != "test":
            return Evaluation(metrics, notes=self.study.notes)

        notes = [*self.study.notes, *violation_notes(ledger)]
        tables = {
            "days": ledger.days(),
            "seasons": ledger.seasons(),
            "violations": ledger.violations,
        }
        plan = getattr(agent, "plan", None)
        if isinstance(plan, Plan):
            planned = plan.ledger.metrics()
            metrics |= {
                "mip_gap": plan.gap,
                "planned_revenue_usd": planned["revenue_usd"],
                "planned_generation_mwh": planned["generation_mwh"],
                "replay_error": _share(metrics["revenue_usd"], planned["revenue_usd"]) - 1,
            }
            tables |= {"plan_days": plan.ledger.days(), "plan_blocks": plan.blocks}
            notes += violation_notes(plan.ledger, "Broken in the plan")
            notes.append(f"Planned in {plan.cpu_seconds:.1f} CPU seconds, gap {plan.gap:.2%}.")
        is_usual = isinstance(plan, Plan) and plan.settings == PlanSettings()
        is_yardstick = is_usual and env.control == "links" and getattr(agent, "refine", False)
        best_plan, best = (agent.plan, ledger) if is_yardstick else self._foresight
        yardstick = best.metrics() | {"foresight_share": 1.0}
        best_usd = yardstick[self.objective]
        metrics["foresight_share"] = _share(metrics[self.objective], best_usd)
        metrics["foresight_gap"] = max(_share(best_plan.schedule.bound_usd, best_usd) - 1, 0.0)
        return Evaluation(
            metrics=metrics,
            tables=tables,
            figures={"schedule": lambda: schedule_figure(ledger, best, self.provenance())},
            references={"perfect_foresight": yardstick},
            notes=tuple(notes),
        )


def _share(part: float, whole: float) -> float:
    """Part over whole. Falling short always gives less than one, even when the whole is a loss."""
    return 1 - (whole - part) / max(abs(whole), 1.0)
