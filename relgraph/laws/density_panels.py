"""Gauss panels wherever a density is above underflow. Each has a small error relative to its mass."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.polynomial import legendre

from relgraph._support.arrays import Bools, Floats
from relgraph.numerics.panels import GRADING, ORDER, TO_LEGENDRE, gauss_nodes, graded

Curve: TypeAlias = Callable[[Floats], Floats]

# The logarithm of the least density that is followed: a little above underflow.
LEAST_LOG = -685.0
# Geometric times that cover every scale.
_LADDER = GRADING ** np.arange(-600.0, 601.0)
# Panels stop this share of a nonzero end of the support short of it, and a power law covers the rest. At
# this distance the power law's error is about that of rounding the time.
_CLOSEST = 1e-8
# Each zoom narrows a search sixteen times or more, so twelve reach the spacing of floats.
_ZOOM_POINTS, _ZOOMS = 33, 12
# Gauss quadrature errs by about the square of the misfit.
_MISFIT = 1e-7
# A misfit under this that halving does not reduce is noise in the density.
_NOISE = 1e-2
# Enough to halve every panel of the ladder once, and then to close in on a jump.
_MOST_PENDING, _MOST_ROUNDS = 1300, 60
# Only a formula that has broken down needs more.
_MOST_SPLITS = 8000
# The ends of a panel are sampled this share of the time inside it: a few roundings.
_INSIDE = 1e-15
# A panel of fewer such insets is not halved, and so many of them explain a misfit by rounding alone.
_NARROWEST, _ROUNDINGS = 16, 8
# Halving a smooth panel divides its misfit by more than this.
_LEAST_GAIN = 4
_TO_ENDS = legendre.legvander(np.array([-1.0, 1.0]), ORDER - 1) @ TO_LEGENDRE


@attrs.frozen(eq=False)
class DensityPanels:
    """Panels between `cuts`, with the `masses` at their `nodes`, and each one's `doubt` about its mass."""

    cuts: Floats
    nodes: Floats
    masses: Floats
    doubt: Floats


