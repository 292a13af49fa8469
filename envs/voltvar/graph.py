"""A study's network as a graph of buses, for graph networks."""

from dataclasses import dataclass

import numpy as np

from ..grid.model import GROUND, bus_of, phase_of
from .scenario.study import Study

_PHASES = 3


@dataclass(frozen=True)
class Graph:
    """Buses joined by lines and transformers. Every `*_bus` holds indices into `bus_names`."""

    bus_names: tuple[str, ...]
    edge_names: tuple[str, ...]
    edge_kinds: tuple[str, ...]
    """"line", "transformer" or "regulator"."""
    edges: np.ndarray
    """Shape (2, edges): each one's two buses."""
    impedance_pu: np.ndarray
    """Shape (edges, 3, 3), by phase, on 1 MVA a phase; zero for a phase that an edge lacks."""
    entry_bus: np.ndarray
    """For each entry of the observation; -1 for the time and other entries of no one place."""
    entry_phase: np.ndarray
    """The phase of a voltage or of the substation's power, and otherwise 0."""
    device_bus: np.ndarray
    """For each entry of the action's taps."""
    inverter_bus: np.ndarray
    """For each entry of the action's inverters."""


def _by_phase(nodes: list[str], impedance_pu: np.ndarray) -> np.ndarray:
    kept = [place for place, node in enumerate(nodes) if 1 <= phase_of(node) <= _PHASES]
    phases = [phase_of(nodes[place]) - 1 for place in kept]
    full = np.zeros((_PHASES, _PHASES), complex)
    full[np.ix_(phases, phases)] = impedance_pu[np.ix_(kept, kept)]
    return full


def _edges(study: Study) -> list[tuple[str, str, str, str, np.ndarray]]:
    feeder, edges = study.feeder, []
    for line in feeder.lines:
        start, end = ([node for node in ends if node != GROUND] for ends in (line.start, line.end))
        if start and end:
            impedance_pu = np.array(line.impedance_ohm) / feeder.base_kv[start[0]] ** 2
            by_phase = _by_phase(list(line.start), impedance_pu)
            edges.append((line.name, "line", bus_of(start[0]), bus_of(end[0]), by_phase))
    for kind, units in (("transformer", feeder.transformers), ("regulator", feeder.regulators)):
        for unit in units:
            first, *others = (
                [leg[leg[0] == GROUND] for leg in winding.legs] for winding in unit.windings
            )
            for other, own_pu in zip(others, unit.impedance_pu, strict=False):
                by_phase = _by_phase(first, np.eye(len(first)) * own_pu * 1000 / unit.kva)
                edges.append((unit.name, kind, bus_of(first[0]), bus_of(other[0]), by_phase))
    return edges


def build_graph(study: Study) -> Graph:
    index = {bus.name: place for place, bus in enumerate(study.feeder.buses)}
    edges = _edges(study)
    arrays = dict(zip(study.inverter_names, study.inverter_buses, strict=True))
    batteries = dict(zip(study.battery_names, study.battery_buses, strict=True))
    devices = dict(zip(study.device_names, study.device_buses, strict=True))
    owners = {"pv": arrays, "inverter": arrays, "battery": batteries, "tap": devices}

    def place(name: str) -> tuple[int, int]:
        group, _, member = name.partition("/")
        family = group.partition("_")[0]
        if family in ("voltage", "substation"):
            return index[bus_of(member)], phase_of(member)
        return (index[owners[family][member]] if family in owners else -1), 0

    entry_bus, entry_phase = np.array([place(entry.name) for entry in study.observation_entries]).T
    return Graph(
        bus_names=tuple(index),
        edge_names=tuple(edge[0] for edge in edges),
        edge_kinds=tuple(edge[1] for edge in edges),
        edges=np.array([(index[a], index[b]) for _, _, a, b, _ in edges], np.int64)
        .reshape(-1, 2)
        .T,
        impedance_pu=np.array([edge[4] for edge in edges]).reshape(-1, _PHASES, _PHASES),
        entry_bus=entry_bus,
        entry_phase=entry_phase,
        device_bus=np.array([index[bus] for bus in study.device_buses], np.int64),
        inverter_bus=np.array([place(name)[0] for name in study.action_names["inverters"]]),
    )
