"""The best point of an objective over whole and real parameters together, and whether it is on a bound."""

import functools
import math
from typing import Literal, TypeAlias

from relgraph.studies import reals, wholes
from relgraph.studies.objective import Objective, Point, Reals, Wholes
from relgraph.studies.ranges import Interval

Side: TypeAlias = Literal["low", "high"]

# Up to this many combinations of whole parameters are all tried: alone, and with real ones to fit to each.
_ALL_TRIED, _ALL_TRIED_WITH_REALS = 600, 64
# So many of the best whole combinations get a thorough fit, as a rough one may misjudge their order.
_FINALISTS = 3
# Stands in for an end at which the model fails: this fraction of the way from there to the best point.
_JUST_INSIDE = 1e-12
# About how many points a rough and a thorough fit try, for each square of the number of real parameters.
_ROUGH_POINTS, _THOROUGH_POINTS = 25, 120


def expected_points(objective: Objective) -> int:
    """Roughly how many points a search tries, for a progress bar."""
    combinations, count = math.prod(map(len, objective.whole.values())), len(objective.real)
    if not count:
        return min(combinations, _ALL_TRIED)
    rough, thorough = min(combinations, _ALL_TRIED_WITH_REALS), min(combinations, _FINALISTS)
    return count**2 * (_ROUGH_POINTS * rough + _THOROUGH_POINTS * thorough)


def best_point(objective: Objective) -> Point:
    """Fit the reals roughly to many whole combinations, and thoroughly to the best and their neighbours."""
    ranges, box = list(objective.whole.values()), list(objective.real.values())
    rough: dict[Wholes, Reals] = {}

    def roughly(whole: Wholes) -> float:
        rough[whole] = reals.least(functools.partial(objective, whole), box, reals.ROUGH)
        return objective(whole, rough[whole])

    @functools.cache
    def thoroughly(whole: Wholes) -> Point:
        fitted = reals.least(functools.partial(objective, whole), box, reals.THOROUGH, rough.get(whole))
        return Point(whole, fitted)

    def value(whole: Wholes) -> float:
        return objective(*thoroughly(whole))

    if not ranges:
        return thoroughly(())
    ranking = wholes.ranked(roughly, ranges, _ALL_TRIED_WITH_REALS if box else _ALL_TRIED)
    best = min(ranking[:_FINALISTS], key=value)
    while True:
        nearby = min(wholes.neighbours(best, ranges), key=value)
        if not value(nearby) < value(best) - _rounding(value(best)):
            return thoroughly(best)
        best = nearby


def settled(objective: Objective, best: Point) -> tuple[Point, dict[str, Side]]:
    """The polished point, and the parameters for which an end of the range is as good, to rounding."""
    box, value = list(objective.real.values()), objective(*best)
    function = functools.partial(objective, best.wholes)
    noise = reals.noise(function, box, best.reals) if math.isfinite(value) else 0.0
    as_good = value + max(noise, _rounding(value))
    sides: dict[str, Side] = {}
    point = best.reals
    for index, (name, interval) in enumerate(objective.real.items()):
        for side, end in _ends(interval, point[index]):
            moved = reals.replaced(point, index, end)
            # A model may have no meaning at the very end, as with a time of 0.
            if function(moved) == math.inf:
                moved = reals.replaced(point, index, end + (point[index] - end) * _JUST_INSIDE)
            if function(moved) <= as_good:
                point, sides[name] = moved, side
                break
    if math.isfinite(value):
        point = reals.polished(function, box, point, noise)
    whole, whole_sides = _whole_sides(objective, Point(best.wholes, point), as_good)
    return Point(whole, point), whole_sides | sides


def _rounding(value: float) -> float:
    return reals.ROUNDING * abs(value) if math.isfinite(value) else 0.0


def _ends(interval: Interval, x: float) -> list[tuple[Side, float]]:
    ends: list[tuple[Side, float]] = [("low", interval.low), ("high", interval.high)]
    return sorted(ends, key=lambda end: abs(end[1] - x))


def _whole_sides(objective: Objective, best: Point, as_good: float) -> tuple[Wholes, dict[str, Side]]:
    """The whole values, and those at an end. Among equally good ones the least is kept, as more cost more."""
    whole = best.wholes
    sides: dict[str, Side] = {}
    for index, (name, values) in enumerate(objective.whole.items()):
        tried = {point.wholes[index] for point in objective.values} | {values[0], values[-1]}
        options = {x: (*whole[:index], x, *whole[index + 1 :]) for x in sorted(tried)}
        ends = [x for x in (values[0], values[-1]) if objective(options[x], best.reals) <= as_good]
        if ends and len(values) > 1:
            sides[name] = "low" if ends[0] == values[0] else "high"
            whole = next(option for option in options.values() if objective(option, best.reals) <= as_good)
    return whole, sides
