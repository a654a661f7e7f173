"""Crews and spares, and the queues for them. A queue is a list that is linked through its units."""

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.state import AWAITING_CREW, AWAITING_SPARE, IN_REPAIR, NO_REPAIR, Runtime, mark


def claim_spare(p: Runtime, unit: int) -> None:
    """Order a spare, and take one from the shelf or queue for it."""
    number = p.modes[p.mode[unit]].stock
    stock = p.stocks[number]
    order = stock.first_order
    # A unit stands for one order or counts several, and is full in its last mode.
    while p.mode[order] == p.units[order].stop_mode - 1:
        order += 1
    p.mode[order] += 1
    p.run.cost += stock.cost
    mark(p, order)
    if p.on_hand[number]:
        p.on_hand[number] -= 1
    else:
        p.stage[unit] = AWAITING_SPARE
        _enqueue(p, stock.queue, unit, _urgency(p, unit))


def deliver(p: Runtime, stock: int) -> None:
    """A spare arrives. The unit that gets it asks for a crew, unless its repair is still delayed."""
    unit = p.head[p.stocks[stock].queue]
    if unit < 0:
        p.on_hand[stock] += 1
        return
    _dequeue(p, p.stocks[stock].queue, unit)
    p.stage[unit] = NO_REPAIR
    if p.modes[p.mode[unit]].needs_repair:
        request_crew(p, unit)


def _urgency(p: Runtime, unit: int) -> int:
    """A unit's key in a queue. Lower keys go first, and equal ones in order of arrival."""
    return 0 if p.groups[p.units[unit].group].discipline == t.FIFO else int(p.units[unit].rank)


def request_crew(p: Runtime, unit: int) -> None:
    """Begin a repair, or queue for it where crews are few."""
    group = p.groups[p.units[unit].group]
    if group.crews < 0:
        p.stage[unit] = IN_REPAIR
        mark(p, unit)
    else:
        p.stage[unit] = AWAITING_CREW
        _enqueue(p, group.queue, unit, _urgency(p, unit))


def release_crew(p: Runtime, unit: int) -> None:
    """A repair ends, or is broken off."""
    number = p.units[unit].group
    group = p.groups[number]
    p.stage[unit] = NO_REPAIR
    if group.crews >= 0:
        p.free_crews[number] += 1
        if group.discipline == t.PREEMPTIVE:
            _dequeue(p, group.queue + 1, unit)


def dispatch(p: Runtime, number: int) -> None:
    """Start the repairs that can start, breaking off less urgent ones if the discipline says so."""
    group = p.groups[number]
    while p.head[group.queue] >= 0:
        unit = p.head[group.queue]
        if not p.free_crews[number]:
            last = p.head[group.queue + 1]
            if group.discipline != t.PREEMPTIVE or p.units[last].rank <= p.units[unit].rank:
                return
            release_crew(p, last)
            p.place[last] = -1
            request_crew(p, last)
            mark(p, last)
        _dequeue(p, group.queue, unit)
        p.free_crews[number] -= 1
        p.stage[unit] = IN_REPAIR
        if group.discipline == t.PREEMPTIVE:
            row = p.units[unit]
            if row.is_numbered:
                take_place(p, unit)
            # The least urgent repair comes first, and of identical ones that in the last place.
            _enqueue(p, group.queue + 1, unit, -row.first_copy - max(p.place[unit], 0))
        mark(p, unit)


def take_place(p: Runtime, unit: int) -> None:
    """Give a unit the first place that no copy in the same mode has."""
    row, place, is_taken = p.units[unit], -1, True
    while is_taken:
        place, is_taken = place + 1, False
        for copy in range(row.first_copy, row.stop_copy):
            if copy != unit and p.place[copy] == place and p.stage[copy] == p.stage[unit]:
                is_taken = True
    p.place[unit] = place


def _enqueue(p: Runtime, queue: int, unit: int, key: int) -> None:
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


def _dequeue(p: Runtime, queue: int, unit: int) -> None:
    if p.head[queue] == unit:
        p.head[queue] = p.behind[unit]
        return
    ahead = p.head[queue]
    while p.behind[ahead] != unit:
        ahead = p.behind[ahead]
    p.behind[ahead] = p.behind[unit]
    if p.tail[queue] == unit:
        p.tail[queue] = ahead
