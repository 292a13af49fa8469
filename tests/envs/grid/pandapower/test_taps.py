"""Each kind of tap changer against pandapower, from end to end of its range."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from feedergym.envs.grid import PowerFlow, load_feeder
from feedergym.envs.voltvar import Scenario, VoltVarEnv
from feedergym.envs.voltvar.scenario.equipment import equip

STEPS = np.arange(-4, 5)
FULL = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 0}
FULL |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


def net_with(**taps):
    net = pp.create_empty_network()
    high, low, end = pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(net, high, low, 25, 110, 20, 0.3, 12, 14, 0.07, **FULL)
    pp.create_line_from_parameters(net, low, end, 2, 0.3, 0.35, 0, 1)
    pp.create_load(net, end, 15, 6)
    for column, value in taps.items():
        net.trafo[column] = pd.Series(
            [value], dtype=object if value is None or value is pd.NA else None
        )
    return net


def error_pu(net, flow, **settings):
    pp.runpp(net, numba=False)
    ours = abs(flow.solve(**settings).voltages_pu)
    return abs(ours[: len(net.bus)] - net.res_bus.vm_pu).max()


def assert_follows(feeder, net, kind="trafo", rising=True):
    """As an environment's positions, each against pandapower at that tap."""
    (factors,) = equip(Scenario(feeder=feeder)).device_factor
    assert len(factors) == len(STEPS)
    flow, net = PowerFlow(feeder, 1e-9), copy.deepcopy(net)
    for position in (0, 3, 8):
        net[kind]["tap_pos"] = STEPS[position] * (1 if rising else -1)
        assert error_pu(net, flow, ratios=[1 / factors[position]]) < 2e-6


@pytest.mark.parametrize("empty", [np.nan, None, pd.NA])
@pytest.mark.parametrize(
    "column", ["tap_changer_type", "tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_side"]
)
def test_a_gap_is_filled_with_a_note(column, empty):
    feeder = load_feeder(net_with(**{column: empty, "tap_step_degree": empty}))
    assert f"trafo0: its tap changer has gaps, so we took {column}=" in feeder.notes[0]
    assert feeder.regulators == load_feeder(net_with()).regulators


def test_without_a_type_it_starts_where_pandapower_solves_it():
    net = net_with(tap_changer_type=None, tap_pos=3)
    feeder = load_feeder(net)
    assert error_pu(net, PowerFlow(feeder, 1e-9)) < 1e-6
    assert net.trafo.tap_pos[0] == 3
    assert "at neutral" in feeder.notes[0]
    assert_follows(feeder, net_with())


def test_steps_that_lower_the_ratio_are_counted_from_the_other_end():
    net = net_with(tap_step_percent=-1.5, tap_pos=1)
    assert_follows(load_feeder(net), net, rising=False)


def with_table(net, **columns):
    table = {"id_characteristic": 0, "step": STEPS, "angle_deg": 0.0, "vk_percent": 12.0}
    table |= {"vkr_percent": 0.3, "voltage_ratio": 1 + 0.02 * STEPS + 0.001 * STEPS**2}
    net["trafo_characteristic_table"] = pd.DataFrame(table | columns)
    net.trafo["id_characteristic_table"], net.trafo["tap_dependency_table"] = 0, True
    return net


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_characteristic_table_gives_each_position_its_ratio(side):
    net = with_table(net_with(tap_side=side, tap_pos=2, tap_step_percent=np.nan))
    assert_follows(load_feeder(net), net)


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("tabled", [True, False])
def test_impedance_and_angle_follow_the_tap_in_a_loop(side, tabled):
    net = net_with(tap_side=side, tap_pos=1, tap_step_degree=30.0)
    if tabled:
        with_table(net, vk_percent=12.0 + abs(STEPS), angle_deg=0.7 * STEPS)
    pp.create_transformer_from_parameters(net, 0, 2, 25, 110, 20, 0.3, 12, 0, 0)
    feeder = load_feeder(net)
    assert not feeder.notes
    assert_follows(feeder, net)

    env = VoltVarEnv(feeder=feeder, pv_sites={"2": 1.0}, split="test", scored_days=1)
    env.reset(seed=0)
    env.step({"taps": np.array([0]), "inverters": env.study.unity_action})
    net.trafo.loc[0, "tap_pos"], net.load["scaling"] = STEPS[0], env.simulation.load_pu[0]
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(abs(env.simulation.voltages_pu()[0]), net.res_bus.vm_pu, atol=1e-5)


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
@pytest.mark.parametrize("at_star_point", [False, True])
def test_three_windings(side, at_star_point):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [1, 2], [10, 15], [3, 5])
    taps = FULL | {"tap_side": side, "tap_pos": 1, "tap_step_degree": 0.0}
    net["trafo3w"] = net.trafo3w.assign(**taps, tap_at_star_point=at_star_point)
    assert_follows(load_feeder(net), net, "trafo3w", rising=not at_star_point)


@pytest.mark.parametrize(
    ("taps", "why"),
    [
        ({"tap_step_percent": np.nan}, "no tap_step_percent"),
        ({"tap_min": np.nan, "tap_max": np.nan, "tap_pos": 2}, "no range"),
        ({"tap_changer_type": "Ideal", "tap_pos": 2}, "only shifts the phase"),
    ],
)
def test_a_tap_that_cannot_move_is_noted(taps, why):
    feeder = load_feeder(net := net_with(**taps))
    assert error_pu(net, PowerFlow(feeder, 1e-9)) < 1e-6
    assert not feeder.regulators
    assert why in feeder.notes[0]
