"""The native vector environments against single ones."""

import copy
import pickle
import time

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate

import feedergym.envs  # noqa: F401
from feedergym.envs.errors import LimitError, SettingError
from feedergym.envs.voltvar import VoltVarVectorEnv

IDS = [name for name, spec in gym.registry.items() if "voltvar" in str(spec.vector_entry_point)]


def assert_same_step(ours, theirs):
    for mine, reference in zip(ours[:-1], theirs[:-1], strict=True):
        np.testing.assert_allclose(mine, reference, rtol=1e-12)
    assert ours[-1].keys() == theirs[-1].keys()
    for name, values in theirs[-1].items():
        if name == "final_info":
            assert_same_step([ours[-1][name]], [values])
        else:
            np.testing.assert_array_equal(np.stack(ours[-1][name]), np.stack(values))


def compare(native, reference, steps):
    assert_same_step(native.reset(seed=7), reference.reset(seed=7))
    native.action_space.seed(0)
    for _ in range(steps):
        actions = native.action_space.sample()
        assert_same_step(native.step(actions), reference.step(actions))


@pytest.mark.parametrize("env_id", IDS)
def test_each_lane_equals_the_single_environment(env_id):
    native = gym.make_vec(env_id, num_envs=5, threads=2)
    assert isinstance(native, VoltVarVectorEnv)
    compare(native, gym.make_vec(env_id, 5, "sync"), steps=65)


def test_lanes_with_imperfect_sensors_equal_single_environments():
    settings = {"voltage_noise_pu": 0.01, "late_voltage_share": 0.3, "balanced": True}
    env_id = "feedergym/IEEE34-v0"
    compare(gym.make_vec(env_id, 3, **settings), gym.make_vec(env_id, 3, "sync", **settings), 10)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_autoreset_equals_gymnasiums(mode):
    env_id = "feedergym/IEEE34-Taps-v0"
    reference = gym.make_vec(env_id, 2, "sync", vector_kwargs={"autoreset_mode": mode})
    compare(gym.make_vec(env_id, 2, autoreset_mode=mode), reference, steps=52)


def test_a_failed_lane_touches_no_other():
    settings = {"balanced": True, "load_scale": 1.6}
    envs = gym.make_vec("feedergym/IEEE34-Taps-v0", 4, **settings)
    singles = [gym.make("feedergym/IEEE34-Taps-v0", **settings) for _ in range(4)]
    envs.reset(seed=0)
    for lane, env in enumerate(singles):
        env.reset(seed=lane)
    actions = np.array([[0] * 5, *[envs.single_action_space.nvec - 1] * 3])
    mixed = False
    for _ in range(24):
        observations, rewards, _, _, info = envs.step(actions)
        mixed |= info["converged"].any() and not info["converged"].all()
        for lane, action in enumerate(iterate(envs.action_space, actions)):
            observation, reward, *_ = singles[lane].step(action)
            np.testing.assert_array_equal(observations[lane], observation)
            assert rewards[lane] == pytest.approx(reward, rel=1e-12)
    assert mixed


def test_pickled_lanes_continue_identically():
    envs = gym.make_vec("feedergym/IEEE34-Inverters-v0", 6, threads=2)
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    envs.step(actions)
    other = pickle.loads(pickle.dumps(envs))
    assert_same_step(envs.step(actions), other.step(actions))


def test_too_many_or_too_few_lanes_are_refused():
    with pytest.raises(LimitError, match="lanes"):
        gym.make_vec("feedergym/IEEE123-v0", 10**8)
    with pytest.raises(SettingError, match="lanes"):
        gym.make_vec("feedergym/IEEE123-v0", 0)


def test_lanes_of_several_blocks_equal_single_environments_through_collapses():
    """Random taps and a large inverter's kvar leave some minutes without a solution."""
    env_id, lanes = "feedergym/IEEE123-v0", 35
    native = gym.make_vec(env_id, lanes, threads=3, load_scale=1.5)
    reference = gym.make_vec(env_id, lanes, "sync", study=native.study)
    native.reset(seed=0), reference.reset(seed=0), native.action_space.seed(0)
    failed = 0
    for _ in range(40):
        actions = native.action_space.sample()
        ours = native.step(actions)
        assert_same_step(ours, reference.step(actions))
        failed += ours[4]["minutes_failed"].sum()
    assert failed


def test_a_restored_state_continues_to_the_bit():
    envs, other = (gym.make_vec("feedergym/IEEE34Field-v0", 19, threads=n) for n in (1, 2))
    envs.reset(seed=0), envs.action_space.seed(0)
    for _ in range(3):
        envs.step(envs.action_space.sample())
    other.load_state_dict(envs.state_dict())
    np.testing.assert_array_equal(envs.simulation.voltages_pu(), other.simulation.voltages_pu())
    actions = envs.action_space.sample()
    assert_same_step(envs.step(actions), other.step(actions))


def test_threads_that_stay_between_quick_steps_change_nothing_and_then_rest():
    shared = gym.make_vec("feedergym/IEEE34-v0", 50, threads=2)
    alone = gym.make_vec("feedergym/IEEE34-v0", 50, threads=1, study=shared.study)
    shared.reset(seed=0), alone.reset(seed=0), shared.action_space.seed(0)
    actions = [shared.action_space.sample() for _ in range(200)]
    for ours, action in zip([shared.step(x) for x in actions], actions, strict=True):
        assert_same_step(ours, alone.step(action))
    called, deadline = shared.simulation._team._seat.called, time.monotonic() + 10
    while called.any() and time.monotonic() < deadline:
        time.sleep(0.001)
    assert not called.any()
    called[1] = 1
    assert not copy.deepcopy(shared.simulation._team)._seat.called.any()
