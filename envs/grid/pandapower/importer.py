"""A pandapower net as a balanced feeder, whose node "7.1" is the bus with the index 7.

Impedances come from the branch table that pandapower builds for its own power flow, so lines,
two- and three-winding transformers, impedances and switches all take one path.
"""

import copy
import json
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import FeederError, import_extra
from ..model import (
    GROUND,
    Admittance,
    Bus,
    Capacitor,
    Feeder,
    Generator,
    Line,
    Load,
    OpenSwitch,
    Regulator,
    Source,
    Transformer,
    Winding,
    as_matrix,
)
from ..reference import compared
from .loads import generators, loads, number

_MODELLED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "ext_grid", "shunt", "ward"),
    *("load", "asymmetric_load", "motor", "sgen", "asymmetric_sgen", "gen", "storage"),
    "controller",
)
# Ideal sources and switches get an impedance that drops this much at the feeder's whole power.
_IDEAL_DROP_PU = 1e-8
_ISOLATED = 4


def _refuse_the_unmodelled(net: Any) -> None:
    for kind, table in net.items():
        columns = getattr(table, "columns", ())
        if kind not in _MODELLED and "in_service" in columns and table.in_service.any():
            raise FeederError(f"{kind} {table.index[table.in_service][0]} cannot be modelled")
    if not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any()):
        raise FeederError("the net has no source: no ext_grid is in service")
    lines = net.line[net.line.in_service]
    for index in lines.index[
        (lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs()) * lines.length_km == 0
    ]:
        raise FeederError(f"line {index} has a zero impedance; give it a small one")
    for index in net.trafo.index[net.trafo.in_service & (net.trafo.vk_percent == 0)]:
        raise FeederError(f"trafo {index} has a zero impedance; give it a small one")


def _solved(net: Any) -> Any:
    pandapower = import_extra("pandapower", "pandapower")
    start = "results" if net.get("converged") else "flat"
    given, net = net, copy.deepcopy(net)
    try:
        _refuse_the_unmodelled(net)
        options = {"numba": False, "max_iteration": 50, "tolerance_mva": 1e-8}
        try:
            pandapower.runpp(net, **options)
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            # Its usual start fails on a line without reactance, and stiff switches blur the sums.
            net = copy.deepcopy(given)
            pandapower.runpp(net, **{**options, "tolerance_mva": 1e-5}, init=start)
    except FeederError:
        raise
    except Exception as error:  # it has no one class of error for a faulty net
        raise FeederError(f"pandapower cannot solve the net: {error!r:.200}") from None
    return net


