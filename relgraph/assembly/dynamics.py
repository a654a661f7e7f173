"""What one event does to a system: the rules of crews, spares, standby blocks and the structure function.

These functions run as they are when states are listed, and are compiled by numba for the simulator. So they
use only numbers and the rows of `tables`. `p` has those rows, and the arrays that `state_sizes` names.
"""

from typing import Any

from relgraph.assembly import tables as t
from relgraph.assembly.tables import Tables

# The status of a slot.
IDLE, RUNNING, PAUSED = range(3)
# The stage of a unit's repair.
NO_REPAIR, AWAITING_SPARE, AWAITING_CREW, IN_REPAIR = range(4)


def state_sizes(tables: Tables) -> dict[str, int]:
    """The arrays of whole numbers that make up a state. Most have an entry for each row of a table."""
    units, nodes = len(tables.units), len(tables.nodes)
    return {
        # `duty` is IN_SERVICE, or how many standby blocks out the unit waits. `behind` links a queue.
        **dict.fromkeys(["mode", "stage", "duty", "place", "behind", "key"], units),
        "status": tables.slots,
        "works": nodes,
        "working_inputs": nodes,
        "path": len(tables.levels),
        "serving": len(tables.parts),
        "head": tables.queues,
        "tail": tables.queues,
        "free_crews": len(tables.groups),
        "is_down": len(tables.groups),
        "on_hand": len(tables.stocks),
    }


def scratch_sizes(tables: Tables) -> dict[str, int]:
    """The arrays that hold what is still to be done within an event. Between events their flags are 0."""
    return {
        **dict.fromkeys(["stale", "is_stale"], len(tables.units)),
        "stopped": 2 * tables.slots,
        "changed": sum(node.stop_parent - node.first_parent for node in tables.nodes) * 4 + 4,
        **dict.fromkeys(["shaken", "is_shaken"], len(tables.standbys)),
        "was_repaired": len(tables.parts),
    }


# What the caller provides. The simulator compiles its own in place of these.


def start_timer(p: Any, slot: int, unit: int, timer: int) -> None:
    """A slot gets a new timer."""
    p.new_slots.add(slot)


def hold_timer(p: Any, slot: int) -> None:
    """A timer pauses."""


def resume_timer(p: Any, slot: int) -> None:
    """A paused timer runs again."""


def carry_timer(p: Any, slot: int, timer: int) -> None:
    """A clock that runs on, or is paused, now belongs to this timer, whose outcomes may differ."""


def drop_timer(p: Any, slot: int) -> None:
    """A slot is empty."""


def switch_succeeds(p: Any, standby: int) -> bool:
    """Whether a switch-over works."""
    return bool(p.switch_succeeds(standby))


def rule_holds(p: Any, node: int) -> bool:
    """The verdict of an `up=` rule that has no diagram."""
    return bool(p.rule_holds(node))


# Events.


def fire(p: Any, unit: int, edge: int) -> None:
    """A timer of `unit` ends with `edge`, and all that follows from it at that instant."""
    move(p, unit, edge)
    row = p.edges[edge]
    if row.stop_signal > row.first_signal:
        _signal(p, row.first_signal, row.stop_signal)
    if row.delivers >= 0:
        _deliver(p, row.delivers)
    if p.units[unit].group >= 0:
        _dispatch(p, p.units[unit].group)
    settle(p)


def _signal(p: Any, first: int, stop: int) -> None:
    """Copies respond in the order of their modes, so that their own order never shows in a queue."""
    while first < stop:
        own, last = p.units[p.links[first].to], first + 1
        low = high = p.mode[p.links[first].to]
        while last < stop and own.first_copy <= p.links[last].to < own.stop_copy:
            low, high = min(low, p.mode[p.links[last].to]), max(high, p.mode[p.links[last].to])
            last += 1
        # No response leads to a later mode that has a response to the same signal.
        for mode in range(low, high + 1):
            responses = p.modes[mode].first_response
            for k in range(first, last if responses >= 0 else first):
                link = p.links[k]
                if p.mode[link.to] == mode and p.links[responses + link.detail].to >= 0:
                    move(p, link.to, p.links[responses + link.detail].to)
        first = last


