"""From a measure to a checked answer: make its query, have it solved, and hold it to its promise."""

import contextlib
import math
from collections.abc import Iterator

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.compiled import Compiled
from relgraph.engines.fitted_promise import allowed_if_fitted
from relgraph.engines.guard import checked
from relgraph.engines.protocol import Solve
from relgraph.engines.refusals import refused
from relgraph.engines.registry import solve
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

    A `solver` may stand in for the registry, to count only some of the transitions.
    """
    name = asked or measure.name
    if measure.ratio is not None:
        ratio, accuracy = _ratio(system, measure, start, name), measure.accuracy(system.tol)
        allowed = accuracy.fitted * np.abs(ratio.values) if ratio.is_fitted else None
        return checked(name, FOREVER, ratio, accuracy, allowed=allowed)
    query = _query(system, measure, t, start, options)
    with naming_refusals(system, name, measure, query):
        found = (solver or solve)(system, query)

    def exempt(missed: Bools) -> Bools:
        exempted, most = np.zeros(len(t), dtype=bool), (np.abs(found.values) + found.error)[missed, 0]
        with contextlib.suppress(UnsupportedError):
            exempted[missed] = _in_trough(system, measure, t[missed], most, start, options)
        return exempted

    # A mission is of finite length even when it begins in the long run, so it is held to `tol` there too.
    times = t if len(t) == len(found.values) else np.full(len(found.values), np.inf)
    allowed = None
    if found.is_fitted:
        promised = allowed_if_fitted(query, times[:, None], found.values)
        allowed = np.maximum(promised, _ROUNDING_OF_A_COMBINATION * np.abs(found.values))
    return checked(
        name,
        times,
        found,
        query.accuracy,
        measure.top,
        trend=measure.trend,
        exempt=exempt if measure.integral else None,
        exact_limit=not isinstance(query, MissionQuery),
        allowed=allowed,
    )


def require_capacities(system: Compiled, asked: str) -> None:
    """Refuse a measure of output where there is none."""
    if not system.has_capacities:
        raise ArgumentError(
            f"{asked} needs capacities, and this model has none. Give Component(..., capacity=) or "
            "State(..., capacity=)."
        )


@contextlib.contextmanager
def naming_refusals(system: Compiled, asked: str, measure: Measure, query: Query) -> Iterator[None]:
    """Make a refusal open with what was `asked`, and end with a call that works."""
    try:
        yield
    except UnsupportedError as error:
        raise refused(system, asked, measure, query, error) from None


def _query(
    system: Compiled, measure: Measure, t: Floats, start: InitialCondition, options: dict[str, object]
) -> Query:
    assert measure.query is not None
    return measure.query(t=t, start=start, accuracy=measure.accuracy(system.tol), **options)


def _ratio(system: Compiled, measure: Measure, start: InitialCondition, asked: str) -> Solution:
    """With nothing under the line it is infinite, or NaN for 0 over 0."""
    assert measure.ratio is not None
    values, relative, found, is_fitted = [], 0.0, None, False
    for name in measure.ratio:
        if name is None:
            values.append(np.ones((1, 1)))
            continue
        query = _query(system, MEASURES[name], FOREVER, start, {})
        with naming_refusals(system, asked, measure, query):
            found = solve(system, query)
        values.append(found.values)
        is_fitted = is_fitted or found.is_fitted
        relative += float(found.error[0, 0] / found.values[0, 0]) if found.values[0, 0] else 0.0
    assert found is not None
    with np.errstate(all="ignore"):
        ratio = values[0] / values[1]
    error = np.nan_to_num(np.abs(ratio), posinf=0) * relative
    return attrs.evolve(found, values=ratio, error=error, is_fitted=is_fitted)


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
