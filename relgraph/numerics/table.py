"""A vector function of time, ready to be integrated, transformed and interpolated."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.polynomial import legendre
from scipy import special

from relgraph._support.arrays import Bools, Complexes, Floats
from relgraph._support.caching import cached_property
from relgraph._support.work import spend
from relgraph.numerics.fourier import SERIES_RADIANS, BromwichLine, blocks
from relgraph.numerics.panels import (
    FOR_QUADRATURE,
    GRADING,
    NODES,
    ORDER,
    TO_LEGENDRE,
    WEIGHTS,
    Function,
    Panels,
    SingularPanel,
    Tolerance,
    gauss_nodes,
    graded,
    nodes_for_waves,
    over_nodes,
    resolve,
    singular_panel,
)

# Values at the nodes are kept for later transforms only if they take little memory.
_MOST_NUMBERS_KEPT = 50_000
# More unannounced kinks than this are taken for noise, and not made breaks.
_MOST_KINKS = 200
# An early integral is taken afresh if the cap at 0 leaves this fraction of it in doubt.
_CAP_ERROR = 1e-10
# Its panels, as fractions of its end, descend far enough for the function to be a pure power.
_DESCENT = graded(np.array([1e-24, 1.0]))
# That is not done if a cut would come below this, close to underflow.
_LEAST_CUT = 1e-295
# A panel with less than this fraction of an integral is lost in its rounding.
_ROUNDING = 1e-17
# Chebyshev points on [-1, 0], at which the left side of a break is fitted.
_FIT_POINTS = (np.cos(np.linspace(0, np.pi, 10)) - 1) / 2
# Those points span the last panel's width over this.
_FIT_SHRINKAGE = 3.0
# A peak below this fraction of a column's mass is noise.
_LEAST_PEAK = 1e-13
# Sampling this fraction before a break stays on its left side.
_BEFORE_BREAK = 2e-15
# The relative error allowed for a sliver's mass, which is a difference of close values.
_SLIVER_ERROR = 1e-8
# Keeps exp() clear of overflow.
_LARGEST_EXPONENT = 650
# A cap that spans fewer radians is a point mass; below the next, exp(-s x) is 1 - s x to rounding.
_POINT_MASS = 1e-7
_LINEAR = 1e-8
# Where |s x| is below this, exp(-s x) is 1 to rounding.
_CONSTANT = 1e-15
# Keeps a panel on which a column is 0 from dividing by 0.
_LEAST_SCALE = 1e-280
# The work of a transform besides its sums, which is mostly that of choosing its nodes.
_WORK_OF_A_TRANSFORM = 5e-4


class Table:
    """`function` on [0, end], and 0 beyond. See `relgraph.numerics.panels.resolve` for most arguments.

    `sliver(low, high)` gives the exact masses of the last columns on a cap, where they are known.
    """

    def __init__(
        self,
        function: Function,
        breaks: Floats,
        landmarks: Floats,
        end: float,
        floor: float,
        tolerance: Tolerance = FOR_QUADRATURE,
        sliver: Callable[[float, float], Floats] | None = None,
    ) -> None:
        panels = resolve(function, breaks, landmarks, end, floor, tolerance)
        if 0 < len(panels.kinks) <= _MOST_KINKS:
            breaks = np.union1d(breaks, panels.kinks)
            panels = resolve(function, breaks, landmarks, end, floor, tolerance)
        if sliver is not None:
            panels = attrs.evolve(panels, caps=[_corrected(cap, sliver) for cap in panels.caps])
        self.function, self.end = function, end
        self.breaks = breaks[(breaks > 0) & (breaks <= end)]
        self.low, self.high, self.caps = panels.low, panels.high, panels.caps
        self._keep(panels)

    def _keep(self, panels: Panels) -> None:
        width = self.high - self.low
        masses = over_nodes(WEIGHTS, panels.values) * width
        self._masses, self._sizes = masses.T, np.abs(masses)
        self.total: Floats = masses.sum(axis=1) + sum(cap.mass for cap in self.caps)
        self.error: Floats = panels.error + sum(cap.uncertainty for cap in self.caps) + np.zeros(len(masses))
        with np.errstate(over="ignore", invalid="ignore"):
            within = over_nodes(WEIGHTS * NODES, panels.values) * width
            self.moment: Floats = masses @ self.low + within @ width
        self.moment += sum(cap.mass * cap.origin for cap in self.caps)
        self._values = panels.values if panels.values.size <= _MOST_NUMBERS_KEPT else None

    @property
    def cuts(self) -> Floats:
        """The ends of all panels."""
        return np.union1d(self.low, self.high)

    def present_between_breaks(self) -> Bools:
        """Which columns are not 0, with a row for the stretch before each break and one for the last."""
        present = np.zeros((len(self.breaks) + 1, len(self.total)), dtype=bool)
        column, panel = np.nonzero(self._sizes)
        present[self.breaks.searchsorted(self.low[panel], side="right"), column] = True
        for cap in self.caps:
            present[self.breaks.searchsorted(cap.origin + cap.width / 2)] |= cap.mass != 0
        return present

    def main_cuts(self, order: int = 0) -> Floats:
        """The ends of the panels that hold more than a rounding error of some column's integral.

        With an `order`, also of those that matter to its moment of that order.
        """
        matter = (self._sizes > _ROUNDING * self._sizes.sum(axis=1, keepdims=True)).any(axis=0)
        if order:
            with np.errstate(divide="ignore"):
                logs = np.log(self._sizes) + order * np.log(self.high)
            matter |= (logs > math.log(_ROUNDING) + logs.max(axis=1, keepdims=True)).any(axis=0)
        return np.union1d(self.low[matter], self.high[matter])

    def first_peak(self) -> float:
        """The earliest time at which some column's mass per octave peaks, or inf if none does."""
        with np.errstate(divide="ignore"):
            density = self._sizes / np.log(self.high / self.low)
        highest = np.maximum.accumulate(density, axis=1)
        fallen = (density < highest / 2) & (highest > _LEAST_PEAK * self._sizes.sum(axis=1, keepdims=True))
        return float(self.low[fallen.any(axis=0)].min(initial=np.inf) / GRADING)

    def tail_end(self, x: Floats) -> Floats:
        """For each time, where all columns have only a rounding error left of their integral from it."""
        left = np.cumsum(self._sizes[:, ::-1], axis=1)[:, ::-1]
        panel = np.minimum(self.high.searchsorted(x, side="right") + 1, len(self.high) - 1)
        last = np.max([(-column).searchsorted(-_ROUNDING * column[panel]) for column in left], axis=0)
        return np.asarray(self.high[np.maximum(last - 1, panel)])

    def second_moment(self, about: Floats | float = 0.0) -> Floats:
        """The integral of each column times the squared distance from its entry in `about`."""
        x, weights = (a.reshape(-1, 1) for a in gauss_nodes(self.low, self.high))
        with np.errstate(over="ignore"):
            inside = (self.function(x[:, 0]) * weights * (x - about) * (x - about)).sum(axis=0)
        return np.asarray(inside + sum(cap.mass * (cap.origin - about) ** 2 for cap in self.caps))

    def quantiles(self, fractions: Floats) -> Floats:
        """Roughly when each column reaches these fractions of its mass, as a row for each column."""
        cumulated = np.zeros((len(self._sizes), len(self.high) + 1))
        self._sizes.cumsum(axis=1, out=cumulated[:, 1:])
        times = np.concatenate([self.low[:1], self.high])
        return np.array([np.interp(fractions * mass[-1], mass, times) for mass in cumulated])

    def integral_to(self, x: Floats) -> Floats:
        """The integral over [0, x]."""
        panel = np.clip(np.searchsorted(self.low, x, side="right") - 1, 0, None)
        before = np.cumsum(np.vstack([np.zeros_like(self.total), self._masses]), axis=0)[panel]
        low = self.low[panel]
        inside = self._integrals(low, np.clip(x, low, self.high[panel]))
        total = before + inside
        for cap in self.caps:
            mass = cap.mass * fraction_before(cap, x)
            if not cap.origin:
                # The cap is a rounding error of the whole integral, but not of one that stops this early.
                early = (x < cap.width) | (cap.uncertainty > _CAP_ERROR * np.abs(total + mass)).any(axis=1)
                early &= np.minimum(x, cap.width) * _DESCENT[0] > _LEAST_CUT
                ends, place = np.unique(np.minimum(x[early], cap.width), return_inverse=True)
                if len(ends):
                    mass[early] = np.array([self._from_zero(end) for end in ends])[place]
            total = total + mass
        return np.asarray(total)

    def _from_zero(self, end: float) -> Floats:
        """The integral up to a time within the cap at 0, on new graded panels."""
        cuts = end * _DESCENT
        return np.asarray(
            self._integrals(cuts[:-1], cuts[1:]).sum(axis=0)
            + singular_panel(self.function, 0.0, cuts[0]).mass
        )

    def integral_from(self, x: Floats) -> Floats:
        """The integral over [x, end], which keeps its digits however small it is."""
        panel = np.clip(np.searchsorted(self.low, x, side="right") - 1, 0, None)
        after = np.cumsum(np.vstack([self._masses, np.zeros_like(self.total)])[::-1], axis=0)[::-1][panel + 1]
        high = self.high[panel]
        inside = self._integrals(np.clip(x, self.low[panel], high), high)
        return np.asarray(after + inside + sum(cap.mass * (1 - fraction_before(cap, x)) for cap in self.caps))

    def _integrals(self, low: Floats, high: Floats) -> Floats:
        sums = np.zeros((len(low), len(self.total)))
        wide = np.flatnonzero(high > low)
        for part in blocks(len(wide), ORDER * len(self.total)):
            x, weights = gauss_nodes(low[wide[part]], high[wide[part]])
            sums[wide[part]] = np.einsum(
                "pn,pnc->pc", weights, self.function(x.ravel()).reshape(*x.shape, -1)
            )
        return sums

    def transform(self, line: BromwichLine, origin: float = 0.0, stop: float = math.inf) -> Complexes:
        """The transform of the part from `origin` to `stop`, with time counted from `origin`."""
        return self.transform_and_cut_off(line, origin, stop)[0]

    def transform_and_cut_off(
        self, line: BromwichLine, origin: float = 0.0, stop: float = math.inf
    ) -> tuple[Complexes, Floats]:
        """`transform`, and the function's value where the line cuts it off, or 0 if it has ended by then."""
        spend(_WORK_OF_A_TRANSFORM)
        length = min(stop - origin, line.reach)
        speed = line.speed
        first = int(self.high.searchsorted(origin, side="right"))
        stop = first + int((self.low[first:] - origin).searchsorted(length))
        low, high = self.low[first:stop] - origin, np.minimum(self.high[first:stop] - origin, length)
        count = _count_before_tail(self._sizes[:, first:stop], low, high, line.least_damping)
        # The many graded panels near 0 are far shorter than any wave, and add up to a short power series.
        short, result = 0, np.zeros((len(self.total), len(line.points)), dtype=complex)
        if self._values is not None and not origin:
            short = int(high[: count - 1].searchsorted(SERIES_RADIANS / speed))
            x, weights = gauss_nodes(low[:short], high[:short])
            masses = self._values[:, :, :short].transpose(1, 2, 0) * weights
            result += line.transform_near_zero(x.ravel(), masses.reshape(len(masses), x.size).T)
        x, weights = nodes_for_waves(low[short:count], high[short:count], speed)
        # The reach is a last node without weight, which spares a call of the function.
        is_cut, at_reach = origin + line.reach < self.end, np.zeros(len(self.total))
        times = origin + (np.append(x, line.reach) if is_cut else x)
        for part in blocks(len(times), len(self.total)):
            values = self.function(times[part])
            result += line.transform(x[part], values[: len(x[part])] * weights[part, None])
            at_reach = values[-1] if is_cut else at_reach
        for cap in self.caps:
            if 0 <= (cap.origin - origin) + min(cap.width, 0) < length:
                result += _cap_transform(cap, line, origin, length, speed)
        return result, at_reach

    def continuation(self, index: int, s: Complexes) -> Complexes:
        """The transform of a smooth, decaying continuation of the piece that ends at `breaks[index]`."""
        coefficients, decay = self._continuations[index]
        orders = np.arange(len(coefficients))
        terms = special.factorial(orders)[:, None] * (1 / (1 + s * decay)) ** (orders + 1)[:, None]
        return np.asarray(decay * coefficients.T @ terms)

    @cached_property
    def _continuations(self) -> list[tuple[Floats, float]]:
        """At each break, a polynomial in u = time / decay such that it times exp(-u) fits the left side."""
        last = np.searchsorted(self.high, self.breaks, side="right") - 1
        decays = (self.high - self.low)[last]
        u = _FIT_POINTS / _FIT_SHRINKAGE
        x = self.breaks[:, None] * (1 - _BEFORE_BREAK) + decays[:, None] * u
        values = self.function(x.ravel()).reshape(*x.shape, -1) * np.exp(u)[:, None]
        fits = np.linalg.solve(np.vander(_FIT_POINTS, increasing=True), values)
        return list(zip(fits * _FIT_SHRINKAGE ** np.arange(len(u))[:, None], decays.tolist(), strict=True))


