"""A curve at very many times, from its values at far fewer: piecewise Chebyshev interpolation.

A chain's curve is smooth, so each panel of time is fitted by a polynomial whose last coefficients show its
error. Where the curve is positive its logarithm is fitted too, which keeps the digits of tiny values.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from relgraph._support.arrays import Floats
from relgraph.numerics.fourier import blocks
from relgraph.solvers.ctmc.problem import TransientProblem
from relgraph.solvers.solution import Accuracy, Solution

# With fewer times than this, too few would share a panel.
LEAST_TIMES = 2000
_NODES = 20
_PLACES = -np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_PLACES, _NODES - 1))
# The Lebesgue constant of the nodes: the most by which a fit magnifies their errors.
_MAGNIFICATION = 3.0
# The nodes are solved this much more accurately than the curve, for that and for the misfit.
_NODE_MARGIN = 8
# The misfit is taken as twice the sum of so many last coefficients. One alone may vanish by symmetry.
_LAST_COEFFICIENTS = 3
# A panel is kept once its misfit is within the errors of its nodes, or within this fraction of the value.
_ROUNDING = 1e-12
# A panel with fewer times than this is solved at those times.
_LEAST_TIMES_IN_A_PANEL = 2 * _NODES
# A first panel spans this many widths of the narrowest possible peak, so that none falls between its nodes.
_WIDTHS_IN_A_PANEL = 4.0
# Each round solves the chain again, so a panel that misfits is cut into many parts.
_PARTS = 8


def interpolated(problem: TransientProblem, solve: Callable[[TransientProblem], Solution]) -> Solution:
    """The answer to `problem`, for which `solve` is called with other times."""
    t, wanted = problem.t, problem.accuracy
    relative = wanted.relative and wanted.relative / _NODE_MARGIN
    accuracy = attrs.evolve(wanted, absolute=wanted.absolute / _NODE_MARGIN, relative=relative)
    values, error = np.empty((2, len(t), problem.columns))
    methods: dict[str, None] = {}
    panels = _first_panels(problem)
    while panels:
        fitted = [panel for panel in panels if len(t[panel]) >= _LEAST_TIMES_IN_A_PANEL]
        few = [range(panel.start, panel.stop) for panel in panels if len(t[panel]) < _LEAST_TIMES_IN_A_PANEL]
        direct = np.array([row for rows in few for row in rows], dtype=int)
        nodes = [np.interp(_PLACES, [-1, 1], t[panel][[0, -1]]) for panel in fitted]
        times, place = np.unique(np.concatenate([t[direct], *nodes]), return_inverse=True)
        found = solve(attrs.evolve(problem, t=times, accuracy=accuracy))
        methods |= dict.fromkeys(found.method.split("; "))
        at_direct, at_nodes = np.split(place, [len(direct)])
        values[direct], error[direct] = found.values[at_direct], found.error[at_direct]
        panels = []
        for panel, node_rows in zip(fitted, at_nodes.reshape(-1, _NODES), strict=True):
            fit = _Fit(found.values[node_rows], found.error[node_rows])
            if fit.is_resolved(wanted):
                fit.fill(t[panel], values[panel], error[panel])
            else:
                panels += _between(t, np.linspace(t[panel][0], t[panel][-1], _PARTS + 1)[1:-1], panel)
    return Solution(values, error, "; ".join([*methods, "interpolation"]))


def _first_panels(problem: TransientProblem) -> list[slice]:
    """A time spent in n states or n steps has a deviation of at least its mean over sqrt(n)."""
    t, cuts = problem.t, [float(problem.t[-1])]
    while (earlier := int(t.searchsorted(cuts[-1]))) >= _LEAST_TIMES_IN_A_PANEL:
        last = t[earlier - 1]
        stages = min(len(problem.start), max(problem.uniform_rate * last, 1))
        cuts.append(last / (1 + min(_WIDTHS_IN_A_PANEL / math.sqrt(stages), 1)))
    return _between(t, np.array(cuts[:0:-1]), slice(0, len(t)))


def _between(t: Floats, cuts: Floats, whole: slice) -> list[slice]:
    """The runs of `whole` between the times `cuts`."""
    bounds = np.unique([whole.start, *t.searchsorted(cuts).clip(whole.start, whole.stop), whole.stop])
    return list(map(slice, bounds[:-1].tolist(), bounds[1:].tolist()))


def _misfit(coefficients: Floats) -> Floats:
    return np.asarray(2 * np.abs(coefficients[-_LAST_COEFFICIENTS:]).sum(axis=0))


class _Fit:
    """For each column, the polynomial through the values at a panel's nodes, or through their logarithms."""

    def __init__(self, values: Floats, error: Floats) -> None:
        self._least = values.min(axis=0)
        with np.errstate(all="ignore"):
            plain, logs = np.asarray(_TO_COEFFICIENTS @ values), np.asarray(_TO_COEFFICIENTS @ np.log(values))
            misfit, log_misfit = _misfit(plain), _misfit(logs)
            noise = _MAGNIFICATION * error.max(axis=0)
            log_noise = _MAGNIFICATION * (error / np.maximum(values - error, 0)).max(axis=0)
            self._is_log = np.expm1(log_misfit + log_noise) * self._least < misfit + noise
        self._coefficients = np.where(self._is_log, logs, plain)
        self._misfit = np.where(self._is_log, log_misfit, misfit)
        self._noise = np.where(self._is_log, log_noise, noise)
        self._rounding = _ROUNDING * np.where(self._is_log, 1.0, self._least)
        self._values, self._error = values, error

    def _error_of(self, values: Floats) -> Floats:
        bound = self._misfit + self._noise + self._rounding
        return np.asarray(np.where(self._is_log, np.expm1(np.where(self._is_log, bound, 0)) * values, bound))

    def is_resolved(self, accuracy: Accuracy) -> bool:
        """Whether smaller panels would gain nothing. Nodes that miss the promise are not held to it."""
        allowed = accuracy.allowed(self._values)
        is_kept = (self._error_of(self._values) <= allowed).all(axis=0)
        is_out_of_reach = (self._error * _MAGNIFICATION > allowed).any(axis=0)
        return bool(((self._misfit <= self._noise + self._rounding) & (is_kept | is_out_of_reach)).all())

    def fill(self, t: Floats, values: Floats, error: Floats) -> None:
        """Write the values and their errors at the panel's times."""
        places = 2 * (t - t[0]) / (t[-1] - t[0]) - 1
        for part in blocks(len(t), _NODES + values.shape[1]):
            fitted = chebyshev.chebvander(places[part], _NODES - 1) @ self._coefficients
            values[part] = np.maximum(np.exp(fitted, out=fitted, where=self._is_log), 0)
            error[part] = self._error_of(values[part])
