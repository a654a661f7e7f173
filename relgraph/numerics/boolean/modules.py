"""Split a formula into modules, which share no variable with the rest, and order the variables of each.

A module is solved alone, and stands as one variable in the gates above it.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from relgraph.numerics.boolean.formula import Formula, Node, Term, Threshold

# Each module from the top down, with the variables and modules in it.
Order: TypeAlias = list[tuple[int, list[int]]]


class Modular(NamedTuple):
    """A formula's `nodes`, each after its inputs, and the gates among them that are `modules`.

    `inputs` has the vertices below each node. A vertex is a node's number, or ~v for the variable v.
    """

    nodes: dict[int, Node]
    inputs: dict[int, list[int]]
    modules: set[int]
    top: int


def modular(formula: Formula, root: int) -> Modular:
    """The modules below a literal, by the dates of a depth-first search (Dutuit and Rauzy, 1996).

    Inputs of a conjunction that are independent of its others become a module too.
    """
    nodes = formula.coalesced(root)
    inputs = {number: _vertices_below(node) for number, node in nodes.items()}
    entered, left, last = _dates(inputs, root >> 1)
    # The earliest and the latest visit to a vertex or to anything below it.
    spans = {vertex: (entered[vertex], last[vertex]) for vertex in entered if vertex < 0}
    split: dict[int, Node] = {}
    modules, fresh = {root >> 1}, len(formula.nodes)
    uses, unshared = _uses(inputs), set[int]()
    for number, node in nodes.items():
        below = [spans[vertex] for vertex in inputs[number]] or [(entered[number] + 1, 0)]
        first, latest = min(span[0] for span in below), max(span[1] for span in below)
        spans[number] = min(first, entered[number]), max(latest, last[number])
        is_module = entered[number] < first and latest < left[number]
        if is_module and uses[number] == 1:
            unshared.add(number)
        if isinstance(node, Threshold):
            modules |= {number} if is_module else set()
            private = (
                [literal for literal in node.literals if literal >> 1 in unshared]
                if node.is_conjunction
                else []
            )
            if 1 < len(private) < len(node.literals):
                at_level_0 = all(literal & 1 for literal in private)
                split[fresh] = Threshold(len(private), tuple(private), (), at_level_0)
                rest = [literal for literal in node.literals if literal >> 1 not in unshared]
                rest.insert(node.literals.index(private[0]), 2 * fresh + at_level_0)
                node = node._replace(k=len(rest), literals=tuple(rest))
                inputs[fresh], inputs[number] = _vertices_below(split[fresh]), _vertices_below(node)
                modules.add(fresh)
                fresh += 1
        split[number] = node
    return Modular(split, inputs, modules, root >> 1)


def _vertices_below(node: Node) -> list[int]:
    if isinstance(node, Term):
        return [~node.variable]
    return [*(literal >> 1 for literal in node.literals), *(~term.variable for term in node.terms)]


def _dates(inputs: dict[int, list[int]], top: int) -> tuple[dict[int, int], ...]:
    """When each vertex is first reached, when all below it is done, and when it is last reached."""
    entered, left, last, date = {top: 0}, {}, {top: 0}, 0
    path = [(top, iter(inputs[top]))]
    while path:
        date += 1
        if (vertex := next(path[-1][1], None)) is None:
            left[path.pop()[0]] = date
            continue
        last[vertex] = date
        if vertex not in entered:
            entered[vertex] = date
            path += [(vertex, iter(inputs[vertex]))] if vertex >= 0 else []
    return entered, left, last


def _uses(inputs: dict[int, list[int]]) -> Counter[int]:
    return Counter(vertex for below in inputs.values() for vertex in below)


def orders(split: Modular, has_networks: bool) -> Iterator[Order]:
    """Orders of the variables, of which the first is most often good, and none is always.

    A depth-first search keeps the variables of a gate together. The gates of a network are a sweep across it,
    which an order by their depth follows.
    """
    uses = _uses(split.inputs)
    searched = _depth_first(split, lambda vertex: -uses[vertex])
    if has_networks:
        depths = {split.top: 0}
        for number in reversed(split.nodes):
            depths |= {
                vertex: max(depths.get(vertex, 0), depths[number] + 1) for vertex in split.inputs[number]
            }
        yield [(module, sorted(vertices, key=depths.__getitem__)) for module, vertices in searched]
    yield searched
    # How many leaves a gate would have if nothing were shared, and the first variable below it.
    leaves, first = dict[int, int](), dict[int, int]()
    for number, node in split.nodes.items():
        below, is_leaf = split.inputs[number], isinstance(node, Term) or number in split.modules
        leaves[number] = 1 if is_leaf else sum(leaves.get(vertex, 1) for vertex in below)
        first[number] = min((first.get(vertex, ~vertex) for vertex in below), default=0)
    yield _depth_first(split, lambda vertex: leaves.get(vertex, 1))

    def shared_leaves_then_heavy_gates(vertex: int) -> tuple[int, ...]:
        weight = leaves.get(vertex, 1)
        return weight > 1 or uses[vertex] == 1, -weight, -uses[vertex]

    yield _depth_first(split, shared_leaves_then_heavy_gates)
    # The order in which the variables were declared.
    yield [
        (module, sorted(vertices, key=lambda vertex: first.get(vertex, ~vertex)))
        for module, vertices in searched
    ]


def _depth_first(split: Modular, key: Callable[[int], int | tuple[int, ...]]) -> Order:
    """The search takes a gate's inputs in the order of `key`."""
    order: Order = [(split.top, [])]
    for module, met in order:
        seen, waiting = set(), [module]
        while waiting:
            if (vertex := waiting.pop()) in seen:
                continue
            seen.add(vertex)
            if vertex < 0 or (vertex in split.modules and vertex != module):
                met.append(vertex)
            else:
                waiting += sorted(split.inputs[vertex], key=key)[::-1]
        order += [(vertex, []) for vertex in met if vertex >= 0]
    return order
