"""Whether a table's columns are customers, or the channels of a single meter."""

import re
from collections import Counter

import numpy as np

from ..data import ReadOptions, Table, TimeSeries
from ..data.origin import listing
from ..data.vocabulary.units import split_unit, words_of
from ..errors import DataError

_CHANNEL_WORD = re.compile(
    r"(im|ex)port(s|ed)?|return(ed)?|deliver(ed|y)|received|offtake|injection|feed|gas|water|heat(ing)?"
    r"|tarif+|t[12]|l[123]|phase|circuit|channel|register|peak|offpeak|shoulder|night|controlled"
    r"|battery|(dis)?charg(e|ed|ing)|voltage|current|k?varh?|reactive|cost|price|total|sum"
    r"|electricity|verbruik|(terug)?levering|bezug|einspeisung"
)
_OWNER_WORDS = {"customer", "home", "house", "household", "meter", "building", "site", "id"}


def customers_in_columns(table: Table, options: ReadOptions) -> dict[str, TimeSeries]:
    """Each column as a customer's net load, if the headers or the readings show that it is one."""
    times = table.time_headers()
    headers = [h for h in table.headers if h not in times and not re.match(r"column \d|Unnamed", h)]
    channels = [header for header in headers if _is_channel(header)]
    if channels and 3 * len(channels) > len(headers):
        raise _refusal(table, headers, "look like one meter's channels, not like customers")
    wide = table.wide("net_kw", [header for header in headers if header not in channels])
    kept, values = list(wide.frame), wide.frame.to_numpy()
    if len(kept) == 1:
        evidence = "it is the only one"
    elif _are_ids(kept):
        evidence = "the headers look like ids"
    elif np.mean((values > 0).any(axis=0) & (values < 0).any(axis=0)) > 0.5:
        evidence = "most both import and export"
    elif "net_kw" in options.units:
        evidence = "task.read.units.net_kw gives the unit of all"
    else:
        otherwise = " If each column is a customer's net load, set only task.read.units.net_kw."
        raise _refusal(table, kept, "show no sign of being customers", otherwise)
    table.notes.append(f"Each column is taken as a customer, as {evidence}: {listing(kept, 6)}.")
    if channels:
        table.notes.append(f"Left out, as not customers: {listing(channels)}.")
    return {
        str(customer): TimeSeries(column.to_frame("net_kw"), wide.step)
        for customer, column in wide.frame.items()
    }


def _is_channel(header: str) -> bool:
    return any(map(_CHANNEL_WORD.fullmatch, words_of(header)))


def _are_ids(headers: list[str]) -> bool:
    """Whether most headers have a number in them, or differ only in a letter or a name."""

    def stem(header: str) -> str:
        words = words_of(header)
        if re.search(r"\d", split_unit(header)[0]) or not _OWNER_WORDS.isdisjoint(words):
            return ""
        return " ".join(word for word in words if len(word) > 1)

    return 3 * Counter(map(stem, headers)).most_common(1)[0][1] > 2 * len(headers)


def _refusal(table: Table, headers: list[str], finding: str, otherwise: str = "") -> DataError:
    return DataError(
        f"{table.path}: the columns {listing(headers)} {finding}. For one home, set "
        "task.read.columns.import_kw and task.read.columns.export_kw to their headers (A+B adds "
        "two tariffs), or task.read.columns.net_kw; and, if the headers state no unit, "
        f"task.read.units.net_kw to kW or kWh.{otherwise}"
    )
