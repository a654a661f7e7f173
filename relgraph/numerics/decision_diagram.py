"""Numbers that depend on many discrete variables, as ordered decision diagrams with many terminals.

They hold what a rule computes on the way to its verdict, and a plant's output. Every path meets every
variable of its diagram, so that a level is one array. True-or-false functions are solved in `boolean`.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from relgraph._support.arrays import Floats, Ints
from relgraph.numerics.boolean.evaluation import Rows
from relgraph.numerics.boolean.table import DiagramTooLarge

# Bounds the memory of one level of a diagram.
_MOST_BRANCHES = 4_000_000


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


def applied(function: Callable[..., ArrayLike], operands: Sequence[DecisionDiagram]) -> DecisionDiagram:
    """The diagram of an elementwise function of a few diagrams."""
    nodes: list[Ints] = [np.zeros(1, dtype=np.intp) for _ in operands]
    children: dict[int, Ints] = {}
    for v, size in sorted({(v, c.shape[1]) for operand in operands for v, c in operand.children.items()}):
        if len(nodes[0]) * size > _MOST_BRANCHES:
            raise DiagramTooLarge(f"{_MOST_BRANCHES:,} branches for one variable")
        below = [
            operand.children[v][reached].ravel() if v in operand.children else np.repeat(reached, size)
            for operand, reached in zip(operands, nodes, strict=True)
        ]
        keys = np.ravel_multi_index(below, [int(children_reached.max()) + 1 for children_reached in below])
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        children[v], nodes = place.reshape(-1, size), [children_reached[first] for children_reached in below]
    values = function(*(operand.values[reached] for operand, reached in zip(operands, nodes, strict=True)))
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
        products = np.reshape(nodes[:, None] * chances[v], (children.size, columns))
        nodes = (
            sparse.csr_array((np.ones(children.size), (children.ravel(), np.arange(children.size))))
            @ products
        )
    return nodes
