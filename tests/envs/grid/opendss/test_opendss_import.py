"""Each kind of element against OpenDSS's own solution, and what an import must never do."""

from pathlib import Path

import numpy as np
import peers
import pytest

from feedergym.envs.errors import FeederError
from feedergym.envs.grid import PowerFlow, assemble, load_feeder, save_feeder
from feedergym.envs.grid.checks.properties import properties_beside
from feedergym.envs.grid.model import Storage
from feedergym.envs.grid.opendss import importer

pytestmark = pytest.mark.filterwarnings("error:.*our solution differs")

BASE = """
new circuit.c basekv=12.47 pu=1.02 mvasc3=200 mvasc1=210
new linecode.z r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=12 c0=5 units=km
new line.a bus1=sourcebus bus2=a linecode=z length=3
new line.b bus1=a bus2=b linecode=z length=2
new load.b1 bus1=b.1 phases=1 kv=7.2 kw=500 kvar=150
new load.b bus1=b kv=12.47 kw=900 kvar=300
"""
BASES = "\nset voltagebases=[12.47 4.16 0.48 0.208]\ncalcvoltagebases\n"
WIRE = "new wiredata.w rac=0.3 gmrac=0.024 diam=0.72 runits=mi gmrunits=ft radunits=in\n"
LOW = "\nnew load.low bus1=low kv=0.48 kw=200 kvar=50 conn=delta"
REGULATOR = (
    "new transformer.r phases=1 buses=[b.1 r.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.1\n"
    "new load.r bus1=r.1 phases=1 kv=7.2 kw=100\n"
)
KINDS = {
    **{
        f"load model {model} at {kv} kV, {conn}": f"new load.m bus1=b kv={kv} kw=700 kvar=400 "
        f"model={model} conn={conn} cvrwatts=0.8 cvrvars=3 zipv=[0.2 0.3 0.5 0.6 0.3 0.1 0.7]"
        for model in range(1, 9)
        for kv, conn in ((12.47, "wye"), (14.5, "delta"), (11, "wye"))
    },
    "collapsed load": "new load.m bus1=b kv=30 kw=700 kvar=400",
    "two-phase loads": "new load.m bus1=b.1.3 phases=2 kv=12.47 kw=300\n"
    "new load.n bus1=b.1.2.3 phases=2 conn=delta kv=12.47 kw=300",
    "allocated loads": "new load.m bus1=b kv=12.47 xfkva=900 allocationfactor=0.7 pf=0.9\n"
    "new load.n bus1=b kv=12.47 kwh=90000 cfactor=3\nset loadmult=0.8",
    "load with a neutral": "new load.m bus1=b.1.2.3.4 kv=12.47 kw=300 rneut=5 xneut=2\n"
    "new load.n bus1=b.2.4 phases=1 kv=7.2 kw=40",
    "floating load": "new load.m bus1=b.1.2.3.4 kv=12.47 kw=300 model=2",
    "mesh": "new line.m bus1=sourcebus bus2=b linecode=z length=4",
    "open switches": "new line.m bus1=sourcebus bus2=b linecode=z length=4\nopen line.m 2\n"
    "new line.n bus1=a bus2=b switch=yes enabled=no\n"
    "new line.o bus1=a bus2=b switch=yes\n"
    "new swtcontrol.o switchedobj=line.o state=open normal=open",
    "open conductor": "new line.m bus1=sourcebus bus2=b linecode=z length=4\nopen line.m 1 2",
    "geometry with a neutral": WIRE
    + "new linegeometry.g nconds=4 nphases=4 units=ft\n"
    + "".join(f"~ cond={i + 1} wire=w x={x} h={28 - i}\n" for i, x in enumerate((-4, -1, 3, 0)))
    + "new line.m bus1=b.1.2.3.0 bus2=m.1.2.3.4 geometry=g length=1 units=mi\n"
    "new load.m bus1=m.2.4 phases=1 kv=7.2 kw=300",
    "cable": "new cndata.c k=13 diastrand=0.064 gmrstrand=0.002 rstrand=14.9 diam=0.57 "
    "gmrac=0.017 rac=0.41 diains=1.06 inslayer=0.22 diacable=1.29 "
    "runits=mi radunits=in gmrunits=ft\n"
    "new linegeometry.g nconds=1 nphases=1 cond=1 cncable=c x=0 h=-4 units=ft\n"
    "new line.m bus1=b.2 bus2=m.2 geometry=g length=2 units=mi\n"
    "new load.m bus1=m.2 phases=1 kv=7.2 kw=300",
    **{
        f"transformer {conns} {more}": f"new transformer.t buses=[b low] conns=[{conns}] "
        f"kvs=[12.47 0.48] kvas=[500 500] xhl=5 %imag=1 %noloadloss=0.3 taps=[0.975 1] {more}{LOW}"
        for conns in ("wye wye", "delta wye", "wye delta", "delta delta")
        for more in ("", "leadlag=lead")
    },
    "grounded through an impedance": "new transformer.t buses=[b low.1.2.3.4] conns=[delta wye] "
    "kvs=[12.47 0.48] kvas=[500 500] wdg=2 rneut=0.1 xneut=0.2\n"
    "new load.low bus1=low.1 phases=1 kv=0.277 kw=10",
    "three windings": "new transformer.t windings=3 buses=[b mid low] conns=[wye wye delta] "
    "kvs=[12.47 4.16 0.48] kvas=[900 600 300] xhl=6 xht=8 xlt=4 %rs=[0.4 0.5 0.7]\n"
    f"new load.mid bus1=mid.2 phases=1 kv=2.4 kw=150{LOW}",
    "centre tap": "new transformer.t phases=1 windings=3 buses=[b.2 low.1.0 low.0.2] "
    "kvs=[7.2 0.12 0.12] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4\n"
    "new load.m bus1=low.1.2 phases=1 kv=0.24 kw=20\nnew load.n bus1=low.1 phases=1 kv=0.12 kw=9",
    "autotransformer": "new autotrans.t buses=[b mid] kvs=[12.47 4.16] kvas=[900 900] xhx=4\n"
    "new load.mid bus1=mid kv=4.16 kw=300",
    "regulator": REGULATOR + "new regcontrol.r transformer=r winding=2 vreg=124 ptratio=60",
    "regulator with a remote bus": REGULATOR
    + "new regcontrol.r transformer=r winding=2 vreg=124 ptratio=60 bus=r.1",
    "capacitors": "new capacitor.d bus1=b kv=12.47 kvar=300 conn=delta\n"
    "new capacitor.f bus1=a bus2=a.4.4.4 kv=12.47 kvar=300\n"
    "new capacitor.s bus1=b kv=12.47 numsteps=3 kvar=[100 200 300] states=[1 1 0] xl=[5 5 5]\n"
    "new capacitor.v bus1=a kv=12.47 kvar=300\n"
    "new capcontrol.v capacitor=v element=line.b type=voltage ptratio=60 on=100 off=110",
    "series capacitor and reactors": "new capacitor.s bus1=b bus2=m kv=0.5 kvar=200\n"
    "new reactor.s bus1=m bus2=n r=0.1 x=0.8\nnew reactor.p bus1=n kv=12.47 kvar=250",
    "generators": "new generator.a bus1=b kv=12.47 kw=400 pf=0.9\n"
    "new generator.z bus1=a kv=12.47 kw=400 model=2 conn=delta\n"
    "new generator.h bus1=b.2 phases=1 kv=6 kw=100 pf=-0.9\n"
    "new storage.s bus1=b kv=12.47 kwrated=100 kva=100 state=charging %stored=50",
    "voltage-holding generator": "new generator.v bus1=b kv=12.47 kw=900 model=3 vpu=1 maxkvar=900",
    "pv with its control": "new pvsystem.p bus1=b kv=12.47 pmpp=800 kva=900 irradiance=0.7\n"
    "new xycurve.v npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]\n"
    "new invcontrol.i mode=voltvar vvc_curve1=v\nset maxcontroliter=200",
    "second source": "new vsource.s bus1=b basekv=12.47 pu=1 angle=-1 mvasc3=50 mvasc1=50",
    "source without a zero sequence": "new vsource.s bus1=b basekv=12.47 x1=20 r1=1 x0=1e99",
    "source with a large zero sequence": "new vsource.s bus1=b basekv=12.47 x1=2 r1=0.1 x0=1e14",
    "grown loads": "set year=6 %growth=4",
    "plain base frequency": "set basefrequency=60 defaultbasefrequency=60",
    "50 Hz line": "new line.m bus1=b bus2=m r1=1 x1=1 basefreq=50\n"
    "new load.m bus1=m kv=12.47 kw=99",
}