def move(p: Any, unit: int, edge: int) -> None:
    """One unit changes its mode."""
    row, own, run = p.edges[edge], p.units[unit], p.run
    before, after = p.modes[p.mode[unit]], p.modes[row.dst]
    run.cost += row.cost
    run.firings += row.is_counted
    if after.cost != before.cost:
        run.cost_rate += after.cost - before.cost
    for k in range(row.first_cleared, row.stop_cleared):
        _stop(p, own.first_slot + p.links[k].to)
    if before.needs_repair:
        _release_crew(p, unit)
    p.mode[unit] = row.dst
    if own.is_numbered:
        p.place[unit] = -1
    if after.needs_repair:
        _request_repair(p, unit)
    if after.works != before.works:
        set_works(p, own.node, after.works)
        part = own.part
        while part >= 0:
            p.was_repaired[part] |= after.works
            _shake(p, p.parts[part].standby)
            part = p.parts[part].outer
    mark(p, unit)


def mark(p: Any, unit: int) -> None:
    """Note that a unit's timers must be looked at."""
    if not p.is_stale[unit]:
        p.is_stale[unit] = 1
        p.stale[p.run.stale] = unit
        p.run.stale += 1


def settle(p: Any) -> None:
    """Switch over where that is needed, and then start, pause and stop timers until the right ones run."""
    run = p.run
    while run.shaken:
        innermost = 0
        for k in range(run.shaken):
            if p.shaken[k] < p.shaken[innermost]:
                innermost = k
        standby = p.shaken[innermost]
        run.shaken -= 1
        p.shaken[innermost], p.is_shaken[standby] = p.shaken[run.shaken], 0
        _switch_over(p, standby)
    for k in range(run.stale):
        if p.units[p.stale[k]].part >= 0:
            _assign_duty(p, p.stale[k])
    # A group that has stopped or started again adds its units to the list.
    for k in range(run.stale):
        p.is_stale[p.stale[k]] = 0
        _refresh(p, p.stale[k])
    run.stale = 0
    for k in range(run.stopped):
        if p.status[p.stopped[k]] == IDLE:
            drop_timer(p, p.stopped[k])
    run.stopped = 0


def _stop(p: Any, slot: int) -> None:
    if p.status[slot] != IDLE:
        p.status[slot] = IDLE
        p.stopped[p.run.stopped] = slot
        p.run.stopped += 1


def _refresh(p: Any, unit: int) -> None:
    own, mode = p.units[unit], p.modes[p.mode[unit]]
    for timer in range(mode.first_timer, mode.stop_timer):
        slot, runs = own.first_slot + p.timers[timer].slot, p.timers[timer].runs
        wanted = RUNNING
        if runs == t.WITH_CREW:
            wanted = RUNNING if p.stage[unit] == IN_REPAIR else IDLE
        elif runs == t.NEVER:
            wanted = PAUSED
        elif runs != t.ALWAYS:
            if runs != t.WHILE_RUNNING and runs != p.duty[unit]:
                wanted = IDLE
            elif p.groups[own.group].stops and p.is_down[own.group]:
                wanted = PAUSED
        status = p.status[slot]
        if status != IDLE:
            carry_timer(p, slot, timer)
        if wanted == IDLE:
            _stop(p, slot)
        elif status != wanted:
            if status == IDLE:
                start_timer(p, slot, unit, timer)
            if wanted == PAUSED:
                hold_timer(p, slot)
            elif status == PAUSED:
                resume_timer(p, slot)
            p.status[slot] = wanted


# The structure function.


def set_works(p: Any, node: int, works: int) -> None:
    """Say whether a leaf or a standby block works, and carry that up to the top."""
    if p.works[node] == works:
        return
    p.works[node], p.changed[0], pending = works, 2 * node + works, 1
    while pending:
        pending -= 1
        row, step = p.nodes[p.changed[pending] >> 1], 2 * (p.changed[pending] & 1) - 1
        if row.group >= 0:
            _note_group(p, row.group)
        for k in range(row.first_parent, row.stop_parent):
            above = p.links[k].to
            parent = p.nodes[above]
            if parent.kind == t.GATE:
                p.working_inputs[above] += step
                now = int(p.working_inputs[above] >= parent.needed) ^ parent.is_negated
            elif parent.kind == t.DIAGRAM:
                now = follow_diagram(p, above, p.links[k].detail)
            else:
                now = int(rule_holds(p, above))
            if now != p.works[above]:
                p.works[above], p.changed[pending] = now, 2 * above + now
                pending += 1


def follow_diagram(p: Any, node: int, changed: int) -> int:
    """A diagram's verdict. Its path is followed anew from the changed input until it meets the old one."""
    row = p.nodes[node]
    count = row.stop_input - row.first_input
    for k in range(changed, count):
        branch = p.links[p.levels[row.owner + k].first_branch + p.path[row.owner + k]]
        below = branch.detail if p.works[p.links[row.first_input + k].to] else branch.to
        if below == p.path[row.owner + k + 1]:
            break
        p.path[row.owner + k + 1] = below
    return int(p.path[row.owner + count])


