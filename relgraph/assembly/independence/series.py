"""An assembly as factors in series that run independently until the system first fails."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from relgraph.assembly.options import copies_differ, machine_of, options_of, single_copy, without
from relgraph.assembly.plant import Plant, targets_of
from relgraph.assembly.shapes import only_life, until_first_outage
from relgraph.dsl.components import (
    Assembly,
    Block,
    Component,
    Node,
    Parts,
    inputs_of,
    is_negated,
    leaves_of,
    needed_by,
    width_of,
    with_parts,
)
from relgraph.dsl.redundancy import Standby
from relgraph.structure import Structure


class Factor(NamedTuple):
    """So many independent `copies` of a system, all of which must work."""

    source: Plant | Structure
    copies: int = 1


def in_series(assembly: Assembly) -> Iterator[Node]:
    """The parts that must all work, in declared order. A leaf stands for all its copies."""
    waiting: list[Node] = [assembly]
    seen = set()
    while waiting:
        if (part := waiting.pop()) in seen:
            continue
        seen.add(part)
        if isinstance(part, Assembly | Block) and _needs_all_parts(part):
            waiting += reversed(part.parts)
        else:
            yield part


def _needs_all_parts(block: Assembly | Block) -> bool:
    is_a_count = not isinstance(block, Standby) and not is_negated(block) and inputs_of(block) is block.parts
    return is_a_count and needed_by(block) == width_of(block)


def factors_of(plant: Plant) -> list[Factor]:
    """None at all if a rule says when the system is up, or if the only factor would be the system itself.

    A single component needs no crew or spare before the system has failed. So those tie together only the
    factors that go on working during a repair, as common causes do the factors that they strike, and a
    shared part those that it serves.
    """
    assembly = plant.assembly
    if assembly.up is not None:
        return []
    leaves = {part: leaves_of(part) for part in in_series(assembly)}
    uses = Counter(leaf for inside in leaves.values() for leaf in inside)
    shared = {leaf for leaf, times in uses.items() if times > 1}
    shared |= {plant.leaves[k] for cause in assembly.common_cause for k in targets_of(cause, plant.leaves)}
    may_wait = {
        *(plant.repaired if plant.crews else ()),
        *(c for users in plant.stocks.values() for c in users),
    }
    lives, factors, tied = [], [], []
    for part, inside in leaves.items():
        if shared.intersection(inside) or (isinstance(part, Block) and may_wait.intersection(inside)):
            tied.append(part)
        elif isinstance(part, Block):
            factors.append(Factor(_plant_of(plant, part)))
        elif not isinstance(part, Component):
            (leaf,) = inside
            factors += _factors_in(plant.inner[leaf], int(leaf.count))
        elif life := only_life(plant.machines[part]):
            lives.append(Component(part.name, life=life, count=part.count))
        else:
            factors += _copies_until_outage(plant, part)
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


def _copies_until_outage(plant: Plant, component: Component) -> list[Factor]:
    """Each copy alone, without the options that make no difference before it first goes down."""
    wanted = until_first_outage(plant.machines[component])
    for option in options_of(component):
        lean = without(component, option)
        if not option.mends and until_first_outage(machine_of(lean)) == wanted:
            component = lean
    kinds = int(component.count) if copies_differ(component) else 1
    copies = int(component.count) // kinds
    return [Factor(_plant_of(plant, single_copy(component, copy)), copies) for copy in range(kinds)]


def _plant_of(plant: Plant, parts: Parts, **options: object) -> Plant:
    plain = {"crews": None, "common_cause": (), "stop_when_down": False, "down_cost": 0, "demand": 1.0}
    inner = with_parts(plant.assembly, parts, **{**plain, **options})
    return Plant(inner, plant.stretch, plant.cause_labels)
