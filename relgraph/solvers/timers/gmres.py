"""One cycle of GMRES (Saad and Schultz, 1986), for a caller that works out the true residual anyway.

Most solves here take three or four steps. SciPy's would add one more for that residual, and as much again
in its own bookkeeping.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from relgraph._support.arrays import Complexes

# The rows of a Krylov basis along which most of the next vector lies.
_LAST_FEW = 3
# A vector that keeps this share of its length has lost no orthogonality to speak of.
_LITTLE_CANCELLED = 0.5


def gmres_cycle(
    apply: Callable[[Complexes], Complexes], residual: Complexes, aim: float, most: int
) -> Complexes:
    """The x that brings `apply(x)` within the distance `aim` of `residual`, or nearest in `most` steps."""
    basis = np.empty((most + 1, len(residual)), dtype=complex)
    triangle = np.zeros((most, most), dtype=complex)
    target = [complex(np.linalg.norm(residual))]
    basis[0] = residual / target[0]
    rotations: list[tuple[complex, complex]] = []
    for step in range(most):
        image, parts, length = orthogonalised(apply(basis[step]), basis[: step + 1])
        column = parts.tolist()
        for k, (cosine, sine) in enumerate(rotations):
            upper, lower = column[k : k + 2]
            column[k : k + 2] = cosine.conjugate() * upper + sine * lower, cosine * lower - sine * upper
        pivot = math.hypot(abs(column[-1]), length)
        if not 0 < pivot < math.inf:
            break
        cosine, sine = column[-1] / pivot, length / pivot
        rotations.append((cosine, sine))
        triangle[: step + 1, step] = [*column[:-1], pivot]
        target[-1:] = cosine.conjugate() * target[-1], -sine * target[-1]
        if abs(target[-1]) <= aim:
            break
        basis[step + 1] = image / length
    if not (count := len(rotations)):
        return np.zeros_like(residual)
    weights = linalg.solve_triangular(triangle[:count, :count], np.array(target[:count]), check_finite=False)
    return np.asarray(weights @ basis[:count])


def orthogonalised(vector: Complexes, basis: Complexes) -> tuple[Complexes, Complexes, float]:
    """What is left of a vector beside the orthonormal rows of `basis`, its part along each, and that length.

    Gram and Schmidt's method must be run twice where much cancels. Most of a Krylov vector lies along the
    last few rows, so those are taken out first, which mostly spares the second run.
    """
    parts = np.zeros(len(basis), dtype=complex)
    length = math.inf
    for first in (max(len(basis) - _LAST_FEW, 0), 0, 0):
        found = (basis[first:] @ vector.conj()).conj()
        vector = vector - found @ basis[first:]
        parts[first:] += found
        before, length = length, math.sqrt(np.vdot(vector, vector).real)
        if length > _LITTLE_CANCELLED * before:
            break
    return vector, parts, length
