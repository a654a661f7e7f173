"""Which units were observed, and from when to when."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.validation import is_whole
from relgraph.data.clock import Clock
from relgraph.data.remarks import Remarks
from relgraph.data.spelling import header_key, tidy
from relgraph.data.table import RawTable
from relgraph.errors import ArgumentError, listed

_MOST_UNITS = 10_000_000
# Numbers that begin this many spans of the log after 0 are readings of a calendar, not times since its start.
_FAR_FROM_ZERO = 3
_LIKE_A_UNIT = re.compile(
    r"\b(id|unit|asset|machine|equipment|device|node|server|host|serial|vehicle|tag)s?\b"
)


class Window(NamedTuple):
    """Each unit's start and end of observation, and those in words."""

    since: Floats
    until: Floats
    words: str


@attrs.frozen(eq=False)
class Fleet:
    """`of_row` numbers each row's unit. `size` includes the units without rows, which may have no name."""

    of_row: Ints
    names: list[str]
    size: int

    def window(self, since: Any, until: Any, times: Floats, from_zero: bool, clock: Clock) -> Window:
        """The window that the user gave, completed from the log's `times`."""
        earliest, latest = float(times.min()), float(times.max())
        ends = np.full(self.size, latest) if until is None else self._each("until", until, clock)
        if until is None:
            clock.remarks.note(
                f"Observation is taken to end at the log's last time, {clock.shown(latest)}. "
                "If it went on, give until=."
            )
        if since is not None:
            starts = self._each("since", since, clock)
        else:
            near_zero = 0 <= earliest <= _FAR_FROM_ZERO * (max(latest, ends.max()) - earliest)
            starts = np.full(self.size, 0.0 if from_zero and near_zero else earliest)
            if from_zero and (clock.kind == "dates" or not near_zero):
                clock.remarks.note(
                    f"Observation is taken to begin at the log's first time, {clock.shown(earliest)}. "
                    "If it began earlier, give since=."
                )
        if (empty := np.flatnonzero(ends <= starts)).size:
            raise ArgumentError(
                f"Observation would run from {clock.shown(starts[empty[0]])} to "
                f"{clock.shown(ends[empty[0]])}. Give an until= that is later than its start."
            )
        return Window(starts, ends, f"from {clock.shown(starts.min())} to {clock.shown(ends.max())}")

    def _each(self, option: str, value: Any, clock: Clock) -> Floats:
        if not hasattr(value, "items"):
            return np.full(self.size, clock.argument(option, [value])[0])
        given: Mapping[str, Any] = {tidy(name): time for name, time in value.items()}
        missing = [name for name in self.names if name not in given]
        if missing:
            raise ArgumentError(f"{option} has no time for the units {listed(missing)}. Give one for each.")
        if len(given) != self.size or len(self.names) != self.size:
            raise ArgumentError(
                f"{option} has times for {len(given):,} units, but the log names {len(self.names):,} of "
                f"{self.size:,}. List the name of every unit in units=."
            )
        return clock.argument(option, [given[name] for name in self.names])


def fleet_of(table: RawTable, unit: Any, units: Any, used: Iterable[Any], remarks: Remarks) -> Fleet:
    """The units in the column `unit`, and those that `units` adds. `used` are the log's other columns."""
    if unit is not None and table.has(unit):
        of_row, names = table.column(unit).labels()
        _note_near_twins(names, remarks)
    else:
        if unit is not None:
            _require_one_unit(table, used, remarks)
        of_row, names = np.zeros(len(table.cells), dtype=int), ["unit"]
    if units is None:
        return Fleet(of_row, names, len(names))
    if is_whole(units):
        if not len(names) <= units <= _MOST_UNITS:
            raise ArgumentError(
                f"units is {units:,}. It counts all units, so it must be from the {len(names):,} in the log "
                f"to {_MOST_UNITS:,}."
            )
        remarks.count("units without rows", units - len(names))
        return Fleet(of_row, names, int(units))
    if isinstance(units, str | bytes) or not isinstance(units, Iterable):
        raise ArgumentError(f"units is {units!r}. Give the number of all units, or a list of their names.")
    everyone = set(map(tidy, units))
    if unlisted := [name for name in names if name not in everyone]:
        raise ArgumentError(
            f"The log has the units {listed(unlisted)}, which are not in units. List them all."
        )
    remarks.count("units without rows", len(everyone) - len(names))
    return Fleet(of_row, names + sorted(everyone.difference(names)), len(everyone))


def _note_near_twins(names: list[str], remarks: Remarks) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(header_key(name), name)) != name:
            remarks.note(f"{twin!r} and {name!r} are taken for two units. If they are one, spell it one way.")
            return


def _require_one_unit(table: RawTable, used: Iterable[Any], remarks: Remarks) -> None:
    """Refuse to pool all rows into one history if another column seems to tell units apart."""
    taken = set(map(header_key, used))
    others = [(i, name) for i, name in enumerate(table.header) if name and header_key(name) not in taken]
    for position, name in others:
        if _LIKE_A_UNIT.search(header_key(name)) and 1 < table.cells[position].nunique() < len(table.cells):
            raise ArgumentError(
                f"The log has no column 'unit', but {name!r} looks like one. Give unit={name!r}, or "
                "unit=None if all rows are of one unit."
            )
    if others:
        remarks.note(
            "There is no column 'unit', so all rows are taken for one unit. If it is among "
            f"{listed([name for _, name in others])}, give unit=."
        )
