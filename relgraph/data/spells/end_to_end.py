"""From rows that are each a spell or a life to each unit's changes of state."""

import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.data.remarks import Remarks
from relgraph.data.spells.ordering import same_as_last
from relgraph.data.spells.records import UNSEEN, Changes

# Rounding may leave this share of the median spell between one spell's end and the next one's start.
_ROUNDING = 1e-4
# A gap that this share of the rows leave is a way of writing ends, as with 23:59 before 00:00.
_HABIT = 0.8
# The steps to which durations are commonly rounded.
_ROUND_STEPS = (1, 0.1, 0.01)


def laid_end_to_end(unit: Ints, lengths: Floats) -> tuple[Floats, Floats]:
    """The start and end of each spell, if those of a unit follow each other from 0."""
    ends = pd.Series(lengths).groupby(unit).cumsum()
    return ends.groupby(unit).shift(fill_value=0).to_numpy(), ends.to_numpy()


def gaps_after(unit: Ints, start: Floats, end: Floats, least: float) -> Floats:
    """The time from the end of each ordered spell to the next of its unit; NaN for the last.

    It is 0 within rounding, or within `least`, and for a spell with no end.
    """
    followed = np.append(unit[1:] == unit[:-1], False)
    gaps = np.where(followed, np.nan_to_num(np.roll(start, -1) - end), np.nan)
    lengths = (end - start)[end > start]
    slack = max(least, _ROUNDING * float(np.median(lengths)) if len(lengths) else 0)
    # Durations that are coarser than the starts were rounded, and may be off by a step.
    for step in _ROUND_STEPS:
        if _are_multiples(lengths, step) and not _are_multiples(start, step):
            slack = max(slack, step)
    if followed.sum() > 2 and len(lengths):
        usual = float(np.median(gaps[followed]))
        if 0 < usual <= np.median(lengths) and np.isclose(gaps[followed], usual).mean() >= _HABIT:
            slack = max(slack, usual)
    return np.where(abs(gaps) <= slack * (1 + 1e-9), 0, gaps)


def _are_multiples(values: Floats, step: float) -> bool:
    return bool((abs(values / step - np.round(values / step)) < 1e-6).all())


def changes_of(
    unit: Ints, start: Floats, end: Floats, state: Ints, after: Ints, breaks: Bools, remarks: Remarks
) -> Changes:
    """Changes from ordered spells.

    Observation stops at the end of the spells in `breaks`. `after` is the state entered then, or `UNSEEN`.
    """
    repeated = same_as_last(unit) & same_as_last(state) & ~np.roll(breaks, 1)
    remarks.count("repeated states", repeated.sum())
    breaks = breaks & ~np.isnan(end)
    # Each spell gives up to three changes: its start, the state that follows, and the end of observation.
    kept = np.column_stack([~repeated, breaks & (after != UNSEEN), breaks]).ravel()
    time = np.column_stack([start, end, end]).ravel()
    states = np.column_stack([state, after, np.full(len(unit), UNSEEN)]).ravel()
    return Changes(np.repeat(unit, 3)[kept], time[kept], states[kept])


def only_exits(unit: Ints, state: Ints, count: int) -> Ints:
    """For each of `count` states, the one state that follows it in the ordered rows, or else `UNSEEN`."""
    if count == 2:
        return np.array([1, 0])
    jumps = (unit[1:] == unit[:-1]) & (state[1:] != state[:-1])
    src, dst = np.divmod(np.unique(state[:-1][jumps] * count + state[1:][jumps]), count)
    exits = np.full(count, UNSEEN)
    exits[src] = dst
    return np.where(np.bincount(src, minlength=count) == 1, exits, UNSEEN)
