"""Functions of many discrete variables as ordered decision diagrams (Bryant, 1986).

Every path meets every variable of its diagram, so that a level is one array. Chances are carried down the
levels by sums of products, with no subtraction.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Ints, Sparse

# For each variable, an array with a column for each case.
Rows: TypeAlias = dict[int, Floats]

# Bounds the memory of one level of a diagram.
MOST_BRANCHES = 4_000_000


class DiagramTooLarge(Exception):
    """A function has no diagram of a workable size."""


@attrs.frozen(eq=False)
class DecisionDiagram:
    """From node 0, the value x of variable v leads from node i to node `children[v][i, x]`.

    Variables are met in ascending order, and the last node indexes `values`, which are distinct.
    """

    children: dict[int, Ints]
    values: np.ndarray


def tabulated(variables: Sequence[int], table: np.ndarray) -> DecisionDiagram:
    """The diagram of a table that has an axis for each of the ascending `variables`."""
    sizes = np.cumprod(table.shape).tolist()
    levels = zip(variables, sizes, table.shape, strict=True)
    return reduced({v: np.arange(size).reshape(-1, last) for v, size, last in levels}, table.ravel())


def applied(function: Callable[..., Any], operands: Sequence[DecisionDiagram]) -> DecisionDiagram:
    """The diagram of an elementwise function of a few diagrams."""
    nodes: list[Ints] = [np.zeros(1, dtype=np.intp) for _ in operands]
    children: dict[int, Ints] = {}
    for v, size in sorted({(v, c.shape[1]) for operand in operands for v, c in operand.children.items()}):
        if len(nodes[0]) * size > MOST_BRANCHES:
            raise DiagramTooLarge
        below = [
            operand.children[v][own].ravel() if v in operand.children else np.repeat(own, size)
            for operand, own in zip(operands, nodes, strict=True)
        ]
        keys = np.ravel_multi_index(below, [int(own.max()) + 1 for own in below])
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        children[v], nodes = place.reshape(-1, size), [own[first] for own in below]
    values = function(*(operand.values[own] for operand, own in zip(operands, nodes, strict=True)))
    return reduced(children, np.asarray(values))


def reduced(children: dict[int, Ints], values: np.ndarray) -> DecisionDiagram:
    """Merge the nodes from which the same values follow."""
    values, merged = np.unique(values, return_inverse=True)
    kept = {}
    for v in reversed(children) if len(values) > 1 else ():
        rows = np.ascontiguousarray(merged[children[v]])
        whole = rows.view(f"V{rows[0].nbytes}").ravel()
        _, first, merged = np.unique(whole, return_index=True, return_inverse=True)
        kept[v] = rows[first]
    return DecisionDiagram(dict(reversed(kept.items())), values)


def value_chances(diagram: DecisionDiagram, chances: Rows, columns: int) -> Floats:
    """A row for the chance of each of a diagram's values. `chances[v]` has such rows for variable v."""
    nodes = np.ones((1, columns))
    for v, children in diagram.children.items():
        nodes = _summing(children.ravel(), np.arange(children.max() + 1)) @ _products(nodes, chances[v])
    return nodes


@attrs.frozen(eq=False)
class _Level:
    """Matrices that sum products into the next level's nodes, and into its pairs of distinct nodes."""

    size: int
    nodes: Sparse
    pairs: Sparse
    parting: Sparse


