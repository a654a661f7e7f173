"""Splitting: runs branch where something rare could happen, so that it does.

A run has a *level*, and all that it sees counts one over that. While it stays in a state, branches split off
at the rates of the events that would raise its level, so that as many runs reach the new state as its level
asks for. Each branch has a threshold between the two levels, and ends when its level falls below it. This is
RESTART (Villén-Altamirano, 1991) with real-valued levels, except that a branch does not wait for the rare
event to happen. So one step may be as unlikely as it likes, and there are no likelihood ratios.

Three things raise the level, and any choice of them leaves an estimate unbiased:

- The value of the state, from `importance`. Each way to add to the measure is then met as often as it
  matters.
- *Forcing.* A unit in a rare mode has a *boost*, whatever that mode seems to be worth, and so has a shelf of
  spares that is running low. This finds what the values cannot foresee, such as a crew that is held up.
- A repair or a delivery that is unusually long. One at a time multiplies the level by the root of its rarity,
  as most outages of a redundant system begin during such a one. A time with a heavy tail can be so long that
  the values no longer hold. It sets a floor under the level instead, in proportion to its length. So
  does a time that is long enough to lose a race that it hardly ever loses.
"""

import math

from relgraph.assembly.runtime.state import RUNNING
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.importance import look_up, note_fixed_times
from relgraph.simulation.event_loop.records import Memory
from relgraph.simulation.event_loop.timers import (
    WORK_OF_A_CALL,
    age_at,
    ask,
    cumulative_hazard,
    schedule,
    set_length,
    speed_of,
    standby_at_stake,
    time_at,
    uniform,
)
from relgraph.simulation.event_loop.words import copy_words

# An event that raises the level by less than this factor is left to happen by itself.
_LEAST_RISE = 1.5
# Among so many events, one that no rare mode forces needs the greater factor. A failure in any other stage of
# a plant doubles the value, though it brings no outage nearer, and to weigh them all takes long.
_MANY_PROSPECTS, _RISE_AMONG_MANY = 12, 3.0
# A run whose level is below that of its state makes up at most this factor at each event.
_CATCHING_UP = 4.0
# Further rare modes are not forced, as a crew that is held up would make them all likely together.
_MOST_BOOSTED = 3
# More branches than this would never be finished.
_MOST_BRANCHES = 1e15
# A time is long past this cumulative hazard.
_LONG = 1.0
# A long time is proposed by the excess of its cumulative hazard. Half are exponential with the first mean,
# and half uniform up to the second, which reaches a tail of any rarity that can matter.
_NEAR_TAIL, _FAR_TAIL = 2.0, 28.0
# Keeps the boost of a time within the range of floats.
_MOST_HAZARD = 600.0
# A rate is taken over this fraction of a timer's age, or of the time that it has left.
_MOMENT = 1e-6
# This share of the probes goes evenly to all events, whatever they seem to be worth.
_EVEN_PROBES = 0.2
# Copying so many words takes as long as a plain event.
_WORDS_AN_EVENT = 200


# The stack of runs that wait.


def push(p: Memory, todo: int, count: int) -> None:
    """Put so many copies of the run on the stack."""
    job = p.job
    if job.depth == job.most_depth:
        job.status = r.OUT_OF_ROOM
        return
    p.run.todo, p.run.count = todo, count
    copy_words(p.stack, job.depth * job.state_words, p.state, 0, job.state_words)
    job.depth += 1


def pop(p: Memory) -> None:
    """Take up the last run on the stack."""
    job = p.job
    job.depth -= 1
    job.work += 1 + job.state_words // _WORDS_AN_EVENT
    copy_words(p.state, 0, p.stack, job.depth * job.state_words, job.state_words)
    if p.run.count > 1:
        push(p, p.run.todo, p.run.count - 1)


# The level.


