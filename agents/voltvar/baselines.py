"""What a learner is measured against: no control, local control, and control with a model."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ...envs.checks import require, require_voltage_range
from ...envs.errors import SettingError
from ...envs.task import Split
from ...envs.voltvar import MINUTES_PER_HOUR, VoltVarEnv
from ...envs.voltvar.model import Model
from ...envs.voltvar.scenario.study import Study
from ...envs.voltvar.simulation.deadband import Deadband
from ...envs.voltvar.simulation.lanes import Simulation
from ...envs.voltvar.task import VoltVarTask
from .planning.inverters import InverterPlanner
from .planning.schedules import best_fixed_taps, oracle_batteries, oracle_taps, predictive_taps
from .planning.volt_var_curve import CURVE

_RELAY_SETTINGS = ("set_point_pu", "compensation", "band_pu", "capacitor_pu")


@dataclass
class NoControl:
    """Baseline 1: taps and capacitors stay put, and inverters run at unity power factor."""

    def setup(self, task: VoltVarTask, seed: int) -> None:
        if not isinstance(task, VoltVarTask):
            raise SettingError(f"{type(self).__name__} is an agent for the Volt-VAR tasks")
        self._study = task.study

    def begin_episode(self, env: VoltVarEnv) -> None:
        self._simulation = env.simulation

    def act(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        minute, interval = self._simulation.minute, self._study.constants.tap_minutes
        if minute % interval == 0:
            self._taps = self._choose_taps(int(self._simulation.cursor[0]) // interval)
        return {"taps": self._taps, "inverters": self._run_inverters()}

    def _choose_taps(self, hour: int) -> np.ndarray:
        return self._study.initial_taps

    def _run_inverters(self) -> np.ndarray:
        return self._study.unity_action


@dataclass
class Local(NoControl):
    """What utilities run: each device answers the voltage where it stands.

    Deadband regulators with line-drop compensation, voltage-switched capacitors, and inverters on
    the IEEE 1547 Volt-VAR curve. Batteries keep a timetable.
    """

    taps: Literal["deadband", "best_fixed"] = "deadband"
    """With "best_fixed" they hold the setting that is cheapest over the training weeks."""
    set_point_pu: float | None = None
    """One set point for all regulators, in place of the feeder's own."""
    compensation: float = 1.0
    """A factor on the regulators' line-drop compensation."""
    band_pu: float | None = None
    """The whole width of every regulator's deadband, in place of the feeder's own."""
    capacitor_pu: list[float] | None = None
    """Every capacitor comes on below the first voltage, and goes off above the second."""
    charge_hours: list[int] = field(default_factory=lambda: [11, 12, 13])
    """The hours of the day, from 0 to 23, in which batteries charge at full power."""
    discharge_hours: list[int] = field(default_factory=lambda: [17, 18, 19])

    def __post_init__(self) -> None:
        require(self, "positive", "set_point_pu", "band_pu", "capacitor_pu")
        hours = [*self.charge_hours, *self.discharge_hours]
        if len(set(hours) & set(range(24))) < len(hours):
            raise SettingError("charge_hours and discharge_hours must be distinct, from 0 to 23")
        require_voltage_range(self, "capacitor_pu")
        require(self, "not negative", "compensation")

    def relays(self, study: Study) -> Deadband:
        return Deadband(
            study, self.set_point_pu, self.compensation, self.band_pu, self.capacitor_pu
        )

    def begin_episode(self, env: VoltVarEnv) -> None:
        super().begin_episode(env)
        study = self._study
        self._deadband = self.relays(study)
        if self.taps == "best_fixed":
            self._fixed = best_fixed_taps(study, "train", "curve")
        self._model = Model(env)
        is_battery = [name.startswith("battery_p/") for name in study.action_names["inverters"]]
        ways = [(hour in self.discharge_hours) - (hour in self.charge_hours) for hour in range(24)]
        self._timetable = study.unity_action + np.outer(ways, is_battery)
        self._kvar = np.zeros(len(self._model.limits.rating_kva))

    def _choose_taps(self, hour: int) -> np.ndarray:
        return self._fixed if self.taps == "best_fixed" else self._deadband(self._simulation)[0]

    def _run_inverters(self) -> np.ndarray:
        model, now = self._model, self._simulation.cursor
        if self._study.battery_names:
            planned = model.power_of(self._timetable[now[0] // MINUTES_PER_HOUR % 24], now)
        else:
            planned = model.available_kw(now)  # the same, and quicker
        start_kva = planned + 1j * self._kvar
        settled_kva = model.follow_curve(CURVE, self._taps, minutes=now, power_kva=start_kva)
        self._kvar = settled_kva[0].imag
        return model.action_for(settled_kva, now)[0]


class LocalTaps:
    """The relays of `local`, with its settings, as an environment's `slow_controller`."""

    def __init__(self, **settings: Any) -> None:
        if unknown := settings.keys() - set(_RELAY_SETTINGS):
            raise SettingError(
                f"{min(unknown)} is none of the relays' {', '.join(_RELAY_SETTINGS)}"
            )
        self._local = Local(**settings)
        self._relays: tuple[Study, Deadband] | None = None

    def state_dict(self) -> dict[str, None]:
        """The relays belong to the feeder, and remember nothing."""
        return {}

    def load_state_dict(self, state: dict[str, None]) -> None:
        pass

    def __call__(self, simulation: Simulation) -> np.ndarray:
        if self._relays is None or self._relays[0] is not simulation.study:
            self._relays = simulation.study, self._local.relays(simulation.study)
        return self._relays[1](simulation)


@dataclass
class SlowMPC(NoControl):
    """Baseline 2: taps planned with a perfect model and forecast, at unity power factor."""

    horizon_hours: int = 4

    def __post_init__(self) -> None:
        require(self, "positive", "horizon_hours")

    def begin_episode(self, env: VoltVarEnv) -> None:
        super().begin_episode(env)
        self._schedule = self._plan_taps()

    def _plan_taps(self) -> np.ndarray:
        return predictive_taps(self._study, self._simulation.split, self.horizon_hours)

    def _choose_taps(self, hour: int) -> np.ndarray:
        return self._schedule[hour]


@dataclass
class MPC(SlowMPC):
    """Baseline 3: the taps of `SlowMPC`, and inverters planned in the same way."""

    horizon_minutes: int = 2
    wear_weight: float = 1.0
    """How much of the wear the plan counts: all in (5.5), none in (4.8)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self, "positive", "horizon_minutes")
        require(self, "not negative", "wear_weight")

    def begin_episode(self, env: VoltVarEnv) -> None:
        self._battery_kw = self._plan_batteries(env.simulation.split)
        super().begin_episode(env)
        self._model = Model(self._study, self._simulation.split)
        self._planner = InverterPlanner(self._model, self.wear_weight)

    def _run_inverters(self) -> np.ndarray:
        simulation, model = self._simulation, self._model
        ahead = np.minimum(simulation.cursor + np.arange(self.horizon_minutes), model.minute_count)
        battery_kw = (
            None if self._battery_kw is None else self._battery_kw.take(ahead, 0, mode="clip")
        )
        return self._planner.plan(model, ahead, self._taps, simulation.inverter_kva[0], battery_kw)

    def _plan_batteries(self, split: Split) -> np.ndarray | None:
        """Their kW by minute. Here they rest."""
        return None


@dataclass
class Oracle(MPC):
    """The lowest cost that we can find: the whole period's taps, knowing the inverters' answer.

    It is no proven bound, and `horizon_hours` plays no part in it.
    """

    wear_weight: float = 0.3
    """Below one, it stands in for a longer horizon, over which a move pays for its wear."""

    def _plan_taps(self) -> np.ndarray:
        return oracle_taps(self._study, self._simulation.split, self._battery_kw)

    def _plan_batteries(self, split: Split) -> np.ndarray | None:
        return oracle_batteries(self._study, split)
