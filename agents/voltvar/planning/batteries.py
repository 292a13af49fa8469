"""The batteries' schedule as a linear program for HiGHS.

Energy, cycling and the value of what is left are exact. Losses and overloads are convex in the
batteries' power, so they enter as planes that touch them at the schedules tried so far (Kelley).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ....envs.errors import RunError
from ....envs.voltvar import MINUTES_PER_HOUR
from ....envs.voltvar.model import Model

_PROBE_SHARE = 0.02


class Blocks(NamedTuple):
    """Stretches of equal length through which the batteries hold their power."""

    minutes: np.ndarray
    """By block and sample: minutes of the model that stand for the block."""
    length_minutes: int
    taps: np.ndarray
    """By block and device."""
    power_kva: np.ndarray
    """By block, sample and unit; the batteries' kW are replaced."""


def _network_planes(
    model: Model, blocks: Blocks, battery_kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each block's cost of losses and overloads, and its slopes for each battery's kW."""
    (count, samples), batteries = blocks.minutes.shape, battery_kw.shape[1]
    probe_kw = _PROBE_SHARE * model.limits.most_kw[-batteries:]
    costs = []
    for move_kw in np.vstack([np.zeros(batteries), np.diag(probe_kw)]):
        power = blocks.power_kva.copy()
        power.real[:, :, -batteries:] = (battery_kw + move_kw)[:, None]
        solved = model.predict(
            taps=blocks.taps.repeat(samples, axis=0),
            minutes=blocks.minutes.ravel(),
            power_kva=power.reshape(count * samples, -1),
            voltages=False,
        )
        usd = (solved["loss_cost"] + solved["overload_cost"]) * (solved["minutes_failed"] == 0)
        costs.append(usd.reshape(count, samples).mean(axis=1) * blocks.length_minutes)
    return costs[0], ((np.array(costs[1:]) - costs[0]) / probe_kw[:, None]).T


def plan_batteries(
    model: Model, blocks: Blocks, stored_kwh: np.ndarray, left_usd_per_mwh: float, rounds: int
) -> tuple[np.ndarray, float]:
    """The kW by block and battery, and the plan's cost without the network's.

    The variables are what is charged, what is discharged and what is then stored, each by block
    and battery, and then each block's network cost. With no rounds the network plays no part.
    """
    own, hours = model.batteries, blocks.length_minutes / MINUTES_PER_HOUR
    count, batteries = len(blocks.minutes), len(stored_kwh)
    size, most_kw = count * batteries, model.limits.most_kw[-batteries:]

    def each(values: np.ndarray) -> np.ndarray:
        return np.tile(values, count)

    usd_per_kw = model.prices_usd_per_mwh(blocks.minutes[:, 0]).repeat(batteries) / 1000 * hours
    gain_kwh, drain_kwh = (
        each(hours * own.charge_efficiency),
        each(hours / own.discharge_efficiency),
    )
    wear_usd_per_kwh, left_usd = each(own.cycling_usd_per_kwh / 2), np.zeros(size)
    left_usd[-batteries:] = -left_usd_per_mwh / 1000
    objective = np.concatenate(
        [
            usd_per_kw + wear_usd_per_kwh * gain_kwh,
            wear_usd_per_kwh * drain_kwh - usd_per_kw,
            left_usd,
            np.ones(count),
        ]
    )
    change = sparse.eye_array(size) - sparse.eye_array(size, k=-batteries)
    balance = sparse.hstack(
        [
            sparse.diags_array(-gain_kwh),
            sparse.diags_array(drain_kwh),
            change,
            sparse.coo_array((size, count)),
        ]
    )
    start_kwh = np.pad(stored_kwh, (0, size - batteries))
    network_usd = np.full(count, np.inf if rounds else 0.0)
    lowest = [np.zeros(2 * size), each(np.minimum(own.reserve_kwh, stored_kwh)), -network_usd]
    highest = [
        each(most_kw - own.standing_kw),
        each(most_kw + own.standing_kw),
        each(own.capacity_kwh),
        network_usd,
    ]
    bounds = np.column_stack([np.concatenate(lowest), np.concatenate(highest)])

    battery_kw, planes, limits = np.tile(-own.standing_kw, (count, 1)), [], []
    for _ in range(max(rounds, 1)):
        if rounds:
            usd, slopes = _network_planes(model, blocks, battery_kw)
            spread = sparse.csr_array(
                (slopes.ravel(), np.arange(size), np.arange(0, size + 1, batteries))
            )
            planes.append(
                sparse.hstack(
                    [-spread, spread, sparse.coo_array((count, size)), -sparse.eye_array(count)]
                )
            )
            limits.append((slopes * (battery_kw + own.standing_kw)).sum(axis=1) - usd)
        cuts = (sparse.vstack(planes), np.concatenate(limits)) if rounds else (None, None)
        result = linprog(objective, *cuts, balance, start_kwh, bounds, method="highs")
        if not result.success:
            raise RunError(f"HiGHS found no schedule for the batteries: {result.message}")
        charged, discharged = result.x[: 2 * size].reshape(2, count, batteries)
        battery_kw = discharged - charged - own.standing_kw
    own_usd = objective[:-count] @ result.x[:-count] + left_usd_per_mwh / 1000 * stored_kwh.sum()
    return battery_kw, float(own_usd)
