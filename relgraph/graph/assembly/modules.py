"""Split an assembly into modules that run independently, and find how its working depends on them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from relgraph.arrays import Bools, Ints
from relgraph.dsl.components import Assembly, Component, Standby, depth_of
from relgraph.graph.assembly.generate import generate, require_room
from relgraph.graph.assembly.layout import Layout, works
from relgraph.graph.assembly.nesting import nested_diagram
from relgraph.graph.assembly.working import Working, evaluate_up, is_verdict
from relgraph.laws import Law
from relgraph.numerics.decisions import Crossings, Diagram, TooIntricate, applied, tabulated
from relgraph.numerics.tracing import Tracer
from relgraph.structure import Structure

_SMALL_TABLE = 2**14
_ROWS_AT_ONCE = 2**16
_SPOT_CHECKS = 256
# Up to this depth it is quicker to combine the blocks' diagrams, which is done on whole arrays.
_SHALLOW = 12


@attrs.frozen(eq=False, slots=False)
class Module:
    """A standby block, or the copies of a component outside of one. One copy has `layout` and `structure`.

    All that the system sees of a copy is its outcome, `outcome[state]`. The module's level is the sum of
    its copies' outcomes. `shown[level]` is how many of each component work, or with no `up=` in the
    assembly, how many parts do.
    """

    part: Component | Standby
    layout: Layout
    copies: int
    structure: Structure
    outcome: Ints
    shown: Ints

    @cached_property
    def changes(self) -> Ints:
        """The outcomes between which one copy can move, as a row of sources over a row of targets."""
        ends = self.outcome[np.array([self.structure.src, self.structure.dst])]
        return np.unique(ends[:, ends[0] != ends[1]], axis=1)

    @cached_property
    def moves(self) -> Ints:
        """The same for the level: each of `changes`, from each level of the other copies."""
        return np.reshape(self.changes[:, :, None] + np.arange(self.copies), (2, -1))

    def edges(self, change: int) -> Bools:
        """A mask of the edges that make one of `changes`."""
        src, dst = self.changes[:, change]
        return np.asarray(
            (self.outcome[self.structure.src] == src) & (self.outcome[self.structure.dst] == dst)
        )

    @cached_property
    def timed(self) -> dict[str | None, Law]:
        """The law of each non-exponential timer of one copy, by its clock."""
        return {timer.clock: timer.law for timers in self.structure.timers.values() for timer in timers}

    @cached_property
    def cycles(self) -> list[list[Law]]:
        """For each component, the law of its life, and of its repair if it has one."""
        own = [activity for activity in self.layout.activities if activity.role != "dormant"]
        return [[a.law for a in own if a.subject == c] for c in range(len(self.layout.components))]

    @property
    def states(self) -> int:
        """The factor that it adds to the number of the assembly's states."""
        if self.copies == 1:
            return self.structure.size
        return 2**self.copies if self.timed else self.copies + 1


def modules_of(layout: Layout) -> list[Module]:
    """The modules in declared order, or none if crews or common causes tie the components together."""
    if layout.crews or layout.targets:
        return []
    parts = dict.fromkeys(
        layout.standbys[holders[-1][0]] if holders else component
        for component, holders in zip(layout.components, layout.holders, strict=True)
    )
    return [module_of(part, layout) for part in parts]


def module_of(part: Component | Standby, whole: Layout) -> Module:
    """The module that one part of an assembly makes."""
    if isinstance(part, Component):
        require_room(whole.assembly, part.count + 1)
        layout = Layout(Assembly(attrs.evolve(part, count=1)), whole.stretch)
        working = np.arange(part.count, -1, -1)[:, None]
        return Module(part, layout, int(part.count), generate(layout)[0], np.arange(2), working)
    layout = Layout(Assembly(part, max_states=whole.assembly.max_states), whole.stretch)
    structure, states = generate(layout)
    shown = layout.working(states.rows(0, states.size)) if whole.assembly.up else structure.up[:, None]
    distinct, outcome = np.unique(shown.astype(np.int64), axis=0, return_inverse=True)
    return Module(part, layout, 1, structure, outcome.ravel(), distinct)


