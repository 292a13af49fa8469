"""What `feedergym inspect` prints."""

import numpy as np
import pandas as pd

from ..errors import DataError
from .options import ReadOptions
from .origin import counted, listing, quote
from .reader import Source, read_table
from .sunshine import compare_with_sun
from .table import Table
from .times.series import TimeSeries
from .times.steps import in_words
from .vocabulary.names import KNOWN_NAMES, interpret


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
    lines += ["Columns:" if found else "Columns: none has a name that a task looks for"]
    lines += [f"  {name:<20} {text}" for name, (_, text) in found.items()]
    used = {part for header, _ in found.values() for part in (header, *header.split(" + "))}
    if others := [header for header in table.headers if header not in used]:
        lines.append(f"Other columns: {listing(others, 30)}")
    if "timestamp" in found:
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
    first = min(series.frame.index[0] for series in parts.values())
    last = max(series.frame.index[-1] for series in parts.values())
    steps = sorted({series.step for series in parts.values()})
    if steps[0] >= pd.Timedelta(days=1):
        span = f"{first.date()} to {last.date()}"
    else:
        span = f"{first} to {last} ({first.tz or 'no time zone'})"
    lines = [f"Series: {len(parts):,}, by {key}: {listing(parts, 6)}"] if key else []
    lines += [f"Span: {span}", "Step: " + ", ".join(in_words(s.value // 1000) for s in steps)]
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
