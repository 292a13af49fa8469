"""The arithmetic of `rule`: what each link must carry, and how the rest is shared among days.

Volumes are in cfs-days, and arrays run from today to the end of the year.
"""

import numpy as np

from ...envs.compiling import compiled
from ...envs.hydro.cascade.model import Cascade
from ...envs.hydro.water_year import AF_PER_CFS_DAY

_LAST_RESORT = 0.005
_REFILL_SHARE = 0.25  # of its feeders' capacity: how early a rise in a minimum level is prepared


def floors_of(cascade: Cascade, slots: np.ndarray) -> np.ndarray:
    """By (day, node): the least that is to be held at the day's end."""
    floors = cascade.min_af[slots]
    floors[-1] = np.maximum(floors[-1], cascade.end_af)
    return by_node(cascade, floors)


def by_node(cascade: Cascade, storage_af: np.ndarray) -> np.ndarray:
    """Storages in cfs-days, with nothing for each junction."""
    nothing = np.zeros((*storage_af.shape[:-1], len(cascade.junctions)))
    return np.concatenate([storage_af / AF_PER_CFS_DAY, nothing], axis=-1)


def owed_cfs(
    cascade: Cascade,
    slots: np.ndarray,
    held: np.ndarray,
    inflow_cfs: np.ndarray,
    floors: np.ndarray,
) -> np.ndarray:
    """By (day, link): its minimum flow, and what the minimum flows and levels below will lack."""
    owed, rooms = cascade.min_cfs[slots], by_node(cascade, cascade.max_af)
    flow, within_reach = owed.copy(), np.maximum(held - floors[0], 0) + inflow_cfs[0] + 1e-9
    for node in cascade.downhill:  # What comes down if no reservoir lets go more than it must.
        inlets, links = cascade.targets == node, best_first(cascade, node)
        within_reach[node] += within_reach[np.unique(cascade.sources[inlets])].sum()
        if not rooms[node]:
            spare = inflow_cfs[:, node] + flow @ cascade.incidence[:, node]
            flow[:, links] += filled(spare, cascade.max_cfs[links] - owed[:, links])
    for node in reversed(cascade.downhill):
        inlets = np.flatnonzero(cascade.targets == node)
        if not len(inlets):
            continue
        gain = inflow_cfs[:, node] + np.maximum(flow, owed)[:, inlets].sum(axis=1)
        gain -= owed[:, cascade.outlets[node]].sum(axis=1)
        refill = _REFILL_SHARE * cascade.max_cfs[inlets].clip(max=rooms[node] / 10).sum()
        lack = _lack(held[node], gain, floors[:, node].copy(), rooms[node], refill)
        if lack.any():
            # The ways that waste no energy are asked first, each as it has water behind it.
            ready = within_reach[cascade.sources[inlets]] * (
                cascade.main_shares[inlets] + _LAST_RESORT
            )
            coming = np.maximum(flow, owed)[:, inlets]
            room = cascade.max_cfs[inlets] - coming
            more = np.minimum(np.outer(lack, ready / ready.sum()), room)
            order = np.argsort(-ready)
            more[:, order] += filled(lack - more.sum(axis=1), (room - more)[:, order])
            owed[:, inlets] = np.where(lack[:, None] > 0, coming + more, owed[:, inlets])
    return owed


@compiled
def _lack(
    held: float, gain: np.ndarray, floors: np.ndarray, room: float, refill: float
) -> np.ndarray:
    """What a node needs each day, as late as it can come, to stay above its floors."""
    for day in range(len(gain) - 1, 0, -1):
        floors[day - 1] = min(max(floors[day - 1], floors[day] - gain[day] - refill), room)
    lack = np.zeros(len(gain))
    for day in range(len(gain)):
        lack[day] = max(floors[day] - held - gain[day], 0.0)
        held = min(held + gain[day] + lack[day], room)
    return lack


def best_first(cascade: Cascade, node: int) -> list[int]:
    """A node's links: the main ways, then the others, each by the energy that water makes there."""
    worth = cascade.link_mwh_per_af
    return sorted(cascade.outlets[node], key=lambda x: (not cascade.main_shares[x], -worth[x]))


def filled(cfs: np.ndarray, room_cfs: np.ndarray) -> np.ndarray:
    """By (day, link): each day's flow, put into the links in their order."""
    before = np.cumsum(np.column_stack([0 * cfs, room_cfs[:, :-1]]), axis=1)
    return np.clip(cfs[:, None] - before, 0, room_cfs)


def passable_cfs(
    cascade: Cascade, held: np.ndarray, inflow_cfs: np.ndarray, days: int
) -> np.ndarray:
    """By (day, link): what it can carry for so many days without waste further down."""
    passable = np.tile(cascade.most_asked_cfs, (len(inflow_cfs), 1))
    free = (by_node(cascade, cascade.max_af) - held) / days
    for node in reversed(cascade.downhill):
        main = [link for link in cascade.outlets[node] if cascade.main_shares[link]]
        onward = np.maximum(passable[:, main].sum(axis=1) + free[node] - inflow_cfs[:, node], 0)
        for link in np.flatnonzero(cascade.targets == node):
            # A spill below is no waste if the water has made nearly all its energy by then.
            if cascade.mwh_per_af[node] > 0.1 * cascade.link_mwh_per_af[link]:
                passable[:, link] = np.minimum(passable[:, link], onward)
    return passable


def shared(budget: float, weight: np.ndarray, most_cfs: np.ndarray) -> np.ndarray:
    """The budget in proportion to the weights, with what a day cannot take going to the others."""
    most = np.clip(most_cfs, 0, max(budget, 0))
    levels = most / weight
    order = np.argsort(levels)
    unfilled = weight[order][::-1].cumsum()[::-1] - weight[order]
    spent = most[order].cumsum() + levels[order] * unfilled
    return np.minimum(np.interp(budget, [0, *spent], [0, *levels[order]]) * weight, most)
