"""The controls that utilities run: deadband regulators, and capacitors that switch on voltage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...grid import Feeder
from ...grid.admittance import coupling_s
from ...grid.model import GROUND, Capacitor, Leg, Regulator, Relay, VoltageSwitch
from ..scenario.study import Study
from .lanes import Simulation

# For devices whose feeder gives no settings.
_BAND_PU = 2 / 120
_ON_BELOW_PU, _OFF_ABOVE_PU = 0.98, 1.04
# A band narrower than a tap step would hunt.
_LEAST_HALF_BAND_STEPS = 0.55
_MOST_MOVES = 40


class _Probes:
    """Quantities that are linear in the voltages of a few nodes, as columns of weights."""

    def __init__(self, feeder: Feeder) -> None:
        self._base_kv = feeder.base_kv
        self._columns: list[dict[str, complex]] = []

    def add(self, *terms: tuple[Leg, complex]) -> None:
        """The sum of some legs' kV, each times a weight."""
        column: dict[str, complex] = {}
        for leg, weight in terms:
            for node, sign in zip(leg, (1, -1), strict=True):
                if node != GROUND:
                    column[node] = column.get(node, 0) + sign * weight * self._base_kv[node]
        self._columns.append(column)

    def matrix(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes' indices, and their weights."""
        used = {node for column in self._columns for node in column}
        nodes = {node: index for index, node in enumerate(self._base_kv) if node in used}
        weights = [[column.get(node, 0) for column in self._columns] for node in nodes]
        return np.array(list(nodes.values()), np.int64), np.array(weights, complex)


def _relays(unit: Regulator, set_point_pu: float | None, compensation: float) -> list[Relay]:
    tapped = unit.windings[unit.winding]
    # A tap on the supply side holds the voltage of the other.
    held = unit.windings[unit.winding or 1]
    relays = unit.relays or [
        Relay(leg, held.kv, _BAND_PU * held.kv, current_leg=index)
        for index, leg in enumerate(held.legs)
    ]
    return [
        replace(
            relay,
            set_point_kv=set_point_pu * held.kv if set_point_pu else relay.set_point_kv,
            compensation_ohm=relay.compensation_ohm * compensation * (tapped is held),
        )
        for relay in relays
    ]


def _switch(
    capacitor: Capacitor, feeder: Feeder, limits_pu: Sequence[float] | None
) -> VoltageSwitch:
    if capacitor.switch and limits_pu is None:
        return capacitor.switch
    node = capacitor.legs[0][0]
    on_pu, off_pu = limits_pu or (_ON_BELOW_PU, _OFF_ABOVE_PU)
    return VoltageSwitch(
        (node, GROUND), on_pu * feeder.base_kv[node], off_pu * feeder.base_kv[node]
    )


class Deadband:
    """A slow controller. Within the hour's first minute, devices move until all are content.

    A ganged bank follows the mean of its phases' relays.
    """

    def __init__(
        self,
        study: Study,
        set_point_pu: float | None = None,
        compensation: float = 1.0,
        band_pu: float | None = None,
        capacitor_pu: Sequence[float] | None = None,
    ) -> None:
        feeder = study.feeder
        self._study, self._regulators = study, len(feeder.regulators)
        probes, owners, bands = _Probes(feeder), [], []
        for device, unit in enumerate(feeder.regulators):
            coupling = coupling_s(unit)[unit.winding]
            relays = _relays(unit, set_point_pu, compensation)
            for relay in relays:
                # The compensated voltage has terms in the powers 0, 1 and 2 of one over the ratio.
                per_set_point = 1 / relay.set_point_kv
                drops = [
                    (winding.legs[relay.current_leg], y * relay.compensation_ohm * per_set_point)
                    for winding, y in zip(unit.windings, coupling, strict=True)
                ]
                own_drop = drops.pop(unit.winding)
                probes.add((relay.leg, per_set_point))
                probes.add(*drops)
                probes.add(own_drop)
                owners.append(device)
            step = (unit.max_ratio - unit.min_ratio) / unit.steps
            half_band = np.mean([relay.band_kv / relay.set_point_kv / 2 for relay in relays])
            bands.append(
                max(half_band if band_pu is None else band_pu / 2, _LEAST_HALF_BAND_STEPS * step)
            )
        switches = [_switch(capacitor, feeder, capacitor_pu) for capacitor in feeder.capacitors]
        for switch in switches:
            probes.add((switch.leg, 1))
        self._nodes, self._weights = probes.matrix()
        self._owners = np.array(owners, np.int64)
        mean = self._owners[:, None] == np.arange(self._regulators)
        self._mean = mean / mean.sum(axis=0)
        self._half_band = np.array(bands)
        self._raises = np.array([1 if unit.winding else -1 for unit in feeder.regulators], np.int64)
        self._on_below_kv = np.array([switch.on_below_kv for switch in switches])
        self._off_above_kv = np.array([switch.off_above_kv for switch in switches])

    def _moves(self, simulation: Simulation, taps: np.ndarray) -> np.ndarray:
        probed = simulation.trial(taps, self._nodes) @ self._weights
        relays = len(self._owners)
        sensed, drop, own_drop = probed[:, : 3 * relays].reshape(len(taps), relays, 3).T
        factor = self._study.constants.device_factor[self._owners, taps[:, self._owners]].T
        error = abs(sensed + factor * (drop + factor * own_drop)).T @ self._mean - 1
        steps = -np.sign(error) * (abs(error) > self._half_band) * self._raises
        switch_kv = abs(probed[:, 3 * relays :])
        switched = (switch_kv < self._on_below_kv) * 1 - (switch_kv > self._off_above_kv)
        wanted = taps + np.column_stack([steps, switched]).astype(np.int64)
        moves = wanted.clip(0, self._study.position_count - 1) - taps
        # Capacitors wait for the regulators, and a failed power flow moves nothing.
        moves[moves[:, : self._regulators].any(axis=1), self._regulators :] = 0
        return moves * probed.any(axis=1, keepdims=True)

    def __call__(self, simulation: Simulation) -> np.ndarray:
        taps = simulation.taps.copy()
        free = np.ones(taps.shape, bool)
        for _ in range(_MOST_MOVES if taps.size else 0):
            moves = self._moves(simulation, taps) * free
            if not moves.any():
                break
            taps += moves
            # A capacitor must discharge before it switches again.
            free[:, self._regulators :] &= moves[:, self._regulators :] == 0
        return taps
