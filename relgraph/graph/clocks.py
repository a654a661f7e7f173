"""Say in words which timers run on across which jumps, and what that makes of a model."""

from relgraph.errors import listed
from relgraph.structure import Structure


def running_on(structure: Structure, edge: int) -> str:
    """A clause on the timers that keep their age across one edge."""
    clocks = structure.carried[edge]
    src, dst = structure.names_of([structure.src[edge], structure.dst[edge]])
    subject = f"timer {listed(clocks)} runs" if len(clocks) == 1 else f"timers {listed(clocks)} run"
    return f"the {subject} on across the jump from {src!r} to {dst!r}"


def crowding(structure: Structure) -> str:
    """A sentence on why a model of kind "general" is so."""
    if structure.paused:
        state, paused = next(iter(structure.paused.items()))
        clocks = listed([timer.clock for timer in paused])
        return f"In state {structure.names[state]!r} the timers {clocks} are paused, and keep their age."
    if not structure.crowded:
        return f"The calendars {listed(structure.calendars)} begin at a date other than their interval."
    state = structure.crowded[0]
    timers = [timer.clock or structure.edge_name(timer.edges[0]) for timer in structure.timers[state]]
    edge = next(edge for edge in structure.carried if state in (structure.src[edge], structure.dst[edge]))
    return (
        f"In state {structure.names[state]!r} the non-exponential timers {listed(timers)} run together, "
        f"and {running_on(structure, edge)}."
    )
