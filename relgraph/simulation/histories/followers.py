"""Find the listed state of an assembly that runs unit by unit, so that its states need no other runs."""

from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

import numpy as np

from relgraph.assembly.machine import Role
from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.plain_state import PlantState
from relgraph.assembly.runtime.state import IN_REPAIR
from relgraph.assembly.runtime.tables import Tables
from relgraph.assembly.states.general import Exploration
from relgraph.assembly.states.listing import Listing, RowListing
from relgraph.assembly.states.vectorised.layout import Activity
from relgraph.errors import UnsupportedError
from relgraph.simulation.event_loop.records import Arrays

# So many situations are remembered with their states, which bounds the memory.
_MOST_KNOWN = 2**17

# For each activity whose timers are told apart, the unit in each of its slots, or -1.
_Slots = tuple[tuple[int, ...], ...]


class _Situation(NamedTuple):
    """The arrays of `Runtime` that decide a listed state."""

    mode: list[int]
    stage: list[int]
    duty: list[int]
    place: list[int]
    behind: list[int]
    head: list[int]
    serving: list[int]
    status: list[int]
    is_first: list[int]


class Finder(Protocol):
    """Looks up a situation in a listing. If it `has_slots`, the state depends on the past too."""

    has_slots: bool

    def find(self, situation: _Situation, before: _Slots) -> tuple[int | None, _Slots]:
        """The number of the state, and the slots, from those before the last event. A run begins with ()."""


def finder_of(listing: Listing, tables: Tables) -> Finder:
    """The finder for the units of `tables`."""
    if isinstance(listing, RowListing):
        return _RowFinder(listing, tables)
    assert isinstance(listing, Exploration)
    return _ExploredFinder(listing, tables)


class StateFollower:
    """The `Follower` of one call of the loop. `counts` says whether a jump by an edge is counted."""

    def __init__(
        self, finder: Finder, counts: Callable[[int, int, int], bool] | None, arrays: Arrays
    ) -> None:
        self.needs_every_event = finder.has_slots or counts is not None
        self._finder, self._counts = finder, counts
        self._arrays = [arrays[name].data for name in _Situation._fields]
        self._known: dict[tuple[bytes, _Slots], tuple[int, _Slots]] = {}
        self._state = 0
        self._slots: _Slots = ()

    def follow(self, edge: int) -> int:
        """As in `Follower`."""
        before = self._state
        if edge < 0:
            self._slots = ()
        self._look()
        return int(edge >= 0 and self._counts is not None and self._counts(before, self._state, edge))

    def state(self) -> int:
        """As in `Follower`."""
        if not self.needs_every_event:
            self._look()
        return self._state

    def _look(self) -> None:
        key = b"".join(self._arrays), self._slots
        if key not in self._known:
            situation = _Situation(*(np.asarray(array).tolist() for array in self._arrays))
            state, slots = self._finder.find(situation, self._slots)
            if state is None:
                raise UnsupportedError(
                    "A run has met events at one instant in an order that the listed states do not have.",
                    remedy="To run on those states, give simulate a start= in any of them but the first.",
                )
            if len(self._known) == _MOST_KNOWN:
                self._known.clear()
            self._known[key] = state, slots
        self._state, self._slots = self._known[key]


def _queued(situation: _Situation, queue: int) -> list[int]:
    units, unit = [], situation.head[queue]
    while unit >= 0:
        units.append(unit)
        unit = situation.behind[unit]
    return units


class _ExploredFinder:
    """An exploration has the same units, but for one that counts the exponential orders of a stock."""

    has_slots = False

    def __init__(self, listing: Exploration, tables: Tables) -> None:
        self._listing, self._tables, self._state = listing, tables, PlantState(listing.tables)
        self._members: list[range] = []
        for name in listing.tables.unit_names:
            first = self._members[-1].stop if self._members else 0
            self._members.append(range(first, tables.units[first].stop_copy if name.is_count else first + 1))
        self._listed_unit = {-1: -1} | {members[0]: unit for unit, members in enumerate(self._members)}
        # Each slot of a lasting age, in the listing and in the runs.
        self._lasting_slots = [
            (
                slot,
                slot
                - listing.tables.units[unit].first_slot
                + tables.units[self._members[unit][0]].first_slot,
            )
            for unit, slots in listing.lasting_slots.items()
            for slot in slots
        ]

    def find(self, situation: _Situation, before: _Slots) -> tuple[int | None, _Slots]:
        state, units, firsts = self._state, self._tables.units, [members[0] for members in self._members]
        state.mode = [
            listed.first_mode + sum(situation.mode[unit] - units[unit].first_mode for unit in members)
            for listed, members in zip(self._listing.tables.units, self._members, strict=True)
        ]
        state.stage, state.duty, state.place = (
            [by_unit[unit] for unit in firsts]
            for by_unit in (situation.stage, situation.duty, situation.place)
        )
        state.behind = [self._listed_unit[situation.behind[unit]] for unit in firsts]
        state.head, state.serving = [self._listed_unit[unit] for unit in situation.head], situation.serving
        for listed, slot in self._lasting_slots:
            state.status[listed], state.is_first[listed] = situation.status[slot], situation.is_first[slot]
        return self._listing.number_of(state), ()


