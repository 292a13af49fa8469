"""Fill a block's observations, as packs in the order of `observations.describe`.

Each helper fills the start of `seen`, and returns how many entries that was.
"""

import math
from typing import Any

import numpy as np

from ...grid.solver.machine.memory import load, store
from ...grid.solver.machine.packs import inlined, routine
from ...grid.solver.machine.simd import clip, imag, real
from .drivers import read_sun
from .layout import (
    BAND_PU,
    CAPACITY_KWH,
    KVA,
    MINUTES_PER_DAY,
    MINUTES_PER_HOUR,
    OBSERVATION_LIMIT,
    PRICE_HOURS,
    PRICE_SCALE_USD_PER_MWH,
    ScenarioConstants,
    Scratch,
    Series,
)

_PRICE_GAIN = 1000 * MINUTES_PER_HOUR / PRICE_SCALE_USD_PER_MWH


@inlined
def _limited(value: Any) -> Any:
    return clip(value, -OBSERVATION_LIMIT, OBSERVATION_LIMIT)


@inlined
def _observe_clock(minute: int, tap_minutes: int, seen: np.ndarray) -> int:
    angle = 2.0 * math.pi * (minute % MINUTES_PER_DAY) / MINUTES_PER_DAY
    store(seen, 0, math.sin(angle))
    store(seen, 1, math.cos(angle))
    store(seen, 2, (minute % tap_minutes) / tap_minutes)
    return 3


@inlined
def _observe_substation(scale_kva: float, power_kva: np.ndarray, seen: np.ndarray) -> int:
    count = len(power_kva)
    for node in range(count):
        scaled = load(power_kva, node) / scale_kva
        store(seen, node, _limited(real(scaled)))
        store(seen, count + node, _limited(imag(scaled)))
    return 2 * count


@routine
def _observe_units(
    rating: np.ndarray, column: int, level: np.ndarray, power_kva: np.ndarray, seen: np.ndarray
) -> int:
    """Each unit's `level` as a share of a `column` of its rating, and then its power."""
    count = len(rating)
    for unit in range(count):
        store(seen, unit, clip(load(level, unit) * (1.0 / rating[unit, column]), 0.0, 1.0))
        scaled = load(power_kva, unit) * (1.0 / rating[unit, KVA])
        store(seen, count + unit, real(scaled))
        store(seen, 2 * count + unit, imag(scaled))
    return 3 * count


@inlined
def _observe_prices(energy_usd_per_kw: np.ndarray, coming: np.ndarray, seen: np.ndarray) -> int:
    for ahead in range(PRICE_HOURS):
        for lane in range(len(coming)):
            seen[ahead, lane] = (
                energy_usd_per_kw[coming[lane] + ahead * MINUTES_PER_HOUR] * _PRICE_GAIN
            )
        store(seen, ahead, _limited(load(seen, ahead)))
    return PRICE_HOURS


@inlined
def _observe_taps(position_count: np.ndarray, taps: np.ndarray, seen: np.ndarray) -> int:
    for device in range(len(position_count)):
        steps = max(position_count[device] - 1, 1)
        for lane in range(len(taps)):
            seen[device, lane] = 2.0 * (taps[lane, device] / steps) - 1.0
    return len(position_count)


@routine
def observe(
    constants: ScenarioConstants,
    series: Series,
    scratch: Scratch,
    source_kva: np.ndarray,
    taps: np.ndarray,
    stored_kwh: np.ndarray,
    minute: int,
) -> None:
    """`minute` and `scratch.now` are the coming one; the rest of `scratch` is the last one's."""
    seen, coming, rating = scratch.observation, scratch.now[: len(taps)], constants.inverter_rating
    at = _observe_clock(minute, constants.tap_minutes, seen)
    if constants.substation_scale_kva > 0.0:
        at += _observe_substation(constants.substation_scale_kva, source_kva, seen[at:])
    else:
        for lane in range(len(coming)):
            seen[at, lane] = series.load_pu[coming[lane]]
        store(seen, at, _limited(load(seen, at)))
        at += 1
        read_sun(series, rating, coming, scratch.offsets, scratch.available_kw)
    at += _observe_units(rating, KVA, scratch.available_kw, scratch.unit_kva, seen[at:])
    if len(constants.battery_rating):
        stores, battery_kva = constants.battery_rating, scratch.unit_kva[len(rating) :]
        at += _observe_units(stores, CAPACITY_KWH, stored_kwh, battery_kva, seen[at:])
        at += _observe_prices(series.energy_usd_per_kw, coming, seen[at:])
    at += _observe_taps(constants.position_count, taps, seen[at:])
    for meter in range(len(constants.metered)):
        magnitude = load(scratch.magnitude_pu, constants.metered[meter])
        store(seen, at + meter, _limited((magnitude - 1.0) * (1.0 / BAND_PU)))
