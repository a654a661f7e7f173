"""The phase expansion: one long vector for the tensors of all states, and the maps between them.

The vector is cut into slots. A state has one for its own tensor, one for the rate at which each part of
each pool of timers fires, and one for each way of dropping some timers from these. A jump reads a slot,
adds new timers, and feeds the tensor of another state.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from relgraph._support.arrays import Complexes, Floats, Ints, Sparse
from relgraph.solvers.timers.axes import axis_of
from relgraph.solvers.timers.basis import Basis

# The number of running timers in each pool, as sorted pairs. A pool's timers are identical.
Counts: TypeAlias = tuple[tuple[int, int], ...]


@attrs.frozen
class Jump:
    """A timer of `pool` fires, or for None an exponential time ends, and takes `edge` from `src` to `dst`.

    `weight` is the share or the rate. `outcome` names the outcome, where that is drawn with the time. The
    timers `kept` run on, and all others in `dst` are new. A jump on a `calendar` happens only at its dates.
    """

    src: int
    dst: int
    edge: int
    weight: float
    kept: Counts
    pool: int | None = None
    outcome: int | None = None
    calendar: int | None = None


class Entries(NamedTuple):
    """The entries of a sparse matrix, and its shape."""

    row: Ints
    column: Ints
    value: Complexes
    shape: tuple[int, int]


class Slot(NamedTuple):
    """A stretch of the vector. It holds a tensor over the timers `counts`, or if None a step to one."""

    first: int
    size: int
    counts: Counts | None

    @property
    def span(self) -> slice:
        """Its place in the vector."""
        return slice(self.first, self.first + self.size)


class Reading(NamedTuple):
    """A jump takes `factor` times the slot with this number."""

    jump: Jump
    slot: int
    factor: float


def unknowns(states: Sequence[Counts], sizes: Sequence[Callable[[int], int]]) -> int:
    """The number of entries in the tensors of these states, from those of each pool's axis."""
    return sum(math.prod(sizes[pool](copies) for pool, copies in counts) for counts in states)


