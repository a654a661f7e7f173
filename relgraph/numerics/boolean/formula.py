"""A Boolean function of variables with several levels, as threshold gates that may share their inputs.

A *literal* is twice the number of a node, plus 1 if it is negated. So `FALSE` and `TRUE` belong to node 0.
Every node is false while all variables are at level 0, and a literal's last bit is its value then.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from relgraph._support.arrays import Ints

FALSE, TRUE = 0, 1


class Term(NamedTuple):
    """A whole number that is `values[x]` while `variable` is at level x."""

    variable: int
    values: tuple[int, ...]


class Threshold(NamedTuple):
    """Whether the true `literals` and the `terms` sum to at least `k`; or the reverse, if it `is_negated`."""

    k: int
    literals: tuple[int, ...]
    terms: tuple[Term, ...] = ()
    is_negated: bool = False

    @property
    def is_conjunction(self) -> bool:
        """Whether it needs all of its literals, and nothing else."""
        return self.k == len(self.literals) and not self.terms


Node: TypeAlias = Term | Threshold


class Formula:
    """Nodes are added after their inputs. Constants are folded, and equal nodes are one."""

    def __init__(self) -> None:
        self.nodes: list[Node] = [Threshold(1, ())]
        self._numbers: dict[Hashable, int] = {}

    def _literal(self, node: Node, key: Hashable) -> int:
        number = self._numbers.setdefault(key, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return 2 * number

    def test(self, variable: int, holds: Sequence[int]) -> int:
        """The literal that is true at the levels of a variable where `holds` is."""
        first = int(holds[0])
        values = tuple(int(value) ^ first for value in holds)
        return self._literal(Term(variable, values), (variable, values)) + first if any(values) else first

    def all_of(self, literals: Iterable[int]) -> int:
        """The conjunction."""
        distinct = dict.fromkeys(literals)
        distinct.pop(TRUE, None)
        if FALSE in distinct or any(literal ^ 1 in distinct for literal in distinct):
            return FALSE
        if len(distinct) < 2:
            return next(iter(distinct), TRUE)
        at_level_0 = all(literal & 1 for literal in distinct)
        gate = Threshold(len(distinct), tuple(distinct), (), at_level_0)
        return self._literal(gate, frozenset(distinct)) + at_level_0

    def any_of(self, literals: Iterable[int]) -> int:
        """The disjunction."""
        return self.all_of(literal ^ 1 for literal in literals) ^ 1

    def at_least(self, k: int, literals: Sequence[int], counts: Sequence[tuple[int, Ints]] = ()) -> int:
        """Whether the true literals and some counts sum to k or more.

        Each count is a variable, with the value that it adds at each of its levels.
        """
        k -= literals.count(TRUE) + sum(int(values.min()) for _, values in counts)
        literals = [literal for literal in literals if literal > TRUE]
        counts = [(v, values - values.min()) for v, values in counts]
        spare = len(literals) + sum(int(values.max()) for _, values in counts) - k
        if k <= 0 or spare < 0:
            return int(k <= 0)
        if len(counts) == 1 and not literals:
            return self.test(counts[0][0], (counts[0][1] >= k).tolist())
        if not spare:
            return self.all_of(
                [*literals, *(self.test(v, (values == values.max()).tolist()) for v, values in counts)]
            )
        if k == 1:
            return self.any_of([*literals, *(self.test(v, (values > 0).tolist()) for v, values in counts)])
        # It makes no difference how far a count falls below what can be spared, nor how far it exceeds k.
        floors = [max(int(values.max()) - spare - 1, 0) for _, values in counts]
        k -= sum(floors)
        terms = [
            Term(variable, tuple(np.clip(values - floor, 0, k).tolist()))
            for (variable, values), floor in zip(counts, floors, strict=True)
        ]
        at_level_0 = sum(literal & 1 for literal in literals) + sum(term.values[0] for term in terms) >= k
        gate = Threshold(k, tuple(literals), tuple(terms), at_level_0)
        return self._literal(gate, gate) + at_level_0

    def below(self, root: int) -> list[int]:
        """The nodes that a literal depends on, each after its inputs."""
        found, waiting = {root >> 1}, [root >> 1]
        while waiting:
            if isinstance(node := self.nodes[waiting.pop()], Threshold):
                waiting += (new := {literal >> 1 for literal in node.literals} - found)
                found |= new
        return sorted(found)

    def coalesced(self, root: int) -> dict[int, Node]:
        """The nodes below a literal, where a conjunction takes over the inputs of those that only it uses."""
        nodes = {number: self.nodes[number] for number in self.below(root)}
        gates = [(number, node) for number, node in nodes.items() if isinstance(node, Threshold)]
        uses = Counter(literal >> 1 for _, gate in gates for literal in gate.literals)
        for number, gate in reversed(gates):
            if number not in nodes or not gate.is_conjunction:
                continue
            literals, waiting = dict[int, None](), list(reversed(gate.literals))
            while waiting:
                literal = waiting.pop()
                inner = nodes.get(literal >> 1)
                if (
                    isinstance(inner, Threshold)
                    and inner.is_conjunction
                    and inner.is_negated == literal & 1
                    and uses[literal >> 1] == 1
                ):
                    waiting += reversed(inner.literals)
                    del nodes[literal >> 1]
                else:
                    literals[literal] = None
            nodes[number] = gate._replace(k=len(literals), literals=tuple(literals))
        return nodes
