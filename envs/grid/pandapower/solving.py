"""Have pandapower solve a copy of a net, for its branch tables and as the reference."""

import copy
from collections import defaultdict
from typing import Any

import numpy as np

from ...errors import FeederError, import_extra
from ..notes import listed
from .loads import SETTLED, settled_ends, zip_shares
from .tables import number, rows, text

POWER_KINDS = ("load", "asymmetric_load", "sgen", "asymmetric_sgen")
_OTHER_POWERS = ("motor", "gen", "storage", "ward", *SETTLED)
MODELLED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "ext_grid", "shunt", "controller"),
    *POWER_KINDS,
    *_OTHER_POWERS,
)
_OPTIONS = {"numba": False, "max_iteration": 50, "tolerance_mva": 1e-8}
_MOST_ZIP_ROUNDS = 100


def refuse_the_unmodelled(net: Any) -> None:
    for kind, table in net.items():
        columns = getattr(table, "columns", ())
        if kind not in MODELLED and "in_service" in columns and table.in_service.any():
            raise FeederError(
                f"{kind} {table.index[table.in_service][0]} cannot be modelled: take it out of "
                "service, and put a load or an impedance in its place"
            )
    if not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any()):
        raise FeederError("the net has no source: no ext_grid is in service")
    lines = net.line[net.line.in_service]
    for index in lines.index[
        (lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) * lines.length_km == 0
    ]:
        raise FeederError(f"line {index} has a zero impedance; give it a small one")
    for index in net.trafo.index[net.trafo.in_service & (net.trafo.vk_percent == 0)]:
        raise FeederError(f"trafo {index} has a zero impedance; give it a small one")


def solved(given: Any) -> Any:
    """Its usual start fails on a line without reactance, and stiff switches blur the sums."""
    pandapower = import_extra("pandapower", "pandapower")
    loose = {"tolerance_mva": 1e-5, "init": "results" if given.get("converged") else "flat"}
    for changes in ({}, loose, {"algorithm": "bfsw", "max_iteration": 200}):
        net = copy.deepcopy(given)
        try:
            pandapower.runpp(net, **{**_OPTIONS, **changes})
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            continue
        except Exception:
            if "algorithm" not in changes:  # that method refuses much that Newton's takes
                raise
        else:
            return net
    raise FeederError(
        "pandapower's own power flow does not converge on it: lower its loads, or look for "
        "the cause with pandapower.diagnostic"
    )


def _loads_that_pandapower_blends(net: Any) -> list[str]:
    """It gives all the power at a bus the plain mean of the loads' shares."""
    place, at_bus = net._pd2ppc_lookups["bus"], defaultdict(list)
    for kind in (*POWER_KINDS, "motor", "storage", "ward", "xward", "gen"):
        for index, row in rows(net, kind):
            at_bus[place[row["bus"]]].append((f"{kind}{index}", zip_shares(row)))
    mixed = [found for found in at_bus.values() if len({shares for _, shares in found}) > 1]
    return [name for found in mixed for name, shares in found if any(shares)]


def solve_each_load_by_its_own_law(net: Any) -> list[str]:
    """Solve again, with each load at the constant power that its voltage gives; return notes."""
    if not net._options["voltage_depend_loads"] or not (
        names := _loads_that_pandapower_blends(net)
    ):
        return []
    pandapower = import_extra("pandapower", "pandapower")
    given, blended_pu = net.load.copy(), net.res_bus.vm_pu.copy()
    z_p, i_p, z_q, i_q = np.array([zip_shares(row) for row in given.to_dict("records")]).T
    voltage_pu = np.nan_to_num(blended_pu[given.bus].to_numpy(), nan=1.0)
    for _ in range(_MOST_ZIP_ROUNDS):
        linear, squared = voltage_pu - 1, voltage_pu**2 - 1
        net.load["p_mw"] = given.p_mw * (1 + i_p * linear + z_p * squared)
        net.load["q_mvar"] = given.q_mvar * (1 + i_q * linear + z_q * squared)
        tolerance = {"tolerance_mva": net._options["tolerance_mva"]}
        pandapower.runpp(
            net, **{**_OPTIONS, **tolerance}, init="results", voltage_depend_loads=False
        )
        move_pu = np.nan_to_num(net.res_bus.vm_pu[given.bus].to_numpy(), nan=1.0) - voltage_pu
        if abs(move_pu).max() < 1e-8:
            break
        voltage_pu += 0.8 * move_pu
    net["load"], net._options["voltage_depend_loads"] = given, True
    return [
        f"{listed(names)}: each keeps its own law, where runpp blends those of a bus, so runpp's "
        f"voltages differ by up to {(net.res_bus.vm_pu - blended_pu).abs().max():.2g} p.u."
    ]


def solved_in_three_phases(balanced: Any) -> tuple[Any, list[str]]:
    """A copy, and notes. What `runpp_3ph` would leave out is given to it as loads in wye."""
    pandapower = import_extra("pandapower", "pandapower")
    net, left_out = copy.deepcopy(balanced), []
    for kind in POWER_KINDS:
        unread = {i for i, row in rows(net, kind) if text(row, "type") not in ("wye", "delta")}
        net[kind]["type"] = [
            "delta" if text(row, "type") == "delta" else "wye"
            for row in net[kind].to_dict("records")
        ]
        left_out += [f"{kind}{index}" for index in sorted(unread)]
    drawn = list(settled_ends(net))
    for kind, sign in (("motor", 1), ("storage", 1), ("gen", -1)):
        for index, row in rows(net, kind):
            result = net[f"res_{kind}"].loc[index]
            drawn.append((f"{kind}{index}", row["bus"], sign * result.p_mw, sign * result.q_mvar))
    drawn += [
        (f"ward{i}", x["bus"], number(x, "ps_mw"), number(x, "qs_mvar"))
        for i, x in rows(net, "ward")
    ]
    for kind in set(_OTHER_POWERS) - {"ward"}:
        net[kind] = net[kind].iloc[:0]
    for name, bus, mw, mvar in drawn:
        pandapower.create_load(net, bus, mw, mvar)
        left_out.append(name)
    pandapower.runpp_3ph(net, numba=False, max_iteration=100)
    if not np.isfinite(net.res_bus_3ph.vm_a_pu[balanced.res_bus.vm_pu.notna()]).all():
        raise ValueError("its voltages are not numbers")
    said = "spread over three phases in wye, where runpp_3ph leaves it out"
    return net, [f"{listed(left_out)}: {said}"] if left_out else []
