"""Uniformisation (Jensen, 1953): the chain takes steps at the times of a Poisson process.

All terms are positive, so a tiny value keeps its digits. One run of steps is used for all times.
"""

import numpy as np
from scipy import special

from relgraph._support.arrays import Floats, Ints
from relgraph._support.work import spend
from relgraph.numerics.compressed import product_adder
from relgraph.solvers.ctmc.problem import BestSolution, TransientProblem
from relgraph.solvers.ctmc.steady_state_detection import SteadyStateDetector

_METHOD = "uniformisation"
# Steps are taken in blocks, so that Poisson weights and tests are computed once for many.
_LONGEST_BLOCK = 64
# Bounds the memory of a block's rewards.
_ENTRIES_IN_A_BLOCK = 4_000_000
# So many probabilities, 256 kB, stay in the processor's cache until their rewards are taken.
_ENTRIES_IN_CACHE = 32_768
# Relative rounding error: about one unit for each step, and a fixed part for the Poisson weights.
_ROUNDING_PER_STEP = 2e-16
_ROUNDING = 1e-13
# A count this many standard deviations below its mean has a chance that underflows.
_UNDERFLOW_DEVIATIONS = 37
# Probabilities below the first are dropped, as arithmetic near underflow is slow. The second bounds all that
# is dropped.
_TINY, _UNDERFLOW_ERROR = 1e-295, 1e-280
# The Poisson sum is cut off where the rest is this fraction of the error allowed.
_TRUNCATION = 1e-3
# Steady-state detection costs a linear solve, so it is tried only if it can save this many steps.
_LEAST_STEPS_SAVED = 500
# And only once the change per step, times the steps so far, is below this.
_STEADY_CHANGE = 1e-5
# The steps grow by this factor between tries, so that the tries are few.
_CHECK_SPACING = 1.15
# The cost model of a step: Python's overhead, and each entry of the sparse product.
_SECONDS_PER_CALL, _SECONDS_PER_ENTRY = 7e-6, 1e-9
# The Poisson tail is negligible this many standard deviations above its mean.
_TAIL_DEVIATIONS = 10
# Fewer standard deviations above the mean leave too large a tail to be worth testing.
_FIRST_TEST_DEVIATIONS = 4
# From this count on, three terms of Stirling's series are exact to rounding.
_STIRLING_FROM = 64


def seconds_per_step(problem: TransientProblem) -> float:
    """The rough cost of a step, for the choice between methods."""
    return seconds_of_a_step(len(problem.start), problem.rates.nnz)


def seconds_of_a_step(states: int, links: float) -> float:
    """The same from the size of the chain."""
    return float(_SECONDS_PER_CALL + _SECONDS_PER_ENTRY * (links + 2 * states))


def steps_needed(problem: TransientProblem, t: float) -> float:
    """Roughly how many steps reach the time `t`."""
    mean = problem.uniform_rate * t
    return float(mean + _TAIL_DEVIATIONS * np.sqrt(mean) + _LONGEST_BLOCK)


