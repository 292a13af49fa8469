"""The power of many loads or arrays, from a wide or a long table, as 32-bit floats."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import DataError, LimitError
from .columns.lookup import asked_unit, locate
from .columns.numbers import try_numbers
from .formats.sheet import Sheet, is_unnamed
from .formats.unpack import DAMAGE
from .large import Pieces, as_float32, open_large
from .limits import LIMITS, check_limit, check_shape
from .options import ReadOptions
from .origin import Origin, listing, quote
from .reader import Source, open_sheet, origin_of
from .table import Table
from .times.series import TimeSeries
from .vocabulary.names import quantity_of

_UNITS = "[kM]?(?:W|var)h?"
# Without brackets a bare W is more likely part of a name, as in "bus_7_w".
_UNIT_AT_END = re.compile(
    rf"(?P<name>.*?)(?: ?[(\[](?P<unit>{_UNITS})[)\]]|(?:^|[ _.:-])(?P<bare>(?=[kM]){_UNITS}))",
    re.IGNORECASE,
)
_KEY_HEADER = "(load|array|pv|pvsystem|element)(name|id)|name"
_KEY_OR_READINGS = "load|array|pv|pvsystem|element"
_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class Powers:
    """Frames of float32 on one time index, with a column for each name, and NaN in the gaps."""

    kw: TimeSeries
    kvar: TimeSeries | None
    """Of those names that have reactive power."""
    notes: tuple[str, ...]


class _RepeatsError(DataError):
    """A long table repeats a name and a time, which only reading it whole can settle."""


@dataclass(frozen=True)
class _Channel:
    """A column of readings: its header, whose they are, and their unit as if they were active."""

    header: str
    owner: str
    unit: str | None
    is_reactive: bool


def read_powers(
    source: Source,
    name: str = "load_kw",
    options: ReadOptions | None = None,
    *,
    setting: str = "task.read",
) -> Powers:
    """Read `load_kw` or `pv_kw` for each name in a table. With no unit stated, it is in kW.

    A wide table has a column for each name, such as `s1`, `s1 (MW)` or `s1_kvar`. A long one has a
    column of names, one of power and perhaps one of kvar. A large table is read in pieces, so that
    it takes little more memory than the result.
    """
    origin = origin_of(source, options, setting)
    try:
        pieces = open_large(origin, source)
        if pieces:
            try:
                return _read(pieces.head, pieces, name)
            except _RepeatsError:
                if pieces.count > LIMITS["rows"]:
                    raise
        return _read(open_sheet(origin, source), None, name)
    except MemoryError:
        raise LimitError(f"{origin.path} does not fit in the memory that is free.") from None
    except (*DAMAGE, pa.ArrowException) as error:
        raise origin.error(f"the file is damaged or cannot be read ({quote(error)})") from error


def _read(sheet: Sheet, pieces: Pieces | None, name: str) -> Powers:
    times = Table(sheet).time_headers()
    labels = [header for header in sheet.columns if header in times]
    headers = [h for h in sheet.columns if h not in labels and not is_unnamed(h)]
    key = _key(sheet, labels, headers)
    if not key and (worded := [header for header in headers if _holds_words(sheet, header)]):
        key = next((header for header in worded if _parts_rows(sheet, labels, header)), None)
        if not key:
            sheet.origin.note(f"Left out, as text: {listing(worded)}.")
            headers = [header for header in headers if header not in worded]
    if key:
        channels = _long_channels(sheet, [h for h in headers if h != key], name)
        if pieces is None:
            return _from_series(sheet, key, channels, name)
        sheet, channels, values = _pivoted(pieces, labels, key, channels)
    else:
        channels = sorted(map(_channel, headers), key=lambda channel: channel.is_reactive)
        _check_owners(sheet.origin, channels)
        check_shape(sheet.origin.path, pieces.count if pieces else len(sheet.rows), len(channels))
        if pieces is None:
            values = np.empty((len(sheet.rows), len(channels)), np.float32, order="F")
        else:
            sheet, values = _gathered(pieces, labels, [channel.header for channel in channels])
    return _in_order(sheet, channels, values, name)


def _channel(header: str) -> _Channel:
    match = _UNIT_AT_END.fullmatch(header)
    if match is None:
        return _Channel(header, header, None, is_reactive=False)
    unit = (match["unit"] or match["bare"]).lower()
    return _Channel(header, match["name"].strip(), unit.replace("var", "w"), "var" in unit)


def _key(sheet: Sheet, time_headers: list[str], headers: list[str]) -> str | None:
    """The column of a long table's names. One headed `load` may hold readings instead."""
    if found := [*locate(sheet, "customer_id"), *locate(sheet, "station")]:
        return found[0]
    plain = sheet.find(_KEY_HEADER)
    header = plain or sheet.find(_KEY_OR_READINGS)
    if header is None or header not in headers or len(headers) < 2:
        return None
    if plain or sheet.find("values?|readings?") or any(not _channel(h).owner for h in headers):
        return header
    numbers, is_text = try_numbers(sheet, header)
    if is_text.any():
        return header
    return header if not (numbers % 1).any() and _parts_rows(sheet, time_headers, header) else None


