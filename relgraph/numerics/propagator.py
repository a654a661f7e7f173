"""The matrix exponential of a small Markov chain, by scaling and squaring (Moler and Van Loan, 2003).

Uniformisation gives one short step from sums of non-negative terms, so every entry keeps its relative
accuracy. Squaring gives the steps 2, 4, 8, ... times as long. Rows are rescaled to sum to 1 after each
squaring, which stops rounding from doubling with it. The cost grows with the logarithm of the stiffness.
"""

import numpy as np
from scipy import special

from relgraph._support.arrays import Bools, Floats
from relgraph._support.work import spend
from relgraph.numerics.fourier import blocks

# With at most this Poisson mean, so many terms past a state's first reach rounding.
_EXPECTED_JUMPS_IN_A_STEP = 0.25
_SERIES_TERMS = 14
# The Poisson weight of any later term underflows.
_UNDERFLOW_TERMS = 140
# The product of two smaller probabilities may underflow, so these are followed in logarithms.
_NEAR_UNDERFLOW = 1e-150
# Fewer squarings than this cost less than looking for the limit.
_FIRST_LEVEL_OF_A_LIMIT = 14
# Uniformising a little above the fastest rate keeps every diagonal entry positive.
_RATE_MARGIN = 1.02
# A relative change of a few rounding errors.
_ROUNDING = 1e-15
# The work of a matrix product: its call, each multiplication, and each entry that is written.
_WORK_OF_A_CALL, _WORK_OF_A_PRODUCT, _WORK_OF_AN_ENTRY = 1e-5, 4e-11, 5e-9