def revise_level(p: Memory) -> bool:
    """Lower the level to what the present state asks for. False if that ends a branch."""
    job, run = p.job, p.run
    job.work += 2 + (job.units + job.slots) // 8
    run.forced_level, run.tail_level, run.boosted = 1.0, 1.0, 0
    for unit in range(job.units):
        if p.boost[unit] > 1:
            p.boost[unit] = min(p.boost[unit], _boost_to_keep(p, unit))
            run.forced_level *= p.boost[unit]
            run.boosted += p.boost[unit] > 1
    for stock in range(job.stocks):
        run.forced_level *= _shelf_boost(p, stock, p.on_hand[stock])
    floor = run.forced_level
    for slot in range(job.slots):
        if p.status[slot] != RUNNING:
            p.tail_boost[slot] = 1.0
        elif p.long_time[p.timer_of[slot]] > 0:
            floor = max(floor, p.tail_boost[slot])
        else:
            run.tail_level *= p.tail_boost[slot]
    note_fixed_times(p)
    look_up(p)
    level = min(run.state_level, max(p.outlooks[job.outlook].level, floor))
    if level == 1 or level * _LEAST_RISE < run.state_level:
        run.harm = 0.0
    run.state_level = level
    run.level = run.state_level * run.tail_level
    return run.level >= run.threshold


def _boost_to_keep(p: Memory, unit: int) -> float:
    """That of a unit's mode or of its waiting. A common cause keeps its own while a target is down."""
    row, most = p.units[unit], p.most_boost[p.mode[unit]]
    if row.node >= 0:
        return max(most, p.idle_boost[row.part]) if row.part >= 0 and not p.serving[row.part] else most
    edge = p.edges[p.timers[p.modes[p.mode[unit]].first_timer].first_edge]
    down = 0
    for k in range(edge.first_signal, edge.stop_signal):
        down += not p.modes[p.mode[p.links[k].to]].works
    return most if down else 1.0


def _shelf_boost(p: Memory, stock: int, on_hand: int) -> float:
    return p.shelf_boost[p.stocks[stock].first_order + p.stocks[stock].size - on_hand]


def take_planned_level(p: Memory, unit: int) -> None:
    """The planned event of a unit has happened. It is recorded at this level, which may then be lowered."""
    run = p.run
    if run.planned_level > run.state_level:
        run.harm = 0.0
    run.state_level, p.boost[unit] = run.planned_level, run.planned_boost
    run.level = run.state_level * run.tail_level


# Branches at events.


def split(p: Memory) -> bool:
    """Put the branches of this stay on the stack, if there are any, and the run itself under them."""
    job, run = p.job, p.run
    job.root_stays += not run.threshold
    _list_candidates(p)
    # One random number rounds all the expected counts, each without bias.
    expected, has_split = uniform(p), False
    for number in range(job.candidates):
        candidate = p.candidates[number]
        expected += min(candidate.expected, _MOST_BRANCHES)
        if expected < 1:
            continue
        if not has_split:
            push(p, r.RESUME, 1)
        _adopt(p, candidate.slot, candidate.edge, candidate.switch_fails)
        run.planned_level, run.planned_boost = candidate.planned_level, candidate.planned_boost
        run.first_hazard, run.last_hazard = candidate.first_hazard, candidate.last_hazard
        run.end = candidate.end
        push(p, r.BRANCH, int(expected))
        expected, has_split = expected - math.floor(expected), True
    return has_split


def _adopt(p: Memory, slot: int, edge: int, switch_fails: int) -> None:
    """Make an event the run's next."""
    run = p.run
    run.slot, run.edge, run.forced_success = slot, edge, 1 - switch_fails
    run.forced_standby = -1 if run.is_starting else standby_at_stake(p, slot, edge)


