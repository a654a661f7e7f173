"""Ages that outlast a mode or a duty, and the pace at which the parts under a shared load age."""

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.state import IDLE, LEFT_ALONE, NOT_FIRST, OVERDUE, RUNNING, Runtime, mark


def end_age(p: Runtime, slot: int, of_age: float, of_run: float) -> None:
    """A lasting timer ends, and leaves the next so much of its starting age and of its run."""
    p.keep_age(slot, of_age, of_run)
    p.is_first[slot] = NOT_FIRST


def while_waiting(p: Runtime, unit: int, timer: int) -> int:
    """What a lasting timer wants while its unit is a spare."""
    row = p.timers[timer]
    place = row.first_wait + p.duty[unit]
    return p.links[place].to if place < row.stop_wait else IDLE


def has_lent_its_slot(p: Runtime, unit: int, timer: int) -> bool:
    """Whether another timer of the mode has the say in a lasting timer's slot."""
    row = p.timers[timer]
    if row.life >= 0:
        return bool(row.runs != p.duty[unit])
    return bool(row.first_wait >= 0 and p.duty[unit] >= 0 and while_waiting(p, unit, timer) == LEFT_ALONE)


def lasting_status(p: Runtime, unit: int, timer: int, wanted: int) -> int:
    """The status of a lasting timer, from the one that any other would be given."""
    row = p.timers[timer]
    slot = p.units[unit].first_slot + row.slot
    if has_lent_its_slot(p, unit, timer):
        return LEFT_ALONE
    if p.is_first[slot] == OVERDUE and row.runs != t.NEVER:
        return RUNNING
    if row.first_wait >= 0 and p.duty[unit] >= 0:
        wanted = while_waiting(p, unit, timer)
    # One that has not begun starts only when it runs, so that a new spare holds no timer.
    if p.status[slot] == IDLE and wanted != RUNNING:
        return LEFT_ALONE
    if wanted == IDLE:
        end_age(p, slot, 1.0 if row.wears else 0.0, 0.0)
    return wanted


def share_load(p: Runtime, node: int) -> None:
    """Note that all who share a load must change their pace."""
    for k in range(p.nodes[node].first_input, p.nodes[node].stop_input):
        mark(p, p.nodes[p.links[k].to].owner)


def pace_of(p: Runtime, unit: int) -> float:
    """That of a unit which shares a load."""
    node = p.units[unit].load
    row = p.nodes[node]
    pace: float = (float(row.stop_input - row.first_input) / max(p.working_inputs[node], 1)) ** row.exponent
    return pace
