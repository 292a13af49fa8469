"""The learners' states, cut from the environment's observations."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...envs.voltvar import Entry, span
from ...envs.voltvar.graph import build_graph
from ...envs.voltvar.scenario.study import Study
from .readings import own_voltage_weights

VoltageInput = Literal["summary", "all", "none", "zones", "own"]
_SHARES = ("load", "pv_available", "inverter_p", "battery_energy")
_OUTPUTS = ("inverter_p", "inverter_q", "battery_p", "battery_q")
_WEATHER = ("load", "substation_p", "pv_available")


class _Summary:
    """The lowest, mean and highest of all readings."""

    def __init__(self, _study: Study) -> None:
        self.names = ["lowest", "mean", "highest"]

    def __call__(self, voltages: np.ndarray) -> np.ndarray:
        mean = voltages.sum(axis=1) / voltages.shape[1]
        return np.tanh(0.5 * np.array([voltages.min(axis=1), mean, voltages.max(axis=1)]).T) * 2


class _Zones:
    """The lowest and highest reading of each phase, in each stretch between regulators."""

    def __init__(self, study: Study) -> None:
        graph, meters = build_graph(study), span(study.observation_entries, "voltage")
        edges, buses = graph.edges[:, np.array(graph.edge_kinds) != "regulator"], graph.bus_names
        joined = coo_array((np.ones(edges.shape[1]), tuple(edges)), shape=(len(buses),) * 2)
        zones = connected_components(joined, directed=False)[1][graph.entry_bus[meters]]
        keys = np.column_stack([zones, graph.entry_phase[meters]])
        self._order = np.lexsort(keys.T[::-1])
        keys, self._firsts = np.unique(keys[self._order], axis=0, return_index=True)
        self.names = [f"{end} {z}.{phase}" for end in ("lowest", "highest") for z, phase in keys]

    def __call__(self, voltages: np.ndarray) -> np.ndarray:
        by_meter = voltages.T[self._order]
        ends = [end.reduceat(by_meter, self._firsts) for end in (np.minimum, np.maximum)]
        return np.tanh(0.5 * np.concatenate(ends).T) * 2


class _Own:
    """The mean reading at each device that has a meter."""

    def __init__(self, study: Study) -> None:
        meters = span(study.observation_entries, "voltage")
        weights = own_voltage_weights(study, build_graph(study))[meters].astype(np.float32)
        names = [*(f"tap/{name}" for name in study.device_names), *study.action_names["inverters"]]
        metered = np.flatnonzero(weights.any(axis=0))
        self.names, self._weights = [names[place] for place in metered], weights[:, metered]

    def __call__(self, voltages: np.ndarray) -> np.ndarray:
        return voltages @ self._weights


_MADE: dict[str, Any] = {"voltage_summary": _Summary, "zone_voltage": _Zones, "own_voltage": _Own}
_VOLTAGE_GROUPS: dict[VoltageInput, list[str]] = {
    "none": [],
    "summary": ["voltage_summary"],
    "all": ["voltage"],
    "zones": ["zone_voltage"],
    "own": ["own_voltage", "zone_voltage"],
}


class State:
    """Some groups of the observation or of `_MADE`, in the given order, with a row for each lane.

    Shares in [0, 1] are stretched to [-1, 1].
    """

    def __init__(self, study: Study, groups: Sequence[str]) -> None:
        observed = study.observation_entries
        self._voltages = span(observed, "voltage")
        entries: list[Entry] = []
        places: list[int] = []
        self._made = []
        for group in groups:
            if group in _MADE and observed[self._voltages]:
                make = _MADE[group](study)
                self._made.append((len(entries), len(entries) + len(make.names), make))
                entries += [Entry(f"{group}/{name}", "1", low=-10, high=10) for name in make.names]
                places += [0] * len(make.names)
            else:
                entries += observed[span(observed, group)]
                places += range(len(observed))[span(observed, group)]
        self.entries, self.size, self._places = tuple(entries), len(entries), np.array(places)
        self._gain = np.array([1 + (entry.group in _SHARES) for entry in entries], np.float32)
        self._shift = 1 - self._gain

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        state = observations.take(self._places, axis=1) * self._gain + self._shift
        for first, last, make in self._made:
            state[:, first:last] = make(observations[:, self._voltages])
        return state


def weather_size(study: Study) -> int:
    return sum(entry.group in _WEATHER for entry in study.observation_entries)


def inverter_state(study: Study, voltages: VoltageInput, taps: bool, outputs: bool) -> State:
    """It begins with the weather: the load or the substation's power, and the available PV."""
    groups = [*_WEATHER, "substation_q"]
    if outputs:
        groups += _OUTPUTS
    elif voltages == "own":  # a voltage says little without the output under which it was read
        groups += ["inverter_q", "battery_q"]
    if study.battery_names:
        groups += ["time_of_day", "battery_energy", "price"]
    return State(study, [*groups, *["tap"] * taps, *_VOLTAGE_GROUPS[voltages]])


def tap_state(study: Study, voltages: VoltageInput) -> State:
    """It ends with the taps."""
    groups = ["time_of_day", *_WEATHER, "substation_q", "battery_energy"]
    if voltages != "none":
        groups += ["inverter_q", "battery_p", *_VOLTAGE_GROUPS[voltages]]
    return State(study, [*groups, "tap"])