def _parts_rows(sheet: Sheet, time_headers: list[str], header: str) -> bool:
    """Whether a column tells apart the rows that share a time."""
    codes = pd.DataFrame({h: sheet.distinct(h)[1] for h in [*time_headers, header]})
    shared = codes.duplicated(time_headers or None, keep=False) & ~codes.duplicated(keep=False)
    return bool(shared.mean() > 0.5)


def _holds_words(sheet: Sheet, header: str) -> bool:
    """Whether a column has text, and no number at all."""
    column = sheet.columns[header]
    if column.type != pa.string() or re.match(r"\W*\d[\d.,]*$", column[0].as_py() or ""):
        return False
    numbers, is_text = try_numbers(sheet, header)
    return bool(is_text.any() and np.isnan(numbers).all())


def _long_channels(sheet: Sheet, headers: list[str], name: str) -> list[_Channel]:
    """The column of active power, then any of reactive power."""
    reactive = [channel for channel in map(_channel, headers) if channel.is_reactive]
    others = [h for h in headers if not _channel(h).is_reactive]
    rest = replace(sheet, columns={header: sheet.columns[header] for header in others})
    active = list(locate(rest, name)) or [h for h in others if _channel(h).unit] or others
    if len(active) != 1 or (not locate(rest, name) and quantity_of(active[0])):
        problem = f"no one column gives {name}. The columns are {listing(sheet.columns)}"
        raise sheet.origin.error(problem, settle=f"columns.{name} to its header")
    if len(reactive) > 1:
        found = listing(channel.header for channel in reactive)
        raise sheet.origin.error(f"each of the columns {found} could be kvar; keep one")
    if unused := [header for header in others if header != active[0]]:
        sheet.origin.note(f"Not read as {name}: {listing(unused)}.")
    return [_channel(active[0]), *reactive]


def _check_owners(origin: Origin, channels: list[_Channel]) -> None:
    seen: dict[tuple[str, bool], str] = {}
    for channel in channels:
        key = re.sub(r" #\d+$", "", channel.owner).casefold(), channel.is_reactive
        if key in seen:
            raise origin.error(f"the columns {listing([seen[key], channel.header])} name the same")
        if channel.is_reactive and (key[0], False) not in seen:
            raise origin.error("this kvar has no column of kW beside it", header=channel.header)
        seen[key] = channel.header
    if not channels:
        raise origin.error("there are no columns besides the times")


