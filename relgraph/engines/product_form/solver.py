"""Rewards and first passages of an assembly of independent modules, without its joint states."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.independence.decomposition import Decomposition
from relgraph.compiled import Compiled
from relgraph.engines.hazard import hazard
from relgraph.engines.product_form.aims import Aims, is_costly
from relgraph.engines.product_form.combination import METHOD, ModuleCombination, OutputCombination, Quantity
from relgraph.engines.product_form.costly_in_series import costly_in_series, mean_unavailability
from relgraph.engines.product_form.modules import ModuleSolver, StaysNew, Use, solvers_for
from relgraph.engines.product_form.periodicity import has_fitted_timers
from relgraph.engines.protocol import Solve
from relgraph.engines.rare_failures import is_divisor, lost_in_error
from relgraph.engines.tails import over_all_time
from relgraph.engines.times import discounted_time, long_run_solution, over_time
from relgraph.errors import ArgumentError, UnsupportedError, suggestion
from relgraph.query import FOREVER, Firings, OutputIs, PassageQuery, Query, RewardQuery
from relgraph.solvers.solution import Mode, Solution, joined

# An endless discounted total is cut off where the discount factor is exp(-this).
_DISCOUNTED_AWAY = 200.0
# The relative rounding error of a probability from the decision diagram.
_ROUNDING = 1e-14
# The relative error of an integral that only sets a scale.
_ROUGH_INTEGRALS = 1e-3


def combined(
    parts: Decomposition, aims: Aims, solve_part: Solve
) -> tuple[list[ModuleSolver], ModuleCombination]:
    """A solver for each module, and their combination."""
    if parts.structure_function is None:
        raise UnsupportedError(parts.obstacle or "")
    solvers = solvers_for(parts.modules, aims, solve_part)
    return solvers, ModuleCombination(solvers, parts.structure_function, aims.of_integrals)


class ProductFormSolver:
    """Combines the solutions of a system's modules. `solve_part` gives those."""

    def __init__(self, system: Compiled, aims: Aims, solve_part: Solve) -> None:
        assert system.decomposition is not None
        self._whole, self._parts = system, system.decomposition
        self._aims, self._solve_part = aims, solve_part
        self._solvers, self._system = combined(self._parts, aims, solve_part)

    @property
    def recovers(self) -> bool:
        """Whether the system can work again after a failure."""
        return self._parts.plant.is_ever_restored and self._system.recovers

    def solve(self, query: Query) -> Solution:
        """The answer to a query that `ProductForm` accepts."""
        eased = self._eased_for(query)
        found = attrs.evolve(
            eased._solved(query), is_fitted=any(solver.is_fitted for solver in eased._solvers)
        )
        # A mean time that divides by such a rate would have no bound. The joint states would do no better.
        lost = is_divisor(query) & lost_in_error(found)
        return attrs.evolve(found, values=np.where(lost, np.nan, found.values))

    def _solved(self, query: Query) -> Solution:
        if isinstance(query, PassageQuery):
            return self._first_failure(query) if query.passage == "time_to_failure" else self._mean_outage()
        assert isinstance(query, RewardQuery)
        if isinstance(query.reward, Firings):
            return self._firings(query, query.reward.transition)
        if query.reward == "cost":
            return self._costs(query)
        if query.reward == "up" and query.mode is not Mode.TOTAL and self._is_fitted:
            # A fit's relative error holds on the small side.
            down = self._reward("down", query)
            if (down.values < 0.5).all():
                return attrs.evolve(down, values=1 - down.values)
        return self._reward(cast(Quantity, query.reward), query)

    def _eased_for(self, query: Query) -> "ProductFormSolver":
        """A solver that asks less of its costly modules, if the others alone often keep the system down."""
        modules, plant, function = self._parts.modules, self._parts.plant, self._parts.structure_function
        costly = [module for module in modules if is_costly(module)]
        is_chance = isinstance(query, RewardQuery) and query.reward in ("up", "down") and query.is_probability
        can_only_harm = plant.is_monotone and all(
            m.outcome is None and not m.first_chances[1] for m in costly
        )
        if not (is_chance and can_only_harm and 0 < len(costly) < len(modules) and (query.t > 0).any()):
            return self
        assert isinstance(query, RewardQuery)
        assert function is not None
        solvers = [
            StaysNew(solver.module, self._aims.of_modules, self._solve_part)
            if solver.module in costly
            else solver
            for solver in self._solvers
        ]
        others = _Rewards(ModuleCombination(solvers, function, _ROUGH_INTEGRALS))
        down = others.solve("down", attrs.evolve(query, t=query.t[query.t > 0])).values
        # The promise is on the small side.
        beside = float(np.minimum(down, 1 - down).min()) / sum(module.copies for module in costly)
        return ProductFormSolver(self._whole, self._aims._replace(beside=beside), self._solve_part)

    @property
    def _is_fitted(self) -> bool:
        return any(map(has_fitted_timers, self._parts.modules))

    def _reward(self, quantity: Quantity, query: RewardQuery) -> Solution:
        if quantity == "down" and (costly := costly_in_series(self._parts, query)):
            found = mean_unavailability(
                self._parts, self._solvers, costly, query, self._aims, self._solve_part
            )
            if (found.error <= query.accuracy.fitted * np.minimum(found.values, 1 - found.values)).all():
                return found
        return _Rewards(self._system).solve(quantity, query, self._limit_of_total)

    def _first_failure(self, query: PassageQuery) -> Solution:
        """For a system that never recovers, the reliability is the availability."""
        if query.statistic == "mean":
            return self._limit_of_total("up")
        if query.statistic in ("sf", "cdf"):
            return self._at("up" if query.statistic == "sf" else "down", query.t, query.integrated_to)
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
        if self._is_fitted and lost_in_error(attrs.evolve(failures, is_fitted=True)).any():
            return Solution(np.full((1, 1), math.nan), np.full((1, 1), math.inf), METHOD)
        if not failures.values[0, 0]:
            raise UnsupportedError("Outages come to an end, so their mean does not follow from the long run.")
        if lasting := self._down_for_good():
            down = attrs.evolve(down, values=down.values - lasting, error=down.error + _ROUNDING * lasting)
        error = sum(
            float(part.error[0, 0] / part.values[0, 0]) for part in (down, failures) if part.values[0, 0]
        )
        return long_run_solution(down.values / failures.values, error, METHOD)

    def _down_for_good(self) -> float:
        """The chance that the system is down in the end even with everything repaired that can be."""
        modules, function = self._parts.modules, self._parts.structure_function
        if all(module.has_one_fate for module in modules):
            return 0.0
        is_plain = all(
            module.is_constant or (module.has_one_fate and module.outcome is None) for module in modules
        )
        if not (is_plain and self._parts.plant.is_monotone and function):
            raise UnsupportedError(
                "It may stay down for good, which its parts' long runs do not tell from an outage."
            )
        best = {}
        for v in function.variables:
            outcomes = self._solvers[v].outcomes(FOREVER)
            if not modules[v].is_constant and outcomes[0, 0, 0]:
                outcomes = np.array([[[1.0], [0.0]]] * 2)
            best[v] = self._solvers[v].levels(outcomes)[0]
        return float(function.chances(1, best)[0, 0])

    def _at(self, quantity: Quantity, t: Floats, integrated_to: float = 0.0) -> Solution:
        return _Rewards(self._system).at(quantity, t, Use(integrated_to))

    def _limit_of_total(self, quantity: Quantity) -> Solution:
        if self._system.at(quantity, FOREVER).values[0, 0]:
            return long_run_solution(math.inf, 0.0, METHOD)
        if self.recovers:
            raise UnsupportedError("The system settles only after an unknown number of repairs.")
        if not self._whole.first_chances[1] and quantity != "down":
            return long_run_solution(0.0, 0.0, METHOD)
        if quantity == "up":
            return self._mean_life()
        # The system fails at most once. If it starts down, it never does.
        if self._parts.plant.is_static:
            return long_run_solution(0.0, 0.0, METHOD)
        down = self._system.at("down", FOREVER)
        return attrs.evolve(
            down, values=(down.values - self._whole.first_chances[0]) * (quantity != "repairs")
        )

    def _mean_life(self) -> Solution:
        lives = [cycle[0] for solver in self._solvers for cycle in solver.module.cycles if cycle[0]._end()]
        return over_all_time(partial(self._system.at, "up"), partial(self._system.integral, "up"), lives)

    def _firings(self, query: RewardQuery, name: str) -> Solution:
        # Copies that differ are modules of their own, with the same names.
        parts = [
            solver.total(attrs.evolve(query, reward=Firings(name.removeprefix(solver.module.prefix))))
            for solver in self._solvers
            if name in solver.module.labels
        ]
        if not parts:
            raise ArgumentError(
                f"There is no transition {name!r}. {suggestion(name, self._whole.transition_names)}"
            )
        return attrs.evolve(
            parts[0],
            values=np.sum([part.values for part in parts], axis=0),
            error=np.sum([np.broadcast_to(part.error, part.values.shape) for part in parts], axis=0),
        )

    def _costs(self, query: RewardQuery) -> Solution:
        parts = [solver.total(query) for solver in self._solvers if solver.module.system.has_costs]
        if down_cost := float(self._parts.plant.assembly.down_cost):
            parts.append(_scaled(self._reward("down", query), down_cost))
        nothing = np.zeros((len(query.t), 1))
        with np.errstate(invalid="ignore"):
            values = sum((part.values for part in parts), nothing)
        if np.isnan(values).any():
            raise UnsupportedError("Costs and gains are both endless.")
        return Solution(values, sum((part.error for part in parts), nothing), METHOD)


