"""Balance equations of a chain given by non-negative sparse weights with an empty diagonal.

The weights may be rates or jump probabilities. Each function also returns an estimate of the largest
relative error of any entry of its answer.
"""

import numpy as np

from relgraph.arrays import Floats, Sparse
from relgraph.numerics import elimination

_ROUNDING_PER_STATE = 1e-15


def visits(weights: Sparse, exits: Floats, start: Floats) -> tuple[Floats, float]:
    """Solve x (D - W) = start, where D holds the row sums of W plus `exits`.

    Every state must lead to an exit. `start` is not negative, and may hold several rows.
    """
    return elimination.visits(weights.toarray(), exits, start), _ROUNDING_PER_STATE * len(exits)


def stationary(weights: Sparse) -> tuple[Floats, float]:
    """Solve x (D - W) = 0 with x summing to 1, for an irreducible chain."""
    dense = weights.toarray()
    x = np.append(1.0, elimination.visits(dense[1:, 1:], dense[1:, 0], dense[0, 1:]))
    return x / x.sum(), _ROUNDING_PER_STATE * len(x)
