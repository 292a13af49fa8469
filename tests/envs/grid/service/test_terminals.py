"""What an environment prices, against the voltages that OpenDSS finds across the loads."""

import numpy as np
import peers
import pytest

from feedergym.envs.grid import PowerFlow, load_feeder
from feedergym.envs.voltvar import Scenario, VoltVarEnv
from feedergym.envs.voltvar.scenario.equipment import equip

MEDIUM = """
new circuit.c basekv=12.47 mvasc3=2000 mvasc1=2000
new line.main bus1=sourcebus bus2=a r1=0.3 x1=0.6 r0=0.6 x0=1.8 length=3
new load.town bus1=a kv=12.47 kw=900
"""
FOUR_WIRES = (
    "new linecode.four nphases=4 rmatrix=[.45|.05 .45|.05 .05 .45|.05 .05 .05 .45] "
    "xmatrix=[.78|.7 .78|.7 .7 .78|.7 .7 .7 .78] cmatrix=[0|0 0|0 0 0|0 0 0 0]\n"
)
CENTRE_TAP = (
    "new transformer.light phases=1 windings=3 buses=[a.1 s.1.0 s.0.2] kvs=[7.2 .12 .12] "
    "kvas=[50 50 50] xhl=2 xht=2 xlt=1.4\n"
)
HIGH_LEG = (
    CENTRE_TAP + "new transformer.power phases=1 buses=[a.2 s.2.3] kvs=[7.2 .24] kvas=[25 25]\n"
    "new load.x phases=1 bus1=s.1 kv=.12 kw=5\nnew load.y conn=delta bus1=s kv=.24 kw=25"
)
DELTA = "new transformer.t buses=[a {}] conns=[wye delta] kvs=[12.47 .48] kvas=[300 300]\n"
STREET = (
    FOUR_WIRES + "new transformer.t buses=[a t.1.2.3.{0}] conns=[delta wye] kvs=[12.47 .4]\n"
    "new line.s phases=4 bus1=t.1.2.3.{0} bus2=s.1.2.3.4 linecode=four length=0.4\n"
    "new load.x phases=1 bus1=s.1.4 kv=.23094 kw=15\n"
    "new load.y phases=1 bus1=s.4.2 kv=.23094 kw=2\n"
)
TO_NEUTRAL = {"s.1": "s.4", "s.2": "s.4", "s.3": "s.4"}
AROUND = {"s.1": "s.2", "s.2": "s.3", "s.3": "s.1"}
# The model, its low base, each node's other terminal, and whether the base is wrong.
SERVICES = {
    "four wires": (STREET.format(0), 0.4, TO_NEUTRAL, False),
    "earthed by a resistor": (
        STREET.format(4) + "new reactor.e phases=1 bus1=t.4 r=20 x=0",
        0.4,
        TO_NEUTRAL,
        False,
    ),
    "high leg": (HIGH_LEG, 0.208, {**AROUND, "s.1": "ground"}, False),
    "high leg on a 240 V base": (HIGH_LEG, 0.24, {**AROUND, "s.1": "ground"}, True),
    "ungrounded delta": (
        DELTA.format("s") + "new load.x phases=1 bus1=s.3.1 kv=.48 kw=90",
        0.48,
        AROUND,
        False,
    ),
    "corner-grounded delta": (
        DELTA.format("s") + "new reactor.e phases=1 bus1=s.2 r=0.001 x=0\n"
        "new load.x conn=delta bus1=s kv=.48 kw=90",
        0.48,
        AROUND,
        False,
    ),
    "split phase on a 240 V base": (
        CENTRE_TAP + "new load.x phases=1 bus1=s.2 kv=.12 kw=9",
        0.24,
        {"s.1": "ground", "s.2": "ground"},
        True,
    ),
    "a neutral numbered 2": (
        "new transformer.t phases=1 buses=[a.1 t.1] kvs=[7.2 .24] kvas=[25 25]\n"
        "new line.s phases=2 bus1=t.1.0 bus2=s.1.2 r1=0.1 r0=0.1 x1=0.01 x0=0.01\n"
        "new load.x phases=1 bus1=s.1.2 kv=.24 kw=10",
        0.4157,
        {"s.1": "s.2"},
        False,
    ),
    "a centre tap numbered 3, on an earth rod": (
        CENTRE_TAP.replace("s.1.0 s.0.2", "s.1.3 s.3.2")
        + "new reactor.e phases=1 bus1=s.3 r=25 x=0\n"
        "new load.x phases=1 bus1=s.1.3 kv=.12 kw=9",
        0.208,
        {"s.1": "s.3", "s.2": "s.3"},
        False,
    ),
    "behind a floating star": (
        DELTA.format("s").replace("[a ", "[a.1.2.3.4 ")
        + "new load.x conn=delta bus1=s kv=.48 kw=90",
        0.48,
        AROUND,
        False,
    ),
    "no base of its own": (
        "new transformer.t phases=1 buses=[a.1 s.1] kvs=[7.2 .24] kvas=[25 25]\n"
        "new load.x phases=1 bus1=s.1 kv=.24 kw=10",
        12.47,
        {"s.1": "ground"},
        True,
    ),
}


