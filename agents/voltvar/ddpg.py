"""Deep deterministic policy gradient (section 4.4.2), for states and actions near [-1, 1]."""

import copy
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ...envs.checks import require
from ...envs.errors import SettingError
from ..networks import NetworkSpec, RunningScale, build_network
from ..replay import Replay
from .annealing import anneal
from .reward_scale import RewardScale

# Past this, tanh is too flat for an action ever to come back from its bound.
_SATURATION = 3.5
_SATURATION_WEIGHT = 0.005
_MOST_DEVIATIONS = 10.0  # of a normalised state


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
    return_steps: int = 1
    """With a discount, a target adds up this many rewards before it asks the critic."""
    store_every: int = 1
    """The replay takes one step in this many, so that it spans more days."""
    normalise_states: bool = False
    """Standardise them by their running mean and deviation."""
    smoothing: float = 0.0
    """The share of its last value that an action keeps, against the wear of noisy readings."""
    backlash: float = 0.0
    """An action stays until the policy wants one this far from it, and then trails by as much."""
    reward_unit: float | None = None
    """The cost of a cheap step, for `reward_knee`. By default the random steps measure it."""
    curvature_terms: int = 0
    """Q is its network's output less this many learnt squares, as a line's loss is a square."""
    actor_hidden: list[int] | None = None
    """In place of `hidden`, for the actor. A smaller one follows less of the critic's noise."""
    encoder: dict[str, Any] = field(default_factory=dict)
    """A network before actor and critics, which train it: `_target_` and keywords. Or none."""
    actor: dict[str, Any] = field(default_factory=dict)
    """A `_target_` and its keywords, or keywords of the default: hidden, activation, layer_norm."""
    critic: dict[str, Any] = field(default_factory=dict)
    """As `actor`. It reads the state, or the encoder's outputs, and then the action."""

    def __post_init__(self) -> None:
        require(
            self, "positive", "hidden", "batch_size", "replay_size", "reward_knee", "error_limit"
        )
        require(self, "positive", "actor_learning_rate", "critic_learning_rate", "random_steps")
        require(self, "positive", "final_learning_rate_share", "updates_per_step")
        require(self, "positive", "return_steps", "store_every", "reward_unit", "actor_hidden")
        require(self, "not negative", "noise", "final_noise", "curvature_terms")
        require(self, "between 0 and 1", "discount", "target_rate", "smoothing", "backlash")
        if self.smoothing == 1:
            raise SettingError("smoothing must be below 1, or no action would ever change")
        if self.return_steps > 1 and not self.discount:
            raise SettingError("return_steps above 1 needs a discount above 0")


def network_from(config: Mapping[str, Any], spec: NetworkSpec) -> nn.Module:
    """The config's `_target_`, or else ReLU layers whose first outputs are near zero."""
    if "_target_" in config:
        return build_network(config, spec)
    network = build_network({"activation": "relu", **config}, spec)
    layers = [layer for layer in network.modules() if isinstance(layer, nn.Linear)]
    for layer in layers:
        layer.reset_parameters()  # smaller weights than PPO's, so a critic has less to unlearn
    for weight in layers[-1].parameters() if spec.role != "encoder" else ():
        nn.init.uniform_(weight, -3e-3, 3e-3)
    return network


class Curved(nn.Module):
    """A critic less the squares of some linear functions of its inputs, and of each action.

    ReLU layers are flat between their kinks, so with many actions they point to the corners.
    """

    def __init__(self, network: nn.Module, inputs: int, terms: int, actions: int) -> None:
        super().__init__()
        self.network, self.terms = network, nn.Linear(inputs, terms)
        self.terms.weight.data *= 0.3
        self.own = nn.Parameter(torch.full((actions,), 0.1))

    def forward(self, inputs: Tensor) -> Tensor:
        roots = torch.cat([self.terms(inputs), self.own * inputs[:, -len(self.own) :]], dim=1)
        return self.network(inputs) - (roots * roots).sum(dim=1, keepdim=True)


def critic_from(settings: Any, spec: NetworkSpec, actions: int) -> nn.Module:
    """For either algorithm's settings. The last inputs are the `actions`."""
    network, terms = network_from(settings.critic, spec), settings.curvature_terms
    return Curved(network, spec.inputs, terms, actions) if terms else network


def state_scale(size: int, normalise: bool) -> RunningScale | None:
    return RunningScale(size, bound=_MOST_DEVIATIONS) if normalise else None


@torch.no_grad()
def follow(target: nn.Module, network: nn.Module, rate: float) -> None:
    """Move a target network's weights a little towards the network's."""
    for old, new in zip(target.parameters(), network.parameters(), strict=True):
        old.lerp_(new, rate)
    for kept, buffer in zip(target.buffers(), network.buffers(), strict=True):
        kept.copy_(buffer)


