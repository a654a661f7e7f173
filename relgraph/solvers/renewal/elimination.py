"""Solve x (I - K) = start for many values of a sparse kernel's transform at once.

Nodes are eliminated in an order that keeps the fill small (Markowitz, 1957). Where a node mostly returns to
itself, its pivot is the sum of what leaves it, as in GTH elimination, so that stiff loops cost no digits.
"""

import heapq

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Complexes, Ints
from relgraph._support.work import spend
from relgraph.errors import UnsupportedError

# The plan is built in Python and run for every point of a contour, so its size is limited.
_MOST_UPDATES = 4_000_000
# The work for a node besides its fill, in updates.
_NODE_OVERHEAD = 4
# Below this, one minus the diagonal has lost a digit, and the pivot is summed instead.
_SMALL_PIVOT = 0.1
# Two forms of a pivot that differ by more show that the sum is the one that cancelled.
_PIVOTS_AGREE = 1e-7
# The work of planning an update, of the NumPy calls for a node, and of an update at one point.
_WORK_OF_PLANNING, _WORK_OF_A_NODE, _WORK_OF_AN_UPDATE = 1e-6, 4e-5, 5e-9


@attrs.frozen(eq=False)
class _Step:
    """The elimination of `node`, which is entered from `sources` and leads to `targets`."""

    node: int
    sources: Ints
    targets: Ints
    # The slots of the entries from the sources, to the targets, and from each source to each target.
    inward: Ints
    outward: Ints
    filled: Ints


class EliminationPlan:
    """The plan for a kernel with entries from `sources[k]` to `targets[k]`, no two in one place."""

    def __init__(self, count: int, sources: Ints, targets: Ints) -> None:
        self.count = count
        slots = {(i, i): i for i in range(count)}
        pairs = list(zip(sources.tolist(), targets.tolist(), strict=True))
        self._given = np.array([slots.setdefault(pair, len(slots)) for pair in pairs], dtype=int)
        before: list[set[int]] = [set() for _ in range(count)]
        after: list[set[int]] = [set() for _ in range(count)]
        for i, j in (pair for pair in pairs if pair[0] != pair[1]):
            after[i].add(j)
            before[j].add(i)
        queue = [(len(before[k]) * len(after[k]), k) for k in range(count)]
        heapq.heapify(queue)
        self._steps: list[_Step] = []
        done: set[int] = set()
        self.updates = 0
        while queue:
            cost, k = heapq.heappop(queue)
            if k in done or cost != len(before[k]) * len(after[k]):
                continue
            self.updates += cost + _NODE_OVERHEAD
            if self.updates > _MOST_UPDATES:
                raise UnsupportedError(
                    f"The {count:,} states are too densely connected for the transform solver."
                )
            spend(_WORK_OF_A_NODE + _WORK_OF_PLANNING * cost)
            done.add(k)
            ins, outs = sorted(before[k]), sorted(after[k])
            filled = [slots.setdefault((i, j), len(slots)) for i in ins for j in outs]
            lists = (ins, outs, [slots[i, k] for i in ins], [slots[k, j] for j in outs], filled)
            self._steps.append(_Step(k, *(np.array(items, dtype=int) for items in lists)))
            for i in ins:
                after[i] = (after[i] | after[k]) - {i, k}
            for j in outs:
                before[j] = (before[j] | before[k]) - {j, k}
            for node in {*ins, *outs}:
                heapq.heappush(queue, (len(before[node]) * len(after[node]), node))
        self.slots = len(slots)

    def solve(self, entries: Complexes, leak: Complexes, start: Complexes) -> tuple[Complexes, Bools]:
        """x, and where every pivot had a positive real part.

        The last axis runs over the points. `entries` has a row for each entry, and `leak` one for each
        node, being one minus its row sum. `start` has the axes node, right-hand side and point.
        """
        values, inverses, sound = self._factors(entries, leak)
        x = np.array(start, dtype=complex)
        for step, inverse in zip(self._steps, inverses, strict=True):
            if inverse is not None:
                x[step.node] *= inverse
            if len(step.targets):
                x[step.targets] += values[step.outward][:, None] * x[step.node]
        for step in reversed(self._steps):
            if len(step.sources):
                x[step.node] += (x[step.sources] * values[step.inward][:, None]).sum(axis=0)
        return x, sound

    def solve_backward(self, entries: Complexes, leak: Complexes, rewards: Complexes) -> Complexes:
        """The v of (I - K) v = rewards, which has the axes of `start` in `solve`."""
        values, inverses, _ = self._factors(entries, leak)
        v = np.array(rewards, dtype=complex)
        for step in self._steps:
            v[step.sources] += values[step.inward][:, None] * v[step.node]
        for step, inverse in zip(reversed(self._steps), reversed(inverses), strict=True):
            v[step.node] += (v[step.targets] * values[step.outward][:, None]).sum(axis=0)
            if inverse is not None:
                v[step.node] *= inverse
        return v

    def _factors(
        self, entries: Complexes, leak: Complexes
    ) -> tuple[Complexes, list[Complexes | None], Bools]:
        """The value of each slot, the inverse of each pivot that is not 1, and where all were sound."""
        spend(_WORK_OF_A_NODE * self.count + _WORK_OF_AN_UPDATE * self.updates * entries.shape[1])
        values = np.zeros((self.slots, entries.shape[1]), dtype=complex)
        values[self._given] = entries
        leak, sound = leak.copy(), np.ones(entries.shape[1], dtype=bool)
        inverses: list[Complexes | None] = []
        for step in self._steps:
            k, onward, inverse = step.node, values[step.outward], None
            if values[k].any():
                pivot = 1 - values[k]
                # All points use one form: a switch along the contour would add oscillations.
                if np.abs(pivot).min() < _SMALL_PIVOT:
                    summed = leak[k] + onward.sum(axis=0)
                    # Far left of the imaginary axis it is the sum that cancels.
                    pivot = np.where(np.abs(summed - pivot) < _PIVOTS_AGREE, summed, pivot)
                sound &= pivot.real > 0
                inverse = 1 / pivot
                values[step.inward] *= inverse
            inverses.append(inverse)
            if len(step.sources):
                inward = values[step.inward]
                leak[step.sources] += inward * leak[k]
                values[step.filled] += (inward[:, None] * onward).reshape(-1, entries.shape[1])
        return values, inverses, sound
