"""The structure function of a simulator's tables as one decision diagram, over independent chances.

Its variables are the units, and then the switch of each standby block. A common cause is a variable too,
which fails all its targets. Unless it would be very large, it is exact for parts that several blocks share.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from relgraph._support.arrays import Floats
from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.tables import Tables
from relgraph.numerics.boolean.construction import Bdd, small_diagram
from relgraph.numerics.boolean.formula import FALSE, TRUE, Formula, Term
from relgraph.simulation.event_loop.records import FIELDS, FIRST_VARIABLE
from relgraph.simulation.subjects.phases import strikes

# A larger diagram takes longer to evaluate than splitting by it saves.
_MOST_CHOICES = 200_000
# Past this size, an exact diagram takes longer than is lost by treating shared parts as independent.
_MOST_EXACT_CHOICES = 20_000
# An exact diagram is given up after so many steps, which take a fraction of a second.
_MOST_STEPS = 2**21
# The literal of a variable that holds at its level 1.
_FAILED = (0, 1)


class Diagram(NamedTuple):
    """Rows of `Choice`, each after those that it refers to. `top` is the place of the system's risk."""

    choices: npt.NDArray[np.void]
    top: int

    def chance_down(self, risks: Floats) -> Floats:
        """That of the system, from a row of chances for each variable."""
        choices, first = self.choices, FIRST_VARIABLE + len(risks)
        chances = np.zeros((first + len(choices), risks.shape[1]), risks.dtype)
        chances[1], chances[FIRST_VARIABLE:first] = 1.0, risks
        # Neighbouring choices with one condition do not refer to one another.
        ends = np.flatnonzero(np.diff(choices["condition"], prepend=-1, append=-1)).tolist()
        for begin, end in itertools.pairwise(ends):
            level, chance = choices[begin:end], chances[choices["condition"][begin]]
            chances[first + begin : first + end] = (
                chance * chances[level["if_true"]] + (1 - chance) * chances[level["if_false"]]
            )
        return np.asarray(chances[self.top])


def diagram_of(tables: Tables, has_networks: bool) -> Diagram:
    """If there is none, as for a rule that must be called, the system is never down by it."""
    nothing = Diagram(np.zeros(0, FIELDS["choices"]), 0)
    branches = sum(level.stop_branch - level.first_branch for level in tables.levels)
    if tables.rules or branches + sum(map(_counts_to_keep, tables.nodes)) > _MOST_CHOICES:
        return nothing
    formula = Formula()
    down = _Literals(tables, formula).works[tables.top] ^ 1
    if down in (FALSE, TRUE):
        return nothing
    first = FIRST_VARIABLE + len(tables.units) + len(tables.standbys)
    bdd = small_diagram(formula, down, has_networks or bool(tables.levels), _MOST_STEPS)
    if bdd is not None and len(bdd.nodes) <= _MOST_EXACT_CHOICES:
        return _flattened(bdd, first)
    return _gate_by_gate(formula, down, first)


def _counts_to_keep(node: t.NodeRow) -> int:
    """About how many choices a gate takes."""
    inputs = node.stop_input - node.first_input
    return inputs * max(min(node.needed, inputs - node.needed + 1), 0)


class _Literals:
    """`works` has the literal of each node of the tables."""

    def __init__(self, tables: Tables, formula: Formula) -> None:
        self._tables, self._formula = tables, formula
        self._causes: dict[int, set[int]] = defaultdict(set)
        for cause, target in strikes(tables):
            self._causes[target].add(cause)
        self.works: list[int] = []
        for number, node in enumerate(tables.nodes):
            self.works.append(self._node(number, node))

    def _sound(self, variable: int) -> int:
        return self._formula.test(variable, _FAILED) ^ 1

    def _switch(self, standby: int) -> int:
        is_sure = self._tables.standbys[standby].switch >= 1
        return TRUE if is_sure else self._sound(len(self._tables.units) + standby)

    def _node(self, number: int, node: t.NodeRow) -> int:
        tables, formula = self._tables, self._formula
        if node.kind == t.LEAF:
            unit = tables.units[node.owner]
            needs = [self._sound(variable) for variable in (node.owner, *sorted(self._causes[node.owner]))]
            if unit.seen == number:
                needs.append(self._switch(tables.parts[unit.part].standby))
            return formula.all_of(needs)
        inputs = [self.works[below] for below in tables.inputs(number)]
        if node.kind == t.DIAGRAM:
            return self._rule(node, inputs)
        enough = formula.at_least(node.needed, inputs) ^ node.is_negated
        return formula.all_of([enough, self._switch(node.owner)]) if node.kind == t.STANDBY else enough

    def _rule(self, node: t.NodeRow, inputs: list[int]) -> int:
        tables, formula, below = self._tables, self._formula, [FALSE, TRUE]
        for k, works in reversed(list(enumerate(inputs))):
            level = tables.levels[node.owner + k]
            below = [
                below[branch.to]
                if below[branch.to] == below[branch.detail]
                else formula.any_of(
                    [
                        formula.all_of([works, below[branch.detail]]),
                        formula.all_of([works ^ 1, below[branch.to]]),
                    ]
                )
                for branch in tables.links[level.first_branch : level.stop_branch]
            ]
        return below[0]


def _flattened(bdd: Bdd, first: int) -> Diagram:
    """A module's root is the condition of the choices above it. Inner modules have the later bits."""
    order = 2 + np.argsort(-bdd.nodes[2:, 0], kind="stable")
    place = np.arange(len(bdd.nodes))
    place[order] = first + np.arange(len(order))
    conditions = np.array(
        [
            place[bdd.roots[position.module]] if position.module >= 0 else FIRST_VARIABLE + position.variable
            for position in bdd.positions
        ]
    )
    bits, if_false, if_true = bdd.nodes[order].T
    rows = list(
        zip(conditions[bits].tolist(), place[if_false].tolist(), place[if_true].tolist(), strict=True)
    )
    top = int(place[bdd.roots[0]])
    if bdd.is_negated:
        rows, top = [*rows, (top, 1, 0)], first + len(rows)
    return Diagram(np.array(rows, FIELDS["choices"]), top)


def _gate_by_gate(formula: Formula, root: int, first: int) -> Diagram:
    """Each gate counts its inputs as if they were independent, from the last input back."""
    rows, place = list[tuple[int, int, int]](), dict[int, int]()

    def choice(literal: int, if_false: int, if_true: int) -> int:
        if if_false == if_true:
            return if_true
        rows.append((place[literal >> 1], *((if_true, if_false) if literal & 1 else (if_false, if_true))))
        return first + len(rows) - 1

    for number in formula.below(root):
        if isinstance(gate := formula.nodes[number], Term):
            place[number] = FIRST_VARIABLE + gate.variable
            continue
        # For each count that may still be needed, the place of the chance that the later inputs make it up.
        met, reaching = int(not gate.is_negated), dict[int, int]()
        for later, literal in enumerate(reversed(gate.literals), 1):
            needs = range(max(gate.k - len(gate.literals) + later, 1), min(gate.k, later) + 1)
            reaching = {
                need: choice(literal, reaching.get(need, 1 - met), reaching[need - 1] if need > 1 else met)
                for need in needs
            }
        place[number] = reaching[gate.k]
    top = choice(root, 0, 1)
    return Diagram(np.array(rows, FIELDS["choices"]), top)