class _Importer:
    def __init__(self, net: Any) -> None:
        self.net, self.case = net, net._ppc
        self.buses = net.bus[net.bus.in_service]
        self.place = net._pd2ppc_lookups["bus"]
        self.base_kv = {str(index): float(kv) for index, kv in self.buses.vn_kv.items()}
        # Buses that closed switches join share one place, which the first of them stands for.
        self.bus_at: dict[int, str] = {}
        for index in self.buses.index:
            self.bus_at.setdefault(int(self.place[index]), str(index))
        self.found: dict[type, list[Any]] = {}
        moved_mva = abs(self.case["bus"][:, 2:4]).sum()
        self._ideal_pu = _IDEAL_DROP_PU / max(moved_mva, 1e-3)

    def add(self, record: Any) -> None:
        self.found.setdefault(type(record), []).append(record)

    def node(self, place: int) -> str:
        """Places beyond the buses are star points, and the open ends of lines."""
        if place not in self.bus_at:
            self.bus_at[place] = f"inner{place}"
            self.base_kv[f"inner{place}"] = float(self.case["bus"][place, 9])
        return f"{self.bus_at[place]}.1"

    def ideal_ohm(self, bus: Any) -> Any:
        return as_matrix([[1j * self._ideal_pu * self.base_kv[str(bus)] ** 2]])

    def add_sources(self) -> None:
        net = self.net
        for kind, table in (("ext_grid", net.ext_grid), ("gen", net.gen[net.gen.slack])):
            for index, row in table[table.in_service & table.bus.isin(self.buses.index)].iterrows():
                angle_deg = (float(net.res_bus.va_degree[row.bus]),)
                at, voltage_pu = (f"{row.bus}.1",), float(row.vm_pu)
                self.add(
                    Source(f"{kind}{index}", at, voltage_pu, angle_deg, self.ideal_ohm(row.bus))
                )

    def add_switches(self) -> None:
        for index in self.buses.index:
            if (first := self.bus_at[int(self.place[index])]) != str(index):
                ends = (f"{first}.1",), (f"{index}.1",)
                self.add(Line(f"switch to {index}", *ends, self.ideal_ohm(index)))
        for index, row in self.net.switch[~self.net.switch.closed].iterrows():
            table = {"l": self.net.line, "t": self.net.trafo, "t3": self.net.trafo3w}.get(row.et)
            far = [row.element] if table is None else table.filter(like="_bus").loc[row.element]
            for other in {str(end) for end in far} & self.base_kv.keys() - {str(row.bus)}:
                self.add(OpenSwitch(f"switch{index}", (str(row.bus), other)))

    def add_branches(self) -> None:
        from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
        from pandapower.pypower.makeYbus import branch_vectors

        table = self.case["branch"]
        for kind, (first, last) in self.net._pd2ppc_lookups["branch"].items():
            indices = self.net[kind].index
            for offset, row in enumerate(table[first:last]):
                places = int(row[F_BUS].real), int(row[T_BUS].real)
                if not row[BR_STATUS] or _ISOLATED in self.case["bus"][places, 1]:
                    continue
                index, part = indices[offset % len(indices)], offset // len(indices)
                name = f"{kind}{index}" + (f"_{part}" if kind == "trafo3w" else "")
                to_to, from_from, from_to, to_from = branch_vectors(row[None].copy(), 1)
                matrix_pu = np.array([[from_from, from_to], [to_from, to_to]])[:, :, 0]
                record = self._branch(name, row, tuple(map(self.node, places)), matrix_pu)
                if kind == "line" and isinstance(record, Line):
                    record = replace(record, rating_a=_rating_a(self.net.line.loc[index]))
                self.add(
                    _with_taps(record, self.net.trafo.loc[index]) if kind == "trafo" else record
                )

    def _branch(self, name: str, row: np.ndarray, nodes: Any, matrix_pu: np.ndarray) -> Any:
        from pandapower.pypower.idx_brch import SHIFT, TAP

        base_mva, kv = self.case["baseMVA"], [self.base_kv[node[:-2]] for node in nodes]
        ratio, shift_deg = float(row[TAP].real) or 1.0, float(row[SHIFT].real)
        turns = np.array([ratio * np.exp(1j * math.radians(shift_deg)), 1])
        inner = matrix_pu * np.outer(turns.conj(), turns)
        series, shunts = complex(-inner[0, 1]), inner.sum(axis=1).tolist()
        if not np.isclose(inner[0, 1], inner[1, 0], rtol=1e-9, atol=0):
            return Admittance(name, nodes, as_matrix(matrix_pu * base_mva / np.outer(kv, kv)))
        if name.startswith(("line", "switch")) and kv[0] == kv[1]:
            base_ohm = kv[0] ** 2 / base_mva
            matrices = as_matrix([[base_ohm / series]]), as_matrix([[sum(shunts) / base_ohm]])
            return Line(name, nodes[:1], nodes[1:], *matrices)
        windings = (
            Winding(((nodes[0], GROUND),), kv[0], ratio, shift_deg, shunts[0]),
            Winding(((nodes[1], GROUND),), kv[1], 1.0, 0.0, shunts[1]),
        )
        return Transformer(name, windings, 1000.0 * base_mva, (1 / series,))

    def add_shunts(self) -> None:
        """A shunt that supplies reactive power is a capacitor, with a device for each step."""
        shunts = self.net.shunt
        for index, row in shunts[shunts.bus.isin(self.buses.index)].iterrows():
            node, name = f"{row.bus}.1", f"shunt{index}"
            kv = row.vn_kv if row.vn_kv > 0 else self.base_kv[str(row.bus)]
            step_s, steps = complex(row.p_mw, -row.q_mvar) / kv**2, int(max(row.max_step, row.step))
            if row.in_service and row.q_mvar < 0 and row.step == int(row.step):
                for step in range(steps):
                    own = name if steps == 1 else f"{name}_step{step + 1}"
                    self.add(
                        Capacitor(own, ((node, GROUND),), (complex(step_s),), bool(step < row.step))
                    )
            elif row.in_service:
                self.add(Admittance(name, (node,), as_matrix([[step_s * row.step]])))

    def feeder(self, name: str) -> Feeder:
        self.add_sources()
        self.add_branches()
        self.add_switches()
        self.add_shunts()
        for record in (*loads(self.net, self.base_kv), *generators(self.net, self.base_kv)):
            self.add(record)
        notes = [
            f"{count} of kind {kind} stay as they are in a plain power flow"
            for kind in ("gen", "storage", "controller")
            if (count := int(self.net[kind].in_service.sum()))
        ]
        groups = {
            "sources": Source,
            "lines": Line,
            "open_switches": OpenSwitch,
            "transformers": Transformer,
            "regulators": Regulator,
            "capacitors": Capacitor,
            "admittances": Admittance,
            "loads": Load,
            "generators": Generator,
        }
        places = _coordinates(self.net)
        return Feeder(
            name=name,
            buses=tuple(
                Bus(bus, kv, (1,), *places.get(bus, ())) for bus, kv in self.base_kv.items()
            ),
            notes=tuple(notes),
            **{group: tuple(self.found.get(kind, ())) for group, kind in groups.items()},
        )


