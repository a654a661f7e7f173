"""Adaptive Gauss-Legendre quadrature: cut [0, end] into panels on which a function is nearly a polynomial.

Panels are graded geometrically towards 0. Where a function behaves like a power, at 0 or beside a break, the
last sliver is a `SingularPanel`, or *cap*, whose mass follows from that power. This integrates densities as
singular as a gamma of shape 0.02.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.polynomial import legendre

from relgraph._support.arrays import Bools, Floats
from relgraph._support.work import spend

# From a flat array of times to an array with a row for each time.
Function: TypeAlias = Callable[[Floats], Floats]

# Gauss nodes on a panel.
ORDER = 16
# The largest ratio of a panel's ends, at which a power of x is still close to a polynomial.
GRADING = 3.0
_ABSCISSAS, _WEIGHTS = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_ABSCISSAS + 1) / 2, _WEIGHTS / 2
TO_LEGENDRE = np.linalg.inv(legendre.legvander(_ABSCISSAS, ORDER - 1))
# A panel is sampled at its nodes and its ends. Its misfits are the last two coefficients of the polynomial
# through the nodes, and a quarter of how far that is from the function at each end.
_SAMPLED = np.append(NODES, [0.0, 1.0])[:, None]
_TO_MISFITS = np.vstack([TO_LEGENDRE[-2:], legendre.legvander([-1.0, 1.0], ORDER - 1) @ TO_LEGENDRE / 4])

# The most radians of exp(-s x) that a rule of each order integrates to rounding, times a resolved function.
_ORDERS, _RADIANS = np.array([ORDER, 24, 32, 48, 64]), np.array([16.0, 30.0, 48.0, 90.0, 136.0])
_RULE_ENDS = _ORDERS.cumsum()

# Limits on refinement: values in all, and panels in one round. The rest is reported as error.
_MOST_SAMPLES = 30_000_000
_MOST_PENDING = 4000
# A panel is sampled this fraction inside a break, so as to stay on its own side of a jump.
_INSIDE = 1e-14
# Beside a break, floats cannot grade a panel narrower than this fraction of its time. It becomes a cap.
_SLIVER = 1e-8
# Grading towards 0 stops here, short of underflow.
_SMALLEST_TIME = 1e-285
# A Gauss rule of our order integrates an exponential that changes by this factor to rounding.
_STEEP = 1e8
# A steep panel is not cut below this fraction of its distance from a break: a cliff there is only noise.
_FINEST_SLOPE = 2e-3
# Grading towards 0 first stops at this fraction of the time scale, and a cap covers the rest.
FINEST_FRACTION = 1e-14
# If that cap is uncertain by more than this fraction of the integral, grading goes on by this factor.
_CAP_ERROR = 1e-14
_DESCENT = 1e-24
# A cap's integral must grow like at least this power, or it is taken not to follow one.
_LEAST_POWER = 1e-6
# A landmark is dropped within this fraction of its spacing from a break, or that of its time.
_NEEDLESS_MARK = 0.2
_NEEDLESS_GAP = 1e-6
# A panel narrower than this fraction of its time holds only a few floats.
_INDIVISIBLE = 2e-15
# Bisection to below this fraction of the time shows a kink, unless a known break is within the next.
_KINK_WIDTH = 1e-6
_KINK_DISTANCE = 1e-5
# The ratio of the offsets at which a cap's power is measured. Floats allow a wider one at 0.
_PROBE_RATIO_AT_BREAK, _PROBE_RATIO_AT_ZERO = 8.0, 1024.0
# The work of sampling a function: the overhead of a round, and each value.
_WORK_OF_A_ROUND, _WORK_OF_A_SAMPLE = 1e-3, 5e-8


@attrs.frozen
class Tolerance:
    """When a panel is fine enough. Its misfit must be small beside one of three things.

    `local`: the function's size on the panel. `overall`: the function's whole integral, over the panel's
    width. `noise`: a fixed level, which may differ by column.

    With `onsets_and_tails`, `overall` does not apply where the function is steep or has just begun. Its
    integral there may be all that an early or a late answer consists of, however small it is.
    """

    local: float
    overall: float
    noise: float | Floats = 0.0
    onsets_and_tails: bool = False


# Gauss quadrature is exact to twice the degree of the fit, so its error is about the misfit squared.
FOR_QUADRATURE = Tolerance(local=2e-7, overall=1e-15, onsets_and_tails=True)


@attrs.frozen(eq=False)
class SingularPanel:
    """A sliver from `origin` to `origin + width`, where each column's integral grows like a `power`."""

    origin: float
    width: float
    mass: Floats
    power: Floats
    uncertainty: Floats


