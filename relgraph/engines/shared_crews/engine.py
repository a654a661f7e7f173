"""The engine for a long run that depends on the lives only through their means."""

import numpy as np

from relgraph.assembly.independence.decomposition import too_large
from relgraph.assembly.independence.shared_crews import common_repair_rate, with_crews_for_all
from relgraph.assembly.shapes import steady_output
from relgraph.assembly.states.listing import least_states
from relgraph.compiled import Compiled
from relgraph.engines.protocol import OutOfScope, Solve
from relgraph.engines.query_kinds import is_long_run_rate, is_mean_outage
from relgraph.engines.shared_crews.fleet import Fleet, work_of_a_diagram
from relgraph.engines.times import at_a_steady_rate
from relgraph.errors import ArgumentError, UnsupportedError, suggestion
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.query import Firings, OutputIs, Query, RewardQuery
from relgraph.solvers.queue_of_repairs import WORK_OF_A_STEP, WORK_OF_A_SUM
from relgraph.solvers.solution import Solution

METHOD = "product form of the queue for repairs"
# Up to this size a Markov chain is solved as quickly on its states, which later questions need anyway.
_FEW_STATES = 1000
# The work of solving a copy that has no closed form, and the steps that the queue takes for each component.
_WORK_OF_A_COPY, _STEPS_OF_A_COMPONENT = 0.03, 2
# The weights of the numbers that need repair are not worked out past this much work, of about a minute.
_MOST_WORK = 60.0


class SharedCrews:
    """Solves one copy of each component alone, by `solve_part`. There can be any number of copies."""

    name = "shared crews"

    def __init__(self, solve_part: Solve) -> None:
        self._solve_part = solve_part

    def refusal(self, system: Compiled, query: Query) -> str | None:
        """Why it cannot answer."""
        plant = system.plant
        if plant is None or not system.prepared(_repair_rate):
            return OutOfScope("The parts do not just queue in turn for one exponential repair time.")
        if not (is_long_run_rate(query) or is_mean_outage(query)):
            return OutOfScope("Only the long run of a queue for crews has a product form.")
        reward = query.reward if isinstance(query, RewardQuery) else "failures"
        if isinstance(reward, OutputIs) or reward == "production":
            has_steady_copies = all(steady_output(machine) is not None for machine in plant.machines.values())
            if plant.assembly.up is not None or not has_steady_copies:
                return OutOfScope("Its output does not follow from the numbers of copies that work.")
        if system.prepared(_is_a_small_chain):
            return OutOfScope("A small Markov chain is solved on its states.")
        if self.cost(system, query) > _MOST_WORK:
            return "It has too many copies of different components to count the queue for repairs."
        return None

    def cost(self, system: Compiled, query: Query) -> float:
        """The work that it expects."""
        assert system.plant is not None
        counts = np.array([float(component.count) for component in system.plant.components])
        of_a_component = _STEPS_OF_A_COMPONENT * WORK_OF_A_STEP + _WORK_OF_A_COPY * (
            not system.plant.is_plain
        )
        of_the_queue = WORK_OF_A_SUM * float(counts @ (1 + counts.cumsum() - counts))
        return len(counts) * of_a_component + of_the_queue + work_of_a_diagram(len(counts))

    def solve(self, system: Compiled, query: Query) -> Solution:
        """The answer."""
        reward = query.reward if isinstance(query, RewardQuery) else "down"
        if isinstance(reward, Firings) and (name := reward.transition) not in system.transition_names:
            raise ArgumentError(
                f"There is no transition {name!r}. {suggestion(name, system.transition_names)}"
            )
        fleet = system.prepared(self._fleet)
        try:
            value, error = fleet.rate(reward)
            if not isinstance(query, RewardQuery):
                failures, failures_error = fleet.rate("failures")
                if not failures:
                    raise UnsupportedError("In the long run it has no outages that a number can hold.")
                value, error = value / failures, (error + value * failures_error / failures) / failures
        except DiagramTooLarge as limit:
            raise UnsupportedError(too_large(limit)) from None
        return Solution(*at_a_steady_rate(query, value, error), METHOD, is_fitted=fleet.is_fitted)

    def _fleet(self, system: Compiled) -> Fleet:
        plant, rate = system.plant, system.prepared(_repair_rate) or 0.0
        assert plant is not None
        return Fleet(
            Compiled(with_crews_for_all(plant), system.tol), plant.crews or 0, rate, self._solve_part
        )


def _repair_rate(system: Compiled) -> float | None:
    return common_repair_rate(system.plant) if system.plant else None


def _is_a_small_chain(system: Compiled) -> bool:
    assert system.plant is not None
    is_markov = all(law._rate() is not None for law in system.laws)
    return is_markov and least_states(system.plant) <= _FEW_STATES and system.fits(_FEW_STATES)
