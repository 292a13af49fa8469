"""Multi-agent soft actor-critic for the taps (sections 5.4.2 and 5.4.3).

The policy sees only the state at the start of the hour. The critics are centralised: they also
read what the inverters saw and did during the hour. A state ends with the scaled tap positions.
"""

import copy
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from ...envs.checks import require
from ..replay import Replay
from .annealing import anneal
from .reward_scale import RewardScale
from .saved_parts import load_parts, save_parts

# The usual size of a tap step's price, and of a difference worth knowing, in scaled values.
_STEP_VALUE = 0.02
_HEAD_VALUE = 0.1
_LEAST_WEIGHT = 0.02


@dataclass
class MASACSettings:
    hidden: list[int] = field(default_factory=lambda: [64, 64])
    batch_size: int = 256
    discount: float = 0.7
    """For an hour."""
    actor_learning_rate: float = 2e-3
    critic_learning_rate: float = 3e-3
    final_learning_rate_share: float = 0.1
    """Both rates fall geometrically to this share by the end of training."""
    target_rate: float = 0.05
    temperature: float = 0.05
    """The weight of the policy's entropy at the start."""
    final_temperature: float = 0.003
    random_steps: int = 1000
    """Transitions with uniformly random taps, before the first update."""
    updates_per_step: int = 5
    """For each hour of all lanes together."""
    replay_size: int = 20_000
    encoder: Literal["lstm", "feedforward", "none"] = "lstm"
    """How the critics read the hour's sequences; "none" makes this plain SAC."""
    observation_code_size: int = 4
    action_code_size: int = 3
    policy_update: Literal["enumerated", "sampled"] = "enumerated"
    """Fit each head to Q at all its positions, or follow the sampled gradient (5.20)."""
    enumerated_states: int = 96
    """How many states of a batch get the enumeration."""
    stay_bonus: bool = True
    """Let a head favour the positions near its last one, so that it can learn to sit still."""
    additive_switching: bool = True
    """Q values the new taps alone, less a learned price for each step from the old ones."""
    reward_knee: float | None = 0.2
    """Costs count logarithmically above this many cheap steps' costs. None keeps dollars."""

    def __post_init__(self) -> None:
        require(self, "positive", "hidden", "batch_size", "replay_size", "reward_knee")
        require(self, "positive", "actor_learning_rate", "critic_learning_rate", "random_steps")
        require(self, "positive", "final_learning_rate_share", "updates_per_step")
        require(self, "positive", "observation_code_size", "action_code_size", "enumerated_states")
        require(self, "not negative", "temperature", "final_temperature")
        require(self, "between 0 and 1", "discount", "target_rate")


