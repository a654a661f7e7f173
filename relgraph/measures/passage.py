"""The time until one of a set of edges first fires."""

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from relgraph.arrays import Bools, Floats, Values, shaped_like
from relgraph.errors import UnsupportedError
from relgraph.laws.base import as_chances
from relgraph.measures.course import Course, MarkovCourse, Reward
from relgraph.measures.hazard import far_hazard, hazard
from relgraph.measures.reporting import checked, checked_mean, long_run_solution, over_time
from relgraph.measures.variance import by_total_variance
from relgraph.numerics.reachability import classes, reachable
from relgraph.numerics.roots import first_crossing
from relgraph.solvers import balance
from relgraph.solvers.solution import LONG_RUN_ERROR, SMALL_QUANTITY_ERROR, Accuracy, Mode, Solution
from relgraph.validation import as_times

_MOST_STATES_FOR_DECAY = 2000


@attrs.frozen(eq=False, slots=False)
class Passage:
    """A course whose last state is a sink. `already` is the chance of starting there."""

    course: Course
    already: float
    tol: float

    @cached_property
    def _sink(self) -> Bools:
        return np.asarray(np.arange(self.course.structure.size) == self.course.structure.size - 1)

    @cached_property
    def _ending(self) -> Bools:
        return np.asarray(self.course.structure.dst == self.course.structure.size - 1)

    @property
    def small(self) -> Accuracy:
        """The accuracy of a quantity that may be tiny."""
        return Accuracy(self.tol, SMALL_QUANTITY_ERROR)

    @cached_property
    def _endings(self) -> tuple[float, float]:
        """The chance of ending, and of never ending."""
        arriving = self.course.settling.arriving[0]
        in_sink = self.course.nodes_in(self.course.structure.size - 1)
        return float(arriving[in_sink].sum()), float(arriving[~in_sink].sum())

    def _limit(self, value: float) -> Solution:
        return long_run_solution(value, self.course.before_settling.error)

    def survival(self, t: Floats, accuracy: Accuracy | None = None) -> Solution:
        """The chance that it has not ended by each of the flat times."""
        wanted = accuracy or Accuracy(self.tol)
        reward = Reward(state=~self._sink)
        return over_time(
            t, lambda x: self.course.transient(reward, x, wanted), lambda: self._limit(self._endings[1])
        )

    def completion(self, t: Floats, edges: Bools | None = None) -> Solution:
        """The chance that it has ended, or ended by one of `edges`."""
        reward = Reward(edge=self._ending if edges is None else edges)
        already = self.already if edges is None else 0.0

        def finite(x: Floats) -> Solution:
            if edges is None and isinstance(self.course, MarkovCourse):
                return self.course.transient(Reward(state=self._sink), x, self.small)
            found = self.course.transient(
                reward, x, Accuracy(self.tol) if already > 0.01 else self.small, Mode.TOTAL
            )
            return attrs.evolve(found, values=found.values + already)

        return over_time(t, finite, lambda: self._limit(already + self.course.before_settling.earned(reward)))

    def density(self, t: Floats, edges: Bools | None = None, accuracy: Accuracy | None = None) -> Solution:
        """The density of ending, or of ending by one of `edges`."""
        reward = Reward(edge=self._ending if edges is None else edges)
        wanted = accuracy or self.small
        return over_time(t, lambda x: self.course.transient(reward, x, wanted), lambda: self._limit(0.0))

    def hazard(self, t: Floats) -> Solution:
        """The density over the survival."""

        def finite(x: Floats) -> Solution:
            survival = self.survival(x, Accuracy(self.tol, SMALL_QUANTITY_ERROR / 4))
            density = self.density(x, accuracy=Accuracy(self.tol, SMALL_QUANTITY_ERROR * 3 / 4))
            return hazard(density, survival, x, lambda late: far_hazard(self.course, self._ending, late))

        return over_time(t, finite, lambda: self._limit(0.0 if self._endings[1] else self._decay_rate()))

    def _decay_rate(self) -> float:
        """The rate at which a Markov chain's survival dies in the end: that of its most lasting class."""
        rates = self.course.structure.rates
        alive = np.flatnonzero(reachable(rates, self.course.nodes != 0) & ~self._sink)
        if not isinstance(self.course, MarkovCourse) or len(alive) > _MOST_STATES_FOR_DECAY:
            raise UnsupportedError(
                f"The hazard's limit is solved for Markov models of up to {_MOST_STATES_FOR_DECAY} states. "
                "Give a large, finite t."
            )
        label, slowest = classes(rates)[0], math.nan
        for members in (np.flatnonzero(label == index) for index in np.unique(label[alive])):
            exits = rates[members] @ (label != label[members[0]]).astype(float)
            times = balance.visits(rates[members][:, members], exits, np.eye(len(members)))[0]
            slowest = np.fmin(slowest, 1 / np.abs(np.linalg.eigvals(times)).max())
        return float(slowest)

    def mean(self, measure: str) -> float:
        """The mean, which is infinite unless the end is certain."""
        tally = self.course.before_settling
        return math.inf if self._endings[1] else checked_mean(measure, float(tally.time.sum()), tally.error)

    def variance(self, measure: str) -> float:
        """The variance."""
        mean = self.mean(measure)
        square = math.inf if mean == math.inf else self.course.mean_square_time()
        if square == math.inf:
            return math.inf
        variance, error = square - mean * mean, 3 * self.course.before_settling.error * square
        if error > LONG_RUN_ERROR / 10 * variance:
            variance, error = by_total_variance(self.course)
        error += self.course.variance_error * variance
        # Fixed times that add up alike but for their rounding have no spread.
        return (
            0.0 if abs(variance) <= (1e-15 * mean) ** 2 else checked_mean(measure, variance, error / variance)
        )

    def quantiles(self, q: Floats) -> Floats:
        """The least time by which each chance is reached."""
        ever = self._endings[0] if self._endings[1] else 1.0
        times = np.where(q <= self.completion(np.zeros(1)).values[0, 0], 0.0, np.inf)
        wanted = (times > 0) & (q < ever)
        if not wanted.any():
            return times
        target, upper = q[wanted], q[wanted] > 0.5

        def shortfall(t: Floats) -> Floats:
            """How far the chance is from its target, on a log scale in the nearer tail."""
            gaps = np.empty(t.shape)
            low = self.completion(t[~upper].ravel()).values.reshape(-1, t.shape[1])
            high = self.survival(t[upper].ravel(), self.small).values.reshape(-1, t.shape[1])
            gaps[~upper] = np.log(np.maximum(low, 1e-300) / target[~upper, None])
            gaps[upper] = -np.log(np.maximum(high, 1e-300) / (1 - target[upper, None]))
            return gaps

        scale = float(self.course.before_settling.time.sum())
        times[wanted] = first_crossing(
            shortfall, np.full(len(target), scale if 0 < scale < math.inf else 1.0)
        )
        checked("The distribution", times[wanted], self.completion(times[wanted]), Accuracy(self.tol))
        return times


