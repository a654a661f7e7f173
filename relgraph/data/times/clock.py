"""From the times of a log, which are numbers, dates or durations, to numbers in the model's unit."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools, Floats
from relgraph.data.cells.contents import compact_form, content_of, is_placeholder
from relgraph.data.cells.durations import SECONDS, SECONDS_IN_ANY_UNIT, seconds_in, unit_named
from relgraph.data.cells.numerals import decimal_mark, numbers
from relgraph.data.cells.stamps import COMPACT, digits, set_apart
from relgraph.data.cells.table import Cells, Column
from relgraph.data.columns.headers import unit_in
from relgraph.data.remarks import Remarks
from relgraph.data.times import placeholders
from relgraph.data.times.dates import DateReader
from relgraph.data.times.timeline import Timeline, require_timezone
from relgraph.errors import ArgumentError

# The kind of the log's times, by the content of their column. Any other content is read as dates.
_KINDS = {"numbers": "numbers", "nothing": "numbers", "lengths": "durations", "times of day": "durations"}
# Fewer digits than those of 202401311430 may well be a plain number.
_DIGITS_OF_A_STAMP = 12


@attrs.define
class Clock:
    """Reads times. What the user left as None is settled from the cells.

    With `lenient`, a blank start gives NaN and no error.
    """

    remarks: Remarks
    time_unit: str | None
    dayfirst: bool | None
    yearfirst: bool | None
    decimal: str | None
    timezone: str | None
    lenient: bool = False
    kind: str = "numbers"
    # Whether numbers with no unit were taken to be in that of the durations.
    borrows_unit: bool = False
    _timeline: Timeline | None = None
    # From the unit that the header gives its numbers to the model's.
    _scale: float = 1.0

    def __attrs_post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ArgumentError(f"decimal is {self.decimal!r}. It must be '.' or ','.")
        for option, value in (("dayfirst", self.dayfirst), ("yearfirst", self.yearfirst)):
            if value not in (None, True, False):
                raise ArgumentError(f"{option} is {value!r}. It must be True or False.")
        if not isinstance(self.time_unit, str | None):
            raise ArgumentError(f"time_unit is {self.time_unit!r}. It must be text, such as 'h'.")
        require_timezone(self.timezone)

    def read(
        self, columns: Sequence[Column], separator: str | None, lengths: Column | None, overnight: bool
    ) -> list[Floats]:
        """The times in a column, or in one of starts and one of ends. An open end is NaN.

        `lengths` is the log's column of durations. With `overnight`, an end before its start is a day later.
        """
        cells = [_cells(column) for column in columns]
        self.kind = self._kind(columns[0], cells, has_lengths=lengths is not None)
        if self.kind == "numbers":
            self._settle_decimal([*columns, *filter(None, [lengths])], cells, separator)
            self._settle_unit(columns[0])
        else:
            self.time_unit = self.time_unit or "h"
        if self.kind == "dates":
            reader = DateReader(self.remarks, self.dayfirst, self.yearfirst)
            self._timeline = Timeline(reader, self.timezone, self.seconds())
            times = self._timeline.read(columns, cells, overnight, self.lenient)
            self.dayfirst = reader.dayfirst
        else:
            times = list(map(self._plain, columns, cells))
        if len(columns) > 1 and self.kind == "numbers":
            times[1][placeholders.among_ends(times[1] / self._scale, times[0] / self._scale)] = np.inf
        return [
            self._checked(column, times[i], _is_empty(cells[i]), i > 0) for i, column in enumerate(columns)
        ]

    def lengths(self, column: Column, units: Column | None, separator: str | None, alone: bool) -> Floats:
        """The durations in a column. With `alone` the log has no other times, and none may be blank."""
        cells = _cells(column)
        # Whether each cell carries its unit, as 2:30 and "90 min" do.
        written = content_of(column) not in ("numbers", "nothing")
        unit = _unit_of(column)
        if not written:
            self._settle_decimal([column], [cells], separator)
        if alone and not written and units is None:
            self._settle_unit(column)
            lengths = self._plain(column, cells)
        elif written or unit or units is not None:
            # The lengths have a unit of their own, from the cells, the header or another column.
            if alone:
                self.kind = "durations"
            self._assume_unit(column, (unit if unit in SECONDS and not written else None) or "h")
            lengths = self._in_seconds(column, cells, written, units) / self.seconds()
        else:
            lengths = self._numbers(column, cells) * self._scale
            if self.kind != "numbers":
                self.remarks.note(
                    f"Column {column.name!r} names no unit, so its numbers are taken to be in "
                    f"{self.time_unit!r}. If they are not, give theirs, as in time_unit='min'."
                )
        if not written and not alone:
            lengths[placeholders.among_lengths(self._numbers(column, cells))] = np.inf
        if (lengths < 0).any():
            column.refuse(lengths < 0, "A duration cannot be negative.")
        wanted = (
            "a length of time, such as 2:30 or 90 min" if written else f"a number, such as 12{self.decimal}5"
        )
        return self._checked(column, lengths, _is_empty(cells), not alone, f"It must be {wanted}.")

    def argument(self, name: str, values: Sequence[object]) -> Floats:
        """Times that the user gave, in the log's own terms."""
        column = Column(name, pd.Series(list(values), dtype=object))
        cells = column.objects()
        if self._timeline is not None:
            times = self._timeline.argument(column)
        elif self.kind == "durations":
            bare = self._numbers(column, cells)
            times = np.where(np.isnan(bare), self._plain(column, cells), bare)
        else:
            times = self._plain(column, cells)
        if not np.isfinite(times).all():
            column.refuse(~np.isfinite(times), self._wanted())
        return times

    def shown(self, time: float) -> str:
        """A time as the log would have it."""
        return f"{time / self._scale:.10g}" if self._timeline is None else self._timeline.shown(time)

    def seconds(self) -> int:
        """The length of the model's unit."""
        if (unit := unit_named(self.time_unit)) not in SECONDS:
            raise ArgumentError(
                f"time_unit is {self.time_unit!r}. For dates and durations choose 's', 'min', 'h', 'd', "
                "'week', 'month' or 'year'."
            )
        return SECONDS[unit]

    def _kind(self, column: Column, cells: list[Cells], has_lengths: bool) -> str:
        """Tell the kind of the times, and set the fields of dates such as 240131 apart in `cells`."""
        if cells[0].dtype.kind in "mM":
            return "dates" if cells[0].dtype.kind == "M" else "durations"
        sample = [cell for cell in column.sample() if not is_placeholder(cell)]
        if not (form := compact_form(sample)):
            return _KINDS.get(content_of(column), "dates")
        if len(digits(sample[0])) < _DIGITS_OF_A_STAMP:
            if self.decimal == "." and not has_lengths:
                return "numbers"
            self.remarks.note(
                f"Times such as {digits(sample[0])} were read as dates. If they are numbers, give "
                "decimal='.'."
            )
        if form is not COMPACT:
            cells[:] = [
                np.array(["" if pd.isna(cell) else set_apart(cell, form) for cell in column_cells], object)
                for column_cells in cells
            ]
        return "dates"

    def _settle_decimal(
        self, columns: Sequence[Column], cells: Sequence[Cells], separator: str | None
    ) -> None:
        if self.decimal is None:
            every = [*cells, *map(_cells, columns[len(cells) :])]
            texts: list[Iterable[object]] = [found if found.dtype == object else [] for found in every]
            self.decimal = decimal_mark(columns, texts, separator, self.remarks)

    def _settle_unit(self, column: Column) -> None:
        """Numbers are in the unit that their header names, and otherwise in the model's."""
        if unit := _unit_of(column):
            self.time_unit = self.time_unit or (unit if unit in SECONDS else "s")
            if unit_named(self.time_unit) not in (unit, None):
                self._scale = SECONDS_IN_ANY_UNIT[unit] / self.seconds()
                self.remarks.note(f"Column {column.name!r} is converted from {unit!r} to {self.time_unit!r}.")

    def _assume_unit(self, column: Column, unit: str) -> None:
        """Durations with a unit can be added only to times whose unit is known."""
        if self.time_unit is None and self.kind == "numbers":
            self.borrows_unit = True
            self.remarks.note(
                f"The log's times name no unit, so they are taken to be in {unit!r}, like {column.name!r}. "
                "If they are not, give theirs, as in time_unit='d'."
            )
        self.time_unit = self.time_unit or unit

    def _in_seconds(self, column: Column, cells: Cells, written: bool, units: Column | None) -> Floats:
        if written:
            title = f"{column.name} {column.caption}".lower()
            minutes_first = "mm:ss" in title and "h:" not in title
            return self._durations(cells) / (60 if minutes_first else 1)
        if units is None:
            return self._numbers(column, cells) * SECONDS_IN_ANY_UNIT[str(_unit_of(column))]
        codes, names = units.labels(blank="")
        sizes = np.array([SECONDS_IN_ANY_UNIT.get(unit_named(name) or "", np.nan) for name in names])[codes]
        amounts = self._numbers(column, cells)
        if (unknown := np.isnan(sizes) & (amounts > 0)).any():
            units.refuse(unknown, "It must be a unit of time, such as h or min.")
        return np.asarray(amounts * np.nan_to_num(sizes))

    def _checked(self, column: Column, times: Floats, empty: Bools, is_end: bool, wanted: str = "") -> Floats:
        """Refuse what could not be read, and give NaN for a placeholder, whether it is inf or a word."""
        unread = np.flatnonzero(np.isnan(times) & ~empty)
        stand_ins = np.isinf(times)
        cells = column.rows(unread).objects()
        # A spreadsheet shows a formula that points at an empty cell as 0, or as midnight.
        stand_ins[unread] = [is_placeholder(cell) or digits(cell) in ("0", "00:00:00") for cell in cells]
        blank = empty | (stand_ins if is_end or self.lenient else False)
        if (bad := ~np.isfinite(times) & ~blank).any():
            open_end = " The end of an open outage is left empty." if is_end else ""
            skip = " skip_blank=True skips rows with no date." if stand_ins[bad].any() else ""
            column.refuse(bad, f"{wanted or self._wanted()}{open_end}{skip}")
        if blank.any() and not (is_end or self.lenient):
            column.refuse(blank, "Fill it in, or give skip_blank=True to skip such rows.")
        if stand_ins.any() and is_end:
            more = f", and {stand_ins.sum() - 1:,} more are like it" if stand_ins.sum() > 1 else ""
            self.remarks.note(
                "A placeholder is taken for an end that has not come: "
                f"{column.quoted(int(stand_ins.argmax()))}{more}."
            )
        return np.where(blank, np.nan, times)

    def _wanted(self) -> str:
        wanted = {
            "numbers": f"a number, such as 12{self.decimal or '.'}5",
            "durations": "a duration, such as 298:30",
            "dates": "a date, such as 2024-01-31 14:30",
        }[self.kind]
        if self.kind == "dates" and self.dayfirst is not None:
            wanted += f", or one with the {'day' if self.dayfirst else 'month'} first"
        return f"The log's times are {self.kind}, so it must be {wanted}."

    def _plain(self, column: Column, cells: Cells) -> Floats:
        """Times that are not dates."""
        if self.kind == "durations":
            return self._durations(cells) / self.seconds()
        return self._numbers(column, cells) * self._scale

    def _numbers(self, column: Column, cells: Cells) -> Floats:
        if cells.dtype.kind in "iuf":
            return np.asarray(cells, dtype=float)
        if column.row_word is not None:
            return numbers(np.asarray(cells, dtype=object), self.decimal or ".")
        # On a command line, 1.5 is one and a half whatever the file uses.
        has_comma = any("," in str(cell) for cell in cells)
        return numbers(np.asarray(cells, dtype=object), (self.decimal or ",") if has_comma else ".")

    def _durations(self, cells: Cells) -> Floats:
        """In seconds. A bare 0 needs no unit."""
        if isinstance(cells, pd.TimedeltaIndex):
            return np.asarray(cells.total_seconds())
        codes, distinct = pd.factorize(np.asarray(cells, dtype=object), use_na_sentinel=False)
        lengths = [0 if digits(cell) == "0" else seconds_in(cell, self.decimal or ".") for cell in distinct]
        return np.asarray(np.array(lengths, dtype=float)[codes])


def _cells(column: Column) -> Cells:
    """The cells, left in their own type where a DataFrame has given them one."""
    kind = column.cells.dtype.kind
    if kind in "mM":
        return pd.Index(column.cells)
    return column.cells.to_numpy(float, na_value=np.nan) if kind in "iuf" else column.objects()


def _is_empty(cells: Cells) -> Bools:
    return np.asarray(cells == "" if cells.dtype == object else pd.isna(cells))


def _unit_of(column: Column) -> str | None:
    return unit_named(column.caption) or unit_in(column.name)