class Actor(nn.Module):
    """The policy, which is all that a trained agent needs."""

    def __init__(self, settings: DDPGSettings, spec: NetworkSpec) -> None:
        super().__init__()
        self.smoothing, self.backlash = settings.smoothing, settings.backlash
        self.scale = state_scale(spec.inputs, settings.normalise_states)
        self.encoder, self.width = None, spec.inputs
        if settings.encoder:
            outputs = spec.hidden[-1] if spec.hidden else spec.inputs
            own = replace(spec, role="encoder", outputs=outputs)
            self.encoder = network_from(settings.encoder, own)
            self.width = self.encoder(torch.zeros(2, spec.inputs)).shape[1]
        hidden = spec.hidden if settings.actor_hidden is None else settings.actor_hidden
        self.network = network_from(settings.actor, replace(spec, inputs=self.width, hidden=hidden))

    def features(self, states: Tensor) -> Tensor:
        scaled = states if self.scale is None else self.scale(states)
        return scaled if self.encoder is None else self.encoder(scaled)

    @torch.inference_mode()
    def act(self, states: np.ndarray, last: np.ndarray | None, device: torch.device) -> np.ndarray:
        """Each lane's action, smoothed from its `last` one unless the episode has just begun."""
        features = self.features(torch.as_tensor(states, device=device))
        wanted = self.network(features).tanh().cpu().numpy()
        if last is None or not (self.smoothing or self.backlash):
            return wanted
        nearest = np.minimum(np.maximum(last, wanted - self.backlash), wanted + self.backlash)
        return nearest + self.smoothing * (last - nearest)


