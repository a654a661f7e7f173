"""The distribution of a passage time of a model."""

from __future__ import annotations

import math
from functools import partial

import attrs
import numpy as np
from numpy.typing import ArrayLike

from relgraph._support.arrays import Floats, Values, shaped_like
from relgraph._support.caching import cached_property
from relgraph._support.user_warnings import warn_inaccurate
from relgraph._support.validation import as_times
from relgraph.compiled import Compiled
from relgraph.engines.evaluation import evaluate, unchecked
from relgraph.laws.base import as_chances
from relgraph.measures import MEASURES, Measure
from relgraph.numerics.roots import first_crossing
from relgraph.query import FOREVER, InitialCondition, PassageQuery, PassageTime, Statistic
from relgraph.solvers.solution import Solution

# The measure whose range and trend each statistic has.
_LIKE = {"sf": "reliability", "cdf": "maintainability", "pdf": "mttf", "mean": "mttf", "var": "mttf"}
# Stands in for a probability of 0, whose logarithm is not finite.
_TINY = 1e-300
# The most work for the trial values of one step of a search. Some lie far out in a tail.
_WORK_OF_A_TRIAL = 2.0


class Distribution:
    """The distribution of a model's time to failure, up time, down time or cycle time.

    The time may be infinite with some probability. `Model.time_to_failure` and its like make one.

    Examples
    --------
    >>> import relgraph as rg
    >>> time = rg.compile(rg.Component("pump", life=rg.Exponential(mean=10))).time_to_failure()
    >>> round(time.mean(), 6), round(time.sf(10), 4)
    (10.0, 0.3679)
    """

    def __init__(self, system: Compiled, name: PassageTime, start: InitialCondition) -> None:
        self._system, self._name, self._start = system, name, start
        # Asking for no time at all shows at once whether the distribution exists and can be solved.
        evaluate(system, self._measure("sf"), np.zeros(0), start, name)

    def __repr__(self) -> str:
        return f"<Distribution of the {self._name.replace('_', ' ')}>"

    def sf(self, t: ArrayLike) -> Values:
        """The survival function: the probability that the time exceeds `t`.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> time = rg.compile(rg.Component("pump", life=rg.Exponential(mean=10))).time_to_failure()
        >>> round(time.sf(10), 4)  # exp(-1)
        0.3679
        """
        return self._values("sf", t)

    def cdf(self, t: ArrayLike) -> Values:
        """The probability that the time is at most `t`.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> time = rg.compile(rg.Component("pump", life=rg.Exponential(mean=10))).time_to_failure()
        >>> round(time.cdf(10), 4)  # 1 - exp(-1)
        0.6321
        """
        return self._values("cdf", t)

    def pdf(self, t: ArrayLike) -> Values:
        """The density at `t`. A point mass, such as a fixed time, adds nothing to it.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> time = rg.compile(rg.Component("pump", life=rg.Exponential(mean=10))).time_to_failure()
        >>> round(time.pdf(10), 5)  # exp(-1) / 10
        0.03679
        """
        return self._values("pdf", t)

    def ppf(self, q: ArrayLike) -> Values:
        """The quantile function: the least time at which `cdf` reaches `q`.

        Parameters
        ----------
        q
            A probability, or an array of them.

        Returns
        -------
        float or ndarray
            Shaped like `q`. It is inf where `q` is never reached.

        Examples
        --------
        >>> import relgraph as rg
        >>> time = rg.compile(rg.Component("pump", life=rg.Exponential(mean=10))).time_to_failure()
        >>> round(time.ppf(0.5), 3)  # 10 ln 2
        6.931
        """
        chances = as_chances(q)
        return shaped_like(self._quantiles(chances.ravel()), chances)

    def mean(self) -> float:
        """The mean time.

        Returns
        -------
        float

        Examples
        --------
        >>> import relgraph as rg
        >>> time = rg.compile(rg.Component("pump", life=rg.Exponential(mean=10))).time_to_failure()
        >>> round(time.mean(), 6)
        10.0
        """
        return float(self._values("mean", math.inf))

    def var(self) -> float:
        """The variance of the time.

        Returns
        -------
        float

        Examples
        --------
        >>> import relgraph as rg
        >>> time = rg.compile(rg.Component("pump", life=rg.Exponential(mean=10))).time_to_failure()
        >>> round(time.var(), 6)
        100.0
        """
        return float(self._values("var", math.inf))

    def _measure(self, statistic: Statistic) -> Measure:
        query = partial(PassageQuery, passage=self._name, statistic=statistic)
        return attrs.evolve(MEASURES[_LIKE[statistic]], name=self._name, query=query)

    def _values(self, statistic: Statistic, t: ArrayLike) -> Values:
        times, asked = as_times(t), f"{self._name}().{statistic}" + "()" * (statistic in ("mean", "var"))
        found = evaluate(self._system, self._measure(statistic), times.ravel(), self._start, asked)
        return shaped_like(found.values, times)

    @cached_property
    def _searched(self) -> Compiled:
        """The system for trial values. They only have to show on which side of a chance a time lies."""
        policy = self._system.policy
        if not policy.takes_the_quickest:
            return self._system
        return self._system.with_policy(
            attrs.evolve(policy, shows_intervals=True, most_work=_WORK_OF_A_TRIAL)
        )

    def _unchecked(self, statistic: Statistic, t: Floats) -> Floats:
        """Trial values for a search, to six digits on the small side. Only its result is checked."""
        accuracy = MEASURES["unreliability"].accuracy(self._system.tol)
        query = PassageQuery(
            passage=self._name, statistic=statistic, t=t.ravel(), start=self._start, accuracy=accuracy
        )
        found = unchecked(self._searched, self._measure(statistic), f"{self._name}().ppf", query)
        return found.values.reshape(t.shape)

    def _is_exact(self, t: Floats) -> bool:
        """Whether its chances come from a solver at the full accuracy."""
        found = evaluate(self._system, self._measure("cdf"), t, self._start, f"{self._name}().ppf")
        return found.interval is None and bool((found.error <= self._system.tol).all())

    def _quantiles(self, q: Floats) -> Floats:
        mean, policy = float(self._unchecked("mean", FOREVER)[0]), self._system.policy
        may_last = not mean < math.inf and self._unchecked("sf", FOREVER)[0]
        ever = float(self._unchecked("cdf", FOREVER)[0]) if may_last else 1.0
        times = np.where(q <= self._unchecked("cdf", np.zeros(1))[0], 0.0, np.inf)
        wanted = (times > 0) & (q < ever)
        if not wanted.any():
            return times
        target, upper = q[wanted], q[wanted] > 0.5

        def shortfall(t: Floats) -> Floats:
            """How far the chance is from its target, on a log scale in the nearer tail."""
            gaps = np.empty(t.shape)
            low, high = self._unchecked("cdf", t[~upper]), self._unchecked("sf", t[upper])
            gaps[~upper] = np.log(np.maximum(low, _TINY) / target[~upper, None])
            gaps[upper] = -np.log(np.maximum(high, _TINY) / (1 - target[upper, None]))
            return gaps

        guess = np.full(len(target), mean if 0 < mean < math.inf else 1.0)
        is_rough = policy.takes_the_quickest and not self._is_exact(guess[:1])
        times[wanted] = first_crossing(shortfall, guess, policy.rtol if is_rough else None)
        found = evaluate(
            self._system, self._measure("cdf"), times[wanted], self._start, f"{self._name}().cdf"
        )
        if is_rough:
            self._check_rough(times[wanted], target, found)
        return times

    def _check_rough(self, times: Floats, chances: Floats, found: Solution) -> None:
        """Trial values may have been rougher than `rtol`. Each chance must be met at about its time."""
        rtol, asked = self._system.policy.rtol, f"{self._name}().ppf"
        before = evaluate(self._system, self._measure("cdf"), times * (1 - 2 * rtol), self._start, asked)
        leeway = 3 * rtol * np.minimum(chances, 1 - chances)
        is_off = (found.values[:, 0] < chances - leeway) | (before.values[:, 0] > chances + leeway)
        for time, chance, value in list(
            zip(times[is_off], chances[is_off], found.values[is_off, 0], strict=True)
        )[:1]:
            warn_inaccurate(f"{asked} of {chance:g} is {time:.4g}, but the chance by then is {value:.4g}.")
