"""The wiring of a net that `runpp_3ph` has solved, from its three sequence networks."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ..admittance import SEQUENCES
from ..model import (
    GROUND,
    Admittance,
    Capacitor,
    Feeder,
    Line,
    Matrix,
    Source,
    Transformer,
    as_matrix,
    bus_of,
)
from .wiring import Wiring, branch_matrix_pu

_ROOT_3 = math.sqrt(3)


def _phases(*nodes: str) -> tuple[str, ...]:
    return tuple(f"{bus_of(node)}.{phase}" for node in nodes for phase in (1, 2, 3))


def _by_phase(zero: Any, positive: Any, negative: Any) -> Matrix:
    values = (np.atleast_2d(value) for value in (zero, positive, negative))
    return as_matrix(sum(map(np.kron, values, SEQUENCES)))


def _source(source: Source, zero_ohm: complex, negative_ohm: complex) -> Source:
    """It holds the positive sequence, and meets the others with its short-circuit impedances."""
    return replace(
        source,
        nodes=_phases(*source.nodes),
        angles_deg=tuple(source.angles_deg[0] + turn for turn in (0, -120, 120)),
        impedance_ohm=_by_phase(zero_ohm, source.impedance_ohm, negative_ohm),
    )


def _line(line: Line, zero_s: np.ndarray | None) -> Line:
    """A closed switch has no row in the tables, and is alike in each sequence."""
    series, shunt = line.impedance_ohm, line.charging_s
    return replace(
        line,
        start=_phases(*line.start),
        end=_phases(*line.end),
        impedance_ohm=_by_phase(series if zero_s is None else -1 / zero_s[0, 1], series, series),
        charging_s=() if zero_s is None else _by_phase(zero_s.sum(), shunt, shunt),
    )


def _transformer(unit: Transformer, zero_s: np.ndarray) -> Transformer:
    windings = tuple(
        replace(w, legs=tuple((node, GROUND) for node in _phases(w.legs[0][0])), kv=w.kv / _ROOT_3)
        for w in unit.windings
    )
    turns = [winding.kv * winding.tap for winding in unit.windings]
    zero_pu = as_matrix(zero_s * np.outer(turns, turns) * 1000 / unit.kva)
    return replace(unit, windings=windings, kva=unit.kva / 3, zero_sequence_pu=zero_pu)


def _capacitor(bank: Capacitor) -> Capacitor:
    legs = tuple((node, GROUND) for node in _phases(bank.legs[0][0]))
    return replace(bank, legs=legs, admittance_s=bank.admittance_s * 3)


def _admittance(element: Admittance, zero_s: np.ndarray | None) -> Admittance:
    matrix_s = element.admittance_s
    by_phase = _by_phase(matrix_s if zero_s is None else zero_s, matrix_s, matrix_s)
    return Admittance(element.name, _phases(*element.nodes), by_phase)


def three_phase_feeder(net: Any, name: str) -> Feeder:
    from pandapower.pypower.idx_bus import BS, GS

    wiring = Wiring(net, net._ppc1, 3.0 * net.sn_mva)  # the tables' base is one phase's power
    one = wiring.feeder(name)
    zero_s = {}
    for branch, place, nodes in wiring.branch_rows():
        kv = [one.base_kv[node] for node in nodes]
        matrix_pu = branch_matrix_pu(net._ppc0["branch"][place])
        zero_s[branch] = matrix_pu * wiring.base_mva / np.outer(kv, kv)
    places = [wiring.place[int(bus_of(source.nodes[0]))] for source in one.sources]
    sharing, sources = Counter(places), []
    for source, place in zip(one.sources, places, strict=True):
        phase_kv = one.base_kv[source.nodes[0]] / _ROOT_3
        shunts_mva = [complex(*case["bus"][place, [GS, BS]]) for case in (net._ppc0, net._ppc2)]
        sources.append(_source(source, *(sharing[place] * phase_kv**2 / y for y in shunts_mva)))
    return replace(
        one,
        buses=tuple(replace(b, base_kv=b.base_kv / _ROOT_3, phases=(1, 2, 3)) for b in one.buses),
        sources=tuple(sources),
        lines=tuple(_line(line, zero_s.get(line.name)) for line in one.lines),
        transformers=tuple(_transformer(unit, zero_s[unit.name]) for unit in one.transformers),
        capacitors=tuple(map(_capacitor, one.capacitors)),
        admittances=tuple(_admittance(x, zero_s.get(x.name)) for x in one.admittances),
    )
