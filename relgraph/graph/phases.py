"""The method of phases (Neuts, 1981): phase-type timers become exponential phases, which join the state."""

import itertools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.graph.convert import scaled_share
from relgraph.numerics.propagator import Propagator
from relgraph.structure import LazyNames, Structure, StructureBuilder, Timer

# A timer's phases are a dense matrix, which may have about this many entries for each state that is allowed.
_ENTRIES_PER_STATE = 20
# So many more phases are allowed, however low the limit on states.
_SPARE_PHASES = 256
# An exit rate within this fraction of a phase's total rate, for each phase, is rounding.
_ROUNDING = 1e-15


@attrs.frozen(eq=False)
class _Phases:
    """One coordinate of an expanded state. `exits` has an edge, and its rate from each phase."""

    clock: str | None
    initial: Floats
    between: Floats
    exits: list[tuple[int, Floats]]


@attrs.frozen(eq=False)
class Phased:
    """An expanded structure. `origin` and `edge_origin` give the old numbers; a change of phase has -1."""

    structure: Structure
    origin: Ints
    edge_origin: Ints
    _coordinates: list[list[_Phases]]

    def entered(self, chances: Floats, age: float = 0.0) -> Floats:
        """The chances of the new states, from those of old ones in which the stay has lasted `age`."""
        result = np.zeros(len(self.origin))
        for state in np.flatnonzero(chances):
            first = int(np.searchsorted(self.origin, state))
            joint = np.ones(1)
            for phases in self._coordinates[state]:
                joint = np.outer(joint, _after(phases, age)).ravel()
            result[first : first + len(joint)] = chances[state] * joint
        return result


def _after(phases: _Phases, age: float) -> Floats:
    if not age:
        return phases.initial
    leak = np.sum([rates for _, rates in phases.exits], axis=0)
    occupancy = Propagator(phases.between, leak).at(phases.initial, np.array([age]))[0]
    return np.asarray(occupancy / occupancy.sum()) if occupancy.any() else occupancy


def has_phases(timer: Timer) -> bool:
    """Whether a timer can be expanded."""
    return timer.law._phase_count() is not None and not any(callable(share) for share in timer.shares)


def fully_expanded(structure: Structure, most_states: int) -> Phased | None:
    """A Markov structure, or None if some distribution has no phases or there would be too many states."""
    if all(has_phases(timer) for timers in structure.timers.values() for timer in timers):
        return _expanded(structure, lambda state: True, most_states)
    return None


def untangled(structure: Structure, most_states: int) -> Phased | None:
    """The structure with phases wherever timers run on across jumps, or None if that is too large."""
    touched = {int(end[edge]) for edge in structure.carried for end in (structure.src, structure.dst)}
    return _expanded(structure, touched.__contains__, most_states)


def _expanded(structure: Structure, chosen: Callable[[int], bool], most_states: int) -> Phased | None:
    most_phases = math.isqrt(_ENTRIES_PER_STATE * most_states) + _SPARE_PHASES
    phased, kept, sizes = [], [], []
    for state in range(structure.size):
        expanded: list[Timer] = []
        others: list[Timer] = []
        for timer in structure.timers.get(state, ()):
            (expanded if chosen(state) and has_phases(timer) else others).append(timer)
        counts = [timer.law._phase_count() or 0 for timer in expanded]
        if sum(counts) > most_phases:
            return None
        # Only one branch of a draw runs, while the timers of a race run together.
        is_draw = bool(expanded) and expanded[0].p is not None
        sizes.append(sum(counts) if is_draw else math.prod(counts))
        phased.append(expanded)
        kept.append(others)
    if sum(sizes) > most_states:
        return None
    return _Expander(structure, [_coordinates(timers) for timers in phased], kept, sizes).finish()


def _coordinates(timers: list[Timer]) -> list[_Phases]:
    """A coordinate for each timer of a race, or one for all the branches of a draw."""
    from scipy.linalg import block_diag

    result = []
    for group in [timers] if timers and timers[0].p is not None else [[timer] for timer in timers]:
        initials, generators = zip(*(timer.law._phases() for timer in group), strict=True)
        T = block_diag(*generators)
        owner = np.repeat(np.arange(len(group)), [len(initial) for initial in initials])
        leaving = -T.sum(axis=1)
        leaving[leaving < -_ROUNDING * len(T) * T.diagonal()] = 0
        exits = [
            (edge, leaving * (owner == i) * np.asarray(share))
            for i, timer in enumerate(group)
            for edge, share in zip(timer.edges, timer.shares, strict=True)
        ]
        initial = np.concatenate(
            [(timer.p or 1.0) * alpha for timer, alpha in zip(group, initials, strict=True)]
        )
        result.append(_Phases(group[0].clock, initial, T - np.diag(T.diagonal()), exits))
    return result


