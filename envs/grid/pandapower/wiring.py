"""The sources, branches and shunts of a solved net, in one phase. Node "7.1" is the bus 7.

Impedances come from the branch table that pandapower builds for its own power flow, so lines,
two- and three-winding transformers, impedances and switches all take one path.
"""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..model import (
    GROUND,
    Admittance,
    Bus,
    Capacitor,
    Feeder,
    Line,
    Matrix,
    OpenSwitch,
    Source,
    Transformer,
    Winding,
    as_matrix,
)
from ..notes import listed
from .tables import Row, flag, number, rows

# Ideal sources and switches get an impedance that drops this much at the feeder's whole power.
_IDEAL_DROP_PU = 1e-8
_ISOLATED = 4
_UNLIMITED_KA = 1000.0


def _rating_a(row: Row) -> float | None:
    rating_ka = number(row, "max_i_ka", 0.0) * number(row, "df", 1.0) * number(row, "parallel", 1.0)
    return 1000 * rating_ka if 0 < rating_ka < _UNLIMITED_KA else None


def _coordinates(net: Any) -> dict[str, tuple[float, float]]:
    places = {}
    for index, text in net.bus.get("geo", {}).items():
        with suppress(TypeError, ValueError, KeyError):
            x, y = map(float, json.loads(text)["coordinates"])
            if math.isfinite(x + y):
                places[str(index)] = x, y
    return places


