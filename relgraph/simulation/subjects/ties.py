"""Whether fixed timers that are due together may fire in any order."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from relgraph._support.arrays import Bools
from relgraph.errors import ModelError
from relgraph.graph.validation import tie_message
from relgraph.structure import Structure

_DIGITS_COMPARED = 11


class _Ending(NamedTuple):
    """All that can be told afterwards of the jumps of one instant."""

    state: int
    clocks_run_on: frozenset[str | None]
    failures: int = 0
    firings: int = 0
    costs: tuple[float, ...] = ()


_Endings: TypeAlias = dict[_Ending, float]


class TieJudge:
    """Refuses a tie of a structure's fixed timers whose order may matter. Calendars have an order.

    `edge_of` maps the loop's edges to those of the structure.
    """

    def __init__(self, structure: Structure, edge_of: Mapping[int, int]) -> None:
        self._structure, self._edge_of = structure, edge_of
        self._orders: dict[bytes, _Orders] = {}

    def __call__(self, state: int, places: list[int], time: float, counted: Bools | None) -> None:
        structure = self._structure
        timers = structure.timers.get(state, ())
        due = [timers[place] for place in places if place < len(timers)]
        has_calendar = any(timer.clock in structure.calendars for timer in due)
        unordered = sum(timer.clock not in structure.calendars and timer.law._end() > 0 for timer in due)
        if unordered + has_calendar < 2:
            return
        key = b"" if counted is None else counted.tobytes()
        if key not in self._orders:
            edges = {edge for row, edge in self._edge_of.items() if counted is not None and counted[row]}
            self._orders[key] = _Orders(structure, edges)
        self._orders[key].require_harmless(state, places, time)


class _Orders:
    """The order cannot matter if every timer fires in each order, and all orders end alike.

    That takes the same state, clocks, failures and cost, and as many firings of the `counted` edges.
    """

    def __init__(self, structure: Structure, counted: set[int]) -> None:
        self._structure, self._counted = structure, counted
        self._known: dict[tuple[int, frozenset[int]], _Endings | None] = {}

    def require_harmless(self, state: int, slots: list[int], time: float) -> None:
        """Raise a `ModelError` if the order of the timers in these slots of `state` may matter."""
        if self._endings(state, frozenset(slots)) is None:
            timers = self._structure.timers[state]
            first, second = (self._structure.edge_name(timers[slot].edges[0]) for slot in slots[:2])
            raise ModelError(f"State {self._structure.names[state]!r}: {tie_message(first, second, time)}")

    def _endings(self, state: int, due: frozenset[int]) -> _Endings | None:
        """The chance of each ending once the timers `due` have fired; None if their order matters."""
        if not due:
            clocks = frozenset(timer.clock for timer in self._structure.timers.get(state, ()))
            return {_Ending(state, clocks - {None}): 1.0}
        if (state, due) not in self._known:
            first, *others = (self._beginning_with(state, slot, due - {slot}) for slot in sorted(due))
            self._known[state, due] = first if all(_alike(first, other) for other in others) else None
        return self._known[state, due]

    def _beginning_with(self, state: int, slot: int, waiting: frozenset[int]) -> _Endings | None:
        structure, timers = self._structure, self._structure.timers[state]
        still_due = {timers[other].clock for other in waiting}
        endings: _Endings = defaultdict(float)
        for edge, share in zip(timers[slot].edges, timers[slot].shares, strict=True):
            carried, dst = frozenset(structure.carried.get(edge, ())), int(structure.dst[edge])
            if callable(share) or not still_due <= carried:
                return None
            due = frozenset(
                k
                for k, timer in enumerate(structure.timers.get(dst, ()))
                if timer.clock in still_due or (timer.p is None and timer.law._end() == 0)
            )
            if (later := self._endings(dst, due)) is None:
                return None
            for ending, chance in later.items():
                endings[self._preceded(ending, edge, carried)] += share * chance
        return endings

    def _preceded(self, ending: _Ending, edge: int, carried: frozenset[str]) -> _Ending:
        return _Ending(
            ending.state,
            ending.clocks_run_on & carried,
            ending.failures + int(self._structure.failures[edge]),
            ending.firings + int(edge in self._counted),
            tuple(sorted([*ending.costs, float(self._structure.edge_cost[edge])])),
        )


def _alike(first: _Endings | None, second: _Endings | None) -> bool:
    return first is not None and second is not None and _rounded(first) == _rounded(second)


def _rounded(endings: _Endings) -> _Endings:
    merged: _Endings = defaultdict(float)
    for ending, chance in endings.items():
        merged[ending._replace(costs=(float(f"{math.fsum(ending.costs):.{_DIGITS_COMPARED}g}"),))] += chance
    return {ending: round(chance, _DIGITS_COMPARED) for ending, chance in merged.items()}
