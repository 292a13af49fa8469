"""The devices that a user's feeder gives, now and as release 0.1 gave them."""

import json
from pathlib import Path

import numpy as np
import pytest

from feedergym.envs.errors import SettingError
from feedergym.envs.voltvar import Scenario, VoltVarEnv
from feedergym.envs.voltvar.scenario.equipment import equip
from feedergym.envs.voltvar.task import VoltVarTask

FROZEN = Path(__file__).parents[3] / "frozen/own_feeders"
RELEASED = json.loads((FROZEN / "released.json").read_text())
FEEDER = """
new circuit.c basekv=69 mvasc3=2000
new transformer.t buses=[sourcebus head] conns=[delta wye] kvs=[69 12.47] kvas=[40000 40000]
new line.tie bus1=head bus2=near r1=0.3 x1=0.6 r0=0.6 x0=1.8 length=0.03
new line.main bus1=near bus2=a r1=0.3 x1=0.6 r0=0.6 x0=1.8 length=3
new load.town bus1=a kv=12.47 kw=1500 kvar=500
{}
set voltagebases=[69 12.47]
calcv
"""


def written(folder, text):
    (folder / "m.dss").write_text(FEEDER.format(text))
    return folder / "m.dss"


@pytest.mark.parametrize(("bus", "kv"), [("sourcebus", 69), ("head", 12.47), ("near", 12.47)])
def test_default_pv_passes_over_the_load_of_other_feeders(bus, kv, tmp_path):
    master = written(tmp_path, f"new load.others bus1={bus} kv={kv} kw=20000")
    equipment = equip(Scenario(feeder=master))
    assert [(x.name, x.pv_kw) for x in equipment.feeder.generators] == [("pv_a", 450)]
    assert f"bus {bus}" in equipment.notes[-1]


@pytest.mark.parametrize(("action", "kvar"), [(1, 440), (-1, -300)])
def test_an_inverter_keeps_its_limits(action, kvar, tmp_path):
    text = "new pvsystem.p bus1=a kv=12.47 kva=1000 pmpp=1000 %pmpp=20 kvarmax=440 kvarmaxabs=300"
    env = VoltVarEnv(feeder=written(tmp_path, text), split="test", scored_days=1)
    env.reset(seed=0)
    powers_kva = []
    for _ in range(800):
        env.step({"taps": env.study.initial_taps, "inverters": np.float32([action])})
        powers_kva.append(env.simulation.inverter_kva[0, 0])
    assert (np.real(powers_kva).max(), set(np.imag(powers_kva))) == (200, {kvar})


def test_solar_generators_overrules_the_file(tmp_path):
    text = "new generator.farm bus1=a kv=12.47 kw=300 pf=1\nnew pvsystem.roof bus1=a kv=12.47"
    master = written(tmp_path, text)
    assert "generator.farm: without a shape" in equip(Scenario(feeder=master)).notes[-1]
    equipment = equip(Scenario(feeder=master, solar_generators=["Fa*", "-roof"]))
    assert [x.pv_kw for x in equipment.feeder.generators] == [pytest.approx(300), None]
    with pytest.raises(SettingError, match=r"no 'barn'.*generator\.farm"):
        equip(Scenario(feeder=master, solar_generators=["barn"]))


@pytest.mark.filterwarnings("ignore:.*our solution differs")
@pytest.mark.parametrize("released", RELEASED, ids=lambda x: f"{x['feeder']} {x['balanced']}")
def test_as_released_gives_the_problem_spaces_and_cost_that_the_release_gave(released):
    settings = {"feeder": str(FROZEN / released["feeder"]), "balanced": released["balanced"]}
    task = VoltVarTask(**settings, scored_days=1, as_released=True)
    env = task.make_env("test")
    env.reset(seed=0)
    assert task.provenance().fingerprint == released["fingerprint"]
    assert [entry.name for entry in env.observation_entries] == released["entries"]
    assert task.study.position_count.tolist() == released["positions"]
    action = {"taps": task.study.position_count // 3, "inverters": task.study.unity_action + 0.5}
    assert sum(env.step(action)[1] for _ in range(800)) == pytest.approx(
        released["reward"], rel=1e-4
    )
    assert "release 0.1" in task.study.notes[-1]
    assert (
        VoltVarTask(**settings, scored_days=1).provenance().fingerprint != released["fingerprint"]
    )
