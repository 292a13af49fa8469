"""What a powerhouse makes of its water: power, (7.1) of Kabir (2022), and room for reserves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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


@dataclass(frozen=True)
class Fleet:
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
    regulation_mw: np.ndarray
    spin_mw: np.ndarray

    def offers_mw(self, prices: np.ndarray) -> np.ndarray:
        """What a unit sells, by (..., powerhouse, point, product), at prices (..., product).

        Spinning reserve and regulation up share the room above the output, and the dearer goes
        first. Regulation down takes the room above the least output.
        """
        price = prices[..., None, None, :]
        above = self.power_mw[:, -1:] - self.power_mw
        below = self.power_mw - self.power_mw[:, :1]
        up, spin = np.minimum(above, self.regulation_mw), np.minimum(above, self.spin_mw)
        up_first = price[..., REG_UP] >= price[..., SPIN]
        offers = np.zeros((*prices.shape[:-1], *above.shape, len(PRODUCTS)))
        offers[..., SPIN] = np.where(up_first, np.minimum(spin, above - up), spin)
        offers[..., REG_UP] = np.where(up_first, up, np.minimum(up, above - spin))
        offers[..., REG_DOWN] = np.minimum(below, self.regulation_mw)
        offers *= price > 0
        offers[..., ENERGY] = self.power_mw
        return offers

    def margin_usd(self, offers_mw: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """An hour's revenue less its running cost, by (..., powerhouse, point)."""
        revenue = np.einsum("...ijk,...k->...ij", offers_mw, prices)
        return revenue - self.cost_usd_per_mwh[:, None] * self.power_mw


def build_fleet(plants: Sequence[Turbines]) -> Fleet:
    curves = [_operating_points(plant) for plant in plants]
    width = max(curve.shape[1] for curve in curves)
    padded = np.array([np.pad(c, ((0, 0), (0, width - c.shape[1])), "edge") for c in curves])
    full_mw = padded[:, 1, -1:]
    return Fleet(
        units=np.array([plant.units for plant in plants]),
        head_ft=np.array([plant.head_ft for plant in plants]),
        cost_usd_per_mwh=np.array([plant.cost_usd_per_mwh for plant in plants]),
        flow_cfs=np.ascontiguousarray(padded[:, 0]),
        power_mw=np.ascontiguousarray(padded[:, 1]),
        regulation_mw=full_mw * [[plant.regulation_share] for plant in plants],
        spin_mw=full_mw * [[plant.spin_share] for plant in plants],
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
