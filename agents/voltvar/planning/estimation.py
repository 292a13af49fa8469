"""Estimate the loads and the upstream voltage from observations, with a Kalman filter.

The state is the upstream voltage, and each load's kW and kvar over its nominal kVA. The gain is
worked out once, at a typical state; each minute's innovation comes from the exact power flow.
"""

import numpy as np

from ....envs.voltvar import span
from ....envs.voltvar.model import Conditions, Model

_TYPICAL_LOAD = 0.5
_UPSTREAM_STEP_PU, _COMMON_STEP, _OWN_STEP = 0.0012, 0.01, 0.04
"""The spread of a minute's change in the upstream voltage, in all loads together, and in each."""
_OWN_MEMORY = 0.98
"""The share of a load's difference from the others that lasts a minute."""
_KVAR_CORRELATION = 0.7
_LEAST_NOISE_PU, _POWER_NOISE = 3e-4, 0.003
_PROBE, _SETTLING_ROUNDS = 0.01, 40


class Estimator:
    """It asks the model only about conditions of its own making."""

    def __init__(self, model: Model) -> None:
        self._model, study = model, model.study
        entries = self._entries = study.observation_entries
        self._scale, self._offset = (
            np.array([getattr(e, key) for e in entries]) for key in ("scale", "offset")
        )
        nominal = np.array([complex(load.kw, load.kvar) for load in study.feeder.loads])
        self._nominal_kva = nominal * study.scenario.setting("load_scale")
        self._voltages = span(entries, "voltage")
        node_of = {name: place for place, name in enumerate(model.node_names)}
        self._nodes = [node_of[entry.name.partition("/")[2]] for entry in entries[self._voltages]]
        groups = np.array([entry.group for entry in entries])
        self._powers = np.flatnonzero(np.isin(groups, ("substation_p", "substation_q", "load")))
        self._sees_substation = "substation_p" in groups
        self._measured = np.r_[self._powers, self._voltages]
        self._places = {
            group: np.flatnonzero(groups == group)
            for group in (
                "pv_available",
                "inverter_p",
                "inverter_q",
                "battery_p",
                "battery_q",
                "battery_energy",
                "price",
                "tap",
            )
        }
        self.typical = np.r_[
            study.feeder.sources[0].voltage_pu, np.full(2 * len(nominal), _TYPICAL_LOAD)
        ]
        self.state = self.typical.copy()
        self._transition, self._gain = self._design()

    def read(self, observation: np.ndarray, *groups: str) -> np.ndarray:
        """Some groups of entries, in their units."""
        places = np.concatenate([self._places[group] for group in groups])
        return self._offset[places] + self._scale[places] * observation[places]

    def given(
        self, states: np.ndarray, available_kw: np.ndarray, prices: np.ndarray | float
    ) -> Model:
        """A model whose minutes are rows of states."""
        real, reactive = np.split(states[:, 1:], 2, axis=1)
        return self._model.given(
            Conditions(
                load_kva=real * self._nominal_kva.real + 1j * reactive * self._nominal_kva.imag,
                available_kw=np.broadcast_to(available_kw, (len(states), available_kw.shape[-1])),
                source_pu=states[:, 0],
                price_usd_per_mwh=np.broadcast_to(prices, len(states)),
            )
        )

    def _expected(self, states: np.ndarray, taps: np.ndarray, power_kva: np.ndarray) -> np.ndarray:
        """The measured entries of the observation, for rows of states."""
        model = self.given(states, np.zeros(len(self._model.study.inverter_names)), 0.0)
        solved = model.predict(taps=taps, minutes=np.arange(len(states)), power_kva=power_kva)
        powers = [solved.substation_kva.real, solved.substation_kva.imag]
        if not self._sees_substation:
            powers = [states[:, 1 : 1 + len(self._nominal_kva)] @ self._nominal_kva.real[:, None]]
        values = np.hstack([*powers, solved.voltages_pu[:, self._nodes]])
        return (values - self._offset[self._measured]) / self._scale[self._measured]

    def _design(self) -> tuple[np.ndarray, np.ndarray]:
        study, size, loads = self._model.study, len(self.typical), len(self._nominal_kva)
        probed = self._expected(
            self.typical + _PROBE * np.eye(size + 1, size, -1),
            study.initial_taps,
            np.zeros(len(self._model.limits.rating_kva)),
        )
        slopes = (probed[1:] - probed[0]).T / _PROBE
        transition, steps = np.eye(size), np.zeros((size, size))
        shares = np.tile(abs(self._nominal_kva) / abs(self._nominal_kva).sum(), (loads, 1))
        transition[1:, 1:] = np.kron(
            np.eye(2), _OWN_MEMORY * np.eye(loads) + (1 - _OWN_MEMORY) * shares
        )
        paired = [[1, _KVAR_CORRELATION], [_KVAR_CORRELATION, 1]]
        steps[0, 0] = _UPSTREAM_STEP_PU**2
        steps[1:, 1:] = np.kron(paired, _COMMON_STEP**2 + _OWN_STEP**2 * np.eye(loads))
        noise_pu = max(study.scenario.setting("voltage_noise_pu"), _LEAST_NOISE_PU)
        noise = np.diag(
            np.r_[np.full(len(self._powers), _POWER_NOISE), noise_pu / self._scale[self._voltages]]
            ** 2
        )
        spread = steps
        for _ in range(_SETTLING_ROUNDS):
            spread = transition @ spread @ transition.T + steps
            gain = np.linalg.solve(slopes @ spread @ slopes.T + noise, slopes @ spread).T
            spread = spread - gain @ slopes @ spread
        return transition, gain

    def last_kva(self, observation: np.ndarray) -> np.ndarray:
        real = self.read(observation, "inverter_p", "battery_p")
        return real + 1j * self.read(observation, "inverter_q", "battery_q")

    def update(self, observation: np.ndarray, rounds: int = 1) -> None:
        taps, state = self.read(observation, "tap").round(), self._transition @ self.state
        readings = observation[self._measured]
        for _ in range(rounds):
            expected = self._expected(state[None], taps, self.last_kva(observation))[0]
            # A meter at exactly 1 p.u. is a lost one, and one at its limit says nothing either.
            heard = (readings != 0) & (abs(readings) < 10) & (abs(expected) < 10)
            state = state + self._gain @ ((readings - expected) * heard)
        self.state = state
