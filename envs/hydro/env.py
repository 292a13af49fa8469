"""feedergym/Hydro-v0."""

from dataclasses import fields
from typing import Any, ClassVar, Literal, NamedTuple

import gymnasium as gym
import numpy as np
from scipy.signal import lfilter

from ..errors import ActionError, SettingError
from ..task import Split
from .cascade.ledger import Ledger, Year, fines_usd
from .cascade.milp import hour_worth
from .cascade.physics import dispatch, reserve_af, route
from .cascade.study import Scenario, Study, build_study
from .cascade.turbines import ENERGY, PRODUCTS
from .water_year import AF_PER_CFS_DAY, slot_of, slot_on

_BOUND = 5.0
_OUTLOOK_MEMORY = 0.98
_RESERVE_DAYS = 120
_SETTLING_DAYS = 5
OUTCOMES = (
    *(f"{name}_usd" for name in PRODUCTS),
    "running_cost_usd",
    "generation_mwh",
    "penalty_usd",
)


class Days(NamedTuple):
    """An episode's arrays, each by day."""

    inflow_cfs: np.ndarray
    prices: np.ndarray
    features: np.ndarray
    """The observation, but for the storages."""
    late_mwh: np.ndarray
    """How far the inflow before each morning lags an even flow through the year."""
    to_come_cfs_days: np.ndarray
    """By node: what the outlook says will still arrive there, less its minimum flows."""
    storage_af: np.ndarray
    flow_cfs: np.ndarray


def _from_each_day(daily: np.ndarray) -> np.ndarray:
    return np.cumsum(daily[::-1], axis=0)[::-1]


