"""The engine for models in which several general timers run at once."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.age_limits import Rebuilt
from relgraph.assembly.machine import has_memory
from relgraph.assembly.plant import Plant
from relgraph.assembly.states.listing import RowListing, wearing_at_first
from relgraph.compiled import MOST_GENERAL_STATES, Compiled
from relgraph.engines.concurrent_timers.races import without_races
from relgraph.engines.concurrent_timers.solver import BUDGETS, TimerSolver
from relgraph.engines.concurrent_timers.stand_ins import stand_in_for
from relgraph.engines.fitted_promise import allowed_if_fitted
from relgraph.engines.protocol import OutOfScope
from relgraph.engines.query_kinds import WHOLE_SYSTEM_REWARDS, is_mean_outage
from relgraph.engines.rare_failures import is_far, with_a_digit
from relgraph.engines.state_space.solver import StateSpaceSolver
from relgraph.errors import UnsupportedError
from relgraph.query import (
    FOREVER,
    Firings,
    InitialCondition,
    PassageQuery,
    Query,
    RewardQuery,
    SojournQuery,
    TimeIn,
)
from relgraph.solvers.solution import Solution
from relgraph.solvers.timers.calendar import NoLongRun
from relgraph.solvers.timers.symmetric import count

# The finest of the three coarsest bases has at least this many phases.
_FEWEST_PHASES = 8
# For two timers the product is at least this, as one may have only two exact phases.
_FEWEST_OF_TWO = 14
# More copies than this are past every budget, so their number need not be worked out.
_MANY_COPIES = 10**4
# A survival this far below that of an exponential time with the same mean has been lost.
_COLLAPSED = 1e-3


class ConcurrentTimers:
    """Models of kind "general", and those with calendars, by a phase expansion with copies counted."""

    name = "concurrent timers"

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        stand_in = stand_in_for(system, query)
        system = stand_in or system
        if system.plant is not None and (reason := system.plant.obstacle_to_listing or _crowd(system.plant)):
            return reason
        if stand_in is None and system.kind != "general" and not system.periods:
            return OutOfScope("No two general timers run together in this model.")
        if not _is_on_counts(system, query) and not system.fits(MOST_GENERAL_STATES):
            return f"It has over {MOST_GENERAL_STATES:,} states, the limit where general timers run together."
        return None

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects."""
        solver, asked = _solver_for(stand_in_for(system, query) or system, query)
        return solver.cost(asked)

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        try:
            return _answer(stand_in_for(system, query) or system, query)
        except NoLongRun as error:
            if _was_tried_in_parts(system, query):
                # The parts have given this reason already, in their own names.
                raise UnsupportedError(OutOfScope(error.explanation)) from None
            raise


def _crowd(plant: Plant) -> str | None:
    """Why too many timers run together in the new plant, if its declaration shows that."""
    lives = wearing_at_first(plant)
    log_size = sum(math.log(count(_FEWEST_PHASES, min(copies, _MANY_COPIES))) for copies in lives)
    # Copies that run two timers each cannot be counted.
    told_apart = sum(
        int(component.count)
        for component, machine in plant.machines.items()
        if not plant.dormant[component] and sum(has_memory(t.law) for t in machine.modes[0].timers) > 1
    )
    if max(log_size, told_apart * math.log(_FEWEST_OF_TWO)) > math.log(BUDGETS["long run"]):
        return (
            f"{max(sum(lives), told_apart):,} wearing units run together, which is past the limit at any tol."
        )
    return None


def _answer(system: Compiled, query: Query) -> Solution:
    """The fitted answer, with a second look at one that may rest on too small a chance."""
    if not isinstance(query, PassageQuery):
        return with_a_digit(system, query, _fitted(system, query))
    is_first_failure = query.passage == "time_to_failure"
    is_late = is_first_failure and query.statistic != "hazard" and is_far(system, query.t).any()
    has_stand_in = is_first_failure and query.start.is_default
    if is_late and has_stand_in and (solver := system.prepared(_solver_without_races)):
        return solver.solve(query)
    found = _with_far_times(system, query) if is_late else _fitted(system, query)
    if (found.error <= allowed_if_fitted(query, query.t[:, None], found.values)).all():
        return found
    if has_stand_in and (solver := system.prepared(_solver_without_races)):
        return solver.solve(query)
    if not is_first_failure and query.start.chances is None:
        # Outages are weighted by the rate at which they begin, and look plausible even if that is all error.
        _answer(system, RewardQuery(reward="failures", accuracy=query.accuracy))
    return with_a_digit(system, query, found)


