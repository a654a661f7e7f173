"""From the rows of a log to each unit's changes of state, in order."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.data.log import Changes
from relgraph.data.remarks import Remarks
from relgraph.errors import ArgumentError

_MOST_TIES_REORDERED = 5
_NO_STATE = -1


class Outages(NamedTuple):
    """`end` is inf for an open outage. `row` is the row of the table that starts each."""

    unit: Ints
    start: Floats
    end: Floats
    cause: Ints
    row: Ints


def ordered_changes(rows: Changes, remarks: Remarks) -> Changes:
    """The rows by unit and time, with ties put in order and repeats taken out."""
    by_unit = np.argsort(rows.unit, kind="stable")
    steps = np.diff(rows.time[by_unit])[_same_as_last(rows.unit[by_unit])[1:]]
    position = np.arange(len(by_unit))
    newest_first = (steps <= 0).all() and (steps < 0).any()
    order = np.lexsort((-position if newest_first else position, rows.time, rows.unit))
    unit, time, state = rows.unit[order], rows.time[order], rows.state[order]
    same_unit = _same_as_last(unit)
    tied = same_unit & _same_as_last(time)
    in_tie = tied | np.roll(tied, -1)
    # A log that repeats states anyway, as a daily status does, gives no hint of the order in a tie.
    if not (same_unit & _same_as_last(state) & ~in_tie & ~np.roll(in_tie, 1)).any():
        state = _untied(state, same_unit, tied, in_tie)
    repeated = same_unit & _same_as_last(state)
    remarks.count("tied times", tied.sum())
    remarks.count("repeated states", repeated.sum())
    return Changes(unit[~repeated], time[~repeated], state[~repeated])


def _untied(state: Ints, same_unit: Bools, tied: Bools, in_tie: Bools) -> Ints:
    states = state.tolist()
    firsts = np.flatnonzero(in_tie & ~tied).tolist()
    ends = (np.flatnonzero(in_tie & ~np.roll(tied, -1)) + 1).tolist()
    known_next = np.append(same_unit & ~in_tie, False)
    for first, end in zip(firsts, ends, strict=True):
        if end - first <= _MOST_TIES_REORDERED:
            before = states[first - 1] if same_unit[first] else _NO_STATE
            after = states[end] if known_next[end] else _NO_STATE
            states[first:end] = _fewest_repeats(before, tuple(states[first:end]), after)
    return np.array(states)


@functools.lru_cache(maxsize=4096)
def _fewest_repeats(before: int, states: tuple[int, ...], after: int) -> tuple[int, ...]:
    """The order with the fewest repeats. The file's own is tried first, so it wins a draw."""
    return min(
        itertools.permutations(states),
        key=lambda order: sum(a == b for a, b in itertools.pairwise((before, *order, after))),
    )


def paired(unit: Ints, time: Floats, begins: Bools, cause: Ints, blank: int, remarks: Remarks) -> Outages:
    """Outages from rows that each begin or end one. A unit is down while more have begun than ended.

    A unit whose first row is an end was down from the start, for the cause `blank`.
    """
    row = np.lexsort((cause, ~begins, time, unit))
    unit, time, begins, cause = unit[row], time[row], begins[row], cause[row]
    balance = pd.Series(np.where(begins, 1, -1)).groupby(unit).cumsum()
    lowest = balance.groupby(unit).cummin().clip(upper=0)
    unmatched = (lowest < lowest.groupby(unit).shift(fill_value=0)).to_numpy()
    depth = balance - lowest
    stays_open = begins & (depth[::-1].groupby(unit[::-1]).cummin()[::-1] >= depth).to_numpy()
    end = np.full(len(row), np.inf)
    end[begins & ~stays_open] = time[~begins & ~unmatched]
    under_way = unmatched & ~_same_as_last(unit)
    end[under_way] = time[under_way]
    remarks.count("repeated states", (unmatched & ~under_way).sum())
    outages = Outages(unit, np.where(begins, time, -np.inf), end, np.where(begins, cause, blank), row)
    return Outages._make(values[begins | under_way] for values in outages)


def merged_outages(outages: Outages, up: int, place: Callable[[int], str], remarks: Remarks) -> Changes:
    """The changes between the state `up` and the causes, with outages that overlap or touch merged."""
    order = np.lexsort((outages.cause, -outages.end, outages.start, outages.unit))
    unit, start, end, cause, row = Outages._make(values[order] for values in outages)
    reach = pd.Series(end).groupby(unit).cummax().to_numpy()
    before = np.where(_same_as_last(unit), np.roll(reach, 1), np.nan)
    if (swallowed := np.flatnonzero((before == np.inf) & (end < np.inf))).size:
        raise ArgumentError(
            f"Cannot read the log: the outage of {place(row[swallowed[0] - 1])} has no end, but a later "
            f"one of the same unit ({place(row[swallowed[0]])}) has. Give it its end; if it is still open, "
            "a time after the end of observation."
        )
    remarks.count("overlapping outages", (start < before).sum())
    remarks.count("tied times", (start == before).sum())
    first = ~(start <= before)
    unit, start, end, cause = unit[first], start[first], reach[np.roll(first, -1)], cause[first]
    remarks.count("open outages", np.isinf(end).sum())
    time = np.column_stack([start, end]).ravel()
    state = np.column_stack([cause, np.full(len(cause), up)]).ravel()
    return Changes(np.repeat(unit, 2)[time < np.inf], time[time < np.inf], state[time < np.inf])


def _same_as_last(values: Ints | Floats) -> Bools:
    return np.append(False, values[1:] == values[:-1])
