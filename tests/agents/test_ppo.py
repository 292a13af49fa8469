import math
from dataclasses import dataclass
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from feedergym.agents.networks import Categorical, Gaussian, Ordinal, RunningScale
from feedergym.agents.ppo import PPO, advantages_of
from feedergym.envs.errors import SettingError
from feedergym.envs.hydro.task import HydroTask
from feedergym.envs.maintenance.replacement import ReplacementTask
from feedergym.envs.voltvar.task import VoltVarTask
from feedergym.experiments import check_agent


@dataclass
class Task:
    make: object

    def make_vec(self, lanes, split, **options):
        return self.make(lanes, **options)


class Toy(gym.vector.VectorEnv):
    """Lanes that draw a cue of -1 or 1, and are paid by `pay` for `length` steps."""

    single_observation_space = Box(-1, 1, (1,))
    single_action_space = Box(-1, 1, (1,))
    observation_names = ("cue",)
    length = 1

    def __init__(self, lanes):
        self.num_envs = lanes

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time, self.cue = 0, self.np_random.choice([-1.0, 1.0], (self.num_envs, 1))
        return self.cue, {}

    def step(self, action):
        rewards, info = self.pay(action)
        self.time += 1
        over = np.full(self.num_envs, self.time == self.length)
        return 0 * self.cue, rewards, over, over & False, info

    def pay(self, action):
        return action.sum(axis=1), {"cost": (action + 1)[:, 0] ** 2}


def trained(make, seed=0, **settings):
    agent = PPO(**{"hidden": [16], "learning_rate": 0.01, "rollout_steps": 8} | settings)
    agent.setup(Task(make), seed)
    return agent, [agent.train_round() for _ in range(agent.rounds)]


def test_advantages_are_the_weighted_sums_of_their_definition():
    rng = np.random.default_rng(0)
    rewards, values, ended = rng.random((9, 4, 2)), rng.random((10, 4, 2)), rng.random((9, 4)) < 0.2
    expected = np.zeros_like(rewards)
    for first, lane in np.ndindex(9, 4):
        for step in range(first, 9):
            after = 0 if ended[step, lane] else 0.9 * values[step + 1, lane]
            surprise = rewards[step, lane] + after - values[step, lane]
            expected[first, lane] += (0.9 * 0.7) ** (step - first) * surprise
            if ended[step, lane]:
                break
    found = advantages_of(*map(torch.tensor, (rewards, values, ended)), 0.9, 0.7)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_distributions_and_the_scale_agree_with_torch():
    generator = torch.Generator().manual_seed(0)
    outputs = torch.randn(50, 5, generator=generator)
    bell = Gaussian(Box(2, 6, (5,)), 0.3)
    drawn, normal = bell.sample(outputs, generator), torch.distributions.Normal(outputs, 0.3)
    expected = normal.log_prob(drawn), normal.entropy().sum(1).mean()
    torch.testing.assert_close(bell.assess(outputs, drawn), expected)
    assert bell.for_env(np.array([[-3, -1, 0, 0.5, 3]])).tolist() == [[2, 2, 4, 5, 6]]

    space = MultiDiscrete([2, 3], start=[5, -1])
    dice = Categorical(space)
    drawn = dice.sample(outputs, generator)
    parts = [torch.distributions.Categorical(logits=x) for x in outputs.split([2, 3], 1)]
    logs = torch.stack([part.log_prob(x) for part, x in zip(parts, drawn.T, strict=True)], 1)
    expected = logs, sum(part.entropy().mean() for part in parts)
    torch.testing.assert_close(dice.assess(outputs, drawn), expected)
    assert all(action in space for action in dice.for_env(drawn.numpy()))
    centres = torch.tensor([[0.1, 0.1, 9.0]])
    assert Ordinal(MultiDiscrete([33, 2, 5]), 0.1).mode(centres).tolist() == [[18, 1, 4]]

    scale = RunningScale(5)
    for batch in outputs.split(10):
        scale.update(batch)
    torch.testing.assert_close((scale.deviation, scale.mean), torch.std_mean(outputs, 0, False))


class Steady(gym.Env):
    """Pays 1 a step, for one to three steps. The observation tells a first step from the others."""

    observation_space, action_space = Box(0, 1, (1,)), Discrete(2)

    def __init__(self, truncates):
        self.truncates = truncates

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left = self.np_random.integers(1, 4)
        return np.zeros(1, np.float32), {"cost": 7.0}

    def step(self, action):
        self.left -= 1
        ends = not self.left and not self.truncates, not self.left and self.truncates
        return np.ones(1, np.float32), 1.0, *ends, {"cost": 0.25}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("truncates", [True, False])
