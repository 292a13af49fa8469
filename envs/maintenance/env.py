"""Yearly replacement planning for a synthetic, ageing fleet."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar, get_args

import gymnasium as gym
import numpy as np

from ..checks import require
from ..errors import ActionError, LimitError, SettingError
from ..task import Split
from .ageing import draw_failure_age, failure_chance, life_years

__all__ = ["MaintenanceEnv"]

COST_TERMS = ("replacement_cost", "failure_cost")
_MOST_UNITS = 1_000_000
NOMINAL_LIFE_YEARS = 55.0
MEDIAN_CUSTOMERS = 12
_DECADES = 7
_OLD_YEARS = 30
_UNIT_STATE = ("age_years", "heat", "make", "customers", "failed", "_frailty")


@dataclass
class Planning:
    """The fleet, the horizon and the prices."""

    units: int = 2000
    years: int = 60
    budget_share: float = 0.05
    """The share of the fleet that a year's budget can replace."""
    replacement_usd: float = 5000.0
    """A planned replacement."""
    emergency_usd: float = 10000.0
    """A replacement after a failure."""
    outage_usd_per_customer: float = 500.0

    def __post_init__(self) -> None:
        for name in ("units", "years"):
            if not isinstance(value := getattr(self, name), Integral):
                raise SettingError(f"{name} must be a whole number, not {value!r}")
        if self.units > _MOST_UNITS:
            raise LimitError(f"units is {self.units:,}; the limit is {_MOST_UNITS:,}")
        require(self, "positive", "units", "years", "replacement_usd", "emergency_usd")
        require(self, "not negative", "outage_usd_per_customer")
        require(self, "between 0 and 1", "budget_share")

    @property
    def affordable_units(self) -> int:
        """How many replacements a year's budget buys."""
        return int(self.budget_share * self.units + 1e-9)

    @property
    def usd_per_reward(self) -> float:
        """A tenth of the cost of renewing the fleet, which keeps rewards near one."""
        return 0.1 * self.units * self.replacement_usd


