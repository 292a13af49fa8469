"""Tables of kW by load and array name, and the column of source voltage."""

import gymnasium as gym
import numpy as np
import pandas as pd
import peers
import pytest

import feedergym.envs  # noqa: F401
from feedergym.envs.data import ReadOptions
from feedergym.envs.errors import DataError, SettingError
from feedergym.envs.grid import load_feeder
from feedergym.envs.voltvar.model import Model
from feedergym.envs.voltvar.profiles.records import builtin_record
from feedergym.envs.voltvar.task import VoltVarTask

ID = "feedergym/VoltVar-v0"
SETTINGS = {"feeder": "ieee34", "pv_sites": {"840": 200.0, "860": 100.0}}
LOADS = load_feeder("ieee34").loads
NAMES = [load.name for load in LOADS]
NOMINAL_KVA = np.array([complex(load.kw, load.kvar) for load in LOADS])
TIMES = pd.date_range("2021-06-07", periods=5 * 96, freq="15min", name="timestamp")
SUN = np.maximum(1 - abs(TIMES.hour + TIMES.minute / 60 - 12) / 6, 0).to_numpy()
STARTS = np.arange(0, 3 * 1440, 15)
"""Of the rows of the three training days."""


@pytest.fixture
def loads():
    shares = np.random.default_rng(0).uniform(0.1, 0.8, (len(TIMES), len(NAMES)))
    return pd.DataFrame(shares * NOMINAL_KVA.real, TIMES, NAMES)


@pytest.fixture
def arrays():
    return pd.DataFrame({"pv_840": 180 * SUN, "pv_860": 90 * SUN**2}, TIMES)


def make(**settings):
    return gym.make(ID, **SETTINGS | settings).unwrapped


def conditions(env, minutes=STARTS):
    return Model(env.study).conditions(minutes)


def noted(env, words):
    return any(words in note for note in env.study.notes)


def test_an_episode_has_the_voltages_of_opendss(loads, arrays):
    kvar = (0.3 * loads[::-1].set_axis(TIMES)).add_suffix("_kvar")
    common = pd.DataFrame({"source_pu": 1.0 + 0.03 * SUN}, TIMES)
    env = make(load_profiles=loads.join(kvar), pv_profiles=arrays, profiles=common)
    env.reset(options={"day": 1})
    for _ in range(10 * 60 + 8):  # to the middle of a quarter hour, where the voltage is as given
        env.step({"taps": env.study.initial_taps, "inverters": env.study.unity_action})
    row, feeder = 96 + 40, env.study.feeder
    engine = peers.opendss_engine(peers.opendss_commands(feeder), 1e-9)
    engine.Text.Command(f"edit vsource.source pu={common.source_pu.iloc[row]}")
    for name, kw, q in zip(NAMES, loads.iloc[row], kvar.iloc[row], strict=True):
        engine.Text.Command(f"edit load.{name} kw={kw} kvar={q}")
    for name, kw in arrays.iloc[row].items():
        engine.Text.Command(f"edit generator.{name} kw={kw} kvar=0")
    engine.Solution.Solve()
    ours = dict(zip(feeder.node_names, abs(env.simulation.voltages_pu()[0]), strict=True))
    theirs = zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True)
    assert max(abs(ours[node] - pu) for node, pu in theirs) < 1e-5


@pytest.mark.parametrize("form", ["frame", "wide.csv", "long.csv", "long.parquet", "balanced"])
def test_the_kw_count_as_given_and_keep_the_power_factor(loads, form, tmp_path):
    table = loads[NAMES[::-1]].rename(columns=str.upper).reset_index()
    if form.startswith("long"):
        table = table.melt("timestamp", var_name="load", value_name="kw")
    if "." in form:
        getattr(table, f"to_{form.partition('.')[2]}")(tmp_path / form, index=False)
        table = tmp_path / form
    env = make(load_profiles=table, load_scale=0.5, balanced=form == "balanced")
    expected_kva = loads.to_numpy()[: len(STARTS)] * NOMINAL_KVA / NOMINAL_KVA.real
    for minutes in (STARTS, STARTS + 14):
        np.testing.assert_allclose(conditions(env, minutes).load_kva, expected_kva, 1e-6)
    assert env.study.profiles.start == np.datetime64("2021-06-07")
    assert noted(env, "load_scale does not apply")


