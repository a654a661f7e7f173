"""A fixed time as phases, by the Padé approximant of exp(-s) whose numerator has two degrees less.

Of those that never exceed 1 in the right half-plane it falls the fastest, so it least often ends before a far
shorter timer. It is the stability function of the Lobatto IIIC method, and so has a tridiagonal form (Hairer
and Wanner, 1996, IV.5), which keeps the digits that the polynomials' coefficients would lose.
"""

import functools

import numpy as np

from relgraph._support.arrays import Complexes
from relgraph.solvers.timers import basis

# The phases of a fixed time at each level of refinement.
PHASES_BY_LEVEL = (3, 5, 7, 10, 14, 18, 23, 29, 36)
# The coefficients are found by least squares, from this many points of the imaginary axis for each.
_POINTS_FOR_A_PHASE = 4


def fixed_time(time: float, phases: int) -> tuple[Complexes, Complexes]:
    """The rates of the phases, and the coefficients of the density on their basis."""
    rates, coefficients = _unit_time(phases)
    return rates / time, coefficients / np.sqrt(time)


@functools.cache
def _unit_time(phases: int) -> tuple[Complexes, Complexes]:
    beside = 0.5 / np.sqrt(4 * np.arange(1, phases) ** 2 - 1)
    matrix = np.diag(beside, -1) - np.diag(beside, 1)
    matrix[0, 0], matrix[-1, -1] = 0.5, 1 / (2 * phases - 2)
    matrix[-1, -2] *= (2 * phases - 1) / (phases - 1)
    rates = np.sort_complex(1 / np.linalg.eigvals(matrix).astype(complex))[::-1]
    count = _POINTS_FOR_A_PHASE * phases
    points = 1j * phases * np.tan(np.pi * ((np.arange(count) + 0.5) / count - 0.5))
    values = 1 - points * np.linalg.inv(np.eye(phases) + points[:, None, None] * matrix)[:, 0, 0]
    return rates, np.linalg.lstsq(basis.transforms(rates, points), values, rcond=None)[0].astype(complex)
