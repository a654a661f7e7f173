"""The engine that solves a model on its states."""

from relgraph.assembly.states.listing import looks_general
from relgraph.compiled import MOST_GENERAL_STATES, Compiled
from relgraph.engines.protocol import OutOfScope
from relgraph.engines.state_space.cost import expected_work
from relgraph.engines.state_space.solver import StateSpaceSolver
from relgraph.errors import UnsupportedError, listed
from relgraph.graph.limits import TooManyStates
from relgraph.query import DEFAULT_START, InitialCondition, PassageQuery, Query, RewardQuery
from relgraph.solvers.solution import Solution


class StateSpace:
    """Markov, semi-Markov and Markov-regenerative models, and those that phases make so."""

    name = "state space"

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        if _is_better_by_dates(system, query):
            return OutOfScope("Its calendars are stepped from date to date.")
        if (obstacle := system.prepared(_obstacle)) is None:
            return None
        # An assembly with too many states to list passes for general, whatever its timers.
        is_general = system.kind == "general" and (
            not system.plant or looks_general(system.plant) or system.is_listed
        )
        return OutOfScope(obstacle) if is_general else obstacle

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects."""
        is_explored = system.plant is not None and not system.plant.is_plain
        return expected_work(system.prepared(_solver).structure, query, is_explored)

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        return system.prepared(_solver).solve(query)


def _is_better_by_dates(system: Compiled, query: Query) -> bool:
    """Whether a model has declared calendars, and the query begins at a known point of them."""
    if isinstance(query, RewardQuery) and query.in_cycle:
        return bool(system.periods) or system.kind == "general"
    is_declared = system.plant.has_calendars if system.plant else bool(system.structure.calendars)
    if not is_declared or not (system.counted or system.fits(MOST_GENERAL_STATES)):
        return False
    is_first_failure = isinstance(query, PassageQuery) and query.passage == "time_to_failure"
    return isinstance(query, RewardQuery) or (is_first_failure and not query.start.stationary)


def extremes(system: Compiled, start: InitialCondition) -> tuple[float, float]:
    """The longest mean time before any jump, and the least chance of one, in the whole or in any part."""
    if system.decomposition and system.is_solved_in_parts and start.is_from_new:
        by_module = [extremes(module.system, DEFAULT_START) for module in system.decomposition.modules]
        return max(longest for longest, _ in by_module), min(rarest for _, rarest in by_module)
    if system.prepared(_obstacle) is None:
        return system.prepared(_solver).extremes(start)
    # Where timers run together, the ratio of two means stands for the chance that the longer ends first.
    means = [mean for mean in (*(law.mean() for law in system.laws), *system.periods) if mean]
    return max(means), min(means) / max(means)


def _solver(system: Compiled) -> StateSpaceSolver:
    return StateSpaceSolver(system.unfolded, system.tol, system.aliases)


def _obstacle(system: Compiled) -> str | None:
    """The declaration often shows what the joint states would be like, without those being listed."""
    if system.plant and system.plant.obstacle_to_listing:
        return system.plant.obstacle_to_listing
    if system.decomposition and system.is_solved_in_parts:
        without_phases = {
            module: [c for c, law in module.timed.items() if law._phase_count() is None and law._end()]
            for module in system.decomposition.modules
        }
        if sum(module.copies for module, clocks in without_phases.items() if clocks) > 1:
            clocks = [clock for of_module in without_phases.values() for clock in of_module]
            return (
                f"The non-exponential timers {listed(clocks)} run together, each keeping its age while other "
                "components fail and are repaired."
            )
    if system.plant and looks_general(system.plant) and not system.fits(MOST_GENERAL_STATES):
        return "Several non-exponential timers run together."
    try:
        _ = system.prepared(_solver).structure
    except TooManyStates as error:
        return f"It needs the joint states. {error}"
    except UnsupportedError as error:
        return error.explanation
    return None
