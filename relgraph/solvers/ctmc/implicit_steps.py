"""Extrapolated backward Euler steps, for a stiff chain that mixes slowly but has a sparse LU factorisation.

Solving x' (I - h Q) = x over and over gives, without a subtraction, the exact distribution after 1, 2, ...
exponential times of mean h (Ross, 1987). A linear combination of a few of these, chosen to have the moments
of a fixed time, gives the distribution at that time. A combination of fewer estimates the error.

One h is used for a window of times. Long steps would damp a fast oscillation without any sign of it. So the
first window has steps too short for that, and each later one must agree with the one before.
"""

import math
from collections.abc import Callable

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.work import spend
from relgraph.solvers.ctmc.factorisation import Factorisation
from relgraph.solvers.ctmc.problem import BestSolution, TransientProblem

_METHOD = "implicit steps"
# The last time of a window over its first. Each window needs a factorisation of its own.
_WINDOW_RATIO = 8
# Steps to the end of a window. The sum of so many exponential times varies by only 3%.
_STEPS = 1024
# The number of step counts that are combined, and so of moments that are matched.
_NODES = 16
# The gap between those counts, in standard deviations. Closer ones would amplify rounding.
_NODE_SPACING = 0.6
# The relative rounding error allowed for one pair of triangular solves.
_ROUNDING_PER_STEP = 2e-15
# And that of each term of a combination.
_ROUNDING_OF_A_TERM = 4e-16
# On a steep curve the error can be a little above the differences between combinations.
_SAFETY = 2
# Added to every probability, to keep the solves clear of underflow, where arithmetic is slow.
_TINY = 1e-250
# Windows may differ by this much from rounding alone.
_LEAST_MISMATCH = 1e-10
# Halving the step stops here, even if time is left.
_MOST_STEPS = 1 << 18


def seconds(problem: TransientProblem, plan: Factorisation) -> float:
    """The rough cost if no window needs shorter steps, for the choice between methods."""
    return len(_window_ends(problem, problem.t[-1])) * plan.seconds(_STEPS)


def solve(problem: TransientProblem, best: BestSolution, plan: Factorisation, most_seconds: float) -> None:
    """Offer answers at the unmet times, other than those that a few steps of uniformisation reach."""
    spare = most_seconds - seconds(problem, plan)
    allowed = max(problem.accuracy.absolute, _LEAST_MISMATCH) * problem.start.sum()
    steps, hidden, reached = _STEPS, 0.0, None
    for end in _window_ends(problem, problem.t[best.unmet][-1]):
        rows = np.flatnonzero(best.unmet & (problem.t > end / _WINDOW_RATIO) & (problem.t <= end))
        while True:
            values, error, (first, last), uncertainty = _window(problem, plan, end, steps, rows)
            mismatch = 0.0 if reached is None else float(np.abs(first - reached).sum())
            accurate = (
                max(mismatch, uncertainty) <= allowed and (problem.excess(rows, values, error) <= 1).all()
            )
            cost = plan.seconds(2 * steps)
            if accurate or cost > spare or steps >= _MOST_STEPS:
                break
            steps, spare = 2 * steps, spare - cost
        hidden += mismatch / problem.start.sum() if mismatch > allowed else 0.0
        best.offer(rows, values, error + min(hidden, 1) * problem.upper_bound(rows), _METHOD)
        reached, steps = last, _STEPS


def _window_ends(problem: TransientProblem, last: float) -> list[float]:
    """In the first window a step is no longer than any mean stay, so it damps no more than the chain does."""
    count = 1 + math.ceil(math.log(max(last * problem.uniform_rate / _STEPS, 1), _WINDOW_RATIO))
    return [last / _WINDOW_RATIO**k for k in reversed(range(count))]


