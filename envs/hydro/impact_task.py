"""The impact of aerosols, from weather through inflow to revenue, as a task of the runner."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..data import ReadOptions
from ..errors import DataError, SettingError
from ..task import Evaluation, Provenance, Split, fingerprint
from .basin.catchment import Catchment, flaw_of, gap_notes, gaps_within
from .cascade.cascade_file import load_cascade
from .cascade.foresight import PlanSettings, plan_year
from .cascade.inflows import annual_af, gauge_shares
from .cascade.ledger import PERIODS, Ledger, Year, period_totals
from .cascade.model import Cascade
from .cascade.study import Market, assumption_notes, data_kind
from .cascade.turbines import PRODUCTS
from .impact.aerosol_weather import SeasonalChanges, read_scenario, scenario_year, years_in
from .impact.sensitivity import (
    RUNS_A_SAMPLE,
    QuickScheduler,
    perturbed,
    saltelli_design,
    sobol_indices,
)
from .inflow_task import simulate
from .plots import impact_figure
from .task import violation_notes
from .water_year import AF_PER_CFS_DAY, slot_of, water_year_of
from .weather import WEATHER, Weather

__all__ = ["ImpactTask"]

# The signs are those that Section 6.6.1 reports for WRF-Chem. The sizes are ours.
_ILLUSTRATIVE_ERROR = SeasonalChanges([3] * 4, [15] * 4, [10, 20, -10, -20])
_HEADLINES = {"inflow": "inflow_af", "generation": "generation_mwh", "revenue": "revenue_usd"}


@dataclass(frozen=True)
class _Case:
    year: int
    aerosols: Weather
    clean: Weather
    truth: Weather
    """The weather that the scenario with aerosols would be, were it without error."""
    observed_cfs: np.ndarray
    training: np.ndarray
    cascade: Cascade
    prices: np.ndarray
    notes: tuple[str, ...]


@dataclass
class ImpactTask(Catchment, Market):
    """Put two weather scenarios through an inflow model and the scheduler, and compare them.

    The agent is any agent of `task=inflow`. A change is (with - without) / without, as in (6.16).
    """

    aerosols: str | None = None
    """The weather with aerosols (CTRL): a table, or WRF output as a file, folder or pattern."""
    clean: str | None = None
    """Likewise, without aerosols (CLEAN). With neither, the pair is illustrative."""
    changes: SeasonalChanges = field(default_factory=SeasonalChanges)
    """For the illustrative pair: what aerosols are taken to have done to the basin's weather."""
    box: list[float] = field(default_factory=lambda: [37.12, 37.52, -119.17, -118.77])
    """South, north, west and east, in degrees: the cells of WRF output to average."""
    water_year: int | None = None
    """The default is the last that the scenarios cover."""
    gauge: str | None = None
    """The node that the basin's flow feeds, or `total`.

    By default, the scenario with aerosols is scaled to the cascade's reference volumes.
    """
    runs: int = 1024
    """The runs of the robustness analysis: a power of two from 16, or 0 for none."""
    plan: PlanSettings = field(default_factory=PlanSettings)
    read_scenarios: ReadOptions = field(default_factory=ReadOptions)

    objective: ClassVar[str] = "revenue_change_percent"
    minimise: ClassVar[bool] = False
    summary_metrics: ClassVar[tuple[str, ...]] = (
        *(f"{name}_change_percent" for name in _HEADLINES),
        "generation_change_mwh",
        "revenue_change_usd",
    )
    agent_method: ClassVar[str] = "fit_inflow"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.aerosols is None) != (self.clean is None):
            raise SettingError("give both scenarios, task.aerosols and task.clean, or neither")
        if self.aerosols is not None and self.changes != SeasonalChanges():
            raise SettingError("changes make the illustrative pair, so they cannot go with files")
        if self.runs and (self.runs < 2 * RUNS_A_SAMPLE or self.runs & (self.runs - 1)):
            raise SettingError(f"runs must be 0 or a power of two from 16, not {self.runs}")
        box = self.box
        if len(box) != 4 or not (-90 <= box[0] < box[1] <= 90 and box[2] < box[3]):
            raise SettingError(f"box must be [south, north, west, east] in degrees, not {box}")

    def _scenarios(self, notes: list[str]) -> tuple[int, Weather, Weather]:
        basin = self.record
        labels = water_year_of(basin.weather.dates)
        if self.aerosols is None or self.clean is None:
            whole = [int(y) for y in np.unique(labels) if flaw_of(basin, y) is None]
            year = self.water_year or max(whole, default=labels[-1])
            if flaw := flaw_of(basin, year):
                raise DataError(f"water year {year} cannot be studied: {flaw}")
            notes.append(
                "ILLUSTRATIVE scenarios, not output of a weather model: aerosols are taken to have "
                f"changed the basin's weather by {self.changes}."
            )
            weather = basin.weather[labels == year]
            return year, weather, self.changes.applied_to(weather, -1)
        files = self.aerosols, self.clean
        pair = [read_scenario(file, self.read_scenarios, self.box, notes) for file in files]
        covered = [years_in(records) for records in pair]
        year = self.water_year or max(covered[0] & covered[1], default=0)
        if not all(year in years for years in covered):
            spans = [
                f"{file} covers {', '.join(map(str, sorted(years))) or 'none'}"
                for file, years in zip(files, covered, strict=True)
            ]
            wanted = f"water year {year}" if year else "the same water year"
            raise DataError(f"both scenarios must cover {wanted}: {'; '.join(spans)}")
        aerosols, clean = (scenario_year(r, year, self.longest_snow_gap_days, notes) for r in pair)
        return year, aerosols, clean

    def _training_days(self, year: int, notes: list[str]) -> np.ndarray:
        """The latest usable run of years before this one."""
        first, last = water_year_of(self.record.weather.dates[[0, -1]]).tolist()
        count, latest = self.training_years, min(year, last + 1)
        for after in range(latest, first + count - 1, -1):
            if self.first_flaw(range(after - count, after)) is None:
                notes.append(
                    f"The inflow model learns from water years {after - count} to {after - 1}."
                )
                return self.training_days(after)
        flaw = self.first_flaw(range(latest - count, latest))
        raise DataError(
            f"task.training_years={count} in a row are needed before {year}, but {flaw}"
        )

    @cached_property
    def _case(self) -> _Case:
        basin, cascade = self.record, load_cascade(self.cascade)
        notes: list[str] = []
        year, aerosols, clean = self._scenarios(notes)
        training = self._training_days(year, notes)
        now, is_observed = water_year_of(basin.weather.dates) == year, flaw_of(basin, year) is None
        truth = basin.weather[now]
        if not is_observed or all(
            np.allclose(getattr(truth, name), getattr(aerosols, name)) for name in WEATHER
        ):
            truth = _ILLUSTRATIVE_ERROR.applied_to(aerosols)
            if self.runs:
                notes.append(
                    "With no observed weather apart from the scenario's, the robustness analysis "
                    f"takes an illustrative error: {_ILLUSTRATIVE_ERROR}."
                )
        if self.aerosols and self.basin is None:
            notes.append("The inflow model is of the synthetic basin. Set task.basin to your own.")
        prices, price_notes = self.price_years(year)
        cascade, fine_notes = self.priced(cascade, prices)
        notes += [
            *fine_notes,
            *basin.notes,
            *gap_notes(gaps_within(basin.gaps, basin.weather.dates[training | now])),
        ]
        return _Case(
            year,
            aerosols,
            clean,
            truth,
            basin.flow_cfs[now] if is_observed else np.full(len(aerosols), np.nan),
            training,
            cascade,
            prices[0][slot_of(aerosols.dates)],
            tuple(dict.fromkeys(notes + price_notes + assumption_notes(cascade))),
        )

    def provenance(self) -> Provenance:
        case, basin = self._case, self.record
        weathers = case.aerosols, case.clean, case.truth, basin.weather[case.training]
        problem = fingerprint(
            *(values for weather in weathers for values in vars(weather).values()),
            *(basin.flow_cfs, case.cascade, case.prices, self.gauge, self.runs, self.plan),
        )
        files = [Path(file).name for file in (self.aerosols, self.clean) if file]
        parts = (
            " against ".join(files) or "illustrative scenarios",
            f"{basin.source}, water year {case.year}",
            *(case.cascade.name, self.price_source()),
        )
        # A scenario is never a measurement.
        kind = data_kind(False, not basin.synthetic, self.prices is not None)
        return Provenance(kind, "; ".join(parts), problem, "impact-v0")

    def evaluate(self, agent: Any, split: Split) -> Evaluation:
        """There is one study, whatever the split."""
        case, basin = self._case, self.record
        model = agent.fit_inflow(basin.weather[case.training], basin.flow_cfs[case.training])
        flows = [simulate(model, weather).flow_cfs for weather in (case.aerosols, case.clean)]
        if self.gauge is not None:
            shares = gauge_shares(case.cascade, self.gauge)
        elif flows[0].any():
            shares = annual_af(case.cascade) / (flows[0].sum() * AF_PER_CFS_DAY)
        else:
            raise DataError("the inflow model gives no flow with aerosols. Check the units.")
        dates, notes = case.aerosols.dates, list(case.notes)
        years = [Year(dates, np.outer(flow, shares), case.prices) for flow in flows]
        plans = [plan_year(case.cascade, year, self.plan) for year in years]
        for plan, label in zip(plans, ("Broken with aerosols", "Broken without"), strict=True):
            notes += violation_notes(plan.ledger, label)

        changes = _changes(flows, [plan.ledger for plan in plans])
        days = {"observed_cfs": case.observed_cfs, "aerosols_cfs": flows[0], "clean_cfs": flows[1]}
        tables = {"changes": changes, "days": pd.DataFrame({"date": dates, **days})}
        metrics = _metrics(changes) | {"mip_gap": max(p.gap for p in plans)}
        if self.runs:
            runs = self._robustness(lambda w: simulate(model, w).flow_cfs, shares, years)
            tables |= _robustness_tables(runs)
            for name in _HEADLINES:
                low, middle, high = runs[f"{name}_change_percent"].quantile([0.05, 0.5, 0.95])
                spread = {"p05": low, "median": middle, "p95": high}
                metrics |= {f"{name}_change_percent_{key}": v for key, v in spread.items()}
        return Evaluation(
            metrics={name: float(value) for name, value in metrics.items() if np.isfinite(value)},
            tables=tables,
            figures={
                "impact": lambda: impact_figure(
                    tables["days"], changes, tables.get("runs"), self.provenance()
                )
            },
            notes=tuple(notes),
        )

    def _robustness(
        self, flow_of: Callable[[Weather], np.ndarray], shares: np.ndarray, years: list[Year]
    ) -> pd.DataFrame:
        case, design = self._case, saltelli_design(self.runs)
        schedulers = [QuickScheduler(case.cascade, year) for year in years]
        totals = np.empty((2, len(design), len(PERIODS) + 2))
        misses = np.empty(len(design))
        # In this order neighbours are alike, so each solve starts near its answer.
        order = np.lexsort((design[:, 2], *(design[:, :2].T * 6).astype(int)))
        for run in tqdm(order, "Robustness", unit="run", leave=False, disable=None):
            for side, scenario in enumerate((case.aerosols, case.clean)):
                flow = flow_of(perturbed(scenario, case.truth, case.aerosols, design[run]))
                sold = schedulers[side].totals(np.outer(flow, shares))
                totals[side, run] = [*period_totals(scenario.dates, flow), *sold]
                if side == 0:
                    misses[run] = np.sqrt(pd.Series((flow - case.observed_cfs) ** 2).mean())
        names = ["inflow", *(f"{season}_inflow" for season in PERIODS[1:]), "generation", "revenue"]
        columns = {
            **{f"{name}_error_share": design[:, i] for i, name in enumerate(WEATHER)},
            "rmse_cfs": misses,
            **{f"{n}_change_percent": _percent(*totals[..., i]) for i, n in enumerate(names)},
        }
        return pd.DataFrame(columns)


