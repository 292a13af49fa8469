"""The engine's active element as records of ours.

Impedances come from the engine's own admittance matrices, so every way of specifying them
(codes, geometries, cables, sequence values) is covered by one path.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import FeederError
from ..admittance import admittance_s
from ..model import (
    GROUND,
    Admittance,
    Capacitor,
    Generator,
    Leg,
    Line,
    Load,
    LoadModel,
    Matrix,
    OpenSwitch,
    Source,
    Storage,
    Transformer,
    Winding,
    as_matrix,
    bus_of,
    nodes_of,
)
from ..validation import storage_rules

_LOAD_MODELS: tuple[LoadModel, ...] = (
    "power",
    "impedance",
    "motor",
    "exponential",
    "current",
    "fixed_reactive",
    "fixed_reactance",
    "zip",
)
_ROUNDING = 1e-13
_VARIABLE_LOAD = 0
# Stands for no path at all. It passes under a milliampere, and leaves the matrix invertible.
_OPEN_OHM = 1e7


def tidy(value: float, digits: int = 11) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def _tidy_complex(value: complex, noise: float = 0.0) -> complex:
    noise = max(noise, abs(value) * _ROUNDING)
    return complex(*(tidy(part) if abs(part) > noise else 0.0 for part in (value.real, value.imag)))


def _tidy_matrix(values: np.ndarray, scale: float | None = None) -> Matrix:
    """Without the rounding noise of numbers of size `scale`."""
    noise = _ROUNDING * (abs(values).max() if scale is None else scale / 100)
    return tuple(tuple(_tidy_complex(value, noise) for value in row) for row in values.tolist())


class Element:
    """The active element's terminals and matrix, read once."""

    def __init__(self, engine: Any) -> None:
        self.engine, active = engine, engine.CktElement
        self.full_name = active.Name()
        self.name = self.full_name.partition(".")[2]
        self.phases, self.conductors = active.NumPhases(), active.NumConductors()
        self.buses = [bus.partition(".")[0].lower() for bus in active.BusNames()]
        self.nodes = tuple(
            f"{self.buses[place // self.conductors]}.{number}" if number else GROUND
            for place, number in enumerate(active.NodeOrder())
        )
        self.notes: list[str] = []
        self.is_open = any(active.IsOpen(end + 1, 0) for end in range(len(self.buses)))

    def terminal(self, number: int) -> tuple[str, ...]:
        return self.nodes[number * self.conductors : (number + 1) * self.conductors]

    def matrix_s(self) -> np.ndarray:
        size = len(self.nodes)
        return np.array(self.engine.CktElement.YPrim()).view(complex).reshape(size, size).T

    def text(self, name: str) -> str:
        return self.engine.Properties.Value(name).lower()

    def number(self, name: str) -> float:
        return float(self.text(name))

    def refuse(self, why: str) -> FeederError:
        return FeederError(f"{self.full_name} cannot be modelled: {why}")

    def legs(self, number: int, delta: bool, turn: int = 1) -> tuple[Leg, ...]:
        nodes, phases = self.terminal(number), self.phases
        if not delta:
            return tuple((nodes[phase], nodes[phases]) for phase in range(phases))
        corners = max(phases, 3) if phases > 1 else 2
        return tuple((nodes[phase], nodes[(phase + turn) % corners]) for phase in range(phases))

    def leg_kv(self, kv: float, delta: bool) -> float:
        return kv if delta or self.phases not in (2, 3) else kv / math.sqrt(3)


def _by_node(nodes: tuple[str, ...], among: list[str], matrix_s: np.ndarray) -> np.ndarray:
    incidence = np.array([[node == other for other in among] for node in nodes], float)
    return incidence.T @ matrix_s @ incidence


def _beyond(element: Element, matrix_s: np.ndarray, modelled: Any) -> tuple[list[str], np.ndarray]:
    """What the engine's matrix has beyond that of our record."""
    among = [node for node in dict.fromkeys(element.nodes) if node != GROUND]
    rest = _by_node(element.nodes, among, matrix_s)
    if modelled is not None:
        rest = rest - _by_node(nodes_of(modelled), among, admittance_s(modelled))
    return among, rest


