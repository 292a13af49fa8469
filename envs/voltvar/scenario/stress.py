"""The stress tests' changes to a field scenario's equipment and meters. No space changes."""

from dataclasses import replace

import numpy as np

from ...errors import SettingError
from ...grid import Feeder
from ...grid.model import bus_of
from ..kernels.layout import ARRAY_KW, MOST_KW
from .equipment import Equipment
from .settings import Scenario, Stress

MORE_PV = 1.5
_LOST_METERS = slice(1, None, 3)
# IEEE 123's section from 197 to 300 leaves its regulator, and is fed from bus 151 instead.
_OPENED, _TIE, _TIE_BUS = "sw5", "sw7", "300"


def _switched(feeder: Feeder) -> Feeder:
    tie = next((line for line in feeder.lines if line.name == _TIE), None)
    if tie is None:
        raise SettingError(f"stress=switched needs a tie switch, and {feeder.name} has none")
    beyond = tuple(node.replace(bus_of(node), _TIE_BUS) for node in tie.end)
    closed = replace(tie, name=f"{_TIE}_closed", start=tie.end, end=beyond)
    return replace(feeder, lines=tuple(closed if x.name == _OPENED else x for x in feeder.lines))


def _with_more_pv(equipment: Equipment) -> Equipment:
    """The inverters grow with their arrays."""
    generators = tuple(
        replace(
            unit,
            pv_kw=MORE_PV * unit.pv_kw,
            inverter_kva=MORE_PV * (unit.inverter_kva or unit.pv_kw),
        )
        if unit.pv_kw
        else unit
        for unit in equipment.feeder.generators
    )
    feeder = replace(equipment.feeder, generators=generators)
    return replace(equipment, feeder=feeder, inverter_rating=MORE_PV * equipment.inverter_rating)


def _with_outage(equipment: Equipment) -> Equipment:
    """The largest capacitor and the largest inverter take their orders, and do nothing."""
    feeder = equipment.feeder
    sizes = [sum(abs(leg) for leg in bank.admittance_s) for bank in feeder.capacitors]
    device_factor, rating = equipment.device_factor.copy(), equipment.inverter_rating.copy()
    device_factor[len(feeder.regulators) + int(np.argmax(sizes))] = 0.0
    rating[rating[:, ARRAY_KW].argmax(), MOST_KW:] = 0.0
    return replace(equipment, device_factor=device_factor, inverter_rating=rating)


def under_stress(equipment: Equipment, stress: Stress | None) -> Equipment:
    if stress == "switched":
        return replace(equipment, feeder=_switched(equipment.feeder))
    if stress == "more_pv":
        return _with_more_pv(equipment)
    return _with_outage(equipment) if stress == "outage" else equipment


def silent_meters(scenario: Scenario, metered_nodes: list[str]) -> np.ndarray:
    """Which of the metered nodes read 1 p.u., whatever their voltage. A meter is a bus's."""
    buses = [bus_of(node) for node in metered_nodes]
    lost = list(dict.fromkeys(buses))[_LOST_METERS] if scenario.stress == "meters_lost" else []
    return np.flatnonzero([scenario.blind or bus in lost for bus in buses])
