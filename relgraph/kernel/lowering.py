"""Cut a semi-Markov or Markov-regenerative structure into periods between regenerations.

A period is the stay in one state. Where a named timer keeps its age across exponential jumps, it is the whole
run of that timer, during which the state follows a subordinated Markov chain (Choi, Kulkarni and Trivedi,
1994).
"""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar, cast

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints, Sparse
from relgraph._support.caching import cached_property
from relgraph._support.work import spend
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.graph.overdue import Overdue, overdue
from relgraph.kernel.derived import SubordinatedChain, aged, equilibrium, modulated, residual
from relgraph.kernel.process import Process
from relgraph.kernel.profile import Profile, decay_landmarks, memoryless
from relgraph.kernel.timers import TimerSpec, timer_profile
from relgraph.laws import Deterministic
from relgraph.numerics.compressed import matrix
from relgraph.numerics.correlation import Weight
from relgraph.structure import Structure, Timer

# A subordinated chain is solved by dense matrices, at every node of a quadrature.
_LONGEST_CHAIN = 400
# Conditioning on an age divides by its survival, which must be clear of underflow.
LEAST_SURVIVAL = 1e-250
# The work of a period's columns, for each of its states, and of a new profile.
_WORK_OF_A_STATE, _WORK_OF_A_PROFILE = 6e-5, 6e-4

_Built = TypeVar("_Built")


@attrs.frozen(eq=False)
class AgedState:
    """With this `chance` the system is in `state`, its timers having run for a while.

    `age` is how long. A `Weight` times the timers' survival is the density of that; None is the age met
    at a random instant, in a state across whose jumps no timer runs on. `elapsed` is a further time
    for which the timers are known not to have fired.
    """

    state: int
    chance: float
    age: float | Weight | None
    elapsed: float = 0.0


@attrs.frozen(eq=False)
class InitialDistribution:
    """The chance of having just entered each state, and of being in one whose timers have an age."""

    fresh: Floats
    underway: tuple[AgedState, ...] = ()

    @property
    def chances(self) -> Floats:
        """The chance of being in each state."""
        chances = self.fresh.copy()
        for part in self.underway:
            chances[part.state] += part.chance
        return chances

    def given(self, states: Bools) -> "InitialDistribution | None":
        """The start given that it is in one of these states, or None if it never is."""
        total = self.chances[states].sum()
        parts = (
            attrs.evolve(part, chance=part.chance / total) for part in self.underway if states[part.state]
        )
        return InitialDistribution(self.fresh * states / total, tuple(parts)) if total else None

    def with_sink(self, over: Bools | None = None) -> "InitialDistribution":
        """The same start in a structure with a sink, which takes the chance of the states `over`."""
        if over is None:
            return InitialDistribution(np.append(self.fresh, 0.0), self.underway)
        parts = tuple(part for part in self.underway if not over[part.state])
        return InitialDistribution(np.append(self.fresh * ~over, self.chances[over].sum()), parts)


@attrs.frozen(eq=False, slots=False)
class Period:
    """A period that begins in `states[0]`, and what each of its columns means.

    Column c is column `timing[c]` of `holding`, the timers' own profile, while in `states[owner[c]]`.
    Each of `moves` is a column, a factor and an edge, which fires with the density of their product.
    """

    states: Ints
    chain: SubordinatedChain | None
    draws: tuple[TimerSpec, ...]
    rate: float
    owner: Ints
    timing: Ints
    moves: list[tuple[int, float, int]]
    holding: Profile
    profile: Profile

    def chances(self, x: Floats) -> Floats:
        """The factor of each column that is due to the exponential transitions."""
        if self.chain is None:
            return np.repeat(np.exp(-self.rate * x)[:, None], len(self.owner), axis=1)
        return self.chain.at(0, x)[:, self.owner]

    def chance_landmarks(self) -> Floats:
        """Times between which `chances` changes little."""
        return decay_landmarks(self.rate) if self.chain is None else self.chain.landmarks(self.holding.end)


@attrs.frozen(eq=False)
class Lowered:
    """A process and its meaning. `occupancy` maps its columns to states, and `firing` maps them to edges."""

    process: Process
    periods: list[Period]
    occupancy: Sparse
    firing: Sparse
    fresh: dict[int, int]
    start: InitialDistribution


