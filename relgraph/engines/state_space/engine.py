"""The engine that solves a model on its states."""

from relgraph.compiled import Compiled
from relgraph.engines.protocol import OutOfScope
from relgraph.engines.state_space.solver import StateSpaceSolver
from relgraph.errors import UnsupportedError, listed
from relgraph.graph.limits import TooManyStates
from relgraph.query import DEFAULT_START, InitialCondition, Query
from relgraph.solvers.solution import Solution


class StateSpace:
    """Markov, semi-Markov and Markov-regenerative models, and those that phases make so."""

    name = "state space"

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        obstacle = system.prepared(_obstacle)
        return OutOfScope(obstacle) if obstacle and system.kind == "general" else obstacle

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        return system.prepared(_solver).solve(query)


def extremes(system: Compiled, start: InitialCondition) -> tuple[float, float]:
    """The longest mean time before any jump, and the least chance of one, in the whole or in any part."""
    if system.is_solved_in_parts and start.is_from_new:
        each = [extremes(Compiled(part, system.tol), DEFAULT_START) for part in system.parts]
        return max(longest for longest, _ in each), min(rarest for _, rarest in each)
    if system.prepared(_obstacle) is None:
        return system.prepared(_solver).extremes(start)
    # Where timers run together, the ratio of two means stands for the chance that the longer ends first.
    structure = system.structure
    means = [timer.law.mean() for timers in structure.timers.values() for timer in timers]
    means = [mean for mean in (*means, *(1 / structure.rate[structure.rate > 0])) if mean]
    return max(means), min(means) / max(means)


def _solver(system: Compiled) -> StateSpaceSolver:
    return StateSpaceSolver(system.unfolded, system.tol, system.aliases)


def _obstacle(system: Compiled) -> str | None:
    """Independent parts show what their joint states would be like, without those being generated."""
    reasons = []
    if system.decomposition and system.is_solved_in_parts:
        without_phases = {
            module: [c for c, law in module.timed.items() if law._phase_count() is None and law._end()]
            for module in system.decomposition.modules
        }
        if sum(module.copies for module, clocks in without_phases.items() if clocks) > 1:
            clocks = [clock for own in without_phases.values() for clock in own]
            reasons.append(
                f"The non-exponential timers {listed(clocks)} run together, each keeping its age while other "
                "components fail and are repaired."
            )
        try:
            system.decomposition.require_room()
        except TooManyStates as error:
            reasons.append(f"It needs the joint states. {error}")
    if not reasons:
        try:
            _ = system.prepared(_solver).structure
        except UnsupportedError as error:
            return error.explanation
    return " ".join(reasons) or None
