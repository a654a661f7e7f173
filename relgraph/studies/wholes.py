"""The best values of whole parameters: all of them where they are few, and otherwise a pattern search."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from relgraph.studies.objective import Wholes

# The search descends from so many of the best starts, in case the best lies in a lesser dip.
_DESCENTS = 4
# The first stride of a descent is the longest range over this.
_FIRST_STRIDES = 8


def ranked(function: Callable[[Wholes], float], ranges: Sequence[range], budget: int) -> list[Wholes]:
    """The combinations that were tried, best first. If there are at most `budget`, that is all of them."""
    tried: dict[Wholes, float] = {}

    def value(wholes: Wholes) -> float:
        if wholes not in tried:
            tried[wholes] = function(wholes)
        return tried[wholes]

    if math.prod(map(len, ranges)) <= budget:
        return sorted(itertools.product(*ranges), key=value)
    for start in sorted(_spread(ranges, budget // 2), key=value)[:_DESCENTS]:
        _descend(value, ranges, start)
    return sorted(sorted(tried), key=value)


def neighbours(wholes: Wholes, ranges: Sequence[range], stride: int = 1) -> list[Wholes]:
    """The combinations `stride` values away in one parameter or in two, which follows a diagonal valley."""
    moves = [
        [(i, values[min(max(values.index(x) + step, 0), len(values) - 1)]) for step in (-stride, stride)]
        for i, (x, values) in enumerate(zip(wholes, ranges, strict=True))
    ]
    groups = itertools.chain(itertools.combinations(moves, 1), itertools.combinations(moves, 2))
    changes = (dict(change) for group in groups for change in itertools.product(*group))
    return [tuple(change.get(i, x) for i, x in enumerate(wholes)) for change in changes]


def spaced(values: range, count: int) -> list[int]:
    """All the values, or about `count` of them: half evenly, and half by ratios from the first."""
    if len(values) <= count:
        return list(values)
    places = np.append(np.linspace(1, len(values), count // 2), np.geomspace(1, len(values), count // 2))
    return [values[min(int(place), len(values)) - 1] for place in np.unique(places.round())]


def _spread(ranges: Sequence[range], count: int) -> list[Wholes]:
    from scipy.stats import qmc

    choices = [spaced(values, count) for values in ranges]
    if len(choices) == 1:
        return list(itertools.product(*choices))
    places = qmc.Halton(len(choices), rng=0).random(count) * [len(values) for values in choices]
    rows = places.astype(int).tolist()
    return sorted({tuple(values[k] for values, k in zip(choices, row, strict=True)) for row in rows})


def _descend(value: Callable[[Wholes], float], ranges: Sequence[range], best: Wholes) -> None:
    stride = max(max(map(len, ranges)) // _FIRST_STRIDES, 1)
    while stride:
        nearby = min(neighbours(best, ranges, stride), key=value)
        best, stride = (nearby, 2 * stride) if value(nearby) < value(best) else (best, stride // 2)
