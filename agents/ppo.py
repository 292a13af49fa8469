"""Proximal policy optimisation (Schulman et al., 2017), for any task with an environment.

Each key of a `Dict` action has a `Head`: a policy that learns from its own decisions, at its own
pace. Any other action has one head, whose key is None. `PPO` steps the lanes and feeds the heads.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode, VectorEnv
from hydra.utils import instantiate
from torch import Tensor

from ..envs.checks import require
from ..envs.errors import SettingError
from ..envs.task import EnvTask
from .networks import ActorCritic, NetworkSpec, checked_device, distribution_for

__all__ = ["PPO", "Head", "HeadSettings"]

Key = str | None
_MOST_DEVIATIONS = 10.0  # of a normalised observation
_OVERSHOOT_WEIGHT = 0.01
_MULTIPLIER_RANGE = math.log(1e6)  # either way from its start


@dataclass
class HeadSettings:
    """The settings that each key of a `Dict` action can have for itself."""

    rollout_steps: int = 64
    """Decisions of each lane between two updates."""
    discount: float = 0.99
    """From one decision to the next. The rewards between them are summed."""
    gae_lambda: float = 0.95
    learning_rate: float = 1e-3
    final_learning_share: float = 0.0
    """The learning rate falls in a line to this share of itself."""
    epochs: int = 4
    batch_size: int = 1024
    """Decisions in a gradient step. With an LSTM they are whole rollouts of some lanes."""
    clip: float = 0.2
    entropy_weight: float = 0.0
    """It falls as the learning rate does."""
    value_weight: float = 0.5
    max_gradient_norm: float = 1.0
    initial_std: float = 0.5
    """Of the exploration, where an action's range is -1 to 1."""
    final_std: float | None = None
    """The exploration narrows steadily to this. By default its width is learnt."""
    ordinal: bool = False
    """Discrete positions are in order, as taps are: explore around one, by the two above."""
    reward_scale: float = 1.0
    """Returns are normalised, so this only sets where `compress_rewards` begins to bend."""
    compress_rewards: bool = False
    """Learn from the inverse hyperbolic sine of each scaled reward, which tames large costs."""
    normalise_observations: bool = True
    hidden: list[int] = field(default_factory=lambda: [64, 64])
    lstm_size: int = 0
    """The width of an LSTM over the head's decisions. At 0 there is none."""
    encoder: dict[str, Any] = field(default_factory=dict)
    """A network that the actor and the critic share: its `_target_` and keywords. None if empty."""
    actor: dict[str, Any] = field(default_factory=dict)
    """A `_target_` and its keywords, or keywords of the default: hidden, activation, layer_norm."""
    critic: dict[str, Any] = field(default_factory=dict)
    """As `actor`."""

    def __post_init__(self) -> None:
        require(self, "positive", "rollout_steps", "learning_rate", "epochs", "batch_size", "clip")
        require(self, "positive", "max_gradient_norm", "initial_std", "final_std", "reward_scale")
        require(self, "positive", "hidden", "value_weight")
        require(self, "not negative", "entropy_weight", "lstm_size")
        require(self, "between 0 and 1", "discount", "gae_lambda", "final_learning_share")


def advantages_of(
    rewards: Tensor, values: Tensor, ended: Tensor, discount: float, gae_lambda: float
) -> Tensor:
    """Generalised advantage estimates, by (time, lane, signal). `values` has one step more."""
    onward = discount * ~ended[..., None]
    advantages = rewards + onward * values[1:] - values[:-1]
    for step in reversed(range(len(rewards) - 1)):
        advantages[step].addcmul_(onward[step], advantages[step + 1], value=gae_lambda)
    return advantages


