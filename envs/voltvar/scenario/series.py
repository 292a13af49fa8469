"""Lay a split's minutes out by branch and inverter, as the kernels read them."""

import numpy as np

from ...grid.network import Network
from ..kernels.layout import ARRAY_KW, MINUTES_PER_HOUR, Series
from ..profiles.supply import Minutes, PowerTable
from .equipment import Equipment


def _spread(table: PowerTable | None, minutes: Minutes, elements: np.ndarray) -> tuple:
    """A table's values, its row for each minute, and some elements' columns and factors."""
    if table is None or minutes.table_minutes is None:
        columns = np.full((len(elements), 2), -1)
        return np.zeros((1, 1), np.float32), np.zeros(1, np.int32), columns, np.zeros(columns.shape)
    values = np.require(table.values, np.float32, ["C", "W"])
    columns = table.columns[elements].astype(np.int64)
    return values, table.rows(minutes.table_minutes), columns, table.factors[elements]


def lay_out(
    minutes: Minutes,
    equipment: Equipment,
    network: Network,
    load_scale: float,
    prices_usd_per_mwh: np.ndarray,
) -> Series:
    feeder, branches = equipment.feeder, network.branches
    legs = [len(element.legs) for element in (*feeder.loads, *feeder.generators)]
    elements = np.repeat(np.arange(len(legs)), legs)
    load_table, load_row, load_columns, factors = _spread(minutes.loads, minutes, elements)
    own = load_columns[:, 0] >= 0
    drawn = np.where(branches.generator < 0, branches.share, -branches.share)
    nominal_kva = np.where(branches.is_load, branches.power_kva, 0j)
    arrays = len(feeder.loads) + equipment.inverters
    pv_table, pv_row, pv_columns, pv_factors = _spread(minutes.arrays, minutes, arrays)
    pv_column, array_kw = pv_columns[:, 0].copy(), equipment.inverter_rating[:, ARRAY_KW]
    source_pu = np.ones(len(minutes.load_pu))
    if minutes.source_pu is not None:
        source_pu = minutes.source_pu / np.float64(feeder.sources[0].voltage_pu)
    return Series(
        load_pu=np.require(minutes.load_pu, float, ["C", "W"]),
        pv_pu=np.require(minutes.pv_pu, float, ["C", "W"]),
        source_pu=source_pu,
        energy_usd_per_kw=prices_usd_per_mwh / 1000 / MINUTES_PER_HOUR,
        load_table=load_table,
        load_row=load_row,
        load_columns=np.ascontiguousarray(load_columns),
        load_kva=np.where(own, drawn * (factors @ [1, 1j]), nominal_kva * load_scale),
        steady_kva=np.where(own, 0j, branches.power_kva - nominal_kva),
        pv_table=pv_table,
        pv_row=pv_row,
        pv_column=pv_column,
        pv_kw=np.where(pv_column < 0, array_kw, pv_factors[:, 0]),
    )
