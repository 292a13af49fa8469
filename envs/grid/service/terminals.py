"""For each phase node, the other terminal of a customer there, and the voltage due between them."""

import math
from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

from ..model import GROUND, Bus, Feeder, Leg, bus_of, nodes_of, phase_of
from ..notes import listed
from ..topology import galvanic_zones, live_nodes, phase_nodes
from .nominal import nominal_phasors_kv

# Below the 13% between 208 V and 240 V, and above the 8% of a 433 V winding on a 400 V network.
_BASE_TOLERANCE = 0.12
_ACROSS_PHASES = math.sqrt(3), 2.0, 1.0
_GROUNDING_S = 0.1
_NEUTRAL_KV = 0.01


class Terminal(NamedTuple):
    reference: str
    """A neutral, another phase, or ground."""
    nominal_kv: float
    fits_base: bool = True


Terminals = dict[str, Terminal]
"""By node, in the feeder's order."""


def to_ground(feeder: Feeder) -> Terminals:
    return {node: Terminal(GROUND, feeder.base_kv[node]) for node in phase_nodes(feeder)}


def _alike(*sizes: float) -> bool:
    return max(sizes) < 1.25 * min(sizes)


class _Survey:
    def __init__(self, feeder: Feeder) -> None:
        self.kv, self.zone = nominal_phasors_kv(feeder), galvanic_zones(feeder)
        self.live = live_nodes(feeder)
        # A star point that no line or load touches is no customer's neutral.
        self.wired = {node for x in (*feeder.lines, *feeder.loads) for node in nodes_of(x)}
        self.grounded = {self.zone[GROUND]} | {
            self.zone[node]
            for element in feeder.admittances
            for node, row in zip(element.nodes, element.admittance_s, strict=True)
            if abs(sum(row)) > _GROUNDING_S
        }
        self.load_legs: dict[str, list[Leg]] = defaultdict(list)
        for load in sorted(feeder.loads, key=lambda load: -abs(load.kw) / len(load.legs)):
            self.load_legs[bus_of(load.legs[0][0])] += load.legs

    def _is_neutral(self, node: str, nodes: list[str]) -> bool:
        """Numbers above 3 are neutrals by custom, but a model need not keep to it."""
        others_kv = [self.kv[other] for other in nodes if other != node]
        if self.zone[node] not in self.grounded:
            arms_kv = [kv - self.kv[node] for kv in others_kv]
            centre_tap = len(arms_kv) == 2 and abs(sum(arms_kv)) < 0.1 * abs(arms_kv[0])
            return phase_of(node) > 3 or centre_tap
        if abs(self.kv[node]) > max([_NEUTRAL_KV, *(0.1 * abs(kv) for kv in others_kv)]):
            return phase_of(node) > 3 and all(a != node for a, _ in self.load_legs[bus_of(node)])
        corner = len(others_kv) == 2 and _alike(
            *map(abs, others_kv), abs(others_kv[0] - others_kv[1])
        )
        return phase_of(node) > 3 or not corner

    def _star_kv(self, reference: str, phases: list[str]) -> complex:
        """Where a neutral, or ground, would be if it had not shifted."""
        if self.zone[phases[0]] in self.grounded:
            return 0j
        if self.zone[reference] == self.zone[phases[0]]:
            return self.kv[reference]
        return sum(self.kv[node] for node in phases) / len(phases) if len(phases) > 1 else 0j

    def _is_star(self, centre: str, phases: list[str]) -> bool:
        """A delta that is grounded at a corner, or halfway along a side, is not."""
        arms_kv = [self.kv[node] - self._star_kv(centre, phases) for node in phases]
        return _alike(*map(abs, arms_kv)) and not any(
            _alike(abs(a), abs(a - b)) for a, b in combinations(arms_kv, 2)
        )

    def _around_a_delta(
        self, phases: list[str], taken: dict[str, str], legs: list[Leg]
    ) -> dict[str, str]:
        """Each node takes the side to the next, unless only the side to the last has a load."""
        references, unpriced = dict(taken), {frozenset(leg) for leg in legs if taken}
        for place, node in enumerate(phases):
            if node not in taken:
                sides = phases[(place + 1) % len(phases)], phases[place - 1]
                references[node] = next((x for x in sides if {node, x} in unpriced), sides[0])
                unpriced -= {frozenset((node, references[node]))}
        return references

    def _references(
        self, phases: list[str], neutrals: list[str], legs: list[Leg]
    ) -> dict[str, str]:
        taken: dict[str, str] = {}
        for a, b in legs:
            if (a in phases) != (b in phases) and {a, b} - set(phases) <= {GROUND, *neutrals}:
                taken.setdefault(*((a, b) if a in phases else (b, a)))
        zone = self.zone[phases[0]]
        centres = [node for node in neutrals if self.zone[node] == zone and node in self.wired]
        if zone in self.grounded:
            centres.append(GROUND)
        elif legs and not taken:
            centres.clear()
        if len(phases) == 1 or (centres and self._is_star(centres[0], phases)):
            return {node: taken.get(node, [*centres, GROUND][0]) for node in phases}
        return self._around_a_delta(phases, taken, legs)

    def at(self, bus: Bus) -> Terminals:
        nodes = [f"{bus.name}.{phase}" for phase in bus.phases]
        neutrals = [node for node in nodes if self._is_neutral(node, nodes)]
        phases = [node for node in nodes if node in self.live and node not in neutrals]
        if not phases:
            return {}
        references = self._references(
            sorted(phases, key=phase_of), neutrals, self.load_legs[bus.name]
        )
        terminals = {}
        for node in phases:
            other = references[node]
            other_kv = self.kv[other] if other in phases else self._star_kv(other, phases)
            rated_kv = abs(self.kv[node] - other_kv)
            bases_kv = [x * bus.base_kv for x in (_ACROSS_PHASES if other in phases else [1.0])]
            base_kv = min(bases_kv, key=lambda kv: abs(rated_kv / kv - 1))
            fits = abs(rated_kv / base_kv - 1) < _BASE_TOLERANCE or rated_kv < _NEUTRAL_KV
            terminals[node] = Terminal(other, base_kv if fits else float(f"{rated_kv:.4g}"), fits)
        return terminals


def find_terminals(feeder: Feeder) -> Terminals:
    """A solidly grounded star is taken to ground, whatever its loads' connections."""
    survey = _Survey(feeder)
    return {node: terminal for bus in feeder.buses for node, terminal in survey.at(bus).items()}


def customer_pu(
    feeder: Feeder, terminals: Terminals, voltages_pu: dict[str, complex]
) -> dict[str, float]:
    return {
        node: abs(voltages_pu[node] - voltages_pu.get(other, 0)) * feeder.base_kv[node] / kv
        for node, (other, kv, _) in terminals.items()
    }


def terminal_notes(feeder: Feeder, terminals: Terminals) -> list[str]:
    buses = defaultdict(list)
    for node, (other, kv, fits_base) in terminals.items():
        if other != GROUND:
            how = "between phases" if other in terminals else "from phase to neutral"
            buses[f"voltages are priced and observed {how}"].append(bus_of(node))
        if not fits_base:
            said = f"the base of {feeder.base_kv[node]:.4g} kV does not fit the ratings"
            buses[f"{said}, so 1 p.u. is {kv:g} kV in a run"].append(bus_of(node))
    return [f"bus {listed(names)}: {said}" for said, names in buses.items()]
