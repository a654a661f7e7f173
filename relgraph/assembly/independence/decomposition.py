"""Modular decomposition: an assembly as independent modules, and the size and kind of their product."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np
from networkx.utils import UnionFind

from relgraph._support.arrays import Floats, Ints
from relgraph.assembly.independence.modules import Module
from relgraph.assembly.logic.structure_function import output_function, structure_function
from relgraph.assembly.plant import CALENDARS, Plant, targets_of
from relgraph.assembly.states.vectorised.generate import require_room
from relgraph.dsl.components import (
    Assembly,
    Component,
    KOutOfN,
    Leaf,
    Ordered,
    Parallel,
    Series,
    Standby,
    adds_outputs,
    deciding,
    inputs_of,
    leaves_of,
    needed_by,
    walk,
    width_of,
    with_parts,
)
from relgraph.dsl.fault_trees import Event
from relgraph.graph.limits import TooManyStates
from relgraph.numerics.boolean.evaluation import Evaluator
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.numerics.decision_diagram import DecisionDiagram
from relgraph.structure import Structure

# Makes a `Compiled` of a part.
CompilePart: TypeAlias = Callable[[Plant | Structure], Any]

# A module is solved once for each of its outcomes, and for each change between them.
_MOST_OUTCOMES = 64
# A module whose outcome is read off its states can have so many.
_MOST_STATES = 20_000
# Copies that differ, or that have several outputs, are each a module.
_MOST_COPIES_APART = 2000
_ONE_OR_NONE = np.array([1, 0])


class _NotApart(Exception):
    """Solving in parts would be no easier than solving the whole."""


@attrs.frozen(eq=False, slots=False)
class Decomposition:
    """The `modules` of `plant`, in declared order. There are at least two copies in all, or a subsystem."""

    plant: Plant
    modules: list[Module]
    _same_function_as: "Decomposition | None" = None

    @cached_property
    def _function_or_limit(self) -> Evaluator | str:
        if self._same_function_as is not None:
            return self._same_function_as._function_or_limit
        try:
            return structure_function(self.plant, self.modules)
        except DiagramTooLarge as error:
            return str(error)

    @property
    def structure_function(self) -> Evaluator | None:
        """Whether the system is up, as a function of the modules' levels; None if that is too large."""
        return None if isinstance(self._function_or_limit, str) else self._function_or_limit

    @property
    def obstacle(self) -> str | None:
        """Why there is no structure function."""
        return too_large(self._function_or_limit) if isinstance(self._function_or_limit, str) else None

    @cached_property
    def output_function(self) -> DecisionDiagram:
        """The system's output, if the modules have theirs. Raises `DiagramTooLarge`."""
        return output_function(self.plant, self.modules)

    @cached_property
    def size(self) -> int:
        """The number of joint states."""
        return math.prod(module.states for module in self.modules)

    @property
    def kind(self) -> str:
        """The kind of the whole. Each module's timers keep their age across the others' jumps."""
        timed = [module for module in self.modules if module.timed or module.system.periods]
        if not timed:
            return "markov"
        if len(self.modules) == 1 == self.modules[0].copies:
            return str(timed[0].system.kind)
        if sum(module.copies for module in timed) > 1 or timed[0].system.kind == "general":
            return "general"
        return "general" if max(map(len, timed[0].structure.timers.values())) > 1 else "markov-regenerative"

    def require_room(self) -> None:
        """Raise `TooManyStates` if the joint states would be past the assembly's limit."""
        require_room(self.plant.assembly, self.size)
        # On average each copy has as many timers in a joint state as in one of its own.
        timers = sum(
            module.copies
            * self.size
            * sum(map(len, module.structure.timers.values()))
            // module.structure.size
            for module in self.modules
        )
        require_room(self.plant.assembly, self.size, timers=timers)

    def stretched(self, plant: Plant) -> "Decomposition":
        """The same for a plant with some times stretched. Modules that have none of those are kept."""
        modules = []
        for module in self.modules:
            own = {
                label.removeprefix(module.prefix): factor
                for label, factor in plant.stretch.items()
                if (label == CALENDARS and module.system.periods)
                or (
                    label.startswith(module.prefix)
                    and label.removeprefix(module.prefix) in module.system.labels
                )
            }
            modules.append(
                attrs.evolve(module, system=module.system.stretched(own), work={}) if own else module
            )
        return Decomposition(plant, modules, self)


def too_large(limit: object) -> str:
    """The reason for a refusal, from the limit that a diagram has reached."""
    return f"The decision diagram of its structure would take more than the limit of {limit}."


