"""NEM12, the interval meter data of Australia's electricity market."""

import numpy as np
import pandas as pd

from ..columns.numbers import note_partial, read_numbers
from ..formats.delimited import TextGrid
from ..formats.sheet import Sheet
from ..limits import check_shape
from ..origin import Origin, counted, listing, quote
from ..times.steps import group_rows
from ..vocabulary.time_spellings import HOUR, MINUTE, fixed_zone
from ..vocabulary.units import parse_unit
from .reshape import as_times, find_row, meter_columns, read_times, rebuilt, spread

_NEM_OFFSET = 10 * HOUR  # The market keeps Queensland's clock, without daylight saving.


def nem12(grid: TextGrid) -> Sheet | None:
    """Australia's meter data: a 200 record opens a channel, and each 300 record is a day."""
    first = next(iter(grid.head.values()))
    if find_row(grid, "100", "nem13") is not None:
        raise grid.origin.error("this is NEM13, which has no intervals; ask for NEM12")
    is_bare = first[0] == "200" and len(first) > 8 and parse_unit(first[7]) is not None
    if find_row(grid, "100", "nem12") is None and not is_bare:  # Some portals drop record 100.
        return None
    cells = {f"column {number}": column for number, column in enumerate(grid.columns, 1)}
    sheet = Sheet(grid.origin, cells, np.arange(1, len(grid.used) + 1), ",")
    kinds = sheet.text("column 1")
    days = np.flatnonzero(kinds == "300")
    openings = np.flatnonzero(kinds == "200")
    if not len(days) or not len(openings) or days[0] < openings[0] or len(cells) < 9:
        raise grid.origin.error("NEM12 needs a 200 record, and 300 records after it")
    if kinds[grid.used][-1] != "900":
        grid.origin.note("The closing 900 record is missing, so the file may be cut short.")
    channels = _nem12_channels(sheet.take(openings)).iloc[np.searchsorted(openings, days) - 1]
    is_energy = channels["suffix"].str.match("[EB]").to_numpy()
    if len(others := channels["suffix"][~is_energy]):
        grid.origin.note(
            f"Left out, as neither imports (E) nor exports (B): {counted(len(others), 'row')} of "
            f"{listing(others.unique())}."
        )
    strange = grid.used & ~np.isin(kinds, ["100", "200", "300", "400", "500", "900"])
    if strange.any():
        grid.origin.note(
            f"Left out, as no record of NEM12: {counted(strange.sum(), 'row')}, "
            f"from row {strange.argmax() + 1}."
        )
    channels = channels.assign(row=days)[is_energy]
    if channels.empty:
        raise grid.origin.error("the file has no channel of energy imported (E) or exported (B)")
    return _nem12_meters(sheet, kinds, channels)


def _nem12_channels(records: Sheet) -> pd.DataFrame:
    suffixes = pd.Series(records.text("column 5")).str.upper()
    minutes = read_numbers(records, "column 9")
    kwh = np.ones(len(minutes))
    for index, (suffix, text) in enumerate(zip(suffixes, records.text("column 8"), strict=True)):
        unit = parse_unit(text)
        if suffix[:1] not in ("E", "B"):
            continue
        if unit is None or unit.dimension != "energy":
            raise records.error(f"{quote(text)} is not Wh, kWh or MWh", index, "column 8")
        if minutes[index] not in (1, 5, 10, 15, 30, 60):
            raise records.error("this is no interval length of NEM12", index, "column 9")
        kwh[index] = unit.factor
    meters = records.text("column 2")
    return pd.DataFrame({"meter": meters, "suffix": suffixes, "minutes": minutes, "kwh": kwh})