class Uniformisation:
    """A run of steps that can be taken up again. It offers each time's answer as soon as it has one."""

    def __init__(self, problem: TransientProblem, best: BestSolution) -> None:
        self._problem, self._best = problem, best
        self._add_step = product_adder(problem.inward)
        self._means, self._chances = problem.uniform_rate * problem.t, problem.start
        self._sums, self._total = np.zeros((len(problem.t), problem.columns)), np.zeros(problem.columns)
        self._summed = np.zeros(len(problem.t), dtype=bool)
        self._steps, self._next_look = 0, 0.0
        self._detector = SteadyStateDetector(problem, best)
        self._detector.try_doeblin_bound()

    @property
    def _pending(self) -> Ints:
        return np.flatnonzero(self._best.unmet & ~self._summed)

    def run(self, most_steps: float) -> None:
        """Step on until every time is answered, or `most_steps` have been taken in all."""
        while self._steps < most_steps and len(rows := self._pending):
            before, first = self._chances, self._steps
            earned = self._block()
            near = rows[self._means[rows] - _UNDERFLOW_DEVIATIONS * np.sqrt(self._means[rows]) <= self._steps]
            if len(near):
                self._sums[near] += _poisson(np.arange(first, self._steps), self._means[near]) @ earned
                first_test = self._means[near] + _FIRST_TEST_DEVIATIONS * np.sqrt(self._means[near])
                if len(passed := near[first_test < self._steps]):
                    self._finish(passed)
            far = self._means[rows[-1]] > self._steps + _LEAST_STEPS_SAVED
            if far and self._steps >= self._next_look:
                self._next_look = _CHECK_SPACING * self._steps
                if self._change_of_shape(before) * self._steps < _STEADY_CHANGE * len(earned):
                    self._detector.try_asymptote(
                        self._chances, self._total, self._steps, self._rounding, rows
                    )

    def offer_extrapolated(self) -> None:
        """Answer the remaining times as if nothing changed. No later step moves more than the last."""
        problem, rows = self._problem, self._pending
        means, rate = self._means[rows, None], problem.earned(self._chances)
        ahead = np.maximum(means - self._steps, 0)
        values = self._total + rate * ahead / problem.uniform_rate if problem.integrates else rate
        change = -self._chances
        self._add_step(self._chances, change)
        moved = np.abs(change).sum() / (problem.start.sum() or 1)
        uncertainty = np.minimum(
            moved * (ahead + np.sqrt(means)) + 2 * special.gammaincc(self._steps, means), 1
        )
        self._best.offer(
            rows, values, uncertainty * problem.upper_bound(rows) + self._rounding * values, _METHOD
        )

    @property
    def _rounding(self) -> float:
        return _ROUNDING + _ROUNDING_PER_STEP * self._steps

    def _block(self) -> Floats:
        """Take some steps, and return the reward, or its integral so far, before each."""
        problem, chances = self._problem, self._chances
        length = int(np.clip(_ENTRIES_IN_A_BLOCK // problem.columns, 1, _LONGEST_BLOCK))
        spend(length * seconds_per_step(problem))
        earned, run = np.empty((length, problem.columns)), max(1, _ENTRIES_IN_CACHE // len(chances))
        for first in range(0, length, run):
            ahead = np.zeros((min(run, length - first), len(chances)))
            earned[first] = problem.earned(chances)
            for row in ahead:
                self._add_step(chances, row)
                chances = row
            earned[first + 1 : first + len(ahead)] = problem.earned(ahead[:-1])
        chances[chances < _TINY] = 0
        self._chances, self._steps = chances, self._steps + length
        if not problem.integrates:
            return earned
        totals = np.cumsum(np.vstack([self._total, earned / problem.uniform_rate]), axis=0)
        self._total = totals[-1]
        return totals[:-1]

    def _finish(self, rows: Ints) -> None:
        """Answer the times to which later steps can add next to nothing."""
        problem, sums = self._problem, self._sums[rows]
        later = special.gammainc(max(self._steps - problem.integrates, 1), self._means[rows, None])
        left_out = later * problem.upper_bound(rows)
        done = problem.excess(rows, sums, left_out) <= _TRUNCATION
        if problem.accuracy.relative is not None:
            # A ratio of two values, such as a hazard, needs digits even of those that are negligible.
            done &= (left_out <= problem.accuracy.relative * sums + _UNDERFLOW_ERROR).all(axis=1)
        error = (
            left_out
            + self._rounding * sums
            + _UNDERFLOW_ERROR * problem.upper_bound(rows) * (self._means[rows, None] > 0)
        )
        self._best.offer(rows[done], sums[done], error[done], _METHOD)
        self._summed[rows[done]] = True

    def _change_of_shape(self, before: Floats) -> float:
        """How far the distribution over the states that are not absorbing has moved since `before`."""
        live = self._problem.leaving > 0
        old, new = (part / (part.sum() or 1) for part in (before[live], self._chances[live]))
        return float(np.abs(new - old).sum())


def _poisson(counts: Ints, means: Floats) -> Floats:
    """The chance of each count, with a row for each mean, in a form that keeps its digits for large ones."""
    k, mean = np.maximum(counts, 1.0), np.maximum(means[:, None], _TINY)
    series = 0.5 * np.log(2 * np.pi * k) + (1 / 12 - (1 / 360 - 1 / 1260 / k**2) / k**2) / k
    stirling = np.where(k < _STIRLING_FROM, special.gammaln(k + 1) - k * np.log(k) + k, series)
    log_ratio = np.where(k < mean / 2, np.log(k / mean), np.log1p(np.maximum((k - mean) / mean, -0.5)))
    return np.exp(np.where(counts == 0, -mean, k - mean - k * log_ratio - stirling))
