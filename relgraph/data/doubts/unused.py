"""Doubts about a column that was not used, and looks as if it should have been."""

import re

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.data.cells.contents import DATES, LENGTHS, content_of, keys_of
from relgraph.data.cells.date_and_time import clock_form
from relgraph.data.cells.durations import SECONDS, seconds_in
from relgraph.data.cells.numerals import numbers
from relgraph.data.cells.spelling import LIKELY_UP, WARNING, state_key
from relgraph.data.cells.table import Column
from relgraph.data.columns.censoring import FAILED, SUSPENDED, is_flag, is_outcome
from relgraph.data.columns.headers import meanings, says, unit_in, words_of
from relgraph.data.columns.layout import argument
from relgraph.data.remarks import Remarks, counted
from relgraph.data.spells.rows import LogRows
from relgraph.data.times.clock import Clock
from relgraph.errors import ArgumentError, listed

_CANCELLED = re.compile(r"can|cancell?ed|void|deleted|rejected|duplicate|storniert|dlfl")
_NO_FAILURE = re.compile(rf"{WARNING.pattern}|pm|preventive.*|planned.*|scheduled.*|inspection")
# In seconds. Times of day that are all earlier than this may be lengths, such as the time to respond.
_DAWN = 6 * 3600
# Words in the header of the age at which a life was first seen.
_OF_AN_ENTRY = {"entry", "left", "truncation", "truncated", "inspected", "lower"}
# Numbers are times of day if a share between these of their steps go back, among more than so many steps.
_BOTH_WAYS, _FEW_STEPS = (0.25, 0.75), 5
# About so many rows of a column of durations are compared with their starts and ends.
_ROWS_COMPARED = 2000
# A duration disagrees if it is off by this share of the sum of its own and the median one.
_DISAGREEMENT = 0.1
# An hour in days, hours, minutes, seconds and milliseconds, and how nearly a ratio must be one of those.
_AN_HOUR, _NEAR_A_UNIT = (1 / 24, 1, 60, 3600, 3.6e6), 0.15


def _title(column: Column) -> str:
    return repr(column.name) if column.name else f"{column.cells.name + 1}, which needs a header,"


def times_of_day(rows: LogRows) -> None:
    """The dates have no time of day, and another column has."""
    role = rows.time_role
    names = rows.layout.columns.get(role, ())
    if len(names) != 1 or role in rows.layout.exact or content_of(rows.times.start_column) != "days":
        return
    for column in rows.unused:
        content, named = content_of(column), says(column.name, "clock") or "hour" in words_of(column.name)
        if (
            content == "times of day"
            and "up" in words_of(column.name)
            and "duration" not in rows.layout.given
        ):
            down = rows.times.end_column.name
            raise ArgumentError(
                f"Columns {down!r} and {column.name!r} may be lengths or times of day. Give "
                f"duration={down!r}, or {argument('start', (names[0], down))} and "
                f"{argument('end', (names[0], column.name))}."
            )
        if "duration" in meanings(column.name) or content == "nothing":
            continue
        if content == "times of day" or (named and clock_form(column) in ("hhmm", "hhmmss", "hh.mm")):
            doubt = (
                f"Column {names[0]!r} has dates without a time of day, and column {_title(column)} "
                f"looks like one. Give {argument(role, (names[0], column.name))} to join "
                f"them{', and the same for end=' if 'end' in rows.layout.columns else ''}, or "
                f"{argument(role, names, exact=True)} for the dates alone."
            )
            if content == "times of day" and not all(seconds_in(cell) < _DAWN for cell in column.sample()):
                raise ArgumentError(doubt)
            rows.remarks.note(doubt)
            return


