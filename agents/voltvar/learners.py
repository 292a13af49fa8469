"""The learning agents: DDPG under given taps (Algorithm 3), and both timescales (Algorithm 4)."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.voltvar import MINUTES_PER_HOUR, scale_taps, span
from ...envs.voltvar.task import VoltVarTask
from ..networks import checked_device
from .baselines import LocalTaps
from .ddpg import DDPG, DDPGSettings, load_released_weights
from .masac import MASAC, MASACSettings
from .planning.schedules import PredictiveTaps
from .state_vectors import VoltageInput, inverter_state, tap_state, weather_size


class _Weighted(VectorWrapper):
    """Weighs some terms of the reward, beneath any other wrapper.

    So a learner gets what the outermost one returns, with no dollars mixed into other units.
    """

    def __init__(self, env: VectorEnv, terms: tuple[str, ...], weights: dict[str, float]) -> None:
        super().__init__(env)
        self._terms, self._weights = terms, weights
        self.rewards = np.zeros(0)
        """The last step's, or none if they were not minus the sum of the terms to begin with."""

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self.rewards = rewards[:0]
        if abs(sum(info[term] for term in self._terms) + rewards).max() < 1e-9:
            spared = sum((1 - weight) * info[term] for term, weight in self._weights.items())
            rewards = rewards + spared
            self.rewards = rewards.copy()
        return observations, rewards, terminated, truncated, info


