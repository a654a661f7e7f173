"""Partition refinement for lumping (Derisavi, Hermanns and Sanders, 2003).

It finds the coarsest partition in which the members of a block have the same flows to every block. Each round
looks only at the states that a split has touched, and sums their flows afresh, so that no small flow is found
as a difference of large ones. On a long path each round would split off just one state, so now and then the
blocks are also split by distance to the last split, which equivalent states have in common.
"""

import math
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from relgraph._support.arrays import Bools, Floats, Ints

# The kind of flow that changes nothing while it stays inside a block.
IDLE = 0
# Flows that differ by no more than this fraction of themselves are equal.
SAME_FLOW = 1e-12
# What a round costs however few flows it reads, in flows.
_ROUND_WORK = 2000

_Column: TypeAlias = Ints | Floats


@attrs.frozen(eq=False)
class Flows:
    """Positive weights from `src` to `dst`. Those of one `kind` that lead to one block add up.

    A `dst` one past the last state is outside every block.
    """

    src: Ints
    dst: Ints
    kind: Ints
    weight: Floats


def refined(colour: Ints, flows: Flows, most_work: float = math.inf) -> Ints | None:
    """The block of each state, numbered by first member, or None if it takes reading over `most_work` flows.

    States of different `colour` stay apart.
    """
    partition = _Partition(colour, flows)
    touched: Ints = np.arange(len(colour))
    # A split by distance reads the whole graph, so one is made only after as much other work.
    next_by_distance = work_between = len(colour) + len(flows.src) + 4 * _ROUND_WORK
    while len(touched):
        if partition.work > most_work:
            return None
        moved = partition.split_by_flows(touched)
        if len(moved) and partition.work > next_by_distance:
            moved = np.append(moved, partition.split_by_distance(moved))
            next_by_distance = partition.work + work_between
        touched = partition.touched_by(moved)
    _, first, block = np.unique(partition.block[:-1], return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[block])


def grouped(*columns: _Column) -> tuple[Ints, Ints]:
    """A group for each row, the same for equal rows, and each group's first row. Groups are sorted."""
    order = np.lexsort(columns[::-1])
    opens = np.logical_or.reduce([_changes(column[order]) for column in columns])
    group = np.empty(len(order), dtype=np.int64)
    group[order] = np.cumsum(opens) - 1
    return group, order[opens]


