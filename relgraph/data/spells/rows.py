"""The cells of a log as numbers: each row's unit, times and state."""

import re
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.data.cells.date_and_time import clock_form, from_serial_numbers, holds_days, joined
from relgraph.data.cells.numerals import numbers_with_either_mark
from relgraph.data.cells.spelling import state_key
from relgraph.data.cells.table import Column, RawTable
from relgraph.data.columns.headers import says
from relgraph.data.columns.layout import LogLayout
from relgraph.data.remarks import Remarks
from relgraph.data.spells import end_to_end
from relgraph.data.spells.fleet import units_of
from relgraph.data.spells.ordering import by_unit_and_time
from relgraph.data.times.clock import Clock
from relgraph.errors import ArgumentError

# A column with more different values than this holds free text or codes, and not states.
MOST_STATES = 100
_TROUBLE = r"(fault|failure|outage|down|downtime|incident|alarm|repair|maintenance)[ _-]?"
_BEGINS = re.compile(_TROUBLE + r"(start|started|begin|open|opened|raised|on)|raised")
_ENDS = re.compile(_TROUBLE + r"(end|ended|stop|close|closed|cleared|off)|cleared")
ACKNOWLEDGED = re.compile(rf"({_TROUBLE})?(ack|ackn|acked|acknowledged?|quittiert)")
# Each life becomes a row in memory.
_MOST_LIVES = 10_000_000


class Times(NamedTuple):
    """Each row's `start` and `end`, and the columns that they came from.

    `end` is NaN for an open outage, and None for state changes. Rows with only a duration start at 0.
    """

    start: Floats
    end: Floats | None
    start_column: Column
    end_column: Column

    def all(self) -> Floats:
        """A row with the one or two times of each row."""
        return self.start[:, None] if self.end is None else np.column_stack([self.start, self.end])


@attrs.frozen(slots=False)
class LogRows:
    """The rows of `table`, with their units and their times."""

    table: RawTable
    layout: LogLayout
    unit: Ints
    times: Times
    clock: Clock

    @property
    def remarks(self) -> Remarks:
        """Where counts and notes go."""
        return self.clock.remarks

    @property
    def time_role(self) -> str:
        """The role of the column that says when each row begins."""
        return "time" if "time" in self.layout.columns else "start"

    def column(self, role: str) -> Column:
        """The one column that has a role."""
        return self.table.column(self.layout.columns[role][0])

    @cached_property
    def unused(self) -> list[Column]:
        """The columns that have no role."""
        used = {name for names in self.layout.columns.values() for name in names}
        return [column for column in self.table.columns if column.name not in used]

    @cached_property
    def states(self) -> tuple[Ints, list[str]]:
        """A number for each row's state, and the names."""
        return self.column("state").states(self.remarks, MOST_STATES)

    @cached_property
    def marks(self) -> tuple[object, object] | None:
        """The words among the states that begin and end an outage, as the user gave them or as they show."""
        if self.layout.marks or self.layout.kind != "changes":
            return self.layout.marks
        names = [name for name in self.states[1] if not ACKNOWLEDGED.fullmatch(state_key(name))]
        for start, end in (names, names[::-1]) if len(names) == 2 else ():
            if _BEGINS.fullmatch(state_key(start)) and _ENDS.fullmatch(state_key(end)):
                return start, end
        return None

    @cached_property
    def in_order(self) -> Ints:
        """The rows by unit and time, and otherwise as in the file."""
        ends = [] if self.times.end is None else [self.times.end]
        return by_unit_and_time(self.unit, self.times.start, *ends)

    @cached_property
    def gaps(self) -> Floats:
        """The time from the end of each row of `in_order` to the start of its unit's next."""
        assert self.times.end is not None
        order = self.in_order
        # Dates and durations are often rounded to the minute, so a shorter gap is none.
        minute = 0 if self.clock.kind == "numbers" else 60 / self.clock.seconds()
        return end_to_end.gaps_after(self.unit[order], self.times.start[order], self.times.end[order], minute)

    def share_end_to_end(self) -> float:
        """The share of the rows that begin where the one before them ended."""
        gaps = self.gaps[~np.isnan(self.gaps)]
        return float((gaps == 0).mean()) if len(gaps) else 0.0


