"""Tap schedules, (4.1) and (5.2): dynamic programming over neighbourhoods of the best so far."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations, product

import numpy as np
from scipy.spatial.distance import cdist

from ....envs.voltvar.scenario.study import Study

Taps = tuple[int, ...]
Costs = Callable[[int, list[Taps]], np.ndarray]
"""The cost of an hour under each candidate."""
Price = Callable[[list[Taps]], np.ndarray]

_MOST_PAIRED_DEVICES = 12
_NEARBY_HOURS = 3


class TapSearch:
    """`wide` moves any two devices at once; otherwise two regulators, or any one device."""

    def __init__(self, study: Study, wide: bool = True) -> None:
        self._counts, self._step_usd = study.position_count, study.constants.tap_step_usd
        units = np.eye(len(self._counts), dtype=int)
        paired = units if wide else units[self._counts > 2]
        # Regulators in series must move against each other to change the stretch between them.
        pairs = combinations(paired if len(paired) <= _MOST_PAIRED_DEVICES else [], 2)
        self._moves = np.array(
            [
                np.zeros(len(units), int),
                *(size * unit for unit in units for size in (-1, 1, *((-2, 2) * wide))),
                *(i * a + j * b for a, b in pairs for i, j in product((-1, 1), repeat=2)),
            ]
        )
        self.neighbours = lru_cache(4096)(self._neighbours)

    def _neighbours(self, taps: Taps) -> list[Taps]:
        moved = self._moves + np.array(taps, int)
        return list(map(tuple, moved[((moved >= 0) & (moved < self._counts)).all(axis=1)].tolist()))

    def cheapest_path(
        self, costs: Costs, first_hour: int, held: Taps, pools: Sequence[list[Taps]]
    ) -> tuple[list[Taps], float]:
        """The best way through one candidate of each hour, switching included."""
        total, previous, choices = np.zeros(1), np.array([held]), []
        for hour, pool in enumerate(pools, first_hour):
            present = np.array(pool)
            arriving = total + self._step_usd * cdist(present, previous, "cityblock")
            choices.append(arriving.argmin(axis=1))
            total, previous = arriving.min(axis=1) + costs(hour, pool), present
        path, index = [], int(total.argmin())
        for pool, choice in zip(reversed(pools), reversed(choices), strict=True):
            path.append(pool[index])
            index = choice[index]
        return path[::-1], float(total.min())

    def improve(
        self,
        costs: Costs,
        first_hour: int,
        held: Taps,
        path: list[Taps],
        most_rounds: int = 100,
        always: Sequence[Taps] = (),
    ) -> list[Taps]:
        """Replace the path by the best one near it, until that gains nothing.

        An hour may take a neighbour of its own taps, the taps of a nearby hour, or any of `always`.
        """
        best_usd = np.inf
        for _ in range(most_rounds):
            pools = []
            for hour, taps in enumerate(path):
                nearby = [held, *path][max(hour + 1 - _NEARBY_HOURS, 0) : hour + 2 + _NEARBY_HOURS]
                # A short horizon can afford to try every hour's neighbours in all of them.
                centres = nearby if len(path) <= _NEARBY_HOURS + 1 else [taps]
                around = [other for centre in set(centres) for other in self.neighbours(centre)]
                pools.append(sorted({*nearby, *around, *always}))
            better, cost_usd = self.cheapest_path(costs, first_hour, held, pools)
            if better == path or cost_usd > best_usd - 1e-9:
                return better
            path, best_usd = better, cost_usd
        return path

    def descend(self, price: Price, taps: Taps, frozen: int | None = None) -> tuple[float, Taps]:
        """Taps that no neighbour beats, switching aside, and their cost."""
        # Prices carry the solver's noise, so only a fixed record rules out going round in circles.
        best_usd = np.inf
        while True:
            candidates = self.neighbours(taps)
            if frozen is not None:
                candidates = [other for other in candidates if other[frozen] == taps[frozen]]
            costs = price(candidates)
            if not costs.min() < min(best_usd, costs[0]) - 1e-6:
                return costs[0], taps
            taps, best_usd = candidates[costs.argmin()], costs.min()

    def optima(self, price: Price, taps: Taps) -> list[Taps]:
        """Local optima, the best first: the nearest, and one with each capacitor switched.

        A capacitor pays only once all the regulators have made room for it.
        """
        found = [self.descend(price, taps)]
        for device in np.flatnonzero(self._counts == 2).tolist():
            best = min(found)[1]
            switched = (*best[:device], 1 - best[device], *best[device + 1 :])
            found.append(self.descend(price, switched, frozen=device))
        return [taps for _, taps in sorted(found)]