@attrs.frozen(eq=False)
class Panels:
    """Panels in order, the function at their nodes, and the caps that fill the gaps between them.

    `values` has the axes node, column and panel. `misfit` is how far each panel's columns are from their
    polynomials. `error` is each column's mass that no panel resolved. `kinks` are unannounced breaks.
    """

    low: Floats
    high: Floats
    values: Floats
    misfit: Floats
    caps: list[SingularPanel]
    error: Floats
    kinks: Floats


def gauss_nodes(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The nodes and weights of each panel, as rows."""
    width = (high - low)[:, None]
    return low[:, None] + width * NODES, width * WEIGHTS


def nodes_for_waves(low: Floats, high: Floats, speed: float) -> tuple[Floats, Floats]:
    """Flat nodes and weights for a function times exp(-s x), where no |s| exceeds `speed`."""
    if len(low) and (high - low).max() * speed > _RADIANS[-1]:
        low, high = subdivide(low, high, (high - low) * (speed / _RADIANS[-1]))
    rule = _RADIANS[:-1].searchsorted((high - low) * speed)
    orders = _ORDERS[rule]
    index = np.arange(orders.sum()) + (_RULE_ENDS[rule] - orders.cumsum()).repeat(orders)
    width = (high - low).repeat(orders)
    nodes, weights = _rules()
    return low.repeat(orders) + width * nodes[index], width * weights[index]


@functools.cache
def _rules() -> tuple[Floats, Floats]:
    """The Gauss rules on [0, 1], end to end. Newton steps in long floats correct NumPy's last two digits."""
    x = np.concatenate([legendre.leggauss(order)[0] for order in _ORDERS.tolist()]).astype(np.longdouble)
    orders, each = _ORDERS.repeat(_ORDERS), np.arange(len(x))
    for _ in range(2):
        values = legendre.legvander(x, _ORDERS[-1])
        slope = orders * (x * values[each, orders] - values[each, orders - 1]) / (x * x - 1)
        x = x - values[each, orders] / slope
    return ((x + 1) / 2).astype(float), (1 / ((1 - x * x) * slope**2)).astype(float)


def subdivide(low: Floats, high: Floats, parts: Floats) -> tuple[Floats, Floats]:
    """Cut each panel into its number of equal parts."""
    counts = np.maximum(np.ceil(parts), 1).astype(int)
    width = ((high - low) / counts).repeat(counts)
    starts = low.repeat(counts) + width * (np.arange(len(width)) - (counts.cumsum() - counts).repeat(counts))
    return starts, starts + width


def graded(cuts: Floats) -> Floats:
    """Positive cuts in order, with more between them so that no panel's ends differ by over `GRADING`."""
    logs = np.log(cuts)
    parts = np.diff(logs) / np.log(GRADING * 1.001)
    filled = np.exp(subdivide(logs[:-1], logs[1:], parts)[0])
    counts = np.maximum(np.ceil(parts), 1).astype(int)
    filled[counts.cumsum() - counts] = cuts[:-1]
    return np.append(filled, cuts[-1])


def resolve(
    function: Function, breaks: Floats, landmarks: Floats, end: float, floor: float, tolerance: Tolerance
) -> Panels:
    """Panels for `function` on [0, end], cut at its `breaks` and near its `landmarks`.

    With `floor > 0` they are graded down to it, and a cap covers the rest. With `floor == 0` the first
    panel starts at 0, and is graded only if need be.
    """
    fixed = (
        np.append(np.unique(breaks[(breaks > 0) & (breaks < end)]), end) if len(breaks) else np.array([end])
    )
    floor = min(floor, FINEST_FRACTION * fixed[0])
    marks = _apart(landmarks[(landmarks > 2 * floor) & (landmarks < end)], fixed)
    cuts = graded(np.unique(np.concatenate([marks, fixed, [floor] if floor else []])))
    refiner = _Refiner(function, fixed, tolerance)
    refiner.refine(cuts if floor else np.append(0.0, cuts))
    while floor:
        cap = singular_panel(function, 0.0, floor)
        if (
            cap.uncertainty <= _CAP_ERROR * (refiner.total + np.abs(cap.mass))
        ).all() or floor <= _SMALLEST_TIME:
            refiner.caps.append(cap)
            break
        above, floor = floor, max(floor * _DESCENT, _SMALLEST_TIME)
        refiner.refine(graded(np.array([floor, above])))
    return refiner.finish()


def singular_panel(function: Function, origin: float, width: float) -> SingularPanel:
    """The cap on a sliver, which lies left of `origin` if `width` is negative."""
    offsets = (
        origin + width * (_PROBE_RATIO_AT_BREAK if origin else _PROBE_RATIO_AT_ZERO) ** -np.arange(3.0)
    ) - origin
    values = function(origin + offsets)
    with np.errstate(all="ignore"):
        powers = 1 + np.log(values[:-1] / values[1:]) / np.log(offsets[:-1] / offsets[1:])[:, None]
        sound = np.isfinite(powers).all(axis=0) & (powers > _LEAST_POWER).all(axis=0)
        powers = np.where(sound, powers, 1.0)
    box = values[0] * abs(offsets[0])
    mass = box / powers[0]
    uncertainty = np.where(sound, np.abs(mass - box / powers[1]), np.abs(box))
    return SingularPanel(origin, float(offsets[0]), mass, powers[0], uncertainty)


def _apart(marks: Floats, fixed: Floats) -> Floats:
    """Drop marks that would leave a needless sliver beside a break."""
    marks = np.unique(marks)
    if len(marks) < 2:
        return marks
    bounds, spacing = np.concatenate([[0.0], fixed]), marks.copy()
    after, gaps = bounds.searchsorted(marks), marks[1:] - marks[:-1]
    spacing[1:] = gaps
    np.minimum(spacing[:-1], gaps, out=spacing[:-1])
    distance = np.minimum(marks - bounds[after - 1], bounds[after] - marks)
    return np.asarray(marks[(distance > _NEEDLESS_MARK * spacing) & (distance > _NEEDLESS_GAP * marks)])


def over_nodes(weights: Floats, values: Floats) -> Floats:
    """`weights` applied to the first axis of `values`, as one matrix product."""
    return (weights @ values.reshape(len(values), -1)).reshape(*weights.shape[:-1], *values.shape[1:])


class _Refiner:
    """Its arrays have the axes node, column and panel, for which NumPy's inner loops are longest."""

    def __init__(self, function: Function, breaks: Floats, tolerance: Tolerance) -> None:
        self._function, self._breaks, self._tolerance = function, breaks, tolerance
        self._done: list[tuple[Floats, Floats, Floats, Floats]] = []
        self.caps: list[SingularPanel] = []
        self._samples, self._noise = 0, np.reshape(tolerance.noise, (-1, 1))
        self.total: Floats = np.zeros(1)
        self._error: Floats = np.zeros(1)

    def refine(self, cuts: Floats) -> None:
        low, high = cuts[:-1], cuts[1:]
        while len(low):
            opens, closes = (self._breaks[self._breaks[:-1].searchsorted(x)] == x for x in (low, high))
            values, misfit = self._sample(low, high, opens, closes)
            width, sizes = high - low, np.abs(values)
            most, size = sizes.max(axis=0), over_nodes(WEIGHTS, sizes)
            masses = size * width
            unresolved = ~(misfit <= self._tolerance.local * most + self._noise)
            self._done.append((low, high, values, misfit))
            if not unresolved.any():
                self.total = self.total + masses.sum(axis=1)
                return
            negligible = self._tolerance.overall * (self.total + masses.sum(axis=1)) + 1e-290
            rough = (unresolved & ~(misfit * width <= negligible[:, None])).any(axis=0)
            if self._tolerance.onsets_and_tails and (unresolved.any(axis=0) & ~rough).any():
                rough |= (unresolved & self._onsets_and_tails(low, high, sizes, opens)).any(axis=0)
            if not rough.any():
                self.total = self.total + masses.sum(axis=1)
                return
            capped = rough & (opens | closes) & (width < _SLIVER * high)
            exhausted = self._samples > _MOST_SAMPLES or rough.sum() > _MOST_PENDING
            stuck = rough & ~capped & (exhausted | (width < _INDIVISIBLE * high) | (high < _SMALLEST_TIME))
            self._error = self._error + (np.minimum(misfit, size) * width)[:, stuck].sum(axis=1)
            for i in np.flatnonzero(capped):
                origin, other = (low[i], high[i]) if opens[i] else (high[i], low[i])
                self.caps.append(singular_panel(self._function, origin, other - origin))
            kept = ~rough | stuck
            self._done[-1] = low[kept], high[kept], values[:, :, kept], misfit[:, kept]
            self.total = self.total + masses[:, kept].sum(axis=1)
            if not (rest := ~kept & ~capped).any():
                return
            low, high = _halved(low[rest], high[rest])

    def _onsets_and_tails(self, low: Floats, high: Floats, sizes: Floats, opens: Bools) -> Bools:
        """For each column and panel, whether it is steep there or follows a break, and is above underflow."""
        most = sizes.max(axis=0)
        divisible = high - low > np.maximum(_FINEST_SLOPE * self._from_break(low, high), _SLIVER * high)
        steep = (most / _STEEP > sizes.min(axis=0)) & divisible
        # Two breaks that differ only by rounding have no onset between them.
        opens = opens & (high - low > 100 * _INSIDE * high)
        return np.asarray((steep | opens) & (np.minimum(high - low, 1) * most > 1e-280))

    def _from_break(self, low: Floats, high: Floats) -> Floats:
        """The distance of each panel from the nearest break, or from 0."""
        bounds = np.concatenate([[0.0], self._breaks[:-1], [np.inf]])
        after = bounds.searchsorted(low, side="right")
        return np.asarray(np.minimum(low - bounds[after - 1], bounds[after] - high))

    def _sample(self, low: Floats, high: Floats, opens: Bools, closes: Bools) -> tuple[Floats, Floats]:
        """The function at the nodes, and how far it is from a polynomial.

        The ends are tried too, as a jump could hide between an end and the nearest node.
        """
        x = low + (high - low) * _SAMPLED
        x[ORDER] = np.where(low == 0, x[0], low * (1 + _INSIDE * opens))
        x[ORDER + 1] = high * (1 - _INSIDE * closes)
        sampled = self._function(x.ravel()).T.reshape(-1, *x.shape).swapaxes(0, 1).copy()
        self._samples += sampled.size
        spend(_WORK_OF_A_ROUND + _WORK_OF_A_SAMPLE * sampled.size)
        misfits = over_nodes(_TO_MISFITS, sampled[:ORDER])
        misfits[-2:] -= sampled[ORDER:] / 4
        misfits[-2] = np.where(low == 0, 0.0, misfits[-2])
        return sampled[:ORDER], np.abs(misfits).max(axis=0)

    def finish(self) -> Panels:
        low, high, values, misfit = self._done[0]
        if len(self._done) > 1:
            parts = [np.concatenate(part, axis=-1) for part in zip(*self._done, strict=True)]
            order = np.argsort(parts[0])
            low, high, values, misfit = (part.take(order, axis=-1) for part in parts)
        return Panels(low, high, values, misfit.T, self.caps, self._error, self._kinks(low, high))

    def _kinks(self, low: Floats, high: Floats) -> Floats:
        """The roundest number in each cluster of panels that bisection made very narrow."""
        narrow = np.flatnonzero(high - low < _KINK_WIDTH * high)
        if len(narrow):
            narrow = narrow[(high - low < _FINEST_SLOPE / 4 * self._from_break(low, high))[narrow]]
        kinks = []
        for cluster in np.split(narrow, np.flatnonzero(np.diff(narrow) > 1) + 1) if len(narrow) else []:
            i = cluster[np.argmin((high - low)[cluster])]
            if np.abs(self._breaks - high[i]).min() > _KINK_DISTANCE * high[i]:
                candidates = (float(f"{high[i]:.{digits}g}") for digits in range(1, 18))
                kinks.append(next(x for x in candidates if abs(x - high[i]) <= 3 * (high[i] - low[i])))
        return np.array(kinks)


def _halved(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Split each panel in two, and one that starts at 0 into a graded ladder."""
    inner = low > 0
    middle = (low[inner] + high[inner]) / 2
    ladder = np.outer(high[~inner], [0, *GRADING ** np.arange(-6.0, 0), 1])
    return (
        np.concatenate([low[inner], middle, ladder[:, :-1].ravel()]),
        np.concatenate([middle, high[inner], ladder[:, 1:].ravel()]),
    )
