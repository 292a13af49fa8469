"""The fair model-based rival: it has the network, and sees only what a learner sees."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...envs.checks import require
from ...envs.errors import SettingError
from ...envs.voltvar import MINUTES_PER_HOUR, span
from ...envs.voltvar.model import Model
from ...envs.voltvar.task import VoltVarTask
from .planning.batteries import Blocks, plan_batteries
from .planning.estimation import Estimator
from .planning.inverters import InverterPlanner
from .planning.joint_costs import JointCosts, tap_moves

_NOW = np.zeros(1, np.int64)
_DAY_HOURS = 24
_FIRST_ROUNDS, _MOST_TAP_MOVES = 10, 12


@dataclass
class ForecastMPC:
    """A Kalman filter estimates the loads and the upstream voltage from the readings.

    Inverters are planned as if the last minute went on. Taps are planned over scenarios: the
    present, changed as it changed within the last hour, under a spread of upstream voltages.
    Batteries are planned a day ahead on the known prices, with the day before as the forecast.
    """

    margin_pu: float = 0.003
    """How far inside the band it plans to stay."""
    wear_weight: float = 0.15
    """Below one, it stands in for a horizon over which a move pays for its wear."""
    hold_hours: float = 3.0
    """How long a move of the taps is expected to pay."""
    upstream_spread_pu: float = 0.006
    """Of the upstream voltage within the taps' coming interval."""
    scenarios: int = 6

    def __post_init__(self) -> None:
        require(self, "not negative", "margin_pu", "wear_weight", "upstream_spread_pu")
        require(self, "positive", "hold_hours", "scenarios")
        if self.margin_pu > 0.04:
            raise SettingError(f"margin_pu must be at most 0.04, not {self.margin_pu}")

    def setup(self, task: VoltVarTask, seed: int) -> None:
        if not isinstance(task, VoltVarTask):
            raise SettingError("ForecastMPC is an agent for the Volt-VAR tasks")
        self._study = study = task.study
        self._estimator = estimator = Estimator(Model(study))
        self._usual_price = study.scenario.energy_usd_per_mwh
        dark_kw = np.zeros(len(study.inverter_names))
        typical = estimator.given(estimator.typical[None], dark_kw, self._usual_price)
        self._planner = InverterPlanner(typical, self.wear_weight, self.margin_pu)
        moves = tap_moves(typical)
        self._moves = np.vstack([np.zeros((1, moves.shape[1]), np.int64), moves, -moves])
        self._clock = span(study.observation_entries, "minute_of_hour").start
        self.begin_episode(None)

    def begin_episode(self, env: object) -> None:
        self._estimator.state = self._estimator.typical.copy()
        self._history: deque[np.ndarray] = deque(maxlen=_DAY_HOURS * MINUTES_PER_HOUR)
        self._minute = 0
        self._battery_kw: np.ndarray | None = None

    def act(self, observation: np.ndarray) -> dict[str, np.ndarray]:
        estimator = self._estimator
        estimator.update(observation, 1 if self._minute else _FIRST_ROUNDS)
        available_kw, last_kva = (
            estimator.read(observation, "pv_available"),
            estimator.last_kva(observation),
        )
        self._history.append(np.r_[estimator.state, available_kw])
        taps = estimator.read(observation, "tap").round().astype(np.int64)
        prices = estimator.read(observation, "price")
        price = prices[0] if len(prices) else self._usual_price
        if len(prices) and self._minute % MINUTES_PER_HOUR == 0:
            stored_kwh = estimator.read(observation, "battery_energy")
            self._battery_kw = self._plan_batteries(prices, stored_kwh, taps, last_kva)
            last_kva.real[len(available_kw) :] = self._battery_kw
        if observation[self._clock] == 0 and len(taps):
            taps = self._plan_taps(taps, last_kva, price)
        self._minute += 1
        model = estimator.given(estimator.state[None], available_kw, price)
        return {
            "taps": taps,
            "inverters": self._planner.plan(model, _NOW, taps, last_kva, self._battery_kw),
        }

    def _forecast(
        self, rows: np.ndarray, prices: np.ndarray | float, last_kva: np.ndarray
    ) -> tuple[Model, np.ndarray]:
        """A model of rows of states and sunshine, and the units' powers in each."""
        states, sun_kw = np.split(rows, [len(self._estimator.state)], axis=1)
        model = self._estimator.given(states, np.maximum(sun_kw, 0), prices)
        power_kva = np.tile(last_kva, (len(rows), 1))
        power_kva.real[:, : sun_kw.shape[1]] = model.available_kw(np.arange(len(rows)))
        return model, power_kva

    def _plan_taps(self, held: np.ndarray, last_kva: np.ndarray, price: float) -> np.ndarray:
        study, count, history = self._study, self.scenarios, self._history
        reach = min(study.constants.tap_minutes, MINUTES_PER_HOUR, len(history) - 1)
        earlier = np.array([history[-1 - int(lag)] for lag in np.linspace(0, reach, count)])
        rows = 2 * history[-1] - earlier
        spread = ndtri((np.arange(count) + 0.5) / count) * self.upstream_spread_pu
        rows[:, 0] = history[-1][0] + np.r_[spread[::2], spread[1::2]]
        model, power_kva = self._forecast(rows, price, last_kva)
        weights = np.full((1, count), self.hold_hours * MINUTES_PER_HOUR / count)
        costs = JointCosts(
            model, self._planner.linearised, np.arange(count)[None], weights, power_kva[None]
        )
        taps = held
        for _ in range(_MOST_TAP_MOVES):
            costs.centre_on(taps[None])
            pool = (taps + self._moves).clip(0, study.position_count - 1)
            best = (
                costs(pool[None])[0] + study.constants.tap_step_usd * abs(pool - held).sum(axis=1)
            ).argmin()
            if best == 0:
                break
            taps = pool[best]
        return taps

    def _plan_batteries(
        self, prices: np.ndarray, stored_kwh: np.ndarray, taps: np.ndarray, last_kva: np.ndarray
    ) -> np.ndarray:
        history, hours = self._history, np.arange(len(prices))
        lags = (_DAY_HOURS - hours) * MINUTES_PER_HOUR - MINUTES_PER_HOUR // 2
        rows = np.array([history[-lag if lag <= len(history) else -1] for lag in lags])
        rows[0] = history[-1]
        model, power_kva = self._forecast(rows, prices, last_kva)
        blocks = Blocks(
            hours[:, None], MINUTES_PER_HOUR, np.tile(taps, (len(rows), 1)), power_kva[:, None]
        )
        return plan_batteries(model, blocks, stored_kwh, prices.mean(), rounds=2)[0][0]
