"""A feeder's solar arrays: which of its generators are, and more at listed or random sites."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from ...errors import SettingError
from ...grid import Feeder
from ...grid.model import GROUND, Generator, Leg, Line, bus_of, nodes_of
from ...grid.notes import listed, noted
from ...grid.service.terminals import Terminal, Terminals, to_ground
from ...grid.topology import components, galvanic_zones

_SERVICE_KV = 1.0
_FEWEST_SERVICES = 20
# A bus is at the head if the whole load there would drop less than this along the lines;
_HEAD_DROP_PU = 1e-3
# or if it has this share of the load, within this share of the farthest load's impedance.
_LUMPED_SHARE, _NEAR_SHARE = 0.1, 0.03


def with_solar(feeder: Feeder, patterns: Iterable[str]) -> Feeder:
    """Make arrays of the generators that match, and constant powers of those that match "-NAME"."""
    units = {unit.name: unit for unit in feeder.generators}
    for pattern in map(str, [patterns] if isinstance(patterns, str) else patterns):
        solar, wanted = not pattern.startswith("-"), pattern.removeprefix("-").lower()
        names = [
            name
            for name in units
            if any(fnmatchcase(x, wanted) for x in (name.lower(), name.lower().partition(".")[2]))
        ]
        if not names:
            known = f"its generators are {listed(units)}" if units else "it has none at all"
            raise SettingError(f"solar_generators: {feeder.name} has no {wanted!r}; {known}")
        for unit in map(units.__getitem__, names):
            pv_kw = unit.pv_kw or max(unit.kw, 0.0) or unit.inverter_kva
            if solar and (unit.storage or not pv_kw):
                why = "is a battery" if unit.storage else "has no power or rating"
                raise SettingError(f"solar_generators: {unit.name} {why}")
            units[unit.name] = replace(unit, pv_kw=pv_kw if solar else None)
    changed = [
        new for old, new in zip(feeder.generators, units.values(), strict=True) if old != new
    ]
    taken = {
        "a solar array": [unit.name for unit in changed if unit.pv_kw],
        "a constant power": [unit.name for unit in changed if not unit.pv_kw],
    }
    notes = (f"{listed(x)}: solar_generators makes each {kind}" for kind, x in taken.items() if x)
    return noted(replace(feeder, generators=tuple(units.values())), *notes)


def _released_terminals(feeder: Feeder) -> Terminals:
    """Release 0.1 wired arrays to ground, unless no current could return that way."""
    zone, terminals = galvanic_zones(feeder), to_ground(feeder)
    for nodes in _nodes_by_bus(terminals).values():
        if len(nodes) > 1 and zone[nodes[0]] != zone[GROUND]:
            kv = feeder.base_kv[nodes[0]] * math.sqrt(3)
            terminals |= {node: Terminal(nodes[0], kv) for node in nodes}
    return terminals


def _nodes_by_bus(terminals: Terminals) -> dict[str, list[str]]:
    nodes = defaultdict(list)
    for node in terminals:
        nodes[bus_of(node)].append(node)
    return nodes


def _connection(nodes: list[str], terminals: Terminals) -> tuple[tuple[Leg, ...], float]:
    """Legs and their voltage, as a customer's: to the neutral, or else around the delta."""
    across = [terminals[node] for node in nodes if terminals[node].reference in terminals]
    if len(nodes) == 1 or not across:
        return tuple((x, terminals[x].reference) for x in nodes), terminals[nodes[0]].nominal_kv
    pairs = list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))
    return tuple(pairs if len(nodes) == 3 else pairs[:1]), across[0].nominal_kv


def with_pv(
    feeder: Feeder, sites_kw: Mapping[str, float], terminals: Terminals | None = None
) -> Feeder:
    """A site is a bus, for an array over all its phases, or one node.

    Without `terminals`, arrays are wired as on the built-in feeders.
    """
    at_nodes = to_ground(feeder) if terminals is None else terminals
    at_buses = _released_terminals(feeder) if terminals is None else terminals
    nodes_at, arrays = _nodes_by_bus(at_buses), []
    for given, kw in sites_kw.items():
        site = str(given).lower()
        if site not in nodes_at and site not in at_nodes:
            raise SettingError(f"pv_sites: {feeder.name} has no live bus or node {site!r}")
        if not isinstance(kw, int | float | np.number) or not 0 < kw < math.inf:
            raise SettingError(f"pv_sites: the array at {site} must have a positive kW, not {kw!r}")
        wiring = (nodes_at[site], at_buses) if site in nodes_at else ([site], at_nodes)
        arrays.append(Generator(f"pv_{site}", *_connection(*wiring), 0.0, 0.0, pv_kw=float(kw)))
    return replace(feeder, generators=(*feeder.generators, *arrays)) if arrays else feeder


def load_by_site(feeder: Feeder) -> dict[str, float]:
    """In kW. An array would swamp a service's transformer, so its site is on the primary side."""
    base_kv = {bus.name: bus.base_kv for bus in feeder.buses}
    primary = _primary_buses(feeder, base_kv)
    load_kw: dict[str, float] = {}
    for load in feeder.loads:
        if load.kw > 0:
            bus = bus_of(load.legs[0][0])
            bus = primary.get(bus, bus)
            load_kw[bus] = load_kw.get(bus, 0.0) + load.kw
    return load_kw


def _line_drops_pu_per_mw(feeder: Feeder) -> dict[str, float]:
    """Along the shortest way from a source to each bus, counting only lines."""
    links: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for element in (*feeder.lines, *feeder.transformers, *feeder.regulators, *feeder.admittances):
        nodes = [node for node in nodes_of(element) if node != GROUND]
        ohm = abs(element.impedance_ohm[0][0]) if isinstance(element, Line) else 0.0
        buses = set(map(bus_of, nodes))
        for bus in buses:
            links[bus] += [(ohm / feeder.base_kv[nodes[0]] ** 2, other) for other in buses - {bus}]
    drops: dict[str, float] = {}
    queue = sorted((0.0, bus_of(source.nodes[0])) for source in feeder.sources)
    while queue:
        drop, bus = heapq.heappop(queue)
        if bus not in drops:
            drops[bus] = drop
            for more, other in links[bus]:
                heapq.heappush(queue, (drop + more, other))
    return drops


def head_sites(feeder: Feeder, load_kw: dict[str, float]) -> list[str]:
    """Those at the substation, where a load stands for other feeders and PV moves no voltage."""
    drops, total_kw = defaultdict(float, _line_drops_pu_per_mw(feeder)), sum(load_kw.values())
    base_kv = {bus.name: bus.base_kv for bus in feeder.buses}

    def is_lumped(bus: str) -> bool:
        if load_kw[bus] < _LUMPED_SHARE * total_kw:
            return False
        farthest = max(drops[other] for other in load_kw if base_kv[other] >= base_kv[bus])
        return drops[bus] < _NEAR_SHARE * farthest

    at_head = [x for x in load_kw if drops[x] * total_kw / 1000 < _HEAD_DROP_PU or is_lumped(x)]
    at_source = [x for x in load_kw if x in {bus_of(source.nodes[0]) for source in feeder.sources}]
    return next((sites for sites in (at_head, at_source) if len(sites) < len(load_kw)), [])


def random_sites(
    load_kw: dict[str, float], total_kw: float, count: int, seed: int
) -> dict[str, float]:
    """Sites drawn in proportion to their load, with arrays in the same proportion."""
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
