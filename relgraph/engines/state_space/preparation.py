"""Prepare a structure for solving: expand it into phases where that helps, and build its starts and sinks."""

from collections.abc import Hashable, Mapping

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph.engines.rewards import RewardVectors
from relgraph.engines.state_space.passage import FirstPassage
from relgraph.engines.state_space.processes import ProcessSolver, SolverFactory
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.graph.clocks import crowding
from relgraph.graph.phases import Phased, fully_expanded, has_phases, untangled
from relgraph.kernel.lowering import AgedState, InitialDistribution
from relgraph.query import InitialCondition
from relgraph.structure import Structure

# Up to this size a chain of phases is solved faster, and to more digits, than the distributions themselves.
_FEW_PHASES = 200
# Bounds the time and memory of an expansion, which is built state by state in Python.
_MOST_PHASES = 300_000


class PreparedStructure:
    """Solves `declared`, or the form of it with phases where that is easier or the only way."""

    def __init__(
        self,
        declared: Structure,
        tol: float,
        aliases: Mapping[Hashable, str] | None = None,
        prefer_phases: bool = True,
    ) -> None:
        self._aliases = aliases or {}
        self.declared, self.tol, self._prefer_phases = declared, tol, prefer_phases

    @cached_property
    def _phased(self) -> Phased | None:
        declared = self.declared
        if not declared.timers:
            return None
        if declared.kind != "general":
            few = self._prefer_phases and declared.size <= _FEW_PHASES
            return fully_expanded(declared, _FEW_PHASES) if few else None
        if declared.has_pauses_or_offsets:
            raise UnsupportedError(crowding(declared))
        if any(sum(not has_phases(t) for t in declared.timers[state]) > 1 for state in declared.crowded):
            raise UnsupportedError(crowding(declared))
        phased = fully_expanded(declared, _MOST_PHASES) or untangled(declared, _MOST_PHASES)
        if phased is None:
            raise UnsupportedError(f"{crowding(declared)} Phases would make over {_MOST_PHASES:,} states.")
        if phased.structure.kind == "general":
            raise UnsupportedError(crowding(declared))
        return phased

    @cached_property
    def structure(self) -> Structure:
        """The structure that is solved."""
        return self.declared if self._phased is None else self._phased.structure

    def _lifted(self, reward: RewardVectors) -> RewardVectors:
        """A reward on the declared structure as one on the structure that is solved."""
        if self._phased is None:
            return reward
        return RewardVectors(
            None if reward.state is None else reward.state[self._phased.origin],
            None if reward.edge is None else np.append(reward.edge, 0)[self._phased.edge_origin],
        )

    def _merged(self, values: Floats) -> Floats:
        if self._phased is None:
            return values
        return np.add.reduceat(
            values, np.searchsorted(self._phased.origin, np.arange(self.declared.size)), axis=1
        )

    @cached_property
    def _solvers(self) -> SolverFactory:
        return SolverFactory(self.structure, {})

    @cached_property
    def _default_process(self) -> ProcessSolver:
        return self._solvers.from_start(InitialDistribution(self.structure.initial))

    def _process(self, condition: InitialCondition) -> ProcessSolver:
        """The process from `condition`; for the stationary start, the one whose long run that is."""
        return (
            self._default_process
            if condition.chances is None
            else self._solvers.from_start(self._start(condition))
        )

    def _start(self, condition: InitialCondition) -> InitialDistribution:
        if condition.chances is None:
            return self._stationary if condition.stationary else InitialDistribution(self.structure.initial)
        fresh = (
            condition.chances.copy()
            if self._phased is None
            else self._phased.entered(condition.chances, condition.age)
        )
        if not fresh.any():
            raise ArgumentError(
                f"age is {condition.age:g}, but the stay does not last that long. Give a smaller age."
            )
        aged = (
            [state for state in np.flatnonzero(fresh).tolist() if state in self.structure.timers]
            if condition.age
            else []
        )
        underway = tuple(AgedState(state, fresh[state], condition.age) for state in aged)
        fresh[aged] = 0
        return InitialDistribution(fresh, underway)

    @cached_property
    def _stationary(self) -> InitialDistribution:
        return self._default_process.stationary_start()

    @property
    def _keeps_failing(self) -> bool:
        """Whether there is one long run, and it has failures."""
        solver = self._default_process
        return (
            solver.embedded.closed_classes == 1
            and solver.long_run.earned(RewardVectors(edge=self.structure.failures)) > 0
        )

    @cached_property
    def _failing(self) -> SolverFactory:
        return self._solvers.with_sink(self.structure.failures)

    @cached_property
    def _working(self) -> SolverFactory:
        return SolverFactory(self.structure.until_failure(), {})

    def _until_failure(self, start: InitialDistribution) -> FirstPassage:
        """The time to the first failure, which is 0 from a down state."""
        up = self.structure.up
        if self.structure.timers:
            return self._passage(self._failing, start, ~up)
        # No down state is reached before the sink, and a large chain has mostly down states.
        already = float(start.fresh.sum(where=~up))
        fresh = InitialDistribution(np.append(start.fresh[up], already))
        return FirstPassage(self._working.from_start(fresh), already, self.tol)

    @cached_property
    def _repairing(self) -> SolverFactory:
        return self._solvers.with_sink(self.structure.repairs)

    def _passage(
        self, solvers: SolverFactory, start: InitialDistribution, over: Bools | None
    ) -> FirstPassage:
        start = start.with_sink(over)
        return FirstPassage(solvers.from_start(start), float(start.fresh[-1]), self.tol)