class Head:
    """Trains one policy. Its signals are the reward and, under a limit, the limited cost."""

    twins = 1  # PPO sets it
    _STATE = ("count", "started", "observations", "actions", "signals", "ended")

    def __init__(self, settings: HeadSettings, policy: ActorCritic, lanes: int, seed: int) -> None:
        self.settings, self.policy = settings, policy
        self.device = policy.return_scale.mean.device
        self.generator = torch.Generator(self.device).manual_seed(seed)
        self.log_std = getattr(policy.distribution, "log_std", None)
        if self.log_std is not None:
            self.log_std.requires_grad_(settings.final_std is None)
            self.first_log_std = self.log_std.detach().clone()
        self.weights = [weight for weight in policy.parameters() if weight.requires_grad]
        self.optimiser = torch.optim.Adam(self.weights, eps=1e-5, fused=True)

        shape = settings.rollout_steps, lanes
        self.observations = np.zeros((*shape, len(policy.observation_scale.mean)), np.float32)
        self.actions = np.zeros((*shape, policy.distribution.size), np.float32)
        self.signals = np.zeros((*shape, len(policy.return_scale.mean)), np.float32)
        self.ended = np.zeros(shape, bool)
        self.count = 0  # decisions in the rollout
        self.started = 0.0  # the share of training that was done when it began
        self.memory = self.first_memory = policy.blank_memory(lanes)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)

    def _centred(self, rows: Tensor) -> Tensor:
        """Less the mean of each row's twins. The critic then learns only how twins differ."""
        if self.twins == 1:
            return rows
        grouped = rows.view(-1, self.twins, rows.shape[1])
        return (grouped - grouped.mean(1, keepdim=True)).view(rows.shape)

    @torch.no_grad()
    def decide(self, observations: np.ndarray) -> np.ndarray:
        """Draw each lane's action, and open a decision to credit what follows to."""
        step, distribution = self.count, self.policy.distribution
        if step == 0:
            self.first_memory = self.memory
        outputs, self.memory = self.policy(self._tensor(observations), self.memory)
        actions = distribution.sample(outputs, self.generator).cpu().numpy()
        self.observations[step], self.actions[step] = observations, actions
        self.signals[step], self.ended[step] = 0, False
        self.count += 1
        return distribution.for_env(actions)

    def credit(self, rewards: np.ndarray, costs: np.ndarray | None) -> None:
        """Add a step to the open decision, in the lanes whose episode has not ended since."""
        signals, running = self.signals[self.count - 1], ~self.ended[self.count - 1]
        rewards = rewards * self.settings.reward_scale
        signals[:, 0] += running * (
            np.asinh(rewards) if self.settings.compress_rewards else rewards
        )
        if costs is not None:
            signals[:, 1] += running * costs

    @torch.no_grad()
    def end_episodes(self, ended: np.ndarray, cut_short: np.ndarray, last: np.ndarray) -> None:
        """An episode that was only truncated is credited the value of its last observation."""
        step = self.count - 1
        if (cut_short := cut_short & ~self.ended[step]).any():
            values = self.policy.values(self._tensor(last), self.memory).cpu().numpy()
            self.signals[step, cut_short] += self.settings.discount * values[cut_short]
        self.ended[step] |= ended
        self.memory = self.memory * self._tensor(~ended)[:, None]

    def learn(self, following: np.ndarray, multiplier: float, progress: float) -> dict[str, float]:
        """Update from a full rollout, given the observations of the decision that follows it."""
        settings, policy = self.settings, self.policy
        observations = self._tensor(self.observations).flatten(0, 1)
        actions, ended = self._tensor(self.actions).flatten(0, 1), self._tensor(self.ended)
        with torch.no_grad():
            # One batch now is much quicker than a value and a probability at every step.
            scaled = policy.observation_scale(observations)
            features, _ = policy.features(scaled, self.first_memory, ended)
            old_logs, _ = policy.distribution.assess(policy.actor(features), actions)
            values = policy.return_scale.undo(policy.critic(features))
            path = torch.cat([values, policy.values(self._tensor(following), self.memory)])
            signals = self._tensor(self.signals)
            path = path.view(-1, *signals.shape[1:])
            gains = advantages_of(signals, path, ended, settings.discount, settings.gae_lambda)
            gains = self._centred(gains.flatten(0, 1))
            returns = gains + self._centred(values)
            advantages = gains[:, :1] - multiplier * settings.reward_scale * gains[:, 1:].sum(
                1, True
            )
            advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-12)
            policy.return_scale.update(returns)
            if settings.normalise_observations:
                policy.observation_scale.update(observations)
                scaled = policy.observation_scale(observations)
            columns = scaled, actions, old_logs, advantages, policy.return_scale(returns)

        share = 1 - (1 - settings.final_learning_share) * self.started
        self.optimiser.param_groups[0]["lr"] = share * settings.learning_rate
        entropy_weight, records = share * settings.entropy_weight, []
        policy.train()
        for _ in range(settings.epochs):
            for rows, lanes in self._batches():
                scaled, taken, old, gain, target = (x.index_select(0, rows) for x in columns)
                features, _ = policy.features(scaled, self.first_memory[:, lanes], ended[:, lanes])
                loss, record = self.loss(features, taken, old, gain, target, entropy_weight)
                self.optimiser.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(
                    self.weights, settings.max_gradient_norm, foreach=True
                )
                self.optimiser.step()
                records.append(record)
        policy.eval()

        if self.log_std is not None and settings.final_std is not None:
            narrowing = math.log(settings.final_std / settings.initial_std)
            self.log_std.copy_(self.first_log_std + progress * narrowing)
        self.count, self.started = 0, progress
        means = torch.stack(records).mean(0).tolist()
        unexplained = gains[:, 0].var(correction=0) / (returns[:, 0].var(correction=0) + 1e-12)
        names = "loss/policy", "loss/value", "policy/entropy", "policy/kl", "value/explained"
        return dict(zip(names, [*means, 1 - unexplained.item()], strict=True))

    def _batches(self) -> list[tuple[Tensor, Tensor | slice]]:
        """An epoch's rows of the rollout, and the lanes that they belong to if that matters."""
        steps, lanes = self.ended.shape
        count = max(1, round(steps * lanes / self.settings.batch_size))
        groups = (lanes if self.settings.lstm_size else steps * lanes) // self.twins
        order = torch.randperm(groups, generator=self.generator, device=self.device)
        members = order[:, None] * self.twins + torch.arange(self.twins, device=self.device)
        parts = [part.ravel() for part in members.tensor_split(min(count, groups))]
        if not self.settings.lstm_size:
            return [(rows, slice(None)) for rows in parts]
        firsts = torch.arange(steps, device=self.device)[:, None] * lanes
        return [((firsts + some).ravel(), some) for some in parts]

    def log_ratios(self, differences: Tensor) -> Tensor:
        """From a column for each number of the action to one for each actor that is clipped."""
        return differences.sum(1, keepdim=True)

    def loss(
        self,
        features: Tensor,
        actions: Tensor,
        old_logs: Tensor,
        advantages: Tensor,
        returns: Tensor,
        entropy_weight: float,
    ) -> tuple[Tensor, Tensor]:
        """The loss of a batch, and its policy loss, value loss, entropy and KL divergence."""
        settings, policy = self.settings, self.policy
        outputs = policy.actor(features)
        logs, entropy = policy.distribution.assess(outputs, actions)
        log_ratios = self.log_ratios(logs - old_logs).clamp(max=10)  # so that exp stays finite
        ratios = log_ratios.exp()
        clipped = ratios.clamp(1 - settings.clip, 1 + settings.clip)
        policy_loss = -torch.minimum(ratios * advantages, clipped * advantages).sum(1).mean()
        value_loss = torch.nn.functional.mse_loss(self._centred(policy.critic(features)), returns)
        loss = policy_loss + settings.value_weight * value_loss
        loss = loss + _OVERSHOOT_WEIGHT * policy.distribution.overshoot(outputs)
        if entropy_weight:
            loss = loss - entropy_weight * entropy
        with torch.no_grad():
            record = [policy_loss, value_loss, entropy, (ratios - 1 - log_ratios).mean()]
            return loss, torch.stack(record)

    def state_dict(self) -> dict[str, Any]:
        """All but the policy. A slow head's rollout can span several rounds."""
        return {
            **{name: getattr(self, name) for name in self._STATE},
            "memories": [self.memory, self.first_memory],
            "optimiser": self.optimiser.state_dict(),
            "generator": self.generator.get_state(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self._STATE})
        self.memory, self.first_memory = (memory.to(self.device) for memory in state["memories"])
        self.optimiser.load_state_dict(state["optimiser"])
        self.generator.set_state(state["generator"].cpu())


