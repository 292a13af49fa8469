"""The column of source voltage in a user's profiles."""

import re

import numpy as np
import pandas as pd

from ...data import Table
from ...data.vocabulary.units import squash
from ...errors import DataError

_HEADER = re.compile("(source|upstream|substation|slack)((voltage|vm?)(pu)?|pu)")
PLAUSIBLE_PU = (0.8, 1.2)


def source_column(table: Table, notes: list[str]) -> str | None:
    """The name under which the table gives it. A bare `Voltage` is more likely a house's."""
    if table.has("source_pu"):
        return "source_pu"
    found = [header for header in table.headers if _HEADER.fullmatch(squash(header))]
    if len(found) > 1:
        raise DataError(
            f"{table.path.name}: {found[0]!r} and {found[1]!r} could each be the source's voltage. "
            "Set task.read.columns.source_pu to one of them."
        )
    doubtful = [h for h in table.headers if re.search("voltage|^vm?pu$", squash(h))]
    if doubtful and not found:
        notes.append(
            f"The column {doubtful[0]!r} is not used. If it is the source's voltage in p.u., set "
            "task.read.columns.source_pu to it."
        )
    return next(iter(found), None)


def check_per_unit(readings: pd.Series, source: str) -> None:
    low, high = PLAUSIBLE_PU
    if not low <= (usual := np.nanmedian(readings)) <= high:
        raise DataError(f"{source}: the source's voltage is about {usual:.4g}; give it in p.u.")
