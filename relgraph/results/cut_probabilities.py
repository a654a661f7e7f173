"""The probability that all members of a cut set are down together."""

import contextlib
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.work import Meter
from relgraph.assembly.independence.modules import Module
from relgraph.assembly.logic.cut_structure import Member
from relgraph.assembly.options import single_copy
from relgraph.assembly.plant import Plant
from relgraph.assembly.states.general import Exploration
from relgraph.compiled import Compiled
from relgraph.dsl.components import Assembly, Component, Leaf
from relgraph.dsl.redundancy import Standby
from relgraph.engines.choice import expect, limited
from relgraph.engines.guard import check_each
from relgraph.engines.product_form.aims import safe_aims
from relgraph.engines.product_form.combination import METHOD, Samples
from relgraph.engines.product_form.modules import ModuleSolver, solvers_for
from relgraph.engines.product_form.sampled_mean import mean_with_error
from relgraph.engines.product_form.solver import combined
from relgraph.engines.registry import forecast, solve
from relgraph.errors import UnsupportedError, listed
from relgraph.graph.limits import TooManyStates
from relgraph.laws import Law
from relgraph.measures import MEASURES
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.query import Query
from relgraph.solvers.solution import Solution

# The states of parts that depend on one another are listed up to this size.
_MOST_STATES = 100_000
# The sets are of use without their probabilities, which get one part in so many of the limit of a measure.
_SHARE_OF_THE_LIMIT = 2
# The search for the likeliest sets adds whole numbers, so that ties are exact. A member's cost is minus the
# logarithm of its probability, times this.
_COST_SCALE = 2**44
# Minus the logarithm of a probability of 0: more than that of any positive float.
_IMPOSSIBLE = 10_000.0
# Parts that are never repaired are all down in the long run. Their ties go to the earliest failure.
_TIE_BREAK = 1e-8
# An early failure is one within the shortest median life divided by this.
_EARLY = 100

# A part, and the number of its copy if the copies differ in age.
Alike: TypeAlias = tuple[Leaf | Standby, int | None]


