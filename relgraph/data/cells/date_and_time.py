"""A date in one column and its time of day in another."""

import datetime
import math
import re
from collections.abc import Callable

import attrs
import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools
from relgraph.data.cells.contents import compact_form, content_of, is_placeholder
from relgraph.data.cells.durations import SECONDS, seconds_in
from relgraph.data.cells.numerals import is_numeral
from relgraph.data.cells.stamps import COMPACT, day_and_time, digits, set_apart, time_of_day
from relgraph.data.cells.table import Column, Objects
from relgraph.data.remarks import Remarks

# The years 1982 to 2064, as a spreadsheet counts days.
SERIAL_DATES = (30_000, 60_000)
_SERIAL_ORIGIN = datetime.date(1899, 12, 30)
# The forms of a time of day that would pass for numbers, in the order in which they are tried.
_FORMS = {
    "whole hours": re.compile(r"[01]?\d|2[0-4]"),
    "hhmm": re.compile(r"(([01]?\d|2[0-4])?[0-5])?\d"),
    "hhmmss": re.compile(r"(((([01]?\d|2[0-4])?[0-5])?\d)?[0-5])?\d"),
    "fractions of a day": re.compile(r"0([.,]\d+)?|[\d.]+e-\d+"),
    "hh.mm": re.compile(r"([01]?\d|2[0-4])([.,][0-5]\d?)?"),
    "decimal hours": re.compile(r"([01]?\d|2[0-3])([.,]\d+)?"),
}
_DOTTED = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d")
# A column has a form if this share of its cells do. The rest are reported as slips.
_MOSTLY = 0.9


def holds_days(column: Column) -> bool:
    """Whether a column holds dates without a time of day. A spreadsheet's serial numbers count."""
    content = content_of(column)
    return content == "days" or (content == "numbers" and all(map(_is_serial, column.sample())))


def clock_form(column: Column) -> str | None:
    """How a column writes times of day: "hh:mm" or a key of `_FORMS`. None if it holds something else."""
    content, texts = content_of(column), list(map(_whole, column.sample()))
    if content in ("times of day", "nothing") or all(map(_DOTTED.fullmatch, texts)):
        return "hh:mm"
    if content != "numbers":
        return None
    texts = [text for text in texts if is_numeral(text)]
    has_seconds = any(len(text) > len("hhmm") for text in texts)
    for form, pattern in _FORMS.items():
        # A wider form reads all that a narrower one does, so the narrow ones allow no slips.
        share = _MOSTLY if form == "hhmmss" or (form == "hhmm" and not has_seconds) else 1
        if sum(bool(pattern.fullmatch(text)) for text in texts) >= share * len(texts):
            return None if form == "hhmmss" and not has_seconds else form
    return None


def joined(day: Column, time: Column, remarks: Remarks, shared: bool = False) -> tuple[Column, Bools]:
    """One column of stamps, and the rows in which only the date or only the time is given.

    If the starts and the ends have one `shared` column of dates, a row with no time is empty.
    """
    form = clock_form(time) or "hh:mm"
    if form != "hh:mm":
        remarks.note(f"Column {time.name!r} is read as the time of day, in {form}.")
    compact, are_numbers = compact_form(day.sample()), not holds_days(day) and content_of(day) == "numbers"
    days = _respelled(day, lambda cell: _day(cell, compact, are_numbers))
    times = _respelled(time, lambda cell: _time(cell, form))
    no_day, no_time = days == "", times == ""
    stamps = days + " " + times
    # SAP leaves the date of an open outage empty, and its time at midnight.
    midnight = np.zeros(len(days), dtype=bool)
    midnight[no_day] = [time_of_day(text.lower())[0] == 0 for text in times[no_day]]
    empty = midnight | (no_time & shared)
    stamps[empty] = ""
    # A placeholder needs no time of day.
    no_time[no_time] = ["9999" not in text for text in days[no_time]]
    column = Column(f"{day.name} + {time.name}", pd.Series(stamps, day.cells.index, object), day.row_word)
    return column, (no_day | no_time) & ~empty


def from_serial_numbers(column: Column) -> Column:
    """A column of a spreadsheet's serial numbers as dates. Any other column is kept."""
    sample = column.sample()
    if not sample or not all(_is_serial(re.split("[.,]", digits(cell))[0]) for cell in sample):
        return column

    def stamp(cell: object) -> object:
        whole, _, part = digits(cell).replace(",", ".").partition(".")
        if not _is_serial(whole) or not f"0{part}".isdecimal():
            return cell
        return f"{_day(whole, None, False)} {_on_the_clock(round(SECONDS['d'] * float(f'0.{part}')))}"

    return attrs.evolve(column, cells=pd.Series(_respelled(column, stamp), column.cells.index, object))


def _respelled(column: Column, spell: Callable[[object], object]) -> Objects:
    """Apply `spell` to every cell, once for each different value."""
    codes, distinct = pd.factorize(column.cells.astype(object), use_na_sentinel=False)
    cells = attrs.evolve(column, cells=pd.Series(distinct, dtype=object)).objects()
    return np.asarray(np.array([spell(cell) for cell in cells], dtype=object)[codes])


def _whole(cell: object) -> str:
    """A cell as text, without the decimal 0 that a program writes after a whole number."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", digits(cell))


def _is_serial(cell: object) -> bool:
    text = _whole(cell)
    return text.isdecimal() and SERIAL_DATES[0] <= int(text) <= SERIAL_DATES[1]


def _day(cell: object, form: re.Pattern[str] | None, are_numbers: bool) -> str:
    """The date in a cell. Numbers that are no dates count days, and are written as a duration."""
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    text = digits(cell)
    if _is_serial(cell):
        return str(_SERIAL_ORIGIN + datetime.timedelta(int(text[:5])))
    if are_numbers and text.isdecimal():
        return f"{text}d"
    if text == "0" or is_placeholder(text):
        return ""
    if form is not None and form is not COMPACT:
        return str(set_apart(text, form))
    day, time = day_and_time(text)
    return day if time else text


def _time(cell: object, form: str) -> str:
    if isinstance(cell, datetime.datetime):
        cell = cell.time()
    if not math.isnan(seconds := math.nan if isinstance(cell, str) else seconds_in(cell)):
        return _on_the_clock(seconds)
    text = _whole(cell)
    if form == "hh:mm" or not _FORMS[form].fullmatch(text):
        if is_placeholder(text) and not text.startswith("0"):
            return ""
        # A database gives a time of day the date 1899-12-30 or 1900-01-01.
        return day_and_time(text)[1] if re.search(r"1899|1900\W", text) else text
    if form in ("hhmm", "hhmmss"):
        return ":".join(re.findall("..", text.zfill(len(form))))
    if form == "hh.mm":
        hours, _, minutes = text.replace(",", ".").partition(".")
        return f"{hours}:{minutes.ljust(2, '0')}"
    unit = "d" if form == "fractions of a day" else "h"
    return _on_the_clock(round(float(text.replace(",", ".")) * SECONDS[unit]))


def _on_the_clock(seconds: float) -> str:
    text = f"{seconds // 3600:02.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:09.6f}"
    return text.removesuffix(".000000")
