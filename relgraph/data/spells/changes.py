"""From rows of any kind (state changes, visits, outages, spells or lives) to changes of state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.data.cells.spelling import state_key
from relgraph.data.columns.censoring import censored_rows
from relgraph.data.columns.layout import argument
from relgraph.data.remarks import counted
from relgraph.data.spells import end_to_end
from relgraph.data.spells.ordering import by_unit, by_unit_and_time, ordered_changes, same_as_last
from relgraph.data.spells.outages import Outages, merged, paired, require_ends
from relgraph.data.spells.records import BETWEEN, UNSEEN, Changes
from relgraph.data.spells.rows import ACKNOWLEDGED, MOST_STATES, LogRows
from relgraph.errors import ArgumentError

# Units whose spells sum to within this share of each other were all cut off at one time.
_SAME_TOTAL = 1e-3
# This share of the ends may lack their start, as at the beginning of a log.
_SLIPS = 0.1


class History(NamedTuple):
    """What each row was, and the changes that they make. `longest` is given if the rows have no times."""

    kind: str
    changes: Changes
    states: list[str]
    outages: Outages | None = None
    longest: float | None = None


def history_of(
    rows: LogRows, censored_values: Sequence[object], visits: bool, until: Floats | None
) -> History:
    """Turn the rows into changes. `until` has each unit's end of observation, if the user gave it."""
    layout, times = rows.layout, rows.times
    if "cause" in layout.columns and layout.kind in ("changes", "spells") and not rows.marks:
        raise ArgumentError(
            f"cause is {layout.columns['cause'][0]!r}, but only outages have causes. Give start= and end= "
            "too."
        )
    if visits:
        return _visits(rows)
    if times.end is None:
        if rows.marks:
            return _events(rows, *rows.marks)
        changes = ordered_changes(Changes(rows.unit, times.start, rows.states[0]), rows.remarks)
        return History("changes", changes, rows.states[1])
    if (backwards := times.end < times.start).any():
        swapped = " If the two columns are the other way round, say so with start= and end=."
        times.end_column.refuse(
            backwards, "An outage cannot end before it starts." + swapped * bool(backwards.all())
        )
    censored = None
    if "censored" in layout.columns:
        censored = censored_rows(rows.column("censored"), censored_values, rows.remarks)
    if layout.kind == "outages":
        is_open = np.isnan(times.end) | (False if censored is None else censored)
        causes, names = _causes(rows, np.arange(len(rows.unit)))
        return _outages(rows, times.start, np.where(is_open, np.inf, times.end), causes, names, slice(None))
    if layout.kind == "lives":
        return _lives(rows, times.end, censored)
    return _dated_spells(rows, censored) if "start" in layout.columns else _spells(rows, censored, until)


def _visits(rows: LogRows) -> History:
    if rows.layout.kind != "changes" or rows.layout.marks:
        raise ArgumentError(
            f"visits is True, but the log was read as {rows.layout.kind}. A log of visits has a time and a "
            "state in each row: give time= and state=, and leave out start, end and duration."
        )
    order, (codes, names) = rows.in_order, rows.states
    unit, time, state = rows.unit[order], rows.times.start[order], codes[order]
    tied = same_as_last(unit) & same_as_last(time)
    if (conflicts := tied & ~same_as_last(state)).any():
        rows.column("state").refuse(
            np.isin(np.arange(len(order)), order[conflicts | np.roll(conflicts, -1)]),
            "One visit cannot find a unit in two states. Keep one of the rows, or name the units with unit=.",
        )
    rows.remarks.count("tied times", tied.sum())
    return History("visits", Changes(unit[~tied], time[~tied], state[~tied]), names)