def test_only_truncation_is_credited_the_last_value_in_any_autoreset_mode(mode, truncates):
    def make(lanes):
        envs = SyncVectorEnv([lambda: Steady(truncates)] * lanes, autoreset_mode=mode)
        return gym.wrappers.vector.TransformReward(envs, lambda rewards: 3 * rewards)

    agent = PPO(lanes=4, steps_per_round=9, discount=0.5, limit=1.0)
    agent.setup(Task(make), 0)
    agent.policies[None].values = lambda observations, _: observations * torch.tensor([10, 2])
    assert agent.train_round()["limit/mean"] == 0.25
    head = agent.heads[None]
    ended = head.ended[:9]
    assert ended.any(axis=1).sum() > ended.all(axis=1).sum()
    expected = [3, 0.25] + (ended & truncates)[..., None] * np.array([5, 1])
    np.testing.assert_array_equal(head.signals[:9], expected)
    np.testing.assert_array_equal(head.observations[1:9, :, 0] == 0, ended[:-1])


class Hourly(Toy):
    """The slow key counts on every fourth step, and is paid three steps later."""

    single_action_space = Dict(slow=MultiDiscrete([5]), fast=Box(-1, 1, (1,)))
    length = 4

    @property
    def action_due(self):
        return {"slow": self.time % 4 == 0, "fast": True}

    def pay(self, action):
        if self.time == 0:
            self.chosen = action["slow"]
        late = -abs(self.chosen - 2 - self.cue) * (self.time == 3)
        return (late - (action["fast"] - 0.5) ** 2)[:, 0], {}


@pytest.mark.parametrize("ordinal", [False, True])
def test_a_slow_key_learns_from_its_own_decisions_over_its_own_horizon(ordinal):
    own = {"slow": {"rollout_steps": 3, "ordinal": ordinal}}
    agent, _ = trained(Hourly, rounds=30, steps_per_round=10, discount=0.0, per_key=own)
    assert agent.heads["slow"].observations.all()  # the cue is 0 at every other step
    for cue in (-1, 1):
        assert agent.act(np.array([cue]))["slow"] == 2 + cue
    assert agent.act(np.zeros(1))["fast"] == pytest.approx(0.5, abs=0.1)


class Recall(Toy):
    length = 3

    def pay(self, action):
        return (action * self.cue)[:, 0] * (self.time == 2), {}


def test_an_lstm_recalls_a_cue_that_is_no_longer_seen():
    agent, rows = trained(Recall, rounds=20, steps_per_round=8, lstm_size=8, batch_size=256)
    for cue in (-1, 1, -1):
        agent.begin_episode(None)
        assert [agent.act(np.array([seen])) for seen in (cue, 0, 0)][-1] * cue > 0.8
    _, forgetful = trained(Recall, rounds=20, steps_per_round=8, batch_size=256)
    assert rows[-1]["reward/mean"] > 0.25 > 0.05 > forgetful[-1]["reward/mean"]


def test_a_rollout_replayed_through_the_lstm_meets_the_memory_that_acted():
    agent = PPO(lanes=4, steps_per_round=9, lstm_size=4)
    agent.setup(Task(lambda lanes: SyncVectorEnv([lambda: Steady(True)] * lanes)), 0)
    agent.train_round()
    head, ended = agent.heads[None], torch.tensor(agent.heads[None].ended[:9])
    seen = torch.tensor(head.observations[:9]).flatten(0, 1)
    _, memory = head.policy.features(seen, head.first_memory, ended)
    assert head.memory.any()
    torch.testing.assert_close(memory * ~ended[-1, :, None], head.memory)


@pytest.mark.parametrize(("limit", "start"), [(1.0, 1.0), (0.25, 0.05), (9.0, 1.0)])
def test_the_limit_holds_and_costs_no_more_than_it_must(limit, start):
    """The most of a with (a + 1)^2 <= limit is sqrt(limit) - 1, at a multiplier of 1 / 2(a + 1)."""
    settings = {"final_std": 0.05, "epochs": 2, "initial_multiplier": start}
    _, rows = trained(Toy, rounds=4, steps_per_round=400, limit=limit, **settings)
    last = rows[-1]
    assert last["limit/mean"] <= 1.03 * limit
    assert last["reward/mean"] == pytest.approx(min(math.sqrt(limit) - 1, 1), abs=0.04)
    if limit < 4:
        assert last["limit/multiplier"] == pytest.approx(0.5 / math.sqrt(limit), rel=0.25)