def _note_group(p: Any, group: int) -> None:
    row = p.groups[group]
    is_down = 1 - p.works[row.node]
    p.run.cost_rate += row.down_cost * (is_down - p.is_down[group])
    p.is_down[group] = is_down
    if row.stops:
        for unit in range(row.first_unit, row.stop_unit):
            mark(p, unit)


def output(p: Any, top: int) -> float:
    """What the system delivers. Each node's own output is left in `p.flow`."""
    for node in range(top + 1):
        row, flow = p.nodes[node], 0.0
        if not p.works[node]:
            flow = 0.0
        elif row.kind == t.LEAF:
            flow = p.modes[p.mode[row.owner]].capacity if p.duty[row.owner] == t.IN_SERVICE else 0.0
        elif row.is_negated:
            flow = row.capacity
        elif row.passes >= 0:
            flow = p.flow[row.passes]
        else:
            flow = 0.0 if row.adds else row.capacity
            for k in range(row.first_input, row.stop_input):
                own = p.flow[p.links[k].to]
                flow = flow + own if row.adds else min(flow, own)
        p.flow[node] = min(flow, row.capacity)
    return float(p.flow[top])


# Crews and spares.


def _request_repair(p: Any, unit: int) -> None:
    """Order a spare if the component has a stock, and queue for it or for a crew."""
    own = p.units[unit]
    if own.stock >= 0:
        stock = p.stocks[own.stock]
        order = stock.first_order
        # A unit stands for one order or counts several, and is full in its last mode.
        while p.mode[order] == p.units[order].stop_mode - 1:
            order += 1
        p.mode[order] += 1
        p.run.cost += stock.cost
        mark(p, order)
        if not p.on_hand[own.stock]:
            p.stage[unit] = AWAITING_SPARE
            _enqueue(p, stock.queue, unit, _urgency(p, unit))
            return
        p.on_hand[own.stock] -= 1
    _request_crew(p, unit)


def _deliver(p: Any, stock: int) -> None:
    unit = p.head[p.stocks[stock].queue]
    if unit < 0:
        p.on_hand[stock] += 1
    else:
        _dequeue(p, p.stocks[stock].queue, unit)
        _request_crew(p, unit)


def _urgency(p: Any, unit: int) -> int:
    """A unit's key in a queue. Lower keys go first, and equal ones in order of arrival."""
    return 0 if p.groups[p.units[unit].group].discipline == t.FIFO else int(p.units[unit].rank)


def _request_crew(p: Any, unit: int) -> None:
    group = p.groups[p.units[unit].group]
    if group.crews < 0:
        p.stage[unit] = IN_REPAIR
        mark(p, unit)
    else:
        p.stage[unit] = AWAITING_CREW
        _enqueue(p, group.queue, unit, _urgency(p, unit))


def _release_crew(p: Any, unit: int) -> None:
    number = p.units[unit].group
    group = p.groups[number]
    p.stage[unit] = NO_REPAIR
    if group.crews >= 0:
        p.free_crews[number] += 1
        if group.discipline == t.PREEMPTIVE:
            _dequeue(p, group.queue + 1, unit)


def _dispatch(p: Any, number: int) -> None:
    """Start the repairs that can start, breaking off less urgent ones if the discipline says so."""
    group = p.groups[number]
    while p.head[group.queue] >= 0:
        unit = p.head[group.queue]
        if not p.free_crews[number]:
            last = p.head[group.queue + 1]
            if group.discipline != t.PREEMPTIVE or p.units[last].rank <= p.units[unit].rank:
                return
            _release_crew(p, last)
            p.place[last] = -1
            _request_crew(p, last)
            mark(p, last)
        _dequeue(p, group.queue, unit)
        p.free_crews[number] -= 1
        p.stage[unit] = IN_REPAIR
        if group.discipline == t.PREEMPTIVE:
            own = p.units[unit]
            if own.is_numbered:
                _take_place(p, unit)
            # The least urgent repair comes first, and of identical ones that in the last place.
            _enqueue(p, group.queue + 1, unit, -own.first_copy - max(p.place[unit], 0))
        mark(p, unit)


def _take_place(p: Any, unit: int) -> None:
    """Give a unit the first place that no copy in the same mode has."""
    own, place, is_taken = p.units[unit], -1, True
    while is_taken:
        place, is_taken = place + 1, False
        for copy in range(own.first_copy, own.stop_copy):
            if copy != unit and p.place[copy] == place and p.stage[copy] == p.stage[unit]:
                is_taken = True
    p.place[unit] = place


