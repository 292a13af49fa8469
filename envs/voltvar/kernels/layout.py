"""The arrays that the kernels take, and the meaning of their columns.

Units are the PV inverters and then the batteries. Their powers are generation, in kVA. Arrays over
lanes are padded to whole blocks, except actions and outputs, which have a row for each real lane.
The padding lanes hold no meaningful values, and the solver does not wait for them.
"""

from typing import Any, NamedTuple

import numpy as np

from ...grid.solver.arrays import Grid, Lanes
from ...grid.solver.machine.packs import DOUBLE_WIDTH, Packs, zero_packs

MINUTES_PER_HOUR = 60
MINUTES_PER_DAY = 1440
BAND_PU = 0.05
"""Voltages should stay this close to 1 p.u."""
OBSERVATION_LIMIT = 10.0
PRICE_HOURS = 24
"""How many hours of prices are observed, the present one first."""
PRICE_SCALE_USD_PER_MWH = 100.0

INVERTER_ACTIONS = ("reactive", "rectangular", "polar")
REACTIVE, RECTANGULAR, POLAR = range(3)
VOLTAGE_COSTS = ("always", "outside_band", "distance")
ALWAYS, OUTSIDE_BAND, DISTANCE = range(3)

COST_TERMS = ("loss_cost", "voltage_cost", "switching_cost", "curtailment_cost", "wear_cost")
OUTCOMES = (
    *COST_TERMS,
    "minutes_out_of_band",
    "minutes_failed",
    "min_voltage_pu",
    "max_voltage_pu",
)
LOSS, VOLTAGE, SWITCHING, CURTAILMENT, WEAR, OUT_OF_BAND, FAILED, LOWEST, HIGHEST = range(9)
STORAGE_TERMS = ("energy_cost", "cycling_cost", "overload_cost", "stored_energy_cost")
STORAGE_OUTCOMES = (*STORAGE_TERMS, "battery_clipped_kva")
"""These follow `OUTCOMES` where there are batteries."""
ENERGY, CYCLING, OVERLOAD, STORED_ENERGY, CLIPPED = range(9, 14)

# Columns of `inverter_rating` and of `battery_rating`.
ARRAY_KW, KVA, MOST_KW, MOST_KVAR_OUT, MOST_KVAR_IN = range(5)
CAPACITY_KWH, RESERVE_KWH, INITIAL_KWH = 0, 5, 6
CHARGE_SHARE, DISCHARGE_SHARE, STANDING_KW, CYCLE_USD_PER_KWH = range(7, 11)


class ScenarioConstants(NamedTuple):
    """A scenario as the kernels take it. Prices are in dollars for one minute."""

    unit_of_branch: np.ndarray
    """-1 for the branches of loads, and of generators that no agent controls."""
    branch_share: np.ndarray
    inverter_rating: np.ndarray
    battery_rating: np.ndarray
    device_factor: np.ndarray
    """Per device and position."""
    position_count: np.ndarray
    priced_pivots: np.ndarray
    """Per priced node: its pivot, and the pivot against which its voltage is taken."""
    priced_scale: np.ndarray
    """Turns the squared voltage between the two into per unit of the customer's nominal one."""
    metered: np.ndarray
    """Indices of priced nodes."""
    conductor_start: np.ndarray
    """Where each rated conductor's terms begin in the next two, with one more for the end."""
    conductor_pivots: np.ndarray
    conductor_weights: np.ndarray
    """Times the voltages and summed, they give its current as kVA at 1 p.u."""
    conductor_kva: np.ndarray
    substation_kva: float
    """Its rating; infinite where overloads cost nothing."""
    substation_scale_kva: float
    """What one unit of an observed phase's power stands for. At 0 the coming minute is observed."""
    inverter_action: int
    voltage_cost: int
    tap_minutes: int
    wear_usd_per_kw: float
    voltage_usd: float
    tap_step_usd: float
    overload_usd_per_kva: float
    failed_loss_kw: float
    tolerance_pu: float


class Series(NamedTuple):
    """What drives the feeder in each minute. A column of -1 means the common profile."""

    load_pu: np.ndarray
    pv_pu: np.ndarray
    source_pu: np.ndarray
    """A factor on the sources' own voltages."""
    energy_usd_per_kw: np.ndarray
    """For one minute. Where there are batteries, it runs `PRICE_HOURS` past the end."""
    load_table: np.ndarray
    load_row: np.ndarray
    """Per minute."""
    load_columns: np.ndarray
    """Per branch, for its real and its reactive power."""
    load_kva: np.ndarray
    """Per branch: the kW and kvar that it draws for one unit in those columns."""
    steady_kva: np.ndarray
    """Per branch: what it draws regardless."""
    pv_table: np.ndarray
    pv_row: np.ndarray
    pv_column: np.ndarray
    """Per inverter."""
    pv_kw: np.ndarray
    """Per inverter: what is available for one unit in that column."""


class Episodes(NamedTuple):
    """Where each lane stands. The first axis counts blocks."""

    first_minute: np.ndarray
    taps: np.ndarray
    inverter_kva: Packs
    """Per unit."""
    stored_kwh: Packs
    """Per battery."""


class Scratch(NamedTuple):
    """Room for the work on one block, which holds nothing from one step to the next."""

    now: np.ndarray
    """Each lane's index into the series."""
    offsets: Packs
    """Where each lane's row of a table begins."""
    usd_per_kw: Packs
    action: Packs
    available_kw: Packs
    unit_kva: Packs
    """What the units are to give."""
    terminal_pu: Packs
    """Per inverter."""
    magnitude_pu: Packs
    """Per priced node."""
    outcome: Packs
    observation: Packs


class Bench(NamedTuple):
    """All that a kernel works on, but for its rows of actions and results."""

    constants: ScenarioConstants
    grid: Grid
    lanes: Lanes
    series: Series
    episodes: Episodes
    scratch: Scratch


def allocate_episodes(
    constants: ScenarioConstants, blocks: int, width: int = DOUBLE_WIDTH
) -> Episodes:
    batteries = len(constants.battery_rating)
    return Episodes(
        first_minute=np.zeros((blocks, width), np.int64),
        taps=np.zeros((blocks, width, len(constants.position_count)), np.int64),
        inverter_kva=zero_packs(blocks, len(constants.inverter_rating) + batteries, 2, width),
        stored_kwh=zero_packs(blocks, batteries, width),
    )


def allocate_scratch(
    constants: ScenarioConstants,
    _source_nodes: int = 0,
    observed: int = 0,
    width: int = DOUBLE_WIDTH,
    dtype: Any = np.float64,
) -> Scratch:
    """`width` and `dtype` are those of the lanes."""
    inverters = len(constants.inverter_rating)
    units = inverters + len(constants.battery_rating)
    return Scratch(
        now=np.zeros(width, np.int64),
        offsets=zero_packs(1, width, dtype=np.int64),
        usd_per_kw=zero_packs(1, width),
        action=zero_packs(2 * units - inverters * (constants.inverter_action == REACTIVE), width),
        available_kw=zero_packs(inverters, width),
        unit_kva=zero_packs(units, 2, width),
        terminal_pu=zero_packs(inverters, width),
        magnitude_pu=zero_packs(len(constants.priced_pivots), width, dtype=dtype),
        outcome=zero_packs(CLIPPED + 1, width),
        observation=zero_packs(observed, width, dtype=np.float32),
    )