def written(folder, text, name="master.dss"):
    (folder / name).write_text(text)
    return folder / name


def worst_error_pu(result, feeder, engine):
    theirs = dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))
    assert list(theirs) == feeder.node_names
    return abs(abs(result.voltages_pu) - list(theirs.values())).max()


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_element_matches_opendss_and_saves(kind, tmp_path):
    master = written(tmp_path, BASE + KINDS[kind] + BASES)
    feeder, engine = load_feeder(master), peers.opendss_engine([f'redirect "{master}"'], 1e-9)
    assert worst_error_pu(PowerFlow(feeder, 1e-8).solve(), feeder, engine) < 2e-5
    save_feeder(feeder, tmp_path / "saved.feeder")
    assert load_feeder(tmp_path / "saved.feeder") == feeder


@pytest.mark.parametrize(
    ("master", "loss_kw"),
    [
        ("13Bus/IEEE13Nodeckt.dss", 112.39),
        ("34Bus/ieee34Mod1.dss", 273.51),
        ("37Bus/ieee37.dss", 152.34),
        ("123Bus/IEEE123Master.dss", 95.98),
        ("8500-Node/Master.dss", 1210.26),
        ("8500-Node/Master-unbal.dss", 1274.46),
    ],
)
def test_the_ieee_feeders_match_opendss(master, loss_kw, shared_data):
    master = shared_data / "feeders" / master
    commands = [f'redirect "{master}"', "set maxcontroliter=200"]
    feeder, engine = load_feeder(master), peers.opendss_engine(commands, 1e-8)
    result = PowerFlow(feeder).solve()
    assert worst_error_pu(result, feeder, engine) < 1e-5
    assert result.loss_kw == pytest.approx(loss_kw, rel=1e-4)


