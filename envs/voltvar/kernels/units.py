"""From one lane's action to the power of its PV inverters and batteries, and what that costs.

An action holds the inverters' `p` (unless they are reactive only) and `q`, then the batteries' `p`
and `q`.
"""

import math

import numpy as np

from ...grid.solver.simd import inlined, kernel
from .layout import (
    CAPACITY_KWH,
    CHARGE_SHARE,
    CLIPPED,
    CURTAILMENT,
    CYCLE_USD_PER_KWH,
    CYCLING,
    DISCHARGE_SHARE,
    ENERGY,
    KVA,
    MINUTES_PER_HOUR,
    MOST_KVAR_IN,
    MOST_KVAR_OUT,
    MOST_KW,
    POLAR,
    REACTIVE,
    RESERVE_KWH,
    STANDING_KW,
    WEAR,
    ScenarioConstants,
    Series,
)


@inlined
def _within_one(action: float) -> float:
    return min(max(action, -1.0), 1.0)


@inlined
def available_kw(constants: ScenarioConstants, series: Series, inverter: int, now: int) -> float:
    column = series.pv_column[inverter]
    level = series.pv_pu[now] if column < 0 else series.pv_table[series.pv_row[now], column]
    return min(level * series.pv_kw[inverter], constants.inverter_rating[inverter, MOST_KW])


@inlined
def headroom_kvar(rating: np.ndarray, claimed_kw: float, absorbing: bool) -> float:
    left_kvar = math.sqrt(max(rating[KVA] ** 2 - claimed_kw**2, 0.0))
    return min(left_kvar, rating[MOST_KVAR_IN if absorbing else MOST_KVAR_OUT])


@inlined
def _inverter_power(
    mode: int, rating: np.ndarray, sun_kw: float, real_action: float, reactive_action: float
) -> complex:
    """The operating point for actions in [-1, 1] (section 4.4.1)."""
    real_kw = sun_kw if mode == REACTIVE else sun_kw * (0.5 * (_within_one(real_action) + 1.0))
    room_kvar = headroom_kvar(rating, real_kw if mode == POLAR else sun_kw, reactive_action < 0)
    return complex(real_kw, room_kvar * _within_one(reactive_action))


@inlined
def _battery_kw(rating: np.ndarray, stored_kwh: float, wanted_kw: float) -> float:
    """As much as the store allows for a minute. At rest, the grid covers the standing loss."""
    standing_kw = rating[STANDING_KW]
    if wanted_kw == 0.0:
        return -standing_kw
    spare_kw = max(stored_kwh - rating[RESERVE_KWH], 0.0) * MINUTES_PER_HOUR
    room_kw = max(rating[CAPACITY_KWH] - stored_kwh, 0.0) * MINUTES_PER_HOUR
    highest_kw = spare_kw * rating[DISCHARGE_SHARE] - standing_kw
    return min(max(wanted_kw, -room_kw / rating[CHARGE_SHARE] - standing_kw), highest_kw)


@kernel
def dispatch(
    constants: ScenarioConstants,
    series: Series,
    now: int,
    action: np.ndarray,
    stored_kwh: np.ndarray,
    power_kva: np.ndarray,
) -> float:
    """Fill `power_kva`, one for each unit; return the kVA that the batteries fall short by."""
    count, batteries = len(constants.inverter_rating), len(constants.battery_rating)
    mode, first = constants.inverter_action, len(action) - 2 * batteries
    for inverter in range(count):
        power_kva[inverter] = _inverter_power(
            mode,
            constants.inverter_rating[inverter],
            available_kw(constants, series, inverter, now),
            action[inverter],
            action[first - count + inverter],
        )
    clipped_kva = 0.0
    for battery in range(batteries):
        rating = constants.battery_rating[battery]
        wanted_kw = action[first + battery] * rating[MOST_KW]
        wanted_kvar = action[first + batteries + battery] * rating[KVA]
        limited_kw = min(max(wanted_kw, -rating[MOST_KW]), rating[MOST_KW])
        real_kw = _battery_kw(rating, stored_kwh[battery], limited_kw)
        room_kvar = headroom_kvar(rating, real_kw, wanted_kvar < 0)
        kvar = min(max(wanted_kvar, -room_kvar), room_kvar)
        power_kva[count + battery] = complex(real_kw, kvar)
        clipped_kva += math.hypot(real_kw - wanted_kw if wanted_kw else 0.0, kvar - wanted_kvar)
    return clipped_kva


@kernel
def deliver(
    constants: ScenarioConstants,
    series: Series,
    now: int,
    power_kva: np.ndarray,
    clipped_kva: float,
    held_kva: np.ndarray,
    lane: int,
    stored_kwh: np.ndarray,
    outcome: np.ndarray,
) -> None:
    """Move a lane's units from `held_kva` to `power_kva` for a minute, and add up the costs."""
    count, usd_per_kw = len(constants.inverter_rating), series.energy_usd_per_kw[now]
    curtailed_kw = moved_kw = 0.0
    for unit in range(len(power_kva)):
        power = power_kva[unit]
        if unit < count:
            curtailed_kw += available_kw(constants, series, unit, now) - power.real
            moved_kw += abs(power.real - held_kva[unit, 0, lane])
        moved_kw += abs(power.imag - held_kva[unit, 1, lane])
        held_kva[unit, 0, lane], held_kva[unit, 1, lane] = power.real, power.imag
    outcome[CURTAILMENT] += curtailed_kw * usd_per_kw
    outcome[WEAR] += moved_kw * constants.wear_usd_per_kw
    for battery in range(len(constants.battery_rating)):
        rating = constants.battery_rating[battery]
        bought_kw = -power_kva[count + battery].real - rating[STANDING_KW]
        share = rating[CHARGE_SHARE] if bought_kw > 0 else 1.0 / rating[DISCHARGE_SHARE]
        gained_kwh = bought_kw * share / MINUTES_PER_HOUR
        stored_kwh[battery] += gained_kwh
        outcome[ENERGY] += bought_kw * usd_per_kw
        outcome[CYCLING] += 0.5 * abs(gained_kwh) * rating[CYCLE_USD_PER_KWH]
    if len(constants.battery_rating):
        outcome[CLIPPED] += clipped_kva
