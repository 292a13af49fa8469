"""Read each lane's minute of the series into packs. `now` has an index for each real lane."""

import numpy as np

from ...grid.solver.arrays import Work
from ...grid.solver.memory import load, store
from ...grid.solver.simd import add_product, imag, make_complex, minimum, real, routine
from .layout import MOST_KW, Series


@routine
def read_sun(series: Series, rating: np.ndarray, now: np.ndarray, available_kw: np.ndarray) -> None:
    for lane in range(len(now)):
        common = series.pv_pu[now[lane]]
        for inverter in range(len(rating)):
            column = series.pv_column[inverter]
            level = common if column < 0 else series.pv_table[series.pv_row[now[lane]], column]
            available_kw[inverter, lane] = level
    for inverter in range(len(rating)):
        sun_kw = load(available_kw, inverter) * series.pv_kw[inverter]
        store(available_kw, inverter, minimum(sun_kw, rating[inverter, MOST_KW]))


@routine
def read_prices(energy_usd_per_kw: np.ndarray, now: np.ndarray, usd_per_kw: np.ndarray) -> None:
    for lane in range(len(now)):
        usd_per_kw[0, lane] = energy_usd_per_kw[now[lane]]


@routine
def read_loads(series: Series, now: np.ndarray, work: Work) -> None:
    """Give the sources, and the branches that no agent controls, their minute's values."""
    power_kva, columns = work.power_kva, series.load_columns
    for lane in range(len(now)):
        work.source_pu[0, lane] = series.load_pu[now[lane]]
    load_pu, any_own = load(work.source_pu, 0), False
    for lane in range(len(now)):
        work.source_pu[0, lane] = series.source_pu[now[lane]]
    for branch in range(len(power_kva)):
        any_own |= columns[branch, 0] >= 0
    for lane in range(len(now) if any_own else 0):
        row = series.load_table[series.load_row[now[lane]]]
        for branch in range(len(power_kva)):
            if columns[branch, 0] >= 0:
                power_kva[branch, 0, lane] = load(row, columns[branch, 0])
                power_kva[branch, 1, lane] = load(row, columns[branch, 1])
    for branch in range(len(power_kva)):
        per_unit = series.load_kva[branch]
        if columns[branch, 0] < 0:
            drawn = add_product(series.steady_kva[branch], load_pu, per_unit)
        else:
            level = load(power_kva, branch)
            drawn = make_complex(real(level) * per_unit.real, imag(level) * per_unit.imag)
        store(power_kva, branch, drawn)
