"""What is connected to what."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from .model import ELEMENT_GROUPS, GROUND, Feeder, Leg, Source, bus_of, nodes_of, phase_of

_SOURCES = "sources"
_UNGROUNDED_OHM = 1e6


def components(links: Iterable[Leg]) -> dict[str, str]:
    """For each vertex, one that stands for all that it is linked to."""
    neighbours: dict[str, list[str]] = {}
    for a, b in links:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    root: dict[str, str] = {}
    for first in neighbours:
        if first not in root:
            root[first], queue = first, [first]
            for vertex in queue:
                for other in neighbours[vertex]:
                    if other not in root:
                        root[other] = first
                        queue.append(other)
    return root


def _conductors(feeder: Feeder) -> Iterator[Leg]:
    for line in feeder.lines:
        yield from zip(line.start, line.end, strict=True)
    for element in feeder.admittances:
        for a, row in zip(element.nodes, element.admittance_s, strict=True):
            largest = max(map(abs, row))
            # Weak entries are coupling or charging, not a conductor.
            pairs = zip(element.nodes, row, strict=True)
            yield from ((a, b) for b, y in pairs if bus_of(a) != bus_of(b) and abs(y) > largest / 2)


def _star_point(source: Source) -> str:
    """Ground, unless the source has no path for a zero sequence."""
    return source.nodes[0] if abs(sum(source.impedance_ohm[0])) > _UNGROUNDED_OHM else GROUND


def galvanic_zones(feeder: Feeder) -> dict[str, str]:
    """Nodes joined by metal: conductors, windings and sources. Ground is one of them."""
    units = (*feeder.transformers, *feeder.regulators)
    return components(
        [
            *((node, node) for node in (GROUND, *feeder.node_names)),
            *_conductors(feeder),
            *(leg for unit in units for winding in unit.windings for leg in winding.legs),
            *((node, _star_point(source)) for source in feeder.sources for node in source.nodes),
        ]
    )


def _reached(links: Iterable[Leg], starts: Iterable[str]) -> set[str]:
    root = components([(_SOURCES, _SOURCES), *((_SOURCES, start) for start in starts), *links])
    return {vertex for vertex, first in root.items() if first == _SOURCES} - {_SOURCES}


def live_nodes(feeder: Feeder) -> set[str]:
    """The nodes that a source reaches through conductors and transformers."""
    links = list(_conductors(feeder))
    for unit in (*feeder.transformers, *feeder.regulators):
        for legs in zip(*(winding.legs for winding in unit.windings), strict=True):
            ends = [node for leg in legs for node in leg if node != GROUND]
            links += [(ends[0], end) for end in ends]
    starts = [node for source in feeder.sources for node in source.nodes]
    return _reached([link for link in links if GROUND not in link], starts)


def phase_nodes(feeder: Feeder) -> list[str]:
    """The live nodes that are not neutrals, in order."""
    live = live_nodes(feeder)
    return [node for node in feeder.node_names if node in live and phase_of(node) <= 3]


def islands(feeder: Feeder) -> tuple[list[str], list]:
    """The buses that no source reaches even through open switches, and the unfed loads."""
    live = live_nodes(feeder)
    links = [switch.buses for switch in feeder.open_switches]
    for element in feeder.elements():
        buses = [bus_of(node) for node in nodes_of(element) if node != GROUND]
        links += [(buses[0], bus) for bus in set(buses)]
    wired = _reached([(f"{a}.", f"{b}.") for a, b in links], {f"{bus_of(n)}." for n in live})
    unfed = [
        load
        for load in (*feeder.loads, *feeder.generators)
        if not all(a in live or b in live for a, b in load.legs)
    ]
    return [bus.name for bus in feeder.buses if f"{bus.name}." not in wired], unfed


def without_islands(feeder: Feeder) -> Feeder:
    buses, unfed = islands(feeder)
    if not buses and not unfed:
        return feeder
    gone, unfed_ids = set(buses), set(map(id, unfed))
    kept: dict[str, Any] = {
        group: tuple(
            element
            for element in getattr(feeder, group)
            if id(element) not in unfed_ids
            and gone.isdisjoint(getattr(element, "buses", map(bus_of, nodes_of(element))))
        )
        for group in ELEMENT_GROUPS
    }
    note = f"left out {len(gone)} buses and {len(unfed)} loads or generators that no source reaches"
    buses_kept = tuple(bus for bus in feeder.buses if bus.name not in gone)
    return replace(feeder, buses=buses_kept, notes=(*feeder.notes, note), **kept)