class Propagator:
    """Moves distributions forward in time under `rates`, whose diagonal is ignored.

    `leak` is each state's rate of leaving the chain for good.
    """

    def __init__(self, rates: Floats, leak: Floats | None = None) -> None:
        self.size = len(rates)
        full = np.zeros((self.size + 1, self.size + 1))
        full[:-1, :-1] = rates
        full[:-1, -1] = 0 if leak is None else leak
        np.fill_diagonal(full, 0)
        exits = full.sum(axis=1)
        self._speed = _RATE_MARGIN * float(exits.max()) or 1.0
        self._step = 2.0 ** np.floor(np.log2(_EXPECTED_JUMPS_IN_A_STEP / self._speed))
        self._jump = full / self._speed + np.diag(1 - exits / self._speed)
        self._terms = min(_SERIES_TERMS + _longest_shortest_path(full), _UNDERFLOW_TERMS)
        self._squares: list[Floats] = []

    def at(self, start: Floats, t: Floats) -> Floats:
        """`start @ exp(Q t)` as one row a time."""
        last = t.max(initial=0)
        settled = self.time_to_settle(last)
        if settled == last:
            return self._advance(start, t, None)[0][:, :-1]
        early = t < settled
        rows = self._advance(start, np.append(t[early], settled), None)[0][:, :-1]
        return np.asarray(rows[np.where(early, np.cumsum(early) - 1, -1)])

    def log_at(self, start: Floats, t: Floats) -> tuple[Floats, Floats]:
        """The logarithms of `at`, also past underflow: the largest at each time, and each one less that."""
        rows = self.at(start, t)
        late = rows.max(axis=1) < _NEAR_UNDERFLOW
        (steps, remainder), scale = self._whole_steps(t[late]), np.zeros(len(t))
        rows[late] = self.at(start, remainder)
        with np.errstate(divide="ignore"):
            logs, square = np.log(rows), np.log(self._square(0)[:-1, :-1])
        square_scale, waiting = 0.0, np.flatnonzero(late)
        while steps.any():
            odd = waiting[_is_odd(steps)]
            logs[odd], scale[odd] = _log_product(logs[odd], square), scale[odd] + square_scale
            square, steps = _log_product(square, square), np.floor(steps / 2)
            square, square_scale = square - square.max(), 2 * square_scale + square.max()
        top = logs.max(axis=1)
        return scale + top, logs - top[:, None]

    def integral(self, start: Floats, t: Floats, rewards: Floats) -> Floats:
        """The integral of `start @ exp(Q u) @ rewards` over [0, t], as one row a time."""
        return self._advance(start, t, np.vstack([rewards, np.zeros(rewards.shape[1])]))[1]

    def _advance(self, start: Floats, t: Floats, rewards: Floats | None) -> tuple[Floats, Floats]:
        steps, remainder = self._whole_steps(t)
        self._spend(self._terms, 1 + len(t) / self.size)
        after_jumps = [np.append(start, 0.0)]
        for _ in range(self._terms - 1):
            after_jumps.append(after_jumps[-1] @ self._jump)
        rows = self._chance_of_jumps(remainder) @ np.array(after_jumps)
        earned, step_reward = np.zeros((len(t), 0)), None
        if rewards is not None:
            earned = self._time_after_jumps(remainder) @ (np.array(after_jumps) @ rewards)
            step_reward = self._series(self._time_after_jumps(np.array([self._step]))[0], rewards)
        level = 0
        while steps.any():
            odd, square = _is_odd(steps), self._square(level)
            self._spend(1, len(t))
            if step_reward is not None:
                earned[odd] += rows[odd] @ step_reward
                step_reward = step_reward + square @ step_reward
            rows[odd] = rows[odd] @ square
            steps, level = np.floor(steps / 2), level + 1
        return rows, earned

    def time_to_settle(self, end: float) -> float:
        """A time after which no chance changes any more, or `end` if that is earlier."""
        level = _FIRST_LEVEL_OF_A_LIMIT
        while self._step * 2.0**level < end and not self._is_limit(level):
            level += 1
        return float(min(self._step * 2.0**level, end))

    def _is_limit(self, level: int) -> bool:
        """Whether doubling the time last changed no entry by more than its rounding."""
        square = self._square(level)
        return bool((np.abs(square - self._square(level - 1)) <= _ROUNDING * square).all())

    def _whole_steps(self, t: Floats) -> tuple[Floats, Floats]:
        """How many steps fit in each time, and the rest. Both are exact, as the step is a power of 2."""
        steps = np.floor(t / self._step)
        return steps, t - steps * self._step

    def _chance_of_jumps(self, t: Floats) -> Floats:
        mean = (self._speed * t)[:, None]
        return np.cumprod(np.hstack([np.exp(-mean), mean / np.arange(1, self._terms)]), axis=1)

    def _time_after_jumps(self, t: Floats) -> Floats:
        return np.asarray(
            special.gammainc(np.arange(1, self._terms + 1), self._speed * t[:, None]) / self._speed
        )

    def _series(self, coefficients: Floats, operand: Floats) -> Floats:
        total = np.zeros_like(operand)
        for coefficient in coefficients[::-1]:
            total = self._jump @ total + coefficient * operand
        return total

    def _spend(self, products: int, rows: float) -> None:
        spend(
            products
            * (_WORK_OF_A_CALL + rows * self.size * (_WORK_OF_A_PRODUCT * self.size + _WORK_OF_AN_ENTRY))
        )

    def _square(self, level: int) -> Floats:
        while len(self._squares) <= level:
            self._spend(1 if self._squares else self._terms, self.size)
            if self._squares:
                matrix = self._squares[-1] @ self._squares[-1]
            else:
                matrix = self._series(self._chance_of_jumps(np.array([self._step]))[0], np.eye(self.size + 1))
            self._squares.append(matrix / matrix.sum(axis=1, keepdims=True))
        return self._squares[level]


def _is_odd(counts: Floats) -> Bools:
    return np.asarray(np.floor(counts / 2) * 2 != counts)


def _log_product(left: Floats, right: Floats) -> Floats:
    """The logarithms of a matrix product, from those of its factors."""
    result = np.empty((len(left), right.shape[1]))
    for part in blocks(len(left), right.size):
        result[part] = special.logsumexp(left[part, :, None] + right, axis=1)
    return result


def _longest_shortest_path(rates: Floats) -> int:
    """An upper bound on the jumps needed to reach a state; the series must be longer than that."""
    reach, jumps = (rates + np.eye(len(rates)) > 0).astype(np.float32), 1
    while not np.array_equal(further := (reach @ reach > 0).astype(np.float32), reach):
        reach, jumps = further, 2 * jumps
    return jumps
