"""Columns of dates as people write them. pandas is not asked to parse them, since it would guess."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.data.cells.stamps import day_and_time, day_fields, digits, time_of_day
from relgraph.data.cells.table import Column, Objects
from relgraph.data.remarks import Remarks
from relgraph.data.times.months import month_numbers
from relgraph.errors import ArgumentError

Dates: TypeAlias = NDArray[np.datetime64]
# The date that each text stands for, or None if it is none.
_Reading: TypeAlias = dict[str, datetime.date | None]

_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)"
    r"(?:(?<!-\d\d)(?:Z|[+-](?:0\d|1[0-4]):[0-5]\d))?",
    re.ASCII,
)
# The commonest stamps that are not ISO. They are split without the work of the full grammar.
_PLAIN = re.compile(r"(\d+(?:[./-]\d+[./-]|[ -][A-Za-z]{3}[ -])\d+) (\d+:[\d:]+(?: [AP]M)?)", re.ASCII)
_INSTANT = "datetime64[us]"
# An order is possible if it reads this share of the days. The rest may be slips.
_MOSTLY = 0.9
# With fewer cells in either form, the two forms may divide at the 12th by chance.
_FEWEST_CONVERTED = 3
# Years outside these are placeholders or slips, and are left out of a log's span.
_LIKELY_YEARS = range(1905, 2069)


class Instants(NamedTuple):
    """Each cell's date or NaT, and whether it has a UTC offset. Those that have one are given in UTC."""

    dates: Dates
    has_offset: Bools


@attrs.define
class DateReader:
    """Reads dates. The order of day, month and year is settled once, from all the log's dates together."""

    remarks: Remarks
    dayfirst: bool | None
    yearfirst: bool | None

    def read(self, columns: Sequence[Column], cells: Sequence[Objects]) -> list[Instants]:
        """The dates in the `cells` of each column."""
        parts = list(map(_SplitCells.of, columns, cells))
        days = {text: day for part in parts for text in part.days if (day := day_fields(text.lower()))}
        months = month_numbers({day.middle for day in days.values() if not day.middle.isdecimal()})
        readings = {
            order: {text: day.read(order, months) for text, day in days.items()}
            for order in ("day", "month", "year")
        }
        short = [text for text, day in days.items() if day.year_may_be_first()]
        if self.yearfirst is None and short:
            self.yearfirst = self._year_comes_first(parts, short, readings)
        fixed = {text: readings["year"][text] for text in short} if self.yearfirst else {}
        if self.dayfirst is None:
            self.dayfirst = _day_comes_first(parts, [text for text in days if text not in fixed], readings)
            for part, part_cells in zip(parts, cells, strict=True):
                _refuse_half_converted(part, part_cells, readings)
        dates = readings["month" if self.dayfirst is False else "day"] | fixed
        return [part.instants(dates) for part in parts]

    def _year_comes_first(
        self, parts: Sequence["_SplitCells"], short: list[str], readings: dict[str, _Reading]
    ) -> bool:
        """Days taken for years scatter a log over three decades, so the shorter span shows the order."""
        spans = {}
        for order, dates in readings.items():
            if sum(dates[text] is not None for text in short) >= _MOSTLY * len(short):
                known = [date for date in dates.values() if date and date.year in _LIKELY_YEARS]
                spans[order] = (max(known) - min(known)).days
        if "year" not in spans:
            return False
        year = spans.pop("year")
        if not spans:
            return self.dayfirst is None
        if year >= min(spans.values()):
            return False
        doubt = (
            f"{_first_of(parts, short)}. With the year last the dates span {min(spans.values()):,} days, and "
            f"with the year first {year:,}. Give yearfirst=True if the year comes first, or yearfirst=False."
        )
        if self.dayfirst is None:
            raise ArgumentError(f"Cannot read the log: {doubt}")
        self.remarks.note(f"The year was taken to come last: {doubt}")
        return False


