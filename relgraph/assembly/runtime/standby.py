"""Standby blocks: which parts are in service, and which takes over."""

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.blocks import set_works
from relgraph.assembly.runtime.crews import take_place
from relgraph.assembly.runtime.state import Runtime, mark


def shake(p: Runtime, standby: int) -> None:
    """Note that a block may have to switch over."""
    if not p.is_shaken[standby]:
        p.is_shaken[standby] = 1
        p.shaken[p.run.shaken] = standby
        p.run.shaken += 1


def switch_over(p: Runtime, standby: int) -> None:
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
        if spare >= 0 and (row.switch >= 1 or (row.switch > 0 and p.switch_succeeds(standby))):
            _serve(p, spare, 1)
    set_works(p, node, int(p.working_inputs[node] >= needed))
    if row.switch < 1 and (was_short or not p.works[node]):
        for unit in range(p.parts[row.first_part].first_unit, p.parts[row.stop_part - 1].stop_unit):
            mark(p, unit)


def rotate(p: Runtime, standby: int) -> None:
    """The next part that works, in cyclic order, takes over from the one in service, if any is."""
    row = p.standbys[standby]
    count = row.stop_part - row.first_part
    for part in range(row.first_part, row.stop_part):
        if not p.serving[part]:
            continue
        for step in range(1, count):
            other = part + step - (count if part + step >= row.stop_part else 0)
            if p.works[p.parts[other].node]:
                _serve(p, part, 0)
                _serve(p, other, 1)
                break
        return


def _next_spare(p: Runtime, standby: int) -> int:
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
        if p.units[unit].is_distinct or not p.units[unit].is_numbered:
            break
    return chosen


def _serve(p: Runtime, part: int, serving: int) -> None:
    row = p.parts[part]
    p.serving[part] = serving
    p.working_inputs[p.standbys[row.standby].node] += 2 * serving - 1
    for unit in range(row.first_unit, row.stop_unit):
        mark(p, unit)


def assign_duty(p: Runtime, unit: int) -> None:
    """Find whether a unit is in service, or else in which block around it it waits."""
    row, duty, depth = p.units[unit], t.IN_SERVICE, 0
    part = row.part
    while part >= 0 and duty == t.IN_SERVICE:
        duty = t.IN_SERVICE if p.serving[part] else depth
        part, depth = p.parts[part].outer, depth + 1
    p.duty[unit] = duty
    works = p.modes[p.mode[unit]].works
    if row.is_numbered and works:
        if duty:
            p.place[unit] = -1
        elif p.place[unit] < 0:
            take_place(p, unit)
    if row.seen >= 0:
        set_works(p, row.seen, int(works and not is_cut_off(p, unit)))


def is_cut_off(p: Runtime, unit: int) -> bool:
    """Whether a unit is in a part that could serve, but that a failed switch-over has left waiting."""
    part = p.units[unit].part
    while part >= 0:
        row = p.parts[part]
        if not p.serving[part] and p.works[row.node] and not p.works[p.standbys[row.standby].node]:
            return True
        part = row.outer
    return False
