"""The relays of the safe start, and those of `local` beneath a learner of the inverters."""

import numpy as np
import pytest

from feedergym.agents.voltvar.baselines import Local, LocalTaps
from feedergym.agents.voltvar.learners import InverterDDPG
from feedergym.agents.voltvar.readings import own_voltage_weights
from feedergym.agents.voltvar.relays import Relays, fed_shares
from feedergym.envs.errors import SettingError
from feedergym.envs.voltvar.graph import build_graph
from feedergym.envs.voltvar.task import VoltVarTask


@pytest.fixture(scope="module")
def task():
    return VoltVarTask(preset="ieee123_field", scored_days=1, voltage_noise_pu=0.0)


def test_who_feeds_whom_is_as_on_the_published_diagram(task):
    names = task.study.device_names
    fed = {
        regulator: {name: share for name, share in zip(names, row, strict=True) if share}
        for regulator, row in zip(names, fed_shares(task.study, build_graph(task.study)))  # noqa: B905
    }
    assert fed.pop("reg1a") == dict.fromkeys(set(names) - {"reg1a"}, 1)
    for phase, bank in zip("abc", ("c88a", "c90b", "c92c"), strict=True):
        assert fed.pop(f"reg4{phase}") == {"c83": pytest.approx(1 / 3), bank: 1}
    assert not any(fed.values())


def test_every_device_of_ieee_123_has_its_own_meter(task):
    assert own_voltage_weights(task.study, build_graph(task.study)).any(axis=0).all()


def test_regulators_in_series_answer_an_error_once(task):
    study, devices = task.study, len(task.study.device_names)
    relays = Relays(study, build_graph(study), [1.0, 1.04])
    own_pu, taps = np.full((1, devices), 0.97), study.initial_taps[None]
    moves = relays.moves(own_pu, np.ones(devices, bool), taps, np.zeros((1, devices)))
    # 1 / 0.97 takes five steps of 0.625%, which the head alone makes.
    assert moves[0, :7].tolist() == [5, 0, 0, 0, 0, 0, 0]

    at_the_top = np.where(np.arange(devices) == 0, 30, taps)
    moves = relays.moves(own_pu, np.ones(devices, bool), at_the_top, np.zeros((1, devices)))
    assert moves[0, 1:7].tolist() == [3] * 6


def test_the_inverters_can_be_learnt_under_the_taps_of_local(task):
    settings = {"set_point_pu": 1.02, "compensation": 0.3, "band_pu": 0.02}
    local, env = Local(**settings), task.make_env("validation")
    local.setup(task, 0)
    observation, _ = env.reset(seed=0)
    local.begin_episode(env)
    learner = InverterDDPG(taps="deadband", relays=settings, lanes=1)
    learner.setup(task, 0)
    beneath = task.make_env("validation", **learner.env_options)
    beneath.reset(seed=0)
    seen = set()
    for _ in range(600):
        action = local.act(observation)
        observation, reward, *_ = env.step(action)
        assert beneath.step(action["inverters"])[1] == reward
        seen.add(tuple(action["taps"]))
    assert len(seen) > 2


def test_an_unknown_setting_of_the_relays_is_refused():
    with pytest.raises(SettingError, match="setpoint is none of"):
        LocalTaps(setpoint=1.0)