class MaintenanceEnv(gym.Env):
    """Spend a yearly budget on replacing transformers before they fail.

    Action: five numbers in [-1, 1], whatever the fleet's size. The first is how much of the budget
    to spend, from none to all; what is left lapses. The others weigh the columns of `records()`
    into a priority, and the units of highest priority are replaced.

    Observation: twelve numbers in [0, 1], named in `observation_names`.

    Reward: minus the year's cost of replacements and failures, over a tenth of the cost of
    renewing the whole fleet. `info` gives both costs in dollars, and both counts.

    Start: a new fleet of mixed ages. The splits draw from separate random streams, and one seed
    gives every policy the same fleet and the same luck. End: after `years` steps.

    `settings` are those of `Planning`.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]
    action_names = ("spend", "log_age", "heat", "make", "log_failure_cost")
    observation_names = (
        "share_of_years_left",
        *(f"share_aged_{10 * decade}_to_{10 * decade + 9}" for decade in range(_DECADES - 1)),
        f"share_aged_{10 * (_DECADES - 1)}_or_more",
        "share_old_and_hot",
        "share_old_and_poorly_made",
        "share_old_with_many_customers",
        "last_failures_per_10_units",
    )

    def __init__(self, split: Split = "train", render_mode: None = None, **settings: Any) -> None:
        if split not in get_args(Split):
            raise SettingError(f"split must be train, validation or test, not {split!r}")
        if render_mode is not None:
            raise SettingError("the maintenance environment has no render mode")
        known = Planning.__dataclass_fields__
        if unknown := settings.keys() - known:
            raise SettingError(f"unknown setting {min(unknown)}; there are {', '.join(known)}")
        self.split, self.planning = split, Planning(**settings)
        self.action_space = gym.spaces.Box(-1, 1, (len(self.action_names),), np.float32)
        self.observation_space = gym.spaces.Box(0, 1, (len(self.observation_names),), np.float32)
        self._years_left = 0
        self._luck = np.random.default_rng(0)
        self._draw_fleet()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        stream = get_args(Split).index(self.split)
        self._luck = np.random.default_rng([stream, int(self.np_random.integers(2**63))])
        self._draw_fleet()
        self._years_left = self.planning.years
        return self._observe(), {}

    def _draw_fleet(self) -> None:
        units = self.planning.units
        self.heat, self.make, self._frailty, size = self._luck.standard_normal((4, units))
        self.customers = np.ceil(MEDIAN_CUSTOMERS * np.exp(size))
        lifetime = draw_failure_age(0.0, self._life_years(), self._luck)
        self.age_years = np.floor(lifetime * self._luck.random(units))
        self.failed = np.zeros(units, bool)

    def _life_years(self) -> np.ndarray:
        return life_years(NOMINAL_LIFE_YEARS, self.heat, self.make, self._frailty)

    def _failure_usd(self) -> np.ndarray:
        return self.planning.emergency_usd + self.planning.outage_usd_per_customer * self.customers

    def records(self) -> np.ndarray:
        """What the utility knows, a row a unit: log age, heat, make and log cost of a failure."""
        columns = np.log(self.age_years + 0.5), self.heat, self.make, np.log(self._failure_usd())
        return np.column_stack(columns)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._years_left:
            raise gym.error.ResetNeeded("no episode is running: call reset() first")
        action, planning = self._checked(action), self.planning
        count = round(planning.affordable_units * (action[0] + 1) / 2)
        # Every site draws every year, so that the luck does not depend on the policy.
        spares = self._luck.standard_normal((2, planning.units))
        chance = self._luck.random(planning.units)

        if count:
            priority = self.records() @ action[1:]
            self._renew(np.argpartition(-priority, count - 1)[:count], spares)
        self.failed = chance < failure_chance(self.age_years, self._life_years())
        self.age_years += 1
        self._renew(self.failed, spares)
        self._years_left -= 1

        info = {
            "replacement_cost": float(count * planning.replacement_usd),
            "failure_cost": float(self._failure_usd()[self.failed].sum()),
            "replacements": count,
            "failures": int(self.failed.sum()),
        }
        cost_usd = sum(info[term] for term in COST_TERMS)
        reward = -cost_usd / planning.usd_per_reward
        return self._observe(), reward, not self._years_left, False, info

    def _checked(self, action: Any) -> np.ndarray:
        wanted = f"the action must be {len(self.action_names)} finite numbers, not {action!r}"
        try:
            numbers = np.asarray(action, float)
        except (TypeError, ValueError) as error:
            raise ActionError(wanted) from error
        if numbers.shape != self.action_space.shape or not np.isfinite(numbers).all():
            raise ActionError(wanted)
        return numbers.clip(-1, 1)

    def _renew(self, sites: np.ndarray, spares: np.ndarray) -> None:
        """Heat and customers belong to the site, and stay."""
        self.age_years[sites] = 0
        self.make[sites], self._frailty[sites] = spares[:, sites]

    def _observe(self) -> np.ndarray:
        decade = np.minimum(self.age_years.astype(int) // 10, _DECADES - 1)
        old = self.age_years >= _OLD_YEARS
        exposed = self.heat > 0, self.make > 0, self.customers > MEDIAN_CUSTOMERS
        counts = [
            *np.bincount(decade, minlength=_DECADES),
            *(np.count_nonzero(old & flag) for flag in exposed),
            10 * np.count_nonzero(self.failed),
        ]
        shares = np.minimum(np.array(counts) / self.planning.units, 1)
        return np.array([self._years_left / self.planning.years, *shares], np.float32)

    def state_dict(self) -> dict[str, Any]:
        """Everything that stepping changes, as plain values and arrays."""
        return {
            "years_left": self._years_left,
            "generators": [rng.bit_generator.state for rng in (self.np_random, self._luck)],
            **{name.lstrip("_"): getattr(self, name).copy() for name in _UNIT_STATE},
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._years_left = state["years_left"]
        for rng, stored in zip((self.np_random, self._luck), state["generators"], strict=True):
            rng.bit_generator.state = stored
        for name in _UNIT_STATE:
            setattr(self, name, np.array(state[name.lstrip("_")]))
