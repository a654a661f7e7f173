"""The Chebyshev series of the matrix exponential (Tal-Ezer and Kosloff, 1984), with a bound on its error.

With P = I + Q / rate and z = rate t, as in uniformisation, exp(Q t) is a sum of Chebyshev polynomials of P,
weighted by Bessel functions of z. It takes about 9 sqrt(z) products where uniformisation takes z. But its
terms have both signs, and grow if the chain has cycles or a strong drift, or if the rate is too low.

So the error is bounded afterwards. The computed sum solves the forward equations but for a residual, which
comes from rounding and from cutting the series off. The error is what the chain makes of that residual, and
is at most the reward that its size would earn as an inflow of probability.
"""

import contextlib
import math

import attrs
import numpy as np
from scipy import special
from scipy.linalg import blas

from relgraph._support.arrays import Floats, Ints
from relgraph._support.work import spend
from relgraph.numerics.compressed import product_adder
from relgraph.numerics.fourier import blocks
from relgraph.solvers.ctmc.problem import BestSolution, TransientProblem
from relgraph.solvers.ctmc.uniformisation import seconds_per_step
from relgraph.solvers.solution import Mode
from relgraph.solvers.stationary.vector import with_data

_METHOD = "Chebyshev series"
# The series converges for eigenvalues of up to twice its rate. Where repairs are much faster than failures,
# none is far above the rate of uniformisation, so a little over half of that is tried first.
_FRACTIONS_OF_THE_RATE = (0.53, 1.0)
# An eigenvalue that is a few percent too large for the rate makes the terms diverge within so many.
_EARLY_TERMS = 160
# The series is cut off where its weights have fallen by exp(-this), which is below rounding.
_LOG_OF_CUT = 40.0
# The rounding of one term, relative to the sizes of what is added up in it.
_ROUNDING = 2e-16
# The relative error of the weights, for each term of the series.
_WEIGHT_ROUNDING = 1e-16
# No weight of order k is above this over k at any time.
_PEAK_WEIGHT = 0.25
# A second series sharpens the bound by less than this factor, as it has rounding of its own.
_MOST_SHARPENING = 1e11
# That series needs only its first digit, so it is cut off this far below the factor that it must gain.
_SHARPENING_MARGIN = 1e4
# Growth of the terms is looked for this often, which is long before they could overflow.
_TERMS_BETWEEN_CHECKS = 16
# The recurrence for the weights starts this many times further out, by where it has forgotten its start.
_RUN_UP = 1.4


def terms_needed(mean_steps: float, log_of_cut: float = _LOG_OF_CUT) -> int:
    """The length of the series, by Bernstein's inequality for a random walk."""
    third = log_of_cut / 3
    return math.ceil(third + math.sqrt(third**2 + 2 * log_of_cut * mean_steps))


def is_in_reach(problem: TransientProblem, t: float) -> bool:
    """Whether rounding leaves room for an answer at the time `t`, if the terms do not grow."""
    return 10 * _ROUNDING * problem.uniform_rate * t < problem.accuracy.absolute


def solve(problem: TransientProblem, best: BestSolution, rows: Ints) -> None:
    """Offer answers at those of the times `rows` where the bound shows them accurate enough."""
    room = problem.accuracy.absolute * problem.start.sum()
    for fraction in _FRACTIONS_OF_THE_RATE:
        rate = fraction * problem.uniform_rate
        try:
            found = _series(problem, rows, rate, _LOG_OF_CUT, room)
        except _Diverged as diverged:
            # Too low a rate shows at once. Growth that comes late is the chain's own, and would come again.
            if diverged.terms > _EARLY_TERMS:
                return
        else:
            _offer(problem, best, rows, rate, found)
            return


def _offer(problem: TransientProblem, best: BestSolution, rows: Ints, rate: float, found: "_Sum") -> None:
    # At worst, all of the residual earns the largest reward.
    error = found.error(problem, rows)
    excess = problem.excess(rows, found.values, error)
    near = (excess > 1) & (excess < _MOST_SHARPENING)
    if near.any():
        inflow = attrs.evolve(problem, start=found.residual, mode=Mode.TOTAL)
        retried, log_of_cut = rows[near], min(math.log(_SHARPENING_MARGIN * excess[near].max()), _LOG_OF_CUT)
        with contextlib.suppress(_Diverged):
            earned = _series(inflow, retried, rate, log_of_cut, inflow.start.sum())
            bound = np.abs(earned.values) + earned.error(inflow, retried)
            span = problem.t[retried, None] if problem.integrates else 1.0
            error[near] = np.minimum(error[near], found.rounding[near] + span * bound)
    met = problem.excess(rows, found.values, error) <= 1
    best.offer(rows[met], np.maximum(found.values[met], 0), error[met], _METHOD)


