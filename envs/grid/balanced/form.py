"""The one-phase equivalent of a three-phase feeder, as the papers use it.

Its voltages are from line to line and its powers are the totals, so impedances stay in ohms.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..admittance import admittance_s
from ..model import (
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
from ..service.nominal import nominal_phasors_kv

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


def _line(bank: list[Line], true_laterals: bool) -> Line:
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
        impedance_ohm=as_matrix([[(3 if true_laterals else phases) / np.dot(series, conductors)]]),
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
    return replace(unit, windings=windings, kva=kva, zero_sequence_pu=())


def _moved_share(bank: list[Any], jumpers: list[Line]) -> float:
    """How much of their ratio reaches the mean of the phases, where the others pass by on jumpers.

    Two units in open delta move all three voltages between phases.
    """
    legs = [leg for unit in bank for leg in unit.windings[-1].legs]
    passing = sum(_is_phase(node) for line in jumpers for node in line.start)
    if all(_is_phase(node) for leg in legs for node in leg):
        return 1.0
    return len(legs) / (len(legs) + passing)


def _diluted(unit: Any, share: float) -> Any:
    """A unit on some of the phases, with its effect on their mean."""
    if share == 1:
        return unit

    def mean(ratio: float) -> float:
        return 1 + share * (ratio - 1)

    windings = tuple(replace(winding, tap=mean(winding.tap)) for winding in unit.windings)
    windings = tuple(replace(w, magnetising_pu=w.magnetising_pu * share**2) for w in windings)
    unit = replace(unit, windings=windings, kva=unit.kva / share**2)
    if not isinstance(unit, Regulator):
        return unit
    ratios: Any = {name: mean(getattr(unit, name)) for name in ("ratio", "min_ratio", "max_ratio")}
    positions = tuple(replace(x, ratio=mean(x.ratio)) for x in unit.positions)
    return replace(unit, positions=positions, **ratios)


def _is_jumper(line: Line, bank: list[Any]) -> bool:
    """A line on a phase that the units have is a way round them, unless it is a delta's corner."""
    legs = [leg for unit in bank for winding in unit.windings for leg in winding.legs]
    own = {node for leg in legs for node in leg if _is_phase(node)}
    in_delta = all(_is_phase(node) for leg in legs for node in leg)
    return own.isdisjoint(line.start) or (in_delta and len(line.start) == 1)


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


def one_phase_form(feeder: Feeder, closer: bool = False, as_released: bool = False) -> Feeder:
    """The papers' form, unchecked; or a closer one, with laterals' drops and loads' own laws."""
    if all(bus.phases == (1,) for bus in feeder.buses):
        return feeder
    base_kv = {bus.name: bus.base_kv * _ROOT_3 for bus in feeder.buses}
    phasors_kv = nominal_phasors_kv(feeder) if closer else {}

    def one_phase(load: Any) -> Any:
        leg = a, b = load.legs[0]
        legs = (_to_ground(leg),)
        if not closer:
            changes = {"model": "power", "limits_pu": None, "parameters": ()}
            return replace(load, legs=legs, kv=base_kv[bus_of(legs[0][0])], **changes)
        centre_tapped = abs(phasors_kv[a] + phasors_kv[b]) < 0.1 * abs(phasors_kv[a])
        kv = _line_kv(leg, load.kv) * (_ROOT_3 / 2 if centre_tapped else 1)
        return replace(load, legs=legs, kv=kv)

    lines = [x for x in feeder.lines if any(map(_is_phase, x.start)) and len(_buses(x)) == 2]
    units = {_buses(bank[0]): bank for bank in banks((*feeder.transformers, *feeder.regulators))}
    regulated = set(map(_buses, feeder.regulators))
    jumpers, circuits = defaultdict(list), []
    for line in lines:
        ends = _buses(line)
        if not as_released and ends in units and _is_jumper(line, units[ends]):
            jumpers[ends].append(line)
        elif not (as_released and ends in regulated):
            circuits.append(line)

    def merged(merge: Any, bank: list[Any]) -> Any:
        ends = _buses(bank[0])
        return _diluted(merge(bank), _moved_share(units[ends], jumpers[ends]))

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
        lines=tuple(_line(bank, closer) for bank in banks(circuits)),
        transformers=tuple(merged(_transformer, bank) for bank in banks(feeder.transformers)),
        regulators=tuple(merged(_regulator, bank) for bank in banks(feeder.regulators)),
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
        loads=tuple(map(one_phase, feeder.loads)),
        generators=tuple(map(one_phase, feeder.generators)),
    )
