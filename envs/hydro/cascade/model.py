"""A cascade: reservoirs and junctions, joined by powerhouses, tunnels and spillways."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..water_year import AF_PER_CFS_DAY
from .turbines import MW_PER_CFS_FT, Fleet, Turbines, build_fleet

OUTLET = "outlet"
"""Where water leaves the cascade."""

_NEARLY_BEST = 0.9
_MOST_SPILL = 4  # a spillway's action reaches this many times the cascade's largest conduit

Calendar = tuple[float, ...]
"""A value for each slot of the water year."""


@dataclass(frozen=True)
class Reservoir:
    name: str
    inflow_af: float
    max_af: float
    dead_af: float
    initial_af: float
    end_af: float
    min_af: Calendar
    hard: bool
    level_ft: tuple[tuple[float, float], ...]
    """Pairs of storage and water level, in rising order."""

    def drawdown_ft(self, storage_af: np.ndarray) -> np.ndarray:
        """How far the water stands below full pool."""
        storages, levels = zip(*self.level_ft, strict=True)
        return np.interp(self.max_af, storages, levels) - np.interp(storage_af, storages, levels)


@dataclass(frozen=True)
class Junction:
    """A meeting of waters or a diversion pool. It holds nothing from one day to the next."""

    name: str
    inflow_af: float


@dataclass(frozen=True)
class Link:
    """A powerhouse if it has turbines, a spillway if its flow has no limit, otherwise a tunnel."""

    name: str
    source: str
    target: str
    max_cfs: float
    min_cfs: Calendar
    hard: bool
    turbines: Turbines | None = None


@dataclass(frozen=True)
class Penalties:
    flow_usd_per_af: float = 2000.0
    level_usd_per_af_day: float = 100.0
    end_usd_per_mwh: float = 150.0


class Waterways(NamedTuple):
    """A cascade's layout for compiled code. A node's `outlets` begin at its `first_outlet`."""

    downhill: np.ndarray
    outlets: np.ndarray
    first_outlet: np.ndarray
    targets: np.ndarray
    max_cfs: np.ndarray
    dead_af: np.ndarray
    max_af: np.ndarray


@dataclass(frozen=True)
class Cascade:
    """Arrays follow `nodes` (reservoirs first) and `links` (powerhouses first)."""

    name: str
    reservoirs: tuple[Reservoir, ...]
    junctions: tuple[Junction, ...]
    links: tuple[Link, ...]
    penalties: Penalties
    downhill: tuple[int, ...]
    """The nodes in an order that puts each after all that feed it."""
    assumed: tuple[str, ...]
    """The figures that have no source, as `element.field`."""

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        return (*(r.name for r in self.reservoirs), *(j.name for j in self.junctions))

    @cached_property
    def powerhouses(self) -> tuple[Link, ...]:
        return tuple(link for link in self.links if link.turbines)

    @cached_property
    def fleet(self) -> Fleet:
        return build_fleet([link.turbines for link in self.links if link.turbines])

    @cached_property
    def inflow_af(self) -> np.ndarray:
        """Each node's own inflow in the reference year."""
        return np.array([n.inflow_af for n in self.reservoirs + self.junctions])

    @cached_property
    def sources(self) -> np.ndarray:
        return np.array([self.nodes.index(link.source) for link in self.links])

    @cached_property
    def targets(self) -> np.ndarray:
        """The node that each link feeds. The outlet is one past the last node."""
        return np.array([(*self.nodes, OUTLET).index(link.target) for link in self.links])

    @cached_property
    def incidence(self) -> np.ndarray:
        """By link and node: 1 where the link brings water, -1 where it takes it."""
        nodes = np.eye(len(self.nodes) + 1)[:, :-1]
        return nodes[self.targets] - nodes[self.sources]

    @cached_property
    def outlets(self) -> list[list[int]]:
        """Each node's links, in the order that it fills them. The last is its spillway."""
        return [np.flatnonzero(self.sources == n).tolist() for n in range(len(self.nodes))]

    @cached_property
    def waterways(self) -> Waterways:
        outlets = np.concatenate(self.outlets), np.cumsum([0, *map(len, self.outlets)])
        limits = self.max_cfs, self.dead_af, self.max_af
        return Waterways(np.array(self.downhill), *outlets, self.targets, *limits)

    @cached_property
    def max_cfs(self) -> np.ndarray:
        return np.array([link.max_cfs for link in self.links])

    @cached_property
    def most_asked_cfs(self) -> np.ndarray:
        """The most that an action can ask of each link. A full reservoir may spill more."""
        limited = np.isfinite(self.max_cfs)
        return np.where(limited, self.max_cfs, _MOST_SPILL * self.max_cfs[limited].max())

    @cached_property
    def min_cfs(self) -> np.ndarray:
        """By slot and link."""
        return np.array([link.min_cfs for link in self.links]).T

    @cached_property
    def min_af(self) -> np.ndarray:
        """By slot and reservoir."""
        return np.array([reservoir.min_af for reservoir in self.reservoirs]).T

    @cached_property
    def max_af(self) -> np.ndarray:
        return np.array([reservoir.max_af for reservoir in self.reservoirs])

    @cached_property
    def dead_af(self) -> np.ndarray:
        return np.array([reservoir.dead_af for reservoir in self.reservoirs])

    @cached_property
    def initial_af(self) -> np.ndarray:
        return np.array([reservoir.initial_af for reservoir in self.reservoirs])

    @cached_property
    def end_af(self) -> np.ndarray:
        return np.array([reservoir.end_af for reservoir in self.reservoirs])

    def best_way_down(self, gains: np.ndarray) -> np.ndarray:
        """By link: the most that water gathers from there on, given each powerhouse's gain."""
        by_link, by_node = np.zeros(len(self.links)), np.zeros(len(self.nodes) + 1)
        by_link[: len(gains)] = gains
        for node in reversed(self.downhill):
            links = self.outlets[node]
            by_link[links] += by_node[self.targets[links]]
            by_node[node] = by_link[links].max()
        return by_link

    @cached_property
    def link_mwh_per_af(self) -> np.ndarray:
        """The most energy that an acre-foot which enters each link can make on its way out."""
        plants = [link.turbines for link in self.links if link.turbines]
        best = np.array([max(value for _, value in plant.efficiency) for plant in plants])
        return self.best_way_down(MW_PER_CFS_FT * self.fleet.head_ft * best * 24 / AF_PER_CFS_DAY)

    @cached_property
    def mwh_per_af(self) -> np.ndarray:
        """Likewise from each node."""
        return np.array([self.link_mwh_per_af[links].max() for links in self.outlets])

    @cached_property
    def main_shares(self) -> np.ndarray:
        """By link: its share of the water that its source sends the ways that make most of it.

        Those are its works, by their capacity, unless only the spillway leads such a way.
        """
        shares = np.zeros(len(self.links))
        good = self.link_mwh_per_af >= _NEARLY_BEST * self.mwh_per_af[self.sources]
        for *works, spillway in self.outlets:
            capacity = self.max_cfs[works] * good[works]
            if capacity.any():
                shares[works] = capacity / capacity.sum()
            else:
                shares[spillway] = 1.0
        return shares

    @cached_property
    def main_paths(self) -> np.ndarray:
        """By (node, link): the share of a node's water that passes the link, going those ways."""
        paths = np.zeros((len(self.nodes), len(self.links)))
        for node in self.downhill:
            reaching = np.eye(len(paths))[node] + paths[:, self.targets == node].sum(axis=1)
            paths[:, self.outlets[node]] = np.outer(reaching, self.main_shares[self.outlets[node]])
        return paths

    @cached_property
    def end_usd_per_af(self) -> np.ndarray:
        return self.penalties.end_usd_per_mwh * self.mwh_per_af[: len(self.reservoirs)]

    @cached_property
    def flow_usd_per_af(self) -> np.ndarray:
        """By link. Water missing from a hard minimum costs at least what it does at the end."""
        worth = self.penalties.end_usd_per_mwh * self.mwh_per_af.max()
        return np.maximum(self.penalties.flow_usd_per_af, [worth * x.hard for x in self.links])

    @cached_property
    def level_usd_per_af_day(self) -> np.ndarray:
        """By reservoir, likewise."""
        hard = [reservoir.hard for reservoir in self.reservoirs]
        return np.maximum(self.penalties.level_usd_per_af_day, self.end_usd_per_af * hard)

    def head_share(self, storage_af: np.ndarray) -> np.ndarray:
        """Each powerhouse's head as a share of its head at full pool, for storages (..., n)."""
        share = np.ones((*storage_af.shape[:-1], len(self.powerhouses)))
        for plant, node in enumerate(self.sources[: len(self.powerhouses)]):
            if node < len(self.reservoirs):
                drawdown = self.reservoirs[node].drawdown_ft(storage_af[..., node])
                share[..., plant] -= drawdown / self.fleet.head_ft[plant]
        return share
