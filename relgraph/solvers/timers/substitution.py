"""Forward substitution through the phase expansion, without forming its Kronecker sums.

Above its diagonal, a timer's generator is the outer product of its coupling with itself. So an entry needs
only a running sum over the earlier phases of each of its timers, and the finished sum is the rate of firing.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from relgraph._support.arrays import Complexes, Sparse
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
        """The solver for this diagonal, which is 1 outside the states' own tensors."""
        if len(diagonal) <= _MOST_UNCOMPILED:
            # SuperLU finds nothing to eliminate in a triangle, and lends only its substitution.
            matrix = sparse.csc_array(self._off_diagonal + sparse.diags_array(diagonal))
            factors = splu(
                matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1, options={"Equil": False}
            )
            solve: Substitution = factors.solve
            return solve
        arrays = (
            1 / diagonal,
            self._feeds.indptr,
            self._feeds.indices,
            self._feeds.data,
            *self._expansion.firings,
        )

        def compiled(given: Complexes) -> Complexes:
            if given.ndim > 1:
                return np.column_stack([compiled(column) for column in given.T])
            vector = np.array(given, dtype=complex)
            _compiled()(vector, *arrays)
            return vector

        return compiled

    @functools.cached_property
    def _off_diagonal(self) -> Sparse:
        bounds, column, coupling, times = self._expansion.firings
        column, bounds = column.astype(np.int32), bounds.astype(np.int32)
        adding, reading = (
            sparse.csr_array((values, column, bounds), shape=self._feeds.shape)
            for values in (coupling, coupling * times)
        )
        return sparse.csc_array(sparse.tril(reading @ adding.T, -1) - adding.T - self._feeds)


@functools.cache
def _compiled() -> Callable[..., None]:
    import numba

    loop: Callable[..., None] = numba.njit(cache=True, nogil=True, fastmath={"contract"})(_substitute)
    return loop


def _substitute(
    vector: Any,
    inverse: Any,
    feed_bounds: Any,
    feed_from: Any,
    feed: Any,
    bounds: Any,
    sums: Any,
    coupling: Any,
    times: Any,
) -> None:
    """Overwrite the right-hand side `vector` with the solution."""
    for row in range(len(vector)):
        value = vector[row]
        for k in range(feed_bounds[row], feed_bounds[row + 1]):
            value += feed[k] * vector[feed_from[k]]
        for k in range(bounds[row], bounds[row + 1]):
            factor, running = coupling[k] * times[k], vector[sums[k]]
            value -= complex(factor * running.real, factor * running.imag)
        value *= inverse[row]
        vector[row] = value
        for k in range(bounds[row], bounds[row + 1]):
            vector[sums[k]] += complex(coupling[k] * value.real, coupling[k] * value.imag)
