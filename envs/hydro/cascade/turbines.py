"""What a powerhouse makes of its water: power, (7.1) of Kabir (2022), and room for reserves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...compiling import compiled, compiler

MW_PER_CFS_FT = 1000 * 9.80665 * 0.3048**4 / 1e6
"""The power of one cubic foot of water a second that falls one foot."""
PRODUCTS = ("energy", "spin", "reg_up", "reg_down")
ENERGY, SPIN, REG_UP, REG_DOWN = range(4)


@dataclass(frozen=True)
class Turbines:
    """The identical units of one powerhouse."""

    units: int
    head_ft: float
    full_cfs: float
    """The flow of all units at full load, which keeps to both the flow and the MW limit."""
    efficiency: tuple[tuple[float, float], ...]
    """Pairs of share of full flow and efficiency. The first is a running unit's least flow."""
    regulation_share: float
    spin_share: float
    cost_usd_per_mwh: float


class Fleet(NamedTuple):
    """One unit of each powerhouse at its operating points, by (powerhouse, point), at full head.

    The points are where power or a reserve's room bends as a function of flow. Between two of
    them all is linear, so a mix of points describes any way to run the unit. Power and reserves
    scale with head.
    """

    units: np.ndarray
    head_ft: np.ndarray
    cost_usd_per_mwh: np.ndarray
    flow_cfs: np.ndarray
    power_mw: np.ndarray
    limits_mw: np.ndarray
    """Also by limit: the power, the room above it, and the most of each reserve by itself."""

    def offers_mw(self, prices: np.ndarray) -> np.ndarray:
        """What a unit sells, by (..., powerhouse, point, product), at prices (..., product)."""
        offers = _offers_mw(self.limits_mw, np.array(prices, float).reshape(-1, len(PRODUCTS)))
        return offers.reshape(*prices.shape[:-1], *offers.shape[1:])

    def margin_usd(self, offers_mw: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """An hour's revenue less its running cost, by (..., powerhouse, point)."""
        revenue = np.einsum("...ijk,...k->...ij", offers_mw, prices)
        return revenue - self.cost_usd_per_mwh[:, None] * self.power_mw


@compiler(inline="always")
def offer_mw(limits_mw: np.ndarray, price: tuple[float, ...]) -> tuple[float, ...]:
    """What a unit sells of each product at one operating point.

    Spinning reserve and regulation up share the room above the output, and the dearer goes first.
    Regulation down takes the room above the least output.
    """
    above, spin, up = limits_mw[1], limits_mw[2], limits_mw[3]
    if price[REG_UP] >= price[SPIN]:
        spin = min(spin, above - up)
    else:
        up = min(up, above - spin)
    down = limits_mw[4] * (price[REG_DOWN] > 0)
    return limits_mw[0], spin * (price[SPIN] > 0), up * (price[REG_UP] > 0), down


@compiled
def _offers_mw(limits_mw: np.ndarray, prices: np.ndarray) -> np.ndarray:
    plants, points, _ = limits_mw.shape
    offers = np.empty((len(prices), plants, points, len(PRODUCTS)))
    for hour in range(len(prices)):
        price = prices[hour, 0], prices[hour, 1], prices[hour, 2], prices[hour, 3]
        for plant in range(plants):
            for point in range(points):
                for product, mw in enumerate(offer_mw(limits_mw[plant, point], price)):
                    offers[hour, plant, point, product] = mw
    return offers


def build_fleet(plants: Sequence[Turbines]) -> Fleet:
    curves = [_operating_points(plant) for plant in plants]
    width = max(curve.shape[1] for curve in curves)
    padded = np.array([np.pad(c, ((0, 0), (0, width - c.shape[1])), "edge") for c in curves])
    power = np.ascontiguousarray(padded[:, 1])
    above, below = power[:, -1:] - power, power - power[:, :1]
    regulation = power[:, -1:] * [[plant.regulation_share] for plant in plants]
    spin = power[:, -1:] * [[plant.spin_share] for plant in plants]
    reserves = np.minimum(above, spin), np.minimum(above, regulation), np.minimum(below, regulation)
    running = power[..., None] > 0  # a unit that passes no water sells no reserve
    return Fleet(
        units=np.array([plant.units for plant in plants]),
        head_ft=np.array([plant.head_ft for plant in plants]),
        cost_usd_per_mwh=np.array([plant.cost_usd_per_mwh for plant in plants]),
        flow_cfs=np.ascontiguousarray(padded[:, 0]),
        power_mw=power,
        limits_mw=np.stack([power, above, *reserves], axis=-1) * running,
    )


def _operating_points(plant: Turbines) -> np.ndarray:
    shares, efficiency = np.array(plant.efficiency).T
    flow = shares * plant.full_cfs / plant.units
    power = MW_PER_CFS_FT * efficiency * flow * plant.head_ft
    least, full = power[0], power[-1]
    regulation, spin = full * plant.regulation_share, full * plant.spin_share
    bends = [least + regulation, full - regulation, full - spin, full - regulation - spin]
    points = np.unique(np.clip([*power, *bends], least, full))
    return np.array([np.interp(points, power, flow), points])
