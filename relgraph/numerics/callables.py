"""Call a user's function of time on an array, whether or not it was written for arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from relgraph._support.arrays import Floats

# After an overflow the time is shortened by this factor, until the function has a value.
_STEP_BACK = 0.9
# Below this time, an overflow cannot be blamed on the time being large.
_LEAST_TIME = 1e-300


def vectorised(function: Callable[[Any], object]) -> Callable[[Floats], Floats]:
    """`function` for a flat array. Where it overflows far out, it keeps its last value before that."""

    def on_array(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            try:
                values = np.array(function(x.copy()), dtype=float)
                if values.shape == x.shape:
                    return values
            except (TypeError, ValueError):
                pass
            return np.array([on_number(float(time)) for time in x], dtype=float)

    def on_number(time: float) -> object:
        try:
            return function(time)
        except OverflowError:
            if time < _LEAST_TIME:
                raise
            return on_number(_STEP_BACK * time)

    return on_array
