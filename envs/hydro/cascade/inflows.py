"""The natural inflow of each node of a cascade, year by year."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...data import ReadOptions, Table, read_table
from ...errors import DataError, SettingError
from ..daily import bridge, daily, dates_of, longest_run
from ..synthetic import synthetic_basin
from ..water_year import AF_PER_CFS_DAY, water_year_of, whole_years
from .model import Cascade

Years = dict[int, np.ndarray]
"""For each water year, the inflow in cfs by (day, node)."""

TABLE_7_1_AF = {
    "ctrl": (47_683, 85_541, 34_756, 222_732, 4_689, 8_097),
    "clean": (50_353, 92_793, 35_804, 225_737, 4_791, 8_245),
}
"""Kabir (2022): the inflows of water year 2015 with aerosols and without."""
_TABLE_7_1_LAKES = ("edison", "florence", "huntington", "mammoth", "redinger", "shaver")
_BEAR_OVER_EDISON = 0.9
_LONGEST_GAP_DAYS = 7
_PLAUSIBLE_RATIO = 25  # of a site's mean year to its reference year, either way


def annual_af(cascade: Cascade, preset: str | None = None) -> np.ndarray:
    """Each node's reference inflow: the cascade's own, or a column of Table 7.1."""
    if preset is None:
        if not cascade.inflow_af.any():
            raise DataError(
                f"{cascade.name} gives no node an inflow_af. Add them, or set task.inflows to a "
                "file with a column for each node that has an inflow."
            )
        return cascade.inflow_af
    volumes: dict[str, float] = dict(zip(_TABLE_7_1_LAKES, TABLE_7_1_AF[preset], strict=True))
    volumes["bear"] = _BEAR_OVER_EDISON * volumes["edison"]
    if absent := [name for name in volumes if name not in cascade.nodes]:
        raise SettingError(f"inflows={preset} is for Big Creek: {cascade.name} has no {absent[0]}")
    return np.array([volumes.get(name, 0.0) for name in cascade.nodes])


def builtin_inflows(cascade: Cascade, preset: str | None, water_year: int | None) -> Years:
    """The synthetic basin's hydrographs. The test year has exactly the reference volumes."""
    basin, volumes = synthetic_basin(), annual_af(cascade, preset)
    labels = water_year_of(basin.weather.dates)
    shapes = {int(year): basin.flow_cfs[labels == year] for year in np.unique(labels)}
    mean, test = basin.flow_cfs.sum() / len(shapes), water_year or max(shapes)
    return {
        year: np.outer(shape / (shape.sum() if year == test else mean), volumes / AF_PER_CFS_DAY)
        for year, shape in shapes.items()
    }


def gauge_shares(cascade: Cascade, gauge: str) -> np.ndarray:
    """Each node's inflow as a multiple of the gauge's, by their reference volumes."""
    volumes = annual_af(cascade)
    gauged = {name: af for name, af in zip(cascade.nodes, volumes, strict=True) if af > 0}
    gauged.setdefault("total", volumes.sum())
    if gauge not in gauged:
        raise SettingError(f"gauge must be one of {', '.join(gauged)}, not {gauge!r}")
    return volumes / gauged[gauge]


