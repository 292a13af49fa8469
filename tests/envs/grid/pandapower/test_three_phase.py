"""Nets with asymmetric elements against `runpp_3ph`."""

import numpy as np
import pandapower as pp
import pytest

from feedergym.envs.grid import PowerFlow, balanced_equivalent, load_feeder, save_feeder


def street(vector_group="Dyn", shift_degree=150, tap_side="hv", sn_mva=1.0):
    net = pp.create_empty_network(sn_mva=sn_mva)
    grid, high, low, joined, end = pp.create_buses(net, 5, [20, 20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, grid, 1.02, 10, s_sc_max_mva=30, rx_max=0.2, x0x_max=2, r0x0_max=0.3)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.5, "c0_nf_per_km": 150}
    pp.create_line_from_parameters(net, grid, high, 9, 0.3, 0.3, 250, 0.3, **zero)
    pp.create_line_from_parameters(net, joined, end, 0.3, 0.2, 0.08, 250, 0.27, **zero)
    pp.create_switch(net, low, joined, "b")
    pp.create_transformer_from_parameters(
        *(net, high, low, 0.4, 20, 0.41, 1.2, 4, 0.9, 0.4, shift_degree),
        **{"vector_group": vector_group, "vk0_percent": 3.5, "vkr0_percent": 1.0},
        **{"mag0_percent": 300, "mag0_rx": 0.1, "si0_hv_partial": 0.8},
        **{"tap_side": tap_side, "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 1},
        **{"tap_step_percent": 2.5, "tap_changer_type": "Ratio"},
    )
    pp.create_shunt(net, end, -0.02)
    pp.create_load(net, end, 0.03, 0.01, scaling=0.8)
    pp.create_asymmetric_load(net, end, 0.03, 0.005, q_a_mvar=0.01, scaling=1.1)
    pp.create_asymmetric_load(net, joined, p_b_mw=0.04, q_c_mvar=0.01, type="delta")
    pp.create_asymmetric_sgen(net, end, p_c_mw=0.015, name="PV")
    return net


def error_pu(net, feeder, **settings):
    pp.runpp_3ph(net, numba=False)
    sizes, angles = (net.res_bus_3ph.filter(regex=x).to_numpy() for x in ("^vm_", "^va_"))
    theirs = (sizes * np.exp(1j * np.radians(angles))).ravel()
    return abs(PowerFlow(feeder, 1e-8).solve(**settings).voltages_pu - theirs).max()


@pytest.mark.parametrize(
    "kind",
    [
        ("Dyn", 150, "hv", 1),
        ("Dyn", 0, "lv", 10),
        ("YNyn", 0, "hv", 1),
        ("YNyn", 180, "lv", 1),
        ("Yzn", 150, "hv", 1),
    ],
)
def test_each_phase_matches_at_two_taps_and_without_the_capacitor(kind, tmp_path):
    net = street(*kind)
    feeder = load_feeder(net)
    assert error_pu(net, feeder) < 1e-5
    net.trafo["tap_pos"], net.shunt["step"] = -2, 0
    assert error_pu(net, feeder, ratios=[0.95], capacitors_on=[False]) < 1e-5
    assert [(x.legs, x.pv_kw) for x in feeder.generators] == [((("4.3", "ground"),), 15)]
    save_feeder(feeder, tmp_path / "saved.feeder")
    assert load_feeder(tmp_path / "saved.feeder") == feeder


def test_what_runpp_3ph_leaves_out_is_kept_with_a_note():
    net, same = street(), street()
    pp.create_sgen(net, 4, 0.02, type="PV")
    pp.create_storage(net, 3, 0.01, 0.05)
    pp.create_sgen(same, 4, 0.02, type="wye")
    pp.create_load(same, 3, 0.01)
    feeder = load_feeder(net)
    assert error_pu(same, feeder) < 1e-5
    assert any(note.startswith("sgen0, storage0: spread") for note in feeder.notes)
    assert balanced_equivalent(feeder).generators[-1].storage == feeder.generators[-1].storage


def test_without_zero_sequence_data_the_phases_are_summed_with_a_note():
    net = street()
    net.ext_grid.drop(columns="s_sc_max_mva", inplace=True)
    feeder = load_feeder(net)
    assert [load.kw for load in feeder.loads] == pytest.approx([24, 38.5, 40])
    assert "asymmetric_load0" in feeder.notes[0]
    assert "s_sc_max_mva" in feeder.notes[0]