def first_cuts(log_density: Curve, origin: float, width: float, marks: Floats, has_gaps: bool) -> Floats:
    """Cuts over the part of (0, `width`) where the density shows, with its peak and `marks` among them.

    Times are counted from `origin`, whose rounding limits how close to 0 they can be told apart. Unless the
    density `has_gaps`, it is followed only until it first vanishes: overflow can make a formula rise again.
    """
    least = _CLOSEST * min(abs(origin), width)
    points = np.append(_LADDER[least < _LADDER], [least] if least else [])
    if width < np.inf:
        gap = _CLOSEST * min(width, max(abs(origin + width), width))
        points = np.append(points[points < width / 2], width - graded(np.array([gap, width / 2])))
    marks = np.unique(marks[(marks > points.min()) & (marks < points.max())])
    points = np.unique([*points, *marks])
    scanned = np.union1d(points, (marks[1:] + marks[:-1]) / 2)

    def log_mass(u: Floats) -> Floats:
        return np.asarray(
            np.nan_to_num(log_density(u) + np.log(u), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        )

    def shows(u: Floats) -> Bools:
        return np.asarray(log_mass(u) - np.maximum(np.log(u), 0) > LEAST_LOG)

    if not np.isfinite(log_mass(scanned)).any():
        return np.array([0.25, 0.5]) * min(width, 1)
    peak = _peak(log_mass, scanned)
    scanned = np.union1d(scanned, [peak])
    shown, middle = shows(scanned), int(scanned.searchsorted(peak))
    if has_gaps and shown.any():
        first, last = np.flatnonzero(shown)[[0, -1]]
    else:
        hidden = np.flatnonzero(~shown)
        first, last = (
            hidden[hidden < middle].max(initial=-1) + 1,
            hidden[hidden > middle].min(initial=len(shown)) - 1,
        )
    low = _edge(shows, scanned[first], scanned[max(first - 1, 0)])
    high = _edge(shows, scanned[last], scanned[min(last + 1, len(scanned) - 1)])
    return np.unique([min(low, np.nextafter(high, 0)), high, peak, *points[(points > low) & (points < high)]])


def _peak(function: Curve, points: Floats) -> float:
    """Roughly where a function is highest: to within a unit of its value."""
    for _ in range(_ZOOMS):
        values = function(points)
        best = int(np.argmax(values))
        around = slice(max(best - 1, 0), best + 2)
        peak = float(points[best])
        if values[best] - values[around].min() < 1:
            break
        points = np.union1d(np.linspace(points[around][0], points[around][-1], _ZOOM_POINTS), [peak])
    return peak


def _edge(holds: Callable[[Floats], Bools], inside: float, outside: float) -> float:
    """The last point from `inside` towards `outside` at which a condition holds."""
    for _ in range(_ZOOMS if inside != outside else 0):
        points = np.linspace(inside, outside, _ZOOM_POINTS)
        fails = 1 + int(np.argmin(np.append(holds(points[1:-1]), False)))
        inside, outside = points[fails - 1], points[fails]
    return inside


def resolved(density: Curve, cuts: Floats, origin: float) -> DensityPanels:
    """Halve panels until the density is smooth on each. One more halving then measures the doubt."""
    low, high = cuts[:-1], cuts[1:]
    before = np.full(len(low), np.inf)
    done, budget = [], _MOST_SPLITS
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        mass, misfit, rough = _tried(density, low, high, origin)
        no_better = (misfit > before / _LEAST_GAIN) & (misfit < _NOISE)
        if rounds_left < _MOST_ROUNDS:
            # A kink spoils one half of a panel, and noise both.
            no_better &= np.roll(no_better, len(low) // 2)
        is_wide = high - low > _NARROWEST * _INSIDE * (abs(origin) + high)
        split = rough & ~no_better & is_wide & (rounds_left > 0)
        # If there are too many, those with the largest errors go first.
        split[np.argsort(-mass * misfit * split)[min(_MOST_PENDING, budget) :]] = False
        budget -= int(split.sum())
        done.append(np.array([low, high, mass, rough * np.minimum(misfit, 1) * mass])[:, ~split])
        if not split.any():
            break
        middle = (low[split] + high[split]) / 2
        low, high = np.append(low[split], middle), np.append(middle, high[split])
        before = np.tile(misfit[split], 2)
    table = np.hstack(done)
    low, high, whole, unresolved = table[:, np.argsort(table[0])]
    cuts = np.append(np.column_stack([low, (low + high) / 2]), high[-1])
    nodes, weights = gauss_nodes(cuts[:-1], cuts[1:])
    masses = weights * density(nodes.ravel()).reshape(nodes.shape)
    doubt = np.abs(masses.reshape(len(low), -1).sum(axis=1) - whole) + unresolved
    return DensityPanels(cuts, nodes, masses, np.repeat(doubt / 2, 2))


def _tried(density: Curve, low: Floats, high: Floats, origin: float) -> tuple[Floats, Floats, Bools]:
    """Each panel's mass, its relative distance from a polynomial, and whether that is too much."""
    nodes, weights = gauss_nodes(low, high)
    # The ends are tried too, as a jump could hide between an end and the nearest node.
    inset = _INSIDE * (abs(origin) + high)
    sampled = density(np.column_stack([nodes, low + inset, high - inset]).ravel()).reshape(len(low), -1)
    largest = np.maximum(sampled.max(axis=1), np.finfo(float).tiny)
    values, ends = np.hsplit(sampled / largest[:, None], [ORDER])
    misfit = np.abs(np.hstack([values @ TO_LEGENDRE[-2:].T, values @ _TO_ENDS.T - ends])).max(axis=1)
    rounding = _ROUNDINGS * inset / (high - low) * np.ptp(values, axis=1)
    return (weights * sampled[:, :ORDER]).sum(axis=1), misfit, misfit > _MISFIT + rounding
