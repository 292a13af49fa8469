"""The parts of a policy: networks that a config can swap, and distributions over actions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import torch
from gymnasium import spaces
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from torch import Tensor, nn

from ..envs.errors import SettingError

__all__ = ["MLP", "NetworkSpec"]

_ACTIVATIONS = {"tanh": nn.Tanh, "relu": nn.ReLU, "elu": nn.ELU, "silu": nn.SiLU}
_NEVER = -1e9  # the logit of a position that does not exist


@dataclass(frozen=True)
class NetworkSpec:
    """The first argument of every network, which maps (batch, inputs) to (batch, outputs)."""

    role: Literal["encoder", "actor", "critic"]
    inputs: int
    outputs: int
    """An encoder may give any other number."""
    hidden: Sequence[int]
    """The agent's `hidden` setting."""
    key: str | None = None
    """The key of a `Dict` action that the network serves."""
    entries: Sequence[Any] | None = None
    """The environment's `observation_entries` or `observation_names`, if it has either."""
    task: Any = None


class MLP(nn.Sequential):
    """Fully connected layers. An actor starts with outputs near zero."""

    def __init__(
        self,
        spec: NetworkSpec,
        hidden: Sequence[int] | None = None,
        activation: str = "tanh",
        layer_norm: bool = False,
    ) -> None:
        if activation not in _ACTIVATIONS:
            raise SettingError(f"activation is one of {', '.join(_ACTIVATIONS)}, not {activation}")
        widths = [spec.inputs, *(spec.hidden if hidden is None else hidden)]
        layers: list[nn.Module] = []
        for inputs, outputs in pairwise(widths):
            layers.append(_linear(inputs, outputs, math.sqrt(2)))
            if layer_norm:
                layers.append(nn.LayerNorm(outputs))
            layers.append(_ACTIVATIONS[activation]())
        gain = 0.01 if spec.role == "actor" else 1.0
        super().__init__(*layers, _linear(widths[-1], spec.outputs, gain))


def _linear(inputs: int, outputs: int, gain: float) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.orthogonal_(layer.weight, gain)
    nn.init.zeros_(layer.bias)
    return layer


def build_network(config: Mapping[str, Any], spec: NetworkSpec) -> nn.Module:
    """Call the config's `_target_`, or `MLP`, with the spec and the config's other keys."""
    try:
        make = instantiate({"_target_": MLP, **config}, _partial_=True, _convert_="all")
        network = make(spec)
    except (InstantiationException, TypeError) as error:
        raise SettingError(f"cannot build the {spec.role} from {dict(config)}: {error}") from error
    shape = tuple(network.eval()(torch.zeros(2, spec.inputs)).shape)
    if shape != (2, shape[-1] if spec.role == "encoder" else spec.outputs):
        raise SettingError(
            f"the {spec.role} must map (2, {spec.inputs}) to (2, {spec.outputs}), not to {shape}"
        )
    return network


class RunningScale(nn.Module):
    """Standardises by the mean and deviation of the batches so far, each `decay` times the next."""

    mean: Tensor
    deviation: Tensor
    weight: Tensor

    def __init__(self, size: int, decay: float = 1.0, bound: float = math.inf) -> None:
        super().__init__()
        self.decay, self.bound = decay, bound
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("deviation", torch.ones(size))
        self.register_buffer("weight", torch.zeros(()))

    def update(self, batch: Tensor) -> None:
        share = 1 / self.weight.mul_(self.decay).add_(1)
        mean = batch.mean(0)
        shift, own = mean - self.mean, (batch - mean).square_().mean(0)
        variance = (1 - share) * (self.deviation**2 + share * shift**2) + share * own
        self.mean += share * shift
        # The floor keeps the rounding of a constant from being blown up into a signal.
        self.deviation.copy_(variance.sqrt().maximum(1e-4 * self.mean.abs() + 1e-6))

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.mean).div_(self.deviation).clamp_(-self.bound, self.bound)

    def undo(self, standardised: Tensor) -> Tensor:
        return standardised * self.deviation + self.mean