class OutputSolver:
    """Combines the outputs of a system's modules."""

    def __init__(self, system: Compiled, aims: Aims, solve_part: Solve) -> None:
        parts = system.decomposition_of_output
        assert parts is not None
        self._system, self._output = system, parts.output_function
        self._solvers = solvers_for(parts.modules, aims, solve_part)
        self._goal = aims.of_integrals

    def solve(self, query: Query) -> Solution:
        """The fraction of the demand met, or the chance of an output; by its complement if that is less."""
        assert isinstance(query, RewardQuery)
        outputs, goal = self._output.values, self._goal
        if isinstance(query.reward, OutputIs):
            weights = (outputs == query.reward.level).astype(float)
        else:
            weights = np.minimum(outputs / self._system.demand, 1)

        def mean(by_output: Floats) -> Solution:
            return _Rewards(OutputCombination(self._solvers, self._output, by_output, goal)).solve(
                "down", query
            )

        is_complement = query.reward == "production"
        found = mean(1 - weights if is_complement else weights)
        if (found.values > 0.5).all():
            found, is_complement = mean(weights if is_complement else 1 - weights), not is_complement
        values = 1 - found.values if is_complement else found.values
        return attrs.evolve(found, values=values, is_fitted=any(solver.is_fitted for solver in self._solvers))


