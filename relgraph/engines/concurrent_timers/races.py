"""The time to failure of a system that fails only by losing a race, as a cold standby pair does.

A life and a repair start together, and the system survives if the repair ends first. The repair then matters
only through its chance of having ended by the end of the life. So the up states are semi-Markov, with shares
that depend on the life's age, and no fit limits how small the chance of losing may be.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.structure import Share, Structure, StructureBuilder, Timer


def without_races(structure: Structure) -> Structure | None:
    """A semi-Markov structure with the same time to failure from its start, or None if there is no such."""
    if structure.has_pauses_or_offsets:
        return None
    builder, up = StructureBuilder(), structure.up
    carrying = {edge for edge in structure.carried if up[structure.src[edge]] and up[structure.dst[edge]]}
    for state in np.flatnonzero(up).tolist():
        timers = structure.timers.get(state, ())
        if any(timer.copies > 1 for timer in timers):
            return None
        if carrying.intersection(edge for timer in timers for edge in timer.edges):
            races = (_race(structure, state, *pair) for pair in (timers, timers[::-1]) if len(timers) == 2)
            if not (race := next(filter(None, races), None)):
                return None
            timers = (race,)
        for edge in structure.rate_edges(state).tolist():
            if edge in carrying:
                return None
            builder.add_edge(state, int(structure.dst[edge]), float(structure.rate[edge]), 0.0, None)
        for timer in timers:
            edges = (
                builder.add_edge(state, int(structure.dst[edge]), 0.0, 0.0, None) for edge in timer.edges
            )
            builder.add_timer(state, Timer(timer.law, tuple(edges), timer.shares, p=timer.p))
    return builder.finish(names=structure.names, up=up, initial=structure.initial, cost=np.zeros(len(up)))


def _race(structure: Structure, state: int, life: Timer, repair: Timer) -> Timer | None:
    """The life as the only timer of a state, with the edges by which it ends before and after the repair."""
    is_tied = len(life.law._atoms()[0]) and len(repair.law._atoms()[0])
    if is_tied or len(structure.rate_edges(state)) or structure.up[structure.dst[list(life.edges)]].any():
        return None
    ways = [(edge, [share], repair.law._sf) for edge, share in zip(life.edges, life.shares, strict=True)]
    for edge, first in zip(repair.edges, repair.shares, strict=True):
        after = int(structure.dst[edge])
        if not structure.up[after] or edge not in structure.carried or len(structure.rate_edges(after)):
            return None
        if len(alone := structure.timers[after]) > 1:
            return None
        outcomes = zip(alone[0].edges, alone[0].shares, strict=True)
        ways += [(last, [first, share], repair.law._cdf) for last, share in outcomes]
    shares: list[Share] = []
    for _, factors, chance in ways:
        if any(map(callable, factors)):
            return None
        shares.append(partial(_scaled, float(np.prod(np.array(factors))), chance))
    return Timer(life.law, tuple(edge for edge, _, _ in ways), tuple(shares))


def _scaled(factor: float, chance: Callable[[Floats], Floats], age: Floats) -> Floats:
    return factor * chance(np.asarray(age, dtype=float))
