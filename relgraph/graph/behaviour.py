"""What each state does, as the colours and flows on which states must agree to be merged.

A rate edge is a flow of its rate. An outcome of a timer is a flow of its chance, of a kind that says which
distribution, which function of time if any, and which other timers run on. Racing timers of one distribution
and one age are equally likely to be first, so their outcomes add up. Costs are flows that lead to no state.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.graph.likeness import function_key, law_key
from relgraph.graph.partition import IDLE, Flows
from relgraph.structure import Structure, Timer

_RESTARTING, _COSTS, _GAINS = IDLE + 1, IDLE + 2, IDLE + 3


class Role(NamedTuple):
    """A timer as it is compared between states.

    A timer that may have started before the state was entered is `older`. It is known by its distribution
    alone, so that the clocks of twin units match. The name of its `clock` counts only where two timers of one
    distribution run together.
    """

    law: int
    older: bool = False
    clock: str = ""


class Behaviour:
    """`colour` for each state, `kind` and `weight` for each edge, and the `roles` of each state's timers."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.roles = _roles(structure)
        self.colour: Ints = structure.up.astype(np.int64)
        self.kind: Ints = np.full(len(structure.src), IDLE, dtype=np.int64)
        self.weight: Floats = structure.rate.copy()
        self._kinds: dict[Hashable, int] = {}
        self._timer_costs: list[tuple[int, int, float]] = []
        colours: dict[Hashable, int] = {}
        for state, timers in structure.timers.items():
            race = tuple(sorted(self.roles[state])) if timers[0].p is None else None
            # The lowest bit says up or down. The rest numbers the race, and is 0 for a state without timers.
            self.colour[state] += 2 * (colours.setdefault(race, len(colours)) + 1)
            self._describe_timers(state)
        self.kind[(self.colour > 1)[structure.src] & (structure.rate > 0)] = _RESTARTING
        if structure.capacity is not None:
            outputs = np.unique(structure.capacity, return_inverse=True)[1]
            self.colour += 2 * (len(colours) + 1) * outputs
        for edge, clocks in structure.carried.items():
            if structure.rate[edge]:
                restarts_none = len(clocks) == len(structure.timers[int(structure.src[edge])])
                self.kind[edge] = IDLE if restarts_none else self._kind_of(self.running_on(edge))

    def running_on(self, edge: int) -> frozenset[Role]:
        """The timers that keep their age across an edge."""
        state, clocks = int(self.structure.src[edge]), self.structure.carried.get(edge, ())
        both = zip(self.structure.timers[state], self.roles[state], strict=True)
        return frozenset(role for timer, role in both if timer.clock in clocks)

    def flows(self) -> Flows:
        """The edges and the costs."""
        structure = self.structure
        parts = [(structure.src, structure.dst, self.kind, self.weight)]
        for src, kind, weight in self._costs():
            parts.append((src, np.full(len(src), structure.size), kind, weight))
        src, dst, kind, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
        kept = weight > 0
        return Flows(src[kept], dst[kept], kind[kept], weight[kept])

    def _costs(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Costs and gains are kept apart, so that no balance of the two has to be compared."""
        structure = self.structure
        priced = np.flatnonzero(structure.edge_cost)
        for kind, sign in ((_COSTS, 1), (_GAINS, -1)):
            by_jumps = structure.rate[priced] * np.maximum(sign * structure.edge_cost[priced], 0)
            total = np.maximum(sign * structure.cost, 0)
            total = total + np.bincount(structure.src[priced], by_jumps, structure.size)
            states = np.flatnonzero(total)
            yield states, np.full(len(states), kind), total[states]
        src, kinds, weight = np.array(self._timer_costs, dtype=float).reshape(-1, 3).T
        yield src.astype(np.int64), kinds.astype(np.int64), weight

    def _describe_timers(self, state: int) -> None:
        for timer, role in zip(self.structure.timers[state], self.roles[state], strict=True):
            for edge, share in zip(timer.edges, timer.shares, strict=True):
                function, chance = (function_key(share), 1.0) if callable(share) else (None, share)
                weight = chance * (1.0 if timer.p is None else timer.p)
                self.kind[edge] = self._kind_of((role, function, self.running_on(edge)))
                self.weight[edge] = weight
                if cost := float(self.structure.edge_cost[edge]):
                    kind = self._kind_of((role, function, _COSTS if cost > 0 else _GAINS))
                    self._timer_costs.append((state, kind, weight * abs(cost)))

    def _kind_of(self, description: Hashable) -> int:
        return self._kinds.setdefault(description, len(self._kinds) + _GAINS + 1)


def _roles(structure: Structure) -> dict[int, list[Role]]:
    numbers: dict[Hashable, int] = {}
    known: dict[int | str, int] = {}

    def law_of(timer: Timer) -> int:
        owner = timer.clock or id(timer.law)
        if owner not in known:
            known[owner] = numbers.setdefault(law_key(timer.law), len(numbers))
        return known[owner]

    counts = {state: Counter(map(law_of, timers)) for state, timers in structure.timers.items()}
    running: set[str] = set()
    twinned: set[int] = set()
    for edge, clocks in structure.carried.items():
        ends = counts[int(structure.src[edge])], counts[int(structure.dst[edge])]
        running.update(clocks)
        twinned.update(known[clock] for clock in clocks if any(end[known[clock]] > 1 for end in ends))
    running_laws = {known[clock] for clock in running}

    def role(state: int, timer: Timer) -> Role:
        law = law_of(timer)
        if law in twinned:
            return Role(law, True, timer.clock) if timer.clock and timer.clock in running else Role(law)
        return Role(law, law in running_laws and timer.p is None and counts[state][law] == 1)

    return {state: [role(state, timer) for timer in timers] for state, timers in structure.timers.items()}
