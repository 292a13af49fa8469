"""Stations' daily records: reading them, and refusing those that cannot be in their unit."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...data import ReadOptions, read_table
from ...errors import DataError
from ..daily import daily

READ_AS = {
    "flow_cfs": "flow_cfs",
    "temperature_f": "temp_air_f",
    "swe_in": "swe_in",
    "precipitation_in": "precipitation_in",
}
"""The table reader's name for each variable."""

# Outside these a single reading is a fault of the sensor. A little below zero is drift.
_POSSIBLE = {
    "flow_cfs": (-np.inf, np.inf),
    "temperature_f": (-70, 125),
    "swe_in": (-3, 250),
    "precipitation_in": (-3, 40),
}
_SNOW_SPIKE_IN = 4.0
_MOST_FAULTS = 0.05


@dataclass(frozen=True)
class Record:
    """One variable at one station, a row a day."""

    variable: str
    where: str
    """The file, the station and the column, for messages."""
    values: pd.Series


def read_records(
    path: str, options: ReadOptions, setting: str, variables: tuple[str, ...], notes: list[str]
) -> list[Record]:
    """Those of the variables that the file has, for each of its stations."""
    table, file = read_table(path, options, setting=setting), Path(path).name
    names = {variable: READ_AS[variable] for variable in variables if table.has(READ_AS[variable])}
    if not names:
        return []
    if table.has("station"):
        by_station = table.series_by("station", *names.values())
    else:
        by_station = {table.site.station or "": table.series(*names.values())}
    notes += table.notes
    records = []
    for station, series in by_station.items():
        for variable, name in names.items():
            where = f"{file}, {f'station {station}, ' * bool(station)}column {table.header(name)!r}"
            if series.frame[name].notna().any():
                values = daily(series, name, where, total=variable == "precipitation_in")
                records.append(screened(Record(variable, where, values), setting, notes))
    return [record for record in records if record.values.notna().any()]


def screened(record: Record, setting: str | None, notes: list[str]) -> Record:
    """The record without its impossible readings, unless they are too many to be faults."""
    variable, values = record.variable, record.values
    low, high = _POSSIBLE[variable]
    faults = (values < low) | (values > high) | np.isinf(values)
    doubt = _unit_doubt(variable, values.mask(faults))
    if faults.sum() > max(_MOST_FAULTS * values.count(), 1):
        doubt = f"has {faults.sum():,} readings outside {low} to {high}, such as " + _first(
            values[faults]
        )
    if doubt:
        unit = {"temperature_f": "degrees F", "flow_cfs": "cfs"}.get(variable, "inches")
        remedy = (
            f" If its unit is another, give that in {setting}.units.{READ_AS[variable]}; "
            f"list codes for gaps in {setting}.missing."
        )
        raise DataError(f"{record.where}, taken in {unit}, {doubt}.{remedy if setting else ''}")
    if variable == "swe_in":  # A median follows a storm's step, but not a spike.
        usual = values.rolling(5, center=True, min_periods=3).median()
        faults |= (values - usual).abs() > _SNOW_SPIKE_IN
    if faults.any():
        notes.append(
            f"{record.where}: {faults.sum()} implausible reading(s) count as gaps, the first "
            f"{_first(values[faults])}."
        )
    values = values.mask(faults)
    if variable != "temperature_f" and (below := (values < 0).sum()):
        notes.append(f"{record.where}: {below} reading(s) below zero count as zero.")
        values = values.clip(lower=0)
    return Record(variable, record.where, values)


def _first(values: pd.Series) -> str:
    return f"{values.iloc[0]:g} on {values.index[0]:%Y-%m-%d}"


def _unit_doubt(variable: str, values: pd.Series) -> str | None:
    """What a year or more of readings shows that no river basin's weather does."""
    if values.count() < 330:
        return None
    if variable == "temperature_f":
        warmest = values.rolling(30, min_periods=15).mean().max()
        if not 38 <= warmest <= 105:
            return f"averages {warmest:.0f} in its warmest month"
    if variable == "precipitation_in" and not 0.5 <= 365 * values.mean() <= 300:
        return f"comes to {365 * values.mean():,.1f} a year"
    return None
