"""A two-bus feeder, whose power flow has a closed form, checks each cost and action space."""

import math
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import peers
import pytest

import feedergym.envs  # noqa: F401
from feedergym.envs.errors import SettingError
from feedergym.envs.grid import Feeder
from feedergym.envs.grid.model import Bus, Capacitor, Line, Load, Regulator, Relay, Source, Winding
from feedergym.envs.voltvar import COST_TERMS
from feedergym.envs.voltvar.simulation.deadband import Deadband

R_OHM, X_OHM, KV, LOAD_KW, LOAD_KVAR, PV_KW, NOON = 6.0, 8.0, 10.0, 1000.0, 400.0, 800.0, 720


def two_buses(relay=None, capacitors=()):
    windings = tuple(Winding(((node, "ground"),), KV) for node in ("s.1", "r.1"))
    taps = {"min_ratio": 0.9, "max_ratio": 1.1, "steps": 20, "relays": (relay,) if relay else ()}
    return Feeder(
        "pair",
        tuple(Bus(name, KV, (1,)) for name in "sre"),
        (Source("grid", ("s.1",), 1.0, (0.0,), ((1e-6j,),)),),
        lines=(Line("line", ("r.1",), ("e.1",), ((complex(R_OHM, X_OHM),),)),),
        regulators=(Regulator("tap", windings, 1e5, (1e-6j,), **taps),),
        capacitors=capacitors,
        loads=(Load("load", (("e.1", "ground"),), KV, LOAD_KW, LOAD_KVAR),),
    )


def closed_form(sending_pu, kw, kvar):
    """The far end's squared voltage, and the loss in kW."""
    r, x = R_OHM / KV**2 / 1000, X_OHM / KV**2 / 1000
    half = sending_pu**2 / 2 - r * kw - x * kvar
    squared = half + math.sqrt(half**2 - (r**2 + x**2) * (kw**2 + kvar**2))
    return squared, r * (kw**2 + kvar**2) / squared


def make(view="", feeder=None, **settings):
    settings = {"pv_sites": {"e": PV_KW}, "split": "test", "tolerance_pu": 1e-9, **settings}
    return gym.make(
        f"feedergym/VoltVar{view}-v0", feeder=feeder or two_buses(), **settings
    ).unwrapped


def quantities(env, observation):
    entries = env.observation_entries
    return {
        e.name: e.offset + e.scale * float(x) for e, x in zip(entries, observation, strict=True)
    }


@pytest.mark.parametrize("voltage_cost", ["always", "outside_band"])
@pytest.mark.parametrize("space", ["reactive", "rectangular", "polar"])
def test_each_cost_term_equals_the_worked_case(space, voltage_cost):
    env = make(inverter_action=space, voltage_cost=voltage_cost, wear_usd_per_mw=0.03)
    env.reset(seed=0)
    for _ in range(NOON):
        observation, *_ = env.step({"taps": [10], "inverters": env.study.unity_action})
    before = quantities(env, observation)
    available_kw, load_kw = before["pv_available/pv_e"], before["load"]
    assert available_kw > 100
    real_kw = available_kw * (1 if space == "reactive" else 0.75)
    claimed_kw = real_kw if space == "polar" else available_kw
    kvar = -0.6 * math.sqrt(PV_KW**2 - claimed_kw**2)
    action = [-0.6] if space == "reactive" else [0.5, -0.6]
    observation, reward, _, _, info = env.step({"taps": [6], "inverters": np.array(action)})

    squared, loss_kw = closed_form(0.96, load_kw - real_kw, load_kw * 0.4 - kvar)
    assert squared < 0.95**2
    in_band = (0.96**2 - 1) ** 2 if voltage_cost == "always" else 0
    expected = {
        "loss_cost": 40 * loss_kw / 1000 / 60,
        "voltage_cost": (squared - 1) ** 2 + in_band,
        "switching_cost": 0.4,
        "curtailment_cost": 40 * (available_kw - real_kw) / 1000 / 60,
        "wear_cost": 0.03 * (abs(real_kw - before["inverter_p/pv_e"]) + abs(kvar)) / 1000,
    }
    assert {term: info[term] for term in COST_TERMS} == pytest.approx(expected, rel=1e-4, abs=1e-9)
    assert reward == pytest.approx(-sum(expected.values()), rel=1e-4)
    assert (info["cost"], info["converged"]) == (info["voltage_cost"], True)
    after = quantities(env, observation)
    shown = [
        after[name] for name in ("voltage/e.1", "inverter_q/pv_e", "tap/tap", "minute_of_hour")
    ]
    assert shown == pytest.approx([math.sqrt(squared), kvar, 6, 1], rel=1e-5)