class _Expander:
    def __init__(
        self, old: Structure, coordinates: list[list[_Phases]], kept: list[list[Timer]], sizes: list[int]
    ) -> None:
        self.old, self.coordinates, self.kept = old, coordinates, kept
        self.first = np.cumsum([0, *sizes]).tolist()
        self.origin = np.repeat(np.arange(old.size), sizes)
        self.builder = StructureBuilder()
        self.edge_origin: list[int] = []

    def finish(self) -> Phased:
        old, origin, first = self.old, self.origin, self.first
        for state, coordinates in enumerate(self.coordinates):
            for phases in itertools.product(*(range(len(c.initial)) for c in coordinates)):
                self._add_exits(state, phases)

        def name_of(i: int) -> str:
            state = int(origin[i])
            return old.names[state] + (
                f" ({i - first[state] + 1})" if first[state + 1] > first[state] + 1 else ""
            )

        structure = self.builder.finish(
            names=LazyNames(len(origin), name_of),
            up=old.up[origin],
            initial=np.zeros(len(origin)),
            cost=old.cost[origin],
            name=old.name,
            time_unit=old.time_unit,
        )
        phased = Phased(structure, origin, np.array(self.edge_origin, dtype=int), self.coordinates)
        return attrs.evolve(phased, structure=attrs.evolve(structure, initial=phased.entered(old.initial)))

    def _number(self, state: int, phases: tuple[int, ...]) -> int:
        place = 0
        for phase, coordinate in zip(phases, self.coordinates[state], strict=True):
            place = place * len(coordinate.initial) + phase
        return int(self.first[state] + place)

    def _add_exits(self, state: int, phases: tuple[int, ...]) -> None:
        src = self._number(state, phases)
        for edge in self.old.rate_edges(state).tolist():
            for dst, chance in self._landings(edge, state, phases):
                self._add(src, dst, self.old.rate[edge] * chance, edge)
        for k, (phase, coordinate) in enumerate(zip(phases, self.coordinates[state], strict=True)):
            for following in np.flatnonzero(coordinate.between[phase]).tolist():
                dst = self._number(state, (*phases[:k], following, *phases[k + 1 :]))
                self.builder.add_edge(src, dst, coordinate.between[phase, following], 0.0, None)
                self.edge_origin.append(-1)
            for edge, rates in coordinate.exits:
                for dst, chance in self._landings(edge, state, phases) if rates[phase] else ():
                    self._add(src, dst, rates[phase] * chance, edge)
        for timer, clock in zip(self.kept[state], self._clocks(state), strict=True):
            outcomes = [
                (self._add(src, dst, 0.0, edge), scaled_share(share, chance))
                for edge, share in zip(timer.edges, timer.shares, strict=True)
                for dst, chance in self._landings(edge, state, phases)
            ]
            edges, shares = zip(*outcomes, strict=True)
            self.builder.add_timer(src, Timer(timer.law, edges, shares, clock, timer.p))

    def _clocks(self, state: int) -> list[str | None]:
        """A timer that stays needs a name, so as to run on across the changes of phase beside it."""
        if not self.coordinates[state]:
            return [timer.clock for timer in self.kept[state]]
        return [
            timer.clock or self.old.edge_name(timer.edges[0]) + f" in state {state}"
            for timer in self.kept[state]
        ]

    def _add(self, src: int, dst: int, rate: float, edge: int) -> int:
        old, carried = self.old, self.old.carried.get(edge, ())
        restarts = tuple(
            clock for clock in self._clocks(int(old.src[edge])) if clock and clock not in carried
        )
        self.edge_origin.append(edge)
        return self.builder.add_edge(src, dst, rate, old.edge_cost[edge], old.edge_name(edge), restarts)

    def _landings(self, edge: int, state: int, phases: tuple[int, ...]) -> Iterator[tuple[int, float]]:
        """The new states that an edge leads to, and their chances."""
        dst, carried = int(self.old.dst[edge]), self.old.carried.get(edge, ())
        running = {c.clock: phase for c, phase in zip(self.coordinates[state], phases, strict=True)}
        options = [
            [(running[c.clock], 1.0)]
            if c.clock in carried
            else [(phase, c.initial[phase]) for phase in np.flatnonzero(c.initial).tolist()]
            for c in self.coordinates[dst]
        ]
        for combination in itertools.product(*options):
            yield self._number(dst, tuple(p for p, _ in combination)), math.prod(c for _, c in combination)
