"""A few readings for each entry of the action: its own device's, and some feeder-wide means."""

import numpy as np

from ...envs.grid.model import GROUND, Leg, phase_of
from ...envs.voltvar import Graph
from ...envs.voltvar.scenario.study import Study

OWN_COUNT = 3
"""The first readings are the device's voltage, its last setting, and its sunshine or charge."""


def _phases(legs: tuple[Leg, ...]) -> list[int]:
    return [phase_of(node) for leg in legs for node in leg if node != GROUND]


def device_phases(study: Study) -> list[list[int]]:
    """Of the side that each regulator holds, and then of each capacitor."""
    feeder = study.feeder
    held = [unit.windings[unit.winding or 1].legs for unit in feeder.regulators]
    return [_phases(legs) for legs in (*held, *(bank.legs for bank in feeder.capacitors))]


def own_voltage_weights(study: Study, graph: Graph) -> np.ndarray:
    """By entry of the observation and of the action, taps first: the mean at a device's nodes."""
    units = {unit.name: _phases(unit.legs) for unit in study.feeder.generators}
    own = device_phases(study)
    own += [units[name.partition("/")[2]] for name in study.action_names["inverters"]]
    voltages = np.array([entry.group == "voltage" for entry in study.observation_entries])
    columns = []
    for bus, phases in zip((*graph.device_bus, *graph.inverter_bus), own, strict=True):
        seen = voltages & (graph.entry_bus == bus) & np.isin(graph.entry_phase, phases)
        columns.append(seen / max(seen.sum(), 1))
    return np.array(columns).T


class Readings:
    """Linear in the observation, but for a last reading that is always 1."""

    def __init__(self, study: Study, graph: Graph) -> None:
        entries = study.observation_entries
        names, groups = (np.array([getattr(e, key) for e in entries]) for key in ("name", "group"))
        actions = [f"tap/{name}" for name in study.device_names] + list(
            study.action_names["inverters"]
        )
        self.kinds = [name.partition("/")[0] for name in actions]
        self.kinds[len(study.feeder.regulators) : len(study.device_names)] = ["capacitor"] * len(
            study.feeder.capacitors
        )
        supplies = {"inverter": "pv_available/", "battery": "battery_energy/"}
        supply = [
            supplies.get(name.partition("_")[0], "") + name.partition("/")[2] for name in actions
        ]
        own = [
            own_voltage_weights(study, graph),
            names[:, None] == [name.replace("_rectangular/", "/") for name in actions],
            names[:, None] == supply,
        ]

        def mean(chosen: np.ndarray) -> np.ndarray:
            return chosen / max(chosen.sum(), 1)

        upstream = graph.entry_bus == graph.entry_bus[np.argmax(groups == "substation_p")]
        common = [
            mean(groups == "voltage"),
            mean((groups == "voltage") & upstream),
            mean((groups == "substation_p") | (groups == "load")),
            mean(groups == "substation_q"),
            mean(groups == "pv_available"),
            mean(groups == "price") - (names == "price/+0h"),
        ]
        common = [column for column in common if column.any()]
        self.size = OWN_COUNT + len(common) + 1
        self._own = np.stack(own, axis=2).reshape(len(entries), -1).astype(np.float32)
        self._common = np.column_stack(common).astype(np.float32)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        """By lane, entry of the action and reading."""
        readings = np.ones((len(observations), len(self.kinds), self.size), np.float32)
        readings[:, :, :OWN_COUNT] = (observations @ self._own).reshape(
            len(observations), -1, OWN_COUNT
        )
        readings[:, :, OWN_COUNT:-1] = (observations @ self._common)[:, None]
        return readings
