"""One block's power flow in one minute, and the price of its losses, voltages and overloads."""

import math
from typing import Any

import numpy as np

from ...grid.solver.arrays import Grid, Lanes, Room
from ...grid.solver.iterate import MAX_ITERATIONS, solve
from ...grid.solver.linear import refactorise
from ...grid.solver.machine.memory import add_to, load, store
from ...grid.solver.machine.packs import inlined, pasted, routine
from ...grid.solver.machine.simd import (
    absolute,
    add_product,
    make_complex,
    maximum,
    minimum,
    sqrt,
    squared_magnitude,
    where,
    widened,
    zero_like,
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
)


@pasted
def set_taps(factor: np.ndarray, grid: Grid, lanes: Lanes, block: int, taps: np.ndarray) -> None:
    """Put the block's devices at `taps`, a row for each real lane. `factor` is by position."""
    moved, held = False, lanes.device_factor[block]
    for lane in range(len(taps)):
        for device in range(taps.shape[1]):
            wanted = load(factor[device], taps[lane, device])
            moved |= held[device, lane] != wanted
            held[device, lane] = wanted
    refactorise(grid, lanes, block, moved)


@pasted
def flow(
    constants: ScenarioConstants, grid: Grid, lanes: Lanes, scratch: Scratch, block: int, count: int
) -> Any:
    """Solve `count` lanes with the units at `scratch.unit_kva`; return where that worked."""
    power_kva = lanes.room.work.power_kva
    for branch in range(len(power_kva)):
        unit = constants.unit_of_branch[branch]
        if unit >= 0:
            store(power_kva, branch, load(scratch.unit_kva, unit) * -constants.branch_share[branch])
    return solve(grid, lanes, block, count, constants.tolerance_pu, MAX_ITERATIONS)[0]


@routine
def _survey_voltages(
    pivots: np.ndarray, scale: np.ndarray, cost: int, voltage: np.ndarray, magnitude_pu: np.ndarray
) -> tuple[Any, Any, Any]:
    """Fill `magnitude_pu`; return the summed penalty, and the lowest and highest voltage."""
    penalties, lowest, highest = (
        zero_like(voltage),
        zero_like(voltage) + math.inf,
        zero_like(voltage),
    )
    for node in range(len(pivots)):
        across = load(voltage, pivots[node, 0]) - load(voltage, pivots[node, 1])
        squared = squared_magnitude(across) * scale[node]
        magnitude = sqrt(squared)
        store(magnitude_pu, node, magnitude)
        outside = absolute(magnitude - 1.0) - BAND_PU
        if cost == DISTANCE:
            penalties += maximum(outside, 0.0)
        else:
            charged = add_product(penalties, squared - 1.0, squared - 1.0)
            penalties = charged if cost == ALWAYS else where(outside > 0.0, charged, penalties)
        lowest, highest = minimum(magnitude, lowest), maximum(magnitude, highest)
    return penalties, lowest, highest


@inlined
def _overload_kva(constants: ScenarioConstants, voltage: np.ndarray, source_kva: np.ndarray) -> Any:
    delivered_kva = load(source_kva, 0)
    for node in range(1, len(source_kva)):
        delivered_kva += load(source_kva, node)
    total = maximum(sqrt(squared_magnitude(delivered_kva)) - constants.substation_kva, 0.0)
    start = constants.conductor_start
    for conductor in range(len(constants.conductor_kva)):
        current = make_complex(zero_like(total), 0.0)
        for term in range(start[conductor], start[conductor + 1]):
            at_pivot = load(voltage, load(constants.conductor_pivots, term))
            current = add_product(current, at_pivot, load(constants.conductor_weights, term))
        total += maximum(sqrt(squared_magnitude(current)) - constants.conductor_kva[conductor], 0.0)
    return total


@routine
def price(
    constants: ScenarioConstants, room: Room, scratch: Scratch, voltage: np.ndarray, converged: Any
) -> None:
    """Add a solved minute to `scratch.outcome`, and keep its voltages' magnitudes.

    A failure counts as zero volts everywhere and a large, fixed loss.
    """
    outcome, usd_per_kw = scratch.outcome, load(scratch.usd_per_kw, 0)
    penalties, lowest, highest = _survey_voltages(
        constants.priced_pivots,
        constants.priced_scale,
        constants.voltage_cost,
        voltage,
        scratch.magnitude_pu,
    )
    failed_usd = constants.failed_loss_kw * absolute(usd_per_kw)  # even a negative price is a cost
    add_to(outcome, LOSS, where(converged, load(room.loss_kw, 0) * usd_per_kw, failed_usd))
    add_to(outcome, VOLTAGE, widened(penalties) * constants.voltage_usd)
    add_to(outcome, FAILED, where(converged, 0.0, 1.0))
    outside = (widened(lowest) < 1.0 - BAND_PU) | (widened(highest) > 1.0 + BAND_PU)
    add_to(outcome, OUT_OF_BAND, where(outside, 1.0, 0.0))
    store(outcome, LOWEST, minimum(lowest, load(outcome, LOWEST)))
    store(outcome, HIGHEST, maximum(highest, load(outcome, HIGHEST)))
    if constants.overload_usd_per_kva > 0.0:
        overload_kva = _overload_kva(constants, voltage, room.source_kva)
        add_to(
            outcome, OVERLOAD, where(converged, overload_kva * constants.overload_usd_per_kva, 0.0)
        )


@routine
def clear(outcome: np.ndarray) -> None:
    for name in range(len(outcome)):
        store(outcome, name, math.inf if name == LOWEST else 0.0)