def _list_candidates(p: Memory) -> None:
    """List the events of this stay at which branches should begin, and plan the level of the run's own."""
    job, run, outlook = p.job, p.run, p.outlooks[p.job.outlook]
    job.candidates = 0
    most_factor = _CATCHING_UP * run.state_level / max(outlook.level, run.forced_level)
    for number in range(
        job.outlook * job.most_prospects, job.outlook * job.most_prospects + outlook.prospects
    ):
        prospect = p.prospects[number]
        unit = prospect.slot if run.is_starting else p.unit_of[prospect.slot]
        dst, boost, shelf = p.edges[prospect.edge].dst, p.boost[unit], 1.0
        stock = p.modes[dst].stock
        takes_spare = (p.modes[dst].needs_repair or p.modes[dst].is_delayed) and not p.modes[
            p.mode[unit]
        ].is_delayed
        if stock >= 0 and p.on_hand[stock] and takes_spare and not run.is_starting:
            shelf = _shelf_boost(p, stock, p.on_hand[stock] - 1) / _shelf_boost(p, stock, p.on_hand[stock])
        if boost > 1 or run.boosted < _MOST_BOOSTED:
            boost *= max((1 + job.forcing * prospect.odds / outlook.prospects) / shelf, 1.0)
        boost = min(boost, max(p.most_boost[dst], p.boost[unit]))
        forced = run.forced_level * shelf * boost / p.boost[unit] if p.most_boost[dst] * shelf > 1 else 1.0
        planned = max(prospect.level, forced) * min(most_factor, 1.0)
        is_known = not run.is_starting and _is_judged_by_length(p, prospect.slot)
        is_one_of_many = outlook.prospects > _MANY_PROSPECTS and forced <= _LEAST_RISE * run.state_level
        if is_known or planned <= (_RISE_AMONG_MANY if is_one_of_many else _LEAST_RISE) * run.state_level:
            planned = run.state_level
        is_own = prospect.slot == run.slot and prospect.edge == run.edge
        if is_own and (run.forced_standby < 0 or prospect.switch_fails != run.forced_success):
            run.planned_level, run.planned_boost = planned, boost
        if planned > run.state_level or job.is_learning:
            _add_candidates(p, number, planned, boost)
    for slot in range(job.slots):
        p.is_new[slot] = 0


def _is_judged_by_length(p: Memory, slot: int) -> bool:
    """Whether the level may depend on a timer's length, so that its hazard no longer says when it ends.

    A graph's watched timers must be split all the same, as they lead to its failures: see `_shorten_tail`.
    """
    timer = p.timer_of[slot]
    return bool(p.long_time[timer] > 0 or (p.is_watched[timer] and not p.units[p.unit_of[slot]].is_graph))


def _add_candidates(p: Memory, number: int, planned: float, boost: float) -> None:
    """A prospect may happen within the stay by its timer's hazard, at a rare atom, or at the stay's end."""
    job, run, prospect = p.job, p.run, p.prospects[number]
    if run.is_starting:
        _learn(p, number, _add(p, number, planned, boost, 1.0, run.now, 0.0, 0.0))
        return
    job.work += 1
    slot, began = prospect.slot, p.began[prospect.slot]
    first, last = cumulative_hazard(p, slot, run.now - began), cumulative_hazard(p, slot, run.end - began)
    firings = _add(p, number, planned, boost, max(last - first, 0.0), run.end, first, last)
    law, ends_at_an_atom = p.laws[p.timers[p.timer_of[slot]].law], slot == run.slot and p.is_fixed[slot] > 0
    for k in range(law.first_atom, law.stop_atom if law.has_rare_atoms else 0):
        atom, date = p.atoms[k], began + p.atoms[k].time / speed_of(p, slot)
        if atom.rare_chance and (date > run.now or (date == run.now and p.is_new[slot])) and date <= run.end:
            firings += _add(p, number, planned, boost, atom.rare_chance, date, 0.0, 0.0)
            ends_at_an_atom = ends_at_an_atom and date < run.end
    if ends_at_an_atom:
        firings += _add(p, number, planned, boost, 1.0, run.end, 0.0, 0.0)
    _learn(p, number, firings)


def _add(
    p: Memory, number: int, planned: float, boost: float, chance: float, end: float, first: float, last: float
) -> float:
    """Add a candidate whose timer fires with some `chance`, and give that of the prospect itself."""
    prospect = p.prospects[number]
    expected = chance * prospect.share * (planned / p.run.state_level - 1)
    if expected > 0:
        row = p.candidates[p.job.candidates]
        row.slot, row.edge, row.switch_fails = prospect.slot, prospect.edge, prospect.switch_fails
        row.planned_level, row.planned_boost, row.expected = planned, boost, expected
        row.first_hazard, row.last_hazard, row.end = first, last, end
        p.job.candidates += 1
    return chance * prospect.share