@dataclass
class _InverterLearner:
    rounds: int = 24
    hours_per_round: int = 24
    lanes: int = 32
    """Environments that collect side by side."""
    wear_weight: float = 0.0
    """How much of the wear is learnt from. Above 0 the inverters see their last outputs.

    The wear of the exploration noise hides the small losses that are there to be saved, and a
    smooth policy wears little anyway. Every score counts all of it.
    """
    voltages: VoltageInput = "none"
    """What the inverters see of the readings: `none`, `all`, or one of three digests.

    `summary` is the lowest, mean and highest. `zones` is the lowest and highest of each phase
    between regulators. `own` adds to that each device's own voltage and last reactive power.
    """
    fast: DDPGSettings = field(default_factory=DDPGSettings)
    device: str = field(default="cpu", kw_only=True)
    """Where the networks run. Only the CPU has been tried."""
    twins: int = field(default=1, kw_only=True)
    """Lanes that share their days. The critics learn from how they differ, which cancels luck.

    If it does not divide `lanes` and each `replay_size`, their greatest common divisor is used.
    """

    def __post_init__(self) -> None:
        require(self, "positive", "rounds", "hours_per_round", "lanes", "twins")
        require(self, "not negative", "wear_weight")

    @property
    def _twins(self) -> int:
        return math.gcd(self.twins, self.lanes, self.fast.replay_size)

    def make_envs(self, task: VoltVarTask) -> VectorEnv:
        """The lanes to train on. A subclass may wrap them, to change the reward."""
        return task.make_vec(self.lanes, "train", **getattr(self, "env_options", {}))

    def _build(self, task: VoltVarTask, seed: int, sees_taps: bool, switching: float) -> None:
        if not isinstance(task, VoltVarTask):
            raise SettingError(f"{type(self).__name__} is an agent for the Volt-VAR tasks")
        env_seed, own_seed, self._spare_seed = (
            np.random.SeedSequence(seed).generate_state(3).tolist()
        )
        study, self._device = task.study, checked_device(self.device)
        self.envs, self._cost_terms = self.make_envs(task), study.cost_terms
        weights = {"wear_cost": self.wear_weight, "switching_cost": switching}
        self._weighted = _Weighted(self.envs.unwrapped, self._cost_terms, weights)
        self.envs = _beneath(self.envs, self._weighted)
        self._fast = state = inverter_state(study, self.voltages, sees_taps, self.wear_weight > 0)
        sizes = state.size, len(study.unity_action)
        self.ddpg = DDPG(self.fast, *sizes, own_seed, self._device, state.entries, task)
        self.actor, self.ddpg.replay.twins = self.ddpg.actor, self._twins
        shared = [env_seed + lane // self._twins for lane in range(self.lanes)]
        seeds: Any = shared if self._twins > 1 else env_seed
        self.observations, _ = self.envs.reset(seed=seeds)
        self.hours = 0
        self.begin_episode(None)

    @property
    def _progress(self) -> float:
        return min(self.hours / (self.rounds * self.hours_per_round), 1.0)

    def train_round(self) -> dict[str, float]:
        sums: Counter[str] = Counter()
        losses: dict[str, float] = {}
        for _ in range(self.hours_per_round):
            losses |= self._train_hour(sums)
            self.hours += 1
        costs = {f"cost/{name.removesuffix('_cost')}": usd for name, usd in sums.items()}
        steps = self.hours_per_round * MINUTES_PER_HOUR * self.lanes
        return {"steps": steps, "cost/total": sum(costs.values()), **costs, **losses}

    def _train_hour(self, sums: Any) -> dict[str, float]:
        """Add the hour's dollars to `sums`, by term, and return the last losses."""
        losses: dict[str, float] = {}
        states, costs = None, []
        for _ in range(MINUTES_PER_HOUR):
            if self._choose_taps() or states is None:
                states = self._fast(self.observations)
            actions = self.ddpg.explore(states, self._progress)
            self.observations, rewards, *endings, info = self.envs.step(self._joint(actions))
            ended, next_states = bool(np.any(endings)), self._fast(self.observations)
            own = self._credit_taps(states, actions, rewards, info, ended)
            losses |= self.ddpg.learn(states, actions, own, next_states, self._progress)
            costs.append([info[term] for term in self._cost_terms])
            states = None if ended else next_states
            if ended:
                self.observations, _ = self.envs.reset()
                self.ddpg.begin_episode()
        sums.update(dict(zip(self._cost_terms, np.sum(costs, axis=(0, 2)).tolist(), strict=True)))
        return losses

    def _choose_taps(self) -> bool:
        """Return whether that changed the observations."""
        return False

    def _joint(self, actions: np.ndarray) -> Any:
        return actions

    def _credit_taps(
        self, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray, info: Any, ended: bool
    ) -> np.ndarray:
        """Return the inverters' part of the minute's rewards."""
        return rewards

    def begin_episode(self, _env: Any) -> None:
        self._last: np.ndarray | None = None

    def _act(self, observations: np.ndarray) -> np.ndarray:
        self._last = self.actor.act(self._fast(observations), self._last, self._device)
        return self._last[0].copy()

    def restore_from_release(self, stored: dict[str, Any]) -> None:
        load_released_weights(self.actor, stored.pop("actor")["weights"])
        if "ddpg" in stored:
            self.ddpg.restore_from_release(stored.pop("ddpg"))


def _beneath(envs: VectorEnv, innermost: VectorWrapper) -> VectorEnv:
    if not isinstance(envs, VectorWrapper):
        return innermost
    envs.env = _beneath(envs.env, innermost)
    return envs


@dataclass
class InverterDDPG(_InverterLearner):
    """DDPG runs the inverters while a given controller sets the taps (Ch. 4)."""

    taps: Literal["slow_mpc", "deadband", "hold"] = "slow_mpc"
    """The slow controller."""
    horizon_hours: int = 4
    """How far `slow_mpc` looks ahead."""
    relays: dict[str, Any] = field(default_factory=dict, kw_only=True)
    """For `deadband`: any of `local`'s settings of its relays, in place of the feeder's own."""

    training_only: ClassVar[tuple[str, ...]] = ("envs", "_weighted", "ddpg", "observations")

    def setup(self, task: VoltVarTask, seed: int) -> None:
        require(self, "positive", "horizon_hours")
        controller: Any = self.taps
        if self.taps == "slow_mpc":
            controller = PredictiveTaps(self.horizon_hours)
        elif self.taps == "deadband" and self.relays:
            controller = LocalTaps(**self.relays)
        self._options = {"view": "inverters", "slow_controller": controller}
        self._build(task, seed, sees_taps=True, switching=0.0)

    @property
    def env_options(self) -> dict[str, Any]:
        return self._options

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self._act(observation[None])


@dataclass
class _Hour:
    """The taps' open decision, by lane."""

    taps: np.ndarray
    states: np.ndarray
    chosen: np.ndarray
    """The lanes whose taps the policy chose. The others' were carried over from the last day."""
    ended_episode: bool = False
    minutes: list[tuple[np.ndarray, ...]] = field(default_factory=list)
    """Each one's rewards, weather and inverter actions."""


@dataclass
class TwoTimescale(_InverterLearner):
    """MASAC sets the taps each hour and DDPG the inverters each minute, learning together (Ch. 5).

    The inverters are told the taps, and the taps' critics read the inverters' hour.
    """

    slow: MASACSettings = field(default_factory=MASACSettings)
    tell_taps: bool = True
    """Whether the inverters' state holds the taps."""
    switching_weight: float = 1.5
    """The taps learn as if a step cost this many times its price, which keeps them from jitter."""
    sequence_minutes: int = 15
    """The critics read means over this many minutes. 1 gives the paper's 60 steps."""
    tap_voltages: VoltageInput = "none"
    """As `voltages`, for the taps. With any, they also see the inverters' last outputs."""
    carried_share: float = 0.0
    """The share of training days that begin with the last day's taps, as scored days do.

    Without it, a policy of moves never meets the places to which it drifts over weeks.
    """

    training_only: ClassVar[tuple[str, ...]] = (
        *("envs", "_weighted", "ddpg", "masac", "observations", "hour", "pending", "pending_lanes"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "not negative", "switching_weight")
        require(self, "between 0 and 1", "carried_share")
        if self.sequence_minutes < 1 or MINUTES_PER_HOUR % self.sequence_minutes:
            raise SettingError(f"sequence_minutes must divide 60, not {self.sequence_minutes}")

    @property
    def _twins(self) -> int:
        return math.gcd(super()._twins, self.slow.replay_size)

    def setup(self, task: VoltVarTask, seed: int) -> None:
        self._build(task, seed, sees_taps=self.tell_taps, switching=self.switching_weight)
        study = task.study
        self._position_count = counts = study.position_count
        self._clock = span(study.observation_entries, "minute_of_hour").start
        self._tap_entries = span(study.observation_entries, "tap")
        self._taps = study.initial_taps.copy()
        self._slow, self._weather_size = tap_state(study, self.tap_voltages), weather_size(study)
        # MASAC's "hour" is the taps' interval, however long that is.
        self.hour = _Hour(np.zeros((self.lanes, 0), np.int64), np.zeros(0), np.zeros(0))
        self.pending: list[np.ndarray] = []
        self.pending_lanes = np.ones(self.lanes, bool)
        if len(counts):
            self._steps = -(-task.tap_minutes // self.sequence_minutes)
            shapes = [(self._steps, self._weather_size), (self._steps, self.ddpg.action_size)]
            discount = self.slow.discount ** (task.tap_minutes / MINUTES_PER_HOUR)
            settings, state = replace(self.slow, discount=discount), self._slow
            for_networks = self._device, state.entries, task
            self.masac = MASAC(
                settings, state.size, counts, shapes, self._spare_seed, *for_networks
            )
            self.tap_policy, self.masac.replay.twins = self.masac.policy, self._twins

    def _taps_due(self, observations: np.ndarray) -> bool:
        return observations[0, self._clock] == 0 and len(self._position_count) > 0

    def _announce(self, observations: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """The observations as the inverters get them: with the taps that are about to apply."""
        told = observations.copy()
        told[:, self._tap_entries] = scale_taps(taps, self._position_count)
        return told

    def _train_hour(self, sums: Any) -> dict[str, float]:
        losses = super()._train_hour(sums)
        return losses | (self.masac.learn(self._progress) if len(self._position_count) else {})

    def _choose_taps(self) -> bool:
        if not self._taps_due(self.observations):
            return False
        states = self._slow(self.observations)
        taps, chosen = self.masac.explore(states), np.ones(self.lanes, bool)
        if self.hour.ended_episode and self.carried_share:
            draws = self.masac.rng.random(self.lanes // self._twins).repeat(self._twins)
            chosen = draws >= self.carried_share
            taps[~chosen] = self.hour.taps[~chosen]
        self.hour = _Hour(taps, states, chosen)
        self.observations = self._announce(self.observations, self.hour.taps)
        return True

    def _joint(self, actions: np.ndarray) -> Any:
        return {"taps": self.hour.taps, "inverters": actions}

    def _credit_taps(
        self, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray, info: Any, ended: bool
    ) -> np.ndarray:
        if not len(self._position_count):
            return rewards
        self.hour.minutes.append((rewards, states[:, : self._weather_size], actions))
        if ended or self._taps_due(self.observations):
            self._remember_hour(ended)
        # Switching is the slow agent's alone: (5.8) against (5.9). It cannot be taken out of a
        # reward that a wrapper has changed, where it is noise that no inverter's action moves.
        if len(self.hour.minutes) > 1 or not np.array_equal(rewards, self._weighted.rewards):
            return rewards
        return rewards + self.switching_weight * info["switching_cost"]

    def _remember_hour(self, ended: bool) -> None:
        earned, *sequences = (np.array(part) for part in zip(*self.hour.minutes, strict=True))
        taps, rewards, size = self.hour.taps, earned.sum(axis=0), self.sequence_minutes
        # If the episode was cut short, its last minute stands in for those that are missing.
        firsts = np.minimum(np.arange(self._steps) * size, len(earned) - 1)
        means = [
            np.stack([x[i : i + size].mean(axis=0) for i in firsts], axis=1) for x in sequences
        ]
        hour = [self.hour.states, *means]
        # A transition's target (5.18) needs the next hour's sequences, so it waits for them.
        if self.pending:
            last_taps, last_rewards, *last_hour = self.pending
            self._remember(last_taps, last_rewards, last_hour, hour, self.pending_lanes)
        self.pending, self.pending_lanes = [taps, rewards, *hour], self.hour.chosen
        if ended:
            # No next hour is run, so this one's sequences stand in for it.
            following = [self._slow(self.observations), *means]
            self._remember(taps, rewards, hour, following, self.hour.chosen)
            self.pending, self.hour.ended_episode = [], True

    def _remember(self, taps: Any, rewards: Any, hour: Any, following: Any, lanes: Any) -> None:
        if lanes.any():
            hour, following = ([part[lanes] for part in parts] for parts in (hour, following))
            self.masac.remember(taps[lanes], rewards[lanes], hour, following)

    def act(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        observations = observation[None]
        if self._taps_due(observations):
            self._taps = self.tap_policy.most_likely(self._slow(observations))[0]
            observations = self._announce(observations, self._taps)
        return {"taps": self._taps, "inverters": self._act(observations)}

    def restore_from_release(self, stored: dict[str, Any]) -> None:
        super().restore_from_release(stored)
        if "masac" in stored:
            self.masac.restore_from_release(stored.pop("masac"))