def parts_of_times(rows: LogRows) -> None:
    """A time or a length is spread over columns, of which one is not used."""
    columns, times = rows.layout.columns, rows.times
    names = columns.get(rows.time_role, ())
    for column in rows.unused:
        sample, in_minutes = {state_key(cell) for cell in column.sample()}, unit_in(column.name) == "min"
        if len(names) == 2 and sample == {"am", "pm"}:
            raise ArgumentError(
                f"Column {column.name!r} says whether the times in {names[1]!r} are AM or PM. Put the two in "
                "one column, as 2:30 PM."
            )
        if (
            len(names) == 2
            and in_minutes
            and "minute" in words_of(column.name)
            and clock_form(rows.table.column(names[1])) == "whole hours"
        ):
            raise ArgumentError(
                f"Column {names[1]!r} has the hour, and {column.name!r} the minute. Put the two in one "
                "column, as 14:30."
            )
        if "duration" in columns and in_minutes and unit_in(times.end_column.name) == "h":
            hours = numbers(np.array(times.end_column.sample(), object), ".")
            minutes = numbers(np.array(column.sample(), object), ".")
            if (hours % 1 == 0).all() and hours.any() and 0 < minutes.max(initial=0) < 60:
                rows.remarks.note(
                    f"Only the whole hours in column {times.end_column.name!r} are used. If {column.name!r} "
                    "has the minutes that go with them, put the two in one column, as 2:30."
                )


def dates(rows: LogRows) -> None:
    """Another column has dates, or parts of them."""
    role, layout = rows.time_role, rows.layout
    is_undated = role in layout.columns and rows.clock.kind != "dates"
    if is_undated:
        _refuse_spread_dates(rows)
    if role in layout.exact or "duration" in layout.exact:
        return
    found = [column for column in rows.unused if content_of(column) in DATES]
    if is_undated:
        _times_without_dates(rows, found or [column for column in rows.unused if says(column.name, "date")])
    # Dates that the user chose among others leave no doubt.
    if not found or (rows.clock.kind == "dates" and role in layout.given):
        return
    if role in layout.columns:
        use = f"If the log should go by them, give {role}={' or end=' * ('end' in layout.columns)}."
    else:
        use = "If the rows are outages, give their start=."
    titles = ", ".join(_title(column).rstrip(",") for column in found[:5])
    rows.remarks.note(f"The dates in column{'s' * (len(found) > 1)} {titles} are not used. {use}")


def _refuse_spread_dates(rows: LogRows) -> None:
    """A column of months stands beside times that have no date."""
    role, names = rows.time_role, rows.layout.columns[rows.time_role]
    months = [
        column.name for column in rows.unused if words_of(column.name) in (("month",), ("monat",), ("mois",))
    ]
    if months and (len(names) > 1 or (clock_form(rows.times.start_column) and role not in rows.layout.exact)):
        raise ArgumentError(
            f"The date is spread over several columns, such as {months[0]!r}. Put it in one, as "
            f"2024-01-31; or give {argument(role, names[-1:], exact=True)} if those times need no date."
        )


def _times_without_dates(rows: LogRows, days: list[Column]) -> None:
    """The log's times look like times of day, whose dates may be in one of the unused columns `days`."""
    role, times = rows.time_role, rows.times.start_column
    form, steps = clock_form(times), np.diff(rows.times.start)
    # An hour meter may happen to look like 1630, but it does not run both ways.
    runs_both_ways = len(steps) > _FEW_STEPS and _BOTH_WAYS[0] < (steps < 0).mean() < _BOTH_WAYS[1]
    if days and (form == "hh:mm" or (form and runs_both_ways)):
        raise ArgumentError(
            f"Column {times.name!r} looks like times of day, and column {_title(days[0])} like their "
            f"dates. Give {argument(role, (days[0].name, times.name))} to join them"
            f"{', and the same for end=' if 'end' in rows.layout.columns else ''}, or "
            f"{argument(role, (times.name,), exact=True)} if the times need no date."
        )
    if form == "hh:mm" and content_of(times) == "times of day":
        rows.remarks.note(
            f"Column {times.name!r} looks like times of day, and there is no date, so all are taken to be "
            "on one day. If a column has the dates, give both, as in "
            f"{argument(role, ('date', times.name))}."
        )