def _events(rows: LogRows, start: object, end: object) -> History:
    """Rows that each begin or end an outage. A unit whose first row is an end was down from the start."""
    (codes, names), time = rows.states, rows.times.start
    if rows.layout.marks is None:
        rows.remarks.note(
            f"{start!r} and {end!r} are taken to begin and end outages, and a unit to be up between them."
        )
    keys = np.array([state_key(name) for name in names])
    begins, ends = (keys == state_key(start))[codes], (keys == state_key(end))[codes]
    acknowledges = np.array([bool(ACKNOWLEDGED.fullmatch(key)) for key in keys])[codes] & ~begins & ~ends
    if (other := ~(begins | ends | acknowledges)).any():
        rows.column("state").refuse(
            other, f"There is no column {start!r}, so it must be {start!r} or {end!r}."
        )
    rows.remarks.count("acknowledgements", acknowledges.sum())
    causes, names = _causes(rows, np.flatnonzero(begins))
    kept = np.flatnonzero(~acknowledges)
    finish, unmatched = np.full(len(time), np.inf), np.zeros(len(time), dtype=bool)
    finish[kept], unmatched[kept] = _ends_of(rows, kept, begins[kept])
    order = kept[by_unit_and_time(rows.unit[kept], time[kept], ~begins[kept])]
    under_way = unmatched & np.isin(np.arange(len(time)), order[~same_as_last(rows.unit[order])])
    rows.remarks.count("repeated states", (unmatched & ~under_way).sum())
    causes[under_way], finish[under_way] = names.index("down"), time[under_way]
    return _outages(rows, np.where(begins, time, -np.inf), finish, causes, names, begins | under_way)


def _ends_of(rows: LogRows, kept: Ints, begins: Bools) -> tuple[Floats, Bools]:
    """Pair starts with ends of the same cause if nearly all match that way, and otherwise by unit alone."""
    unit, time = rows.unit[kept], rows.times.start[kept]
    ends, unmatched = paired(unit, time, begins)
    if "cause" not in rows.layout.columns:
        return ends, unmatched
    codes, names = rows.column("cause").labels(blank="")
    causes = np.unique([state_key(name) for name in names], return_inverse=True)[1][codes][kept]
    if np.isin(causes[~begins], causes[begins]).sum() > (1 - _SLIPS) * (~begins).sum():
        ends_by_cause, unmatched_by_cause = paired(unit * len(names) + causes, time, begins)
        if unmatched_by_cause.sum() <= unmatched.sum() + _SLIPS * (~begins).sum():
            return ends_by_cause, unmatched_by_cause
    return ends, unmatched


def _causes(rows: LogRows, among: Ints) -> tuple[Ints, list[str]]:
    """The state that each row `among` the rows leads to, and names that include "down"."""
    causes = np.zeros(len(rows.unit), dtype=int)
    if "cause" not in rows.layout.columns:
        if rows.table.has("cause"):
            rows.remarks.note(
                "The column 'cause' is not used. For a state for each cause, give cause='cause'."
            )
        return causes, ["down"]
    column = rows.column("cause")
    column = column.rows(among)
    causes[among], names = column.states(rows.remarks, MOST_STATES, blank="down")
    rows.remarks.count("outages without a cause", (column.objects() == "").sum())
    names = [{"up": f"{name} (cause)", "down": "down"}.get(state_key(name), name) for name in names]
    return causes, names if "down" in names else [*names, "down"]


def _outages(
    rows: LogRows, start: Floats, end: Floats, causes: Ints, names: list[str], kept: Bools | slice
) -> History:
    used = np.flatnonzero(np.bincount(causes[kept]))
    numbered = np.searchsorted(used, causes[kept])
    places = rows.table.cells.index.to_numpy()[kept], rows.table.row_word, rows.times.start_column.name
    outages = Outages(rows.unit[kept], start[kept], end[kept], numbered + 1, *places)
    # An open outage may outlast those of another cause, if it turns out to leave the unit up.
    require_ends(outages, outages.unit * len(used) + numbered)
    return History("outages", merged(outages, rows.remarks), ["up", *(names[i] for i in used)], outages)


