"""The IEEE feeders against OpenDSS and pandapower."""

from dataclasses import replace

import numpy as np
import peers
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feedergym.envs.errors import SettingError
from feedergym.envs.grid import PowerFlow, balanced_equivalent, load_feeder
from feedergym.envs.grid.admittance import admittance_s
from feedergym.envs.grid.model import nodes_of
from feedergym.envs.voltvar.scenario.equipment import equip
from feedergym.envs.voltvar.scenario.settings import Scenario

NAMES = ["ieee34", "ieee123"]
MASTERS = {"ieee34": "34Bus/ieee34Mod1.dss", "ieee123": "123Bus/IEEE123Master.dss"}


def at_random(feeder, seed):
    rng = np.random.default_rng(seed)

    def scaled(load):
        factor = rng.uniform(0.1, 0.7)
        return replace(load, kw=load.kw * factor, kvar=load.kvar * factor)

    def lit(array):
        return replace(array, kw=array.pv_kw * rng.random(), kvar=array.pv_kw * rng.normal(0, 0.1))

    return replace(
        feeder,
        regulators=tuple(replace(r, ratio=rng.uniform(0.97, 1.05)) for r in feeder.regulators),
        capacitors=tuple(replace(c, on=bool(rng.integers(2))) for c in feeder.capacitors),
        loads=tuple(map(scaled, feeder.loads)),
        generators=tuple(map(lit, feeder.generators)),
    )


def assert_matches(result, feeder, engine):
    volts = np.array(engine.Circuit.AllBusVolts()).view(complex)
    theirs = dict(zip(engine.Circuit.AllNodeNames(), volts, strict=True))
    assert sorted(theirs) == sorted(feeder.node_names)
    theirs_pu = [theirs[node] / 1000 / kv for node, kv in feeder.base_kv.items()]
    np.testing.assert_allclose(result.voltages_pu, theirs_pu, atol=1e-5, rtol=0)
    assert result.loss_kw == pytest.approx(engine.Circuit.Losses()[0] / 1000, rel=1e-3)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("per_phase_taps", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_random_taps_capacitors_loads_and_pv_match_opendss(name, per_phase_taps, seed):
    feeder = at_random(equip(Scenario(preset=name, per_phase_taps=per_phase_taps)).feeder, seed)
    engine = peers.opendss_engine(peers.opendss_commands(feeder), 1e-8)
    assert_matches(PowerFlow(feeder).solve(), feeder, engine)


@pytest.mark.parametrize("name", NAMES)
def test_the_published_feeders_match_the_outside_models(name, shared_data):
    feeder, rng = load_feeder(name), np.random.default_rng(0)
    master = shared_data / "feeders" / MASTERS[name]
    engine = peers.opendss_engine([f'redirect "{master}"', "set maxcontroliter=100"], 1e-8)
    flow = PowerFlow(feeder)
    assert_matches(flow.solve(), feeder, engine)
    for load_scale in (0.2, 0.8, 1.3):
        ratios = rng.uniform(0.95, 1.1, len(feeder.regulators))
        on = rng.integers(2, size=len(feeder.capacitors))
        for unit, ratio in zip(feeder.regulators, ratios, strict=True):
            engine.Text.Command(f"edit transformer.{unit.name} wdg=2 tap={ratio}")
        for bank, state in zip(feeder.capacitors, on, strict=True):
            engine.Text.Command(f"edit capacitor.{bank.name} states=[{state}]")
        engine.Text.Command(f"solve loadmult={load_scale}")
        assert_matches(flow.solve(load_scale, ratios=ratios, capacitors_on=on), feeder, engine)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("seed", range(2))
def test_the_balanced_form_matches_pandapower(name, seed):
    feeder = at_random(equip(Scenario(preset=name, balanced=True)).feeder, seed)
    net = peers.pandapower_net(feeder, numba=False)
    result = PowerFlow(feeder, tolerance_pu=1e-8).solve()
    np.testing.assert_allclose(abs(result.voltages_pu), net.res_bus.vm_pu[:-1], atol=1e-6, rtol=0)
    loss_kw = 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert result.loss_kw == pytest.approx(loss_kw, rel=1e-3)


def test_the_balanced_form_of_a_balanced_feeder_is_exact(tmp_path):
    (tmp_path / "even.dss").write_text(
        "new circuit.even basekv=33 pu=1.02 r1=0.2 x1=1 r0=1 x0=3\n"
        "new transformer.t buses=[sourcebus a] conns=[delta wye] kvs=[33 11] kvas=[5000 5000] "
        "taps=[1 1.025] xhl=7 %noloadloss=0.2\n"
        "new line.l bus1=a bus2=b r1=0.9 x1=1.2 r0=2 x0=4 c1=300 c0=100\n"
        "new reactor.r bus1=b bus2=c r=0.1 x=0.4\n"
        "new capacitor.c bus1=c kv=11 kvar=600 conn=delta\n"
        "new load.d bus1=c kv=11 kw=2500 kvar=900 conn=delta vminpu=0.8\n"
    )
    feeder = load_feeder(tmp_path / "even.dss")
    three, one = (PowerFlow(f, 1e-9).solve() for f in (feeder, balanced_equivalent(feeder)))
    np.testing.assert_allclose(abs(one.voltages_pu), abs(three.voltages_pu[::3]), atol=1e-6)
    assert one.loss_kw == pytest.approx(three.loss_kw, rel=1e-5)


STUDIED = equip(Scenario(preset="ieee34")).feeder


@given(st.integers(0, 10**6))
def test_the_source_delivers_the_loads_less_the_pv_plus_what_the_elements_take(seed):
    feeder = at_random(STUDIED, seed)
    loads = tuple(
        replace(load, model="power", limits_pu=None, parameters=()) for load in feeder.loads
    )
    result = PowerFlow(replace(feeder, loads=loads), 1e-9).solve()
    kv = {
        "ground": 0,
        **dict(
            zip(feeder.node_names, result.voltages_pu * [*feeder.base_kv.values()], strict=True)
        ),
    }
    regulators = [
        replace(r, windings=(r.windings[0], replace(r.windings[1], tap=r.ratio)))
        for r in feeder.regulators
    ]
    taken_kva = 0
    for element in (*feeder.lines, *feeder.transformers, *regulators, *feeder.capacitors):
        across = np.array([kv[node] for node in nodes_of(element)]) * getattr(element, "on", 1)
        taken_kva += 1000 * across @ (admittance_s(element) @ across).conj()
    net_kva = sum(complex(load.kw, load.kvar) for load in loads)
    net_kva -= sum(complex(array.kw, array.kvar) for array in feeder.generators)
    assert result.source_kva == pytest.approx(net_kva + taken_kva, abs=1e-3)
    assert result.loss_kw == pytest.approx(taken_kva.real, abs=1e-3)


def test_a_failed_solve_is_flagged_and_the_next_is_sound():
    flow = PowerFlow(balanced_equivalent(load_feeder("ieee34")))
    before = flow.solve().voltages_pu
    assert not flow.solve(50.0).converged
    np.testing.assert_allclose(flow.solve().voltages_pu, before, atol=1e-5)


@pytest.mark.parametrize(
    "keywords", [{"load_scale": np.nan}, {"ratios": [1.0]}, {"ratios": [0] * 6}]
)
def test_bad_settings_of_a_solve_are_named(keywords):
    with pytest.raises(SettingError, match=next(iter(keywords))):
        PowerFlow(load_feeder("ieee34")).solve(**keywords)
