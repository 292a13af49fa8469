"""Stable-Baselines3 on the Volt-VAR ids: directly, in subprocesses, and on our lanes."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import feedergym.envs  # noqa: F401
from feedergym.agents.sb3 import StableBaselines, VecEnvAdapter
from feedergym.envs.errors import SettingError
from feedergym.envs.voltvar.task import VoltVarTask
from feedergym.experiments import check_agent

INVERTERS, TAPS = "feedergym/IEEE34-Inverters-v0", "feedergym/IEEE34-Taps-v0"
SMALL = {
    SAC: {"learning_starts": 8, "buffer_size": 100, "batch_size": 8},
    TD3: {"learning_starts": 8, "buffer_size": 100, "batch_size": 8},
    PPO: {"n_steps": 16, "batch_size": 16, "n_epochs": 1},
}


def assert_trains(algorithm, env):
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": [8]}, **SMALL[algorithm])
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).clone()
    model.learn(32)
    after = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    assert after.isfinite().all()
    assert not torch.equal(before, after)


@pytest.mark.parametrize("view", ["Inverters", "Taps"])
@pytest.mark.parametrize("feeder", ["IEEE34", "IEEE123", "VoltVar"])
def test_its_checker_passes(feeder, view):
    check_env(gym.make(f"feedergym/{feeder}-{view}-v0"))


@pytest.mark.parametrize(
    ("algorithm", "env_id"), [(SAC, INVERTERS), (TD3, INVERTERS), (PPO, INVERTERS), (PPO, TAPS)]
)
def test_it_trains_with_no_adapter(algorithm, env_id):
    assert_trains(algorithm, gym.make(env_id))


def test_it_trains_in_spawned_subprocesses():
    # The prefix makes a new process import the package that registers the id.
    envs = SubprocVecEnv([partial(gym.make, f"feedergym.envs:{INVERTERS}")] * 2, "spawn")
    try:
        for algorithm in SMALL:
            assert_trains(algorithm, envs)
    finally:
        envs.close()


def test_the_adapter_equals_its_own_vector_environment_across_an_episodes_end():
    ours, theirs = VecEnvAdapter(gym.make_vec(TAPS, 3)), DummyVecEnv([partial(gym.make, TAPS)] * 3)
    ours.seed(4)
    theirs.seed(4)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for _ in range(26):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        np.testing.assert_equal(ours.step(actions), theirs.step(actions))


def test_episode_statistics_reach_the_library_and_the_run():
    lanes = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(TAPS, 2))
    model = PPO("MlpPolicy", VecEnvAdapter(lanes), n_steps=32, n_epochs=1).learn(64)
    assert [one["r"] for one in model.ep_info_buffer] == list(lanes.return_queue)
    assert [one["l"] for one in model.ep_info_buffer] == [24, 24]

    sizes = {"steps_per_round": 24, "lanes": 2, "batch_size": 48, "reward_scale": 9.0}
    keywords = {"device": "cpu", "n_epochs": 1}
    agent = StableBaselines("PPO", env_options={"view": "taps"}, keywords=keywords, **sizes)
    agent.setup(VoltVarTask(preset="ieee34"), 0)
    scalars = agent.train_round()
    assert scalars["rollout/ep_rew_mean"] == pytest.approx(-scalars["cost/total"] / 2, rel=1e-5)


def test_a_dict_action_is_refused_with_the_way_out():
    with pytest.raises(SettingError, match="FlatVectorAction"):
        VecEnvAdapter(gym.make_vec("feedergym/IEEE34-v0", 2))


@pytest.mark.parametrize("algorithm", ["SAC", "TD3", "PPO"])
def test_as_an_agent_it_repeats_and_resumes_exactly(algorithm):
    keywords = {} if algorithm == "PPO" else {"learning_starts": 20}
    sizes = {"steps_per_round": 8, "lanes": 4, "hidden": [8], "batch_size": 16}
    agent = StableBaselines(
        algorithm, env_options={"view": "inverters"}, keywords=keywords, **sizes
    )
    check_agent(agent, "ieee34")
