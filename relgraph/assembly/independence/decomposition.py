"""Modular decomposition: an assembly as independent modules, and the size and kind of their product."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Protocol, TypeAlias

import attrs
import numpy as np
from networkx.utils import UnionFind

from relgraph._support.arrays import Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.independence.modules import Module
from relgraph.assembly.logic.structure_function import output_function, structure_function
from relgraph.assembly.options import copies_differ, single_copy
from relgraph.assembly.plant import CALENDARS, Plant, targets_of
from relgraph.assembly.shapes import steady_output
from relgraph.assembly.states.listing import Listing
from relgraph.assembly.states.vectorised.generate import require_room
from relgraph.dsl.components import (
    Assembly,
    Block,
    Component,
    KOutOfN,
    Leaf,
    Node,
    Ordered,
    Parallel,
    Parts,
    Series,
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
from relgraph.dsl.redundancy import LoadSharing, Standby
from relgraph.graph.limits import TooManyStates
from relgraph.numerics.boolean.evaluation import Evaluator
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.numerics.decision_diagram import DecisionDiagram
from relgraph.structure import Structure


class CompiledPart(Protocol):
    """What is needed here of a `Compiled`."""

    @property
    def has_capacities(self) -> bool: ...

    @property
    def structure(self) -> Structure: ...

    @property
    def listing(self) -> Listing: ...

    def fits(self, states: float) -> bool: ...


CompilePart: TypeAlias = Callable[[Plant | Structure], CompiledPart]
# By state, how many copies of a part work and, where that is asked for, what they deliver.
_Columns: TypeAlias = dict[Node, list[np.ndarray]]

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
            stretch = {
                label.removeprefix(module.prefix): factor
                for label, factor in plant.stretch.items()
                if (label == CALENDARS and module.system.periods)
                or (
                    label.startswith(module.prefix)
                    and label.removeprefix(module.prefix) in module.system.labels
                )
            }
            modules.append(
                attrs.evolve(module, system=module.system.stretched(stretch), work={}) if stretch else module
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


def _dependent_groups(plant: Plant) -> list[list[Leaf]]:
    """The leaves that are tied together by standby blocks, crews, spares, common causes or a common stop."""
    tied = UnionFind(plant.leaves)
    for leaves in plant.ties:
        tied.union(*leaves)
    groups = defaultdict(list)
    for leaf in plant.leaves:
        groups[tied[leaf]].append(leaf)
    return list(groups.values())


def _is_alone(plant: Plant, group: list[Leaf]) -> bool:
    """Whether a group is one leaf, whose copies do not depend on one another."""
    return len(group) == 1 and group[0] not in plant.tied_leaves


def _deciding_range(block: Node, parts: list[Node]) -> tuple[int, int]:
    """The numbers of these parts that work, outside which a block's verdict no longer changes."""
    width = width_of(Parallel(parts))
    if block is parts[0] or not isinstance(block, Assembly | Block):
        return 0, width
    needed = needed_by(block)
    return max(needed - (width_of(block) - width) - 1, 0), min(needed, width)


