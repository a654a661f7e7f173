"""A fixed time as phases, by the Padé approximant of exp(-s) whose numerator has two degrees less.

Of those that never exceed 1 in the right half-plane it falls the fastest, so it least often ends before a far
shorter timer. It is the stability function of the Lobatto IIIC method, and so has a tridiagonal form (Hairer
and Wanner, 1996, IV.5), which keeps the digits that the polynomials' coefficients would lose.
"""

import functools

import attrs
import numpy as np

from relgraph._support.arrays import Complexes, Floats
from relgraph.solvers.timers import basis

# The phases of a fixed time at each level of refinement.
PHASES_BY_LEVEL = (3, 5, 7, 10, 14, 18, 23, 29, 36)
# The moments of a later timer's age. They must grow at each level, so that their error shows. With as many as
# there are phases, rounding would be magnified by the polynomials' growth beyond the fixed time.
MOMENTS_BY_LEVEL = (2, 3, 4, 5, 6, 7, 8, 9, 10)
# The coefficients are found by least squares, from this many points of the imaginary axis for each.
_POINTS_FOR_A_PHASE = 4


def fixed_time(time: float, phases: int) -> tuple[Complexes, Complexes]:
    """The rates of the phases, and the coefficients of the density on their basis."""
    rates, coefficients = _unit_time(phases)
    return rates / time, coefficients / np.sqrt(time)


def with_later_timers(fixed: basis.Basis, time: float, count: int) -> basis.Basis:
    """The basis of a fixed time, with later timers whose ages are held as so many Legendre moments."""
    new, ageing, phases = _unit_moments(fixed.size)
    scaled = phases[:count] / (np.sqrt(time) * fixed.exits[0])
    later = basis.LaterTimer(new[:count], ageing[:count, :count] / time, scaled)
    return attrs.evolve(fixed, later=later)


@functools.cache
def _unit_moments(phases: int) -> tuple[Floats, Floats, Complexes]:
    """The orthonormal polynomials on [0, 1] at 0, their derivatives, and for each the matching phases."""
    degree = np.arange(phases)
    norms, signs = np.sqrt(2.0 * degree + 1), (-1.0) ** degree
    slopes = np.tril(np.outer(norms, norms) * (1 - np.outer(signs, signs)))
    # The approximant in terms of those moments: how much each adds to the rate of ending, and takes away.
    ending = norms * np.append(np.ones(phases - 1), (phases - 1) / (2 * phases - 1))
    points = _points(phases)
    inverses = np.linalg.inv(points[:, None, None] * np.eye(phases) - slopes + np.outer(norms, ending))
    return signs * norms, slopes, _on_the_basis(_unit_time(phases)[0], points, ending @ inverses).T


@functools.cache
def _unit_time(phases: int) -> tuple[Complexes, Complexes]:
    beside = 0.5 / np.sqrt(4 * np.arange(1, phases) ** 2 - 1)
    matrix = np.diag(beside, -1) - np.diag(beside, 1)
    matrix[0, 0], matrix[-1, -1] = 0.5, 1 / (2 * phases - 2)
    matrix[-1, -2] *= (2 * phases - 1) / (phases - 1)
    rates = np.sort_complex(1 / np.linalg.eigvals(matrix).astype(complex))[::-1]
    points = _points(phases)
    values = 1 - points * np.linalg.inv(np.eye(phases) + points[:, None, None] * matrix)[:, 0, 0]
    return rates, _on_the_basis(rates, points, values)


def _points(phases: int) -> Complexes:
    count = _POINTS_FOR_A_PHASE * phases
    return np.asarray(1j * phases * np.tan(np.pi * ((np.arange(count) + 0.5) / count - 0.5)))


def _on_the_basis(rates: Complexes, points: Complexes, transforms: Complexes) -> Complexes:
    return np.linalg.lstsq(basis.transforms(rates, points), transforms, rcond=None)[0].astype(complex)
