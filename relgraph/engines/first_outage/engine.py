"""The engine for systems that have a `Lifetime`."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.compiled import Compiled
from relgraph.engines.first_outage.lifetime import Curve, Lifetime
from relgraph.engines.first_outage.lowering import lifetime_of
from relgraph.engines.first_outage.pair import OneToSpare
from relgraph.engines.protocol import OutOfScope
from relgraph.engines.times import long_run_solution, over_time
from relgraph.query import PassageQuery, Query, RewardQuery
from relgraph.solvers.solution import Mode, Solution

# The rate of each reward, for a system that never works again.
_CURVES: dict[str, Curve] = {"up": "sf", "down": "cdf", "failures": "pdf"}
# The relative rounding error of a square.
_ROUNDING = 4e-16
# The work of a value that is an integral, and the values that an integral over time takes.
_WORK_OF_A_VALUE, _VALUES_IN_AN_INTEGRAL = 3e-4, 600


class FirstOutage:
    """R(t) and MTTF of one item with ages, and of unrepaired parts that carry their wear or share a load.

    Where nothing is repaired, those are its curves over time too.
    """

    name = "first outage"

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if system.plant is None or query.start.stationary or not query.start.is_from_new:
            return OutOfScope("A formula gives the first outage only of a plant, from its own start.")
        has_limit = bool(np.isinf(query.t).any())
        if isinstance(query, PassageQuery):
            is_asked = query.passage == "time_to_failure" and not (has_limit and query.statistic == "hazard")
        else:
            is_asked = (
                isinstance(query, RewardQuery)
                and isinstance(query.reward, str)
                and query.reward in _CURVES
                and not (query.in_cycle or (has_limit and query.mode is Mode.TOTAL))
                and not system.plant.is_ever_restored
            )
        if is_asked and (lifetime := system.prepared(lifetime_of)) and (lifetime.is_certain or not has_limit):
            return None
        return OutOfScope("No formula gives this from the time until the first outage.")

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects."""
        if not isinstance(system.prepared(lifetime_of), OneToSpare):
            return 0.0
        is_integral = (
            query.statistic in ("mean", "var")
            if isinstance(query, PassageQuery)
            else isinstance(query, RewardQuery) and query.mode is not Mode.RATE
        )
        return _WORK_OF_A_VALUE * (_VALUES_IN_AN_INTEGRAL if is_integral else len(query.t))

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        lifetime = system.prepared(lifetime_of)
        assert lifetime is not None
        with np.errstate(all="ignore"):
            if isinstance(query, RewardQuery):
                return _reward(lifetime, query)
            assert isinstance(query, PassageQuery)
            if query.statistic == "mean" or query.statistic == "var":
                return _moment(lifetime, is_variance=query.statistic == "var")
            return _curve(lifetime, query.statistic, query.t)


def _limit(lifetime: Lifetime, curve: Curve) -> Solution:
    return long_run_solution(float(curve == "cdf"), 0.0, lifetime.method)


def _curve(lifetime: Lifetime, curve: Curve, t: Floats) -> Solution:
    return over_time(t, lambda x: lifetime.solution(*lifetime.at(curve, x)), lambda: _limit(lifetime, curve))


def _moment(lifetime: Lifetime, is_variance: bool) -> Solution:
    value, error = lifetime.area(0)
    if is_variance and value < math.inf:
        square, of_square = 2 * lifetime.area(1)
        value, error = square - value**2, of_square + 2 * value * error + _ROUNDING * value**2
    return lifetime.solution(np.array([value]), np.array([error]))


def _reward(lifetime: Lifetime, query: RewardQuery) -> Solution:
    curve, discount = _CURVES[str(query.reward)], query.discount
    if query.mode is Mode.RATE:
        return _curve(lifetime, curve, query.t)
    if curve == "pdf" and query.mode is Mode.TOTAL and not discount:
        return _curve(lifetime, "cdf", query.t)

    def finite(t: Floats) -> Solution:
        found = lifetime.integral(curve, t, discount=discount)
        if query.mode is Mode.TOTAL:
            return found
        first, spans = lifetime.at(curve, np.zeros(1))[0], t[:, None]
        values, error = np.where(spans > 0, found.values / spans, first), np.nan_to_num(found.error / spans)
        return attrs.evolve(found, values=values, error=error)

    return over_time(query.t, finite, lambda: _limit(lifetime, curve))