class _Diverged(Exception):
    """The first so many `terms` of a series have grown too large."""

    def __init__(self, terms: int) -> None:
        self.terms = terms


@attrs.frozen(eq=False)
class _Sum:
    """The `values` at some times and the `rounding` of their sums. `residual` bounds that of each state."""

    values: Floats
    rounding: Floats
    residual: Floats

    def error(self, problem: TransientProblem, rows: Ints) -> Floats:
        lost = problem.t[rows, None] * self.residual.sum() / problem.start.sum()
        return np.asarray(self.rounding + lost * problem.upper_bound(rows))


def _series(problem: TransientProblem, rows: Ints, rate: float, log_of_cut: float, most_lost: float) -> _Sum:
    """The sum at the times `rows`. Raises `_Diverged` once its residuals add up to over `most_lost`."""
    count = terms_needed(rate * problem.t[rows[-1]], log_of_cut)
    mean_steps, orders = rate * problem.t[rows[-1]], np.arange(count + 1)
    # Each weight rises until its order squared is the mean number of steps.
    rising, peaked = special.ive(orders, mean_steps), _PEAK_WEIGHT / np.maximum(orders, _PEAK_WEIGHT)
    peaks = np.where(orders**2 > 2 * mean_steps, rising, peaked)
    # Twice the step at this rate is a multiple of that of uniformisation, less `shift` times the identity.
    factor = 2 * problem.uniform_rate / rate
    add_step, shift = product_adder(with_data(problem.inward, factor * problem.inward.data)), factor - 2
    lost_per_size = (1 + shift + factor) * _ROUNDING * mean_steps
    values, sizes = np.zeros((2, len(rows), problem.columns))
    envelope, size = np.zeros((2, len(problem.start)))
    # The polynomial of order -1 is that of order 1.
    term = problem.start.astype(float)
    before = (factor * (problem.inward @ term) - shift * term) / 2
    earned, weights = np.empty((blocks(count, problem.columns)[0].stop, problem.columns)), None
    work_of_a_term = seconds_per_step(problem)
    for block in blocks(count, problem.columns):
        for k in range(block.start, block.stop):
            earned[k - block.start] = problem.earned(term)
            envelope = blas.daxpy(np.abs(term, out=size), envelope, a=peaks[k])
            before = blas.daxpy(term, np.negative(before, out=before), a=-shift)
            add_step(term, before)
            before, term = term, before
            spend(work_of_a_term)
            if not k % _TERMS_BETWEEN_CHECKS and not envelope.sum() * lost_per_size < most_lost:
                raise _Diverged(k)
        # The weights wait until now, as terms that grow mostly do so early.
        weights = _weights(problem, rows, rate, count) if weights is None else weights
        values += weights[:, block] @ earned[: block.stop - block.start]
        sizes += weights[:, block] @ np.abs(earned[: block.stop - block.start])
    rounded = (1 + shift) * envelope
    add_step(envelope, rounded)
    cut_off = peaks[count - 1] * np.abs(term) + peaks[count] * np.abs(before)
    return _Sum(values, _WEIGHT_ROUNDING * count * sizes, rate * (_ROUNDING * rounded + cut_off))


def _weights(problem: TransientProblem, rows: Ints, rate: float, count: int) -> Floats:
    """The weight of each term, or its integral over time, with a row for each of the times `rows`."""
    bessel = _scaled_bessel(math.ceil(_RUN_UP * count), rate * problem.t[rows])
    weights = 2 * (_integrals(bessel) / rate if problem.integrates else bessel)[:count].T
    weights[:, 0] /= 2
    return weights


def _scaled_bessel(count: int, z: Floats) -> Floats:
    """exp(-z) I_k(z) with a row for each k below `count`, by Miller's recurrence, which only adds."""
    ratios = np.ones((count, len(z)))
    ratio = z / (count + np.hypot(count, z))
    for k in range(count - 1, 0, -1):
        ratio = ratios[k] = z / (2 * k + z * ratio)
    values = np.cumprod(ratios, axis=0)
    return np.asarray(values / (2 * values.sum(axis=0) - 1))


def _integrals(bessel: Floats) -> Floats:
    """The integral of each row from 0 to z, which is twice the sum over j > k of (j - k) times row j."""
    return np.asarray(2 * np.cumsum(np.cumsum(bessel[:0:-1], axis=0), axis=0)[::-1])
