"""`profiles="feeder"` against OpenDSS's own time series."""

import gymnasium as gym
import numpy as np
import peers
import pytest

import feedergym.envs  # noqa: F401
from feedergym.envs.errors import FeederError
from feedergym.envs.grid import PowerFlow, load_feeder
from feedergym.envs.voltvar.model import Model

NETWORK = """
new circuit.c basekv=12.47 pu=1.02 mvasc3=200 mvasc1=210
new linecode.z r1=0.3 x1=0.6 r0=0.7 x0=1.9 units=km
new line.a bus1=sourcebus bus2=a linecode=z length=3
new line.b bus1=a bus2=b linecode=z length=2
"""
RANDOM = np.random.default_rng(0).uniform(0.2, 1.0, (4, 200)).astype(np.float32)


def points(row, count, scale=1):
    return f"[{' '.join(f'{scale * x:.4f}' for x in RANDOM[row, :count])}]"


SHAPES = f"""
new loadshape.day npts=24 interval=1 mult={points(0, 24)}
new loadshape.other npts=24 interval=1 mult={points(1, 24)} qmult={points(2, 24)}
new loadshape.kw npts=24 interval=1 mult={points(1, 24, 900)} useactual=yes
new loadshape.kva npts=24 mult={points(1, 24, 900)} useactual=yes
~ qmult=[0 0 {points(2, 22, 300)[1:]}
new pvsystem.idle bus1=a kv=12.47 pmpp=100 kva=100 irradiance=0 daily=day
"""
LOAD = "new load.m bus1=b kv=12.47 kw=900 kvar=400"
ONE_PHASE = "new load.n bus1=b.1 phases=1 kv=7.2 kw=500"
SOLAR = "new pvsystem.roof bus1=b kv=12.47 pmpp=900 kva=800 yearly=other"
GENERATOR = "new generator.g bus1=b kv=12.47 kw=700 kvar=200"
# Each is some commands, the step in minutes, and OpenDSS's mode.
CASES = {
    "yearly before daily": (f"{LOAD} daily=day yearly=other\n{ONE_PHASE} daily=day", 60, "yearly"),
    "no shape, or fixed": (f"{LOAD} daily=day status=fixed\n{ONE_PHASE}", 60, "yearly"),
    "a load multiplier": (
        f"{LOAD} yearly=day status=exempt\n{ONE_PHASE} yearly=other\nset loadmult=0.7",
        60,
        "yearly",
    ),
    "exempt by day": (f"{LOAD} daily=day status=exempt\nset loadmult=0.7", 60, "daily"),
    "fixed kvar": (
        f"{LOAD} model=6 vminpu=0.8 daily=day\n{ONE_PHASE} model=7 vminpu=0.8 daily=other",
        60,
        "yearly",
    ),
    "actual kW": (
        f"{LOAD} yearly=kw\n{ONE_PHASE} pf=-0.9 yearly=kw\nset loadmult=0.7",
        60,
        "yearly",
    ),
    "actual kvar": (f"{LOAD} yearly=kva\n{ONE_PHASE} pf=0.9 yearly=kva", 60, "yearly"),
    "actual kW, rated after": (f"{LOAD} yearly=kw kw=50 conn=delta", 60, "yearly"),
    "mixed intervals and lengths": (
        f"new loadshape.a npts=100 minterval=15 mult={points(2, 100)}\n"
        f"new loadshape.b npts=7 sinterval=1800 mult={points(3, 7)}\n"
        f"{LOAD} yearly=a\n{ONE_PHASE} yearly=b",
        15,
        "yearly",
    ),
    "seconds": (
        f"new loadshape.a npts=200 sinterval=20 mult={points(2, 200)}\n{LOAD} yearly=a",
        1,
        "yearly",
    ),
    "stated hours": (
        f"new loadshape.a npts=4 interval=0 hour=[0 6.5 18 24] mult=[0.3 1 0.1 0.6]\n"
        f"{LOAD} daily=a",
        30,
        "yearly",
    ),
    "one point": (f"new loadshape.a npts=1 mult=0.4\n{LOAD} yearly=a", 60, "yearly"),
    "files": (
        "new loadshape.a npts=48 interval=1 csvfile=one.csv action=normalize\n"
        "new loadshape.b npts=48 interval=1 sngfile=one.sng\n"
        "new loadshape.c npts=48 mult=(file=two.csv, col=2) qmult=(file=two.csv, col=1)\n"
        f"{LOAD} yearly=a\n{ONE_PHASE} yearly=b\n{GENERATOR} yearly=c",
        60,
        "yearly",
    ),
    "files in brackets, by a short name or a variable": (
        "var @shape=one.csv\nnew loadshape.a npts=48 csvfile=@shape action=normalize\n"
        "new loadshape.b npts=48 sng=(one.sng)\nnew loadshape.c npts=48 pqcsvfile=[two.csv]\n"
        f"{LOAD} yearly=a\n{ONE_PHASE} yearly=b\n{GENERATOR} yearly=c",
        60,
        "yearly",
    ),
    "allocated loads, edited in a batch": (
        "new load.x phases=1 bus1=b.1 kv=7.2 xfkva=500 pf=0.98 model=4 cvrwatts=0.8 cvrvars=3\n"
        f"{LOAD} status=fixed\nbatchedit load..* yearly=day vminpu=0.85\n"
        "load.x.allocationfactor=1.37",
        60,
        "yearly",
    ),
    "values that hold to the next hour": (
        "new loadshape.a npts=4 interval=0 hour=[0 6 12 24] mult=[0.2 0.5 1 0.2]\n"
        f"~ qmult=[0.4 0.3 1 0.4] interpolation=edge\n{LOAD} yearly=a",
        60,
        "yearly",
    ),
    "a mapped file": (
        f"new loadshape.a npts=48 memorymapping=yes mult=(sngfile=one.sng)\n{LOAD} yearly=a",
        60,
        "yearly",
    ),
    "generators": (
        f"{GENERATOR} daily=other\nnew generator.h bus1=a kv=12.47 kw=1 daily=kva\n"
        "new generator.k bus1=a kv=12.47 kw=500 kvar=300 model=4 daily=day\nset genmult=0.8\n"
        "new generator.l bus1=a kv=12.47 kw=500 status=fixed daily=day",
        60,
        "daily",
    ),
    "PV that cuts in and is clipped": (
        f"{SOLAR} %cutin=70 %cutout=40 irradiance=1.1",
        60,
        "yearly",
    ),
    "PV with curves": (
        "new xycurve.heat npts=3 xarray=[10 25 40] yarray=[1.1 1 0.8]\n"
        "new xycurve.eff npts=3 xarray=[0.4 0.6 0.8] yarray=[0.8 0.93 0.97]\n"
        f"new tshape.t npts=48 interval=0.5 temp={points(3, 48, 60)}\n"
        f"{SOLAR} p-tcurve=heat effcurve=eff tdaily=t %pmpp=70\n"
        "new pvsystem.warm bus1=b kv=12.47 pmpp=500 temperature=50 p-tcurve=heat daily=day",
        30,
        "yearly",
    ),
    "a source's shape": (
        f"new loadshape.v npts=3 mult=[0.99 1.04 1.01]\nedit vsource.source daily=v\n{LOAD}",
        60,
        "yearly",
    ),
    "a source's actual kV": (
        "new loadshape.v npts=3 mult=[7.1 7.4 7.3] useactual=yes\n"
        f"edit vsource.source yearly=v\n{LOAD}",
        60,
        "yearly",
    ),
}


