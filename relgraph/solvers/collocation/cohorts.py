"""The states of a structure whose timers all start at dates, together with the timers' ages.

Such a timer, as a repair that a proof test begins, has a known age at every time. Those of one clock that
started at the same instant are a *cohort*, whose age is the number of instants since. With its cohorts a
state is a *node* of a Markov chain whose rates depend only on the time.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from relgraph._support.arrays import Floats, Ints, Sparse
from relgraph._support.work import spend
from relgraph.laws import Law
from relgraph.numerics.compressed import matrix
from relgraph.solvers.collocation.mesh import Unsuitable
from relgraph.structure import Structure

# A clock and an age for each running timer, in order.
Ages: TypeAlias = tuple[tuple[str, int], ...]

# So many nodes take about a tenth of a second from one date to the next.
_MOST_NODES = 4000
_WORK_OF_A_NODE = 5e-5


class Outcome(NamedTuple):
    """With this `chance` a date leads to `state`, by some `edges`."""

    state: int
    chance: float
    edges: tuple[int, ...]


class NodeArrays(NamedTuple):
    """`inflow @ chances` is each node's inflow at constant rates, and `members` counts its cohorts' timers.

    Link k leaves the node `sources[k]` at the hazard of `cohorts[k]`. Times that, it enters the nodes by
    column k of `entering`, and fires the structure's edges by that of `firing`.
    """

    states: Ints
    inflow: Sparse
    leaving: Floats
    members: Sparse
    sources: Ints
    cohorts: Ints
    entering: Sparse
    firing: Sparse


class DatedTimers:
    """A structure in which only dates start timers, and only their own ends stop them; or `Unsuitable`.

    `due[q]` has the calendars that fire at `instants[q]`, in their order. The last instant is the period.
    """

    def __init__(self, structure: Structure, instants: Floats, due: Sequence[Sequence[str]]) -> None:
        self.structure, self.instants, self.due = structure, instants, due
        self.timers = [
            [timer for timer in structure.timers.get(state, ()) if timer.clock not in structure.periods]
            for state in range(structure.size)
        ]
        self.counts = [
            Counter({timer.clock or "": timer.copies for timer in timers}) for timers in self.timers
        ]
        self.laws: dict[str, Law] = {
            timer.clock or "": timer.law for timers in self.timers for timer in timers
        }
        self.timed_edges = [edge for timers in self.timers for timer in timers for edge in timer.edges]
        every = [timer for timers in structure.timers.values() for timer in timers]
        is_plain = not structure.paused and all(
            timer.clock and timer.p is None and not any(map(callable, timer.shares)) for timer in every
        )
        if not is_plain or any(self.counts[state] for state in np.flatnonzero(structure.initial)):
            raise Unsuitable("A timer pauses, branches, or runs from the start.")
        if any(len(law._atoms()[0]) or law._noise(np.ones(1)) is not None for law in self.laws.values()):
            raise Unsuitable("A timer has a fixed time, or is known only to an absolute error.")
        ended = {edge: timer.clock or "" for timer in every for edge in timer.edges}
        if not all(self._keeps_ages(edge, ended.get(edge)) for edge in range(len(structure.src))):
            raise Unsuitable("A timer starts or stops between dates.")

    def _keeps_ages(self, edge: int, ended: str | None) -> bool:
        structure = self.structure
        going_on = self.counts[structure.src[edge]] - Counter([ended])
        after = self.counts[structure.dst[edge]]
        if not set(going_on) <= set(structure.carried.get(edge, ())):
            return False
        return bool(going_on <= after if ended in structure.periods else going_on == after)

    def outcomes(self, state: int, calendars: Sequence[str]) -> list[Outcome]:
        """What some calendars that fire in turn make of a state."""
        structure, found = self.structure, [Outcome(state, 1.0, ())]
        for clock in calendars:
            found = [
                Outcome(int(structure.dst[edge]), before.chance * share, (*before.edges, edge))
                for before in found
                for timer in structure.timers[before.state]
                if timer.clock == clock
                for edge, share in zip(timer.edges, np.array(timer.shares, dtype=float).tolist(), strict=True)
            ]
        return found


class Nodes:
    """The nodes met so far, with all that they lead to before the next instant."""

    def __init__(self, timers: DatedTimers) -> None:
        self._timers, self._structure = timers, timers.structure
        self.keys: list[tuple[int, Ages]] = []
        self.cohorts: dict[tuple[str, int], int] = {}
        self._numbers: dict[tuple[int, Ages], int] = {}
        self._rates: list[tuple[int, int, float]] = []
        self._links: list[tuple[int, int, int, int, float]] = []
        self._images: dict[tuple[int, int], list[tuple[int, float]]] = {}
        self._arrays: NodeArrays | None = None

    def number(self, state: int, ages: Ages) -> int:
        """The number of a node, which may be new."""
        done = len(self.keys)
        number = self._added(state, ages)
        while done < len(self.keys):
            self._add_links(done)
            done += 1
        return number

    def _added(self, state: int, ages: Ages) -> int:
        if (number := self._numbers.setdefault((state, ages), len(self.keys))) == len(self.keys):
            if number == _MOST_NODES:
                raise Unsuitable("Its timers can have too many different ages.")
            self.keys.append((state, ages))
        return number

    def _add_links(self, node: int) -> None:
        spend(_WORK_OF_A_NODE)
        structure, (state, ages) = self._structure, self.keys[node]
        for edge in structure.rate_edges(state).tolist():
            self._rates.append((self._added(int(structure.dst[edge]), ages), node, structure.rate[edge]))
        for (clock, age), copies in Counter(ages).items():
            place, cohort = ages.index((clock, age)), self.cohorts.setdefault((clock, age), len(self.cohorts))
            timer = next(timer for timer in self._timers.timers[state] if timer.clock == clock)
            for edge, share in zip(timer.edges, np.array(timer.shares, dtype=float).tolist(), strict=True):
                target = self._added(int(structure.dst[edge]), ages[:place] + ages[place + 1 :])
                self._links.append((node, cohort, target, edge, copies * share))

    def after(self, node: int, instant: int) -> list[tuple[int, float]]:
        """The nodes that an instant makes of one, and their chances."""
        if (node, instant) not in self._images:
            (state, ages), timers = self.keys[node], self._timers
            older, found = [(clock, age + 1) for clock, age in ages], []
            for target, chance, _ in timers.outcomes(state, timers.due[instant]):
                started = [(clock, 0) for clock in (timers.counts[target] - timers.counts[state]).elements()]
                found.append((self.number(target, tuple(sorted(older + started))), chance))
            self._images[node, instant] = found
        return self._images[node, instant]

    @property
    def arrays(self) -> NodeArrays:
        """The chain on the nodes met so far."""
        size = len(self.keys)
        if self._arrays is None or len(self._arrays.states) < size:
            inflow, links = matrix(self._rates, size, size), np.array(self._links).reshape(-1, 5)
            sources, cohorts, targets, edges = links[:, :4].T.astype(int)
            timers = [
                (node, self.cohorts[age], 1.0) for node, (_, ages) in enumerate(self.keys) for age in ages
            ]
            factors, each = links[:, 4], np.arange(len(links))
            self._arrays = NodeArrays(
                np.array([state for state, _ in self.keys]),
                inflow,
                inflow.sum(axis=0),
                matrix(timers, size, len(self.cohorts)),
                sources,
                cohorts,
                sparse.csr_array((factors, (targets, each)), shape=(size, len(links))),
                sparse.csr_array((factors, (edges, each)), shape=(len(self._structure.src), len(links))),
            )
        return self._arrays
