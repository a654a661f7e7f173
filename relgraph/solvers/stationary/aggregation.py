"""Multilevel aggregation (Horton and Leutenegger, 1994), for a large chain that mixes slowly.

States are grouped along their strongest inflows, the groups likewise, and the last few are solved by
elimination. Flows between groups are sums of positive terms, so a link of any weakness is seen. Anderson's
method speeds the cycles up. The error comes from a second solution, which has other groups, other
rounding, and a start that is wrong by a random factor in every group of every level.
"""

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Floats, Ints, Sparse
from relgraph.numerics import elimination
from relgraph.numerics.compressed import sources
from relgraph.numerics.wide import Wide
from relgraph.solvers.stationary.vector import FLOOR, SMALLEST, StationaryVector, with_data

_COARSEST = 300
_SHARE_OF_ROOTS = 0.12
_DAMPING = 0.8
_SMOOTHINGS = 3
_MOST_REGROUPINGS = 12
_HISTORY = 20
_CYCLES_IN_A_STALL = 30
_MOST_CYCLES = 600
_MOST_LINK_CYCLES = 3e9
_SETTLED_CHANGE = 2e-14
_SAFETY = 10


def stationary(jumps: Sparse) -> StationaryVector:
    """The shares of an irreducible chain of jump probabilities."""
    random = np.random.default_rng(0)
    first = _Cycles(jumps, FLOOR, random)
    x, change = first.solve(np.ones(jumps.shape[0]))
    nudged = with_data(jumps, jumps.data * (1 + 1e-15 * random.standard_normal(jumps.nnz)))
    start = first.shaken(x)
    del first
    again, other_change = _Cycles(nudged, 100 * FLOOR, random).solve(start)
    relative = _SAFETY * (np.abs(again - x) / np.minimum(x, again) + max(change, other_change))
    # Two solutions that are far from the truth need not be as far from each other.
    worst = relative[x > SMALLEST].max()
    return StationaryVector(Wide.of(x), np.maximum(relative, worst if worst < 1e-3 else max(worst, 1.0)))


@attrs.frozen(eq=False)
class _Grouping:
    """The `group` of each state, and each link's `slot` in `coarse`: one past the last within a group."""

    group: Ints
    slot: Ints
    coarse: Sparse


