"""The learning agents: DDPG under given taps (Algorithm 3), and both timescales (Algorithm 4)."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.voltvar import COST_TERMS, MINUTES_PER_HOUR, scale_taps
from ...envs.voltvar.task import VoltVarTask
from .ddpg import DDPG, DDPGSettings
from .masac import MASAC, MASACSettings
from .planning.schedules import PredictiveTaps
from .state_vectors import States, VoltageInput


@dataclass
class _InverterLearner:
    rounds: int = 24
    hours_per_round: int = 24
    lanes: int = 32
    """Environments that collect side by side."""
    wear_weight: float = 0.0
    """How much of the wear the inverters learn from. At 0 they do not see their last outputs.

    The wear of the exploration noise hides the small losses that are there to be saved, and a
    smooth policy wears little anyway. Every score counts all of it.
    """
    voltages: VoltageInput = "none"
    """What the inverters' policy sees of them: the lowest, mean and highest, all, or none."""
    fast: DDPGSettings = field(default_factory=DDPGSettings)

    def __post_init__(self) -> None:
        require(self, "positive", "rounds", "hours_per_round", "lanes")
        require(self, "not negative", "wear_weight")

    def _build(self, task: VoltVarTask, seed: int, sees_taps: bool, **options: Any) -> None:
        env_seed, learner_seed, self._spare_seed = np.random.SeedSequence(seed).generate_state(3)
        self.envs = task.make_vec(self.lanes, "train", **options)
        entries = task.study.observation_entries
        self._states = States(entries, self.voltages, sees_taps, outputs=self.wear_weight > 0)
        action_size = len(task.study.unity_action)
        self.ddpg = DDPG(self.fast, self._states.fast_size, action_size, int(learner_seed))
        self.actor = self.ddpg.actor
        self.observations, _ = self.envs.reset(seed=int(env_seed))
        self.hours = 0

    @property
    def _progress(self) -> float:
        return self.hours / (self.rounds * self.hours_per_round)

    def train_round(self) -> dict[str, float]:
        self._costs: Counter[str] = Counter()
        self._losses: dict[str, float] = {}
        for _ in range(self.hours_per_round):
            if self._train_hour():
                self.observations, _ = self.envs.reset()
            self.hours += 1
        costs = {f"cost/{name.removesuffix('_cost')}": usd for name, usd in self._costs.items()}
        steps = self.hours_per_round * MINUTES_PER_HOUR * self.lanes
        return {"steps": steps, "cost/total": sum(costs.values()), **costs, **self._losses}

    def _train_hour(self) -> bool:
        """Return whether the episode ended."""
        return self._run_inverters(taps=None)[0]

    def _run_inverters(
        self, taps: np.ndarray | None
    ) -> tuple[bool, np.ndarray, np.ndarray, list[np.ndarray]]:
        """An hour of DDPG: whether the episode ended, its rewards, switching and sequences."""
        states, progress = self._states.fast(self.observations), self._progress
        hour_rewards, minutes, infos = np.zeros(self.lanes), [], []
        for _ in range(MINUTES_PER_HOUR):
            actions = self.ddpg.explore(states, progress)
            joint = actions if taps is None else {"taps": taps, "inverters": actions}
            self.observations, rewards, _, truncated, info = self.envs.step(joint)
            next_states = self._states.fast(self.observations)
            # Switching is the slow agent's alone: (5.8) against (5.9).
            own_rewards = rewards + info["switching_cost"]
            own_rewards += (1 - self.wear_weight) * info["wear_cost"]
            self._losses |= self.ddpg.learn(states, actions, own_rewards, next_states, progress)
            hour_rewards += rewards
            minutes.append((states[:, : self._states.weather_size], actions))
            infos.append([info[term] for term in COST_TERMS])
            states = next_states
        self._costs.update(dict(zip(COST_TERMS, np.sum(infos, axis=(0, 2)).tolist(), strict=True)))
        sequences = [np.stack(sequence, axis=1) for sequence in zip(*minutes, strict=True)]
        switching_usd = infos[0][COST_TERMS.index("switching_cost")]
        return bool(truncated[0]), hour_rewards, switching_usd, sequences


