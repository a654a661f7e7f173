"""What subsystems within subsystems may not do: hold the same part, or go too deep."""

import itertools
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from relgraph.assembly.plant import declared_in, leaf_names, subsystems_by_level
from relgraph.dsl.components import Assembly, Block, Leaf, Subsystem, Wrapped, leaves_of, walk
from relgraph.dsl.networks import Network
from relgraph.dsl.redundancy import Standby
from relgraph.errors import listed

# The work grows as the square of the depth, and so many levels take some seconds.
MOST_LEVELS = 400


class _Place(NamedTuple):
    """An assembly, and the names of the subsystems around it from the outside in."""

    assembly: Assembly
    path: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"in the subsystem {': '.join(self.path)!r}" if self.path else "outside the subsystems"


def depth_faults(assembly: Assembly) -> list[str]:
    """One message if subsystems are nested too deep. Nothing else about the assembly need be sound."""
    if not (too_deep := next(itertools.islice(subsystems_by_level(assembly), MOST_LEVELS, None), None)):
        return []
    return [
        f"Subsystem {too_deep[0].name!r} lies within {MOST_LEVELS} others, and subsystems can be nested at "
        f"most {MOST_LEVELS} deep. Blocks can be nested to any depth: write Series(...) in place of each "
        "Assembly or Subsystem that needs no crews of its own."
    ]


def shared_part_faults(assembly: Assembly) -> Iterator[str]:
    """A subsystem runs independently of the rest, so a part in it and elsewhere would count as two."""
    first: dict[Hashable, _Place] = {}
    shared: dict[tuple[str, str], list[str]] = {}
    templates, places = _Templates(), [_Place(assembly)]
    for place in places:
        leaves = leaves_of(place.assembly)
        for leaf, name in zip(leaves, leaf_names(leaves), strict=True):
            if (earlier := first.setdefault(_identity(leaf), place)) is not place:
                shared.setdefault((str(earlier), str(place)), []).append(leaf.name)
            elif (
                isinstance(leaf, Subsystem) and (inner := declared_in(leaf)) and templates.is_new(leaf, inner)
            ):
                places.append(_Place(inner, (*place.path, name)))
    for (one, other), names in shared.items():
        yield (
            f"{listed(names)} cannot be both {one} and {other}, as a subsystem runs independently of the "
            "rest. For one piece of equipment that serves both, write blocks such as Series(...) in place "
            "of the assemblies and subsystems around it, and give any crews to the outermost Assembly. For "
            "separate ones, declare each anew, or give each a Subsystem(name, part) of its own."
        )


def _identity(leaf: Leaf) -> Hashable:
    """A system that is given bare is wrapped anew in each place."""
    return id(leaf.source) if isinstance(leaf, Wrapped) else leaf


class _Templates:
    """Named subsystems that arrange the same parts in the same way are copies, and share nothing."""

    def __init__(self) -> None:
        self._names: dict[Hashable, set[str]] = {}

    def is_new(self, subsystem: Subsystem, inner: Assembly) -> bool:
        """Whether it is other than a copy of one that was met before."""
        is_bare = isinstance(subsystem, Wrapped)
        if is_bare and inner.name is None:
            return True
        names = self._names.setdefault(_arrangement(inner), set())
        is_new = not names or (is_bare and subsystem.name in names)
        names.add(subsystem.name)
        return is_new


def _arrangement(assembly: Assembly) -> Hashable:
    """Its parts, and how they decide whether it works."""
    numbers: dict[int, int] = {}
    steps: list[Hashable] = [id(assembly.up)]
    for item in walk(assembly):
        numbers[id(item)] = len(numbers)
        if isinstance(item, Leaf):
            steps.append(_identity(item))
        elif isinstance(item, Network):
            steps.append((item._links, tuple(item._at_nodes.items()), item._is_directed))
        elif isinstance(item, Assembly | Block):
            needed = item.running if isinstance(item, Standby) else isinstance(item, Block) and item._needed()
            steps.append((type(item), needed, tuple(numbers[id(part)] for part in item.parts)))
    return tuple(steps)
