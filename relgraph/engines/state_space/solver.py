"""Each kind of query on one structure, as rewards and first passages of its process."""

import math
import weakref

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.engines.query_kinds import is_mean_outage
from relgraph.engines.rewards import RewardVectors, as_vectors, net_of_gains
from relgraph.engines.state_space.interval import interval_reliability
from relgraph.engines.state_space.missions import continuous_mission, total_mission
from relgraph.engines.state_space.passage import FirstPassage
from relgraph.engines.state_space.preparation import PreparedStructure
from relgraph.engines.state_space.processes import ProcessSolver
from relgraph.engines.times import discounted_time, long_run_solution, over_requirements, over_time
from relgraph.engines.undefined import never_down, never_up, no_cycles
from relgraph.graph.naming import Names
from relgraph.query import (
    InitialCondition,
    MissionQuery,
    PassageQuery,
    PassageTime,
    Query,
    RewardQuery,
    SojournQuery,
)
from relgraph.solvers.solution import LONG_RUN_ERROR, Mode, Solution, joined


class StateSpaceSolver(PreparedStructure):
    """Answers queries on one structure, and keeps what later ones can use again."""

    def solve(self, query: Query) -> Solution:
        """The answer to any query."""
        if isinstance(query, RewardQuery):
            return self._reward(query)
        if isinstance(query, PassageQuery):
            return self._first_passage(query)
        if isinstance(query, SojournQuery):
            return self._sojourn_times(query.states)
        assert isinstance(query, MissionQuery)
        return self._interval(query) if query.kind == "interval" else self._mission(query)

    def extremes(self, start: InitialCondition) -> tuple[float, float]:
        """The longest mean time before any jump, and the least chance of one."""
        return self._process(start).extremes()

    # Rewards.

    def _reward(self, query: RewardQuery) -> Solution:
        if query.reward == "states":
            return self._state_probabilities(query)
        if query.reward == "cost":
            return self._cost(query)
        declared = as_vectors(query.reward, Names(self.declared, self._aliases))
        return self._earned(self._lifted(declared), query)

    def _state_probabilities(self, query: RewardQuery) -> Solution:
        process = self._process(query.start)

        def finite(x: Floats) -> Solution:
            if query.in_cycle:
                return process.in_cycle(None, x, query.mode)
            return process.transient(None, x, query.accuracy)

        found = over_time(
            np.full(len(query.t), np.inf) if query.start.stationary else query.t,
            finite,
            lambda: long_run_solution(process.long_run.time, process.long_run.error),
            self.structure.size,
        )
        # The chances sum to 1, so whatever they miss of it is an error of at least one of them.
        missing = np.abs(1 - found.values.sum(axis=1, keepdims=True))
        unseen = missing > found.error.sum(axis=1, keepdims=True) + LONG_RUN_ERROR
        return Solution(
            self._merged(found.values), self._merged(found.error) + missing * unseen, found.method
        )

    def _earned(
        self, reward: RewardVectors, query: RewardQuery, process: ProcessSolver | None = None
    ) -> Solution:
        followed, mode = process or self._process(query.start), query.mode
        accuracy = attrs.evolve(query.accuracy, integrated_to=query.integrated_to * (mode is Mode.RATE))

        def rate() -> Solution:
            return long_run_solution(followed.long_run.earned(reward), followed.long_run.error)

        def finite(x: Floats) -> Solution:
            if query.in_cycle:
                return followed.in_cycle(reward, x, mode)
            if query.start.stationary:
                steady, span = rate(), (x[:, None] if mode is Mode.TOTAL else np.ones((len(x), 1)))
                return Solution(steady.values * span, steady.error * span, steady.method)
            if mode is not Mode.AVERAGE or x[0]:
                return followed.transient(reward, x, accuracy, mode)
            later = [followed.transient(reward, x[1:], accuracy, mode)] if len(x) > 1 else []
            return joined([followed.transient(reward, x[:1], accuracy), *later])

        def total() -> Solution:
            if rate().values[0, 0]:
                return long_run_solution(math.inf, 0.0)
            passing = followed.before_absorption
            return long_run_solution(0.0 if query.start.stationary else passing.earned(reward), passing.error)

        return over_time(query.t, finite, total if mode is Mode.TOTAL else rate)

    def _cost(self, query: RewardQuery) -> Solution:
        structure, process, discount = self.structure, None, query.discount
        if discount and query.start.stationary:
            return self._cost(attrs.evolve(query, t=discounted_time(query.t, discount), discount=0.0))
        if discount:
            # Discounting is stopping the count of costs at an exponential time.
            solvers = self._solvers.with_sink(rate=discount)
            structure, process = solvers.structure, solvers.from_start(self._start(query.start).with_sink())
        costs = RewardVectors(structure.cost, structure.edge_cost)
        return net_of_gains(costs, query, lambda reward, asked: self._earned(reward, asked, process))

    # First passages.

    def _first_passage(self, query: PassageQuery) -> Solution:
        start, is_mean = query.start, query.statistic == "mean"
        if query.passage == "time_to_failure" and is_mean and start.stationary and not self._is_ever_up:
            return long_run_solution(math.nan, 0.0)
        if is_mean_outage(query) and self._keeps_failing:
            return self._mean_outage()
        passage = self._passage_of(query.passage, start)
        if passage is not None:
            return passage.statistic(query.statistic, query.t, query.accuracy)
        if not is_mean:
            raise never_down(self.declared)
        # Outages that never begin in the long run, in a system that is down then, have no finite mean.
        stays_down = start.is_default and self._default_process.long_run.time[~self.structure.up].any()
        return long_run_solution(math.inf if stays_down else math.nan, 0.0)

    @property
    def _is_ever_up(self) -> bool:
        return bool(self._default_process.long_run.time[self.structure.up].any())

    def _mean_outage(self) -> Solution:
        """By Little's law, which needs neither a second solution nor the age of a timer at each failure."""
        long_run = self._default_process.long_run
        down, failures = RewardVectors(state=~self.structure.up), RewardVectors(edge=self.structure.failures)
        return long_run_solution(long_run.earned(down) / long_run.earned(failures), 2 * long_run.error)

    @cached_property
    def _passages(self) -> "weakref.WeakKeyDictionary[InitialCondition, dict[str, FirstPassage | None]]":
        """Those of each start that is still in use, as by a distribution."""
        return weakref.WeakKeyDictionary()

    def _passage_of(self, name: PassageTime, start: InitialCondition) -> FirstPassage | None:
        known = self._passages.setdefault(start, {})
        if name not in known:
            if name == "time_to_failure":
                known[name] = self._time_to_failure(start)
            else:
                known[name] = (
                    self._time_to_repair(start) if name == "time_to_repair" else self._spell(name, start)
                )
        return known[name]

    def _time_to_failure(self, condition: InitialCondition) -> FirstPassage:
        start = self._start(condition)
        given_up = start.given(self.structure.up) if condition.stationary else start
        if given_up is None:
            raise never_up()
        return self._until_failure(given_up)

    def _time_to_repair(self, condition: InitialCondition) -> FirstPassage | None:
        """By default from where outages begin: in the long run, or failing that before it."""
        process, down, initial = self._default_process, ~self.structure.up, self._start(condition)
        if condition.is_default:
            start = (
                process.start_after(self.structure.failures, process.long_run).given(down)
                or process.start_after(self.structure.failures, process.before_absorption).given(down)
                or initial.given(down)
            )
        else:
            start = initial.given(down) if condition.stationary else initial
        return None if start is None else self._passage(self._repairing, start, self.structure.up)

    def _spell(self, name: PassageTime, condition: InitialCondition) -> FirstPassage:
        process = self._process(condition)
        first = self.structure.failures if name == "down_time" else self.structure.repairs
        start = process.start_after(first, process.long_run).given(np.ones(self.structure.size, dtype=bool))
        if start is None:
            raise no_cycles()
        return (
            self._until_failure(start) if name == "up_time" else self._passage(self._repairing, start, None)
        )

    def _sojourn_times(self, states: Ints) -> Solution:
        inside = np.isin(np.arange(self.declared.size), states)
        within = inside if self._phased is None else inside[self._phased.origin]
        leaving = self._solvers.with_sink(within[self.structure.src] & ~within[self.structure.dst])
        entered = (InitialCondition(np.eye(1, len(inside), state)[0]) for state in states.tolist())
        times, error = leaving.total_times([self._start(start).with_sink() for start in entered])
        return long_run_solution(self._merged(times[:, :-1])[:, states], error)

    # Missions.

    def _interval(self, query: MissionQuery) -> Solution:
        def limit() -> Solution:
            start = self._process(query.start).stationary_start()
            return self._until_failure(start).survival(np.array([query.length]))

        def finite(x: Floats) -> Solution:
            start = self._start(query.start)
            return interval_reliability(self._solvers, self._failing, start, x, query.length, self.tol)

        return over_time(np.full(len(query.t), np.inf) if query.start.stationary else query.t, finite, limit)

    def _mission(self, query: MissionQuery) -> Solution:
        if self._phased is not None and self.declared.kind == "semi-markov":
            # Missions go through transforms, where phases only add states.
            return StateSpaceSolver(self.declared, self.tol, prefer_phases=False).solve(query)
        start, solvers, window = self._start(query.start), self._solvers, query.length

        def within(required: Floats) -> Solution:
            if query.kind == "total":
                return total_mission(solvers, start, window, required, self.tol)
            chances = (
                continuous_mission(solvers, self._failing, start, window, x, self.tol)
                for x in required.tolist()
            )
            return joined(list(chances))

        def throughout() -> Solution:
            return self._until_failure(start).survival(np.array([window]))

        return over_requirements(query, self.structure, within, throughout)
