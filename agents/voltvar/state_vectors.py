"""The learners' states, cut from the environment's observations."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ...envs.voltvar import Entry, span
from ...envs.voltvar.graph import build_graph
from ...envs.voltvar.scenario.study import Study
from .readings import own_voltage_weights

VoltageInput = Literal["summary", "all", "none", "own"]
_SHARES = ("load", "pv_available", "inverter_p", "battery_energy")
_OUTPUTS = ("inverter_p", "inverter_q", "battery_p", "battery_q")
_WEATHER = ("load", "substation_p", "pv_available")


class State:
    """Some groups of the observation, in the given order. The first axis of an array counts lanes.

    Shares in [0, 1] are stretched to [-1, 1]. Two groups are made here: "own_voltage", at each
    device that has a meter, and "voltage_summary", the lowest, mean and highest of all readings.
    """

    def __init__(self, study: Study, groups: Sequence[str]) -> None:
        observed = study.observation_entries
        self._voltages = span(observed, "voltage")
        entries: list[Entry] = []
        places: list[int] = []
        for group in groups:
            if group == "own_voltage":
                weights = own_voltage_weights(study, build_graph(study))[self._voltages]
                metered = weights.any(axis=0)
                self._own_weights = weights[:, metered].astype(np.float32)
                devices = [f"tap/{name}" for name in study.device_names]
                names = np.array([*devices, *study.action_names["inverters"]])[metered].tolist()
                self._own = slice(len(entries), len(entries) + len(names))
            elif group == "voltage_summary":
                names = ["lowest", "mean", "highest"] if observed[self._voltages] else []
                self._summary = slice(len(entries), len(entries) + len(names))
            else:
                entries += observed[span(observed, group)]
                places += range(len(observed))[span(observed, group)]
                continue
            entries += [Entry(f"{group}/{name}", "1", low=-10.0, high=10.0) for name in names]
            places += [0] * len(names)
        self.entries, self.size, self._places = tuple(entries), len(entries), np.array(places)
        self._gain = np.array([1 + (entry.group in _SHARES) for entry in entries], np.float32)
        self._made = {entry.group for entry in entries} & {"own_voltage", "voltage_summary"}

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        state = observations.take(self._places, axis=1) * self._gain + (1 - self._gain)
        voltages = observations[:, self._voltages]
        if "own_voltage" in self._made:
            state[:, self._own] = voltages @ self._own_weights
        if "voltage_summary" in self._made:
            mean = voltages.sum(axis=1) / voltages.shape[1]
            summary = np.array([voltages.min(axis=1), mean, voltages.max(axis=1)])
            state[:, self._summary] = np.tanh(0.5 * summary.T) * 2
        return state


_VOLTAGE_GROUPS: dict[VoltageInput, list[str]] = {
    "none": [],
    "summary": ["voltage_summary"],
    "all": ["voltage"],
    "own": ["own_voltage", "voltage_summary"],
}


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
