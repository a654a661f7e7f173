"""The variance of a passage time that is nearly fixed, where its second moment less its squared mean cancels.

By the law of total variance, each visit to a node adds the variance of its own length plus the mean time
that remains after it. No term of that sum is negative.
"""

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from relgraph._support.arrays import Floats, Ints
from relgraph.engines.state_space.processes import NodeExits, ProcessSolver
from relgraph.numerics.compressed import assembled
from relgraph.numerics.reachability import reachable

# The spacing of floats, which limits how finely a narrow distribution can be placed far from 0.
_TIME_ROUNDING = 2e-16


def by_total_variance(solver: ProcessSolver) -> tuple[float, float]:
    """The variance of the time until a closed class is entered, and its absolute error."""
    jumps, passing = solver.jumps(), ~solver.embedded.recurrent
    passing &= reachable(solver.embedded.weights, solver.nodes != 0)
    kept = passing[jumps.src]
    jumps = NodeExits(*(part[kept] for part in attrs.astuple(jumps)))
    count = len(passing)
    chances = assembled(jumps.src, jumps.dst, jumps.chance, (count, count))
    stays = np.bincount(jumps.src, jumps.chance * jumps.mean, count)
    remaining = spsolve(sparse.csc_array(sparse.eye_array(count) - chances), stays)
    flow = _visits(solver, jumps)[jumps.src] * jumps.chance
    # The mean time from the start is also known without subtraction, which shows the error of this solve.
    mean = float(solver.before_absorption.time.sum())
    relative = solver.before_absorption.error + (abs(solver.nodes @ remaining / mean - 1) if mean else 0.0)

    first = np.flatnonzero(solver.nodes)
    weights = np.append(flow, solver.nodes[first])
    ends = np.append(jumps.mean + remaining[jumps.dst], remaining[first])
    deviations = _deviations(np.append(jumps.src, np.full(len(first), count)), weights, ends)
    variance = float(flow @ jumps.variance + weights @ deviations**2)
    placing = _TIME_ROUNDING * flow @ (jumps.mean * np.sqrt(jumps.variance))
    return variance, float(relative * (2 * variance + weights @ (np.abs(deviations) * ends)) + placing)


def _visits(solver: ProcessSolver, jumps: NodeExits) -> Floats:
    """The mean number of visits to each node. A Markov chain's own solution counts time instead."""
    per_visit = np.bincount(jumps.src, jumps.chance * jumps.mean, len(solver.nodes))
    visits, duration = solver.absorption.visits[0], solver.embedded.duration
    return np.asarray(visits * np.divide(duration, per_visit, out=np.ones(len(visits)), where=per_visit > 0))


def _deviations(group: Ints, weights: Floats, values: Floats) -> Floats:
    """Each value less the weighted mean of its group. Where a group's values are equal, exactly 0."""
    _, first, member = np.unique(group, return_index=True, return_inverse=True)
    offsets = values - values[first][member]
    totals = np.maximum(np.bincount(member, weights), 1e-300)
    return np.asarray(offsets - (np.bincount(member, weights * offsets) / totals)[member])
