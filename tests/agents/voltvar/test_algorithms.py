"""Each algorithm learns a tiny problem whose optimum is known."""

import numpy as np
import pytest
import torch

from feedergym.agents.networks import NetworkSpec
from feedergym.agents.replay import Replay
from feedergym.agents.voltvar.ddpg import DDPG, DDPGSettings
from feedergym.agents.voltvar.masac import MASAC, MASACSettings, TapPolicy
from feedergym.envs.errors import LimitError, SettingError


@pytest.mark.parametrize(
    "changes",
    [
        {"twin_critics": True, "curvature_terms": 2},
        {"return_steps": 2, "store_every": 2, "normalise_states": True, "encoder": {"hidden": []}},
    ],
)
def test_ddpg_finds_the_optimum_of_a_delayed_cost(changes):
    """An action costs (a - x)^2 now and a^2 a step later, so the best is x / (1 + discount)."""
    settings = DDPGSettings(
        hidden=[48, 48],
        batch_size=128,
        discount=0.8,
        random_steps=500,
        replay_size=2000,
        updates_per_step=1,
        reward_knee=None,
        error_limit=None,
        target_rate=0.05,
        **changes,
    )
    learner, rng = DDPG(settings, 2, 1, seed=0), np.random.default_rng(0)
    states, steps = np.zeros((32, 2), np.float32), 700
    for step in range(steps):
        actions = learner.explore(states, step / steps)
        rewards = -((actions[:, 0] - states[:, 0]) ** 2) - states[:, 1] ** 2
        next_states = np.column_stack([rng.uniform(-1, 1, 32), actions]).astype(np.float32)
        learner.learn(states, actions, rewards, next_states, step / steps)
        states = next_states
    x = np.linspace(-0.9, 0.9, 7, dtype=np.float32)
    actions = learner.actor.act(np.column_stack([x, 0 * x]), None, learner.device)[:, 0]
    np.testing.assert_allclose(actions, x / 1.8, atol=0.1)


def test_a_return_of_several_steps_stops_at_the_episodes_end():
    learner = DDPG(DDPGSettings(discount=0.5, return_steps=3, random_steps=99), 1, 1, seed=0)
    for episode in ([1, 2, 3, 4], [5, 6], [7, 8, 9]):
        learner.begin_episode()
        for step in episode:
            now = np.full((1, 1), step)
            learner.learn(now, -now, 10 * now[0], now + 1, progress=0)
    rows = torch.cat(learner.replay.sample(99, np.random.default_rng(0)), dim=1).unique(dim=0)
    assert rows.tolist() == [
        [1, -1, 10, 20, 30, 4],
        [2, -2, 20, 30, 40, 5],
        [7, -7, 70, 80, 90, 10],
    ]


def test_an_action_trails_the_policy_by_the_backlash_and_is_smoothed():
    learner = DDPG(DDPGSettings(smoothing=0.75, backlash=0.1), 1, 3, seed=0)
    states = np.zeros((1, 1), np.float32)
    wanted = learner.actor.act(states, None, learner.device)
    actions = learner.actor.act(states, wanted + np.array([0.05, 0.5, -0.9]), learner.device)
    np.testing.assert_allclose(actions - wanted, [[0.05, 0.4, -0.7]], atol=1e-6)


@pytest.mark.parametrize(
    ("encoder", "policy_update", "largest_move"),
    [("lstm", "enumerated", None), ("feedforward", "sampled", None), ("none", "enumerated", 1)],
)
def test_masac_finds_each_devices_best_position(encoder, policy_update, largest_move):
    """The state's sign says where both devices belong; the hour's sequences add noise."""
    counts = np.array([5, 2])
    settings = MASACSettings(
        batch_size=64,
        random_steps=200,
        updates_per_step=2,
        actor_learning_rate=2e-3,
        temperature=0.3,
        final_temperature=0.03,
        encoder=encoder,
        policy_update=policy_update,
        largest_move=largest_move,
        normalise_states=bool(largest_move),
        additive_switching=policy_update == "enumerated",
    )
    learner, rng = MASAC(settings, 3, counts, [(3, 2), (3, 1)], seed=0), np.random.default_rng(0)

    def draw_hour(taps):
        states = np.column_stack([rng.choice([-1, 1], 32), 2 * taps / (counts - 1) - 1])
        return [states.astype(np.float32), rng.normal(size=(32, 3, 2)), rng.normal(size=(32, 3, 1))]

    def best(states):
        return np.where(states[:, :1] > 0, [3, 0], [1, 1])

    hour, steps = draw_hour(np.zeros((32, 2))), 200
    for step in range(steps):
        taps = learner.explore(hour[0])
        assert ((taps >= 0) & (taps < counts)).all()
        rewards = -1 - abs(taps - best(hour[0])).sum(axis=1) - 0.3 * hour[1][:, -1, 0] ** 2
        next_hour = draw_hour(taps)
        learner.remember(taps, rewards, hour, next_hour)
        learner.learn(step / steps)
        hour = next_hour
    held, reach = (hour[0][:, 1:] + 1) * (counts - 1) / 2, largest_move or 4
    nearest = best(hour[0]).clip(held - reach, held + reach)
    np.testing.assert_array_equal(learner.policy.most_likely(hour[0]), nearest)


def test_the_policy_is_the_papers_ordinal_encoding():
    spec = NetworkSpec("actor", 3, 8, [16])
    policy = TapPolicy(spec, np.array([4, 2]), MASACSettings(stay_bonus=False))
    torch.nn.init.normal_(policy.network[-1].bias)
    state = torch.ones(1, 3)
    heads = policy.network(state).view(2, 4).sigmoid().detach().numpy()
    for device, count in enumerate([4, 2]):
        s = heads[device, :count]
        weights = np.array([s[: i + 1].prod() * (1 - s[i + 1 :]).prod() for i in range(count)])
        probability = policy(state)[0, device].exp().detach().numpy()
        np.testing.assert_allclose(probability[:count], weights / weights.sum(), rtol=1e-4)
        assert not probability[count:].any()


def test_the_replay_keeps_the_newest_transitions_whole():
    replay = Replay(5, [1, 2])
    for first in range(0, 9, 3):
        values = np.arange(first, first + 3.0)
        replay.add(values, np.column_stack([values, -values]))
    single, pair = replay.sample(200, np.random.default_rng(0))
    assert set(single.ravel().tolist()) == {4, 5, 6, 7, 8}
    torch.testing.assert_close(pair, torch.cat([single, -single], dim=1))


def test_twins_are_drawn_together_and_what_they_share_counts_a_tenth():
    replay = Replay(6, [1])
    replay.twins = 2
    for luck in (100, 200, 300, 400):
        replay.add(np.array([luck - 1.0, luck + 1.0]))
    (errors,) = replay.sample(60, np.random.default_rng(0))
    pairs = replay.without_luck(errors).view(-1, 2).round().unique(dim=0)
    assert pairs.tolist() == [[19, 21], [29, 31], [39, 41]]


def test_an_oversized_replay_is_refused_before_it_is_allocated():
    with pytest.raises(LimitError, match="replay_size"):
        Replay(10**10, [50])


def test_a_setting_out_of_range_is_named():
    with pytest.raises(SettingError, match="discount"):
        DDPGSettings(discount=1.5)
