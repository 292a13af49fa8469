"""SAC, TD3 and PPO from Stable-Baselines3, for any task with an environment."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
import stable_baselines3 as sb3
from hydra.utils import instantiate
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecMonitor

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.task import EnvTask
from ..replay import check_replay_size
from .vec_env import VecEnvAdapter

_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


class _ScaledRewards(VecEnvWrapper):
    def __init__(self, lanes: VecEnv, scale: float, compress: bool) -> None:
        super().__init__(lanes)
        self._scale, self._compress = scale, compress
        self.total_reward = 0.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = self.venv.step_wait()
        self.total_reward += float(rewards.sum())
        rewards = rewards * self._scale
        return observations, np.arcsinh(rewards) if self._compress else rewards, ended, infos


def _restore_released_progress(model: Any, progress: dict[str, Any]) -> None:
    """What a checkpoint of format 1 held of a model, besides its policy."""
    for name, value in progress["counters"].items():
        setattr(model, name, value)
    for name, state in progress["optimisers"].items():
        optimiser = (
            model.ent_coef_optimizer if name == "entropy" else getattr(model, name).optimizer
        )
        optimiser.load_state_dict(state)
    model.action_space.np_random.bit_generator.state = progress["warm_up_generator"]
    if "log_entropy_weight" in progress:
        model.log_ent_coef.data.copy_(progress["log_entropy_weight"])
    if replay := progress.get("replay"):
        buffer = model.replay_buffer
        buffer.pos, buffer.full = replay["position"], replay["full"]
        for name in _BUFFER_ARRAYS:
            getattr(buffer, name)[: buffer.size()] = replay[name]


@dataclass
class StableBaselines:
    """An algorithm of Stable-Baselines3, unchanged, on the task's lanes."""

    algorithm: Literal["SAC", "TD3", "PPO"] = "SAC"
    rounds: int = 20
    steps_per_round: int = 256
    """Steps of all lanes together. PPO makes one rollout of them."""
    lanes: int = 16
    hidden: list[int] = field(default_factory=lambda: [64, 64])
    discount: float = 0.99
    learning_rate: float = 1e-3
    batch_size: int = 256
    replay_size: int = 100_000
    """For SAC and TD3."""
    noise: float = 0.2
    """The standard deviation of TD3's exploration noise."""
    reward_scale: float = 1.0
    compress_rewards: bool = False
    """Learn from the inverse hyperbolic sine of the scaled rewards, which tames large costs."""
    env_options: dict[str, Any] = field(default_factory=dict)
    """Keywords for the task's environment, such as `view`. One with a `_target_` is built."""
    keywords: dict[str, Any] = field(default_factory=dict)
    """Any other keywords of the algorithm's constructor."""
    device: str = "cpu"
    """Where torch runs the networks, such as "cuda". Only the CPU has been tried."""

    training_only: ClassVar[tuple[str, ...]] = ("envs", "_lanes", "_model")

    def __post_init__(self) -> None:
        require(self, "positive", "rounds", "steps_per_round", "lanes", "hidden", "learning_rate")
        require(self, "positive", "batch_size", "replay_size", "reward_scale")
        require(self, "between 0 and 1", "discount", "noise")

    def setup(self, task: EnvTask, seed: int) -> None:
        if not isinstance(task, EnvTask):
            raise SettingError("Stable-Baselines3 needs a task with an environment")
        self.env_options = instantiate(self.env_options, _convert_="all")
        self.envs = task.make_vec(self.lanes, "train", **self.env_options)
        self._usd_per_reward = getattr(task, "usd_per_reward", 1.0)
        adapter = VecEnvAdapter(self.envs)
        self._lanes = _ScaledRewards(VecMonitor(adapter), self.reward_scale, self.compress_rewards)
        keywords: dict[str, Any] = {
            "device": self.device,
            "seed": seed,
            "policy": "MlpPolicy",
            "gamma": self.discount,
            "learning_rate": self.learning_rate,
            "batch_size": self.batch_size,
            **self._own_keywords(adapter),
            **self.keywords,
        }
        keywords["policy_kwargs"] = {"net_arch": self.hidden, **keywords.get("policy_kwargs", {})}
        try:
            self._model = getattr(sb3, self.algorithm)(env=self._lanes, **keywords)
        except (TypeError, AssertionError, RuntimeError) as error:
            raise SettingError(f"{self.algorithm} refuses these settings: {error}") from error
        # The library seeds lane i with seed + i, which would share days among a sweep's seeds.
        adapter.seed(int(np.random.SeedSequence(seed).generate_state(1)[0]))
        self._model.set_logger(Logger(None, []))
        self.policy = self._model.policy

    def restore_from_release(self, stored: dict[str, Any]) -> None:
        if progress := stored.pop("progress", None):
            _restore_released_progress(self._model, progress)

    def _own_keywords(self, lanes: VecEnv) -> dict[str, Any]:
        if self.algorithm == "PPO":
            return {"n_steps": self.steps_per_round}
        observed, acted = (
            int(np.prod(s.shape or 1)) for s in (lanes.observation_space, lanes.action_space)
        )
        check_replay_size(self.replay_size, 2 * observed + acted + 3)
        keywords: dict[str, Any] = {"buffer_size": self.replay_size}
        if self.algorithm == "TD3":
            keywords["action_noise"] = NormalActionNoise(
                np.zeros(acted), np.full(acted, self.noise)
            )
        return keywords

    def train_round(self) -> dict[str, float]:
        self._lanes.total_reward = 0.0
        steps = self.steps_per_round * self.lanes
        self._model.learn(steps, reset_num_timesteps=False, log_interval=None)
        logged = {
            name.removeprefix("train/"): float(value)
            for name, value in self._model.logger.name_to_value.items()
            if name.startswith("train/")
        }
        losses = {f"loss/{name}": value for name, value in logged.items() if "loss" in name}
        cost_usd = -self._lanes.total_reward * self._usd_per_reward
        scalars = {"steps": steps, "cost/total": cost_usd, **losses}
        if episodes := self._model.ep_info_buffer:  # the last hundred, with unscaled rewards
            for name, key in (("rollout/ep_rew_mean", "r"), ("rollout/ep_len_mean", "l")):
                scalars[name] = float(np.mean([episode[key] for episode in episodes]))
        return scalars

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self.policy.predict(observation, deterministic=True)[0]