class CutProbabilities:
    """At one time, or in the long run. `unsolved` has the leaves whose joint probabilities are not known."""

    def __init__(self, system: Compiled, members: Sequence[Member], t: float) -> None:
        assert system.plant is not None
        self._system, self._plant, self._members, self._t = system, system.plant, members, t
        # No simulation gives these. Where the quickest method is wanted, all parts share a limit of work.
        self._meter = Meter(system.policy.most_work / _SHARE_OF_THE_LIMIT)
        self._samples, solvers = self._sampled(t)
        self._solvers: dict[Leaf | Standby, list[ModuleSolver]] = defaultdict(list)
        for solver in solvers:
            parts: list[Leaf | Standby] = [*solver.module.leaves, *self._standbys(solver.module)]
            for part in parts:
                self._solvers[part].append(solver)
        self._by_solver: dict[ModuleSolver, Floats] = {}
        self._by_counts: dict[frozenset[tuple[Alike, int]], Floats] = {}
        self.unsolved: dict[Leaf, None] = {}

    def _solve(self, system: Compiled, query: Query) -> Solution:
        if self._meter.budget == math.inf:
            return solve(system, query)
        with limited(self._meter):
            expect(forecast(system, query))
            return solve(system, query)

    def _sampled(self, t: float) -> tuple[Samples, list[ModuleSolver]]:
        system, plant = self._system, self._plant
        if parts := system.finest_decomposition:
            with contextlib.suppress(UnsupportedError, DiagramTooLarge):
                solvers, combination = combined(parts, safe_aims(parts.modules, system.tol), self._solve)
                return combination.samples(t), solvers
        whole = Module(system, "", plant.leaves, 1, {})
        return Samples(np.array([t]), np.ones(1)), solvers_for(
            [whole], safe_aims([whole], system.tol), self._solve
        )

    def _standbys(self, module: Module) -> list[Standby]:
        return module.plant.standbys if module.plant and not module.prefix else []

    def _solver(self, member: Member) -> ModuleSolver:
        """Copies that are tested in turn have a solver each. Other copies share one."""
        solvers = self._solvers[member.part]
        return solvers[member.copy if len(solvers) > 1 else 0]

    def alike(self, member: Member) -> Alike:
        """What a member has in common with those that can stand for it."""
        return member.part, member.copy if self._plant.has_several_ages(member.part) else None

    def _is_independent(self, solver: ModuleSolver) -> bool:
        return bool(solver.module.working) and solver.module.leaves[0] not in self._plant.tied_leaves

    @property
    def multiply(self) -> bool:
        """Whether a set's probability is the product of its members'."""
        solvers = itertools.chain.from_iterable(self._solvers.values())
        return len(self._samples.times) == 1 and all(map(self._is_independent, solvers))

    def of(self, numbers: Sequence[int]) -> float:
        """The probability of a set of members, or NaN. It is unchecked, and only serves to sort sets."""
        return float(self._bounds(numbers)[0] @ self._samples.weights)

    def checked(self, sets: Sequence[Sequence[int]]) -> list[float]:
        """The probability of each set. It warns if one is less accurate than an unavailability must be."""
        found = np.reshape(
            [mean_with_error(self._bounds(numbers), self._samples.weights) for numbers in sets], (-1, 2)
        )
        names = [
            f"The probability of the cut set {listed([self._members[k].name for k in numbers])}"
            for numbers in sets
        ]
        is_fitted = any(solver.is_fitted for solvers in self._solvers.values() for solver in solvers)
        solution = Solution(found[:, :1], found[:, 1:], METHOD, is_fitted=is_fitted)
        check_each(names, self._t, solution, MEASURES["unavailability"].accuracy(self._system.tol))
        return [float(value) for value in found[:, 0]]

    def _bounds(self, numbers: Sequence[int]) -> Floats:
        """A row for the probability at each sampled time, and one for its upper bound."""
        groups = defaultdict(list)
        for member in (self._members[k] for k in numbers):
            groups[self._solver(member)].append(self.alike(member))
        chances = np.ones((2, len(self._samples.weights)))
        for solver, parts in groups.items():
            if self._is_independent(solver):
                chances = chances * self._alone(solver) ** len(parts)
            else:
                chances = chances * self._together(solver, frozenset(Counter(parts).items()))
        return chances

    def _alone(self, solver: ModuleSolver) -> Floats:
        if solver not in self._by_solver:
            try:
                self._by_solver[solver] = solver.outcomes(self._samples.times, self._samples.use)[:, 1]
            except UnsupportedError:
                self._by_solver[solver] = np.full(1, np.nan)
                self.unsolved[solver.module.leaves[0]] = None
        return self._by_solver[solver]

    def _states(self, solver: ModuleSolver) -> Floats | None:
        if solver not in self._by_solver:
            self._by_solver[solver] = np.zeros(0)
            with contextlib.suppress(UnsupportedError, TooManyStates):
                # Where no solver takes these parts, this says so before their states are listed.
                solver.outcomes(self._samples.times, self._samples.use)
                if solver.module.system.is_listed and solver.module.system.fits(_MOST_STATES):
                    found = solver._reward("states", self._samples.times, self._samples.use)
                    self._by_solver[solver] = np.array([found.values, found.values + found.error])
        if not self._by_solver[solver].size:
            self.unsolved |= dict.fromkeys(solver.module.leaves)
        return self._by_solver[solver] if self._by_solver[solver].size else None

    def _together(self, solver: ModuleSolver, counts: frozenset[tuple[Alike, int]]) -> Floats:
        """The probability that given copies of dependent parts are down, summed over their joint states.

        A state only counts the copies that are down. Where they are alike, each choice of them is as likely.
        """
        if counts not in self._by_counts and (states := self._states(solver)) is not None:
            listing, holds = solver.module.system.listing, np.ones(states.shape[2])
            for (part, copy), count in counts:
                if isinstance(part, Standby):
                    able = sum(listing.working(branch) for branch in part.parts) >= part.running
                    holds = holds * (able & (listing.working(part) == 0))
                    continue
                if copy is not None:
                    assert isinstance(listing, Exploration)
                    holds = holds * (1 - listing.copy_working(part, copy))
                    continue
                down = part.count - listing.working(part)
                for k in range(count):
                    holds = holds * np.maximum(down - k, 0) / (part.count - k)
            self._by_counts[counts] = states @ holds
        return self._by_counts.get(counts, np.full(1, np.nan))

    def costs(self, relevant: set[int]) -> list[int]:
        """For each member, minus the logarithm of its probability. One that is not known is taken alone."""
        known: dict[tuple[Alike, ModuleSolver], int] = {}
        lasting: dict[Leaf | Standby, Law] = {
            component: life.law
            for component, machine in self._plant.machines.items()
            for life in sorted(machine.lives, key=lambda life: -life.law.mean())
            if all(edge.dst in machine.lost_modes for edge in life.edges)
        }
        lives = [life.ppf(0.5) for life in lasting.values()]
        for number in relevant:
            member = self._members[number]
            part, key = member.part, (self.alike(member), self._solver(member))
            if key in known:
                continue
            chance = 1 - part.switch if isinstance(part, Standby) else self.of([number])
            if math.isnan(chance) and isinstance(part, Leaf):
                chance = self._by_itself(part)
            is_lasting = part in lasting and np.isinf(self._samples.times[0])
            early = float(lasting[part].cdf(min(lives) / _EARLY)) if is_lasting else 1.0
            known[key] = round(_COST_SCALE * (_cost(chance) + _TIE_BREAK * _cost(early)))
        return [known.get((self.alike(member), self._solver(member)), 0) for member in self._members]

    def _by_itself(self, leaf: Leaf) -> float:
        """The unavailability of one copy with its own crew and stock, or 1 if even that is not known."""
        source = (
            Plant(Assembly(single_copy(leaf))) if isinstance(leaf, Component) else self._plant.inner[leaf]
        )
        module = Module(Compiled(source, self._system.tol), "", [leaf], 1, {leaf: np.array([1, 0])})
        times = self._samples.times if len(self._samples.times) == 1 else np.array([math.inf])
        with contextlib.suppress(UnsupportedError):
            aims = safe_aims([module], self._system.tol)
            return float(solvers_for([module], aims, self._solve)[0].outcomes(times)[0, 1, 0])
        return 1.0


def _cost(chance: float) -> float:
    return -math.log(min(chance, 1.0)) if chance > 0 else _IMPOSSIBLE
