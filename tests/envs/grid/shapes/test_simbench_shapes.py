"""`profiles="feeder"` on a net in SimBench's form, against pandapower."""

import gymnasium as gym
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import feedergym.envs  # noqa: F401
from feedergym.envs.errors import DataError, FeederError
from feedergym.envs.voltvar.model import Model

# Like SimBench's, these stamps skip the hour at which the clocks go forward.
TIMES = pd.date_range("2016-03-25", periods=4 * 96, freq="15min", tz="Europe/Berlin")


@pytest.fixture
def net():
    net, rng = pp.create_empty_network(), np.random.default_rng(0)
    first, middle, last = pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, first, 1.02)
    for ends in ((first, middle), (middle, last)):
        pp.create_line_from_parameters(net, *ends, 8.0, 0.4, 0.35, 10.0, 0.3)
    pp.create_load(net, middle, 1.0, 0.4, profile="H0-A", index=7)
    pp.create_load(net, last, 0.8, 0.3, profile="G1-B", scaling=0.5, index=2)
    pp.create_sgen(net, last, 1.2, sn_mva=1.2, type="PV", profile="PV5")
    pp.create_sgen(net, middle, 0.9, 0.1, type="Wind", profile="WP4")
    pp.create_storage(net, last, -0.3, 0.6, profile="Storage_A")
    columns = {
        "load": ["H0-A_qload", "H0-A_pload", "G1-B_qload", "G1-B_pload"],
        "powerplants": [],
        "renewables": ["PV5", "WP4"],
        "storage": ["Storage_A"],
    }
    stamps = TIMES.strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {
        kind: pd.DataFrame({"time": stamps, **{name: rng.random(len(TIMES)) for name in names}})
        for kind, names in columns.items()
    }
    return net


def study_of(feeder, **settings):
    env = gym.make("feedergym/VoltVar-v0", feeder=feeder, profiles="feeder", **settings)
    return env.unwrapped.study


@pytest.mark.parametrize("as_file", [False, True])
def test_the_tables_give_the_voltages_of_pandapower(net, as_file, tmp_path):
    pp.to_json(net, tmp_path / "net.json")
    study = study_of(tmp_path / "net.json" if as_file else net)
    assert study.profiles.start == np.datetime64("2016-03-25")
    step = 3 * 96 + 41
    loads, renewables, storage = (
        net.profiles[x].iloc[step] for x in ("load", "renewables", "storage")
    )
    net.load["p_mw"] *= [loads["H0-A_pload"], loads["G1-B_pload"]]
    net.load["q_mvar"] *= [loads["H0-A_qload"], loads["G1-B_qload"]]
    net.sgen["p_mw"] *= [renewables["PV5"], renewables["WP4"]]
    net.storage["p_mw"] *= storage["Storage_A"]
    pp.runpp(net, numba=False)
    ours = Model(study, "test").predict(study.unity_action, minutes=[41 * 15, 41 * 15 + 14])
    assert abs(ours.voltages_pu - net.res_bus.vm_pu.to_numpy()).max() < 1e-5


def test_a_table_takes_the_place_of_a_shape_on_the_dates_that_they_share(net):
    table = pd.DataFrame({"load2": 55.0}, pd.date_range("2016-03-26", periods=120, freq="h"))
    study = study_of(net, load_profiles=table)
    shaped_kw = 1000 * net.profiles["load"]["H0-A_pload"][96]
    np.testing.assert_allclose(Model(study).conditions([0]).load_kva.real, [[shaped_kw, 55]], 1e-6)
    with pytest.raises(DataError, match="must share at least 3 days"):
        study_of(net, load_profiles=table.shift(freq="365D"))


def test_faulty_tables_are_refused(net):
    net.profiles["storage"] = net.profiles["storage"].drop(index=9)
    with pytest.raises(FeederError, match="storage profiles do not keep one step"):
        study_of(net)
    net.profiles["load"].pop("H0-A_qload")
    with pytest.raises(FeederError, match="load7 follows 'H0-A_qload', which its profiles lack"):
        study_of(net)