class Interpolant(Table):
    """A table that stands in for its function, which is costly: calling it gives the fitted polynomials."""

    def __init__(
        self, function: Function, breaks: Floats, landmarks: Floats, end: float, tolerance: Tolerance
    ) -> None:
        super().__init__(function, breaks, landmarks, end, 0.0, tolerance)
        self._exact, self.function = function, self.__call__

    def _keep(self, panels: Panels) -> None:
        super()._keep(panels)
        self._coefficients = TO_LEGENDRE @ panels.values.transpose(2, 0, 1)
        self._misfit = (panels.misfit / (np.abs(panels.values).max(axis=(0, 2)) + _LEAST_SCALE)).max(axis=1)

    def __call__(self, x: Floats) -> Floats:
        """The function at `x`, as accurate as its integral needs."""
        values = self._evaluate(self._coefficients, x)
        for cap in self.caps:
            fraction = (x - cap.origin) / cap.width
            inside = (fraction > 0) & (fraction < 1)
            values[inside] = cap.mass * cap.power / abs(cap.width) * fraction[inside, None] ** (cap.power - 1)
        return values

    def pointwise(self, x: Floats, tolerance: float) -> Floats:
        """The function at `x`, within `tolerance` of each column's largest value.

        A fit that integrates well can be far off at a point beside a singularity. There, and in the caps,
        the function itself is called.
        """
        values = self(x)
        panel = np.maximum(np.searchsorted(self.low, x, side="right") - 1, 0)
        inexact = ((self._misfit[panel] > tolerance) | (x >= self.high[panel]) | (x == 0)) & (x <= self.end)
        if inexact.any():
            values[inexact] = self._exact(x[inexact])
        return values

    def slope(self, x: Floats) -> Floats:
        """The derivative at `x`."""
        widths = (self.high - self.low)[:, None, None]
        return self._evaluate(legendre.legder(self._coefficients, axis=1) * 2 / widths, x)

    def _evaluate(self, coefficients: Floats, x: Floats) -> Floats:
        values = np.empty((len(x), coefficients.shape[2]))
        for part in blocks(len(x), coefficients[0].size):
            panel = np.clip(np.searchsorted(self.low, x[part], side="right") - 1, 0, None)
            low, high = self.low[panel], self.high[panel]
            position = np.clip(2 * (np.minimum(x[part], high) - low) / (high - low) - 1, -1, 1)
            basis = legendre.legvander(position, coefficients.shape[1] - 1)
            values[part] = np.einsum("xn,xnc->xc", basis, coefficients[panel])
        values[x > self.end] = 0
        return values


