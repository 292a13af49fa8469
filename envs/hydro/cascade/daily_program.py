"""The environment's own problem as a linear program: a flow for each day, sold hour by hour."""

import numpy as np

from ...compiling import compiled
from .ledger import Year
from .milp import Program
from .model import Cascade
from .physics import next_point

_POINTS = 16  # on a day's curve of margin against flow


class DailyProgram(Program):
    """A day is one block, whose operating points lie on what `dispatch` earns with each flow."""

    def __init__(self, cascade: Cascade, year: Year) -> None:
        days = np.arange(len(year.dates))
        super().__init__(
            cascade, year, cascade.initial_af, group=days, step=days, blocks=1, strict=True
        )
        self.price_the_end()

    def _operating_points(self) -> tuple[np.ndarray, np.ndarray]:
        fleet, prices = self.cascade.fleet, self.year.prices
        hourly = fleet.margin_usd(fleet.offers_mw(prices), prices)
        flow_cfs, margin_usd, error_usd = _daily_curves(fleet.flow_cfs, hourly)
        self.left_out_usd = float(error_usd.sum(axis=0) @ fleet.units)
        """The most that the corners which are left out of the curves could add in a year."""
        return flow_cfs / prices.shape[1], margin_usd / prices.shape[1]


@compiled
def _daily_curves(flow_cfs: np.ndarray, margin_usd: np.ndarray) -> tuple[np.ndarray, ...]:
    """By (day, powerhouse): a unit's cfs-hours and margin at some corners, and the error left."""
    days, hours, plants, points = margin_usd.shape
    flows, margins = np.zeros((2, days, plants, _POINTS))
    errors, steps = np.zeros((days, plants)), np.empty((hours * points, 2))
    for day, plant in np.ndindex(days, plants):
        count, own = 0, flow_cfs[plant]
        for hour in range(hours):
            flow = 0.0
            point, slope = next_point(own, margin_usd[day, hour, plant], -1)
            while point >= 0:
                steps[count] = own[point] - flow, slope
                flow, count = own[point], count + 1
                point, slope = next_point(own, margin_usd[day, hour, plant], point)
        ranked = steps[np.argsort(-steps[:count, 1])]
        water, earned = np.cumsum(ranked[:, 0]), np.cumsum(ranked[:, 0] * ranked[:, 1])
        kept, errors[day, plant] = _main_corners(water, earned)
        flows[day, plant], margins[day, plant] = water[kept], earned[kept]
    return flows, margins, errors


@compiled
def _main_corners(water: np.ndarray, earned: np.ndarray) -> tuple[np.ndarray, float]:
    """Of a concave curve from the origin: each next corner is the highest above the chords."""
    kept, above = np.full(_POINTS, len(water) - 1), earned - water * earned[-1] / water[-1]
    for place in range(1, _POINTS):
        new = int(above.argmax())
        if above[new] <= 0:
            break
        left, right = -1, len(water) - 1
        for corner in kept[:place]:
            left = max(left, corner) if corner < new else left
            right = min(right, corner) if corner > new else right
        kept[place], height, start = new, above[new], water[left] if left >= 0 else 0.0
        for corner in range(left + 1, right):
            end = start if corner <= new else water[right]
            above[corner] -= height * (water[corner] - end) / (water[new] - end)
    return kept, max(above.max(), 0.0)
