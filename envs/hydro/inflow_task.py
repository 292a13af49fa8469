"""Simulating a basin's daily flow from its weather, as a task of the runner."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..errors import DataError, SettingError
from ..task import DataKind, Evaluation, Provenance, Split, fingerprint
from .basin.catchment import Catchment, gap_notes, gaps_within
from .basin.skill_scores import calendar_means, skill
from .plots import hydrograph_figure
from .water_year import slot_of, water_year_of
from .weather import Hydrograph, InflowModel, Weather

__all__ = ["InflowTask"]

_YEARS_A_SPLIT = 10


def simulate(model: InflowModel, weather: Weather) -> Hydrograph:
    hydrograph = model.simulate(weather)
    flow = np.asarray(hydrograph.flow_cfs)
    if flow.shape != (len(weather),) or not np.isfinite(flow).all():
        raise DataError(f"the model gave no finite flow for each day from {weather.dates[0]}")
    return hydrograph


@dataclass
class InflowTask(Catchment):
    """Simulate each test year's flow from its weather, after learning from the years before it.

    An agent has `fit_inflow(weather, flow_cfs) -> InflowModel`, and sees no flow of a test year.
    """

    test_years: list[int] = field(default_factory=list)
    """The water years to score. The default is the last ten that the record allows."""

    objective: ClassVar[str] = "median_nse"
    minimise: ClassVar[bool] = False
    summary_metrics: ClassVar[tuple[str, ...]] = (
        "median_nse",
        "median_kge",
        "median_nse_prime",
        "median_benchmark_efficiency",
        "median_rmse_cfs",
        "median_pbias_percent",
    )
    agent_method: ClassVar[str] = "fit_inflow"

    @cached_property
    def _flaws(self) -> dict[int, str | None]:
        """For each water year with enough years before it, why it cannot be scored."""
        first, last = water_year_of(self.record.weather.dates[[0, -1]]).tolist()
        return {year: self._flaw(year) for year in range(first + self.training_years, last + 1)}

    def _flaw(self, year: int) -> str | None:
        return self.first_flaw(range(year - self.training_years, year + 1))

    def years(self, split: Split) -> list[int]:
        """Validation takes up to ten years before the test years, and `train` those before it."""
        usable = [year for year, flaw in self._flaws.items() if flaw is None]
        test = sorted(set(self.test_years)) or usable[-_YEARS_A_SPLIT:]
        for year in test:
            if flaw := self._flaw(year):
                raise DataError(f"water year {year} cannot be trained for and scored: {flaw}")
        if not test:
            dates = self.record.weather.dates[np.isfinite(self.record.flow_cfs)]
            span = f"the flow of {self.record.source} runs from {dates[0]} to {dates[-1]}"
            flaws = list(dict.fromkeys(map(str, reversed(self._flaws.values()))))
            raise DataError(
                f"{self.training_years + 1} water years in a row are needed, one to score after "
                f"task.training_years={self.training_years}, but {'; '.join(flaws[:3]) or span}"
            )
        earlier = [year for year in usable if year < test[0]]
        years = {
            "test": test,
            "validation": earlier[-_YEARS_A_SPLIT:],
            "train": earlier[:-_YEARS_A_SPLIT],
        }[split]
        if not years:
            raise SettingError(f"no year before {test[0]} is left for the {split} split")
        return years

    def provenance(self) -> Provenance:
        basin = self.record
        problem = fingerprint(
            *vars(basin.weather).values(), basin.flow_cfs, self.training_years, self.years("test")
        )
        kind: DataKind = "synthetic" if basin.synthetic else "measured"
        return Provenance(kind, basin.source, problem, "inflow-v0")

    def evaluate(self, agent: Any, split: Split) -> Evaluation:
        basin, years = self.record, self.years(split)
        labels = water_year_of(basin.weather.dates)
        used = np.isin(labels, years)
        scores, usual, parts = [], [], defaultdict(list)
        for year in years:
            past, now = self.training_days(year), labels == year
            weather, observed = basin.weather[now], basin.flow_cfs[now]
            model = agent.fit_inflow(basin.weather[past], basin.flow_cfs[past])
            simulated = simulate(model, weather)
            means = calendar_means(basin.weather.dates[past], basin.flow_cfs[past])
            benchmark = means[slot_of(weather.dates)]
            scores.append({"water_year": year, **skill(observed, simulated, benchmark)})
            usual.append(skill(observed, Hydrograph(benchmark), benchmark))
            tables = {
                "days": _days(weather, observed, simulated),
                **getattr(model, "tables", dict)(),
            }
            for name, table in tables.items():
                parts[name].append(table.assign(water_year=year)[["water_year", *table]])
            used |= past
        tables = {name: pd.concat(part, ignore_index=True) for name, part in parts.items()}
        tables["years"] = pd.DataFrame(scores)
        gaps = gaps_within(basin.gaps, basin.weather.dates[used])
        if len(gaps):
            tables["gaps"] = gaps
        return Evaluation(
            metrics=_summary(tables["years"].drop(columns="water_year")),
            tables=tables,
            figures={
                "hydrograph": lambda: hydrograph_figure(
                    tables["days"], tables["years"], self.provenance()
                )
            },
            references={"climatology": _summary(pd.DataFrame(usual))},
            notes=(*basin.notes, *gap_notes(gaps), *self._year_notes(years, used, split)),
        )

    def _year_notes(self, years: list[int], used: np.ndarray, split: Split) -> list[str]:
        basin, notes = self.record, []
        if missing := np.isnan(basin.flow_cfs[used]).sum():
            where = basin.origins["flow_cfs"]
            notes.append(f"{where}: {missing} missing day(s) are neither learned from nor scored.")
        left_out = defaultdict(list)
        if split == "test" and not self.test_years:
            since = years[0] if len(years) == _YEARS_A_SPLIT else 0
            for year, flaw in self._flaws.items():
                if flaw and year > since:
                    left_out[flaw].append(str(year))
        return notes + [f"Not scored: {', '.join(y)}, as {flaw}." for flaw, y in left_out.items()]


def _days(weather: Weather, observed_cfs: np.ndarray, simulated: Hydrograph) -> pd.DataFrame:
    bands = {"low_cfs": simulated.low_cfs, "high_cfs": simulated.high_cfs}
    return pd.DataFrame(
        {
            "date": weather.dates,
            "observed_cfs": observed_cfs,
            "simulated_cfs": simulated.flow_cfs,
            **{name: values for name, values in bands.items() if values is not None},
        }
    )


def _summary(years: pd.DataFrame) -> dict[str, float]:
    """Medians over the years, but means for the bands. An undefined score is left out."""
    metrics = {}
    for name, values in years.dropna(axis=1, how="all").items():
        if name.startswith("band_"):
            metrics[name] = float(values.mean())
        else:
            metrics[f"median_{name}"] = float(values.median())
    return metrics | {"worst_nse": float(years["nse"].min()), "years": float(len(years))}
