"""A solution on a mesh, read at any time."""

from typing import NamedTuple

import attrs
import numpy as np
from numpy.polynomial import legendre

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.numerics.fourier import blocks
from relgraph.solvers.collocation.mesh import END, ORDER, RULE, START, Mesh

# A time within this fraction of itself before an instant has reached it, but for rounding.
_SAME_TIME = 4e-14
# From a panel's nodes to the Legendre coefficients of its integral from the start, for a width of 1.
_TO_INTEGRAL = legendre.legint(RULE.to_legendre, lbnd=-1) / 2


class Layout(NamedTuple):
    """`is_held` marks the columns that are chances, and not flows. `of_states` has the one of each state.

    The `dates` of a period are the instants at which being in a state may earn something at once.
    """

    is_held: Bools
    dates: Floats
    of_states: Ints


class Earnings(NamedTuple):
    """Rewards that are not negative, as the last axis: for each column, and for each date and state."""

    by_column: Floats
    at_dates: Floats


class _Places(NamedTuple):
    """Times as whole periods since 0, a panel and a fraction of that; and whether they are at its start."""

    periods: Ints
    panels: Ints
    fractions: Floats
    is_at_edge: Bools


@attrs.frozen(eq=False)
class Curves:
    """The `columns` and their `errors`, by period, panel, column and slot.

    If it `is_steady`, its one period repeats. Otherwise the first is that before time 0.
    """

    layout: Layout
    mesh: Mesh
    columns: Floats
    errors: Floats
    is_steady: bool

    def rates(self, earnings: Earnings, t: Floats) -> tuple[Floats, Floats]:
        """The rate of each reward just after each time, and its error."""
        places, paid = self._places(t), earnings.by_column
        rows = np.zeros_like(places.periods) if self.is_steady else places.periods + 1
        nodes, errors = self.columns.swapaxes(2, 3) @ paid, self.errors.swapaxes(2, 3) @ paid
        values = _evaluated(RULE.to_legendre @ nodes[:, :, :ORDER], rows, places)
        error = errors[:, :, :ORDER].max(axis=2)[rows, places.panels]
        if not paid[~self.layout.is_held].any():
            # Chances at an edge were worked out directly, and so keep their digits where they are tiny.
            edge = rows[places.is_at_edge], places.panels[places.is_at_edge], START
            values[places.is_at_edge], error[places.is_at_edge] = nodes[edge], errors[edge]
        return values, error

    def totals(self, earnings: Earnings, t: Floats, discount: float = 0.0) -> tuple[Floats, Floats]:
        """What is earned up to and at each time, and its error. Time u counts exp(-discount u)."""
        places = self._places(t)
        values, error = (
            self._summed(part, earnings, places, discount) for part in (self.columns, self.errors)
        )
        return values, np.abs(error)

    def _summed(self, columns: Floats, earnings: Earnings, places: _Places, discount: float) -> Floats:
        mesh, layout = self.mesh, self.layout
        nodes = columns[..., :ORDER].swapaxes(2, 3) @ earnings.by_column * mesh.widths[:, None, None]
        at_ends = (columns[..., END] * ~self.layout.is_held) @ earnings.by_column
        dated = mesh.ending_at(layout.dates)
        held = columns[:, dated][:, :, layout.of_states, END]
        at_ends[:, dated] += np.einsum("pds,dsr->pdr", held, earnings.at_dates)
        if discount:
            times = mesh.times + mesh.period * (np.arange(len(columns)) - 1)[:, None, None]
            factors = np.exp(-discount * times)[..., None]
            nodes, at_ends = nodes * factors[:, :, :ORDER], at_ends * factors[:, :, END]
        by_panel = (RULE.weights @ nodes + at_ends).reshape(-1, nodes.shape[-1])
        before = np.vstack([np.zeros_like(by_panel[0]), by_panel.cumsum(axis=0)])
        rows = np.zeros_like(places.periods) if self.is_steady else places.periods + 1
        inside = _evaluated(_TO_INTEGRAL @ nodes, rows, places) * ~places.is_at_edge[:, None]
        repeated = np.outer(places.periods * self.is_steady, before[-1])
        return np.asarray(repeated + before[rows * mesh.size + places.panels] + inside)

    def narrowed_at(self, t: Floats) -> Mesh:
        """The mesh with narrower panels at some times. The edges are round fractions, so times share them."""
        places, mesh = self._places(t), self.mesh
        panels, fractions = places.panels[~places.is_at_edge], places.fractions[~places.is_at_edge]
        # A curve that rises from the start of a panel like a power needs edges in proportion to the time.
        grains = np.minimum(2 ** np.floor(np.log2(fractions)), 1 / 4)
        edges = (np.floor(fractions / grains) + np.arange(2)[:, None]) * grains
        return mesh.with_edges((mesh.low[panels] + edges * mesh.widths[panels]).ravel())

    def _places(self, t: Floats) -> _Places:
        mesh, slack = self.mesh, _SAME_TIME * t
        periods = np.floor((t + slack) / mesh.period)
        offsets = t - periods * mesh.period
        panels = np.clip(np.searchsorted(mesh.edges, offsets + slack, side="right") - 1, 0, mesh.size - 1)
        inside = offsets - mesh.low[panels]
        fractions = np.clip(inside / mesh.widths[panels], 0, 1)
        return _Places(periods.astype(np.intp), panels, fractions, inside <= slack)


def periods_until(t: float, period: float) -> float:
    """The number of periods that a solution must have, to be read at a time."""
    return float(np.floor(t * (1 + _SAME_TIME) / period)) + 1


def _evaluated(coefficients: Floats, rows: Ints, places: _Places) -> Floats:
    """Legendre series, whose axes are the period, the panel, the degree and the reward."""
    values = np.empty((len(rows), coefficients.shape[-1]))
    for part in blocks(len(rows), 2 * coefficients[0, 0].size):
        basis = legendre.legvander(2 * places.fractions[part] - 1, coefficients.shape[2] - 1)
        values[part] = np.einsum("td,tdr->tr", basis, coefficients[rows[part], places.panels[part]])
    return values
