"""One minute on the feeder, compiled: injections, power flow, costs and observation.

Powers of the inverters are generation, in kVA. Arrays over lanes are padded to whole blocks,
except the actions and outputs, which have one row for each real lane.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...grid.solver.arrays import Grid, Lanes
from ...grid.solver.iterate import power_balance, refactorise, solve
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

MINUTES_PER_HOUR = 60
MINUTES_PER_DAY = 1440
BAND_PU = 0.05
"""Voltages should stay this close to 1 p.u."""
OBSERVATION_LIMIT = 10.0

INVERTER_ACTIONS = ("reactive", "rectangular", "polar")
REACTIVE, RECTANGULAR, POLAR = range(3)

COST_TERMS = ("loss_cost", "voltage_cost", "switching_cost", "curtailment_cost", "wear_cost")
OUTCOMES = (
    *COST_TERMS,
    "minutes_out_of_band",
    "minutes_failed",
    "min_voltage_pu",
    "max_voltage_pu",
)
LOSS, VOLTAGE, SWITCHING, CURTAILMENT, WEAR, OUT_OF_BAND, FAILED, LOWEST, HIGHEST = range(9)


class ScenarioConstants(NamedTuple):
    """A scenario as the kernels take it. Prices are in dollars for one minute."""

    load_kva: np.ndarray
    """Per branch, at a `load_pu` of one."""
    steady_kva: np.ndarray
    """Per branch: what fixed loads, and generators other than the inverters, draw."""
    inverter_of_branch: np.ndarray
    branch_share: np.ndarray
    inverter_rating: np.ndarray
    """Per inverter: its array's kW, and its own kVA."""
    device_factor: np.ndarray
    """Per device and position."""
    position_count: np.ndarray
    priced_pivots: np.ndarray
    metered_pivots: np.ndarray
    inverter_action: int
    free_band_pu: float
    """Voltages this close to 1 p.u. cost nothing."""
    loss_usd_per_kw: float
    curtailment_usd_per_kw: float
    wear_usd_per_kw: float
    voltage_usd: float
    tap_step_usd: float
    failed_loss_kw: float
    tolerance_pu: float
    max_iterations: int


class Episodes(NamedTuple):
    """A split's minutes, and where each lane stands."""

    load_pu: np.ndarray
    pv_pu: np.ndarray
    first_minute: np.ndarray
    taps: np.ndarray
    inverter_kva: np.ndarray


@kernel
def inverter_power(
    mode: int, available_kw: float, rating_kva: float, real_action: float, reactive_action: float
) -> complex:
    """The operating point for actions in [-1, 1] (section 4.4.1)."""
    real_kw = available_kw
    if mode != REACTIVE:
        real_kw *= 0.5 * (min(max(real_action, -1.0), 1.0) + 1.0)
    claimed_kw = real_kw if mode == POLAR else available_kw
    headroom_kvar = math.sqrt(max(rating_kva**2 - claimed_kw**2, 0.0))
    return complex(real_kw, headroom_kvar * min(max(reactive_action, -1.0), 1.0))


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
def operate(
    constants: ScenarioConstants,
    grid: Grid,
    lanes: Lanes,
    block: int,
    load_pu: Any,
    inverter_kva: np.ndarray,
) -> tuple[Any, Any, Any, Any, Any]:
    """Solve the block at a pack of load levels and an array of packs of inverter powers.

    Returns packs: the loss cost, the voltage cost, 1 where the power flow failed, and the lowest
    and highest voltage. A failure counts as zero volts everywhere and a large, fixed loss.
    """
    power_kva, voltage = lanes.power_kva[block], lanes.voltage_pu[block]
    for branch in range(len(power_kva)):
        inverter = constants.inverter_of_branch[branch]
        if inverter < 0:
            store(
                power_kva,
                branch,
                load_pu * constants.load_kva[branch] + constants.steady_kva[branch],
            )
        else:
            store(power_kva, branch, load(inverter_kva, inverter) * -constants.branch_share[branch])
    converged, _ = solve(grid, lanes, block, constants.tolerance_pu, constants.max_iterations)
    loss_kw = where(converged, power_balance(grid, lanes, block)[1], constants.failed_loss_kw)

    floor, ceiling = (1.0 - constants.free_band_pu) ** 2, (1.0 + constants.free_band_pu) ** 2
    deviation, lowest, highest = spread(0.0), spread(math.inf), spread(0.0)
    for node in range(len(constants.priced_pivots)):
        squared = squared_magnitude(load(voltage, constants.priced_pivots[node]))
        penalty = (squared - 1.0) * (squared - 1.0)
        deviation += where(squared < floor, penalty, where(squared > ceiling, penalty, 0.0))
        lowest = where(squared < lowest, squared, lowest)
        highest = where(squared > highest, squared, highest)
    failed = where(converged, 0.0, 1.0)
    loss_usd, voltage_usd = loss_kw * constants.loss_usd_per_kw, deviation * constants.voltage_usd
    return loss_usd, voltage_usd, failed, sqrt(lowest), sqrt(highest)