@dataclass
class InverterDDPG(_InverterLearner):
    """DDPG runs the inverters while a given controller sets the taps (Ch. 4)."""

    taps: Literal["slow_mpc", "deadband", "hold"] = "slow_mpc"
    """The slow controller."""
    horizon_hours: int = 4
    """How far `slow_mpc` looks ahead."""

    training_only: ClassVar[tuple[str, ...]] = ("envs", "ddpg", "observations")

    def setup(self, task: VoltVarTask, seed: int) -> None:
        require(self, "positive", "horizon_hours")
        controller = PredictiveTaps(self.horizon_hours) if self.taps == "slow_mpc" else self.taps
        self._options = {"view": "inverters", "slow_controller": controller}
        self._build(task, seed, sees_taps=True, **self._options)

    @property
    def env_options(self) -> dict[str, Any]:
        return self._options

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self.actor(self._states.fast(observation[None]))[0]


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

    training_only: ClassVar[tuple[str, ...]] = ("envs", "ddpg", "masac", "observations", "pending")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "not negative", "switching_weight")
        if self.sequence_minutes < 1 or MINUTES_PER_HOUR % self.sequence_minutes:
            raise SettingError(f"sequence_minutes must divide 60, not {self.sequence_minutes}")

    def setup(self, task: VoltVarTask, seed: int) -> None:
        self._build(task, seed, sees_taps=self.tell_taps)
        self._position_count = counts = task.study.position_count
        self._minute_entry = [entry.name for entry in task.study.observation_entries].index(
            "minute_of_hour"
        )
        self._taps = np.zeros(len(counts), np.int64)
        self.pending: list[np.ndarray] = []
        if len(counts):
            steps = MINUTES_PER_HOUR // self.sequence_minutes
            shapes = [(steps, self._states.weather_size), (steps, self.ddpg.action_size)]
            state_size = self._states.slow_size
            self.masac = MASAC(self.slow, state_size, counts, shapes, int(self._spare_seed))
            self.tap_policy = self.masac.policy

    def _announce(self, observations: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """The observations as the inverters get them: with the taps that are about to apply."""
        told = observations.copy()
        told[:, self._states.taps] = scale_taps(taps, self._position_count)
        return told

    def _train_hour(self) -> bool:
        if not len(self._position_count):
            return self._run_inverters(np.zeros((self.lanes, 0), np.int64))[0]
        states = self._states.slow(self.observations)
        taps = self.masac.explore(states)
        self.observations = self._announce(self.observations, taps)
        ended, rewards, switching_usd, sequences = self._run_inverters(taps)
        rewards -= (self.switching_weight - 1) * switching_usd

        means = [
            sequence.reshape(self.lanes, -1, self.sequence_minutes, sequence.shape[2]).mean(axis=2)
            for sequence in sequences
        ]
        hour = [states, *means]
        # A transition's target (5.18) needs the next hour's sequences, so it waits for them.
        if self.pending:
            self.masac.remember(self.pending[0], self.pending[1], self.pending[2:], hour)
        self.pending = [taps, rewards, *hour]
        if ended:
            # No next hour is run, so this one's sequences stand in for it.
            self.masac.remember(taps, rewards, hour, [self._states.slow(self.observations), *means])
            self.pending = []
        self._losses |= self.masac.learn(self._progress)
        return ended

    def act(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        observations = observation[None]
        if observation[self._minute_entry] == 0 and len(self._taps):
            self._taps = self.tap_policy.most_likely(self._states.slow(observations))[0]
            observations = self._announce(observations, self._taps)
        return {"taps": self._taps, "inverters": self.actor(self._states.fast(observations))[0]}
