"""Uniformisation (Jensen, 1953): the chain takes steps at the times of a Poisson process.

All terms are positive, so a tiny value keeps its digits. One run of steps serves every time.
"""

import numpy as np
from scipy import sparse, special

from relgraph._support.arrays import Floats, Ints
from relgraph.numerics.compressed import product_adder
from relgraph.solvers.ctmc.problem import BestSolution, TransientProblem
from relgraph.solvers.ctmc.steady_state_detection import SteadyStateDetector

_METHOD = "uniformisation"
_LONGEST_BLOCK = 64
_ENTRIES_IN_A_BLOCK = 4_000_000
_ENTRIES_IN_CACHE = 32_768
_ROUNDING_PER_STEP = 2e-16
_ROUNDING = 1e-13
# A count this many standard deviations below its mean has a chance that underflows.
_REMOTE = 37
# Chances below the first are dropped, as arithmetic near underflow is slow; the second covers all of them.
_DUST, _ALL_DUST = 1e-295, 1e-280
_TRUNCATION = 1e-3
_LEAST_STEPS_SAVED = 500
_STEADY_CHANGE = 1e-5
_PATIENCE = 1.15


def seconds_per_step(request: TransientProblem) -> float:
    """The rough cost of a step, for the choice between methods."""
    return float(7e-6 + 1e-9 * (request.rates.nnz + 2 * len(request.start)))


def steps_needed(request: TransientProblem, t: float) -> float:
    """Roughly how many steps reach the time `t`."""
    mean = request.speed * t
    return float(mean + 10 * np.sqrt(mean) + _LONGEST_BLOCK)


class Uniformisation:
    """A run of steps that can be taken up again. It offers each time's answer as soon as it has one."""

    def __init__(self, request: TransientProblem, answers: BestSolution) -> None:
        self._request, self._answers = request, answers
        stays = sparse.diags_array(1 - request.leaving / request.speed, format="csr")
        onward = sparse.csr_array(request.rates / request.speed + stays)
        self._add_step = product_adder(sparse.csr_array(onward.T))
        self._means, self._chances = request.speed * request.t, request.start
        self._sums, self._total = np.zeros((len(request.t), request.columns)), np.zeros(request.columns)
        self._summed = np.zeros(len(request.t), dtype=bool)
        self._steps, self._next_look = 0, 0.0
        self._settled = SteadyStateDetector(request, answers)
        self._settled.try_forgetting(onward)

    @property
    def _pending(self) -> Ints:
        return np.flatnonzero(self._answers.open & ~self._summed)

    def run(self, most_steps: float) -> None:
        """Step on until every time is answered, or `most_steps` have been taken in all."""
        while self._steps < most_steps and len(rows := self._pending):
            before, first = self._chances, self._steps
            earned = self._block()
            near = rows[self._means[rows] - _REMOTE * np.sqrt(self._means[rows]) <= self._steps]
            if len(near):
                self._sums[near] += _poisson(np.arange(first, self._steps), self._means[near]) @ earned
                if len(passed := near[self._means[near] + 4 * np.sqrt(self._means[near]) < self._steps]):
                    self._finish(passed)
            far = self._means[rows[-1]] > self._steps + _LEAST_STEPS_SAVED
            if far and self._steps >= self._next_look:
                self._next_look = _PATIENCE * self._steps
                if self._change_of_shape(before) * self._steps < _STEADY_CHANGE * len(earned):
                    self._settled.try_from(self._chances, self._total, self._steps, self._rounding, rows)

    def offer_present(self) -> None:
        """Answer the times out of reach as if nothing changed any more. No step moves more than the last."""
        request, rows = self._request, self._pending
        means, rate = self._means[rows, None], request.earned(self._chances)
        ahead = np.maximum(means - self._steps, 0)
        values = self._total + rate * ahead / request.speed if request.integrates else rate
        change = -self._chances
        self._add_step(self._chances, change)
        moved = np.abs(change).sum() / (request.start.sum() or 1)
        doubt = np.minimum(moved * (ahead + np.sqrt(means)) + 2 * special.gammaincc(self._steps, means), 1)
        self._answers.offer(rows, values, doubt * request.most(rows) + self._rounding * values, _METHOD)

    @property
    def _rounding(self) -> float:
        return _ROUNDING + _ROUNDING_PER_STEP * self._steps

    def _block(self) -> Floats:
        """Take some steps, and return the reward, or its integral so far, before each."""
        request, chances = self._request, self._chances
        length = int(np.clip(_ENTRIES_IN_A_BLOCK // request.columns, 1, _LONGEST_BLOCK))
        earned, run = np.empty((length, request.columns)), max(1, _ENTRIES_IN_CACHE // len(chances))
        for first in range(0, length, run):
            ahead = np.zeros((min(run, length - first), len(chances)))
            earned[first] = request.earned(chances)
            for row in ahead:
                self._add_step(chances, row)
                chances = row
            earned[first + 1 : first + len(ahead)] = request.earned(ahead[:-1])
        chances[chances < _DUST] = 0
        self._chances, self._steps = chances, self._steps + length
        if not request.integrates:
            return earned
        totals = np.cumsum(np.vstack([self._total, earned / request.speed]), axis=0)
        self._total = totals[-1]
        return totals[:-1]

    def _finish(self, rows: Ints) -> None:
        """Answer the times to which later steps can add next to nothing."""
        request, sums = self._request, self._sums[rows]
        later = special.gammainc(max(self._steps - request.integrates, 1), self._means[rows, None])
        left_out = later * request.most(rows)
        done = request.excess(rows, sums, left_out) <= _TRUNCATION
        if request.accuracy.relative is not None:
            # A ratio of two values, such as a hazard, needs digits even of those that are negligible.
            done &= (left_out <= request.accuracy.relative * sums + _ALL_DUST).all(axis=1)
        error = (
            left_out + self._rounding * sums + _ALL_DUST * request.most(rows) * (self._means[rows, None] > 0)
        )
        self._answers.offer(rows[done], sums[done], error[done], _METHOD)
        self._summed[rows[done]] = True

    def _change_of_shape(self, before: Floats) -> float:
        """How far the distribution over the states that are not absorbing has moved since `before`."""
        live = self._request.leaving > 0
        old, new = (part / (part.sum() or 1) for part in (before[live], self._chances[live]))
        return float(np.abs(new - old).sum())


def _poisson(counts: Ints, means: Floats) -> Floats:
    """The chance of each count, with a row for each mean, in a form that keeps its digits for large ones."""
    k, mean = np.maximum(counts, 1.0), np.maximum(means[:, None], _DUST)
    series = 0.5 * np.log(2 * np.pi * k) + (1 / 12 - (1 / 360 - 1 / 1260 / k**2) / k**2) / k
    stirling = np.where(k < 64, special.gammaln(k + 1) - k * np.log(k) + k, series)
    log_ratio = np.where(k < mean / 2, np.log(k / mean), np.log1p(np.maximum((k - mean) / mean, -0.5)))
    return np.exp(np.where(counts == 0, -mean, k - mean - k * log_ratio - stirling))
