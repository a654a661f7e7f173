"""What the methods for a stationary distribution have in common."""

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Floats, Sparse
from relgraph.numerics.wide import Wide
from relgraph.solvers.solution import LONG_RUN_ERROR

# Methods aim ten times below the promise, which leaves room for the errors of later steps.
TARGET = LONG_RUN_ERROR / 10
# Methods that work in floats keep every entry above `FLOOR`, and bound the error of those above `SMALLEST`.
FLOOR = 1e-300
SMALLEST = 1e-280
# An entry with a larger relative error has no correct digit.
_NO_DIGIT = 0.1


def rounding(size: int) -> float:
    """The relative error of an elimination of so many states that never subtracts."""
    return 2e-16 * (size + 4)


def with_data(weights: Sparse, data: Floats) -> Sparse:
    """A CSR array with other values in the same places."""
    return sparse.csr_array((data, weights.indices, weights.indptr), shape=weights.shape)


@attrs.frozen(eq=False)
class StationaryVector:
    """A multiple of a stationary distribution, and the `relative` error of each entry."""

    values: Wide
    relative: Floats

    def over(self, divisors: Wide) -> "StationaryVector":
        """Each entry divided by an exact number."""
        return StationaryVector(self.values / divisors, self.relative)

    def scaled(self, unit: int | None = None) -> tuple[Floats, float]:
        """The entries over their sum, or over the entry `unit`, and the largest relative error of any.

        Below `SMALLEST` an error counts as relative to that, and an entry without a correct digit is 0.
        An error of 1 means that the answer has no correct digit.
        """
        if unit is None:
            x = Wide(self.values.fraction, self.values.power - self.values.power.max()).floats()
            x /= x.sum()
            common = x @ self.relative
        else:
            x, common = (self.values / self.values[[unit]]).floats(), self.relative[unit]
        error = (self.relative * (np.minimum(x, SMALLEST) / SMALLEST)).max() + common
        if not error < LONG_RUN_ERROR:
            # A relative error says nothing of an entry that is 0.
            return np.maximum(x, SMALLEST), float(np.fmin(error, 1.0))
        return np.where((x < SMALLEST) & (self.relative > _NO_DIGIT), 0.0, x), float(error)
