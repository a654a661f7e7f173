"""A plant with fewer timers: a life and the age at which it is replaced are one timer with two outcomes.

Identical copies then run one timer each, and so can be counted. Only a machine of a known shape is changed.
"""

import math
from collections.abc import Mapping

from relgraph.assembly.machine import Machine, Mode, Role, Timer, has_memory
from relgraph.assembly.plant import Plant
from relgraph.assembly.runtime.tables import IN_SERVICE
from relgraph.dsl.components import Component
from relgraph.laws import Law

# The states are listed with this share for each of the two outcomes. Which one comes is up to their race.
LISTED_SHARE = 0.5


class Rebuilt(Plant):
    """A plant with other `machines` for its components. It must not be split into parts.

    `limits` has the fixed time of each transition that now ends a life's timer, by its name.
    """

    def __init__(self, plant: Plant, machines: dict[Component, Machine], limits: Mapping[str, Law]) -> None:
        super().__init__(plant.assembly, plant.stretch, plant.cause_labels)
        self.machines, self.limits = machines, limits


def earliest_limit(plant: Plant) -> float:
    """The first time at which a copy can be replaced for its age, or inf."""
    limits = (limit for machine in plant.machines.values() for limit in _limits(machine))
    return min((plant.stretched(limit.label, limit.law)._end() for limit in limits), default=math.inf)


def limits_take_no_time(plant: Plant) -> bool:
    """Whether every copy works on through such a replacement."""
    return all(
        machine[limit.edges[0].dst].works for machine in plant.machines.values() for limit in _limits(machine)
    )


def without_limits(plant: Plant) -> Rebuilt:
    """A plant that does the same up to the `earliest_limit`."""

    def unlimited(machine: Machine) -> Machine:
        limits = _limits(machine)
        return machine.with_modes(
            mode._replace(timers=tuple(timer for timer in mode.timers if timer not in limits))
            for mode in machine.modes
        )

    return Rebuilt(
        plant, {component: unlimited(machine) for component, machine in plant.machines.items()}, {}
    )


def with_merged_limits(plant: Plant) -> Rebuilt | None:
    """None if no life can be merged with its limit."""
    limits: dict[str, Law] = {}

    def merged(machine: Machine) -> Machine:
        races = [_race(plant, machine, mode) for mode in machine.working_modes]
        if None in races:
            return machine
        modes = {}
        for mode, (life, limit) in zip(machine.working_modes, filter(None, races), strict=True):
            limits[limit.label] = plant.stretched(limit.label, limit.law)
            edges = tuple(timer.edges[0]._replace(share=LISTED_SHARE) for timer in (life, limit))
            others = (timer for timer in mode.timers if timer not in (life, limit))
            modes[mode.name] = mode._replace(timers=(life._replace(edges=edges), *others))
        return machine.with_modes(modes.get(mode.name, mode) for mode in machine.modes)

    machines = {component: merged(machine) for component, machine in plant.machines.items()}
    return Rebuilt(plant, machines, limits) if limits else None


def _limits(machine: Machine) -> list[Timer]:
    """The fixed times in service after which it is replaced, if its timers all start at the age 0."""
    if machine.has_ages:
        return []
    return [
        timer
        for mode in machine.working_modes
        for timer in mode.timers
        if timer.role is Role.PLANNED_STOP and _is_bare(timer) and timer.law._start() == timer.law._end()
    ]


def _race(plant: Plant, machine: Machine, mode: Mode) -> tuple[Timer, Timer] | None:
    """The life and the limit of a mode, if nothing else runs in service and either of them can be first."""
    running = [timer for timer in mode.timers if timer.runs == IN_SERVICE]
    if len(running) != 2:
        return None
    life, limit = running
    if not (life.role is Role.FAILURE and _is_bare(life) and limit in _limits(machine)):
        return None
    law, age = plant.stretched(life.label, life.law), plant.stretched(limit.label, limit.law)._end()
    # A life with fixed values could keep step with the limit for ever.
    is_open = has_memory(law) and not len(law._atoms()[0]) and law.cdf(age) > 0 and law.sf(age) > 0
    return (life, limit) if is_open else None


def _is_bare(timer: Timer) -> bool:
    """Whether it just runs in service and ends in one way, so that nothing in it can be overlooked."""
    return len(timer.edges) == 1 and timer == Timer(
        timer.name, timer.law, timer.edges, IN_SERVICE, timer.noun
    )
