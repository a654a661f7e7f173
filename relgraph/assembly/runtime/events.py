"""An event: a unit moves, others respond, and then the right timers are made to run."""

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.ages import end_age, lasting_status, pace_of, share_load
from relgraph.assembly.runtime.blocks import set_works
from relgraph.assembly.runtime.crews import claim_spare, deliver, dispatch, release_crew, request_crew
from relgraph.assembly.runtime.standby import assign_duty, rotate, shake, switch_over
from relgraph.assembly.runtime.state import (
    AWAITING_SPARE,
    IDLE,
    IN_REPAIR,
    LEFT_ALONE,
    PAUSED,
    RUNNING,
    Runtime,
    mark,
)


def fire(p: Runtime, unit: int, edge: int) -> None:
    """A timer of `unit` ends with `edge`, and all that follows from it at that instant."""
    move(p, unit, edge)
    row = p.edges[edge]
    if row.stop_signal > row.first_signal:
        _signal(p, row.first_signal, row.stop_signal)
    if row.delivers >= 0:
        deliver(p, row.delivers)
    if row.rotates >= 0:
        rotate(p, row.rotates)
    if p.units[unit].group >= 0:
        dispatch(p, p.units[unit].group)
    settle(p)


def _signal(p: Runtime, first: int, stop: int) -> None:
    """Copies respond in the order of their modes, so that their own order never shows in a queue."""
    while first < stop:
        copies, last = p.units[p.links[first].to], first + 1
        low = high = _own_mode(p, p.links[first].to)
        while last < stop and copies.first_copy <= p.links[last].to < copies.stop_copy:
            low, high = min(low, _own_mode(p, p.links[last].to)), max(high, _own_mode(p, p.links[last].to))
            last += 1
        # No response leads to a later mode that has a response to the same signal.
        for mode in range(low, high + 1):
            for k in range(first, last if p.modes[copies.first_mode + mode].first_response >= 0 else first):
                link = p.links[k]
                responses = p.modes[p.mode[link.to]].first_response
                if _own_mode(p, link.to) == mode and p.links[responses + link.detail].to >= 0:
                    move(p, link.to, p.links[responses + link.detail].to)
        first = last


def _own_mode(p: Runtime, unit: int) -> int:
    """The place of a unit's mode among its own. Copies of different ages do not share their rows."""
    return p.mode[unit] - p.units[unit].first_mode


def move(p: Runtime, unit: int, edge: int) -> None:
    """One unit changes its mode."""
    row, mover, run = p.edges[edge], p.units[unit], p.run
    before, after = p.modes[p.mode[unit]], p.modes[row.dst]
    run.cost += row.cost
    run.firings += row.is_counted
    if after.cost != before.cost:
        run.cost_rate += after.cost - before.cost
    for k in range(row.first_cleared, row.stop_cleared):
        slot = mover.first_slot + p.links[k].to
        if p.links[k].detail:
            is_worn = p.links[k].detail == t.WORN
            end_age(p, slot, row.of_age if is_worn else 0.0, row.of_run if is_worn else 0.0)
        _stop(p, slot)
    if before.needs_repair:
        release_crew(p, unit)
    p.mode[unit] = row.dst
    if mover.is_numbered:
        p.place[unit] = -1
    if after.stock >= 0 and (after.needs_repair or after.is_delayed) and not before.is_delayed:
        claim_spare(p, unit)
    if after.needs_repair and p.stage[unit] != AWAITING_SPARE:
        request_crew(p, unit)
    if after.works != before.works:
        set_works(p, mover.node, after.works)
        if mover.load >= 0:
            share_load(p, mover.load)
        part = mover.part
        while part >= 0:
            p.was_repaired[part] |= after.works
            shake(p, p.parts[part].standby)
            part = p.parts[part].outer
    mark(p, unit)


def settle(p: Runtime) -> None:
    """Switch over and signal where needed, and then start, pause and stop timers until the right ones run."""
    run = p.run
    while run.shaken or run.has_news:
        if run.shaken:
            switch_over(p, _innermost_shaken(p))
        else:
            _pull_triggers(p)
    for k in range(run.stale):
        if p.units[p.stale[k]].part >= 0:
            assign_duty(p, p.stale[k])
        if p.units[p.stale[k]].load >= 0:
            p.set_pace(p.stale[k], pace_of(p, p.stale[k]))
    # A group that has stopped or started again adds its units to the list.
    for k in range(run.stale):
        p.is_stale[p.stale[k]] = 0
        _refresh(p, p.stale[k])
    run.stale = 0
    for k in range(run.stopped):
        if p.status[p.stopped[k]] == IDLE:
            p.drop_timer(p.stopped[k])
    run.stopped = 0


def _innermost_shaken(p: Runtime) -> int:
    """Take it off the list. An outer block can switch over only once it knows which of its parts work."""
    run, innermost = p.run, 0
    for k in range(run.shaken):
        if p.shaken[k] < p.shaken[innermost]:
            innermost = k
    standby = p.shaken[innermost]
    run.shaken -= 1
    p.shaken[innermost], p.is_shaken[standby] = p.shaken[run.shaken], 0
    return standby


def _pull_triggers(p: Runtime) -> None:
    """Send the signals of the blocks that have failed, or that work again."""
    p.run.has_news, number = 0, 0
    # The last trigger has no node.
    while p.triggers[number].node >= 0:
        row = p.triggers[number]
        if p.told[number] != p.works[row.node]:
            p.told[number] = p.works[row.node]
            if p.told[number] == row.when_it_works:
                _signal(p, row.first_signal, row.stop_signal)
                dispatch(p, row.group)
        number += 1


def _stop(p: Runtime, slot: int) -> None:
    if p.status[slot] != IDLE:
        p.status[slot] = IDLE
        p.stopped[p.run.stopped] = slot
        p.run.stopped += 1


def _refresh(p: Runtime, unit: int) -> None:
    holder, mode = p.units[unit], p.modes[p.mode[unit]]
    for timer in range(mode.first_timer, mode.stop_timer):
        slot, runs = holder.first_slot + p.timers[timer].slot, p.timers[timer].runs
        wanted = RUNNING
        if runs == t.WITH_CREW:
            wanted = RUNNING if p.stage[unit] == IN_REPAIR else IDLE
        elif runs == t.NEVER:
            wanted = PAUSED
        elif runs != t.ALWAYS:
            if runs != t.WHILE_RUNNING and runs != p.duty[unit]:
                wanted = IDLE
            elif p.groups[holder.group].stops and p.is_down[holder.group]:
                wanted = PAUSED
        if p.timers[timer].is_lasting:
            wanted = lasting_status(p, unit, timer, wanted)
            if wanted == LEFT_ALONE:
                continue
        status = p.status[slot]
        if status != IDLE:
            p.carry_timer(slot, timer)
        if wanted == IDLE:
            _stop(p, slot)
        elif status != wanted:
            if status == IDLE:
                p.start_timer(slot, unit, timer)
            if wanted == PAUSED:
                p.hold_timer(slot)
            elif status == PAUSED:
                p.resume_timer(slot)
            p.status[slot] = wanted
