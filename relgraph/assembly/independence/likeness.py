"""Which independent parts differ only in their names, so that one solution serves them all."""

from collections.abc import Hashable

from relgraph.graph.likeness import function_key, law_key
from relgraph.structure import Structure, Timer

# A larger part is not listed just to see whether it is like another.
MOST_STATES_COMPARED = 64


def process_key(structure: Structure) -> Hashable:
    """Equal for structures with the same states, edges and timers in the same order. Costs are left out."""
    clocks: dict[str | None, int] = {None: -1}

    def number(clock: str | None) -> int:
        return clocks.setdefault(clock, len(clocks))

    def of_timer(timer: Timer) -> Hashable:
        shares = function_key(timer.shares)
        return law_key(timer.law), timer.edges, shares, number(timer.clock), timer.p, timer.copies

    arrays = structure.up, structure.initial, structure.src, structure.dst, structure.rate
    return (
        tuple(array.tobytes() for array in arrays),
        tuple((number(clock), first) for clock, first in structure.calendars.items()),
        tuple((state, *map(of_timer, timers)) for state, timers in structure.timers.items()),
        tuple((state, *map(of_timer, timers)) for state, timers in structure.paused.items()),
        tuple((edge, *map(number, names)) for edge, names in structure.restarts.items()),
    )
