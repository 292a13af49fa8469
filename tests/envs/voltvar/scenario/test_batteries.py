"""Batteries against OpenDSS's `Storage`, against the conservation of energy, and their accounts."""

import gymnasium as gym
import numpy as np
import pandas as pd
import peers
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feedergym.envs  # noqa: F401
from feedergym.envs.errors import SettingError
from feedergym.envs.voltvar import span
from feedergym.envs.voltvar.model import Model

CIRCUIT = """
new circuit.store basekv=12.47 pu=1.02 bus1=head
new line.feed bus1=head bus2=end r1=2 x1=3 r0=4 x0=8 c1=0 c0=0 length=1 normamps=60
new load.homes bus1=end kv=12.47 kw=1500 kvar=500 vminpu=0.7 vmaxpu=1.3
new storage.bank bus1={bus} phases={phases} kv={kv} kwrated=400 kva=450 kwhrated=900 %stored=60
~ %reserve=15 %effcharge=93 %effdischarge=91 %idlingkw=1 vminpu=0.7 vmaxpu=1.3
set voltagebases=[12.47]
calcvoltagebases
"""
SMALL = {"feeder": "ieee34", "split": "test", "scored_days": 1, "pv_sites": {"840": 100}}


def make(**settings):
    return gym.make("feedergym/VoltVar-v0", **SMALL | settings).unwrapped


def action(env, p, q=0.0):
    return {"taps": env.study.initial_taps, "inverters": np.array([0.0, p, q])}


@pytest.mark.parametrize(("bus", "phases", "kv"), [("end", 3, 12.47), ("end.2", 1, 7.2)])
def test_a_day_matches_opendss(tmp_path, bus, phases, kv):
    (master := tmp_path / "store.dss").write_text(CIRCUIT.format(bus=bus, phases=phases, kv=kv))
    env = make(feeder=master, control_storage=True, pv_sites={"head": 1e-6})
    engine = peers.opendss_engine(
        [f'redirect "{master}"', "set mode=time stepsize=1m number=1"], 1e-9
    )
    env.reset(seed=0)
    # It rests, fills, rests full, runs down to its reserve, and is cycled gently.
    hourly = [0, -1, -1, 0, 0.9, 0.9, 0.9, 0, -0.5, -0.3, 0.2, -0.25] * 2
    for minute in range(1440):
        share, load_pu = hourly[minute // 60], env.simulation.load_pu[minute]
        info = env.step(action(env, share, 0.2))[4]
        # OpenDSS finds a limit only once it is passed, so it is told of a minute cut short.
        kw = (
            env.simulation.inverter_kva[0, 1].real
            if info["battery_clipped_kva"] > 1e-9
            else 400 * share
        )
        order = "state=idling" if kw == 0 or abs(kw + 4) < 1e-6 else f"kw={kw}"
        engine.Text.Commands(
            [f"edit storage.bank {order} kvar=90", f"set loadmult={load_pu}", "solve"]
        )
        ours = dict(
            zip(env.study.feeder.node_names, abs(env.simulation.voltages_pu()[0]), strict=True)
        )
        ours = [ours[node] for node in engine.Circuit.AllNodeNames()]
        np.testing.assert_allclose(ours, engine.Circuit.AllBusMagPu(), atol=1e-4)
        engine.Text.Command("? storage.bank.kwhstored")
        assert env.simulation.stored_kwh[0, 0] == pytest.approx(
            float(engine.Text.Result()), abs=0.2
        )


@pytest.fixture(scope="module")
def small():
    battery = {"rated_kw": 100, "capacity_kwh": 30, "inverter_kva": 110, "standing_kw": 2}
    return make(
        battery_sites={"890": battery | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}}
    )


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.floats(-3, 3), st.floats(-3, 3), st.integers(1, 25)), min_size=1, max_size=8
    )
)
def test_energy_is_conserved_and_limits_hold_under_any_actions(small, stretches):
    small.reset(seed=0)
    kept_kwh = 15.0
    for p, q, minutes in stretches:
        for _ in range(minutes):
            info = small.step(action(small, p, q))[4]
            kva = small.simulation.inverter_kva[0, 1]
            inward_kw = -kva.real - 2
            kept_kwh += inward_kw * (0.9 if inward_kw > 0 else 1 / 0.8) / 60
            assert small.simulation.stored_kwh[0, 0] == pytest.approx(kept_kwh, abs=1e-9)
            assert 6 - 1e-9 <= kept_kwh <= 30 + 1e-9
            assert abs(kva) <= 110 + 1e-9
            asked_kva = complex(100 * p if p else kva.real, 110 * q)
            assert info["battery_clipped_kva"] == pytest.approx(abs(kva - asked_kva), abs=1e-6)