@pytest.fixture
def master(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("one.csv", 5 * RANDOM[2, :48])
    np.savetxt("two.csv", RANDOM[:2, :48].T, delimiter=",")
    RANDOM[3, :48].tofile("one.sng")

    def write(text, shapes=SHAPES):
        path = tmp_path / "master.dss"
        path.write_text(f"{NETWORK}{shapes}{text}\nset voltagebases=[12.47]\ncalcvoltagebases\n")
        return path

    return write


def make(path, **settings):
    return gym.make("feedergym/VoltVar-v0", feeder=path, profiles="feeder", **settings).unwrapped


def difference_pu(path, step_minutes, mode, splits=("train", "validation"), **settings):
    """The largest, between OpenDSS and an environment at unity power factor."""
    study = make(path, **settings).study
    engine = peers.opendss_engine([f'redirect "{path}"'], 1e-9)
    engine.Text.Command(f"set mode={mode} number=1 stepsize={step_minutes}m controlmode=off")
    errors = []
    for split in splits:
        model = Model(study, split)
        places = {node: place for place, node in enumerate(engine.Circuit.AllNodeNames())}
        nodes = [places[node] for node in model.node_names]
        for first in range(0, 1440, step_minutes):
            engine.Solution.Solve()
            ours = model.predict(study.unity_action, minutes=[first, first + step_minutes - 1])
            errors.append(abs(ours.voltages_pu - np.array(engine.Circuit.AllBusMagPu())[nodes]))
    return np.max(errors)


@pytest.mark.parametrize("case", CASES)
def test_a_shape_gives_the_voltages_of_opendss(master, case):
    text, step_minutes, mode = CASES[case]
    splits = ("train",) if step_minutes == 1 else ("train", "validation")
    assert difference_pu(master(text), step_minutes, mode, splits) < 1e-5


def test_smart_ds_with_its_pv_matches_opendss(shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (original,) = (shared_data / "feeders" / "smart-ds").rglob("Master.dss")
    path = tmp_path / "with_pv.dss"
    path.write_text(f'redirect "{original}"\nredirect "{original.with_name("PVSystems.dss")}"\n')
    assert difference_pu(path, 15, "yearly", ["train"]) < 1e-5


def test_the_8500_node_feeder_with_a_shape_for_each_class_matches_opendss(shared_data, tmp_path):
    path = tmp_path / "classes.dss"
    path.write_text(
        f'redirect "{shared_data}/feeders/8500-Node/Master-unbal.dss"\n'
        + "".join(f"new loadshape.{x} npts=24 mult={points(i, 24)}\n" for i, x in enumerate("ab"))
        + "batchedit load..*a$ yearly=a\nbatchedit load..*b$ yearly=b\n"
        "set maxcontroliter=100 maxiterations=100\nsolve\n"
    )
    assert difference_pu(path, 60, "yearly", ["train"], pv_penetration=1e-9) < 1e-5


def test_shapes_are_noted_as_unused_only_where_they_are(master):
    path = master(f"{LOAD} daily=day")
    assert "only with profiles" not in " ".join(make(path).study.notes)
    study = gym.make("feedergym/VoltVar-v0", feeder=path).unwrapped.study
    assert 'Load.m: Yearly / Daily is followed only with profiles="feeder"' in study.notes


def test_a_short_shape_repeats_with_a_note_and_a_year_is_split_by_weeks(master):
    study = make(master(f"{LOAD} daily=day")).study
    assert [len(days) for days in study.profiles.days.values()] == [1, 1, 1]
    assert any("training and test days are alike" in note for note in study.notes)
    assert (study.profiles.kind, study.profiles.source) == ("composite", "the feeder's shapes")

    path = master(f"new loadshape.year npts=8760 mult=(file=year.csv)\n{LOAD} yearly=year", "")
    np.savetxt("year.csv", np.arange(8760) / 8760)
    study = make(path, load_scale=0.5).study
    assert not any("alike" in note for note in study.notes)
    assert study.profiles.source == "the feeder's shapes with built-in PV"
    drawn_kva = Model(study, "test").conditions([0]).load_kva
    assert drawn_kva[0, 0] == pytest.approx(0.5 * (900 + 400j) * 39 * 168 / 8760)


def test_what_is_not_followed_is_noted_by_name(master):
    text = f"{LOAD} duty=day\n{ONE_PHASE} model=4 daily=day cvrcurve=other\n"
    notes = " ".join(make(master(f"{text}new pvsystem.bare bus1=b kv=12.47")).study.notes)
    for words in (
        "Duty shapes are not followed: load.m.",
        "CVR curves are not followed: load.n.",
        "keep their power all day: m.",
        "follow the common PV: bare.",
    ):
        assert words in notes


@pytest.mark.parametrize(
    "curve",
    [
        "npts=2 points=[0.1,0.8 1,0.98]",
        "points=(0.1 0.8 1 0.98)",
        "xarray=[0.1 1] yarray=[0.8 0.98]",
        "\n~ xarray=[0.1 1]\n~ yarray=[0.8 0.98]",
    ],
)
def test_a_curve_on_which_the_engine_would_crash_is_followed(master, curve):
    text = f"new xycurve.eff {curve}\n{SOLAR} kva=900 %cutin=0 %cutout=0 effcurve=eff"
    study = make(master(text)).study
    available_kw = Model(study).conditions([0]).available_kw[0, study.inverter_names.index("roof")]
    sun = RANDOM[1, 0]
    assert available_kw == pytest.approx(900 * sun * (0.78 + 0.2 * sun), 1e-3)


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("ascii", "\r")]
)
def test_a_shapes_file_is_read_however_it_was_saved(master, tmp_path, encoding, end):
    (tmp_path / "saved.csv").write_bytes(end.join(["0.5", "1", "0.25"]).encode(encoding))
    study = make(master(f"new loadshape.a npts=3 csvfile=saved.csv\n{LOAD} yearly=a")).study
    drawn_kw = Model(study).conditions([0, 60, 120]).load_kva[:, 0].real
    np.testing.assert_allclose(drawn_kw, [450, 900, 225])


