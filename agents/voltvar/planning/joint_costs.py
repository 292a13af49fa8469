"""What hours cost under given taps once the inverters have answered, and moves worth trying."""

from itertools import combinations

import numpy as np

from ....envs.voltvar.model import Model
from .linearised import Linearised, Slopes

_MOST_ROWS = 4000
_LEAST_OVERLAP = 0.2
_MOST_PAIRED = 12


class JointCosts:
    """Each hour is some sample minutes with weights, linearised at its own taps."""

    def __init__(
        self,
        model: Model,
        linearised: Linearised,
        minutes: np.ndarray,
        weights: np.ndarray,
        power_kva: np.ndarray,
    ) -> None:
        """All three arrays are by hour and sample; `power_kva` is a first guess."""
        self._model, self._linearised = model, linearised
        self._minutes, self._weights, self.power_kva = minutes, weights, power_kva
        hours, size = len(minutes), linearised.device_usd.shape[1]
        self.hours = hours
        self._centres = np.full((hours, len(model.study.device_names)), -1)
        self._voltage_pu = np.zeros((hours, len(model.node_names), size))
        self._loss_usd = np.zeros((*minutes.shape, size))
        self._known: list[dict[bytes, float]] = [{} for _ in range(hours)]

    def _chunks(self, count: int, rows_each: int) -> list[np.ndarray]:
        rows = count * rows_each * self._minutes.shape[1]
        return np.array_split(np.arange(count), min(count, 1 + rows // _MOST_ROWS)) if count else []

    def centre_on(self, path: np.ndarray) -> None:
        """Linearise anew each hour whose taps have changed."""
        changed = np.flatnonzero(
            (path != self._centres).any(axis=1) | (self._centres < 0).all(axis=1)
        )
        samples = self._minutes.shape[1]
        for some in self._chunks(len(changed), 2 * self._loss_usd.shape[2]):
            hours = changed[some]
            if self._known[hours[0]]:
                self.power_kva[hours] = self._answer(hours, path[hours])[0]
            minutes, taps = self._minutes[hours].ravel(), path[hours].repeat(samples, axis=0)
            before = self.power_kva[hours].reshape(len(minutes), -1)
            slopes = self._linearised.slopes(self._model, minutes, taps, before)
            self._voltage_pu[hours] = slopes.voltage_pu.reshape(
                len(hours), samples, *self._voltage_pu.shape[1:]
            ).mean(axis=1)
            self._centres[hours] = path[hours]
            for _ in range(2):
                self._loss_usd[hours] = slopes.loss_usd.reshape(len(hours), samples, -1)
                self.power_kva[hours] = self._answer(hours, path[hours])[0]
                after = self.power_kva[hours].reshape(before.shape)
                slopes = self._linearised.shifted(self._model, minutes, slopes, after - before)
                before = after
            self._loss_usd[hours] = slopes.loss_usd.reshape(len(hours), samples, -1)
        for hour in changed:
            self._known[hour].clear()

    def _answer(self, hours: np.ndarray, taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, linearised, samples = self._model, self._linearised, self._minutes.shape[1]
        minutes, power = self._minutes[hours].ravel(), self.power_kva[hours]
        solved = model.predict(
            taps=taps.repeat(samples, axis=0),
            minutes=minutes,
            power_kva=power.reshape(len(minutes), -1),
        )
        switched = ((taps - self._centres[hours]) @ linearised.device_usd).repeat(samples, axis=0)
        switched *= linearised.price_shares(model, minutes)[:, None]
        slopes = Slopes(self._voltage_pu, self._loss_usd[hours].reshape(switched.shape) + switched)
        better, voltage_usd = linearised.improve(
            model, minutes, solved, slopes, hours.repeat(samples)
        )
        # The inverters would mend the linear voltages' small error, so those set that cost.
        true = model.predict(
            taps=taps.repeat(samples, axis=0), minutes=minutes, power_kva=better, voltages=False
        )
        cost_usd = (true.cost_usd - true["voltage_cost"] + voltage_usd).reshape(-1, samples)
        return better.reshape(power.shape), (cost_usd * self._weights[hours]).sum(axis=1)

    def __call__(self, pools: np.ndarray) -> np.ndarray:
        """The costs of candidates, which are by hour, place and device."""
        keys = [[taps.tobytes() for taps in pool] for pool in pools]
        new = {
            (hour, key): place
            for hour, pool in enumerate(keys)
            for place, key in enumerate(pool)
            if key not in self._known[hour]
        }
        hours, places = (
            np.array([(hour, place) for (hour, _), place in new.items()], int).reshape(-1, 2).T
        )
        for some in self._chunks(len(hours), 1):
            costs = self._answer(hours[some], pools[hours[some], places[some]])[1]
            for hour, place, usd in zip(
                hours[some].tolist(), places[some].tolist(), costs.tolist(), strict=True
            ):
                self._known[hour][keys[hour][place]] = usd
        return np.array(
            [[known[key] for key in pool] for known, pool in zip(self._known, keys, strict=True)]
        )


def tap_moves(model: Model) -> np.ndarray:
    """Directions to search along, each in both senses.

    Devices in series must move against each other, and a capacitor pays only once the regulators
    have made room for it. The devices' effects on the voltages show which those are.
    """
    study = model.study
    counts, start = study.position_count, study.initial_taps
    units, ways = np.eye(len(counts), dtype=np.int64), np.where(start < counts - 1, 1, -1)
    taps = np.vstack([start, start + units * ways])
    voltages = model.predict(study.unity_action, taps, minutes=0).voltages_pu
    effects = (voltages[1:] - voltages[0]) * ways[:, None]
    sizes = np.maximum(np.linalg.norm(effects, axis=1), 1e-12)
    overlap = effects @ effects.T / np.outer(sizes, sizes)
    regulators = np.flatnonzero(counts > 2)
    moves = [*units, units[regulators].sum(axis=0)]
    for device in range(len(counts)):
        others = regulators[regulators != device]
        for helpers in (others, others[sizes[others] < sizes[device]]):
            if len(helpers):
                against = np.linalg.lstsq(effects[helpers].T, -effects[device], rcond=1e-3)[0]
                moves += [
                    units[device] + (gain * against).round().astype(int) @ units[helpers]
                    for gain in (1, 1.5)
                ]
    if len(counts) <= _MOST_PAIRED:
        for a, b in combinations(range(len(counts)), 2):
            if abs(overlap[a, b]) > _LEAST_OVERLAP:
                moves.append(units[a] - int(np.sign(overlap[a, b])) * units[b])
    distinct = {max(tuple(move), tuple(-move)): None for move in moves if move.any()}
    return np.array(list(distinct), np.int64).reshape(len(distinct), len(counts))