class _ModuleBuilder:
    def __init__(self, plant: Plant, compile_part: CompilePart, with_outputs: bool) -> None:
        self._plant, self._compile, self._with_outputs = plant, compile_part, with_outputs
        self._names = dict(zip(plant.leaves, plant.names, strict=True))

    @cached_property
    def _parents(self) -> dict[Node, list[Assembly | Block]]:
        """The blocks that count each part, of those on which it depends whether the system works."""
        parents = defaultdict[Node, list[Assembly | Block]](list)
        for block in deciding(self._plant.assembly):
            for part in inputs_of(block):
                parents[part].append(block)
        return parents

    @cached_property
    def _places(self) -> dict[Node, int]:
        """The place of everything in declared order, each block after its parts."""
        return {item: place for place, item in enumerate(walk(self._plant.assembly, with_logic=True))}

    def modules(self, group: list[Leaf]) -> list[Module]:
        """The modules of a group of leaves that depend on one another."""
        return self._copies(group[0]) if _is_alone(self._plant, group) else [self._tied(group)]

    def _copies(self, leaf: Leaf) -> list[Module]:
        plant, name, count = self._plant, self._names[leaf], int(leaf.count)
        if isinstance(leaf, Event):
            delivering: dict[Node, Floats] = {leaf: np.array([math.inf, 0.0])} if self._with_outputs else {}
            return [
                Module(self._compile(plant.inner[leaf]), name, [leaf], 1, {leaf: _ONE_OR_NONE}, delivering)
            ]
        require_room(plant.assembly, count + 1)
        if isinstance(leaf, Component):
            prefix, limit = "", steady_output(plant.machines[leaf])
            kinds = count if copies_differ(leaf) else 1
            self._require_few(kinds)
            singles = [single_copy(leaf, copy, with_capacity=limit is None) for copy in range(kinds)]
            systems = [self._compile(Plant(Assembly(single), plant.stretch)) for single in singles]
            output_varies = limit is None
        else:
            prefix, systems, limit = f"{name}: ", [self._compile(plant.inner[leaf])], leaf.capacity
            output_varies = self._with_outputs and systems[0].has_capacities
        limit = math.inf if limit is None else float(limit)
        if self._with_outputs and output_varies:
            self._require_few(count)
            return [self._by_output(system, leaf, limit, prefix) for system in systems] * (
                count // len(systems)
            )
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

    def _by_output(self, system: CompiledPart, leaf: Leaf, limit: float, prefix: str) -> Module:
        """One copy of a leaf whose output depends on its state, up to a `limit`."""
        if not system.fits(_MOST_STATES):
            raise _NotApart
        assert system.structure.capacity is not None
        columns: list[np.ndarray] = [system.structure.up, np.minimum(system.structure.capacity, limit)]
        return self._by_state(system, self._names[leaf], [leaf], {leaf: columns}, prefix)

    @staticmethod
    def _require_few(count: int) -> None:
        if count > _MOST_COPIES_APART:
            raise _NotApart

    def _tied(self, group: list[Leaf]) -> Module:
        """One module for dependent leaves. States that the blocks around them treat alike are one outcome."""
        siblings, name = self._largest_parts(group), ", ".join(self._names[leaf] for leaf in group)
        parts = sorted(
            (part for inputs in siblings.values() for part in inputs), key=self._places.__getitem__
        )
        if self._plant.assembly.up is not None:
            return self._seen_by_rule(name, parts, group)
        ranges = {block: _deciding_range(block, inputs) for block, inputs in siblings.items()}
        if math.prod(high - low + 1 for low, high in ranges.values()) > _MOST_OUTCOMES:
            raise _NotApart
        (low, high), *others = ranges.values()
        if not others and high - low == 1 and not self._with_outputs:
            # All that matters is whether `high` of them work, so the module is just up or down.
            only = parts[0] if len(parts) == 1 and not isinstance(parts[0], Leaf) else KOutOfN(high, parts)
            working = {part: np.array([high, low]) * (part is parts[0]) for part in parts}
            return Module(self._compile(self._inner_plant(only, group)), name, group, 1, working)
        system, columns = self._listed(parts, group), _Columns()
        for block, inputs in siblings.items():
            columns |= self._as_counted(system.listing, block, inputs, ranges[block])
        return self._by_state(system, name, group, columns)

    def _seen_by_rule(self, name: str, parts: list[Node], group: list[Leaf]) -> Module:
        """An `up=` rule may ask for the number of working copies of each leaf."""
        outcomes = math.prod(int(leaf.count) + 1 for leaf in group)
        if outcomes > _MOST_OUTCOMES and (self._plant.crews or self._plant.causes):
            raise _NotApart
        system = self._listed(parts, group)
        return self._by_state(
            system, name, group, {leaf: [system.listing.seen_working(leaf)] for leaf in group}
        )

    def _as_counted(
        self, listing: Listing, block: Node, parts: list[Node], span: tuple[int, int]
    ) -> _Columns:
        """A block sees only the sum over its parts, so the first of them stands for all."""
        first, *others = parts
        count = np.clip(sum(listing.working(part) for part in parts), *span)
        columns: _Columns = {first: [count]} | {part: [np.zeros_like(count)] for part in others}
        if self._with_outputs:
            outputs = np.hstack([listing.delivering(part) for part in parts])
            adds = block is first or (isinstance(block, Block) and adds_outputs(block))
            together = outputs.sum(axis=1) if adds else outputs.min(axis=1)
            for part in parts:
                columns[part].append(together if part is first or not adds else np.zeros(len(count)))
        return columns

    def _largest_parts(self, group: list[Leaf]) -> dict[Node, list[Node]]:
        """The largest parts that lie wholly within a group, by the block that counts them.

        One that several blocks count is listed under itself.
        """
        above, waiting = set[Assembly | Block](), list[Node](group)
        while waiting:
            waiting += (new := set(self._parents[waiting.pop()]) - above)
            above |= new
        inside = set[Node](group)
        for block in sorted(above - {self._plant.assembly}, key=self._places.__getitem__):
            if inside.issuperset(inputs_of(block)) and (
                inputs_of(block) is block.parts or inside.issuperset(leaves_of(block))
            ):
                inside.add(block)
        siblings: dict[Node, list[Node]] = defaultdict(list)
        for part in sorted(inside, key=self._places.__getitem__):
            if outside := [block for block in self._parents[part] if block not in inside]:
                siblings[outside[0] if len(outside) == 1 else part] += [part]
        return dict(siblings) or {group[0]: [group[0]]}

    def _inner_plant(self, parts: Parts, group: list[Leaf]) -> Plant:
        plant, members = self._plant, set(group)
        causes = [
            c for c in plant.assembly.common_cause if plant.leaves[targets_of(c, plant.leaves)[0]] in members
        ]
        crews = plant.crews if plant.crews and plant.repaired[0] in members else None
        options: dict[str, object] = {
            "up": None,
            "down_cost": 0,
            "name": None,
            "demand": 1.0 if plant.has_capacities else None,
        }
        # The declared order decides who gets a crew first, and a part that no block counts still needs one.
        sharing = {block for block in plant.load_sharings if block.parts[0] in members}
        if leaves_of(Series(parts)) != group or not sharing.issubset(walk(Series(parts))):
            whole = (Standby, LoadSharing)
            atoms = (item for item in walk(plant.assembly, closed=whole) if isinstance(item, (Leaf, *whole)))
            parts = Ordered([item for item in atoms if leaves_of(item)[0] in members], Series(parts))
        inner = with_parts(plant.assembly, parts, crews=crews, common_cause=causes, **options)
        return Plant(inner, plant.stretch, plant.cause_labels)

    def _listed(self, parts: list[Node], group: list[Leaf]) -> CompiledPart:
        system = self._compile(self._inner_plant(parts, group))
        if not system.fits(_MOST_STATES if self._plant.crews or self._plant.causes else math.inf):
            raise _NotApart
        return system

    def _by_state(
        self, system: CompiledPart, name: str, leaves: list[Leaf], columns: _Columns, prefix: str = ""
    ) -> Module:
        """A module whose outcomes are the distinct rows of each part's number working and perhaps output."""
        table = np.column_stack([column for of_part in columns.values() for column in of_part]).astype(float)
        distinct, outcome = np.unique(table, axis=0, return_inverse=True)
        each = distinct.reshape(len(distinct), len(columns), -1)
        working: dict[Node, Ints] = {part: each[:, k, 0].astype(np.int64) for k, part in enumerate(columns)}
        delivering: dict[Node, Floats] = {
            part: each[:, k, 1] for k, part in enumerate(columns) if each.shape[2] > 1
        }
        return Module(system, name, leaves, 1, working, delivering, outcome.ravel(), prefix)
