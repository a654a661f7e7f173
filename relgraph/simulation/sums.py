"""Sums of times that do not drift.

Where a model has fixed times, a time is a complex number whose imaginary part holds what rounding took
from the real one. A million steps of 0.1 then end within one rounding of 100000.
"""

from typing import Any

import numpy as np

# Times this close, relatively, are one instant: 0.1 and 0.3 are themselves rounded.
SAME_INSTANT = 1e-13


def plus(a: Any, b: Any) -> Any:
    """`a + b`, with the rounding error carried along if `a` is complex (Knuth's two-sum)."""
    if a.dtype.kind != "c":
        return a + b
    rough = a.real + b.real
    from_b = rough - a.real
    error = (a.real - (rough - from_b)) + (b.real - from_b) + a.imag + b.imag
    total = np.empty(rough.shape, dtype=complex)
    total.real = rough + error
    total.imag = error - (total.real - rough)
    return total