@kernel
def dispatch(
    constants: ScenarioConstants,
    pv_pu: float,
    action: np.ndarray,
    inverter_kva: np.ndarray,
    lane: int,
) -> tuple[float, float]:
    """Move one lane's inverters; return the kW curtailed and the kW and kvar moved."""
    count = len(constants.inverter_rating)
    curtailed_kw = moved_kw = 0.0
    for inverter in range(count):
        rating_kva = constants.inverter_rating[inverter, 1]
        available_kw = min(pv_pu * constants.inverter_rating[inverter, 0], rating_kva)
        reactive_action = action[len(action) - count + inverter]
        power = inverter_power(
            constants.inverter_action, available_kw, rating_kva, action[inverter], reactive_action
        )
        curtailed_kw += available_kw - power.real
        moved_kw += abs(power.real - inverter_kva[inverter, 0, lane])
        moved_kw += abs(power.imag - inverter_kva[inverter, 1, lane])
        inverter_kva[inverter, 0, lane], inverter_kva[inverter, 1, lane] = power.real, power.imag
    return curtailed_kw, moved_kw


@kernel
def _observe(
    constants: ScenarioConstants,
    lanes: Lanes,
    episodes: Episodes,
    block: int,
    minute: int,
    rows: np.ndarray,
) -> None:
    """Fill the block's observations, in the order of `observations.describe`."""
    count, devices = len(constants.inverter_rating), len(constants.position_count)
    angle = 2.0 * math.pi * (minute % MINUTES_PER_DAY) / MINUTES_PER_DAY
    sine, cosine = math.sin(angle), math.cos(angle)
    inverter_kva = episodes.inverter_kva[block]
    for lane in range(len(rows)):
        row, now = rows[lane], episodes.first_minute[block, lane] + minute
        row[0], row[1], row[2] = sine, cosine, (minute % MINUTES_PER_HOUR) / MINUTES_PER_HOUR
        row[3] = min(max(episodes.load_pu[now], -OBSERVATION_LIMIT), OBSERVATION_LIMIT)
        for inverter in range(count):
            per_kva = 1.0 / constants.inverter_rating[inverter, 1]
            available = episodes.pv_pu[now] * constants.inverter_rating[inverter, 0] * per_kva
            row[4 + inverter] = min(available, 1.0)
            row[4 + count + inverter] = inverter_kva[inverter, 0, lane] * per_kva
            row[4 + 2 * count + inverter] = inverter_kva[inverter, 1, lane] * per_kva
        for device in range(devices):
            share = episodes.taps[block, lane, device] / max(
                constants.position_count[device] - 1, 1
            )
            row[4 + 3 * count + device] = 2.0 * share - 1.0
    first, voltage = 4 + 3 * count + devices, lanes.voltage_pu[block]
    for node in range(len(constants.metered_pivots)):
        magnitude = sqrt(squared_magnitude(load(voltage, constants.metered_pivots[node])))
        scaled = (magnitude - 1.0) * (1.0 / BAND_PU)
        scaled = where(scaled > OBSERVATION_LIMIT, OBSERVATION_LIMIT, scaled)
        scaled = where(scaled < -OBSERVATION_LIMIT, -OBSERVATION_LIMIT, scaled)
        for lane in range(WIDTH):
            if lane < len(rows):
                rows[lane, first + node] = pick(scaled, lane)


@kernel
def advance(
    constants: ScenarioConstants,
    grid: Grid,
    lanes: Lanes,
    episodes: Episodes,
    load_pu: np.ndarray,
    taps: np.ndarray,
    actions: np.ndarray,
    outcomes: np.ndarray,
    observations: np.ndarray,
    minute: int,
    minutes: int,
    first_block: int,
    last_block: int,
) -> None:
    """Hold `taps` and `actions` for some minutes; with none, solve the present one for free.

    `load_pu` is scratch, a pack for each block.
    """
    for block in range(first_block, last_block):
        first = block * WIDTH
        last = min(first + WIDTH, len(actions))
        outcome, held = outcomes[first:last], episodes.taps[block]
        for lane in range(WIDTH):
            row = min(first + lane, last - 1)
            steps = 0
            for device in range(held.shape[1]):
                steps += abs(taps[row, device] - held[lane, device])
                held[lane, device] = taps[row, device]
            if lane < len(outcome):
                for column in range(LOWEST):
                    outcome[lane, column] = 0.0
                outcome[lane, SWITCHING] = steps * constants.tap_step_usd
                outcome[lane, LOWEST], outcome[lane, HIGHEST] = math.inf, 0.0
        set_taps(constants, grid, lanes, block, held)

        inverter_kva = episodes.inverter_kva[block]
        for elapsed in range(max(minutes, 1)):
            for lane in range(WIDTH):
                now = episodes.first_minute[block, lane] + minute + elapsed
                load_pu[block, lane] = episodes.load_pu[now]
                action = actions[min(first + lane, last - 1)]
                curtailed, moved = dispatch(
                    constants, episodes.pv_pu[now], action, inverter_kva, lane
                )
                if lane < len(outcome):
                    outcome[lane, CURTAILMENT] += curtailed * constants.curtailment_usd_per_kw
                    outcome[lane, WEAR] += moved * constants.wear_usd_per_kw
            loss, violation, failed, lowest, highest = operate(
                constants, grid, lanes, block, load(load_pu, block), inverter_kva
            )
            for lane in range(len(outcome)):
                low, high = pick(lowest, lane), pick(highest, lane)
                outcome[lane, LOSS] += pick(loss, lane)
                outcome[lane, VOLTAGE] += pick(violation, lane)
                outcome[lane, FAILED] += pick(failed, lane)
                outcome[lane, OUT_OF_BAND] += low < 1.0 - BAND_PU or high > 1.0 + BAND_PU
                outcome[lane, LOWEST] = min(outcome[lane, LOWEST], low)
                outcome[lane, HIGHEST] = max(outcome[lane, HIGHEST], high)
        _observe(constants, lanes, episodes, block, minute + minutes, observations[first:last])
