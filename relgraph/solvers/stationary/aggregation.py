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
from relgraph._support.work import spend
from relgraph.numerics import elimination
from relgraph.numerics.compressed import sources
from relgraph.numerics.wide import Wide
from relgraph.solvers.stationary.vector import FLOOR, SMALLEST, StationaryVector, with_data

# A level this small is solved by dense elimination.
_COARSEST = 300
# This fraction of the states join no other, which cuts long paths into small groups.
_FRACTION_OF_ROOTS = 0.12
# Jacobi smoothing is damped, since undamped it oscillates on a periodic chain.
_DAMPING = 0.8
# Jacobi sweeps before and after each coarse correction.
_SMOOTHINGS = 3
# Groups depend on the flows, so they are rebuilt while the solution still changes much.
_MOST_REGROUPINGS = 12
# The number of earlier cycles that Anderson's method mixes. Each takes two vectors of memory.
_HISTORY = 20
# So many cycles without a new least change mean that rounding has been reached.
_CYCLES_IN_A_STALL = 30
# Limits on the work: cycles, and cycles times links.
_MOST_CYCLES = 600
_MOST_LINK_CYCLES = 3e9
# A relative change of about a hundred rounding errors counts as convergence.
_SETTLED_CHANGE = 2e-14
# The gap between two solutions only estimates their error, so it is multiplied by this.
_SAFETY = 10
# The second solution's probabilities are perturbed by a few rounding errors.
_PERTURBATION = 1e-15
# Its floor is this much higher, so that entries which depend on the floor differ.
_SECOND_FLOOR = 100
# Two solutions further apart than this may both be much further from the truth.
_TRUSTED_GAP = 1e-3
# Groups are kept once a cycle changes no entry by more than about this fraction.
_REGROUP_CHANGE = 0.1
# Successive changes become nearly dependent, and Anderson's least squares ignores such directions.
_MIXING_RCOND = 1e-13
# Inflows are scaled by a random factor up to this, which breaks ties between equal ones.
_JITTER = 1.2
# The work of a cycle, for each link of the finest level.
_WORK_OF_A_LINK = 6e-8


def stationary(jumps: Sparse) -> StationaryVector:
    """The stationary vector of an irreducible chain of jump probabilities."""
    random = np.random.default_rng(0)
    first = _VCycles(jumps, FLOOR, random)
    x, change = first.solve(np.ones(jumps.shape[0]))
    nudged = with_data(jumps, jumps.data * (1 + _PERTURBATION * random.standard_normal(jumps.nnz)))
    start = first.perturbed(x)
    del first
    again, other_change = _VCycles(nudged, _SECOND_FLOOR * FLOOR, random).solve(start)
    relative = _SAFETY * (np.abs(again - x) / np.minimum(x, again) + max(change, other_change))
    worst = relative[x > SMALLEST].max()
    return StationaryVector(
        Wide.of(x), np.maximum(relative, worst if worst < _TRUSTED_GAP else max(worst, 1.0))
    )


@attrs.frozen(eq=False)
class _Grouping:
    """The `group` of each state, and each link's `slot` in `coarse`: one past the last within a group."""

    group: Ints
    slot: Ints
    coarse: Sparse


class _VCycles:
    """Matrices have a row for the links into each state. No entry or weight falls below `floor`."""

    def __init__(self, jumps: Sparse, floor: float, random: np.random.Generator) -> None:
        self._inward = sparse.csr_array(with_data(jumps, np.maximum(jumps.data, floor)).T)
        self._floor, self._random = floor, random
        self._groupings: list[_Grouping] = []

    def solve(self, x: Floats) -> tuple[Floats, float]:
        """The stationary vector, and the largest relative change in its last cycle."""
        for _ in range(_MOST_REGROUPINGS):
            self._groupings = []
            x = self._improved(x)
            before, x = x, self._improved(x)
            if np.abs(np.log(x / before))[x > SMALLEST].max() < _REGROUP_CHANGE:
                break
        return self._accelerated(x)

    def perturbed(self, x: Floats) -> Floats:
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
                mix = np.linalg.lstsq(
                    products[:used, :used], differences[:used] @ change, rcond=_MIXING_RCOND
                )[0]
                x = self._normalised(improved * np.exp(np.clip(-mix @ moves[:used], -2, 2)))
            last = improved, change
        return best, least

    def _normalised(self, x: Floats) -> Floats:
        return np.asarray(np.maximum(x / x.sum(), self._floor))

    def _improved(self, x: Floats) -> Floats:
        spend(_WORK_OF_A_LINK * self._inward.nnz)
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
        strength = flows.data * self._random.uniform(1, _JITTER, flows.nnz)
        strongest = strength == np.maximum.reduceat(strength, flows.indptr[:-1])[target]
        joins = strongest & (self._random.random(size) > _FRACTION_OF_ROOTS)[target]
        forest = sparse.coo_array((strength[joins], (target[joins], flows.indices[joins])), shape=flows.shape)
        count, group = csgraph.connected_components(forest, directed=False)
        into, out_of = group[target].astype(np.int64), group[flows.indices]
        keys, slot = np.unique(np.where(into == out_of, count**2, into * count + out_of), return_inverse=True)
        keys = keys[keys < count**2]
        bounds = np.searchsorted(keys, np.arange(count + 1) * count).astype(np.int32)
        coarse = (np.ones(len(keys)), (keys % count).astype(np.int32), bounds)
        return _Grouping(group, slot, sparse.csr_array(coarse, shape=(count, count)))
