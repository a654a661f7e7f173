"""The engine for models in which several general timers run at once."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.listing import RowListing, wearing_at_first
from relgraph.compiled import MOST_GENERAL_STATES, Compiled
from relgraph.engines.concurrent_timers.solver import BUDGETS, TimerSolver
from relgraph.engines.protocol import OutOfScope
from relgraph.query import Firings, InitialCondition, Query, RewardQuery, SojournQuery, TimeIn
from relgraph.solvers.solution import Solution
from relgraph.solvers.timers.symmetric import count

# The finest of the three coarsest bases has at least this many phases.
_FEWEST_PHASES = 8
# More copies than this are past every budget, so their number need not be worked out.
_MANY_COPIES = 10**4


class ConcurrentTimers:
    """Models of kind "general", and those with calendars, by a phase expansion with copies counted."""

    name = "concurrent timers"

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if system.plant is not None:
            lives = wearing_at_first(system.plant)
            if sum(math.log(count(_FEWEST_PHASES, min(k, _MANY_COPIES))) for k in lives) > math.log(
                BUDGETS["long run"]
            ):
                return f"{sum(lives):,} wearing units run together, which is past the limit at any tol."
        if system.kind != "general" and not system.periods:
            return OutOfScope("No two general timers run together in this model.")
        if not _is_on_counts(system, query) and not system.fits(MOST_GENERAL_STATES):
            return f"It has over {MOST_GENERAL_STATES:,} states, the limit where general timers run together."
        return None

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        on_counts, goal = _is_on_counts(system, query), query.accuracy.fitted
        solvers = system.prepared(_solvers)
        if (on_counts, goal) not in solvers:
            structure = system.pictured if on_counts else system.unfolded
            solvers[on_counts, goal] = TimerSolver(structure, system.aliases, goal)
        return solvers[on_counts, goal].solve(_on_counts(system, query) if on_counts else query)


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