def _lives(rows: LogRows, lengths: Floats, censored: Bools | None) -> History:
    if censored is None:
        censored = np.zeros(len(lengths), dtype=bool)
        rows.remarks.note(
            "Each row is taken for a life that ended in failure. If some had not ended, name the column that "
            "says so with censored=."
        )
    causes, names = _causes(rows, np.flatnonzero(~censored))
    used, causes[~censored] = np.unique(causes[~censored], return_inverse=True)
    order = np.argsort(rows.unit)
    after, up = np.where(censored, UNSEEN, causes + 1)[order], np.full(len(order), BETWEEN)
    ended = np.ones(len(order), dtype=bool)
    changes = end_to_end.changes_of(
        rows.unit[order], np.zeros(len(order)), lengths[order], up, after, ended, rows.remarks
    )
    return History("lives", changes, ["up", *(names[i] for i in used)], longest=float(lengths.max()))


def _spells(rows: LogRows, censored: Bools | None, until: Floats | None) -> History:
    """Rows that each hold a state and its length, in order."""
    assert rows.times.end is not None
    order, names = by_unit(rows.unit), rows.states[1]
    unit, state = rows.unit[order], rows.states[0][order]
    start, end = end_to_end.laid_end_to_end(unit, rows.times.end[order])
    last = np.append(unit[1:] != unit[:-1], True)
    if censored is not None:
        cut = censored[order]
    elif until is not None:
        cut = last & (end >= until[unit] * (1 - _SAME_TOTAL))
    else:
        cut = last & (last.sum() > 1) & (np.ptp(end[last]) <= _SAME_TOTAL * end.max())
        rows.remarks.note(
            "The spells of every unit sum to the same time, so the last of each is taken to be cut off there."
            if cut.any()
            else "The last spell of a unit is taken to have ended. If it had not, give censored= or until=."
        )
    after = np.where(cut, UNSEEN, end_to_end.only_exits(unit, state, len(names))[state])
    if unknown := int((last & ~cut & (after == UNSEEN)).sum()):
        rows.remarks.note(
            f"The log does not tell which state followed {counted(unknown, 'last spell')}, so each is "
            "censored."
        )
    changes = end_to_end.changes_of(unit, start, end, state, after, last | cut, rows.remarks)
    return History("spells", changes, names, longest=float(end.max()))


def _dated_spells(rows: LogRows, censored: Bools | None) -> History:
    """Rows that each hold a state, its start and its end. A unit is not observed where it has none."""
    assert rows.times.end is not None
    order, gaps, (codes, names) = rows.in_order, rows.gaps, rows.states
    unit, state, start, end = rows.unit[order], codes[order], rows.times.start[order], rows.times.end[order]
    # A row that is given twice overlaps its copy, which is no fault.
    twice = np.roll(same_as_last(unit) & same_as_last(start) & same_as_last(end) & same_as_last(state), -1)
    if (overlaps := (gaps < 0) & ~twice).any():
        states, starts = rows.layout.columns["state"], rows.layout.columns["start"]
        rows.times.end_column.refuse(
            np.isin(np.arange(len(order)), order[overlaps]),
            "The unit's next spell begins before that. If the rows may overlap, give "
            f"{argument('cause', states)}, and down wins over up. To go by the starts alone, give "
            f"{argument('time', starts)} and {argument('state', states, exact=True)}.",
        )
    rows.remarks.count("gaps between spells", (gaps > 0).sum())
    if (unseen := gaps[gaps > 0].sum()) > 0:
        rows.remarks.note(
            f"The rows leave {unseen / (unseen + np.nansum(end - start)):.2%} of the time uncovered, which "
            "counts neither as up nor as down. If the units were in some state then, add its rows."
        )
    breaks = ~(gaps <= 0) | (False if censored is None else censored[order] & ~twice)
    end = np.where(gaps <= 0, np.roll(start, -1), end)
    changes = end_to_end.changes_of(unit, start, end, state, np.full(len(unit), UNSEEN), breaks, rows.remarks)
    return History("spells", changes, names)
