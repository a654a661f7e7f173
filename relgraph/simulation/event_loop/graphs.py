"""The timers of a system that is one graph, with no calendars or pauses, in runs that do not branch.

A jump then concerns no other unit, and a state has few timers, so they need no queue. That leaves time for
exact dates. A date is `due` plus `due_rest`, which holds what rounding took from it. So a million steps of
0.1 end within one rounding of 100000, and a race of very short times is fair however late it is run.
"""

import math

from relgraph.assembly.runtime.state import IDLE, RUNNING
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.records import Memory
from relgraph.simulation.event_loop.timers import draw, outcome


def take_first_timers(p: Memory) -> None:
    """Take over the timers that a run has begun with. Their stay may be under way."""
    mode, law = p.modes[p.mode[0]], p.first_stay_law[p.mode[0]]
    age = draw(p, law) if law >= 0 else 0.0
    for timer in range(mode.first_timer, mode.stop_timer):
        slot = p.timers[timer].slot
        if law >= 0 and timer - mode.first_timer < p.laws[law].width - 1:
            time = draw(p, law)
            p.is_fixed[slot], p.began[slot], p.due[slot] = time < 0, -age, abs(time) - age
        p.drawn[slot], p.drawn_edge[slot], p.due_rest[slot] = p.due[slot] - p.began[slot], -1, 0.0
        if law < 0 and p.outcome_law[timer] >= 0 and not p.began[slot]:
            _start_timer(p, timer, 0.0)


def jump(p: Memory) -> None:
    """Take the planned edge, and start the timers that do not run on."""
    run, edge = p.run, p.edges[p.run.edge]
    mode, now_rest = p.modes[edge.dst], p.due_rest[run.slot]
    p.mode[0], p.works[p.job.top] = edge.dst, mode.works
    run.cost, run.cost_rate, run.firings = edge.cost, mode.cost, edge.is_counted
    for link in range(edge.first_cleared, edge.stop_cleared):
        p.status[p.links[link].to] = IDLE
    for timer in range(mode.first_timer, mode.stop_timer):
        slot = p.timers[timer].slot
        p.timer_of[slot] = timer
        if p.status[slot] == IDLE:
            p.status[slot] = RUNNING
            _start_timer(p, timer, now_rest)


def _start_timer(p: Memory, timer: int, now_rest: float) -> None:
    row, now, law = p.timers[timer], p.run.now, p.outcome_law[timer]
    slot, time = row.slot, draw(p, row.law if law < 0 else law) * row.scale
    p.drawn_edge[slot] = -1 if law < 0 else math.floor(draw(p, law))
    p.is_fixed[slot], p.began[slot] = time < 0, now
    time = abs(time)
    # Knuth's two-sum.
    rough = now + time
    of_time = rough - now
    error = (now - (rough - of_time)) + (time - of_time) + now_rest if time < math.inf else 0.0
    due = rough + error
    p.drawn[slot], p.due[slot], p.due_rest[slot] = time, due, error - (due - rough)


def first_due(p: Memory) -> int:
    """The slot of the timer that ends first, or -1."""
    mode = p.modes[p.mode[0]]
    if mode.first_timer == mode.stop_timer:
        return -1
    first = p.timers[mode.first_timer].slot
    for timer in range(mode.first_timer + 1, mode.stop_timer):
        slot = p.timers[timer].slot
        if p.due[slot] == p.due[first]:
            first = _first_within_rounding(p, first, slot)
        else:
            first = slot if p.due[slot] < p.due[first] else first
    # A fixed time is seen at its date, which is itself rounded. A random time after that date is not.
    p.run.slack = r.SAME_EXACT_INSTANT if p.is_fixed[first] else -r.SAME_EXACT_INSTANT
    return first


def _first_within_rounding(p: Memory, slot: int, other: int) -> int:
    if p.due_rest[slot] != p.due_rest[other]:
        return other if p.due_rest[other] < p.due_rest[slot] else slot
    return other if p.drawn[other] < p.drawn[slot] else slot


def edge_taken(p: Memory, slot: int) -> int:
    """That of a timer which fires. One that was drawn with its time holds if it is still among its edges."""
    timer = p.timers[p.timer_of[slot]]
    if timer.first_edge <= p.drawn_edge[slot] < timer.stop_edge:
        return p.drawn_edge[slot]
    # Counted from 0, its age has all its digits.
    began = p.began[slot]
    p.began[slot] = 0.0
    edge = outcome(p, slot, p.drawn[slot])
    p.began[slot] = began
    return edge
