"""Which edges can never fire, because something else in their state always comes first.

A timer that runs on enters a state with an age. That age is only bounded from above here, so an edge is
never called dead wrongly, and one that only the exact ages rule out is taken to be alive.
"""

import math
from collections.abc import Iterator

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.laws import Law
from relgraph.numerics.callables import vectorised
from relgraph.structure import Structure, Timer

# A share that depends on time is taken for 0 only if it is 0 at this many times.
_SHARE_SAMPLES = 512
# An age that has been raised this often is taken to be growing round a cycle.
_MOST_RAISES = 4


def longest_stay(structure: Structure, state: int) -> float:
    """A time by which some timer of a race has certainly fired."""
    ends = (timer.law._end() for timer in structure.timers.get(state, ()) if timer.p is None)
    return min(ends, default=math.inf)


def dead_edges(structure: Structure) -> Bools:
    """A mask of the edges that never fire."""
    dead = np.zeros(len(structure.src), dtype=bool)
    oldest = _oldest_on_entry(structure)
    for state, timers in structure.timers.items():
        if longest_stay(structure, state) == 0:
            dead[structure.rate_edges(state)] = True
        for timer in timers:
            rivals = [other.law for other in timers if other is not timer and other.p is None]
            age = math.inf if timer.clock in structure.calendars else oldest.get((state, timer.clock), 0.0)
            for edge in _dead_outcomes(timer, rivals, age):
                dead[edge] = True
    return dead


def forestalling(structure: Structure, edge: int) -> Timer | None:
    """The timer that always fires before a dead edge, or None if it is the edge's share that is 0."""
    timers = structure.timers[int(structure.src[edge])]
    earliest = next((timer.law._start() for timer in timers if edge in timer.edges), 0.0)
    rivals = [t for t in timers if edge not in t.edges and t.p is None and t.law._end() <= earliest]
    return min(rivals, key=lambda timer: timer.law._end(), default=None)


def _dead_outcomes(timer: Timer, rivals: list[Law], age: float) -> Iterator[int]:
    law, cut = timer.law, min((rival._end() for rival in rivals), default=math.inf)
    wait = max(law._start() - age, 0.0) if rivals else 0.0
    # Fixed times that may tie are the solvers' to refuse; neither is known to lose.
    tie = wait == cut and law._start() in law._atoms()[0] and any(cut in r._atoms()[0] for r in rivals)
    if wait >= cut and not tie:
        yield from timer.edges
    elif any(callable(share) for share in timer.shares):
        times = _firing_times(law, cut + age)
        for edge, share in zip(timer.edges, timer.shares, strict=True):
            if callable(share) and len(times) and not vectorised(share)(times).any():
                yield edge


def _firing_times(law: Law, latest: float) -> Floats:
    """Times spread over those at which a distribution can fire by `latest`, the far tails included."""
    with np.errstate(all="ignore"):
        chances = np.linspace(0, 1, _SHARE_SAMPLES + 2)[1:-1] * law.cdf(latest)
        spread = np.concatenate([law._ppf(chances), law._landmarks()])
        spread = spread[(spread > 0) & (spread < latest)]
        atoms = law._atoms()[0]
        return np.concatenate([spread[law._pdf(spread) > 0], atoms[atoms <= latest]])


def _oldest_on_entry(structure: Structure) -> dict[tuple[int, str | None], float]:
    """For each state and clock that may run on into it, an age that it cannot exceed on entry."""
    onward: dict[tuple[int, str | None], list[int]] = {}
    for edge, clocks in structure.carried.items() if structure.crowded or structure.paused else ():
        for clock in clocks:
            onward.setdefault((int(structure.src[edge]), clock), []).append(int(structure.dst[edge]))
    oldest: dict[tuple[int, str | None], float] = {}
    raises: dict[tuple[int, str | None], int] = {}
    waiting = list(onward)
    for state, name in waiting:
        age = oldest.get((state, name), 0.0) + longest_stay(structure, state)
        for place in ((dst, name) for dst in onward.get((state, name), ())):
            if age > oldest.get(place, 0.0):
                raises[place] = raises.get(place, 0) + 1
                oldest[place] = age if raises[place] <= _MOST_RAISES else math.inf
                waiting.append(place)
    return oldest
