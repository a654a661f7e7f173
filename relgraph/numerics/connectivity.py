"""Whether one vertex of a graph can be reached from another, as "and" and "or" of its elements.

Vertices are eliminated one by one, as unknowns are in Gaussian elimination (Carré, 1971).
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import networkx as nx

from relgraph.numerics.boolean.construction import from_formula
from relgraph.numerics.boolean.formula import TRUE, Formula
from relgraph.numerics.boolean.minimal_sets import MinimalSets

_Condition = TypeVar("_Condition")
# Vertices are numbered, and the source and the target are these.
SOURCE, TARGET = 0, 1
# Each open vertex makes a decision diagram about so many times as wide.
_GROWTH = 4
# The greedy search for an order is quadratic, so it is tried from only so many vertices.
_MOST_STARTS = 40
# The widths of the least square grids whose diagrams are past the limits: 10 by 10 if links fail, and 12 by
# 12 if only nodes do.
_WIDE_IF_LINKS_FAIL, _WIDE = 10, 11


class Reach(NamedTuple, Generic[_Condition]):
    """The `condition` for a path. `width` is the most two-way links of a vertex at its elimination."""

    condition: _Condition
    width: int

    def is_wide(self, arcs: Sequence[tuple[int, int, int | None]]) -> bool:
        """Whether its decision diagram is seldom within reach. An arc that cannot fail has no element."""
        links_fail = 2 * sum(element is not None for *_, element in arcs) > len(arcs)
        return self.width >= (_WIDE_IF_LINKS_FAIL if links_fail else _WIDE)


def reaching(
    arcs: Iterable[tuple[int, int, _Condition]],
    vertices: Mapping[int, _Condition],
    all_of: Callable[[list[_Condition]], _Condition],
    any_of: Callable[[list[_Condition]], _Condition],
) -> Reach[_Condition]:
    """The condition for a path, from that for passing each arc and some vertices. There must be a path."""
    graph = nx.DiGraph()

    def add(a: int, b: int, condition: _Condition) -> None:
        if b not in (a, SOURCE) and a != TARGET:
            known = graph.get_edge_data(a, b)
            graph.add_edge(a, b, open=any_of([known["open"], condition]) if known else condition)

    def eliminate(k: int) -> None:
        through = [vertices[k]] if k in vertices else []
        for a, first in graph.pred[k].items():
            for b, second in graph.succ[k].items():
                if a != b:
                    add(a, b, all_of([first["open"], *through, second["open"]]))
        graph.remove_node(k)

    for arc in arcs:
        add(*arc)
    # Series and parallel links go first, as they make independent modules.
    waiting = list(reversed(list(graph)))
    while waiting:
        if (k := waiting.pop()) > TARGET and k in graph and len(near := {*graph.pred[k], *graph.succ[k]}) < 3:
            eliminate(k)
            waiting += near
    width = 0
    for k in _sweep({k: {*graph.pred[k], *graph.succ[k]} for k in graph}):
        width = max(width, len(graph.pred[k].keys() & graph.succ[k].keys()))
        eliminate(k)
    first, last = ([vertices[end]] if end in vertices else [] for end in (SOURCE, TARGET))
    path = [*first, graph[SOURCE][TARGET]["open"], *last]
    return Reach(all_of(path), width)


def _sweep(neighbours: dict[int, set[int]]) -> list[int]:
    """An order of elimination that keeps few vertices open at a time: the best of some greedy ones."""
    inner = sorted((k for k in neighbours if k > TARGET), key=lambda k: len(neighbours[k]))
    starts = [*(k for k in inner if neighbours[k] & {SOURCE, TARGET}), *inner]

    def greedy(k: int) -> tuple[int, list[int]]:
        order, work, opened, seen = [k], 0, dict[int, None](), {k}
        while len(order) < len(inner):
            opened |= dict.fromkeys(sorted(neighbours[order[-1]] - seen))
            seen |= neighbours[order[-1]]
            work += _GROWTH ** len(opened)
            choices = [vertex for vertex in opened if vertex > TARGET]
            choices = choices or [next(vertex for vertex in inner if vertex not in seen)]
            order.append(min(choices, key=lambda vertex: len(neighbours[vertex] - seen)))
            opened.pop(order[-1], None)
            seen.add(order[-1])
        return work, order

    return min(map(greedy, list(dict.fromkeys(starts))[:_MOST_STARTS]), default=(0, []))[1]


def minimal_cuts(
    arcs: Sequence[tuple[int, int, int | None]], vertices: Mapping[int, int], most: int
) -> list[list[int]] | None:
    """The minimal sets of numbered elements that cut every path, or None if there are over `most`."""
    elements = [*(element for *_, element in arcs if element is not None), *vertices.values()]
    formula, count = Formula(), 1 + max(elements)
    works = {None: TRUE} | {k: formula.test(k, (1, 0)) for k in range(count)}
    path = reaching(
        [(a, b, works[element]) for a, b, element in arcs],
        {vertex: works[element] for vertex, element in vertices.items()},
        formula.all_of,
        formula.any_of,
    )
    diagram = from_formula(formula, path.condition ^ 1, has_networks=True, is_wide=path.is_wide(arcs))
    cuts = MinimalSets(diagram, is_monotone=True)
    if cuts.count() > most:
        return None
    return sorted(cuts.cheapest_first([1] * count), key=lambda cut: (len(cut), cut))
