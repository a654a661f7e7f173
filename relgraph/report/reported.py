"""What a report asks of a `Model`. That class imports this package, so it cannot be named here."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import graphviz
    from numpy.typing import ArrayLike

    from relgraph._support.arrays import Values
    from relgraph.compiled import Compiled
    from relgraph.graph.findings import Report
    from relgraph.render.views import View
    from relgraph.results.curve import Curve
    from relgraph.results.cut_sets import CutSets
    from relgraph.results.importance import Importance
    from relgraph.simulation import Simulation


class Reported(Protocol):
    """The members of `Model` that a report uses. They are documented there."""

    def __init__(self, system: Compiled) -> None: ...

    @property
    def _system(self) -> Compiled: ...

    @property
    def name(self) -> str | None: ...

    def check(self) -> Report: ...

    def availability(self, t: ArrayLike = ...) -> Values: ...

    def unavailability(self, t: ArrayLike = ...) -> Values: ...

    def rocof(self) -> Values: ...

    def mdt(self) -> float: ...

    def curve(self, measure: str, t: ArrayLike, /) -> Curve: ...

    def cut_sets(self, max_order: int | None = ..., *, t: float = ...) -> CutSets: ...

    def importance(self, t: float) -> Importance: ...

    def simulate(self, horizon: float, *, runs: int, seed: int) -> Simulation: ...

    def diagram(self, view: View | None = ...) -> graphviz.Digraph: ...
