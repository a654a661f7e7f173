"""Long implicit steps, for a stiff chain that mixes slowly but can be eliminated.

Solving x' (I - h Q) = x over and over gives, without a subtraction, the exact distribution after 1, 2,
... exponential times of mean h. A combination of a few of these whose moments are those of a fixed time
gives the distribution at that time, and a combination of fewer gives the error.

One h serves a window of times. Such steps would smooth a fast oscillation away unseen, so the windows
grow from a time at which none can hide, and each must agree with the one before it where they meet.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from relgraph._support.arrays import Floats, Ints
from relgraph.numerics.dissection import Dissection
from relgraph.solvers.ctmc.problem import BestSolution, TransientProblem
from relgraph.solvers.stationary.multifrontal import LUFactors

_METHOD = "implicit steps"
_WINDOW_RATIO = 8
_STEPS = 1024
_NODES = 16
# In standard deviations. Closer nodes would amplify rounding.
_NODE_SPACING = 0.6
_ROUNDING_PER_STEP = 2e-15
_DUST = 1e-250
_LEAST_MISMATCH = 1e-10
_MOST_STEPS = 1 << 18


def seconds(request: TransientProblem, plan: Dissection) -> float:
    """The rough cost if no window needs shorter steps, for the choice between methods."""
    return len(_window_ends(request, request.t[-1])) * _seconds_per_window(plan, _STEPS)


def solve(request: TransientProblem, answers: BestSolution, plan: Dissection, most_seconds: float) -> None:
    """Offer answers at the open times, other than those that a few steps of uniformisation reach."""
    spare = most_seconds - seconds(request, plan)
    allowed = max(request.accuracy.absolute, _LEAST_MISMATCH) * request.start.sum()
    steps, hidden, reached = _STEPS, 0.0, None
    for end in _window_ends(request, request.t[answers.open][-1]):
        rows = np.flatnonzero(answers.open & (request.t > end / _WINDOW_RATIO) & (request.t <= end))
        while True:
            values, error, (first, last), doubt = _window(request, plan, end, steps, rows)
            mismatch = 0.0 if reached is None else float(np.abs(first - reached).sum())
            accurate = max(mismatch, doubt) <= allowed and (request.excess(rows, values, error) <= 1).all()
            cost = _seconds_per_window(plan, 2 * steps)
            if accurate or cost > spare or steps >= _MOST_STEPS:
                break
            steps, spare = 2 * steps, spare - cost
        hidden += mismatch / request.start.sum() if mismatch > allowed else 0.0
        answers.offer(rows, values, error + min(hidden, 1) * request.most(rows), _METHOD)
        reached, steps = last, _STEPS


def _window_ends(request: TransientProblem, last: float) -> list[float]:
    """In the first window a step is no longer than any mean stay, so it damps no more than the chain does."""
    count = 1 + math.ceil(math.log(max(last * request.speed / _STEPS, 1), _WINDOW_RATIO))
    return [last / _WINDOW_RATIO**k for k in reversed(range(count))]


def _seconds_per_window(plan: Dissection, steps: int) -> float:
    size = len(plan.order)
    # Much of a leaf's dense block is 0, and is left out of the repeated solves.
    entries = max(plan.entries - 45 * size, 10 * size)
    return 1.5e-5 * size + 1e-10 * plan.operations + 1e-7 * entries + steps * (3e-5 + 1.2e-9 * entries)


def _window(
    request: TransientProblem, plan: Dissection, end: float, steps: int, rows: Ints
) -> tuple[Floats, Floats, Floats, float]:
    """The values at `rows` and their error; the distributions at both ends, and the error of the last."""
    step, size = end / steps, len(request.start)
    advance = LUFactors(plan, request.rates * step, np.ones(size)).repeated()
    ends = _Combination(np.array([steps / _WINDOW_RATIO, steps]), size)
    asked = _Combination(request.t[rows] / step, request.columns)
    _follow(request, advance, step, ends, asked)
    values, error = np.maximum(asked.sums[:, 0], 0), np.abs(asked.sums[:, 1])
    error += _ROUNDING_PER_STEP * steps * values + _DUST * size * steps * request.most(rows)
    return values, error, ends.sums[:, 0], float(np.abs(ends.sums[1, 1]).sum())


class _Combination:
    """For times given in steps, the sums of the combination and of its difference from a shorter one."""

    def __init__(self, times: Floats, columns: int) -> None:
        spread = np.sqrt(times)[:, None]
        nodes = np.round(times[:, None] + spread * _NODE_SPACING * (np.arange(_NODES) - (_NODES - 1) / 2))
        places = (nodes - times[:, None]) / spread
        weights = _weights(places, times)
        shorter = np.pad(_weights(places[:, 1:-1], times), ((0, 0), (1, 1)))
        self.last = int(nodes.max(initial=0))
        self._weights = np.stack([weights.ravel(), (weights - shorter).ravel()], axis=1)
        self._uses = sparse.csr_array(
            (np.ones(nodes.size), (nodes.ravel().astype(int), np.arange(nodes.size))),
            shape=(self.last + 1, nodes.size),
        )
        self.sums = np.zeros((len(times), 2, columns))

    def add(self, count: int, values: Floats) -> None:
        """Take in the values after `count` steps."""
        if count <= self.last and self._uses.indptr[count] < self._uses.indptr[count + 1]:
            uses = self._uses.indices[self._uses.indptr[count] : self._uses.indptr[count + 1]]
            self.sums[uses // _NODES] += self._weights[uses, :, None] * values


def _follow(
    request: TransientProblem,
    advance: Callable[[Floats], Floats],
    step: float,
    ends: _Combination,
    asked: _Combination,
) -> None:
    chances, total = request.start, np.zeros(request.columns)
    for count in range(1, ends.last + 1):
        # Dust in every state keeps the solves clear of underflow, where arithmetic is slow.
        chances = advance(chances + _DUST)
        earned = request.earned(chances)
        if request.integrates:
            earned = total = total + step * earned
        ends.add(count, chances)
        asked.add(count, earned)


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
