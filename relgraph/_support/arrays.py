"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
# A float where the argument was a scalar, and otherwise an array of the argument's shape.
Values: TypeAlias = Any
# A SciPy sparse array; SciPy ships no types.
Sparse: TypeAlias = Any


def shaped_like(values: Floats, argument: Floats) -> Values:
    """Give flat `values` the shape of `argument`, as a plain float if that is a scalar."""
    shaped = np.reshape(values, argument.shape)
    return float(shaped) if argument.ndim == 0 else shaped