def times_of(table: RawTable, layout: LogLayout, clock: Clock) -> Times:
    """Read the times of every row."""
    roles = layout.columns
    lengths, units = (
        table.column(roles[role][0]) if role in roles else None for role in ("duration", "duration unit")
    )
    names = [roles[role] for role in ("time", "start", "end") if role in roles]
    if not names:
        assert lengths is not None
        end = clock.lengths(lengths, units, table.separator, alone=True)
        return Times(np.where(np.isnan(end), np.nan, 0), end, lengths, lengths)
    # Whether the starts and the ends take their dates from one column.
    shared = len(names) == 2 and len(names[1]) == 2 and names[1][0] == names[0][0]
    columns, halves = zip(*(_stamps(table, parts, clock, shared) for parts in names), strict=True)
    # A column that the user named may hold plain numbers, whatever it is called.
    if says(names[0][0], "date") and (lengths is not None or names[0] not in layout.given.values()):
        columns = tuple(map(from_serial_numbers, columns))
    start, *ends = clock.read(columns, table.separator, lengths, overnight=shared)
    start[np.any(halves, axis=0)] = np.nan
    if lengths is not None:
        ends = [start + clock.lengths(lengths, units, table.separator, alone=False)]
    return Times(start, ends[0] if ends else None, columns[0], lengths or columns[-1])


def _stamps(table: RawTable, names: tuple[str, ...], clock: Clock, shared: bool) -> tuple[Column, Bools]:
    """One column, or two joined; and the rows that have only one of the two."""
    if len(names) == 1:
        return table.column(names[0]), np.zeros(len(table.cells), dtype=bool)
    day, time = map(table.column, names)
    if holds_days(time) and not holds_days(day):
        day, time = time, day
    if clock_form(time) is None:
        raise ArgumentError(
            f"Column {time.name!r} has {time.sample()[0]!r}, which is no time of day to go with the date in "
            f"{day.name!r}. Give a date and a time such as 14:30, or one column alone."
        )
    column, half = joined(day, time, clock.remarks, shared)
    if half.any() and not clock.lenient:
        column.refuse(
            half, "It needs both a date and a time. Fill it in, or give skip_blank=True to skip it."
        )
    return attrs.evolve(column, cells=column.cells.where(~half, "")), half


def without_blank_dates(table: RawTable, layout: LogLayout, clock: Clock) -> RawTable:
    """Skip the rows with no start, and outages with no end though a later one of their unit has ended."""
    times = times_of(table, layout, attrs.evolve(clock, remarks=Remarks(), lenient=True))
    blank = np.isnan(times.start)
    if layout.kind == "outages" and times.end is not None:
        closed = pd.Series(np.where(np.isnan(times.end), np.nan, times.start))
        last = closed.groupby(units_of(table, layout, blank="")[0]).transform("max").to_numpy()
        blank |= np.isnan(times.end) & (times.start <= last)
    clock.remarks.count("rows with blank dates", blank.sum())
    if blank.all():
        raise ArgumentError(f"Column {times.start_column.name!r} is blank in every row. Choose another.")
    return table.where(~blank)


def with_a_row_for_each_life(table: RawTable, layout: LogLayout, remarks: Remarks) -> RawTable:
    """Repeat each row of a table of lives as often as its count says."""
    column = table.column(layout.columns["count"][0])
    counts = numbers_with_either_mark(column.objects())
    if (bad := ~((counts >= 0) & (counts == np.round(counts)))).any():
        column.refuse(
            bad, "It must be the whole number of lives that the row stands for, or have another name."
        )
    if not 0 < counts.sum() <= _MOST_LIVES:
        raise ArgumentError(
            f"Column {column.name!r} counts {counts.sum():,.0f} lives, and there must be 1 to "
            f"{_MOST_LIVES:,}. If it counts something else, give it another name."
        )
    remarks.note(
        f"Each row stands for as many lives as column {column.name!r} says, {counts.sum():,.0f} in all. If "
        "that counts something else, give it another name."
    )
    rows: Ints = np.repeat(np.arange(len(counts)), counts.astype(int))
    return attrs.evolve(table, cells=table.cells.iloc[rows])
