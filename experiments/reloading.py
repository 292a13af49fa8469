"""Load a checkpoint into a fresh agent, and check that it acts as the live one did."""

import math
from typing import Any

from ..envs.errors import RunError
from .config.run_plan import Plan
from .process import prepare, scored
from .storage.state import AgentState

# A copy of an array may lie differently in memory, which moves the last digits of a sum.
_TOLERANCE = 1e-6


def set_up(plan: Plan, agent: Any) -> AgentState:
    prepare(plan)
    agent.setup(plan.task, plan.run.seed)
    return AgentState(agent, plan.task)


def validation_score(plan: Plan, fresh: AgentState, best: dict[str, Any]) -> float:
    """Of the best checkpoint, which the agent holds afterwards as if it had never acted."""
    fresh.restore(best["agent"])
    score = float(scored(plan, fresh.agent, "validation").metrics[plan.task.objective])
    fresh.restore(best["agent"])
    return score


def _agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_TOLERANCE) or math.isnan(first) & math.isnan(second)


def check_reloads(plan: Plan, fresh: AgentState, best: dict[str, Any]) -> list[str]:
    """Refuses a checkpoint that lacks something. Returns a note if there is no telling."""
    suspects = [*best["agent"]["left_out"], *getattr(plan.agent, "training_only", ())]
    advice = (
        f"It needs something that the checkpoint lacks: look at {', '.join(suspects)}"
        if suspects
        else "Look for a state_dict that omits something, or for state kept outside the agent"
    )
    try:
        score = validation_score(plan, fresh, best)
    except Exception as error:
        raise RunError(
            f"the saved agent is not the trained one: once loaded it fails with {error!r}. {advice}"
        ) from error
    if _agree(score, best["score"]):
        return []
    if not _agree(score, validation_score(plan, fresh, best)):
        return [
            "The agent acts differently each time that it is loaded, so its score will not repeat, "
            "and the checkpoint could not be checked against the trained agent."
        ]
    raise RunError(
        f"the saved agent is not the trained one: its validation {plan.task.objective} is "
        f"{score:.8g} once loaded, and was {best['score']:.8g}. {advice}"
    )