def _window(
    problem: TransientProblem, plan: Factorisation, end: float, steps: int, rows: Ints
) -> tuple[Floats, Floats, Floats, float]:
    """The values at `rows` and their error; the distributions at both ends, and the error of the last."""
    spend(plan.seconds(steps))
    step, size = end / steps, len(problem.start)
    advance = plan.implicit_step(step)
    ends = _Extrapolation(np.array([steps / _WINDOW_RATIO, steps]), size)
    asked = _Extrapolation(problem.t[rows] / step, problem.columns)
    _follow(problem, advance, step, ends, asked)
    values, error = np.maximum(asked.values, 0), _SAFETY * asked.truncation + asked.rounding
    error += _ROUNDING_PER_STEP * steps * values + _TINY * size * steps * problem.upper_bound(rows)
    return values, error, ends.values, float(ends.truncation[1].sum())


class _Extrapolation:
    """For times given in steps, the combination of the values after nearby counts of steps."""

    def __init__(self, times: Floats, columns: int) -> None:
        spread = np.sqrt(times)[:, None]
        nodes = np.round(times[:, None] + spread * _NODE_SPACING * (np.arange(_NODES) - (_NODES - 1) / 2))
        places = (nodes - times[:, None]) / spread
        weights = _weights(places, times)
        shorter = np.pad(_weights(places[:, 1:-1], times), ((0, 0), (1, 1)))
        earlier = np.pad(_weights(places[:, :-1], times), ((0, 0), (0, 1)))
        self._weights = np.stack(
            [combination.ravel() for combination in (weights, weights - shorter, weights - earlier)], axis=1
        )
        self._magnification = np.abs(weights).sum(axis=1, keepdims=True)
        uses = np.argsort(nodes.ravel(), kind="stable")
        counts, firsts = np.unique(nodes.ravel()[uses].astype(int), return_index=True)
        self.uses = dict(zip(counts.tolist(), np.split(uses, firsts[1:]), strict=False))
        self._first, self._sums = np.zeros((len(times), columns)), np.zeros((len(times), 3, columns))

    def add(self, count: int, values: Floats) -> None:
        """Take in the values after `count` steps, which is a key of `uses`."""
        time, node = np.divmod(uses := self.uses[count], _NODES)
        # Weighting the changes since the first node keeps the weights' own rounding out of the result.
        self._first[time[node == 0]] = values
        self._sums[time] += self._weights[uses, :, None] * (values - self._first[time])[:, None]

    @property
    def values(self) -> Floats:
        """The combination, with a row for each time."""
        return np.asarray(self._first + self._sums[:, 0])

    @property
    def truncation(self) -> Floats:
        """How far it is from two shorter combinations, as one difference may vanish by chance."""
        return np.asarray(np.abs(self._sums[:, 1:]).sum(axis=1))

    @property
    def rounding(self) -> Floats:
        """What the weights, which are large and of both signs, make of the rounding of the values."""
        return np.asarray(_ROUNDING_OF_A_TERM * self._magnification * np.abs(self.values))


def _follow(
    problem: TransientProblem,
    advance: Callable[[Floats], Floats],
    step: float,
    ends: _Extrapolation,
    asked: _Extrapolation,
) -> None:
    chances, total, integrates = problem.start, np.zeros(problem.columns), problem.integrates
    for count in range(1, max(ends.uses) + 1):
        chances = advance(chances + _TINY)
        if integrates and asked.uses:
            total = total + step * problem.earned(chances)
        if count in ends.uses:
            ends.add(count, chances)
        if count in asked.uses:
            asked.add(count, total if integrates else problem.earned(chances))


def _weights(places: Floats, times: Floats) -> Floats:
    """Weights on counts of steps, given in standard deviations from `times`, that give the moments of those.

    The sum of k exponential times has the rising factorials of k as its moments. So the weights must have
    the cumulants t, -t, t, -t, ...
    """
    count = places.shape[1]
    cumulants = [0 * times, 0 * times, *(-((-1) ** n) * times ** (1 - n / 2) for n in range(2, count))]
    moments = [np.ones(len(times))]
    for n in range(1, count):
        moments.append(sum(math.comb(n - 1, j) * cumulants[j + 1] * moments[n - 1 - j] for j in range(n)))
    powers = places[:, None, :] ** np.arange(count)[:, None]
    return np.asarray(np.linalg.solve(powers, np.stack(moments, axis=1)[:, :, None])[:, :, 0])
