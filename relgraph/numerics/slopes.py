"""The slope of a function at 0, by central differences and Richardson's extrapolation."""

import math
from collections.abc import Callable

# Large enough that errors in the values matter little; extrapolation removes the error of its size.
_FIRST_STEP = 0.04
# By then the step is about 5e-6, and the values' errors outweigh any gain.
_MOST_HALVINGS = 13


class Slope:
    """The best `value` so far and its estimated `error`. `refine` halves the step.

    Central differences average over a kink without a sign of trouble. So the gap between the slopes to
    the right and to the left is extrapolated too, and half of what is left of it counts as error.
    `at_zero` is the function's value there, and `rounding` the least error that any value has.
    """

    def __init__(self, function: Callable[[float], float], at_zero: float, rounding: float) -> None:
        self._function, self._at_zero, self._rounding = function, at_zero, rounding
        self._means: list[float] = []
        self._gaps: list[float] = []
        self.value, self.error = math.nan, math.inf
        for _ in range(3):
            self.refine()

    @property
    def exhausted(self) -> bool:
        """Whether the step is as small as it gets."""
        return len(self._means) > _MOST_HALVINGS

    def refine(self) -> bool:
        """Take one more pair of values, and say whether that lowered the error."""
        step = _FIRST_STEP / 2 ** len(self._means)
        right, left = ((self._function(x) - self._at_zero) / x for x in (step, -step))
        self._means.append((right + left) / 2)
        self._gaps.append(right - left)
        if len(self._means) < 3:
            return False
        # The mean has only even powers of the step, and a smooth function's gap only odd ones.
        value, change = _extrapolated(self._means[-3:], 2)
        error = change + abs(_extrapolated(self._gaps[-3:], 1)[0]) / 2 + self._rounding / step
        if improved := bool(error < self.error):
            self.value, self.error = value, error
        return improved


def _extrapolated(values: list[float], order: int) -> tuple[float, float]:
    """Rid values at three halved steps of the powers `order` and `order` + 2. Also gives the last change."""
    coarse, fine = (b + (b - a) / (2**order - 1) for a, b in (values[:2], values[1:]))
    return fine + (fine - coarse) / (2 ** (order + 2) - 1), abs(fine - coarse)
