"""The best point of an objective whose values are costly and have an error, as simulated ones do.

It takes the parameters in turn. Along each it scans roughly, and then looks closely only where the best may
be. Near the best real value the differences drown in the noise, so a curve is fitted to the points around it.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from relgraph.studies import wholes
from relgraph.studies.objective import Objective, Point
from relgraph.studies.ranges import Interval

# The even steps of a scan, and the most whole values in one.
_STEPS, _WHOLE_VALUES = 12, 16
# The most turns that each parameter has, and the most times that a bracket is narrowed.
_MOST_ROUNDS, _MOST_NARROWINGS = 4, 6
# The points of a bracket. A cubic is fitted to them, so that a lopsided dip does not pull its lowest point.
_POINTS, _DEGREE = 7, 3
# A bracket is fitted once its ends are within so many margins of its best: far enough for a shape to show.
_CLEAR_RISE = 12.0
# An exact value is taken to have this relative error, as a costly one is not worth more points.
_LEAST_NOISE = 1e-4

_Line = Callable[[float], Point]


def expected_points(objective: Objective) -> int:
    """Roughly how many points a search tries, for a progress bar."""
    count = len(objective.whole) + len(objective.real)
    return min(count, 2) * count * (2 * _STEPS + 2 * _POINTS)


def is_needed(objective: Objective) -> bool:
    """Whether the values are costly, by those at the middle and towards the ends of the ranges."""
    for share in (0.5, 0.1, 0.9):
        objective(*_across(objective, share))
        if objective.is_costly or not objective.takes_the_quickest:
            break
    return objective.is_costly


def best_point(objective: Objective) -> Point:
    """The turns end when none has gained more than the noise."""
    best, names = _across(objective, 0.5), [*objective.whole, *objective.real]
    for _ in range(_MOST_ROUNDS if len(names) > 1 else 1):
        before = objective.refine(best)
        for name in names:
            best = _along(objective, best, name)
        if not objective.refine(best) < before - _margin(objective, best):
            break
    return best


def _margin(objective: Objective, point: Point) -> float:
    """How far off the value at a point may be."""
    value = objective(*point)
    return max(objective.margins.get(point, 0.0), _LEAST_NOISE * abs(value)) if math.isfinite(value) else 0.0


def _across(objective: Objective, share: float) -> Point:
    return Point(
        tuple(values[int(share * len(values))] for values in objective.whole.values()),
        tuple(float(interval.at(share)) for interval in objective.real.values()),
    )


def _along(objective: Objective, start: Point, name: str) -> Point:
    """The best point on the whole line through `start`."""
    parameters, count = objective.parameters(start), len(start.wholes)

    def line(x: float) -> Point:
        row = tuple((parameters | {name: x}).values())
        return Point(row[:count], tuple(map(float, row[count:])))

    if name in objective.whole:
        return line(_best_whole(objective, line, objective.whole[name]))
    return line(_best_real(objective, line, objective.real[name]))


def _finalists(objective: Objective, line: _Line, places: Sequence[float]) -> list[int]:
    """By a scan, the indices of the places that may be the best, the likeliest first."""
    objective.is_scanning = True
    try:
        values = np.array([objective(*line(x)) for x in places])
    finally:
        objective.is_scanning = False
    margins = np.array([_margin(objective, line(x)) for x in places])
    # A value of which little is known may be the best, and so is not ruled out.
    may_be_best = np.flatnonzero(values - margins <= np.min(values + margins))
    return [int(k) for k in may_be_best[np.argsort(values[may_be_best], kind="stable")]]


def _best_whole(objective: Objective, line: _Line, values: range) -> int:
    while True:
        places = wholes.spaced(values, _WHOLE_VALUES)
        at = min(sorted(_finalists(objective, line, places)), key=lambda k: objective.refine(line(places[k])))
        if len(places) == len(values):
            return places[at]
        first, last = (values.index(places[k]) for k in (max(at - 1, 0), min(at + 1, len(places) - 1)))
        values = values[first : last + 1]


def _best_real(objective: Objective, line: _Line, interval: Interval) -> float:
    places = interval.grid(_STEPS).tolist()
    finalists = _finalists(objective, line, places)
    # The bracket holds all that may be the best, and one more on each side.
    low, high = places[max(min(finalists) - 1, 0)], places[min(max(finalists) + 1, len(places) - 1)]
    for _ in range(_MOST_NARROWINGS):
        is_by_ratios = 0 < 2 * low < high
        xs = (np.geomspace(low, high, _POINTS) if is_by_ratios else np.linspace(low, high, _POINTS)).tolist()
        values = np.array([objective.refine(line(x)) for x in xs])
        at = int(np.argmin(values))
        is_near = values <= values[at] + _CLEAR_RISE * _margin(objective, line(xs[at]))
        if is_near.all() and np.isfinite(values).all():
            return _lowest_of_a_fit(objective, line, xs, is_by_ratios)
        near = np.flatnonzero(is_near)
        first, last = min(near[0], max(at - 1, 0)), max(near[-1], min(at + 1, _POINTS - 1))
        if last - first == _POINTS - 1:
            break
        low, high = xs[first], xs[last]
    return float(xs[at])


def _lowest_of_a_fit(objective: Objective, line: _Line, xs: list[float], is_by_ratios: bool) -> float:
    """That of evenly spaced points. The best of them is kept if the fit misleads, as it may at a kink."""
    values, best = [objective.refine(line(x)) for x in xs], min(xs, key=lambda x: objective.refine(line(x)))
    fit = np.polynomial.Polynomial.fit(np.linspace(0, 1, len(xs)), values, _DEGREE)
    turns = [root.real for root in map(complex, fit.deriv().roots()) if not root.imag and 0 < root.real < 1]
    share, low, high = min([0.0, 1.0, *turns], key=fit), xs[0], xs[-1]
    x = high if share == 1 else low * (high / low) ** share if is_by_ratios else low + share * (high - low)
    is_as_good = objective.refine(line(x)) <= objective.refine(line(best)) + _margin(objective, line(best))
    return x if is_as_good else best
