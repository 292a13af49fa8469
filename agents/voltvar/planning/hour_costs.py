"""What an hour costs under given taps, where the inverters follow a fixed rule.

Here and in the searches, an "hour" is the taps' interval.
"""

from typing import Literal

import numpy as np

from ....envs.task import Split
from ....envs.voltvar.model import Model
from ....envs.voltvar.scenario.study import Study
from .volt_var_curve import CURVE

Inverters = Literal["unity", "curve"]
_MOST_ROWS = 20_000


def even_ranks(total: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Ranks that stand for all, the two extremes among them, and how many each stands for."""
    ranks = np.linspace(0, total - 1, min(count, total)).round().astype(int)
    return ranks, np.diff([-0.5, *(ranks[1:] + ranks[:-1]) / 2, total - 0.5])


class TapPricer:
    """Prices rows of taps over a stretch of a split, without switching and wear."""

    def __init__(self, study: Study, split: Split, inverters: Inverters) -> None:
        self.model, self._inverters = Model(study, split), inverters
        load_pu, pv_pu = study.series(split)
        self._surplus_pu = pv_pu - load_pu

    def __call__(self, candidates: np.ndarray, first: int, last: int, samples: int) -> np.ndarray:
        model, (ranks, weights) = self.model, even_ranks(last - first, samples)
        # In order of surplus, each minute's solution is a good first guess for those after it.
        minutes = first + np.argsort(self._surplus_pu[first:last], kind="stable")[ranks]
        at_unity = model.power_of(model.study.unity_action, minutes)
        costs = []
        for some in np.array_split(candidates, 1 + len(candidates) * len(minutes) // _MOST_ROWS):
            taps, now = some.repeat(len(minutes), axis=0), np.tile(minutes, len(some))
            power = np.tile(at_unity, (len(some), 1))
            if self._inverters == "curve":
                power = model.follow_curve(CURVE, taps, minutes=now, power_kva=power)
            solved = model.predict(taps=taps, minutes=now, power_kva=power, voltages=False)
            costs.append(solved.cost_usd.reshape(len(some), -1) @ weights)
        return np.concatenate(costs)


class HourCosts:
    """The cost of each hour of a split under any taps, each worked out once."""

    def __init__(self, pricer: TapPricer, samples: int) -> None:
        self._length = pricer.model.study.constants.tap_minutes
        self.hours = pricer.model.minute_count // self._length
        self._pricer, self._samples = pricer, samples
        self._known: dict[int, dict[tuple[int, ...], float]] = {}

    def __call__(self, hour: int, candidates: list[tuple[int, ...]]) -> np.ndarray:
        known = self._known.setdefault(hour, {})
        if new := [taps for taps in candidates if taps not in known]:
            span = hour * self._length, (hour + 1) * self._length
            costs = self._pricer(np.array(new, np.int64), *span, self._samples)
            known.update(zip(new, costs.tolist(), strict=True))
        return np.array([known[taps] for taps in candidates])

    def forget(self, hour: int) -> None:
        self._known.pop(hour, None)