def _as_table(sheet: Sheet, channels: list[_Channel], name: str) -> tuple[Table, list[str]]:
    """A table in which each channel is asked for by a name of its own, and those names."""
    origin, names = sheet.origin, [f"channel{n}_kw" for n in range(len(channels))]
    stated = {role.header: role.unit for role in sheet.roles.values()}
    units = {}
    for own, channel in zip(names, channels, strict=True):
        asked = asked_unit(sheet, name, channel.header)
        is_shared = channel.is_reactive and channel.unit  # `units.load_kw` is not about kvar.
        unit = (None if is_shared else asked) or channel.unit or stated.get(channel.header)
        if unit is None and re.search(r"[(\[]", channel.header):
            problem = "the header states no unit that we know"
            raise origin.error(problem, header=channel.header, settle=f"units.{name} to its unit")
        units[own] = unit or "kW"
    columns = {n: c for n, c in origin.options.columns.items() if n == "timestamp"}
    columns |= {own: channel.header for own, channel in zip(names, channels, strict=True)}
    options = replace(origin.options, columns=columns, units=units)
    return Table(replace(sheet, origin=replace(origin, options=options))), names


def _from_series(sheet: Sheet, key: str, channels: list[_Channel], name: str) -> Powers:
    table, names = _as_table(sheet, channels, name)
    parts = table.series_by(key, *names)
    _check_owners(sheet.origin, [_Channel(owner, owner, None, False) for owner in parts])
    steps = sorted({part.step for part in parts.values()})
    if len(steps) > 1:
        settle = f"step={steps[-1].total_seconds() / 60:g}min to average them"
        raise sheet.origin.error("the names are read at different steps", settle=settle)
    first, *others = (part.frame.index for part in parts.values())
    index = first.append(others).unique().sort_values()
    check_shape(sheet.origin.path, len(index), len(parts))
    if ((index - index[0]) % steps[0]).to_numpy().any():
        settle = f"step={steps[0].total_seconds() / 60:g}min to average them"
        raise sheet.origin.error("the names are read at different minutes", settle=settle)
    frames = [
        pd.DataFrame({o: part.frame[own].astype(np.float32) for o, part in parts.items()}, index)
        for own in names
    ]
    kvar = frames[1].dropna(axis=1, how="all") if len(frames) > 1 else pd.DataFrame()
    reactive = None if kvar.empty else TimeSeries(kvar, steps[0])
    return Powers(TimeSeries(frames[0], steps[0]), reactive, tuple(table.notes))


def _viewing(sheet: Sheet, headers: list[str], values: np.ndarray) -> Sheet:
    """The sheet with more columns, which share the memory of `values`."""
    views = {header: pa.array(values[:, index]) for index, header in enumerate(headers)}
    return replace(sheet, columns=sheet.columns | views, is_float32=True)


def _gathered(pieces: Pieces, labels: list[str], headers: list[str]) -> tuple[Sheet, np.ndarray]:
    values = np.empty((pieces.count, len(headers)), np.float32, order="F")
    places = {header: index for index, header in enumerate(headers)}
    kept: list[Sheet] = []
    for start, piece in pieces.read(labels, headers):
        for header in places.keys() & piece.columns.keys():
            values[start : start + len(piece.rows), places[header]] = as_float32(piece, header)
        if labels[0] in piece.columns:
            kept.append(replace(piece, columns={h: piece.columns[h] for h in labels}))
    columns = {h: pa.concat_arrays([piece.columns[h] for piece in kept]) for h in labels}
    sheet = replace(pieces.head, columns=columns, rows=np.concatenate([p.rows for p in kept]))
    values = values[: len(sheet.rows)]
    return _viewing(sheet, headers, values), values


