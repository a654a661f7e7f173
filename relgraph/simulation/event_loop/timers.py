"""Random times, and the queue of timers: a tournament tree whose root is the timer that is due first.

Python draws the times in bulk, so any distribution will do. An atom comes with a minus sign.
"""

import math
from typing import Any

from relgraph.assembly import dynamics
from relgraph.assembly.tables import UNIFORM
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.linking import compiled, in_place_of, inlined
from relgraph.simulation.event_loop.pointers import Reals, bits_of, call, from_bits

# Calling a user's function in Python takes about as long as so many events.
_WORK_OF_A_CALL = 100


@compiled
def ask(p: Any, request: int, subject: int) -> int:
    """Python's answer to a request."""
    return call(p.job.server, subject * r.REQUESTS + request)  # type: ignore[no-any-return]


@inlined
def draw(p: Any, law: int) -> float:
    """The next time of a law."""
    row = p.laws[law]
    if row.fixed < 0:
        return row.fixed  # type: ignore[no-any-return]
    if row.next == row.stop:
        ask(p, r.REFILL, law)
        row.upcoming = p.draws[row.next]
    # The time after this one is fetched now, so that no event waits for memory.
    time: float = row.upcoming
    row.next += 1
    row.upcoming = p.draws[row.next]
    return time


@compiled
def uniform(p: Any) -> float:
    """A random number from 0 to 1."""
    return draw(p, UNIFORM)


@inlined
def _set_key(p: Any, slot: int, key: float) -> None:
    tree, place = p.tree, p.job.leaves + slot
    tree[place] = key
    while place > 1:
        # Written so, on floats, it takes no branch that the processor could mispredict.
        other = tree[place ^ 1]
        key = other if other < key else key
        place >>= 1
        tree[place] = key


@inlined
def schedule(p: Any, slot: int, date: float) -> None:
    """The slot takes the place of the date's last bits. So of timers that tie, the first in order fires."""
    p.due[slot] = date
    _set_key(p, slot, from_bits(bits_of(date) & -p.job.leaves | slot))


@in_place_of(dynamics.start_timer)
def _start_timer(p: Any, slot: int, unit: int, timer: int) -> None:
    row, run, age = p.timers[timer], p.run, 0.0
    is_aged = run.is_starting and row.start_law >= 0
    time = draw(p, row.start_law if is_aged else row.law) * row.scale
    p.timer_of[slot], p.is_fixed[slot] = timer, time < 0
    time = abs(time)
    if is_aged:
        age = row.start_age if row.start_age >= 0 else uniform(p) * time
    date = run.now + (time - age)
    if row.first_date >= 0:
        # A calendar's dates are multiples, so that rounding does not add up.
        date = run.origin + row.first_date
        if not run.is_starting:
            date += time * (math.floor(max(run.now - date, 0.0) / time + 0.5) + 1)
    p.began[slot] = run.now - age
    schedule(p, slot, max(date, run.now))


@in_place_of(dynamics.hold_timer)
def _hold_timer(p: Any, slot: int) -> None:
    p.due[slot] -= p.run.now
    p.began[slot] -= p.run.now
    _set_key(p, slot, math.inf)


@in_place_of(dynamics.resume_timer)
def _resume_timer(p: Any, slot: int) -> None:
    p.began[slot] += p.run.now
    schedule(p, slot, max(p.due[slot], 0.0) + p.run.now)


@in_place_of(dynamics.carry_timer)
def _carry_timer(p: Any, slot: int, timer: int) -> None:
    p.timer_of[slot] = timer


@in_place_of(dynamics.drop_timer)
def _drop_timer(p: Any, slot: int) -> None:
    _set_key(p, slot, math.inf)


@in_place_of(dynamics.switch_succeeds)
def _switch_succeeds(p: Any, standby: int) -> bool:
    if p.run.forced_standby == standby:
        p.run.forced_standby = -1
        return bool(p.run.forced_success)
    return bool(uniform(p) < p.standbys[standby].switch)


@in_place_of(dynamics.rule_holds)
def _rule_holds(p: Any, node: int) -> bool:
    p.job.work += _WORK_OF_A_CALL
    return ask(p, r.VERDICT, node) > 0


@inlined
def outcome(p: Any, slot: int, date: float) -> int:
    """The edge that a timer takes if it fires at `date`."""
    timer = p.timers[p.timer_of[slot]]
    edge: int = timer.first_edge
    if timer.stop_edge > edge + 1:
        if timer.varies:
            p.job.age = date - p.began[slot]
            p.job.work += _WORK_OF_A_CALL
            return edge + ask(p, r.CHOOSE, p.timer_of[slot])
        chance = uniform(p) - p.edges[edge].share
        while chance >= 0 and edge + 1 < timer.stop_edge:
            edge += 1
            chance -= p.edges[edge].share
    return edge


@compiled
def standby_at_stake(p: Any, slot: int, edge: int) -> int:
    """The standby block in which an event may need a switch-over that can fail, or -1."""
    part = p.units[p.unit_of[slot]].part
    if part < 0 or not p.serving[part] or p.modes[p.edges[edge].dst].works:
        return -1
    standby: int = p.parts[part].standby
    return standby if 0 < p.standbys[standby].switch < 1 else -1


@compiled
def _interpolated(given: Reals, wanted: Reals, first: int, stop: int, value: float) -> float:
    low, high = first, stop - 1
    while high > low + 1:
        middle = (low + high) >> 1
        if given[middle] <= value:
            low = middle
        else:
            high = middle
    step = given[high] - given[low]
    return wanted[low] + ((value - given[low]) / step if step > 0 else 0.0) * (wanted[high] - wanted[low])


@compiled
def cumulative_hazard(p: Any, slot: int, age: float) -> float:
    """Of a timer's distribution without its atoms, from a table in logarithms."""
    timer = p.timers[p.timer_of[slot]]
    if timer.rate > 0:
        return age * timer.rate  # type: ignore[no-any-return]
    law = p.laws[timer.law]
    if age <= law.start or law.first_knot == law.stop_knot:
        return 0.0
    return math.exp(
        _interpolated(p.log_times, p.log_hazards, law.first_knot, law.stop_knot, math.log(age - law.start))
    )


@compiled
def age_at(p: Any, slot: int, hazard: float) -> float:
    """The inverse of `cumulative_hazard`."""
    timer = p.timers[p.timer_of[slot]]
    if timer.rate > 0:
        return hazard * timer.scale  # type: ignore[no-any-return]
    law = p.laws[timer.law]
    log_time = _interpolated(p.log_hazards, p.log_times, law.first_knot, law.stop_knot, math.log(hazard))
    return law.start + math.exp(log_time)  # type: ignore[no-any-return]
