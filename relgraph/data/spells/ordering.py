"""Put rows in order by unit and time, and settle the order of changes that share a time."""

import functools
import itertools

import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.data.remarks import Remarks
from relgraph.data.spells.records import Changes

# Every order of the tied rows is tried, and six rows would have 720.
_MOST_TIES_REORDERED = 5
_NO_STATE = -1


def by_unit(unit: Ints) -> Ints:
    """The rows by unit, and otherwise as they are. NumPy sorts short integers in linear time."""
    return np.argsort(unit.astype(np.min_scalar_type(unit.max(initial=0))), kind="stable")


def by_unit_and_time(unit: Ints, time: Floats, *tiebreaks: Floats | Ints | Bools) -> Ints:
    """The order of `numpy.lexsort`, but faster, since only tied rows are sorted on further keys."""
    order = by_unit(unit)
    if ((time[order[1:]] < time[order[:-1]]) & same_as_last(unit[order])[1:]).any():
        order = np.argsort(time)
        order = order[by_unit(unit[order])]
    tied = same_as_last(unit[order]) & same_as_last(time[order])
    if (places := np.flatnonzero(tied | np.roll(tied, -1))).size:
        rows = order[places]
        keys = (rows, *(key[rows] for key in reversed(tiebreaks)), np.cumsum(~tied[places]))
        order[places] = rows[np.lexsort(keys)]
    return order


def ordered_changes(rows: Changes, remarks: Remarks) -> Changes:
    """The rows by unit and time, with ties put in order and repeats taken out."""
    filed = by_unit(rows.unit)
    steps = np.diff(rows.time[filed])[same_as_last(rows.unit[filed])[1:]]
    position = np.arange(len(filed))
    newest_first = (steps <= 0).all() and (steps < 0).any()
    order = by_unit_and_time(rows.unit, rows.time, -position if newest_first else position)
    unit, time, state = rows.unit[order], rows.time[order], rows.state[order]
    same_unit = same_as_last(unit)
    tied = same_unit & same_as_last(time)
    in_tie = tied | np.roll(tied, -1)
    # A log that repeats states anyway, as a daily status does, gives no hint of the order in a tie.
    if not (same_unit & same_as_last(state) & ~in_tie & ~np.roll(in_tie, 1)).any():
        state = _untied(state, same_unit, tied, in_tie)
    repeated = same_unit & same_as_last(state)
    remarks.count("tied times", tied.sum())
    remarks.count("repeated states", repeated.sum())
    return Changes(unit[~repeated], time[~repeated], state[~repeated])


def _untied(state: Ints, same_unit: Bools, tied: Bools, in_tie: Bools) -> Ints:
    """The states, with each group of rows at one time reordered so that few repeat the state before."""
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


def same_as_last(values: Ints | Floats) -> Bools:
    """Which values equal the one before them."""
    return np.append(False, values[1:] == values[:-1])[: len(values)]
