"""Random times, and the queue of timers: a tournament tree whose root is the timer that is due first.

Python draws the times in bulk, so any distribution will do. An atom comes with a minus sign.
"""

import inspect
import math

from relgraph.assembly.runtime.state import IDLE, PAUSED, RUNNING, Reals, Runtime
from relgraph.assembly.runtime.tables import UNIFORM
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.records import Memory
from relgraph.simulation.event_loop.words import bits_of, call, from_bits

# The methods of `Runtime`, for each of which this module has a function.
PROVIDED = [name for name, member in vars(Runtime).items() if inspect.isfunction(member)]
# Calling a user's function in Python takes about as long as so many events.
WORK_OF_A_CALL = 100
# The least that the tables of hazards hold.
_LEAST_HAZARD = 1e-300


def ask(p: Memory, request: int, subject: int) -> int:
    """Python's answer to a request."""
    return call(p.job.server, subject * r.REQUESTS + request)


def draw(p: Memory, law: int) -> float:
    """The next time of a law."""
    row = p.laws[law]
    if row.fixed < 0:
        return row.fixed
    if row.next == row.stop:
        ask(p, r.REFILL, law)
        row.upcoming = p.draws[row.next]
    # The time after this one is fetched now, so that no event waits for memory.
    time = row.upcoming
    row.next += 1
    row.upcoming = p.draws[row.next]
    return time


def uniform(p: Memory) -> float:
    """A random number from 0 to 1."""
    return draw(p, UNIFORM)


def _set_key(p: Memory, slot: int, key: float) -> None:
    tree, place = p.tree, p.job.leaves + slot
    tree[place] = key
    while place > 1:
        # Written so, on floats, it takes no branch that the processor could mispredict.
        other = tree[place ^ 1]
        key = other if other < key else key
        place >>= 1
        tree[place] = key


def schedule(p: Memory, slot: int, date: float) -> None:
    """The slot takes the place of the date's last bits. So of timers that tie, the first in order fires."""
    p.due[slot] = date
    if p.is_fixed[slot] and p.began[slot] < date and p.timers[p.timer_of[slot]].first_date < 0:
        # Calendars and work of no length come first on a date, however the two dates were rounded.
        date *= 1 + r.SAME_INSTANT / 2
    _set_key(p, slot, from_bits(bits_of(date) & -p.job.leaves | slot))


def start_timer(p: Memory, slot: int, unit: int, timer: int) -> None:
    """As in `Runtime`."""
    row, run, age = p.timers[timer], p.run, 0.0
    if row.is_lasting or row.is_paced:
        _start_ageing(p, slot, timer)
        return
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


def _start_ageing(p: Memory, slot: int, timer: int) -> None:
    """Start a timer at its slot's age and its unit's pace. A dormant life takes the age of its life."""
    life = timer if p.timers[timer].life < 0 else p.timers[timer].life
    row, run = p.timers[life], p.run
    p.timer_of[slot] = life
    speed = speed_of(p, slot)
    age = p.kept_age[slot] / speed
    if run.is_starting and row.start_law >= 0:
        time = draw(p, row.start_law) * row.scale / speed
        age = uniform(p) * abs(time)
    elif age:
        time = _time_beyond(p, slot, age)
    else:
        time = draw(p, row.law) * row.scale / speed
    p.is_fixed[slot], p.began[slot] = time < 0, run.now - age
    if p.job.is_guided:
        p.tail_boost[slot], p.is_new[slot] = 1.0, 2
    schedule(p, slot, run.now + max(abs(time) - age, 0.0))
    if life != timer:
        _carry_hazard(p, slot, timer)


def _time_beyond(p: Memory, slot: int, age: float) -> float:
    """A whole time that exceeds the age at which a timer starts. An atom comes with a minus sign."""
    law, hazard = p.laws[p.timers[p.timer_of[slot]].law], cumulative_hazard(p, slot, age)
    for k in range(law.first_atom, law.stop_atom):
        if p.atoms[k].time <= p.kept_age[slot]:
            hazard += p.atoms[k].hazard_after - p.atoms[k].hazard_before
    return time_at(p, slot, hazard - math.log1p(-uniform(p)))