def read_inflows(
    path: str, options: ReadOptions, cascade: Cascade, gauge: str | None
) -> tuple[Years, list[str]]:
    """A column `NODE_cfs` for each node, or one `flow_cfs` that all nodes share."""
    table, file = read_table(path, options), Path(path).name
    columns = _node_columns(table, cascade)
    if not columns and not table.has("flow_cfs"):
        fed = [f"{n}_cfs" for n, af in zip(cascade.nodes, cascade.inflow_af, strict=True) if af]
        raise DataError(
            f"{file} has neither flow_cfs nor a node's column, such as "
            f"{', '.join(fed or [cascade.nodes[0] + '_cfs'])}. Name one in task.read.columns."
        )
    if columns and gauge is not None:
        raise SettingError(f"gauge is for a file with one flow, but {file} has columns by node")
    names = list(columns.values()) or ["flow_cfs"]
    series = table.series(*names)
    frame = pd.DataFrame({name: daily(series, name, file) for name in names})
    notes = list(table.notes)
    headers = [f"{file}, column {table.header(name)!r}" for name in names]
    flows, dates = _mend(frame, headers, notes), dates_of(frame)
    years = whole_years(dates, np.isfinite(flows).all(axis=1))
    if not years:
        raise DataError(_no_whole_year(dates, flows, headers))
    labels = water_year_of(dates)
    mean_af = flows[np.isin(labels, years)].sum(axis=0) * AF_PER_CFS_DAY / len(years)
    if columns:
        shares = _column_shares(cascade, list(columns), mean_af, headers, notes)
    elif gauge is not None:
        shares = gauge_shares(cascade, gauge)[None]
        _check_volume(headers[0], mean_af[0], annual_af(cascade).sum() / shares.sum(), gauge)
    elif mean_af[0] == 0:
        raise DataError(f"{headers[0]} is zero throughout")
    else:
        shares = annual_af(cascade)[None] / mean_af[0]
        notes.append(
            f"{headers[0]} gives the shape of every inflow, scaled so that its mean year has the "
            "cascade's reference volumes. Set task.gauge to keep its own volume."
        )
    return {year: flows[labels == year] @ shares for year in years}, notes


def _node_columns(table: Table, cascade: Cascade) -> dict[int, str]:
    names = {node: f"{name}_cfs" for node, name in enumerate(cascade.nodes)}
    return {node: name for node, name in names.items() if table.has(name)}


def _mend(frame: pd.DataFrame, headers: list[str], notes: list[str]) -> np.ndarray:
    mended = []
    for header, values in zip(headers, frame.to_numpy().T, strict=True):
        bridged = bridge(values, _LONGEST_GAP_DAYS)
        if count := np.isnan(values).sum() - np.isnan(bridged).sum():
            notes.append(f"{header}: {count} missing days were interpolated.")
        if np.isnan(bridged).any():
            gap = longest_run(dates_of(frame), np.isnan(bridged))
            notes.append(f"{header}: years with a longer gap, such as {gap}, are left out.")
        if count := (bridged < 0).sum():
            notes.append(f"{header}: {count} days of negative inflow count as zero.")
        mended.append(np.maximum(bridged, 0))
    return np.stack(mended, axis=1)


def _no_whole_year(dates: np.ndarray, flows: np.ndarray, headers: list[str]) -> str:
    worst = int(np.isnan(flows).sum(axis=0).argmax())
    gaps = np.isnan(flows[:, worst])
    hole = f", with a gap from {longest_run(dates, gaps)}" if gaps.any() else ""
    return (
        f"{headers[worst]} runs from {dates[0]} to {dates[-1]}{hole}. "
        "It needs a whole water year, 1 October to 30 September."
    )


def _column_shares(
    cascade: Cascade, nodes: list[int], mean_af: np.ndarray, headers: list[str], notes: list[str]
) -> np.ndarray:
    """By (column, node). A node without a column follows the sum of those that have one."""
    reference = cascade.inflow_af
    for node, af, header in zip(nodes, mean_af, headers, strict=True):
        _check_volume(header, af, reference[node], cascade.nodes[node])
    shares = np.eye(len(reference))[nodes]
    absent = [n for n in np.flatnonzero(reference) if n not in nodes]
    if absent:
        names = ", ".join(f"{cascade.nodes[node]}_cfs" for node in absent)
        if not reference[nodes].any():
            raise DataError(f"the inflows lack the columns {names}")
        shares[:, absent] = reference[absent] / reference[nodes].sum()
        notes.append(f"The inflows lack {names}, made here in proportion to the other columns.")
    return shares


def _check_volume(header: str, mean_af: float, reference_af: float, site: str) -> None:
    if mean_af and reference_af and abs(np.log(mean_af / reference_af)) > np.log(_PLAUSIBLE_RATIO):
        raise DataError(
            f"{header} comes to {mean_af:,.0f} acre-feet a year, where the cascade's inflow_af for "
            f"{site} is {reference_af:,.0f}. If it is not in cfs, give its unit in task.read.units."
        )
