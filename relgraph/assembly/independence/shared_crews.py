"""A plant whose copies affect one another only by queueing for repairs that take one exponential time."""

import math

import attrs

from relgraph.assembly.machine import Machine, Mode, Timer
from relgraph.assembly.plant import Plant
from relgraph.assembly.runtime.tables import ALWAYS, IN_SERVICE, WITH_CREW
from relgraph.dsl.components import Assembly, Block, KOutOfN, Ordered, Parallel, Series, walk, with_parts
from relgraph.dsl.fault_trees import FaultTree, Gate
from relgraph.dsl.networks import Network

# What is known to leave the queue as it is. Anything else, such as an option that comes later, may not.
_COUNTING_BLOCKS = (Series, Parallel, KOutOfN, Ordered, Gate, FaultTree, Network)
_OF_AN_ASSEMBLY = {
    "parts",
    "up",
    "crews",
    "discipline",
    "down_cost",
    "name",
    "time_unit",
    "max_states",
    "demand",
}
_OF_A_MACHINE = {"part", "modes", "strike_coverage", "ages", "is_renewed_by_repair"}
_OF_A_MODE = {
    "condition",
    "works",
    "timers",
    "responses",
    "history",
    "is_delayed",
    "capacity",
    "failure_mode",
}
_OF_A_TIMER = {"name", "law", "edges", "runs", "noun"}
# Rates that agree so closely were written as one, say as a mean and as its reciprocal.
_SAME_RATE = 1e-15


def common_repair_rate(plant: Plant) -> float | None:
    """The rate of all repairs, if the copies queue for them in order of arrival and share nothing else."""
    assembly = plant.assembly
    if not plant.crews or plant.ties != [plant.leaves] or not _has_only(assembly, _OF_AN_ASSEMBLY):
        return None
    # The copies of one component have one priority.
    if assembly.discipline != "fifo" and len(plant.leaves) > 1:
        return None
    if not all(isinstance(block, _COUNTING_BLOCKS) for block in walk(assembly) if isinstance(block, Block)):
        return None
    if plant.endless_wear or not all(map(_only_queues, plant.machines.values())):
        return None
    rates = [
        plant.stretched(timer.label, timer.law)._rate()
        for machine in plant.machines.values()
        for timer in repairs_of(machine)
    ]
    first = rates[0]
    is_common = first and all(rate and math.isclose(rate, first, rel_tol=_SAME_RATE) for rate in rates)
    return first if is_common else None


def repairs_of(machine: Machine) -> list[Timer]:
    """The timers that take a crew."""
    return [timer for mode in machine.reachable() for timer in mode.timers if timer.runs == WITH_CREW]


def with_crews_for_all(plant: Plant) -> Plant:
    """The same plant where no repair has to wait, so that its copies are independent."""
    return Plant(with_parts(plant.assembly, plant.assembly.parts, crews=None), plant.stretch)


def _only_queues(machine: Machine) -> bool:
    """Whether a copy stands still while it needs a crew, and follows only its own timers otherwise."""
    return (
        machine.is_restored
        and _has_only(machine, _OF_A_MACHINE)
        and bool(repairs_of(machine))
        and all(
            _has_only(mode, _OF_A_MODE)
            and all(_has_only(timer, _OF_A_TIMER) for timer in mode.timers)
            and (
                len(mode.timers) == 1 and not mode.works
                if mode.needs_repair
                else all(timer.runs in (ALWAYS, IN_SERVICE) for timer in mode.timers)
            )
            for mode in machine.modes
        )
    )


def _has_only(value: Assembly | Machine | Mode | Timer, known: set[str]) -> bool:
    """Whether all its other fields are empty."""
    names = value._fields if isinstance(value, tuple) else [field.name for field in attrs.fields(type(value))]
    return not any(getattr(value, name) for name in names if name not in known)