def test_taps_take_effect_on_the_hour_only():
    env = make()
    env.reset(seed=0)
    taps = [10] * 30 + [14] * 31
    costs = [env.step({"taps": [tap], "inverters": [0.0]})[4]["switching_cost"] for tap in taps]
    assert costs == pytest.approx([0] * 60 + [0.4])


def test_a_failed_power_flow_is_flagged_and_bounded_and_the_episode_goes_on():
    env = make(load_scale=6.0)
    env.reset(seed=0)
    steps = [env.step({"taps": [0], "inverters": [0.0]}) for _ in range(1440)]
    failed = [step for step in steps if not step[4]["converged"]]
    assert 0 < len(failed) < len(steps)
    for observation, reward, terminated, _, info in failed:
        assert observation in env.observation_space
        assert not terminated
        assert info["voltage_cost"] == 3  # each node counts as zero volts
        assert -5 < reward < max(step[1] for step in steps if step[4]["converged"])


def test_an_hour_of_the_taps_view_is_sixty_minutes_of_the_full_one():
    hourly, full = make("-Taps"), make()
    hourly.reset(seed=0)
    full.reset(seed=0)
    for tap in (12, 8):
        minutes = [full.step({"taps": [tap], "inverters": [0.0]}) for _ in range(60)]
        observation, reward, *_ = hourly.step([tap])
        assert reward == pytest.approx(sum(step[1] for step in minutes))
        np.testing.assert_allclose(observation, minutes[-1][0], atol=1e-6)


def test_full_line_drop_compensation_holds_the_far_end_at_the_set_point():
    relay = Relay(("r.1", "ground"), 1.01 * KV, 0.012 * KV, complex(R_OHM, X_OHM))
    env = make("-Inverters", two_buses(relay))
    env.reset(seed=0)
    far_pu = [quantities(env, env.step([0.0])[0])["voltage/e.1"] for _ in range(1440)][::60]
    assert max(abs(np.array(far_pu) - 1.01)) <= 0.0061
    assert env.simulation.taps[0, 0] != 10


def test_a_capacitor_switches_on_when_its_voltage_is_low():
    env = make(
        feeder=two_buses(capacitors=(Capacitor("c", (("e.1", "ground"),), (2e-3j,), False),))
    )
    env.reset(seed=0)
    assert [Deadband(env.study, pu)(env.simulation)[0, 1] for pu in (0.97, 1.06)] == [1, 0]


def test_deadband_regulators_settle_where_opendss_does(shared_data):
    master = shared_data / "feeders/13Bus/IEEE13Nodeckt.dss"
    env = gym.make("feedergym/VoltVar-Inverters-v0", feeder=master, split="test").unwrapped
    env.reset(seed=0)
    engine = peers.opendss_engine([f'redirect "{master}"'], 1e-8)
    engine.Text.Command(f"solve controlmode=static loadmult={env.simulation.load_pu[0]}")
    theirs = [engine.RegControls.TapNumber() + 16 for _ in engine.RegControls]
    ours = Deadband(env.study)(env.simulation)[0, :3]
    assert abs(ours - env.study.initial_taps[:3]).min() > 2
    assert abs(ours - theirs).max() <= 1


def test_pv_is_placed_by_seed_and_penetration():
    def arrays(seed):
        env = gym.make("feedergym/VoltVar-v0", feeder="ieee123", pv_penetration=0.5, pv_seed=seed)
        return {unit.name: unit.pv_kw for unit in env.unwrapped.study.feeder.generators}

    assert arrays(1) == arrays(1) != arrays(2)
    assert sum(arrays(1).values()) == pytest.approx(0.5 * 3490)
    with pytest.raises(SettingError, match="'nowhere'"):
        make(pv_sites={"nowhere": 5.0})


@pytest.mark.parametrize("feeder", ["IEEE34", "IEEE123"])
def test_the_device_counts_in_the_docs_equal_the_models(feeder):
    page = (Path(__file__).parents[3] / "docs/environments.md").read_text()
    row = re.search(rf"^\| `{feeder}` \|(.*)$", page, re.MULTILINE)[1]
    counts = []
    for balanced in (False, True):
        study = gym.make(f"feedergym/{feeder}-v0", balanced=balanced).unwrapped.study
        counts += [len(study.feeder.node_names), len(study.observation_entries)]
    counts += map(len, (study.feeder.regulators, study.feeder.capacitors, study.inverter_names))
    assert [int(number) for number in re.findall(r"\d+", row)] == counts


def test_the_picture_follows_the_voltage():
    env = gym.make("feedergym/IEEE34-v0", render_mode="rgb_array")
    env.reset(seed=0)
    redness = []
    for taps in ([0, 0, 0, 0, 0], [10, 10, 10, 1, 1]):
        for _ in range(60):
            env.step({"taps": taps, "inverters": env.unwrapped.study.unity_action})
        redness.append((env.render().astype(int) @ [1, 0, -1])[:, :650].sum())
    assert redness[0] < 0 < redness[1]