def keep_age(p: Memory, slot: int, of_age: float, of_run: float) -> None:
    """As in `Runtime`."""
    ran = 0.0
    if of_run and p.status[slot] != IDLE:
        life = p.timers[p.timer_of[slot]].life
        if life >= 0:
            _carry_hazard(p, slot, life)
        ran = max((_present(p, slot) - p.began[slot]) * speed_of(p, slot) - p.kept_age[slot], 0.0)
    p.kept_age[slot] = of_age * p.kept_age[slot] + of_run * ran


def _present(p: Memory, slot: int) -> float:
    """The date from which a timer's age counts."""
    return 0.0 if p.status[slot] == PAUSED else p.run.now


def _set_dates(p: Memory, slot: int, elapsed: float, left: float) -> None:
    now = _present(p, slot)
    p.began[slot], p.due[slot] = now - elapsed, now + max(left, 0.0)
    if p.status[slot] != PAUSED:
        schedule(p, slot, p.due[slot])


def _carry_hazard(p: Memory, slot: int, timer: int) -> None:
    """Give a slot to another timer, with the cumulative hazard so far and that at which it will end."""
    old, new, speed = p.timers[p.timer_of[slot]], p.timers[timer], speed_of(p, slot)
    elapsed, whole = _present(p, slot) - p.began[slot], p.due[slot] - p.began[slot]
    if old.law == new.law and old.scale == new.scale:
        p.timer_of[slot] = timer
        if old.is_paced != new.is_paced:
            stretch = speed / speed_of(p, slot)
            _set_dates(p, slot, elapsed * stretch, (whole - elapsed) * stretch)
        return
    so_far, at_the_end = cumulative_hazard(p, slot, elapsed), cumulative_hazard(p, slot, whole)
    # Before its least time a life has no hazard. There it keeps the share of that time which has passed.
    least = p.laws[old.law].start
    share = elapsed * speed / least if least > 0 else 0.0
    p.timer_of[slot] = timer
    elapsed = age_at(p, slot, so_far) if so_far > 0 else share * p.laws[new.law].start / speed_of(p, slot)
    _set_dates(p, slot, elapsed, age_at(p, slot, max(at_the_end, _LEAST_HAZARD)) - elapsed)


def speed_of(p: Memory, slot: int) -> float:
    """How fast a timer ages. Its dates are those of a timer that has always had this speed."""
    if p.job.has_ageing and p.timers[p.timer_of[slot]].is_paced:
        return p.pace[p.unit_of[slot]]
    return 1.0


def set_pace(p: Memory, unit: int, pace: float) -> None:
    """As in `Runtime`."""
    mode, stretch = p.modes[p.mode[unit]], p.pace[unit] / pace
    p.pace[unit] = pace
    for timer in range(mode.first_timer, mode.stop_timer if stretch != 1 else 0):
        slot = p.units[unit].first_slot + p.timers[timer].slot
        # A dormant life may have the slot of a paced one.
        if p.status[slot] != IDLE and p.timers[timer].is_paced and p.timers[p.timer_of[slot]].is_paced:
            now = _present(p, slot)
            _set_dates(p, slot, (now - p.began[slot]) * stretch, (p.due[slot] - now) * stretch)


def set_length(p: Memory, slot: int, time: float) -> None:
    """Give a timer that has just begun another time, which is negative for an atom."""
    p.is_fixed[slot] = time < 0
    schedule(p, slot, p.run.now + abs(time))


def stagger(p: Memory) -> None:
    """Put off the first timers of some units, so that units which would keep in step for long start apart.

    The sum of two uniform delays leaves the phase of any cycle of about that length, or less, nearly uniform.
    """
    unit, delay = -1, 0.0
    for slot in range(p.job.slots):
        if p.status[slot] != RUNNING or not p.stagger[p.unit_of[slot]]:
            continue
        if p.unit_of[slot] != unit:
            unit = p.unit_of[slot]
            delay = p.stagger[unit] * (uniform(p) + uniform(p))
        timer = p.timers[p.timer_of[slot]]
        if not timer.rate and timer.first_date < 0:
            p.began[slot] += delay
            schedule(p, slot, p.due[slot] + delay)


