"""The engine for assemblies of independent parts."""

from typing import cast

import numpy as np

from relgraph.assembly.independence.decomposition import Decomposition, too_large
from relgraph.compiled import Compiled
from relgraph.engines.product_form.aims import Aims, is_rough, quick_aims, safe_aims
from relgraph.engines.product_form.cost import expected_work
from relgraph.engines.product_form.solver import OutputSolver, ProductFormSolver
from relgraph.engines.protocol import Forecast, OutOfScope, Solve
from relgraph.engines.query_kinds import WHOLE_SYSTEM_REWARDS, is_mean_outage
from relgraph.errors import UnsupportedError
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.query import Firings, OutputIs, PassageQuery, Query, RewardQuery
from relgraph.solvers.solution import Solution

_REPAIRED = "The parts are independent, but when the system first fails depends on their ages together."


class ProductForm:
    """Solves each part alone, by `solve_part`, and combines them. It never needs the joint states."""

    name = "product form"

    def __init__(self, solve_part: Solve, forecast: Forecast) -> None:
        self._solve_part, self._forecast = solve_part, forecast

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if not system.is_solved_in_parts:
            if system.decomposition and not system.fits() and system.decomposition.obstacle:
                return system.decomposition.obstacle
            return OutOfScope("The model is not a large or general assembly of independent parts.")
        if not query.start.is_from_new:
            return OutOfScope("The parts are solved alone only from new.")
        if _is_of_output(query):
            return system.prepared(_obstacle_to_output)
        if isinstance(query, RewardQuery) and _follows_from_parts(query, system):
            return None
        if is_mean_outage(query):
            return None
        if isinstance(query, PassageQuery) and query.passage == "time_to_failure":
            limiting_hazard = query.statistic == "hazard" and np.isinf(query.t).any()
            if not (query.start.stationary or limiting_hazard or query.statistic == "var"):
                try:
                    return OutOfScope(_REPAIRED) if self._recovers(system) else None
                except DiagramTooLarge:
                    return OutOfScope(_REPAIRED)
        return OutOfScope("The measure depends on the parts together, not on each one's own solution.")

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects."""
        parts = _parts(system, _is_of_output(query))
        aims = quick_aims(parts.modules, system.tol, query) or safe_aims(parts.modules, system.tol)
        return expected_work(parts, aims, query, self._forecast)

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer, from parts that are solved more closely if the first try is not accurate enough."""
        is_of_output, accuracy = _is_of_output(query), query.accuracy
        modules = _parts(system, is_of_output).modules
        try:
            if quick := quick_aims(modules, system.tol, query):
                found = self._solver(system, quick, is_of_output).solve(query)
                # The safe aims ask no more of a fit, and a caller that wants few digits would not wait.
                if (
                    found.is_fitted
                    or is_rough(accuracy)
                    or (found.error <= accuracy.allowed(found.values)).all()
                ):
                    return found
            return self._solver(system, safe_aims(modules, system.tol), is_of_output).solve(query)
        except DiagramTooLarge as error:
            raise UnsupportedError(too_large(error)) from None

    def _solver(self, system: Compiled, aims: Aims, is_of_output: bool) -> ProductFormSolver | OutputSolver:
        known = system.prepared(self._solvers)
        if (aims, is_of_output) not in known:
            kind = OutputSolver if is_of_output else ProductFormSolver
            known[aims, is_of_output] = kind(system, aims, self._solve_part)
        return known[aims, is_of_output]

    def _recovers(self, system: Compiled) -> bool:
        aims = safe_aims(_parts(system, False).modules, system.tol)
        return cast(ProductFormSolver, self._solver(system, aims, False)).recovers

    def _solvers(self, system: Compiled) -> dict[tuple[Aims, bool], ProductFormSolver | OutputSolver]:
        """A method, since engines that solve their parts differently must not share them."""
        return {}


def _parts(system: Compiled, is_of_output: bool) -> Decomposition:
    parts = system.decomposition_of_output if is_of_output else system.decomposition
    assert parts is not None
    return parts


def _is_of_output(query: Query) -> bool:
    return isinstance(query, RewardQuery) and (
        query.reward == "production" or isinstance(query.reward, OutputIs)
    )


def _obstacle_to_output(system: Compiled) -> str | None:
    try:
        if system.decomposition_of_output and system.decomposition_of_output.output_function:
            return None
    except DiagramTooLarge:
        return "Its parts' capacities combine in too many ways."
    return OutOfScope("The output does not follow from that of small independent parts.")


def _follows_from_parts(query: RewardQuery, system: Compiled) -> bool:
    if not isinstance(query.reward, Firings):
        return query.reward in WHOLE_SYSTEM_REWARDS
    name = query.reward.transition
    # A pair of states, or its name "src->dst", speaks of the joint states.
    return isinstance(name, str) and ("->" not in name or name in system.transition_names)