class Expansion:
    """The expansion of `states` and `jumps` with a basis for each pool. States are laid out in `order`.

    The timers of the pools that are `paused` in a state neither age nor fire there.
    """

    def __init__(
        self,
        states: Sequence[Counts],
        jumps: Sequence[Jump],
        edges: int,
        bases: Sequence[Basis],
        order: Sequence[int],
        paused: Sequence[frozenset[int]],
    ) -> None:
        self.paused = paused
        self.states, self.edges, self.bases = states, edges, bases
        self.place = np.argsort(order)
        self.size = 0
        self.slots: list[Slot] = []
        self.readings: list[Reading] = []
        self.tensor = np.zeros(len(states), dtype=np.intp)
        # The maps into the slots that have dropped some timers.
        self.drops: list[Entries] = []
        self._firings: list[tuple[Ints, Ints, Floats, Floats]] = []
        # The maps within a tensor by which a timer without phases ages.
        self.ageing: list[Entries] = []
        self._axes = [axis_of(basis) for basis in bases]
        leaving: list[list[Jump]] = [[] for _ in states]
        for jump in jumps:
            leaving[jump.src].append(jump)
        for state in order:
            self._lay_out(state, leaving[state])

    def _sizes(self, counts: Counts) -> list[int]:
        return [self._axes[pool].size(copies) for pool, copies in counts]

    def _new_slot(self, counts: Counts | None, size: int | None = None) -> int:
        self.slots.append(Slot(self.size, size or math.prod(self._sizes(counts or ())), counts))
        self.size += self.slots[-1].size
        return len(self.slots) - 1

    def _lay_out(self, state: int, jumps: list[Jump]) -> None:
        counts = self.states[state]
        self.tensor[state] = tensor = self._new_slot(counts)
        fired = {
            pool: self._firing_slots(self.slots[tensor].first, counts, axis)
            for axis, (pool, _) in enumerate(counts)
            if pool not in self.paused[state]
        }
        reduced: dict[tuple[int, Counts], int] = {}
        for jump in jumps:
            sources = [(tensor, jump.weight)]
            if jump.pool is not None:
                basis, copies = self.bases[jump.pool], dict(counts)[jump.pool]
                sources = [
                    (slot, jump.weight * copies * float(basis.exits[part]))
                    for part, slot in fired[jump.pool].items()
                    if basis.outcomes[part] == jump.outcome
                ]
            for slot, factor in sources:
                if self.slots[slot].counts != jump.kept and (slot, jump.kept) not in reduced:
                    reduced[slot, jump.kept] = new = self._new_slot(jump.kept)
                    self.drops.append(self._between(self.slots[slot], self.slots[new]))
                self.readings.append(Reading(jump, reduced.get((slot, jump.kept), slot), factor))

    def _firing_slots(self, tensor: int, counts: Counts, axis: int) -> dict[int, int]:
        """A slot for each part of one pool that can end, and the entries that sum a tensor into it."""
        (pool, copies), sizes = counts[axis], self._sizes(counts)
        along, basis = self._axes[pool], self.bases[pool]
        before, after = (
            np.arange(math.prod(sizes[:axis]))[:, None, None],
            np.arange(math.prod(sizes[axis + 1 :])),
        )

        def places(first: int, size: int, index: Ints) -> Ints:
            return np.asarray(first + (before * size + index[:, None]) * len(after) + after, dtype=np.int32)

        def on_the_axis(matrix: Sparse, source: int, target: int) -> Entries:
            entries = matrix.tocoo()
            row, column = (
                places(target, matrix.shape[0], entries.row),
                places(source, matrix.shape[1], entries.col),
            )
            value = np.broadcast_to(entries.data[:, None].astype(complex), row.shape)
            return Entries(row.ravel(), column.ravel(), value.ravel(), (self.size, self.size))

        *columns, rests = along.endings(copies)
        entry, phase, times, rest = (column[basis.coupling[columns[1]] > 0] for column in columns)
        left = tuple((p, k - (p == pool)) for p, k in counts if k > (p == pool))
        onward, slots = along.after_an_ending(copies), {}
        first = np.zeros(len(basis.exits), dtype=np.int32)
        for part in np.unique(basis.part[phase]).tolist():
            first[part] = self.size
            if onward is not None:
                self._new_slot(None, len(before) * rests * len(after))
                self.drops.append(on_the_axis(onward, int(first[part]), self.size))
            slots[part] = self._new_slot(left)
        if (ageing := along.ageing(copies)) is not None:
            self.ageing.append(on_the_axis(ageing, tensor, tensor))
        row, column = (
            places(tensor, sizes[axis], entry),
            places(0, rests, rest) + first[basis.part[phase], None],
        )
        coupling, repeats = (
            np.broadcast_to(v[:, None], row.shape).ravel() for v in (basis.coupling[phase], 1.0 * times)
        )
        self._firings.append((row.ravel(), column.ravel(), coupling, repeats))
        return slots

    def _between(self, source: Slot, target: Slot, start: int = 0) -> Entries:
        """The map from one slot to another, as the Kronecker product of its pools' maps."""
        before, after = dict(source.counts or ()), dict(target.counts or ())
        row = column = np.zeros(1, dtype=np.int32)
        value = np.ones(1, dtype=complex)
        for pool in sorted(before.keys() | after.keys()):
            of_pool = self._axes[pool].change(before.get(pool, 0), after.get(pool, 0), start)
            row = (row[:, None] * of_pool.shape[0] + of_pool.row.astype(np.int32)).ravel()
            column = (column[:, None] * of_pool.shape[1] + of_pool.col.astype(np.int32)).ravel()
            value = (value[:, None] * of_pool.data).ravel()
        return Entries(row + target.first, column + source.first, value, (self.size, self.size))

    def feed(self, reading: Reading) -> Entries:
        """What a reading adds to the tensor of the state that it leads to."""
        entries = self._between(self.slots[reading.slot], self.slots[self.tensor[reading.jump.dst]])
        return entries._replace(value=entries.value * reading.factor)

    def entering(self, chances: Floats, aged: bool = False) -> Complexes:
        """The vector with these chances of the states, their timers being new or else `aged`."""
        vector = np.zeros(self.size, dtype=complex)
        for state in np.flatnonzero(chances).tolist():
            entries = self._between(Slot(0, 1, ()), self.slots[self.tensor[state]], -1 if aged else 0)
            vector[entries.row] = chances[state] * entries.value
        return vector

    @functools.cached_property
    def firings(self) -> tuple[Ints, Ints, Floats, Floats]:
        """Rows of tensors, the entry of a firing slot that each adds to, the coupling, and how many timers.

        The first is given as the bounds of each row's entries, as in a CSR matrix.
        """
        if not self._firings:
            return (
                np.zeros(self.size + 1, dtype=np.int64),
                np.zeros(0, dtype=np.int32),
                np.zeros(0),
                np.zeros(0),
            )
        row, column, coupling, times = (np.concatenate(part) for part in zip(*self._firings, strict=True))
        self._firings, order = [], np.argsort(row, kind="stable")
        bounds = np.append(0, np.cumsum(np.bincount(row, minlength=self.size)))
        return bounds, column[order], coupling[order], times[order]

    def _masses(self, slots: Sequence[int], lasting: bool) -> Complexes:
        mass = np.zeros(self.size, dtype=complex)
        for state, slot in enumerate(self.slots[number] for number in slots):
            factors = [
                self._axes[pool].mass(copies, lasting and pool not in self.paused[state])
                for pool, copies in slot.counts or ()
            ]
            mass[slot.span] = functools.reduce(np.multiply.outer, factors, np.ones(1)).ravel()
        return mass

    @functools.cached_property
    def mass(self) -> Complexes:
        """The probability that each entry stands for."""
        return self._masses(range(len(self.slots)), lasting=False)

    @functools.cached_property
    def lasting_mass(self) -> Complexes:
        """The same in the states' own tensors only, and 0 while a timer is about to end at once."""
        return self._masses(self.tensor.tolist(), lasting=True)

    @functools.cached_property
    def decay(self) -> Complexes:
        """The sum of the rates of each entry's phases, in the states' own tensors."""
        decay = np.zeros(self.size, dtype=complex)
        for slot, paused in zip((self.slots[number] for number in self.tensor), self.paused, strict=True):
            sums = [self._axes[pool].decay(k) * (pool not in paused) for pool, k in slot.counts or ()]
            decay[slot.span] = functools.reduce(np.add.outer, sums, np.zeros(1)).ravel()
        return decay

    @functools.cached_property
    def state_of(self) -> Ints:
        """The state whose own tensor holds each entry, or -1."""
        owner = np.full(len(self.slots), -1, dtype=np.int32)
        owner[self.tensor] = np.arange(len(self.tensor))
        return owner.repeat([slot.size for slot in self.slots])

    @functools.cached_property
    def firsts(self) -> Ints:
        """Where each slot begins."""
        return np.array([slot.first for slot in self.slots])

    def observing(self, states: Floats, readings: Floats) -> Complexes:
        """The functional that weights the time in each state and the flow of each of `readings`."""
        per_slot = np.zeros(len(self.slots))
        factors = np.array([reading.factor for reading in self.readings])
        np.add.at(per_slot, [reading.slot for reading in self.readings], readings * factors)
        flows = self.mass * per_slot.repeat([slot.size for slot in self.slots])
        return np.asarray(flows + self.lasting_mass * states[self.state_of])
