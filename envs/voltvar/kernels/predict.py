"""What rows of taps and actions would do, each in a minute of its own. `Model` is their door."""

from typing import Any, NamedTuple

import numpy as np

from ...grid.solver.arrays import Grid, Lanes
from ...grid.solver.branches import PER_RATING
from ...grid.solver.memory import add_to, load, pack, pack_complex, store, unpack, unpack_complex
from ...grid.solver.simd import (
    WIDTH,
    absolute,
    any_lane,
    clip,
    first_lanes,
    imag,
    inlined,
    kernel,
    make_complex,
    maximum,
    real,
    routine,
    spread,
    sqrt,
    squared_magnitude,
    where,
)
from .drivers import read_loads, read_prices, read_sun
from .flow import clear, flow, price, set_taps
from .layout import CLIPPED, KVA, Episodes, ScenarioConstants, Scratch, Series
from .units import deliver, dispatch, headroom_kvar

_DAMPING, _SETTLED, _MOST_ROUNDS = 0.3, 1e-3, 40


class Bench(NamedTuple):
    """One block of lanes, apart from any episode."""

    constants: ScenarioConstants
    grid: Grid
    lanes: Lanes
    series: Series
    episodes: Episodes
    scratch: Scratch


@kernel
def dispatch_rows(
    bench: Bench,
    minutes: np.ndarray,
    actions: np.ndarray,
    stored_kwh: np.ndarray,
    power_kva: np.ndarray,
    clipped_kva: np.ndarray,
) -> None:
    constants, _, _, series, episodes, scratch = bench
    for first in range(0, len(minutes), WIDTH):
        last = min(first + WIDTH, len(minutes))
        clear(scratch.outcome)
        pack(actions[first:last], scratch.action)
        pack(stored_kwh[first:last], episodes.stored_kwh[0])
        read_sun(series, constants.inverter_rating, minutes[first:last], scratch.available_kw)
        dispatch(constants, scratch, episodes.stored_kwh[0])
        unpack_complex(scratch.unit_kva, power_kva[first:last])
        for row in range(first, last):
            clipped_kva[row] = scratch.outcome[CLIPPED, row - first]


@kernel
def predict_rows(
    bench: Bench,
    minutes: np.ndarray,
    taps: np.ndarray,
    power_kva: np.ndarray,
    last_kva: np.ndarray,
    outcomes: np.ndarray,
    voltages_pu: np.ndarray,
    substation_kva: np.ndarray,
) -> None:
    """Fill the last three. `voltages_pu` may have no columns."""
    constants, grid, lanes, series, episodes, scratch = bench
    for first in range(0, len(minutes), WIDTH):
        last = min(first + WIDTH, len(minutes))
        now = minutes[first:last]
        clear(scratch.outcome)
        set_taps(constants.device_factor, grid, lanes, 0, taps[first:last])
        read_sun(series, constants.inverter_rating, now, scratch.available_kw)
        read_prices(series.energy_usd_per_kw, now, scratch.usd_per_kw)
        read_loads(series, now, scratch.work)
        pack_complex(power_kva[first:last], scratch.unit_kva)
        pack_complex(last_kva[first:last], episodes.inverter_kva[0])
        deliver(constants, scratch, episodes.inverter_kva[0], episodes.stored_kwh[0])
        converged = flow(constants, grid, lanes, scratch, 0, len(now))
        price(constants, grid, scratch, lanes.voltage_pu[0], converged)
        unpack(scratch.outcome, outcomes[first:last])
        unpack(scratch.magnitude_pu, voltages_pu[first:last])
        unpack_complex(scratch.substation_kva, substation_kva[first:last])


@inlined
def _on_curve(curve: np.ndarray, voltage_pu: Any) -> Any:
    share = spread(curve[0, 1])
    for point in range(1, len(curve)):
        along = (voltage_pu - curve[point - 1, 0]) / (curve[point, 0] - curve[point - 1, 0])
        share += clip(along, 0.0, 1.0) * (curve[point, 1] - curve[point - 1, 1])
    return share


@routine
def _read_terminals(
    constants: ScenarioConstants, grid: Grid, voltage: np.ndarray, terminal_pu: np.ndarray
) -> None:
    """Each inverter's mean voltage over its legs."""
    for inverter in range(len(terminal_pu)):
        store(terminal_pu, inverter, 0.0)
    for branch in range(len(constants.unit_of_branch)):
        unit, index = constants.unit_of_branch[branch], grid.branch_index[branch]
        if 0 <= unit < len(terminal_pu):
            magnitude = sqrt(squared_magnitude(load(voltage, index[0]) - load(voltage, index[1])))
            weight = constants.branch_share[branch] * grid.laws[index[2], PER_RATING]
            add_to(terminal_pu, unit, magnitude * weight)


@routine
def _approach_curve(curve: np.ndarray, ratings: np.ndarray, scratch: Scratch, moving: Any) -> Any:
    """Take a damped step in the `moving` lanes; return those that were not yet close."""
    largest = spread(0.0)
    for inverter in range(len(ratings)):
        rating, power = ratings[inverter], load(scratch.unit_kva, inverter)
        share = _on_curve(curve, load(scratch.terminal_pu, inverter))
        room_kvar = headroom_kvar(rating, real(power), share < 0.0)
        miss_kvar = clip(share * rating[KVA], 0.0 - room_kvar, room_kvar) - imag(power)
        largest = maximum(absolute(miss_kvar) / rating[KVA], largest)
        add_to(
            scratch.unit_kva, inverter, make_complex(0.0, where(moving, _DAMPING * miss_kvar, 0.0))
        )
    return moving & (largest > _SETTLED)


@kernel
def settle_rows(
    bench: Bench, curve: np.ndarray, minutes: np.ndarray, taps: np.ndarray, power_kva: np.ndarray
) -> None:
    """Move the inverters' kvar in `power_kva` to where each is on `curve`."""
    constants, grid, lanes, series, _, scratch = bench
    for first in range(0, len(minutes), WIDTH):
        last = min(first + WIDTH, len(minutes))
        set_taps(constants.device_factor, grid, lanes, 0, taps[first:last])
        read_loads(series, minutes[first:last], scratch.work)
        pack_complex(power_kva[first:last], scratch.unit_kva)
        moving = first_lanes(last - first)
        for _round in range(_MOST_ROUNDS):
            flow(constants, grid, lanes, scratch, 0, last - first)
            _read_terminals(constants, grid, lanes.voltage_pu[0], scratch.terminal_pu)
            moving = _approach_curve(curve, constants.inverter_rating, scratch, moving)
            if not any_lane(moving):
                break
        unpack_complex(scratch.unit_kva, power_kva[first:last])
