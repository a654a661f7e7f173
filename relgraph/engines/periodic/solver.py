"""The rewards of a periodic form: at any times, in its late cycle, and in the long run."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.engines.fitted_promise import allowed_if_fitted
from relgraph.engines.periodic.forms import Form
from relgraph.engines.rewards import RewardVectors, as_vectors, net_of_gains
from relgraph.engines.times import discounted_time, over_time
from relgraph.graph.naming import Names
from relgraph.query import RewardQuery
from relgraph.solvers.collocation.curves import Curves, Earnings, periods_until
from relgraph.solvers.collocation.mesh import Mesh, Unsuitable
from relgraph.solvers.collocation.roughness import Aim
from relgraph.solvers.solution import Mode, Solution

METHOD = "collocation on a periodic mesh"
# The estimated error is mostly a tenth of the mesh's goal. One that is too large is mended with this margin.
_MARGIN, _MOST_ATTEMPTS = 4.0, 4
# The most by which the goal is lowered at once for single times, where narrower panels may do the rest.
_MOST_GAIN = 30.0
# Rounding exceeds a finer goal, and a coarser one would save little and make the estimate of error unsafe.
_FINEST_GOAL, _COARSEST_GOAL = 1e-11, 1e-4
# An integrand's error is judged by its integrals up to times that are this many times apart.
_PROBE_RATIO = 4.0


class PeriodicSolver:
    """Answers rewards on one structure, or raises `Unsuitable`. It keeps its last solutions."""

    def __init__(self, form: Form, names: Names) -> None:
        self.form, self._names, self._period = form, names, form.period
        self.structure = names.structure
        self._has_dates = bool(len(form.layout.dates))
        self._known: dict[bool, tuple[Aim, Curves]] = {}

    def solve(self, query: RewardQuery) -> Solution:
        """The answer. With calendars it has the promise of the method that would otherwise give it."""
        if query.reward == "cost":
            found = net_of_gains(as_vectors(query.reward, self._names), query, self._earned)
        else:
            reward = None if query.reward == "states" else as_vectors(query.reward, self._names)
            found = self._earned(reward, query)
        return attrs.evolve(found, is_fitted=self._has_dates)

    def _earned(self, reward: RewardVectors | None, query: RewardQuery) -> Solution:
        earnings, at_start = self.form.earnings(reward)
        if query.is_probability and reward is not None:
            complement = self.form.layout.is_held[:, None] - earnings.by_column
            earnings = Earnings(
                np.hstack([earnings.by_column, complement]), earnings.at_dates.repeat(2, axis=2)
            )

        def long_run() -> Solution:
            mean = attrs.evolve(query, t=np.array([self._period]), mode=Mode.AVERAGE, discount=0.0)
            return self._within_promise(attrs.evolve(mean, in_cycle=True, integrated_to=0.0), earnings, 0.0)

        def finite(t: Floats) -> Solution:
            if not query.start.stationary:
                earned = 0.0 if query.in_cycle else at_start
                return self._within_promise(attrs.evolve(query, t=t), earnings, earned)
            spans = discounted_time(t, query.discount) if query.mode is Mode.TOTAL else np.ones(len(t))
            steady = long_run()
            return Solution(steady.values * spans[:, None], steady.error * spans[:, None], METHOD)

        return over_time(query.t, finite, long_run, len(at_start))

    def _within_promise(self, query: RewardQuery, earnings: Earnings, at_start: Floats | float) -> Solution:
        t, period = query.t, self._period
        earliest = min(query.integrated_to or t[t > 0].min(initial=period), period)
        aim = Aim(
            math.inf if query.in_cycle else periods_until(max(t[-1], query.integrated_to), period),
            period if query.in_cycle else earliest,
            min(max(self._relative(query), _FINEST_GOAL), _COARSEST_GOAL),
        )
        curves = self._covering(aim)
        for attempts_left in reversed(range(_MOST_ATTEMPTS)):
            values, error = self._read(curves, query, earnings, at_start)
            excess = (error / self._allowed(query, t, values)).max(axis=1)
            is_integrand = query.integrated_to and query.mode is Mode.RATE
            worst = self._excess_of_integrals(curves, query, earnings) if is_integrand else excess.max()
            if worst <= 1:
                return Solution(values, error, METHOD)
            if not attempts_left or not np.isfinite(worst):
                break
            mesh, gain = curves.mesh, _MARGIN * worst
            if query.mode is Mode.RATE and not is_integrand:
                # A value that is far below the others on its panel needs a narrower one, not a finer goal.
                mesh = curves.narrowed_at(t[excess > 1])
                is_first = attempts_left == _MOST_ATTEMPTS - 1 and mesh.size > curves.mesh.size
                gain = 1.0 if is_first else min(gain, _MOST_GAIN)
            elif aim.goal / worst < _FINEST_GOAL:
                break
            aim = attrs.evolve(aim, goal=max(aim.goal / gain, _FINEST_GOAL), is_thorough=True)
            curves = self._solved(aim, mesh)
        raise Unsuitable("The mesh does not reach the accuracy.")

    def _excess_of_integrals(self, curves: Curves, query: RewardQuery, earnings: Earnings) -> float:
        """The error of an integrand's means over what is allowed. Single values may be far less accurate."""
        first, last = query.integrated_to, max(query.t[-1], query.integrated_to)
        ends = np.minimum(first * _PROBE_RATIO ** np.arange(math.log(last / first, _PROBE_RATIO) + 1), last)
        totals = curves.totals(earnings._replace(at_dates=0 * earnings.at_dates), ends)
        means, error = _by_small_side(query, *np.divide(totals, ends[:, None]))
        return float((error / self._allowed(query, ends, means)).max())

    def _relative(self, query: RewardQuery) -> float:
        accuracy = query.accuracy
        return accuracy.fitted if self._has_dates else accuracy.relative or _MARGIN * accuracy.absolute

    def _allowed(self, query: RewardQuery, t: Floats, values: Floats) -> Floats:
        if self._has_dates:
            return allowed_if_fitted(query, t[:, None], values)
        return query.accuracy.allowed(values)

    def _covering(self, aim: Aim) -> Curves:
        """A solution that serves an aim. A new one begins with the last one's mesh, if it is as long."""
        known = self._known.get(aim.is_steady)
        if known is not None and known[0].covers(aim):
            return known[1]
        return self._solved(aim, known[1].mesh if known and known[0].periods == aim.periods else None)

    def _solved(self, aim: Aim, mesh: Mesh | None) -> Curves:
        curves = self.form.solved(aim, mesh)
        self._known[aim.is_steady] = aim, curves
        return curves

    def _read(
        self, curves: Curves, query: RewardQuery, earnings: Earnings, at_start: Floats | float
    ) -> tuple[Floats, Floats]:
        t = query.t
        if query.mode is Mode.RATE:
            values, error = curves.rates(earnings, t)
        else:
            values, error = curves.totals(earnings, t, query.discount)
            values = values + at_start
        if query.mode is Mode.AVERAGE:
            values[t > 0], error[t > 0] = (part[t > 0] / t[t > 0, None] for part in (values, error))
        if query.mode is not Mode.TOTAL and not t[0] and not query.in_cycle:
            values[0], error[0] = self.form.first_rates(earnings), 0.0
        return _by_small_side(query, values, error)


def _by_small_side(query: RewardQuery, values: Floats, error: Floats) -> tuple[Floats, Floats]:
    """A probability comes with its complement, and the smaller of the two has the smaller error."""
    if not query.is_probability or query.reward == "states":
        return values, error
    is_large = values[:, :1] > 0.5
    smaller = np.where(is_large, error[:, 1:], error[:, :1])
    return np.where(is_large, 1 - values[:, 1:], values[:, :1]), smaller
