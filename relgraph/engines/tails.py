"""The integral over all time of a curve that falls to 0, such as a reliability."""

import math
from collections.abc import Callable, Iterable

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.laws import Law
from relgraph.solvers.solution import Solution

# The search for the end of the curve stops here, short of overflow.
_LATEST = 1e250
# By default it also stops where t R(t) is this fraction of its peak, and the rest is lost in rounding.
_NEGLIGIBLE_AREA = 1e-24
# If t R(t) falls by less than this fraction in an octave, the integral of R diverges.
_FLAT = 1e-9
# The quantile that gives a time scale to a life whose median is 0.
_ALMOST_ALL = 1 - 1e-9


def over_all_time(
    curve: Callable[[Floats], Solution],
    integral: Callable[[Floats], Solution],
    lives: Iterable[Law],
    negligible: float = _NEGLIGIBLE_AREA,
) -> Solution:
    """`integral` goes up to finite times. The search for the end begins at the shortest of `lives`.

    Each octave of time adds about t times the curve. The last adds a `negligible` share of the largest.
    """
    time, largest = min(float(law.ppf(0.5)) or float(law.ppf(_ALMOST_ALL)) or 1.0 for law in lives), 0.0
    while True:
        times = np.geomspace(time / 2, 8 * time, 5, dtype=np.float64)
        found = curve(times)
        areas, time = times * found.values[:, 0], 16 * time
        largest = max(largest, areas.max())
        is_lost = found.values[-1, 0] <= found.error[-1, 0]
        if areas[-1] <= negligible * largest or is_lost or time > _LATEST:
            break
    if time > _LATEST and areas[-1] >= areas[-2] * (1 - _FLAT):
        return Solution(np.full((1, 1), math.inf), np.zeros((1, 1)), found.method)
    while len(times) > 2 and (areas[-2:] <= negligible * largest).all():
        times, areas = times[:-1], areas[:-1]
    total = integral(times[-1:])
    # A tail like a power of time leaves a geometric series of octaves.
    rest = areas[-1] / math.log(areas[-2] / areas[-1]) if 0 < areas[-1] < areas[-2] else abs(areas[-1])
    return attrs.evolve(total, values=total.values + rest, error=total.error + rest)