@pytest.mark.parametrize(
    ("content", "shape", "words"),
    [
        ("0,5\n1\n0,25\n", "npts=3 csvfile=saved.csv", "saved.csv seems to have decimal commas"),
        ("kW\n0.5\n1\n", "npts=2 mult=(file=saved.csv)", "saved.csv must hold .* header=yes"),
        ("0.5\n1\n", "mult=(0.5 1)", "npts does not come first, are not followed: a"),
    ],
)
def test_a_shape_that_opendss_would_lose_is_refused(master, tmp_path, content, shape, words):
    (tmp_path / "saved.csv").write_text(content)
    with pytest.raises(FeederError, match=words):
        make(master(f"new loadshape.a {shape}\n{LOAD} yearly=a", shapes=""))


def test_an_empty_line_that_opendss_takes_for_zero_is_noted(master, tmp_path):
    (tmp_path / "saved.csv").write_text("0.5\n\n1\n\n")
    path = master(f"new\xa0loadshape.a npts=3 mult=(file=saved.csv)\n{LOAD} yearly=a")
    assert "saved.csv, line 2, holds no number" in " ".join(make(path).study.notes)


def test_loads_that_the_script_allocates_are_solved_as_they_end_up(master):
    text = "new load.x phases=1 bus1=b.1 kv=7.2 xfkva=500 model=4\n"
    text += "new energymeter.m line.a 1 peakcurrent=[60 60 60]\n"
    feeder = load_feeder(master(f"{text}set voltagebases=[12.47]\ncalcv\nsolve\nallocateloads"))
    assert feeder.comparisons[0].difference_pu < 1e-5


