import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from feedergym.envs.errors import FeederError
from feedergym.envs.grid import PowerFlow, load_feeder, save_feeder

pytestmark = pytest.mark.filterwarnings("error:.*our solution differs")


def every_kind():
    net = networks.example_multivoltage()
    net.xward["in_service"] = False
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


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda net: pp.create_dcline(net, 3, 9, 0.1, 1, 0, 1, 1), "dcline 0"),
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
