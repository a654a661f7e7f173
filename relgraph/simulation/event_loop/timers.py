"""Random times, and the queue of timers: a tournament tree whose root is the timer that is due first.

Python draws the times in bulk, so any distribution will do. An atom comes with a minus sign.
"""

import math

from relgraph.assembly import dynamics
from relgraph.assembly.tables import UNIFORM
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.linking import compiled, in_place_of, inlined
from relgraph.simulation.event_loop.pointers import bits_of, call, from_bits
from relgraph.simulation.event_loop.records import Memory, Reals

# Calling a user's function in Python takes about as long as so many events.
_WORK_OF_A_CALL = 100


@compiled
def ask(p: Memory, request: int, subject: int) -> int:
    """Python's answer to a request."""
    answer: int = call(p.job.server, subject * r.REQUESTS + request)
    return answer


@inlined
def draw(p: Memory, law: int) -> float:
    """The next time of a law."""
    row = p.laws[law]
    if row.fixed < 0:
        return row.fixed
    if row.next == row.stop:
        ask(p, r.REFILL, law)
        row.upcoming = p.draws[row.next]
    # The time after this one is fetched now, so that no event waits for memory.
    time: float = row.upcoming
    row.next += 1
    row.upcoming = p.draws[row.next]
    return time


@compiled
def uniform(p: Memory) -> float:
    """A random number from 0 to 1."""
    return draw(p, UNIFORM)


@inlined
def _set_key(p: Memory, slot: int, key: float) -> None:
    tree, place = p.tree, p.job.leaves + slot
    tree[place] = key
    while place > 1:
        # Written so, on floats, it takes no branch that the processor could mispredict.
        other = tree[place ^ 1]
        key = other if other < key else key
        place >>= 1
        tree[place] = key


@inlined
def schedule(p: Memory, slot: int, date: float) -> None:
    """The slot takes the place of the date's last bits. So of timers that tie, the first in order fires."""
    p.due[slot] = date
    _set_key(p, slot, from_bits(bits_of(date) & -p.job.leaves | slot))


@in_place_of(dynamics.start_timer)
def _start_timer(p: Memory, slot: int, unit: int, timer: int) -> None:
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
    if p.job.is_guided:
        p.tail_boost[slot], p.is_new[slot] = 1.0, 2
    schedule(p, slot, max(date, run.now))


@compiled
def set_length(p: Memory, slot: int, time: float) -> None:
    """Give a timer that has just begun another time, which is negative for an atom."""
    p.is_fixed[slot] = time < 0
    schedule(p, slot, p.run.now + abs(time))


@compiled
def stagger(p: Memory) -> None:
    """Put off the first timers of some units, so that units which would keep in step for long start apart.

    The sum of two uniform delays leaves the phase of any cycle of about that length, or less, nearly uniform.
    """
    unit, delay = -1, 0.0
    for slot in range(p.job.slots):
        if p.status[slot] != dynamics.RUNNING or not p.stagger[p.unit_of[slot]]:
            continue
        if p.unit_of[slot] != unit:
            unit = p.unit_of[slot]
            delay = p.stagger[unit] * (uniform(p) + uniform(p))
        timer = p.timers[p.timer_of[slot]]
        if not timer.rate and timer.first_date < 0:
            p.began[slot] += delay
            schedule(p, slot, p.due[slot] + delay)


@in_place_of(dynamics.hold_timer)
def _hold_timer(p: Memory, slot: int) -> None:
    p.due[slot] -= p.run.now
    p.began[slot] -= p.run.now
    _set_key(p, slot, math.inf)


@in_place_of(dynamics.resume_timer)
def _resume_timer(p: Memory, slot: int) -> None:
    p.began[slot] += p.run.now
    schedule(p, slot, max(p.due[slot], 0.0) + p.run.now)


@in_place_of(dynamics.carry_timer)
def _carry_timer(p: Memory, slot: int, timer: int) -> None:
    p.timer_of[slot] = timer


@in_place_of(dynamics.drop_timer)
def _drop_timer(p: Memory, slot: int) -> None:
    _set_key(p, slot, math.inf)


@in_place_of(dynamics.switch_succeeds)
def _switch_succeeds(p: Memory, standby: int) -> bool:
    if p.run.forced_standby == standby:
        p.run.forced_standby = -1
        return bool(p.run.forced_success)
    return bool(uniform(p) < p.standbys[standby].switch)


@in_place_of(dynamics.rule_holds)
def _rule_holds(p: Memory, node: int) -> bool:
    p.job.work += _WORK_OF_A_CALL
    return ask(p, r.VERDICT, node) > 0


@inlined
def outcome(p: Memory, slot: int, date: float) -> int:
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
def standby_at_stake(p: Memory, slot: int, edge: int) -> int:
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
def cumulative_hazard(p: Memory, slot: int, age: float) -> float:
    """Of a timer's distribution without its atoms, from a table in logarithms."""
    timer = p.timers[p.timer_of[slot]]
    if timer.rate > 0:
        return age * timer.rate
    law = p.laws[timer.law]
    if age <= law.start or law.first_knot == law.stop_knot:
        return 0.0
    return math.exp(
        _interpolated(p.log_times, p.log_hazards, law.first_knot, law.stop_knot, math.log(age - law.start))
    )


@compiled
def age_at(p: Memory, slot: int, hazard: float) -> float:
    """The inverse of `cumulative_hazard`."""
    timer = p.timers[p.timer_of[slot]]
    if timer.rate > 0:
        return hazard * timer.scale
    law = p.laws[timer.law]
    log_time = _interpolated(p.log_hazards, p.log_times, law.first_knot, law.stop_knot, math.log(hazard))
    return law.start + math.exp(log_time)


@compiled
def time_at(p: Memory, slot: int, hazard: float) -> float:
    """The same where the cumulative hazard includes the atoms. An atom comes with a minus sign."""
    law = p.laws[p.timers[p.timer_of[slot]].law]
    passed, beyond = law.first_atom, law.stop_atom
    while passed < beyond:
        middle = (passed + beyond) >> 1
        if p.atoms[middle].hazard_before <= hazard:
            passed = middle + 1
        else:
            beyond = middle
    if passed == law.first_atom:
        return age_at(p, slot, hazard)
    atom = p.atoms[passed - 1]
    if hazard <= atom.hazard_after or law.first_knot == law.stop_knot:
        return -atom.time
    return age_at(p, slot, cumulative_hazard(p, slot, atom.time) + hazard - atom.hazard_after)
