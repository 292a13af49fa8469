"""What the runner needs from a method. An agent is a dataclass whose fields are its settings."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

__all__ = ["Agent", "Learner"]


@runtime_checkable
class Agent(Protocol):
    """A method for one kind of task.

    Besides `setup` it has the method that its task calls (`Task.agent_method`): for an
    environment, `act(observation) -> action`, which must not change what training does next.
    Like a task, it may have the class method `settings_from_release(settings)`.
    """

    def setup(self, task: Any, seed: int) -> None:
        """Build everything that the agent holds. All its randomness derives from `seed`."""


@runtime_checkable
class Learner(Agent, Protocol):
    """An agent that trains in rounds. The runner logs, validates and checkpoints between them.

    A checkpoint holds all that the agent holds, however deep: plain objects, modules, optimisers,
    generators, buffers, wrappers and closures need no code of their own. The task's data are left
    to the task. To load one, the runner calls `setup` on a fresh agent and restores into what that
    made. Two members are optional:

    - `training_only`, a class variable, names the attributes that the best checkpoint leaves out,
      such as "replay" or "learner.replay".
    - `restore_from_release(stored)` migrates a checkpoint of format version 1, after `setup`.
      `stored` maps each public attribute of that time to its value, with an object's `state_dict`
      in its place. The method pops the entries that it restores, and the rest go by name.
    """

    rounds: int

    def train_round(self) -> Mapping[str, float]:
        """Train for a few seconds at most, and return scalars to log.

        `steps` is the number of environment steps of this round. Names that start with `loss/`
        must be finite. Those that start with `cost/` are sums over the round, in dollars.
        """
