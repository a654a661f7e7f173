"""The doubt about a few times that lie far from all the others, as one with a mistyped year does."""

from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.data.cells.durations import SECONDS
from relgraph.data.spells.rows import LogRows
from relgraph.errors import ArgumentError

# Fewer rows have no bulk from which one could lie far.
_FEWEST_ROWS = 4
# The ratios of a gap to the span of the other times above which it is suspect. Numbers may begin at 0 and
# have their first failure late, so a gap at their start must be far wider.
_WIDE_FOR_DATES, _WIDE_AT_START, _WIDE_AT_END = 1, 100, 3
# Above this ratio a gap is surely a slip.
_HUGE = 100
# So is a gap of so many years and this ratio. A slip in the tens of a year moves a row by ten years, less
# the span of the log.
_YEARS_REFUSED, _WIDE_FOR_DECADES = 8, 2
# Far rows are slips if they are at most one in so many, in a log of at least so many rows.
_ROWS_PER_SLIP, _MANY_ROWS = 20, 16


class _Gap(NamedTuple):
    """A stretch of time in which the log has no row."""

    length: float
    # The length over the span of the other times.
    ratio: float
    # Which of the log's times lie beyond the gap, and the others in order.
    is_far: Bools
    others: Floats


def far_rows(rows: LogRows, has_since: bool, has_until: bool) -> None:
    """A few times lie much further from the rest than the rest span."""
    times = rows.times.all()
    if len(times) < _FEWEST_ROWS:
        return
    known = np.sort(times[~np.isnan(times)])
    for early, has_bound in ((True, has_since), (False, has_until)):
        _question(rows, times, _widest_gap(times, known, early), early, has_bound)


def _widest_gap(times: Floats, known: Floats, early: bool) -> _Gap:
    """The widest gap in the first or the last third of the `known` times, which are in order."""
    gaps, third, tenth = np.diff(known), len(known) // 3, len(known) // 10
    # The other end of the log may have a slip too, so its last tenth is left out of the span.
    if early:
        at = int(gaps[:third].argmax())
        is_far, others, bulk = times <= known[at], known[at + 1 :], known[at + 1 : len(known) - tenth]
    else:
        at = len(gaps) - third + int(gaps[-third:].argmax())
        is_far, others, bulk = times > known[at], known[: at + 1], known[tenth : at + 1]
    span = bulk[-1] - bulk[0]
    return _Gap(gaps[at], gaps[at] / span if span > 0 else 0, is_far, others)


def _question(rows: LogRows, times: Floats, gap: _Gap, early: bool, has_bound: bool) -> None:
    """Refuse or note the times beyond a gap. `has_bound` is whether the user gave that end of the window."""
    is_dated = rows.clock.kind == "dates"
    if gap.ratio <= (_WIDE_FOR_DATES if is_dated else _WIDE_AT_START if early else _WIDE_AT_END):
        return
    spans_decades = (
        is_dated
        and gap.length * rows.clock.seconds() > _YEARS_REFUSED * SECONDS["year"]
        and gap.ratio > _WIDE_FOR_DECADES
    )
    is_huge, has_far_time = gap.ratio > _HUGE, gap.is_far.any(axis=1)
    are_few = has_far_time.sum() <= max(1, len(times) / _ROWS_PER_SLIP)
    if not (spans_decades or (are_few and (len(times) >= _MANY_ROWS or is_huge))):
        return
    # The user's window cuts off a far row, unless that is an outage whose other end is not far.
    if has_bound and not (has_far_time & (~gap.is_far & ~np.isnan(times)).any(axis=1)).any():
        return
    row, part = np.argwhere(gap.is_far)[0]
    column, option = (rows.times.start_column, rows.times.end_column)[part], "since" if early else "until"
    doubt = (
        f"{column.quoted(int(row))}, far from the other times, which run from "
        f"{rows.clock.shown(gap.others[0])} to {rows.clock.shown(gap.others[-1])}"
    )
    if has_bound:
        effect = "the outage runs to the edge of the window"
    elif spans_decades or is_huge:
        raise ArgumentError(
            f"Cannot read the log: {doubt}. Correct it; or if it is right, say with {option}= when "
            f"observation {'began' if early else 'ended'}."
        )
    else:
        effect = f"it stretches the window, unless {option}= is given"
    rows.remarks.note(f"Check the log: {doubt}. If it is a slip, correct it, since {effect}.")
