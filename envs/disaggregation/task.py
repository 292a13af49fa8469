"""Behind-the-meter solar disaggregation, as a task of the runner."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..checks import require
from ..data import ReadOptions, read_table
from ..errors import DataError, SettingError
from ..task import Evaluation, Provenance, Split, fingerprint
from . import builtin
from .diagnosis import battery_notes, check_against_sun, named
from .homes import Homes
from .metrics import array_errors, array_row, customer_errors, summarise
from .plots import errors_figure, sizes_figure, week_figure
from .problem import Estimate, Problem
from .readings import capacities, read_homes
from .simulate import AUSTIN, FIRST_DAY, Simulation, simulate
from .sky import clear_sky
from .weather import read_weather, weather_sky

__all__ = ["DisaggregationTask"]

_USUAL_DAYS = 28
_SHORTEST_RECORD = pd.Timedelta(hours=20)
_SOURCES = {
    "weather": "task.weather=FILE, or built-in homes that have weather (task.homes=composite)",
    "exemplars": "customers with metered PV: task.exemplars=[ID,ID]",
    "non_solar": "customers known to have no PV: task.non_solar=[ID,ID]",
}


@dataclass
class DisaggregationTask:
    """Split each customer's net load into load and PV; the score is the mean squared error of PV.

    An agent has `disaggregate(problem: Problem) -> Estimate`. Its `needs` names what it cannot do
    without, and its `uses` what it takes if it is there: `weather`, `exemplars` or `non_solar`.
    """

    readings: str | None = None
    """A table of meter readings. The default is the built-in `homes`."""
    weather: str | None = None
    """An NSRDB file, or a table with at least GHI."""
    latitude: float | None = None
    """Degrees north. By default, what the readings or the weather file say."""
    longitude: float | None = None
    """Degrees east."""
    start: str | None = None
    """The first local day, such as 2016-10-03. By default, a file's first."""
    days: int | None = None
    """By default, the rest of a file, or 28 days of built-in homes."""
    exclude: list[str] | None = None
    """Customers to leave out. By default, none of a file, and the faulty built-in homes."""
    exemplars: list[str] = field(default_factory=list)
    """Customers whose metered PV a method may see. They are not scored."""
    non_solar: list[str] = field(default_factory=list)
    """Customers known to have no PV. They are not scored."""
    capacities: str | None = None
    """A table of `customer_id` and `capacity_kw`, against which sizes are scored."""
    homes: str = "fontana"
    """The built-in homes: `fontana` (measured), `composite` or `simulated`."""
    simulation: Simulation = field(default_factory=Simulation)
    plot_customer: str | None = None
    """Whose week is drawn. By default, the customer with the median error."""
    read: ReadOptions = field(default_factory=ReadOptions)
    read_weather: ReadOptions = field(default_factory=ReadOptions)
    read_capacities: ReadOptions = field(default_factory=ReadOptions)

    objective: ClassVar[str] = "solar_mse"
    minimise: ClassVar[bool] = True
    summary_metrics: ClassVar[tuple[str, ...]] = (
        "solar_mse",
        "solar_mase",
        "solar_cv",
        "solar_mape",
        "load_mase",
        "median_size_error_pct",
    )
    agent_method: ClassVar[str] = "disaggregate"

    def __post_init__(self) -> None:
        require(self, "positive", "days")
        if self.homes not in ("fontana", "composite", "simulated"):
            raise SettingError(f"homes must be fontana, composite or simulated, not {self.homes!r}")
        if self.readings and self.homes != "fontana":
            raise SettingError(
                "task.homes picks built-in homes, so it cannot go with task.readings"
            )
        for name, limit in (("latitude", 90), ("longitude", 180)):
            if (value := getattr(self, name)) is not None and not abs(value) <= limit:
                raise SettingError(f"{name} must be from -{limit} to {limit}, not {value}")
        if self.start is not None:
            _day(self.start)

    def provenance(self) -> Provenance:
        homes, problem = self._homes, self._problem
        weather = None if homes.weather is None else homes.weather.to_numpy()
        parts = (problem.net_kw, self._true_pv_kw, problem.exemplar_pv_kw, problem.non_solar_kw)
        place = (str(problem.times[0]), problem.step, problem.latitude, problem.longitude)
        source = f"{homes.source}, {problem.times[0]:%Y-%m-%d} to {problem.times[-1]:%Y-%m-%d}"
        return Provenance(homes.kind, source, fingerprint(*parts, weather, *place), "1")

    def problem_for(self, agent: Any) -> Problem:
        """What this agent may see: net load, and the inputs that it declares."""
        return self._shown(agent)[0]

    def evaluate(self, agent: Any, split: Split = "test") -> Evaluation:
        """Score the chosen days; for the other splits, as many days just before them."""
        if split != "test":
            return self._evaluate_earlier(agent)
        shown, weather_notes = self._shown(agent)
        problem, truth = self._problem, self._true_pv_kw
        estimate = agent.disaggregate(shown)
        _check_balance(problem, estimate)
        customers, estimates = self._customers(estimate), self._estimates(estimate)
        scored = int(np.isfinite(truth).any(axis=0).sum())
        metrics = summarise(customers) | {
            "customers": len(customers),
            "scored_customers": scored,
            "estimated_pv_kwh": float(customers["pv_kwh"].sum()),
        }

        provenance = self.provenance()
        caption = f"{provenance.source} ({provenance.kind})"
        drawn = estimates[estimates["customer_id"] == self._drawn_customer(customers)]
        figures = {"week": partial(week_figure, drawn, caption)}
        notes = [*self._homes.notes, *self._notes, *weather_notes, *estimate.notes]
        references = {}
        if scored:
            figures["errors"] = partial(errors_figure, customers, caption)
            export = Estimate.from_pv(problem.net_kw, np.zeros_like(problem.net_kw))
            references["export_only"] = summarise(self._customers(export))
        else:
            notes.append("The readings have no metered PV, so nothing is scored.")
        if "true_dc_kw" in customers:
            figures["sizes"] = partial(sizes_figure, customers, caption)
        tables = {"estimates": estimates, "customers": customers}
        return Evaluation(metrics, tables, figures, references, tuple(dict.fromkeys(notes)))

    def _evaluate_earlier(self, agent: Any) -> Evaluation:
        days = len(np.unique(self._window.date))
        start = self._window[0].date() - timedelta(days=days)
        other = replace(self.simulation, seed=self.simulation.seed + 1_000_000)
        earlier = replace(self, start=str(start), days=days, simulation=other)
        if self.homes != "simulated" and self._homes.net_kw.index[0] >= self._window[0]:
            raise SettingError("Validation uses the days before task.start, and there are none.")
        result = earlier.evaluate(agent)
        return replace(
            result, notes=(f"Validated on {earlier.provenance().source}.", *result.notes)
        )

    @cached_property
    def _homes(self) -> Homes:
        if self.readings:
            homes = read_homes(self.readings, self.read)
        elif self.homes == "simulated":
            place = _first(self.latitude, AUSTIN[0]), _first(self.longitude, AUSTIN[1])
            first_day = _day(self.start or FIRST_DAY)
            homes = simulate(self.simulation, first_day, self.days or _USUAL_DAYS, place)
        else:
            homes = builtin.fontana() if self.homes == "fontana" else builtin.composite()
        site, notes = None, list(homes.notes)
        if self.weather:
            weather, site, weather_notes = read_weather(self.weather, self.read_weather)
            homes, notes = replace(homes, weather=weather), notes + weather_notes
        if self.capacities:
            table = read_table(
                self.capacities, self.read_capacities, setting="task.read_capacities"
            )
            homes, notes = replace(homes, capacity_kw=capacities(table)), notes + table.notes
            if not homes.capacity_kw.keys() & set(homes.net_kw):
                raise DataError(f"{self.capacities} has none of the readings' customers.")
        latitude, longitude = (
            _first(getattr(self, name), getattr(homes, name), getattr(site, name, None))
            for name in ("latitude", "longitude")
        )
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            raise SettingError(
                "Set task.latitude and task.longitude, in degrees north and east. "
                "The town's are near enough."
            )
        return replace(homes, latitude=latitude, longitude=longitude, notes=tuple(notes))

    @cached_property
    def _window(self) -> pd.DatetimeIndex:
        homes = self._homes
        times, solar_hours = homes.net_kw.index, _first(homes.longitude) / 15
        # A file in UTC, say, needs a clock on which days and routines are local.
        if abs((times[0].utcoffset() / pd.Timedelta(hours=1) - solar_hours + 12) % 24 - 12) > 3:
            times = times.tz_convert(f"Etc/GMT{-round(solar_hours):+d}")
        start = self.start or homes.usual_start
        days = self.days or (_USUAL_DAYS if homes.usual_start else np.inf)
        dates = times.tz_localize(None).normalize()
        since = (dates - (_day(start) if start else dates[0])).days
        window = times[(since >= 0) & (since < days)]
        if not len(window):
            raise SettingError(
                f"There are no readings on the days from task.start={start}. "
                f"They run from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}."
            )
        return window

    @cached_property
    def _roles(self) -> dict[str, list[str]]:
        """The customers of each setting, and under `targets` those that remain."""
        homes = self._homes
        exclude = homes.faulty if self.exclude is None else self.exclude
        lists = {"exclude": exclude, "exemplars": self.exemplars, "non_solar": self.non_solar}
        roles = {role: [self._customer(role, n) for n in names] for role, names in lists.items()}
        taken = pd.Index([name for names in roles.values() for name in dict.fromkeys(names)])
        if taken.has_duplicates:
            raise SettingError(
                f"Customer {taken[taken.duplicated()][0]} is in more than one of task.exclude, "
                "task.exemplars and task.non_solar."
            )
        rest = homes.net_kw.reindex(self._window).drop(columns=taken).count()
        enough = rest * homes.step >= _SHORTEST_RECORD
        if not enough.any():
            raise DataError(
                "No customer is left with 20 hours of readings on the chosen days. "
                "See task.start, task.days and task.exclude."
            )
        return roles | {"targets": list(rest.index[enough]), "sparse": list(rest.index[~enough])}

    def _customer(self, setting: str, name: object) -> str:
        """The customer that a setting names. A command line turns 007 into 7."""
        known = list(self._homes.net_kw)
        if str(name) in known:
            return str(name)
        padded = [each for each in known if each.isdecimal() and str(int(each)) == str(name)]
        if len(padded) != 1:
            raise SettingError(f"task.{setting}: no customer is {name}. They are {named(known)}.")
        return padded[0]

    def _matrix(self, frame: pd.DataFrame, role: str) -> np.ndarray:
        return frame.reindex(index=self._window, columns=self._roles[role]).to_numpy(float)

    @cached_property
    def _true_pv_kw(self) -> np.ndarray:
        metered = np.isfinite(self._matrix(self._homes.net_kw, "targets"))
        return np.where(metered, self._matrix(self._homes.pv_kw, "targets"), np.nan)

    @cached_property
    def _problem(self) -> Problem:
        homes, times = self._homes, self._window
        place = _first(homes.latitude), _first(homes.longitude)
        others = {}
        for role, frame, what in (
            ("exemplars", homes.pv_kw, "metered PV"),
            ("non_solar", homes.net_kw, "readings"),
        ):
            values = self._matrix(frame, role)
            if (empty := ~(np.nan_to_num(values) > 0).any(axis=0)).any():
                name = self._roles[role][empty.argmax()]
                raise DataError(f"task.{role}: customer {name} has no {what} on the chosen days.")
            others[role] = values if values.size else None
        return Problem(
            times,
            homes.step,
            tuple(self._roles["targets"]),
            self._matrix(homes.net_kw, "targets"),
            *place,
            clear_sky(times, homes.step, *place),
            exemplar_pv_kw=others["exemplars"],
            non_solar_kw=others["non_solar"],
        )

    @cached_property
    def _batteries(self) -> np.ndarray:
        return np.asarray(self._problem.held.any(axis=0))

    @cached_property
    def _notes(self) -> list[str]:
        problem = self._problem
        notes = check_against_sun(problem, self._true_pv_kw)
        if sparse := self._roles["sparse"]:
            notes.append(f"Left out, with under 20 hours of readings: customers {named(sparse)}.")
        if (found := len(np.unique(problem.times.date))) < (self.days or 0):
            notes.append(f"The readings span only {found} of the {self.days} days asked for.")
        if gaps := int(np.isnan(problem.net_kw).sum()):
            notes.append(f"Readings missing, and neither estimated nor scored: {gaps:,}.")
        notes += battery_notes(problem, self._batteries)
        if problem.non_solar_kw is not None:
            exporting = (problem.non_solar_kw < -0.05).mean(axis=0) > 0.01
            if exporting.any():
                names = named(list(np.array(self._roles["non_solar"])[exporting]))
                raise DataError(f"task.non_solar: customers {names} export, so they have PV.")
        return notes

    def _shown(self, agent: Any) -> tuple[Problem, list[str]]:
        problem, weather, _ = self._problem, self._homes.weather, self._notes
        needs = set(getattr(agent, "needs", ()))
        wants = needs | set(getattr(agent, "uses", ()))
        inputs = {
            "weather": weather,
            "exemplars": problem.exemplar_pv_kw,
            "non_solar": problem.non_solar_kw,
        }
        if unknown := wants - inputs.keys():
            raise SettingError(
                f"An agent may declare {', '.join(inputs)}, but not {unknown.pop()}."
            )
        if lacking := [_SOURCES[name] for name in sorted(needs) if inputs[name] is None]:
            raise SettingError(f"This agent needs {'; and '.join(lacking)}.")
        given = {name: np.copy(v) for name, v in inputs.items() if name in wants and v is not None}
        shown = replace(
            problem,
            net_kw=problem.net_kw.copy(),
            exemplar_pv_kw=given.get("exemplars"),
            non_solar_kw=given.get("non_solar"),
        )
        if "exemplars" in given:
            shown = replace(shown, exemplar_net_kw=self._matrix(self._homes.net_kw, "exemplars"))
        if weather is None or "weather" not in wants:
            return shown, []
        place = problem.latitude, problem.longitude
        sky, warm, notes = weather_sky(weather, shown.times, shown.step, place, shown.clear_sky)
        return replace(shown, weather=sky, has_temperature=warm), notes

    def _customers(self, estimate: Estimate) -> pd.DataFrame:
        problem, homes, rows = self._problem, self._homes, []
        hours = problem.step / pd.Timedelta(hours=1)
        for index, name in enumerate(problem.customers):
            pv_kw, truth = estimate.pv_kw[:, index], self._true_pv_kw[:, index]
            row: dict[str, Any] = {
                "customer_id": name,
                "pv_kwh": np.nansum(pv_kw) * hours,
                "load_kwh": np.nansum(estimate.load_kw[:, index]) * hours,
            }
            if estimate.arrays is not None:
                array = estimate.arrays[index]
                unknown = array is None and self._batteries[index]
                row |= dict.fromkeys(array_row(None), np.nan) if unknown else array_row(array)
                row |= array_errors(array, homes.capacity_kw.get(name), homes.arrays.get(name))
            if np.isfinite(truth).any():
                row |= customer_errors(problem.net_kw[:, index], truth, pv_kw)
            rows.append(row)
        return pd.DataFrame(rows).assign(battery=self._batteries)

    def _estimates(self, estimate: Estimate) -> pd.DataFrame:
        problem, truth = self._problem, self._true_pv_kw
        columns = {"net_kw": problem.net_kw, "load_kw": estimate.load_kw, "pv_kw": estimate.pv_kw}
        if np.isfinite(truth).any():
            columns |= {"true_load_kw": problem.net_kw + truth, "true_pv_kw": truth}
        customer, row = np.nonzero(np.isfinite(problem.net_kw.T))
        names = np.array(problem.customers, dtype=object)
        keys = {"timestamp": problem.times[row], "customer_id": names[customer]}
        return pd.DataFrame(keys | {name: v[row, customer] for name, v in columns.items()})

    def _drawn_customer(self, customers: pd.DataFrame) -> str:
        if self.plot_customer is None:
            key = "solar_mse" if "solar_mse" in customers else "pv_kwh"
            ranked = customers.dropna(subset=key).sort_values(key)
            return ranked["customer_id"].iloc[len(ranked) // 2]
        name = self._customer("plot_customer", self.plot_customer)
        if name not in self._problem.customers:
            raise SettingError(f"task.plot_customer: customer {name} is not being disaggregated.")
        return name


def _first(*values: float | None) -> float:
    """The first value that is set, or NaN."""
    return next((value for value in values if value is not None), np.nan)


def _day(text: str) -> pd.Timestamp:
    try:
        day = date.fromisoformat(str(text))
    except ValueError:
        day = date.min
    if not 1900 <= day.year <= 2200:
        raise SettingError(f"start must be a date such as 2016-10-03, not {text!r}")
    return pd.Timestamp(day)


def _check_balance(problem: Problem, estimate: Estimate) -> None:
    metered = np.isfinite(problem.net_kw)
    if not estimate.load_kw.shape == estimate.pv_kw.shape == metered.shape:
        raise ValueError(f"The agent's load and PV must have the shape {metered.shape}.")
    load_kw, pv_kw = estimate.load_kw[metered], estimate.pv_kw[metered]
    balanced = np.allclose(load_kw - pv_kw, problem.net_kw[metered], rtol=0, atol=1e-6)
    if not balanced or min(load_kw.min(), pv_kw.min()) < 0:
        raise ValueError(
            "The agent's load and PV must not be negative, and must differ by the net load. "
            "Estimate.from_pv makes them so."
        )
