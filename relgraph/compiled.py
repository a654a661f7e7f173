"""A checked system as the engines see it: its parts, and its joint states only on demand."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import networkx as nx

from relgraph.assembly.decomposition import Decomposition, decompose
from relgraph.assembly.generate import generate
from relgraph.assembly.layout import Layout
from relgraph.graph.convert import to_structure
from relgraph.graph.limits import TooManyStates
from relgraph.graph.naming import Names
from relgraph.graph.unfolding import unfolded
from relgraph.structure import Structure

# A checked graph, generated arrays, or the layout of an assembly.
Source: TypeAlias = "nx.MultiDiGraph | Structure | Layout"
_Work = TypeVar("_Work")

# Up to this size the joint states of independent parts are solved as fast as the parts are.
_FEW_STATES = 64


class Compiled:
    """`aliases` has the names of the user's declarations and state values. `tol` is that of `compile`."""

    def __init__(self, source: Source, tol: float, aliases: Mapping[Any, str] | None = None) -> None:
        self.source, self.tol, self.aliases = source, tol, aliases or {}
        self.layout = source if isinstance(source, Layout) else None
        self.declared_graph = source if isinstance(source, nx.Graph) else None
        self._prepared: dict[Hashable, Any] = {}

    def prepared(self, prepare: "Callable[[Compiled], _Work]") -> _Work:
        """`prepare(self)`, called once. This is where an engine keeps its work between queries."""
        if prepare not in self._prepared:
            self._prepared[prepare] = prepare(self)
        work: _Work = self._prepared[prepare]
        return work

    @property
    def name(self) -> str | None:
        """The system's name."""
        return (self.layout.assembly if self.layout else self.structure).name

    @property
    def time_unit(self) -> str | None:
        """The unit of every time."""
        return (self.layout.assembly if self.layout else self.structure).time_unit

    @cached_property
    def decomposition(self) -> Decomposition | None:
        """The parts that run independently, if there are several."""
        return decompose(self.layout) if self.layout else None

    @cached_property
    def is_solved_in_parts(self) -> bool:
        """Whether there are independent parts, and their joint states are not few and easy."""
        parts = self.decomposition
        if parts is None or (self.fits(_FEW_STATES) and self.structure.kind != "general"):
            return False
        return parts.structure_function is not None

    def fits(self, states: float = math.inf) -> bool:
        """Whether the joint states are known to be at most so many, and within the assembly's limit."""
        return self.size <= min(states, self.layout.assembly.max_states if self.layout else math.inf)

    @property
    def size(self) -> int:
        """The number of states."""
        return self.decomposition.size if self.decomposition else self.structure.size

    @property
    def kind(self) -> str:
        """The narrowest class of process."""
        parts = self.decomposition
        return parts.kind if parts and not self.fits(_FEW_STATES) else self.structure.kind

    @property
    def parts(self) -> list[Structure]:
        """The structure of each independent part, or of the whole if that is what is solved."""
        if self.decomposition and self.is_solved_in_parts:
            return [module.structure for module in self.decomposition.modules]
        return [self.structure]

    @property
    def labels(self) -> list[str]:
        """The names of an assembly's transitions that can fire."""
        if self.decomposition and self.is_solved_in_parts:
            return self.decomposition.labels
        return [self.pictured.labels[label] for label in sorted(set(self.pictured.label.tolist()))]

    @property
    def has_costs(self) -> bool:
        """Whether any cost was declared."""
        if self.layout:
            return bool(self.layout.assembly.down_cost or any(c.cost for c in self.layout.components))
        return bool(self.structure.cost.any() or self.structure.edge_cost.any())

    @cached_property
    def structure(self) -> Structure:
        """The states as declared. For an assembly this generates them, or raises `TooManyStates`."""
        if isinstance(self.source, Layout):
            if self.decomposition:
                self.decomposition.require_room()
            return generate(self.source)[0]
        return self.source if isinstance(self.source, Structure) else to_structure(self.source)

    @cached_property
    def unfolded(self) -> Structure:
        """The structure that is solved and simulated: with the loops back that `minimal` folded."""
        graph = None if self.declared_graph is None else unfolded(self.declared_graph)
        return self.structure if graph is None else to_structure(graph)

    @cached_property
    def pictured(self) -> Structure:
        """The structure that is drawn: with identical copies counted, and their timers not told apart."""
        if self.layout is None or not self.layout.slots:
            return self.structure
        return generate(Layout(self.layout.assembly, self.layout.stretch, counts_copies=True))[0]

    @cached_property
    def names(self) -> Names:
        """Looks up the states and transitions that a caller names."""
        return Names(self.unfolded, self.aliases)

    def require_answerable(self) -> None:
        """Refuse an assembly that can be followed neither in parts nor as a whole."""
        if self.layout is None or self.is_solved_in_parts:
            return
        if self.decomposition and not self.fits():
            raise TooManyStates(
                f"The assembly has more than max_states={self.layout.assembly.max_states:,} states. Whether "
                "it is up depends on its independent components in too many ways to follow. Write up= with "
                "sums and comparisons in brackets, as in (w['a'] + w['b'] >= 2) & (w['c'] > 0), in place of "
                "if, and, or; or use blocks; or raise Assembly(..., max_states=)."
            )
        _ = self.structure

    def stretched(self, factors: Mapping[str, float]) -> "Compiled":
        """An assembly with the times of some transitions multiplied. The other parts are shared."""
        assert self.layout is not None
        layout = Layout(self.layout.assembly, factors)
        other = Compiled(layout, self.tol, self.aliases)
        other.decomposition = self.decomposition and self.decomposition.stretched(layout)
        return other
