"""An assembly as factors in series that run independently until the system first fails."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs

from relgraph.assembly.plant import Plant, targets_of
from relgraph.dsl.components import (
    Assembly,
    Block,
    Component,
    Standby,
    inputs_of,
    is_negated,
    leaves_of,
    needed_by,
    width_of,
    with_parts,
)
from relgraph.structure import Structure


class Factor(NamedTuple):
    """So many independent `copies` of a system, all of which must work."""

    source: Plant | Structure
    copies: int = 1


def in_series(assembly: Assembly) -> Iterator[Any]:
    """The parts that must all work, in declared order. A leaf stands for all its copies."""
    waiting: list[Any] = [assembly]
    seen = set()
    while waiting:
        if (part := waiting.pop()) in seen:
            continue
        seen.add(part)
        is_open = (
            isinstance(part, Assembly | Block) and not isinstance(part, Standby) and not is_negated(part)
        )
        if is_open and inputs_of(part) is part.parts and needed_by(part) == width_of(part):
            waiting += reversed(part.parts)
        else:
            yield part


def factors_of(plant: Plant) -> list[Factor]:
    """None at all if a rule says when the system is up, or if the only factor would be the system itself.

    A single component needs no crew or spare before the system has failed. So those tie together only the
    factors that go on working during a repair, as common causes do the factors that they strike, and a
    shared part those that it serves.
    """
    assembly = plant.assembly
    if assembly.up is not None:
        return []
    struck = {plant.leaves[c] for cause in assembly.common_cause for c in targets_of(cause, plant.leaves)}
    lives, factors, tied = [], [], []
    leaves = {part: leaves_of(part) for part in in_series(assembly)}
    struck |= {leaf for leaf, uses in Counter(c for own in leaves.values() for c in own).items() if uses > 1}
    for part, own in leaves.items():
        waits = any(
            isinstance(c, Component) and (c.spares or (plant.crews and c in plant.repaired)) for c in own
        )
        if struck.intersection(own) or (isinstance(part, Block) and waits):
            tied.append(part)
        elif isinstance(part, Block):
            factors.append(Factor(_plant_of(plant, part)))
        elif not isinstance(part, Component):
            factors += _factors_in(plant.inner[part], int(part.count))
        elif part.maintenance is None and (
            part.renewal is None or part.renewal.N or part.renewal.replacement_time
        ):
            lives.append(Component(part.name, life=part.life, count=part.count))
        else:
            # It can be renewed without an outage. Tests find only failures, so they come too late to matter.
            alone = attrs.evolve(part, count=1, spares=None, capacity=None, test=None)
            factors.append(Factor(_plant_of(plant, _seen_at_once(alone, part)), int(part.count)))
    if tied:
        factors.append(
            Factor(_plant_of(plant, tied, crews=assembly.crews, common_cause=assembly.common_cause))
        )
    if lives and (factors or not plant.is_plain or plant.repaired):
        return [Factor(_plant_of(plant, lives)), *factors]
    is_itself = (
        len(factors) == 1
        and factors[0].copies == 1
        and (bool(tied) or not any(part in plant.inner for part in leaves))
        and not assembly.stop_when_down
    )
    return [] if lives or is_itself else factors


def _factors_in(source: Plant | Structure, copies: int) -> list[Factor]:
    """A subsystem of subsystems is opened, as their joint states double with each level."""
    factors = []
    if isinstance(source, Plant) and any(isinstance(inner, Plant) for inner in source.inner.values()):
        factors = factors_of(source)
    return [Factor(factor.source, copies * factor.copies) for factor in factors] or [Factor(source, copies)]


def _seen_at_once(alone: Component, declared: Component) -> Component:
    """A hidden failure is an outage even where the unit is then replaced in no time."""
    return attrs.evolve(alone, renewal=None) if declared.test else alone


def _plant_of(plant: Plant, parts: Any, **options: Any) -> Plant:
    plain = {"crews": None, "common_cause": (), "stop_when_down": False, "down_cost": 0, "demand": 1.0}
    inner = with_parts(plant.assembly, parts, **{**plain, **options})
    return Plant(inner, plant.stretch, plant.cause_labels)
