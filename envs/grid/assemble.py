"""Turn a feeder into the solver's arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import model
from .admittance import admittance_s, grounding_s, winding_admittance_s
from .load_laws import load_law
from .model import Feeder, Regulator, TapPosition, nodes_of
from .network import FIXED, GROUND, MARK, Branches, Complexes, Network, Sources, Stamps
from .topology import galvanic_zones, live_nodes
from .validation import validate

# Holds a node that nothing else does, such as a dead spur, and is far below any real admittance.
_LEAK_KVA = 1e-6j


class _Matrix:
    def __init__(self, feeder: Feeder) -> None:
        self.index = {node: index for index, node in enumerate(feeder.node_names)}
        self.index[model.GROUND] = GROUND
        self.base_kv = np.array([*feeder.base_kv.values(), 0.0])
        self._blocks: list[tuple[np.ndarray, Complexes, int, int]] = []

    def indices(self, nodes: Any) -> np.ndarray:
        return np.array([self.index[node] for node in nodes], np.int64)

    def to_kva(self, index: np.ndarray, siemens: Complexes) -> Complexes:
        base_kv = self.base_kv[index]
        return siemens * (1000 * base_kv[:, None] * base_kv)

    def add(self, index: np.ndarray, kva: Complexes, device: int = FIXED, power: int = 1) -> None:
        self._blocks.append((index, kva, device, power))

    def stamp(self, element: Any, siemens: Complexes, device: int = FIXED, power: int = 1) -> None:
        index = self.indices(nodes_of(element))
        self.add(index, self.to_kva(index, siemens), device, power)

    def stamps(self) -> Stamps:
        indices, values, devices, powers = zip(*self._blocks, strict=True)
        sizes = [value.size for value in values]
        row = np.concatenate([index.repeat(len(index)) for index in indices])
        column = np.concatenate([index[None].repeat(len(index), 0).ravel() for index in indices])
        value = np.concatenate([value.ravel() for value in values])
        kept = (row != GROUND) & (column != GROUND) & (value != 0)
        device, power = np.repeat(devices, sizes), np.repeat(powers, sizes)
        return Stamps(row[kept], column[kept], value[kept], device[kept], power[kept])


def _at_position_s(unit: Regulator, position: TapPosition) -> Complexes:
    windings, tapped = list(unit.windings), unit.windings[unit.winding]
    tap, shift_deg = tapped.tap * position.ratio, tapped.shift_deg + position.shift_deg
    windings[unit.winding] = replace(tapped, tap=tap, shift_deg=shift_deg)
    impedance_pu = tuple(z * position.impedance_factor for z in unit.impedance_pu)
    return winding_admittance_s(replace(unit, windings=tuple(windings), impedance_pu=impedance_pu))


def _stamp_regulator(matrix: _Matrix, regulator: Regulator, device: int) -> None:
    tapped = (np.arange(len(regulator.windings)) == regulator.winding).astype(int)
    powers = tapped[:, None] + tapped
    matrix.stamp(regulator, grounding_s(regulator))
    for power in (0, 1, 2):
        part = winding_admittance_s(regulator, powers == power)
        matrix.stamp(regulator, part, device if power else FIXED, power)
    for position in regulator.positions:
        plain = TapPosition(position.ratio)
        beyond = _at_position_s(regulator, position) - _at_position_s(regulator, plain)
        matrix.stamp(regulator, beyond, device, round(MARK / position.ratio))


def _sources(feeder: Feeder, matrix: _Matrix) -> Sources:
    node = matrix.indices(node for source in feeder.sources for node in source.nodes)
    admittance, first = np.zeros((len(node), len(node)), complex), 0
    for source in feeder.sources:
        own = slice(first, first := first + len(source.nodes))
        admittance[own, own] = matrix.to_kva(node[own], admittance_s(source))
    voltages_pu = [s.voltage_pu * np.exp(1j * np.radians(s.angles_deg)) for s in feeder.sources]
    return Sources(node, np.concatenate(voltages_pu), admittance)


def _branches(feeder: Feeder, matrix: _Matrix) -> Branches:
    zone = galvanic_zones(feeder)
    elements = [(-1, load) for load in feeder.loads] + list(enumerate(feeder.generators))
    pieces = [(number, load, leg) for number, load in elements for leg in load.legs]
    laws = [load_law(load) for _, load, _ in pieces]
    generator = np.array([number for number, _, _ in pieces], np.int64)
    start, end = (matrix.indices(leg[side] for _, _, leg in pieces) for side in (0, 1))
    share = np.array([1 / len(load.legs) for _, load, _ in pieces])
    power_kva = np.array([complex(load.kw, load.kvar) for _, load, _ in pieces], complex) * share
    rating_pu = np.array([load.kv for _, load, _ in pieces]) / matrix.base_kv[start]
    ties = np.array([zone[a] != zone[b] for _, _, (a, b) in pieces], bool)
    stamped = ties * power_kva.conj() * np.where(generator < 0, 1, -1) / rating_pu**2
    for branch in np.flatnonzero(stamped):
        across = stamped[branch] * np.array([[1, -1], [-1, 1]])
        matrix.add(np.array([start[branch], end[branch]]), across)
    return Branches(
        start=start,
        end=end,
        rating_pu=rating_pu,
        power_kva=np.where(generator < 0, power_kva, -power_kva),
        limits_pu=np.array([limits for limits, _, _ in laws], float).reshape(-1, 3),
        law=np.array([law for _, law, _ in laws], float).reshape(-1, 2, 8),
        cutoff_pu=np.array([cutoff for _, _, cutoff in laws], float),
        stamped=stamped,
        is_load=(generator < 0) & np.array([not load.fixed for _, load, _ in pieces], bool),
        generator=generator,
        share=share,
    )


def assemble(feeder: Feeder) -> Network:
    """A feeder is frozen, so it keeps its arrays, as it keeps a cached property."""
    if "_network" not in vars(feeder):
        vars(feeder)["_network"] = _assemble(feeder)
    return vars(feeder)["_network"]


def _assemble(feeder: Feeder) -> Network:
    validate(feeder)
    matrix = _Matrix(feeder)
    for element in (*feeder.sources, *feeder.lines, *feeder.transformers, *feeder.admittances):
        matrix.stamp(element, admittance_s(element))
    for device, regulator in enumerate(feeder.regulators):
        _stamp_regulator(matrix, regulator, device)
    for device, capacitor in enumerate(feeder.capacitors, len(feeder.regulators)):
        matrix.stamp(capacitor, admittance_s(capacitor), device)
    live = live_nodes(feeder)
    for node in feeder.node_names:
        if node not in live:
            matrix.add(matrix.indices([node]), np.array([[_LEAK_KVA]]))
    sources, branches = _sources(feeder, matrix), _branches(feeder, matrix)
    return Network(len(feeder.node_names), matrix.stamps(), sources, branches)