def price_file(tmp_path, usd_per_mwh):
    times = pd.date_range("2012-01-01", "2012-12-31 23:00", freq="h")
    frame = pd.DataFrame({"timestamp": times, "energy_usd_per_mwh": usd_per_mwh(times)})
    frame.to_csv(file := tmp_path / "prices.csv", index=False)
    return str(file)


@pytest.mark.parametrize(("share", "lost_kwh"), [(0, 0), (1, 90 * 0.05), (-1, 150 / 0.95 - 150)])
def test_at_a_flat_price_neither_emptying_nor_filling_wins(tmp_path, share, lost_kwh):
    env = make(battery_sites={"890": 100}, prices=price_file(tmp_path, lambda times: 50.0))
    env.reset(seed=0)
    infos = pd.DataFrame([env.step(action(env, share))[4] for _ in range(1440)])
    assert infos[["energy_cost", "stored_energy_cost"]].sum().sum() == pytest.approx(
        0.05 * lost_kwh, abs=1e-9
    )
    assert infos["cycling_cost"].sum() == pytest.approx(0.008 / 2 * {0: 0, 1: 90, -1: 150}[share])


def test_a_users_prices_are_seen_a_day_ahead_and_charged(tmp_path):
    prices = price_file(tmp_path, lambda times: times.dayofyear + times.hour / 100)
    env = make(battery_sites={"890": 100}, prices=prices, scored_days=2)
    observation, _ = env.reset(seed=0)
    for _ in range(130):
        observation, *_ = env.step(action(env, 0))
    first_day = env.study.profiles.days["test"][0] + 2  # the built-in year starts on 2 January
    expected = [first_day + hour // 24 + hour % 24 / 100 for hour in range(2, 26)]
    assert 100 * observation[span(env.observation_entries, "price")] == pytest.approx(expected)
    assert env.step(action(env, -1))[4]["energy_cost"] == pytest.approx(
        99.8 / 60 * expected[0] / 1000
    )


def test_overloads_are_priced_by_the_kva_past_each_rating():
    env = gym.make(
        "feedergym/IEEE123Storage-v0", split="test", substation_kva=1000, load_scale=3
    ).unwrapped
    env.reset(seed=0, options={"day": 9})
    delivered = Model(env).predict(env.study.unity_action).substation_kva.sum()
    info = env.step({"taps": env.study.initial_taps, "inverters": env.study.unity_action})[4]
    flows = env.line_flows()
    past_a = np.nansum(flows.current_a * (1 - 1 / np.maximum(flows.loading, 1)))
    assert past_a > 0
    past_kva = past_a * 4.16 / 3**0.5 + abs(delivered) - 1000
    assert info["overload_cost"] == pytest.approx(5 * past_kva / 1000 / 60, rel=1e-4)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"battery_sites": {"nowhere": 5}}, "battery_sites.*nowhere"),
        ({"battery_sites": {"890": -5}}, "positive"),
        ({"battery_sites": {"890": {"rated_kw": 5, "capacity": 3}}}, "capacity_kwh"),
        ({"battery_sites": {"890": {"rated_kw": 5, "charge_efficiency": 95}}}, "efficiencies"),
        ({"control_storage": True}, "no battery"),
        ({"prices": "prices.csv"}, "needs a battery"),
    ],
)
def test_bad_settings_are_refused(wrong, message):
    with pytest.raises(SettingError, match=message):
        make(**wrong)


def test_a_pandapower_storage_row_is_controlled_only_on_request():
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case33bw()
    pandapower.create_storage(net, 17, p_mw=0.0, max_e_mwh=0.4, sn_mva=0.2, soc_percent=25)
    held, freed = (make(feeder=net, pv_sites={"5": 50}, control_storage=x) for x in (False, True))
    assert (held.action_space["inverters"].shape, freed.action_space["inverters"].shape) == (
        (1,),
        (3,),
    )
    freed.reset(seed=0)
    assert freed.simulation.stored_kwh[0, 0] == pytest.approx(100)
