"""From a block's actions to the power of its PV inverters and batteries, and what that costs.

An action holds the inverters' `p` (unless they are reactive only) and `q`, then the batteries' `p`
and `q`.
"""

from typing import Any

import numpy as np

from ...grid.solver.machine.memory import add_to, load, store
from ...grid.solver.machine.packs import inlined, routine
from ...grid.solver.machine.simd import (
    absolute,
    clip,
    imag,
    make_complex,
    maximum,
    minimum,
    real,
    sqrt,
    squared_magnitude,
    where,
    zero_like,
)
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
    Scratch,
)


@inlined
def headroom_kvar(rating: np.ndarray, claimed_kw: Any, absorbing: Any) -> Any:
    left_kvar = sqrt(maximum(rating[KVA] ** 2 - claimed_kw * claimed_kw, 0.0))
    return minimum(left_kvar, where(absorbing, rating[MOST_KVAR_IN], rating[MOST_KVAR_OUT]))


@inlined
def _inverter_power(
    mode: int, rating: np.ndarray, sun_kw: Any, real_action: Any, reactive_action: Any
) -> Any:
    """The operating point for actions in [-1, 1] (section 4.4.1)."""
    real_kw = sun_kw if mode == REACTIVE else sun_kw * (0.5 * (clip(real_action, -1.0, 1.0) + 1.0))
    room_kvar = headroom_kvar(rating, real_kw if mode == POLAR else sun_kw, reactive_action < 0.0)
    return make_complex(real_kw, room_kvar * clip(reactive_action, -1.0, 1.0))


@inlined
def _battery_power(rating: np.ndarray, stored_kwh: Any, wanted_kw: Any, wanted_kvar: Any) -> Any:
    """As much as the store allows for a minute. At rest, the grid covers the standing loss."""
    standing_kw, limited_kw = (
        rating[STANDING_KW],
        clip(wanted_kw, -rating[MOST_KW], rating[MOST_KW]),
    )
    spare_kw = maximum(stored_kwh - rating[RESERVE_KWH], 0.0) * MINUTES_PER_HOUR
    room_kw = maximum(rating[CAPACITY_KWH] - stored_kwh, 0.0) * MINUTES_PER_HOUR
    lowest_kw = room_kw / -rating[CHARGE_SHARE] - standing_kw
    real_kw = clip(limited_kw, lowest_kw, spare_kw * rating[DISCHARGE_SHARE] - standing_kw)
    real_kw = where(absolute(limited_kw) > 0.0, real_kw, -standing_kw)
    room_kvar = headroom_kvar(rating, real_kw, wanted_kvar < 0.0)
    return make_complex(real_kw, clip(wanted_kvar, 0.0 - room_kvar, room_kvar))


@routine
def dispatch(constants: ScenarioConstants, scratch: Scratch, stored_kwh: np.ndarray) -> None:
    """Fill `scratch.unit_kva`, and add the kVA that the batteries fall short by to the outcome."""
    count, batteries = len(constants.inverter_rating), len(constants.battery_rating)
    action, first = scratch.action, len(scratch.action) - 2 * batteries
    for inverter in range(count):
        power = _inverter_power(
            constants.inverter_action,
            constants.inverter_rating[inverter],
            load(scratch.available_kw, inverter),
            load(action, inverter),
            load(action, first - count + inverter),
        )
        store(scratch.unit_kva, inverter, power)
    for battery in range(batteries):
        rating = constants.battery_rating[battery]
        wanted_kw = load(action, first + battery) * rating[MOST_KW]
        wanted_kvar = load(action, first + batteries + battery) * rating[KVA]
        power = _battery_power(rating, load(stored_kwh, battery), wanted_kw, wanted_kvar)
        store(scratch.unit_kva, count + battery, power)
        short_kw = where(absolute(wanted_kw) > 0.0, real(power) - wanted_kw, 0.0)
        short_kva = make_complex(short_kw, imag(power) - wanted_kvar)
        add_to(scratch.outcome, CLIPPED, sqrt(squared_magnitude(short_kva)))


@routine
def deliver(
    constants: ScenarioConstants, scratch: Scratch, held_kva: np.ndarray, stored_kwh: np.ndarray
) -> None:
    """Move the units from `held_kva` to `scratch.unit_kva` for a minute, and add up the costs."""
    count, usd_per_kw = len(constants.inverter_rating), load(scratch.usd_per_kw, 0)
    curtailed_kw = moved_kw = zero_like(usd_per_kw)
    for unit in range(len(held_kva)):
        power = load(scratch.unit_kva, unit)
        change = power - load(held_kva, unit)
        if unit < count:
            curtailed_kw += load(scratch.available_kw, unit) - real(power)
            moved_kw += absolute(real(change))
        moved_kw += absolute(imag(change))
        store(held_kva, unit, power)
    add_to(scratch.outcome, CURTAILMENT, curtailed_kw * usd_per_kw)
    add_to(scratch.outcome, WEAR, moved_kw * constants.wear_usd_per_kw)
    for battery in range(len(constants.battery_rating)):
        rating = constants.battery_rating[battery]
        bought_kw = -rating[STANDING_KW] - real(load(held_kva, count + battery))
        share = where(bought_kw > 0.0, rating[CHARGE_SHARE], 1.0 / rating[DISCHARGE_SHARE])
        gained_kwh = bought_kw * share / MINUTES_PER_HOUR
        add_to(stored_kwh, battery, gained_kwh)
        add_to(scratch.outcome, ENERGY, bought_kw * usd_per_kw)
        add_to(scratch.outcome, CYCLING, 0.5 * absolute(gained_kwh) * rating[CYCLE_USD_PER_KWH])
