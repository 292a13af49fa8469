"""The public model against the environment that it predicts."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import feedergym.envs  # noqa: F401
from feedergym.envs.errors import ActionError, SettingError
from feedergym.envs.voltvar.model import Model

IDS = ["feedergym/IEEE34-v0", "feedergym/IEEE123Field-v0", "feedergym/IEEE123Storage-v0"]


def at_noon(env_id, lanes=None):
    settings = {"split": "validation", "scored_days": 1, "tolerance_pu": 1e-8}
    env = gym.make_vec(env_id, lanes, **settings) if lanes else gym.make(env_id, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    study = env.unwrapped.study
    action = {"taps": study.initial_taps, "inverters": study.unity_action - 0.1}
    action = {key: np.tile(x, (lanes, 1)) for key, x in action.items()} if lanes else action
    for _ in range(720):
        env.step(action)
    return env


@pytest.mark.parametrize("env_id", IDS)
def test_it_gives_each_lanes_next_step_and_leaves_the_episode_alone(env_id):
    envs = at_noon(env_id, lanes=3)
    action, before = envs.action_space.sample(), envs.state_dict()["simulation"]
    predicted = Model(envs).predict(**action)
    np.testing.assert_equal(envs.state_dict()["simulation"], before)
    _, rewards, _, _, info = envs.step(action)
    np.testing.assert_allclose(predicted.cost_usd, -rewards, rtol=1e-5)
    for name in predicted.names:
        np.testing.assert_allclose(predicted[name], info[name], rtol=1e-5, atol=1e-9, err_msg=name)
    np.testing.assert_allclose(predicted.voltages_pu, abs(envs.simulation.voltages_pu()), atol=1e-6)


@pytest.mark.parametrize("env_id", IDS)
def test_sensitivities_predict_a_small_move_and_actions_invert_powers(env_id):
    model, rng = Model(at_noon(env_id)), np.random.default_rng(0)
    action = rng.uniform(-0.3, 0.3, len(model.study.unity_action))
    power = model.power_of(action)
    np.testing.assert_allclose(model.action_for(power)[0], action, atol=1e-9)
    slopes = model.sensitivities(power, real=True)
    move = 0.01 * model.limits.rating_kva * (rng.normal(size=power.shape[1]) + 1j)
    base, moved = (model.predict(power_kva=x) for x in (power, power + move))
    change_pu = slopes.voltage_pu_per_kvar @ move.imag + slopes.voltage_pu_per_kw @ move.real
    np.testing.assert_allclose(base.voltages_pu + change_pu, moved.voltages_pu, atol=3e-5)
    assert abs(change_pu).max() > 5e-4


@pytest.mark.parametrize("env_id", IDS)
def test_the_true_conditions_given_back_change_nothing_and_others_do(env_id):
    model = Model(at_noon(env_id).unwrapped.study, "validation")
    minutes, action = np.array([100, 700, 1200]), model.study.unity_action
    conditions, true = model.conditions(minutes), model.predict(action, minutes=minutes)
    again = model.given(conditions).predict(action, minutes=[0, 1, 2])
    np.testing.assert_allclose(again.outcomes, true.outcomes, rtol=1e-4, atol=1e-8)
    higher = model.given(replace(conditions, source_pu=conditions.source_pu + 0.01))
    rise_pu = higher.predict(action, minutes=[0, 1, 2]).voltages_pu - true.voltages_pu
    assert rise_pu.mean() == pytest.approx(0.01, rel=0.15)


def test_inverters_settle_on_the_curve():
    model = Model(at_noon(IDS[1]))
    curve = np.array([(0.95, 0.3), (1.05, -0.3)])
    power = model.follow_curve(curve)
    voltage_pu = model.predict(power_kva=power).voltages_pu[0, model.node_names.index("114.1")]
    place = model.study.inverter_names.index("pv_114")
    share = power[0, place].imag / model.limits.rating_kva[place]
    assert share == pytest.approx(np.interp(voltage_pu, *curve.T), abs=2e-3)
    assert abs(share) > 0.02


def test_bad_requests_are_refused():
    model = Model(at_noon(IDS[0]))
    action = model.study.unity_action
    for taps in ([99, 0, 0, 0, 0], [0.5, 0, 0, 0, 0], [0, 0], [np.nan] * 5):
        with pytest.raises(ActionError, match="taps"):
            model.predict(action, taps)
    with pytest.raises(ActionError, match="finite"):
        model.predict(action * np.nan)
    with pytest.raises(SettingError, match="minutes"):
        model.predict(action, minutes=10**6)
    with pytest.raises(SettingError, match="minutes"):
        Model(model.study).predict(action)


def test_a_balanced_feeders_currents_match_pandapower():
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case33bw()
    env = gym.make("feedergym/VoltVar-v0", feeder=net, split="test", pv_sites={"5": 1}).unwrapped
    env.reset(seed=0)
    net.load["scaling"] = env.simulation.load_pu[0]
    pandapower.runpp(net, numba=False)
    assert env.line_flows().current_a[0] == pytest.approx(1000 * net.res_line.i_from_ka[0], 1e-3)
