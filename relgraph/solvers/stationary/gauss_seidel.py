"""Gauss-Seidel sweeps for a chain that mixes fast, with a proof of their error.

A small change in a sweep proves nothing. With one anchor state's entry fixed, the others solve
y A = b, and the inverse of A is not negative. So if the residual is within e y, and some z has z A >= y,
the error is within e z. Such a z is sought by sweeps too, and then checked. A chain that mixes slowly
has none that sweeps can find, or one so large that the bound is useless.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Floats, Ints, Sparse
from relgraph.numerics.wide import Wide
from relgraph.solvers.stationary.vector import FLOOR, TARGET, StationaryVector, with_data

# Each level is a separate sparse product, and a chain with so many mixes slowly anyway.
_MOST_LEVELS = 1000
# A chain that needs more is left to the other methods.
_MOST_SWEEPS = 600
# Measuring the change costs about as much as a sweep.
_SWEEPS_BETWEEN_CHECKS = 3
# The rate of convergence is averaged over this many checks, to give up early if it is too slow.
_CHECKS_IN_A_TREND = 8
# Sweeps first go this far. The error bound then shows whether more are needed.
_FIRST_CHANGE = 1e-11
# The relative rounding error of a computed residual.
_RESIDUAL_ROUNDING = 5e-16
# Added to the scale of residuals, so that what the floor adds is within rounding of it.
_LEAST_SCALE = FLOOR / _RESIDUAL_ROUNDING
# z converges at the rate of the solution. It gets twice as many sweeps, and these.
_EXTRA_SWEEPS = 10
# z is accepted once z A is this fraction of y, which loosens the bound at most fourfold.
_LEAST_MARGIN = 0.25


def stationary(weights: Sparse) -> StationaryVector | None:
    """The stationary vector of an irreducible chain, or None if sweeps do not suit it."""
    leaving = weights @ np.ones(weights.shape[0])
    # The state that is left most slowly is a good guess at the likeliest.
    levels = _levels(weights, int(leaving.argmin()))
    if levels is None:
        return None
    chain = _GaussSeidel(
        with_data(weights, weights.data / np.repeat(leaving, np.diff(weights.indptr))), levels
    )
    flow = np.zeros(len(leaving))
    flow[levels[0]] = 1
    chain.sweep(flow)
    sweeps = chain.converge(flow, _FIRST_CHANGE)
    certificate = chain.certificate(flow, sweeps) if sweeps else None
    if certificate is None:
        return None
    residual, enough = chain.residual(flow), TARGET / 2 / (certificate / (flow + _LEAST_SCALE)).max()
    if residual > enough:
        chain.converge(flow, max(enough, 2 * _RESIDUAL_ROUNDING))
        residual = chain.residual(flow)
    return StationaryVector(
        Wide.of(flow) / Wide.of(leaving), residual * certificate / flow + _RESIDUAL_ROUNDING
    )


class _GaussSeidel:
    """Balances the flow through each state with its inflow, a level at a time and the first level last."""

    def __init__(self, jumps: Sparse, levels: list[Ints]) -> None:
        self._inward = sparse.csr_array(jumps.T)
        self._levels = [(level, self._inward[level]) for level in (*levels[1:], levels[0])]

    def sweep(self, flow: Floats) -> None:
        for level, inward in self._levels:
            flow[level] = inward @ flow

    def converge(self, flow: Floats, wanted: float) -> int:
        """Sweep until the relative change is below `wanted`. Returns the sweeps, or 0 if too slow."""
        changes = []
        for done in range(_SWEEPS_BETWEEN_CHECKS, _MOST_SWEEPS, _SWEEPS_BETWEEN_CHECKS):
            for _ in range(_SWEEPS_BETWEEN_CHECKS - 1):
                self.sweep(flow)
            before = np.maximum(flow, FLOOR)
            self.sweep(flow)
            changes.append(np.abs(np.log(np.maximum(flow, FLOOR) / before)).max() / wanted)
            np.maximum(flow / max(flow.max(), FLOOR), FLOOR, out=flow)
            if changes[-1] <= 1:
                return done
            if len(changes) > 2 * _CHECKS_IN_A_TREND:
                trend = np.log(changes[-1 - _CHECKS_IN_A_TREND] / changes[-1]) / _CHECKS_IN_A_TREND
                if trend * (_MOST_SWEEPS - done) < np.log(changes[-1]) * _SWEEPS_BETWEEN_CHECKS:
                    break
        return 0

    def residual(self, flow: Floats) -> float:
        """The largest imbalance of a state, relative to its flow."""
        return float((np.abs(self._inward @ flow - flow) / (flow + _LEAST_SCALE)).max() + _RESIDUAL_ROUNDING)

    def certificate(self, flow: Floats, most_sweeps: int) -> Floats | None:
        """The z of the error bound above, or None if sweeps find none.

        It solves the balance equations with a source in every state and a drain in the anchor.
        """
        scale, anchor = flow + _LEAST_SCALE, int(flow.argmax())
        source = scale.copy()
        source[anchor] -= scale.sum()
        sourced = [(level, inward, source[level]) for level, inward in self._levels]
        z = np.zeros(len(flow))
        for done in range(1, 2 * most_sweeps + _EXTRA_SWEEPS):
            for level, inward, added in sourced:
                z[level] = inward @ z + added
            if done % _SWEEPS_BETWEEN_CHECKS == 0:
                z -= z[anchor] / flow[anchor] * flow
                z[anchor] = 0
                margin = (z - self._inward @ z - 4 * _RESIDUAL_ROUNDING * np.abs(z)) / scale
                margin[anchor] = 1
                if margin.min() > _LEAST_MARGIN:
                    return np.asarray(z / margin.min())
        return None


def _levels(weights: Sparse, root: int) -> list[Ints] | None:
    """The states at each distance from `root`, or None if there are too many distances."""
    order, parent = csgraph.breadth_first_order(weights, root)
    place = np.empty(len(order), dtype=np.intp)
    place[order] = np.arange(len(order))
    parent_place, bounds = place[parent[order[1:]]], [0, 1]
    while bounds[-1] < len(order):
        if len(bounds) > _MOST_LEVELS:
            return None
        bounds.append(1 + int(np.searchsorted(parent_place, bounds[-1])))
    return [np.sort(order[first:end]).astype(np.intp) for first, end in itertools.pairwise(bounds)]
