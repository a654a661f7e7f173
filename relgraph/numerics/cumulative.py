"""Adaptive Gauss-Legendre quadrature from 0 to several times, of a costly function that is not negative.

The function's values come with errors. Each integral keeps its own relative accuracy. The function is called
once for each round of refinement.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre

from relgraph._support.arrays import Bools, Floats
from relgraph.numerics.panels import ORDER, TO_LEGENDRE, gauss_nodes

# Limits on refinement: panels, and rounds of bisection. The rest is reported as error.
MOST_PANELS = 20_000
_MOST_ROUNDS = 60
# A panel narrower than this fraction of its time is not split: its nodes would differ by rounding.
_NARROWEST = 1e-12
# Floats cannot follow a power any closer to a break than this fraction of its time.
_SLIVER = 1e-9
# The relative spacing of floats, by which a node is misplaced.
_TIME_ROUNDING = 2e-16
# Grading towards 0 stops here, short of underflow.
_EARLIEST = 1e-280
# A function may behave like a power just after 0 or a break, so panels that start there are graded.
_LADDER_FROM_ZERO = np.append(0, 3.0 ** np.arange(-14, 1))
_LADDER_FROM_BREAK = np.append(0, 3.0 ** np.arange(-4, 1))
_HALVES = np.array([0, 0.5, 1])
# A mark within this fraction of its time from a break would only make a sliver.
_NEEDLESS_GAP = 1e-6
# A misfit within this factor of the function's own error is noise, which splitting cannot lower.
_ABOVE_NOISE = 4
# The nodes leave under one part in this many of a panel unseen at each end.
_UNSEEN = 100
# A ladder's first edge is at least this many time scales on, and each is this many times as far as the last.
# No two nodes are then more than a sixth of their distance apart.
_FIRST_RUNG, _RUNG_RATIO = 2.0, 8.0
# Where the first panels are many already, refinement may multiply them by this.
_GROWTH = 3
# The most panels in one call of the function, which bounds its memory.
_PANELS_IN_A_CALL = 20_000
_NO_EDGES = np.zeros(0)

# From times to the values there and their errors.
Integrand: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]


def cumulative(
    function: Integrand, t: Floats, breaks: Floats, marks: Floats, goal: float, edges: Floats = _NO_EDGES
) -> tuple[Floats, Floats]:
    """The integral up to each of the ordered positive times, and its error. `goal` is the relative one.

    The function may jump or bend at `breaks`. Besides those and `marks`, the first panels end at each power
    of 2 from the first mark on, and at `edges`, however close to a break those are.
    """
    return _refined(function, t, breaks, marks, goal, edges)[:2]


def adapted_panels(
    function: Integrand, end: float, breaks: Floats, goal: float, edges: Floats
) -> tuple[Floats, float]:
    """The edges of panels that integrate a function and its like up to `end`; and the relative error."""
    (total,), (error,), panels = _refined(function, np.array([end]), breaks, np.zeros(0), goal, edges)
    return np.append(panels[:, 0], end), float(error / total) if total else 0.0


def ladders(origins: Floats, scale: float, end: float) -> Floats:
    """Edges at growing distances after each of the ordered `origins`, until the next or `end`.

    What begins at an origin and is over within a few times `scale` would otherwise lie before the first node.
    The distances are round in binary, so that the ladders of several functions coincide.
    """
    gaps = np.diff(origins, append=end)
    if not 0 < _FIRST_RUNG * scale < gaps.max(initial=0):
        return _NO_EDGES
    lowest = max(_FIRST_RUNG * scale, _NARROWEST * gaps.max())
    rungs = _RUNG_RATIO ** np.arange(
        np.ceil(math.log(lowest, _RUNG_RATIO)), math.log(gaps.max(), _RUNG_RATIO)
    )
    return np.asarray((origins[:, None] + rungs)[2 * rungs < gaps[:, None]])


def _refined(
    function: Integrand, t: Floats, breaks: Floats, marks: Floats, goal: float, edges: Floats
) -> tuple[Floats, Floats, Floats]:
    """The integrals, their errors, and the ends of the panels."""
    breaks = breaks[(breaks > 0) & (breaks < t[-1])]
    first = np.floor(np.log2(marks[marks > 0].min(initial=t[0])))
    marks = np.append(marks, 2.0 ** np.arange(first, np.log2(t[-1])))
    fixed = np.unique([0, *breaks, t[-1]])
    cuts = np.union1d(fixed, _apart(marks, fixed, _NEEDLESS_GAP))
    edges = np.unique(edges)
    cuts = np.union1d(cuts, _apart(edges[np.diff(edges, prepend=0) > _NARROWEST * edges], cuts, _NARROWEST))
    beyond = 1 - fixed[np.searchsorted(fixed, t, side="right") - 1] / t
    cuts = np.union1d(cuts, t[(beyond > _NARROWEST) & (beyond < _SLIVER)])
    panels, pending = np.zeros((0, 2 + 2 * ORDER)), np.column_stack([cuts[:-1], cuts[1:]])
    most = max(MOST_PANELS, _GROWTH * len(pending))
    for _ in range(_MOST_ROUNDS):
        calls = np.array_split(pending, 1 + len(pending) // _PANELS_IN_A_CALL)
        panels = np.vstack([panels, *(_sampled(function, ends, fixed) for ends in calls)])
        panels = panels[np.argsort(panels[:, 0])]
        low, high, values, errors = panels[:, 0], panels[:, 1], *np.hsplit(panels[:, 2:], 2)
        integrals = _integrals(low, high, values, t)
        at_break = np.isin(low, fixed)
        slivers = _are_slivers(low, high, fixed)
        misfit = _misfit(values, at_break | np.append(False, slivers[:-1]))
        # A panel's error is held to the smallest integral that includes it, which is the earliest.
        allowed = goal * np.abs(integrals)[np.searchsorted(t, low, side="right")] + 1e-290
        rough = (misfit * (high - low) > allowed) & (misfit > _ABOVE_NOISE * errors.max(axis=1))
        rough &= (high - low > _NARROWEST * high) & (high > _EARLIEST) & ~slivers
        pending = _split(panels[rough, :2], at_break[rough])
        if not len(pending) or len(panels) + len(pending) > most:
            break
        panels = panels[~rough]
    unresolved = np.cumsum(misfit * (high - low))[np.searchsorted(low, t) - 1]
    return integrals, unresolved + np.abs(_integrals(low, high, errors, t)), np.column_stack([low, high])


def _apart(marks: Floats, cuts: Floats, gap: float) -> Floats:
    """The marks between the first and the last of `cuts` that are over a relative `gap` from each."""
    marks = marks[(marks > cuts[0]) & (marks < cuts[-1])]
    after = np.searchsorted(cuts, marks)
    return np.asarray(marks[np.minimum(marks - cuts[after - 1], cuts[after] - marks) > gap * marks])


def _are_slivers(low: Floats, high: Floats, breaks: Floats) -> Bools:
    return np.asarray(np.isin(low, breaks) & (high - low < _SLIVER * high))


def _sampled(function: Integrand, ends: Floats, breaks: Floats) -> Floats:
    """A row for each panel: its ends, the values at its nodes, and their errors."""
    low, high = ends.T
    nodes = gauss_nodes(low, high)[0]
    values, errors = (part.reshape(nodes.shape) for part in function(nodes.ravel()))
    since = nodes - breaks[np.searchsorted(breaks, low, side="right") - 1, None]
    slivers = _are_slivers(low, high, breaks)
    with np.errstate(all="ignore"):
        errors = errors + values * _TIME_ROUNDING * np.where(since > 0, nodes / since, 1)
        mean, uncertainty = _mean_of_power(since[slivers] / (high - low)[slivers, None], values[slivers])
    values[slivers], errors[slivers] = mean, uncertainty + errors[slivers, -1:]
    return np.hstack([ends, values, errors])


def _mean_of_power(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The mean over [0, 1] of a power of x that has these values, by two pairs of them; and their gap."""
    x, values = x[:, [-1, ORDER // 2, ORDER // 4]], values[:, [-1, ORDER // 2, ORDER // 4]]
    powers = np.diff(np.log(values)) / np.diff(np.log(x))
    sound = (np.isfinite(powers) & (powers > -1)).all(axis=1, keepdims=True)
    means = values[:, :1] / x[:, :1] ** powers / (1 + powers)
    last = np.nan_to_num(values[:, :1], posinf=0)
    return np.where(sound, means[:, :1], last), np.where(sound, 3 * np.abs(np.diff(means)), last)


def _integrals(low: Floats, high: Floats, values: Floats, t: Floats) -> Floats:
    coefficients, width = values @ TO_LEGENDRE.T, high - low
    last = np.searchsorted(low, t) - 1
    before = np.append(0, np.cumsum(coefficients[:, 0] * width))[last]
    antiderivative = legendre.legint(coefficients[last].T, lbnd=-1)
    inside = legendre.legval(2 * (t - low[last]) / width[last] - 1, antiderivative, tensor=False)
    return np.asarray(before + inside * width[last] / 2)


def _misfit(values: Floats, at_break: Bools) -> Floats:
    """How far each panel is from a polynomial. A jump may hide beyond the nodes, so neighbours must meet."""
    coefficients = values @ TO_LEGENDRE.T
    tail = np.abs(coefficients[:, -2:]).max(axis=1)
    starts, ends = coefficients @ (-1.0) ** np.arange(ORDER), coefficients.sum(axis=1)
    unexplained = np.abs(starts[1:] - ends[:-1]) - ORDER * (tail[1:] + tail[:-1])
    hidden = np.where(at_break[1:], 0, np.maximum(unexplained, 0)) / _UNSEEN
    return np.asarray(tail / 4 + np.append(0, hidden) + np.append(hidden, 0))


def _split(ends: Floats, at_break: Bools) -> Floats:
    parts = [np.zeros((0, 2))]
    for (low, high), graded in zip(ends, at_break, strict=True):
        fractions = _HALVES if not graded else _LADDER_FROM_BREAK if low else _LADDER_FROM_ZERO
        cuts = np.append(low + (high - low) * fractions[:-1], high)
        parts.append(np.column_stack([cuts[:-1], cuts[1:]]))
    return np.vstack(parts)