def test_a_fixed_load_is_not_scaled(tmp_path):
    text = "new load.f bus1=b kv=12.47 kw=900 status=fixed\nnew generator.g bus1=a kv=12.47 kw=0"
    master = written(tmp_path, BASE + text + BASES)
    engine = peers.opendss_engine([f'redirect "{master}"', "set loadmult=0.3"], 1e-9)
    feeder = load_feeder(master)
    assert worst_error_pu(PowerFlow(feeder).solve(0.3, generation_kva=[0]), feeder, engine) < 1e-5


def test_devices_and_pv_are_found(tmp_path):
    text = "\n".join(KINDS[kind] for kind in ("regulator", "capacitors", "pv with its control"))
    feeder = load_feeder(written(tmp_path, BASE + text + BASES))
    (regulator,), (array,) = feeder.regulators, feeder.generators
    assert regulator.relays[0].set_point_kv == pytest.approx(124 * 60 / 1000)
    assert {bank.name: bank.on for bank in feeder.capacitors} == {
        **dict.fromkeys(["d", "f", "s_step1", "s_step2"], True),
        **dict.fromkeys(["s_step3", "v"], False),
    }
    assert feeder.capacitors[-1].switch.off_above_kv == pytest.approx(6.6)
    assert (array.pv_kw, array.inverter_kva) == (800, 900)
    assert any("invcontrol" in note for note in feeder.notes)
    assert PowerFlow(feeder).solve(capacitors_on=[0] * 6).converged


def test_ratings_limits_and_batteries_are_read(tmp_path):
    text = (
        "line.b.normamps=215\n"
        "new pvsystem.p bus1=b kv=12.47 pmpp=800 kva=900 %pmpp=50 kvarmax=400 kvarmaxabs=300\n"
        "new pvsystem.free bus1=b kv=12.47 pmpp=800 kva=900\n"
        "new storage.s bus1=b kv=12.47 kwrated=200 kva=220 kwhrated=800 %stored=40 %reserve=10 "
        "%effcharge=92 %effdischarge=94 %idlingkw=0.5"
    )
    feeder = load_feeder(written(tmp_path, BASE + text + BASES))
    limited, free, battery = feeder.generators
    assert feeder.lines[1].rating_a == 215
    assert (limited.max_kw, limited.max_kvar_out, limited.max_kvar_in) == (400, 400, 300)
    assert (free.max_kw, free.max_kvar_out, free.max_kvar_in) == (None, None, None)
    assert battery.storage == Storage(800, 200, 220, 0.1, 0.4, 0.92, 0.94, 1.0)


