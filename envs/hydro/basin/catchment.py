"""A basin's flow and weather, from one table or from a gauge's and several stations' files."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ...checks import require
from ...data import ReadOptions
from ...errors import DataError, SettingError
from ..daily import bridge, dates_of, longest_run
from ..synthetic import synthetic_basin
from ..water_year import days_of, runs_of, water_year_of
from ..weather import WEATHER, Basin, Weather
from .station_gaps import degree_day_snow, modelled_snow, station_mean
from .stations import READ_AS, Record, read_records

_SHORT_GAP_DAYS = 7
_LEAST_PACK_IN = 1.0  # a mean year's peak, below which a basin is rain-fed
_LEAST_FLOW_COVER = 0.75
_GAP_COLUMNS = ["variable", "where", "first_day", "last_day", "days", "remedy"]
_MOST_SNOW_OVER_PRECIPITATION = (2.0, 6.0)  # for a warning, and for a refusal


@dataclass
class Catchment:
    """The settings that say where a basin's record comes from."""

    basin: str | None = None
    """A table of daily flow, and of the weather that `stations` lack. The default is synthetic."""
    stations: list[str] = field(default_factory=list)
    """Files of weather stations. Each variable is the mean of the stations that have it."""
    training_years: int = 4
    """How many water years, just before the simulated one, a model learns from."""
    longest_snow_gap_days: int = 270
    """Snow gaps up to this long are estimated from the weather. A longer one spoils its years."""
    read: ReadOptions = field(default_factory=ReadOptions)
    read_stations: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        require(self, "positive", "training_years")
        require(self, "not negative", "longest_snow_gap_days")
        if self.stations and self.basin is None:
            raise SettingError("stations need a gauge's flow to go with: set task.basin too")

    @cached_property
    def record(self) -> Basin:
        return synthetic_basin() if self.basin is None else _read_basin(self, self.basin)

    def training_days(self, year: int) -> np.ndarray:
        labels = water_year_of(self.record.weather.dates)
        return (year - self.training_years <= labels) & (labels < year)

    def first_flaw(self, years: range) -> str | None:
        """Why one of these water years can be neither learned from nor scored, if any."""
        return next(filter(None, (flaw_of(self.record, year) for year in years)), None)


def flaw_of(basin: Basin, year: int) -> str | None:
    dates = basin.weather.dates
    days = water_year_of(dates) == year
    if not days.any():
        return f"{basin.source} has no water year {year}"
    if flaw := weather_flaw(basin.weather[days], basin.origins):
        return flaw
    flow, where = basin.flow_cfs[days], basin.origins.get("flow_cfs", basin.source)
    if np.isfinite(flow).mean() < _LEAST_FLOW_COVER:
        gap = longest_run(dates[days], np.isnan(flow))
        return f"{where} lacks {np.isnan(flow).sum()} days of water year {year}, such as {gap}"
    if np.nanmin(flow) == np.nanmax(flow):
        return f"{where} stays at {np.nanmin(flow):g} throughout water year {year}"
    return None


def weather_flaw(weather: Weather, origins: dict[str, str]) -> str | None:
    for variable in ("temperature_f", "precipitation_in", "swe_in"):
        if (gaps := np.isnan(getattr(weather, variable))).any():
            return (
                f"{origins[variable]} has no readings from {longest_run(weather.dates, gaps)}, "
                "in a gap that is too long to fill"
                + " (task.longest_snow_gap_days)"
                * (variable == "swe_in")
            )
    return None


def _read_basin(settings: Catchment, path: str) -> Basin:
    notes: list[str] = []
    records: list[Record] = []
    for file in dict.fromkeys(settings.stations):
        found = read_records(file, settings.read_stations, "task.read_stations", WEATHER, notes)
        if not found:
            raise DataError(
                f"{file} has no temperature, snow water equivalent or precipitation. "
                "Name its columns in task.read_stations.columns."
            )
        records += found
    wanted = tuple(name for name in READ_AS if all(r.variable != name for r in records))
    records += read_records(path, settings.read, "task.read", wanted, notes)
    for variable, name in READ_AS.items():
        if variable != "swe_in" and all(record.variable != variable for record in records):
            raise DataError(
                f"{path} has no readings of {name}. Name the column in task.read.columns.{name}"
                + (", or add a file to task.stations." if variable in WEATHER else ".")
            )
    gauge, *others = (record for record in records if record.variable == "flow_cfs")
    if others:
        raise DataError(
            f"there is flow in both {gauge.where} and {others[0].where}. "
            "Choose one gauge with task.read.only.station."
        )
    days = whole_water_years(gauge.values.dropna())
    weather, origins, gaps = mend_weather(records, days, settings.longest_snow_gap_days, notes)
    source = Path(path).name
    if settings.stations:
        source += f" with {', '.join(Path(file).name for file in settings.stations)}"
    return Basin(
        weather,
        gauge.values.reindex(days).to_numpy(),
        source,
        notes=tuple(dict.fromkeys(notes)),
        origins=origins | {"flow_cfs": gauge.where},
        gaps=gaps,
    )


