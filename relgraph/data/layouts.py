"""The three ways in which a log tells its story: state changes, outages, and events that open and close."""

import re
from typing import Any, NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.data.clock import Clock
from relgraph.data.histories import Outages, merged_outages, ordered_changes, paired
from relgraph.data.log import Changes
from relgraph.data.spelling import state_key
from relgraph.data.table import Column, RawTable
from relgraph.errors import ArgumentError

_MOST_STATES = 100
_TROUBLE = r"(fault|failure|outage|down|downtime|incident|alarm|repair|maintenance)[ _-]?"
_BEGINS = re.compile(_TROUBLE + r"(start|started|begin|open|opened)")
_ENDS = re.compile(_TROUBLE + r"(end|ended|stop|close|closed|cleared)")


class Story(NamedTuple):
    """`between` is the state between outages, or None for state changes. `times` has a row for each row."""

    changes: Changes
    states: list[str]
    between: int | None
    times: Floats


@attrs.frozen
class Reader:
    """Reads the rows of `table`, which belong to the units `unit`."""

    table: RawTable
    unit: Ints
    clock: Clock

    def outages(self, start: Any, end: Any, cause: Any) -> Story:
        """Rows that each hold a whole outage."""
        columns = self.table.column(start), self.table.column(end)
        starts, ends = self.clock.read(columns, self.table.separator)
        if (ends < starts).any():
            columns[1].refuse(ends < starts, "An outage cannot end before it starts.")
        rows = np.arange(len(starts))
        causes, names = self._causes(cause, rows)
        outages = Outages(self.unit, starts, np.where(np.isnan(ends), np.inf, ends), causes, rows)
        return self._story(outages, names, columns[0], np.column_stack([starts, ends]))

    def events(self, time: Any, state: Any, start: Any, end: Any, cause: Any) -> Story:
        """Rows that each hold one time: a change of state, or the `start` or `end` of an outage."""
        when, what = self.table.column(time), self.table.column(state)
        [times] = self.clock.read([when], self.table.separator)
        remarks = self.clock.remarks
        codes, names = what.states(remarks, _MOST_STATES)
        if start is None and (marks := _outage_marks(names)):
            start, end = marks
            remarks.note(
                f"{start!r} and {end!r} are taken to begin and end outages, and a unit to be up between them."
            )
        if start is None:
            if cause is not None:
                raise ArgumentError(
                    f"cause is {cause!r}, but only outages have causes. Give start= and end= too."
                )
            return Story(
                ordered_changes(Changes(self.unit, times, codes), remarks), names, None, times[:, None]
            )
        keys = np.array([state_key(name) for name in names])
        begins, ends = (keys == state_key(start))[codes], (keys == state_key(end))[codes]
        if not (begins | ends).all():
            what.refuse(
                ~(begins | ends), f"There is no column {start!r}, so it must be {start!r} or {end!r}."
            )
        causes, names = self._causes(cause, np.flatnonzero(begins))
        outages = paired(self.unit, times, begins, causes, names.index("down"), remarks)
        return self._story(outages, names, when, times[:, None])

    def _causes(self, cause: Any, rows: Ints) -> tuple[Ints, list[str]]:
        """The state that each of `rows` leads to, among names that include "down"."""
        causes = np.zeros(len(self.unit), dtype=int)
        if cause is None:
            if self.table.has("cause"):
                self.clock.remarks.note(
                    "The column 'cause' is not used. For a state for each cause, give cause='cause'."
                )
            return causes, ["down"]
        column = self.table.column(cause)
        column = attrs.evolve(column, cells=column.cells.iloc[rows])
        causes[rows], names = column.states(self.clock.remarks, _MOST_STATES, blank="down")
        self.clock.remarks.count("outages without a cause", (column.objects() == "").sum())
        names = [{"up": f"{name} (cause)", "down": "down"}.get(state_key(name), name) for name in names]
        return causes, names if "down" in names else [*names, "down"]

    def _story(self, outages: Outages, causes: list[str], column: Column, times: Floats) -> Story:
        used, numbered = np.unique(outages.cause, return_inverse=True)
        changes = merged_outages(outages._replace(cause=numbered + 1), 0, column.place, self.clock.remarks)
        return Story(changes, ["up", *(causes[i] for i in used)], 0, times)


def _outage_marks(names: list[str]) -> tuple[str, str] | None:
    """The two names, if they are such as fault_start and fault_end."""
    if len(names) == 2:
        for start, end in (names, names[::-1]):
            if _BEGINS.fullmatch(state_key(start)) and _ENDS.fullmatch(state_key(end)):
                return start, end
    return None