def _admittance(name: str, nodes: list[str], matrix_s: np.ndarray, scale: float) -> list[Any]:
    tidied = np.array(_tidy_matrix(matrix_s, scale), complex).reshape(matrix_s.shape)
    used = np.flatnonzero(abs(tidied).sum(axis=1) > 1e-11)
    if not len(used):
        return []
    matrix = tuple(map(tuple, tidied[np.ix_(used, used)].tolist()))
    return [Admittance(name, tuple(nodes[place] for place in used), matrix)]


def linear(element: Element) -> list[Any]:
    """Any linear element, with whichever conductors are open."""
    matrix_s = element.matrix_s()
    if not np.isfinite(matrix_s).all():
        raise element.refuse("it has a zero impedance; give it a small one")
    nodes, rest = _beyond(element, matrix_s, None)
    found = _admittance(element.full_name.lower(), nodes, rest, abs(matrix_s).max())
    if element.is_open and len(set(element.buses)) > 1:
        found.append(OpenSwitch(element.name, (element.buses[0], element.buses[1])))
    return found


def autotransformer(element: Element) -> list[Any]:
    """Its series winding ends on the common winding, though the engine names another bus."""
    phases, nodes = element.phases, element.nodes
    element.nodes = nodes[:phases] + element.terminal(1)[:phases] + nodes[2 * phases :]
    return linear(element)


def _source_ohm(element: Element) -> Matrix:
    phases = element.phases
    matrix_s = element.matrix_s()[:phases, :phases]
    zero_share = abs(matrix_s.sum() / phases) / abs(matrix_s).max() if phases == 3 else 1.0
    if zero_share > 1e-12:
        # Beside a large Z0, Z1 is in the digits that tidying drops.
        return (_tidy_matrix if zero_share > 1e-5 else as_matrix)(np.linalg.inv(matrix_s))
    given_ohm = complex(element.number("r1"), element.number("x1"))
    used_ohm = _tidy_complex(1 / (matrix_s[0, 0] - matrix_s[0, 1:].mean()))
    if abs(used_ohm - given_ohm) > 0.01 * abs(given_ohm):
        element.notes.append(
            f"{element.full_name}: its huge Z0 makes OpenDSS round its Z1 of {given_ohm:.3g} ohm "
            f"to {used_ohm:.3g}, and we do as it does; x0=1e9 opens the path and keeps Z1"
        )
    return as_matrix(np.linalg.inv(matrix_s + 1 / (1j * _OPEN_OHM * phases)))


def source(element: Element) -> list[Any]:
    if element.is_open:
        return []
    if set(element.terminal(1)) != {GROUND}:
        raise element.refuse(
            "its second terminal is not grounded; ground it, and give it the neutral's impedance "
            "in Z0 or through a transformer"
        )
    phases = element.phases
    turn = {"pos": -1, "neg": 1, "zer": 0}[element.text("sequence")[:3]] * 360 / phases
    kv = element.number("basekv") * element.number("pu")
    kv /= 2 * math.sin(math.pi / phases) if phases > 1 else 1
    angles_deg = tuple(element.number("angle") + turn * phase for phase in range(phases))
    impedance_ohm = _source_ohm(element)
    element.engine.Circuit.SetActiveBus(element.buses[0])
    voltage_pu = tidy(kv / element.engine.Bus.kVBase())
    return [Source(element.name, element.terminal(0), voltage_pu, angles_deg, impedance_ohm)]


def line(element: Element) -> list[Any]:
    if element.is_open:
        return linear(element)
    matrix_s, size = element.matrix_s(), element.conductors
    series = -matrix_s[:size, size:]
    if not np.isfinite(series).all() or not series.any():
        raise element.refuse("it has a zero impedance; give it a small one")
    charging = _tidy_matrix(2 * (matrix_s[:size, :size] - series), abs(series).max())
    impedance_ohm = _tidy_matrix(np.linalg.inv(series))
    ends = element.terminal(0), element.terminal(1)
    charging = charging if np.any(charging) else ()
    rating_a = max(element.engine.CktElement.NormalAmps(), 0.0) or None
    return [Line(element.name, *ends, impedance_ohm, charging, rating_a)]


