"""What the runner needs from a problem. A task is a dataclass whose fields are its settings."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, runtime_checkable

import gymnasium as gym
import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["EnvTask", "Evaluation", "Provenance", "Split", "Task"]

Split = Literal["train", "validation", "test"]
DataKind = Literal["measured", "composite", "synthetic"]


@dataclass(frozen=True)
class Provenance:
    """Where a task's data came from. Runs are pooled only when all of this is equal."""

    kind: DataKind
    source: str
    """A few words for a table's caption: a built-in set's name, or a file's name."""
    fingerprint: str
    """A hash of the data and of every setting that changes what a given behaviour scores."""
    version: str
    """The environment id, or the version of the task's scoring."""


@dataclass(frozen=True)
class Evaluation:
    """An agent's score on one split, and what a run writes beside it."""

    metrics: Mapping[str, float]
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)
    """Written as NAME.csv, without the index."""
    figures: Mapping[str, Callable[[], "Figure"]] = field(default_factory=dict)
    """Drawn only when a run writes them, as NAME.png."""
    references: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Metrics of trivial methods, by name, printed beside the agent's."""
    notes: tuple[str, ...] = ()
    """Repairs and warnings that the user should see."""


@runtime_checkable
class Task(Protocol):
    """A problem: its data, its splits and its scoring.

    These are optional:

    - `ranking_metric`, a class variable, names a metric by which reports rank, highest first.
    - `evaluate` may take `seed=0`, which draws the sensor noise for `feedergym evaluate seed=N`.
    - `settings_from_release(settings)`, a class method, gets the settings of a run whose config has
      format version 1, and returns those that build the task as it was then.
    """

    objective: ClassVar[str]
    """The metric that ranks agents and picks the best checkpoint."""
    minimise: ClassVar[bool]
    summary_metrics: ClassVar[tuple[str, ...]]
    """The metrics of the closing table and the report, in order."""
    agent_method: ClassVar[str]
    """The method that `evaluate` calls on an agent; one without it is for another task."""

    def provenance(self) -> Provenance: ...

    def evaluate(self, agent: Any, split: Split) -> Evaluation: ...


@runtime_checkable
class EnvTask(Task, Protocol):
    """A task whose agents act in a Gymnasium environment.

    `evaluate` makes the environment with the agent's `env_options`, if it has any, calls its
    `begin_episode(env)`, if it has one, after each reset, and then `act(observation)` at each step.
    The unwrapped environment has `state_dict` and `load_state_dict`, for checkpoints. Its
    `observation_names` (or `observation_entries`) and `action_names` let `feedergym evaluate` match
    a trained agent to other equipment.
    """

    def make_env(self, split: Split = "train", **options: Any) -> gym.Env: ...

    def make_vec(
        self, num_envs: int, split: Split = "train", **options: Any
    ) -> gym.vector.VectorEnv: ...


def fingerprint(*parts: object) -> str:
    """A short hash of numeric arrays and of values whose repr is stable."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype != object:
            digest.update(f"{part.dtype}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).tobytes())
        else:
            digest.update(repr(part.tolist() if isinstance(part, np.ndarray) else part).encode())
        digest.update(b"\0")
    return digest.hexdigest()[:16]
