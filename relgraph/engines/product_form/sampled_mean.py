"""The mean of a function over sampled times, with the errors of its values and of the quadrature.

The times were chosen for the system's unavailability, and may not resolve a far smaller quantity.
"""

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.numerics.panels import ORDER, TO_LEGENDRE


def mean_with_error(bounds: Floats, weights: Floats) -> tuple[float, float]:
    """`bounds` has a row of values, and one of their upper bounds. Some weights may be negative."""
    values, upper = bounds
    error = float(np.abs(upper - values) @ np.abs(weights))
    return float(values @ weights), error + _unresolved(values, weights)


def _unresolved(values: Floats, weights: Floats) -> float:
    """The error of Gauss panels, or 0 for other rules.

    A rule of n nodes errs by the Legendre coefficient of degree 2n. That follows from the last ones that the
    nodes give, if the coefficients fall geometrically.
    """
    if len(weights) % ORDER:
        return 0.0
    by_panel = weights.reshape(-1, ORDER)
    widths = by_panel.sum(axis=1)
    if not np.allclose(by_panel, widths[:, None] * TO_LEGENDRE[0], rtol=1e-9, atol=0):
        return 0.0
    sizes = np.abs(values.reshape(-1, ORDER) @ TO_LEGENDRE.T)
    last, largest = sizes[:, -2:].max(axis=1), sizes.max(axis=1)
    return float(widths @ (last * np.divide(last, largest, out=np.zeros(len(last)), where=largest > 0)))