def test_the_others_follow_the_common_profile_and_the_total_is_observed(loads):
    env = make(load_profiles=loads[NAMES[:2]], load_scale=0.5)
    assert noted(env, f"follow the common profile: {NAMES[2]}, {NAMES[3]},")
    minutes = np.arange(1440)
    drawn_kva = conditions(env, minutes).load_kva
    year = builtin_record().load.reshape(-1, 1440)
    june_7 = year[pd.Timestamp("2021-06-07").dayofyear - 2] / year[: 39 * 7].max()
    np.testing.assert_allclose(drawn_kva[:, 2:], 0.5 * np.outer(june_7, NOMINAL_KVA[2:]), 1e-6)
    place, entry = next((i, x) for i, x in enumerate(env.observation_entries) if x.name == "load")
    observation, _ = env.reset(options={"day": 0})
    assert observation[place] * entry.scale == pytest.approx(drawn_kva[0].real.sum(), 1e-5)


@pytest.mark.parametrize(
    ("setting", "column", "words"),
    [
        ("load_profiles", "S86O", "no load 'S86O'. The nearest is 's860'"),
        ("pv_profiles", "840", "no solar array '840'. The nearest is 'pv_840'"),
    ],
)
def test_an_unknown_name_is_refused_with_the_nearest(setting, column, words):
    with pytest.raises(DataError, match=words):
        make(**{setting: pd.DataFrame({column: SUN}, TIMES)})


def test_arrays_are_cut_to_their_rating_and_may_sleep_at_night(arrays):
    given = (arrays * [-1, 2])[SUN > 0]
    env = make(pv_profiles=given)
    expected_kw = np.minimum(arrays * [1, 2], [200, 100])[: len(STARTS)]
    np.testing.assert_allclose(conditions(env).available_kw, expected_kw, atol=1e-4)
    assert noted(env, "rating are cut to it: pv_860.")
    assert noted(env, "sign was turned: pv_840.")


def test_gaps_are_filled_or_their_days_left_out(loads):
    small = NAMES[NOMINAL_KVA.real.argmin()]
    loads.loc[TIMES[5], NAMES[0]] = np.nan
    loads.loc[TIMES[20:60], small] = np.nan
    env = make(load_profiles=loads.drop(TIMES[100:120]))
    assert [days.tolist() for days in env.study.profiles.days.values()] == [[0, 2], [3], [4]]
    for words in ("long gap: 2021-06-08", "Filled 1 reading", "Estimated 40 reading"):
        assert noted(env, words)
    drawn_kw = conditions(env, STARTS[:96]).load_kva.real
    assert drawn_kw[5, 0] == pytest.approx(loads.iloc[[4, 6], 0].mean())
    share = NOMINAL_KVA.real.min() / (NOMINAL_KVA.real.sum() - NOMINAL_KVA.real.min())
    assert drawn_kw[30, NAMES.index(small)] == pytest.approx(share * loads.iloc[30].sum(), 1e-5)


@pytest.mark.parametrize(("step", "first"), [("20s", "00:00"), ("7min", "00:00"), ("1h", "00:30")])
def test_a_reading_holds_from_its_stamp_whatever_the_step(step, first):
    times = pd.date_range(f"2021-06-07 {first}", "2021-06-10 23:59:59", freq=step)
    minute = (times - times[0].normalize()) // pd.Timedelta("1min")
    env = make(load_profiles=pd.DataFrame({NAMES[0]: minute / 100}, times))
    asked = np.arange(30, 2000)
    expected_kw = minute[np.searchsorted(minute, asked, "right") - 1] / 100
    np.testing.assert_allclose(conditions(env, asked).load_kva[:, 0].real, expected_kw, 1e-6)


def test_inputs_are_aligned_by_their_stamps_or_refused(loads, arrays):
    summer = loads.tz_localize("Etc/GMT+7").tz_convert("America/Denver")
    utc = arrays[96:].tz_localize("Etc/GMT+7").tz_convert("UTC")
    env = make(load_profiles=summer, pv_profiles=utc)
    assert noted(env, "Only the 4 days that all inputs share")
    seen = conditions(env, STARTS[:96])
    np.testing.assert_allclose(seen.load_kva.real, loads[96:192], 1e-6)
    np.testing.assert_allclose(seen.available_kw, arrays[96:192], 1e-6)
    assert noted(
        make(load_profiles=loads, pv_profiles=utc), "have no zone, and were taken as UTC+0"
    )
    with pytest.raises(DataError, match=r"share at least 3 days.*from 2021-07-07"):
        make(load_profiles=loads, pv_profiles=arrays.shift(freq="30D"))