def _corrected(cap: SingularPanel, sliver: Callable[[float, float], Floats]) -> SingularPanel:
    """A cap beside a break with its last columns' masses from `sliver`, as floats cannot grade it further."""
    if not cap.origin:
        return cap
    exact = sliver(*sorted((cap.origin, cap.origin + cap.width)))
    mass, uncertainty = cap.mass.copy(), cap.uncertainty.copy()
    mass[-len(exact) :], uncertainty[-len(exact) :] = exact, _SLIVER_ERROR * exact
    return attrs.evolve(cap, mass=mass, uncertainty=uncertainty)


def fraction_before(cap: SingularPanel, x: Floats) -> Floats:
    """The fraction of each column's mass in a cap that lies before each time."""
    with np.errstate(over="ignore"):
        reached = np.clip((x - cap.origin) / cap.width, 0, 1)[:, None] ** cap.power
    return reached if cap.width > 0 else 1 - reached


def _count_before_tail(masses: Floats, low: Floats, high: Floats, damping: float) -> int:
    """How many panels to keep, so that those after them are a rounding error in every column."""
    if len(low) < 2:
        return len(low)
    ends = (high, low) if damping > 0 else (low, high)
    least, most = (np.exp(np.minimum(-damping * end, _LARGEST_EXPONENT)) for end in ends)
    matter = (masses * most > _ROUNDING * (masses * least)[:, :-1].max(axis=1, keepdims=True)).any(axis=0)
    return len(low) - int(matter[::-1].argmax())


def _cap_transform(
    cap: SingularPanel, line: BromwichLine, origin: float, length: float, speed: float
) -> Complexes:
    """A cap is a point mass in each column, unless the line looks at times short enough to see inside it."""
    offset = cap.origin - origin
    width = min(cap.width, length)
    if offset or width * speed < _POINT_MASS:
        exponents = (offset + cap.width * cap.power / (cap.power + 1))[:, None] * line.points
        shift = np.exp(-exponents) if (abs(offset) + abs(width)) * speed > _LINEAR else 1 - exponents
        return np.asarray(cap.mass[:, None] * shift)
    cuts = graded(np.array([_CONSTANT / speed, width]))
    x, weights = nodes_for_waves(cuts[:-1], cuts[1:], speed)
    masses = cap.mass * cap.power * (x / cap.width)[:, None] ** cap.power * (weights / x)[:, None]
    return np.asarray(line.transform(x, masses) + (cap.mass * (cuts[0] / cap.width) ** cap.power)[:, None])
