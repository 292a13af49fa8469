"""What the layouts share: finding their headers, and turning channels into columns."""

import re
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..columns.numbers import note_partial
from ..formats.delimited import TextGrid
from ..formats.sheet import Sheet
from ..limits import check_shape
from ..origin import Origin, listing, quote
from ..times.stamps import NO_TIME, read_stamps
from ..vocabulary.units import squash

_HEADER_ROWS = 60


def find_row(grid: TextGrid, *patterns: str) -> int | None:
    """The index of the first row in which each pattern matches some squashed cell."""
    for index in [index for index in grid.head if grid.used[index]][:_HEADER_ROWS]:
        cells = [squash(cell) for cell in grid.head[index]]
        if all(any(re.fullmatch(pattern, cell) for cell in cells) for pattern in patterns):
            return index
    return None


def figures(grid: TextGrid, index: int, cells: list[str], *bounds: int) -> list[float]:
    """The numbers in a line about the site, each within its bound."""
    try:
        numbers = [float(cell.replace(",", ".").replace("\u2212", "-")) for cell in cells]
        if all(abs(number) <= bound for number, bound in zip(numbers, bounds, strict=True)):
            return numbers
    except ValueError:
        pass
    raise grid.origin.error(f"{quote(', '.join(cells))} is no time zone and place", index + 1)


def note_choice(origin: Origin, name: str, chosen: str, count: int) -> None:
    """Say which of several columns that fit a name is read."""
    if count > 1:
        origin.note(
            f"Of {count} sensors, {quote(chosen)} is read as {name} "
            f"({origin.setting}.columns.{name})."
        )


def need(sheet: Sheet, pattern: str) -> str:
    """The header that a layout cannot do without."""
    header = sheet.find(pattern)
    if header is None:
        raise sheet.origin.error(f"the header lacks {pattern}; it has {listing(sheet.columns)}")
    return header


def read_times(sheet: Sheet, header: str) -> np.ndarray:
    """The ticks of a column in which every row needs a time; in UTC if they have offsets."""
    stamps = read_stamps(sheet, header)
    if (absent := stamps.wall == NO_TIME).any():
        raise sheet.error("the row has no time", int(absent.argmax()), header)
    return stamps.wall - np.nan_to_num(stamps.offset).astype(np.int64)


def as_times(ticks: np.ndarray, zone: tzinfo | None = None) -> pa.Array:
    """A column of timestamps. With a zone, the ticks are in UTC."""
    return pa.array(ticks, pa.timestamp("us", zone))


def spread(
    sheet: Sheet, keys: list[np.ndarray], channels: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Join the rows that share their keys, with each channel's values apart.

    Gives the first of each joined row's sources too. A channel's second reading for the same keys
    starts another row, so that duplicates and a repeated hour stay in sight.
    """
    frame = pd.DataFrame(dict(enumerate(keys)))
    frame["turn"] = frame.groupby([*frame.columns, channels], sort=False).cumcount()
    places = frame.groupby(list(frame.columns), sort=False).ngroup().to_numpy()
    firsts = np.unique(places, return_index=True)[1]
    codes, labels = pd.factorize(channels)
    check_shape(sheet.origin.path, len(firsts) * values[:1].size, len(labels))
    table = np.full((len(labels), len(firsts), *values.shape[1:]), np.nan)
    table[codes, places] = values
    return firsts, dict(zip(labels, table, strict=True))


def rebuilt(sheet: Sheet, sources: np.ndarray, columns: dict[str, Any], **changes: Any) -> Sheet:
    """A sheet of new columns, whose rows came from the rows `sources` of this one."""
    if not len(sources):
        raise sheet.origin.error("the file holds no readings of a kind that we read")
    arrays = {h: c if isinstance(c, pa.Array) else pa.array(c) for h, c in columns.items()}
    changes.setdefault("stamps", "start")
    return replace(sheet, columns=arrays, rows=sheet.rows[sources], **changes)


def sole(labels: np.ndarray) -> str | None:
    """The label that all rows share, if they do."""
    return labels[0] if len(labels) and labels[0] and (labels == labels[0]).all() else None


def meter_columns(
    origin: Origin, unit: str, imports: np.ndarray, exports: np.ndarray | None
) -> dict[str, Any]:
    """A meter's two directions. One that exports nothing shows the load itself."""
    if exports is None:
        return {f"{name}_{unit}": imports for name in ("import", "net", "load")}
    note_partial(origin, "net_kw", np.array([imports, exports]))
    return {f"import_{unit}": imports, f"export_{unit}": exports, f"net_{unit}": imports - exports}
