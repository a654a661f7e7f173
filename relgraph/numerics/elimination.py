"""Dense Gaussian elimination that never subtracts (Grassmann, Taksar and Heyman, 1985).

Each pivot is rebuilt as the sum of what leaves its state, so every entry of a solution keeps its
relative accuracy however stiff the chain is. Tables hold weights negated, as in D - W, so that the
subtractions inside BLAS only ever add magnitudes.
"""

import numpy as np
from scipy.linalg import blas

from relgraph._support.arrays import Floats
from relgraph._support.work import spend

# Larger tables are halved recursively, so that most of the work is done by BLAS.
_BLOCK = 32
# The work of one pivot's NumPy calls, and of one multiplication in a matrix product.
_WORK_OF_A_PIVOT, _WORK_OF_A_PRODUCT = 1e-5, 8e-11


def visits(weights: Floats, exits: Floats, start: Floats) -> Floats:
    """Solve x (D - W) = start, where D holds the row sums of W plus `exits`.

    The diagonal of W is ignored. Every state must lead to an exit. With rates, x is the mean time in
    each state; with jump probabilities, the mean number of visits. `start` may hold several rows.
    """
    rows = np.array(start, dtype=float, ndmin=2)
    if rows.size:
        factors = _factored(-np.column_stack([weights, exits]).astype(float))
        rows = over_lower(over_upper(rows, factors), factors)
    return rows.reshape(np.shape(start))


def eliminate(table: Floats, count: int) -> None:
    """Eliminate the first `count` states of `table` in place. Its last column holds the exits.

    Their columns become those of L, and their rows those of U, whose diagonal of ones is left out.
    The rest becomes the table of the chain that is censored to the other states.
    """
    spend(_WORK_OF_A_PRODUCT * count * table.size)
    factors = _factored(np.column_stack([table[:count, :count], table[:count, count:].sum(axis=1)]))
    table[:count, :count] = factors
    table[:count, count:] = blas.dtrsm(1.0, factors, table[:count, count:], lower=True)
    if count < len(table):
        table[count:, :count] = over_upper(table[count:, :count], factors)
        table[count:, count:] -= table[count:, :count] @ table[:count, count:]


def over_upper(rows: Floats, factors: Floats) -> Floats:
    """`rows` times the inverse of U."""
    return np.asarray(blas.dtrsm(1.0, factors, rows, side=1, diag=True))


def over_lower(rows: Floats, factors: Floats) -> Floats:
    """`rows` times the inverse of L."""
    return np.asarray(blas.dtrsm(1.0, factors, rows, side=1, lower=True))


def inverses(weights: Floats, exits: Floats) -> Floats:
    """The inverse of D - W for each of many small chains of one size. The first axis runs over the chains."""
    size = exits.shape[1]
    table = np.concatenate([weights, exits[:, :, None], np.broadcast_to(np.eye(size), weights.shape)], axis=2)
    for k in range(size):
        onward = table[:, k, k + 1 :] / table[:, k, k + 1 : size + 1].sum(axis=1, keepdims=True)
        table[:, :, k + 1 :] += table[:, :, k, None] * onward[:, None]
        table[:, k, k + 1 :] = onward
    return table[:, :, size + 1 :]


def _factored(table: Floats) -> Floats:
    """L and U in one square, from a table with one column of exits. The table is overwritten."""
    size = len(table)
    if size > _BLOCK:
        half = size // 2
        eliminate(table, half)
        table[half:, half:size] = _factored(table[half:, half:])
    else:
        spend(_WORK_OF_A_PIVOT * size)
        for k in range(size):
            onward = table[k, k + 1 :]
            table[k, k] = pivot = -np.add.reduce(onward)
            onward /= pivot
            table[k + 1 :, k + 1 :] -= table[k + 1 :, k, None] * onward
    return np.asfortranarray(table[:, :size])
