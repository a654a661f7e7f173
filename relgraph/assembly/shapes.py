"""The shapes of machine that the fast paths know. A machine of any other shape takes the general way."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from relgraph.assembly.machine import Edge, Machine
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
