"""The multifrontal method (Duff and Reid, 1983): sparse elimination as a tree of dense ones.

Each dense front is eliminated without subtraction. It suits bands and grids, however slowly they mix.
"""

import itertools
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Floats, Ints, Sparse
from relgraph.numerics.compressed import assembled, forward_substitution
from relgraph.numerics.dissection import Dissection, parent_block
from relgraph.numerics.elimination import eliminate, over_lower, over_upper
from relgraph.numerics.wide import Wide
from relgraph.solvers.stationary.vector import FLOOR, StationaryVector, rounding, with_data

# Every state exits with this chance, so that no pivot is 0 and no count of visits overflows.
_LEAK = 1e-250
# What underflow may add to or take from the inflow of one state, as a multiple of the leak.
_UNDERFLOW = 1e-68
# Each anchor costs a factorisation.
_MOST_ANCHORS = 3


@attrs.frozen(eq=False)
class _Front:
    """The `factors` of the `states` that it eliminates, with their part of L and of U on its `border`."""

    states: slice
    border: Ints
    factors: Floats
    lower: Floats
    upper: Floats


class LUFactors:
    """D - W as L U, where D holds the row sums of W plus `exits`."""

    def __init__(self, plan: Dissection, weights: Sparse, exits: Floats) -> None:
        self._order, self._place = plan.order, np.argsort(plan.order)
        self._fronts = list(_eliminated(plan, weights[plan.order][:, plan.order], exits[plan.order]))

    def visits(self, start: Floats) -> Floats:
        """Solve x (D - W) = start."""
        x = start[None, self._order]
        for front in self._fronts:
            x[:, front.states] = over_upper(x[:, front.states], front.factors)
            x[:, front.border] -= x[:, front.states] @ front.upper
        for front in reversed(self._fronts):
            x[:, front.states] = over_lower(
                x[:, front.states] - x[:, front.border] @ front.lower, front.factors
            )
        return np.asarray(x[0, self._place])

    def repeated(self) -> Callable[[Floats], Floats]:
        """`visits` as a function that takes longer to make and less time to call."""
        size = len(self._order)
        rows, columns, values = [], [], []
        for front in self._fronts:
            inner, border = np.arange(front.states.start, front.states.stop), front.border
            for block, down, across in (
                (front.factors, inner, inner),
                (front.lower, border, inner),
                (front.upper, inner, border),
            ):
                i, j = np.nonzero(block)
                rows.append(down[i])
                columns.append(across[j])
                values.append(block[i, j])
        row, column, value = (np.concatenate(part) for part in (rows, columns, values))
        pivots = np.empty(size)
        pivots[row[row == column]] = value[row == column]
        above, below, last = row < column, row > column, size - 1
        over_u = forward_substitution(assembled(column[above], row[above], -value[above], (size, size)))
        # L is solved from the last state back, so its states are numbered in reverse.
        shares = -value[below] / pivots[column[below]]
        over_l = forward_substitution(
            assembled(last - column[below], last - row[below], shares, (size, size))
        )
        place = last - self._place

        def visits(start: Floats) -> Floats:
            over_u(x := start[self._order])
            over_l(x := x[::-1] / pivots[::-1])
            return np.asarray(x[place])

        return visits


def stationary(plan: Dissection, jumps: Sparse) -> Iterator[StationaryVector]:
    """The visits between two visits to an anchor state, and again with a likelier anchor while there is one.

    An improbable anchor puts the likely states out of the range of floats.
    """
    size, anchor = jumps.shape[0], 0
    for _ in range(_MOST_ANCHORS):
        start = np.eye(1, size, anchor)[0]
        factors = LUFactors(
            plan, with_data(jumps, jumps.data * (jumps.indices != anchor)), jumps @ start + _LEAK
        )
        x = factors.visits(start)
        x = np.maximum(x / x.max(), FLOOR)
        spread = factors.visits(x + _UNDERFLOW)
        yield StationaryVector(Wide.of(x), np.minimum(spread * _LEAK + FLOOR, 1.0) / x + rounding(size))
        if spread.argmax() == anchor:
            return
        anchor = int(spread.argmax())


def _eliminated(plan: Dissection, weights: Sparse, exits: Floats) -> Iterator[_Front]:
    """The fronts in order. Each passes the chain between the states of its border on to a later one."""
    later, earlier = sparse.triu(weights, format="csr"), sparse.tril(weights).T.tocsr()
    place = np.empty(len(exits), dtype=np.intp)
    inherited: dict[int, list[tuple[Ints, Floats]]] = {}
    for index, (first, end) in enumerate(itertools.pairwise(plan.bounds.tolist())):
        border, count = plan.borders[index], end - first
        place[first:end], place[border] = np.arange(count), np.arange(count, count + len(border))
        table = np.zeros((count + len(border), count + len(border) + 1))
        table[:count, -1] = -exits[first:end]
        for links, view in ((later, table), (earlier, table.T)):
            stored = slice(links.indptr[first], links.indptr[end])
            row = np.repeat(np.arange(count), np.diff(links.indptr[first : end + 1]))
            view[row, place[links.indices[stored]]] = -links.data[stored]
        for states, rest in inherited.pop(index, []):
            table[place[states][:, None], np.append(place[states], -1)] += rest
        eliminate(table, count)
        if len(border):
            inherited.setdefault(parent_block(plan.bounds, border), []).append(
                (border, table[count:, count:].copy())
            )
        yield _Front(
            slice(first, end),
            border,
            table[:count, :count].copy("F"),
            table[count:, :count].copy(),
            table[:count, count:-1].copy(),
        )