def test_a_script_whose_own_solve_reaches_its_control_limit_loads(tmp_path):
    slow = "new regcontrol.r transformer=r winding=2 vreg=131 band=1 ptratio=60 maxtapchange=1"
    text = BASE + REGULATOR + slow + BASES
    feeder = load_feeder(written(tmp_path, text + "set maxcontroliter=3\nsolve\nsolve"))
    engine = peers.opendss_engine([*text.splitlines(), "set maxcontroliter=99"], 1e-9)
    assert worst_error_pu(PowerFlow(feeder, 1e-8).solve(), feeder, engine) < 2e-5


@pytest.mark.parametrize("option", ["DefaultBaseFrequency", "basefreq"])
def test_a_frequency_that_is_set_late_holds_from_the_start(option, tmp_path):
    feeder = load_feeder(written(tmp_path, f"{BASE}set {option}=50{BASES}solve"))
    engine = peers.opendss_engine(
        ["set defaultbasefrequency=50", *(BASE + BASES).split("\n")], 1e-9
    )
    assert worst_error_pu(PowerFlow(feeder, 1e-8).solve(), feeder, engine) < 2e-5
    assert "50 Hz" in feeder.notes[0]
    assert load_feeder(written(tmp_path, BASE + BASES)).lines != feeder.lines  # 60 Hz again


def test_every_property_and_option_of_the_engine_is_accounted_for():
    properties, engine = (
        properties_beside(importer.__file__),
        peers.opendss_engine(["new circuit.c"], 1),
    )
    engine.Error.UseExceptions(False)  # a control without a target is made all the same
    try:
        for kind in (*importer._READERS, *importer._OUR_CONTROLS):
            engine.Text.Command(f"new {kind}.x")
            assert engine.Element.Name().lower() == f"{kind}.x"
            assert properties.unknown(kind, engine.Element.AllPropertyNames()) == []
    finally:
        engine.Error.Number()
        engine.Error.UseExceptions(True)
    options = [engine.Executive.Option(i + 1) for i in range(engine.Executive.NumOptions())]
    assert properties.unknown("set", options) == []
    notes = properties.notes("load", ["Novel"], lambda _: {"Load.a": "3", "Load.b": ""})
    assert list(notes) == ["Load.a: Novel is not known to the importer, so it is not used"]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("new pvsystem.p bus1=b kv=12.47 %cutin=0 %cutout=0 %pminnovars=10", "PVSystem.p: %PMinNo"),
        ("new pvsystem.p bus1=b kv=12.47 %cutin=0 %cutout=0 irradiance=0.8", "PVSystem.p: Irrad"),
        (KINDS["regulator"] + " reversible=yes", "RegControl.r: Reversible"),
        ("load.b.daily=default", "Load.b: Yearly / Daily"),
        ("solve mode=daily", "Set: mode"),
    ],
)
def test_what_is_not_modelled_is_noted_by_name(text, named, tmp_path):
    assert load_feeder(written(tmp_path, BASE + BASES)).notes == ()
    (note,) = load_feeder(written(tmp_path, BASE + text + BASES)).notes
    assert note.startswith(named)


def test_an_import_assembles_its_matrix_once(tmp_path, monkeypatch):
    assembled, real = [], assemble._assemble
    monkeypatch.setattr(assemble, "_assemble", lambda x: assembled.append(x) or real(x))
    feeder = load_feeder(written(tmp_path, BASE + BASES))
    PowerFlow(load_feeder(feeder))
    assert len(assembled) == 1
    assert feeder.comparisons[0].against == "OpenDSS"


def test_missing_base_voltages_are_worked_out(tmp_path):
    feeder = load_feeder(written(tmp_path, BASE + KINDS["centre tap"]))
    assert feeder.base_kv["low.2"] == pytest.approx(0.12)
    assert feeder.base_kv["b.1"] == pytest.approx(7.2, rel=1e-3)


def test_a_switched_off_spur_is_at_zero_volts(tmp_path):
    spur = "new line.s bus1=b bus2=m switch=yes\nnew line.m bus1=m bus2=n linecode=z\n"
    feeder = load_feeder(written(tmp_path, BASE + spur + BASES + "open line.s 1"))
    voltages_pu = abs(PowerFlow(feeder).solve().voltages_pu)
    np.testing.assert_array_equal(voltages_pu > 0.9, [n[0] not in "mn" for n in feeder.node_names])


