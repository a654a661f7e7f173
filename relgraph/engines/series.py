"""The engine for the first failure of factors in series: the earliest of the factors' first failures."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.independence.likeness import MOST_STATES_COMPARED, process_key
from relgraph.assembly.independence.series import factors_of
from relgraph.assembly.machine import Role
from relgraph.assembly.states.listing import looks_general
from relgraph.compiled import Compiled
from relgraph.engines.concurrent_timers.engine import ConcurrentTimers
from relgraph.engines.protocol import Forecast, OutOfScope, Solve
from relgraph.engines.rare_failures import with_a_digit
from relgraph.engines.tails import over_all_time
from relgraph.errors import UnsupportedError
from relgraph.laws import Deterministic
from relgraph.numerics.cumulative import cumulative, ladders
from relgraph.query import FOREVER, PassageQuery, Query, Statistic
from relgraph.solvers.solution import Accuracy, Solution

METHOD = "independent factors in series"
# The relative errors aimed at in the reliability that is integrated, and in each panel of the integral.
_INTEGRAND_ERROR, _PANEL_ERROR = 1e-11, 5e-12
# A mean spreads a fitted reliability's error over several mean lives.
_MARGIN_FOR_A_MEAN = 2
# The relative rounding error of a product and a sum.
_ROUNDING = 4e-16
# A life has little spread if its squared mean is over this many times its variance.
_NARROW = 16
# Each panel of a fitted integrand may use one part in this many of the error allowed.
_PANELS_OF_A_FIT = 50
# The tail that is left out of such an integral, as a share of the error allowed.
_TAIL_OF_A_FIT = 1e-2
# The relative error of a mean that only sets a scale, and the fraction of that scale from which panels
# matter.
_ROUGH, _EARLY = 1e-2, 2.0**-10
# Up to this size a mean is found sooner on the joint states than by integrating over many dates.
_FEW_STATES = 1000
# The integral of a fitted factor's reliability seldom takes less work than this.
_QUICK_JOINTLY = 3.0
# A mean takes about the work of so many curves. The work of many factors is judged by so few of them.
_CURVES_FOR_A_MEAN, _FACTORS_FORECAST = 3, 6
# Each date of a calendar costs a panel of the integral.
_MOST_DATES = 2000
# Each factor is solved this much more closely than the whole, but to no absolute error below the second.
_MARGIN, _TIGHTEST = 2, 1e-11


class FactorsInSeries:
    """Solves the first failure of each factor alone, by `solve_part`. There can be any number of them."""

    name = "factors in series"

    def __init__(self, solve_part: Solve, forecast: Forecast) -> None:
        self._solve_part, self._forecast = solve_part, forecast

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if not isinstance(query, PassageQuery) or query.passage != "time_to_failure":
            return OutOfScope("The measure is not one of the first failure.")
        if query.start.stationary or not query.start.is_from_new:
            return OutOfScope("The factors of a series are solved alone only from new.")
        if query.statistic in ("mean", "var") and _is_better_by_dates(system):
            return OutOfScope("A model with calendars is stepped from date to date.")
        if query.statistic in ("mean", "var") and _is_better_jointly(system, query):
            return OutOfScope("A mean on the joint states takes one solve, where an integral takes many.")
        if system.prepared(_factors) or (query.statistic == "var" and _is_never_repaired(system)):
            return None
        return OutOfScope("The model is not a series of independent factors.")

    def cost(self, system: Compiled, query: Query) -> float:
        """That of each factor's curve. For a mean, the curve reaches over several lives."""
        assert isinstance(query, PassageQuery)
        factors, curves = [factor for factor, _ in system.prepared(_factors)] or [system], 1
        if query.statistic in ("mean", "var"):
            life = max(float(law.ppf(0.5)) for law in system.laws)
            query, curves = attrs.evolve(query, statistic="sf", t=np.array([life])), _CURVES_FOR_A_MEAN
        sample = factors[:: -(-len(factors) // _FACTORS_FORECAST)]
        return curves * len(factors) / len(sample) * sum(self._forecast(factor, query) for factor in sample)

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        assert isinstance(query, PassageQuery)
        series = _Series(system, system.prepared(_factors) or [(system, 1)], self._solve_part)
        if query.statistic in ("mean", "var"):
            return with_a_digit(system, query, series.moment(query.statistic, query.accuracy))
        return series.at(query.statistic, query.t, query.accuracy, query.integrated_to)


def _is_better_by_dates(system: Compiled) -> bool:
    """Whether its factors have calendars, and its joint states are few and easy."""
    has_dates = any(factor.periods for factor, _ in system.prepared(_factors))
    return (
        has_dates
        and system.plant is not None
        and not looks_general(system.plant)
        and system.fits(_FEW_STATES)
    )


def _is_better_jointly(system: Compiled, query: Query) -> bool:
    """Whether its timers are fitted anyway, and the other factors add only a few smooth lives to them."""
    factors = system.prepared(_factors)
    if len(factors) != 2 or factors[1][1] > 1 or factors[1][0].kind != "general":
        return False
    lives, joint = factors[0][0], ConcurrentTimers()
    if lives.plant is None or lives.plant.is_ever_restored or not lives.plant.is_plain:
        return False
    is_smooth = all(law._breaks().tolist() == [0, math.inf] and law.var() < math.inf for law in lives.laws)
    return is_smooth and joint.refusal(system, query) is None and joint.cost(system, query) < _QUICK_JOINTLY


def _is_never_repaired(system: Compiled) -> bool:
    """Such a system's reliability follows from its independent parts, and its variance from that."""
    return system.plant is not None and not system.plant.is_ever_restored and system.is_solved_in_parts


def _factors(system: Compiled) -> list[tuple[Compiled, int]]:
    """The factors and the copies of each. All single components are one factor, and so are like ones."""
    factors = factors_of(system.plant) if system.plant else []
    merged: dict[Hashable, tuple[Compiled, int]] = {}
    for factor in factors:
        part = Compiled(factor.source, system.tol)
        is_compared = len(factors) > 2 and part.fits(MOST_STATES_COMPARED)
        key = process_key(part.unfolded) if is_compared else part
        first, copies = merged.get(key, (part, 0))
        merged[key] = first, copies + factor.copies
    return list(merged.values())


class _Series(NamedTuple):
    system: Compiled
    factors: list[tuple[Compiled, int]]
    solve_part: Solve

    def at(self, statistic: Statistic, t: Floats, accuracy: Accuracy, integrated_to: float = 0.0) -> Solution:
        """Survivals multiply, and hazards add up."""
        copies = np.array([float(count) for _, count in self.factors])[:, None, None]
        for_a_factor = attrs.evolve(
            accuracy,
            absolute=max(accuracy.absolute / copies.sum(), min(accuracy.absolute, _TIGHTEST)),
            # The small sides add up, and so keep their relative error.
            relative=accuracy.relative and accuracy.relative / _MARGIN,
            fitted=accuracy.fitted / _MARGIN,
        )
        parts: list[Solution] = []

        def rows(wanted: Statistic) -> tuple[Floats, Floats]:
            query = PassageQuery(
                passage="time_to_failure",
                statistic=wanted,
                t=t,
                accuracy=for_a_factor,
                integrated_to=integrated_to,
            )
            found, risk = [], 0.0
            # The single components come first. The likelier they are to fail, the less the rest matter.
            for factor, _ in self.factors:
                beside = attrs.evolve(for_a_factor, beside=risk / copies.sum())
                found.append(self.solve_part(factor, attrs.evolve(query, accuracy=beside)))
                if wanted == statistic and statistic in ("sf", "cdf") and (t > 0).any():
                    chances = found[-1].values[t > 0]
                    risk = max(risk, float((chances if statistic == "cdf" else 1 - chances).min()))
            parts.extend(found)
            errors = [np.broadcast_to(part.error, part.values.shape) for part in found]
            return np.array([part.values for part in found]), np.array(errors)

        values, error = rows(statistic)
        if statistic == "hazard":
            total, error = (copies * values).sum(axis=0), (copies * error).sum(axis=0)
        elif statistic == "pdf":
            survivals, doubts = rows("sf")
            with np.errstate(invalid="ignore"):
                total = (values * _slopes(survivals, copies)).sum(axis=0)
                upper = ((values + error) * _slopes(survivals + doubts, copies)).sum(axis=0)
                error = np.where(np.isinf(total), 0.0, np.abs(upper - total) + _ROUNDING * total)
        else:
            survivals = np.abs(values if statistic == "sf" else 1 - values)
            with np.errstate(divide="ignore"):
                failed = -np.expm1((copies * np.log1p(-np.minimum(values, 1))).sum(axis=0))
            total = (survivals**copies).prod(axis=0) if statistic == "sf" else failed
            error = (error * _slopes(survivals + error, copies)).sum(axis=0)
            # The factors' allowances for rounding would add up where no factor can have failed yet.
            error = np.where((t[:, None] == 0) & (survivals == 1).all(axis=0), 0.0, error)
        return Solution(total, error, METHOD, is_fitted=any(part.is_fitted for part in parts))

    def moment(self, statistic: Statistic, accuracy: Accuracy) -> Solution:
        """The mean or the variance, from the integrals of R(t) and of 2 t R(t)."""
        aim = Accuracy(_INTEGRAND_ERROR, is_aim=True, fitted=accuracy.fitted / _MARGIN_FOR_A_MEAN)
        if self.at("sf", FOREVER, aim).values[0, 0]:
            return Solution(np.full((1, 1), math.inf), np.zeros((1, 1)), METHOD)
        mean = self._integral(0, aim)
        if statistic == "mean" or np.isinf(mean.values).all():
            return mean
        square = self._integral(1, aim)
        error = square.error + 2 * mean.values * mean.error + _ROUNDING * mean.values**2
        return attrs.evolve(square, values=square.values - mean.values**2, error=error)

    def _fitted_scale(self, accuracy: Accuracy) -> float:
        """About the mean life, if some factor is general and so costly at each time. Otherwise 0."""
        if len(self.factors) < 2 or all(factor.kind != "general" for factor, _ in self.factors):
            return 0.0
        rough = attrs.evolve(accuracy, fitted=_ROUGH)
        query = PassageQuery(passage="time_to_failure", statistic="mean", accuracy=rough)
        try:
            means = [
                float(self.solve_part(factor, query).values[0, 0]) / copies for factor, copies in self.factors
            ]
        except UnsupportedError:
            return 0.0
        return 1 / rate if min(means) > 0 and (rate := sum(1 / mean for mean in means)) else 0.0

    def _integral(self, power: int, accuracy: Accuracy) -> Solution:
        plant, is_fitted = self.system.plant, False
        assert plant is not None
        laws = [
            timing.law for timing in plant.timings if timing.role is not Role.REPAIR and timing.law._end()
        ]
        breaks = np.unique(np.concatenate([law._breaks() for law in laws]))
        # The panels must be fine enough to see a life that has little spread.
        narrow = [law._landmarks() for law in laws if 0 < law.var() < law.mean() ** 2 / _NARROW]
        marks = np.concatenate([2 ** np.floor(np.log2([law.ppf(0.5) or 1.0 for law in laws])), *narrow])

        shortest = min(float(law.ppf(0.5)) for law in laws)
        if (scale := self._fitted_scale(accuracy)) > shortest:
            # R(t) is so near 1 before these times that a fit's error hides its shape.
            early = _EARLY * scale
            marks, breaks = np.append(marks[marks > early], 2 * early), breaks[breaks > early]
            shortest, laws = scale, [Deterministic(scale)]

        # R(t) may drop during the short outage that follows a date, unless any outage fails the factor.
        dated = [factor.plant for factor, _ in self.factors if factor.periods]
        is_alone = all(
            part and sum(leaf.count for leaf in part.leaves) == 1 and not part.inner for part in dated
        )
        quickest = min(timing.law.mean() or math.inf for timing in plant.timings)

        def curve(t: Floats) -> Solution:
            nonlocal is_fitted
            found, weight = self.at("sf", t, accuracy, shortest), (1 + power) * t[:, None] ** power
            is_fitted = is_fitted or found.is_fitted
            return attrs.evolve(found, values=found.values * weight, error=found.error * weight)

        def columns(t: Floats) -> tuple[Floats, Floats]:
            found = curve(t)
            return found.values[:, 0], found.error[:, 0]

        def integral(t: Floats) -> Solution:
            goal = accuracy.fitted / _PANELS_OF_A_FIT if is_fitted else _PANEL_ERROR
            periods = [period for factor, _ in self.factors for period in factor.periods]
            if sum(t[-1] / period for period in periods) > _MOST_DATES:
                raise UnsupportedError(f"Its mean spans over {_MOST_DATES:,} dates of its calendars.")
            dates = [np.arange(period, t[-1], period) for period in set(periods)]
            edges = ladders(np.unique(np.concatenate([[], *dates * (not is_alone)])), quickest, float(t[-1]))
            values, error = cumulative(
                columns, t, np.unique(np.concatenate([breaks, *dates])), marks, goal, edges
            )
            return Solution(values[:, None], error[:, None], METHOD, is_fitted=is_fitted)

        if scale:
            return over_all_time(curve, integral, laws, _TAIL_OF_A_FIT * accuracy.fitted)
        return over_all_time(curve, integral, laws)


def _slopes(survivals: Floats, copies: Floats) -> Floats:
    """The derivative of the system's survival by that of each factor, which is a row."""
    factors, ones = survivals**copies, np.ones_like(survivals[:1])
    before, after = (
        np.cumprod(np.concatenate([ones, ordered[:-1]]), axis=0) for ordered in (factors, factors[::-1])
    )
    return np.asarray(before * after[::-1] * copies * survivals ** (copies - 1))
