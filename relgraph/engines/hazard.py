"""The hazard of a passage time, as its density over its survival."""

from collections.abc import Callable

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR, Solution

# Below this a survival, or its density, is close enough to underflow to have lost digits.
_UNDERFLOW = 1e-250
# Solvers give a survival above this its six digits, so a miss there has another cause than the tail.
_TAIL = 1e-12
# The relative error of a float's exponential, for each unit of its logarithm.
LOG_ROUNDING = 4e-16


def hazard(density: Solution, survival: Solution, t: Floats, far: Callable[[Floats], Solution]) -> Solution:
    """The ratio at finite times in order. `far` gives it at those where the survival has too few digits."""
    known = survival.values > np.maximum(survival.error, _UNDERFLOW)
    with np.errstate(all="ignore"):
        values = np.where(known, density.values / survival.values, np.nan)
        error = (density.error + np.nan_to_num(values, posinf=0) * survival.error) / survival.values
    error = np.where(known, error, np.inf)
    late = ((survival.values < _TAIL) & ~(error <= SMALL_QUANTITY_ERROR * values))[:, 0]
    if not late.any():
        return Solution(values, error, density.method)
    with np.errstate(all="ignore"):
        again = far(t[late])
    better = again.error < error[late]
    values[late] = np.where(better, again.values, values[late])
    error[late] = np.where(better, again.error, error[late])
    return Solution(values, error, f"{density.method}; {again.method}" if better.any() else density.method)


def unknown(t: Floats) -> Solution:
    """A hazard of which nothing is known."""
    return Solution(np.full((len(t), 1), np.nan), np.full((len(t), 1), np.inf), "")
