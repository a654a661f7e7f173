"""Failure modes and ages that have no meaning, or a doubtful one, in the blocks and causes around them."""

from collections import Counter
from collections.abc import Iterator

from relgraph.assembly.machine import has_memory
from relgraph.assembly.options import options_of
from relgraph.assembly.options.base import declared_lives, failure_modes
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import Assembly, Component, components_of
from relgraph.dsl.redundancy import Standby
from relgraph.errors import listed
from relgraph.graph.likeness import law_key


def surrounding_faults(assembly: Assembly) -> Iterator[str]:
    """A message for each. The assembly must be sound otherwise."""
    plant = Plant(assembly)
    for component in (component for component in plant.components if component.modes):
        yield from (f"Component {component.name!r}: {fault}" for fault in _mode_faults(plant, component))
    for standby in (block for block in plant.standbys if block._keeps_age):
        for component in components_of(standby):
            yield from (f"Standby: {fault}" for fault in _carrying_faults(standby, component))
    sharing = Counter(part for block in plant.load_sharings for part in components_of(block))
    if twice := [component.name for component, blocks in sharing.items() if blocks > 1]:
        yield (
            f"LoadSharing: {listed(twice)} cannot share two loads, each of which would set the pace of "
            "ageing. Keep one LoadSharing, and write KOutOfN(k, ...) for the other."
        )
    if paced := [component.name for component in sharing if plant.surroundings[component].beta]:
        yield (
            f"BetaFactor needs a constant failure rate, but that of {listed(paced)} changes with the shared "
            "load. Give the cause a distribution of its own: (Exponential(rate=...), parts)."
        )
    yield from _name_faults(plant)


def _mode_faults(plant: Plant, component: Component) -> Iterator[str]:
    around = plant.surroundings[component]
    is_repaired = any(mode.repair is not None for mode in failure_modes(component))
    if is_repaired and component.repair is None and (around.is_struck or any(around.dormant)):
        cause = "a common cause" if around.is_struck else "a failure as a spare"
        yield (
            f"{cause} is none of its failure modes, and has no repair. Give the component a repair= for it; "
            "the modes keep their own."
        )


def _carrying_faults(standby: Standby, component: Component) -> Iterator[str]:
    """One cumulative hazard is carried, and only where both distributions have one without jumps."""
    if (dormant := standby.dormant) is None:
        return
    lives, name = [life for _, life in declared_lives(component)], repr(component.name)
    is_changed = any(option.changes_life for option in options_of(component))
    how = "rotate" if standby.rotate is not None else "keeps_age"
    if len(lives) > 1 and any(map(has_memory, [dormant, *lives])):
        yield (
            f"under {how}, the wear of {name} as a spare would have to go to one of its failure modes. Leave "
            "dormant out, so that they all pause, or give the component one life=."
        )
    elif any(len(law._atoms()[0]) for law in (dormant, *lives)) and (
        law_key(dormant) != law_key(lives[0]) or is_changed
    ):
        yield (
            f"under {how}, {name} carries its cumulative hazard between {lives[0]!r} and {dormant!r}, but "
            "that of a fixed time is 0 or infinite. Give continuous distributions, or leave dormant out."
        )


def _name_faults(plant: Plant) -> Iterator[str]:
    """A failure mode's transitions open with its component's name and its own."""
    names = [f"{c.name} {mode.name}" for c in plant.components for mode in failure_modes(c)]
    for name, times in Counter([*names, *plant.names] if names else ()).items():
        if times > 1:
            yield f"{times} components or failure modes would fail as {f'{name} fails'!r}. Rename one."


def _doubt_of_a_location(block: Standby) -> str | None:
    """Any cumulative hazard lies past a life's failure-free time, however little it is."""
    if not block._keeps_age or block.dormant is None:
        return None
    lives = ((part.name, life) for part in components_of(block) for _, life in declared_lives(part))
    if not (parts := [name for name, life in lives if life._start() > 0 and life != block.dormant]):
        return None
    return (
        f"Standby: a spare carries its cumulative hazard into service, so once it could have failed while "
        f"waiting, {listed(parts, 3)} has no failure-free time left. Leave dormant out to keep that time."
    )


def doubts_of_ages(plant: Plant) -> Iterator[str]:
    """A warning for each standby block whose switch-overs take away wear, unless that was asked for."""
    blocks = [block for inner in plant.plants for block in inner.standbys]
    yield from filter(None, map(_doubt_of_a_location, blocks))
    for block in (block for block in blocks if block.keeps_age is None and not block._keeps_age):
        parts = components_of(block)
        lives = {part.name: [life for _, life in declared_lives(part)] for part in parts}
        with_modes = [name for name, own in lives.items() if len(own) > 1 and any(map(has_memory, own))]
        tested = [
            part.name
            for part in parts
            if part.test and part.test.duration and any(map(has_memory, lives[part.name]))
        ]
        if block.dormant is not None and has_memory(block.dormant):
            lost = f"the wear of {listed(list(lives), 3)} as a spare is forgotten"
        elif with_modes:
            lost = f"all failure modes of {listed(with_modes, 3)} are renewed after each repair"
        elif tested:
            lost = f"a test that takes time renews {listed(tested, 3)}"
        else:
            continue
        yield (
            f"Standby: each life starts anew when its part goes into service or starts to wait, so {lost}. "
            "Give keeps_age=True to keep the wear, or keeps_age=False if this is meant."
        )
