"""What an engine is."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from relgraph.compiled import Compiled
from relgraph.query import Query
from relgraph.solvers.solution import Solution

# Answers a query by whichever engine can. An engine that splits a system gets one for the parts.
Solve: TypeAlias = Callable[[Compiled, Query], Solution]
# The work that such an answer is expected to take, in the unit of `_support.work`; inf if it is refused.
Forecast: TypeAlias = Callable[[Compiled, Query], float]


class Engine(Protocol):
    """A method of solution. It has no state: work that it keeps goes in `Compiled.prepared`."""

    name: str

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer, in a user's words, or None if it expects to. This must be quick."""

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects on a fresh model. As it solves, it charges `_support.work`."""

    def solve(self, system: Compiled, query: Query) -> Solution:
        """Values with honest errors, and no warning. An obstacle met on the way is an `UnsupportedError`."""


class OutOfScope(str):
    """A refusal that says only that the engine is for another kind of model. Messages leave it out."""

    __slots__ = ()
