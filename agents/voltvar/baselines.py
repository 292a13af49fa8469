"""What a learner is measured against: no control, local control, and control with a model."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.grid.solver.calls import BoundKernel
from ...envs.grid.solver.simd import WIDTH
from ...envs.voltvar import MINUTES_PER_HOUR, VoltVarEnv
from ...envs.voltvar.simulation.deadband import Deadband
from ...envs.voltvar.task import VoltVarTask
from .planning.inverters import InverterPlanner
from .planning.schedules import best_fixed_taps, oracle_taps, predictive_taps
from .planning.trial_feeder import make_trial_feeder
from .planning.volt_var_curve import curve_action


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
        hour, minute = divmod(self._simulation.minute, MINUTES_PER_HOUR)
        if minute == 0:
            self._taps = self._choose_taps(hour)
        return {"taps": self._taps, "inverters": self._run_inverters()}

    def _choose_taps(self, hour: int) -> np.ndarray:
        return self._study.initial_taps

    def _run_inverters(self) -> np.ndarray:
        return self._study.unity_action


@dataclass
class Local(NoControl):
    """What utilities run: each device answers the voltage where it stands.

    Deadband regulators with line-drop compensation, voltage-switched capacitors, and inverters on
    the IEEE 1547 Volt-VAR curve.
    """

    taps: Literal["deadband", "best_fixed"] = "deadband"
    """With "best_fixed" they hold the setting that is cheapest over the training weeks."""
    set_point_pu: float | None = None
    """One set point for all regulators, in place of the feeder's own."""
    compensation: float = 1.0
    """A factor on the regulators' line-drop compensation."""

    def __post_init__(self) -> None:
        require(self, "positive", "set_point_pu")
        require(self, "not negative", "compensation")

    def begin_episode(self, env: VoltVarEnv) -> None:
        super().begin_episode(env)
        study = self._study
        self._deadband = Deadband(study, self.set_point_pu, self.compensation)
        if self.taps == "best_fixed":
            self._fixed = np.array(best_fixed_taps(study, "train", "curve"), np.int64)
        self._trial = make_trial_feeder(study, blocks=1)
        self._settle = BoundKernel(
            curve_action, self._trial, np.zeros((WIDTH, len(study.inverter_names)))
        )

    def _choose_taps(self, hour: int) -> np.ndarray:
        return self._fixed if self.taps == "best_fixed" else self._deadband(self._simulation)[0]

    def _run_inverters(self) -> np.ndarray:
        simulation = self._simulation
        now = simulation.cursor[0]
        self._settle(self._taps.copy(), simulation.load_pu[now], simulation.pv_pu[now])
        return self._trial.actions[0, 0].copy()


@dataclass
class SlowMPC(NoControl):
    """Baseline 2: taps planned with a perfect model and forecast, at unity power factor."""

    horizon_hours: int = 4

    def __post_init__(self) -> None:
        require(self, "positive", "horizon_hours")

    def begin_episode(self, env: VoltVarEnv) -> None:
        super().begin_episode(env)
        self._schedule = predictive_taps(self._study, self._simulation.split, self.horizon_hours)

    def _choose_taps(self, hour: int) -> np.ndarray:
        return self._schedule[self._simulation.cursor[0] // MINUTES_PER_HOUR]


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
        super().begin_episode(env)
        self._planner = InverterPlanner(self._study, self.horizon_minutes, self.wear_weight)

    def _run_inverters(self) -> np.ndarray:
        simulation = self._simulation
        ahead = simulation.cursor[0] + np.arange(self.horizon_minutes)
        load_pu, pv_pu = (
            x.take(ahead, mode="clip") for x in (simulation.load_pu, simulation.pv_pu)
        )
        return self._planner.plan(self._taps, load_pu, pv_pu, simulation.inverter_kva[0])


@dataclass
class Oracle(MPC):
    """The lowest cost that we can find: the whole period's taps, knowing the inverters' answer.

    The search starts from the schedule of `SlowMPC`. It is no proven bound.
    """

    wear_weight: float = 0.3
    """Below one, it stands in for a longer horizon, over which a move pays for its wear."""

    def begin_episode(self, env: VoltVarEnv) -> None:
        super().begin_episode(env)
        self._schedule = oracle_taps(self._study, self._simulation.split, self.horizon_hours)
