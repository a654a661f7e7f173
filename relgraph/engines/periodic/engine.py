"""The engine for small models whose curves jump and peak with a fixed period."""

from collections.abc import Hashable

import numpy as np

from relgraph._support.work import Meter, metered
from relgraph.compiled import Compiled
from relgraph.engines.periodic.lowering import MOST_STAYS, form_of
from relgraph.engines.periodic.solver import PeriodicSolver
from relgraph.engines.protocol import OutOfScope
from relgraph.engines.query_kinds import WHOLE_SYSTEM_REWARDS
from relgraph.errors import UnsupportedError
from relgraph.graph.naming import Names
from relgraph.query import Query, RewardQuery
from relgraph.solvers.collocation.mesh import Unsuitable
from relgraph.solvers.solution import Mode, Solution
from relgraph.structure import Structure

# Where ages are known, each state is a few nodes. Five different tested units have fewer than this.
_MOST_STATES = 300
# Each period is a step, and a long life makes the work grow with their square.
_MOST_PERIODS = 2000
# A mesh that suits a model takes a fraction of this work. Past it, the next engine has its turn.
_MOST_WORK = 8.0


class PeriodicMesh:
    """The rewards of a unit under proof tests, block replacement or age replacement, and of graphs like it.

    It also takes several tested units with exponential lives, as a common cause ties them together.
    Other engines take the same models, more slowly. So each refusal is out of scope, and leaves it to them.
    """

    name = "periodic mesh"

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if not isinstance(query, RewardQuery) or query.start.chances is not None:
            return OutOfScope("A periodic mesh gives only rewards, from the model's own start.")
        finite, is_steady = query.t[np.isfinite(query.t)], query.in_cycle or query.start.stationary
        has_long_run = is_steady or len(finite) < len(query.t)
        if not system.periods and (has_long_run or not query.integrated_to):
            return OutOfScope("Without calendars, Laplace inversion is quicker for all but integrands.")
        if query.integrated_to and _integrand(query) in system.prepared(_failed_integrands):
            return OutOfScope("A periodic mesh has already failed on this integrand.")
        try:
            solver = _solver(system, query)
        except Unsuitable as reason:
            return OutOfScope(reason)
        period = solver.form.period
        if has_long_run and not solver.structure.recurring[1]:
            return OutOfScope("Its long run depends on its start.")
        if query.mode is Mode.TOTAL and (len(finite) < len(query.t) or query.discount * period > 1):
            return OutOfScope("A periodic mesh gives no endless or steeply discounted total.")
        last = max(finite.max(initial=0), query.integrated_to)
        if len(finite) and not is_steady and (solver.form.begins_late or last > _MOST_PERIODS * period):
            return OutOfScope("Its periods are too many, or differ.")
        return None

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects."""
        assert isinstance(query, RewardQuery)
        form = _solver(system, query).form
        last = (
            0.0 if query.start.stationary or query.in_cycle else query.t[np.isfinite(query.t)].max(initial=0)
        )
        return form.expected_work(last / form.period)

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        assert isinstance(query, RewardQuery)
        try:
            with np.errstate(all="ignore"), metered(Meter(budget=_MOST_WORK)):
                return _solver(system, query).solve(query)
            raise Unsuitable("Its mesh takes too long to refine.")
        except Unsuitable as reason:
            if query.integrated_to:
                system.prepared(_failed_integrands).add(_integrand(query))
            raise UnsupportedError(OutOfScope(reason)) from None


def _integrand(query: RewardQuery) -> Hashable:
    """What the queries have in common that one quadrature makes, round after round."""
    return (
        query.reward if isinstance(query.reward, str) else None,
        query.integrated_to,
        query.in_cycle,
        query.accuracy,
    )


def _failed_integrands(system: Compiled) -> set[Hashable]:
    return set()


def _solver(system: Compiled, query: RewardQuery) -> PeriodicSolver:
    """That with identical copies counted, unless the query tells them apart; or `Unsuitable`."""
    is_on_counts, known = query.reward in WHOLE_SYSTEM_REWARDS, system.prepared(_solvers)
    if is_on_counts not in known:
        try:
            structure = _structure(system, is_on_counts)
            twin = known.get(not is_on_counts)
            if isinstance(twin, PeriodicSolver) and twin.structure is structure:
                known[is_on_counts] = twin
            else:
                with np.errstate(all="ignore"):
                    known[is_on_counts] = PeriodicSolver(form_of(structure), Names(structure, system.aliases))
        except Unsuitable as reason:
            known[is_on_counts] = str(reason)
    if isinstance(found := known[is_on_counts], str):
        raise Unsuitable(found)
    return found


def _solvers(system: Compiled) -> dict[bool, PeriodicSolver | str]:
    return {}


def _structure(system: Compiled, is_on_counts: bool) -> Structure:
    """Its states, which are listed only as far as the declaration leaves hope."""
    if not (system.periods or any(law._atoms()[0].any() for law in system.laws)):
        raise Unsuitable("It has no fixed times.")
    timings = system.plant.timings if system.plant else ()
    wears = any(timing.role.is_failure and timing.law._rate() is None for timing in timings)
    most = _MOST_STATES if system.periods and not wears else MOST_STAYS
    if is_on_counts and most > MOST_STAYS and system.counted is not None:
        structure = system.pictured
    elif system.fits(most):
        structure = system.unfolded
    else:
        raise Unsuitable("It has too many states for a periodic mesh.")
    if structure.size > most or (system.periods and structure.kind != "general"):
        raise Unsuitable("It has too many states for a periodic mesh, or no timer beside its calendars.")
    return structure