def _pivoted(
    pieces: Pieces, time_headers: list[str], key: str, channels: list[_Channel]
) -> tuple[Sheet, list[_Channel], np.ndarray]:
    """A long table as a wide one. One pass finds its times and names, and a second fills it."""
    origin, labels = pieces.head.origin, [*time_headers, key]
    check_limit(origin.path, "cells", pieces.count)
    headers = [channel.header for channel in channels]

    def moments(piece: Sheet) -> pa.Array:
        cells = [piece.columns[header] for header in time_headers]
        if len(cells) == 1:
            return cells[0]
        return pc.binary_join_element_wise(*(c.cast(pa.string()).fill_null("") for c in cells), " ")

    firsts: list[Sheet] = []
    owners, times = pa.array([], pa.string()), None
    for _, piece in pieces.read(labels, headers):
        cells = moments(piece)
        times = cells[:0] if times is None else times
        new = pc.unique(cells.filter(pc.invert(pc.is_in(cells, times))))
        times = pa.concat_arrays([times, new])
        only_times = replace(piece, columns={h: piece.columns[h] for h in time_headers})
        firsts.append(
            only_times.take(pc.index_in(new, cells).to_numpy() if len(new) else np.arange(0))
        )
        owners = pc.unique(pa.concat_arrays([owners, piece.distinct(key)[0]]))
        check_shape(origin.path, len(times), len(owners) * len(channels))
    assert times is not None
    values = np.full((len(times), len(owners) * len(channels)), np.nan, np.float32, order="F")
    seen, count = np.zeros(len(times) * len(owners), bool), 0
    for _, piece in pieces.read(labels, headers):
        texts, codes = piece.distinct(key)
        if len(blank := np.flatnonzero(np.array(texts.to_pylist()) == "")):
            raise piece.error("the name is missing", int(np.isin(codes, blank).argmax()), key)
        columns = pc.index_in(texts, owners).to_numpy().astype(np.int64)[codes]
        cells = columns * len(times) + pc.index_in(moments(piece), times).to_numpy()
        seen[cells], count = True, count + len(cells)
        for index, header in enumerate(headers):
            values.ravel("F")[cells + index * len(seen)] = as_float32(piece, header)
    if repeats := count - np.count_nonzero(seen):
        raise _RepeatsError(
            f"{origin.path}: {repeats:,} rows repeat a name and a time, which a table this large "
            "may not. Drop them, or give the times with their UTC offsets if clocks went back."
        )
    names = owners.to_pylist()
    wide = [replace(c, header=f"{c.header} of {n}", owner=n) for c in channels for n in names]
    _check_owners(origin, wide)
    stamps = {h: pa.concat_arrays([first.columns[h] for first in firsts]) for h in time_headers}
    sheet = replace(pieces.head, columns=stamps, rows=np.concatenate([f.rows for f in firsts]))
    return _viewing(sheet, [channel.header for channel in wide], values), wide, values


def _check_step(origin: Origin, channel: _Channel, is_read: np.ndarray) -> None:
    """Energy in every other row would be taken for twice the power."""
    if is_read.sum() > 2 and not (is_read[1:] & is_read[:-1]).any():
        problem = "its energy is read at a longer step than the table's; give it in kW"
        raise origin.error(problem, header=channel.header)


def _in_order(sheet: Sheet, channels: list[_Channel], values: np.ndarray, name: str) -> Powers:
    """Convert and sort a few columns at a time, into `values`, which may be their own memory."""
    owners = {channel.header for channel in channels}
    times = {h: column for h, column in sheet.columns.items() if h not in owners}
    for start in range(0, len(channels), _COLUMNS_AT_ONCE):
        some = channels[start : start + _COLUMNS_AT_ONCE]
        part = replace(sheet, columns=times | {c.header: sheet.columns[c.header] for c in some})
        table, names = _as_table(part, some, name)
        series = table.series(*names)
        for own, channel in zip(names, some, strict=True):
            if (table.unit(own) or "").endswith("h"):
                _check_step(sheet.origin, channel, series.frame[own].notna().to_numpy())
        with np.errstate(over="ignore"):
            values[: len(series.frame), start : start + len(some)] = series.frame.to_numpy()
    index, active = series.frame.index, sum(not channel.is_reactive for channel in channels)

    def block(first: int, stop: int) -> TimeSeries:
        names = [channel.owner for channel in channels[first:stop]]
        frame = pd.DataFrame(values[: len(index), first:stop], index, names, copy=False)
        return TimeSeries(frame, series.step)

    kvar = block(active, len(channels)) if active < len(channels) else None
    return Powers(block(0, active), kvar, tuple(sheet.origin.notes))
