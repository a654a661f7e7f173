"""Bracketing search for the roots of rising functions of time, with many points in each call.

It suits functions for which a call costs much but the number of points little, as an inversion does.
"""

import itertools
from collections.abc import Callable

import numpy as np

from relgraph._support.arrays import Floats

# Points for each root in one call: six near the secant root, and six evenly spaced.
_POINTS = 12
# The relative width at which a bracket is final.
_PRECISION = 1e-11
# Offsets from the secant root, as fractions of the bracket. They close in fast on a smooth function.
_NEAR_SECANT = np.array([-1e-2, -1e-4, -1e-7, 1e-7, 1e-4, 1e-2])
# These make sure of progress at a jump.
_EVENLY = np.arange(1, 7) / 7
# Points stay this fraction inside the bracket.
_INSIDE = 1e-9
# A root outside the first two counts as 0 or as infinite. No time comes near overflow.
_EARLIEST, _LATEST, _LAST_TRIED = 1e-250, 1e250, 1e260
# The first points are the guess times the powers of 2 from 1 less this on, so most lie below the guess.
_GUESS_PLACE = 8
# The ratio between the points that look for a bracket, call by call. A solver may need new work for each
# range of times, so the search widens only by degrees, and less upwards than downwards.
_FIRST_RATIOS, _LAST_RATIO, _MOST_RATIO_UPWARDS = (1.4, 2.0, 3.0), 8.0, 3.0


def first_crossing(
    function: Callable[[Floats], Floats], guess: Floats, precision: float | None = None
) -> Floats:
    """The least t > 0 at which each row of `function` is 0 or more; inf if there is none.

    `function` takes a row of times for each root, and may jump. A noisy one needs a coarser `precision`.
    """
    rows = np.arange(len(guess))
    low, high = np.zeros(len(guess)), np.full(len(guess), np.inf)
    below, above = np.full(len(guess), -np.inf), np.full(len(guess), np.inf)
    ladder = np.arange(1, _POINTS + 1)
    t = guess[:, None] * 2.0 ** (ladder - _GUESS_PLACE)
    for ratio in itertools.chain(_FIRST_RATIOS, itertools.repeat(_LAST_RATIO)):
        values = function(t)
        times = np.column_stack([low, t, high])
        values = np.column_stack([below, values, above])
        first = np.argmax(values >= 0, axis=1)
        low, high = times[rows, first - 1], times[rows, first]
        below, above = values[rows, first - 1], values[rows, first]
        done = (low >= high * (1 - (precision or _PRECISION))) | (low > _LATEST) | (high < _EARLIEST)
        if done.all():
            break
        with np.errstate(all="ignore"):
            near = (below / (below - above))[:, None] + _NEAR_SECANT
            fractions = np.sort(
                np.clip(np.column_stack([near, np.tile(_EVENLY, (len(rows), 1))]), _INSIDE, 1 - _INSIDE)
            )
            t = low[:, None] + fractions * (high - low)[:, None]
            upwards = np.minimum(low[:, None] * min(ratio, _MOST_RATIO_UPWARDS) ** ladder, _LAST_TRIED)
            t = np.where(np.isinf(high)[:, None], upwards, t)
            t = np.where((low == 0)[:, None], high[:, None] * ratio ** (ladder - _POINTS - 1), t)
    return np.asarray([_roundest(a, b) for a, b in zip(low, high, strict=True)])


def _roundest(low: float, high: float) -> float:
    """The number with fewest digits in the bracket, which is the exact place of a jump at a fixed time."""
    if high == np.inf or low == 0:
        return high if low else 0.0
    return next(
        (x for x in (float(f"{high:.{digits}g}") for digits in range(1, 17)) if low < x <= high), high
    )
