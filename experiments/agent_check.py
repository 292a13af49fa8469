"""Tell the author of a new agent what it gets wrong."""

import copy
import io
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass
from typing import Any

from ..envs.errors import FeedergymError, RunError
from ..envs.task import EnvTask
from .process import seed_global_generators

_STEPS = 70


@contextmanager
def _blaming(step: str) -> Iterator[None]:
    try:
        yield
    except RunError:
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f" ({os.path.basename(place.filename)}, line {place.lineno})"  # noqa: PTH119
        cause = error if isinstance(error, FeedergymError) else f"{error!r}{where}"
        raise RunError(f"{step} fails: {cause}") from error


def _made(agent: Any, task: Any) -> Any:
    fresh = copy.deepcopy(agent)
    seed_global_generators(0)
    with _blaming("setup(task, seed)"):
        fresh.setup(task, 0)
    return fresh


def _behaviour(agent: Any, task: Any) -> str:
    """The first rewards of an episode, or a whole evaluation where there is no environment."""
    if not isinstance(task, EnvTask) or task.agent_method != "act":
        with _blaming(task.agent_method):
            return repr(task.evaluate(agent, "validation").metrics)
    with _blaming("making the environment with env_options"):
        env = task.make_env("validation", **getattr(agent, "env_options", {}))
    observation, rewards = env.reset(seed=0)[0], []
    with _blaming("act(observation)"):
        if hasattr(agent, "begin_episode"):
            agent.begin_episode(env)
        for _ in range(_STEPS):
            observation, reward, terminated, truncated, _ = env.step(agent.act(observation))
            rewards.append(float(reward))
            if terminated or truncated:
                break
    return repr(rewards)


def _trained(agent: Any) -> dict[str, float]:
    from .training import checked_scalars

    with _blaming("train_round()"):
        scalars = checked_scalars(agent.train_round(), 1)
    if "steps" not in scalars:
        raise RunError("train_round() must return `steps`, the environment steps of the round")
    return scalars


def _through_a_file(content: Any) -> Any:
    import torch

    torch.save(content, file := io.BytesIO())
    with _blaming("loading its checkpoint with weights_only=True"):
        return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


def _same(first: dict[str, float], second: dict[str, float]) -> bool:
    return repr(sorted(first.items())) == repr(sorted(second.items()))


def _check_learning(agent: Any, task: Any) -> None:
    from .storage.state import AgentState, capture_global_generators, restore_global_generators

    learner = AgentState(_made(agent, task), task)
    if not isinstance(getattr(learner.agent, "rounds", None), int):
        raise RunError("an agent with train_round needs `rounds`, a whole number")
    learner.capture()
    untrained = learner.capture_shared(everything=True)

    def fresh() -> AgentState:
        learner.restore_shared(untrained)  # as a new process would find its classes and modules
        return AgentState(_made(agent, task), task)

    first = _trained(learner.agent)
    stored, generators = _through_a_file([learner.capture(), capture_global_generators()])
    second = _trained(learner.agent)
    best = _through_a_file(learner.capture(for_acting=True))
    seed_global_generators(0)
    acted = _behaviour(learner.agent, task)
    suspects = ", ".join(stored["left_out"] | best["left_out"])
    suspects = suspects or "a `state_dict` that omits something, or a variable in a library"

    repeated = fresh().agent
    if not _same(first, _trained(repeated)):
        raise RunError("two runs of one seed differ: derive every generator and reset from `seed`")
    _behaviour(repeated, task)
    restore_global_generators(generators)
    if not _same(second, _trained(repeated)):
        raise RunError(
            "act() changes what training does next: it must not draw from its generators"
        )

    (resumed := fresh()).restore(stored)
    restore_global_generators(generators)
    if not _same(second, _trained(resumed.agent)):
        raise RunError(
            "a resumed run differs from an unbroken one: training changes something that a "
            f"checkpoint leaves out. Look at {suspects}"
        )
    (loaded := fresh()).restore(best)
    seed_global_generators(0)
    if _behaviour(loaded.agent, task) != acted:
        raise RunError(
            "the best checkpoint acts differently: act() needs a `training_only` attribute, or "
            f"something else that it leaves out. Look at {suspects}"
        )
    learner.restore_shared(untrained)


def check_agent(agent: Any, task: Any = "ieee34") -> None:
    """Raise a `RunError` that says what is wrong with an agent that has not been set up.

    `task` is a task's name, or a task. It checks the methods, the actions, and that a learner
    repeats and resumes exactly, which takes six rounds of training.
    """
    if isinstance(task, str):
        from .config.catalogue import Catalogue
        from .config.run_plan import build_group

        Catalogue().check("task", task)
        task = build_group("task", Catalogue().values("task", task))
    if isinstance(agent, type) or not is_dataclass(agent):
        raise RunError("an agent is an instance of a @dataclass, whose fields are its settings")
    for method in ("setup", task.agent_method):
        if not callable(getattr(agent, method, None)):
            raise RunError(f"{type(agent).__name__} needs a {method} method for this task")
    if len({_behaviour(_made(agent, task), task) for _ in range(2)}) > 1:
        raise RunError("two agents of one seed act differently: derive every generator from `seed`")
    if hasattr(agent, "train_round"):
        _check_learning(agent, task)