def _rating_a(row: Any) -> float | None:
    rating_ka = number(row, "max_i_ka", 0.0) * number(row, "df", 1.0) * number(row, "parallel", 1.0)
    return 1000 * rating_ka if 0 < rating_ka < 1000 else None


def _with_taps(unit: Any, row: Any) -> Any:
    """A regulator, if the transformer has a tap changer that moves the ratio alone."""
    step = (row.tap_step_percent or 0) / 100
    changes_ratio = row.get("tap_changer_type", "Ratio") in ("Ratio", "Symmetrical")
    turns_phase = abs(row.tap_step_degree or 0) > 0
    if not (step > 0 and row.tap_max > row.tap_min and changes_ratio) or turns_phase:
        return unit
    if not isinstance(unit, Transformer) or math.isnan(row.tap_pos + row.tap_neutral):
        return unit
    lowest, ratio, highest = (
        float(1 + step * (tap - row.tap_neutral)) for tap in (row.tap_min, row.tap_pos, row.tap_max)
    )
    number, windings = int(row.tap_side == "lv"), list(unit.windings)
    windings[number] = replace(windings[number], tap=windings[number].tap / ratio)
    return Regulator(
        **{**vars(unit), "windings": tuple(windings)},
        winding=number,
        ratio=ratio,
        min_ratio=lowest,
        max_ratio=highest,
        steps=int(row.tap_max - row.tap_min),
    )


def _coordinates(net: Any) -> dict[str, tuple[float, float]]:
    places = {}
    for index, text in net.bus.get("geo", {}).items():
        with suppress(TypeError, ValueError, KeyError):
            x, y = map(float, json.loads(text)["coordinates"])
            if math.isfinite(x + y):
                places[str(index)] = x, y
    return places


def import_pandapower(net: Any, name: str = "") -> Feeder:
    net = _solved(net)
    feeder = _Importer(net).feeder(str(net.name or name or "pandapower net"))
    solved = net.res_bus.dropna(subset="vm_pu")
    voltages_pu = solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))
    return compared(feeder, {f"{bus}.1": v for bus, v in voltages_pu.items()}, "pandapower")