class Wiring:
    """`case` is one of the net's tables of positive-sequence values, on `base_mva`."""

    def __init__(self, net: Any, case: Any, base_mva: float) -> None:
        self.net, self.case, self.base_mva = net, case, base_mva
        self.buses = net.bus[net.bus.in_service]
        self.place = net._pd2ppc_lookups["bus"]
        self.base_kv = {str(index): float(kv) for index, kv in self.buses.vn_kv.items()}
        # Buses that closed switches join share one place, which the first of them stands for.
        self._bus_at: dict[int, str] = {}
        for index in self.buses.index:
            self._bus_at.setdefault(int(self.place[index]), str(index))
        moved_mva = abs(self.case["bus"][:, 2:4]).sum()
        self._ideal_pu = _IDEAL_DROP_PU / max(moved_mva, 1e-3)

    def _node(self, place: int) -> str:
        """Places beyond the buses are star points, and the open ends of lines."""
        if place not in self._bus_at:
            self._bus_at[place] = f"inner{place}"
            self.base_kv[f"inner{place}"] = float(self.case["bus"][place, 9])
        return f"{self._bus_at[place]}.1"

    def _ideal_ohm(self, bus: Any) -> Matrix:
        return as_matrix([[1j * self._ideal_pu * self.base_kv[str(bus)] ** 2]])

    def sources(self, every_gen: bool = False) -> Iterator[Source]:
        for kind in ("ext_grid", "gen"):
            for index, row in rows(self.net, kind):
                bus, slack = row["bus"], kind == "ext_grid" or flag(row, "slack")
                if (slack or every_gen) and str(bus) in self.base_kv:
                    result = self.net.res_bus.loc[bus]
                    voltage = float(row["vm_pu"] if slack else result.vm_pu)
                    angles_deg, ohm = (float(result.va_degree),), self._ideal_ohm(bus)
                    yield Source(f"{kind}{index}", (f"{bus}.1",), voltage, angles_deg, ohm)

    def _switches(self) -> Iterator[Line | OpenSwitch]:
        for index in self.buses.index:
            if (first := self._bus_at[int(self.place[index])]) != str(index):
                ends = (f"{first}.1",), (f"{index}.1",)
                yield Line(f"switch to {index}", *ends, self._ideal_ohm(index))
        for index, row in self.net.switch[~self.net.switch.closed].iterrows():
            table = {"l": self.net.line, "t": self.net.trafo, "t3": self.net.trafo3w}.get(row.et)
            far = [row.element] if table is None else table.filter(like="_bus").loc[row.element]
            for other in sorted({str(end) for end in far} & self.base_kv.keys() - {str(row.bus)}):
                yield OpenSwitch(f"switch{index}", (str(row.bus), other))

    def branch_rows(self) -> Iterator[tuple[str, int, tuple[str, ...]]]:
        """Each live branch's name, its row in the case, and its nodes."""
        from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, T_BUS

        for kind, (first, last) in self.net._pd2ppc_lookups["branch"].items():
            indices = self.net[kind].index
            for offset, row in enumerate(self.case["branch"][first:last]):
                places = int(row[F_BUS].real), int(row[T_BUS].real)
                if (
                    kind == "xward"
                    or not row[BR_STATUS]
                    or _ISOLATED in self.case["bus"][places, 1]
                ):
                    continue
                index, part = indices[offset % len(indices)], offset // len(indices)
                name = f"{kind}{index}" + (f"_{part}" if kind == "trafo3w" else "")
                yield name, first + offset, tuple(map(self._node, places))

    def _branches(self) -> Iterator[Any]:
        ratings_a = {f"line{index}": _rating_a(row) for index, row in rows(self.net, "line")}
        for name, place, nodes in self.branch_rows():
            record = self._branch(name, self.case["branch"][place], nodes)
            yield replace(record, rating_a=ratings_a.get(name)) if type(record) is Line else record

    def _branch(self, name: str, row: np.ndarray, nodes: tuple[str, ...]) -> Any:
        from pandapower.pypower.idx_brch import SHIFT, TAP

        base_mva, kv = self.base_mva, [self.base_kv[node[:-2]] for node in nodes]
        matrix_pu = branch_matrix_pu(row)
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

    def _steps_mva(self, row: Row) -> tuple[list[complex], complex]:
        """What each of a shunt's steps adds to the power that it draws, and what it draws now."""
        if not flag(row, "step_dependency_table"):
            step_mva = complex(row["p_mw"], row["q_mvar"])
            count = int(max(number(row, "max_step", 1.0), row["step"]))
            return [step_mva] * count, step_mva * row["step"]
        table = self.net.shunt_characteristic_table
        own = table[table.id_characteristic == row["id_characteristic_table"]].sort_values("step")
        total = dict(zip(own.step, own.p_mw + 1j * own.q_mvar, strict=True))
        whole = [step for step in total if step] == list(range(1, int(max(total)) + 1))
        steps = np.diff([0, *(mva for step, mva in total.items() if step)]).tolist()
        return steps if whole and not total.get(0) else [], total.get(row["step"], 0j)

    def _shunts(self, notes: list[str]) -> Iterator[Capacitor | Admittance]:
        """A shunt that supplies reactive power is a capacitor, with a device for each step."""
        held = []
        for index, row in rows(self.net, "shunt"):
            if (bus := str(row["bus"])) not in self.base_kv:
                continue
            node, name, kv = f"{bus}.1", f"shunt{index}", number(row, "vn_kv", 0.0)
            kv = kv if kv > 0 else self.base_kv[bus]
            steps_mva, now_mva = self._steps_mva(row)
            capacitive = steps_mva and all(mva.imag < 0 for mva in steps_mva)
            if capacitive and row["step"] == int(row["step"]) and not flag(row, "fixed"):
                for step, mva in enumerate(steps_mva):
                    own = name if len(steps_mva) == 1 else f"{name}_step{step + 1}"
                    siemens = (mva.conjugate() / kv**2,)
                    yield Capacitor(own, ((node, GROUND),), siemens, bool(step < row["step"]))
            else:
                held += [name] * (len(steps_mva) != 1)
                yield Admittance(name, (node,), as_matrix([[now_mva.conjugate() / kv**2]]))
        if held:
            notes.append(f"{listed(held)}: it stays at its step, since it is no plain capacitor")

    def feeder(self, name: str) -> Feeder:
        notes: list[str] = []
        records = [*self._branches(), *self._switches(), *self._shunts(notes)]
        groups = {
            "lines": Line,
            "open_switches": OpenSwitch,
            "transformers": Transformer,
            "capacitors": Capacitor,
            "admittances": Admittance,
        }
        found: Any = {g: tuple(x for x in records if type(x) is kind) for g, kind in groups.items()}
        places = _coordinates(self.net)
        buses = tuple(Bus(bus, kv, (1,), *places.get(bus, ())) for bus, kv in self.base_kv.items())
        return Feeder(name, buses, tuple(self.sources()), notes=tuple(notes), **found)


def branch_matrix_pu(row: np.ndarray) -> np.ndarray:
    from pandapower.pypower.makeYbus import branch_vectors

    to_to, from_from, from_to, to_from = branch_vectors(row[None].copy(), 1)
    return np.array([[from_from, from_to], [to_from, to_to]])[:, :, 0]
