"""The shapes of machine that the fast paths know. A machine of any other shape takes the general way."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from relgraph.assembly.machine import WORKING, Calendar, Edge, Machine, Mode, Role, Timer
from relgraph.assembly.runtime.tables import ALWAYS, IN_SERVICE, WITH_CREW
from relgraph.graph.likeness import law_key
from relgraph.laws import Law


class Plain(NamedTuple):
    """All that there is to a copy which only fails, at a `cost`, and is perhaps repaired."""

    life: Law
    repair: Law | None
    cost: float


def as_plain(machine: Machine, dormant: Sequence[Law | None]) -> Plain | None:
    """None unless these few values give back the very same machine, so that nothing in it is overlooked."""
    if len(machine.modes) != 2 or not (timers := machine.modes[0].timers):
        return None
    work = machine.modes[1].timers
    plain = Plain(timers[0].law, work[0].law if work else None, timers[0].edges[0].cost)
    rebuilt = Machine.that_fails(machine.part, plain.life, dormant)
    if plain.repair is not None:
        rebuilt = rebuilt.with_repair(plain.repair)
    return plain if rebuilt.with_failure_cost(plain.cost) == machine else None


def only_life(machine: Machine) -> Law | None:
    """The time to the first outage, if that is one plain life with nothing else going on meanwhile."""
    new = machine.modes[0]
    if len(new.timers) != 1 or machine.dated_edges(new) or machine.ages:
        return None
    (life,) = new.timers
    ends_in_outage = not any(machine[edge.dst].works for edge in life.edges)
    # A stretched time is found by its label, which must be the one that a bare life has.
    (bare,) = Machine.that_fails(machine.part, life.law).modes[0].timers
    return life.law if ends_in_outage and (life.label, life.runs) == (bare.label, bare.runs) else None


def until_first_outage(machine: Machine) -> Hashable:
    """What a new copy does until it first goes down. Machines that agree in this have one reliability."""

    def ending(edge: Edge) -> Hashable:
        return (edge.dst, edge.renews, edge.wear, edge.is_replacement) if machine[edge.dst].works else None

    def chances(edges: Sequence[Edge]) -> Hashable:
        return frozenset((ending(edge), edge.share) for edge in edges if ending(edge))

    return machine.ages, tuple(
        (
            mode.name,
            tuple(
                (timer.label, law_key(timer.law), timer.runs, chances(timer.edges)) for timer in mode.timers
            ),
            tuple((calendar, ending(edge)) for calendar, edge in machine.dated_edges(mode)),
        )
        for mode in machine.reachable(while_it_works=True)
    )


def steady_output(machine: Machine) -> float | None:
    """What a copy delivers while it works, if that is the same in all its modes."""
    capacity, *others = machine.capacities
    return None if others else math.inf if capacity is None else capacity


def lives_in_operating_time(machine: Machine) -> bool:
    """Whether a copy stands quite still while another stops the line, and ends each of its outages alone."""
    return (
        not machine.stocks
        and not machine.calendars
        and machine.is_restored
        and steady_output(machine) is not None
        and not any(mode.cost for mode in machine.working_modes)
        and all(
            timer.runs in ((IN_SERVICE,) if mode.works else (ALWAYS, WITH_CREW))
            for mode in machine.modes
            for timer in mode.timers
        )
    )


class Item(NamedTuple):
    """A copy that works in one mode, which it leaves by one of its `lives` or by a `replacement`.

    That is due when a fixed timer has run in service, or on the dates of a calendar. `outages` has the modes
    that follow each of those edges, in order. Each has one timer, but for a last that it never leaves.
    """

    lives: list[Timer]
    replacement: Edge | None
    due: Timer | Calendar | None
    outages: dict[Edge, list[Mode]]

    @property
    def is_renewed_by_repair(self) -> bool:
        """Whether a failure starts the timer of its replacement anew."""
        return self.lives[0].edges[0].renews is None


def as_item(machine: Machine) -> Item | None:
    """None unless an `Item`, with its edges' wear and the machine's ages, says all that it does alone."""
    new = machine.modes[0]
    if machine.working_modes != [new] or new.cost or machine.stocks or not machine.lives:
        return None
    if not all(timer.runs == IN_SERVICE and _has_one_way(timer) for timer in new.timers):
        return None
    planned: list[tuple[Timer | Calendar, Edge]] = [*machine.dated_edges(new)]
    if len(planned) != len(machine.calendars):
        return None
    planned += [(timer, timer.edges[0]) for timer in new.timers if timer.role is not Role.FAILURE]
    due, replacement = planned[0] if planned else (None, None)
    if len(planned) > 1 or (replacement and not replacement.is_replacement):
        return None
    if isinstance(due, Timer) and due.law._start() < due.law._end():
        return None
    for life in machine.lives:
        renews = life.edges[0].renews
        if life.edges[0].is_replacement or (
            len(machine.lives) > 1 if renews is None else renews != {life.name}
        ):
            return None
    edges = [life.edges[0] for life in machine.lives] + [edge for _, edge in planned]
    outages = {edge: modes for edge in edges if (modes := _outage_after(edge, machine)) is not None}
    return Item(machine.lives, replacement, due, outages) if len(outages) == len(edges) else None


def fails_for_good(machine: Machine) -> bool:
    """Whether all that a copy does is to fail for good, in service or as a spare."""
    new = machine.modes[0]
    return (
        machine.working_modes == [new]
        and not (machine.is_ever_restored or machine.calendars)
        and all(timer.role.is_failure and len(timer.edges) == 1 for timer in new.timers)
        and not any(machine[timer.edges[0].dst].works for timer in new.timers)
    )


def _has_one_way(timer: Timer) -> bool:
    """Whether it has one edge, and runs at one pace on an age of its own."""
    return len(timer.edges) == 1 and timer == Timer(
        timer.name, timer.law, timer.edges, timer.runs, timer.noun
    )


def _outage_after(edge: Edge, machine: Machine) -> list[Mode] | None:
    """The modes until it works again, if they follow one another and touch no age."""
    modes: list[Mode] = []
    while edge.dst != WORKING:
        mode = machine[edge.dst]
        if mode in modes or mode.responses or len(mode.timers) > 1:
            return None
        modes.append(mode)
        if not mode.timers:
            break
        (timer,), edge = mode.timers, mode.timers[0].edges[0]
        touches_ages = edge.renews or edge.wear or edge.is_replacement
        if touches_ages or timer.runs not in (ALWAYS, WITH_CREW) or not _has_one_way(timer):
            return None
    return modes
