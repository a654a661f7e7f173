"""Doubts about whether the rows are outages, and whether their ends are right."""

import numpy as np

from relgraph.data.cells.contents import content_of
from relgraph.data.columns.headers import meanings
from relgraph.data.columns.layout import argument
from relgraph.data.remarks import counted
from relgraph.data.spells.ordering import same_as_last
from relgraph.data.spells.records import BETWEEN, CENSORED, Spells
from relgraph.data.spells.rows import LogRows
from relgraph.errors import ArgumentError

# Fewer rows show no pattern.
_FEWEST_ROWS = 6
# An outage this many times as long as any other is more likely a slip than a tail.
_OVERLONG = 10
# Rows are spells, and not outages, if over this share of them begin where the one before ended.
_END_TO_END = 0.9
# Outages that take no time are worth a note from this number and this share on.
_FEWEST_INSTANT, _MANY_INSTANT = 3, 0.1
# Some outages overlap in any log. Above this share, units or durations were probably misread.
_MANY_OVERLAPS = 0.2


def none_ends(rows: LogRows) -> None:
    """No outage has an end. That is right only for units that fail once, and are not repaired."""
    assert rows.times.end is not None
    if not np.isnan(rows.times.end).all():
        return
    option = "end" if "end" in rows.layout.columns else "duration"
    doubt = f"No outage ever ends: column {rows.times.end_column.name!r} is blank in every row"
    order = rows.in_order
    if (same_as_last(rows.unit[order]) & ~same_as_last(rows.times.start[order])).any():
        raise ArgumentError(
            f"{doubt}, though a unit fails more than once. Fill it in, or name another with {option}=. If it "
            "holds formulas, recalculate the workbook and save it."
        )
    rows.remarks.note(f"{doubt}. If the units were repaired, name the column that says when with {option}=.")


def end_to_end(rows: LogRows) -> None:
    """The rows follow each other with no time between them, so some must be of time up."""
    if "state" in rows.layout.exact or "cause" in rows.layout.columns:
        return
    if (~np.isnan(rows.gaps)).sum() >= _FEWEST_ROWS - 1 and rows.share_end_to_end() > _END_TO_END:
        others = [column.name for column in rows.unused]
        likely = sorted(others, key=lambda name: "state" not in meanings(name))[:1]
        option = argument("state", (likely[0],), exact=likely == ["state"]) if likely else "state="
        raise ArgumentError(
            "Nearly every row begins where the one before it ended, so as outages they leave no time up. If "
            f"they are the spells of a unit, name the column of its states with {option}. "
            "If they are outages, give state=None."
        )


def without_length(rows: LogRows) -> None:
    """Many outages take no time, as jobs that did not stop the unit do."""
    none = np.asarray(rows.times.end == rows.times.start)
    if none.sum() >= max(_FEWEST_INSTANT, _MANY_INSTANT * len(none)):
        rows.remarks.note(
            f"{counted(int(none.sum()), 'outage')} of {len(none):,} take no time: "
            f"{rows.times.end_column.quoted(int(none.argmax()))}. Each counts as a failure, so delete any in "
            "which the unit did not stop."
        )


def overlong(rows: LogRows) -> None:
    """Many outages overlap, or one covers several later ones and is far longer than any other."""
    assert rows.times.end is not None
    order = rows.in_order
    unit, start, end = rows.unit[order], rows.times.start[order], rows.times.end[order]
    lengths = np.nan_to_num(end - start)
    if len(order) < _FEWEST_ROWS or "cause" in rows.layout.columns:
        return
    longest = int(lengths.argmax())
    covered = int(((unit == unit[longest]) & (end < end[longest]))[longest + 1 :].sum())
    overlaps = same_as_last(unit) & (start < np.roll(end, 1)) & ~(same_as_last(start) & same_as_last(end))
    if lengths[longest] > _OVERLONG * np.partition(lengths, -2)[-2] and covered:
        rows.remarks.note(
            f"One outage is over {_OVERLONG} times as long as any other, and covers {covered:,} of them: "
            f"{rows.times.end_column.quoted(int(order[longest]))}. Correct it if it is a slip."
        )
    elif overlaps.mean() > _MANY_OVERLAPS:
        units = " Check the unit of the durations." if "duration" in rows.layout.columns else ""
        rows.remarks.note(
            f"{overlaps.mean():.0%} of the outages begin before the last has ended, and are merged with it."
            f"{units} If a column tells units apart, add it to unit=. If some rows are only warnings, give "
            "cause= and name those in up=."
        )


def on_one_day(rows: LogRows) -> None:
    """Outages without a time of day all begin at midnight, so those of one day hide each other."""
    if "duration" not in rows.layout.columns or content_of(rows.times.start_column) != "days":
        return
    order = rows.in_order
    if (shared := same_as_last(rows.unit[order]) & same_as_last(rows.times.start[order])).any():
        rows.remarks.note(
            f"The starts have no time of day, and {counted(int(shared.sum()), 'outage')} fell on the same "
            f"day as another of their unit: {rows.times.start_column.quoted(int(order[shared.argmax()]))}. "
            "Only the longest of a day counts. Add the times of day, or sum each day's durations in one row."
        )


def mostly_down(rows: LogRows, spells: Spells) -> None:
    """The units are down most of the time, as they are if the rows are runs or lives."""
    down = spells.length[spells.state != BETWEEN].sum()
    if (
        len(rows.unit) >= _FEWEST_ROWS
        and "cause" not in rows.layout.columns
        and down > spells.length.sum() / 2
    ):
        rows.remarks.note(
            f"The outages fill {down / spells.length.sum():.0%} of the time. If some rows are of time up, "
            "give cause= and name those in up=. If all are, they are no outages: give their lengths as "
            "duration=."
        )


def long_open(rows: LogRows, spells: Spells) -> None:
    """An open outage has run far longer than any that ended, as a job does that nobody closed."""
    down, is_open = spells.state != BETWEEN, spells.following == CENSORED
    ended, running = spells.length[down & ~is_open], spells.length[down & is_open]
    if len(ended) < _FEWEST_ROWS or not len(running) or running.max() <= _OVERLONG * ended.max():
        return
    unit = spells.unit[down & is_open][running.argmax()]
    last = int(np.where(rows.unit == unit, rows.times.start, -np.inf).argmax())
    if rows.times.end is not None and not np.isnan(rows.times.end[rows.unit == unit]).any():
        return
    rows.remarks.note(
        f"An outage that is still open has run over {_OVERLONG} times as long as any that ended, and open "
        f"ones make {running.sum() / spells.length[down].sum():.0%} of the time down: "
        f"{rows.times.start_column.quoted(last)}. If its end was lost, fill it in. If the unit was retired, "
        "give its own until=."
    )