def _enqueue(p: Any, queue: int, unit: int, key: int) -> None:
    p.key[unit], p.behind[unit] = key, -1
    if p.head[queue] < 0:
        p.head[queue] = p.tail[queue] = unit
    elif key >= p.key[p.tail[queue]]:
        p.behind[p.tail[queue]] = unit
        p.tail[queue] = unit
    elif key < p.key[p.head[queue]]:
        p.behind[unit] = p.head[queue]
        p.head[queue] = unit
    else:
        ahead = p.head[queue]
        while p.key[p.behind[ahead]] <= key:
            ahead = p.behind[ahead]
        p.behind[unit] = p.behind[ahead]
        p.behind[ahead] = unit


def _dequeue(p: Any, queue: int, unit: int) -> None:
    if p.head[queue] == unit:
        p.head[queue] = p.behind[unit]
        return
    ahead = p.head[queue]
    while p.behind[ahead] != unit:
        ahead = p.behind[ahead]
    p.behind[ahead] = p.behind[unit]
    if p.tail[queue] == unit:
        p.tail[queue] = ahead


# Standby blocks.


def _shake(p: Any, standby: int) -> None:
    if not p.is_shaken[standby]:
        p.is_shaken[standby] = 1
        p.shaken[p.run.shaken] = standby
        p.run.shaken += 1


def _switch_over(p: Any, standby: int) -> None:
    """A part that is repaired fills a vacancy. For each part that is lost, one switch-over is tried."""
    row = p.standbys[standby]
    node, needed, lost = row.node, p.nodes[row.node].needed, 0
    was_short = p.working_inputs[node] < needed
    for part in range(row.first_part, row.stop_part):
        works = p.works[p.parts[part].node]
        if p.serving[part] and not works:
            _serve(p, part, 0)
            lost += 1
    for part in range(row.first_part, row.stop_part):
        is_back = p.was_repaired[part] and p.works[p.parts[part].node] and not p.serving[part]
        p.was_repaired[part] = 0
        if is_back and p.working_inputs[node] + lost < needed:
            _serve(p, part, 1)
    for _ in range(lost):
        spare = _next_spare(p, standby)
        if spare >= 0 and (row.switch >= 1 or (row.switch > 0 and switch_succeeds(p, standby))):
            _serve(p, spare, 1)
    set_works(p, node, int(p.working_inputs[node] >= needed))
    if row.switch < 1 and (was_short or not p.works[node]):
        for unit in range(p.parts[row.first_part].first_unit, p.parts[row.stop_part - 1].stop_unit):
            mark(p, unit)


def _next_spare(p: Any, standby: int) -> int:
    """The first part that can take over. Of numbered copies, it is the one in the last place."""
    row, chosen = p.standbys[standby], -1
    for part in range(row.first_part, row.stop_part):
        if p.serving[part] or not p.works[p.parts[part].node]:
            continue
        unit = p.parts[part].first_unit
        if chosen >= 0 and unit >= p.units[p.parts[chosen].first_unit].stop_copy:
            break
        if chosen < 0 or p.place[unit] > p.place[p.parts[chosen].first_unit]:
            chosen = part
        if not p.units[unit].is_numbered:
            break
    return chosen


def _serve(p: Any, part: int, serving: int) -> None:
    row = p.parts[part]
    p.serving[part] = serving
    p.working_inputs[p.standbys[row.standby].node] += 2 * serving - 1
    for unit in range(row.first_unit, row.stop_unit):
        mark(p, unit)


def _assign_duty(p: Any, unit: int) -> None:
    own, duty, depth = p.units[unit], t.IN_SERVICE, 0
    part = own.part
    while part >= 0 and duty == t.IN_SERVICE:
        duty = t.IN_SERVICE if p.serving[part] else depth
        part, depth = p.parts[part].outer, depth + 1
    p.duty[unit] = duty
    works = p.modes[p.mode[unit]].works
    if own.is_numbered and works:
        if duty:
            p.place[unit] = -1
        elif p.place[unit] < 0:
            _take_place(p, unit)
    if own.seen >= 0:
        set_works(p, own.seen, int(works and not is_cut_off(p, unit)))


def is_cut_off(p: Any, unit: int) -> bool:
    """Whether a unit is in a part that could serve, but that a failed switch-over has left waiting."""
    part = p.units[unit].part
    while part >= 0:
        row = p.parts[part]
        if not p.serving[part] and p.works[row.node] and not p.works[p.standbys[row.standby].node]:
            return True
        part = row.outer
    return False
