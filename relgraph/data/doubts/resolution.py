"""Doubts about what the numbers stand for, and about times too coarse for the spells."""

import re

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.data.cells.contents import content_of
from relgraph.data.cells.date_and_time import SERIAL_DATES
from relgraph.data.cells.durations import SECONDS
from relgraph.data.cells.stamps import COMPACT, digits
from relgraph.data.spells.ordering import same_as_last
from relgraph.data.spells.records import CENSORED, Spells
from relgraph.data.spells.rows import LogRows
from relgraph.errors import ArgumentError

# The years 2001 to 2033, in seconds since 1970.
_UNIX_TIMES = (1e9, 2e9)
# What a spreadsheet leaves of 20240131143000.
_ROUNDED_STAMP = re.compile(r"(1[.,]9|2[.,]0)\d{0,5}e\+?1[13]", re.IGNORECASE)
_TWO_DECIMALS = re.compile(r"\d+[.,](\d\d)")
# Two decimals are below 60 three times in five, so this many are below it once in 3,000 logs.
_FEWEST_FRACTIONS = 16
# Fewer values may be round by chance.
_FEWEST_STEPS = 8
# A survey has at most so many different times, and at least so many rows for each.
_MOST_VISITS, _ROWS_PER_VISIT = 60, 3
# A state needs so many spells to show that most of them are short.
_FEWEST_SPELLS = 4
# Enough to show a grid.
_ROWS_EXAMINED = 20_000
# A step below this share of the longest is rounding, and so is a miss of the grid by this share of a step.
_TINY_STEP, _ROUNDING = 1e-9, 1e-6
# Months differ in length by this share of one.
_CALENDAR = 0.11
# Rounding to the grid moves a spell of this many steps by a tenth, on average.
_FEW_STEPS = 3


def numbers_that_are_dates(rows: LogRows) -> None:
    """Plain numbers look like a spreadsheet's dates or like Unix times, so their unit is in doubt."""
    if rows.clock.kind != "numbers":
        return
    column, start = rows.times.start_column, rows.times.start
    if all(_ROUNDED_STAMP.fullmatch(str(cell)) for cell in column.sample()):
        raise ArgumentError(
            f"Cannot read the log: {column.quoted(0)}, which is what a spreadsheet leaves of a date such as "
            "20240131143000. Read the original export."
        )
    if (
        all(COMPACT.fullmatch(re.split("[.,]", digits(cell))[0]) for cell in column.sample())
        and (start % 1).any()
    ):
        raise ArgumentError(
            f"Cannot read the log: {column.quoted(0)}, which looks like a date with decimals for its time. "
            "Write it as a date, such as 2024-01-31 14:30."
        )
    shown = f"Times such as {digits(column.sample()[0])} were read as plain numbers"
    if SERIAL_DATES[0] <= start.min() <= start.max() <= SERIAL_DATES[1]:
        if rows.clock.borrows_unit:
            raise ArgumentError(
                f"{shown}, and the durations cannot be added without their unit. Give time_unit='d' if they "
                "are a spreadsheet's dates, or time_unit='h' if they are hours."
            )
        rows.remarks.note(
            f"{shown}. If they are a spreadsheet's dates, the model is in days: give time_unit='d', or "
            "format them as dates."
        )
    for unit, size in (("seconds", 1), ("milliseconds", 1000)):
        if _UNIX_TIMES[0] <= start.min() / size <= start.max() / size <= _UNIX_TIMES[1]:
            if "duration" in rows.layout.columns and rows.clock.time_unit not in (None, "s"):
                option = ", or give time_unit='s'" if size == 1 else ""
                raise ArgumentError(
                    f"{shown} in {rows.clock.time_unit!r}, but they look like Unix times in {unit}. Write "
                    f"them as dates{option}."
                )
            if rows.clock.time_unit != "s" or size > 1:
                rows.remarks.note(
                    f"{shown}. If they are Unix times, the model and any durations are in {unit}."
                )


