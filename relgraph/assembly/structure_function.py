"""The structure function of an assembly, as a decision diagram over the levels of its modules."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from relgraph._support.arrays import Bools, Ints
from relgraph.assembly.modules import Module
from relgraph.assembly.nesting import nested_diagram
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import Assembly, Series, depth_of, needed_by
from relgraph.graph.up_rule import Working, evaluate_up, is_verdict
from relgraph.numerics.decision_diagram import (
    DecisionDiagram,
    DiagramEvaluator,
    DiagramTooLarge,
    applied,
    tabulated,
)
from relgraph.numerics.tracing import Tracer

# For a variable of a diagram: by the number of a leaf, how many of its copies work at each level.
Variable: TypeAlias = dict[int, Ints]

# Up to this many combinations of levels, a rule is simply evaluated on all of them.
_SMALL_TABLE = 2**14
# Bounds the memory of the arrays that a user's rule makes.
_ROWS_AT_ONCE = 2**16
# A traced rule is compared with the rule itself on this many samples, as tracing can misread it.
_SPOT_CHECKS = 256
# Up to this depth it is quicker to combine the blocks' diagrams, which is done on whole arrays.
_SHALLOW = 12
# Outputs that agree to so many digits are one, as sums in another order differ by rounding.
_DIGITS_OF_OUTPUT = 12


def structure_function(plant: Plant, modules: Sequence[Module]) -> DiagramEvaluator | None:
    """Whether the system is up, as a function of the modules' levels; None if the diagram is too large."""
    try:
        return DiagramEvaluator(_up_diagram(plant, modules), [module.moves for module in modules])
    except DiagramTooLarge:
        return None


def _up_diagram(plant: Plant, modules: Sequence[Module]) -> DecisionDiagram:
    if plant.assembly.up is not None:
        number = {leaf: k for k, leaf in enumerate(plant.leaves)}
        return rule_diagram(plant, [{number[leaf]: own for leaf, own in m.working.items()} for m in modules])
    working = {part: own for module in modules for part, own in module.working.items()}
    if depth_of(plant.assembly) > _SHALLOW and len(working) == len(modules) == sum(
        len(m.working) for m in modules
    ):
        return nested_diagram(plant.assembly, working)
    tracer = Tracer()
    return tracer.trace(
        lambda: _verdicts(plant.assembly, _variables(tracer, modules, "working"))[plant.assembly][0] > 0
    )


def output_function(plant: Plant, modules: Sequence[Module]) -> DecisionDiagram:
    """The output of a system of blocks, as a function of the modules' levels."""
    tracer = Tracer()

    def output() -> Any:
        given = _variables(tracer, modules, "working")
        verdicts, flows = _verdicts(plant.assembly, given), _variables(tracer, modules, "delivering")
        for block in _blocks_above(plant.assembly, given):
            inputs = [flow for part in block.parts for flow in flows[part]]
            combine = np.add if adds_outputs(block) else np.minimum
            flow = _in_pairs(inputs, lambda a, b, combine=combine: tracer.combined(_rounding(combine), a, b))
            flows[block] = [
                tracer.combined(lambda up, own: np.where(up > 0, own, 0.0), verdicts[block][0], flow)
            ]
        return flows[plant.assembly][0]

    return tracer.trace(output)


def _rounding(combine: Any) -> Any:
    return lambda a, b: rounded_outputs(combine(a, b))


def rounded_outputs(outputs: Any) -> Any:
    """Outputs without the digits that rounding can change."""
    return np.array([float(f"{own:.{_DIGITS_OF_OUTPUT}g}") for own in np.ravel(outputs)]).reshape(
        np.shape(outputs)
    )


def adds_outputs(block: Any) -> bool:
    """Whether a block's parts work side by side, so that their outputs add up. A series takes the least."""
    return not isinstance(block, Series | Assembly)