def _nem12_power(sheet: Sheet, kinds: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """The readings in some 300 records of `count` intervals, less those flagged as null."""
    days, flag = sheet.take(rows), f"column {count + 3}"
    flags = pd.Series(days.text(flag) if flag in days.columns else [""] * len(rows)).str.upper()
    if (odd := ~flags.str.match("[AEFNSV]").to_numpy()).any():
        problem = f"the record does not hold {count} readings and then a quality flag"
        raise days.error(problem, int(odd.argmax()), None)
    values = np.column_stack([read_numbers(days, f"column {n + 3}") for n in range(count)])
    values[flags.str.startswith("N")] = np.nan
    events = np.flatnonzero(kinds == "400")
    events = events[np.isin(sheet.take(events).text("column 4"), ["N", "n"])]
    if len(events):
        every_day, nulls = np.flatnonzero(kinds == "300"), sheet.take(events)
        owners = every_day[np.searchsorted(every_day, events) - 1]
        bounds = (np.nan_to_num(read_numbers(nulls, f"column {n}")).clip(1, count) for n in (2, 3))
        for owner, first, last in zip(owners, *bounds, strict=True):
            values[rows == owner, int(first) - 1 : int(last)] = np.nan
    return values


def _nem12_meters(sheet: Sheet, kinds: np.ndarray, days: pd.DataFrame) -> Sheet:
    """Add up each meter's channels, at the longest interval that the file has."""
    lengths = sorted(int(minutes) for minutes in days["minutes"].unique())
    step = int(np.lcm.reduce(lengths))
    if len(lengths) > 1:
        sheet.origin.note(f"Interval lengths differ, and are all averaged to {step} min.")
    rows, per_day = days["row"].to_numpy(), 1440 // step
    check_shape(sheet.origin.path, len(rows), per_day)
    power_kw = np.empty((len(rows), per_day))
    for minutes in lengths:
        part = (days["minutes"] == minutes).to_numpy()
        energy = _nem12_power(sheet, kinds, rows[part], 1440 // minutes)
        power_kw[part] = energy.reshape(len(energy), per_day, -1).sum(axis=2) * 60 / step
    power_kw *= days["kwh"].to_numpy()[:, None]

    meters, dates = days["meter"].to_numpy(), read_times(sheet.take(rows), "column 2")
    suffixes = days["suffix"].to_numpy()
    firsts, sources = spread(sheet, [meters, dates], suffixes, np.arange(len(rows)))
    # A day that one channel sends again is joined with the others' only one, so that it conflicts.
    by_day = pd.DataFrame(sources).groupby([meters[firsts], dates[firsts]]).ffill()
    totals = {
        direction: _total(sheet.origin, own, power_kw, meters[firsts], dates[firsts]).ravel()
        for direction in "EB"
        if not (own := by_day.filter(regex=f"^{direction}")).empty
    }
    if "E" not in totals:
        raise sheet.origin.error("the file has exports (B) but no imports (E)")
    ticks = (dates[firsts, None] + np.arange(per_day) * step * MINUTE).ravel() - _NEM_OFFSET
    columns = {
        "timestamp": as_times(ticks, fixed_zone(_NEM_OFFSET)),
        "customer_id": np.repeat(meters[firsts], per_day),
        **meter_columns(sheet.origin, "kw", totals["E"], totals.get("B")),
    }
    return rebuilt(sheet, np.repeat(rows[firsts], per_day), columns, layout="NEM12")


def _total(
    origin: Origin,
    sources: pd.DataFrame,
    power_kw: np.ndarray,
    meters: np.ndarray,
    dates: np.ndarray,
) -> np.ndarray:
    """One direction's sum, by day and interval. `sources` has each channel's row of `power_kw`.

    A channel is zero before it is fitted and after it is taken out. In between, a day that it lacks
    is a gap. So is a time at which a meter has no channel of imports.
    """
    per_day = power_kw.shape[1]
    parts = np.full((sources.shape[1], len(sources), per_day), np.nan)
    idle = np.zeros(parts.shape, bool)
    places = dates[:, None] + np.arange(per_day)  # They need only sort as the intervals do.
    for part, is_idle, (suffix, source) in zip(parts, idle, sources.items(), strict=True):
        present = source.notna().to_numpy()
        part[present] = power_kw[source[present].astype(int)]
        for days in group_rows(pd.factorize(meters)[0]):
            own, read = dates[days][present[days]], places[days][~np.isnan(part[days])]
            if not len(read):
                is_idle[days] = not len(own)
                continue
            starts_late, ends_early = own.min() > dates[days].min(), own.max() < dates[days].max()
            is_idle[days] = (starts_late & (places[days] < read.min())) | (
                ends_early & (places[days] > read.max())
            )
            if starts_late or ends_early:
                first, last = np.array([own.min(), own.max()], "M8[us]").astype("M8[D]")
                origin.note(
                    f"Channel {suffix} of meter {quote(meters[days[0]])} runs from {first} to "
                    f"{last}, and adds nothing on other days."
                )
    is_import = sources.columns[0].startswith("E")
    total = np.where(idle, 0, parts).sum(axis=0)
    name = "import_kw" if is_import else "export_kw"
    note_partial(origin, name, np.array([total, np.fmax.reduce(parts)])[:, ~idle.all(axis=0)])
    return np.where(idle.all(axis=0) & is_import, np.nan, total)
