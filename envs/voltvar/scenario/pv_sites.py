"""Add solar arrays to a feeder, at listed sites or at random loads."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...errors import SettingError
from ...grid import Feeder
from ...grid.model import GROUND, Generator, Leg, bus_of
from ...grid.topology import components, galvanic_zones, phase_nodes

_SERVICE_KV = 1.0
_FEWEST_SERVICES = 20


def _connection(feeder: Feeder, nodes: list[str], grounded: bool) -> tuple[tuple[Leg, ...], float]:
    """Legs and their voltage: to ground, unless no current can return that way."""
    base_kv = feeder.base_kv[nodes[0]]
    if grounded or len(nodes) == 1:
        return tuple((node, GROUND) for node in nodes), base_kv
    pairs = list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))
    return tuple(pairs if len(nodes) == 3 else pairs[:1]), base_kv * math.sqrt(3)


def with_pv(feeder: Feeder, sites_kw: Mapping[str, float]) -> Feeder:
    """A site is a bus, for an array over all its phases, or one node."""
    nodes_at: dict[str, list[str]] = {}
    for node in phase_nodes(feeder):
        nodes_at.setdefault(bus_of(node), []).append(node)
        nodes_at.setdefault(node, [node])
    zone, arrays = galvanic_zones(feeder), []
    for given, kw in sites_kw.items():
        site = str(given).lower()
        if site not in nodes_at:
            raise SettingError(f"pv_sites: {feeder.name} has no live bus or node {site!r}")
        if not isinstance(kw, int | float | np.number) or not 0 < kw < math.inf:
            raise SettingError(f"pv_sites: the array at {site} must have a positive kW, not {kw!r}")
        nodes = nodes_at[site]
        legs, kv = _connection(feeder, nodes, zone[nodes[0]] == zone[GROUND])
        arrays.append(Generator(f"pv_{site}", legs, kv, 0.0, 0.0, pv_kw=float(kw)))
    return replace(feeder, generators=(*feeder.generators, *arrays))


def random_sites(feeder: Feeder, total_kw: float, count: int, seed: int) -> dict[str, float]:
    """Buses drawn in proportion to their load, with arrays in the same proportion.

    An array at a service's voltage would swamp its transformer, so it goes to the primary side.
    """
    base_kv = {bus.name: bus.base_kv for bus in feeder.buses}
    primary = _primary_buses(feeder, base_kv)
    load_kw: dict[str, float] = {}
    for load in feeder.loads:
        if load.kw > 0:
            bus = bus_of(load.legs[0][0])
            bus = primary.get(bus, bus)
            load_kw[bus] = load_kw.get(bus, 0.0) + load.kw
    if not load_kw or total_kw <= 0:
        raise SettingError(f"{feeder.name} has no load to place PV by: list pv_sites")
    buses, weights = list(load_kw), np.array(list(load_kw.values()))
    rng = np.random.default_rng(seed)
    chosen = np.sort(rng.choice(len(buses), min(count, len(buses)), False, weights / weights.sum()))
    return {buses[i]: float(total_kw * weights[i] / weights[chosen].sum()) for i in chosen}


def _primary_buses(feeder: Feeder, base_kv: dict[str, float]) -> dict[str, str]:
    """For each bus behind one of many service transformers, the bus on its high side."""
    zone = components((bus_of(line.start[0]), bus_of(line.end[0])) for line in feeder.lines)
    high_side = {}
    for unit in feeder.transformers:
        ends = (
            bus_of(max(winding.legs[0], key=lambda n: n != GROUND)) for winding in unit.windings
        )
        *lows, high = sorted(ends, key=base_kv.__getitem__)
        if base_kv[lows[0]] < _SERVICE_KV < base_kv[high]:
            high_side[zone.get(lows[0], lows[0])] = high
    if len(high_side) < _FEWEST_SERVICES:
        return {}
    return {bus: high_side[root] for bus in base_kv if (root := zone.get(bus, bus)) in high_side}
