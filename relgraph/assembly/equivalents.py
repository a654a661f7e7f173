"""Simpler plants that have some of the same answers: without present ages, and without hot standby."""

import math

from relgraph.assembly.machine import Machine, Role
from relgraph.assembly.plant import PRESENT_AGES, Plant
from relgraph.dsl.components import Block, KOutOfN, components_of, with_blocks
from relgraph.dsl.redundancy import Standby
from relgraph.graph.likeness import law_key


def as_new(plant: Plant) -> Plant | None:
    """The plant without its present ages, if it has any and its long run is sure to be the same.

    Where a part can fail for good, its age may decide how the plant ends.
    """
    machines = [machine for inner in plant.plants for machine in inner.machines.values()]
    aged = [machine for machine in machines if machine.ages]
    if aged and all(machine.is_restored for machine in machines) and all(map(_forgets_its_age, aged)):
        return plant.stretched_by({PRESENT_AGES: 0.0})
    return None


def _forgets_its_age(machine: Machine) -> bool:
    """Whether its failures spread it over all points of its cycle, and of any calendar's."""
    lives = [life.law for life in machine.lives]
    if any(len(life._atoms()[0]) or life._end() < math.inf for life in lives):
        return False
    if (due := machine.law_of(Role.PLANNED_STOP)) is None:
        return True
    # Where a repair does not reset the replacement age, only its random length moves that.
    repairs = [timer.law for timer in machine.timers if timer.role is Role.REPAIR]
    is_moved = machine.is_renewed_by_repair or not any(len(repair._atoms()[0]) for repair in repairs)
    return is_moved and any(life._start() < due._start() for life in lives)


def without_hot_standby(plant: Plant) -> Plant | None:
    """The plant with a k out of n for each block whose spares wear as they would in service, if any does.

    It is up and down at the same times, at the same costs. Its transitions and outputs differ.
    """
    hot: dict[Block, Block] = {
        block: KOutOfN(block.running, block.parts, name=block.name)
        for block in plant.standbys
        if _is_hot(plant, block)
    }
    return Plant(with_blocks(plant.assembly, hot), plant.stretch, plant.cause_labels) if hot else None


def _is_hot(plant: Plant, block: Standby) -> bool:
    if not block.keeps_age or block.rotate is not None or block.dormant is None or block.switch < 1:
        return False
    for component in components_of(block):
        machine, around = plant.machines[component], plant.surroundings[component]
        timers = [timer for mode in machine.working_modes for timer in mode.timers]
        is_as_running = all(timer.role.is_failure and (timer.kept_in or timer.carries) for timer in timers)
        laws = {law_key(plant.stretched(timer.label, timer.law)) for timer in timers}
        if (
            len(around.dormant) > 1
            or around.is_paced
            or component.modes
            or not is_as_running
            or len(laws) > 1
        ):
            return False
    return True