def _network(inputs: int, hidden: list[int], outputs: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for width in hidden:
        layers += [nn.Linear(inputs, width), nn.ReLU()]
        inputs = width
    return nn.Sequential(*layers, nn.Linear(inputs, outputs))


class TapPolicy(nn.Module):
    """A shared trunk with a head for each device, whose positions are encoded as ordered."""

    def __init__(self, state_size: int, position_count: np.ndarray, settings: MASACSettings):
        super().__init__()
        self.devices, self.positions = len(position_count), int(position_count.max())
        self.highest = torch.tensor(position_count - 1)
        self.absent = torch.arange(self.positions) > self.highest[:, None]
        self.stay_bonus = settings.stay_bonus
        self.sharpness = nn.Buffer(torch.ones(()))
        self.network = _network(state_size, settings.hidden, self.devices * self.positions)
        for parameter in self.network[-1].parameters():
            parameter.data *= 0.01

    def forward(self, state: Tensor) -> Tensor:
        """Log-probabilities, by state, device and position."""
        heads = self.network(state).view(-1, self.devices, self.positions)
        # With s = sigmoid(head), ordinal encoding sums log s up to a position and log(1 - s)
        # beyond it. Up to a constant, that is the running sum of the heads.
        logits = heads.cumsum(dim=2)
        if self.stay_bonus:
            # The first head is common to all positions, which frees it for this.
            held = ((state[:, -self.devices :] + 1) * self.highest / 2).round()
            logits = (
                logits - heads[:, :, :1] * (torch.arange(self.positions) - held[:, :, None]).abs()
            )
        return (logits * self.sharpness).masked_fill(self.absent, -1e9).log_softmax(dim=2)

    @torch.no_grad()
    def most_likely(self, states: np.ndarray) -> np.ndarray:
        return self(torch.from_numpy(states)).argmax(dim=2).numpy()


class SequenceEncoder(nn.Module):
    """Sums up an hour's sequence as an LSTM's last cell state, or by a feedforward layer."""

    def __init__(self, shape: tuple[int, int], code_size: int, recurrent: bool) -> None:
        super().__init__()
        self.shape = steps, width = shape
        self.layer = nn.LSTM(width, code_size) if recurrent else nn.Linear(steps * width, code_size)

    def forward(self, flat: Tensor) -> Tensor:
        if isinstance(self.layer, nn.Linear):
            return self.layer(flat).tanh()
        _, (_, cell) = self.layer(flat.reshape(-1, *self.shape).transpose(0, 1))
        return cell[0]


class Critics(nn.Module):
    """Q and V over the same two encoders, which the Q loss trains."""

    def __init__(
        self,
        state_size: int,
        position_count: np.ndarray,
        shapes: list[tuple[int, int]],
        settings: MASACSettings,
    ) -> None:
        super().__init__()
        self.step = torch.tensor(2 / np.maximum(position_count - 1, 1), dtype=torch.float32)
        codes = [settings.observation_code_size, settings.action_code_size][: len(shapes)]
        self.encoders = nn.ModuleList(
            SequenceEncoder(shape, size, settings.encoder == "lstm")
            for shape, size in zip(shapes, codes, strict=True)
        )
        context_size = sum(codes) + state_size
        self.additive = settings.additive_switching
        if self.additive:
            self.q = _network(context_size, settings.hidden, 2)
        else:
            self.q = _network(context_size + len(position_count), settings.hidden, 1)
        self.v = _network(context_size, settings.hidden, 1)

    def context(self, state: Tensor, sequences: list[Tensor]) -> Tensor:
        codes = [encode(flat) for encode, flat in zip(self.encoders, sequences, strict=True)]
        return torch.cat([*codes, state], dim=1)

    def action_value(self, context: Tensor, taps: Tensor) -> Tensor:
        scaled = taps * self.step - 1
        if not self.additive:
            return self.q(torch.cat([context, scaled], dim=-1))
        outside, held = context.tensor_split([-len(self.step)], dim=-1)
        value, price = self.q(torch.cat([outside, scaled], dim=-1)).chunk(2, dim=-1)
        steps = ((scaled - held).abs() / self.step).sum(dim=-1, keepdim=True)
        return value - _STEP_VALUE * (1 + price).abs() * steps


class MASAC:
    _SAVED = ("policy", "critics", "target_v", "optimiser", "replay", "rewards", "rng", "generator")

    def __init__(
        self,
        settings: MASACSettings,
        state_size: int,
        position_count: np.ndarray,
        sequence_shapes: list[tuple[int, int]],
        seed: int,
    ) -> None:
        """`sequence_shapes` gives the steps and width of the hour's observations and actions."""
        self.settings, self.position_count = settings, position_count
        self.rng, self.generator = np.random.default_rng(seed), torch.Generator().manual_seed(seed)
        shapes = [] if settings.encoder == "none" else sequence_shapes
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.policy = TapPolicy(state_size, position_count, settings)
            self.critics = Critics(state_size, position_count, shapes, settings)
        self.target_v = copy.deepcopy(self.critics.v).requires_grad_(False)
        groups = [{"params": self.policy.parameters()}, {"params": self.critics.parameters()}]
        self.optimiser = torch.optim.Adam(groups, fused=True)
        self.sequences = len(shapes)
        hour = [state_size, *(steps * width for steps, width in shapes)]
        self.replay = Replay(settings.replay_size, [len(position_count), 1, *hour, *hour])
        self.rewards = RewardScale(settings.reward_knee)

    @torch.no_grad()
    def explore(self, states: np.ndarray) -> np.ndarray:
        if self.replay.added < self.settings.random_steps:
            return self.rng.integers(self.position_count, size=(len(states), self.policy.devices))
        return self._draw(self.policy(torch.from_numpy(states))).numpy()

    def _draw(self, log_probability: Tensor) -> Tensor:
        cumulative = log_probability.detach().exp().cumsum(dim=2)
        uniform = torch.rand(*cumulative.shape[:2], 1, generator=self.generator)
        return torch.searchsorted(cumulative, uniform)[:, :, 0].minimum(self.policy.highest)

    @torch.no_grad()
    def _value_of_each_position(self, context: Tensor, drawn: Tensor) -> Tensor:
        """Q by state, device and position, with the other devices as drawn."""
        device, position = (~self.policy.absent).nonzero(as_tuple=True)
        taps = drawn[:, None].repeat(1, len(device), 1)
        taps[:, torch.arange(len(device)), device] = position
        values = torch.zeros(len(drawn), *self.policy.absent.shape)
        repeated = context[:, None].expand(-1, len(device), -1)
        values[:, device, position] = self.critics.action_value(repeated, taps)[:, :, 0]
        return values

    def _misfit(self, log_probability: Tensor, values: Tensor) -> Tensor:
        """The soft optimum has log-probabilities of Q over the temperature, up to a constant."""
        absent = self.policy.absent
        error = (log_probability / self.policy.sharpness - values / _HEAD_VALUE).masked_fill(
            absent, 0
        )
        weight = (log_probability.detach().exp().sqrt() + _LEAST_WEIGHT).masked_fill(absent, 0)
        weight /= weight.sum(dim=2, keepdim=True)
        error = error - (weight * error).sum(dim=2, keepdim=True)
        return (weight * (error.square() + 0.1).sqrt()).sum(dim=(1, 2)).mean()

    def remember(
        self,
        taps: np.ndarray,
        rewards: np.ndarray,
        hour: list[np.ndarray],
        next_hour: list[np.ndarray],
    ) -> None:
        """Store a transition for each lane. An hour is its state, observations and actions."""
        kept = 1 + self.sequences
        self.replay.add(taps, rewards, *hour[:kept], *next_hour[:kept])
        if self.replay.added <= self.settings.random_steps or not self.rewards.ready:
            self.rewards.calibrate(rewards)

    def learn(self, progress: float) -> dict[str, float]:
        """Make an hour's updates and return the last losses. `progress` runs from 0 to 1."""
        settings = self.settings
        if self.replay.added < settings.random_steps:
            return {}
        share = anneal(1.0, settings.final_learning_rate_share, progress)
        rates = settings.actor_learning_rate, settings.critic_learning_rate
        for group, rate in zip(self.optimiser.param_groups, rates, strict=True):
            group["lr"] = rate * share
        temperature = anneal(settings.temperature, settings.final_temperature, progress)
        return [self.update(temperature) for _ in range(settings.updates_per_step)][-1]

    def update(self, temperature: float) -> dict[str, float]:
        settings, critics = self.settings, self.critics
        taps, reward, *hours = self.replay.sample(settings.batch_size, self.rng)
        state, *sequences = hours[: len(hours) // 2]
        next_state, *next_sequences = hours[len(hours) // 2 :]

        # Q learns the soft Bellman target (5.17, 5.18).
        context = critics.context(state, sequences)
        with torch.no_grad():
            next_value = self.target_v(critics.context(next_state, next_sequences))
            target = self.rewards.target(reward, next_value, settings.discount)
        q_loss = 0.5 * (critics.action_value(context, taps) - target).square().mean()

        # V learns the soft value of the policy's own actions (5.15, 5.16).
        context = context.detach()
        if settings.policy_update == "enumerated":
            self.policy.sharpness.fill_(_HEAD_VALUE / max(temperature, 1e-6))
        log_probability = self.policy(state)
        drawn = self._draw(log_probability)
        log_likelihood = log_probability.gather(2, drawn[:, :, None]).sum(dim=1)
        with torch.no_grad():
            soft_value = critics.action_value(context, drawn) - temperature * log_likelihood
        value = critics.v(context)
        v_loss = 0.5 * (value - soft_value).square().mean()

        if settings.policy_update == "sampled":
            # The policy makes actions likelier as they beat V (5.20).
            policy_loss = -(log_likelihood * (soft_value - value.detach())).mean()
        else:
            # That gradient fades once a head is sure of itself, right or wrong. This one does not.
            some = slice(settings.enumerated_states)
            values = self._value_of_each_position(context[some], drawn[some])
            policy_loss = self._misfit(log_probability[some], values)

        self.optimiser.zero_grad()
        (q_loss + v_loss + policy_loss).backward()
        self.optimiser.step()
        with torch.no_grad():
            for old, new in zip(self.target_v.parameters(), critics.v.parameters(), strict=True):
                old.lerp_(new, settings.target_rate)
        return {
            "loss/tap_q": q_loss.item(),
            "loss/tap_v": v_loss.item(),
            "loss/tap_policy": policy_loss.item(),
            "tap_entropy": -log_likelihood.mean().item(),
        }

    def state_dict(self) -> dict[str, Any]:
        return save_parts(self, self._SAVED)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        load_parts(self, state)
