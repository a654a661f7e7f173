"""From a measure to a checked answer: make its query, have it answered, and hold it to its promise."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.compiled import Compiled
from relgraph.engines.choice import answer, expect
from relgraph.engines.domain import require_demand, warn_of_capped_events
from relgraph.engines.fitted_promise import allowed_if_fitted
from relgraph.engines.guard import checked, checked_estimate, promised
from relgraph.engines.long_solves import announcing
from relgraph.engines.protocol import Solve
from relgraph.engines.refusals import quicker_call, refused
from relgraph.engines.registry import forecast, solve
from relgraph.engines.state_space.engine import extremes
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.measures import MEASURES, Measure
from relgraph.query import FOREVER, InitialCondition, MissionQuery, Query
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR, Solution

# A jump this unlikely counts as a rare failure, which may be all that a tiny value consists of.
_RARE = 1e-3
# A trough is this many times lower than the curve around it.
_FAR_LARGER = 100.0
# A probability near 1 that is a product of many holds no more digits of its small side than this.
_ROUNDING_OF_A_COMBINATION = 1e-13

_OBSERVER = contextvars.ContextVar[Callable[[Solution], Solution] | None]("observer", default=None)


@contextlib.contextmanager
def observing(observer: Callable[[Solution], Solution] | None) -> Iterator[None]:
    """Pass each checked answer through a function, which may note it or put another in its place."""
    token = _OBSERVER.set(observer)
    try:
        yield
    finally:
        _OBSERVER.reset(token)


def evaluate(
    system: Compiled,
    measure: Measure,
    t: Floats,
    start: InitialCondition,
    asked: str | None = None,
    solver: Solve | None = None,
    /,
    **options: object,
) -> Solution:
    """A measure at flat times, after a warning if it misses its promise. `asked` is its name in messages.

    A `solver` may stand in for the engines, to count only some of the transitions. Nothing is then simulated.
    """
    question = _Question(
        system, measure, asked or measure.name, _query(system, measure, t, start, options), options
    )
    found = question.checked(question.answer(solver))
    return observer(found) if (observer := _OBSERVER.get()) else found


def unchecked(system: Compiled, measure: Measure, asked: str, query: Query) -> Solution:
    """The answer to a query before the guard, for the trial values of a search."""
    return _Question(system, measure, asked, query, {}).answer(None)


def require_capacities(system: Compiled, asked: str) -> None:
    """Refuse a measure of output where there is none."""
    if not system.has_capacities:
        raise ArgumentError(
            f"{asked} needs capacities, and this model has none. Give Component(..., capacity=) or "
            "State(..., capacity=)."
        )


@attrs.frozen(eq=False)
class _Question:
    """A measure as it was `asked`, with its query and the `options` that made that."""

    system: Compiled
    measure: Measure
    asked: str
    query: Query
    options: dict[str, object]

    def answer(self, solver: Solve | None) -> Solution:
        """A refusal opens with what was asked, and ends with a call that works."""
        system, query = self.system, self.query
        try:
            if solver is not None:
                return solver(system, query)
            require_demand(system, query)
            warn_of_capped_events(system, query)
            return answer(system, query, self._solved, self._is_enough)
        except UnsupportedError as error:
            raise refused(system, self.asked, self.measure, query, error) from None

    def _solved(self, system: Compiled, query: Query) -> Solution:
        """At the full accuracy, however long that takes."""
        expect(expected := forecast(system, query))
        advice = functools.partial(quicker_call, system, self.asked, self.measure, query)
        with announcing(system.name, self.asked, expected, advice):
            return solve(system, query)

    def checked(self, found: Solution) -> Solution:
        """The answer after the guard."""
        measure, times = self.measure, self._times(found)
        if found.interval is not None:
            return checked_estimate(self.asked, times, found, measure.top, measure.trend)
        return checked(
            self.asked,
            times,
            found,
            self.query.accuracy,
            measure.top,
            trend=measure.trend,
            exempt=(lambda missed: self._in_troughs(found, missed)) if measure.integral else None,
            allowed=self._allowed(found),
        )

    def _times(self, found: Solution) -> Floats:
        t = self.query.t
        return t if len(t) == len(found.values) else np.full(len(found.values), np.inf)

    def _allowed(self, found: Solution) -> Floats:
        """The error that each solved value may have."""
        query, policy, times = self.query, self.system.policy, self._times(found)
        if found.is_fitted:
            allowed = allowed_if_fitted(query, times[:, None], found.values)
            allowed = np.maximum(allowed, _ROUNDING_OF_A_COMBINATION * np.abs(found.values))
        else:
            # A mission is of finite length even when it begins in the long run, so it is held to `tol` there.
            allowed = promised(times, found.values, query.accuracy, not isinstance(query, MissionQuery))
        if not policy.takes_the_quickest:
            return allowed
        rough = attrs.evolve(query, accuracy=attrs.evolve(query.accuracy, fitted=policy.rtol))
        return np.fmax(allowed, allowed_if_fitted(rough, times[:, None], found.values))

    def _is_enough(self, found: Solution) -> bool:
        """Whether the guard would find the error small enough."""
        if found.interval is not None:
            return not found.interval.caveat
        error = np.broadcast_to(found.error, found.values.shape)
        missed = np.asarray((~(error <= self._allowed(found)) & (error != 0)).any(axis=1))
        if missed.any() and self.measure.integral and (error[missed] <= self.query.accuracy.absolute).all():
            missed &= ~self._in_troughs(found, missed)
        return not missed.any()

    def _in_troughs(self, found: Solution, missed: Bools) -> Bools:
        t, most = self.query.t, (np.abs(found.values) + found.error)[missed, 0]
        exempted = np.zeros(len(t), dtype=bool)
        with contextlib.suppress(UnsupportedError):
            exempted[missed] = _in_trough(
                self.system, self.measure, t[missed], most, self.query.start, self.options
            )
        return exempted


def _query(
    system: Compiled, measure: Measure, t: Floats, start: InitialCondition, options: dict[str, object]
) -> Query:
    return measure.query(t=t, start=start, accuracy=measure.accuracy(system.tol), **options)


def _in_trough(
    system: Compiled,
    measure: Measure,
    t: Floats,
    most: Floats,
    start: InitialCondition,
    options: dict[str, object],
) -> Bools:
    """Which values, known to be at `most`, lie in a trough or a decaying tail after far larger ones."""
    longest, rarest = extremes(system, start)
    if rarest < _RARE:
        return np.zeros(len(t), dtype=bool)
    integral, times = MEASURES[measure.integral or ""], np.append(t, _FAR_LARGER * t)
    limit = float(solve(system, _query(system, measure, FOREVER, start, options)).values[0, 0])
    totals = np.abs(solve(system, _query(system, integral, times, start, options)).values[:, 0])
    so_far, in_the_end = np.split(totals * times if integral.is_probability else totals, 2)
    if limit:
        # A curve that swings about its limit has had a mean near it since its first peak.
        recurring = np.abs(np.log(so_far / t / limit + 1e-300)) < math.log(_FAR_LARGER) / 2
        lower = recurring & (_FAR_LARGER * most < limit)
    else:
        lower = in_the_end - so_far < SMALL_QUANTITY_ERROR * so_far
    return np.asarray(lower & (_FAR_LARGER * most < so_far / t) & (longest < _FAR_LARGER * t))
