"""What a solver is asked for, and what it returns."""

import enum
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints

# The relative errors promised for a quantity that rare failures make small, and for the long run.
SMALL_QUANTITY_ERROR = 1e-6
LONG_RUN_ERROR = 1e-9
# An error below this is never held against a solver: its intermediate results would underflow.
NEGLIGIBLE = 1e-100


class Mode(enum.Enum):
    """What is wanted of a reward: its rate at t, its integral over [0, t], or its mean over [0, t]."""

    RATE = enum.auto()
    TOTAL = enum.auto()
    AVERAGE = enum.auto()


@attrs.frozen
class Accuracy:
    """The error allowed: `absolute` (times the value, where that is above 1), and `relative` if given.

    With `is_aim` the caller has error to spare, so a small error that will not shrink is left as it is.
    A method that fits the distributions is held to the relative error `fitted` instead. Where the caller
    adds a chance of failure to another, that error may be relative to the other, which is at least `beside`.
    Rates that serve only for their integral up to the time `integrated_to` may err more at early times.
    """

    absolute: float
    relative: float | None = None
    is_aim: bool = False
    fitted: float = SMALL_QUANTITY_ERROR
    beside: float = 0.0
    integrated_to: float = 0.0

    def allowed(self, values: Floats) -> Floats:
        """The largest error that each of these values may have."""
        size = np.abs(values)
        allowed = self.absolute * np.maximum(size, 1.0)
        if self.relative is None:
            return allowed
        return np.minimum(allowed, np.maximum(self.relative * size, NEGLIGIBLE))


class Interval(NamedTuple):
    """The standard errors and 95% intervals of simulated values.

    Where they fall short, the `caveat` says so. It is the rest of a sentence that begins with their name.
    """

    stderr: Floats
    low: Floats
    high: Floats
    caveat: str = ""


@attrs.frozen(eq=False)
class Solution:
    """Values, an estimate of the absolute error of each, and the method and engine that gave them.

    If it `is_fitted`, the distributions were replaced by fits, and it has the promise of such a method.
    One that was simulated has an `interval`, whose longer side is its error.
    """

    values: Floats
    error: Floats
    method: str
    engine: str = ""
    is_fitted: bool = False
    interval: Interval | None = None

    def copy(self) -> "Solution":
        """One whose values a caller may change, while this is kept."""
        return attrs.evolve(self, values=self.values.copy(), error=np.copy(self.error))


def joined(parts: list[Solution], columns: int = 1, place: Ints | slice = slice(None)) -> Solution:
    """The rows of several solutions, one after another, or those at `place` among them."""
    values = np.concatenate([np.zeros((0, columns)), *(part.values for part in parts)])
    error = np.concatenate(
        [np.zeros((0, columns)), *(part.error + np.zeros(part.values.shape) for part in parts)]
    )
    method = "; ".join(dict.fromkeys(part.method for part in parts))
    return Solution(values[place], error[place], method, is_fitted=any(part.is_fitted for part in parts))
