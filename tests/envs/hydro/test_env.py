"""Hydro-v0 and its files. tests/envs/test_registry.py has what all environments promise."""

import copy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from feedergym.envs.errors import DataError, SettingError
from feedergym.envs.hydro.cascade.study import Scenario, build_study
from feedergym.envs.hydro.env import HydroEnv
from feedergym.envs.hydro.task import HydroTask

AF = 86_400 / 43_560


def episode(env):
    env.reset(seed=1)
    actions = np.random.default_rng(0).uniform(-1, 1, (365, *env.action_space.shape))
    return [env.step(action) for action in actions]


@pytest.mark.parametrize("control", ["releases", "links", "pace"])
def test_any_actions_conserve_water_and_earn_what_the_ledger_says(control):
    env = HydroEnv(control=control)
    steps = episode(env)
    assert [step[2] for step in steps] == [False] * 364 + [True]
    ledger, cascade = env.ledger(), env.cascade
    leaving = [i for i, link in enumerate(cascade.links) if link.target == "outlet"]
    kept_af = (env.year.inflow_cfs.sum() - ledger.flow_cfs[:, leaving].sum()) * AF
    assert kept_af == pytest.approx((env.storage_af - cascade.initial_af).sum(), abs=1e-6)
    assert np.abs(ledger.imbalance_af()).max() < 1e-6
    assert ((ledger.flow_cfs >= 0) & (ledger.flow_cfs <= cascade.max_cfs + 1e-9)).all()
    assert ((ledger.storage_af >= 0) & (ledger.storage_af <= cascade.max_af)).all()
    assert sum(step[1] for step in steps) == pytest.approx(ledger.metrics()["net_revenue_usd"])


@pytest.mark.parametrize("control", ["releases", "pace"])
def test_shaping_moves_rewards_but_keeps_their_sum(control):
    envs = HydroEnv(control=control), HydroEnv(control=control, shaped=True)
    plain, shaped = ([step[1] for step in episode(env)] for env in envs)
    assert not np.allclose(plain, shaped)
    assert sum(shaped) == pytest.approx(sum(plain))


@pytest.mark.parametrize("control", ["releases", "links", "pace"])
def test_the_compiled_lanes_equal_single_environments(control):
    task, options = HydroTask(), {"control": control, "shaped": True}
    pair = [
        task.make_vec(2, **options),
        gym.vector.SyncVectorEnv([lambda: task.make_env(**options)] * 2),
    ]
    for envs in pair:
        envs.reset(seed=4)
    actions = np.random.default_rng(0).uniform(-1, 1, (380, *pair[0].action_space.shape))
    for day, action in enumerate(actions):
        if day == 5:
            for envs in pair:
                envs.reset(options={"reset_mask": np.array([True, False])})
        if day == 9:
            pair[0] = copy.deepcopy(pair[0])
        ours, theirs = (envs.step(action) for envs in pair)
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-6)
        assert ours[4].keys() == theirs[4].keys()
        rest = ([*step[1:4], *(step[4][name] for name in ours[4])] for step in (ours, theirs))
        np.testing.assert_allclose(*rest, atol=1e-4)


def test_an_even_pace_ends_the_year_at_the_end_storage():
    env = HydroEnv("validation", control="pace")
    env.reset(seed=0)
    for _ in range(365):
        env.step(np.zeros(7))
    np.testing.assert_allclose(env.storage_af, env.cascade.end_af, rtol=0.005)


def test_tomorrow_s_prices_are_hidden():
    known, other = HydroEnv("test"), HydroEnv("test")
    other.study.test.prices[1:] *= 3
    np.testing.assert_array_equal(known.reset(seed=0)[0], other.reset(seed=0)[0])
    np.testing.assert_array_equal(known.forecast().prices, other.forecast().prices)


def write(path, start, end, step, **columns):
    times = pd.date_range(start, end, freq=step)
    pd.DataFrame({n: v(times) if callable(v) else v for n, v in columns.items()}, times).to_csv(
        path, index_label="time"
    )
    return str(path)


def test_a_calendar_year_of_prices_is_laid_over_the_water_year(tmp_path):
    prices = write(
        *(tmp_path / "p.csv", "2020-01-01", "2020-12-31 23:00", "h"),
        energy_usd_per_mwh=lambda t: t.month * 10 + t.hour / 100,
        spin_usd_per_mw=np.nan,
    )
    study = build_study(Scenario(prices=prices))
    np.testing.assert_allclose(study.test.prices[[0, 92, 364], 7, 0], [100.07, 10.07, 90.07])
    assert not study.test.prices[..., 1:].any()
    assert study.kind == "composite"
    assert any("flatters" in note for note in study.notes)


def test_a_gauge_feeds_every_node_in_proportion(tmp_path):
    inflows = write(
        tmp_path / "q.csv", "2010-10-01", "2013-09-30", "D", flow_m3s=lambda t: t.year - 2009
    )
    study = build_study(Scenario(inflows=inflows, gauge="bear"))
    last = dict(zip(study.cascade.nodes, study.test.inflow_cfs[-1], strict=True))
    assert (last["bear"], last["edison"]) == pytest.approx((4 * 35.3147, 4 * 35.3147 / 0.9), 1e-4)
    assert study.training_inflows.max() < study.validation.inflow_cfs.max() < last["mammoth"]


@pytest.mark.parametrize(
    ("setting", "end", "step", "columns", "message"),
    [
        ("prices", "2020-09-30 23:00", "h", {"price": 0.03}, "column 'price' averages 0.03"),
        ("prices", "2020-03-31", "h", {"price": 30}, "twelve months"),
        ("inflows", "2020-03-31", "D", {"flow_cfs": 30}, "'flow_cfs' .* a whole water year"),
        ("inflows", "2020-09-30", "D", {"edison_cfs": 1}, "'edison_cfs' .* not in cfs"),
    ],
)
def test_an_unusable_file_is_refused_by_column(tmp_path, setting, end, step, columns, message):
    with pytest.raises(DataError, match=message):
        HydroEnv(**{setting: write(tmp_path / "a.csv", "2019-10-01", end, step, **columns)})


def test_an_unknown_setting_is_refused():
    with pytest.raises(SettingError, match="'inflow'"):
        HydroEnv(inflow="a.csv")


def test_caiso_s_heat_wave_falls_on_its_day(shared_data):
    prices = shared_data / "hydro/prices/caiso_2020_energy_regulation.csv"
    year = build_study(Scenario(prices=str(prices))).test
    peaks = year.prices[..., 0].max(axis=1)
    assert (str(year.dates[peaks.argmax()])[5:], round(peaks.max())) == ("08-18", 1557)
