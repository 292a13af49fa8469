"""A cascade: reservoirs and junctions, joined by powerhouses, tunnels and spillways."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..water_year import AF_PER_CFS_DAY
from .turbines import MW_PER_CFS_FT, Fleet, Turbines, build_fleet

OUTLET = "outlet"
"""Where water leaves the cascade."""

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
    def max_cfs(self) -> np.ndarray:
        return np.array([link.max_cfs for link in self.links])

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

    @cached_property
    def mwh_per_af(self) -> np.ndarray:
        """The most energy that an acre-foot at each node can make on its way out."""
        energy = np.zeros(len(self.nodes) + 1)
        own = np.zeros(len(self.links))
        for index, link in enumerate(self.links):
            if link.turbines:
                best = max(efficiency for _, efficiency in link.turbines.efficiency)
                own[index] = MW_PER_CFS_FT * link.turbines.head_ft * best * 24 / AF_PER_CFS_DAY
        for node in reversed(self.downhill):
            links = self.outlets[node]
            energy[node] = (own[links] + energy[self.targets[links]]).max()
        return energy[:-1]

    @cached_property
    def end_usd_per_af(self) -> np.ndarray:
        return self.penalties.end_usd_per_mwh * self.mwh_per_af[: len(self.reservoirs)]

    def head_share(self, storage_af: np.ndarray) -> np.ndarray:
        """Each powerhouse's head as a share of its head at full pool, for storages (..., n)."""
        share = np.ones((*storage_af.shape[:-1], len(self.powerhouses)))
        for plant, node in enumerate(self.sources[: len(self.powerhouses)]):
            if node < len(self.reservoirs):
                drawdown = self.reservoirs[node].drawdown_ft(storage_af[..., node])
                share[..., plant] -= drawdown / self.fleet.head_ft[plant]
        return share
