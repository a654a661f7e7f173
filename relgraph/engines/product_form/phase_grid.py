"""The long-run mean over cycles whose common period is far too long to step through.

Let G be the least common multiple of the greatest common divisors of each two periods. By the Chinese
remainder theorem, the cycles' phases are independent given the time modulo G. Each is then equally likely to
be at any of some equally spaced points. So the mean is a sum over a grid with an axis for each cycle.
"""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.numerics.folding import folded
from relgraph.numerics.fourier import blocks
from relgraph.numerics.panels import ORDER, gauss_nodes
from relgraph.solvers.renewal.lattice import common_step
from relgraph.solvers.timers.calendar import as_fraction

# The most points of a grid, and the most products in working out its weights. Each takes some seconds.
_MOST_POINTS, _MOST_PRODUCTS = 2**20, 2e9
# The most weights of one cycle, over all times modulo G.
_MOST_WEIGHTS = 2e7
# A time that needs a larger denominator than this is not taken for a fraction, as any float nearly is one.
_LARGEST_DENOMINATOR = 10**4
# A divisor under this fraction of both periods ties together no outages that floats could tell apart.
_NEGLIGIBLE_DIVISOR = 1e-9
# A panel wider than this many steps holds nothing that changes much within one.
_WIDE = 4
# A date lies within this fraction of its period of where it is computed to be.
_DATE_ROUNDING = 1e-12


@attrs.frozen(eq=False)
class Cycle:
    """Some modules' curves over their `period`. They are polynomials between `edges`, and jump at `breaks`.

    Their values at all nodes are `spread` times those at the nodes `chosen`. Without it, all are chosen.
    """

    period: float
    edges: Floats
    breaks: Floats
    chosen: Ints
    spread: Floats | None

    @property
    def times(self) -> Floats:
        """The phases on its axis of the grid."""
        return np.asarray(gauss_nodes(self.edges[:-1], self.edges[1:])[0].ravel()[self.chosen])

    def weights(self, step: float, x: Floats, nudge: float = 0.0) -> Floats:
        """For each x, the weights for a phase of x modulo `step`. With a step of 0 it may be any."""
        if step:
            weights = folded(self.edges, step, x % step, nudge)
        else:
            weights = gauss_nodes(self.edges[:-1], self.edges[1:])[1].reshape(1, -1) / self.period
        weights = weights if self.spread is None else weights @ self.spread
        return np.broadcast_to(weights, (len(x), len(self.chosen)))


def divisors(periods: Sequence[float]) -> list[list[Fraction]]:
    """The greatest common divisor of each two periods. It is 0 for the same one, and where they have none."""
    exact: list[Fraction] = []
    for period in periods:
        guesses = ((unit, as_fraction(period / float(unit))) for unit in (Fraction(1), *exact))
        simple = (unit * ratio for unit, ratio in guesses if ratio.denominator <= _LARGEST_DENOMINATOR)
        exact.append(next(simple, Fraction(period)))

    def divisor(a: Fraction, b: Fraction) -> Fraction:
        step = common_step([a, b])
        return step if a != b and step > _NEGLIGIBLE_DIVISOR * min(a, b) else Fraction(0)

    return [[divisor(a, b) for b in exact] for a in exact]


class Grid:
    """The joint phases of `cycles`, whose periods have the `divisors`. The last cycle's axis runs fastest."""

    def __init__(self, cycles: Sequence[Cycle], divisors: Sequence[Sequence[Fraction]]) -> None:
        self.cycles = cycles
        self._steps = [_common_multiple(row) for row in divisors]
        self._modulus = _common_multiple(self._steps)

    @property
    def is_affordable(self) -> bool:
        """Whether the weights can be worked out within the limits."""
        points = math.prod(len(cycle.chosen) for cycle in self.cycles)
        most = min(
            _MOST_PRODUCTS / points, *(_MOST_WEIGHTS / ORDER / len(cycle.edges) for cycle in self.cycles)
        )
        finest = min(filter(None, self._steps), default=Fraction(1))
        return (
            points <= _MOST_POINTS and ORDER * self._modulus / finest <= most and len(self._rule[0]) <= most
        )

    def phases(self, fixed: int | None = None, dates: Floats | None = None) -> list[Floats]:
        """Each cycle's phase at each point. If one is `fixed`, its `dates` take the place of its axis."""
        axes = [
            dates if c == fixed and dates is not None else cycle.times for c, cycle in enumerate(self.cycles)
        ]
        return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]

    def weights(self) -> Floats:
        """The weight of each point in a mean over all time."""
        x, weights = self._rule
        rows = [cycle.weights(float(step), x) for cycle, step in zip(self.cycles, self._steps, strict=True)]
        return _summed_products(weights, rows)

    def weights_at(self, fixed: int, dates: Floats, is_reversed: bool = False) -> Floats:
        """The weight of each point, given that one cycle is at its date.

        Where the dates of several coincide, they come in the order of the cycles unless that `is_reversed`.
        """
        step = self._steps[fixed]
        shifts = float(step) * np.arange(int(self._modulus / step) if step else 1)
        nudge = _DATE_ROUNDING * max(cycle.period for cycle in self.cycles)
        if len(self.cycles) == 1:
            return np.ones(len(dates))
        by_date = []
        for date in dates.tolist():
            x, weights = (date + shifts, np.full(len(shifts), 1 / len(shifts))) if step else self._rule
            rows = [
                cycle.weights(float(self._steps[c]), x, nudge if (c < fixed) != is_reversed else -nudge)
                for c, cycle in enumerate(self.cycles)
                if c != fixed
            ]
            by_date.append(_summed_products(weights, rows).reshape([row.shape[1] for row in rows]))
        return np.moveaxis(np.array(by_date), 0, fixed).ravel()

    @functools.cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """The nodes and weights of a mean over the time modulo G."""
        if not (modulus := float(self._modulus)):
            return np.zeros(1), np.ones(1)
        cuts = [np.array([modulus])]
        for cycle, step in zip(self.cycles, map(float, self._steps), strict=True):
            if step:
                narrow = np.diff(cycle.edges) < _WIDE * step
                sharp = np.concatenate([cycle.breaks, cycle.edges[1:][narrow]]) % step
                sharp = _distinct(np.append(sharp, step), _DATE_ROUNDING * cycle.period)
                cuts.append(np.add.outer(step * np.arange(round(modulus / step)), sharp).ravel())
        edges = np.append(0.0, _distinct(np.concatenate(cuts), _DATE_ROUNDING * modulus))
        nodes, weights = gauss_nodes(edges[:-1], edges[1:])
        return nodes.ravel(), weights.ravel() / edges[-1]


def _distinct(times: Floats, rounding: float) -> Floats:
    """Positive times in order. Of those that differ only by `rounding`, the last is kept."""
    times = np.unique(times[times > rounding])
    return np.asarray(times[np.diff(times, append=np.inf) > rounding])


def _common_multiple(times: Sequence[Fraction]) -> Fraction:
    """The least common multiple of those that are not 0, or 0 if all are."""
    return 1 / common_step(1 / time for time in times if time) if any(times) else Fraction(0)


def _summed_products(weights: Floats, rows: Sequence[Floats]) -> Floats:
    """The weighted sum of the outer products of the matrices' rows, flattened."""
    *others, last = rows
    total = np.zeros((math.prod(row.shape[1] for row in others), last.shape[1]))
    for part in blocks(len(weights), len(total)):
        product = weights[part, None]
        for row in others:
            product = (product[:, :, None] * row[part, None]).reshape(len(product), -1)
        total += product.T @ last[part]
    return total.ravel()