def lengths(rows: LogRows) -> None:
    """A column of durations disagrees with the starts and ends."""
    if "end" not in rows.layout.columns or rows.times.end is None or "end" in rows.layout.exact:
        return
    compared = slice(None, None, max(1, len(rows.unit) // _ROWS_COMPARED))
    spans = rows.times.end[compared] - rows.times.start[compared]
    for column in rows.unused:
        meaning = meanings(column.name).get("duration")
        # Ranks above 1 are those of repair times, which need not fill the outage.
        if not meaning or meaning.rank > 1 or content_of(column) not in LENGTHS:
            continue
        few = column.rows(compared)
        try:
            clock = Clock(Remarks(), "h", None, None, rows.clock.decimal, None)
            stated = clock.lengths(few, None, rows.table.separator, alone=False)
        except ArgumentError:
            continue
        if (wrong := _disagreeing(stated, spans, rows.clock)).any():
            rows.remarks.note(
                f"Column {column.name!r} disagrees with the starts and ends, which were used: "
                f"{few.quoted(int(wrong.argmax()))}. To go by it, give "
                f"duration={column.name!r} in place of end=."
            )


def _disagreeing(stated: Floats, spans: Floats, clock: Clock) -> Bools:
    """Which `stated` lengths differ from their `spans`, in whatever unit they are."""
    both = (spans > 0) & (stated >= 0)
    if not stated[both].any():
        return np.zeros_like(both)
    # The column's unit need not be known: its ratio to the spans must be the same in every row.
    ratio = np.median((stated / np.where(both, spans, 1))[both & (stated > 0)])
    allowed = _DISAGREEMENT * (ratio * spans + np.median(stated[both]))
    apart: Bools = both & (abs(stated - ratio * spans) > allowed)
    if apart.any() or clock.kind == "numbers":
        return apart
    # If the ratio is that of no unit of time, they all disagree.
    per_hour = ratio * (SECONDS["h"] / clock.seconds()) ** -1
    return apart if np.isclose(per_hour, _AN_HOUR, _NEAR_A_UNIT).any() else both


def rows_that_are_no_outages(rows: LogRows) -> None:
    """A column says that some rows are lives, cancelled jobs, warnings or planned work."""
    if "state" in rows.layout.exact:
        return
    for column in rows.unused:
        mild = {str(cell) for cell in column.sample() if _NO_FAILURE.fullmatch(state_key(cell))}
        if mild and "cause" not in rows.layout.columns and len(keys_of(column)) > 1:
            rows.remarks.note(
                f"Column {column.name!r} has {listed(sorted(mild))}, but every row counts as a failure. Give "
                f"cause={column.name!r} to tell them apart, and name in up= those that leave a unit running."
            )
        if not meanings(column.name).keys() & {"state", "censored"}:
            continue
        keys = keys_of(column) - {""}
        if is_outcome(keys) and keys & SUSPENDED and keys & {"f", *FAILED}:
            raise ArgumentError(
                f"Column {column.name!r} has {listed(sorted(keys))}, so the rows look like lives, and not "
                f"outages. Put the length of each in a column, and give it as duration=, with "
                f"censored={column.name!r}. If they are outages, give state=None."
            )
        if cancelled := sorted(filter(_CANCELLED.fullmatch, keys)):
            count = sum(state_key(cell) in cancelled for cell in column.objects())
            rows.remarks.note(
                f"Column {column.name!r} has {listed(cancelled)} in {counted(count, 'row')}, which count as "
                "outages like the rest. Delete them if they are not."
            )


def outcomes_of_lives(rows: LogRows) -> None:
    """A column seems to say which lives had not ended, or at what age each was first seen."""
    for column in rows.unused:
        if _OF_AN_ENTRY.intersection(words_of(column.name)) and content_of(column) == "numbers":
            rows.remarks.note(
                f"Column {column.name!r} is not used. Every life is taken to be watched from age 0, and its "
                "end to be exact."
            )
        if "censored" in rows.layout.columns or "duration" in rows.layout.exact:
            continue
        keys = keys_of(column)
        # "S", "C" and "right" have too many other meanings to count alone.
        has_outcome = keys & (FAILED | SUSPENDED) - {"s", "c", "right"}
        if len(keys) > 1 and (is_flag(keys) or is_outcome(keys) or has_outcome):
            raise ArgumentError(
                f"Column {_title(column)} has {listed(sorted(keys))}, so it may say which lives had "
                f"not ended. Give its value for those, as in censored={{{column.name!r}: "
                f"{min(keys & (SUSPENDED | LIKELY_UP) or keys - FAILED or keys)!r}}}, or "
                f"{argument('duration', rows.layout.columns['duration'], exact=True)} if all had ended."
            )