class _Rewards(NamedTuple):
    """A combination's rates, means and totals, at times in any order."""

    system: ModuleCombination

    def solve(
        self, quantity: Quantity, query: RewardQuery, endless: Callable[[Quantity], Solution] | None = None
    ) -> Solution:
        """`endless` gives a total over all time."""
        t, discount = query.t, query.discount
        if query.start.stationary:
            steady = self.at(quantity, np.full(len(t), np.inf), Use())
            return (
                _scaled(steady, discounted_time(t, discount)[:, None]) if query.mode is Mode.TOTAL else steady
            )
        if query.mode is Mode.RATE:
            return self.at(quantity, t, Use(query.integrated_to, query.in_cycle))
        if query.mode is Mode.AVERAGE:
            return self._mean(quantity, t)

        def finite(x: Floats) -> Solution:
            return self.system.integral(quantity, x, discount, query.in_cycle)

        def limit() -> Solution:
            assert endless is not None
            return finite(np.array([_DISCOUNTED_AWAY / discount])) if discount else endless(quantity)

        return over_time(t, finite, limit)

    def at(self, quantity: Quantity, t: Floats, use: Use) -> Solution:
        """The rate."""
        return over_time(
            t, lambda x: self.system.at(quantity, x, use), lambda: self.system.at(quantity, FOREVER)
        )

    def _mean(self, quantity: Quantity, t: Floats) -> Solution:
        def finite(x: Floats) -> Solution:
            parts = [] if x[0] else [self.system.at(quantity, x[:1])]
            if len(later := x[x > 0]):
                parts.append(_scaled(self.system.integral(quantity, later), 1 / later[:, None]))
            return joined(parts)

        return over_time(t, finite, lambda: self.system.at(quantity, FOREVER))


def _scaled(found: Solution, factor: float | Floats) -> Solution:
    """A solution times a factor, where 0 times infinity is 0."""
    with np.errstate(invalid="ignore"):
        values = np.where(found.values == 0, 0.0, found.values * factor)
        error = np.where(np.isinf(factor), 0.0, found.error * np.abs(factor))
    return attrs.evolve(found, values=values, error=error)