def test_it_balances_a_pole_as_well_as_stable_baselines():
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env

    def score(act):
        env, steps = gym.make("CartPole-v1", max_episode_steps=200), 0
        for seed in range(5):
            (observation, _), ends = env.reset(seed=seed), ()
            while not any(ends):
                observation, _, *ends, _ = env.step(act(observation))
                steps += 1
        return steps / 5

    shared = {"batch_size": 256, "learning_rate": 2e-3}
    peer = sb3.PPO(
        "MlpPolicy", make_vec_env("CartPole-v1", 32), n_steps=32, n_epochs=4, seed=0, **shared
    ).learn(20 * 32 * 32)
    agent = PPO(rounds=20, lanes=32, steps_per_round=32, rollout_steps=32, **shared)
    agent.setup(Task(lambda lanes: gym.make_vec("CartPole-v1", lanes, "sync")), 0)
    for _ in range(agent.rounds):
        agent.train_round()
    theirs = score(lambda observation: peer.predict(observation, deterministic=True)[0])
    assert score(agent.act) >= max(0.95 * theirs, 180)


class Lucky(gym.Env):
    """Luck pays a thousand times what the action can."""

    observation_space = action_space = Box(-1, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left = 4
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.left -= 1
        reward = 1000 * self.np_random.normal() - (action[0] - 0.5) ** 2
        return np.zeros(1, np.float32), reward, not self.left, False, {}


@pytest.mark.parametrize("lstm_size", [0, 2])
def test_twins_cancel_the_luck_that_drowns_an_action(lstm_size):
    def misses(twins):
        short = {"rounds": 10, "steps_per_round": 16, "lanes": 16, "batch_size": 64, "epochs": 2}
        agent, _ = trained(
            lambda lanes: SyncVectorEnv([Lucky] * lanes), twins=twins, lstm_size=lstm_size, **short
        )
        return abs(agent.act(np.zeros(1))[0] - 0.5)

    assert misses(4) < 0.1 < misses(1)


def test_twins_refuse_episodes_that_an_action_can_end():
    with pytest.raises(SettingError, match="whose length no action changes"):
        trained(lambda lanes: gym.make_vec("CartPole-v1", lanes, "sync"), lanes=4, twins=2)


class Spy(torch.nn.Linear):
    specs: ClassVar = {}

    def __init__(self, spec, width=None):
        super().__init__(spec.inputs, width or spec.outputs)
        self.specs[spec.role] = spec


def test_networks_are_swapped_by_a_target_and_told_the_problem():
    own = {"_target_": Spy}
    agent, _ = trained(Toy, rounds=1, encoder=own | {"width": 7}, actor=own, critic=own)
    assert (Spy.specs["encoder"].entries, Spy.specs["encoder"].task) == (("cue",), Task(Toy))
    assert Spy.specs["actor"].inputs == Spy.specs["critic"].inputs == 7
    assert agent.act(np.ones(1)) > 0.5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"per_key": {"taps": {}}}, "per_key.taps is no key"),
        ({"per_key": {"taps": {"lanes": 2}}}, "per_key.taps.lanes is none of"),
        ({"per_key": {"taps": {"epochs": 1.5}}}, "per_key.taps.epochs must be int"),
        ({"per_key": {"taps": {"discount": 2}}}, "discount must be between"),
        ({"limit": 1.0, "limit_key": "heat"}, "holds only: cost"),
        ({"actor": {"_target_": "nowhere.Net"}}, "cannot build the actor"),
        ({"critic": {"depth": 3}}, "cannot build the critic.*depth"),
        ({"actor": {"_target_": Spy, "width": 3}}, r"must map \(2, 1\) to \(2, 1\)"),
        ({"twins": 5}, "twins must divide the 64 lanes"),
        ({"device": "abacus"}, "device 'abacus'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(SettingError, match=message):
        trained(Toy, **settings)


def test_it_repeats_and_resumes_exactly():
    short = {"lanes": 4, "steps_per_round": 70, "rollout_steps": 32, "hidden": [8], "epochs": 1}
    taps = {"taps": {"rollout_steps": 2, "ordinal": True, "final_std": 0.1}}
    agent = PPO(
        **short, twins=2, per_key=taps, lstm_size=4, limit=0.01, limit_key="minutes_out_of_band"
    )
    check_agent(agent, VoltVarTask(preset="ieee34", balanced=True))
    check_agent(PPO(**short), ReplacementTask(units=100, years=20))
    check_agent(PPO(**short, env_options={"control": "pace", "shaped": True}), HydroTask())