def test_provenance_says_what_was_used(loads, arrays, tmp_path):
    def provenance(**tables):
        for name, table in tables.items():
            table.to_csv(tmp_path / f"{name}.csv")
        return VoltVarTask(
            **SETTINGS, **{x: str(tmp_path / f"{x}.csv") for x in tables}
        ).provenance()

    whole = provenance(load_profiles=loads, pv_profiles=arrays)
    assert whole.kind == "measured"
    assert whole.source.endswith("; load_profiles.csv and pv_profiles.csv")
    assert provenance(load_profiles=loads[NAMES[::-1]], pv_profiles=arrays) == whole
    swapped = loads.rename(columns={NAMES[0]: NAMES[1], NAMES[1]: NAMES[0]})
    assert provenance(load_profiles=swapped, pv_profiles=arrays).fingerprint != whole.fingerprint
    part = provenance(load_profiles=loads[NAMES[1:]])
    assert part.kind == "composite"
    assert part.source.endswith("; load_profiles.csv with built-in load and PV")
    common = pd.DataFrame({"load_kw": 1 + SUN, "pv_kw": SUN}, TIMES)
    assert provenance(load_profiles=loads[NAMES[1:]], profiles=common).kind == "measured"
    plain, drifting = (
        provenance(profiles=common),
        provenance(profiles=common.assign(source_pu=1.01)),
    )
    assert plain.fingerprint != drifting.fingerprint


def test_a_field_scenario_takes_tables(loads, arrays):
    field = "feedergym/IEEE34Field-v0"
    env = gym.make(field, load_profiles=loads, pv_profiles=arrays, stress="more_pv").unwrapped
    seen = conditions(env)
    np.testing.assert_allclose(seen.load_kva.real, loads[: len(STARTS)], 1e-6)
    place = env.study.inverter_names.index("pv_840")
    np.testing.assert_allclose(
        seen.available_kw[:, place], 1.5 * arrays.pv_840[: len(STARTS)], 1e-6
    )
    assert noted(env, "upstream voltage are not used")
    with pytest.raises(SettingError, match="heat_wave"):
        gym.make(field, load_profiles=loads, stress="heat_wave")


def test_lanes_equal_single_environments(loads, arrays):
    settings = {"load_profiles": loads, "pv_profiles": arrays}
    lanes, single = gym.make_vec(ID, 3, **SETTINGS, **settings), make(**settings)
    lanes.reset(options={"day": [0, 2, 1]})
    single.reset(options={"day": 2})
    lanes.action_space.seed(0)
    for _ in range(40):
        actions = lanes.action_space.sample()
        actions["taps"][:] = single.study.initial_taps
        observations, rewards, *_ = lanes.step(actions)
        observation, reward, *_ = single.step({part: x[1] for part, x in actions.items()})
        np.testing.assert_allclose(observations[1], observation, atol=1e-4)
        assert rewards[1] == pytest.approx(reward, 1e-4)


def test_a_source_voltage_is_found_by_its_header_and_must_be_in_per_unit():
    common = pd.DataFrame({"load_kw": 1 + SUN, "pv_kw": SUN, "Voltage": 1.01}, TIMES)
    assert noted(make(profiles=common), "'Voltage' is not used")
    for settings in (
        {"profiles": common, "read": ReadOptions(columns={"source_pu": "Voltage"})},
        {"profiles": common.rename(columns={"Voltage": "Source voltage (p.u.)"})},
    ):
        np.testing.assert_allclose(conditions(make(**settings)).source_pu, 1.01)
    gap = common.assign(source_pu=np.where(TIMES.day == 8, np.nan, 1.0))
    assert noted(make(profiles=gap), "long gap: 2021-06-08")
    with pytest.raises(DataError, match=r"about 240; give it in p\.u\."):
        make(profiles=common.assign(source_pu=240.0))
