"""The field scenarios: their data, what they show, their stresses, and OpenDSS's word on them."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import peers
import pytest

import feedergym.envs  # noqa: F401
from feedergym.envs.errors import SettingError
from feedergym.envs.grid import load_feeder
from feedergym.envs.grid.model import bus_of
from feedergym.envs.voltvar import span
from feedergym.envs.voltvar.model import Model
from feedergym.envs.voltvar.profiles import field_year

IDS = ["feedergym/IEEE123Field-v0", "feedergym/IEEE34Field-v0"]


def make(env_id=IDS[0], **settings):
    return gym.make(env_id, **{"split": "validation", "scored_days": 2, **settings}).unwrapped


def idle(env):
    return {"taps": env.study.initial_taps, "inverters": env.study.unity_action}


def run_to(env, minute):
    observation, _ = env.reset(seed=0)
    for _ in range(minute):
        observation, *_ = env.step(idle(env))
    return observation


def in_opendss(env, conditions):
    """The feeder as it stood in the last minute, solved by OpenDSS."""
    feeder, simulation = env.study.feeder, env.simulation
    taps, count = simulation.taps[0], len(feeder.regulators)
    loads = [
        replace(load, kw=kva.real, kvar=kva.imag)
        for load, kva in zip(feeder.loads, conditions.load_kva[0], strict=True)
    ]
    loads += [
        replace(unit, kw=-kva.real, kvar=-kva.imag, limits_pu=(0.1, 0.2, 3))
        for unit, kva in zip(feeder.generators, simulation.inverter_kva[0], strict=True)
    ]
    regulators = zip(feeder.regulators, taps, strict=False)
    banks = zip(feeder.capacitors, taps[count:], strict=True)
    frozen = replace(
        feeder,
        sources=(replace(feeder.sources[0], voltage_pu=conditions.source_pu[0]),),
        regulators=tuple(replace(unit, ratio=0.9 + tap * 0.00625) for unit, tap in regulators),
        capacitors=tuple(bank for bank, on in banks if on),
        loads=tuple(loads),
        generators=(),
    )
    frozen = replace(frozen, capacitors=tuple(replace(x, on=True) for x in frozen.capacitors))
    engine = peers.opendss_engine(peers.opendss_commands(frozen), 1e-9)
    engine.Solution.Solve()
    assert engine.Solution.Converged()
    return engine


@pytest.mark.parametrize(
    ("env_id", "stress"),
    [(IDS[0], None), (IDS[1], None), (IDS[0], "switched"), ("feedergym/IEEE123Storage-v0", None)],
)
def test_random_minutes_match_opendss(env_id, stress):
    env, rng = make(env_id, stress=stress, tap_minutes=1), np.random.default_rng(0)
    run_to(env, 700)
    for _ in range(4):
        conditions, action = Model(env).conditions(), idle(env)
        action["taps"] = (action["taps"] + rng.integers(-4, 5, len(action["taps"]))).clip(0, 32)
        action["taps"] = np.minimum(action["taps"], env.study.position_count - 1)
        action["inverters"] = rng.uniform(-1, 1, len(action["inverters"]))
        info = env.step(action)[4]
        engine = in_opendss(env, conditions)
        volts = np.array(engine.Circuit.AllBusVolts()).view(complex)
        theirs = dict(zip(engine.Circuit.AllNodeNames(), abs(volts), strict=True))
        theirs = [theirs[node] / 1000 / kv for node, kv in env.study.feeder.base_kv.items()]
        np.testing.assert_allclose(abs(env.simulation.voltages_pu()[0]), theirs, atol=1e-5)
        outside_pu = (abs(np.array(theirs) - 1) - 0.05).clip(0).sum()
        assert info["voltage_cost"] == pytest.approx(5 * outside_pu, abs=2e-3)

        flows, line = env.line_flows(), env.study.feeder.lines[3]
        engine.Circuit.SetActiveElement(f"line.{line.name}")
        first = [name.rpartition(".")[0] for name in flows.names].index(line.name)
        amperes = engine.CktElement.CurrentsMagAng()[0]
        assert flows.current_a[first] == pytest.approx(amperes, rel=1e-3, abs=1e-2)
        assert flows.loading[first] == pytest.approx(amperes / line.rating_a, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(("env_id", "name"), [(IDS[0], "ieee123"), (IDS[1], "ieee34")])
def test_the_network_is_the_published_one(env_id, name):
    ours, published = make(env_id).study.feeder, load_feeder(name)
    assert (ours.lines, ours.loads) == (published.lines, published.loads)
    assert [unit.steps for unit in ours.regulators] == [32] * len(published.regulators)


def test_no_source_day_serves_two_splits_and_all_seasons_are_scored():
    bank = field_year.bank()
    assert len(set(bank["day"])) == len(bank["day"])
    assert len(set(bank["upstream_house_row"])) == len(bank["day"])
    drawn_from = bank["house_split"][bank["upstream_house_row"]]
    np.testing.assert_array_equal(drawn_from, bank["split"].clip(max=2))
    for split in (0, 1, 2):
        assert set((bank["day"][bank["split"] == split] + 31) % 364 // 91) == {0, 1, 2, 3}


def test_scored_days_do_not_change_when_the_training_houses_do(monkeypatch):
    year = make(IDS[1]).study.supply
    days = {split: year.days[split][:1] for split in ("train", "test")}
    before = {split: year.minutes(day).loads.values for split, day in days.items()}
    bank = dict(field_year.bank())
    bank["house_50w"] = bank["house_50w"] * (bank["house_split"] != 0)[:, None]
    monkeypatch.setattr(field_year, "bank", lambda: bank)
    np.testing.assert_array_equal(year.minutes(days["test"]).loads.values, before["test"])
    assert not np.array_equal(year.minutes(days["train"]).loads.values, before["train"])


def test_loads_and_arrays_differ_and_the_upstream_voltage_drifts():
    env = make(scored_days=None)
    conditions = Model(env).conditions(np.arange(12 * 1440))
    load_kw = conditions.load_kva.real
    assert np.median(np.corrcoef(load_kw.T)) < 0.7
    peak_hours = load_kw.reshape(12, 24, 60, -1).mean(axis=(0, 2)).argmax(axis=0)
    zones = env.study.supply.zones
    assert np.median(peak_hours[zones >= 0]) + 3 < np.median(peak_hours[zones < 0])
    assert 0.2 < load_kw[:, zones >= 0].sum() / load_kw.sum() < 0.35
    assert np.median(np.corrcoef(np.diff(conditions.available_kw, axis=0).T)) < 0.8
    assert 0.02 < conditions.source_pu.std() < 0.03


@pytest.mark.parametrize(
    ("env_id", "middle_pu", "limit_pu"), [(IDS[0], 1.0, 0.047), (IDS[1], 1.011, 0.038)]
)
def test_the_upstream_voltage_is_made_as_documented_from_its_own_split(env_id, middle_pu, limit_pu):
    year, bank = make(env_id).study.supply, field_year.bank()
    ours = year.minutes(year.days["validation"]).source_pu[:-1]
    swings = bank["upstream_10000ths"][bank["split"] == 1].ravel() / 10_000 - 1
    slow = np.convolve(np.pad(swings, (360, 359), "symmetric"), np.ones(720) / 720, "valid")
    expected = middle_pu + limit_pu * np.tanh((1.6 * swings + 6 * slow) / limit_pu)
    np.testing.assert_allclose(ours, expected, atol=1e-9)
    assert abs(ours - 1).max() < 0.05
    first_day = year.minutes(year.days["validation"][:1]).source_pu[:-1]
    np.testing.assert_array_equal(first_day, ours[:1440])


def test_only_the_last_minute_is_seen():
    env = make(voltage_noise_pu=0.0)
    observation, entries = run_to(env, 600), env.observation_entries
    values = np.array(
        [entry.offset + entry.scale * x for entry, x in zip(entries, observation, strict=True)]
    )
    last = Model(env).predict(env.study.unity_action, minutes=599)
    assert values[span(entries, "pv_available")] == pytest.approx(last.power_kva[0].real, rel=1e-5)
    assert values[span(entries, "substation_p")] == pytest.approx(
        last.substation_kva[0].real, abs=0.02
    )
    assert "load" not in {entry.group for entry in entries}
    buses = {bus_of(entry.name) for entry in entries[span(entries, "voltage")]}
    assert len(buses) == len(env.study.feeder.buses) // 4


def test_the_meters_noise_has_its_size_and_no_memory():
    noisy, exact = make(), make(voltage_noise_pu=0.0)
    readings = []
    for env in (noisy, exact):
        env.reset(seed=1)
        readings.append(
            [env.step(idle(env))[0][span(env.observation_entries, "voltage")] for _ in range(400)]
        )
    errors_pu = 0.05 * np.subtract(*readings)
    assert errors_pu.std() == pytest.approx(0.002, rel=0.03)
    assert abs(np.corrcoef(errors_pu[1:].ravel(), errors_pu[:-1].ravel())[0, 1]) < 0.03


def test_blind_readings_are_one_per_unit_and_cost_the_same():
    blind, sighted = make(blind=True), make()
    assert not run_to(blind, 30)[span(blind.observation_entries, "voltage")].any()
    run_to(sighted, 30)
    assert blind.step(idle(blind))[1] == sighted.step(idle(sighted))[1]


@pytest.mark.parametrize("stress", ["heat_wave", "more_pv", "switched", "outage", "meters_lost"])
def test_a_stress_keeps_the_spaces_and_changes_what_is_seen(stress):
    plain, stressed = make(split="test"), make(split="test", stress=stress)
    assert (plain.observation_space, plain.action_space) == (
        stressed.observation_space,
        stressed.action_space,
    )
    assert not np.array_equal(run_to(plain, 720), run_to(stressed, 720))


def test_each_stress_does_what_it_says():
    noon = np.arange(600, 800)
    plain = Model(make(split="test"))
    sunnier = Model(make(split="test", stress="more_pv"))
    np.testing.assert_allclose(sunnier.available_kw(noon), 1.5 * plain.available_kw(noon))
    assert make(split="test", stress="heat_wave", scored_days=None).simulation.load_pu.max() > 1.1
    broken = Model(make(split="test", stress="outage"))
    assert (broken.power_of(np.ones(20), noon) == 0).all(axis=0).sum() == 1
    off, on = (broken.predict(np.zeros(20), [16] * 7 + [x, 0, 0, 0], minutes=0) for x in (0, 1))
    np.testing.assert_allclose(off.voltages_pu, on.voltages_pu, atol=1e-5)
    lost = make(stress="meters_lost")
    readings = zip(lost.observation_entries, run_to(lost, 5), strict=True)
    silent = {bus_of(entry.name): x == 0 for entry, x in readings if entry.group == "voltage"}
    assert (sum(silent.values()), len(silent)) == (11, 33)
    with pytest.raises(SettingError, match="tie switch"):
        make(IDS[1], stress="switched")
    with pytest.raises(SettingError, match="field scenarios"):
        make("feedergym/IEEE34-v0", stress="outage")


def test_a_day_can_be_chosen_for_each_lane():
    envs, single = (
        gym.make_vec(IDS[1], 3, split="test"),
        make(IDS[1], split="test", scored_days=None),
    )
    observations, infos = envs.reset(seed=0, options={"day": [5, 0, 15]})
    observation, info = single.reset(seed=2, options={"day": 15})
    assert (infos["day"].tolist(), info["day"]) == ([5, 0, 15], 15)
    np.testing.assert_array_equal(observations[2], observation)
    assert single.simulation.episode_minutes == 1440
    single.reset()
    assert single.simulation.episode_minutes == 16 * 1440
    for options in ({"day": 16}, {"day": -1}, {"day": 1.5}, {"day": [1, 2]}, {"dya": 1}):
        with pytest.raises(SettingError, match="day"):
            envs.reset(options=options)


def test_taps_move_at_their_interval_and_lanes_stop_at_their_limit():
    env = make(IDS[1], tap_minutes=15)
    env.reset(seed=0)
    moves = [
        env.step(idle(env) | {"taps": [minute % 2 + 16] + [16] * 5 + [0, 0]})[4]
        for minute in range(46)
    ]
    assert [minute for minute, info in enumerate(moves) if info["switching_cost"]] == [15, 30, 45]
    envs = gym.make_vec("feedergym/IEEE34Field-Taps-v0", 2, tap_minutes=15, max_episode_steps=3)
    envs.reset(seed=0)
    assert [envs.step(envs.action_space.sample())[3][0] for _ in range(7)] == [0, 0, 1, 0, 0, 0, 1]


def test_the_graph_is_the_feeders_tree_and_places_every_entry():
    env = make()
    graph, entries = env.graph, [entry.name for entry in env.observation_entries]
    assert len({frozenset(edge) for edge in graph.edges.T.tolist()}) == len(graph.bus_names) - 1
    place = entries.index("voltage/66.2")
    assert (graph.bus_names[graph.entry_bus[place]], graph.entry_phase[place]) == ("66", 2)
    assert graph.entry_bus[entries.index("minute_of_hour")] == -1
    assert graph.bus_names[graph.inverter_bus[0]] == "30"
    # Line 1-2 is 175 ft of configuration 10 on phase b: 1.3292 + 1.3475j ohms a mile.
    (edge,) = np.flatnonzero(
        ([graph.bus_names.index(x) for x in "12"] == graph.edges.T).all(axis=1)
    )
    expected = np.diag([0, (1.3292 + 1.3475j) * 175 / 5280 / (4.16**2 / 3), 0])
    np.testing.assert_allclose(graph.impedance_pu[edge], expected, rtol=1e-3)
