"""Proofs that a uniformised chain has settled, each with a bound on all later rewards.

That a step changes little proves nothing, so the chain is compared with a solution of balance equations.
"""

from functools import cached_property

import attrs
import numpy as np
from scipy import special

from relgraph._support.arrays import Floats, Ints, Sparse
from relgraph.solvers.ctmc.problem import BestSolution, TransientProblem
from relgraph.solvers.stationary.embedded_chain import EmbeddedChain

_METHOD = "uniformisation until settled"
_TOLERANCES = (1e-13, 1e-11, 1e-10, 1e-9, 1e-8, 5e-8)
_LEAST_STEPS_TO_FORGET = 2000
_MOST_STEPS_BACK = 3000
_SHARE_OF_STEPS_BACK = 0.05
_STEPS_BETWEEN_CHECKS = 16


@attrs.frozen(eq=False)
class _Future:
    """`fixed`, plus `shape` turning into `gained` at the rate `decay`. `error` is relative."""

    fixed: Floats
    shape: Floats
    gained: Floats
    decay: float
    error: float


class SteadyStateDetector:
    """Offers answers at late times from the chain's limit, or from its quasi-stationary decay."""

    def __init__(self, request: TransientProblem, answers: BestSolution) -> None:
        self._request, self._answers = request, answers
        self._chain = EmbeddedChain(request.rates, np.ones(len(request.start)))

    def try_forgetting(self, onward: Sparse) -> None:
        """Doeblin's bound on the distance from the limit, for the stepping matrix `onward`.

        If k steps lead from every state to one anchor with a chance of at least a, then each k steps
        shrink that distance by 1 - a. This needs far fewer steps than to settle.
        """
        request = self._request
        means = request.speed * request.t
        rows = np.flatnonzero(means >= _LEAST_STEPS_TO_FORGET)
        if request.integrates or not len(rows) or not request.leaving.all():
            return
        at_anchor = np.eye(1, len(request.start), int(request.leaving.argmin()))[0]
        most_steps = int(min(_SHARE_OF_STEPS_BACK * means[rows[0]], _MOST_STEPS_BACK))
        for steps in range(1, most_steps):
            at_anchor = onward @ at_anchor
            if steps % _STEPS_BETWEEN_CHECKS:
                continue
            shrink = np.log1p(-min(at_anchor.min(), 0.99))
            distance = np.exp(means[rows, None] * np.expm1(shrink / steps) - shrink)
            if distance[0, 0] < request.accuracy.absolute:
                values = request.earned(self._limit.fixed)
                error = self._limit.error * values + distance * request.most(rows)
                self._answers.offer(rows, values, error, _METHOD)
                if not self._answers.open[rows[0]]:
                    return

    def try_from(self, chances: Floats, total: Floats, steps: int, rounding: float, rows: Ints) -> None:
        """Bound the times `rows` by how near `chances`, the distribution after `steps`, is to a `_Future`.

        `total` is the reward so far, and `rounding` the relative error of both. A difference within a
        share of each entry stays within that share, and whatever is beyond never grows in sum.
        """
        request = self._request
        only_absorbed = not request.leaving[self._chain.recurrent].any()
        future = self._decay(chances) if only_absorbed else self._limit
        means = request.speed * request.t[rows, None]
        per_step = future.decay / request.speed
        exponent = means * per_step + steps * np.log1p(-per_step)
        late = ((exponent >= 0) & (means > steps))[:, 0]
        rows, means, exponent = rows[late], means[late], exponent[late]
        fixed, shape, gained = (request.earned(part) for part in (future.fixed, future.shape, future.gained))
        if request.integrates:
            ahead, spent = _steps_ahead(means, steps, per_step)
            fading = shape * (-np.expm1(-exponent) / per_step if per_step else ahead) / request.speed
            values = total + (fixed * ahead + gained * spent) / request.speed + fading
            sensitivity = 4 * values
        else:
            values = fixed + shape * np.exp(-exponent) - gained * np.expm1(-exponent)
            sensitivity = values + (2 * values + shape * np.exp(-exponent) * exponent) * (per_step > 0)
        early = special.gammaincc(steps, means * (1 - per_step))
        gap = np.abs(chances - future.fixed - future.shape)
        for share in _TOLERANCES:
            beyond = np.maximum(gap - share * (future.fixed + future.shape), 0).sum() / request.start.sum()
            error = (share + future.error + rounding) * sensitivity + 3 * (beyond + early) * request.most(
                rows
            )
            self._answers.offer(rows, values, error, _METHOD)

    @cached_property
    def _limit(self) -> _Future:
        shares, _, error = self._chain.frequencies(self._request.start)
        return _Future(shares, 0 * shares, 0 * shares, 0.0, error)

    def _decay(self, chances: Floats) -> _Future:
        """Mean times to come are in proportion to the chances just when those decay in one shape."""
        fixed = chances * self._chain.recurrent
        settling = self._chain.settle((chances - fixed)[None])
        times = settling.visits[0]
        if not 0 < times.sum() < np.inf:
            return _Future(fixed, 0 * fixed, 0 * fixed, 0.0, 0.0)
        decay = float((chances - fixed).sum() / times.sum())
        return _Future(fixed, decay * times, settling.arriving[0], decay, settling.error)


def _steps_ahead(means: Floats, steps: int, per_step: float) -> tuple[Floats, Floats]:
    """The mean number of steps still to come, and of those after an end that has this chance in each."""
    ahead = means - steps
    if not per_step:
        return ahead, 0 * ahead
    log = -np.log1p(-per_step)
    exponent = means * per_step - steps * log
    return ahead, exponent / per_step * _mean_loss(exponent) + steps * log / per_step * _mean_loss(log)


def _mean_loss(x: Floats) -> Floats:
    """1 - (1 - exp(-x)) / x, without cancellation."""
    large = np.maximum(x, 1e-100)
    return np.where(x < 1e-100, x / 2, -np.expm1(-large) - special.gammainc(2, large) / large)
