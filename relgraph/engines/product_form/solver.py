"""Rewards and first passages of an assembly of independent modules, without its joint states."""

import math
from functools import partial
from typing import Any

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.compiled import Compiled
from relgraph.engines.hazard import hazard
from relgraph.engines.product_form.combination import METHOD, ModuleCombination, Quantity
from relgraph.engines.product_form.modules import LOOSEST_TOL, solvers_for
from relgraph.engines.protocol import Solve
from relgraph.engines.tails import over_all_time
from relgraph.engines.times import long_run_solution, over_time
from relgraph.errors import ArgumentError, UnsupportedError, suggestion
from relgraph.query import FOREVER, Firings, PassageQuery, Query, RewardQuery
from relgraph.solvers.solution import Mode, Solution, joined

# An endless discounted total is cut off where the discount factor is exp(-this).
_DISCOUNTED_AWAY = 200.0
# Integrals aim this far below the error allowed, as each panel's error counts.
_MARGIN_OF_INTEGRALS = 200


class ProductFormSolver:
    """Combines the solutions of a system's modules. `solve_part` gives those."""

    def __init__(self, system: Compiled, solve_part: Solve) -> None:
        parts = system.decomposition
        assert parts is not None
        assert parts.structure_function is not None
        self._parts, self._solvers = parts, solvers_for(parts.modules, system.tol, solve_part)
        goal = min(system.tol, LOOSEST_TOL) / _MARGIN_OF_INTEGRALS
        self._system = ModuleCombination(self._solvers, parts.structure_function, goal)

    @property
    def recovers(self) -> bool:
        """Whether the system can work again after a failure."""
        return self._system.recovers

    def solve(self, query: Query) -> Solution:
        """The answer to a query that `ProductForm` accepts."""
        found = self._solved(query)
        return attrs.evolve(found, is_fitted=any(solver.is_fitted for solver in self._solvers))

    def _solved(self, query: Query) -> Solution:
        if isinstance(query, PassageQuery):
            return self._first_failure(query) if query.passage == "time_to_failure" else self._mean_outage()
        assert isinstance(query, RewardQuery)
        if isinstance(query.reward, Firings):
            return self._firings(query, query.reward.transition)
        if query.reward == "cost":
            return self._costs(query)
        quantity: Quantity = (
            "up" if query.reward == "up" else "down" if query.reward == "down" else "failures"
        )
        return self._reward(quantity, query)

    def _reward(self, quantity: Quantity, query: RewardQuery) -> Solution:
        t, discount = query.t, query.discount
        if query.start.stationary:
            steady = self._at(quantity, np.full(len(t), np.inf))
            span = -np.expm1(-discount * t) / discount if discount else t
            return _scaled(steady, span[:, None]) if query.mode is Mode.TOTAL else steady
        if query.mode is Mode.RATE:
            return self._at(quantity, t)
        return self._mean(quantity, t) if query.mode is Mode.AVERAGE else self._total(quantity, t, discount)

    def _first_failure(self, query: PassageQuery) -> Solution:
        """For a system that never recovers, the reliability is the availability."""
        if query.statistic == "mean":
            return self._total("up", FOREVER)
        if query.statistic in ("sf", "cdf"):
            return self._at("up" if query.statistic == "sf" else "down", query.t)
        if query.statistic == "pdf":
            return self._at("failures", query.t)

        def finite(x: Floats) -> Solution:
            return hazard(
                self._system.at("failures", x), self._system.at("up", x), x, self._system.far_hazard
            )

        return over_time(query.t, finite, lambda: finite(FOREVER))

    def _mean_outage(self) -> Solution:
        down, failures = self._system.at("down", FOREVER), self._system.at("failures", FOREVER)
        if not self.recovers:
            return long_run_solution(math.inf if down.values[0, 0] else math.nan, 0.0, METHOD)
        if not failures.values[0, 0]:
            raise UnsupportedError("Outages come to an end, so their mean does not follow from the long run.")
        error = sum(
            float(part.error[0, 0] / part.values[0, 0]) for part in (down, failures) if part.values[0, 0]
        )
        return long_run_solution(down.values / failures.values, error, METHOD)

    def _at(self, quantity: Quantity, t: Floats) -> Solution:
        return over_time(
            t, lambda x: self._system.at(quantity, x), lambda: self._system.at(quantity, FOREVER)
        )

    def _mean(self, quantity: Quantity, t: Floats) -> Solution:
        def finite(x: Floats) -> Solution:
            parts = [] if x[0] else [self._system.at(quantity, x[:1])]
            if len(later := x[x > 0]):
                parts.append(_scaled(self._system.integral(quantity, later), 1 / later[:, None]))
            return joined(parts)

        return over_time(t, finite, lambda: self._system.at(quantity, FOREVER))

    def _total(self, quantity: Quantity, t: Floats, discount: float = 0.0) -> Solution:
        def finite(x: Floats) -> Solution:
            return self._system.integral(quantity, x, discount)

        def limit() -> Solution:
            if discount:
                return finite(np.array([_DISCOUNTED_AWAY / discount]))
            if self._system.at(quantity, FOREVER).values[0, 0]:
                return long_run_solution(math.inf, 0.0, METHOD)
            if self.recovers:
                raise UnsupportedError("The system settles only after an unknown number of repairs.")
            if quantity == "up":
                return self._mean_life()
            # The system fails at most once. If it starts down, it never does.
            return _scaled(self._system.at("down", FOREVER), float(self._system.starts_up))

        return over_time(t, finite, limit)

    def _mean_life(self) -> Solution:
        lives = [cycle[0] for solver in self._solvers for cycle in solver.module.cycles]
        return over_all_time(partial(self._system.at, "up"), partial(self._system.integral, "up"), lives)

    def _firings(self, query: RewardQuery, name: str) -> Solution:
        for solver in self._solvers:
            if name in solver.module.structure.labels:
                return solver.total(query)
        raise ArgumentError(f"There is no transition {name!r}. {suggestion(name, self._parts.labels)}")

    def _costs(self, query: RewardQuery) -> Solution:
        parts = [solver.total(query) for solver in self._solvers if solver.module.structure.edge_cost.any()]
        if down_cost := float(self._parts.layout.assembly.down_cost):
            parts.append(_scaled(self._reward("down", query), down_cost))
        nothing = np.zeros((len(query.t), 1))
        with np.errstate(invalid="ignore"):
            values = sum((part.values for part in parts), nothing)
        if np.isnan(values).any():
            raise UnsupportedError("Costs and gains are both endless.")
        return Solution(values, sum((part.error for part in parts), nothing), METHOD)


def _scaled(found: Solution, factor: Any) -> Solution:
    """A solution times a factor, where 0 times infinity is 0."""
    with np.errstate(invalid="ignore"):
        values = np.where(found.values == 0, 0.0, found.values * factor)
        error = np.where(np.isinf(factor), 0.0, found.error * np.abs(factor))
    return attrs.evolve(found, values=values, error=error)
