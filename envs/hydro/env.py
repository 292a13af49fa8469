"""feedergym/Hydro-v0."""

from dataclasses import fields
from typing import Any, ClassVar, Literal

import gymnasium as gym
import numpy as np
from scipy.signal import lfilter

from ..errors import ActionError, SettingError
from ..task import Split
from .cascade.ledger import Ledger, Year, shortfalls_af
from .cascade.milp import hour_worth
from .cascade.physics import dispatch, reserve_af, route
from .cascade.study import Scenario, Study, build_study
from .cascade.turbines import ENERGY, PRODUCTS
from .water_year import AF_PER_CFS_DAY, slot_of, slot_on

_BOUND = 5.0
_MOST_SPILL = 4  # a spillway's action reaches this many times the cascade's largest conduit
_OUTLOOK_MEMORY = 0.98
_RESERVE_DAYS = 120


class HydroEnv(gym.Env):
    """A water year of a cascade, a day at a step. Today's inflow and prices are known.

    Action: a number in [-1, 1] for each of `action_names`. It asks for the share ((a + 1) / 2)^3
    of that link's capacity as the day's mean flow. Each powerhouse then spreads its water over
    the day's hours, and sells reserves, as pays best.

    With `control="releases"` the links are the reservoirs' tunnels and powerhouses; minimum flows
    are let go first, and releases stop at `floor_af`. With `control="links"` they are all
    links, and nothing is protected.

    Observation: `observation_names`, each within [-5, 5].

    Reward: the day's revenue less running costs and penalties, in dollars. The last day also pays
    for any shortfall from the end-of-year storage. `shaped=True` credits changes in storage as
    they happen, and leaves an episode's sum as it is.

    Start: 1 October, at the cascade's initial storage. `train` draws a year; `validation` and
    `test` each have one. End: terminated after 30 September.

    Other keywords are the settings of `task=hydro`, such as `cascade`, `inflows` and `prices`.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        split: Split = "train",
        control: Literal["releases", "links"] = "releases",
        shaped: bool = False,
        study: Study | None = None,
        render_mode: None = None,
        **settings: Any,
    ) -> None:
        if split not in ("train", "validation", "test"):
            raise SettingError(f"split must be train, validation or test, not {split!r}")
        if control not in ("releases", "links"):
            raise SettingError(f"control must be releases or links, not {control!r}")
        known = () if study else [setting.name for setting in fields(Scenario)]
        if unknown := [name for name in settings if name not in known]:
            raise SettingError(f"Hydro-v0 has no setting {unknown[0]!r}")
        self.split, self.control, self.shaped = split, control, shaped
        self.study = study or build_study(Scenario(**settings))
        self.cascade = cascade = self.study.cascade

        limited = np.isfinite(cascade.max_cfs)
        released = limited & (cascade.sources < len(cascade.reservoirs))
        self._links = np.flatnonzero(released | (control == "links"))
        most_spill = _MOST_SPILL * cascade.max_cfs[limited].max()
        self._capacity_cfs = np.where(limited, cascade.max_cfs, most_spill)[self._links]
        self.action_names = tuple(cascade.links[link].name for link in self._links)
        self.action_space = gym.spaces.Box(-1, 1, (len(self._links),), np.float32)
        self.observation_names = (
            *("year_elapsed", "season_sine", "season_cosine"),
            *(f"fullness/{reservoir.name}" for reservoir in cascade.reservoirs),
            *("inflow", "runoff_outlook", "price", "peak_price", "past_week_price"),
        )
        shape = (len(self.observation_names),)
        self.observation_space = gym.spaces.Box(-_BOUND, _BOUND, shape, np.float32)
        self._usual_usd = max(float(np.abs(hour_worth(self.study.typical.prices)).mean()), 1.0)
        self._begin(self.study.validation, np.zeros(len(self.study.test.dates)))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        rng = self.np_random
        year = self.study.draw(rng) if self.split == "train" else getattr(self.study, self.split)
        shocks = rng.standard_normal(len(year.dates))
        shocks[1:] *= np.sqrt(1 - _OUTLOOK_MEMORY**2)
        self._begin(year, lfilter([1], [1, -_OUTLOOK_MEMORY], shocks))
        return self._observe(), {}

    def _begin(self, year: Year, outlook_noise: np.ndarray) -> None:
        cascade, days = self.cascade, len(year.dates)
        self.year, self.day, self._outlook_noise = year, 0, outlook_noise
        self._slots = slot_of(year.dates)
        self._storage_af = np.tile(cascade.initial_af, (days + 1, 1))
        self._flow_cfs = np.zeros((days, len(cascade.links)))

        self._arrived_mwh = np.cumsum(year.inflow_cfs @ cascade.mwh_per_af) * AF_PER_CFS_DAY
        inflow = year.inflow_cfs.sum(axis=1)
        usual = self.study.typical.inflow_cfs[self._slots].sum(axis=1)
        to_come, usually_to_come = (np.cumsum(cfs[::-1])[::-1] + 1e-9 for cfs in (inflow, usual))
        error = self.study.outlook_error * np.interp(self._slots, [0, slot_on("04-01")], [1, 1 / 3])
        self._outlook = to_come / usually_to_come * np.exp(error * outlook_noise - error**2 / 2)
        worth = np.sort(hour_worth(year.prices), axis=1) / self._usual_usd
        elapsed = np.arange(days) / days
        self._daily_features = np.column_stack(
            [
                2 * elapsed - 1,
                np.sin(2 * np.pi * elapsed),
                np.cos(2 * np.pi * elapsed),
                np.arcsinh(inflow / (usual.mean() + 1e-9)) - 1,
                np.log(self._outlook),
                np.arcsinh(4 * (worth.mean(axis=1) - 1)),
                np.arcsinh(2 * (worth[:, -4:].mean(axis=1) - 1.5)),
                np.arcsinh(4 * lfilter(np.ones(7) / 7, [1], worth.mean(axis=1) - 1)),
            ]
        ).clip(-_BOUND, _BOUND)

    @property
    def storage_af(self) -> np.ndarray:
        """This morning's storage in each reservoir."""
        return self._storage_af[self.day].copy()

    @property
    def floor_af(self) -> np.ndarray:
        """Today's minimum levels, plus enough to feed the minimum flows through a dry winter."""
        days = min(_RESERVE_DAYS, len(self._slots) - 1 - self.day)
        return reserve_af(self.cascade, self._slots[self.day], days)

    def _observe(self) -> np.ndarray:
        cascade, today = self.cascade, self._daily_features[min(self.day, len(self._slots) - 1)]
        fullness = (self.storage_af - cascade.dead_af) / (cascade.max_af - cascade.dead_af)
        return np.concatenate([today[:3], 2 * fullness - 1, today[3:]], dtype=np.float32)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        shares = ((self._checked(action) + 1) / 2) ** 3
        if self.day == len(self._slots):
            raise gym.error.ResetNeeded("the water year is over: call reset")
        cascade, day, fines = self.cascade, self.day, self.cascade.penalties
        slot, before = self._slots[day], self._storage_af[day]
        protected = self.control == "releases"
        wanted = cascade.min_cfs[slot] * protected
        wanted[self._links] = np.maximum(wanted[self._links], shares * self._capacity_cfs)
        floor = self.floor_af if protected else cascade.dead_af
        flow, after = route(cascade, before, self.year.inflow_cfs[day], wanted, floor)
        self._flow_cfs[day], self._storage_af[day + 1] = flow, after
        sold = self._sold_mw(day)
        self.day += 1

        over = self.day == len(self._slots)
        revenue = np.einsum("hpk,hk->k", sold, self.year.prices[day])
        generation = sold[..., ENERGY].sum(axis=0)
        cost = float(generation @ cascade.fleet.cost_usd_per_mwh)
        no_flow, no_level = shortfalls_af(cascade, slot, flow, after)
        penalty = (
            fines.flow_usd_per_af * no_flow.sum() + fines.level_usd_per_af_day * no_level.sum()
        )
        if over:
            penalty += self._end_penalty_usd(after)
        reward = revenue.sum() - cost - penalty
        if self.shaped:
            reward += self._credit_usd(day + 1) - self._credit_usd(day)
        info = {
            **{f"{name}_usd": usd for name, usd in zip(PRODUCTS, revenue.tolist(), strict=True)},
            "running_cost_usd": cost,
            "penalty_usd": float(penalty),
            "generation_mwh": float(generation.sum()),
            "cost": float(penalty),
        }
        return self._observe(), float(reward), over, False, info

    def _checked(self, action: Any) -> np.ndarray:
        problem = f"an action is {len(self._links)} finite numbers: {', '.join(self.action_names)}"
        try:
            values = np.asarray(action, dtype=float)
        except (TypeError, ValueError) as error:
            raise ActionError(problem) from error
        if values.shape != self._links.shape or not np.isfinite(values).all():
            raise ActionError(problem)
        return np.clip(values, -1, 1)

    def _sold_mw(self, day: int) -> np.ndarray:
        mean_af = (self._storage_af[day] + self._storage_af[day + 1]) / 2
        return dispatch(self.cascade, self._flow_cfs[day], mean_af, self.year.prices[day])

    def _end_penalty_usd(self, storage_af: np.ndarray) -> float:
        return float(np.maximum(self.cascade.end_af - storage_af, 0) @ self.cascade.end_usd_per_af)

    def _credit_usd(self, day: int) -> float:
        """Stored water at the usual price, giving way to the end-of-year penalty as that nears.

        Inflow is credited evenly over the year, so that a flood does not drown an action's effect.
        """
        if day in (0, len(self._slots)):
            return 0.0
        cascade, storage, elapsed = self.cascade, self._storage_af[day], day / len(self._slots)
        stored_mwh = (storage - cascade.end_af) @ cascade.mwh_per_af[: len(storage)]
        late_mwh = elapsed * self._arrived_mwh[-1] - self._arrived_mwh[day - 1]
        nearness = elapsed**4
        worth = self._usual_usd * ((1 - nearness) * stored_mwh + late_mwh)
        return worth - nearness * self._end_penalty_usd(storage)

    def action_for(self, flow_cfs: np.ndarray) -> np.ndarray:
        """The action that asks for these flows, given for every link of the cascade."""
        shares = np.clip(flow_cfs[self._links] / self._capacity_cfs, 0, 1)
        return (2 * np.cbrt(shares) - 1).astype(np.float32)

    def forecast(self) -> Year:
        """The rest of the year as it looks today, from the training years and the outlook."""
        day, slots, typical = self.day, self._slots, self.study.typical
        ahead = np.arange(len(slots) - day)[:, None]
        inflow = typical.inflow_cfs[slots[day:]] * self._outlook[day]
        inflow += (self.year.inflow_cfs[day] - inflow[0]) * 0.9**ahead
        # Today's surprise in price fades within days, and the past fortnight's within weeks.
        recent = slice(max(day - 13, 0), day + 1)
        surprise = self.year.prices[recent] - typical.prices[slots[recent]]
        lasting = np.median(surprise, axis=0)
        fading = (surprise[-1] - lasting) * 0.6 ** ahead[..., None]
        prices = typical.prices[slots[day:]] + lasting * 0.96 ** ahead[..., None] + fading
        return Year(self.year.dates[day:], np.maximum(inflow, 0), prices)

    def ledger(self) -> Ledger:
        """The flows, storages and sales of a finished episode."""
        if self.day < len(self._slots):
            raise SettingError(
                f"the ledger is ready when the year ends, and this is day {self.day}"
            )
        sold = np.array([self._sold_mw(day) for day in range(self.day)])
        return Ledger(self.cascade, self.year, self._flow_cfs, self._storage_af, sold)

    def state_dict(self) -> dict[str, Any]:
        """All that a reset or a step changes."""
        return {
            "generator": self.np_random.bit_generator.state,
            "day": self.day,
            "inflow_cfs": self.year.inflow_cfs.copy(),
            "prices": self.year.prices.copy(),
            "outlook_noise": self._outlook_noise.copy(),
            "storage_af": self._storage_af.copy(),
            "flow_cfs": self._flow_cfs.copy(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.np_random.bit_generator.state = state["generator"]
        year = Year(self.year.dates, np.array(state["inflow_cfs"]), np.array(state["prices"]))
        self._begin(year, np.array(state["outlook_noise"]))
        self.day = state["day"]
        self._storage_af[:], self._flow_cfs[:] = state["storage_af"], state["flow_cfs"]
