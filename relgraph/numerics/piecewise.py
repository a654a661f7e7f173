"""Piecewise polynomials, held as their values at the Gauss nodes of panels.

Their Laplace transforms are in closed form at any frequency, as in Filon's quadrature: a Taylor series where
a panel is short against 1 / |s|, and otherwise a term for each of its ends, from integrating by parts.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import sparse, special

from relgraph._support.arrays import Bools, Complexes, Floats, Ints
from relgraph._support.caching import cached_property

# From this |s| times its half width on, a panel's end terms cancel by no more than its Taylor series does.
LONG_PANEL = 7.0
# Below that, so many terms of the series reach rounding.
_TAYLOR_TERMS = 40
# Smaller terms are dropped, as products with subnormal numbers are slow.
_TINY = 1e-100
# A function may behave like a power just after a break, so a panel that starts there is graded.
_HALVES, _GRADED, _DEEPLY_GRADED = np.array([0.5]), 3.0 ** np.arange(-2, 0), 4.0 ** np.arange(-4, 0)
_ROUNDS_BEFORE_DEEP_GRADING = 2
# A panel narrower than this fraction of its time is not split: its nodes would differ by rounding.
NARROWEST = 1e-12
# Limits on refinement. What they leave shows in a comparison of two meshes.
_MOST_ROUNDS, _MOST_PANELS = 40, 4000


class Rule(NamedTuple):
    """A Gauss rule on [-1, 1]. The matrices after `to_legendre` act on Legendre coefficients."""

    nodes: Floats
    weights: Floats
    to_chebyshev: Floats
    to_legendre: Floats
    antiderivative: Floats  # from -1, with one more coefficient
    taylor: Floats  # the integrals against (-x) ** m / m!
    at_start: Floats  # the derivatives at -1
    at_end: Floats  # the derivatives at 1


@functools.cache
def rule(order: int) -> Rule:
    """That with so many nodes."""
    nodes, weights = legendre.leggauss(order)
    identity, (x, w), m = np.eye(order), legendre.leggauss(_TAYLOR_TERMS), np.arange(_TAYLOR_TERMS)
    taylor = (legendre.legvander(x, order - 1).T * w) @ ((-x[:, None]) ** m / special.factorial(m))
    derivatives = [legendre.legder(identity, k) for k in range(order)]
    return Rule(
        nodes,
        weights,
        np.asarray(np.linalg.inv(chebyshev.chebvander(nodes, order - 1))),
        np.asarray(np.linalg.inv(legendre.legvander(nodes, order - 1))),
        np.asarray(legendre.legint(identity, lbnd=-1)),
        np.triu(taylor),
        *(np.array([legendre.legval(end, each) for each in derivatives]).T for end in (-1.0, 1.0)),
    )


@attrs.frozen(eq=False, slots=False)
class Mesh:
    """Panels between `edges`, with `order` nodes each. A table on it has a row for each node."""

    edges: Floats
    order: int

    @cached_property
    def widths(self) -> Floats:
        """Those of the panels."""
        return np.diff(self.edges)

    @cached_property
    def nodes(self) -> Floats:
        """All of them, in order."""
        return (self.edges[:-1, None] + np.outer(self.widths, (1 + rule(self.order).nodes) / 2)).ravel()

    @cached_property
    def weights(self) -> Floats:
        """Those of the nodes in an integral."""
        return np.outer(self.widths / 2, rule(self.order).weights).ravel()

    def by_panel(self, table: Floats) -> Floats:
        """A table with the axes panel, node and column."""
        return table.reshape(len(self.widths), self.order, -1)

    def placed(self, x: Floats) -> tuple[Ints, Floats]:
        """The panel of each time, and its place there from -1 to 1. Times outside are moved to the ends."""
        panel = np.searchsorted(self.edges[1:-1], x, side="right")
        return panel, np.clip(2 * (x - self.edges[panel]) / self.widths[panel] - 1, -1, 1)

    def interpolation(self, x: Floats) -> sparse.csr_array:
        """The matrix from a table to its values at some times. They are 0 before the mesh."""
        panel, place = self.placed(x)
        rows = legendre.legvander(place, self.order - 1) @ rule(self.order).to_legendre
        rows[x < self.edges[0]] = 0
        columns = panel[:, None] * self.order + np.arange(self.order)
        starts = np.arange(len(x) + 1) * self.order
        return sparse.csr_array((rows.ravel(), columns.ravel(), starts), (len(x), len(self.nodes)))

    def integration(self, x: Floats) -> Floats:
        """The matrix from a table to its integrals up to some times."""
        panel, place = self.placed(x)
        rows = (np.arange(len(self.nodes)) < self.order * panel[:, None]) * self.weights
        within = _partial_weights(place, self.order) * self.widths[panel, None]
        np.put_along_axis(rows, panel[:, None] * self.order + np.arange(self.order), within, axis=1)
        return np.asarray(rows)

    def at_edges(self, table: Floats) -> Floats:
        """The integrals of a table's columns up to each edge."""
        panels = rule(self.order).weights @ self.by_panel(table) * self.widths[:, None] / 2
        return np.vstack([np.zeros((1, panels.shape[1])), np.cumsum(panels, axis=0)])

    def integrated(self, table: Floats) -> Floats:
        """The table of its integrals from the first edge."""
        within = _partial_weights(rule(self.order).nodes, self.order) @ self.by_panel(table)
        return np.reshape(self.at_edges(table)[:-1, None] + within * self.widths[:, None, None], table.shape)

    def entries(self, table: Floats, x: Floats, columns: Ints, integrate: bool) -> Floats:
        """The value, or the integral so far, of one column for each time within the mesh."""
        panel, place = self.placed(x)
        values = self.by_panel(table)[panel, :, columns]
        if not integrate:
            basis = legendre.legvander(place, self.order - 1) @ rule(self.order).to_legendre
            return np.asarray((basis * values).sum(axis=1))
        within = (_partial_weights(place, self.order) * values).sum(axis=1) * self.widths[panel]
        return np.asarray(self.at_edges(table)[panel, columns] + within)

    def coefficients(self, table: Floats) -> Floats:
        """The Legendre coefficients, with the axes panel, degree and column."""
        return rule(self.order).to_legendre @ self.by_panel(table)

    def misfits(self, table: Floats) -> Floats:
        """How far each column is from a polynomial on each panel."""
        return np.asarray(np.abs(rule(self.order).to_legendre[-2:] @ self.by_panel(table)).max(axis=1))

    def split(self, rough: Bools, breaks: Floats, is_deep: bool) -> "Mesh":
        """The mesh with some panels divided."""
        low, widths = self.edges[:-1], self.widths
        rough = rough & (widths > NARROWEST * self.edges[1:])
        graded = np.isin(low, breaks)
        added = [
            (low[chosen, None] + np.outer(widths[chosen], fractions)).ravel()
            for chosen, fractions in (
                (rough & graded, _DEEPLY_GRADED if is_deep else _GRADED),
                (rough & ~graded, _HALVES),
            )
        ]
        return Mesh(np.unique(np.concatenate([self.edges, *added])), self.order)