@dataclass
class PPO(HeadSettings):
    """PPO on the task's lanes. A subclass overrides the `make_` methods, `rewards_for` or `act`."""

    rounds: int = 50
    steps_per_round: int = 256
    """Steps of all lanes together."""
    lanes: int = 64
    twins: int = 1
    """Lanes that share a seed. Each is judged against the others, which cancels their luck."""
    per_key: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Any of the settings above `rounds`, for one key of a Dict action: per_key.taps.discount."""
    limit: float | None = None
    """The most that `limit_key` may be, as a mean over the steps of training."""
    limit_key: str = "cost"
    """A key of the environment's `info`, such as minutes_out_of_band."""
    initial_multiplier: float = 1.0
    """The Lagrange multiplier's start, in reward for a unit of `limit_key`."""
    multiplier_rate: float = 0.05
    """How much its logarithm moves after a rollout that misses the limit by 100%."""
    multiplier_damping: float = 1.0
    """The logarithm also holds this many times the recent miss, which keeps it from swinging."""
    device: str = "cpu"
    """Where the networks run. Only the CPU has been tried."""
    env_options: dict[str, Any] = field(default_factory=dict)
    """Keywords for the task's environment, such as `view`. One with a `_target_` is built."""

    training_only: ClassVar[tuple[str, ...]] = ("envs", "heads", "observations", "held", "dual")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "positive", "rounds", "steps_per_round", "lanes", "limit")
        require(self, "positive", "initial_multiplier", "multiplier_rate")
        require(self, "not negative", "multiplier_damping")
        if self.twins < 1 or self.lanes % self.twins:
            raise SettingError(
                f"twins must divide the {self.lanes} lanes, and {self.twins} does not"
            )
        for key in self.per_key:
            self.settings_for(key)

    def settings_for(self, key: Key) -> HeadSettings:
        shared = {setting.name: getattr(self, setting.name) for setting in fields(HeadSettings)}
        own = self.per_key.get(key or "", {})
        for name, value in own.items():
            if name not in shared:
                raise SettingError(f"per_key.{key}.{name} is none of {', '.join(shared)}")
            kind = type(getattr(HeadSettings(), name))
            kinds = {float: (float, int), type(None): (float, int, kind)}.get(kind, (kind,))
            if type(value) not in kinds:
                raise SettingError(f"per_key.{key}.{name} must be {kinds[0].__name__}: {value!r}")
        return HeadSettings(**shared | own)

    def make_envs(self, task: EnvTask) -> VectorEnv:
        """The lanes to train on. The policies are built for the spaces of the outermost wrapper."""
        return task.make_vec(self.lanes, "train", **self.env_options)

    def make_policy(self, spec: NetworkSpec, space: gym.Space, own: HeadSettings) -> ActorCritic:
        distribution = distribution_for(space, own.initial_std, own.ordinal)
        bound = _MOST_DEVIATIONS if own.normalise_observations else math.inf
        networks = own.encoder, own.actor, own.critic
        return ActorCritic(spec, distribution, *networks, own.lstm_size, bound)

    def make_head(self, key: Key, seed: int) -> Head:
        return Head(self.settings_for(key), self.policies[key], self.envs.num_envs, seed)

    def rewards_for(self, key: Key, rewards: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        """What a head learns from at this step."""
        return rewards

    def setup(self, task: EnvTask, seed: int) -> None:
        if not hasattr(task, "make_vec"):
            raise SettingError("ppo needs a task with an environment")
        self._device = checked_device(self.device)
        self._cost_terms = getattr(task, "cost_terms", ())
        self._usd_per_reward = getattr(task, "usd_per_reward", 1.0)
        self.env_options = instantiate(self.env_options, _convert_="all")
        self.envs = self.make_envs(task)
        seen, acted = self.envs.single_observation_space, self.envs.single_action_space
        if not isinstance(seen, gym.spaces.Box):
            raise SettingError(f"ppo observes a Box, not {seen}: wrap it in FlattenObservation")
        parts: Any = acted.spaces if isinstance(acted, gym.spaces.Dict) else {None: acted}
        if unknown := self.per_key.keys() - parts.keys():
            raise SettingError(f"per_key.{min(unknown)} is no key of the action, {acted}")
        # Such as the taps of a feeder that has none.
        self._empty = {key: part.sample() for key, part in parts.items() if 0 in (part.shape or ())}

        env_seed, *seeds = np.random.SeedSequence(seed).generate_state(2 + len(parts)).tolist()
        self.policies: dict[Key, ActorCritic] = {}
        signals, entries = 1 + (self.limit is not None), _entries(self.envs)
        with torch.random.fork_rng([]):
            torch.default_generator.manual_seed(seeds.pop())
            for key in (key for key in parts if key not in self._empty):
                own = self.settings_for(key)
                spec = NetworkSpec("critic", seen.low.size, signals, own.hidden, key, entries, task)
                self.policies[key] = self.make_policy(spec, parts[key], own).to(self._device).eval()
        self.heads = {key: self.make_head(key, seeds.pop()) for key in self.policies}
        for head in self.heads.values():
            head.twins = self.twins

        shared = [env_seed + lane // self.twins for lane in range(self.envs.num_envs)]
        lane_seeds: Any = shared if self.twins > 1 else env_seed
        self.observations = self._rows(self.envs.reset(seed=lane_seeds)[0])
        self.held = {key: np.stack([x] * self.envs.num_envs) for key, x in self._empty.items()}
        self.dual = dict.fromkeys(("cost", "usual_cost", "recent_miss", "integral"), 0.0)
        self.steps = 0
        self.begin_episode(None)

    def train_round(self) -> dict[str, float]:
        scalars: dict[str, float] = {}
        sums: Counter[str] = Counter()
        due = _action_due(self.envs)
        for _ in range(self.steps_per_round):
            for key, head in self.heads.items():
                if due.get(key, True) or key not in self.held:
                    self.held[key] = head.decide(self.observations)
            self._step(sums)
            self.steps += 1
            due = _action_due(self.envs)
            for key, head in self.heads.items():
                if head.count == head.settings.rollout_steps and due.get(key, True):
                    progress = min(self.steps / (self.rounds * self.steps_per_round), 1.0)
                    learnt = head.learn(self.observations, self.multiplier, progress)
                    scalars |= {f"{name}/{key}" if key else name: x for name, x in learnt.items()}

        steps = self.steps_per_round * self.envs.num_envs
        scalars |= {"steps": steps, "reward/mean": sums["reward"] / steps}
        if self.limit is not None:
            scalars |= {"limit/mean": sums["limited"] / steps, "limit/multiplier": self.multiplier}
        # The terms are in dollars whatever a wrapper has made of the reward.
        costs = {f"cost/{term.removesuffix('_cost')}": sums[term] for term in self._cost_terms}
        total = sum(costs.values()) if costs else -sums["reward"] * self._usd_per_reward
        return {**scalars, "cost/total": total, **costs}

    def _step(self, sums: Any) -> None:
        """Step the lanes with the held actions, credit the heads, and restart what has ended."""
        action = self.held[None] if None in self.held else dict(self.held)
        observations, rewards, terminated, truncated, info = self.envs.step(action)
        self.observations = self._rows(observations)
        if "final_info" in info:  # a lane that was reset within the step reports there
            ours, final = info["_final_info"], info["final_info"]
            numbers = (name for name, values in final.items() if isinstance(values, np.ndarray))
            info = info | {x: np.where(ours, final[x], info.get(x, final[x])) for x in numbers}
        sums["reward"] += float(rewards.sum())
        for term in self._cost_terms:
            sums[term] += float(info[term].sum())
        costs = None if self.limit is None else self._limited_costs(info, self.limit)
        if costs is not None:
            sums["limited"] += float(costs.sum())
        for key, head in self.heads.items():
            head.credit(self.rewards_for(key, rewards, info), costs)

        if (ended := terminated | truncated).any():
            if (ended != ended[:: self.twins].repeat(self.twins)).any():
                raise SettingError("twins need episodes whose length no action changes")
            last = self.observations.copy()
            if self.envs.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP:
                last[ended] = np.stack(info["final_obs"][ended]).reshape(ended.sum(), -1)
            else:  # Resetting at once spares the step that NEXT_STEP would spend on it.
                options = None if ended.all() else {"reset_mask": ended.copy()}
                self.observations = self._rows(self.envs.reset(options=options)[0])
                if not np.array_equal(self.observations[~ended], last[~ended]):
                    raise SettingError("ppo needs lanes whose reset honours the option reset_mask")
            for head in self.heads.values():
                head.end_episodes(ended, truncated & ~terminated, last)

    def _rows(self, observations: np.ndarray) -> np.ndarray:
        return np.array(observations, np.float32).reshape(self.envs.num_envs, -1)

    @property
    def multiplier(self) -> float:
        """The Lagrange multiplier. It moves by factors, since its right size is not known."""
        change = self.dual["integral"] + self.multiplier_damping * self.dual["recent_miss"]
        return self.initial_multiplier * math.exp(change)

    def _limited_costs(self, info: dict[str, Any], limit: float) -> np.ndarray:
        """This step's costs. After each rollout's worth of them the multiplier moves."""
        if self.limit_key not in info:
            known = ", ".join(name for name in info if not name.startswith("_"))
            raise SettingError(f"limit_key is {self.limit_key!r}, but `info` holds only: {known}")
        costs, dual = np.asarray(info[self.limit_key], float), self.dual
        dual["cost"] += float(costs.mean()) / self.rollout_steps
        if (self.steps + 1) % self.rollout_steps == 0:
            # Dividing by a slow mean bounds the miss, yet lets a rare large cost count in full.
            dual["usual_cost"] += 0.02 * (dual["cost"] - dual["usual_cost"])
            miss = (dual["cost"] - limit) / max(dual["usual_cost"], limit)
            integral = dual["integral"] + self.multiplier_rate * miss
            dual["integral"] = min(max(integral, -_MULTIPLIER_RANGE), _MULTIPLIER_RANGE)
            dual["recent_miss"] += 0.3 * (min(max(miss, -1.0), 1.0) - dual["recent_miss"])
            dual["cost"] = 0.0
        return costs

    def begin_episode(self, env: gym.Env | None) -> None:
        self._env, self._action = env, dict(self._empty)
        self._memories = {key: policy.blank_memory(1) for key, policy in self.policies.items()}

    def act(self, observation: np.ndarray) -> Any:
        """The likeliest action. A key that is not due keeps its last value."""
        due, action = _action_due(self._env), self._action
        row = torch.from_numpy(np.array(observation, np.float32).reshape(1, -1)).to(self._device)
        with torch.inference_mode():
            for key, policy in self.policies.items():
                if due.get(key, True) or key not in action:
                    outputs, self._memories[key] = policy(row, self._memories[key])
                    distribution = policy.distribution
                    action[key] = distribution.for_env(distribution.mode(outputs).cpu().numpy())[0]
        return action[None] if None in action else dict(action)


def _action_due(env: gym.Env | VectorEnv | None) -> Mapping[Key, bool]:
    """Which keys of the coming step's action will take effect. One that is not named will."""
    if env is None or hasattr(env, "action_due"):  # a wrapper may have keys of its own
        return getattr(env, "action_due", {})
    return getattr(env.unwrapped, "action_due", {})


def _entries(env: Any) -> Sequence[Any] | None:
    """What the outermost layer that describes the observation says of it."""
    while env is not None:
        for name in ("observation_entries", "observation_names"):
            if hasattr(env, name):
                return getattr(env, name)
        env = env.envs[0] if hasattr(env, "envs") else getattr(env, "env", None)
    return None
