"""The timers of a structure that fire at dates known in advance, so that they need no phases."""

import math
from collections import defaultdict
from fractions import Fraction

from relgraph.solvers.timers.calendar import Calendar, as_fraction
from relgraph.structure import Structure


def calendars_of(structure: Structure, from_its_start: bool) -> list[Calendar]:
    """The calendars of a structure, in the order in which they fire at one date.

    A fixed time that only calendars begin, such as a repair after a test, ends at known dates too. It counts
    as a calendar if the structure is followed `from_its_start`.
    """
    leaders = [
        Calendar(clock, structure.calendars.get(clock, every), every)
        for clock, every in structure.periods.items()
    ]
    return [*_followers(structure, leaders), *leaders] if leaders and from_its_start else leaders


def _followers(structure: Structure, leaders: list[Calendar]) -> list[Calendar]:
    """A calendar for each copy of a fixed time that only `leaders` begin, and each of them that does."""
    by_clock = {leader.name: leader for leader in leaders}
    fired = {edge: timer for timers in structure.timers.values() for timer in timers for edge in timer.edges}
    lengths: dict[str, float] = {}
    most, begun_by = defaultdict[str, int](int), defaultdict[str, set[str | None]](set)
    for timer in fired.values():
        if timer.clock and timer.clock not in by_clock and 0 < timer.law._start() == timer.law._end():
            lengths[timer.clock], most[timer.clock] = timer.law._end(), max(most[timer.clock], timer.copies)
    for state in [*structure.initial.nonzero()[0].tolist(), *structure.paused]:
        for timer in (
            structure.paused.get(state, ()) if not structure.initial[state] else structure.held(state)
        ):
            lengths.pop(timer.clock or "", None)
    for edge, (src, dst) in enumerate(
        zip(structure.src.tolist(), structure.dst.tolist(), strict=True) if lengths else ()
    ):
        firing, carried = fired.get(edge), structure.carried.get(edge, ())
        kept = {t.clock: t.copies - (t is firing) for t in structure.timers[src] if t.clock in carried}
        for timer in structure.timers[dst]:
            if timer.clock in lengths and timer.copies > kept.get(timer.clock, 0):
                begun_by[timer.clock].add(None if firing is None else firing.clock)
    followers = []
    for clock, length in lengths.items():
        starters = [by_clock[name] for name in by_clock if name in begun_by[clock]]
        if len(starters) == len(begun_by[clock]) > 0 and length < _least_gap(starters):
            followers += [_after(starter, clock, length) for starter in starters] * most[clock]
    return followers


def _after(starter: Calendar, clock: str, length: float) -> Calendar:
    return Calendar(clock, (starter.first + length) % starter.every or starter.every, starter.every)


def _least_gap(calendars: list[Calendar]) -> float:
    """The shortest time between two distinct dates of some calendars."""
    unit, gaps = calendars[0].every, []
    for a in calendars:
        for b in calendars:
            one, other = as_fraction(a.every / unit), as_fraction(b.every / unit)
            step = Fraction(
                math.gcd(one.numerator, other.numerator), math.lcm(one.denominator, other.denominator)
            )
            offset = as_fraction(abs(a.first - b.first) / unit) % step
            gaps.append(min(offset, step - offset) or step)
    return unit * float(min(gaps))
