"""Multi-agent soft actor-critic for the taps (sections 5.4.2 and 5.4.3).

The policy sees only the state at the start of the hour. The critics are centralised: they also
read what the inverters saw and did during the hour. A state ends with the scaled tap positions.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from ...envs.checks import require
from ..networks import NetworkSpec
from ..replay import Replay
from .annealing import anneal
from .ddpg import critic_from, follow, network_from, state_scale
from .reward_scale import RewardScale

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
    encoder: Literal["lstm", "feedforward", "none"] | dict[str, Any] = "lstm"
    """How the critics read the hour's sequences, or a `_target_`; "none" makes this plain SAC."""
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
    largest_move: int | None = None
    """A head picks a move of at most this many steps. By default it picks any position."""
    normalise_states: bool = False
    """Standardise them by their running mean and deviation."""
    reward_unit: float | None = None
    """The cost of a cheap step, for `reward_knee`. By default the random steps measure it."""
    curvature_terms: int = 0
    """Q is its network's output less this many learnt squares, as a line's loss is a square."""
    actor: dict[str, Any] = field(default_factory=dict)
    """A `_target_` and its keywords, or keywords of the default: hidden, activation, layer_norm."""
    critic: dict[str, Any] = field(default_factory=dict)
    """As `actor`, for Q and for V. They read the encoders' codes, the state and then Q's taps."""

    def __post_init__(self) -> None:
        require(self, "positive", "hidden", "batch_size", "replay_size", "reward_knee")
        require(self, "positive", "actor_learning_rate", "critic_learning_rate", "random_steps")
        require(
            self,
            "positive",
            "final_learning_rate_share",
            "updates_per_step",
            "largest_move",
            "reward_unit",
        )
        require(self, "positive", "observation_code_size", "action_code_size", "enumerated_states")
        require(self, "not negative", "temperature", "final_temperature", "curvature_terms")
        require(self, "between 0 and 1", "discount", "target_rate")


