"""One block's power flow in one minute, and the price of its losses, voltages and overloads."""

import math
from typing import Any

import numpy as np

from ...grid.solver.arrays import Grid, Lanes
from ...grid.solver.iterate import power_balance, refactorise, solve, source_power
from ...grid.solver.simd import (
    WIDTH,
    kernel,
    load,
    pick,
    spread,
    sqrt,
    squared_magnitude,
    store,
    where,
)
from .layout import (
    ALWAYS,
    BAND_PU,
    DISTANCE,
    FAILED,
    HIGHEST,
    LOSS,
    LOWEST,
    OUT_OF_BAND,
    OVERLOAD,
    VOLTAGE,
    ScenarioConstants,
    Scratch,
    Series,
)


@kernel
def set_taps(
    constants: ScenarioConstants, grid: Grid, lanes: Lanes, block: int, taps: np.ndarray
) -> None:
    """Put the block's devices at `taps`, a row for each of its lanes."""
    moved = False
    for lane in range(WIDTH):
        for device in range(taps.shape[1]):
            factor = constants.device_factor[device, taps[lane, device]]
            moved |= lanes.device_factor[block, device, lane] != factor
            lanes.device_factor[block, device, lane] = factor
    if moved:
        refactorise(grid, lanes, block)


@kernel
def set_loads(series: Series, lanes: Lanes, block: int, scratch: Scratch) -> None:
    """Give the sources, and the branches that no agent controls, their minute's values."""
    power_kva, now = lanes.power_kva[block], scratch.now
    for lane in range(WIDTH):
        scratch.pack[0, lane] = series.load_pu[now[lane]]
        lanes.source_pu[block, lane] = series.source_pu[now[lane]]
    load_pu = load(scratch.pack, 0)
    for branch in range(len(power_kva)):
        real, reactive = series.load_columns[branch, 0], series.load_columns[branch, 1]
        per_unit = series.load_kva[branch]
        if real < 0:
            store(power_kva, branch, load_pu * per_unit + series.steady_kva[branch])
            continue
        for lane in range(WIDTH):
            row = series.load_row[now[lane]]
            power_kva[branch, 0, lane] = series.load_table[row, real] * per_unit.real
            power_kva[branch, 1, lane] = series.load_table[row, reactive] * per_unit.imag


@kernel
def flow(
    constants: ScenarioConstants, grid: Grid, lanes: Lanes, block: int, unit_kva: np.ndarray
) -> Any:
    """Solve the block with an array of packs of the units' powers; return where that worked."""
    power_kva = lanes.power_kva[block]
    for branch in range(len(power_kva)):
        unit = constants.unit_of_branch[branch]
        if unit >= 0:
            store(power_kva, branch, load(unit_kva, unit) * -constants.branch_share[branch])
    return solve(grid, lanes, block, constants.tolerance_pu, constants.max_iterations)[0]


@kernel
def _survey_voltages(
    constants: ScenarioConstants, voltage: np.ndarray, squared_pu: np.ndarray
) -> tuple[Any, Any, Any]:
    """Fill `squared_pu`; return the summed penalty, and the lowest and highest voltage."""
    free_pu = 0.0 if constants.voltage_cost == ALWAYS else BAND_PU
    floor, ceiling = (1.0 - free_pu) ** 2, (1.0 + free_pu) ** 2
    penalties, lowest, highest = spread(0.0), spread(math.inf), spread(0.0)
    pivots = constants.priced_pivots
    for node in range(len(pivots)):
        across = load(voltage, pivots[node, 0]) - load(voltage, pivots[node, 1])
        squared = squared_magnitude(across) * constants.priced_scale[node]
        store(squared_pu, node, squared)
        if constants.voltage_cost == DISTANCE:
            below, above = (1.0 - BAND_PU) - sqrt(squared), sqrt(squared) - (1.0 + BAND_PU)
        else:
            below = above = (squared - 1.0) * (squared - 1.0)
        penalties += where(squared < floor, below, where(squared > ceiling, above, 0.0))
        lowest = where(squared < lowest, squared, lowest)
        highest = where(squared > highest, squared, highest)
    return penalties, sqrt(lowest), sqrt(highest)


@kernel
def _overload_kva(constants: ScenarioConstants, voltage: np.ndarray, delivered_kva: Any) -> Any:
    excess = sqrt(squared_magnitude(delivered_kva)) - constants.substation_kva
    total = where(excess > 0.0, excess, 0.0)
    start = constants.conductor_start
    for conductor in range(len(constants.conductor_kva)):
        current = spread(0j)
        for term in range(start[conductor], start[conductor + 1]):
            pivot = constants.conductor_pivots[term]
            current += load(voltage, pivot) * constants.conductor_weights[term]
        excess = sqrt(squared_magnitude(current)) - constants.conductor_kva[conductor]
        total += where(excess > 0.0, excess, 0.0)
    return total


@kernel
def price(
    constants: ScenarioConstants,
    grid: Grid,
    lanes: Lanes,
    series: Series,
    block: int,
    scratch: Scratch,
    converged: Any,
    outcomes: np.ndarray,
) -> None:
    """Add a solved minute to the rows of the block's real lanes.

    A failure counts as zero volts everywhere and a large, fixed loss.
    """
    voltage = lanes.voltage_pu[block]
    delivered_kva, loss_kw = power_balance(grid, lanes, block)
    loss_kw = where(converged, loss_kw, constants.failed_loss_kw)
    failed = where(converged, 0.0, 1.0)
    penalties, lowest, highest = _survey_voltages(constants, voltage, scratch.squared_pu)
    for lane in range(len(outcomes)):
        outcome, low, high = outcomes[lane], pick(lowest, lane), pick(highest, lane)
        usd_per_kw = series.energy_usd_per_kw[scratch.now[lane]]
        # A negative price must not make a blackout pay.
        outcome[LOSS] += pick(loss_kw, lane) * (abs(usd_per_kw) if high == 0 else usd_per_kw)
        outcome[VOLTAGE] += pick(penalties, lane) * constants.voltage_usd
        outcome[FAILED] += pick(failed, lane)
        outcome[OUT_OF_BAND] += low < 1.0 - BAND_PU or high > 1.0 + BAND_PU
        outcome[LOWEST], outcome[HIGHEST] = min(outcome[LOWEST], low), max(outcome[HIGHEST], high)
    if constants.overload_usd_per_kva > 0.0:
        overload_kva = _overload_kva(constants, voltage, delivered_kva)
        for lane in range(len(outcomes)):
            outcomes[lane, OVERLOAD] += pick(overload_kva, lane) * constants.overload_usd_per_kva


@kernel
def meter_substation(grid: Grid, lanes: Lanes, block: int, scratch: Scratch) -> None:
    for node in range(len(grid.source_pivot)):
        store(scratch.substation_kva, node, source_power(grid, lanes, block, node))


@kernel
def clear(outcomes: np.ndarray) -> None:
    for lane in range(len(outcomes)):
        for column in range(outcomes.shape[1]):
            outcomes[lane, column] = 0.0
        outcomes[lane, LOWEST] = math.inf
