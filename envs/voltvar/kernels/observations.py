"""What each entry of the observation means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from .minute import BAND_PU, MINUTES_PER_HOUR, OBSERVATION_LIMIT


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
    peak_load_kw: float,
    inverter_kva: dict[str, float],
    position_counts: dict[str, int],
    metered_nodes: Sequence[str],
) -> tuple[Entry, ...]:
    """The entries in the order in which `minute._observe` fills them."""
    limit = OBSERVATION_LIMIT
    inverter_groups = ("pv_available", "kW", 0), ("inverter_p", "kW", 0), ("inverter_q", "kvar", -1)
    return (
        Entry("time_of_day/sine", "1"),
        Entry("time_of_day/cosine", "1"),
        Entry("minute_of_hour", "min", MINUTES_PER_HOUR, low=0.0),
        Entry("load", "kW", peak_load_kw, low=-limit, high=limit),
        *(
            Entry(f"{group}/{name}", unit, rating_kva, low=low)
            for group, unit, low in inverter_groups
            for name, rating_kva in inverter_kva.items()
        ),
        *(
            Entry(f"tap/{name}", "position", (count - 1) / 2, (count - 1) / 2)
            for name, count in position_counts.items()
        ),
        *(Entry(f"voltage/{node}", "p.u.", BAND_PU, 1.0, -limit, limit) for node in metered_nodes),
    )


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