def written(folder, text, low_kv):
    (folder / "m.dss").write_text(f"{MEDIUM}{text}\nset voltagebases=[12.47 {low_kv}]\ncalcv\n")
    return folder / "m.dss"


@pytest.mark.parametrize("kind", SERVICES)
def test_the_observed_voltage_is_the_one_across_the_load(kind, tmp_path):
    text, low_kv, references, wrong_base = SERVICES[kind]
    master = written(tmp_path, text, low_kv)
    env = VoltVarEnv(feeder=master, pv_sites={"s": 1.0}, split="test", scored_days=1)
    env.reset(seed=0)
    study, names = env.study, [*env.study.feeder.node_names, "ground"]
    *_, info = env.step({"taps": study.initial_taps, "inverters": study.unity_action})
    pairs = zip(study.priced_nodes, study.equipment.reference_nodes, strict=True)
    found = {names[node]: names[other] for node, other in pairs}
    assert {node: found[node] for node in found if node.startswith("s.")} == references
    assert {found[node] for node in found if node.startswith("a.")} == {"ground"}
    assert any("s: the base" in note for note in study.notes) == wrong_base

    scale = f"set loadmult={env.simulation.load_pu[0]}"
    engine = peers.opendss_engine([f'redirect "{master}"', scale], 1e-9)
    engine.Loads.Name("x")
    volts = np.array(engine.CktElement.Voltages()).view(complex)
    load_pu = abs(volts[0] - volts[1]) / 1000 / engine.Loads.kV()
    priced_pu = study.equipment.customer_pu(env.simulation.voltages_pu()[0])
    node = study.feeder.loads[1].legs[0][0]
    assert priced_pu[list(found).index(node)] == pytest.approx(load_pu, abs=1e-3)
    assert (info["min_voltage_pu"], info["max_voltage_pu"]) == pytest.approx(
        (priced_pu.min(), priced_pu.max())
    )
    assert 0.9 < priced_pu.min() < priced_pu.max() < 1.05

    legs = study.feeder.generators[0].legs
    around = any(other in references for other in references.values())
    assert dict(legs) == (AROUND if around else references)
    assert PowerFlow(study.feeder).solve(generation_kva=[10]).converged


def test_a_solidly_grounded_feeder_keeps_its_voltages_to_ground(tmp_path):
    text = (
        CENTRE_TAP + "new load.x phases=1 bus1=s.1.2 kv=.24 kw=9\n"
        "new transformer.high buses=[a h] conns=[delta wye] kvs=[12.47 .225] taps=[0.95 1]\n"
        "new load.y conn=delta bus1=h kv=.208 kw=90"
    )
    equipment = equip(Scenario(feeder=written(tmp_path, text, 0.208)))
    assert len(equipment.phase_nodes) == len(equipment.feeder.node_names)
    assert (set(equipment.reference_nodes), set(equipment.nominal_pu)) == ({-1}, {1.0})


def test_a_built_in_feeder_keeps_its_voltages_however_it_is_given():
    for feeder in ("ieee123", load_feeder("ieee123")):
        assert set(equip(Scenario(feeder=feeder)).reference_nodes) == {-1}
