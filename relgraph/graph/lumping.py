"""Merge the states that behave alike: ordinary lumping (Buchholz, 1994), extended to timers and costs.

The members of a block are all up or all down, have the same timers, and have the same flows to every
block and the same mean costs, as `relgraph.graph.behaviour` defines them. So the first member can stand
for all, whatever the start.
"""

from collections.abc import Hashable

import attrs
import numpy as np
from networkx.utils import UnionFind

from relgraph._support.arrays import Bools, Ints
from relgraph.graph.behaviour import Behaviour
from relgraph.graph.partition import IDLE, SAME_FLOW, grouped, refined
from relgraph.structure import LazyNames, Share, Structure, Timer


def blocks(structure: Structure, most_work: float) -> Ints | None:
    """The merged state that each state would be part of, or None if finding that is too much work."""
    if structure.paused:
        return np.arange(structure.size)
    behaviour = Behaviour(structure)
    return refined(behaviour.colour, behaviour.flows(), most_work)


def lumped(structure: Structure) -> Structure:
    """The smallest structure with the same up/down process and mean costs; `structure` if none merge.

    States are told apart by their capacities too. A structure with paused timers is left as it is.
    """
    if structure.paused:
        return structure
    behaviour = Behaviour(structure)
    block = refined(behaviour.colour, behaviour.flows())
    if block is None or block.max() + 1 == structure.size:
        return structure
    return _Quotient(behaviour, block).structure()


class _Quotient:
    def __init__(self, behaviour: Behaviour, block: Ints) -> None:
        self.behaviour, self.block, self.old = behaviour, block, behaviour.structure
        self.first = np.unique(block, return_index=True)[1]
        self.clocks = self._clocks()

    def structure(self) -> Structure:
        old, block, first = self.old, self.block, self.first
        idle = (self.behaviour.kind == IDLE) & (block[old.src] == block[old.dst])
        from_first = first[block[old.src]] == old.src
        label, labels = self._labels(from_first & idle & (old.src != old.dst))
        # A declared loop stays for the sake of its name. Other idle jumps leave only their cost.
        dropped = from_first & idle & (label < 0)
        cost = old.cost + np.bincount(old.src[dropped], old.rate[dropped] * old.edge_cost[dropped], old.size)
        kept = np.flatnonzero(from_first & ~dropped)
        edges, place = self._parallel_joined(kept, label)
        number = np.full(len(old.src), -1)
        number[kept] = place
        timers = {
            int(block[state]): self._timers(state, number)
            for state in old.timers
            if first[block[state]] == state
        }
        names, lazy = old.names, isinstance(old.names, LazyNames)
        return attrs.evolve(
            old,
            names=LazyNames(len(first), lambda i: names[int(first[i])])
            if lazy
            else tuple(old.names_of(first)),
            up=old.up[first],
            initial=np.bincount(block, old.initial).astype(float),
            cost=cost[first],
            capacity=None if old.capacity is None else old.capacity[first],
            src=block[old.src[edges]].astype(np.int32),
            dst=block[old.dst[edges]].astype(np.int32),
            rate=np.bincount(place, old.rate[kept]).astype(float),
            edge_cost=old.edge_cost[edges],
            label=label[edges],
            labels=labels,
            timers=timers,
            restarts=self._restarts(edges),
        )

    def _labels(self, vanishing: Bools) -> tuple[Ints, tuple[str, ...]]:
        """The new label of each edge. A name stays if it fires alike in all members of every block."""
        old, block, members = self.old, self.block, np.bincount(self.block)
        edges = np.flatnonzero((old.label >= 0) & (members[block[old.src]] > 1))
        keys = old.label[edges], self.behaviour.kind[edges], block[old.dst[edges]]
        # A flow is all edges of one state that agree in name, kind and the block that they lead to.
        flow, first_edge = grouped(old.src[edges], *keys)
        weight = np.bincount(flow, self.behaviour.weight[edges])
        owner, name = block[old.src[edges[first_edge]]], old.label[edges[first_edge]]
        # Each member of the block must have such a flow, and of the same weight.
        group, first_flow = grouped(owner, *(key[first_edge] for key in keys))
        differs = np.bincount(group)[group] != members[owner]
        differs |= np.abs(weight - weight[first_flow[group]]) > SAME_FLOW * weight
        # The last place is that of the edges without a name.
        lost = np.arange(len(old.labels) + 1) == len(old.labels)
        lost[name[differs]] = lost[old.label[vanishing]] = True
        renumbered = np.where(lost, -1, np.cumsum(~lost) - 1).astype(np.int32)
        return renumbered[old.label], tuple(old.labels[i] for i in np.flatnonzero(~lost))

    def _parallel_joined(self, edges: Ints, label: Ints) -> tuple[Ints, Ints]:
        """The edges that are left when those that now say the same are joined, and the place of each."""
        old = self.old
        # Outcomes of one timer may be joined, unless their shares are functions.
        timer_key = np.full(len(old.src), -1)
        for timer in (timer for timers in old.timers.values() for timer in timers):
            for edge, share in zip(timer.edges, timer.shares, strict=True):
                timer_key[edge] = len(timer_key) + edge if callable(share) else timer.edges[0]
        columns = old.src, timer_key, self.block[old.dst], label, self.behaviour.kind, old.edge_cost
        place, head = grouped(*(column[edges] for column in columns))
        return edges[np.sort(head)], np.argsort(np.argsort(head))[place]

    def _timers(self, state: int, number: Ints) -> tuple[Timer, ...]:
        timers = []
        for timer, clock in zip(self.old.timers[state], self._clocks_in(state), strict=True):
            shares: dict[int, Share] = {}
            for edge, share in zip(number[list(timer.edges)].tolist(), timer.shares, strict=True):
                before = shares.get(edge, 0.0)
                shares[edge] = share if callable(share) or callable(before) else min(before + share, 1.0)
            timers.append(Timer(timer.law, tuple(shares), tuple(shares.values()), clock, timer.p))
        return tuple(timers)

    def _clocks(self) -> dict[Hashable, str]:
        """The clock of each block and role. Clocks that have been merged take the first one's name."""
        same = UnionFind()
        named: dict[Hashable, str] = {}
        for state, timers in self.old.timers.items():
            for timer, role in zip(timers, self.behaviour.roles[state], strict=True):
                if role.older and timer.clock:
                    place = int(self.block[state]), role
                    same.union(timer.clock, place)
                    named.setdefault(place, timer.clock)
        chosen: dict[Hashable, str] = {}
        return {place: chosen.setdefault(same[place], clock) for place, clock in named.items()}

    def _clocks_in(self, state: int) -> list[str | None]:
        both = zip(self.old.timers.get(state, ()), self.behaviour.roles.get(state, ()), strict=True)
        return [self.clocks.get((int(self.block[state]), role), timer.clock) for timer, role in both]

    def _restarts(self, edges: Ints) -> dict[int, tuple[str, ...]]:
        """Merged states may share a clock across a jump that did not carry it."""
        old, restarts = self.old, {}
        timed = self.behaviour.colour > 1
        for new in np.flatnonzero(timed[old.src[edges]] & timed[old.dst[edges]]).tolist():
            edge = int(edges[new])
            src, running = int(old.src[edge]), self.behaviour.running_on(edge)
            there = self._clocks_in(int(self.first[self.block[old.dst[edge]]]))
            here = zip(old.timers[src], self.behaviour.roles[src], self._clocks_in(src), strict=True)
            if reset := tuple(
                clock
                for timer, role, clock in here
                if clock and clock in there and role not in running and edge not in timer.edges
            ):
                restarts[new] = reset
        return restarts