@attrs.frozen(eq=False)
class _SplitCells:
    """A column's cells, read as far as they can be before the order of day, month and year is known."""

    column: Column
    # For every cell: its local time if it is in ISO 8601, and its UTC offset or NaN.
    iso: Dates
    offsets: Floats
    # For the other cells: their positions, and which of the different `days` each has.
    rows: Ints
    day_of_row: Ints
    days: list[str]
    # Their times of day, in microseconds.
    times: Floats

    @classmethod
    def of(cls, column: Column, cells: Objects) -> "_SplitCells":
        texts = np.array([cell if type(cell) is str else _text(cell) for cell in cells], dtype=object)
        iso, offsets = _iso_instants(texts)
        rows = np.flatnonzero(np.isnat(iso) & (texts != ""))
        plain = _PLAIN.fullmatch
        pairs = [found.groups() if (found := plain(text)) else day_and_time(text) for text in texts[rows]]
        # A long log has few different days, and few different times of day.
        (day_of_row, days), (time_of_row, times) = (
            pd.factorize(np.array([pair[side] for pair in pairs], dtype=object)) for side in (0, 1)
        )
        times, offsets[rows] = (
            np.array([time_of_day(time.lower()) for time in times]).reshape(-1, 2)[time_of_row].T
        )
        return cls(column, iso, offsets, rows, day_of_row, list(days), times)

    def instants(self, dates: _Reading) -> Instants:
        local = self.iso.copy()
        days = np.array([dates.get(text) for text in self.days], dtype="datetime64[D]")
        local[self.rows] = days[self.day_of_row] + self.times.astype("timedelta64[us]")
        offsets = np.nan_to_num(self.offsets).astype("timedelta64[us]")
        return Instants(local - offsets, ~np.isnan(self.offsets))


def _text(cell: object) -> str:
    return cell.isoformat() if isinstance(cell, datetime.date) else digits(cell)


def _iso_instants(texts: Objects) -> tuple[Dates, Floats]:
    """The local times and the offsets of the cells that are in ISO 8601."""
    dates, offsets = np.full(len(texts), "NaT", _INSTANT), np.full(len(texts), np.nan)
    rows = np.flatnonzero([text[4:5] == "-" for text in texts])
    local = texts[rows]
    ends = np.fromiter((found.end(1) if found else 0 for found in map(_ISO.fullmatch, local)), int, len(rows))
    local[ends == 0] = "NaT"
    zoned = np.flatnonzero((ends > 0) & (ends < np.fromiter(map(len, local), int, len(rows))))
    stamps, cuts = local[zoned].tolist(), ends[zoned].tolist()
    zones = np.array([text[cut:] for text, cut in zip(stamps, cuts, strict=True)], dtype=object)
    codes, zones = pd.factorize(zones)
    offsets[rows[zoned]] = np.array([time_of_day(f"0:00{zone.lower()}")[1] for zone in zones])[codes]
    local[zoned] = [text[:cut] for text, cut in zip(stamps, cuts, strict=True)]
    dates[rows] = pd.to_datetime(local, format="ISO8601", errors="coerce").as_unit("us")
    return dates, offsets


def _first_of(parts: Sequence[_SplitCells], texts: Sequence[str]) -> str:
    """The first cell whose day is one of `texts`, in words."""
    wanted = set(texts)
    part, code = next((part, i) for part in parts for i, text in enumerate(part.days) if text in wanted)
    return part.column.quoted(int(part.rows[np.argmax(part.day_of_row == code)]))


def _day_comes_first(
    parts: Sequence[_SplitCells], texts: list[str], readings: dict[str, _Reading]
) -> bool | None:
    """Whether the day comes first, as a number over 12 shows. None if it makes no difference."""
    by_day, by_month = readings["day"], readings["month"]
    only_day = [text for text in texts if by_day[text] and not by_month[text]]
    only_month = [text for text in texts if by_month[text] and not by_day[text]]
    if only_day and only_month:
        raise ArgumentError(
            f"Cannot read the log: {_first_of(parts, only_day)}, with the day first, but "
            f"{_first_of(parts, only_month)}, with the month first. Correct the dates; dayfirst=True or "
            "dayfirst=False lists those in the other order."
        )
    if only_day or only_month:
        return bool(only_day)
    if either := [text for text in texts if by_day[text] != by_month[text]]:
        raise ArgumentError(
            f"Cannot read the log: {_first_of(parts, either)}, and day and month are ambiguous in every "
            "date. Give dayfirst=True if the day comes first, or dayfirst=False if the month does."
        )
    return None


def _refuse_half_converted(part: _SplitCells, cells: Objects, readings: dict[str, _Reading]) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text."""
    converted = part.iso[~np.isnat(part.iso)]
    if (
        min(len(converted), len(part.rows)) < _FEWEST_CONVERTED
        or (pd.DatetimeIndex(converted).day > 12).any()
    ):
        return
    if all(bool(readings["day"].get(text)) != bool(readings["month"].get(text)) for text in part.days):
        raise ArgumentError(
            f"Cannot read the log: {part.column.quoted(int(part.rows[0]))}, but every date up to the 12th is "
            f"in another form, such as {str(cells[np.argmin(np.isnat(part.iso))])!r}. A spreadsheet has "
            "probably swapped their days and months. Read the original export, or give dayfirst=True or "
            "dayfirst=False if the dates are right."
        )
