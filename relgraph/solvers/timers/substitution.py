"""Forward substitution through the phase expansion, without forming its Kronecker sums.

Above its diagonal, a timer's generator is the outer product of its coupling with itself. So an entry needs
only a running sum over the earlier phases of each of its timers, and the finished sum is the rate of firing.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from relgraph._support.arrays import Complexes, Floats, Ints, Sparse
from relgraph._support.caching import cached_property
from relgraph.numerics.jit import jitted
from relgraph.solvers.timers.expansion import Expansion

# From a right-hand side to the solution. Either may have a column for each of several.
Substitution: TypeAlias = Callable[[Complexes], Complexes]

# Up to this size SuperLU is quick enough, and spares a small model the loading of a compiler.
_MOST_UNCOMPILED = 6000


class Triangle:
    """The equations of all slots, given the `feeds` from earlier entries into later ones."""

    def __init__(self, expansion: Expansion, feeds: Sparse) -> None:
        self._expansion, self._feeds = expansion, feeds

    def substitution(self, diagonal: Complexes) -> Substitution:
        """The solver for this diagonal, which is 1 for the slots that belong to no state."""
        if len(diagonal) <= _MOST_UNCOMPILED:
            # SuperLU finds nothing to eliminate in a triangle, and lends only its substitution.
            matrix = self._matrix.copy()
            matrix.data[matrix.indptr[:-1]] = diagonal
            factors = splu(
                matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1, options={"Equil": False}
            )
            solve: Substitution = factors.solve
            return solve
        arrays = (1 / diagonal, *self._arrays)

        def compiled(given: Complexes) -> Complexes:
            if given.ndim > 1:
                return np.column_stack([compiled(column) for column in given.T])
            vector = np.array(given, dtype=complex)
            _compiled()(vector, *arrays)
            return vector

        return compiled

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        """What the compiled loop reads. An unsigned index spares it the test for counting from the end."""
        bounds, sums, coupling, times = self._expansion.firings
        feed_bounds, feed_from, bounds, sums = (
            index.astype(np.uint32) for index in (self._feeds.indptr, self._feeds.indices, bounds, sums)
        )
        return feed_bounds, feed_from, self._feeds.data, bounds, sums, coupling, coupling * times

    @cached_property
    def _matrix(self) -> Sparse:
        """The lower triangle, with ones for the diagonal, which is the first entry of each column."""
        bounds, column, coupling, times = self._expansion.firings
        size, feeds = self._expansion.size, self._feeds
        row = np.arange(size).repeat(np.diff(bounds))
        # An entry reads every earlier one that adds to the same running sum.
        order = np.argsort(column, kind="stable")
        earlier = np.arange(len(order)) - np.searchsorted(column[order], column[order])
        # A pair for each entry and each of the `earlier` ones, which lie 1, 2, ... places before it.
        later = np.arange(len(order)).repeat(earlier)
        distance = 1 + np.arange(len(later)) - (earlier.cumsum() - earlier)[later]
        reads, read = order[later], order[later - distance]
        fed, every = np.arange(size).repeat(np.diff(feeds.indptr)), np.arange(size)
        values = [(coupling * times)[reads] * coupling[read], -coupling, -feeds.data, np.ones(size)]
        rows, columns = [row[reads], column, fed, every], [row[read], row, feeds.indices, every]
        places = (np.concatenate(indices).astype(np.int32) for indices in (rows, columns))
        return sparse.csc_array((np.concatenate(values), tuple(places)), shape=(size, size))


@functools.cache
def _compiled() -> Callable[..., None]:
    return jitted(_substitute, fastmath={"contract"})


def _substitute(
    vector: Complexes,
    inverse: Complexes,
    feed_bounds: Ints,
    feed_from: Ints,
    feed: Floats | Complexes,
    bounds: Ints,
    sums: Ints,
    coupling: Floats,
    drain: Floats,
) -> None:
    """Overwrite the right-hand side `vector` with the solution."""
    for row in range(len(vector)):
        value = vector[row]
        for k in range(feed_bounds[row], feed_bounds[row + 1]):
            value += feed[k] * vector[feed_from[k]]
        for k in range(bounds[row], bounds[row + 1]):
            factor, running = drain[k], vector[sums[k]]
            value -= complex(factor * running.real, factor * running.imag)
        value *= inverse[row]
        vector[row] = value
        for k in range(bounds[row], bounds[row + 1]):
            vector[sums[k]] += complex(coupling[k] * value.real, coupling[k] * value.imag)
