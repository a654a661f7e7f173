"""The structure function of an assembly, as a decision diagram over the levels of its modules."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from relgraph._support.arrays import Bools, Ints
from relgraph.assembly.layout import Layout, works
from relgraph.assembly.modules import Module
from relgraph.assembly.nesting import nested_diagram
from relgraph.dsl.components import Assembly, depth_of
from relgraph.graph.up_rule import Working, evaluate_up, is_verdict
from relgraph.numerics.decision_diagram import (
    DecisionDiagram,
    DiagramEvaluator,
    DiagramTooLarge,
    applied,
    tabulated,
)
from relgraph.numerics.tracing import Tracer

# Up to this many combinations of levels, a rule is simply evaluated on all of them.
_SMALL_TABLE = 2**14
# Bounds the memory of the arrays that a user's rule makes.
_ROWS_AT_ONCE = 2**16
# A traced rule is compared with the rule itself on this many samples, as tracing can misread it.
_SPOT_CHECKS = 256
# Up to this depth it is quicker to combine the blocks' diagrams, which is done on whole arrays.
_SHALLOW = 12


def structure_function(layout: Layout, modules: Sequence[Module]) -> DiagramEvaluator | None:
    """Whether the system is up, as a function of the modules' levels; None if the diagram is too large."""
    try:
        diagram = _of_rule(layout, modules) if layout.assembly.up else _of_blocks(layout.assembly, modules)
        return DiagramEvaluator(diagram, [module.moves for module in modules])
    except DiagramTooLarge:
        return None


def _of_blocks(assembly: Assembly, modules: Sequence[Module]) -> DecisionDiagram:
    if depth_of(assembly) > _SHALLOW:
        return nested_diagram(assembly, {module.part: module.working[:, 0] for module in modules})
    tracer = Tracer()
    parts = {module.part: tracer.variable(v, module.working[:, 0]) for v, module in enumerate(modules)}
    return tracer.trace(lambda: works(assembly, parts.__getitem__, parts.__getitem__) > 0)


def _of_rule(layout: Layout, modules: Sequence[Module]) -> DecisionDiagram:
    """A rule is tried on every combination of levels where those are few, or tracing it fails."""
    shape = [len(module.working) for module in modules]
    size = math.prod(shape)
    if size > _SMALL_TABLE and (diagram := _traced(layout, modules)):
        return diagram
    if size > layout.assembly.max_states:
        raise DiagramTooLarge
    pieces = [
        _up_at(layout, modules, np.unravel_index(np.arange(i, min(i + _ROWS_AT_ONCE, size)), shape))
        for i in range(0, size, _ROWS_AT_ONCE)
    ]
    return tabulated(range(len(shape)), np.concatenate(pieces).reshape(shape))


def _up_at(layout: Layout, modules: Sequence[Module], levels: Any) -> Bools:
    assert layout.assembly.up is not None
    working = np.hstack([module.working[own] for module, own in zip(modules, levels, strict=True)])
    return evaluate_up(layout.assembly.up, layout.names, working)


def _traced(layout: Layout, modules: Sequence[Module]) -> DecisionDiagram | None:
    """The diagram from running the rule on symbolic counts; None if that fails or disagrees with numbers."""
    rule, tracer = layout.assembly.up, Tracer()
    assert rule is not None
    counts = [tracer.variable(v, column) for v, module in enumerate(modules) for column in module.working.T]
    unknown: list[Any] = []
    working = Working({name: c for c, name in enumerate(layout.names)}, counts.__getitem__, unknown)
    try:
        with np.errstate(all="raise"):
            diagram = tracer.trace(lambda: rule(working))
    except Exception:
        return None
    if unknown or not all(map(is_verdict, diagram.values)):
        return None
    # The samples range from everything working to everything failed, so that both verdicts occur.
    rng, fractions = np.random.default_rng(0), np.linspace(0, 1, _SPOT_CHECKS)
    levels = [rng.binomial(len(module.working) - 1, fractions) for module in modules]
    diagram = applied(lambda value: value != 0, [diagram])
    node: Ints = np.zeros(_SPOT_CHECKS, dtype=np.intp)
    for v, children in diagram.children.items():
        node = children[node, levels[v]]
    return diagram if (diagram.values[node] == _up_at(layout, modules, levels)).all() else None
