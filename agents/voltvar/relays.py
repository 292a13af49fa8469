"""The relays that a safe start corrects: each device answers the meter at its own bus."""

import numpy as np

from ...envs.grid.topology import components
from ...envs.voltvar import Graph
from ...envs.voltvar.scenario.study import Study
from .readings import device_phases

_CAPACITOR_ON_PU, _CAPACITOR_OFF_PU = 1.02, 1.05
_LEAST_PU = 0.5  # a blackout reads lower


def fed_shares(study: Study, graph: Graph) -> np.ndarray:
    """By regulator and other device: the share of the device's phases that the regulator feeds."""
    phases, buses = device_phases(study), np.array(graph.bus_names)
    links = [(str(a), str(b)) for a, b in buses[graph.edges.T]]
    edges = dict(zip(zip(graph.edge_kinds, graph.edge_names, strict=True), links, strict=True))
    shares = np.zeros((len(study.feeder.regulators), len(phases)))
    for place, unit in enumerate(study.feeder.regulators):
        ends = set(edges["regulator", unit.name])
        side = components([*((x, x) for x in ends), *(x for x in links if set(x) != ends)])
        if len({side[end] for end in ends}) == 2:  # in a mesh, no side is the regulator's alone
            beyond = side[study.device_buses[place]]
            for other, (bus, own) in enumerate(zip(study.device_buses, phases, strict=True)):
                if other != place and side.get(bus) == beyond:
                    shares[place, other] = np.isin(own, phases[place]).mean()
    return shares


class Relays:
    """Regulators in series would all answer one error and overshoot, so they move in turn."""

    def __init__(self, study: Study, graph: Graph, range_pu: list[float]) -> None:
        (self._low_pu, self._high_pu), self._counts = range_pu, study.position_count
        self._steps_pu = np.array(
            [
                (unit.max_ratio - unit.min_ratio) / unit.steps * (1 if unit.winding else -1)
                for unit in study.feeder.regulators
            ]
        )
        shares = fed_shares(study, graph)
        self._effects_pu = self._steps_pu[:, None] * shares
        self._order = np.argsort(shares.sum(axis=0)[: len(shares)], kind="stable")

    def moves(
        self, own_pu: np.ndarray, metered: np.ndarray, taps: np.ndarray, added: np.ndarray
    ) -> np.ndarray:
        """By lane and device: the relays' moves from `taps`, with the policy's `added` to them."""
        own_pu, moves, count = own_pu.astype(float), added.astype(float), len(self._steps_pu)
        for place in self._order:
            own = own_pu[:, place].clip(_LEAST_PU)
            short = (own.clip(self._low_pu, self._high_pu) / own - 1) / self._steps_pu[place]
            moves[:, place] += np.sign(short) * np.ceil(abs(short)) * metered[place]
            made = moves[:, place].clip(-taps[:, place], self._counts[place] - 1 - taps[:, place])
            own_pu *= 1 + made[:, None] * self._effects_pu[place]
        switched = (own_pu < _CAPACITOR_ON_PU) * 1 - (own_pu > _CAPACITOR_OFF_PU)
        moves[:, count:] += (switched * metered)[:, count:]
        return moves
