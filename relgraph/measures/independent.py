"""The measures of an assembly of independent modules, where possible without its joint state space."""

import functools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar, cast

import attrs
import numpy as np

from relgraph.arrays import Bools, Floats
from relgraph.measures.analysis import Analysis
from relgraph.measures.combination import METHOD, Combination, Quantity
from relgraph.measures.hazard import hazard
from relgraph.measures.modules import ModuleSolver
from relgraph.measures.reporting import checked_mean, long_run_solution, over_time
from relgraph.measures.setting import Begin
from relgraph.numerics.decisions import Crossings
from relgraph.solvers.solution import Solution, joined
from relgraph.structure import Structure

_Method = TypeVar("_Method", bound=Callable[..., Any])

_FOREVER = np.array([np.inf])
# Discounting leaves exp(-this) of a cost.
_DISCOUNTED_AWAY = 200.0
_LATEST = 1e250
_NEGLIGIBLE_AREA = 1e-24


class _NeedsJoint(Exception):
    """This measure does not follow from the modules' own solutions."""


def _or_joint(method: _Method) -> _Method:
    """Let the joint model answer for a start of the caller's, and wherever the method gives up."""

    @functools.wraps(method)
    def either(self: "IndependentAnalysis", *arguments: Any, **options: Any) -> Any:
        if is_new(arguments[-1]):
            try:
                return method(self, *arguments, **options)
            except _NeedsJoint:
                pass
        return getattr(Analysis, method.__name__)(self, *arguments, **options)

    return cast(_Method, either)


def is_new(begin: Begin) -> bool:
    """Whether everything starts new, in the first state, or in the long run that follows from that."""
    return begin.chances is None or (begin.chances[0] == 1 and not begin.age)