class Distribution:
    """The distribution of a passage time of a model. It may be infinite with some chance."""

    def __init__(self, name: str, passage: Passage) -> None:
        self._name, self._passage = name, passage

    def __repr__(self) -> str:
        return f"<Distribution of the {self._name.replace('_', ' ')}>"

    def sf(self, t: ArrayLike) -> Values:
        """The chance that the time exceeds `t`."""
        times = as_times(t)
        return self._values("sf", times, self._passage.survival(times.ravel()), 1.0, -1)

    def cdf(self, t: ArrayLike) -> Values:
        """The chance that the time is at most `t`."""
        times = as_times(t)
        return self._values("cdf", times, self._passage.completion(times.ravel()), 1.0, 1)

    def pdf(self, t: ArrayLike) -> Values:
        """The density at `t`. A time that has a chance of its own adds nothing to it."""
        times = as_times(t)
        return self._values("pdf", times, self._passage.density(times.ravel()), np.inf)

    def ppf(self, q: ArrayLike) -> Values:
        """The least time by which the chance `q` is reached; inf if it never is."""
        chances = as_chances(q)
        return shaped_like(self._passage.quantiles(chances.ravel()), chances)

    def mean(self) -> float:
        """The mean time."""
        return self._passage.mean(f"{self._name}().mean()")

    def var(self) -> float:
        """The variance of the time."""
        return self._passage.variance(f"{self._name}().var()")

    def _values(self, method: str, times: Floats, found: Solution, top: float, trend: int = 0) -> Values:
        name, accuracy = f"{self._name}().{method}", Accuracy(self._passage.tol)
        return shaped_like(checked(name, times.ravel(), found, accuracy, top, trend=trend).values, times)
