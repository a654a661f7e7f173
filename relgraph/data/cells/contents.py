"""What a column seems to hold, judged from a sample of its cells."""

import collections
import datetime
import math
import re
import weakref

import attrs
import numpy as np

from relgraph.data.cells.durations import SECONDS, seconds_in, unit_named
from relgraph.data.cells.numerals import is_numeral
from relgraph.data.cells.spelling import header_key, state_key
from relgraph.data.cells.stamps import (
    COMPACT,
    COMPACT_IN_ANY_ORDER,
    day_and_time,
    day_fields,
    digits,
    set_apart,
    time_of_day,
)
from relgraph.data.cells.table import Column, RawTable
from relgraph.data.remarks import Remarks

# The results of `content_of` that are dates, and those that may be lengths of time.
DATES = ("days", "stamps")
LENGTHS = ("numbers", "lengths", "times of day")

# What systems and people write where there is no date. SAP has zeros, a spreadsheet 0 January 1900, and
# MySQL \N.
_NO_DATE = re.compile(
    r"[0./: -]{6,}|(0?0.0?1|0?1.0?0).1900[ 0:]*|-+|—|–|\\n|\(?null\)?|none|na|nan|nat|#"
    r"|(still )?(open|down|active)|ongoing|in progress|offen|en cours"
)
# The captions that are no unit of time: formats, other measures of age, and anything in brackets.
_CAPTION = re.compile(
    r"[ymdhsjt]{1,4}([-./: ]+[ymdhsjt]{1,4})+|hhmm(ss)?|yyyymmdd|utc|date|time|cycles|km|miles|\[.*\]|\(.*\)"
)
# A number is a valid date about once in twenty times, so this many different ones are no accident.
_FEWEST_SHORT_DATES = 6
# A column is of dates such as 20240131 if this share of its cells are. The rest are reported as slips.
_MOSTLY = 0.8
# Shorter dates match more easily by chance, so only one cell in so many may be a slip.
_CELLS_PER_SLIP = 20
# A cache, since the choice of columns and most of the doubts ask about the same columns.
_CONTENTS: weakref.WeakKeyDictionary[Column, str] = weakref.WeakKeyDictionary()


def is_placeholder(cell: object) -> bool:
    """Whether a cell is text that stands for no date."""
    return isinstance(cell, str) and _NO_DATE.fullmatch(cell.lower()) is not None


def content_of(column: Column) -> str:
    """One of "days", "stamps", "times of day", "lengths", "numbers", "text" and "nothing"."""
    if column not in _CONTENTS:
        _CONTENTS[column] = _judged(column)
    return _CONTENTS[column]


def _judged(column: Column) -> str:
    sample = [cell for cell in column.sample() if not is_placeholder(cell) or str(cell).startswith("00:")]
    if not sample:
        return "nothing"
    if pattern := compact_form(sample):
        found = filter(None, map(pattern.fullmatch, map(digits, sample)))
        return "stamps" if any(int((match[2] or "0").replace(".", "")) for match in found) else "days"
    kinds = collections.Counter(map(kind_of, sample))
    for wider, narrower in (("stamps", "days"), ("lengths", "times of day")):
        if kinds[wider]:
            kinds[wider] += kinds.pop(narrower, 0)
    return kinds.most_common(1)[0][0]


def kind_of(cell: object) -> str:
    """`content_of` for one cell."""
    if isinstance(cell, datetime.datetime) and cell.year > 1900:
        return "days" if cell.time() == datetime.time() else "stamps"
    if isinstance(cell, datetime.date) and not isinstance(cell, datetime.datetime):
        return "days"
    if is_numeral(cell):
        return "numbers"
    if not isinstance(cell, str):
        length = seconds_in(cell)
        return "text" if math.isnan(length) else "times of day" if length <= SECONDS["d"] else "lengths"
    # 10.05.24 is taken for a date, though it may be a time.
    day, time = day_and_time(cell)
    fields = day_fields(day)
    # Databases and spreadsheets give a bare time of day a date in 1899 or 1900.
    if fields and {fields.first, fields.last}.isdisjoint(("1899", "1900")):
        return "days" if time_of_day(time)[0] == 0 else "stamps"
    if cell and not math.isnan(time_of_day(time if fields else cell.lower())[0]):
        return "times of day"
    return "text" if math.isnan(seconds_in(cell)) else "lengths"


def compact_form(sample: list[object]) -> re.Pattern[str] | None:
    """The pattern of the cells, if they are dates written in digits alone."""
    texts = [text for text in map(digits, sample) if text.strip("09")]
    if texts and sum(bool(COMPACT.fullmatch(text)) for text in texts) >= _MOSTLY * len(texts):
        return COMPACT
    if len(set(texts)) >= _FEWEST_SHORT_DATES and any(len(text) % 2 == 0 for text in texts):
        for form in COMPACT_IN_ANY_ORDER:
            slips = sum(set_apart(text, form) == text for text in texts)
            if slips <= len(texts) // _CELLS_PER_SLIP and np.ptp([len(text) for text in texts]) <= 1:
                return form
    return None


def keys_of(column: Column) -> set[str]:
    """The different values of a column, whatever their spelling. An empty cell is ""."""
    distinct = attrs.evolve(column, cells=column.cells.drop_duplicates())
    return {state_key(cell) for cell in distinct.objects()}


def without_captions(table: RawTable, remarks: Remarks) -> RawTable:
    """Take off a first row that gives the units or formats of the columns, such as "h" or "dd.mm.yyyy"."""
    if len(table.cells) < 2:
        return table
    top = [column.objects()[0] for column in attrs.evolve(table, cells=table.cells.head(1)).columns]
    captions = [i for i, cell in enumerate(top) if unit_named(cell) or _CAPTION.fullmatch(str(cell).lower())]
    # Dashes alone are captions only if no cell has more, since they also stand for blank dates.
    if all(cell in ("", "-", "–") for cell in top):
        captions = list(range(len(top)))
    if not captions or any(kind_of(cell) != "text" for cell in top):
        return table
    rest = attrs.evolve(table.where(np.arange(len(table.cells)) > 0), captions=[str(cell) for cell in top])
    if all(content_of(rest.columns[i]) in ("text", "nothing") for i in captions):
        return table
    remarks.count("rows of units", 1)
    return rest


def with_names_for_times(table: RawTable, given: set[str]) -> RawTable:
    """Name a column of times of day after the dates before it, if its own header is blank or not unique.

    Those that are among the `given` keys keep their names.
    """
    header, columns = list(table.header), table.columns
    # pandas calls a blank header "Unnamed: 2", and a second "Time" "Time.1".
    names = [re.sub(r"^Unnamed: \d+$|\.\d$", "", name) for name in header]
    for i, name in enumerate(names):
        if i == 0 or not names[i - 1] or header_key(header[i]) in given:
            continue
        is_nameless = not name or names.count(name) > 1
        if is_nameless and content_of(columns[i]) == "times of day" and content_of(columns[i - 1]) == "days":
            header[i] = f"{header[i - 1]} (time)"
    return attrs.evolve(table, header=header)