def dates_beside_stamps(rows: LogRows) -> None:
    """Only the starts or only the ends have a time of day, so every length is off by hours."""
    columns = {content_of(column): column for column in (rows.times.start_column, rows.times.end_column)}
    if columns.keys() == {"days", "stamps"} and len(columns["days"].sample()) >= _FEWEST_STEPS:
        rows.remarks.note(
            f"Column {columns['days'].name!r} has no times of day, though {columns['stamps'].name!r} has, so "
            "its dates stand for the midnight at which they begin. If another column has the times, give "
            "the two as a list."
        )


def minutes_as_decimals(rows: LogRows) -> None:
    """No decimals reach 60, as if 1.30 were an hour and a half."""
    column = rows.times.end_column
    found = {
        match[0]: int(match[1]) for cell in column.sample() if (match := _TWO_DECIMALS.fullmatch(str(cell)))
    }
    # Quarters are common in decimal hours too, so they are no evidence.
    fractions = [fraction for fraction in found.values() if fraction % 25]
    if len(fractions) >= _FEWEST_FRACTIONS and max(found.values()) < 60:
        rows.remarks.note(
            f"The numbers in column {column.name!r} were read as decimals, but none of those reaches 60. If "
            "1.30 is an hour and a half, write it as 1:30."
        )


def one_grid(rows: LogRows, spells: Spells, kind: str) -> None:
    """Every time is on one grid, and the spells of some state span only a few of its steps."""
    order, times = rows.in_order[:_ROWS_EXAMINED], rows.times
    spells = spells.rows(slice(_ROWS_EXAMINED))
    ended = spells.where(spells.following != CENSORED)
    if times.end is None:
        steps = np.diff(times.start[order])[same_as_last(rows.unit[order])[1:]]
    else:
        steps = np.append(times.end[order] - times.start[order], ended.length[~ended.first])
    day = SECONDS["d"] / rows.clock.seconds() if rows.clock.kind == "dates" else None
    if len(steps) < _FEWEST_STEPS or not (grid := _grid(steps[steps > 0], day)):
        return
    state = np.unique(ended.state, return_inverse=True)[1]
    total, short = np.bincount(state), np.bincount(state, ended.length <= (_FEW_STEPS + 0.5) * grid)
    coarse = ((total >= _FEWEST_SPELLS) & (short >= total / 2)).any()
    # In a survey, many units change at the same few times.
    most_visits = min(len(order) / _ROWS_PER_VISIT, _MOST_VISITS)
    shared = kind == "changes" and len(np.unique(times.start[order])) <= most_visits
    if not (coarse or shared):
        return
    size = f"{grid:.4g}{f' {rows.clock.time_unit}' if rows.clock.time_unit else ''}"
    doubt = f"Every time lies on one grid, of step {size}, and is taken as exact."
    if kind == "changes":
        rows.remarks.note(
            f"{doubt} If the states were only seen at those times, give a row for every visit, and "
            "visits=True. If the times are exact, visits=False says so."
        )
    else:
        rows.remarks.note(
            f"{doubt} Many spells span only a few steps, so rounding shapes their fitted distribution. Use "
            "finer times if there are any, or a column of durations with duration=."
        )


def _grid(steps: Floats, day: float | None) -> float | None:
    """The step of which all `steps` are multiples, if it is about the smallest, or a day, or 1."""
    if not len(steps):
        return day
    smallest = float(np.median(steps[steps < steps.min() * (1 + _CALENDAR)]))
    # A few steps may be near multiples of the smallest by chance.
    may_be_grid = len(steps) >= _FEWEST_STEPS and smallest > _TINY_STEP * steps.max()
    grids = [(smallest, _CALENDAR)] if may_be_grid else []
    for grid, slack in [*grids, (day or 1.0, _ROUNDING)]:
        if (abs(steps / grid - np.round(steps / grid)) <= slack).all():
            return grid
    return None