def _partial_weights(places: Floats, order: int) -> Floats:
    """For each place, the weights of the nodes in the integral up to it, on a panel of width 1."""
    known = rule(order)
    return np.asarray(legendre.legvander(places, order) @ (known.antiderivative @ known.to_legendre) / 2)


def refined(mesh: Mesh, breaks: Floats, find_rough: Callable[[Mesh], Bools]) -> Mesh:
    """Split panels until none is rough. The last call of `find_rough` is on the mesh that is returned."""
    for done in range(_MOST_ROUNDS + 1):
        rough = find_rough(mesh)
        if done == _MOST_ROUNDS or not rough.any():
            break
        finer = mesh.split(rough, breaks, done >= _ROUNDS_BEFORE_DEEP_GRADING)
        if not len(mesh.edges) < len(finer.edges) <= _MOST_PANELS:
            break
        mesh = finer
    return mesh


def distinct(times: Floats) -> Floats:
    """The times in order, with those that differ only by rounding taken once."""
    times, is_new = np.sort(times), np.ones(len(times), dtype=bool)
    is_new[1:] = times[1:] - times[:-1] > NARROWEST * times[1:]
    return np.asarray(times[is_new])


def powers(base: Complexes, count: int) -> Complexes:
    """A row for each power from 0, of as many."""
    found = np.empty((count, len(base)), dtype=complex)
    found[0], done = 1, 1
    while done < count:
        more = min(done, count - done)
        np.multiply(found[:more], found[done - 1] * base, out=found[done : done + more])
        done += more
    return found


