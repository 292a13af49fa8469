"""Other libraries' own checks on our environments and wrappers."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import feedergym.envs  # noqa: F401
from feedergym.envs.errors import ActionError
from feedergym.envs.voltvar import FlatAction, FlatVectorAction
from feedergym.envs.voltvar.multi_agent import VoltVarParallelEnv


@pytest.mark.filterwarnings("ignore:reset has no option")
@pytest.mark.parametrize("env_id", ["feedergym/IEEE34-v0", "feedergym/IEEE123-v0"])
def test_pettingzoo_api_test_passes(env_id):
    parallel_api_test(VoltVarParallelEnv(env_id), num_cycles=1500)
    parallel_seed_test(lambda: VoltVarParallelEnv(env_id), num_cycles=20)


def test_parallel_agents_see_their_own_bus_and_drive_their_own_inverter():
    parallel, whole = VoltVarParallelEnv("feedergym/IEEE34-v0"), gym.make("feedergym/IEEE34-v0")
    voltages = [e.name for e in parallel.observation_entries["inverter/pv_840"] if "volt" in e.name]
    assert voltages == ["voltage/840.1", "voltage/840.2", "voltage/840.3"]
    parallel.reset(seed=0)
    whole.reset(seed=0)
    taps = np.array([5, 6, 7, 1, 0])
    own = {"inverter/pv_840": [1, 0.1], "inverter/pv_862": [0, 0.2], "inverter/pv_836": [-1, 0.3]}
    _, rewards, *_ = parallel.step({"taps": taps, **own})
    observation, reward, *_ = whole.step({"taps": taps, "inverters": [1, 0, -1, 0.1, 0.2, 0.3]})
    np.testing.assert_array_equal(parallel.state(), observation)
    assert set(rewards.values()) == {reward}
    with pytest.raises(ActionError, match="inverter/pv_840"):
        parallel.step({"taps": taps})


def test_each_battery_is_an_agent_that_drives_its_own_power():
    env = VoltVarParallelEnv("feedergym/IEEE123Storage-v0")
    env.reset(seed=0)
    first, second, *_ = (agent for agent in env.agents if agent.startswith("battery/"))
    actions = {agent: np.zeros_like(env.action_space(agent).sample()) for agent in env.agents}
    observations = env.step(actions | {first: np.array([0.5, 0])})[0]
    powers = [
        value
        for agent in (first, second)
        for entry, value in zip(env.observation_entries[agent], observations[agent], strict=True)
        if entry.group == "battery_p"
    ]
    assert powers[0] > 0.1
    assert powers[1] == pytest.approx(-0.002)  # its standing loss


def test_parallel_episodes_end_at_max_episode_steps():
    env, steps = VoltVarParallelEnv("feedergym/IEEE34-v0", max_episode_steps=7), 0
    assert env.reset(seed=0, options={"day": 3})[1]["taps"]["day"] == 3
    while env.agents:
        env.step({agent: env.action_space(agent).sample() for agent in env.agents})
        steps += 1
    assert steps == 7


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_a_flat_action_reaches_every_position():
    env = FlatAction(gym.make("feedergym/IEEE34-v0"))
    check_env(env)
    levels = np.linspace(-1, 1, 1100)
    taps = np.array([env.action(np.full(11, level))["taps"] for level in levels])
    assert np.bincount(taps[:, 0]).tolist() == [100] * 11
    assert np.bincount(taps[:, 4]).tolist() == [550] * 2


def test_flat_lanes_equal_a_flat_single_environment():
    lanes = FlatVectorAction(gym.make_vec("feedergym/IEEE34-v0", 2))
    single = FlatAction(gym.make("feedergym/IEEE34-v0"))
    lanes.reset(seed=0)
    single.reset(seed=1)
    actions = lanes.action_space.sample()
    np.testing.assert_array_equal(lanes.step(actions)[0][1], single.step(actions[1])[0])