def dependence(layout: Layout, modules: Sequence[Module]) -> Crossings | None:
    """Whether the system is up, as a function of the modules' levels; None if that is too intricate."""
    try:
        diagram = _of_rule(layout, modules) if layout.assembly.up else _of_blocks(layout.assembly, modules)
        return Crossings(diagram, [module.moves for module in modules])
    except TooIntricate:
        return None


def _of_blocks(assembly: Assembly, modules: Sequence[Module]) -> Diagram:
    if depth_of(assembly) > _SHALLOW:
        return nested_diagram(assembly, {module.part: module.shown[:, 0] for module in modules})
    tracer = Tracer()
    parts = {module.part: tracer.variable(v, module.shown[:, 0]) for v, module in enumerate(modules)}
    return tracer.trace(lambda: works(assembly, parts.__getitem__, parts.__getitem__) > 0)


def _of_rule(layout: Layout, modules: Sequence[Module]) -> Diagram:
    """A rule is tried on every combination of levels where those are few, or tracing it fails."""
    shape = [len(module.shown) for module in modules]
    size = math.prod(shape)
    if size > _SMALL_TABLE and (diagram := _traced(layout, modules)):
        return diagram
    if size > layout.assembly.max_states:
        raise TooIntricate
    pieces = [
        _up_at(layout, modules, np.unravel_index(np.arange(i, min(i + _ROWS_AT_ONCE, size)), shape))
        for i in range(0, size, _ROWS_AT_ONCE)
    ]
    return tabulated(range(len(shape)), np.concatenate(pieces).reshape(shape))


def _up_at(layout: Layout, modules: Sequence[Module], levels: Any) -> Bools:
    assert layout.assembly.up is not None
    working = np.hstack([module.shown[own] for module, own in zip(modules, levels, strict=True)])
    return evaluate_up(layout.assembly.up, layout.names, working)


def _traced(layout: Layout, modules: Sequence[Module]) -> Diagram | None:
    """None unless the rule takes stand-ins for numbers, and does with them as it does with numbers."""
    rule, tracer = layout.assembly.up, Tracer()
    assert rule is not None
    counts = [tracer.variable(v, column) for v, module in enumerate(modules) for column in module.shown.T]
    unknown: list[Any] = []
    working = Working({name: c for c, name in enumerate(layout.names)}, counts.__getitem__, unknown)
    try:
        with np.errstate(all="raise"):
            diagram = tracer.trace(lambda: rule(working))
    except Exception:
        return None
    if unknown or not all(map(is_verdict, diagram.values)):
        return None
    # From all at the first level to all at the last, so that both verdicts are met.
    rng, shares = np.random.default_rng(0), np.linspace(0, 1, _SPOT_CHECKS)
    levels = [rng.binomial(len(module.shown) - 1, shares) for module in modules]
    diagram = applied(lambda value: value != 0, [diagram])
    node: Ints = np.zeros(_SPOT_CHECKS, dtype=np.intp)
    for v, children in diagram.children.items():
        node = children[node, levels[v]]
    return diagram if (diagram.values[node] == _up_at(layout, modules, levels)).all() else None


def joint_size(modules: Sequence[Module]) -> int:
    """The number of states of the whole."""
    return math.prod(module.states for module in modules)


def joint_kind(modules: Sequence[Module]) -> str:
    """The kind of the whole, where there are several copies in all: each one's jumps leave others' timers."""
    timed = [module for module in modules if module.timed]
    if not timed:
        return "markov"
    at_once = sum(module.copies * max(map(len, module.structure.timers.values())) for module in timed)
    return "general" if at_once > 1 else "markov-regenerative"
