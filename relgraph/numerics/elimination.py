"""Dense Gaussian elimination that never subtracts (Grassmann, Taksar and Heyman, 1985).

Each pivot is rebuilt as the sum of what leaves its state, so every entry of a solution keeps its
relative accuracy however stiff the chain is.
"""

import numpy as np

from relgraph.arrays import Floats


def visits(weights: Floats, exits: Floats, start: Floats) -> Floats:
    """Solve x (D - W) = start, where D holds the row sums of W plus `exits`.

    The diagonal of W is ignored. Every state must lead to an exit. With rates, x is the mean time in
    each state; with jump probabilities, the mean number of visits. `start` may hold several rows.
    """
    size = len(weights)
    table = np.column_stack([exits, weights]).astype(float)
    x = np.array(start, dtype=float, ndmin=2)
    pivots = np.empty(size)
    for k in range(size - 1, -1, -1):
        pivots[k] = table[k, : k + 1].sum()
        onward = table[k, : k + 1] / pivots[k]
        table[:k, : k + 1] += np.outer(table[:k, k + 1], onward)
        x[:, :k] += np.outer(x[:, k], onward[1:])
    for k in range(size):
        x[:, k] = (x[:, k] + x[:, :k] @ table[:k, k + 1]) / pivots[k]
    return x.reshape(np.shape(start))
