"""From outages, which may overlap, to each unit's changes of state."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.data.cells.table import Cells
from relgraph.data.remarks import Remarks
from relgraph.data.spells.ordering import by_unit_and_time, same_as_last
from relgraph.data.spells.records import BETWEEN, Changes
from relgraph.errors import ArgumentError


class Outages(NamedTuple):
    """Outages as arrays. `end` is inf for one that is still open."""

    unit: Ints
    start: Floats
    end: Floats
    cause: Ints
    # For messages: the line of each outage, the word for a line, and the name of the column of starts.
    line: Cells
    row_word: str
    column: str

    def where(self, kept: Bools | Ints) -> "Outages":
        """Some of the outages, or all in another order."""
        arrays = self.unit[kept], self.start[kept], self.end[kept], self.cause[kept], self.line[kept]
        return Outages(*arrays, self.row_word, self.column)

    def named(self, outage: int) -> str:
        """Where one of the outages is in the file."""
        return f"{self.row_word} {self.line[outage]}, column {self.column!r}"


def paired(group: Ints, time: Floats, begins: Bools) -> tuple[Floats, Bools]:
    """Match rows that each begin or end an outage within each group, first in, first out.

    Gives the end of the outage that each row begins, or inf; and the ends of outages that never began.
    """
    order = by_unit_and_time(group, time, ~begins)
    group, time, begins = group[order], time[order], begins[order]
    balance = pd.Series(np.where(begins, 1, -1)).groupby(group).cumsum()
    # An end is unmatched if it takes the balance of starts over ends to a new low, below 0.
    lowest = balance.groupby(group).cummin().clip(upper=0)
    unmatched = (lowest < lowest.groupby(group).shift(fill_value=0)).to_numpy()
    # The number of outages under way. One stays open if that never again falls below its own level.
    depth = balance - lowest
    stays_open = begins & (depth[::-1].groupby(group[::-1]).cummin()[::-1] >= depth).to_numpy()
    end = np.full(len(order), np.inf)
    end[begins & ~stays_open] = time[~begins & ~unmatched]
    back = np.argsort(order)
    return end[back], unmatched[back]


def require_ends(outages: Outages, group: Ints) -> None:
    """Refuse an open outage that would swallow a later one of its group, since its end was surely lost."""
    if not (is_open := outages.end == np.inf).any():
        return
    closed = pd.Series(np.where(is_open, np.nan, outages.start)).groupby(group)
    if (lost := is_open & (outages.start <= closed.transform("max").to_numpy())).any():
        outage = int(lost.argmax())
        later = np.flatnonzero((group == group[outage]) & ~is_open & (outages.start >= outages.start[outage]))
        raise ArgumentError(
            f"Cannot read the log: the outage of {outages.named(outage)} has no end, but a later one of the "
            f"same unit ({outages.named(int(later[0]))}) has. Give it its end; if it is still open, a time "
            "after the end of observation. skip_blank=True skips such outages."
        )


def _in_order(outages: Outages) -> tuple[Outages, Floats, Floats]:
    """The outages in order, and their unit's latest end so far: with each, and without it (at first NaN)."""
    outages = outages.where(by_unit_and_time(outages.unit, outages.start, -outages.end, outages.cause))
    reach = pd.Series(outages.end).groupby(outages.unit).cummax().to_numpy()
    return outages, reach, np.where(same_as_last(outages.unit), np.roll(reach, 1), np.nan)


def merged(outages: Outages, remarks: Remarks) -> Changes:
    """The changes between `BETWEEN` and the causes. Outages that overlap or touch have the first's cause."""
    (unit, start, end, cause, *_), reach, before = _in_order(outages)
    remarks.count("overlapping outages", (start < before).sum())
    remarks.count("tied times", (start == before).sum())
    first = ~(start <= before)
    unit, start, end, cause = unit[first], start[first], reach[np.roll(first, -1)], cause[first]
    remarks.count("open outages", np.isinf(end).sum())
    return _starts_and_ends(unit, start, end, cause, start < np.inf, end < np.inf)


def _starts_and_ends(
    unit: Ints, start: Floats, end: Floats, cause: Ints, has_start: Bools, has_end: Bools
) -> Changes:
    """For each outage, a change to its cause and one back to `BETWEEN`, where it has those."""
    kept = np.column_stack([has_start, has_end]).ravel()
    time = np.column_stack([start, end]).ravel()
    state = np.column_stack([cause, np.full(len(cause), BETWEEN)]).ravel()
    return Changes(np.repeat(unit, 2)[kept], time[kept], state[kept])


def down_over_up(outages: Outages, is_up: Bools) -> Changes:
    """The changes once it is known which causes leave a unit up. A down cause hides those."""
    down = outages.where(~is_up[outages.cause])
    require_ends(down, down.unit)
    layers = [merged(down, Remarks()), _in_turn(outages.where(is_up[outages.cause]))]
    unit, time, state = (np.concatenate(parts) for parts in zip(*layers, strict=True))
    is_down = np.arange(len(unit)) < len(layers[0].unit)
    # At one time, a unit goes down first and comes up last, so that no up state lasts for no time.
    order = by_unit_and_time(unit, time, np.where(is_down, 2 * (state == BETWEEN), 1))
    unit, time, state, is_down = unit[order], time[order], state[order], is_down[order]
    up_cause, down_cause = (
        pd.Series(state).where(in_layer).groupby(unit).ffill().fillna(BETWEEN).to_numpy(int)
        for in_layer in (~is_down, is_down)
    )
    state = np.where(down_cause == BETWEEN, up_cause, down_cause)
    changed = state != np.where(same_as_last(unit), np.roll(state, 1), BETWEEN)
    return Changes(unit[changed], time[changed], state[changed])


def _in_turn(outages: Outages) -> Changes:
    """Like `merged`, but a cause takes over when the one before it ends, as idling does from running."""
    (unit, start, end, cause, *_), _, before = _in_order(outages)
    shows = ~(end <= before)
    unit, start, end, cause = unit[shows], np.fmax(start, before)[shows], end[shows], cause[shows]
    followed = np.append((unit[1:] == unit[:-1]) & (start[1:] == end[:-1]), False)[: len(unit)]
    return _starts_and_ends(unit, start, end, cause, np.ones(len(unit), bool), ~followed & (end < np.inf))
