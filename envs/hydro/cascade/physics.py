"""One day of a cascade: where the water goes, and what the powerhouses sell with it."""

import numpy as np

from ...compiling import compiled
from ..water_year import AF_PER_CFS_DAY
from .model import Cascade, Waterways
from .turbines import ENERGY, PRODUCTS, Fleet, offer_mw


def route(
    cascade: Cascade,
    storage_af: np.ndarray,
    inflow_cfs: np.ndarray,
    wanted_cfs: np.ndarray,
    floor_af: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The day's flow in each link, and the storage at its end. Arrays may have an axis of lanes.

    Each node serves its spillway's wanted flow first, down to dead storage, and then its other
    links, down to `floor_af`; when water is short, these share it in proportion. What a junction
    or a full reservoir is left with fills its links in order, the spillway last.
    """
    given = storage_af, inflow_cfs, wanted_cfs, floor_af
    after, inflow, flow, floor = (np.array(part, float, order="C", ndmin=2) for part in given)
    _route_lanes(cascade.waterways, after, inflow, flow, floor)
    return flow.reshape(wanted_cfs.shape), after.reshape(storage_af.shape)


@compiled
def _route_lanes(
    ways: Waterways,
    storage_af: np.ndarray,
    inflow_cfs: np.ndarray,
    flow: np.ndarray,
    floor_af: np.ndarray,
) -> None:
    for lane in range(len(flow)):
        _route_in_place(ways, storage_af[lane], inflow_cfs[lane], flow[lane], floor_af[lane])


@compiled
def _route_in_place(
    ways: Waterways,
    storage_af: np.ndarray,
    inflow_cfs: np.ndarray,
    flow: np.ndarray,
    floor_af: np.ndarray,
) -> None:
    arriving = np.zeros(len(inflow_cfs) + 1)
    arriving[:-1] = inflow_cfs
    for node in ways.downhill:
        links = ways.outlets[ways.first_outlet[node] : ways.first_outlet[node + 1]]
        works, spillway = links[:-1], links[-1]
        held = floor = room = 0.0  # above dead storage, in cfs-days
        if node < len(storage_af):
            held = (storage_af[node] - ways.dead_af[node]) / AF_PER_CFS_DAY
            floor = (floor_af[node] - ways.dead_af[node]) / AF_PER_CFS_DAY
            room = (ways.max_af[node] - ways.dead_af[node]) / AF_PER_CFS_DAY
        water = max(held + arriving[node], 0.0)
        flow[spillway] = min(flow[spillway], water)
        water -= flow[spillway]
        asked, free = 0.0, max(water - floor, 0.0)
        for link in works:
            flow[link] = min(flow[link], ways.max_cfs[link])
            asked += flow[link]
        if asked > free:
            for link in works:
                flow[link] *= free / asked
        water -= min(asked, free)
        for link in links:
            extra = max(min(water - room, ways.max_cfs[link] - flow[link]), 0.0)
            flow[link] += extra
            water -= extra
            arriving[ways.targets[link]] += flow[link]
        if node < len(storage_af):
            storage_af[node] = min(ways.dead_af[node] + water * AF_PER_CFS_DAY, ways.max_af[node])


def steer(
    cascade: Cascade,
    slot: int,
    storage_af: np.ndarray,
    inflow_cfs: np.ndarray,
    flow_cfs: np.ndarray,
    within_af: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """The flows, with running releases changed so that the day ends within these storages.

    A release keeps enough for the minimum flows of the junctions, which have no store to draw on.
    """
    least, flow = cascade.min_cfs[slot], np.minimum(flow_cfs, cascade.max_cfs)
    kept = least + least[cascade.sources >= len(storage_af)].sum()
    for _ in storage_af:  # Each change alters what reaches the reservoirs below.
        _, after = route(cascade, storage_af, inflow_cfs, flow, cascade.dead_af)
        surplus = (after - np.clip(after, *within_af)) / AF_PER_CFS_DAY
        if np.abs(surplus).max() < 1e-6:
            break
        for (*works, _), more in zip(cascade.outlets, surplus, strict=False):
            free = np.maximum(flow[works] - kept[works], 0)
            if free.sum() > 0:
                flow[works] += free * max(more / free.sum(), -1)
        flow = np.minimum(flow, cascade.max_cfs)
    return flow


def reserve_af(cascade: Cascade, slots: np.ndarray, days: np.ndarray) -> np.ndarray:
    """By (slot, reservoir): the minimum level, plus its own minimum flows for so many dry days."""
    needs = cascade.min_cfs[slots] @ (cascade.incidence[:, : len(cascade.reservoirs)] < 0)
    reserve = cascade.min_af[slots] + days[:, None] * needs * AF_PER_CFS_DAY
    return np.minimum(reserve, cascade.max_af)


def dispatch(
    cascade: Cascade, flow_cfs: np.ndarray, storage_af: np.ndarray, prices: np.ndarray
) -> np.ndarray:
    """The MW sold, by (hour, powerhouse, product), when each makes the most of its day's water.

    `storage_af` is the day's mean, and `prices` are by (hour, product).
    """
    fleet = cascade.fleet
    offers = fleet.offers_mw(prices)
    water = flow_cfs[: len(fleet.units)] * len(prices) / fleet.units
    mix = _best_mix(fleet.flow_cfs, fleet.margin_usd(offers, prices), water)
    scale = fleet.units * cascade.head_share(storage_af)
    return (mix[:, :, None, :] @ offers)[:, :, 0] * scale[:, None]


@compiled
def daily_sales(
    fleet: Fleet, flow_cfs: np.ndarray, head_share: np.ndarray, prices: np.ndarray
) -> np.ndarray:
    """`dispatch` summed over the day: dollars for each product, the running cost, and the MWh."""
    hours, points = len(prices), fleet.flow_cfs.shape[1]
    sales, margin = np.zeros(len(PRODUCTS) + 2), np.empty((hours, 1, points))
    for plant in range(len(fleet.units)):
        if flow_cfs[plant] <= 0:
            continue
        cost = fleet.cost_usd_per_mwh[plant]
        for point in range(points):
            limits = fleet.limits_mw[plant, point]
            for hour in range(hours):
                price = prices[hour, 0], prices[hour, 1], prices[hour, 2], prices[hour, 3]
                mw = offer_mw(limits, price)
                reserves = mw[1] * price[1] + mw[2] * price[2] + mw[3] * price[3]
                margin[hour, 0, point] = mw[ENERGY] * (price[ENERGY] - cost) + reserves
        water = np.full(1, flow_cfs[plant] * hours / fleet.units[plant])
        mix = _best_mix(fleet.flow_cfs[plant : plant + 1], margin, water)
        for hour in range(hours):
            price = prices[hour, 0], prices[hour, 1], prices[hour, 2], prices[hour, 3]
            for point in range(points):
                if mix[hour, 0, point] > 0:
                    units = mix[hour, 0, point] * fleet.units[plant] * head_share[plant]
                    mw = offer_mw(fleet.limits_mw[plant, point], price)
                    for product in range(len(PRODUCTS)):
                        sales[product] += units * mw[product] * price[product]
                    sales[-2] += units * mw[ENERGY] * cost
                    sales[-1] += units * mw[ENERGY]
    return sales


@compiled
def _best_mix(flow_cfs: np.ndarray, margin_usd: np.ndarray, water: np.ndarray) -> np.ndarray:
    """The share of each hour that a unit spends at each point, given its water in cfs-hours.

    From a standstill, the water goes step by step to the hour and point that pay most for it.
    That is the exact optimum, since each hour climbs the concave hull of its points.
    """
    hours, plants, _ = margin_usd.shape
    mix = np.zeros(margin_usd.shape)
    at, ahead, gain = np.empty(hours, np.int64), np.empty(hours, np.int64), np.empty(hours)
    for plant in range(plants):
        flows, left = flow_cfs[plant], water[plant]
        for hour in range(hours):
            at[hour] = -1
            ahead[hour], gain[hour] = next_point(flows, margin_usd[hour, plant], -1)
        while left > 0:
            hour = int(gain.argmax())
            here, there = at[hour], ahead[hour]
            if there < 0:
                break
            needed = flows[there] - (flows[here] if here >= 0 else 0.0)
            share = min(left / needed, 1.0)
            mix[hour, plant, there] = share
            if here >= 0:
                mix[hour, plant, here] = 1 - share
            left -= needed
            at[hour] = there
            ahead[hour], gain[hour] = next_point(flows, margin_usd[hour, plant], there)
    return mix


@compiled
def next_point(flows: np.ndarray, margins: np.ndarray, here: int) -> tuple[int, float]:
    """The next corner of an hour's concave hull, or -1, and the slope. -1 is also the start."""
    flow, margin = (flows[here], margins[here]) if here >= 0 else (0.0, 0.0)
    best, steepest = -1, -np.inf
    for point in range(here + 1, len(flows)):
        if flows[point] > flow:
            slope = (margins[point] - margin) / (flows[point] - flow)
            if slope >= steepest:
                best, steepest = point, slope
    return best, steepest