class TapPolicy(nn.Module):
    """A shared trunk with a head for each device, whose choices are encoded as ordered.

    The choices are the positions or, with `largest_move`, the moves from the lowest to the highest.
    """

    def __init__(self, spec: NetworkSpec, position_count: np.ndarray, settings: MASACSettings):
        super().__init__()
        self.devices, self.reach = len(position_count), settings.largest_move
        self.stay_bonus = settings.stay_bonus
        choices = torch.arange(int(position_count.max()))
        choices = torch.arange(-self.reach, self.reach + 1) if self.reach else choices
        self.choices = nn.Buffer(choices, persistent=False)
        self.highest = nn.Buffer(torch.tensor(position_count - 1)[:, None], persistent=False)
        self.sharpness = nn.Buffer(torch.ones(()))
        self.scale = state_scale(spec.inputs, settings.normalise_states)
        outputs = self.devices * len(choices)
        self.network = network_from(settings.actor, replace(spec, role="actor", outputs=outputs))

    def scaled(self, state: Tensor) -> Tensor:
        return state if self.scale is None else self.scale(state)

    def held(self, state: Tensor) -> Tensor:
        """The last positions, by state and device."""
        return ((state[:, -self.devices :] + 1) * self.highest[:, 0] / 2).round()

    def positions(self, state: Tensor) -> tuple[Tensor, Tensor]:
        """Where each choice leads, by state, device and choice; and whether that is off the end."""
        held = self.held(state)[:, :, None]
        positions = self.choices + (held if self.reach else torch.zeros_like(held))
        return positions, (positions < 0) | (positions > self.highest)

    def forward(self, state: Tensor) -> Tensor:
        """Log-probabilities, by state, device and choice."""
        heads = self.network(self.scaled(state)).reshape(len(state), self.devices, -1)
        positions, absent = self.positions(state)
        # With s = sigmoid(head), ordinal encoding sums log s up to a choice and log(1 - s)
        # beyond it. Up to a constant, that is the running sum of the heads.
        logits = heads.cumsum(dim=2)
        if self.stay_bonus:
            # The first head is common to all choices, which frees it for this.
            logits = logits - heads[:, :, :1] * (positions - self.held(state)[:, :, None]).abs()
        return (logits * self.sharpness).masked_fill(absent, -1e9).log_softmax(dim=2)

    def taps(self, state: Tensor, chosen: Tensor) -> Tensor:
        """The positions for a choice by state and device."""
        return self.choices[chosen] + (self.held(state).long() if self.reach else 0)

    @torch.inference_mode()
    def most_likely(self, states: np.ndarray) -> np.ndarray:
        state = torch.as_tensor(states, device=self.choices.device)
        return self.taps(state, self(state).argmax(dim=2)).cpu().numpy()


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
        spec: NetworkSpec,
        position_count: np.ndarray,
        shapes: list[tuple[int, int]],
        settings: MASACSettings,
    ) -> None:
        super().__init__()
        step = torch.tensor(2 / np.maximum(position_count - 1, 1), dtype=torch.float32)
        self.step = nn.Buffer(step, persistent=False)
        self.additive, self.reads_moves = settings.additive_switching, bool(settings.largest_move)
        self.move_gain = 1 / (settings.largest_move or 1)
        self.encoders, width = nn.ModuleList(), spec.inputs
        code_sizes = settings.observation_code_size, settings.action_code_size
        for (steps, each), size in zip(shapes, code_sizes, strict=False):
            if isinstance(settings.encoder, str):
                encoder: nn.Module = SequenceEncoder(
                    (steps, each), size, settings.encoder == "lstm"
                )
            else:
                own = replace(spec, role="encoder", inputs=steps * each, outputs=size, entries=None)
                encoder = network_from(settings.encoder, own)
            self.encoders.append(encoder)
            width += encoder(torch.zeros(2, steps * each)).shape[1]
        inputs = width + len(step) * (self.reads_moves + (not self.additive))
        outputs = 2 if self.additive else 1
        self.q = critic_from(settings, replace(spec, inputs=inputs, outputs=outputs), len(step))
        self.v = network_from(settings.critic, replace(spec, inputs=width))

    def context(self, state: Tensor, sequences: list[Tensor]) -> Tensor:
        codes = [encode(flat) for encode, flat in zip(self.encoders, sequences, strict=True)]
        return torch.cat([*codes, state], dim=1)

    def action_value(self, context: Tensor, held: Tensor, taps: Tensor) -> Tensor:
        moves = taps - held
        # Readings were taken under the old taps, so what they become depends on the moves.
        action = [taps * self.step - 1, *[moves * self.move_gain] * self.reads_moves]
        if not self.additive:
            return self.q(torch.cat([context, *action], dim=1))
        outside = context[:, : -len(self.step)]
        value, price = self.q(torch.cat([outside, *action], dim=1)).chunk(2, dim=1)
        return value - _STEP_VALUE * (1 + price).abs() * moves.abs().sum(dim=1, keepdim=True)


