"""A user's meter readings: long or wide, net load alone or with its parts."""

from pathlib import Path

import pandas as pd

from ..data import ReadOptions, Table, TimeSeries, read_table
from ..data.sunshine import compare_with_sun
from ..errors import DataError, LimitError
from .homes import Homes
from .wide import customers_in_columns

SHORTEST_STEP, LONGEST_STEP = pd.Timedelta(minutes=5), pd.Timedelta(minutes=60)
MAX_READINGS = 100_000_000
_PARTS = ("net_kw", "load_kw", "pv_kw")
_BALANCE_KW = 0.05


def read_homes(path: str, options: ReadOptions) -> Homes:
    """The file's customers, on one even index."""
    table = read_table(path, options)
    series = _series(table, options)
    step = _common_step(path, series)
    index = _common_index(path, series, step)
    net, pv, notes = {}, {}, []
    for customer, one in series.items():
        frame = one.frame.reindex(index=index, columns=list(_PARTS))
        net_kw, load_kw, pv_kw = (frame[name] for name in _PARTS)
        if pv_kw.sum() < 0 and pv_kw.min() < -0.1:
            raise DataError(
                f"{path}: the PV of customer {customer} is negative, so its sign looks flipped. "
                "Generation must be positive."
            )
        if ((load_kw - pv_kw - net_kw).abs() > _BALANCE_KW).sum() > 0.01 * net_kw.count():
            notes.append(f"Customer {customer}: net load is not load less PV. Net load is used.")
        net[customer] = net_kw.fillna(load_kw - pv_kw)
        pv[customer] = pv_kw.fillna(load_kw - net_kw)
        if net[customer].isna().all() and load_kw.notna().any():
            net[customer] = load_kw
            notes.append("Where a customer has load but no PV readings, load is taken as net load.")
    place, pv_frame = table.place(), pd.DataFrame(pv)
    if table.has("pv_kw"):
        mean_kw = table.centred(TimeSeries(pv_frame.mean(axis=1).to_frame("pv_kw"), step))["pv_kw"]
        notes += compare_with_sun(mean_kw, step, place, table.remedies("pv_kw"))
    capacity_kw = capacities(table) if table.has("capacity_kw") and table.has("customer_id") else {}
    return Homes(
        "measured",
        Path(path).name,
        step,
        pd.DataFrame(net),
        pv_frame,
        place[0],
        place[1],
        capacity_kw=capacity_kw,
        notes=(*table.notes, *notes),
    )


def capacities(table: Table) -> dict[str, float]:
    """Each customer's rated DC size, where the table has one."""
    sizes = pd.Series(table.numbers("capacity_kw")).groupby(table.text("customer_id")).max()
    return {str(customer): float(size) for customer, size in sizes.dropna().items()}


def require_zone(path: str, index: pd.DatetimeIndex, setting: str) -> None:
    if index.tz is None:
        raise DataError(
            f"{path}: the times have no time zone, so the sun's place is unknown. "
            f"Set {setting}.timezone, such as America/Chicago or UTC-06:00."
        )


def _series(table: Table, options: ReadOptions) -> dict[str, TimeSeries]:
    names = [name for name in _PARTS if table.has(name)]
    if names == ["pv_kw"]:
        raise DataError(
            f"{table.path} has PV but neither net load nor load. "
            "Name the column: task.read.columns.net_kw=HEADER."
        )
    if table.has("customer_id"):
        return table.series_by("customer_id", *(names or ["net_kw"]))
    if names:
        return {"1": table.series(*names)}
    return customers_in_columns(table, options)


def _common_step(path: str, series: dict[str, TimeSeries]) -> pd.Timedelta:
    steps = {one.step for one in series.values() if len(one.frame) > 1}
    if not steps:
        raise DataError(f"{path} has too few readings: no customer has two.")
    minutes = " and ".join(f"{step.total_seconds() / 60:g}" for step in sorted(steps))
    if max(steps) > LONGEST_STEP:
        raise DataError(f"{path} has readings {minutes} minutes apart; the longest step is 60.")
    if len(steps) > 1 or min(steps) < SHORTEST_STEP:
        common = max(*steps, SHORTEST_STEP).total_seconds() / 60
        raise DataError(
            f"{path} has readings {minutes} minutes apart, and needs one step of 5 to 60 minutes. "
            f"Set task.read.step={common:g}min to average them."
        )
    return steps.pop()


def _common_index(path: str, series: dict[str, TimeSeries], step: pd.Timedelta) -> pd.DatetimeIndex:
    first = min(one.frame.index[0] for one in series.values())
    last = max(one.frame.index[-1] for one in series.values())
    for customer, one in series.items():
        require_zone(path, one.frame.index, "task.read")
        if (one.frame.index[0] - first) % step:
            raise DataError(
                f"{path}: customer {customer} is read at other minutes than the rest. "
                f"Set task.read.step={LONGEST_STEP.seconds // 60}min to average them."
            )
    rows = (last - first) // step + 1
    if rows * len(series) > MAX_READINGS:
        raise LimitError(
            f"{path} spans {first} to {last} for {len(series):,} customers, which is more than "
            f"{MAX_READINGS:,} intervals in all. Split the file."
        )
    return pd.date_range(first.tz_convert("UTC"), periods=rows, freq=step).tz_convert(first.tz)
