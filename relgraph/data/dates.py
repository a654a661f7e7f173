"""Dates as people write them. Each is respelled in ISO 8601 for pandas, which would otherwise guess."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools
from relgraph.data.table import Column
from relgraph.errors import ArgumentError

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(Z|[+-]\d\d:\d\d)?)?", re.ASCII)
_DAY_AND_TIME = re.compile(r"(.+?)(?:(?:,? +(?:at )?|T)(\d{1,2}:\d\d.*))?", re.IGNORECASE)
_TIME = re.compile(
    r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(z|utc|gmt)? ?(?:([+-])(\d{1,2}):?(\d\d)?)?"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_EITHER_ORDER = re.compile(r"(\d{1,2})(?:[./] ?|-(?=\d+-\d{4}))(\d{1,2})[./-] ?(\d{4}|\d\d)(?!\d)")
_ONE_ORDER = [
    re.compile(r"(?P<y>\d{4})[./年-] ?(?P<m>\d{1,2})[./月-] ?(?P<d>\d{1,2})[.日]?"),
    re.compile(r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)"),
    re.compile(r"(?P<d>\d{1,2})(?:st|nd|rd|th|\.)?[ /-]?(?P<m>[a-z]+)\.?,?[ /-]?(?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<m>[a-z]+)\.? (?P<d>\d{1,2})(?:st|nd|rd|th)?,? (?P<y>\d{4})"),
    re.compile(r"(?P<y>\d{4})[ -](?P<m>[a-z]+)[ -](?P<d>\d{1,2})"),
]


def day_comes_first(columns: Sequence[Column], cells: Sequence[Any]) -> bool | None:
    """Whether the day comes first, as a number over 12 shows. None if no date shows it."""
    shown: dict[bool, str] = {}
    for column, own in zip(columns, cells, strict=True):
        for row, cell in enumerate(own):
            if isinstance(cell, str) and (found := _EITHER_ORDER.match(cell)):
                first, second = int(found[1]) > 12, int(found[2]) > 12
                if first != second and first not in shown:
                    shown[first] = column.quoted(row)
    if len(shown) > 1:
        raise ArgumentError(
            f"Cannot read the log: {shown[True]}, with the day first, but {shown[False]}, with the month "
            "first. Correct the dates; dayfirst=True or dayfirst=False lists those in the other order."
        )
    return next(iter(shown), None)


def instants(column: Column, cells: Any, dayfirst: bool | None) -> tuple[pd.DatetimeIndex, Bools]:
    """Each cell's date or NaT, and whether it has a UTC offset. Those that have one are given in UTC."""
    speller = _Speller(dayfirst)
    spelled, offsets = [], np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            text, offsets[row] = speller.spell(cell)
        except _EitherOrder:
            raise ArgumentError(
                f"Cannot read the log: {column.quoted(row)}, and day and month are ambiguous in every date. "
                "Give dayfirst=True if the day comes first, or dayfirst=False if the month does."
            ) from None
        spelled.append(text)
    local = pd.to_datetime(spelled, format="ISO8601", errors="coerce").as_unit("us")
    return local - np.nan_to_num(offsets).astype("timedelta64[m]"), ~np.isnan(offsets)


class _EitherOrder(Exception):
    pass


class _Speller:
    """Gives a cell's local time in ISO 8601 or "", and its offset in minutes or NaN."""

    def __init__(self, dayfirst: bool | None) -> None:
        self._dayfirst = dayfirst
        # A long log has few different days, and few different times of day.
        self._days: dict[str, str] = {}
        self._times: dict[str, tuple[str, float]] = {}

    def spell(self, cell: Any) -> tuple[str, float]:
        text = cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
        if found := _ISO.fullmatch(text):
            return (text[: found.start(1)], self._time(f"0:00{found[1]}")[1]) if found[1] else (text, np.nan)
        if not (found := _DAY_AND_TIME.fullmatch(unicodedata.normalize("NFKC", text[:80]))):
            return "", np.nan
        if found[1] not in self._days:
            self._days[found[1]] = _iso_day(_WEEKDAY.sub("", found[1].lower()), self._dayfirst)
        day, (time, offset) = self._days[found[1]], self._time(found[2] or "0:00")
        return f"{day}T{time}" if day and time else "", offset

    def _time(self, text: str) -> tuple[str, float]:
        if text not in self._times:
            self._times[text] = _iso_time(text.lower())
        return self._times[text]


def _iso_day(text: str, dayfirst: bool | None) -> str:
    if found := _EITHER_ORDER.fullmatch(text):
        first, second, year = found.groups()
        if dayfirst is None and int(first) != int(second) and max(int(first), int(second)) <= 12:
            raise _EitherOrder
        day, month = (
            (first, second) if dayfirst or (dayfirst is None and int(first) > 12) else (second, first)
        )
    elif found := next(filter(None, (pattern.fullmatch(text) for pattern in _ONE_ORDER)), None):
        year, month, day = found["y"], found["m"], found["d"]
    else:
        return ""
    century = "" if len(year) == 4 else "20" if int(year) < 69 else "19"
    return f"{century}{year}-{int(month) if month.isdecimal() else _MONTHS.get(month, 0):02}-{int(day):02}"


def _iso_time(text: str) -> tuple[str, float]:
    if not (found := _TIME.fullmatch(text)):
        return "", np.nan
    hour, minute, second, fraction, half, utc, sign, hours, minutes = found.groups("")
    offset = int(f"{sign}1") * (60 * int(hours or 0) + int(minutes or 0)) if sign or utc else np.nan
    if (half and int(hour) > 12) or abs(offset) > 15 * 60:
        return "", np.nan
    on_the_clock = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return f"{on_the_clock:02}:{minute}:{second or '00'}.{fraction[:6] or 0}", offset
