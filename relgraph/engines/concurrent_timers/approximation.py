"""A model with one basis for each timer, and what follows from it for each kind of question."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Complexes, Floats
from relgraph.engines.concurrent_timers.pools import TimerGraph
from relgraph.numerics.callables import vectorised
from relgraph.solvers.timers.basis import Basis
from relgraph.solvers.timers.calendar import CalendarEvolution
from relgraph.solvers.timers.evolution import Earnings, Evolution, Output
from relgraph.solvers.timers.expansion import Expansion
from relgraph.solvers.timers.resolvent import Generator

# A timer that takes no time is modelled as a very fast one. What others earn meanwhile is far below this.
_NO_FIRING = 1e-40
# A long run is kept under the bytes of its start, unless the start has more entries than this.
_MOST_ENTRIES_IN_A_KEY = 100_000
# The relative rounding error of a long-run rate.
_ROUNDING = 1e-13


class StartVector(NamedTuple):
    """The tensors at a start, and the `states` that it can be in."""

    vector: Complexes
    states: Bools


class Approximation:
    """The phase expansion of `graph`. Timers at the start have run for `age`, and so have calendars."""

    def __init__(
        self,
        graph: TimerGraph,
        bases: Sequence[Basis],
        age: float,
        goal: float,
        instant: float,
        tick: Callable[[], None],
    ) -> None:
        self.graph, self.structure, self._age = graph, graph.structure, age
        self.goal, self._instant, self._tick = goal, instant, tick
        self.expansion = Expansion(
            graph.states, graph.jumps, len(self.structure.src), bases, graph.order, graph.paused
        )
        self.no_edges = np.zeros(len(self.structure.src), dtype=bool)
        self._evolutions: dict[Hashable, Evolution] = {}
        self._stationary: dict[Hashable, Complexes] = {}

    def between_dates(self, alive: Bools, ending: Bools | None = None, discount: float = 0.0) -> Evolution:
        """The process among the `alive` states until an `ending` edge, as if there were no calendar."""
        ending = self.no_edges if ending is None else ending
        key = alive.tobytes(), ending.tobytes(), discount
        if key not in self._evolutions:
            generator = Generator(self.expansion, alive, ending, discount, self._tick)
            shortest = float(self.graph.time_scales.min())
            self._evolutions[key] = Evolution(generator, self.goal, self._instant, shortest)
        return self._evolutions[key]

    def evolution(
        self, alive: Bools, ending: Bools | None = None, discount: float = 0.0
    ) -> Evolution | CalendarEvolution:
        """The process of `between_dates`, with the jumps at the calendars' dates if it has any."""
        between = self.between_dates(alive, ending, discount)
        calendars = [
            calendar._replace(first=max(calendar.first - self._age, 0.0)) for calendar in self.graph.calendars
        ]
        return CalendarEvolution(between, calendars, bool(self.structure.calendars)) if calendars else between

    def reached(self, start: StartVector, ending: Bools | None = None) -> Bools:
        """The states that can follow a start before an `ending` edge."""
        passing, closed = self.graph.fate(start.states, ending)
        return np.asarray(np.any([passing, *closed], axis=0))

    def in_states(self, weights: Floats | Bools) -> Output:
        """The output of the time in states."""
        return Output(weights.astype(float), self.no_edges.astype(float))

    def on_edges(self, weights: Floats | Bools) -> Output:
        """The output of firings."""
        return Output(np.zeros(self.structure.size), weights.astype(float))

    # Starts.

    def entering(self, chances: Floats) -> StartVector:
        """The start in these states."""
        return StartVector(self.expansion.entering(chances, aged=bool(self._age)), chances > 0)

    def chance(self, start: StartVector) -> float:
        """The probability that a start holds."""
        return float((self.expansion.mass @ start.vector).real)

    def within(self, start: StartVector, states: Bools) -> StartVector:
        """The part of a start that lies in these states."""
        return StartVector(start.vector * states[self.expansion.state_of], start.states & states)

    def given(self, start: StartVector, states: Bools) -> StartVector | None:
        """A start given that it is in one of these states, or None if it never is."""
        part = self.within(start, states)
        return part._replace(vector=part.vector / self.chance(part)) if part.vector.any() else None

    def stationary(self, start: StartVector) -> StartVector:
        """The vector of all slots in the long run. There must be no calendar."""
        key = start.vector.tobytes() if self.expansion.size < _MOST_ENTRIES_IN_A_KEY else None
        fates = self._fates(start)
        if key not in self._stationary or key is None:
            self._stationary[key] = sum(
                (chance * self.between_dates(fate.states).stationary(fate.vector) for chance, fate in fates),
                np.zeros(self.expansion.size, dtype=complex),
            )
        return StartVector(self._stationary[key], np.any([fate.states for _, fate in fates], axis=0))

    def before_settling(self, start: StartVector) -> StartVector:
        """The integral of the vector of all slots until a closed class is entered."""
        passing = self.graph.fate(start.states)[0]
        vector = self.within(start, passing).vector
        return StartVector(
            self.between_dates(passing).occupation(vector) if vector.any() else vector, passing
        )

    def tensors(self, slots: StartVector) -> StartVector:
        """A vector of all slots as a start."""
        return slots._replace(vector=slots.vector * (self.expansion.state_of >= 0))

    def after(self, edges: Bools, slots: StartVector) -> StartVector:
        """Where a vector of all slots flows by these edges. It holds their rate, not a probability of 1."""
        vector, states = np.zeros_like(slots.vector), np.zeros_like(slots.states)
        for reading in self.expansion.readings:
            if edges[reading.jump.edge] and slots.states[reading.jump.src]:
                feed = self.expansion.feed(reading)
                np.add.at(vector, feed.row, feed.value * slots.vector[feed.column])
                states[reading.jump.dst] = True
        return StartVector(vector, states)

    def _fates(self, start: StartVector) -> list[tuple[float, StartVector]]:
        """The chance of ending up in each closed class, and a start within it."""
        passing, closed = self.graph.fate(start.states)
        if not passing.any() and len(closed) == 1:
            return [(1.0, StartVector(start.vector, closed[0]))]
        chances = np.ones(1)
        if len(closed) > 1:
            src, dst = self.structure.src, self.structure.dst
            entering = self.until_closed(
                start, [self.on_edges(passing[src] & members[dst]) for members in closed]
            )
            chances = entering.values[:, 0] + [self.chance(self.within(start, members)) for members in closed]
        firsts = (1.0 * (np.arange(len(members)) == np.argmax(members)) for members in closed)
        return [
            (float(chance), StartVector(self.expansion.entering(first), members))
            for chance, first, members in zip(chances, firsts, closed, strict=True)
        ]

    # Answers.

    def at_start(
        self,
        start: StartVector,
        outputs: Sequence[Output],
        counted: bool,
        known_ages: bool,
        ending: Bools | None = None,
    ) -> Floats:
        """Each output's rate at time 0, or if `counted` what it earns in no time.

        A fit is poorest at age 0, so with `known_ages` the rates come from the distributions themselves.
        """
        alive = self.reached(start, ending)
        evolution, between = self.evolution(alive, ending), self.between_dates(alive, ending)
        firings = [self.on_edges(output.edges) for output in outputs]
        if isinstance(evolution, CalendarEvolution):
            vector, earned = evolution.through(start.vector, firings, -1.0, 0.0)
        else:
            vector, passing = between.settled(start.vector)
            earned = between.functionals(firings) @ passing
        if counted:
            return np.where(np.abs(earned) > _NO_FIRING, earned.real, 0.0)[: len(outputs)]
        held = self.expansion.state_of >= 0
        masses = (self.expansion.lasting_mass * vector).real[held]
        chances = np.bincount(self.expansion.state_of[held], masses, self.structure.size)
        chances[np.abs(chances) < _NO_FIRING] = 0
        if known_ages:
            flows = np.zeros(len(self.no_edges))
            for state in np.flatnonzero(chances).tolist():
                flows += chances[state] * self._rates(state, self._age * start.states[state])
            rates = np.array(
                [output.edges[output.edges != 0] @ flows[output.edges != 0] for output in outputs]
            )
        else:
            rates = between.at_once(vector, between.functionals(firings)).real
        return np.asarray(rates + np.array([output.states for output in outputs]) @ chances)

    def _rates(self, state: int, age: float) -> Floats:
        """The rate of each edge out of a state whose timers have this age."""
        rates, at = self.structure.rate * (self.structure.src == state), np.array([age])
        timers = self.structure.timers.get(state, ())
        drawn = np.array([1.0 if timer.p is None else timer.p * timer.law._sf(at)[0] for timer in timers])
        for timer, weight in zip(timers, drawn, strict=True):
            if weight and timer.law._start() < timer.law._end():
                rate = (
                    timer.copies * timer.law._hazard(at)[0] * (1 if timer.p is None else weight / drawn.sum())
                )
                shares = np.array([vectorised(s)(at)[0] if callable(s) else s for s in timer.shares])
                rates[np.array(timer.edges)[shares > 0]] = rate * shares[shares > 0]
        return np.asarray(rates)

    def long_run(self, start: StartVector, outputs: Sequence[Output]) -> Earnings:
        """The long-run rate of each output, as a column."""
        if not self.graph.calendars:
            slots = self.stationary(start)
            residual = max(evolution.residual for evolution in self._evolutions.values())
            values = (self.between_dates(slots.states).functionals(outputs) @ slots.vector).real[:, None]
            return Earnings(values, np.abs(values) * (residual + _ROUNDING))
        parts = [
            (p, self.evolution(fate.states).long_run(fate.vector, outputs)) for p, fate in self._fates(start)
        ]
        return Earnings(*np.sum([p * np.array(part) for p, part in parts], axis=0))

    def in_cycle(self, start: StartVector, outputs: Sequence[Output], t: Floats, order: int) -> Earnings:
        """Each output's rate, or for `order` 1 its total, after a late common date of the calendars."""
        parts = []
        for chance, fate in self._fates(start):
            evolution = self.evolution(fate.states)
            assert isinstance(evolution, CalendarEvolution)
            parts.append(chance * np.array(evolution.in_cycle(fate.vector, outputs, t, order)))
        return Earnings(*np.sum(parts, axis=0))

    def until_closed(
        self,
        start: StartVector,
        outputs: Sequence[Output],
        ending: Bools | None = None,
        timed: bool = False,
    ) -> Earnings:
        """The total of each output until an `ending` edge fires or a closed class is entered."""
        passing = self.graph.fate(start.states, ending)[0]
        vector = self.within(start, passing).vector
        if not vector.any():
            return Earnings(*np.zeros((2, len(outputs), 1 + timed)))
        return self.evolution(passing, ending).until_end(vector, outputs, timed)

    def total(self, start: StartVector, output: Output, discount: float) -> Earnings:
        """The total of an output over all time."""
        if discount:
            return self.evolution(self.reached(start), discount=discount).until_end(start.vector, [output])
        recurring = np.any([np.zeros_like(start.states), *self.graph.fate(start.states)[1]], axis=0)
        recurs = output.states[recurring].any() or output.edges[recurring[self.structure.src]].any()
        if recurs and self.long_run(start, [output]).values[0, 0]:
            return Earnings(np.full((1, 1), math.inf), np.zeros((1, 1)))
        return self.until_closed(start, [output])


def by_small_side(pair: Earnings) -> Earnings:
    """From a row for a probability and one for its complement: the first, by way of whichever is smaller."""
    large = pair.values[:1] > 0.5
    values = np.where(large, 1 - pair.values[1:], pair.values[:1])
    return Earnings(values, np.where(large, pair.error[1:], pair.error[:1]))