def _learn(p: Memory, number: int, firings: float) -> None:
    """Sum an edge's firings and the time in which it could fire, apart where it took over duty or load."""
    job, run, prospect = p.job, p.run, p.prospects[number]
    if not job.is_learning:
        return
    value = max(p.outlooks[job.outlook].value, 0.0)
    if not run.threshold and prospect.value > _LEAST_RISE * value:
        job.flow += firings * min(prospect.value - value, job.most_value) / run.level
    if run.is_starting:
        return
    part, has_taken_over = p.units[p.unit_of[prospect.slot]].part, False
    if p.timers[p.timer_of[prospect.slot]].is_paced:
        has_taken_over = speed_of(p, prospect.slot) > 1
    if part >= 0:
        block = p.standbys[p.parts[part].standby]
        for other in range(block.first_part, block.stop_part):
            has_taken_over = has_taken_over or not p.works[p.parts[other].node]
    place = 4 * prospect.edge + 2 * has_taken_over
    # A run with a long time stands for less of the time than it takes.
    p.exposure[place] += firings / run.tail_level
    p.exposure[place + 1] += (run.end - run.now) * (not prospect.switch_fails) / run.tail_level


def branch_off(p: Memory) -> bool:
    """Draw the time of a branch's first event, and its threshold. False if the event does not happen."""
    run = p.run
    run.threshold = run.tail_level * (run.planned_level - uniform(p) * (run.planned_level - run.state_level))
    if run.is_starting:
        return True
    run.is_offshoot = 1
    if run.last_hazard > 0:
        age = age_at(p, run.slot, run.first_hazard + uniform(p) * (run.last_hazard - run.first_hazard))
        run.end = min(max(p.began[run.slot] + age, run.now), run.end)
    if p.tail_boost[run.slot] > 1 and not _shorten_tail(p):
        return False
    # The run that it splits from records the stay up to here.
    run.down_time += run.is_recording * run.is_down * (run.end - run.now)
    while run.bin + 1 < p.job.bins and (run.zero + p.grid[run.bin]) * (1 + r.SAME_INSTANT) < run.end:
        run.bin += 1
    return takes_its_edge(p, run.end)


def _shorten_tail(p: Memory) -> bool:
    """A branch has cut a long time short. So it takes the level of the shorter time, or else it ends."""
    run = p.run
    factor = _tail_factor(p, run.slot, run.end - p.began[run.slot]) / p.tail_boost[run.slot]
    p.tail_boost[run.slot] *= factor
    run.tail_level, run.threshold, run.level = (
        run.tail_level * factor,
        run.threshold * factor,
        run.level * factor,
    )
    return bool(uniform(p) < factor)


def takes_its_edge(p: Memory, date: float) -> bool:
    """Whether the event of a branch or a probe happens, where its share depends on its timer's age."""
    run = p.run
    if not p.timers[p.timer_of[run.slot]].varies:
        return True
    p.job.age = (date - p.began[run.slot]) * speed_of(p, run.slot)
    p.job.work += WORK_OF_A_CALL
    return ask(p, r.ACCEPT, run.edge) > 0


# Branches with long times.


def split_by_length(p: Memory) -> bool:
    """Raise the level by the length of each repair that has just begun. True if the run is stacked."""
    run = p.run
    for slot in range(p.job.slots):
        if p.is_new[slot] < 2 or p.status[slot] != RUNNING:
            continue
        p.is_new[slot], timer = 1, p.timer_of[slot]
        if p.began[slot] != run.now or not (
            p.long_time[timer] or (p.is_watched[timer] and run.tail_level == 1)
        ):
            continue
        p.job.work += 4
        excess = -_NEAR_TAIL * math.log1p(-uniform(p)) if uniform(p) < 0.5 else _FAR_TAIL * uniform(p)
        density = (math.exp(-excess / _NEAR_TAIL) / _NEAR_TAIL + (excess < _FAR_TAIL) / _FAR_TAIL) / 2
        longer, before, state_level = time_at(p, slot, _LONG + excess), run.level, run.state_level
        _take_length(p, slot, abs(longer), state_level)
        expected = (run.level / before - 1) * math.exp(-_LONG - excess) / density
        branches = int(min(expected, _MOST_BRANCHES) + uniform(p))
        _take_length(p, slot, p.due[slot] - run.now, state_level)
        if branches:
            push(p, r.GO_ON, 1)
            set_length(p, slot, longer)
            _take_length(p, slot, abs(longer), state_level)
            run.threshold = before
            push(p, r.LONG_BRANCH, branches)
            return True
    return False


