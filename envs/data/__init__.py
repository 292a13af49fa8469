"""One reader for every task's tables: delimited text, archives, Parquet, workbooks, DataFrames.

    table = read_table(path, ReadOptions())        # or a task's `read` setting

A column is asked for by a name that ends in its unit (`load_kw`, `temp_air_c`, `flow_cfs`), and
comes converted to that unit, whatever the file calls it. Any header works as a name too. Gaps are
NaN; nothing is filled. What is doubtful raises a `DataError` that names the setting to settle it.

    table.has("pv_kw"), table.header("pv_kw")      # is it there, and under which header?
    table.numbers("load_kw"), table.text("customer_id"), table.times()     # rows in file order
    table.frame()                                  # every column under its own header, typed
    table.series("load_kw", "pv_kw")               # a TimeSeries: sorted, each time once
    table.series_by("customer_id", "net_kw")       # long tables: {id: TimeSeries}
    table.wide("net_kw")                           # wide tables: a column for each customer
    table.where(row, "load_kw")                    # "a.csv, row 7, column 'Load'", for messages
    table.layout, table.headers, table.site, table.snapshots, table.notes

    powers = read_powers(path, "load_kw")          # many loads, wide or long: powers.kw, .kvar

    series.frame, series.step, series.regular(), series.gaps()

Known names: timestamp, customer_id, station, load_kw, pv_kw, net_kw (import less export),
capacity_kw, ghi_wm2, dni_wm2, dhi_wm2, temp_air_c, wind_speed_ms, flow_cfs, swe_in,
precipitation_in, energy_usd_per_mwh, reg_up_usd_per_mw, reg_down_usd_per_mw, spin_usd_per_mw,
latitude, longitude. Another ending gives another unit: `temp_air_f`, `swe_mm`, `load_mw`.

Times mark the start of each interval, unless `table.snapshots`. They carry a zone if the file or
`ReadOptions.timezone` gives one, and are otherwise naive. A file with several UTC offsets comes in
the smallest of them, its standard time. Daily tables come as naive dates.
"""

from .describe import describe_file
from .formats.sheet import Site
from .options import ReadOptions
from .powers import Powers, read_powers
from .reader import read_table
from .table import Table
from .times.series import Gap, TimeSeries

__all__ = [
    "Gap",
    "Powers",
    "ReadOptions",
    "Site",
    "Table",
    "TimeSeries",
    "describe_file",
    "read_powers",
    "read_table",
]
