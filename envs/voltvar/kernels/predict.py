"""What rows of taps and actions would do, each in a minute of its own. `Model` is their door."""

import math
from typing import NamedTuple

import numpy as np

from ...grid.solver.arrays import Grid, Lanes
from ...grid.solver.branches import SCALE
from ...grid.solver.simd import WIDTH, inlined, kernel, load, pick, sqrt, squared_magnitude
from .flow import clear, flow, meter_substation, price, set_loads, set_taps
from .layout import KVA, Episodes, ScenarioConstants, Scratch, Series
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
    for row in range(len(minutes)):
        clipped_kva[row] = dispatch(
            bench.constants,
            bench.series,
            minutes[row],
            actions[row],
            stored_kwh[row],
            power_kva[row],
        )


@kernel
def _begin(bench: Bench, minutes: np.ndarray, taps: np.ndarray) -> None:
    """Set up to WIDTH rows' taps and loads; the last row pads the block."""
    for lane in range(WIDTH):
        row = min(lane, len(minutes) - 1)
        bench.scratch.now[lane] = minutes[row]
        for device in range(taps.shape[1]):
            bench.episodes.taps[0, lane, device] = taps[row, device]
    set_taps(bench.constants, bench.grid, bench.lanes, 0, bench.episodes.taps[0])
    set_loads(bench.series, bench.lanes, 0, bench.scratch)


@inlined
def _hold(unit_kva: np.ndarray, lane: int, power_kva: np.ndarray) -> None:
    for unit in range(len(power_kva)):
        unit_kva[unit, 0, lane], unit_kva[unit, 1, lane] = (
            power_kva[unit].real,
            power_kva[unit].imag,
        )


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
    unit_kva = episodes.inverter_kva[0]
    clear(outcomes)
    for first in range(0, len(minutes), WIDTH):
        last = min(first + WIDTH, len(minutes))
        _begin(bench, minutes[first:last], taps[first:last])
        for lane in range(WIDTH):
            row, stored = min(first + lane, last - 1), episodes.stored_kwh[0, lane]
            outcome = outcomes[row] if first + lane < last else scratch.spare_outcome
            _hold(unit_kva, lane, last_kva[row])
            power = power_kva[row]
            deliver(constants, series, minutes[row], power, 0.0, unit_kva, lane, stored, outcome)
        converged = flow(constants, grid, lanes, 0, unit_kva)
        price(constants, grid, lanes, series, 0, scratch, converged, outcomes[first:last])
        meter_substation(grid, lanes, 0, scratch)
        for node in range(voltages_pu.shape[1]):
            magnitude = sqrt(load(scratch.squared_pu, node))
            for lane in range(last - first):
                voltages_pu[first + lane, node] = pick(magnitude, lane)
        for lane in range(last - first):
            for node in range(substation_kva.shape[1]):
                power = scratch.substation_kva[node]
                substation_kva[first + lane, node] = complex(power[0, lane], power[1, lane])


@inlined
def _on_curve(curve: np.ndarray, voltage_pu: float) -> float:
    share = curve[0, 1]
    for point in range(1, len(curve)):
        along = (voltage_pu - curve[point - 1, 0]) / (curve[point, 0] - curve[point - 1, 0])
        share += min(max(along, 0.0), 1.0) * (curve[point, 1] - curve[point - 1, 1])
    return share


@kernel
def _read_terminals(bench: Bench) -> None:
    """Each inverter's mean voltage over its legs, into `scratch.unit_values`."""
    constants, grid, terminal_pu = bench.constants, bench.grid, bench.scratch.unit_values
    voltage = bench.lanes.voltage_pu[0]
    for lane in range(WIDTH):
        for inverter in range(terminal_pu.shape[1]):
            terminal_pu[lane, inverter] = 0.0
    for branch in range(len(constants.unit_of_branch)):
        unit = constants.unit_of_branch[branch]
        if 0 <= unit < terminal_pu.shape[1]:
            start, end = grid.branch_pivots[branch, 0], grid.branch_pivots[branch, 1]
            across = load(voltage, start) - load(voltage, end)
            magnitude = sqrt(squared_magnitude(across) * grid.branch_law[branch, SCALE])
            for lane in range(WIDTH):
                terminal_pu[lane, unit] += constants.branch_share[branch] * pick(magnitude, lane)


@kernel
def settle_rows(
    bench: Bench, curve: np.ndarray, minutes: np.ndarray, taps: np.ndarray, power_kva: np.ndarray
) -> None:
    """Move the inverters' kvar in `power_kva` to where each is on `curve`."""
    constants, unit_kva = bench.constants, bench.episodes.inverter_kva[0]
    for first in range(0, len(minutes), WIDTH):
        last = min(first + WIDTH, len(minutes))
        _begin(bench, minutes[first:last], taps[first:last])
        for _ in range(_MOST_ROUNDS):
            for lane in range(WIDTH):
                _hold(unit_kva, lane, power_kva[min(first + lane, last - 1)])
            flow(constants, bench.grid, bench.lanes, 0, unit_kva)
            _read_terminals(bench)
            largest = 0.0
            for row in range(first, last):
                for inverter in range(len(constants.inverter_rating)):
                    rating, power = constants.inverter_rating[inverter], power_kva[row, inverter]
                    share = _on_curve(curve, bench.scratch.unit_values[row - first, inverter])
                    room_kvar = headroom_kvar(rating, power.real, share < 0)
                    wanted = math.copysign(min(abs(share) * rating[KVA], room_kvar), share)
                    largest = max(largest, abs(wanted - power.imag) / rating[KVA])
                    power_kva[row, inverter] += 1j * _DAMPING * (wanted - power.imag)
            if largest < _SETTLED:
                break
