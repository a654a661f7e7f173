"""Rational fits of Laplace transforms with common poles, by orthonormal vector fitting.

Each round finds the denominator that best linearises the weighted least-squares problem, and takes its
zeros as the next poles (Gustavsen and Semlyen, 1999; Deschrijver, Haegeman and Dhaene, 2007).
"""

import attrs
import numpy as np
from scipy import linalg

from relgraph._support.arrays import Complexes, Floats
from relgraph.solvers.timers import basis

# The poles start from those of the last fit, so a few rounds are enough.
_FIRST_ROUNDS, _ROUNDS = 5, 3


@attrs.frozen(eq=False)
class Samples:
    """Transforms at `points`, with a row of `values` and of `weights` for each function.

    `moments` has each function's integral and first moment, if the fit must keep those. No rate may have a
    real part under `slowest`, or under `damping` times its modulus.
    """

    points: Complexes
    values: Complexes
    weights: Floats
    moments: Floats | None
    slowest: float
    damping: float


@attrs.frozen(eq=False)
class RationalFit:
    """Each function as a row of `coefficients` on the basis of `rates`.

    `error` is the largest weighted misfit, which is at a point of modulus `worst`.
    """

    rates: Complexes
    coefficients: Complexes
    error: float
    worst: float


def first_fit(samples: Samples, rate: float) -> RationalFit:
    """A fit with four poles, begun near `rate`."""
    return _relocated(
        samples, np.asarray(rate * np.array([1 + 0.5j, 1 - 0.5j, 3 + 2j, 3 - 2j])), _FIRST_ROUNDS
    )


def next_fit(samples: Samples, last: RationalFit) -> RationalFit:
    """A fit with two more poles, begun where the last one was worst."""
    return _relocated(
        samples, np.append(last.rates, last.worst * np.array([0.8 + 0.6j, 0.8 - 0.6j])), _ROUNDS
    )


def fit_on(samples: Samples, rates: Complexes) -> RationalFit:
    """The best coefficients for these rates."""
    functions = basis.transforms(rates, samples.points)
    kept = None
    if samples.moments is not None:
        integrals = basis.masses(rates)
        first = linalg.solve_triangular(-basis.generator(rates), integrals, check_finite=False)
        kept = np.array([integrals, first])[: min(samples.moments.shape[1], len(rates))]
    rows = []
    for k, (values, weights) in enumerate(zip(samples.values, samples.weights, strict=True)):
        matrix, target = weights[:, None] * functions, weights * values
        if kept is None or samples.moments is None:
            rows.append(_least_squares(matrix, target))
        else:
            rows.append(_constrained(matrix, target, kept, samples.moments[k, : len(kept)]))
    misfit = (np.abs(np.array(rows) @ functions.T - samples.values) * samples.weights).max(axis=0)
    return RationalFit(
        rates, np.array(rows), float(misfit.max()), float(abs(samples.points[misfit.argmax()]))
    )


def _relocated(samples: Samples, rates: Complexes, rounds: int) -> RationalFit:
    for _ in range(rounds):
        functions, count = basis.transforms(rates, samples.points), len(rates)
        # Each function's own numerator is projected out, which leaves equations in the denominator alone.
        blocks = [
            w[:, None] * np.column_stack([functions, -f[:, None] * functions, f])
            for f, w in zip(samples.values, samples.weights, strict=True)
        ]
        equations = np.vstack([np.asarray(np.linalg.qr(block, "r"))[count:, count:] for block in blocks])
        denominator = _least_squares(equations[:, :-1], equations[:, -1])
        if not np.isfinite(denominator).all():
            break
        zeros = np.linalg.eigvals(basis.generator(rates) - np.outer(basis.coupling(rates), denominator))
        # A zero to the right of the imaginary axis is mirrored, as phases must decay.
        decay = np.maximum(np.abs(zeros.real), np.maximum(samples.slowest, samples.damping * np.abs(zeros)))
        rates = (decay - 1j * zeros.imag)[np.argsort(np.abs(zeros))]
    return fit_on(samples, rates)


def _least_squares(matrix: Complexes, target: Complexes) -> Complexes:
    norms = np.linalg.norm(matrix, axis=0) + 1e-300
    found = linalg.lstsq(matrix / norms, target, cond=1e-15, lapack_driver="gelsy", check_finite=False)[0]
    return np.asarray(found / norms)


def _constrained(matrix: Complexes, target: Complexes, kept: Complexes, values: Floats) -> Complexes:
    """The least-squares solution among those x with `kept @ x == values`."""
    norms, count = np.linalg.norm(matrix, axis=0) + 1e-300, len(kept)
    unitary, triangle = np.linalg.qr((kept / norms).conj().T, "complete")
    particular = unitary[:, :count] @ np.linalg.solve(triangle[:count].conj().T, values)
    free, scaled = unitary[:, count:], matrix / norms
    if free.size:
        particular = particular + free @ _least_squares(scaled @ free, target - scaled @ particular)
    return np.asarray(particular / norms)