class _RowFinder:
    """Writes a situation as a row of the listing's `Layout`."""

    def __init__(self, listing: RowListing, tables: Tables) -> None:
        self._layout, self._tables = listing.layout, tables
        self.has_slots = bool(self._layout.slots)
        rows = listing.states.rows(0, listing.states.size)
        self._numbers = {row.tobytes(): number for number, row in enumerate(rows)}
        self._copies = [
            [tables.nodes[node].owner for node in tables.nodes_of[component]]
            for component in self._layout.components
        ]
        self._component_of = {unit: c for c, copies in enumerate(self._copies) for unit in copies}

    def find(self, situation: _Situation, before: _Slots) -> tuple[int | None, _Slots]:
        layout, row = self._layout, np.zeros(self._layout.width, self._layout.dtype)
        works = [self._tables.modes[mode].works for mode in situation.mode]
        row[layout.failed] = [sum(not works[unit] for unit in copies) for copies in self._copies]
        row[layout.serving] = [self._part_in_service(situation, s) for s in range(len(layout.standbys))]
        if layout.discipline != "preemptive":
            row[layout.busy] = [
                sum(situation.stage[unit] == IN_REPAIR for unit in self._copies[c]) for c in layout.repaired
            ]
        if layout.discipline == "fifo":
            waiting = _queued(situation, self._tables.groups[0].queue)
            row[layout.queue][: len(waiting)] = [self._component_of[unit] + 1 for unit in waiting]
        after = []
        for k, (activity, columns) in enumerate(layout.slots.items()):
            busy = self._busy_with(activity, situation, works)
            after.append(self._in_slots(activity, busy, before[k] if before else (-1,) * activity.most))
            row[columns] = [unit >= 0 for unit in after[-1]]
        return self._numbers.get(row.tobytes()), tuple(after)

    def _part_in_service(self, situation: _Situation, number: int) -> int:
        """The loop has a part for each copy, where the layout has one for a component."""
        tables, standby = self._tables, self._layout.standbys[number]
        block = tables.standbys[tables.nodes[tables.nodes_of[standby][0]].owner]
        parts = [place for place, part in enumerate(standby.parts) for _ in tables.nodes_of[part]]
        serving = situation.serving[block.first_part : block.stop_part]
        return parts[serving.index(1)] if any(serving) else len(standby.parts)

    def _busy_with(self, activity: Activity, situation: _Situation, works: list[int]) -> list[int]:
        """The units whose timers of an activity run, in the order of their places."""
        copies = sorted(self._copies[activity.subject], key=situation.place.__getitem__)
        if activity.role is Role.REPAIR:
            return [unit for unit in copies if situation.stage[unit] == IN_REPAIR]
        duty = t.IN_SERVICE if activity.role is Role.FAILURE else activity.depth
        return [unit for unit in copies if works[unit] and situation.duty[unit] == duty]

    def _in_slots(
        self, activity: Activity, busy: Collection[int], before: tuple[int, ...]
    ) -> tuple[int, ...]:
        """A timer keeps its slot, and a new one takes the first that is free."""
        layout = self._layout
        if any(a.needs_slots and layout.complementary_life(a) is activity for a in layout.activities):
            # Its repair holds the slot meanwhile, so each copy has one for good.
            return tuple(unit if unit in busy else -1 for unit in self._copies[activity.subject])
        new = (unit for unit in busy if unit not in before)
        return tuple(unit if unit in busy else next(new, -1) for unit in before)
