"""Modular decomposition: an assembly as independent modules, and the size and kind of their product."""

import math
from functools import cached_property

import attrs

from relgraph.assembly.generate import require_room
from relgraph.assembly.layout import Layout
from relgraph.assembly.modules import Module, module_of
from relgraph.assembly.structure_function import structure_function
from relgraph.numerics.decision_diagram import DiagramEvaluator


@attrs.frozen(eq=False, slots=False)
class Decomposition:
    """The `modules` of `layout`, in declared order. There are at least two copies in all."""

    layout: Layout
    modules: list[Module]
    _same_function_as: "Decomposition | None" = None

    @cached_property
    def structure_function(self) -> DiagramEvaluator | None:
        """Whether the system is up, as a function of the modules' levels; None if that is too large."""
        if self._same_function_as is not None:
            return self._same_function_as.structure_function
        return structure_function(self.layout, self.modules)

    @cached_property
    def size(self) -> int:
        """The number of joint states."""
        return math.prod(module.states for module in self.modules)

    @property
    def kind(self) -> str:
        """The kind of the whole. Each module's timers keep their age across the others' jumps."""
        timed = [module for module in self.modules if module.timed]
        if not timed:
            return "markov"
        at_once = sum(module.copies * max(map(len, module.structure.timers.values())) for module in timed)
        return "general" if at_once > 1 else "markov-regenerative"

    @property
    def labels(self) -> list[str]:
        """The names of all transitions."""
        return [label for module in self.modules for label in module.structure.labels]

    def require_room(self) -> None:
        """Raise `TooManyStates` if the joint states would be past the assembly's limit."""
        # On average each copy has as many timers in a joint state as in one of its own.
        timers = sum(
            module.copies
            * self.size
            * sum(map(len, module.structure.timers.values()))
            // module.structure.size
            for module in self.modules
        )
        require_room(self.layout.assembly, self.size, timers)

    def stretched(self, layout: Layout) -> "Decomposition":
        """The same for a layout with some times stretched. Modules that have none of those are kept."""
        modules = [
            module_of(module.part, layout) if layout.stretch.keys() & module.structure.labels else module
            for module in self.modules
        ]
        return Decomposition(layout, modules, self)


def decompose(layout: Layout) -> Decomposition | None:
    """None if there is just one part, or if crews or common causes tie the components together."""
    if layout.crews or layout.targets:
        return None
    parts = dict.fromkeys(
        layout.standbys[enclosing_standbys[-1][0]] if enclosing_standbys else component
        for component, enclosing_standbys in zip(layout.components, layout.enclosing_standbys, strict=True)
    )
    if len(parts) == 1 and getattr(next(iter(parts)), "count", 1) == 1:
        return None
    return Decomposition(layout, [module_of(part, layout) for part in parts])