def _percent(aerosols: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Of the size without aerosols. A change from nothing is undefined."""
    size = np.where(clean == 0, np.where(aerosols == 0, 1, np.nan), np.abs(clean))
    return 100 * (aerosols - clean) / size


def _changes(flows: list[np.ndarray], ledgers: list[Ledger]) -> pd.DataFrame:
    sides = []
    for flow, ledger in zip(flows, ledgers, strict=True):
        totals, dates = ledger.seasons(), ledger.year.dates
        totals["basin_af"] = period_totals(dates, flow * AF_PER_CFS_DAY)
        for node, inflow in zip(ledger.cascade.nodes, ledger.year.inflow_cfs.T, strict=True):
            if inflow.any():
                totals[f"inflow_af/{node}"] = period_totals(dates, inflow * AF_PER_CFS_DAY)
        sides.append(totals.melt("period", var_name="quantity").set_index(["quantity", "period"]))
    table = pd.DataFrame(
        {"aerosols": sides[0]["value"], "clean": sides[1]["value"]}, sides[0].index
    )
    table["change"] = table["aerosols"] - table["clean"]
    table["change_percent"] = _percent(table["aerosols"].to_numpy(), table["clean"].to_numpy())
    return table.reset_index()


def _metrics(changes: pd.DataFrame) -> dict[str, float]:
    table, metrics = changes.set_index(["quantity", "period"]), {}
    for name, quantity in (_HEADLINES | {name: f"{name}_usd" for name in PRODUCTS}).items():
        annual, unit = table.loc[(quantity, "annual")], quantity.rpartition("_")[2]
        metrics[f"{name}_change_percent"] = annual["change_percent"]
        metrics[f"{name}_change_{unit}"] = annual["change"]
        if name in _HEADLINES:
            metrics[quantity] = annual["aerosols"]
            for season in PERIODS[1:]:
                change = table.loc[(quantity, season), "change_percent"]
                metrics[f"{season}_{name}_change_percent"] = change
    return metrics


def _robustness_tables(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    outcomes = runs.filter(like="_change_percent")
    spread = outcomes.quantile([0, 0.05, 0.5, 0.95, 1]).T
    spread.columns = ["least", "p05", "median", "p95", "most"]
    spread["share_below_zero"] = (outcomes < 0).mean()
    if runs["rmse_cfs"].notna().all():  # as Table 6.13
        spread["median_rmse_run"] = outcomes.iloc[runs["rmse_cfs"].argsort().iloc[len(runs) // 2]]
    indices = [
        sobol_indices(runs[f"{name}_change_percent"].to_numpy()).assign(outcome=name)
        for name in _HEADLINES
    ]
    return {
        "runs": runs,
        "robustness": spread.rename_axis("outcome").reset_index(),
        "sobol_indices": pd.concat(indices, ignore_index=True),
    }