class HydroEnv(gym.Env):
    """A water year of a cascade, a day at a step. Today's inflow and prices are known.

    Action: a number in [-1, 1] for each of `action_names`. It asks for the share ((a + 1) / 2)^3
    of that link's capacity as the day's mean flow. Each powerhouse then spreads its water over
    the day's hours, and sells reserves, as pays best.

    With `control="releases"` the links are the reservoirs' tunnels and powerhouses; minimum flows
    are let go first, and releases stop at `floor_af`. With `control="links"` they are all
    links, and nothing is protected. `control="pace"` is like "releases", but asks for (1 + a)^2
    times the even flow that would end the year at the end storage, if the outlook came true.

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
        control: Literal["releases", "links", "pace"] = "releases",
        shaped: bool = False,
        study: Study | None = None,
        render_mode: None = None,
        **settings: Any,
    ) -> None:
        if split not in ("train", "validation", "test"):
            raise SettingError(f"split must be train, validation or test, not {split!r}")
        if control not in ("releases", "links", "pace"):
            raise SettingError(f"control must be releases, links or pace, not {control!r}")
        known = () if study else [setting.name for setting in fields(Scenario)]
        if unknown := [name for name in settings if name not in known]:
            raise SettingError(f"Hydro-v0 has no setting {unknown[0]!r}")
        self.split, self.control, self.shaped = split, control, shaped
        self.study = study or build_study(Scenario(**settings))
        self.cascade = cascade = self.study.cascade

        limited = np.isfinite(cascade.max_cfs)
        released = limited & (cascade.sources < len(cascade.reservoirs))
        self._links = np.flatnonzero(released | (control == "links"))
        self._capacity_cfs = cascade.most_asked_cfs[self._links]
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
        self.slots = slot_of(self.study.test.dates)
        dry_days = np.minimum(_RESERVE_DAYS, np.arange(len(self.slots))[::-1])
        self._floors_af = reserve_af(cascade, self.slots, dry_days)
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
        arrived_mwh = np.cumsum(year.inflow_cfs @ cascade.mwh_per_af) * AF_PER_CFS_DAY
        inflow = year.inflow_cfs.sum(axis=1)
        usual = self.study.typical.inflow_cfs[self.slots].sum(axis=1)
        to_come, usually_to_come = (_from_each_day(cfs) + 1e-9 for cfs in (inflow, usual))
        error = self.study.outlook_error * np.interp(self.slots, [0, slot_on("04-01")], [1, 1 / 3])
        self._outlook = to_come / usually_to_come * np.exp(error * outlook_noise - error**2 / 2)
        worth = np.sort(hour_worth(year.prices), axis=1) / self._usual_usd
        elapsed = np.arange(days) / days
        features = np.column_stack(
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
        late_mwh = elapsed * arrived_mwh[-1] - np.append(0, arrived_mwh[:-1])
        kept = np.tile(cascade.initial_af, (days + 1, 1)), np.zeros((days, len(cascade.links)))
        expected = (
            _from_each_day(self.study.typical.inflow_cfs[self.slots]) * self._outlook[:, None]
        )
        expected += (
            _from_each_day(cascade.min_cfs[self.slots] * ~np.isfinite(cascade.max_cfs))
            @ cascade.incidence
        )
        self.days = Days(year.inflow_cfs, year.prices, features, late_mwh, expected, *kept)

    @property
    def storage_af(self) -> np.ndarray:
        """This morning's storage in each reservoir."""
        return self.days.storage_af[self.day].copy()

    @property
    def floor_af(self) -> np.ndarray:
        """Today's minimum levels, plus enough to feed the minimum flows through a dry winter."""
        return self._floors_af[self.day].copy()

    def _observe(self) -> np.ndarray:
        today = self.days.features[min(self.day, len(self.slots) - 1)]
        return self.observation_of(today, self.storage_af)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        action = self.checked(action)
        if self.day == len(self.slots):
            raise gym.error.ResetNeeded("the water year is over: call reset")
        cascade, day, days = self.cascade, self.day, self.days
        before = days.storage_af[day]
        orders = self.orders(action, day, before, days.to_come_cfs_days[day])
        flow, after = route(cascade, before, days.inflow_cfs[day], *orders)
        days.flow_cfs[day], days.storage_af[day + 1] = flow, after
        sold = self._sold_mw(day)
        self.day += 1

        over = self.day == len(self.slots)
        revenue = np.einsum("hpk,hk->k", sold, days.prices[day])
        generation = sold[..., ENERGY].sum(axis=0)
        cost = float(generation @ cascade.fleet.cost_usd_per_mwh)
        penalty = fines_usd(cascade, self.slots[day], flow, after)
        if over:
            penalty += self._end_penalty_usd(after)
        reward = revenue.sum() - cost - penalty
        if self.shaped:
            credit = 0.0 if over else self.credit_usd(day + 1, after, days.late_mwh[day + 1])
            reward += credit - self.credit_usd(day, before, days.late_mwh[day])
        outcomes = *revenue.tolist(), cost, float(generation.sum()), float(penalty)
        info = dict(zip(OUTCOMES, outcomes, strict=True), cost=float(penalty))
        return self._observe(), float(reward), over, False, info

    # The next four take one day, or a leading axis of lanes.

    def checked(self, action: Any, lanes: tuple[int, ...] = ()) -> np.ndarray:
        problem = f"an action is {len(self._links)} finite numbers: {', '.join(self.action_names)}"
        try:
            values = np.asarray(action, dtype=float)
        except (TypeError, ValueError) as error:
            raise ActionError(problem) from error
        if values.shape != (*lanes, len(self._links)) or not np.isfinite(values).all():
            raise ActionError(problem)
        return np.clip(values, -1, 1)

    def orders(
        self, action: np.ndarray, day: Any, storage_af: np.ndarray, to_come_cfs_days: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The flow that is wanted in each link, and the storages at which releases stop."""
        cascade, protected, floor = self.cascade, self.control != "links", self._floors_af[day]
        if self.control == "pace":
            paths, left = (
                cascade.main_paths[:, self._links],
                len(self.slots) - np.array(day)[..., None],
            )
            spare = (storage_af - cascade.end_af) / AF_PER_CFS_DAY @ paths[: len(cascade.end_af)]
            pace = np.maximum(spare + to_come_cfs_days @ paths, 0) / left
            action = action * np.minimum((left - 1) / _SETTLING_DAYS, 1)
            aside = ~paths.any(axis=0) * self._capacity_cfs * np.maximum(action, 0) ** 2
            asked = pace * (1 + action) ** 2 + aside
        else:
            asked = ((action + 1) / 2) ** 3 * self._capacity_cfs
        wanted = cascade.min_cfs[self.slots[day]] * protected
        wanted[..., self._links] = np.maximum(wanted[..., self._links], asked)
        return wanted, floor if protected else np.zeros_like(floor) + cascade.dead_af

    def observation_of(self, features: np.ndarray, storage_af: np.ndarray) -> np.ndarray:
        cascade = self.cascade
        fullness = (storage_af - cascade.dead_af) / (cascade.max_af - cascade.dead_af)
        parts = features[..., :3], 2 * fullness - 1, features[..., 3:]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def credit_usd(self, day: Any, storage_af: np.ndarray, late_mwh: Any) -> np.ndarray:
        """Stored water at the usual price, giving way to the end-of-year penalty as that nears.

        Inflow is credited evenly over the year, so that a flood does not drown an action's effect.
        """
        # A pace ends the year near the end storage by itself.
        cascade, nearness = self.cascade, (day / len(self.slots)) ** 4 * (self.control != "pace")
        stored_mwh = (storage_af - cascade.end_af) @ cascade.mwh_per_af[: len(cascade.end_af)]
        worth = self._usual_usd * ((1 - nearness) * stored_mwh + late_mwh)
        return (day > 0) * (worth - nearness * self._end_penalty_usd(storage_af))

    def _end_penalty_usd(self, storage_af: np.ndarray) -> np.ndarray:
        return np.maximum(self.cascade.end_af - storage_af, 0) @ self.cascade.end_usd_per_af

    def _sold_mw(self, day: int) -> np.ndarray:
        days = self.days
        mean_af = (days.storage_af[day] + days.storage_af[day + 1]) / 2
        return dispatch(self.cascade, days.flow_cfs[day], mean_af, days.prices[day])

    def action_for(self, flow_cfs: np.ndarray) -> np.ndarray:
        """The action that asks for these flows, given for every link of the cascade."""
        if self.control == "pace":
            raise SettingError("action_for needs control='releases' or 'links'")
        shares = np.clip(flow_cfs[self._links] / self._capacity_cfs, 0, 1)
        return (2 * np.cbrt(shares) - 1).astype(np.float32)

    def forecast(self) -> Year:
        """The rest of the year as it looks today, from the training years and the outlook."""
        day, slots, typical = self.day, self.slots, self.study.typical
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
        if self.day < len(self.slots):
            raise SettingError(
                f"the ledger is ready when the year ends, and this is day {self.day}"
            )
        sold = np.array([self._sold_mw(day) for day in range(self.day)])
        return Ledger(
            self.cascade, self.year, self.days.flow_cfs.copy(), self.days.storage_af.copy(), sold
        )

    def state_dict(self) -> dict[str, Any]:
        """All that a reset or a step changes."""
        return {
            "generator": self.np_random.bit_generator.state,
            "day": self.day,
            "inflow_cfs": self.year.inflow_cfs.copy(),
            "prices": self.year.prices.copy(),
            "outlook_noise": self._outlook_noise.copy(),
            "storage_af": self.days.storage_af.copy(),
            "flow_cfs": self.days.flow_cfs.copy(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.np_random.bit_generator.state = state["generator"]
        year = Year(self.year.dates, np.array(state["inflow_cfs"]), np.array(state["prices"]))
        self._begin(year, np.array(state["outlook_noise"]))
        self.day = state["day"]
        self.days.storage_af[:], self.days.flow_cfs[:] = state["storage_af"], state["flow_cfs"]