def whole_water_years(values: pd.Series) -> pd.DatetimeIndex:
    """Every day of the water years that the readings touch."""
    first, last = water_year_of(dates_of(values)[[0, -1]])
    return pd.date_range(days_of(first)[0], days_of(last)[-1])


def mend_weather(
    records: list[Record], days: pd.DatetimeIndex, longest_snow_gap_days: int, notes: list[str]
) -> tuple[Weather, dict[str, str], pd.DataFrame]:
    """The stations' mean weather on these days, where it came from, and its gaps."""
    dates = days.to_numpy("datetime64[D]")
    mended: dict[str, np.ndarray] = {}
    origins, rows = {}, []

    def log(variable: str, where: str, flags: np.ndarray, remedy: str) -> None:
        for start, stop in runs_of(flags):
            rows.append((variable, where, dates[start], dates[stop - 1], stop - start, remedy))

    for variable in ("temperature_f", "precipitation_in", "swe_in"):
        own = [record for record in records if record.variable == variable]
        if not own:  # only snow may be absent
            origins[variable], mended[variable] = (
                "the modelled snow",
                _unrecorded_snow(dates, mended, notes),
            )
            continue
        origins[variable] = where = " and ".join(record.where for record in own)
        readings = pd.concat([record.values.reindex(days) for record in own], axis=1)
        mean, borrowed = station_mean(readings, variable)
        for record, flags in zip(own, borrowed.T, strict=True):
            log(variable, record.where, flags, "estimated from the other stations")
        if variable == "swe_in":
            short = bridge(mean, min(_SHORT_GAP_DAYS, longest_snow_gap_days), ends=True)
            drivers = mended["temperature_f"], mended["precipitation_in"]
            whole = modelled_snow(dates, short, *drivers, longest_snow_gap_days)
        else:
            whole = short = bridge(mean, _SHORT_GAP_DAYS, ends=True)
        bridged = np.isnan(mean) & np.isfinite(short)
        if variable == "precipitation_in":
            whole[bridged] = 0.0
        log(variable, where, bridged, "taken as dry" if "prec" in variable else "interpolated")
        log(variable, where, np.isnan(short) & np.isfinite(whole), "estimated from the weather")
        log(variable, where, np.isnan(whole), "left empty")
        mended[variable] = whole
    weather = Weather(dates, **mended)
    if any(record.variable == "swe_in" for record in records):
        _compare_snow_with_precipitation(weather, origins, notes)
    return weather, origins, pd.DataFrame(rows, columns=_GAP_COLUMNS)


def _unrecorded_snow(
    dates: np.ndarray, known: dict[str, np.ndarray], notes: list[str]
) -> np.ndarray:
    pack = degree_day_snow(dates, known["temperature_f"], known["precipitation_in"])
    years = water_year_of(dates)
    seen = np.unique(years[np.isfinite(known["temperature_f"] + known["precipitation_in"])])
    peak = float(np.mean([pack[years == year].max() for year in seen] or 0))
    snowy = peak >= _LEAST_PACK_IN
    notes.append(
        "There is no record of snow water equivalent, "
        + (
            f"so a degree-day snowpack stands in for it, with a mean peak of {peak:.1f} inches."
            if snowy
            else "and the weather is too mild for a snowpack, so the basin is taken as rain-fed."
        )
        + " If a file has one, name it in task.read.columns.swe_in."
    )
    return pack * snowy


def _compare_snow_with_precipitation(
    weather: Weather, origins: dict[str, str], notes: list[str]
) -> None:
    frame = pd.DataFrame({"snow": weather.swe_in, "fallen": weather.precipitation_in}).dropna()
    years = frame.groupby(water_year_of(weather.dates[frame.index]))
    whole = years.size() >= 365
    peak, fallen = years["snow"].max()[whole].mean(), years["fallen"].sum()[whole].mean()
    problem = (
        f"{origins['swe_in']} peaks at {peak:,.0f} inches in a year in which "
        f"{origins['precipitation_in']} comes to {fallen:,.0f}. Is one in another unit, or is that "
        "the snow's depth? Units go in task.read.units or task.read_stations.units."
    )
    if peak > _MOST_SNOW_OVER_PRECIPITATION[1] * fallen:
        raise DataError(problem)
    if peak > _MOST_SNOW_OVER_PRECIPITATION[0] * fallen:
        notes.append(problem)


def gaps_within(gaps: pd.DataFrame | None, dates: np.ndarray) -> pd.DataFrame:
    """The gaps that were filled and that touch these days."""
    if gaps is None or gaps.empty:
        return pd.DataFrame(columns=_GAP_COLUMNS)
    first = np.searchsorted(dates, gaps["first_day"].to_numpy("datetime64[D]"))
    stop = np.searchsorted(dates, gaps["last_day"].to_numpy("datetime64[D]"), "right")
    return gaps[stop > first]


def gap_notes(gaps: pd.DataFrame) -> list[str]:
    notes = []
    for (where, remedy), own in gaps.groupby(["where", "remedy"], sort=False):
        worst = own.iloc[own["days"].argmax()]
        notes.append(
            f"{where}: {own['days'].sum():,} missing day(s) were {remedy}. The longest gap is "
            f"{worst['first_day']:%Y-%m-%d} to {worst['last_day']:%Y-%m-%d}."
        )
    return notes