class Lowering:
    """Builds the periods of one structure as they are needed. `shared` caches their profiles."""

    def __init__(self, structure: Structure, shared: dict[Hashable, object] | None = None) -> None:
        self.structure = structure
        self.shared = {} if shared is None else shared
        self._periods: dict[int, Period] = {}

    def lower(self, start: InitialDistribution, also: Sequence[int] = ()) -> Lowered:
        """Every period that can follow from `start`, or from entering one of the states `also`."""
        structure = self.structure
        periods = [self.underway(part) for part in start.underway]
        fresh: dict[int, int] = {}

        def number(state: int) -> int:
            if state not in fresh:
                fresh[state] = len(periods)
                periods.append(self.period(state))
            return fresh[state]

        for state in (*also, *np.flatnonzero(start.fresh).tolist()):
            number(state)
        held: list[tuple[int, int, float]] = []
        fired: list[tuple[int, int, float]] = []
        jumps: list[tuple[int, int, float]] = []
        offset = 0
        for period in periods:
            held += [(offset + k, state, 1.0) for k, state in enumerate(period.states.tolist())]
            for column, factor, edge in period.moves:
                fired.append((offset + column, edge, factor))
                if edge not in structure.carried:
                    jumps.append((offset + column, number(int(structure.dst[edge])), factor))
            offset += len(period.owner)
        chances = np.zeros(len(periods))
        chances[: len(start.underway)] = [part.chance for part in start.underway]
        chances[list(fresh.values())] = start.fresh[list(fresh)]
        process = Process(
            [period.profile for period in periods], matrix(jumps, offset, len(periods)), chances
        )
        occupancy, firing = matrix(held, offset, structure.size), matrix(fired, offset, len(structure.src))
        return Lowered(process, periods, occupancy, firing, fresh, start)

    def period(self, state: int) -> Period:
        """The period that begins when `state` is entered with its timers new."""
        if state not in self._periods:
            self._periods[state] = self._new_period(state)
        return self._periods[state]

    def underway(self, part: AgedState) -> Period:
        """The rest of a period that is under way."""
        period = self.period(part.state)
        if not period.draws:
            return period
        if part.age is None:
            profile = self._cached(equilibrium, period.profile)
            return attrs.evolve(period, profile=aged(profile, part.elapsed) if part.elapsed else profile)
        if isinstance(part.age, Weight):
            holding, age = self._cached(residual, period.holding, part.age)[0], part.elapsed
        elif due := overdue(self.structure, part.state, part.age):
            return self._fired_at_once(period, due, part.age)
        else:
            holding, age = period.holding, part.age + part.elapsed
        if age and holding.values(np.array([age]))[0, 0] < LEAST_SURVIVAL:
            raise ArgumentError(
                f"age is {age:g}, but a stay in {self.structure.names[part.state]!r} does not last that "
                "long. Give a smaller age, or start in the state that follows."
            )
        return self._with_holding(period, aged(holding, age) if age else holding)

    def _fired_at_once(self, period: Period, due: Overdue, age: float) -> Period:
        """A period of no length. The other timers and states keep their columns, which are never reached."""
        draws = []
        for place, draw in enumerate(period.draws):
            outcomes = [(1 / len(shares),) * len(shares) for shares in draw.outcomes]
            if place == due.place:
                outcomes[0] = due.shares
            law = Deterministic(0 if place == due.place else age)
            draws.append(attrs.evolve(draw, law=law, outcomes=tuple(outcomes)))
        return self._with_holding(period, self._cached(timer_profile, tuple(draws), 0.0))

    def mass(self, state: int, weight: Weight) -> float:
        """The integral of `weight` times the survival of the timers of `state`."""
        return float(self._cached(residual, self.period(state).holding, weight)[1])

    def _with_holding(self, period: Period, holding: Profile) -> Period:
        profile = holding
        if period.chain is not None or period.rate:
            chain = period.chain or SubordinatedChain(np.zeros((1, 1)), np.array([period.rate]))
            starts = np.zeros_like(period.owner)
            profile = modulated(holding, chain, starts, period.owner, period.timing, len(period.states))
        return attrs.evolve(period, holding=holding, profile=profile)

    def _cached(self, build: Callable[..., _Built], *arguments: Hashable) -> _Built:
        key = (build, *arguments)
        if key not in self.shared:
            spend(_WORK_OF_A_PROFILE)
            self.shared[key] = build(*arguments)
        return cast(_Built, self.shared[key])

    @cached_property
    def _running_on(self) -> dict[int, list[int]]:
        """For each state, the edges across which its timer runs on."""
        edges: dict[int, list[int]] = {}
        for edge in self.structure.carried:
            edges.setdefault(int(self.structure.src[edge]), []).append(edge)
        return edges

    def _chain_states(self, state: int) -> list[int]:
        """The states that one run of the timer can pass through, `state` first."""
        states, seen = [state], {state}
        for current in states:
            for dst in self.structure.dst[self._running_on.get(current, [])].tolist():
                if dst not in seen:
                    seen.add(dst)
                    states.append(dst)
            if len(states) > _LONGEST_CHAIN:
                raise UnsupportedError(
                    f"The timer {self.structure.timers[state][0].clock!r} runs on through more than "
                    f"{_LONGEST_CHAIN} states, the most that the exact solver takes."
                )
        return states

    def _new_period(self, state: int) -> Period:
        structure = self.structure
        states = self._chain_states(state)
        spend(_WORK_OF_A_STATE * len(states))
        timers = [structure.timers.get(s, ()) for s in states]
        # States in which a timer has the same shares use the same columns of its profile.
        draws = tuple(
            TimerSpec(
                timer.law,
                tuple(dict.fromkeys(there[i].shares for there in timers)),
                timer.p,
                structure.edge_name(timer.edges[0]),
            )
            for i, timer in enumerate(timers[0])
        )
        timing = _timing(draws, timers)
        outcomes = [(k, edge) for k, there in enumerate(timers) for timer in there for edge in timer.edges]
        rates, leak, rate_moves = self._exponential_moves(states)
        moves = [(len(states) + c, 1.0, edge) for c, (_, edge) in enumerate(outcomes)] + rate_moves
        alone, rate = len(states) == 1, float(leak[0])
        holding = self._cached(timer_profile, draws, 0.0) if draws else self._cached(memoryless, 0.0)
        period = Period(
            states=np.array(states),
            chain=None if alone else SubordinatedChain(rates, leak),
            draws=draws,
            rate=rate,
            owner=np.array([*range(len(states)), *(k for k, _ in outcomes)]),
            timing=np.array([0] * len(states) + timing),
            moves=moves,
            holding=holding,
            profile=holding,
        )
        if not alone:
            return self._with_holding(period, holding)
        if not rate:
            return period
        profile = self._cached(timer_profile, draws, rate) if draws else self._cached(memoryless, rate)
        return attrs.evolve(period, profile=profile)

    def _exponential_moves(self, states: list[int]) -> tuple[Floats, Floats, list[tuple[int, float, int]]]:
        """The rates among a period's states, those at which each ends the period, and all these as moves."""
        structure, place = self.structure, {state: k for k, state in enumerate(states)}
        rates, leak, moves = np.zeros((len(states), len(states))), np.zeros(len(states)), []
        for k, state in enumerate(states):
            for edge in structure.rate_edges(state).tolist():
                moves.append((k, structure.rate[edge], edge))
                if edge not in structure.carried:
                    leak[k] += structure.rate[edge]
                elif structure.dst[edge] != state:
                    rates[k, place[structure.dst[edge]]] += structure.rate[edge]
        return rates, leak, moves


def _timing(draws: Sequence[TimerSpec], timers: Sequence[Sequence[Timer]]) -> list[int]:
    """For each edge of each state's `timers`, the column of the profile of `draws` that has its density."""
    outcomes = [
        (i, shares, k) for i, draw in enumerate(draws) for shares in draw.outcomes for k in range(len(shares))
    ]
    column = {outcome: c for c, outcome in enumerate(outcomes, 1)}
    return [
        column[i, timer.shares, k]
        for in_state in timers
        for i, timer in enumerate(in_state)
        for k in range(len(timer.edges))
    ]
