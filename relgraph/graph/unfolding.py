"""Put back the self-transitions that `minimal` folded, since solvers and simulator work on those."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import networkx as nx

from relgraph.laws import Law

# A branch's probability is still as folding left it if it is within this fraction.
_SAME_CHANCE = 1e-9


class Stay(Protocol):
    """The transitions of a state as they were before folding."""

    @property
    def edges(self) -> Sequence[Iterable[tuple[str, object]]]:
        """The attributes of each, loops included."""

    def firings(self, place: int) -> float:
        """The mean number of times that the one at `place` fires before the state is left."""


class LoopedLaw(Law):
    """The time of a `stay` with loops, given that it ends by the transition `stay.edges[place]`."""

    stay: Stay
    place: int


def unfolded(graph: nx.MultiDiGraph) -> nx.MultiDiGraph | None:
    """The graph with the loops back in each state that is as folding left it, or None if there is none."""
    states = {src for src, _, law in graph.edges(data="law") if isinstance(law, LoopedLaw)}
    states |= {state for state, stay in graph.nodes(data="folded") if stay and not graph.succ[state]}
    if not states:
        return None
    result = nx.MultiDiGraph(graph)
    for state in states:
        edges = list(graph.out_edges(state, data=True))
        if not all(isinstance(data["law"], LoopedLaw) for *_, data in edges):
            continue
        stay = edges[0][2]["law"].stay if edges else graph.nodes[state]["folded"]
        branches = [(data["law"], data["p"] or 0) for *_, data in edges]
        if not all(
            law.stay == stay and abs(p / stay.firings(law.place) - 1) < _SAME_CHANCE for law, p in branches
        ):
            continue
        targets = {data["law"].place: dst for _, dst, data in edges}
        result.remove_edges_from(list(graph.out_edges(state, keys=True)))
        for place, attributes in enumerate(stay.edges):
            # An exit that can never fire has no edge to say where it led, and may lead anywhere.
            result.add_edge(state, targets.get(place, state), **dict(attributes))
    return result
