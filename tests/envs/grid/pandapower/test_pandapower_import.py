import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest

from feedergym.envs.errors import FeederError
from feedergym.envs.grid import PowerFlow, load_feeder, save_feeder
from feedergym.envs.grid.checks.properties import properties_beside
from feedergym.envs.grid.model import Storage
from feedergym.envs.grid.pandapower import importer, solving

pytestmark = pytest.mark.filterwarnings("error:.*our solution differs")


def every_kind():
    net = networks.example_multivoltage()
    pp.create_ward(net, 20, 0.1, 0.05, 0.2, 0.1)
    pp.create_motor(net, 38, 0.05, 0.9)
    net.load.loc[net.load.bus == 40, net.load.filter(regex="const_(z|i_q)").columns] = 40
    net.sgen = net.sgen[net.sgen.bus != 40]
    return net


def assert_matches(net, feeder, **settings):
    pp.runpp(net, numba=False)
    result = PowerFlow(feeder, 1e-8).solve(**settings)
    ours = dict(zip(feeder.node_names, abs(result.voltages_pu), strict=True))
    np.testing.assert_allclose(
        [ours[f"{bus}.1"] for bus in net.bus.index], net.res_bus.vm_pu, atol=1e-6
    )


@pytest.mark.parametrize(
    "make",
    [
        networks.case33bw,
        lambda: networks.create_cigre_network_mv("all"),
        networks.create_cigre_network_lv,
        networks.mv_oberrhein,
        every_kind,
    ],
)
def test_nets_and_their_files_match_pandapower(make, tmp_path):
    net = make()
    feeder = load_feeder(net)
    pp.to_json(net, tmp_path / "net.json")
    assert_matches(net, feeder)
    assert_matches(net, load_feeder(tmp_path / "net.json"))
    save_feeder(feeder, tmp_path / "net.feeder")
    assert load_feeder(tmp_path / "net.feeder") == feeder


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_tap_changers_and_shunts_become_devices(side):
    net = networks.simple_mv_open_ring_net()
    net.trafo[["tap_side", "tap_pos"]] = side, -2
    pp.create_shunt(net, 3, q_mvar=-0.4, max_step=2, step=1)
    feeder = load_feeder(net)
    net.trafo["tap_pos"], net.shunt["step"] = 3, 2
    assert_matches(net, feeder, ratios=[1 + 3 * 0.015], capacitors_on=[True, True])


def radial():
    net = pp.create_empty_network()
    high, low, end = pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(net, high, low, 25, 110, 20, 0.3, 12, 0, 0)
    pp.create_line_from_parameters(net, low, end, 10, 0.3, 0.35, 0, 0.4, df=0.5, parallel=3)
    pp.create_load(net, end, 3, 1)
    return net


@pytest.mark.parametrize(
    "add",
    [
        lambda net: pp.create_dcline(net, 1, 2, 1, 2, 0, 1.0, 0.99),
        lambda net: pp.create_xward(net, 2, 1, 0.2, 0.5, 0.1, 0, 30, 1.01),
        lambda net: pp.create_svc(net, 2, 10, -40, 1.0, 140),
        lambda net: pp.create_ssc(net, 2, 0, 5, 1.0),
    ],
)
def test_what_holds_a_voltage_stays_at_its_solved_power_with_a_note(add):
    add(net := radial())
    feeder = load_feeder(net)
    assert_matches(net, feeder)
    assert "stay as they are" in feeder.notes[0]


@pytest.mark.parametrize("make", [networks.case118, networks.case24_ieee_rts])
def test_a_grid_that_needs_its_generators_voltages_keeps_them(make):
    net = make()
    feeder = load_feeder(net)
    assert_matches(net, feeder)
    assert len(feeder.sources) == 1 + len(net.gen)
    assert "gens are sources" in feeder.notes[-1]
    assert PowerFlow(feeder).solve(0.1).converged


def test_a_shunt_follows_its_table():
    net = radial()
    pp.create_shunt(
        net, 2, -1, step=1, max_step=3, step_dependency_table=True, id_characteristic_table=0
    )
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2, 3], "q_mvar": [-0.5, -2, -2.4], "p_mw": 0.01}
    )
    feeder = load_feeder(net)
    assert_matches(net, feeder)
    net.shunt["step"] = 2
    assert_matches(net, feeder, capacitors_on=[True, True, False])


