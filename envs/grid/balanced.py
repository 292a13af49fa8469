"""The one-phase equivalent of a three-phase feeder, as the papers use it.

Its voltages are from line to line and its powers are the totals, so impedances stay in ohms.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .admittance import admittance_s
from .model import (
    GROUND,
    Admittance,
    Feeder,
    Leg,
    Line,
    Matrix,
    Regulator,
    Relay,
    Source,
    Transformer,
    VoltageSwitch,
    Winding,
    as_matrix,
    bus_of,
    nodes_of,
    phase_of,
)

_ROOT_3 = math.sqrt(3)


def _node(node: str) -> str:
    return f"{bus_of(node)}.1"


def _to_ground(leg: Leg) -> Leg:
    return _node(leg[0] if leg[0] != GROUND else leg[1]), GROUND


def _is_phase(node: str) -> bool:
    return 1 <= phase_of(node) <= 3


def _line_kv(leg: Leg, kv: float) -> float:
    """A voltage across a leg, as the line-to-line voltage that goes with it."""
    return kv if all(map(_is_phase, leg)) else kv * _ROOT_3


def _positive_sequence(matrix: Matrix, nodes: tuple[str, ...]) -> complex:
    """The mean self value less the mean mutual one, over the phase conductors."""
    kept = [place for place, node in enumerate(nodes) if _is_phase(node)]
    values = np.array(matrix)[np.ix_(kept, kept)]
    mutual = (values.sum() - values.trace()) / max(values.size - len(kept), 1)
    return complex(values.trace() / len(kept) - mutual)


def _shunt_s(element: Any) -> tuple[tuple[str, ...], np.ndarray]:
    """The admittances that draw the same power at balanced voltages."""
    nodes = nodes_of(element)
    buses = list(dict.fromkeys(_node(node) for node in nodes if _is_phase(node)))
    voltages = np.zeros((len(nodes), len(buses)), complex)
    for place, node in enumerate(nodes):
        if _is_phase(node):
            voltages[place, buses.index(_node(node))] = np.exp(-2j * np.pi / 3 * phase_of(node))
    return tuple(buses), voltages.conj().T @ admittance_s(element) @ voltages / 3


def banks(elements: Iterable[Any]) -> list[list[Any]]:
    """Elements grouped by the buses that they join."""
    groups = defaultdict(list)
    for element in elements:
        groups[_buses(element)].append(element)
    return list(groups.values())


def _buses(element: Any) -> frozenset[str]:
    return frozenset(bus_of(node) for node in nodes_of(element) if node != GROUND)


def _line(bank: list[Line]) -> Line:
    """Lines on different phases are one circuit; on the same phases, they are in parallel."""
    conductors = [sum(map(_is_phase, line.start)) for line in bank]
    phases = len({node for line in bank for node in line.start + line.end if _is_phase(node)}) / 2
    series = [1 / _positive_sequence(line.impedance_ohm, line.start) for line in bank]
    shunt = [_positive_sequence(x.charging_s, x.start) if x.charging_s else 0 for x in bank]
    # As three phases, it may carry the same power as its real conductors may.
    ratings_a = [line.rating_a or 0.0 for line in bank]
    first = next(place for place, node in enumerate(bank[0].start) if _is_phase(node))
    return Line(
        name=bank[0].name,
        start=(_node(bank[0].start[first]),),
        end=(_node(bank[0].end[first]),),
        impedance_ohm=as_matrix([[phases / np.dot(series, conductors)]]),
        charging_s=as_matrix([[np.dot(shunt, conductors) / 3]]),
        rating_a=float(np.dot(ratings_a, conductors)) / 3 if all(ratings_a) else None,
    )


def _transformer(bank: list[Transformer]) -> Transformer:
    unit = bank[0]
    windings = tuple(
        Winding(
            legs=(_to_ground(winding.legs[0]),),
            kv=_line_kv(winding.legs[0], winding.kv),
            tap=winding.tap,
            magnetising_pu=winding.magnetising_pu,
        )
        for winding in unit.windings
    )
    kva = sum(member.kva * len(member.windings[0].legs) for member in bank)
    return replace(unit, windings=windings, kva=kva)


def bank_name(bank: list[Any]) -> str:
    """reg2a, reg2b and reg2c make reg2."""
    names = [member.name for member in bank]
    return names[0][:-1] if len(names) > 1 and len({n[:-1] for n in names}) == 1 else names[0]


def _regulator(bank: list[Regulator]) -> Any:
    relays = [relay for member in bank for relay in member.relays]
    settings = [
        (_line_kv(r.leg, r.set_point_kv), _line_kv(r.leg, r.band_kv), r.compensation_ohm)
        for r in relays
    ]
    mean: tuple[Relay, ...] = ()
    if relays:
        set_point, band, compensation = np.mean(settings, axis=0).tolist()
        mean = (Relay(_to_ground(relays[0].leg), set_point.real, band.real, complex(compensation)),)
    ratio = sum(member.ratio for member in bank) / len(bank)
    merged: Any = _transformer(list(bank))
    return replace(merged, name=bank_name(bank), ratio=ratio, relays=mean)


def _switch(switch: VoltageSwitch | None) -> VoltageSwitch | None:
    if switch is None:
        return None
    limits_kv = (_line_kv(switch.leg, kv) for kv in (switch.on_below_kv, switch.off_above_kv))
    return VoltageSwitch(_to_ground(switch.leg), *limits_kv)


def balanced_equivalent(feeder: Feeder) -> Feeder:
    """One node for each bus, positive-sequence impedances, and loads of constant power.

    A lateral counts as three-phase, and a bank of one-phase units as one unit.
    """
    if all(bus.phases == (1,) for bus in feeder.buses):
        return feeder
    base_kv = {bus.name: bus.base_kv * _ROOT_3 for bus in feeder.buses}

    def constant_power(load: Any) -> Any:
        leg = _to_ground(load.legs[0])
        changes = {"model": "power", "limits_pu": None, "parameters": ()}
        return replace(load, legs=(leg,), kv=base_kv[bus_of(leg[0])], **changes)

    # The common phase of an open-delta regulator passes beside it on a jumper.
    regulated = set(map(_buses, feeder.regulators))
    lines = [x for x in feeder.lines if any(map(_is_phase, x.start)) and len(_buses(x)) == 2]
    shunts = [(element.name, *_shunt_s(element)) for element in feeder.admittances]
    return replace(
        feeder,
        buses=tuple(replace(bus, base_kv=base_kv[bus.name], phases=(1,)) for bus in feeder.buses),
        sources=tuple(
            Source(
                source.name,
                (_node(source.nodes[0]),),
                source.voltage_pu,
                (0.0,),
                ((_positive_sequence(source.impedance_ohm, source.nodes),),),
            )
            for source in feeder.sources
        ),
        lines=tuple(_line(bank) for bank in banks(lines) if _buses(bank[0]) not in regulated),
        transformers=tuple(map(_transformer, banks(feeder.transformers))),
        regulators=tuple(map(_regulator, banks(feeder.regulators))),
        capacitors=tuple(
            replace(
                capacitor,
                legs=(_to_ground(capacitor.legs[0]),),
                admittance_s=(complex(_shunt_s(capacitor)[1].sum()),),
                switch=_switch(capacitor.switch),
            )
            for capacitor in feeder.capacitors
        ),
        admittances=tuple(Admittance(name, at, as_matrix(y)) for name, at, y in shunts if at),
        loads=tuple(map(constant_power, feeder.loads)),
        generators=tuple(map(constant_power, feeder.generators)),
    )