class _Cycles:
    """Matrices have a row for the links into each state. No share or weight falls below `floor`."""

    def __init__(self, jumps: Sparse, floor: float, random: np.random.Generator) -> None:
        self._inward = sparse.csr_array(with_data(jumps, np.maximum(jumps.data, floor)).T)
        self._floor, self._random = floor, random
        self._groupings: list[_Grouping] = []

    def solve(self, x: Floats) -> tuple[Floats, float]:
        """The shares, and the largest relative change in their last cycle."""
        for _ in range(_MOST_REGROUPINGS):
            self._groupings = []
            x = self._improved(x)
            before, x = x, self._improved(x)
            if np.abs(np.log(x / before))[x > SMALLEST].max() < 0.1:
                break
        return self._accelerated(x)

    def shaken(self, x: Floats) -> Floats:
        """`x` times a random factor for each state and for each group."""
        noise = np.zeros(self._groupings[-1].coarse.shape[0] if self._groupings else len(x))
        for grouping in reversed(self._groupings):
            noise = (noise + self._random.uniform(-0.5, 0.5, len(noise)))[grouping.group]
        return np.asarray(x * np.exp(noise + self._random.uniform(-0.5, 0.5, len(x))))

    def _accelerated(self, x: Floats) -> tuple[Floats, float]:
        """Each step mixes the last few so as to cancel their changes, in logarithms to stay positive."""
        moves, differences = np.zeros((2, _HISTORY, len(x)))
        products = np.zeros((_HISTORY, _HISTORY))
        best, least, found_at = x, np.inf, 0
        last: tuple[Floats, Floats] | None = None
        for cycle in range(min(_MOST_CYCLES, int(_MOST_LINK_CYCLES / self._inward.nnz))):
            improved = self._improved(x)
            change = np.log(improved / x) * (improved / (improved + SMALLEST))
            if (size := float(np.abs(change).max())) < least:
                best, least, found_at = improved, size, cycle
            if least < _SETTLED_CHANGE or cycle > found_at + _CYCLES_IN_A_STALL:
                break
            x = improved
            if last is not None:
                row, used = (cycle - 1) % _HISTORY, min(cycle, _HISTORY)
                difference = change - last[1]
                length = np.linalg.norm(difference) or 1.0
                moves[row], differences[row] = np.log(improved / last[0]) / length, difference / length
                products[row, :used] = products[:used, row] = differences[:used] @ differences[row]
                mix = np.linalg.lstsq(products[:used, :used], differences[:used] @ change, rcond=1e-13)[0]
                x = self._normalised(improved * np.exp(np.clip(-mix @ moves[:used], -2, 2)))
            last = improved, change
        return best, least

    def _normalised(self, x: Floats) -> Floats:
        return np.asarray(np.maximum(x / x.sum(), self._floor))

    def _improved(self, x: Floats) -> Floats:
        return self._normalised(self._cycle(self._inward, x, 0))

    def _cycle(self, inward: Sparse, x: Floats, depth: int) -> Floats:
        leaving = inward.T @ np.ones(len(x))
        if len(x) <= _COARSEST:
            return np.asarray(self._eliminated(inward.T.toarray() / leaving[:, None], x * leaving) / leaving)
        x = self._smoothed(inward, leaving, x)
        flows = np.maximum(inward.data * x[inward.indices], self._floor)
        if depth == len(self._groupings):
            self._groupings.append(self._grouped(with_data(inward, flows)))
        grouping = self._groupings[depth]
        links = grouping.coarse.nnz
        totals = np.bincount(grouping.group, x).astype(float)
        between = np.bincount(grouping.slot, flows, links + 1)[:links] / totals[grouping.coarse.indices]
        if links:
            better = self._cycle(with_data(grouping.coarse, between), totals, depth + 1)
            x = self._normalised(x / totals[grouping.group] * self._normalised(better)[grouping.group])
        return self._smoothed(inward, leaving, x)

    def _smoothed(self, inward: Sparse, leaving: Floats, x: Floats) -> Floats:
        for _ in range(_SMOOTHINGS):
            x = (1 - _DAMPING) * x + _DAMPING * (inward @ x) / leaving
        return self._normalised(x)

    def _eliminated(self, jumps: Floats, flow: Floats) -> Floats:
        """The stationary flow, or the present one if that is out of the range of floats."""
        anchor = int(flow.argmax())
        exits = jumps[:, anchor].copy()
        jumps[:, anchor] = 0
        with np.errstate(all="ignore"):
            found = elimination.visits(jumps, exits, np.eye(1, len(flow), anchor)[0])
        return self._normalised(found if np.isfinite(found).all() else flow)

    def _grouped(self, flows: Sparse) -> _Grouping:
        """Each state joins the source of its largest inflow, except for some that keep groups small."""
        size, target = flows.shape[0], sources(flows)
        strength = flows.data * self._random.uniform(1, 1.2, flows.nnz)
        strongest = strength == np.maximum.reduceat(strength, flows.indptr[:-1])[target]
        joins = strongest & (self._random.random(size) > _SHARE_OF_ROOTS)[target]
        forest = sparse.coo_array((strength[joins], (target[joins], flows.indices[joins])), shape=flows.shape)
        count, group = csgraph.connected_components(forest, directed=False)
        into, out_of = group[target].astype(np.int64), group[flows.indices]
        keys, slot = np.unique(np.where(into == out_of, count**2, into * count + out_of), return_inverse=True)
        keys = keys[keys < count**2]
        bounds = np.searchsorted(keys, np.arange(count + 1) * count).astype(np.int32)
        coarse = (np.ones(len(keys)), (keys % count).astype(np.int32), bounds)
        return _Grouping(group, slot, sparse.csr_array(coarse, shape=(count, count)))
