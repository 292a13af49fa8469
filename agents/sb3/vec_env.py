"""A Gymnasium vector environment as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from ...envs.errors import SettingError


def _by_lane(info: dict[str, Any], lanes: int) -> list[dict[str, Any]]:
    """Gymnasium's columns as a dict for each lane. `_name` marks the lanes that have `name`."""
    infos: list[dict[str, Any]] = [{} for _ in range(lanes)]
    for name, values in info.items():
        if name.startswith("_") and name[1:] in info:
            continue
        if isinstance(values, dict):
            column = _by_lane(values, lanes)
        else:
            column = values.tolist() if isinstance(values, np.ndarray) else [values] * lanes
        present = info[f"_{name}"].tolist() if f"_{name}" in info else [True] * lanes
        for own, value, is_present in zip(infos, column, present, strict=True):
            if is_present:
                own[name] = value
    return infos


class VecEnvAdapter(VecEnv):
    """Gives Stable-Baselines3 the lanes of `gym.make_vec`.

    A lane that ends is reset at once, with its last observation in `info`, as that library expects.
    """

    def __init__(self, envs: VectorEnv) -> None:
        if envs.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP:
            raise SettingError("the adapter resets lanes itself: keep the default autoreset mode")
        if isinstance(envs.single_action_space, gym.spaces.Dict):
            raise SettingError(
                "Stable-Baselines3 takes no Dict action: use an Inverters or Taps id, or wrap the "
                "lanes in feedergym.envs.voltvar.FlatVectorAction"
            )
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        seeds: Any = list(self._seeds)
        self._reset_seeds()
        options = self._options[0] or None
        if any(own != self._options[0] for own in self._options):
            raise SettingError(
                "the lanes are reset together, so set_options takes one dict for all"
            )
        self._reset_options()
        return self.envs.reset(seed=seeds, options=options)[0]

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        ended = terminated | truncated
        infos = _by_lane({**info, "TimeLimit.truncated": truncated & ~terminated}, self.num_envs)
        if ended.any():
            for lane in np.flatnonzero(ended):
                infos[lane]["terminal_observation"] = observations[lane].copy()
            observations, _ = self.envs.reset(options={"reset_mask": ended.copy()})
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Any:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("the lanes are one object: set attributes on `envs`")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        raise NotImplementedError("the lanes are one object: call methods on `envs`")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