class IndependentAnalysis(Analysis):
    """Combines the solutions of modules. Only what is not overridden here calls `joint` for the structure."""

    def __init__(
        self,
        solvers: Sequence[ModuleSolver],
        crossings: Crossings,
        down_cost: float,
        joint: Callable[[], Structure],
        tol: float,
    ) -> None:
        super().__init__(solvers[0].module.structure, tol)
        del self.declared
        self._solvers, self._joint, self._down_cost = solvers, joint, down_cost
        self._system = Combination(self._solvers, crossings, min(tol, 1e-8) / 200)

    @cached_property
    def declared(self) -> Structure:  # type: ignore[override]
        """The joint structure."""
        return self._joint()

    @_or_joint
    def availability(self, t: Floats, begin: Begin) -> Solution:
        return self._at("up", t, begin)

    @_or_joint
    def unavailability(self, t: Floats, begin: Begin) -> Solution:
        return self._at("down", t, begin)

    @_or_joint
    def rocof(self, t: Floats, begin: Begin) -> Solution:
        return self._at("failures", t, begin)

    @_or_joint
    def mean_availability(self, t: Floats, begin: Begin) -> Solution:
        return self._mean("up", t, begin)

    @_or_joint
    def mean_unavailability(self, t: Floats, begin: Begin) -> Solution:
        return self._mean("down", t, begin)

    @_or_joint
    def expected_failures(self, t: Floats, begin: Begin) -> Solution:
        return self._total("failures", t, begin)

    def frequency(self, t: Floats, begin: Begin, edges: Bools | str) -> Solution:
        """`edges` may also be a transition's name, if everything starts new."""
        return self._firings(Analysis.frequency, t, begin, edges)

    def expected_firings(self, t: Floats, begin: Begin, edges: Bools | str) -> Solution:
        """`edges` may also be a transition's name, if everything starts new."""
        return self._firings(Analysis.expected_firings, t, begin, edges)

    @_or_joint
    def cost_rate(self, t: Floats, begin: Begin) -> Solution:
        return self._costs(t, lambda own: own.cost_rate(t, _own(begin)), lambda: self._at("down", t, begin))

    @_or_joint
    def expected_cost(self, t: Floats, begin: Begin, discount: float = 0.0) -> Solution:
        return self._costs(
            t,
            lambda own: own.expected_cost(t, _own(begin), discount),
            lambda: self._total("down", t, begin, discount),
        )

    @_or_joint
    def reliability(self, t: Floats, begin: Begin) -> Solution:
        self._require_no_recovery(begin)
        return self._at("up", t, begin)

    @_or_joint
    def unreliability(self, t: Floats, begin: Begin) -> Solution:
        self._require_no_recovery(begin)
        return self._at("down", t, begin)

    @_or_joint
    def hazard(self, t: Floats, begin: Begin) -> Solution:
        self._require_no_recovery(begin)
        if np.isinf(t).any():
            raise _NeedsJoint

        def finite(x: Floats) -> Solution:
            rate, up = self._system.at("failures", x), self._system.at("up", x)
            return hazard(rate, up, x, self._system.far_hazard)

        return over_time(t, finite, lambda: finite(_FOREVER))

    @_or_joint
    def mttf(self, begin: Begin) -> float:
        self._require_no_recovery(begin)
        total = self._total("up", _FOREVER, begin)
        value, error = float(total.values[0, 0]), float(total.error[0, 0])
        return checked_mean("mttf", value, error / value) if value else 0.0

    @_or_joint
    def mttr(self, begin: Begin) -> float:
        if not begin.is_default:
            raise _NeedsJoint
        if not self._system.recovers:
            return math.inf if self._long_run("down") else math.nan
        if not self._long_run("failures"):
            raise _NeedsJoint
        return self.spell_means(begin)[1]

    def _extremes(self, begin: Begin) -> tuple[float, float]:
        if not is_new(begin):
            return super()._extremes(begin)
        longest, rarest = zip(*(s.analysis._extremes(_own(begin)) for s in self._solvers), strict=True)
        return max(longest), min(rarest)

    def _require_no_recovery(self, begin: Begin) -> None:
        """A system that stays down has had no failure just if it is up."""
        if self._system.recovers or begin.stationary:
            raise _NeedsJoint

    def _at(self, quantity: Quantity, t: Floats, begin: Begin) -> Solution:
        times = np.full(len(t), np.inf) if begin.stationary else t
        return over_time(
            times, lambda x: self._system.at(quantity, x), lambda: self._system.at(quantity, _FOREVER)
        )

    def _long_run(self, quantity: Quantity) -> float:
        return float(self._system.at(quantity, _FOREVER).values[0, 0])

    def _mean(self, quantity: Quantity, t: Floats, begin: Begin) -> Solution:
        def finite(x: Floats) -> Solution:
            parts = [] if x[0] else [self._system.at(quantity, x[:1])]
            if len(later := x[x > 0]):
                parts.append(_scaled(self._system.integral(quantity, later), 1 / later[:, None]))
            return joined(parts)

        if begin.stationary:
            return self._at(quantity, t, begin)
        return over_time(t, finite, lambda: self._system.at(quantity, _FOREVER))

    def _total(self, quantity: Quantity, t: Floats, begin: Begin, discount: float = 0.0) -> Solution:
        if begin.stationary:
            span = -np.expm1(-discount * t) / discount if discount else t
            return _scaled(self._at(quantity, t, begin), span[:, None])

        def finite(x: Floats) -> Solution:
            return self._system.integral(quantity, x, discount)

        def limit() -> Solution:
            if discount:
                return finite(np.array([_DISCOUNTED_AWAY / discount]))
            if self._long_run(quantity):
                return long_run_solution(math.inf, 0.0, METHOD)
            self._require_no_recovery(begin)
            if quantity == "up":
                return self._whole_life()
            # The system fails at most once. If it starts down, it never does.
            return _scaled(self._system.at("down", _FOREVER), float(self._system.starts_up))

        return over_time(t, finite, limit)

    def _whole_life(self) -> Solution:
        """The integral of a reliability that falls to 0. Each octave of time adds about t R(t) to it."""
        lives = [cycle[0] for solver in self._solvers for cycle in solver.module.cycles]
        time, largest = min(float(law.ppf(0.5)) or float(law.ppf(1 - 1e-9)) or 1.0 for law in lives), 0.0
        while True:
            times = np.geomspace(time / 2, 8 * time, 5, dtype=np.float64)
            found = self._system.at("up", times)
            areas, time = times * found.values[:, 0], 16 * time
            largest = max(largest, areas.max())
            if (
                areas[-1] <= _NEGLIGIBLE_AREA * largest
                or found.values[-1, 0] <= found.error[-1, 0]
                or time > _LATEST
            ):
                break
        if time > _LATEST and areas[-1] >= areas[-2] * (1 - 1e-9):
            return long_run_solution(math.inf, 0.0, METHOD)
        total = self._system.integral("up", times[-1:])
        # A tail like a power of time leaves a geometric series of octaves.
        rest = areas[-1] / math.log(areas[-2] / areas[-1]) if 0 < areas[-1] < areas[-2] else areas[-1]
        return attrs.evolve(total, values=total.values + rest, error=total.error + rest)

    def _firings(
        self, measure: Callable[..., Solution], t: Floats, begin: Begin, edges: Bools | str
    ) -> Solution:
        if not isinstance(edges, str):
            return measure(self, t, begin, edges)
        solver = next(solver for solver in self._solvers if edges in solver.module.structure.labels)
        structure = solver.module.structure
        mask = structure.label == structure.labels.index(edges)
        return solver.total(lambda own: measure(own, t, _own(begin), mask))

    def _costs(
        self, t: Floats, of_failures: Callable[[Analysis], Solution], down: Callable[[], Solution]
    ) -> Solution:
        parts = [s.total(of_failures) for s in self._solvers if s.module.structure.edge_cost.any()]
        parts += [_scaled(down(), self._down_cost)] if self._down_cost else []
        nothing = np.zeros((len(t), 1))
        with np.errstate(invalid="ignore"):
            values = sum((part.values for part in parts), nothing)
        if np.isnan(values).any():
            # Costs and gains are both endless.
            raise _NeedsJoint
        return Solution(values, sum((part.error for part in parts), nothing), METHOD)


def _own(begin: Begin) -> Begin:
    """The same start for one module."""
    return Begin(stationary=begin.stationary)


def _scaled(found: Solution, factor: Any) -> Solution:
    """A solution times a factor, where 0 times infinity is 0."""
    with np.errstate(invalid="ignore"):
        values = np.where(found.values == 0, 0.0, found.values * factor)
        error = np.where(np.isinf(factor), 0.0, found.error * np.abs(factor))
    return attrs.evolve(found, values=values, error=error)
