"""When each row of a table was read, and which series it belongs to."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from ...errors import DataError
from ..formats.delimited import to_mask
from ..formats.sheet import Sheet
from ..options import Marks
from ..origin import counted, quote
from ..vocabulary.time_spellings import DAY, HOUR, MINUTE
from ..vocabulary.units import Unit, squash
from .repeats import parting_advice
from .stamps import NO_TIME, Stamps
from .steps import (
    change_of_step,
    group_rows,
    in_words,
    increments,
    only_rises,
    own_step,
    usual_step,
)
from .time_columns import TimeColumns, header_offset, read_time_columns, stated_length
from .zones import resolve, skipped_hours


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
    marks: Marks
    """What the file's own times mark. Ends have been moved to the start."""
    states_zone: bool
    """Whether the times fix their instants, whatever the `timezone` setting."""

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
    origin, asked = sheet.origin, sheet.origin.options.stamps
    marks = sheet.stamps or asked or ("end" if ending else "start")
    if asked and asked != marks:
        origin.note(f"{origin.setting}.stamps is not used: the layout settles what a time marks.")
    untimed = np.flatnonzero(stamps.wall == NO_TIME)
    labels = columns.headers | {key_header or ""}
    stamps = _without_skipped_hour(sheet, stamps, labels, marks == "end")
    try:
        instants = resolve(sheet, columns.header, stamps, keys, marks == "end")
    except DataError as error:
        is_repeat = ".duplicates" in str(error) and not key_header
        if is_repeat and (advice := parting_advice(sheet, stamps.wall, labels)):
            raise origin.error("several rows have each time", settle=advice) from error
        raise
    timed = np.flatnonzero(instants.ticks != NO_TIME)
    step = usual_step(instants.ticks[timed], keys[timed]) or usual_step(instants.ticks[timed])
    if (minutes := origin.options.shift_minutes) and (step or DAY) < DAY:
        instants.ticks[timed] += minutes * MINUTE
        origin.note(f"Times are moved by {minutes:+} minutes ({origin.setting}.shift_minutes).")
    return Timeline(
        sheet,
        columns,
        instants.ticks,
        instants.zone,
        untimed,
        groups=[timed[rows] for rows in group_rows(keys[timed])],
        shared_step=step,
        marks=marks,
        states_zone=not np.isnan(stamps.offset[timed]).all() or header_offset(columns.header) == 0,
    )


def _without_skipped_hour(sheet: Sheet, stamps: Stamps, labels: set[str], ending: bool) -> Stamps:
    """Some files keep empty rows for the hour that clocks skip, which hides that they do."""

    def has_numbers(rows: np.ndarray) -> bool:
        part = sheet.take(rows)
        return any(
            to_mask(pc.match_substring_regex(part.distinct(header)[0], r"^\W*\d")).any()
            for header in part.columns
            if header not in labels
        )

    def stands_out(rows: np.ndarray) -> bool:
        """An outage may cover that hour by chance, but not that hour alone."""
        times = stamps.wall[rows]
        beside = (np.flatnonzero(np.isin(stamps.wall, times + move)) for move in (-HOUR, HOUR))
        return bool(sheet.origin.options.timezone or sheet.zone or all(map(has_numbers, beside)))

    for rows in skipped_hours(sheet, stamps, ending):
        if not has_numbers(rows) and stands_out(rows):
            sheet.origin.note(
                f"Left out, as empty and in the hour that clocks skip: "
                f"{counted(len(rows), 'row')}, from row {sheet.rows[rows[0]]}."
            )
            wall = stamps.wall.copy()
            wall[rows] = NO_TIME
            return replace(stamps, wall=wall)
    return stamps
