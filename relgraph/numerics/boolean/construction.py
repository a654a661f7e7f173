"""From a formula to its binary decision diagram.

A variable's levels fall into *classes* that the formula cannot tell apart. A variable of c classes is c - 1
neighbouring bits, of which the first that is set gives the class; with none set, it is the last class. With
two classes the one bit is set for class 1.
"""

import contextlib
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Ints
from relgraph.numerics.boolean.formula import Formula, Term, Threshold
from relgraph.numerics.boolean.modules import Modular, Order, modular, orders
from relgraph.numerics.boolean.table import MOST_STEPS, TERMINALS, DiagramTooLarge, Table

# An instruction takes 16 bytes, and most make a node.
_MOST_INSTRUCTIONS = 2**24
# The registers of a program are false, true, one for each bit, and then one for each instruction.
_FIRST_BIT_REGISTER = 2
# For each round: the steps that the first order of variables may have taken by its end, and the steps that
# each other order may take in it.
_ROUNDS = ((2**22, 2**20), (2**25, 2**23), (MOST_STEPS, 2**25))
# The share of its instructions that a wide network must get through in the first round. Later ones cost far
# more: a grid of 9 by 9 nodes gets to 0.73 and ends, and one of 10 by 10 gets to 0.56 and does not.
_PROMISING = 0.6


class Position(NamedTuple):
    """A place in the order of variables, which takes the `bits` from `first_bit` on.

    It holds a `variable` with a class for each level, or else the `module` of that number.
    """

    first_bit: int
    bits: int
    variable: int = -1
    classes: Ints | None = None
    module: int = -1


class Bdd(NamedTuple):
    """`nodes` has a row of a bit and two children. Module m has `roots[m]`, and the positions in `spans[m]`.

    Module 0 is the whole function, or its negation if it `is_negated`. Inner modules have higher numbers.
    """

    nodes: Ints
    roots: Ints
    positions: list[Position]
    spans: list[range]
    is_negated: bool

    @property
    def bits(self) -> int:
        """The number of bits."""
        return sum(position.bits for position in self.positions)


def from_formula(formula: Formula, root: int, has_networks: bool = False, is_wide: bool = False) -> Bdd:
    """The diagram of a literal, in the first order of variables that succeeds. Raises `DiagramTooLarge`.

    Where a network `is_wide`, the work is given up after the first round unless most of it is done.
    """
    split = modular(formula, root)
    classes, untried, others = _classes(split), orders(split, has_networks), list[Order]()
    first: _Attempt | None = _Attempt(split, classes, next(untried))
    limit = f"{MOST_STEPS:,} steps"
    for steps, steps_for_others in _ROUNDS:
        try:
            if first and first.table.run(steps):
                return first.finished(root)
        except DiagramTooLarge as error:
            first, limit = None, str(error)
        others += untried
        for order in others:
            with contextlib.suppress(DiagramTooLarge):
                if (attempt := _Attempt(split, classes, order)).table.run(steps_for_others):
                    return attempt.finished(root)
        if is_wide and first and first.table.progress < _PROMISING:
            raise DiagramTooLarge(f"{steps:,} steps for a network that is so wide")
    raise DiagramTooLarge(limit)


def small_diagram(formula: Formula, root: int, has_networks: bool, most_steps: int) -> Bdd | None:
    """The diagram of a literal, if the first order of variables gives it within so many steps."""
    split = modular(formula, root)
    with contextlib.suppress(DiagramTooLarge):
        attempt = _Attempt(split, _classes(split), next(orders(split, has_networks)))
        if attempt.table.run(most_steps):
            return attempt.finished(root)
    return None


def from_levels(children: Mapping[int, Ints], values: Ints) -> Bdd:
    """The diagram of a true-or-false diagram in which every path meets every variable, in their order."""
    positions, bits = [], 0
    for variable, level in children.items():
        classes = _numbered(map(bytes, np.ascontiguousarray(level.T)))
        if classes.any():
            positions.append(Position(bits, int(classes.max()), variable, classes))
            bits += positions[-1].bits
    program, registers = Program(bits), np.asarray(values, dtype=bool).astype(np.int64)
    by_variable = {position.variable: position for position in positions}
    for variable, level in reversed(list(children.items())):
        registers = registers[level].T
        if position := by_variable.get(variable):
            assert position.classes is not None
            cases = registers[np.unique(position.classes, return_index=True)[1]]
            registers = np.array([program.switch(position, cases.tolist())])
        registers = registers[0]
    table = program.table(registers.tolist())
    table.run()
    return Bdd(*table.result(), positions, [range(len(positions))], False)


