"""Where a study's minutes come from: the common profiles, and tables with a column an element."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...task import DataKind
from .records import DAY_MINUTES, Profiles


class Calendar(Protocol):
    """The days of each split, counted from `start`, and what their data are."""

    @property
    def start(self) -> np.datetime64: ...
    @property
    def days(self) -> Mapping[str, np.ndarray]: ...
    @property
    def kind(self) -> DataKind: ...
    @property
    def source(self) -> str: ...
    @property
    def notes(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class PowerTable:
    """An element's kW and kvar are its two columns of `values`, each times its factor.

    A row holds for `step_minutes`, and a table that is too short repeats. Elements are the
    feeder's loads and then its generators, whose power counts as generation.
    """

    values: np.ndarray
    """float32, by row and column."""
    step_minutes: int
    columns: np.ndarray
    """By element, then kW and kvar; -1 where the table has nothing for the element."""
    factors: np.ndarray

    def rows(self, minutes: np.ndarray) -> np.ndarray:
        return (minutes // self.step_minutes % len(self.values)).astype(np.int32)


@dataclass(frozen=True)
class Minutes:
    """Some days, joined, with one more minute for the last observation."""

    load_pu: np.ndarray
    pv_pu: np.ndarray
    source_pu: np.ndarray | None = None
    """The sources' voltage, in place of their own."""
    table_minutes: np.ndarray | None = None
    """Each minute, counted from the first row of the tables."""
    loads: PowerTable | None = None
    """For loads, and for generators that no agent controls."""
    arrays: PowerTable | None = None
    """The kW available to solar arrays."""


class Supply(Protocol):
    def minutes(self, days: np.ndarray) -> Minutes: ...

    def identity(self) -> list[object]:
        """What a fingerprint must cover."""


def minutes_of(days: np.ndarray) -> np.ndarray:
    minutes = (days[:, None] * DAY_MINUTES + np.arange(DAY_MINUTES)).ravel()
    return np.append(minutes, minutes[-1])


@dataclass(frozen=True)
class RecordedSupply:
    """Series that lie in memory whole, and that all begin at the profiles' start."""

    profiles: Profiles
    loads: PowerTable | None = None
    arrays: PowerTable | None = None

    def minutes(self, days: np.ndarray) -> Minutes:
        minutes, profiles = minutes_of(days), self.profiles
        source_pu = None if profiles.source_pu is None else profiles.source_pu[minutes]
        load_pu, pv_pu = profiles.load_pu[minutes], profiles.pv_pu[minutes]
        return Minutes(load_pu, pv_pu, source_pu, minutes, self.loads, self.arrays)

    def identity(self) -> list[object]:
        series = self.profiles.load_pu, self.profiles.pv_pu, self.profiles.source_pu
        parts: list[object] = [x.astype(np.float32) for x in series if x is not None]
        for name, table in (("loads", self.loads), ("arrays", self.arrays)):
            if table is not None:
                factors = table.factors.astype(np.float32)
                # Hashed here, where a large table need not be copied.
                values = hashlib.sha256(table.values.data).hexdigest(), table.values.shape
                parts += [name, values, table.step_minutes, table.columns, factors]
        return parts
