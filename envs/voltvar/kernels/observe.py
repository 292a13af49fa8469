"""Fill a block's observations, in the order of `observations.describe`."""

import math

import numpy as np

from ...grid.solver.simd import WIDTH, inlined, kernel, load, pick, sqrt, where
from .layout import (
    BAND_PU,
    CAPACITY_KWH,
    KVA,
    MINUTES_PER_DAY,
    MINUTES_PER_HOUR,
    OBSERVATION_LIMIT,
    PRICE_HOURS,
    PRICE_SCALE_USD_PER_MWH,
    Episodes,
    ScenarioConstants,
    Scratch,
    Series,
)
from .units import available_kw

_PRICE_GAIN = 1000 * MINUTES_PER_HOUR / PRICE_SCALE_USD_PER_MWH


@inlined
def _limited(value: float) -> float:
    return min(max(value, -OBSERVATION_LIMIT), OBSERVATION_LIMIT)


@inlined
def _observe_substation(scale_kva: float, power_kva: np.ndarray, lane: int, row: np.ndarray) -> int:
    count = len(power_kva)
    for node in range(count):
        row[node] = _limited(power_kva[node, 0, lane] / scale_kva)
        row[count + node] = _limited(power_kva[node, 1, lane] / scale_kva)
    return 2 * count


@inlined
def _observe_batteries(
    rating: np.ndarray, power_kva: np.ndarray, stored_kwh: np.ndarray, lane: int, row: np.ndarray
) -> int:
    count = len(rating)
    for battery in range(count):
        row[battery] = min(max(stored_kwh[battery] / rating[battery, CAPACITY_KWH], 0.0), 1.0)
        row[count + battery] = power_kva[battery, 0, lane] / rating[battery, KVA]
        row[2 * count + battery] = power_kva[battery, 1, lane] / rating[battery, KVA]
    return 3 * count


@kernel
def observe(
    constants: ScenarioConstants,
    series: Series,
    episodes: Episodes,
    block: int,
    scratch: Scratch,
    minute: int,
    rows: np.ndarray,
) -> None:
    """`minute` is the coming one, and `scratch` holds the last one's solution."""
    count, devices = len(constants.inverter_rating), len(constants.position_count)
    angle = 2.0 * math.pi * (minute % MINUTES_PER_DAY) / MINUTES_PER_DAY
    sine, cosine = math.sin(angle), math.cos(angle)
    unit_kva, scale_kva = episodes.inverter_kva[block], constants.substation_scale_kva
    for lane in range(len(rows)):
        row, coming = rows[lane], episodes.first_minute[block, lane] + minute
        row[0], row[1] = sine, cosine
        row[2] = (minute % constants.tap_minutes) / constants.tap_minutes
        if scale_kva > 0.0:
            seen = scratch.now[lane]
            at = 3 + _observe_substation(scale_kva, scratch.substation_kva, lane, row[3:])
        else:
            seen, at = coming, 4
            row[3] = _limited(series.load_pu[coming])
        for inverter in range(count):
            per_kva = 1.0 / constants.inverter_rating[inverter, KVA]
            row[at + inverter] = available_kw(constants, series, inverter, seen) * per_kva
            row[at + count + inverter] = unit_kva[inverter, 0, lane] * per_kva
            row[at + 2 * count + inverter] = unit_kva[inverter, 1, lane] * per_kva
        at += 3 * count
        if len(constants.battery_rating):
            rating, stored_kwh = constants.battery_rating, episodes.stored_kwh[block, lane]
            at += _observe_batteries(rating, unit_kva[count:], stored_kwh, lane, row[at:])
            for ahead in range(PRICE_HOURS):
                usd_per_kw = series.energy_usd_per_kw[coming + ahead * MINUTES_PER_HOUR]
                row[at + ahead] = _limited(usd_per_kw * _PRICE_GAIN)
            at += PRICE_HOURS
        for device in range(devices):
            steps = max(constants.position_count[device] - 1, 1)
            row[at + device] = 2.0 * (episodes.taps[block, lane, device] / steps) - 1.0
    first = rows.shape[1] - len(constants.metered)
    for meter in range(len(constants.metered)):
        scaled = (sqrt(load(scratch.squared_pu, constants.metered[meter])) - 1.0) * (1.0 / BAND_PU)
        scaled = where(scaled > OBSERVATION_LIMIT, OBSERVATION_LIMIT, scaled)
        scaled = where(scaled < -OBSERVATION_LIMIT, -OBSERVATION_LIMIT, scaled)
        for lane in range(WIDTH):
            if lane < len(rows):
                rows[lane, first + meter] = pick(scaled, lane)
