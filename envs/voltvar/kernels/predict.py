"""What rows of taps and actions would do, each in a minute of its own. `Model` is their door."""

from typing import Any

import numpy as np

from ...grid.solver.arrays import Grid
from ...grid.solver.branches import PER_RATING
from ...grid.solver.machine.memory import (
    add_to,
    load,
    pack,
    pack_complex,
    store,
    unpack,
    unpack_complex,
)
from ...grid.solver.machine.packs import inlined, kernel, routine
from ...grid.solver.machine.simd import (
    absolute,
    any_lane,
    clip,
    imag,
    lane_numbers,
    make_complex,
    maximum,
    real,
    sqrt,
    squared_magnitude,
    where,
    zero_like,
)
from .drivers import read_minute, read_sun
from .flow import clear, flow, price, set_taps
from .layout import CLIPPED, KVA, Bench, ScenarioConstants, Scratch
from .units import deliver, dispatch, headroom_kvar

_DAMPING, _SETTLED, _MOST_ROUNDS = 0.3, 1e-3, 40


@kernel
def dispatch_rows(
    bench: Bench,
    minutes: np.ndarray,
    actions: np.ndarray,
    stored_kwh: np.ndarray,
    power_kva: np.ndarray,
    clipped_kva: np.ndarray,
) -> None:
    constants, series = bench.constants, bench.series
    episodes, scratch = bench.episodes, bench.scratch
    for first in range(0, len(minutes), len(scratch.now)):
        last = min(first + len(scratch.now), len(minutes))
        clear(scratch.outcome)
        pack(actions[first:last], scratch.action)
        pack(stored_kwh[first:last], episodes.stored_kwh[0])
        now = minutes[first:last]
        read_sun(series, constants.inverter_rating, now, scratch.offsets, scratch.available_kw)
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
    constants, grid, lanes = bench.constants, bench.grid, bench.lanes
    series, episodes, scratch = bench.series, bench.episodes, bench.scratch
    for first in range(0, len(minutes), len(scratch.now)):
        last = min(first + len(scratch.now), len(minutes))
        now = minutes[first:last]
        clear(scratch.outcome)
        set_taps(constants.device_factor, grid, lanes, 0, taps[first:last])
        read_minute(series, constants.inverter_rating, now, scratch, lanes.room)
        pack_complex(power_kva[first:last], scratch.unit_kva)
        pack_complex(last_kva[first:last], episodes.inverter_kva[0])
        deliver(constants, scratch, episodes.inverter_kva[0], episodes.stored_kwh[0])
        converged = flow(constants, grid, lanes, scratch, 0, len(now))
        price(constants, lanes.room, scratch, lanes.voltage_pu[0], converged)
        unpack(scratch.outcome, outcomes[first:last])
        unpack(scratch.magnitude_pu, voltages_pu[first:last])
        unpack_complex(lanes.room.source_kva, substation_kva[first:last])


@inlined
def _on_curve(curve: np.ndarray, voltage_pu: Any) -> Any:
    share = zero_like(voltage_pu) + curve[0, 1]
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
    largest = zero_like(scratch.terminal_pu)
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
    constants, grid, lanes = bench.constants, bench.grid, bench.lanes
    series, scratch = bench.series, bench.scratch
    for first in range(0, len(minutes), len(scratch.now)):
        last = min(first + len(scratch.now), len(minutes))
        set_taps(constants.device_factor, grid, lanes, 0, taps[first:last])
        read_minute(series, constants.inverter_rating, minutes[first:last], scratch, lanes.room)
        pack_complex(power_kva[first:last], scratch.unit_kva)
        moving = lane_numbers(scratch.outcome) < last - first
        for _round in range(_MOST_ROUNDS):
            flow(constants, grid, lanes, scratch, 0, last - first)
            _read_terminals(constants, grid, lanes.voltage_pu[0], scratch.terminal_pu)
            moving = _approach_curve(curve, constants.inverter_rating, scratch, moving)
            if not any_lane(moving):
                break
        unpack_complex(scratch.unit_kva, power_kva[first:last])
