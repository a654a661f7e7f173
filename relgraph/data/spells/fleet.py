"""Which units were observed, and from when to when."""

from collections.abc import Iterable
from typing import SupportsInt, cast

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.validation import is_whole
from relgraph.data.cells.spelling import header_key, tidy
from relgraph.data.cells.table import RawTable
from relgraph.data.columns.layout import LogLayout
from relgraph.data.remarks import Remarks
from relgraph.data.spells.records import Window
from relgraph.data.times.clock import Clock
from relgraph.errors import ArgumentError, listed

# Each unit takes memory, even if it has no row.
_MOST_UNITS = 10_000_000
# Numbers that begin this many spans of the log after 0 are readings of a calendar, not times since its start.
_FAR_FROM_ZERO = 3


@attrs.frozen(eq=False)
class Fleet:
    """`of_row` numbers each row's unit. `size` includes the units without rows, which may have no name."""

    of_row: Ints
    names: list[str]
    size: int

    def window(self, since: object, until: object, times: Floats, from_zero: bool, clock: Clock) -> Window:
        """The window that the user gave, completed from the log's `times`."""
        earliest, latest = float(times.min()), float(times.max())
        ends = np.full(self.size, latest) if until is None else self.each("until", until, clock)
        if until is None:
            clock.remarks.note(
                f"Observation is taken to end at the log's last time, {clock.shown(latest)}. "
                "If it went on, give until=."
            )
        if since is not None:
            starts = self.each("since", since, clock)
        else:
            near_zero = 0 <= earliest <= _FAR_FROM_ZERO * (max(latest, ends.max()) - earliest)
            starts = np.full(self.size, 0.0 if from_zero and near_zero else earliest)
            if from_zero and (clock.kind == "dates" or not near_zero):
                clock.remarks.note(
                    f"Observation is taken to begin at the log's first time, {clock.shown(earliest)}. "
                    "If it began earlier, give since=."
                )
        return _window(starts, ends, clock)

    def window_from_zero(self, since: object, until: object, longest: float, clock: Clock) -> Window:
        """The window for rows that have lengths but no times, so that each unit begins at 0."""
        starts = np.zeros(self.size) if since is None else self.each("since", since, clock)
        ends = np.full(self.size, longest) if until is None else self.each("until", until, clock)
        return _window(starts, ends, clock)

    def each(self, option: str, value: object, clock: Clock) -> Floats:
        """Each unit's time, from an argument that has one for all or one for each."""
        if not hasattr(value, "items"):
            return np.full(self.size, clock.argument(option, [value])[0])
        given = {_name(name): time for name, time in value.items()}
        missing = [name for name in self.names if name not in given]
        if missing:
            raise ArgumentError(f"{option} has no time for the units {listed(missing)}. Give one for each.")
        if len(given) != self.size or len(self.names) != self.size:
            raise ArgumentError(
                f"{option} has times for {len(given):,} units, but the log names {len(self.names):,} of "
                f"{self.size:,}. List the name of every unit in units=."
            )
        return clock.argument(option, [given[name] for name in self.names])


def _name(unit: object) -> str:
    """A unit as the user gave it. One that several columns name may be a tuple."""
    return " / ".join(map(tidy, unit)) if isinstance(unit, tuple) else tidy(unit)


def _window(starts: Floats, ends: Floats, clock: Clock) -> Window:
    if (empty := np.flatnonzero(ends <= starts)).size:
        raise ArgumentError(
            f"Observation would run from {clock.shown(starts[empty[0]])} to "
            f"{clock.shown(ends[empty[0]])}. Give an until= that is later than its start."
        )
    return Window(starts, ends, f"from {clock.shown(starts.min())} to {clock.shown(ends.max())}")


def units_of(table: RawTable, layout: LogLayout, blank: str | None = None) -> tuple[Ints, list[str]]:
    """A number for each row's unit, and the names. Those from several columns are joined by " / "."""
    if "unit" not in layout.columns:
        return np.zeros(len(table.cells), dtype=int), ["unit"]
    first, *others = layout.columns["unit"]
    if blank is None and not table.column(first).sample():
        raise ArgumentError(
            f"Column {first!r} is empty. Name the column that tells units apart with unit=, or give "
            "unit=None if all rows are of one unit."
        )
    of_row, names = table.column(first).labels(blank)
    for column in others:
        codes, parts = table.column(column).labels(blank)
        pairs, of_row = np.unique(of_row * len(parts) + codes, return_inverse=True)
        names = [f"{names[pair // len(parts)]} / {parts[pair % len(parts)]}" for pair in pairs.tolist()]
    if len(set(names)) < len(names):
        raise ArgumentError(
            f"The columns {listed(layout.columns['unit'])} give two units one name when they are joined by "
            "' / '. Take that sign out of their cells."
        )
    return of_row, names


def _lives_of(table: RawTable, layout: LogLayout) -> tuple[Ints, list[str]]:
    """Each life counts as a unit. It has its unit's name if no other life has, and otherwise its number."""
    of_row, names = units_of(table, layout, blank="?")
    if len(names) == len(of_row):
        return of_row, names
    return np.arange(len(of_row)), [str(number) for number in range(1, len(of_row) + 1)]


def fleet_of(table: RawTable, layout: LogLayout, units: object, remarks: Remarks) -> Fleet:
    """The units that have rows, and those that `units` adds."""
    if layout.kind == "lives":
        of_row, names = _lives_of(table, layout)
    else:
        of_row, names = units_of(table, layout)
        _note_near_twins(names, remarks)
    if units is None:
        return Fleet(of_row, names, len(names))
    if is_whole(units):
        size = int(cast(SupportsInt, units))
        if not len(names) <= size <= _MOST_UNITS:
            raise ArgumentError(
                f"units is {size:,}. It counts all units, so it must be from the {len(names):,} in the log "
                f"to {_MOST_UNITS:,}."
            )
        remarks.count("units without rows", size - len(names))
        return Fleet(of_row, names, size)
    if isinstance(units, str | bytes) or not isinstance(units, Iterable):
        raise ArgumentError(f"units is {units!r}. Give the number of all units, or a list of their names.")
    everyone = set(map(_name, units))
    if unlisted := [name for name in names if name not in everyone]:
        raise ArgumentError(
            f"The log has the units {listed(unlisted)}, which are not in units. List them all."
        )
    remarks.count("units without rows", len(everyone) - len(names))
    return Fleet(of_row, names + sorted(everyone.difference(names)), len(everyone))


def _note_near_twins(names: list[str], remarks: Remarks) -> None:
    """Note the first two units whose names differ only in case or spacing."""
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(header_key(name), name)) != name:
            remarks.note(f"{twin!r} and {name!r} are taken for two units. If they are one, spell it one way.")
            return