@pytest.mark.parametrize("beside", [pp.create_load, pp.create_sgen])
def test_a_zip_load_keeps_its_own_law_on_a_shared_bus(beside):
    net = radial()
    net.load[["p_mw", "const_z_p_percent", "const_z_q_percent"]] = 15.0, 100.0, 100.0
    beside(net, 2, 4, 0.1)
    feeder = load_feeder(net)
    assert "load0: each keeps its own law" in feeder.notes[0]
    net.load.drop(0, inplace=True)
    pp.create_shunt(net, 2, q_mvar=1, p_mw=15)
    assert_matches(net, feeder)


def test_ratings_limits_and_batteries_are_read():
    net = radial()
    pp.create_sgen(net, 2, 1, sn_mva=1.1, type="PV", min_q_mvar=-0.3, max_q_mvar=0.2, max_p_mw=0.7)
    pp.create_storage(net, 2, 0.1, 2, sn_mva=0.6, soc_percent=30, min_e_mwh=0.5, max_p_mw=0.5)
    feeder = load_feeder(net)
    array, battery = feeder.generators
    assert feeder.lines[0].rating_a == pytest.approx(600)
    assert (array.max_kw, array.max_kvar_out, array.max_kvar_in) == (700, 200, 300)
    assert (battery.kw, battery.storage) == (-100, Storage(2000, 500, 600, 0.25, 0.3))


@pytest.mark.parametrize(
    ("columns", "solar"),
    [
        *(({"type": x}, True) for x in ("pv", "PV_MV", "Solar park", "Photovoltaik", "lv_RES")),
        ({"name": "Windsor rooftopPV"}, True),
        ({"type": None, "profile": "PV5"}, True),
        ({"type": "WP", "name": "beside the PV"}, False),
        ({"type": "PV_Storage"}, False),
        ({}, False),
    ],
)
def test_each_sgen_is_said_to_be_solar_or_not(columns, solar):
    pp.create_sgen(net := radial(), 2, 2, **columns)
    feeder = load_feeder(net)
    assert feeder.generators[0].pv_kw == (2000 if solar else None)
    assert f"sgen0: each is taken as a {'solar' if solar else 'constant'}" in feeder.notes[-1]


def test_without_a_type_column_an_sgen_is_solar_unless_named_otherwise():
    pp.create_sgens(net := radial(), [2, 2], 1, name=["zone1", "wind farm"])
    net.sgen.drop(columns="type", inplace=True)
    assert [unit.pv_kw for unit in load_feeder(net).generators] == [1000, None]


def test_every_column_is_accounted_for_and_an_unknown_one_is_noted():
    properties, net = properties_beside(importer.__file__), radial()
    for kind in (*solving.MODELLED, "switch"):
        assert properties.unknown(kind, net[kind].columns) == []
    assert load_feeder(net).notes == ()
    net.line["skin_effect"], net.load["unfilled"] = 1.2, None
    (note,) = load_feeder(net).notes
    assert note.startswith("line0: skin_effect is not known")


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda net: net.load.drop(columns="scaling", inplace=True), "scaling.*convert_format"),
        (lambda net: pp.create_load(net, 17, 900), "does not converge.*lower its loads"),
        (lambda net: pp.create_tcsc(net, 3, 9, 1, -10, 0.1, 140), "tcsc 0.*out of service"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "no source"),
        (lambda net: net.line.drop(16, inplace=True), "'17'.*island"),
        (lambda net: pp.create_line_from_parameters(net, 3, 9, 1, 0, 0, 0, 1), "line 37.*zero"),
    ],
)
def test_a_faulty_net_is_refused_by_name(spoil, named):
    net = networks.case33bw()
    spoil(net)
    with pytest.raises(FeederError, match=named):
        load_feeder(net)


def test_a_file_that_names_code_is_refused(tmp_path):
    document = json.loads(pp.to_json(networks.case33bw()))
    document["_object"]["name"] = {
        "_module": "os",
        "_class": "mkdir",
        "_object": str(tmp_path / "ran"),
    }
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(FeederError, match=r"os\.mkdir"):
        load_feeder(tmp_path / "net.json")
    assert not (tmp_path / "ran").exists()
