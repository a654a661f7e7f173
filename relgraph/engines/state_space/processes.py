"""The solver of one structure from one initial distribution: Markov, or Markov-regenerative.

Both have one interface, for long-run and transient rewards, so the measures need not tell them apart.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable

import attrs
import numpy as np
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Ints, Sparse
from relgraph._support.caching import cached_property
from relgraph.engines.rewards import RewardVectors
from relgraph.errors import UnsupportedError
from relgraph.kernel.lowering import AgedState, InitialDistribution, Lowered, Lowering
from relgraph.numerics.compressed import as_column, closed_part, entries_of, product_adder, selected
from relgraph.numerics.correlation import Weight
from relgraph.numerics.reachability import reachable
from relgraph.solvers.ctmc import transient
from relgraph.solvers.renewal.lattice import Lattice, lattice_of
from relgraph.solvers.renewal.transient import RenewalSolver
from relgraph.solvers.solution import Accuracy, Mode, Solution
from relgraph.solvers.stationary.embedded_chain import Absorption, EmbeddedChain
from relgraph.structure import Structure


@attrs.frozen(eq=False, slots=False)
class Occupation:
    """Visits to the nodes of a process, as time in each state and firings of each edge, with their error."""

    solver: "ProcessSolver"
    visits: Floats
    stuck: Floats | None
    error: float

    @cached_property
    def time(self) -> Floats:
        """The time in each state."""
        return self.solver.time_in_states(self.visits, self.stuck)

    @cached_property
    def firings(self) -> Floats:
        """The firings of each edge."""
        return self.solver.firings(self.visits)

    def earned(self, reward: RewardVectors) -> float:
        """The sum of a reward."""
        total = 0.0
        if reward.state is not None:
            total += float(self.time[reward.state != 0] @ reward.state[reward.state != 0])
        if reward.edge is not None:
            edges = np.flatnonzero(reward.edge)
            total += float(self.solver.firings(self.visits, edges) @ reward.edge[edges])
        return total


@attrs.frozen(eq=False)
class NodeExits:
    """Jump k ends a visit to node `src[k]` with `chance[k]`, and leads to `dst[k]`.

    `mean` and `variance` are those of the visit's length, given that it ends so.
    """

    src: Ints
    dst: Ints
    chance: Floats
    mean: Floats
    variance: Floats


class ProcessSolver(ABC):
    """A process as an embedded chain of *nodes*: states in a Markov chain, and periods otherwise."""

    structure: Structure
    embedded: EmbeddedChain
    nodes: Floats
    kernel_error: float = 0.0
    variance_error: float = 0.0

    @cached_property
    def long_run(self) -> Occupation:
        """Fractions of time and rates of firing, in the long run."""
        frequencies, stuck, error = self.embedded.frequencies(self.nodes)
        return Occupation(self, frequencies, stuck, error + self.kernel_error)

    @cached_property
    def absorption(self) -> Absorption:
        """The visits before a closed class is entered, and where it is entered."""
        return self.embedded.absorb(self.nodes[None])

    @cached_property
    def before_absorption(self) -> Occupation:
        """Mean times and firings before a closed class is entered."""
        return Occupation(self, self.absorption.visits[0], None, self.absorption.error + self.kernel_error)

    @abstractmethod
    def nodes_in(self, state: int) -> Bools:
        """A mask of the nodes that begin in `state`."""

    @abstractmethod
    def time_in_states(self, visits: Floats, stuck: Floats | None = None) -> Floats:
        """The time in each state for these visits, plus the chance of being `stuck` in a node for good."""

    @abstractmethod
    def firings(self, visits: Floats, edges: Ints | None = None) -> Floats:
        """The firings of each edge, or of those given, for these visits."""

    @abstractmethod
    def mean_square_time(self) -> float:
        """The second moment of the time until a closed class is entered."""

    @abstractmethod
    def jumps(self) -> NodeExits:
        """Every way in which a visit to a node can end."""

    def extremes(self) -> tuple[float, float]:
        """The longest mean time before any jump, and the least chance of one."""
        jumps = self.jumps()
        return float(jumps.mean.max(initial=0)), float(jumps.chance.min(initial=1))

    @abstractmethod
    def transient(
        self, reward: RewardVectors | None, t: Floats, accuracy: Accuracy, mode: Mode = Mode.RATE
    ) -> Solution:
        """A reward that is not negative, or with None the chance of each state, at finite times in order."""

    def in_cycle(self, reward: RewardVectors | None, t: Floats, mode: Mode) -> Solution:
        """The same after a late multiple of the span with which its fixed times repeat."""
        raise UnsupportedError("Its states do not repeat with a known period.")

    @abstractmethod
    def stationary_start(self) -> InitialDistribution:
        """The start at a random instant of the long run."""

    def start_after(self, edges: Bools, occupation: Occupation) -> InitialDistribution:
        """The start just after one of `edges` has fired. Its chances sum to the firings in `occupation`."""
        return InitialDistribution(
            np.bincount(self.structure.dst[edges], occupation.firings[edges], self.structure.size).astype(
                float
            )
        )


class MarkovSolver(ProcessSolver):
    """A Markov chain, solved from its rate matrix."""

    def __init__(self, structure: Structure, embedded: EmbeddedChain, start: Floats) -> None:
        self.structure, self.embedded, self.nodes = structure, embedded, start

    def nodes_in(self, state: int) -> Bools:
        return np.asarray(np.arange(self.structure.size) == state)

    def time_in_states(self, visits: Floats, stuck: Floats | None = None) -> Floats:
        return visits

    def firings(self, visits: Floats, edges: Ints | None = None) -> Floats:
        chosen = slice(None) if edges is None else edges
        return np.asarray(visits[self.structure.src[chosen]] * self.structure.rate[chosen])

    def mean_square_time(self) -> float:
        return float(2 * self.embedded.absorb(self.absorption.visits).visits.sum())

    def jumps(self) -> NodeExits:
        src, dst, rate = entries_of(self.structure.rates)
        mean = 1 / np.bincount(src, rate)[src]
        return NodeExits(src, dst, rate * mean, mean, mean * mean)

    def transient(
        self, reward: RewardVectors | None, t: Floats, accuracy: Accuracy, mode: Mode = Mode.RATE
    ) -> Solution:
        structure = self.structure
        rates, kept = structure.rates, np.flatnonzero(reachable(structure.rates, self.nodes != 0))
        if len(kept) < structure.size:
            rates = closed_part(rates, kept)
        if reward is None:
            found = transient.transient(rates, self.nodes[kept], None, t, accuracy)
            if len(kept) == structure.size:
                return found
            values, error = np.zeros((2, len(t), structure.size))
            values[:, kept], error[:, kept] = found.values, found.error
            return Solution(values, error, found.method)
        per_state = np.zeros(structure.size) if reward.state is None else reward.state.astype(float)
        if reward.edge is not None:
            edges = np.flatnonzero(reward.edge)
            per_state += np.bincount(
                structure.src[edges], structure.rate[edges] * reward.edge[edges], structure.size
            )
        return transient.transient(rates, self.nodes[kept], per_state[kept, None], t, accuracy, mode)

    def stationary_start(self) -> InitialDistribution:
        return InitialDistribution(self.long_run.time)


class RegenerativeSolver(ProcessSolver):
    """A semi-Markov or Markov-regenerative process, solved from its periods."""

    def __init__(self, structure: Structure, lowered: Lowered) -> None:
        self.structure, self.lowered, self.process = structure, lowered, lowered.process
        self.nodes = self.process.start

    @cached_property
    def embedded(self) -> EmbeddedChain:  # type: ignore[override]
        """The chain of periods."""
        process = self.process
        weights = sparse.coo_array(process.by_period(process.totals) @ process.jumps)
        kept = (weights.row != weights.col) & (weights.data > 0)
        between = sparse.csr_array(
            (weights.data[kept], (weights.row[kept], weights.col[kept])), shape=weights.shape
        )
        return EmbeddedChain(
            between, np.array([profile.totals[: profile.held].sum() for profile in process.profiles])
        )

    @cached_property
    def kernel_error(self) -> float:  # type: ignore[override]
        """The errors of the profiles, and whatever their chances of ending miss of 1."""
        process = self.process
        ending = (process.by_period(process.totals) @ process.jumps).sum(axis=1)
        missing = np.abs(1 - ending[np.diff(process.links.indptr) > 0]).max(initial=0)
        return float(missing + 2 * sum({id(p): p.totals_error for p in process.profiles}.values()))

    @cached_property
    def variance_error(self) -> float:  # type: ignore[override]
        """The largest relative error that a period's definition leaves in its variance."""
        return max(profile.variance_error for profile in self.process.profiles)

    def nodes_in(self, state: int) -> Bools:
        return np.array([period.states[0] == state for period in self.lowered.periods])

    def _weighted(self, visits: Floats, per_column: Floats) -> Floats:
        weights = visits[self.process.period_of]
        return weights * np.where(weights != 0, per_column, 0.0)

    def time_in_states(self, visits: Floats, stuck: Floats | None = None) -> Floats:
        columns = self._weighted(visits, self.process.totals)
        if stuck is not None:
            columns[self.process.bounds[:-1]] += stuck
        return np.asarray(self.lowered.occupancy.T @ columns)

    def firings(self, visits: Floats, edges: Ints | None = None) -> Floats:
        firings = np.asarray(self.lowered.firing.T @ self._weighted(visits, self.process.totals))
        return firings if edges is None else firings[edges]

    def mean_square_time(self) -> float:
        visits, held = self.absorption.visits[0], self.lowered.occupancy.sum(axis=1) > 0
        moments = np.zeros(len(held))
        for period in np.flatnonzero(visits).tolist():
            moments[self.process.columns_of(period)] = visits[period] * self.process.profiles[period].moments
        if np.isinf(moments).any():
            return np.inf
        later = self.embedded.absorb((self.process.jumps.T @ moments)[None]).visits[0]
        return float(2 * (moments[held].sum() + self.time_in_states(later).sum()))

    def jumps(self) -> NodeExits:
        process = self.process
        column, target, factor = selected(process.entries, process.totals[process.entries[0]] > 0)
        distinct = {id(profile): profile for profile in process.profiles}
        moments = {key: profile.conditional_moments() for key, profile in distinct.items()}
        mean, variance = np.hstack([moments[id(profile)] for profile in process.profiles])[:, column]
        return NodeExits(process.period_of[column], target, factor * process.totals[column], mean, variance)

    def transient(
        self, reward: RewardVectors | None, t: Floats, accuracy: Accuracy, mode: Mode = Mode.RATE
    ) -> Solution:
        is_absolute = accuracy.relative is None and mode is Mode.RATE
        process = self.process.for_absolute_error if is_absolute else self.process
        return RenewalSolver(process, self._by_column(reward), t.max(initial=0)).solve(t, accuracy, mode)

    def in_cycle(self, reward: RewardVectors | None, t: Floats, mode: Mode) -> Solution:
        if self._lattice is None or not self._lattice.offsets:
            return super().in_cycle(reward, t, mode)
        long_run = self.long_run
        values, rounding = self._lattice.earned(
            long_run.visits, self._by_column(reward), t, mode is Mode.TOTAL
        )
        return Solution(values, rounding + long_run.error * np.abs(values), "fixed times summed")

    @cached_property
    def _lattice(self) -> Lattice | None:
        return lattice_of(self.process)

    def _by_column(self, reward: RewardVectors | None) -> Sparse:
        """What each column of the periods earns, or with None which state it stands for."""
        if reward is None:
            return self.lowered.occupancy
        columns = np.zeros(self.lowered.occupancy.shape[0])
        for matrix, values in ((self.lowered.occupancy, reward.state), (self.lowered.firing, reward.edge)):
            if values is not None:
                product_adder(matrix)(values.astype(float), columns)
        return as_column(columns)

    def stationary_start(self) -> InitialDistribution:
        structure, occupation = self.structure, self.long_run
        running = {int(end[edge]) for edge in structure.carried for end in (structure.src, structure.dst)}
        fresh, underway = occupation.time.copy(), []
        for state in (state for state in structure.timers if fresh[state]):
            age = self._ages(occupation, np.eye(1, structure.size, state)[0]) if state in running else None
            underway.append(AgedState(state, fresh[state], age))
            fresh[state] = 0
        return InitialDistribution(fresh, tuple(underway))

    def start_after(self, edges: Bools, occupation: Occupation) -> InitialDistribution:
        structure = self.structure
        carrying = np.zeros(len(edges), dtype=bool)
        carrying[list(structure.carried)] = True
        underway = []
        for state in np.unique(structure.dst[edges & carrying & (occupation.firings > 0)]).tolist():
            into = edges & carrying & (structure.dst == state)
            rates = np.bincount(structure.src[into], structure.rate[into], structure.size).astype(float)
            underway.append(AgedState(state, occupation.firings[into].sum(), self._ages(occupation, rates)))
        return InitialDistribution(super().start_after(edges & ~carrying, occupation).fresh, tuple(underway))

    def _ages(self, occupation: Occupation, weights: Floats) -> Weight:
        """The weight on a running timer's ages, counting each state that it runs in by `weights`."""
        parts = [
            (period, visits * weights[period.states])
            for period, visits in zip(self.lowered.periods, occupation.visits, strict=True)
            if visits and weights[period.states].any()
        ]

        def function(age: Floats) -> Floats:
            return np.asarray(sum(period.chances(age)[:, : len(w)] @ w[:, None] for period, w in parts))

        cuts = max((period.chance_landmarks() for period, _ in parts), key=len)
        # A chance that has underflowed stays 0, and need not be followed along a heavy tail.
        gone = cuts[len(cuts) - int(np.argmax(np.append(function(cuts)[::-1, 0] > 0, True))) :]
        return Weight(function, cuts, gone[0] if 0 < len(gone) < len(cuts) else np.inf)