class Program:
    """If-then-else instructions over some bits, each of which fills a register."""

    def __init__(self, bits: int) -> None:
        self._bits, self._code = bits, array("i")

    def choose(self, condition: int, if_true: Sequence[int], if_false: Sequence[int]) -> list[int]:
        """The register of each choice."""
        code, chosen, last_bit = self._code, [], _FIRST_BIT_REGISTER + self._bits - 1
        for one, other in zip(if_true, if_false, strict=True):
            if one != other:
                code.extend((condition, one, other))
            chosen.append(one if one == other else last_bit + len(code) // 3)
        if len(code) > 3 * _MOST_INSTRUCTIONS:
            raise DiagramTooLarge
        return chosen

    def switch(self, position: Position, cases: Sequence[Sequence[int]]) -> list[int]:
        """The register of each choice by a variable, with a case for each of its classes."""
        if position.bits == 1:
            return self.choose(_FIRST_BIT_REGISTER + position.first_bit, cases[1], cases[0])
        chosen = list(cases[-1])
        for bit in reversed(range(position.bits)):
            chosen = self.choose(_FIRST_BIT_REGISTER + position.first_bit + bit, cases[bit], chosen)
        return chosen

    def table(self, wanted: Sequence[int]) -> Table:
        """The table in which it runs."""
        bits = np.column_stack([np.arange(self._bits), np.tile([0, 1], (self._bits, 1))])
        code = np.frombuffer(self._code, dtype=np.int32)
        return Table("run_choices", np.vstack([TERMINALS, bits]), code, np.array(wanted), self._bits)


class _GateInput(NamedTuple):
    """A literal or a term of a gate, with the first bit that it reads and the `most` that it can add."""

    first_bit: int
    source: int | Term
    most: int


class _Attempt:
    """The diagram of a formula in one order of its variables."""

    def __init__(self, split: Modular, classes: dict[int, Ints], order: Order) -> None:
        numbers = {module: m for m, (module, _) in enumerate(order)}
        self._place, self._spans = _laid_out(order, numbers, classes)
        self._positions = list(self._place.values())
        self._program = Program(sum(position.bits for position in self._positions))
        # For each node, as the gates above it see it: its register, and the first bit that it reads.
        self._registers, self._depths = dict[int, int](), dict[int, int]()
        roots = {}
        for number, node in split.nodes.items():
            if isinstance(node, Term) and self._place[~node.variable].bits == 1:
                depth = self._place[~node.variable].first_bit
                register = _FIRST_BIT_REGISTER + depth
            else:
                register, depth = self._gate(Threshold(1, (), (node,)) if isinstance(node, Term) else node)
            roots[number] = register
            if number in self._place:
                # An inner module stands as one bit.
                depth = self._place[number].first_bit
                register = _FIRST_BIT_REGISTER + depth
            self._registers[number], self._depths[number] = register, depth
        self.table = self._program.table([roots[module] for module in numbers])

    def finished(self, root: int) -> Bdd:
        """The diagram, once the table has been run."""
        return Bdd(*self.table.result(), self._positions, self._spans, bool(root & 1))

    def _gate(self, gate: Threshold) -> tuple[int, int]:
        """The register of a gate, and its first bit.

        From the last input back, a row has the register of each sum that may still be needed from there on.
        So the work grows as the inputs times the smaller of k and the failures that the gate tolerates.
        """
        inputs = [_GateInput(self._depths[literal >> 1], literal, 1) for literal in gate.literals]
        for term in gate.terms:
            inputs.append(_GateInput(self._place[~term.variable].first_bit, term, max(term.values)))
        inputs.sort(key=lambda gate_input: -gate_input.first_bit)
        # The gate's value once the sum is reached, and the most that earlier and later inputs can add.
        met, before, after = int(not gate.is_negated), sum(most for _, _, most in inputs), 0
        lowest, row = 1, list[int]()
        for _, source, most in inputs:
            before, after = before - most, after + most
            needs = range(max(gate.k - before, 1), min(gate.k, after) + 1)
            # Sums below the row are met already, and those above it cannot be.
            padded, start = [met] * most + row + [1 - met] * most, needs.start - lowest + most
            stop = start + len(needs)
            if isinstance(source, Term):
                position = self._place[~source.variable]
                cases = [padded[start - added : stop - added] for added in _by_class(source, position)]
                row = self._program.switch(position, cases)
            else:
                if_true, if_false = padded[start - 1 : stop - 1], padded[start:stop]
                if source & 1:
                    if_true, if_false = if_false, if_true
                row = self._program.choose(self._registers[source >> 1], if_true, if_false)
            lowest = needs.start
        return (row[0], inputs[-1].first_bit) if row else (1 - met, 0)


def _laid_out(
    order: Order, numbers: dict[int, int], classes: dict[int, Ints]
) -> tuple[dict[int, Position], list[range]]:
    """The position of each vertex, and the span of each module. `numbers` numbers the modules."""
    place: dict[int, Position] = {}
    spans, bits = [], 0
    for _, vertices in order:
        spans.append(range(len(place), len(place) + len(vertices)))
        for vertex in vertices:
            if vertex >= 0:
                place[vertex] = Position(bits, 1, module=numbers[vertex])
            elif (by_level := classes.get(~vertex)) is None:
                place[vertex] = Position(bits, 1, ~vertex)
            else:
                place[vertex] = Position(bits, int(by_level.max()), ~vertex, by_level)
            bits += place[vertex].bits
    return place, spans


def _by_class(term: Term, position: Position) -> Sequence[int]:
    if position.classes is None:
        return term.values
    values = np.zeros(position.bits + 1, dtype=np.int64)
    values[position.classes] = term.values
    return values.tolist()


def _classes(split: Modular) -> dict[int, Ints]:
    """For each variable with over two levels, the class of each. Level 0 is in class 0."""
    columns = defaultdict(list)
    for node in split.nodes.values():
        for term in [node] if isinstance(node, Term) else node.terms:
            if len(term.values) > 2:
                columns[term.variable].append(term.values)
    return {variable: _numbered(zip(*values, strict=True)) for variable, values in columns.items()}


def _numbered(keys: Iterable[Hashable]) -> Ints:
    """Equal keys get one number, in the order in which they first appear."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
