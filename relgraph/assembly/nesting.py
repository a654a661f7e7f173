"""The decision diagram of deeply nested blocks, in one pass over their modules.

Combining the diagrams of a block's parts reads all that lies inside it again, so its work grows as the
square of the depth. Here a node is what is still to be decided: a `_Goal`, or the verdict itself.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relgraph._support.arrays import Ints
from relgraph.dsl.components import Assembly, Leaf, needed_by, width_of
from relgraph.numerics.decision_diagram import MOST_BRANCHES, DecisionDiagram, DiagramTooLarge, reduced

_DOWN, _UP = 0, 1


class _Goal(NamedTuple):
    """Of the `left` parts of `block` from `place` on, `needed` must work. Node `met` or `missed` is next."""

    block: Any
    place: int
    left: int
    needed: int
    met: int
    missed: int


def nested_diagram(assembly: Assembly, working: Mapping[Any, Ints]) -> DecisionDiagram:
    """`working` has, for each module's part in declared order, how many copies work at each of its levels."""
    nodes = _Nodes(working)
    level, children = [nodes.opening(assembly, _UP, _DOWN)], {}
    for v, (part, counts) in enumerate(working.items()):
        if len(level) * len(counts) > MOST_BRANCHES:
            raise DiagramTooLarge
        below = [nodes.following(node, part, counts.tolist()) for node in level]
        distinct, places = np.unique(np.ravel(below), return_inverse=True)
        level, children[v] = distinct.tolist(), places.reshape(len(below), -1)
    return reduced(children, np.array(level) == _UP)


class _Nodes:
    """Numbers the goals, so that equal ones are one node."""

    def __init__(self, working: Mapping[Any, Ints]) -> None:
        self._working = working
        self._goals: dict[int, _Goal] = {}
        self._numbers: dict[_Goal, int] = {}

    def opening(self, block: Any, met: int, missed: int) -> int:
        """The node at which none of a block's parts has been looked at."""
        return self._number(_Goal(block, 0, width_of(block), needed_by(block), met, missed))

    def following(self, node: int, part: Any, counts: list[int]) -> list[int]:
        """The node after `node`, for each of these numbers of working copies of a module's part."""
        if node not in (_DOWN, _UP):
            node = self._entered(node)
            goal = self._goals[node]
            if goal.block.parts[goal.place] is part:
                return [self._after(goal, count) for count in counts]
        return [node] * len(counts)

    def _entered(self, node: int) -> int:
        """The same node as a goal whose next part is a module."""
        goal = self._goals[node]
        while (part := goal.block.parts[goal.place]) not in self._working:
            node = self.opening(part, self._after(goal, 1), self._after(goal, 0))
            goal = self._goals[node]
        return node

    def _after(self, goal: _Goal, count: int) -> int:
        part = goal.block.parts[goal.place]
        left, needed = (
            goal.left - (int(part.count) if isinstance(part, Leaf) else 1),
            goal.needed - count,
        )
        if not 0 < needed <= left:
            return goal.met if needed <= 0 else goal.missed
        return self._number(_Goal(goal.block, goal.place + 1, left, needed, goal.met, goal.missed))

    def _number(self, goal: _Goal) -> int:
        if len(self._numbers) > MOST_BRANCHES:
            raise DiagramTooLarge
        number = self._numbers.setdefault(goal, len(self._numbers) + 2)
        self._goals[number] = goal
        return number
