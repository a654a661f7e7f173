"""Simpler plants that have some of the same answers: without present ages, and without hot standby."""

import math

from relgraph.assembly.machine import Role
from relgraph.assembly.plant import PRESENT_AGES, Plant
from relgraph.dsl.components import Block, Component, KOutOfN, components_of, with_blocks
from relgraph.dsl.redundancy import Standby
from relgraph.graph.likeness import law_key


def as_new(plant: Plant) -> Plant | None:
    """The plant without its present ages, if it has any and its long run is sure to be the same.

    Where a part can fail for good, its age may decide how the plant ends.
    """
    parts = [(inner, component) for inner in plant.plants for component in inner.components]
    aged = [(inner, component) for inner, component in parts if inner.machines[component].ages]
    is_restored = bool(aged) and all(inner.is_restored(component) for inner, component in parts)
    if is_restored and all(_forgets_its_age(*part) for part in aged):
        return plant.stretched_by({PRESENT_AGES: 0.0})
    return None


def _forgets_its_age(plant: Plant, component: Component) -> bool:
    """Whether its failures spread it over all points of its cycle, and of any calendar's."""
    machine = plant.machines[component]
    lives = [life.law for life in machine.lives]
    if any(len(life._atoms()[0]) or life._end() < math.inf for life in lives):
        return False
    if (due := machine.law_of(Role.PLANNED_STOP)) is None:
        return True
    # Where a repair does not reset the replacement age, only its random length moves that. It does not move
    # against the ages of parts that pause meanwhile.
    repairs = [timer.law for timer in machine.timers if timer.role is Role.REPAIR]
    may_pause_others = plant.assembly.stop_when_down or plant.dormant[component]
    has_fixed_repair = any(len(repair._atoms()[0]) for repair in repairs)
    is_moved = machine.is_renewed_by_repair or not (has_fixed_repair or may_pause_others)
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
