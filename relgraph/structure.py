"""A state graph as arrays: the form that lowering, rewriting and simulation read.

Declared systems reach it through networkx. Generated ones are built in it directly, since a Python
object for each edge would cost more than solving them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, SupportsInt, TypeAlias, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from relgraph._support.arrays import Bools, Floats, Ints, Sparse
from relgraph._support.caching import cached_property
from relgraph.laws import Law
from relgraph.numerics.compressed import sources

# The probability of one outcome of a timer, or a function that gives it from the timer's age.
Share: TypeAlias = float | Callable[[Any], Any]

# With this many edges it pays to test whether they are sorted by source, and so already in CSR order.
_MANY_EDGES = 10_000


@attrs.frozen
class Timer:
    """A timer of one state that a plain rate cannot describe.

    When it fires, one of `edges` is taken, with the matching one of `shares`; a share that is a function
    takes the timer's age. `p` is the chance that this timer is the one drawn on entry, or None in a race.
    Where identical parts are counted, it stands for so many `copies`, each with an age of its own.
    """

    law: Law
    edges: tuple[int, ...]
    shares: tuple[Share, ...] = (1.0,)
    clock: str | None = None
    p: float | None = None
    copies: int = 1


class LazyNames(Sequence[str]):
    """State names that are written out only when asked for."""

    def __init__(self, count: int, name_of: Callable[[int], str]) -> None:
        self._count, self._name_of = count, name_of

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        chosen = range(self._count)[index]
        return self._name_of(chosen) if isinstance(chosen, int) else [self._name_of(i) for i in chosen]

    def __iter__(self) -> Iterator[str]:
        return map(self._name_of, range(self._count))


@attrs.frozen(eq=False, slots=False, kw_only=True, repr=False)
class Structure:
    """States and edges, numbered from 0. Every edge can fire: those of probability 0 are left out.

    An edge with `rate > 0` is exponential and races with everything else in its state. An edge with
    `rate == 0` belongs to one of `timers[src]`. A state whose timers have `p` has no rate edges.
    `label` indexes `labels`, the transition names, and is -1 for an edge that has none.
    `restarts[edge]` names clocks that the edge resets although both its ends have them.
    `paused[state]` has timers without edges, which keep their age there and do not run.
    `calendars` has the time of the first firing of some fixed clocks, which fire in this order if they tie.
    `capacity` is each state's output, if any was declared, and `demand` the output that is wanted.
    """

    names: Sequence[str]
    up: Bools
    initial: Floats
    cost: Floats
    src: Ints
    dst: Ints
    rate: Floats
    edge_cost: Floats
    label: Ints
    labels: tuple[str, ...] = ()
    timers: Mapping[int, tuple[Timer, ...]] = attrs.field(factory=dict)
    restarts: Mapping[int, tuple[str, ...]] = attrs.field(factory=dict)
    paused: Mapping[int, tuple[Timer, ...]] = attrs.field(factory=dict)
    calendars: Mapping[str, float] = attrs.field(factory=dict)
    capacity: Floats | None = None
    demand: float | None = None
    name: str | None = None
    time_unit: str | None = None

    @classmethod
    def of_rates(cls, rates: Sparse, **states: Any) -> "Structure":
        """The Markov chain with an edge for each entry of a canonical CSR array, kept as its `rates`."""
        structure = cls(
            src=sources(rates).astype(np.int32, copy=False),
            dst=rates.indices,
            rate=rates.data,
            edge_cost=np.broadcast_to(0.0, rates.nnz),
            label=np.broadcast_to(np.int32(-1), rates.nnz),
            **states,
        )
        vars(structure).update(rates=rates, _first_edges=rates.indptr)
        return structure

    def __repr__(self) -> str:
        return (
            f"<System {self.name or 'without a name'}: {self.size:,} states, {len(self.src):,} transitions>"
        )

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.up)

    @cached_property
    def index(self) -> dict[str, int]:
        """The number of each state, by name."""
        return {name: i for i, name in enumerate(self.names)}

    @cached_property
    def rates(self) -> Sparse:
        """The total exponential rate between distinct states, as a CSR array."""
        kept, shape = (self.rate > 0) & (self.src != self.dst), (self.size, self.size)
        if self._first_edges is None or not kept.all():
            return sparse.csr_array((self.rate[kept], (self.src[kept], self.dst[kept])), shape=shape)
        rates = sparse.csr_array((self.rate, self.dst, self._first_edges), shape=shape, copy=True)
        rates.sum_duplicates()
        return rates

    @cached_property
    def _first_edges(self) -> Ints | None:
        """The first edge of each state and one past the last, if edges are many and in order of source."""
        if len(self.src) < _MANY_EDGES or (self.src[1:] < self.src[:-1]).any():
            return None
        ends, bounds = np.flatnonzero(self.src[1:] != self.src[:-1]), np.zeros(self.size + 1, self.dst.dtype)
        bounds[self.src[ends] + 1], bounds[self.src[-1] + 1] = ends + 1, len(self.src)
        return np.maximum.accumulate(bounds)

    @cached_property
    def _by_source(self) -> tuple[Ints, Ints]:
        counts = np.bincount(self.src, minlength=self.size)
        return np.argsort(self.src, kind="stable"), np.concatenate([[0], np.cumsum(counts)])

    @cached_property
    def recurring(self) -> tuple[Bools, bool]:
        """Which states recur, of those that the start leads to; and whether they are one closed class."""
        # SciPy's graph routines would slow down the import of the package.
        from relgraph.numerics.reachability import classes, reachable

        links = sparse.csr_array((np.ones(len(self.src)), (self.src, self.dst)), (self.size,) * 2)
        label, closed = classes(links)
        lasting = closed[label] & reachable(links, self.initial > 0)
        return lasting, len(np.unique(label[lasting])) == 1

    @cached_property
    def failures(self) -> Bools:
        """Which edges lead from an up state to a down state."""
        return np.asarray(self.up[self.src] > self.up[self.dst])

    @cached_property
    def repairs(self) -> Bools:
        """Which edges lead from a down state to an up state."""
        return np.asarray(self.up[self.src] < self.up[self.dst])

    def rate_edges(self, state: int) -> Ints:
        """The exponential edges that leave `state`."""
        order, bounds = self._by_source
        edges = order[bounds[state] : bounds[state + 1]]
        return np.asarray(edges[self.rate[edges] > 0])

    def edge_name(self, edge: int) -> str:
        """The name of the transition that an edge belongs to."""
        if self.label[edge] >= 0:
            return self.labels[int(self.label[edge])]
        return f"{self.names[self.src[edge]]}->{self.names[self.dst[edge]]}"

    def transition_names(self) -> list[str]:
        """The name of each transition."""
        return list(
            dict.fromkeys([*self.labels, *map(self.edge_name, np.flatnonzero(self.label < 0).tolist())])
        )

    def names_of(self, states: Iterable[SupportsInt]) -> list[str]:
        """The names of these states."""
        return [self.names[int(state)] for state in states]

    def held(self, state: int) -> tuple[Timer, ...]:
        """The timers of a state: those that run, and then those that are paused."""
        return (*self.timers.get(state, ()), *self.paused.get(state, ()))

    @cached_property
    def has_pauses_or_offsets(self) -> bool:
        """Whether a timer is paused, or a calendar begins out of step. Only some methods follow those."""
        first = self.timers.get(int(np.argmax(self.initial)), ())
        return bool(self.paused) or any(
            self.calendars.get(t.clock or "", t.law._end()) != t.law._end() for t in first
        )

    @cached_property
    def carried(self) -> dict[int, tuple[str, ...]]:
        """For each edge across which some timers keep their age, the clocks of those timers."""
        held = dict.fromkeys([*self.timers, *self.paused])
        clocks = {state: [t.clock for t in self.held(state) if t.clock] for state in held}
        carried = {}
        for state in (state for state, named in clocks.items() if named):
            fired: list[tuple[int, str | None]] = [(int(edge), None) for edge in self.rate_edges(state)]
            fired += [(e, t.clock if t.copies == 1 else None) for t in self.held(state) for e in t.edges]
            for edge, firing in fired:
                there, reset = clocks.get(int(self.dst[edge]), ()), self.restarts.get(edge, ())
                if kept := tuple(
                    clock
                    for clock in clocks[state]
                    if clock != firing and clock in there and clock not in reset
                ):
                    carried[edge] = kept
        return carried

    @cached_property
    def crowded(self) -> list[int]:
        """States where a timer that keeps its age across a jump runs with a second non-exponential one."""
        touched = {int(end[edge]) for edge in self.carried for end in (self.src, self.dst)}
        return sorted(state for state in touched if sum(timer.copies for timer in self.held(state)) > 1)

    @cached_property
    def periods(self) -> dict[str, float]:
        """The interval of each calendar: a fixed clock in every state, which only its firing restarts."""
        periods = {
            timer.clock: timer.law._end()
            for timer in self.timers.get(0, ())
            if timer.clock and timer.copies == 1 and 0 < timer.law._start() == timer.law._end()
        }
        for state in range(self.size if periods else 0):
            clocks = {timer.clock for timer in self.timers.get(state, ()) if timer.copies == 1}
            periods = {clock: period for clock, period in periods.items() if clock in clocks}
        for edge, reset in self.restarts.items() if periods else ():
            firing = {timer.clock for timer in self.timers[int(self.src[edge])] if edge in timer.edges}
            periods = {
                clock: period for clock, period in periods.items() if clock in firing or clock not in reset
            }
        return {clock: periods[clock] for clock in {**self.calendars, **periods} if clock in periods}

    @property
    def kind(self) -> str:
        """The narrowest class of process that the timers put this one in."""
        if not self.timers:
            return "markov"
        if self.has_pauses_or_offsets:
            return "general"
        if not self.carried:
            return "semi-markov"
        return "general" if self.crowded else "markov-regenerative"

    def until_failure(self) -> "Structure":
        """Of a Markov chain: its up states in order and their edges, with a last state for all down ones."""
        kept, bounds = np.flatnonzero(self.up), self._first_edges
        if bounds is None:
            edges = np.flatnonzero(self.up[self.src])
        else:
            counts = bounds[kept + 1] - bounds[kept]
            edges = np.arange(counts.sum()) + (bounds[kept] - (np.cumsum(counts) - counts)).repeat(counts)
        number = np.full(self.size, len(kept), dtype=self.dst.dtype)
        number[kept] = np.arange(len(kept))
        return Structure(
            names=LazyNames(len(kept) + 1, lambda i: self.names[kept[i]] if i < len(kept) else "(end)"),
            up=np.arange(len(kept) + 1) < len(kept),
            initial=np.append(self.initial[kept], self.initial.sum(where=~self.up)),
            cost=np.append(self.cost[kept], 0.0),
            src=number.take(self.src[edges]),
            dst=number.take(self.dst[edges]),
            rate=self.rate[edges],
            edge_cost=self.edge_cost[edges],
            label=self.label[edges],
            labels=self.labels,
        )

    def with_sink(self, diverted: Bools | None = None, rate: float = 0.0) -> "Structure":
        """The same graph with a last, absorbing state. Edges keep their numbers.

        The `diverted` edges lead there, and every state goes there at `rate`, whatever its timers.
        """
        leaking = np.arange(self.size if rate else 0, dtype=self.src.dtype)
        dst = self.dst if diverted is None else np.where(diverted, self.dst.dtype.type(self.size), self.dst)

        def extended(column: np.ndarray, value: ArrayLike) -> np.ndarray:
            return np.append(column, np.full(self.size, value, dtype=column.dtype)) if rate else column

        return attrs.evolve(
            self,
            names=LazyNames(self.size + 1, lambda i: self.names[i] if i < self.size else "(end)"),
            up=np.append(self.up, False),
            initial=np.append(self.initial, 0.0),
            cost=np.append(self.cost, 0.0),
            capacity=None,
            src=extended(self.src, leaking),
            dst=extended(dst, self.size),
            rate=extended(self.rate, rate),
            edge_cost=extended(self.edge_cost, 0.0),
            label=extended(self.label, -1),
        )


class StructureBuilder:
    """Collects the edges of a `Structure` one timer at a time."""

    def __init__(self) -> None:
        self._edges: list[tuple[int, int, float, float, int]] = []
        self._labels: dict[str, int] = {}
        self._timers: dict[int, list[Timer]] = {}
        self._restarts: dict[int, tuple[str, ...]] = {}

    def add_edge(
        self, src: int, dst: int, rate: float, cost: float, name: str | None, restarts: tuple[str, ...] = ()
    ) -> int:
        """Add an exponential edge, or with rate 0 an edge for `add_timer`. Returns its number."""
        label = -1 if name is None else self._labels.setdefault(name, len(self._labels))
        if restarts:
            self._restarts[len(self._edges)] = restarts
        self._edges.append((src, dst, rate, cost, label))
        return len(self._edges) - 1

    def add_timer(self, state: int, timer: Timer) -> None:
        """Add a timer whose edges have been added."""
        self._timers.setdefault(state, []).append(timer)

    def finish(self, **states: Any) -> Structure:
        """The structure, given its `names`, `up`, `initial`, `cost` and any optional fields."""
        src, dst, rate, cost, label = np.array(self._edges, dtype=float).reshape(-1, 5).T
        return Structure(
            src=src.astype(np.int32),
            dst=dst.astype(np.int32),
            rate=rate.copy(),
            edge_cost=cost.copy(),
            label=label.astype(np.int32),
            labels=tuple(self._labels),
            timers={state: tuple(timers) for state, timers in self._timers.items()},
            restarts=self._restarts,
            **states,
        )
