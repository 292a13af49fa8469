"""Read each lane's minute of the series into packs. `now` has an index for each real lane."""

import numpy as np

from ...grid.solver.arrays import Room
from ...grid.solver.machine.memory import gather, load, store
from ...grid.solver.machine.packs import inlined, routine
from ...grid.solver.machine.simd import add_product, make_complex, minimum, rounded_like, widened
from .layout import MOST_KW, Scratch, Series


@inlined
def _locate(now: np.ndarray, offsets: np.ndarray) -> None:
    for lane in range(offsets.shape[1]):
        offsets[0, lane] = now[min(lane, len(now) - 1)]


@inlined
def _locate_rows(table: np.ndarray, row_of_minute: np.ndarray, offsets: np.ndarray) -> None:
    """Turn minutes into offsets in a table. One that no column uses has a single row."""
    for lane in range(offsets.shape[1]):
        row = row_of_minute[min(offsets[0, lane], len(row_of_minute) - 1)]
        offsets[0, lane] = row * table.shape[1]


@routine
def read_sun(
    series: Series, rating: np.ndarray, now: np.ndarray, offsets: np.ndarray, sun_kw: np.ndarray
) -> None:
    _locate(now, offsets)
    common = gather(series.pv_pu, offsets, 0)
    _locate_rows(series.pv_table, series.pv_row, offsets)
    for inverter in range(len(rating)):
        column = series.pv_column[inverter]
        level = common if column < 0 else widened(gather(series.pv_table, offsets, column))
        store(sun_kw, inverter, minimum(level * series.pv_kw[inverter], rating[inverter, MOST_KW]))


@routine
def read_minute(
    series: Series, rating: np.ndarray, now: np.ndarray, scratch: Scratch, room: Room
) -> None:
    """The sun, the price, the sources, and the branches that no agent controls."""
    offsets, power_kva, table = scratch.offsets, room.work.power_kva, series.load_table
    read_sun(series, rating, now, offsets, scratch.available_kw)
    _locate(now, offsets)
    store(scratch.usd_per_kw, 0, gather(series.energy_usd_per_kw, offsets, 0))
    store(room.source_pu, 0, gather(series.source_pu, offsets, 0))
    load_pu = rounded_like(gather(series.load_pu, offsets, 0), power_kva)
    _locate_rows(table, series.load_row, offsets)
    for branch in range(len(power_kva)):
        per_unit, columns = load(series.load_kva, branch), series.load_columns[branch]
        if columns[0] < 0:
            store(
                power_kva, branch, add_product(load(series.steady_kva, branch), load_pu, per_unit)
            )
        else:
            kw = rounded_like(gather(table, offsets, columns[0]), power_kva) * per_unit.real
            kvar = rounded_like(gather(table, offsets, columns[1]), power_kva) * per_unit.imag
            store(power_kva, branch, make_complex(kw, kvar))