class _Partition:
    def __init__(self, colour: Ints, flows: Flows) -> None:
        size = len(colour) + 1
        self.block = np.unique(np.append(colour, -1), return_inverse=True)[1].astype(np.int64)
        self.count = int(self.block.max()) + 1
        self.members = np.bincount(self.block, minlength=size)
        self.lately_split = np.zeros(size, dtype=bool)
        self.work = 0
        order = np.argsort(flows.src, kind="stable")
        self.dst, self.weight = flows.dst[order], flows.weight[order]
        self.kind = flows.kind[order].astype(np.int64)
        self.kinds = int(self.kind.max(initial=0)) + 1
        self.bounds = np.append(0, np.cumsum(np.bincount(flows.src, minlength=size)))
        links = np.ones(len(order), dtype=bool), self.dst, self.bounds
        self.incoming = sparse.csr_array(links, shape=(size, size)).T.tocsr()

    def touched_by(self, moved: Ints) -> Ints:
        """The states whose flows read differently now, and that are not alone in their block."""
        before = self.incoming.indices[_spans(self.incoming.indptr, moved)[0]]
        self.work += len(before)
        states = np.append(moved, before)
        states = np.sort(states[self.members[self.block[states]] > 1])
        return np.asarray(states[_changes(states)])

    def split_by_flows(self, states: Ints) -> Ints:
        """Split these states from the rest of their blocks and among themselves. Returns those renumbered."""
        flows, bounds = _spans(self.bounds, states)
        self.work += len(flows) + len(states) + _ROUND_WORK
        target, kind, size = self.block[self.dst[flows]], self.kind[flows], len(self.block)
        counted = (kind != IDLE) | (target != np.repeat(self.block[states], np.diff(bounds)))
        totals = sparse.csr_array(
            (self.weight[flows[counted]], (kind * size + target)[counted], _kept_bounds(bounds, counted)),
            shape=(len(states), self.kinds * size),
        )
        totals.sum_duplicates()
        levels = _levels(totals.data)
        return self._split(
            states, *(_digests(totals.indices, levels, totals.indptr, salt) for salt in (1, 2))
        )

    def split_by_distance(self, sources: Ints) -> Ints:
        """Split by the fewest jumps to `sources`, which are whole blocks.

        Paths keep to the blocks that have been splitting, as a hub elsewhere would make all of them short.
        """
        inside, incoming = self.lately_split[self.block], self.incoming
        kept = inside[incoming.indices]
        links = np.ones(int(kept.sum())), incoming.indices[kept], _kept_bounds(incoming.indptr, kept)
        graph = sparse.csr_array((links[0], *(part.astype(np.int32) for part in links[1:])), incoming.shape)
        distance = csgraph.dijkstra(graph, indices=sources, min_only=True)
        self.work += len(kept)
        self.lately_split[:] = False
        return self._split(np.flatnonzero(inside), distance[inside])

    def _split(self, states: Ints, *marks: _Column) -> Ints:
        """Members of a block outside `states` keep its number. If there are none, its largest part does."""
        part, first = grouped(self.block[states], *marks)
        sizes, old = np.bincount(part), self.block[states[first]]
        np.subtract.at(self.members, old, sizes)
        by_size = np.lexsort((-sizes, old))
        stays = np.zeros(len(old), dtype=bool)
        stays[by_size[_changes(old)]] = True
        stays &= self.members[old] == 0
        new = np.where(stays, old, self.count + np.cumsum(~stays) - 1)
        self.count += int((~stays).sum())
        self.members[new], self.block[states] = sizes, new[part]
        self.lately_split[old[~stays]] = self.lately_split[new[~stays]] = True
        return np.asarray(states[~stays[part]])


def _changes(values: _Column) -> Bools:
    """Where a run of equal values begins."""
    opens = np.ones(len(values), dtype=bool)
    opens[1:] = values[1:] != values[:-1]
    return opens


def _spans(bounds: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The places of the entries of some rows, one row after another, and each row's bounds among them."""
    lengths = bounds[rows + 1] - bounds[rows]
    starts = np.append(0, np.cumsum(lengths))
    return np.repeat(bounds[rows] - starts[:-1], lengths) + np.arange(starts[-1]), starts


def _kept_bounds(bounds: Ints, kept: Bools) -> Ints:
    """The bounds of rows once only the `kept` entries are left."""
    return np.asarray(np.append(0, np.cumsum(kept))[bounds])


def _levels(values: Floats) -> Ints:
    """A number for each value, the same for those that are equal up to rounding."""
    order = np.argsort(values)
    ordered = values[order]
    opens = np.ones(len(values), dtype=bool)
    opens[1:] = ordered[1:] - ordered[:-1] > SAME_FLOW * ordered[1:]
    # Many small steps must not add up to a large one.
    least = ordered[opens][np.cumsum(opens) - 1]
    opens |= _changes(np.floor((ordered / least - 1) / SAME_FLOW))
    levels = np.empty(len(values), dtype=np.int64)
    levels[order] = np.cumsum(opens)
    return levels


def _digests(keys: Ints, levels: Ints, bounds: Ints, salt: int) -> NDArray[np.uint64]:
    """64 bits for each row's set of (key, level) pairs. With two salts, a false match is out of reach."""
    entries = _scrambled(
        _scrambled(keys.astype(np.uint64) + np.uint64(salt << 62)) + levels.astype(np.uint64)
    )
    running = np.zeros(len(keys) + 1, dtype=np.uint64)
    np.cumsum(entries, out=running[1:])
    return np.diff(running[bounds])


def _scrambled(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
