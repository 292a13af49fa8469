"""A water year's weather with aerosols and without: read from files, or made for illustration."""

import glob
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ...data import ReadOptions
from ...errors import DataError, SettingError
from ..basin.catchment import gap_notes, gaps_within, mend_weather, weather_flaw, whole_water_years
from ..basin.stations import READ_AS, Record, read_records, screened
from ..daily import dates_of
from ..water_year import SEASONS, days_of, season_of, water_year_of
from ..weather import WEATHER, Weather
from .wrf import is_netcdf, read_wrf

_SETTING = "task.read_scenarios"


@dataclass
class SeasonalChanges:
    """A change to the weather in fall, winter, spring and summer."""

    temperature_f: list[float] = field(default_factory=lambda: [0.1, 0.1, 0.3, 0.2])
    precipitation_percent: list[float] = field(default_factory=lambda: [-6, -6, -6, -3])
    swe_percent: list[float] = field(default_factory=lambda: [-6, -7, -10, -20])
    """At each season's middle, and linear between, since a step would read as snowmelt."""

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            least = -100 if name.endswith("percent") else -np.inf
            if np.shape(values) != (len(SEASONS),) or not all(least < v < np.inf for v in values):
                floor = " above -100" * (least == -100)
                raise SettingError(f"{name} needs a number{floor} for each of {', '.join(SEASONS)}")

    def applied_to(self, weather: Weather, times: int = 1) -> Weather:
        """`times=-1` undoes the change."""
        season, days = season_of(weather.dates), np.arange(len(weather))
        middles = np.bincount(season, days) / np.bincount(season)
        snow = 1 + np.interp(days, middles, self.swe_percent) / 100
        fallen = 1 + np.array(self.precipitation_percent)[season] / 100
        return Weather(
            weather.dates,
            weather.temperature_f + times * np.array(self.temperature_f)[season],
            weather.swe_in * snow**times,
            weather.precipitation_in * fallen**times,
        )

    def __str__(self) -> str:
        def listed(values: list[float]) -> str:
            return "/".join(f"{value:+g}" for value in values)

        return (
            f"temperature {listed(self.temperature_f)} F, precipitation "
            f"{listed(self.precipitation_percent)}%, snow {listed(self.swe_percent)}% "
            f"({'/'.join(SEASONS)})"
        )


def read_scenario(
    pattern: str, options: ReadOptions, box: Sequence[float], notes: list[str]
) -> list[Record]:
    """A table, or one run's NetCDF files: a name, a folder or a pattern with `*`."""
    path = Path(pattern).expanduser()
    if path.is_dir():
        paths = sorted(file for file in path.glob("wrfout*") if is_netcdf(file))
        if not paths:
            raise DataError(f"{path} holds no NetCDF file named wrfout*")
    else:
        matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
        paths = [Path(match) for match in matches] or [path]
    if any(map(is_netcdf, paths)):
        if len({file.name[:10] for file in paths if file.name.startswith("wrfout_d")}) > 1:
            raise DataError(f"{pattern} holds several domains. Choose one, as in 'wrfout_d02_*'.")
        return [screened(record, None, notes) for record in read_wrf(paths, box, notes)]
    records = [
        r for file in paths for r in read_records(str(file), options, _SETTING, WEATHER, notes)
    ]
    for variable in WEATHER:
        if all(record.variable != variable for record in records):
            name = READ_AS[variable]
            raise DataError(f"{pattern} has no {name}. Name it in {_SETTING}.columns.{name}.")
    return records


def years_in(records: list[Record]) -> set[int]:
    """The water years of which every variable has half the days or more."""
    counts = pd.concat([r.values.rename(r.variable) for r in records], axis=1).notna()
    counts = counts.T.groupby(level=0).any().T
    shares = counts.groupby(water_year_of(dates_of(counts))).sum().min(axis=1) / 365
    return set(shares.index[shares >= 0.5])


def scenario_year(
    records: list[Record], year: int, longest_snow_gap_days: int, notes: list[str]
) -> Weather:
    days = whole_water_years(pd.concat([record.values for record in records]).sort_index())
    weather, origins, gaps = mend_weather(records, days, longest_snow_gap_days, notes)
    weather = weather[water_year_of(weather.dates) == year]
    if flaw := weather_flaw(weather, origins):
        raise DataError(f"a scenario needs the whole of water year {year}, but {flaw}")
    notes += gap_notes(gaps_within(gaps, days_of(year)))
    return weather