class MASAC:
    """`sequence_shapes` gives the steps and width of the hour's observations and actions.

    `entries`, which describe the state, and `task` are only passed on to the networks.
    """

    def __init__(
        self,
        settings: MASACSettings,
        state_size: int,
        position_count: np.ndarray,
        sequence_shapes: list[tuple[int, int]],
        seed: int,
        device: torch.device | str = "cpu",
        entries: Sequence[Any] | None = None,
        task: Any = None,
    ) -> None:
        self.settings, self.device = settings, torch.device(device)
        self.rng, self.generator = np.random.default_rng(seed), torch.Generator().manual_seed(seed)
        shapes = [] if settings.encoder == "none" else sequence_shapes
        spec = NetworkSpec("critic", state_size, 1, settings.hidden, "taps", entries, task)
        with torch.random.fork_rng([]):
            torch.default_generator.manual_seed(seed)
            self.policy = TapPolicy(spec, position_count, settings)
            self.critics = Critics(spec, position_count, shapes, settings)
        self.networks = nn.ModuleList([self.policy, self.critics]).to(device).eval()
        self.target_v = copy.deepcopy(self.critics.v).requires_grad_(False)
        groups = [{"params": network.parameters()} for network in self.networks]
        self.optimiser = torch.optim.Adam(groups, fused=True)
        self.sequences = len(shapes)
        hour = [state_size, *(steps * width for steps, width in shapes)]
        widths = [len(position_count), 1, *hour, *hour]
        self.replay = Replay(settings.replay_size, widths, self.device)
        self.rewards = RewardScale(settings.reward_knee, settings.reward_unit)

    @torch.no_grad()
    def explore(self, states: np.ndarray) -> np.ndarray:
        state = torch.as_tensor(states, device=self.device)
        if self.replay.added < self.settings.random_steps:
            chances = (~self.policy.positions(state)[1]).float()
        else:
            chances = self.policy(state).exp()
        return self.policy.taps(state, self._draw(chances)).cpu().numpy()

    def _draw(self, chances: Tensor) -> Tensor:
        cumulative = chances.cumsum(dim=2)
        # Above 0 and at most the total, so that a choice without a chance is never drawn.
        uniform = torch.rand(*cumulative.shape[:2], 1, generator=self.generator).clamp(min=1e-9)
        return (cumulative < uniform.to(self.device) * cumulative[:, :, -1:]).sum(dim=2)

    @torch.no_grad()
    def _value_of_each_choice(self, state: Tensor, context: Tensor, drawn: Tensor) -> Tensor:
        """Q by state, device and choice, with the other devices' taps as drawn."""
        positions, absent = self.policy.positions(state)
        row, device, _ = places = (~absent).nonzero(as_tuple=True)
        taps = drawn.float().index_select(0, row)
        taps.scatter_(1, device[:, None], positions[places][:, None])
        held = self.policy.held(state).index_select(0, row)
        values = self.critics.action_value(context.index_select(0, row), held, taps)
        return torch.zeros_like(positions).index_put_(places, values[:, 0])

    def _misfit(self, log_probability: Tensor, values: Tensor, absent: Tensor) -> Tensor:
        """The soft optimum has log-probabilities of Q over the temperature, up to a constant."""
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
        self.networks.train()
        losses = [self.update(temperature) for _ in range(settings.updates_per_step)]
        self.networks.eval()
        return losses[-1]

    def update(self, temperature: float) -> dict[str, float]:
        settings, policy, critics = self.settings, self.policy, self.critics
        taps, reward, *hours = self.replay.sample(settings.batch_size, self.rng)
        state, *sequences = hours[: len(hours) // 2]
        next_state, *next_sequences = hours[len(hours) // 2 :]
        if policy.scale is not None:
            policy.scale.update(state)

        # Q learns the soft Bellman target (5.17, 5.18).
        context, held = critics.context(policy.scaled(state), sequences), policy.held(state)
        with torch.no_grad():
            next_value = self.target_v(critics.context(policy.scaled(next_state), next_sequences))
            target = self.rewards.target(reward, next_value, settings.discount)
        errors = self.replay.without_luck(critics.action_value(context, held, taps) - target)
        q_loss = 0.5 * errors.square().mean()

        # V learns the soft value of the policy's own actions (5.15, 5.16).
        context = context.detach()
        if settings.policy_update == "enumerated":
            policy.sharpness.fill_(_HEAD_VALUE / max(temperature, 1e-6))
        log_probability = policy(state)
        chosen = self._draw(log_probability.detach().exp())
        drawn = policy.taps(state, chosen)
        log_likelihood = log_probability.gather(2, chosen[:, :, None]).sum(dim=1)
        with torch.no_grad():
            soft_value = critics.action_value(context, held, drawn) - temperature * log_likelihood
        value = critics.v(context)
        v_loss = 0.5 * self.replay.without_luck(value - soft_value).square().mean()

        if settings.policy_update == "sampled":
            # The policy makes actions likelier as they beat V (5.20).
            policy_loss = -(log_likelihood * (soft_value - value.detach())).mean()
        else:
            # That gradient fades once a head is sure of itself, right or wrong. This one does not.
            some = slice(settings.enumerated_states)
            values = self._value_of_each_choice(state[some], context[some], drawn[some])
            absent = policy.positions(state[some])[1]
            policy_loss = self._misfit(log_probability[some], values, absent)

        (q_loss + v_loss + policy_loss).backward()
        self.optimiser.step()
        self.optimiser.zero_grad()
        follow(self.target_v, critics.v, settings.target_rate)
        return {
            "loss/tap_q": q_loss.item(),
            "loss/tap_v": v_loss.item(),
            "loss/tap_policy": policy_loss.item(),
            "tap_entropy": -log_likelihood.mean().item(),
        }

    def restore_from_release(self, stored: dict[str, Any]) -> None:
        for name in ("policy", "critics", "target_v", "optimiser", "replay"):
            getattr(self, name).load_state_dict(stored[name])
        self.rewards.restore_from_release(stored["rewards"])
        self.rng.bit_generator.state = stored["rng"]
        self.generator.set_state(stored["generator"])
