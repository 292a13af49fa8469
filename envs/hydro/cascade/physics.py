"""One day of a cascade: where the water goes, and what the powerhouses sell with it."""

import numpy as np

from ...compiling import compiled
from ..water_year import AF_PER_CFS_DAY
from .model import Cascade


def route(
    cascade: Cascade,
    storage_af: np.ndarray,
    inflow_cfs: np.ndarray,
    wanted_cfs: np.ndarray,
    floor_af: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The day's flow in each link, and the storage at its end.

    Each node serves its spillway's wanted flow first, down to dead storage, and then its other
    links, down to `floor_af`; when water is short, these share it in proportion. What a junction
    or a full reservoir is left with fills its links in order, the spillway last.
    """
    arriving = [*inflow_cfs.tolist(), 0.0]
    limits, targets = cascade.max_cfs.tolist(), cascade.targets.tolist()
    flow = np.minimum(wanted_cfs, cascade.max_cfs).tolist()
    # Volumes above dead storage, in cfs-days.
    held, floors, rooms = (
        ((volume - cascade.dead_af) / AF_PER_CFS_DAY).tolist() + [0.0] * len(cascade.junctions)
        for volume in (storage_af, floor_af, cascade.max_af)
    )
    for node in cascade.downhill:
        *works, spillway = links = cascade.outlets[node]
        water = max(held[node] + arriving[node], 0.0)
        flow[spillway] = min(flow[spillway], water)
        water -= flow[spillway]
        asked, free = sum(flow[link] for link in works), max(water - floors[node], 0.0)
        if asked > free:
            for link in works:
                flow[link] *= free / asked
        water -= min(asked, free)
        for link in links:
            extra = max(min(water - rooms[node], limits[link] - flow[link]), 0.0)
            flow[link] += extra
            water -= extra
            arriving[targets[link]] += flow[link]
        held[node] = water
    after = cascade.dead_af + np.array(held[: len(storage_af)]) * AF_PER_CFS_DAY
    return np.array(flow), np.minimum(after, cascade.max_af)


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


def reserve_af(cascade: Cascade, slot: int, days: float) -> np.ndarray:
    """Each reservoir's minimum level, plus its own minimum flows for this many dry days."""
    needs = np.bincount(cascade.sources, cascade.min_cfs[slot])[: len(cascade.reservoirs)]
    return np.minimum(cascade.min_af[slot] + days * needs * AF_PER_CFS_DAY, cascade.max_af)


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
            ahead[hour], gain[hour] = _next_point(flows, margin_usd[hour, plant], -1)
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
            ahead[hour], gain[hour] = _next_point(flows, margin_usd[hour, plant], there)
    return mix


@compiled
def _next_point(flows: np.ndarray, margins: np.ndarray, here: int) -> tuple[int, float]:
    flow, margin = (flows[here], margins[here]) if here >= 0 else (0.0, 0.0)
    best, steepest = -1, -np.inf
    for point in range(here + 1, len(flows)):
        if flows[point] > flow:
            slope = (margins[point] - margin) / (flows[point] - flow)
            if slope >= steepest:
                best, steepest = point, slope
    return best, steepest
