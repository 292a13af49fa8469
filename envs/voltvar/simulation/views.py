"""Who controls what: both timescales, the inverters alone, or the taps alone.

A view turns actions into steps of the simulation, for one lane or many.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from gymnasium import error, spaces

from ...errors import ActionError, SettingError
from ..kernels.layout import HIGHEST, LOWEST
from ..kernels.observations import scale_taps, span
from .deadband import Deadband
from .lanes import Simulation, check_actions

ViewName = Literal["both", "inverters", "taps"]
Controller = Callable[[Simulation], np.ndarray]
_MAPPINGS, _KEYS = (dict, Mapping), frozenset(("taps", "inverters"))


def _numbers(name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "fiub":
        raise ActionError(f"{name} must be an array of numbers, not {given!r}")
    if values.shape != shape:
        raise ActionError(f"{name} must have the shape {shape}, not {values.shape}")
    return values


class View:
    """Both timescales. Taps are read at every step, and take effect when they are due."""

    step_minutes = 1

    def __init__(self, simulation: Simulation, batched: bool) -> None:
        self.simulation = simulation
        study, lanes = simulation.study, simulation.lanes
        self._tap_minutes = study.constants.tap_minutes
        self.taps = np.tile(study.initial_taps, (lanes, 1))
        self._actions = np.tile(study.unity_action.astype(float), (lanes, 1))
        self._tap_shape, self._action_shape = (
            x.shape[not batched :] for x in (self.taps, self._actions)
        )
        self._tap_space = spaces.MultiDiscrete(study.constants.position_count)
        self._inverter_space = spaces.Box(-1.0, 1.0, study.unity_action.shape, np.float32)

    def action_space(self) -> spaces.Space:
        return spaces.Dict(taps=self._tap_space, inverters=self._inverter_space)

    def reset(self, generators: Sequence[np.random.Generator], days: Any = None) -> None:
        self.simulation.reset(generators, days)
        self.taps[:] = self.simulation.taps

    def step(self, action: Any) -> bool:
        """Act, and return whether the episode is over."""
        simulation = self.simulation
        if not simulation.started or simulation.minute >= simulation.episode_minutes:
            raise error.ResetNeeded("no episode is running: call reset() first")
        self._act(action)
        return simulation.minute >= simulation.episode_minutes

    def _act(self, action: Any) -> None:
        if not isinstance(action, _MAPPINGS) or action.keys() != _KEYS:
            raise ActionError(f"the action must be a dict of taps and inverters, not {action!r}")
        self._take_taps(action["taps"], self._tap_shape)
        self._take_actions(action["inverters"], self._action_shape)
        self._run_minute()

    def _take_taps(self, given: Any, shape: tuple[int, ...]) -> None:
        taps = _numbers("taps", given, shape)
        if taps.dtype.kind == "f" and not ((taps == taps.round()) & (abs(taps) < 2**31)).all():
            raise ActionError(f"taps must be whole positions, not {taps}")
        self.taps[...] = taps

    def _take_actions(self, given: Any, shape: tuple[int, ...]) -> None:
        self._actions[...] = _numbers("inverter actions", given, shape)

    def _run_minute(self) -> None:
        simulation = self.simulation
        check_actions(simulation.study, self.taps, self._actions)
        simulation.step(None if simulation.minute % self._tap_minutes else self.taps, self._actions)


class InvertersView(View):
    """A slow controller picks each interval's taps in time for the observation to show them."""

    def __init__(
        self, simulation: Simulation, batched: bool, slow_controller: str | Controller
    ) -> None:
        super().__init__(simulation, batched)
        if not callable(slow_controller) and slow_controller not in ("deadband", "hold"):
            raise SettingError(
                f"slow_controller must be 'deadband', 'hold' or a function, not {slow_controller!r}"
            )
        self._controller = (
            Deadband(simulation.study) if slow_controller == "deadband" else slow_controller
        )
        self._tap_entries = span(simulation.study.observation_entries, "tap")

    def action_space(self) -> spaces.Space:
        return self._inverter_space

    def reset(self, generators: Sequence[np.random.Generator], days: Any = None) -> None:
        super().reset(generators, days)
        self._choose_taps()

    def _act(self, action: Any) -> None:
        self._take_actions(action, self._action_shape)
        self._run_minute()
        minute = self.simulation.minute
        if minute % self._tap_minutes == 0 and minute < self.simulation.episode_minutes:
            self._choose_taps()

    def _choose_taps(self) -> None:
        simulation = self.simulation
        if callable(self._controller):
            self._take_taps(self._controller(simulation), self.taps.shape)
            scaled = scale_taps(self.taps, simulation.study.constants.position_count)
            simulation.observations[:, self._tap_entries] = scaled


class TapsView(View):
    """A step is the taps' interval, through which a fast controller runs the inverters."""

    def __init__(
        self, simulation: Simulation, batched: bool, fast_controller: str | Controller
    ) -> None:
        super().__init__(simulation, batched)
        if not callable(fast_controller) and fast_controller != "unity":
            raise SettingError(
                f"fast_controller must be 'unity' or a function, not {fast_controller!r}"
            )
        if not simulation.study.device_names:
            raise SettingError(
                f"{simulation.study.feeder.name} has no regulator or capacitor, so no taps to "
                "control: use the Inverters id"
            )
        self._controller = fast_controller
        self.step_minutes = self._tap_minutes

    def action_space(self) -> spaces.Space:
        return self._tap_space

    def _act(self, action: Any) -> None:
        simulation = self.simulation
        self._take_taps(action, self._tap_shape)
        check_actions(simulation.study, self.taps, self._actions)
        if not callable(self._controller) and simulation.can_skip_minutes:
            simulation.step(self.taps, self._actions, self._tap_minutes)
            return
        simulation.taps[:] = self.taps
        minutes = []
        for _ in range(self._tap_minutes):
            if callable(self._controller):
                self._take_actions(self._controller(simulation), self._actions.shape)
            self._run_minute()
            minutes.append(simulation.outcomes.copy())
        outcomes = np.array(minutes)
        simulation.outcomes[:] = outcomes.sum(axis=0)
        simulation.outcomes[:, LOWEST] = outcomes[:, :, LOWEST].min(axis=0)
        simulation.outcomes[:, HIGHEST] = outcomes[:, :, HIGHEST].max(axis=0)


def make_view(
    name: ViewName,
    simulation: Simulation,
    batched: bool,
    slow_controller: str | Controller | None,
    fast_controller: str | Controller | None,
) -> View:
    if slow_controller is not None and name != "inverters":
        raise SettingError("slow_controller is a setting of the Inverters ids only")
    if fast_controller is not None and name != "taps":
        raise SettingError("fast_controller is a setting of the Taps ids only")
    if name == "inverters":
        return InvertersView(simulation, batched, slow_controller or "deadband")
    if name == "taps":
        return TapsView(simulation, batched, fast_controller or "unity")
    if name != "both":
        raise SettingError(f"view must be 'both', 'inverters' or 'taps', not {name!r}")
    return View(simulation, batched)
