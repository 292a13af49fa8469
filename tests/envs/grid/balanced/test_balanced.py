"""Balanced equivalents against OpenDSS's solution in three phases."""

import numpy as np
import peers
import pytest

from feedergym.envs.errors import FeederError
from feedergym.envs.grid import PowerFlow, balanced_equivalent, load_feeder

LINE = "r1=0.3 x1=0.6 r0=0.6 x0=1.8 c1=0 c0=0"
HEAD = f"new circuit.c basekv=12.47 mvasc3=2000\nnew line.a bus1=sourcebus bus2=a {LINE} length=3\n"


def pole(phase, start, end, setting):
    others = ".".join(sorted({"1", "2", "3"} - {str(phase)}))
    return (
        f"new transformer.r{phase} phases=1 buses=[{start}.{phase} {end}.{phase}] kvs=[7.2 7.2] "
        f"kvas=[2000 2000] xhl=1\n{setting.format(phase)}\n"
        f"new line.j{phase} phases=2 bus1={start}.{others} bus2={end}.{others} switch=yes\n"
    )


def poles(setting, count=3):
    units = [pole(phase, *"abcd"[phase - 1 : phase + 1], setting) for phase in range(1, count + 1)]
    return "".join(units) + f"new load.x bus1={'abcd'[count]} kv=12.47 kw=1500 kvar=500"


RELAY = "new regcontrol.r{0} transformer=r{0} winding=2 vreg=124 band=1 ptratio=60"
KINDS = {
    "regulators on successive poles": poles(RELAY),
    "one regulator beside two jumpers": poles(RELAY, 1),
    "boosters on successive poles": poles("~ taps=[1 1.04]"),
    "a long lateral on each phase": "".join(
        f"new line.l{x} phases=1 bus1=a.{x} bus2=b{x}.{x} {LINE} length=9\n"
        f"new load.l{x} phases=1 bus1=b{x}.{x} kv=7.2 kw=500 kvar=100 model=2\n"
        for x in (1, 2, 3)
    ),
}


def written(folder, text):
    (folder / "m.dss").write_text(f"{HEAD}{text}\nset voltagebases=[12.47]\ncalcv\n")
    return folder / "m.dss"


@pytest.mark.parametrize("kind", KINDS)
def test_each_bus_has_the_mean_of_its_phases(kind, tmp_path):
    master = written(tmp_path, KINDS[kind])
    engine, means_pu = peers.opendss_engine([f'redirect "{master}"'], 1e-9), []
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        means_pu.append(np.mean(engine.Bus.puVmagAngle()[::2]))
    equivalent = balanced_equivalent(load_feeder(master))
    errors_pu = abs(abs(PowerFlow(equivalent).solve().voltages_pu) - means_pu)
    assert errors_pu.max() < 1.5e-3
    assert equivalent.comparisons[-1].difference_pu == pytest.approx(errors_pu.max(), abs=1e-4)


def test_an_equivalent_that_would_be_wrong_is_refused(tmp_path):
    # Phase 1 goes through a booster and a line of its own, which one phase makes a loop of.
    text = (
        "new transformer.r phases=1 buses=[a.1 r.1] kvs=[7.2 7.2] kvas=[9000 9000] taps=[1 1.1]\n"
        "~ xhl=0.01 %loadloss=0.01\n"
        "new line.r phases=1 bus1=r.1 bus2=b.1 switch=yes\n"
        f"new line.j phases=2 bus1=a.2.3 bus2=b.2.3 {LINE}\nnew load.x bus1=b kv=12.47 kw=900"
    )
    with pytest.raises(FeederError, match=r"p\.u\. from the mean.*bus '.*balanced=False"):
        balanced_equivalent(load_feeder(written(tmp_path, text)))


def test_a_built_in_feeder_keeps_the_papers_form_and_says_how_far_that_is():
    equivalent = balanced_equivalent(load_feeder("ieee34"))
    assert {load.model for load in equivalent.loads} == {"power"}
    assert "differs from the mean of the phases" in equivalent.notes[-1]
    ratings_a = {line.name: line.rating_a for line in equivalent.lines}
    assert (ratings_a["l1"], ratings_a["l4"]) == pytest.approx((230, 140 / 3))
