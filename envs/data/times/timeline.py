"""When each row of a table was read, and which series it belongs to."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np

from ..formats.sheet import Sheet
from ..origin import quote
from ..vocabulary.time_spellings import DAY, HOUR, MINUTE
from ..vocabulary.units import Unit, squash
from .stamps import NO_TIME
from .steps import (
    change_of_step,
    group_rows,
    in_words,
    increments,
    only_rises,
    own_step,
    usual_step,
)
from .time_columns import TimeColumns, read_time_columns, stated_length
from .zones import resolve


@dataclass(frozen=True)
class Timeline:
    """Each row's instant, and the rows of each series: one a customer in a long table."""

    sheet: Sheet
    columns: TimeColumns
    ticks: np.ndarray
    zone: tzinfo | None
    untimed: np.ndarray
    """The rows whose time is a gap."""
    groups: list[np.ndarray]
    shared_step: int | None

    @property
    def header(self) -> str:
        return self.columns.header

    @property
    def step(self) -> int:
        """The step that most series keep."""
        if self.shared_step is None:
            problem = "a series needs readings at two different times at least"
            raise self.sheet.origin.error(problem, header=self.header)
        return self.shared_step

    def series(self) -> list[tuple[np.ndarray, int]]:
        """The rows and the step of each series."""
        if len(self.groups) <= 1:
            step = self.step
            return [(rows, step) for rows in self.groups]
        return [(rows, own_step(self.ticks[rows], self.step)) for rows in self.groups]

    def hours(self, header: str, unit: Unit) -> np.ndarray:
        """The length of each row's interval, for a column that holds amounts per interval."""
        if length := self._stated_length(header, unit):
            self.sheet.origin.note(
                f"Column {quote(header)} is read as {unit} in {in_words(length)}, as the file "
                f"says, though its rows are {in_words(self.step)} apart."
            )
            return np.full(len(self.ticks), length / HOUR)
        if self.step >= 28 * DAY:
            raise self.sheet.error(f"months differ in length, so {unit} gives no rate", 0, header)
        hours = np.full(len(self.ticks), self.step / HOUR)
        for rows, step in self.series():
            if change := change_of_step(self.ticks[rows], step):
                raise self.sheet.error(
                    f"readings here are {in_words(change[1])} apart and most are "
                    f"{in_words(step)} apart, so {unit} per interval has no one meaning. "
                    "Split the file where the step changes",
                    rows[self.ticks[rows] == change[0]][0],
                    header,
                )
            hours[rows] = step / HOUR
        return hours

    def _stated_length(self, header: str, unit: Unit) -> int | None:
        """The interval that a header or a column of ends gives, if it is not the step."""
        if per := re.search(r"per([1-9]\d{0,3})min", squash(header)):
            return None if int(per[1]) * MINUTE == self.step else int(per[1]) * MINUTE
        if unit.cumulative or self.step >= DAY:
            return None
        return self._row_length if 0 < self._row_length < self.step else None

    @cached_property
    def _row_length(self) -> int:
        """Rounded up, since an interval may be written as ending at 00:14 or 00:14:59."""
        length = stated_length(self.sheet, self.columns) or 0
        return int(np.ceil(length / (5 * MINUTE))) * 5 * MINUTE

    def gains(self, header: str, totals: np.ndarray, may_fall: bool) -> np.ndarray:
        """What a running total gains in each row's interval."""
        self.sheet.origin.note(f"Column {quote(header)} is a running total; its gains are read.")
        gains = totals.copy()
        for rows, step in self.series():
            gains[rows] = increments(self.ticks[rows], totals[rows], step, may_fall)
        return gains

    def only_rises(self, values: np.ndarray) -> bool:
        """Whether some series looks like a meter's running total."""
        return any(only_rises(values[rows[self.ticks[rows].argsort()]]) for rows in self.groups)


def build_timeline(sheet: Sheet, columns: TimeColumns, key_header: str | None) -> Timeline:
    """Read the times. The column `key_header`, if any, tells the table's series apart."""
    keys = sheet.distinct(key_header)[1] if key_header else np.zeros(len(sheet.rows), np.int32)
    stamps, ending = read_time_columns(sheet, columns)
    if sheet.origin.options.stamps is not None:
        ending = sheet.origin.options.stamps == "end"
    if ending and sheet.stamps_at_start:
        setting = f"{sheet.origin.setting}.stamps"
        sheet.origin.note(f"{setting} is not used: the layout settles which end a time marks.")
    instants = resolve(sheet, columns.header, stamps, keys, ending and not sheet.stamps_at_start)
    timed = np.flatnonzero(instants.ticks != NO_TIME)
    ticks = instants.ticks[timed]
    return Timeline(
        sheet,
        columns,
        instants.ticks,
        instants.zone,
        untimed=np.flatnonzero(stamps.wall == NO_TIME),
        groups=[timed[rows] for rows in group_rows(keys[timed])],
        shared_step=usual_step(ticks, keys[timed]) or usual_step(ticks),
    )