def hold_timer(p: Memory, slot: int) -> None:
    """As in `Runtime`."""
    p.due[slot] -= p.run.now
    p.began[slot] -= p.run.now
    _set_key(p, slot, math.inf)


def resume_timer(p: Memory, slot: int) -> None:
    """As in `Runtime`."""
    p.began[slot] += p.run.now
    schedule(p, slot, max(p.due[slot], 0.0) + p.run.now)


def carry_timer(p: Memory, slot: int, timer: int) -> None:
    """As in `Runtime`."""
    if p.timers[timer].is_lasting and p.timer_of[slot] != timer:
        _carry_hazard(p, slot, timer)
    p.timer_of[slot] = timer


def drop_timer(p: Memory, slot: int) -> None:
    """As in `Runtime`."""
    _set_key(p, slot, math.inf)


def switch_succeeds(p: Memory, standby: int) -> bool:
    """As in `Runtime`."""
    if p.run.forced_standby == standby:
        p.run.forced_standby = -1
        return bool(p.run.forced_success)
    return bool(uniform(p) < p.standbys[standby].switch)


def rule_holds(p: Memory, node: int) -> bool:
    """As in `Runtime`."""
    p.job.work += WORK_OF_A_CALL
    return ask(p, r.VERDICT, node) > 0


def outcome(p: Memory, slot: int, date: float) -> int:
    """The edge that a timer takes if it fires at `date`."""
    timer = p.timers[p.timer_of[slot]]
    edge = timer.first_edge
    if timer.stop_edge > edge + 1:
        if timer.varies:
            p.job.age = (date - p.began[slot]) * speed_of(p, slot)
            p.job.work += WORK_OF_A_CALL
            return edge + ask(p, r.CHOOSE, p.timer_of[slot])
        chance = uniform(p) - p.edges[edge].share
        while chance >= 0 and edge + 1 < timer.stop_edge:
            edge += 1
            chance -= p.edges[edge].share
    return edge


def standby_at_stake(p: Memory, slot: int, edge: int) -> int:
    """The standby block in which an event may need a switch-over that can fail, or -1."""
    part = p.units[p.unit_of[slot]].part
    if part < 0 or not p.serving[part] or p.modes[p.edges[edge].dst].works:
        return -1
    standby = p.parts[part].standby
    return standby if 0 < p.standbys[standby].switch < 1 else -1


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


def cumulative_hazard(p: Memory, slot: int, elapsed: float) -> float:
    """Of a timer's distribution without its atoms, some time after it began. It is read from a table."""
    timer, age = p.timers[p.timer_of[slot]], elapsed * speed_of(p, slot)
    if timer.rate > 0:
        return age * timer.rate
    law = p.laws[timer.law]
    if age <= law.start or law.first_knot == law.stop_knot:
        return 0.0
    return math.exp(
        _interpolated(p.log_times, p.log_hazards, law.first_knot, law.stop_knot, math.log(age - law.start))
    )


def age_at(p: Memory, slot: int, hazard: float) -> float:
    """The inverse of `cumulative_hazard`."""
    timer = p.timers[p.timer_of[slot]]
    if timer.rate > 0:
        return hazard * timer.scale / speed_of(p, slot)
    law = p.laws[timer.law]
    log_time = _interpolated(p.log_hazards, p.log_times, law.first_knot, law.stop_knot, math.log(hazard))
    return (law.start + math.exp(log_time)) / speed_of(p, slot)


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
    elapsed = atom.time / speed_of(p, slot)
    if hazard <= atom.hazard_after or law.first_knot == law.stop_knot:
        return -elapsed
    return age_at(p, slot, cumulative_hazard(p, slot, elapsed) + hazard - atom.hazard_after)