def _fitted(system: Compiled, query: Query) -> Solution:
    solver, asked = _solver_for(system, query)
    return solver.solve(asked)


def _solver_for(system: Compiled, query: Query) -> tuple[TimerSolver, Query]:
    """The solver, and the query in terms of its states."""
    on_counts, goal = _is_on_counts(system, query), query.accuracy.fitted
    solvers = system.prepared(_solvers)
    if (on_counts, goal) not in solvers:
        structure = system.pictured if on_counts else system.unfolded
        limits = system.plant.limits if isinstance(system.plant, Rebuilt) else {}
        solvers[on_counts, goal] = TimerSolver(structure, system.aliases, goal, limits)
    return solvers[on_counts, goal], _on_counts(system, query) if on_counts else query


def _with_far_times(system: Compiled, query: PassageQuery) -> Solution:
    """A curve of the first failure, held against its mean.

    After very many lives, each coarse fit has failed for sure by its own error, and so they all agree. A
    failure that comes so late has a nearly exponential time.
    """
    mean = float(
        _answer(system, attrs.evolve(query, statistic="mean", t=FOREVER, integrated_to=0.0)).values[0, 0]
    )
    found, t = _fitted(system, query), query.t[:, None]
    if not 0 < mean < math.inf:
        return found
    expected = np.exp(-t / mean) / (mean if query.statistic == "pdf" else 1.0)
    left = 1 - found.values if query.statistic == "cdf" else found.values
    has_collapsed = is_far(system, t) & ~(left > _COLLAPSED * expected)
    return attrs.evolve(found, error=np.where(has_collapsed, np.fmax(found.error, expected), found.error))


def _solver_without_races(system: Compiled) -> StateSpaceSolver | None:
    structure = without_races(system.unfolded) if system.fits(MOST_GENERAL_STATES) else None
    return None if structure is None else StateSpaceSolver(structure, system.tol)


def _was_tried_in_parts(system: Compiled, query: Query) -> bool:
    is_reward = isinstance(query, RewardQuery) and query.reward in WHOLE_SYSTEM_REWARDS
    return (is_reward or is_mean_outage(query)) and system.is_solved_in_parts and query.start.is_from_new


def _solvers(system: Compiled) -> dict[tuple[bool, float], TimerSolver]:
    return {}


def _is_on_counts(system: Compiled, query: Query) -> bool:
    """Whether the model has identical copies that can be counted, and the query does not tell them apart."""
    if isinstance(query, SojournQuery) or system.counted is None:
        return False
    if not query.start.is_from_new and not isinstance(system.counted, RowListing):
        return False
    reward = query.reward if isinstance(query, RewardQuery) else None
    if isinstance(reward, Firings):
        name = reward.transition
        return isinstance(name, str) and ("->" not in name or name in system.pictured.labels)
    return reward != "states" and not isinstance(reward, TimeIn)


def _on_counts(system: Compiled, query: Query) -> Query:
    start = query.start
    if start.chances is None:
        return query
    starts = system.prepared(_starts)
    if start not in starts:
        starts.clear()
        starts[start] = attrs.evolve(start, chances=_gathered(system, start))
    return attrs.evolve(query, start=starts[start])


def _gathered(system: Compiled, start: InitialCondition) -> Floats:
    """The chances of the counted states, from those of the states that tell timers apart."""
    labelled, counted = system.listing, system.counted
    assert start.chances is not None
    if not isinstance(labelled, RowListing) or not isinstance(counted, RowListing):
        return np.eye(1, system.pictured.size).ravel()
    possible = np.flatnonzero(start.chances)
    rows = np.vstack([labelled.states.rows(state, state + 1) for state in possible.tolist()])
    numbers = counted.states.numbers(np.ascontiguousarray(rows[:, : counted.layout.width]))
    return np.bincount(numbers, start.chances[possible], counted.structure.size).astype(float)


def _starts(system: Compiled) -> dict[InitialCondition, InitialCondition]:
    """The last start and its counted form, so that a distribution's queries share their work."""
    return {}
