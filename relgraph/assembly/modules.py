"""A module: a part of an assembly that runs independently of the rest."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Ints
from relgraph.assembly.generate import generate, require_room
from relgraph.assembly.layout import Layout
from relgraph.dsl.components import Assembly, Component, Standby
from relgraph.laws import Law
from relgraph.structure import Structure


@attrs.frozen(eq=False, slots=False)
class Module:
    """A standby block, or the copies of a component outside of one. One copy has `layout` and `structure`.

    A copy's *outcome*, `outcome[state]`, is all that the structure function needs of its state, such as
    working or failed. The module's *level* is the sum of its copies' outcomes. A *change* is a transition
    between outcomes, and a *move* one between levels. `working[level]` is how many of each component work, or
    with no `up=` in the assembly, how many parts do.
    """

    part: Component | Standby
    layout: Layout
    copies: int
    structure: Structure
    outcome: Ints
    working: Ints

    # A cache for engines. A study reuses a module, and so its solutions, in models that do not change it.
    work: dict[Any, Any] = attrs.field(factory=dict)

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
        """The distribution of each non-exponential timer of one copy, by its clock."""
        return {timer.clock: timer.law for timers in self.structure.timers.values() for timer in timers}

    @cached_property
    def cycles(self) -> list[list[Law]]:
        """For each component, the distribution of its life, and of its repair if it has one."""
        own = [activity for activity in self.layout.activities if activity.role != "dormant"]
        return [[a.law for a in own if a.subject == c] for c in range(len(self.layout.components))]

    @property
    def states(self) -> int:
        """The factor that it adds to the number of the assembly's states."""
        if self.copies == 1:
            return self.structure.size
        return 2**self.copies if self.timed else self.copies + 1


def module_of(part: Component | Standby, whole: Layout) -> Module:
    """The module that one part of an assembly makes."""
    if isinstance(part, Component):
        require_room(whole.assembly, part.count + 1)
        layout = Layout(Assembly(attrs.evolve(part, count=1)), whole.stretch)
        working = np.arange(part.count, -1, -1)[:, None]
        return Module(part, layout, int(part.count), generate(layout)[0], np.arange(2), working)
    layout = Layout(Assembly(part, max_states=whole.assembly.max_states), whole.stretch)
    structure, states = generate(layout)
    visible = layout.working(states.rows(0, states.size)) if whole.assembly.up else structure.up[:, None]
    distinct, outcome = np.unique(visible.astype(np.int64), axis=0, return_inverse=True)
    return Module(part, layout, 1, structure, outcome.ravel(), distinct)