def _transformer(element: Element, turn: int) -> Transformer:
    unit, windings, resistances_pu = element.engine.Transformers, [], []
    unit.Name(element.name)
    unit.Wdg(1)
    kva = unit.kVA() / element.phases
    core_pu = complex(element.number("%noloadloss"), -element.number("%imag")) / 100
    for number in range(unit.NumWindings()):
        unit.Wdg(number + 1)
        kv = element.leg_kv(unit.kV(), unit.IsDelta())
        grounding_s = -0.5j * element.number("ppm_antifloat") * 1e-9 * kva / kv**2
        legs = element.legs(number, unit.IsDelta(), turn)
        shunts = _tidy_complex(core_pu if number == 1 else 0j), _tidy_complex(grounding_s)
        windings.append(Winding(legs, tidy(kv, 14), tidy(unit.Tap(), 14), 0.0, *shunts))
        resistances_pu.append(unit.R() / 100)
    reactances = iter(element.text("xscarray").strip("[] ").replace(",", " ").split())
    impedance_pu = tuple(
        _tidy_complex(complex(first + second, float(next(reactances)) / 100))
        for place, first in enumerate(resistances_pu)
        for second in resistances_pu[place + 1 :]
    )
    return Transformer(element.name, tuple(windings), tidy(kva, 14), impedance_pu)


def transformer(element: Element) -> list[Any]:
    """The windings, and what they leave unexplained: the impedances of neutrals."""
    if element.is_open:
        return linear(element)
    matrix_s = element.matrix_s()
    scale = abs(matrix_s).max()
    for turn in (1, -1):  # which way a delta runs decides whether it leads or lags
        unit = _transformer(element, turn)
        nodes, rest = _beyond(element, matrix_s, unit)
        if abs(rest - np.diag(rest.diagonal())).max() < 1e-9 * scale:
            neutrals = {element.terminal(end)[-1] for end in range(len(unit.windings))}
            neutral_s = np.diag(np.where([node in neutrals for node in nodes], rest.diagonal(), 0))
            return [unit, *_admittance(f"{element.name} neutral", nodes, neutral_s, scale * 1e4)]
    return linear(element)


def capacitor(element: Element) -> list[Any]:
    """A device for each step. A series capacitor is a fixed part of its line."""
    if len({bus_of(node) for node in element.nodes if node != GROUND}) > 1:
        return linear(element)
    engine = element.engine
    engine.Capacitors.Name(element.name)
    states = engine.Capacitors.States()
    steps = []
    for end in range(len(element.buses)):
        engine.CktElement.Close(end + 1, 0)
    for step, state in enumerate(states):
        engine.Capacitors.States([int(other == step) for other in range(len(states))])
        engine.Solution.BuildYMatrix(1, False)
        nodes, matrix_s = _beyond(element, element.matrix_s(), None)
        legs = {(a, GROUND): matrix_s[i].sum() for i, a in enumerate(nodes)}
        legs |= {
            (a, b): -matrix_s[i, j] for j, b in enumerate(nodes) for i, a in enumerate(nodes[:j])
        }
        legs = {leg: y for leg, y in legs.items() if abs(y) > 1e-9 * abs(matrix_s).max()}
        name = element.name if len(states) == 1 else f"{element.name}_step{step + 1}"
        values = tuple(_tidy_complex(complex(y)) for y in legs.values())
        if legs:
            steps.append(Capacitor(name, tuple(legs), values, bool(state) and not element.is_open))
    return steps


