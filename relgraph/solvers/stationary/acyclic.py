"""Visits to a chain whose communicating classes are all tiny, by one triangular solve."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from relgraph._support.arrays import Floats, Ints, Sparse
from relgraph.numerics.compressed import sources
from relgraph.numerics.elimination import inverses
from relgraph.solvers.stationary.vector import with_data

# Bounds the memory of the dense blocks that are inverted together.
_ENTRIES_IN_A_BATCH = 200_000


def visits(weights: Sparse, exits: Floats, start: Floats, label: Ints) -> Floats:
    """Solve x (D - W) = start, a row at a time. `label` gives the classes, rising along states and links."""
    crossing = label[sources(weights)] != label[weights.indices]
    between, within = (with_data(weights, weights.data * kept) for kept in (crossing, ~crossing))
    stays = _stays(within, exits + between.sum(axis=1), label)
    triangle = sparse.eye_array(len(exits), format="csr") - between @ stays
    # SuperLU takes only 32-bit indices, and SciPy before 1.17.1 does not convert them.
    triangle.indices, triangle.indptr = sparse.safely_cast_index_arrays(triangle, np.int32, "SuperLU")
    found = spsolve_triangular(triangle.T, stays.T @ start.T, lower=True, unit_diagonal=True)
    return np.asarray(found.T)


def _stays(within: Sparse, exits: Floats, label: Ints) -> Sparse:
    """The visits to each state of a class before it is left, from each of its states."""
    sizes = np.bincount(label - label[0])
    firsts = np.cumsum(sizes) - sizes
    rows, columns, values = [], [], []
    for size in np.unique(sizes).tolist():
        alike = firsts[sizes == size]
        for batch in np.array_split(alike, 1 + len(alike) * size**2 // _ENTRIES_IN_A_BATCH):
            states = batch[:, None] + np.arange(size)
            down, across = np.repeat(states, size, axis=1).ravel(), np.tile(states, size).ravel()
            blocks = within[down, across].reshape(-1, size, size)
            rows.append(down)
            columns.append(across)
            values.append(inverses(blocks, exits[states]).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), places), shape=within.shape)