class DDPG:
    """`entries`, which describe the state, and `task` are only passed on to the networks."""

    def __init__(
        self,
        settings: DDPGSettings,
        state_size: int,
        action_size: int,
        seed: int,
        device: torch.device | str = "cpu",
        entries: Sequence[Any] | None = None,
        task: Any = None,
    ) -> None:
        self.settings, self.action_size, self.device = settings, action_size, torch.device(device)
        self.rng = np.random.default_rng(seed)
        hidden = settings.hidden
        spec = NetworkSpec("actor", state_size, action_size, hidden, "inverters", entries, task)
        with torch.random.fork_rng([]):
            torch.default_generator.manual_seed(seed)
            self.actor = Actor(settings, spec)
            spec = replace(spec, role="critic", inputs=self.actor.width + action_size, outputs=1)
            count = 2 if settings.twin_critics else 1
            self.critics = nn.ModuleList(
                critic_from(settings, spec, action_size) for _ in range(count)
            )
        self.networks = nn.ModuleList([self.actor, *self.critics]).to(device).eval()
        # Ours act alike in training and in use, and switching them takes a tenth of an update.
        configs = settings.encoder, settings.actor, settings.critic
        self._has_modes = any("_target_" in config for config in configs)
        self.targets = copy.deepcopy(self.networks).requires_grad_(False)
        self.actor_weights = [x for x in self.actor.network.parameters() if x.requires_grad]
        encoder = self.actor.encoder.parameters() if self.actor.encoder is not None else ()
        self.actor_optimiser = torch.optim.Adam(self.actor_weights, fused=True)
        self.critic_optimiser = torch.optim.Adam([*self.critics.parameters(), *encoder], fused=True)

        # Without a discount, the next state is never read.
        self._next_size = state_size if settings.discount else 0
        widths = [state_size, action_size, settings.return_steps, self._next_size]
        self.replay = Replay(settings.replay_size, widths, self.device)
        self.rewards = RewardScale(settings.reward_knee, settings.reward_unit)
        self.recent: deque[tuple[np.ndarray, ...]] = deque(maxlen=settings.return_steps)
        self.last: np.ndarray | None = None
        self.steps = self.transitions = 0
        self.owed = 0.0

    def begin_episode(self) -> None:
        self.recent.clear()
        self.last = None

    def explore(self, states: np.ndarray, progress: float) -> np.ndarray:
        """Noisy actions. `progress` runs from 0 to 1 over the training."""
        shape = len(states), self.action_size
        if self.transitions < self.settings.random_steps:
            return self.rng.uniform(-1.0, 1.0, shape).astype(np.float32)
        self.last = self.actor.act(states, self.last, self.device)
        noise = anneal(self.settings.noise, self.settings.final_noise, progress)
        return (self.last + noise * self.rng.standard_normal(shape, np.float32)).clip(-1.0, 1.0)

    def learn(
        self,
        states: np.ndarray,
        actions: np.ndarray,
        rewards: np.ndarray,
        next_states: np.ndarray,
        progress: float,
    ) -> dict[str, float]:
        """Store a step of every lane, make the updates that are due, and return the last losses."""
        settings = self.settings
        self.recent.append((states, actions, rewards))
        if len(self.recent) == settings.return_steps and self.steps % settings.store_every == 0:
            earned = [step[2] for step in self.recent]
            self.replay.add(*self.recent[0][:2], *earned, next_states[:, : self._next_size])
        self.steps += 1
        self.transitions += len(states)
        if self.transitions <= settings.random_steps or not self.rewards.ready:
            self.rewards.calibrate(rewards)
        if self.transitions < settings.random_steps or not len(self.replay):
            return {}
        losses = {}
        self.owed += settings.updates_per_step
        while self.owed >= 1:
            self.owed -= 1
            losses = self.update(anneal(1.0, settings.final_learning_rate_share, progress))
        return losses

    @torch.no_grad()
    def _target(self, rewards: Tensor, next_state: Tensor) -> Tensor:
        """(4.19), over each of the `return_steps` from the last to the first."""
        value = rewards.new_zeros(())
        if self.settings.discount:
            actor: Any = self.targets[0]
            features = actor.features(next_state)
            inputs = torch.cat([features, actor.network(features).tanh()], dim=1)
            value = reduce(torch.minimum, (critic(inputs) for critic in list(self.targets)[1:]))
        for reward in reversed(rewards.split(1, dim=1)):
            value = self.rewards.target(reward, value, self.settings.discount)
        return value

    def update(self, rate_share: float = 1.0) -> dict[str, float]:
        settings, actor = self.settings, self.actor
        state, action, rewards, next_state = self.replay.sample(settings.batch_size, self.rng)
        target = self._target(rewards, next_state)
        if actor.scale is not None:
            actor.scale.update(state)
        if self._has_modes:
            self.networks.train()

        # The critics descend the squared error (4.18), or Huber's loss.
        features = actor.features(state)
        inputs = torch.cat([features, action], dim=1)
        critic_loss = reduce(torch.add, (self._misfit(q(inputs), target) for q in self.critics))
        critic_loss.backward()
        _step(self.critic_optimiser, settings.critic_learning_rate * rate_share)

        # The actor climbs the first critic (4.20).
        features = features.detach()
        raw = actor.network(features)
        actor_loss = -self.critics[0](torch.cat([features, raw.tanh()], dim=1)).mean()
        excess = functional.softshrink(raw, _SATURATION).square().sum()
        (actor_loss + _SATURATION_WEIGHT / len(raw) * excess).backward(inputs=self.actor_weights)
        _step(self.actor_optimiser, settings.actor_learning_rate * rate_share)

        if self._has_modes:
            self.networks.eval()
        if settings.discount:
            follow(self.targets, self.networks, settings.target_rate)
        return {
            "loss/inverter_critic": critic_loss.item(),
            "loss/inverter_actor": actor_loss.item(),
        }

    def _misfit(self, value: Tensor, target: Tensor) -> Tensor:
        errors, limit = self.replay.without_luck(value - target), self.settings.error_limit
        if limit is None:
            return errors.square().mean()
        return 2 * functional.huber_loss(errors, torch.zeros_like(errors), delta=limit)

    def restore_from_release(self, stored: dict[str, Any]) -> None:
        """Checkpoints of format 1 had each network, and each of Adam's moments, as one vector."""
        flats = [stored["actor"], *stored["critics"], *stored["targets"]]
        for network, flat in zip([*self.networks, *self.targets], flats, strict=True):
            load_released_weights(network, flat["weights"])
        for network, adam in zip(self.networks, stored["optimisers"], strict=True):
            optimiser = self.actor_optimiser if network is self.actor else self.critic_optimiser
            means, squares = (_unflattened(network, adam[name]) for name in ("mean", "square"))
            for weight, mean in means.items():
                step = weight.new_tensor(adam["steps"])
                moments = {"step": step, "exp_avg": mean, "exp_avg_sq": squares[weight]}
                optimiser.state[weight] = moments
        replay = stored["replay"]
        self.replay.load_state_dict({**replay, "rows": replay["rows"][:, : self.replay.width]})
        self.rewards.restore_from_release(stored["rewards"])
        self.rng.bit_generator.state = stored["rng"]
        self.transitions, self.owed = replay["added"], stored["owed"]


def _step(optimiser: torch.optim.Optimizer, learning_rate: float) -> None:
    optimiser.param_groups[0]["lr"] = learning_rate
    optimiser.step()
    optimiser.zero_grad()


def _unflattened(network: nn.Module, flat: Tensor) -> dict[Tensor, Tensor]:
    """Format 1 had each layer's matrix, by input and output, and then its bias."""
    weights = list(network.parameters())
    pieces = flat.split([weight.numel() for weight in weights])
    return {
        weight: torch.empty_like(weight).copy_(piece.view(weight.shape[::-1]).t())
        for weight, piece in zip(weights, pieces, strict=True)
    }


def load_released_weights(network: nn.Module, flat: Tensor) -> None:
    for weight, values in _unflattened(network, flat).items():
        weight.data.copy_(values)