def times_complex(matrix: Floats, other: Complexes) -> Complexes:
    """The product of a real matrix and a complex one, in real arithmetic."""
    return np.asarray((matrix @ np.ascontiguousarray(other).view(float)).view(complex))


class Frequencies:
    """Evenly spaced points `s` at which polynomials are transformed. Their powers serve all panels."""

    def __init__(self, s: Complexes) -> None:
        self.s, self._sizes = s, np.abs(s)
        self._least, self._most = float(self._sizes.min()), float(self._sizes.max())
        size = math.isqrt(len(s))
        self._steps = s[::size], np.arange(size) * (s[-1] - s[0]) / max(len(s) - 1, 1)

    @cached_property
    def _rising(self) -> Complexes:
        return powers(self.s / self._most, _TAYLOR_TERMS)

    @cached_property
    def _falling(self) -> Complexes:
        return powers(self._least / self.s, _TAYLOR_TERMS // 2 + 1)

    def transforms(self, low: Floats, widths: Floats, polynomials: Floats) -> Complexes:
        """The integrals against exp(-s x), with the axes panel, polynomial and point.

        `polynomials` has the axes panel, polynomial and Legendre degree.
        """
        half = widths / 2
        found = np.empty((*polynomials.shape[:2], len(self.s)), dtype=complex)
        if (short := half * self._least < LONG_PANEL).any():
            scales = half[short, None] * (half[short, None] * self._most) ** np.arange(_TAYLOR_TERMS)
            terms = polynomials[short] @ rule(polynomials.shape[2]).taylor * scales[:, None]
            found[short] = _summed(terms, self._rising) * self._delayed((low + half)[short])
        if (long := half * self._most >= LONG_PANEL).any():
            by_parts = self.end_terms(low[long], widths[long], polynomials[long], is_start=True)
            by_parts += self.end_terms(low[long], widths[long], polynomials[long], is_start=False)
            is_long = np.outer(half[long], self._sizes) >= LONG_PANEL
            found[long] = np.where(is_long[:, None], by_parts, found[long])
        return found

    def end_terms(self, low: Floats, widths: Floats, polynomials: Floats, is_start: bool) -> Complexes:
        """What one end of each long panel adds to those integrals."""
        order, half = polynomials.shape[2], widths[:, None] / 2
        scales = half * (half * self._least) ** -np.arange(1.0, order + 1)
        derivatives = rule(order).at_start if is_start else -rule(order).at_end
        terms = polynomials @ derivatives * scales[:, None]
        return _summed(terms, self._falling[1 : order + 1]) * self._delayed(low if is_start else low + widths)

    def _delayed(self, delays: Floats) -> Complexes:
        """The factors exp(-s delay), from those of a few coarse and a few fine steps."""
        coarse, fine = (np.exp(-delays[:, None] * steps) for steps in self._steps)
        return np.reshape(coarse[:, :, None] * fine[:, None], (len(delays), 1, -1))[:, :, : len(self.s)]


def _summed(terms: Floats, by_power: Complexes) -> Complexes:
    flat = terms.reshape(-1, terms.shape[2])
    flat[np.abs(flat) < _TINY * np.abs(flat).max(axis=1, keepdims=True)] = 0
    return times_complex(flat, by_power).reshape(*terms.shape[:2], -1)