class Gaussian(nn.Module):
    """For a `Box`. The actor gives the means, on a scale where finite bounds are -1 and 1."""

    def __init__(self, space: spaces.Box, std: float) -> None:
        super().__init__()
        self.space, self.size = space, space.low.size
        self.outputs = self.size
        self.log_std = nn.Parameter(torch.full((self.size,), math.log(std)))
        bounded = space.bounded_below & space.bounded_above
        low, high = np.where(bounded, space.low, -1), np.where(bounded, space.high, 1)
        self._middle, self._reach = (high + low) / 2, (high - low) / 2
        self.bound = nn.Buffer(torch.tensor(np.where(bounded, 1, np.inf).ravel()).float())

    def sample(self, outputs: Tensor, generator: torch.Generator) -> Tensor:
        noise = torch.empty_like(outputs).normal_(generator=generator)
        return torch.addcmul(outputs, noise, self.log_std.exp())

    def mode(self, outputs: Tensor) -> Tensor:
        return outputs

    def assess(self, outputs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """Each number's log-probability, and the mean entropy of a whole action."""
        constant = self.log_std + math.log(2 * math.pi) / 2
        deviations = (actions - outputs) * (-self.log_std).exp()
        return -0.5 * deviations.square() - constant, (constant + 0.5).sum()

    def overshoot(self, outputs: Tensor) -> Tensor:
        """Far past a bound all samples are clipped alike, and nothing else draws the mean back."""
        return (outputs.abs() - self.bound).relu().square().sum(1).mean()

    def for_env(self, actions: np.ndarray) -> np.ndarray:
        space = self.space
        scaled = actions.reshape(len(actions), *space.shape) * self._reach + self._middle
        return np.minimum(np.maximum(scaled, space.low), space.high).astype(space.dtype, copy=False)


class Categorical(nn.Module):
    """For `Discrete` and `MultiDiscrete`. The actor gives a logit for every position."""

    def __init__(self, space: spaces.Discrete | spaces.MultiDiscrete) -> None:
        super().__init__()
        self.space = space
        self.counts = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
        self.size, self.outputs = len(self.counts), int(self.counts.sum())
        places = np.arange(self.counts.max())
        exists = places < self.counts[:, None]
        first = self.counts.cumsum() - self.counts
        self.columns = nn.Buffer(torch.tensor((first[:, None] + places) * exists).ravel())
        self.mask = nn.Buffer(torch.tensor(np.where(exists, 0, _NEVER)).float())

    def logits(self, outputs: Tensor) -> Tensor:
        return outputs.index_select(1, self.columns).view(-1, *self.mask.shape) + self.mask

    def sample(self, outputs: Tensor, generator: torch.Generator) -> Tensor:
        chances = self.logits(outputs).softmax(2)
        return torch.multinomial(chances.flatten(0, 1), 1, generator=generator).view(-1, self.size)

    def mode(self, outputs: Tensor) -> Tensor:
        return self.logits(outputs).argmax(2)

    def assess(self, outputs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        logs = self.logits(outputs).log_softmax(2)
        chosen = logs.gather(2, actions.long()[..., None])[..., 0]
        return chosen, -(logs.exp() * logs).sum() / len(logs)

    def overshoot(self, outputs: Tensor) -> Tensor:
        return outputs.new_zeros(())

    def for_env(self, actions: np.ndarray) -> np.ndarray:
        space = self.space
        return (actions.reshape(len(actions), *space.shape or ()) + space.start).astype(space.dtype)


class Ordinal(Categorical):
    """For positions in order: a bell over each device's, from -1 to 1. The actor gives its centre.

    Neighbours then share what is learnt. The bell starts at least half a position wide.
    """

    def __init__(self, space: spaces.Discrete | spaces.MultiDiscrete, std: float) -> None:
        super().__init__(space)
        self.outputs = self.size
        spacing = torch.tensor(2 / np.maximum(self.counts - 1, 1)).float()
        self.log_std = nn.Parameter((spacing / 2).clamp(min=std).log())
        self.places = nn.Buffer(spacing[:, None] * torch.arange(self.mask.shape[1]) - 1)

    def logits(self, outputs: Tensor) -> Tensor:
        deviations = (self.places - outputs[..., None]) * (-self.log_std).exp()[:, None]
        return self.mask - 0.5 * deviations.square()

    def overshoot(self, outputs: Tensor) -> Tensor:
        return (outputs.abs() - 1).relu().square().sum(1).mean()


def distribution_for(space: spaces.Space, std: float, ordinal: bool) -> Gaussian | Categorical:
    if isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating):
        return Gaussian(space, std)
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        return Ordinal(space, std) if ordinal else Categorical(space)
    raise SettingError(
        f"an action must be a Box of floats, Discrete, MultiDiscrete or a Dict of them, not {space}"
    )


class ActorCritic(nn.Module):
    """Observations are scaled, encoded and remembered; the actor and the critic read the result.

    `spec` is the critic's, as if it read the observations. Batches are by time, then by lane.
    """

    def __init__(
        self,
        spec: NetworkSpec,
        distribution: Gaussian | Categorical,
        encoder: Mapping[str, Any],
        actor: Mapping[str, Any],
        critic: Mapping[str, Any],
        lstm_size: int,
        most_deviations: float,
    ) -> None:
        super().__init__()
        self.distribution, self.lstm_size = distribution, lstm_size
        self.observation_scale = RunningScale(spec.inputs, bound=most_deviations)
        self.return_scale = RunningScale(spec.outputs, decay=0.98)
        self.encoder, width = None, spec.inputs
        if encoder:
            outputs = spec.hidden[-1] if spec.hidden else width
            self.encoder = build_network(encoder, replace(spec, role="encoder", outputs=outputs))
            width = self.encoder(torch.zeros(2, width)).shape[1]
        self.lstm = nn.LSTM(width, lstm_size) if lstm_size else None
        spec = replace(spec, inputs=width + lstm_size)
        self.actor = build_network(actor, replace(spec, role="actor", outputs=distribution.outputs))
        self.critic = build_network(critic, spec)

    def blank_memory(self, lanes: int) -> Tensor:
        return self.return_scale.mean.new_zeros(2, lanes, self.lstm_size)

    def features(
        self, scaled: Tensor, memory: Tensor, ended: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """What the actor and critic read, and the memory after it. `ended` is by (time, lane)."""
        encoded = scaled if self.encoder is None else self.encoder(scaled)
        if self.lstm is None:
            return encoded, memory
        steps = encoded.view(-1, memory.shape[1], encoded.shape[1])
        # The LSTM runs in one call from each step at which some lane forgets to the next.
        cuts = [] if ended is None else (ended[:-1].any(1).nonzero()[:, 0] + 1).tolist()
        recalled = []
        for first, last in pairwise([0, *cuts, len(steps)]):
            if first and ended is not None:
                memory = memory * ~ended[first - 1, :, None]
            outputs, state = self.lstm(steps[first:last], (memory[:1], memory[1:]))
            recalled.append(outputs)
            memory = torch.cat(state)
        return torch.cat([encoded, torch.cat(recalled).flatten(0, 1)], 1), memory

    def forward(self, observations: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """The actor's outputs for one step of each lane, and the memory after it."""
        features, memory = self.features(self.observation_scale(observations), memory)
        return self.actor(features), memory

    def values(self, observations: Tensor, memory: Tensor) -> Tensor:
        features, _ = self.features(self.observation_scale(observations), memory)
        return self.return_scale.undo(self.critic(features))


def checked_device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise SettingError(f"device {name!r} cannot be used: {error!s:.200}") from None
