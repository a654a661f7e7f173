"""When the short outages that follow two fixed times can first overlap.

A fit spreads a fixed time over far longer than such an outage lasts. Every fit then misses the overlap, so
refining them shows no error, and the question has to be refused.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools
from relgraph.engines.concurrent_timers.pools import TimerGraph
from relgraph.solvers.timers.calendar import as_fraction

# The finest fit spreads a fixed time over about one part in this many of it.
BLURRED = 16
# An outage under one part in this many of a fixed time is lost in that spread altogether.
_SHORT_OUTAGE = 4 * BLURRED
# Each outage may put off the later cycles by this many times its typical length.
_DRIFT = 3
# Fixed times with a ratio of i to j always count as meeting if the product of i and j is at most this.
_FEW_CYCLES = 36
# Any other meeting counts if both keep to their times until then with more than the relative error promised.
_NEGLIGIBLE_CHANCE = 1e-6
# By this many cycles, the drift from outages of a millionth of a cycle has made any two times meet.
_MOST_CYCLES = 1000


class _Schedule(NamedTuple):
    """A timer that ends at `first` and each `every` after. Each run ends on time with the chance `kept`."""

    name: str
    first: float
    every: float
    kept: float
    is_calendar: bool = False


def first_coincidence(graph: TimerGraph, begun: Bools) -> tuple[float, list[str]] | None:
    """When two fixed times that start in one of the states `begun` can first end together; their names."""
    found = []
    for state in np.flatnonzero(begun).tolist() if graph.fixed_pools else []:
        for a, b in itertools.combinations(_schedules(graph, state), 2):
            # Calendars are stepped exactly, so two of them may meet.
            if not (a.is_calendar and b.is_calendar):
                time = min(_exact_meeting(a, b), _near_meeting(graph, a, b))
                found += [(time, sorted({a.name, b.name}))] if time < math.inf else []
    return min(found, default=None)


def _schedules(graph: TimerGraph, state: int) -> list[_Schedule]:
    """The fixed times of a state that change it, and are long beside the model's shortest time."""
    changing = {jump.pool for jump in graph.jumps if jump.src != jump.dst}
    schedules = []
    for pool, copies in graph.states[state]:
        if pool in graph.fixed_pools and pool in changing:
            end = graph.pools[pool].laws[0]._end()
            schedule = _Schedule(
                graph.pools[pool].name, end, end, _chance_of_lasting(graph, state, pool, end)
            )
            schedules += [schedule] * min(copies, 2)
    leaving = {jump.calendar for jump in graph.jumps if jump.src == state != jump.dst}
    schedules += [
        _Schedule(calendar.name, calendar.first, calendar.every, 1.0, is_calendar=True)
        for number, calendar in enumerate(graph.calendars)
        if number in leaving
    ]
    return [schedule for schedule in schedules if schedule.every > BLURRED * graph.time_scales.min()]


def _chance_of_lasting(graph: TimerGraph, state: int, pool: int, end: float) -> float:
    """The chance that no random transition out of `state` breaks off a timer of `pool` before its `end`."""
    breaking = [
        jump
        for jump in graph.jumps
        if jump.src == state and jump.calendar is None and pool not in dict(jump.kept)
    ]
    rate = sum(jump.weight for jump in breaking if jump.pool is None)
    rivals = {jump.pool for jump in breaking if jump.pool is not None} - graph.fixed_pools
    survivals = (max(float(law.sf(end)) for law in graph.pools[rival].laws) for rival in rivals)
    return math.exp(-rate * end) * math.prod(survivals)


def _exact_meeting(a: _Schedule, b: _Schedule) -> float:
    """The least common multiple of two fixed times, if it comes within a few cycles. Otherwise inf."""
    ratio = as_fraction(a.every / b.every)
    is_soon = ratio.denominator * ratio.numerator <= _FEW_CYCLES
    return a.every * ratio.denominator if is_soon and a.first == a.every and b.first == b.every else math.inf


def _near_meeting(graph: TimerGraph, a: _Schedule, b: _Schedule) -> float:
    """When their ends are first no further apart than the outages so far may have moved them, or inf."""
    slow, fast = (a, b) if a.every >= b.every else (b, a)
    rates = graph.structure.rate
    lengths = np.append(graph.time_scales, 1 / rates[rates > 0])
    outage = lengths[lengths < slow.every / _SHORT_OUTAGE].max(initial=0)
    slow_runs = np.arange(1, _MOST_CYCLES + 1)
    slow_ends = slow.first + (slow_runs - 1) * slow.every
    fast_runs = 1 + np.maximum(np.rint((slow_ends - fast.first) / fast.every), 0)
    fast_ends = fast.first + (fast_runs - 1) * fast.every
    are_near = np.abs(slow_ends - fast_ends) < _DRIFT * outage * (slow_runs + fast_runs)
    is_likely = slow.kept**slow_runs * fast.kept**fast_runs > _NEGLIGIBLE_CHANCE
    return float(np.maximum(slow_ends, fast_ends)[are_near & is_likely].min(initial=math.inf))