def load(element: Element) -> list[Any]:
    engine, unit = element.engine, element.engine.Loads
    if element.is_open:
        return []
    unit.Name(element.name)
    delta, model = unit.IsDelta(), _LOAD_MODELS[unit.Model() - 1]
    factor = engine.Solution.LoadMult() if unit.Status() == _VARIABLE_LOAD else 1.0
    if engine.Solution.LoadModel() == 2:
        model = "impedance"
    parameters = {"exponential": (unit.CVRwatts(), unit.CVRvars()), "zip": tuple(unit.ZipV())}
    lowest = max(unit.Vminpu(), 1e-3)
    record = Load(
        name=element.name,
        legs=element.legs(0, delta),
        kv=tidy(element.leg_kv(unit.kV(), delta)),
        kw=tidy(unit.kW() * factor),
        kvar=tidy(unit.kvar() * (1.0 if model.startswith("fixed") else factor)),
        model=model,
        limits_pu=(min(max(element.number("vlowpu"), 1e-3), lowest), lowest, unit.Vmaxpu()),
        parameters=parameters.get(model, ()),
        fixed=unit.Status() != _VARIABLE_LOAD,
    )
    return [_upright(record)]  # Rneut has no effect in the engine's power flow


def _upright(record: Any) -> Any:
    """Ground goes second in a leg, and a leg from a node to itself draws nothing."""
    legs = tuple((b, a) if a == GROUND else (a, b) for a, b in record.legs if a != b)
    share = len(legs) / len(record.legs)
    return replace(record, legs=legs, kw=record.kw * share, kvar=record.kvar * share)


def _storage(element: Element) -> Storage | None:
    number = element.number
    store = Storage(
        capacity_kwh=number("kwhrated"),
        rated_kw=tidy(number("kwrated") * min(number("%kwrated") / 100, 1.0)),
        inverter_kva=number("kva") or None,
        reserve_share=number("%reserve") / 100,
        initial_share=min(tidy(number("kwhstored") / (number("kwhrated") or 1.0)), 1.0),
        charge_efficiency=number("%effcharge") / 100,
        discharge_efficiency=number("%effdischarge") / 100,
        standing_kw=tidy(number("kwrated") * number("%idlingkw") / 100),
    )
    if unmet := [need for need, met in storage_rules(store).items() if not met]:
        element.notes.append(f"{element.full_name}: to be controlled, it needs {unmet[0]}")
        return None
    return store


def _limits(element: Element, solar: bool) -> dict[str, Any]:
    """Those that hold the inverter tighter than its kVA does."""
    number = element.number
    limits = {"max_kvar_out": number("kvarmax"), "max_kvar_in": number("kvarmaxabs")}
    if solar and number("%pmpp") != 100:
        limits["max_kw"] = tidy(number("pmpp") * number("%pmpp") / 100)
    return {name: abs(limit) for name, limit in limits.items() if abs(limit) < number("kva")}


def generator(element: Element) -> list[Any]:
    """A generator, PV system or battery, at the power where its own controls settle."""
    if element.is_open:
        return []
    active, kind = element.engine.CktElement, element.full_name.partition(".")[0].lower()
    delta = element.text("conn") in ("delta", "ll")
    legs, kv = element.legs(0, delta), element.leg_kv(element.number("kv"), delta)
    impedance = element.number("model") == 2
    lowest, highest = max(element.number("vminpu"), 1e-3), element.number("vmaxpu")
    volts = dict(zip(element.nodes, np.array(active.Voltages()).view(complex), strict=True))
    across_pu = np.array([abs(volts[a] - volts[b]) / kv / 1000 for a, b in legs])
    response = np.mean((across_pu / (1.0 if impedance else across_pu.clip(lowest, highest))) ** 2)
    kva = -np.array(active.Powers()).view(complex).sum() / (response or 1.0)
    solar = kind == "pvsystem"
    record = Generator(
        name=element.name if solar else element.full_name.lower(),
        legs=legs,
        kv=tidy(kv),
        kw=round(float(kva.real), 6) + 0.0,
        kvar=round(float(kva.imag), 6) + 0.0,
        model="impedance" if impedance else "power",
        limits_pu=(lowest, lowest, highest),
        pv_kw=element.number("pmpp") or None if solar else None,
        inverter_kva=element.number("kva") or None if solar else None,
        storage=_storage(element) if kind == "storage" else None,
        **({} if kind == "generator" else _limits(element, solar)),
    )
    return [_upright(record)]
