"""The structure function of an assembly, as a decision diagram over the levels of its modules."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph.assembly.independence.modules import Module
from relgraph.assembly.plant import Plant
from relgraph.dsl.components import (
    Assembly,
    Block,
    Node,
    adds_outputs,
    deciding,
    inputs_of,
    is_negated,
    needed_by,
)
from relgraph.graph.up_rule import Working, evaluate_up, is_verdict
from relgraph.numerics.boolean.construction import from_formula, from_levels
from relgraph.numerics.boolean.evaluation import Evaluator
from relgraph.numerics.boolean.formula import Formula
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.numerics.decision_diagram import DecisionDiagram, applied, tabulated
from relgraph.numerics.tracing import Traced, Tracer

# For a variable of a diagram: by the number of a leaf, how many of its copies work at each level.
Variable: TypeAlias = dict[int, Ints]

# Up to this many combinations of levels, a rule is simply evaluated on all of them.
_SMALL_TABLE = 2**14
# Bounds the memory of the arrays that a user's rule makes.
_ROWS_AT_ONCE = 2**16
# A traced rule is compared with the rule itself on this many samples, as tracing can misread it.
_SPOT_CHECKS = 256
# Outputs that agree to so many digits are one, as sums in another order differ by rounding.
_DIGITS_OF_OUTPUT = 12


def structure_function(plant: Plant, modules: Sequence[Module]) -> Evaluator:
    """Whether the system is up, as a function of the modules' levels. Raises `DiagramTooLarge`."""
    moves = [module.moves for module in modules]
    if plant.assembly.up is not None:
        rule = up_diagram(plant, modules)
        return Evaluator(from_levels(rule.children, rule.values), moves)
    formula, literals, counts = Formula(), defaultdict(list), defaultdict(list)
    for v, module in enumerate(modules):
        for part, working in module.working.items():
            if len(working) == 2 and working.tolist() == [1, 0]:
                literals[part].append(formula.test(v, (1, 0)))
            else:
                counts[part].append((v, working))
    for block in deciding(plant.assembly, {*literals, *counts}):
        inputs = inputs_of(block)
        enough = formula.at_least(
            needed_by(block),
            [literal for part in inputs for literal in literals.get(part, ())],
            [count for part in inputs for count in counts.get(part, ())],
        )
        literals[block] = [enough ^ is_negated(block)]
    works = literals[plant.assembly][0]
    return Evaluator(from_formula(formula, works, bool(plant.networks), plant.has_wide_network), moves)


def up_diagram(plant: Plant, modules: Sequence[Module]) -> DecisionDiagram:
    """The same as a diagram in which every path meets every variable. Its values are 0 where it is down."""
    if plant.assembly.up is not None:
        number: dict[Node, int] = {leaf: k for k, leaf in enumerate(plant.leaves)}
        return rule_diagram(
            plant, [{number[leaf]: copies for leaf, copies in m.working.items()} for m in modules]
        )
    tracer = Tracer()

    def verdict() -> Traced:
        working = _variables(tracer, [module.working for module in modules])
        for block in deciding(plant.assembly, set(working)):
            working[block] = [_works(block, working)]
        return working[plant.assembly][0]

    return tracer.trace(verdict)


def _works(block: Assembly | Block, working: Mapping[Node, list[Traced]]) -> Traced:
    """1 if it does, and otherwise 0."""
    count = _in_pairs([term for part in inputs_of(block) for term in working[part]], np.add)
    return cast(Traced, (count < needed_by(block) if is_negated(block) else count >= needed_by(block)) * 1)


def output_function(plant: Plant, modules: Sequence[Module]) -> DecisionDiagram:
    """The output of a system of blocks, as a function of the modules' levels."""
    tracer = Tracer()

    def output() -> Traced:
        working = _variables(tracer, [module.working for module in modules])
        flows = _variables(tracer, [module.delivering for module in modules])
        for block in deciding(plant.assembly, set(working)):
            works = _works(block, working)
            flow: Traced | float = math.inf
            if not is_negated(block):
                combine = functools.partial(tracer.combined, _sum if adds_outputs(block) else _least)
                flow = _in_pairs([term for part in inputs_of(block) for term in flows[part]], combine)
            working[block], flows[block] = [works], [tracer.combined(_while_working, works, flow)]
        return flows[plant.assembly][0]

    return tracer.trace(output)


def _sum(a: Floats, b: Floats) -> Floats:
    return rounded_outputs(a + b)


def _least(a: Floats, b: Floats) -> Floats:
    return rounded_outputs(np.minimum(a, b))


def _while_working(works: Ints, flow: Floats) -> Floats:
    return np.where(works > 0, flow, 0.0)


def rounded_outputs(outputs: ArrayLike) -> Floats:
    """Outputs without the digits that rounding can change."""
    rounded = [float(f"{output:.{_DIGITS_OF_OUTPUT}g}") for output in np.ravel(outputs)]
    return np.reshape(rounded, np.shape(outputs))


def _variables(tracer: Tracer, by_module: Sequence[Mapping[Node, np.ndarray]]) -> dict[Node, list[Traced]]:
    """For each part, what each module that has some of its copies adds, as a function of that one's level."""
    variables = defaultdict(list)
    for v, by_part in enumerate(by_module):
        for part, values in by_part.items():
            variables[part].append(tracer.variable(v, values))
    return dict(variables)


def _in_pairs(terms: list[Traced], combine: Callable[..., Traced]) -> Traced:
    """Combining in pairs keeps the diagrams small."""
    while len(terms) > 1:
        terms = [functools.reduce(combine, terms[i : i + 2]) for i in range(0, len(terms), 2)]
    return terms[0]


def rule_diagram(plant: Plant, variables: Sequence[Variable]) -> DecisionDiagram:
    """A rule is tried on every combination of levels where those are few, or tracing it fails."""
    shape = [len(next(iter(variable.values()))) for variable in variables]
    size = math.prod(shape)
    if size > _SMALL_TABLE and (diagram := _traced(plant, variables, shape)):
        return diagram
    if size > plant.assembly.max_states:
        raise DiagramTooLarge(f"max_states={plant.assembly.max_states:,} calls of up=")
    pieces = [
        _up_at(plant, variables, np.unravel_index(np.arange(i, min(i + _ROWS_AT_ONCE, size)), shape))
        for i in range(0, size, _ROWS_AT_ONCE)
    ]
    return tabulated(range(len(shape)), np.concatenate(pieces).reshape(shape))


def _up_at(plant: Plant, variables: Sequence[Variable], levels: Sequence[Ints]) -> Bools:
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
    counts, unknown = {leaf: _in_pairs(addends, np.add) for leaf, addends in terms.items()}, list[object]()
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