ISLAND = "new line.m bus1=far bus2=away linecode=z\n"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (ISLAND, "'far'.*island"),
        (ISLAND + "new load.lost bus1=away kv=12.47 kw=5", "lost.*'away'.*island"),
        ("new line.m bus1=b bus2=m r1=0 x1=0 r0=0 x0=0 c1=0 c0=0", r"(?i)line.{1,2}m\b"),
        ("disable vsource.source", "no source"),
        ("new isource.odd bus1=b amps=5", "Isource.odd"),
        ("new indmach012.motor bus1=b kv=12.47 kw=50", "IndMach012.motor"),
        ("new generator.g bus1=b model=6 usermodel=lib.so", "never loaded.*generator.g"),
        ("new line.m bus1=b bus2=m linecode=absent", "line 8.*absent"),
        ("redirect nowhere.dss", "nowhere.dss"),
        ("redirect master.dss", "redirects to itself"),
        ("frobnicate", "frobnicate"),
        ("new load.z bus1=b kv=0", "no base voltage.*kV, kVA or impedance of zero"),
        ("vsource.source.frequency=50", "Vsource.source.*frequency=60"),
    ],
)
def test_a_faulty_model_is_refused_by_name(text, named, tmp_path):
    with pytest.raises(FeederError, match=named):
        load_feeder(written(tmp_path, "clear" + BASE + text + BASES))


def test_a_library_given_by_position_is_refused(tmp_path):
    library = written(tmp_path, "", "model.so")
    with pytest.raises(FeederError, match="never loaded"):
        load_feeder(written(tmp_path, f"{BASE}new generator.g bus1=b d=1 {library}"))


def test_islands_can_be_left_out_on_request(tmp_path):
    master = written(tmp_path, BASE + ISLAND + "new load.lost bus1=away kv=12.47 kw=5" + BASES)
    feeder = load_feeder(master, drop_islands=True)
    assert [bus.name for bus in feeder.buses] == ["sourcebus", "a", "b"]
    assert "left out 2 buses and 1 loads" in feeder.notes[-1]


def test_an_import_writes_nothing_and_runs_nothing(tmp_path, monkeypatch):
    source, elsewhere, mark = tmp_path / "my modèl", tmp_path / "elsewhere", tmp_path / "ran"
    (source / "Parts").mkdir(parents=True)
    elsewhere.mkdir()
    editor = written(tmp_path, f"#!/bin/sh\ntouch {mark}\n", "editor")
    editor.chmod(0o755)
    written(source / "Parts", "0.5\n1.0\n", "Shape.CSV")
    np.array([0.5, 1.0]).tofile(source / "Parts/shape.dbl")
    written(source / "Parts", "a,1,2\n", "xy.csv")
    part = "new loadshape.s npts=2 mult=(file=shape.csv) action=dblsave\nbuscoords XY.csv"
    written(source / "Parts", BASE + BASES + part, "Circuit.DSS")
    commands = [
        "/* a block\nfrobnicate\n*/",
        "compile parts\\circuit.dss ! as Windows finds it",
        f"set editor={editor} datapath=({source}) tracecontrol=yes demandinterval=yes recorder=yes",
        "new energymeter.m line.a action=save",
        "new generator.g bus1=b kv=12.47 kw=1 debugtrace=yes",
        "solve mode=daily",
        "show voltages",
        f"exp voltages {tmp_path / 'out.csv'}",
        f"command=export currents {tmp_path / 'out.csv'}",
        "new loadshape.d npts=2 dblfile=parts/shape.dbl",
        "new load.d bus1=b kv=12.47 kw=1 daily=d",
        "save circuit",
        "plot circuit",
        "dump",
        "fileedit master.dss",
        f"doscmd touch {mark}",
    ]
    master = written(source, "\n".join(commands))
    monkeypatch.chdir(elsewhere)
    before = set(tmp_path.rglob("*"))
    feeder = load_feeder(master)
    assert (feeder.buses[1].x, feeder.buses[1].y) == (1, 2)
    assert set(tmp_path.rglob("*")) == before
    assert Path.cwd() == elsewhere
