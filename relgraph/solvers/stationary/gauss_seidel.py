"""Gauss-Seidel sweeps for a chain that mixes fast, with a proof of their error.

A small change in a sweep proves nothing. With one anchor state's entry fixed, the others solve
y A = b, and the inverse of A is not negative. So if the residual is within e y, and some z has z A >= y,
the error is within e z. Such a z is sought by sweeps too, and then checked. A chain that mixes slowly
has none that sweeps can find, or one so large that the bound is useless.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Floats, Sparse
from relgraph._support.work import spend
from relgraph.numerics.compressed import forward_substitution, product_adder
from relgraph.numerics.reachability import descends
from relgraph.numerics.wide import Wide
from relgraph.solvers.stationary.vector import FLOOR, TARGET, StationaryVector

# A chain with a state this many jumps from its first mixes too slowly.
_DEEPEST = 1000
# Links are prepared for so many states at a time, as fresh memory for all would cost more than the work.
_STATES_IN_CACHE = 4096
# With fewer links, a search for classes costs next to nothing.
_MANY_LINKS = 100_000
# A chain that needs more is left to the other methods.
_MOST_SWEEPS = 600
# Measuring the change costs about half a sweep.
_SWEEPS_BETWEEN_CHECKS = 3
# The change stays large until flow has come back from the deepest states: up to a sweep for each jump.
# No trend is judged before that, or before this many sweeps.
_MOST_PATIENCE = 200
# The rate of convergence is averaged over this many checks, to give up early if it is too slow.
_CHECKS_IN_A_TREND = 8
# Sweeps first go this far. The error bound then shows whether more are needed.
_FIRST_CHANGE = 3e-11
# Below this relative change, the changes still to come are extrapolated, to at most so many times the last.
_NEARLY_SETTLED, _MOST_EXTRAPOLATED = 0.3, 10.0
# Their rate of decay is read off one state in so many. An odd number samples a grid of states evenly.
_SAMPLE_STEP = 31
# The relative rounding error of a computed residual.
_RESIDUAL_ROUNDING = 5e-16
# Added to the scale of residuals, so that what the floor adds is within rounding of it.
_LEAST_SCALE = FLOOR / _RESIDUAL_ROUNDING
# z converges at the rate of the solution. It gets twice as many sweeps, and these.
_EXTRA_SWEEPS = 10
# z is accepted once z A is this fraction of y, which loosens the bound at most fourfold.
_LEAST_MARGIN = 0.25
# The work for each link: of turning the matrix, and of a sweep.
_WORK_OF_TURNING, _WORK_OF_A_SWEEP = 2e-8, 1.5e-9


def attempts(weights: Sparse, prepared: "GaussSeidel | None" = None) -> Iterator[StationaryVector]:
    """The stationary vector of an irreducible chain, from each order of sweeping that converges.

    Sweeps work best outwards from a likely state. Most chains come in that order. Otherwise the state that is
    left most slowly is a good guess at the likeliest. The sweeps in the given order may be `prepared`.
    """
    chain = prepared or GaussSeidel(weights)
    root = int(chain.leaving.argmin())
    if chain.leads_outwards and (found := chain.stationary()) is not None:
        yield found
    if root or not chain.leads_outwards:
        order = csgraph.breadth_first_order(weights, root, return_predecessors=False)
        chain, place = GaussSeidel(weights[order][:, order]), np.argsort(order)
        if (found := chain.stationary()) is not None:
            yield StationaryVector(found.values[place], found.relative[place])


def if_plainly_irreducible(weights: Sparse) -> "GaussSeidel | None":
    """The sweeps of a large chain, if each state but the first has links to and from earlier ones.

    Such a chain is irreducible. Preparing its sweeps shows that, and so saves a search for its classes.
    """
    if weights.nnz < _MANY_LINKS or not descends(weights) or not weights.data.all():
        return None
    chain = GaussSeidel(weights)
    return chain if chain.leads_outwards else None


def _still_to_come(first: Floats, second: Floats, third: Floats) -> float:
    """The sum of all later changes over the last, if they fall as in these three sweeps (Aitken's method)."""
    with np.errstate(all="ignore"):
        last = 1 - second / third
        slowing = (second - first) / third - last
        return float(np.clip(np.nan_to_num(slowing @ last / (slowing @ slowing)), 0, _MOST_EXTRAPOLATED))


class GaussSeidel:
    """Balances the flow through each state with its inflow, one state after another.

    The flows before and after a sweep lie end to end. A state reads the new flow of those before it, and the
    old flow of the others.
    """

    def __init__(self, weights: Sparse) -> None:
        leaving = weights @ np.ones(weights.shape[0])
        spend(_WORK_OF_TURNING * weights.nnz)
        self._work_of_a_sweep = _WORK_OF_A_SWEEP * (weights.nnz + 2 * len(leaving))
        inward, size = sparse.csr_array(weights.T), len(leaving)
        self.leaving, self._first_source = leaving, inward.indices.take(inward.indptr[:-1], mode="clip")
        self._is_entered = bool(np.diff(inward.indptr).all())
        for first in range(0, size, _STATES_IN_CACHE):
            bounds = inward.indptr[first : first + _STATES_IN_CACHE + 1]
            source = inward.indices[bounds[0] : bounds[-1]]
            inward.data[bounds[0] : bounds[-1]] /= leaving.take(source)
            target = np.arange(first, first + len(bounds) - 1, dtype=source.dtype).repeat(np.diff(bounds))
            source += (source < target) * source.dtype.type(size)
        rows = sparse.csr_array((inward.data, inward.indices, inward.indptr), shape=(size, 2 * size))
        self._substitute, self._add_inflow = forward_substitution(rows), product_adder(rows)
        self._both = np.empty((2, size))

    @property
    def leads_outwards(self) -> bool:
        """Whether each state but the first is entered from an earlier one."""
        return self._is_entered and bool((self._first_source < np.arange(len(self.leaving)))[1:].all())

    def stationary(self) -> StationaryVector | None:
        """The stationary vector, or None if sweeps do not suit the chain."""
        state, depth = len(self.leaving) - 1, 0
        while state and depth <= _DEEPEST:
            state, depth = self._first_source[state], depth + 1
        if depth > _DEEPEST:
            return None
        flow = np.zeros(len(self.leaving))
        self.sweep(flow, 1, np.eye(1, len(flow))[0])
        sweeps = self.converge(flow, _FIRST_CHANGE, min(depth, _MOST_PATIENCE))
        certificate = self.certificate(flow, sweeps) if sweeps else None
        if certificate is None:
            return None
        residual, enough = self.residual(flow), TARGET / (certificate / (flow + _LEAST_SCALE)).max()
        if residual > enough:
            self.converge(flow, max(enough, 2 * _RESIDUAL_ROUNDING), 0)
            residual = self.residual(flow)
        return StationaryVector(
            Wide.of(flow) / Wide.of(self.leaving), residual * certificate / flow + _RESIDUAL_ROUNDING
        )

    def sweep(self, flow: Floats, times: int, source: Floats | float = 0.0) -> None:
        """Update `flow` in place so many times, with `source` added to each state's inflow."""
        spend(times * self._work_of_a_sweep)
        old, new = self._both
        for done in range(times):
            old[:] = new if done else flow
            new[:] = source
            self._substitute(self._both.ravel())
        flow[:] = new

    def imbalance(self, flow: Floats) -> Floats:
        """Each state's inflow less its flow."""
        self._both[:] = flow
        self._add_inflow(self._both.ravel(), inflow := np.zeros(len(flow)))
        return inflow - flow

    def converge(self, flow: Floats, wanted: float, patience: int) -> int:
        """Sweep until the relative change is below `wanted`. Returns the sweeps, or 0 if too slow."""
        changes = []
        for done in range(_SWEEPS_BETWEEN_CHECKS, _MOST_SWEEPS, _SWEEPS_BETWEEN_CHECKS):
            self.sweep(flow, _SWEEPS_BETWEEN_CHECKS - 1)
            before = self._both[0, ::_SAMPLE_STEP].copy()
            self.sweep(flow, 1)
            old, new = np.maximum(self._both, FLOOR, out=self._both)
            factor = _still_to_come(before, old[::_SAMPLE_STEP], new[::_SAMPLE_STEP])
            ratios = np.divide(new, old, out=old)
            largest = np.log(max(ratios.max(), 1 / ratios.min()))
            changes.append(largest / wanted)
            if wanted < largest < _NEARLY_SETTLED:
                # No flow may lose more than half, so all stay positive.
                factor = min(factor, 0.5 / largest)
                ratios *= factor
                flow *= np.add(ratios, 1 - factor, out=ratios)
            np.maximum(np.divide(flow, new.max(), out=flow), FLOOR, out=flow)
            if changes[-1] <= 1:
                return done
            if len(changes) > 2 * _CHECKS_IN_A_TREND + patience // _SWEEPS_BETWEEN_CHECKS:
                trend = np.log(changes[-1 - _CHECKS_IN_A_TREND] / changes[-1]) / _CHECKS_IN_A_TREND
                if trend * (_MOST_SWEEPS - done) < np.log(changes[-1]) * _SWEEPS_BETWEEN_CHECKS:
                    break
        return 0

    def residual(self, flow: Floats) -> float:
        """The largest imbalance of a state, relative to its flow."""
        return float((np.abs(self.imbalance(flow)) / (flow + _LEAST_SCALE)).max() + _RESIDUAL_ROUNDING)

    def certificate(self, flow: Floats, most_sweeps: int) -> Floats | None:
        """The z of the error bound above, or None if sweeps find none.

        It solves the balance equations with a source in every state and a drain in the anchor.
        """
        scale, anchor = flow + _LEAST_SCALE, int(flow.argmax())
        source = scale.copy()
        source[anchor] -= scale.sum()
        z = np.zeros(len(flow))
        for _ in range(0, 2 * most_sweeps + _EXTRA_SWEEPS, _SWEEPS_BETWEEN_CHECKS):
            self.sweep(z, _SWEEPS_BETWEEN_CHECKS, source)
            z -= z[anchor] / flow[anchor] * flow
            z[anchor] = 0
            margin = (-self.imbalance(z) - 4 * _RESIDUAL_ROUNDING * np.abs(z)) / scale
            margin[anchor] = 1
            if margin.min() > _LEAST_MARGIN:
                return np.asarray(z / margin.min())
        return None
