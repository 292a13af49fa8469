"""Deep deterministic policy gradient (section 4.4.2), for states and actions near [-1, 1]."""

import math
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import torch

from ...envs.checks import require
from ..replay import Replay
from .annealing import anneal
from .mlp import MLP, Adam
from .reward_scale import RewardScale
from .saved_parts import load_parts, save_parts

# Past this, tanh is too flat for an action ever to come back from its bound.
_SATURATION = 3.5


@dataclass
class DDPGSettings:
    hidden: list[int] = field(default_factory=lambda: [96, 96])
    batch_size: int = 256
    discount: float = 0.0
    """For a minute. Only wear links one minute to the next, so without it no horizon is needed."""
    actor_learning_rate: float = 1e-3
    critic_learning_rate: float = 4e-3
    final_learning_rate_share: float = 0.05
    """Both rates fall geometrically to this share by the end of training."""
    target_rate: float = 0.02
    noise: float = 0.3
    """The standard deviation of the exploration noise at the start."""
    final_noise: float = 0.04
    random_steps: int = 10_000
    """Transitions with uniformly random actions, before the first update."""
    updates_per_step: float = 0.6
    """For each step of all lanes together."""
    replay_size: int = 150_000
    error_limit: float | None = 0.1
    """A critic's larger errors count as this (Huber's loss), so the band's edge stays sharp."""
    twin_critics: bool = False
    """Take the lower of two critics' targets, as TD3 does."""
    reward_knee: float | None = 0.1
    """Costs count logarithmically above this many cheap steps' costs. None keeps dollars."""

    def __post_init__(self) -> None:
        require(
            self, "positive", "hidden", "batch_size", "replay_size", "reward_knee", "error_limit"
        )
        require(self, "positive", "actor_learning_rate", "critic_learning_rate", "random_steps")
        require(self, "positive", "final_learning_rate_share", "updates_per_step")
        require(self, "not negative", "noise", "final_noise")
        require(self, "between 0 and 1", "discount", "target_rate")


class Actor:
    """The policy, which is all that a trained agent needs."""

    def __init__(self, sizes: list[int], generator: torch.Generator) -> None:
        self.network = MLP(sizes, generator)
        # Views of the same memory: numpy is quicker than torch on a few rows.
        self._layers = [(matrix.numpy(), bias.numpy()) for matrix, bias in self.network.layers]
        self.state_dict = self.network.state_dict
        self.load_state_dict = self.network.load_state_dict

    def __call__(self, states: np.ndarray) -> np.ndarray:
        for matrix, bias in self._layers[:-1]:
            states = np.maximum(states @ matrix + bias, 0.0)
        matrix, bias = self._layers[-1]
        return np.tanh(states @ matrix + bias)


class DDPG:
    _SAVED = ("actor", "critics", "targets", "optimisers", "replay", "rewards", "rng", "owed")

    def __init__(self, settings: DDPGSettings, state_size: int, action_size: int, seed: int):
        self.settings, self.action_size = settings, action_size
        self.rng = np.random.default_rng(seed)
        generator = torch.Generator().manual_seed(seed)
        actor_sizes = [state_size, *settings.hidden, action_size]
        critic_sizes = [[state_size + action_size, *settings.hidden, 1]] * (
            2 if settings.twin_critics else 1
        )
        self.actor = Actor(actor_sizes, generator)
        self.critics = [MLP(sizes, generator) for sizes in critic_sizes]
        self.networks = [self.actor.network, *self.critics]
        self.targets = [MLP(sizes, generator) for sizes in [actor_sizes, *critic_sizes]]
        for target, network in zip(self.targets, self.networks, strict=True):
            target.weights.copy_(network.weights)
        self.optimisers = [Adam(network) for network in self.networks]
        self.replay = Replay(settings.replay_size, [state_size + action_size, 1, state_size])
        self.rewards = RewardScale(settings.reward_knee)
        self.owed = 0.0

    def explore(self, states: np.ndarray, progress: float) -> np.ndarray:
        """Noisy actions. `progress` runs from 0 to 1 over the training."""
        shape = len(states), self.action_size
        if self.replay.added < self.settings.random_steps:
            return self.rng.uniform(-1.0, 1.0, shape).astype(np.float32)
        noise = anneal(self.settings.noise, self.settings.final_noise, progress)
        actions = self.actor(states) + noise * self.rng.standard_normal(shape, np.float32)
        return actions.clip(-1.0, 1.0)

    def learn(
        self,
        states: np.ndarray,
        actions: np.ndarray,
        rewards: np.ndarray,
        next_states: np.ndarray,
        progress: float,
    ) -> dict[str, float]:
        """Store a step of every lane, make the updates that are due, and return the last losses."""
        self.replay.add(states, actions, rewards, next_states)
        if self.replay.added <= self.settings.random_steps or not self.rewards.ready:
            self.rewards.calibrate(rewards)
        if self.replay.added < self.settings.random_steps:
            return {}
        losses = {}
        self.owed += self.settings.updates_per_step
        while self.owed >= 1:
            self.owed -= 1
            losses = self.update(anneal(1.0, self.settings.final_learning_rate_share, progress))
        return losses

    @torch.inference_mode()
    def update(self, rate_share: float = 1.0) -> dict[str, float]:
        settings, size = self.settings, self.settings.batch_size
        state_action, reward, next_state = self.replay.sample(size, self.rng)
        state = state_action[:, : -self.action_size]
        target_actor, *target_critics = self.targets
        actor_optimiser, *critic_optimisers = self.optimisers

        # The target (4.19), as a mean over the horizon, so that its size does not depend on it.
        next_value = reward
        if settings.discount:
            next_state_action = torch.cat([next_state, target_actor(next_state).tanh_()], dim=1)
            next_value = reduce(torch.minimum, (q(next_state_action) for q in target_critics))
        target = self.rewards.target(reward, next_value, settings.discount)

        # The critic descends the squared error (4.18).
        for critic, optimiser in zip(self.critics, critic_optimisers, strict=True):
            error = critic(state_action).sub_(target)
            limit = settings.error_limit or math.inf
            critic.backward(error.clamp(-limit, limit).mul_(2 / size))
            optimiser.step(settings.critic_learning_rate * rate_share)

        # The actor climbs the critic (4.20), by the chain rule through tanh.
        raw = self.actor.network(state)
        action = raw.tanh()
        value = self.critics[0](torch.cat([state, action], dim=1))
        slope = self.critics[0].input_slope(torch.full_like(value, -1 / size), self.action_size)
        slope = torch.ops.aten.tanh_backward.default(slope, action)
        slope.add_(torch.nn.functional.softshrink(raw, _SATURATION), alpha=0.01 / size)
        self.actor.network.backward(slope)
        actor_optimiser.step(settings.actor_learning_rate * rate_share)

        for follower, network in zip(self.targets, self.networks, strict=True):
            follower.weights.lerp_(network.weights, settings.target_rate)
        errors = error.numpy()
        return {
            "loss/inverter_critic": float(np.vdot(errors, errors)) / size,
            "loss/inverter_actor": -float(value.numpy().sum()) / size,
        }

    def state_dict(self) -> dict[str, Any]:
        return save_parts(self, self._SAVED)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        load_parts(self, state)
