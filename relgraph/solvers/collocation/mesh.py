"""The panels of one period, and polynomials on them."""

import attrs
import numpy as np
from numpy.polynomial import legendre

from relgraph._support.arrays import Floats, Ints
from relgraph._support.caching import cached_property

# Gauss nodes on a panel. More would be wasted on the many narrow panels between kinks.
ORDER = 12
# After its nodes, a panel has a slot for its end and one for its start. A flow's end slot is a point mass.
END, START = ORDER, ORDER + 1
# Instants closer than this fraction of the period are one, and this much apart they are told apart.
SAME_INSTANT, APART = 5e-14, 2e-13
# Floats place the nodes of a narrower panel than this fraction of the period to under five digits.
NARROWEST = 1e-10
# A stay is followed until the chance that it lasts is below this, which every column then has as an error.
NEGLIGIBLE_CHANCE = 1e-25
# A rung of a ladder is left out within this fraction of its spacing from an edge.
_NEEDLESS_RUNG = 0.2


class Unsuitable(Exception):
    """A periodic mesh does not suit the process. Another method may."""


@attrs.frozen(eq=False)
class GaussRule:
    """Nodes and weights on [0, 1], and the matrix from values at the nodes to Legendre coefficients."""

    nodes: Floats
    weights: Floats
    to_legendre: Floats

    @classmethod
    def of_order(cls, order: int) -> "GaussRule":
        """The rule with so many nodes."""
        abscissas, weights = legendre.leggauss(order)
        to_legendre = np.linalg.inv(legendre.legvander(abscissas, order - 1))
        return cls((abscissas + 1) / 2, weights / 2, np.asarray(to_legendre, dtype=float))

    def legendre(self, x: Floats) -> Floats:
        """The Legendre polynomials at `x`, along a new last axis."""
        return np.asarray(legendre.legvander(2 * x - 1, len(self.nodes) - 1))

    def lagrange(self, x: Floats) -> Floats:
        """The weights that interpolate from the nodes to `x`, along a new last axis."""
        return self.legendre(x) @ self.to_legendre

    def misfit(self, values: Floats) -> Floats:
        """The size of the last two coefficients, for values with the nodes as their last axis."""
        return np.asarray(np.abs(values @ self.to_legendre[-2:].T).sum(axis=-1))


RULE = GaussRule.of_order(ORDER)


@attrs.frozen(eq=False, slots=False)
class Mesh:
    """Panels between `edges`, which run from 0 to the period."""

    edges: Floats

    @property
    def period(self) -> float:
        """The time that it spans."""
        return float(self.edges[-1])

    @property
    def size(self) -> int:
        """The number of panels."""
        return len(self.edges) - 1

    @property
    def low(self) -> Floats:
        """The start of each panel."""
        return self.edges[:-1]

    @property
    def high(self) -> Floats:
        """The end of each panel."""
        return self.edges[1:]

    @cached_property
    def widths(self) -> Floats:
        """The width of each panel."""
        return np.diff(self.edges)

    @cached_property
    def weights(self) -> Floats:
        """The Gauss weights, with a row for each panel."""
        return np.outer(self.widths, RULE.weights)

    @cached_property
    def times(self) -> Floats:
        """The time of each slot, with a row for each panel."""
        return np.column_stack([self.low[:, None] + np.outer(self.widths, RULE.nodes), self.high, self.low])

    def ending_at(self, times: Floats) -> Ints:
        """The panels that end at these instants."""
        return np.searchsorted(self.high, times - SAME_INSTANT * self.period)

    def with_rungs(self, origin: float, ages: Floats) -> "Mesh":
        """The mesh with edges at these ordered ages after a time, but for those near an edge that it has."""
        times = (origin + ages) % self.period
        gaps = np.abs(times[:, None] - self.edges).min(axis=1)
        return self.with_edges(times[gaps > _NEEDLESS_RUNG * np.diff(ages, prepend=0)])

    def with_edges(self, times: Floats) -> "Mesh":
        """The mesh with further edges, but for those that would only make a sliver."""
        gap, times = NARROWEST * self.period, np.unique(times[(times > 0) & (times < self.period)])
        after = np.searchsorted(self.edges, times)
        times = times[np.minimum(times - self.edges[after - 1], self.edges[after] - times) > gap]
        return Mesh(np.union1d(self.edges, times[np.diff(times, prepend=0) > gap]))
