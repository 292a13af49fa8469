"""What `feedergym inspect` prints."""

import re

import numpy as np
import pandas as pd

from ..errors import DataError
from .formats.sheet import is_unnamed
from .options import ReadOptions
from .origin import counted, listing, quote
from .powers import Powers, read_powers
from .reader import Source, read_table
from .sunshine import compare_with_sun
from .table import Table
from .times.series import TimeSeries
from .times.steps import in_words
from .vocabulary.names import KNOWN_NAMES, interpret
from .vocabulary.units import split_unit, words_of

_CHANNELS = frozenset({"import", "export", "gas", "tariff", "price"})


def describe_file(
    path: Source, options: ReadOptions | None = None, *, setting: str = "task.read"
) -> str:
    """Say what was understood of a file: layout, columns, units, span, step and gaps.

    A file that cannot be opened raises an error. A doubt about one of its columns is listed, so
    that the rest is still shown.
    """
    table = read_table(path, options, setting=setting)
    lines = [str(table.path), f"Layout: {table.layout}, {counted(len(table), 'row')}"]
    place = {name: value for name, value in vars(table.site).items() if value is not None}
    if place:
        lines.append("Site: " + ", ".join(f"{name} {value!r}" for name, value in place.items()))
    doubts: list[str] = []
    found, measures = _recognised(table, doubts)
    used = {part for header, _ in found.values() for part in (header, *header.split(" + "))}
    others = [header for header in table.headers if header not in used]
    powers = None
    if "timestamp" in found and not measures and _could_be_powers(table):
        try:
            powers = read_powers(path, "load_kw", options, setting=setting)
            found, others, doubts = {"timestamp": found["timestamp"]}, [], []
            table.notes += [note for note in powers.notes if note not in table.notes]
        except DataError as error:
            doubts += [str(error)] if "not a number" in str(error) else []
    lines += ["Columns:" if found else "Columns: none has a name that a task looks for"]
    lines += [f"  {name:<20} {text}" for name, (_, text) in found.items()]
    if others:
        lines.append(f"Other columns: {listing(others, 30)}")
    if powers:
        lines += _powers(powers, setting)
    elif "timestamp" in found:
        try:
            lines += _timing(table, found, measures)
        except DataError as error:
            doubts.append(str(error))
    for title, texts in (("Notes", table.notes), ("To settle", dict.fromkeys(doubts))):
        if texts:
            lines += [f"{title}:", *(f"  {text}" for text in texts)]
    return "\n".join(lines)


def _recognised(table: Table, doubts: list[str]) -> tuple[dict[str, tuple[str, str]], list[str]]:
    """Each known name's header and description, and the names that give numbers."""
    found, measures = {}, []
    for name in KNOWN_NAMES:
        try:
            if (header := table.header(name)) is None:
                continue
            found[name] = header, quote(header)
            if unit := interpret(name).unit:
                summary = _summary(table.numbers(name), str(unit))
                found[name] = header, f"{quote(header)} [{table.unit(name)}], read as {summary}"
                measures.append(name)
        except DataError as error:
            doubts.append(str(error))
    return found, measures


def _could_be_powers(table: Table) -> bool:
    """Whether numbers stand under several names of the user's own, or beside a column of names."""
    times = table.time_headers()
    headers = [h for h in table.headers if h not in times and not is_unnamed(h)][:20]
    units = [split_unit(header)[1] for header in headers]
    if len(headers) < 2 or any(u and u.family != "power" and len(u.symbol) > 1 for u in units):
        return False
    if any(_CHANNELS.intersection(words_of(header)) for header in headers):
        return False

    def is_text(header: str) -> bool:
        cells = [cell for cell in table.text(header)[:200] if cell]
        return 2 * sum(re.match(r"\W*\d", cell) is None for cell in cells) > len(cells)

    texts = sum(map(is_text, headers))
    return texts == 0 or (texts == 1 and len(headers) <= 3 and any(units))


def _powers(powers: Powers, setting: str) -> list[str]:
    lines = ["As a series for each load or array:"]
    for unit, series in (("kW", powers.kw), ("kvar", powers.kvar)):
        if series:
            summary, names = _summary(series.frame.to_numpy().ravel(), unit), series.frame.columns
            title = f"{unit} of {counted(len(names), 'name')}"
            lines.append(f"  {title:<20} {listing(names, 6)}, read as {summary}")
    return [
        *lines,
        *_span([powers.kw]),
        f"Gaps: {_gaps([powers.kw], None)}",
        "Use: task.load_profiles=FILE if the names are a feeder's loads, or task.pv_profiles=FILE",
        "  if its arrays. With no unit stated they are taken in kW. If a column is something else,",
        f"  name it, as in {setting}.columns.load_kw=HEADER.",
    ]


def _span(parts: list[TimeSeries]) -> list[str]:
    first = min(series.frame.index[0] for series in parts)
    last = max(series.frame.index[-1] for series in parts)
    steps = sorted({series.step for series in parts})
    if steps[0] >= pd.Timedelta(days=1):
        span = f"{first.date()} to {last.date()}"
    else:
        span = f"{first} to {last} ({first.tz or 'no time zone'})"
    return [f"Span: {span}", "Step: " + ", ".join(in_words(s.value // 1000) for s in steps)]


def _summary(values: np.ndarray, unit: str) -> str:
    known = values[~np.isnan(values)]
    if not len(known):
        return "gaps only"
    with np.errstate(over="ignore", invalid="ignore"):
        text = f"{known.min():.6g} to {known.max():.6g} {unit}, mean {known.mean():.6g}"
    return text if len(known) == len(values) else f"{text}, {len(values) - len(known):,} empty"


def _timing(table: Table, found: dict[str, tuple[str, str]], measures: list[str]) -> list[str]:
    key = next((key for key in ("customer_id", "station") if key in found), None)
    labels = set(table.text(key)) if key else set()
    if len(labels) == len(table) > 1:  # A row for each unit is an inventory, not a series.
        times = table.times()
        return [f"Span: {times.min()} to {times.max()}"]
    parts = table.series_by(key, *measures) if key else {"": table.series(*measures)}
    if not parts:
        return []
    lines = [f"Series: {len(parts):,}, by {key}: {listing(parts, 6)}"] if key else []
    lines += _span(list(parts.values()))
    if table.snapshots:
        lines.append("Readings: snapshots, each at its time")
    if len(parts) == 1 and (solar := [name for name in ("ghi_wm2", "pv_kw") if name in measures]):
        (series,) = parts.values()
        readings, remedies = table.centred(series)[solar[0]], table.remedies(solar[0])
        table.notes += compare_with_sun(readings, series.step, table.place(), remedies)
    gaps = {name: _gaps(list(parts.values()), name or None) for name in measures or [""]}
    if len(set(gaps.values())) == 1:
        return [*lines, f"Gaps: {gaps.popitem()[1]}"]
    return [*lines, "Gaps:", *(f"  {name:<20} {text}" for name, text in gaps.items())]


def _gaps(parts: list[TimeSeries], name: str | None) -> str:
    gaps = [gap for series in parts for gap in series.gaps(name)]
    if not gaps:
        return "none"
    longest = max(gaps, key=lambda gap: gap.steps)
    return (
        f"{len(gaps):,}, of {counted(sum(gap.steps for gap in gaps), 'step')} in all; "
        f"the longest is {counted(longest.steps, 'step')} from {longest.start}"
    )
