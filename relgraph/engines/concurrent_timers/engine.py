"""The engine for models in which several general timers run at once."""

import attrs
import numpy as np

from relgraph.assembly.counting import Counted, counted
from relgraph.assembly.layout import Layout
from relgraph.compiled import Compiled
from relgraph.engines.concurrent_timers.solver import BUDGETS, TimerSolver
from relgraph.engines.protocol import OutOfScope
from relgraph.graph.limits import TooManyStates
from relgraph.query import Firings, InitialCondition, Query, RewardQuery, SojournQuery, TimeIn
from relgraph.solvers.solution import Solution
from relgraph.solvers.timers.symmetric import count

# Each state costs some milliseconds at each level, whatever the size of its tensor.
_MOST_STATES = 3000
# The finest of the three coarsest bases has at least this many phases.
_FEWEST_PHASES = 8


class ConcurrentTimers:
    """Models of kind "general", by a phase expansion on fitted bases. Identical copies are counted."""

    name = "concurrent timers"

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if system.kind != "general":
            return OutOfScope("No two general timers run together in this model.")
        if system.layout is not None:
            lives = system.layout.wearing_at_first
            if np.sum([np.log(float(count(_FEWEST_PHASES, min(k, 10**4)))) for k in lives]) > np.log(
                BUDGETS["long run"]
            ):
                return f"{sum(lives):,} wearing units run together, which is past the limit at any tol."
            if Layout(system.layout.assembly, counts_copies=True).least_states > _MOST_STATES:
                return f"It has over {_MOST_STATES:,} states, the limit where general timers run together."
        try:
            copies = _counted_for(system, query)
            size = system.size if copies is None else copies.structure.size
        except TooManyStates as error:
            return str(error)
        if size > _MOST_STATES:
            return (
                f"It has {size:,} states. Where general timers run together, the limit is {_MOST_STATES:,}."
            )
        return None

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        copies, goal = _counted_for(system, query), query.accuracy.fitted
        solvers = system.prepared(_solvers)
        if (copies is None, goal) not in solvers:
            structure = system.unfolded if copies is None else copies.structure
            solvers[copies is None, goal] = TimerSolver(structure, system.aliases, goal)
        return solvers[copies is None, goal].solve(
            query if copies is None else _on_counts(system, copies, query)
        )


def _solvers(system: Compiled) -> dict[tuple[bool, float], TimerSolver]:
    return {}


def _counted(system: Compiled) -> Counted | None:
    return counted(system.layout) if system.layout else None


def _counted_for(system: Compiled, query: Query) -> Counted | None:
    """The model with its copies counted, unless the query tells them apart."""
    if isinstance(query, SojournQuery) or (copies := system.prepared(_counted)) is None:
        return None
    if not isinstance(query, RewardQuery):
        return copies
    reward = query.reward
    if isinstance(reward, Firings):
        named = isinstance(reward.transition, str)
        return (
            copies
            if named and ("->" not in reward.transition or reward.transition in copies.structure.labels)
            else None
        )
    return None if reward == "states" or isinstance(reward, TimeIn) else copies


def _on_counts(system: Compiled, copies: Counted, query: Query) -> Query:
    start = query.start
    if start.chances is None:
        return query
    starts = system.prepared(_starts)
    if start not in starts:
        starts.clear()
        starts[start] = attrs.evolve(start, chances=copies.gathered(start.chances, system.layout))
    return attrs.evolve(query, start=starts[start])


def _starts(system: Compiled) -> dict[InitialCondition, InitialCondition]:
    """The last start and its counted form, so that a distribution's queries share their work."""
    return {}
