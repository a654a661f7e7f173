"""Quadrature rules for the mean of a periodic function over equally spaced points, and with fewer nodes.

The function is a polynomial on each panel, so its sum over the points there follows from the Euler-Maclaurin
formula, however many they are.
"""

import functools

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special

from relgraph._support.arrays import Floats, Ints
from relgraph.numerics.panels import ORDER, TO_LEGENDRE

# Up to this many points in a panel are summed one by one, as the formula's terms would cancel.
_FEW_POINTS = 32
# A node that adds less than this fraction of the first one's part adds only rounding.
_RANK_TOLERANCE = 1e-12


def folded(edges: Floats, step: float, x: Floats, nudge: float = 0.0) -> Floats:
    """Weights on the nodes of the panels between `edges`, as a row for each x.

    They give the mean over those points x + k `step` that lie within the panels, which span a multiple of
    the step. A point on an edge belongs to the panel in which it would be if it were moved by `nudge`.
    """
    firsts = np.ceil((edges[:, None] - x - nudge) / step)
    weights = np.empty((len(x), len(edges) - 1, ORDER))
    for panel, (low, width) in enumerate(zip(edges[:-1], np.diff(edges), strict=True)):
        spacing, counts = 2 * step / width, firsts[panel + 1] - firsts[panel]
        start = 2 * (x + firsts[panel] * step - low) / width - 1
        if counts.max() <= _FEW_POINTS:
            places = np.arange(counts.max() or 1)
            is_inside = places < counts[:, None]
            points = np.where(is_inside, start[:, None] + spacing * places, 0.0)
            sums = np.einsum("xk,xkm->xm", is_inside, legendre.legvander(points, ORDER - 1))
        else:
            ends = legendre.legvander(start + spacing * counts, ORDER) - legendre.legvander(start, ORDER)
            sums = ends @ np.tensordot(spacing ** np.arange(-1.0, ORDER), _euler_maclaurin(), 1)
        weights[:, panel] = sums @ TO_LEGENDRE
    return weights.reshape(len(x), -1) * float(step / (edges[-1] - edges[0]))


@functools.cache
def _euler_maclaurin() -> Floats:
    """Term j takes a Legendre series to its derivative of order j - 1, times Bernoulli's number over j!."""
    terms, series = np.zeros((ORDER + 1, ORDER + 1, ORDER)), legendre.legint(np.eye(ORDER))
    for j, number in enumerate(special.bernoulli(ORDER)):
        terms[j, : len(series)] = series * number / special.factorial(j)
        series = legendre.legder(series)
    return terms


def skeleton(functions: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """A few nodes, and the matrix that gives the `functions` at all nodes from their values at those.

    The functions are rows, and not negative. Each keeps the relative accuracy of its sum with the `weights`.
    This is an interpolative decomposition (Cheng, Gimbutas, Martinsson and Rokhlin, 2005).
    """
    shares = functions * weights
    totals = shares.sum(axis=1)
    triangle, order = linalg.qr(shares[totals > 0] / totals[totals > 0, None], mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    rank = int((sizes > _RANK_TOLERANCE * sizes[0]).sum())
    spread = np.empty((len(weights), rank))
    spread[order] = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
    return order[:rank], spread * weights[order[:rank]] / weights[:, None]
