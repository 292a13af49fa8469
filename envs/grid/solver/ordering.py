"""The symbolic side of the sparse LU: the pivot order and where each number is stored."""

import heapq
from dataclasses import dataclass

import numpy as np

from ..network import Indices

# Taking a node out early with more neighbours than this adds more work than it saves.
_HIGHEST_EARLY_DEGREE = 9


@dataclass(frozen=True)
class Pattern:
    """Pivots that no device can change come first, so all lanes share their numbers.

    Pivot k touches the later pivots `neighbour[start[k]:start[k + 1]]`. Its numbers begin at
    `k + sides * start[k]`: the diagonal, then its column of L, then its row of U.
    """

    pivot_of_node: Indices
    start: Indices
    neighbour: Indices
    sides: int
    """1 for a symmetric matrix, whose column of L is its row of U too; otherwise 2."""
    idle_pivots: int
    """No injected current reaches these, the first of the shared ones."""
    shared_pivots: int

    def first_place(self, pivot: int) -> int:
        return pivot + self.sides * int(self.start[pivot])

    def is_stored(self, row: Indices, column: Indices) -> np.ndarray:
        return (row >= column) | (self.sides == 2)

    def places(self, row: Indices, column: Indices) -> Indices:
        """Where the matrix entries at these pivots are stored."""
        size = len(self.pivot_of_node)
        first, last = np.minimum(row, column), np.maximum(row, column)
        counts = np.diff(self.start)
        keys = np.repeat(np.arange(size), counts) * size + self.neighbour
        rank = np.searchsorted(keys, first * size + last) - self.start[first]
        offset = np.where(row == column, 0, 1 + rank + (row < column) * counts[first])
        return first + self.sides * self.start[first] + offset

    def update_places(self, first: int, last: int) -> Indices:
        """The entries that these pivots update, in the order in which `eliminate` visits them."""
        counts = np.diff(self.start[first : last + 1])
        pivot = np.repeat(np.arange(len(counts)), counts**2)
        rank = np.arange(len(pivot)) - (np.cumsum(counts**2) - counts**2)[pivot]
        row, column = self.neighbour[self.start[first + pivot] + np.divmod(rank, counts[pivot])]
        stored = self.is_stored(row, column)
        return self.places(row[stored], column[stored])


def _eliminate(
    neighbours: list[set[int]], nodes: set[int], highest_degree: float
) -> dict[int, set[int]]:
    """By minimum degree: each node that goes, in order, with its neighbours at that moment."""
    queue = [(len(neighbours[node]), node) for node in nodes]
    heapq.heapify(queue)
    eliminated: dict[int, set[int]] = {}
    while queue and queue[0][0] <= highest_degree:
        degree, node = heapq.heappop(queue)
        if node in eliminated or degree != len(neighbours[node]):
            continue
        eliminated[node] = around = neighbours[node]
        for other in around:
            neighbours[other] |= around
            neighbours[other] -= {node, other}
            if other in nodes:
                heapq.heappush(queue, (len(neighbours[other]), other))
    return eliminated


def find_pattern(
    size: int, row: Indices, column: Indices, changes: np.ndarray, fed: set[int], sides: int
) -> Pattern:
    """Order a matrix with entries at (row, column), of which `changes` marks the variable ones.

    Currents are injected at the `fed` nodes only. The devices' nodes go last, which keeps each
    lane's own part small.
    """
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for a, b in zip(row.tolist(), column.tolist(), strict=True):
        if a != b:
            neighbours[a].add(b)
            neighbours[b].add(a)
    nodes, variable = set(range(size)), {*row[changes].tolist(), *column[changes].tolist()}
    idle = _eliminate(neighbours, nodes - variable - fed, _HIGHEST_EARLY_DEGREE)
    eliminated = idle | _eliminate(
        neighbours, nodes - variable - idle.keys(), _HIGHEST_EARLY_DEGREE
    )
    eliminated |= _eliminate(neighbours, nodes - eliminated.keys(), size)
    height = [0] * size
    for node, around in eliminated.items():
        if node in variable:
            variable |= around
        for other in around:
            height[other] = max(height[other], height[node] + 1)
    group = {node: (node not in idle) + (node in variable) for node in eliminated}
    # Pivots of one height are independent, so the processor can overlap them.
    order = sorted(eliminated, key=lambda n: (group[n], height[n], len(eliminated[n])))
    pivot_of_node = np.argsort(order)
    pivots = pivot_of_node.tolist()
    later = [sorted(pivots[other] for other in eliminated[node]) for node in order]
    return Pattern(
        pivot_of_node=pivot_of_node,
        start=np.cumsum([0, *map(len, later)]),
        neighbour=np.array([pivot for around in later for pivot in around], dtype=np.int64),
        sides=sides,
        idle_pivots=len(idle),
        shared_pivots=size - len(variable),
    )