def _variables(tracer: Tracer, modules: Sequence[Module], what: str) -> dict[Any, list[Any]]:
    variables = defaultdict(list)
    for v, module in enumerate(modules):
        for part, values in getattr(module, what).items():
            variables[part].append(tracer.variable(v, values))
    return dict(variables)


def _blocks_above(assembly: Assembly, given: Any) -> Iterator[Any]:
    """The blocks that lead down to the parts `given`, each after its own parts."""
    waiting: list[tuple[Any, bool]] = [(assembly, False)]
    while waiting:
        block, is_done = waiting.pop()
        if is_done:
            yield block
        else:
            waiting += [
                (block, True),
                *((part, False) for part in reversed(block.parts) if part not in given),
            ]


def _verdicts(assembly: Assembly, given: dict[Any, list[Any]]) -> dict[Any, list[Any]]:
    values = dict(given)
    for block in _blocks_above(assembly, given):
        total = _in_pairs([value for part in block.parts for value in values[part]], np.add)
        values[block] = [(total >= needed_by(block)) * 1]
    return values


def _in_pairs(terms: list[Any], combine: Any) -> Any:
    """Combining in pairs keeps the diagrams small."""
    while len(terms) > 1:
        terms = [functools.reduce(combine, terms[i : i + 2]) for i in range(0, len(terms), 2)]
    return terms[0]


def rule_diagram(plant: Plant, variables: Sequence[Variable]) -> DecisionDiagram:
    """A rule is tried on every combination of levels where those are few, or tracing it fails."""
    shape = [len(next(iter(own.values()))) for own in variables]
    size = math.prod(shape)
    if size > _SMALL_TABLE and (diagram := _traced(plant, variables, shape)):
        return diagram
    if size > plant.assembly.max_states:
        raise DiagramTooLarge
    pieces = [
        _up_at(plant, variables, np.unravel_index(np.arange(i, min(i + _ROWS_AT_ONCE, size)), shape))
        for i in range(0, size, _ROWS_AT_ONCE)
    ]
    return tabulated(range(len(shape)), np.concatenate(pieces).reshape(shape))


def _up_at(plant: Plant, variables: Sequence[Variable], levels: Any) -> Bools:
    assert plant.assembly.up is not None
    working = np.zeros((len(levels[0]), len(plant.leaves)), dtype=np.int64)
    for variable, level in zip(variables, levels, strict=True):
        for leaf, counts in variable.items():
            working[:, leaf] += counts[level]
    return evaluate_up(plant.assembly.up, plant.names, working)


def _traced(plant: Plant, variables: Sequence[Variable], shape: list[int]) -> DecisionDiagram | None:
    """The diagram from running the rule on symbolic counts; None if that fails or disagrees with numbers."""
    rule, tracer, terms = plant.assembly.up, Tracer(), defaultdict(list)
    assert rule is not None
    for v, variable in enumerate(variables):
        for leaf, values in variable.items():
            terms[leaf].append(tracer.variable(v, values))
    counts, unknown = {leaf: _in_pairs(own, np.add) for leaf, own in terms.items()}, list[Any]()
    working = Working({name: c for c, name in enumerate(plant.names)}, counts.__getitem__, unknown)
    try:
        with np.errstate(all="raise"):
            diagram = tracer.trace(lambda: rule(working))
    except Exception:
        return None
    if unknown or not all(map(is_verdict, diagram.values)):
        return None
    # The samples range from everything working to everything failed, so that both verdicts occur.
    rng, fractions = np.random.default_rng(0), np.linspace(0, 1, _SPOT_CHECKS)
    levels = [rng.binomial(size - 1, fractions) for size in shape]
    diagram = applied(lambda value: value != 0, [diagram])
    node: Ints = np.zeros(_SPOT_CHECKS, dtype=np.intp)
    for v, children in diagram.children.items():
        node = children[node, levels[v]]
    return diagram if (diagram.values[node] == _up_at(plant, variables, levels)).all() else None