def test_a_generator_taken_as_solar_keeps_its_shape(master):
    study = make(master(f"{LOAD}\n{GENERATOR} daily=day"), solar_generators=["generator.g"]).study
    place = study.inverter_names.index("generator.g")
    available_kw = Model(study).conditions([0, 60]).available_kw[:, place]
    np.testing.assert_allclose(available_kw, 700 * RANDOM[0, :2], 1e-3)


def test_a_feeder_without_shapes_is_refused(master):
    with pytest.raises(FeederError, match="no element follows a yearly or daily shape"):
        make(master(LOAD, shapes=""))
    for feeder in ("ieee34", load_feeder(master(f"{LOAD} daily=day"))):
        with pytest.raises(FeederError, match="holds no shapes"):
            make(feeder)


def test_the_balanced_equivalent_keeps_each_loads_shape(master):
    path = master(f"{LOAD} daily=day\n{ONE_PHASE} daily=other")
    whole, balanced = (
        Model(make(path, balanced=x).study).conditions([0, 700]) for x in (False, True)
    )
    np.testing.assert_allclose(balanced.load_kva, whole.load_kva)


def test_a_power_flow_takes_each_loads_power():
    feeder, rng = load_feeder("ieee123"), np.random.default_rng(1)
    flow, engine = (
        PowerFlow(feeder, 1e-9),
        peers.opendss_engine(peers.opendss_commands(feeder), 1e-9),
    )
    for _ in range(3):
        load_kva = rng.uniform(0, 60, len(feeder.loads)) + 1j * rng.uniform(
            -9, 30, len(feeder.loads)
        )
        for load, kva in zip(feeder.loads, load_kva, strict=True):
            engine.Text.Command(f"edit load.{load.name} kw={kva.real} kvar={kva.imag}")
        engine.Solution.Solve()
        theirs = dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))
        ours = dict(
            zip(feeder.node_names, abs(flow.solve(load_kva=load_kva).voltages_pu), strict=True)
        )
        assert max(abs(ours[node] - pu) for node, pu in theirs.items()) < 1e-5
