"""Steady-state detection for uniformisation, with a rigorous bound on all later rewards.

A small change in one step does not prove convergence. So the distribution is compared with a solution of the
balance equations: the stationary distribution, or in an absorbing chain the quasi-stationary one (Darroch and
Seneta, 1967).
"""

import attrs
import numpy as np
from scipy import special

from relgraph._support.arrays import Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.solvers.ctmc.problem import BestSolution, TransientProblem
from relgraph.solvers.stationary.embedded_chain import EmbeddedChain

_METHOD = "uniformisation until settled"
# Trial values for the relative distance from the asymptote. Each gives a valid bound; the least is kept.
_TOLERANCES = (1e-13, 1e-11, 1e-10, 1e-9, 1e-8, 5e-8)
# Earlier times are reached cheaply enough by plain steps.
_LEAST_STEPS_FOR_DOEBLIN = 2000
# Doeblin's bound may fail, so it gets at most this many steps, and this fraction of those it would save.
_MOST_STEPS_BACK = 3000
_FRACTION_OF_STEPS_BACK = 0.05
# Testing the bound costs more than a step does.
_STEPS_BETWEEN_CHECKS = 16
# Keeps log(1 - a) finite. A smaller a only weakens the bound.
_LARGEST_MINORANT = 0.99


@attrs.frozen(eq=False)
class _Asymptote:
    """The late distribution: `fixed`, plus `shape` decaying into `gained`. `error` is relative."""

    fixed: Floats
    shape: Floats
    gained: Floats
    decay: float
    error: float


class SteadyStateDetector:
    """Offers answers at late times from the chain's limit, or from its quasi-stationary decay."""

    def __init__(self, problem: TransientProblem, best: BestSolution) -> None:
        self._problem, self._best = problem, best
        self._chain = EmbeddedChain(problem.rates, np.ones(len(problem.start)))

    def try_doeblin_bound(self) -> None:
        """Doeblin's bound on the distance from the limit.

        If k steps lead from every state to one anchor with a chance of at least a, then each k steps
        shrink that distance by 1 - a. This needs far fewer steps than to settle.
        """
        problem = self._problem
        means = problem.uniform_rate * problem.t
        rows = np.flatnonzero(means >= _LEAST_STEPS_FOR_DOEBLIN)
        if problem.integrates or not len(rows) or not problem.leaving.all():
            return
        at_anchor = np.eye(1, len(problem.start), int(problem.leaving.argmin()))[0]
        most_steps = int(min(_FRACTION_OF_STEPS_BACK * means[rows[0]], _MOST_STEPS_BACK))
        onward = problem.inward.T
        for steps in range(1, most_steps):
            at_anchor = onward @ at_anchor
            if steps % _STEPS_BETWEEN_CHECKS:
                continue
            shrink = np.log1p(-min(at_anchor.min(), _LARGEST_MINORANT))
            distance = np.exp(means[rows, None] * np.expm1(shrink / steps) - shrink)
            if distance[0, 0] < problem.accuracy.absolute:
                values = problem.earned(self._limit.fixed)
                error = self._limit.error * values + distance * problem.upper_bound(rows)
                self._best.offer(rows, values, error, _METHOD)
                if not self._best.unmet[rows[0]]:
                    return

    def try_asymptote(self, chances: Floats, total: Floats, steps: int, rounding: float, rows: Ints) -> None:
        """Bound the times `rows` by how near `chances`, the distribution after `steps`, is to the asymptote.

        `total` is the reward so far, and `rounding` the relative error of both. A difference within a
        fraction of each entry stays within that fraction, and the sum of any excess never grows.
        """
        problem = self._problem
        only_absorbed = not problem.leaving[self._chain.recurrent].any()
        asymptote = self._decay(chances) if only_absorbed else self._limit
        means = problem.uniform_rate * problem.t[rows, None]
        per_step = asymptote.decay / problem.uniform_rate
        exponent = means * per_step + steps * np.log1p(-per_step)
        late = ((exponent >= 0) & (means > steps))[:, 0]
        rows, means, exponent = rows[late], means[late], exponent[late]
        fixed, shape, gained = (
            problem.earned(part) for part in (asymptote.fixed, asymptote.shape, asymptote.gained)
        )
        if problem.integrates:
            ahead, spent = _steps_ahead(means, steps, per_step)
            fading = shape * (-np.expm1(-exponent) / per_step if per_step else ahead) / problem.uniform_rate
            values = total + (fixed * ahead + gained * spent) / problem.uniform_rate + fading
            sensitivity = 4 * values
        else:
            values = fixed + shape * np.exp(-exponent) - gained * np.expm1(-exponent)
            sensitivity = values + (2 * values + shape * np.exp(-exponent) * exponent) * (per_step > 0)
        early = special.gammaincc(steps, means * (1 - per_step))
        gap = np.abs(chances - asymptote.fixed - asymptote.shape)
        for tolerance in _TOLERANCES:
            beyond = np.maximum(gap - tolerance * (asymptote.fixed + asymptote.shape), 0).sum()
            astray = beyond / problem.start.sum() + early
            relative = tolerance + asymptote.error + rounding
            error = relative * sensitivity + 3 * astray * problem.upper_bound(rows)
            self._best.offer(rows, values, error, _METHOD)

    @cached_property
    def _limit(self) -> _Asymptote:
        limit, _, error = self._chain.frequencies(self._problem.start)
        return _Asymptote(limit, 0 * limit, 0 * limit, 0.0, error)

    def _decay(self, chances: Floats) -> _Asymptote:
        """The quasi-stationary decay, in which mean times to come are proportional to the chances."""
        fixed = chances * self._chain.recurrent
        absorption = self._chain.absorb((chances - fixed)[None])
        times = absorption.visits[0]
        if not 0 < times.sum() < np.inf:
            return _Asymptote(fixed, 0 * fixed, 0 * fixed, 0.0, 0.0)
        decay = float((chances - fixed).sum() / times.sum())
        return _Asymptote(fixed, decay * times, absorption.arriving[0], decay, absorption.error)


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