def decompose(
    plant: Plant, compile_part: CompilePart, with_outputs: bool = False, even_one: bool = False
) -> Decomposition | None:
    """None if there is just one part, unless `even_one`. `with_outputs`, outcomes also tell outputs apart."""
    groups, leaves = _dependent_groups(plant), plant.leaves
    is_one = not _is_alone(plant, groups[0]) or (leaves[0].count == 1 and not (plant.inner or even_one))
    if len(groups) == 1 and is_one:
        return None
    builder = _ModuleBuilder(plant, compile_part, with_outputs)
    try:
        return Decomposition(plant, [module for group in groups for module in builder.modules(group)])
    except (_NotApart, TooManyStates):
        return None


def _dependent_groups(plant: Plant) -> list[list[Any]]:
    """The leaves that are tied together by standby blocks, crews, spares, common causes or a common stop."""
    tied = UnionFind(plant.leaves)
    for leaves in _ties(plant):
        tied.union(*leaves)
    groups = defaultdict(list)
    for leaf in plant.leaves:
        groups[tied[leaf]].append(leaf)
    return list(groups.values())


def _ties(plant: Plant) -> Iterator[list[Any]]:
    yield from (
        leaves_of(block) for block in walk(plant.assembly, closed=Standby) if isinstance(block, Standby)
    )
    yield from ([plant.leaves[c] for c in cause.targets] for cause in plant.causes)
    yield from plant.stocks.values()
    yield plant.repaired if plant.crews else []
    yield plant.leaves if plant.assembly.stop_when_down else []


def _is_alone(plant: Plant, group: list[Any]) -> bool:
    """Whether a group is one leaf, whose copies do not depend on one another."""
    return len(group) == 1 and group[0] not in plant.tied_leaves


