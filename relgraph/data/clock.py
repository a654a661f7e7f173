"""From the times of a log, be they numbers, dates or durations, to numbers in the model's unit."""

import datetime
import re
import zoneinfo
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools, Floats
from relgraph.data.dates import day_comes_first, instants
from relgraph.data.numerals import decimal_mark, is_numeral, numbers
from relgraph.data.remarks import Remarks
from relgraph.data.table import Column
from relgraph.errors import ArgumentError

_SECONDS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1),
    **dict.fromkeys(["min", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86_400),
    **dict.fromkeys(["w", "wk", "week", "weeks"], 604_800),
    **dict.fromkeys(["month", "months"], 2_629_800),
    **dict.fromkeys(["y", "yr", "year", "years"], 31_557_600),
}
_COMPACT_DATE = re.compile(r"(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\.0)?")
# The years 1982 to 2064, as a spreadsheet counts days.
_SERIAL_DATES = (30_000, 60_000)
_CELLS_SAMPLED = 200


@attrs.define
class Clock:
    """Reads times. What the user left as None, `read` settles from the cells."""

    remarks: Remarks
    time_unit: str | None
    dayfirst: bool | None
    decimal: str | None
    timezone: str | None
    kind: str = "numbers"
    # Dates are counted from the earliest, which keeps their differences exact.
    origin: pd.Timestamp | None = None
    _has_offsets: bool = False

    def __attrs_post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ArgumentError(f"decimal is {self.decimal!r}. It must be '.' or ','.")
        if self.dayfirst not in (None, True, False):
            raise ArgumentError(f"dayfirst is {self.dayfirst!r}. It must be True or False.")
        if not isinstance(self.time_unit, str | None):
            raise ArgumentError(f"time_unit is {self.time_unit!r}. It must be text, such as 'h'.")
        if self.timezone is not None:
            try:
                zoneinfo.ZoneInfo(self.timezone)
            except (KeyError, ValueError, TypeError, OSError):
                raise ArgumentError(
                    f"timezone is {self.timezone!r}. Name one such as 'UTC' or 'Europe/Warsaw'."
                ) from None

    def read(self, columns: Sequence[Column], separator: str | None) -> list[Floats]:
        """The times in each column. Those after the first may have empty cells, which give NaN."""
        cells = [_cells(column) for column in columns]
        self.kind = self._kind(cells[0])
        texts = [own if own.dtype == object else [] for own in cells]
        if self.kind == "numbers":
            self.decimal = self.decimal or decimal_mark(columns, texts, separator, self.remarks)
        else:
            self.time_unit = self.time_unit or "h"
        if self.kind == "dates" and self.dayfirst is None:
            self.dayfirst = day_comes_first(columns, texts)
        times = [self._times(column, cells[i], may_be_empty=i > 0) for i, column in enumerate(columns)]
        if (
            self.kind == "numbers"
            and _SERIAL_DATES[0] <= times[0].min() <= times[0].max() <= _SERIAL_DATES[1]
        ):
            self.remarks.note(
                f"Times such as {times[0][0]:.10g} were read as plain numbers. If they are a spreadsheet's "
                "dates, the model is in days: give time_unit='d', or format them as dates."
            )
        return times

    def argument(self, name: str, values: Sequence[Any]) -> Floats:
        """Times that the user gave, in the log's own terms."""
        column = Column(name, pd.Series(list(values), dtype=object))
        return self._times(column, column.objects(), may_be_empty=False)

    def shown(self, time: float) -> str:
        """A time as the log would have it."""
        if self.origin is None:
            return f"{time:.10g}"
        date = (self.origin + pd.Timedelta(seconds=round(time * self._seconds()))).round("s")
        return f"{date} UTC" if self._has_offsets or self.timezone else str(date)

    def _kind(self, cells: Any) -> str:
        if cells.dtype.kind in "mM":
            return "dates" if cells.dtype.kind == "M" else "durations"
        sample = [cell for cell in cells[:: max(1, len(cells) // _CELLS_SAMPLED)] if cell != ""]
        if sample and all(isinstance(cell, datetime.timedelta) for cell in sample):
            return "durations"
        if 2 * sum(map(is_numeral, sample)) < len(sample):
            return "dates"
        if self.decimal is None and all(_COMPACT_DATE.fullmatch(str(cell)) for cell in cells):
            self.remarks.note(
                f"Times such as {cells[0]} were read as dates. If they are numbers, give decimal='.'."
            )
            return "dates"
        return "numbers"

    def _times(self, column: Column, cells: Any, may_be_empty: bool) -> Floats:
        empty = cells == "" if cells.dtype == object else np.asarray(pd.isna(cells))
        if self.kind == "dates":
            times, wanted = self._dates(column, cells, empty), "a date, such as 2024-01-31 14:30"
            if self.dayfirst is not None:
                wanted += f", or one with the {'day' if self.dayfirst else 'month'} first"
        elif self.kind == "durations":
            times, wanted = self._durations(cells), "a timedelta"
        else:
            times, wanted = self._numbers(column, cells), f"a number, such as 12{self.decimal}5"
        bad = ~np.isfinite(times) & ~(empty & may_be_empty)
        if bad.any():
            open_end = " The end of an open outage is left empty." if may_be_empty else ""
            column.refuse(bad, f"The log's times are {self.kind}, so it must be {wanted}.{open_end}")
        return times

    def _numbers(self, column: Column, cells: Any) -> Floats:
        if cells.dtype.kind in "iuf":
            return np.asarray(cells, dtype=float)
        if column.row_word is not None:
            return numbers(cells.astype(object), str(self.decimal))
        # On a command line, 1.5 is one and a half whatever the file uses.
        return numbers(cells, str(self.decimal) if any("," in str(cell) for cell in cells) else ".")

    def _durations(self, cells: Any) -> Floats:
        if cells.dtype.kind != "m":
            cells = [
                cell if isinstance(cell, datetime.timedelta | np.timedelta64) else None for cell in cells
            ]
        return np.asarray(pd.to_timedelta(cells).total_seconds() / self._seconds())

    def _dates(self, column: Column, cells: Any, empty: Bools) -> Floats:
        if cells.dtype.kind == "M":
            has_offset = np.full(len(cells), cells.tz is not None)
            dates = (cells if cells.tz is None else cells.tz_convert(None)).as_unit("us")
        else:
            whole = [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells]
            dates, has_offset = instants(column, whole, self.dayfirst)
        dates = self._in_utc(column, dates, has_offset & ~empty, ~has_offset & dates.notna())
        if self.origin is None:
            self.origin = dates.min()
        if pd.isna(self.origin):
            return np.full(len(dates), np.nan)
        return np.asarray((dates - self.origin) / pd.Timedelta(seconds=self._seconds()))

    def _in_utc(self, column: Column, dates: pd.DatetimeIndex, has_offset: Bools, local: Bools) -> Any:
        if self.timezone is not None:
            utc = dates.tz_localize(self.timezone, ambiguous="NaT", nonexistent="NaT").tz_convert(None)
            if (unclear := local & utc.isna()).any():
                column.refuse(
                    unclear, f"The clocks of {self.timezone} skip or repeat it. Add its UTC offset."
                )
            return utc.where(local, dates)
        if self.origin is None:
            self._has_offsets = bool(has_offset.sum() > local.sum())
        odd = local if self._has_offsets else has_offset
        if odd.any() and column.row_word is not None:
            column.refuse(
                odd, "Some dates have a UTC offset and some none. Give timezone= for those without."
            )
        if odd.any():
            bare = column.name if self._has_offsets else "the log"
            self.remarks.note(
                f"UTC was assumed for {bare}, which has no UTC offset. Give timezone= if that is wrong."
            )
        return dates

    def _seconds(self) -> int:
        try:
            return _SECONDS[str(self.time_unit).strip().lower()]
        except KeyError:
            raise ArgumentError(
                f"time_unit is {self.time_unit!r}. For {self.kind} choose 's', 'min', 'h', 'd', 'week', "
                "'month' or 'year'."
            ) from None


def _cells(column: Column) -> Any:
    """The cells, left in their own type where a DataFrame has given them one."""
    kind = column.cells.dtype.kind
    if kind in "mM":
        return pd.Index(column.cells)
    return column.cells.to_numpy(float, na_value=np.nan) if kind in "iuf" else column.objects()
