"""The changes that the dissertation makes to the published IEEE feeders."""

from dataclasses import replace

import numpy as np

from ...grid import Feeder
from ...grid.balanced.form import bank_name, banks
from ...grid.model import Regulator, as_matrix

_SUBSTATION = "subxf"
"""IEEE 34's substation transformer carries the study's source tap."""
_IMPEDANCE_FACTOR = 2.0


def _ganged(bank: list[Regulator]) -> Regulator:
    """The units of these banks differ only in their phase."""
    windings = tuple(
        replace(alike[0], legs=tuple(leg for winding in alike for leg in winding.legs))
        for alike in zip(*(unit.windings for unit in bank), strict=True)
    )
    relays = tuple(
        replace(relay, current_leg=leg + relay.current_leg)
        for leg, unit in enumerate(bank)
        for relay in unit.relays
    )
    return replace(bank[0], name=bank_name(bank), windings=windings, relays=relays)


def _by_phase(unit: Regulator) -> list[Regulator]:
    count = len(unit.windings[0].legs)
    if count == 1:
        return [unit]
    tapped_legs = unit.windings[unit.winding].legs
    return [
        replace(
            unit,
            name=f"{unit.name}.{leg + 1}",
            windings=tuple(replace(w, legs=(w.legs[leg],)) for w in unit.windings),
            relays=tuple(replace(relay, leg=tapped_legs[leg]) for relay in unit.relays),
        )
        for leg in range(count)
    ]


def as_studied(feeder: Feeder, per_phase_taps: bool) -> Feeder:
    """Longer lines, 11 tap positions, and a start at neutral taps with the capacitors off."""
    substation = [Regulator(**vars(t)) for t in feeder.transformers if t.name == _SUBSTATION]
    units = [
        replace(unit, ratio=1.0, min_ratio=0.95, max_ratio=1.05, steps=10)
        for unit in (*substation, *feeder.regulators)
    ]
    if per_phase_taps:
        regulators = [single for unit in units for single in _by_phase(unit)]
    else:
        regulators = [_ganged(bank) for bank in banks(units)]
    return replace(
        feeder,
        sources=tuple(replace(source, voltage_pu=1.0) for source in feeder.sources),
        lines=tuple(
            replace(line, impedance_ohm=as_matrix(_IMPEDANCE_FACTOR * np.array(line.impedance_ohm)))
            for line in feeder.lines
        ),
        transformers=tuple(unit for unit in feeder.transformers if unit.name != _SUBSTATION),
        regulators=tuple(regulators),
        capacitors=tuple(replace(capacitor, on=False) for capacitor in feeder.capacitors),
        notes=(),
    )
