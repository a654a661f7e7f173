"""Whether a plant is down, as a function of each copy by itself, for its minimal cut sets."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from relgraph.assembly.logic.structure_function import rule_diagram
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import (
    Leaf,
    Node,
    deciding,
    inputs_of,
    is_negated,
    leaves_of,
    needed_by,
    width_of,
)
from relgraph.dsl.redundancy import Standby
from relgraph.errors import listed
from relgraph.numerics.boolean.construction import Bdd, from_formula, from_levels
from relgraph.numerics.boolean.formula import Formula
from relgraph.numerics.boolean.table import DiagramTooLarge

_MOST_COPIES = 200_000
_WORKS = (1, 0)


class Member(NamedTuple):
    """In a cut set: a `copy` of a leaf, counted from 0, or a standby block's failed switch-over."""

    name: str
    part: Leaf | Standby
    copy: int = 0


def cut_structure(plant: Plant) -> tuple[list[Member], Bdd]:
    """The members, and the diagram whose variable k is true while member k is down.

    Raises `DiagramTooLarge`.
    """
    if sum(int(leaf.count) for leaf in plant.leaves) > _MOST_COPIES:
        raise DiagramTooLarge(f"{_MOST_COPIES:,} copies")
    members, taken = [], set(plant.names)
    for leaf, name in zip(plant.leaves, plant.names, strict=True):
        for copy in range(int(leaf.count)):
            numbered = (
                f"{name} {copy + 1}" if f"{name} {copy + 1}" not in taken else f"{name} (copy {copy + 1})"
            )
            members.append(Member(numbered if leaf.count > 1 else name, leaf, copy))
    if plant.assembly.up is not None:
        number: dict[Node, int] = {leaf: k for k, leaf in enumerate(plant.leaves)}
        rule = rule_diagram(plant, [{number[member.part]: np.array(_WORKS)} for member in members])
        return members, from_levels(rule.children, rule.values == 0)
    formula, works = Formula(), defaultdict[Node, list[int]](list)
    for variable, member in enumerate(members):
        works[member.part].append(formula.test(variable, _WORKS))
    for block in deciding(plant.assembly):
        inputs = [literal for part in inputs_of(block) for literal in works[part]]
        if not isinstance(block, Standby):
            works[block] = [formula.at_least(needed_by(block), inputs) ^ is_negated(block)]
            continue
        conditions = [formula.at_least(int(block.running), inputs)]
        if block.switch < 1 and block.running < width_of(block):
            conditions.append(formula.any_of([formula.test(len(members), _WORKS), formula.all_of(inputs)]))
            names = listed([leaf.name for leaf in leaves_of(block)], 3).replace("'", "")
            members.append(Member(f"switch-over of {names}", block))
        works[block] = [formula.all_of(conditions)]
    is_down = works[plant.assembly][0] ^ 1
    return members, from_formula(formula, is_down, bool(plant.networks), plant.has_wide_network)
