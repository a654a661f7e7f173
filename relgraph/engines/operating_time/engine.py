"""The engine that solves in operating time."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.compiled import Compiled
from relgraph.engines.concurrent_timers.engine import ConcurrentTimers
from relgraph.engines.fitted_promise import allowed_if_fitted, allowed_in_an_integrand
from relgraph.engines.operating_time.lowering import Lowered, lowered, mean_length
from relgraph.engines.protocol import OutOfScope
from relgraph.engines.query_kinds import is_mean_outage, is_named
from relgraph.engines.times import discounted_time, over_time
from relgraph.errors import ArgumentError, UnsupportedError, suggestion
from relgraph.query import Firings, OutputIs, Query, Reward, RewardQuery
from relgraph.solvers.operating_time.precision import OutOfReach
from relgraph.solvers.operating_time.solver import LineSolver, Question
from relgraph.solvers.solution import LONG_RUN_ERROR, NEGLIGIBLE, SMALL_QUANTITY_ERROR, Mode, Solution

METHOD = "counts of outages in operating time"
# An endless discounted total is cut off where the discount factor is exp(-this).
_DISCOUNTED_AWAY = 30.0
# An integrand keeps its relative accuracy from this fraction of the integral's end on.
_EARLY_IN_AN_INTEGRAL = 1 / 8
# Before that, its relative error may grow like this power of 1 / t, which any usual density integrates.
_LENIENCE = 0.25
# An answer that misses its promise is left to the fitted timers if they expect less work than this.
_QUICK_BY_FITS = 5.0


class OperatingTime:
    """Single items whose ages outlast an outage, and lines of items that stop while they are down."""

    name = "operating time"

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if not (is_mean_outage(query) or (isinstance(query, RewardQuery) and is_named(query.reward))):
            return OutOfScope("In operating time only rewards that name no state are solved.")
        if isinstance(model := system.prepared(lowered), str):
            return model
        if not query.start.is_from_new or (isinstance(query, RewardQuery) and query.in_cycle):
            return OutOfScope("Operating time counts from the model's own start.")
        finite, is_steady = _times(query)
        if is_steady and not (model.is_restored and _has_means(model)):
            return OutOfScope("The outages have no mean, so they give no long run.")
        if reason := solver_of(system).obstacle(float(finite.max()) if len(finite) else None):
            return reason
        if (work := self.cost(system, query)) > _QUICK_BY_FITS and _by_fits(
            system, query
        ) < work / _QUICK_BY_FITS:
            return OutOfScope("Fitted timers take far less work over so many lives.")
        return None

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects."""
        finite, is_steady = _times(query)
        return solver_of(system).expected_work(finite, is_steady, query.accuracy.fitted)

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        model = system.prepared(lowered)
        assert not isinstance(model, str)
        try:
            with np.errstate(all="ignore"):
                if not isinstance(query, RewardQuery):
                    return _mean_outage(model, solver_of(system), query)
                return _Rewards(system, model, solver_of(system), query).solve()
        except OutOfReach as reason:
            raise UnsupportedError(str(reason)) from None


def _by_fits(system: Compiled, query: Query) -> float:
    """The work that the engine for concurrent timers expects."""
    fits = ConcurrentTimers()
    return fits.cost(system, query) if fits.refusal(system, query) is None else math.inf


def solver_of(system: Compiled) -> LineSolver:
    """That of a system which has been lowered."""
    return system.prepared(_solver)


def _solver(system: Compiled) -> LineSolver:
    model = system.prepared(lowered)
    assert not isinstance(model, str)
    return LineSolver(model.line)


def _times(query: Query) -> tuple[Floats, bool]:
    """The finite times that a query takes, and whether it takes the long run."""
    if query.start.stationary or not isinstance(query, RewardQuery):
        return np.zeros(0), True
    t = query.t
    if query.mode is Mode.TOTAL and query.discount:
        t = np.minimum(t, _DISCOUNTED_AWAY / query.discount)
    return t[np.isfinite(t)], bool(np.isinf(t).any())


def _has_means(model: Lowered) -> bool:
    return all(timing.law.mean() < math.inf for timing in model.plant.timings)


def _per_operating_time(model: Lowered, solver: LineSolver, query: Query, reward: Reward) -> Floats:
    """What is earned in the long run, and its error."""
    is_rough = query.accuracy.fitted > SMALL_QUANTITY_ERROR
    rates, errors = solver.long_run(query.accuracy.fitted if is_rough else LONG_RUN_ERROR)
    found = np.zeros(2)
    for kind, stages, lump, rate in model.earnings(reward):
        amount = lump + (rate and rate * mean_length(model.line.outages[kind][stages]))
        found += [amount * rates[kind], abs(amount) * errors[kind]]
    found[1] += abs(found[0]) * max(timing.law._moment_error() for timing in model.plant.timings)
    return found


def _ratio(above: Floats, below: Floats) -> Solution:
    """Of two values with their errors. Where a mesh leaves over nine digits' error, six are promised."""
    value = above[0] / below[0]
    error = (above[1] + abs(value) * below[1]) / below[0]
    is_fitted = bool(error > LONG_RUN_ERROR * abs(value))
    return Solution(np.full((1, 1), value), np.full((1, 1), error), METHOD, is_fitted=is_fitted)


def _mean_outage(model: Lowered, solver: LineSolver, query: Query) -> Solution:
    down, failures = (_per_operating_time(model, solver, query, reward) for reward in ("down", "failures"))
    return _ratio(down, failures)