class DiagramEvaluator:
    """The chances of a true-or-false diagram, and the rates at which its variables' moves change it.

    A move of variable v, from the value `moves[v][0, k]` to `moves[v][1, k]`, gives two paths through the
    diagram: before it and after it. The pair is followed to the end, or until the two meet again.
    """

    def __init__(self, diagram: DecisionDiagram, moves: Sequence[Ints]) -> None:
        self.diagram = diagram
        self._levels: dict[int, _Level] = {}
        pairs = np.zeros((2, 0), dtype=np.intp)
        for v, children in diagram.children.items():
            width = int(children.max()) + 1
            if pairs.shape[1] * children.shape[1] + len(children) * moves[v].shape[1] > 4 * MOST_BRANCHES:
                raise DiagramTooLarge
            going_on = children[pairs].reshape(2, -1)
            parting = children[:, moves[v]].transpose(1, 0, 2).reshape(2, -1)
            keys = [np.where(a == b, -1, a * width + b) for a, b in (going_on, parting)]
            distinct = np.setdiff1d(np.concatenate(keys), [-1])
            self._levels[v] = _Level(
                children.shape[1],
                _summing(children.ravel(), np.arange(width)),
                *(_summing(own, distinct) for own in keys),
            )
            pairs = np.array(np.divmod(distinct, width))
        self._true: Bools = diagram.values.astype(bool)
        self._falling: Bools = self._true[pairs[0]]
        self.variables = list(self._levels)
        self.width = max(
            (level.nodes.shape[1] + level.pairs.shape[1] for level in self._levels.values()), default=1
        )

    def sums(self, columns: int, chances: Rows, rates: Rows, later: Rows) -> tuple[Floats, ...]:
        """The chance of true and of false, and the rates of turning false and true if there are `rates`.

        `chances[v]` has a row for each value of variable v, and `rates[v]` for each move. Variables after
        the one that moves have the chances `later`. Those differ where all take turns at a fixed instant.
        """
        nodes, pairs = np.ones((1, columns)), np.zeros((0, columns))
        for v, level in self._levels.items():
            if rates:
                pairs = level.pairs @ _products(pairs, later[v]) + level.parting @ _products(nodes, rates[v])
            nodes = level.nodes @ _products(nodes, chances[v])
        falling = self._falling[: len(pairs)]
        return tuple(
            own.sum(axis=0)
            for own in (nodes[self._true], nodes[~self._true], pairs[falling], pairs[~falling])
        )

    def chance_at(self, chances: Sequence[Floats]) -> float:
        """The chance of true, from that of each value of each variable."""
        return float(self.sums(1, {v: chances[v][:, None] for v in self.variables}, {}, {})[0][0])

    def log_sums(self, columns: int, chances: Rows, rates: Rows) -> tuple[Floats, Floats]:
        """The chance of true and the rate of turning false, with these and all arguments as logarithms."""
        nodes, pairs = np.zeros((1, columns)), np.zeros((0, columns))
        for v, level in self._levels.items():
            going_on = _log_sums(level.pairs, pairs, chances[v])
            pairs = np.logaddexp(going_on, _log_sums(level.parting, nodes, rates[v]))
            nodes = _log_sums(level.nodes, nodes, chances[v])
        true, falls = nodes[self._true], pairs[self._falling]
        return np.logaddexp.reduce(true, initial=-np.inf), np.logaddexp.reduce(falls, initial=-np.inf)

    def effects(self) -> dict[int, Bools]:
        """For each variable, a row for whether each move can turn the diagram false, and one for true."""
        ending = np.array([self._falling, ~self._falling])
        effects = {}
        for v, level in reversed(self._levels.items()):
            nodes = level.nodes.shape[1] // level.size
            effects[v] = (ending @ level.parting).reshape(2, nodes, -1).any(axis=1)
            ending = (ending @ level.pairs).reshape(2, -1, level.size).any(axis=2)
        return effects


def _summing(keys: Ints, distinct: Ints) -> Sparse:
    """The matrix that adds up entries by key, leaving out those whose key is negative."""
    kept = np.flatnonzero(keys >= 0)
    entries = np.ones(len(kept)), (np.searchsorted(distinct, keys[kept]), kept)
    return sparse.csr_array(entries, shape=(len(distinct), len(keys)))


def _products(first: Floats, second: Floats) -> Floats:
    """Every row of one times every row of the other."""
    return np.reshape(first[:, None] * second, (len(first) * len(second), first.shape[1]))


def _log_sums(summing: Sparse, first: Floats, second: Floats) -> Floats:
    """`summing @ _products(first, second)` in logarithms."""
    products = np.reshape(first[:, None] + second, (len(first) * len(second), first.shape[1]))
    entries, sums = summing.tocoo(), np.full((summing.shape[0], first.shape[1]), -np.inf)
    np.logaddexp.at(sums, entries.row, products[entries.col])
    return sums