class SolverFactory:
    """Makes the solvers of one structure, reusing the work that does not depend on the start."""

    def __init__(self, structure: Structure, shared: dict[Hashable, object]) -> None:
        self.structure = structure
        self.lowering = Lowering(structure, shared)

    @cached_property
    def _embedded(self) -> EmbeddedChain:
        return EmbeddedChain(self.structure.rates, np.ones(self.structure.size))

    def from_start(self, start: InitialDistribution) -> ProcessSolver:
        """The solver of the process from `start`."""
        if self.structure.timers:
            return RegenerativeSolver(self.structure, self.lowering.lower(start))
        return MarkovSolver(self.structure, self._embedded, start.fresh)

    def total_times(self, starts: list[InitialDistribution]) -> tuple[Floats, float]:
        """The mean time ever spent in each state, with a row for each start, and its relative error."""
        fresh = np.array([start.fresh for start in starts])
        solver = self.from_start(InitialDistribution(fresh.mean(axis=0)))
        nodes = fresh
        if isinstance(solver, RegenerativeSolver):
            nodes = fresh[:, [period.states[0] for period in solver.lowered.periods]]
        absorption = solver.embedded.absorb(nodes)
        times = np.array([solver.time_in_states(visits) for visits in absorption.visits])
        for row, arriving in zip(times, absorption.arriving, strict=True):
            lasting = reachable(solver.embedded.weights, arriving > 0)
            row[solver.time_in_states(lasting.astype(float)) > 0] = np.inf
        return times, absorption.error + solver.kernel_error

    def with_sink(self, diverted: Bools | None = None, rate: float = 0.0) -> "SolverFactory":
        """The same for `Structure.with_sink`."""
        return SolverFactory(self.structure.with_sink(diverted, rate), self.lowering.shared)
