"""The tails, quantiles and moments of a law on (0, width), from its density alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import laguerre

from relgraph._support.arrays import Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.laws.density_panels import Curve, first_cuts, resolved
from relgraph.numerics.fourier import blocks
from relgraph.numerics.panels import ORDER, gauss_nodes

# Powers of a tail, or a power and the order of a moment, that differ by less than this are equal.
_SAME_POWER = 1e-10
# A density that vanishes while it still holds this much for each factor e of time has truly ended.
# Below that, its formula has overflowed.
_ABRUPT = 1e-25
# Beside a finite end, a mass whose power is this close to 1 is taken for that of a constant density.
_LEVEL = 1e-5
# The error of a chance that is one minus another.
_ROUNDING = 1e-15
# A power that converges slowly may be off by this many times the change that two nearby readings show.
_DRIFTS = 30
# Enough for bisection alone to reach the spacing of floats.
_NEWTON_STEPS = 60
_LAGUERRE_NODES, _LAGUERRE_WEIGHTS = laguerre.laggauss(ORDER)
# Five points in the logarithm of time, and the weights of their first and second differences.
_STEP = 1e-5
_STENCIL: Floats = _STEP * np.array([-2.0, -1, 0, 1, 2])
_SLOPE, _BEND = np.array([1, -8, 0, 8, -1]) / (12 * _STEP), np.array([0, 1, -2, 1, 0]) / _STEP**2
# Beyond this size of the log density, its rounding spoils a quadrature more than an expansion errs.
_STEEP = 1e5
# The density is probed one part in so many beyond the last panel, to see whether it has ended.
_PROBE_PARTS = 1000
# Beside a finite end, the power is read up to a fourth root of this many times the last panel's distance.
_LONGEST_REACH = 1e4
# Newton's method squares the error, so a step from this relative error is the last.
_LAST_STEP = 1e-9


class Rest(NamedTuple):
    """The mass beyond the panels on one side, which varies as a `power` of the distance to that end.

    `drift` is how far the power has changed from a reading further in, and `doubt` is the error of `mass`.
    """

    mass: float = 0.0
    power: float = math.inf
    drift: float = 0.0
    doubt: float = 0.0


class IntegratedDensity:
    """The integrals of `density`. See `first_cuts` for most other arguments.

    `stated(u, upper)` is a formula for the mass below or above `u`, or NaN. It is asked only about the
    sliver beside a finite end, where an infinite density holds more mass than floats can resolve.
    """

    def __init__(
        self,
        density: Curve,
        log_density: Curve,
        stated: Callable[[float, bool], float],
        origin: float,
        width: float,
        marks: Floats,
        has_gaps: bool,
    ) -> None:
        self._stated = stated
        self._density, self._log_density, self._origin, self.width = density, log_density, origin, width
        self.panels = resolved(density, first_cuts(log_density, origin, width, marks, has_gaps), origin)
        self.cuts = self.panels.cuts
        masses = self.panels.masses.sum(axis=1)
        self.median = float(self.cuts[1:][np.searchsorted(masses.cumsum(), masses.sum() / 2)])
        self.head, self.tail = self._rest(self.cuts[0], 0.0), self._rest(self.cuts[-1], width)
        self.below = np.append(self.head.mass, masses).cumsum()
        self.above = np.append(masses, self.tail.mass)[::-1].cumsum()[::-1]
        self.doubt_below = np.append(self.head.doubt, self.panels.doubt).cumsum()
        self.doubt_above = np.append(self.panels.doubt, self.tail.doubt)[::-1].cumsum()[::-1]
        self.missing = abs(1 - self.below[-1] - self.tail.mass)

    def _rest(self, edge: float, end: float) -> Rest:
        """What lies between the last panel's `edge` and the `end` of the support."""
        log_mass, power, inner_power = self._powers(edge, end)
        probe = edge * (1 + 1 / _PROBE_PARTS) if end == np.inf else edge + (end - edge) / _PROBE_PARTS
        has_ended = self._log_density(np.array([probe]))[0] == -np.inf and log_mass > math.log(_ABRUPT)
        if has_ended or not 0 < power < np.inf:
            return Rest()
        mass, drift = float(np.exp(log_mass) / power), float(np.nan_to_num(power - inner_power, nan=power))
        if end < np.inf and abs(power - 1) < _LEVEL:
            mass, power = mass * power, 1.0
        doubt = mass * min(abs(drift) / power, 1)
        if end == np.inf and abs(drift) > _SAME_POWER:
            # The tail is no power law, so it is integrated.
            mass = float(np.exp(self._far(np.array([edge]))[0][0])) or mass
        elif end < np.inf and doubt > _ROUNDING:
            stated = self._stated(edge, end > 0)
            if abs(stated - mass) < _DRIFTS * doubt:
                mass, doubt = stated, _ROUNDING
        return Rest(mass, float(power), drift, float(doubt))

    def _powers(self, edge: float, end: float) -> tuple[float, float, float]:
        """The log mass per unit of log distance at `edge`, and its power there and further from the `end`."""
        if end == np.inf:
            # A long baseline reads a heavy tail's power to the last digits.
            points = distances = edge * min(self.median / edge, 0.5) ** np.array([0, 0.25, 0.5])
        else:
            reach = min(abs(self.median - end) / abs(edge - end), _LONGEST_REACH)
            points = end + (edge - end) * max(reach, 1 + 1 / _PROBE_PARTS) ** np.array([0, 0.125, 0.25])
            distances = np.abs((self._origin + points) - (self._origin + end))
        logs = self._log_density(points) + np.log(distances)
        power, inner_power = np.diff(logs) / np.abs(np.diff(np.log(distances)))
        return logs[0], power, inner_power

    def cdf(self, u: Floats) -> Floats:
        """The mass below `u`."""
        panel = self._panel(u)
        low = self.cuts[panel]
        inside = self.below[panel] + self._mass(low, np.clip(u, low, self.cuts[panel + 1]))
        return np.where(u < low, self.head.mass * (np.maximum(u, 0) / low) ** self.head.power, inside)

    def sf(self, u: Floats) -> Floats:
        """The mass above `u`."""
        panel = self._panel(u)
        high = self.cuts[panel + 1]
        values = self.above[panel + 1] + self._mass(np.clip(u, self.cuts[panel], high), high)
        if (far := u > high).any():
            values[far] = np.exp(self.beyond(u[far])[0])
        return np.asarray(values)

    def _panel(self, u: Floats) -> Ints:
        return np.clip(self.cuts.searchsorted(u, side="right") - 1, 0, len(self.cuts) - 2)

    def _mass(self, low: Floats, high: Floats) -> Floats:
        masses = np.zeros(len(low))
        for part in blocks(len(low), ORDER):
            nodes, weights = gauss_nodes(low[part], high[part])
            masses[part] = (weights * self._density(nodes.ravel()).reshape(nodes.shape)).sum(axis=1)
        return masses

    def beyond(self, u: Floats) -> tuple[Floats, Floats]:
        """The log survival and the hazard far out. They are -inf and NaN where the density tells nothing."""
        mass, power, drift, _ = self.tail
        if not mass:
            return np.full(len(u), -np.inf), np.full(len(u), np.inf)
        if self.width < np.inf:
            left = np.maximum(self.width - u, 0)
            return math.log(mass) + power * np.log(left / (self.width - self.cuts[-1])), power / left
        if abs(drift) <= _SAME_POWER:
            return math.log(mass) - power * np.log(u / self.cuts[-1]), power / u
        return self._far(u)

    def _far(self, u: Floats) -> tuple[Floats, Floats]:
        """In the logarithm of time a far tail is nearly exponential, so Gauss-Laguerre integrates it."""

        def log_mass(offsets: Floats) -> Floats:
            times = u[:, None] * np.exp(offsets)
            return np.asarray(self._log_density(times.ravel()).reshape(times.shape) + np.log(times))

        around = log_mass(_STENCIL)
        here = around[:, 2]
        around = around - here[:, None]
        decay = -(around @ _SLOPE)
        ratios = np.exp(log_mass(_LAGUERRE_NODES / decay[:, None]) - here[:, None] + _LAGUERRE_NODES)
        integral = np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1.0) @ _LAGUERRE_WEIGHTS
        span = np.where(here < -_STEEP, 1 + around @ _BEND / decay / decay, integral) / decay
        return np.where(span > 0, here + np.log(span), -np.inf), np.where(span > 0, 1 / (u * span), np.nan)

    def quantile(self, q: Floats, upper: bool, chance: Callable[[Floats], Floats]) -> Floats:
        """Where `chance`, the mass below a time or if `upper` above it, is `q`.

        Newton's method runs within the panel that holds each answer, and bisects where it would leave.
        """
        known, sign = (self.above, -1) if upper else (self.below, 1)
        place = np.searchsorted(sign * known, sign * q)
        panel = np.clip(place - 1, 0, len(self.cuts) - 2)
        low, high = self.cuts[panel], self.cuts[panel + 1]
        share = np.log(q / known[panel]) / np.log(known[panel + 1] / known[panel])
        u = low + (high - low) * np.clip(np.nan_to_num(share, nan=0.5), 0, 1)
        outside = place == (len(known) if upper else 0)
        moving = np.flatnonzero(~outside)
        for _ in range(_NEWTON_STEPS):
            if not len(moving):
                break
            now = u[moving]
            excess = sign * (chance(now) - q[moving])
            low[moving], high[moving] = np.where(excess < 0, [now, high[moving]], [low[moving], now])
            step = now - excess / self._density(now)
            bracketed = (step >= low[moving]) & (step <= high[moving])
            u[moving] = np.where(bracketed, step, (low[moving] + high[moving]) / 2)
            converged = bracketed & (np.abs(excess) <= _LAST_STEP * q[moving])
            moving = moving[~converged & (u[moving] != now)]
        u[outside] = self._quantile_beyond_panels(q[outside], upper)
        return np.asarray(u)

    def _quantile_beyond_panels(self, q: Floats, upper: bool) -> Floats:
        rest = self.tail if upper else self.head
        ratio = (q / rest.mass) ** (1 / rest.power)
        if not upper:
            return np.asarray(self.cuts[0] * ratio)
        if self.width < np.inf:
            return np.asarray(self.width - (self.width - self.cuts[-1]) * ratio)
        return np.asarray(self.cuts[-1] / ratio)

    @cached_property
    def mean(self) -> tuple[float, float]:
        """The mean and its absolute error."""
        return self._moment(1, 0.0)

    @cached_property
    def variance(self) -> tuple[float, float]:
        """The variance and its absolute error."""
        return self._moment(2, self.mean[0]) if self.mean[0] < np.inf else self.mean

    def _moment(self, order: int, centre: float) -> tuple[float, float]:
        """A moment about `centre`, and its error. The mass beyond the panels counts as a point each side."""
        mass, power, drift, _ = self.tail
        edge, growth, growth_doubt = self.cuts[-1], 1.0, 0.0
        if self.width < np.inf and mass:
            edge += (self.width - edge) / (power + 1)
        elif mass:
            if power - order <= _SAME_POWER:
                # A tail that is still steepening may yet have this moment.
                return math.inf, math.inf if drift > _SAME_POWER else 0.0
            growth, growth_doubt = power / (power - order), (abs(drift) + _ROUNDING) / (power - order)
        first = self.cuts[0] * (1 - 1 / (self.head.power + 1))
        levers = np.abs(np.append(self.panels.nodes, [first, edge]) - centre)
        terms = np.append(self.panels.masses, [self.head.mass, mass * growth])
        doubts = np.append(np.repeat(self.panels.doubt / ORDER, ORDER), [self.head.doubt, self.tail.doubt])
        for _ in range(order):
            terms, doubts = terms * levers, doubts * levers
        return float(terms.sum()), float(doubts.sum() + terms[-1] * growth_doubt + self.missing * terms.sum())