@attrs.frozen(eq=False)
class _Rewards:
    system: Compiled
    model: Lowered
    solver: LineSolver
    query: RewardQuery
    is_held_to_tol: bool = False

    def solve(self) -> Solution:
        query, reward = self.query, self.query.reward
        if isinstance(reward, Firings) and reward.transition not in (names := self.system.transition_names):
            raise ArgumentError(
                f"There is no transition {reward.transition!r}. {suggestion(reward.transition, names)}"
            )
        if query.start.stationary:
            return self._steadily(query.t)
        if query.mode is Mode.TOTAL and query.discount:
            return over_time(_times(query)[0], self._curve, lambda: self._steadily(np.array([math.inf])))
        return over_time(query.t, self._curve, lambda: self._steadily(np.array([math.inf])))

    @property
    def _by_state(self) -> tuple[float, float] | None:
        """For a reward that depends only on whether the line is up, its values while up and while down."""
        reward, output = self.query.reward, self.model.output
        if isinstance(reward, OutputIs):
            return float(output == reward.level), float(reward.level == 0)
        if reward == "production":
            return min(output / (self.system.demand or 1.0), 1.0), 0.0
        return {"up": (1.0, 0.0), "down": (0.0, 1.0)}.get(reward) if isinstance(reward, str) else None

    def _steadily(self, t: Floats) -> Solution:
        query = self.query
        down = _per_operating_time(self.model, self.solver, query, "down")
        if weights := self._by_state:
            earned = weights[1] * down + [weights[0], 0.0]
        else:
            earned = _per_operating_time(self.model, self.solver, query, query.reward)
        rate = _ratio(earned, down + np.array([1.0, 0.0]))
        spans = (discounted_time(t, query.discount) if query.mode is Mode.TOTAL else np.ones(len(t)))[:, None]
        values = np.where(rate.values == 0, 0.0, rate.values * spans)
        return attrs.evolve(rate, values=values, error=np.where(np.isinf(spans), 0.0, rate.error * spans))

    def _curve(self, t: Floats) -> Solution:
        """Next to 1, six digits of a probability's small side are too many, and `tol` is kept instead."""
        query, (values, errors) = self.query, self._by_spans(t)
        is_fitted = query.accuracy.is_aim or bool((errors <= allowed_if_fitted(query, t, values)).all())
        if not is_fitted:
            values, errors = attrs.evolve(self, is_held_to_tol=True)._by_spans(t)
            if not (errors <= query.accuracy.allowed(values)).all():
                if _by_fits(self.system, query) < _QUICK_BY_FITS:
                    raise UnsupportedError("In operating time its curve is not resolved to six digits.")
                is_fitted = True
        return Solution(values[:, None], errors[:, None], METHOD, is_fitted=is_fitted)

    def _by_spans(self, t: Floats) -> tuple[Floats, Floats]:
        query, values, errors, last = self.query, np.zeros(len(t)), np.zeros(len(t)), len(t)
        while last:
            latest = max(t[last - 1], query.integrated_to)
            first = 0 if query.integrated_to else self.solver.first_in_span(t[:last])
            values[first:last], errors[first:last] = self._within_a_span(t[first:last], latest)
            last = first
        return values, errors

    def _within_a_span(self, t: Floats, latest: float) -> tuple[Floats, Floats]:
        query = self.query
        if query.mode is Mode.AVERAGE and t[0] == 0:
            at_zero = attrs.evolve(self, query=attrs.evolve(query, mode=Mode.RATE))._within_a_span(t[:1], 0.0)
            later = self._within_a_span(t[1:], latest) if len(t) > 1 else (t[1:], t[1:])
            return np.append(at_zero[0], later[0]), np.append(at_zero[1], later[1])
        latest = latest or self.solver.time_scale
        is_total, discount = query.mode is not Mode.RATE, query.discount * (query.mode is Mode.TOTAL)
        spans = discounted_time(t, discount) if is_total else np.ones(len(t))
        while_up, while_down = self._by_state or (0.0, 1.0)
        divisors = t if query.mode is Mode.AVERAGE else np.ones(len(t))
        offsets, slopes = while_up * spans / divisors, (while_down - while_up) / divisors
        question = Question(
            earnings=self.model.earnings("down" if self._by_state else query.reward),
            t=t,
            is_total=is_total,
            discount=discount,
            earliest=_EARLY_IN_AN_INTEGRAL * query.integrated_to or float(t[t > 0].min(initial=latest)),
            latest=latest,
            relative=query.accuracy.fitted,
            is_integrated=is_total or bool(query.integrated_to),
            allowed=lambda found: self._allowed(t, offsets + slopes * found) / np.abs(slopes),
        )
        values, errors = self.solver.solve(question)
        return offsets + slopes * values, np.abs(slopes) * errors

    def _allowed(self, t: Floats, values: Floats) -> Floats:
        query = self.query
        if self.is_held_to_tol:
            return query.accuracy.allowed(values)
        if query.integrated_to:
            # The usual allowance for early times goes by the largest value, which a singular rate inflates.
            early = np.fmax(_EARLY_IN_AN_INTEGRAL * query.integrated_to / t, 1.0)
            largest = np.abs(values[early == 1]).max(initial=0)
            bounded = query.accuracy.fitted * np.fmax(np.abs(values) * early**_LENIENCE, largest * early)
            usual = allowed_in_an_integrand(query, t, values)
            return np.asarray(np.fmin(usual, np.fmax(bounded, NEGLIGIBLE)))
        return np.maximum(allowed_if_fitted(query, t, values), query.accuracy.allowed(values))