def _take_length(p: Memory, slot: int, length: float, state_level: float) -> None:
    """Set the level for one length of a new time, from the `state_level` before it began."""
    job, run, long_time = p.job, p.run, p.long_time[p.timer_of[slot]]
    if long_time:
        # A branch that takes more work is worth having less often.
        is_long, length = length > long_time, min(length, job.longest)
        work = (1 + job.event_rate * length) / (1 + job.event_rate * long_time)
        boost = length / long_time / math.sqrt(work)
        if p.race_boost[p.timer_of[slot]]:
            boost = p.race_boost[p.timer_of[slot]] * is_long
        of_modes = min(max(p.outlooks[job.outlook].level, run.forced_level), state_level)
        p.tail_boost[slot] = of_modes * boost if boost > 1 else 1.0
        run.state_level = max(state_level, p.tail_boost[slot])
    else:
        run.tail_level = p.tail_boost[slot] = _tail_factor(p, slot, length)
    run.level = run.state_level * run.tail_level


def _tail_factor(p: Memory, slot: int, length: float) -> float:
    """The root of the rarity of a watched time, past that of a long one."""
    excess = min(cumulative_hazard(p, slot, length) - _LONG, _MOST_HAZARD)
    return math.exp(max(excess, 0.0) / 2)


def begin_long_branch(p: Memory) -> None:
    """Draw its threshold between the level that it split from, which `threshold` holds, and its own."""
    run = p.run
    run.threshold += uniform(p) * (run.level - run.threshold)
    run.harm, run.is_offshoot = 0.0, 1


# Branches of the runs that last.


def double(p: Memory) -> None:
    """Go on as two runs. In one of them, what is left of each time is drawn anew."""
    run = p.run
    run.level *= 2
    push(p, r.GO_ON, 1)
    p.job.work += p.job.slots
    for slot in range(p.job.slots):
        law = p.laws[p.timers[p.timer_of[slot]].law]
        if p.status[slot] == RUNNING and law.first_atom == law.stop_atom:
            hazard = cumulative_hazard(p, slot, run.now - p.began[slot]) - math.log1p(-uniform(p))
            schedule(p, slot, max(p.began[slot] + age_at(p, slot, hazard), run.now))


# Rates at an instant.


def push_probe(p: Memory) -> None:
    """Choose one of the events that could happen at this instant. Its weight makes up for the others."""
    job, run = p.job, p.run
    run.stage = job.probe_stage
    look_up(p)
    first, count, total = job.outlook * job.most_prospects, p.outlooks[job.outlook].prospects, 0.0
    job.work += 2 + count
    possible = 0
    for k in range(count):
        prospect = p.prospects[first + k]
        slot, age = prospect.slot, run.now - p.began[prospect.slot]
        moment = _MOMENT * max(age, _MOMENT * (p.due[slot] - run.now))
        rise = cumulative_hazard(p, slot, age + moment) - cumulative_hazard(p, slot, age)
        p.candidates[k].expected = prospect.share * rise / moment if rise > 0 else 0.0
        possible += rise > 0
        total += p.candidates[k].expected * prospect.value_at_once
    even, left = _EVEN_PROBES if total else 1.0, uniform(p)
    for k in range(count):
        prospect, rate = p.prospects[first + k], p.candidates[k].expected
        if not rate:
            continue
        chance = even / possible + ((1 - even) * rate * prospect.value_at_once / total if total else 0.0)
        left -= chance
        if left < 0:
            _adopt(p, prospect.slot, prospect.edge, prospect.switch_fails)
            run.probe_weight = rate / chance / run.level
            push(p, r.PROBE, 1)
            return
