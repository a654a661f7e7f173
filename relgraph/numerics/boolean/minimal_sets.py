"""The minimal sets of variables whose being true, with all others false, makes a function true (Rauzy, 1993).

They are held as a zero-suppressed diagram for each module (Minato, 1993), so billions can be counted, and the
best few found, without listing them.
"""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from relgraph._support.caching import cached_property
from relgraph.numerics.boolean.construction import Bdd
from relgraph.numerics.boolean.evaluation import levels_of
from relgraph.numerics.boolean.table import TERMINALS, Table

# Linked lists, as pairs of a first number and the rest, so that the branches of a search share their tails.
_Linked: TypeAlias = "tuple[int, _Linked] | None"


class MinimalSets:
    """The minimal sets of a diagram whose variables have two levels. Raises `DiagramTooLarge`.

    An argument `most` leaves out the sets with more members. `variables` are those that may be members.
    """

    def __init__(self, bdd: Bdd, is_monotone: bool) -> None:
        table = Table("run_minimal_sets", TERMINALS, bdd.nodes[2:], bdd.roots, bdd.bits, is_monotone)
        table.run()
        self._nodes, self._roots = table.result()
        self._positions, self._levels = bdd.positions, levels_of(self._nodes, self._roots, bdd.positions)
        self.variables = {level.position.variable for level in self._levels} - {-1}
        # A function that is true while all its variables are false has the empty set alone.
        self._top = 1 if bdd.is_negated else int(self._roots[0])

    def _least(self, costs: Sequence[int] | None, sign: int = 1) -> np.ndarray:
        """By node, the least sum of `costs` in a set. Without those, every member costs `sign`."""
        least = np.zeros(len(self._nodes), dtype=object if costs else float)
        least[0] = np.inf
        for _, position, nodes, children in reversed(self._levels):
            if position.module >= 0:
                cost = least[self._roots[position.module]]
            else:
                cost = costs[position.variable] if costs else sign
            least[nodes] = np.minimum(least[children[:, 0]], least[children[:, 1]] + cost)
        return least

    @cached_property
    def largest(self) -> int:
        """The most members that a set has."""
        return int(max(-self._least(None, -1)[self._top], 0))

    def count(self, most: int | None = None) -> int:
        """The number of sets."""
        orders, step = (1, 0) if most is None or most >= self.largest else (most + 1, 1)
        # By node and number of members, in Python's integers, which do not overflow.
        counts = np.zeros((len(self._nodes), orders), dtype=object)
        counts[1, 0] = 1
        for _, position, nodes, children in reversed(self._levels):
            factors = enumerate(counts[self._roots[position.module]]) if position.module >= 0 else [(step, 1)]
            total, high = counts[children[:, 0]], counts[children[:, 1]]
            for shift, factor in factors:
                if factor:
                    shifted = high[:, : orders - shift]
                    total[:, shift:] += shifted if factor == 1 else factor * shifted
            counts[nodes] = total
        return int(counts[self._top].sum())

    def cheapest_first(self, costs: Sequence[int], most: int | None = None) -> Iterator[list[int]]:
        """The sets in order of the sum of their members' `costs`, by best-first search.

        Costs are whole numbers, so that equal sums tie exactly and the search goes straight down among them.
        """
        least, fewest, nodes = self._least(costs), self._least(None), self._nodes
        limit, turn = np.inf if most is None else most, itertools.count(0, -1)
        # An entry has the least cost of a set that goes on from it, a turn that puts the latest first in a
        # tie, the least size of such a set, the members so far, and the nodes still to do.
        heap: list[tuple[float, int, float, _Linked, _Linked]] = []

        def offer(cost: float, size: float, members: _Linked, pending: _Linked) -> None:
            if size <= limit and cost < np.inf:
                heapq.heappush(heap, (cost, next(turn), size, members, pending))

        offer(least[self._top], fewest[self._top], None, (self._top, None))
        while heap:
            cost, _, size, members, pending = heapq.heappop(heap)
            while pending and pending[0] == 1:
                pending = pending[1]
            if not pending:
                yield _unlinked(members)
                continue
            (node, rest), (bit, low, high) = pending, nodes[pending[0]].tolist()
            cost, size, position = cost - least[node], size - fewest[node], self._positions[bit]
            if low:
                offer(cost + least[low], size + fewest[low], members, (low, rest))
            cost, size = cost + least[high], size + fewest[high]
            if position.module < 0:
                offer(cost + costs[position.variable], size + 1, (position.variable, members), (high, rest))
            else:
                root = self._roots[position.module]
                offer(cost + least[root], size + fewest[root], members, (root, (high, rest)))


def _unlinked(members: _Linked) -> list[int]:
    found = []
    while members:
        first, members = members
        found.append(first)
    return sorted(found)
