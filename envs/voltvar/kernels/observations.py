"""What each entry of the observation means."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from .layout import (
    BAND_PU,
    CAPACITY_KWH,
    KVA,
    OBSERVATION_LIMIT,
    PRICE_HOURS,
    PRICE_SCALE_USD_PER_MWH,
    ScenarioConstants,
)


@dataclass(frozen=True)
class Entry:
    """One observed number. The quantity, in `unit`, is `offset + scale * observation`."""

    name: str
    unit: str
    scale: float = 1.0
    offset: float = 0.0
    low: float = -1.0
    high: float = 1.0

    @property
    def group(self) -> str:
        """The name without its inverter, device or node."""
        return self.name.partition("/")[0]


def describe(
    constants: ScenarioConstants,
    *,
    peak_load_kw: float,
    source_nodes: Sequence[str],
    inverters: Sequence[str],
    batteries: Sequence[str],
    devices: Sequence[str],
    metered_nodes: Sequence[str],
) -> tuple[Entry, ...]:
    """The entries in the order in which `observe.observe` fills them."""
    limit, entries = OBSERVATION_LIMIT, [Entry("time_of_day/sine", "1")]

    def add(group: str, names: Sequence[str], unit: str, scales: Any, low: float = -limit) -> None:
        high = limit if low == -limit else 1.0
        for name, scale in zip(names, np.broadcast_to(scales, len(names)).tolist(), strict=True):
            entries.append(Entry(f"{group}/{name}", unit, scale, low=low, high=high))

    entries.append(Entry("time_of_day/cosine", "1"))
    entries.append(Entry("minute_of_hour", "min", constants.tap_minutes, low=0.0))
    if constants.substation_scale_kva:
        add("substation_p", source_nodes, "kW", constants.substation_scale_kva)
        add("substation_q", source_nodes, "kvar", constants.substation_scale_kva)
    else:
        entries.append(Entry("load", "kW", peak_load_kw, low=-limit, high=limit))
    add("pv_available", inverters, "kW", constants.inverter_rating[:, KVA], low=0)
    add("inverter_p", inverters, "kW", constants.inverter_rating[:, KVA], low=0)
    add("inverter_q", inverters, "kvar", constants.inverter_rating[:, KVA], low=-1)
    if batteries:
        add("battery_energy", batteries, "kWh", constants.battery_rating[:, CAPACITY_KWH], low=0)
        add("battery_p", batteries, "kW", constants.battery_rating[:, KVA], low=-1)
        add("battery_q", batteries, "kvar", constants.battery_rating[:, KVA], low=-1)
        add("price", [f"+{hour}h" for hour in range(PRICE_HOURS)], "$/MWh", PRICE_SCALE_USD_PER_MWH)
    for name, count in zip(devices, constants.position_count.tolist(), strict=True):
        entries.append(Entry(f"tap/{name}", "position", (count - 1) / 2, (count - 1) / 2))
    entries += [
        Entry(f"voltage/{node}", "p.u.", BAND_PU, 1.0, -limit, limit) for node in metered_nodes
    ]
    return tuple(entries)


def span(entries: Sequence[Entry], group: str) -> slice:
    """Where a group, such as "tap" or "voltage", lies in the observation."""
    places = [place for place, entry in enumerate(entries) if entry.group == group]
    return slice(places[0], places[-1] + 1) if places else slice(0, 0)


def scale_taps(taps: np.ndarray, position_count: np.ndarray) -> np.ndarray:
    """Positions as the observation holds them."""
    return 2.0 * (taps / np.maximum(position_count - 1, 1)) - 1.0


def observation_space(entries: Sequence[Entry]) -> spaces.Box:
    low, high = np.array([(entry.low, entry.high) for entry in entries], np.float32).T
    return spaces.Box(low, high)