class _ModuleBuilder:
    def __init__(self, plant: Plant, compile_part: CompilePart, with_outputs: bool) -> None:
        self._plant, self._compile, self._with_outputs = plant, compile_part, with_outputs
        self._names = dict(zip(plant.leaves, plant.names, strict=True))

    @cached_property
    def _parents(self) -> dict[Any, list[Any]]:
        """The blocks that count each part, of those on which it depends whether the system works."""
        parents = defaultdict(list)
        for block in deciding(self._plant.assembly):
            for part in inputs_of(block):
                parents[part].append(block)
        return parents

    @cached_property
    def _places(self) -> dict[Any, int]:
        """The place of everything in declared order, each block after its parts."""
        return {item: place for place, item in enumerate(walk(self._plant.assembly, with_logic=True))}

    def modules(self, group: list[Any]) -> list[Module]:
        """The modules of a group of leaves that depend on one another."""
        return self._copies(group[0]) if _is_alone(self._plant, group) else [self._tied(group)]

    def _copies(self, leaf: Any) -> list[Module]:
        plant, name, count = self._plant, self._names[leaf], int(leaf.count)
        if isinstance(leaf, Event):
            delivering = {leaf: np.array([math.inf, 0.0])} if self._with_outputs else {}
            return [
                Module(self._compile(plant.inner[leaf]), name, [leaf], 1, {leaf: _ONE_OR_NONE}, delivering)
            ]
        require_room(plant.assembly, count + 1)
        limit = math.inf if leaf.capacity is None else float(leaf.capacity)
        if isinstance(leaf, Component):
            prefix, test = "", leaf.test
            singles = [attrs.evolve(leaf, count=1, capacity=None)]
            if test is not None and test.staggered and count > 1:
                self._require_few(count)
                firsts = [
                    attrs.evolve(test, staggered=False, first=test._first_of(k, count)) for k in range(count)
                ]
                singles = [attrs.evolve(singles[0], test=own) for own in firsts]
            systems = [self._compile(Plant(Assembly(single), plant.stretch)) for single in singles]
        else:
            prefix, systems = f"{name}: ", [self._compile(plant.inner[leaf])]
            if self._with_outputs and systems[0].has_capacities:
                self._require_few(count)
                if not systems[0].fits(_MOST_STATES):
                    raise _NotApart
                structure = systems[0].structure
                columns = [structure.up, np.minimum(structure.capacity, limit)]
                return [self._by_state(systems[0], name, [leaf], {leaf: columns}, prefix)] * count
        copies = count // len(systems)
        working = np.arange(copies, -1, -1)
        delivering = {}
        if self._with_outputs:
            running = working if all(map(adds_outputs, self._parents[leaf])) else np.minimum(working, 1)
            delivering[leaf] = np.where(running > 0, np.maximum(running, 1) * limit, 0.0)
        return [
            Module(system, name, [leaf], copies, {leaf: working}, delivering, None, prefix)
            for system in systems
        ]

    @staticmethod
    def _require_few(count: int) -> None:
        if count > _MOST_COPIES_APART:
            raise _NotApart

    def _tied(self, group: list[Any]) -> Module:
        """One module, which shows of its parts only as much as the blocks around them can tell."""
        plant, siblings = self._plant, self._largest_blocks(group)
        name = ", ".join(self._names[c] for c in group)
        parts = sorted((part for own in siblings.values() for part in own), key=self._places.__getitem__)
        if plant.assembly.up is not None:
            if math.prod(int(leaf.count) + 1 for leaf in group) > _MOST_OUTCOMES and (
                plant.crews or plant.causes
            ):
                raise _NotApart
            system = self._listed(parts, group)
            return self._by_state(
                system, name, group, {leaf: [system.listing.seen_working(leaf)] for leaf in group}
            )
        ranges = {block: self._telling_range(block, own) for block, own in siblings.items()}
        if math.prod(high - low + 1 for low, high in ranges.values()) > _MOST_OUTCOMES:
            raise _NotApart
        (low, high), *others = ranges.values()
        if not others and high - low == 1 and not self._with_outputs:
            only = parts[0] if len(parts) == 1 and not isinstance(parts[0], Leaf) else KOutOfN(high, parts)
            working = {part: np.array([high, low]) * (part is parts[0]) for part in parts}
            return Module(self._compile(self._inner_plant(only, group)), name, group, 1, working)
        system, columns = self._listed(parts, group), {}
        for block, own in siblings.items():
            count = np.clip(sum(system.listing.working(part) for part in own), *ranges[block])
            outputs = (
                np.hstack([system.listing.delivering(part) for part in own]) if self._with_outputs else None
            )
            adds = block is own[0] or adds_outputs(block)
            for part in own:
                columns[part] = [count * (part is own[0])]
                if outputs is not None:
                    together = outputs.sum(axis=1) if adds else outputs.min(axis=1)
                    columns[part].append(together if part is own[0] or not adds else np.zeros(len(count)))
        return self._by_state(system, name, group, columns)

    def _largest_blocks(self, group: list[Any]) -> dict[Any, list[Any]]:
        """The largest parts that lie wholly within a group, by the block that counts them.

        One that several blocks count is listed under itself.
        """
        inside, above, waiting = set(group), set[Any](), list(group)
        while waiting:
            waiting += (new := set(self._parents[waiting.pop()]) - above)
            above |= new
        for block in sorted(above - {self._plant.assembly}, key=self._places.__getitem__):
            if inside.issuperset(inputs_of(block)) and (
                inputs_of(block) is block.parts or inside.issuperset(leaves_of(block))
            ):
                inside.add(block)
        siblings: dict[Any, list[Any]] = defaultdict(list)
        for part in sorted(inside, key=self._places.__getitem__):
            if outside := [block for block in self._parents[part] if block not in inside]:
                siblings[outside[0] if len(outside) == 1 else part] += [part]
        return dict(siblings) or {group[0]: group[:1]}

    @staticmethod
    def _telling_range(block: Any, parts: list[Any]) -> tuple[int, int]:
        """The numbers of these parts that work, outside which a block's verdict no longer changes."""
        own = width_of(Parallel(parts))
        if block is parts[0]:
            return 0, own
        needed = needed_by(block)
        return max(needed - (width_of(block) - own) - 1, 0), min(needed, own)

    def _inner_plant(self, parts: Any, group: list[Any]) -> Plant:
        plant, members = self._plant, set(group)
        causes = [
            c for c in plant.assembly.common_cause if plant.leaves[targets_of(c, plant.leaves)[0]] in members
        ]
        crews = plant.crews if plant.crews and plant.repaired[0] in members else None
        options: dict[str, Any] = {
            "up": None,
            "down_cost": 0,
            "name": None,
            "demand": 1.0 if plant.has_capacities else None,
        }
        # The declared order decides who gets a crew first, and a part that no block counts still needs one.
        if leaves_of(Series(parts)) != group:
            atoms = (own for own in walk(plant.assembly, closed=Standby) if isinstance(own, Leaf | Standby))
            parts = Ordered([own for own in atoms if leaves_of(own)[0] in members], Series(parts))
        inner = with_parts(plant.assembly, parts, crews=crews, common_cause=causes, **options)
        return Plant(inner, plant.stretch, plant.cause_labels)

    def _listed(self, parts: list[Any], group: list[Any]) -> Any:
        system = self._compile(self._inner_plant(parts, group))
        if not system.fits(_MOST_STATES if self._plant.crews or self._plant.causes else math.inf):
            raise _NotApart
        return system

    def _by_state(
        self, system: Any, name: str, leaves: list[Any], columns: dict[Any, list[Any]], prefix: str = ""
    ) -> Module:
        """A module whose outcomes are the distinct rows of each part's number working and perhaps output."""
        table = np.column_stack([column for own in columns.values() for column in own]).astype(float)
        distinct, outcome = np.unique(table, axis=0, return_inverse=True)
        each = distinct.reshape(len(distinct), len(columns), -1)
        working: dict[Any, Ints] = {part: each[:, k, 0].astype(np.int64) for k, part in enumerate(columns)}
        delivering: dict[Any, Floats] = {
            part: each[:, k, 1] for k, part in enumerate(columns) if each.shape[2] > 1
        }
        return Module(system, name, leaves, 1, working, delivering, outcome.ravel(), prefix)
