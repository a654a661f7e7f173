"""Check the declaration of an assembly, and collect a message for every mistake."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from relgraph._support.validation import is_whole, number_faults
from relgraph.dsl.components import (
    MOST_COPIES,
    Assembly,
    Block,
    CommonCause,
    Component,
    components_of,
    is_count,
    lifetime_faults,
    walk,
)
from relgraph.errors import ModelError, listed, suggestion
from relgraph.graph.limits import limit_faults
from relgraph.graph.up_rule import evaluate_up
from relgraph.laws import law_faults

DISCIPLINES = ("fifo", "priority", "preemptive")
# `up` is tried on this many random states, so that its mistakes are reported with the others.
_TRIAL_STATES = 32


def assembly_faults(assembly: Assembly) -> list[str]:
    """A message for each mistake."""
    components = components_of(assembly)
    faults = [f"Component {c.name!r}: {fault}" for c in components for fault in _component_faults(c)]
    faults += _identity_faults(components)
    for block in (item for item in walk(assembly) if isinstance(item, Assembly | Block)):
        faults += [f"{_title(block)}: {fault}" for fault in _block_faults(block)]
    faults += [f"Assembly: {fault}" for fault in _option_faults(assembly)]
    for number, cause in enumerate(assembly.common_cause):
        faults += [f"common_cause[{number}]: {fault}" for fault in _cause_faults(cause, components)]
    return faults + _up_faults(assembly, components)


def _title(block: Assembly | Block) -> str:
    names = [] if isinstance(block, Assembly) else [component.name for component in components_of(block)]
    return type(block).__name__ + (f" of {listed(names, 3)}" if names else "")


def _component_faults(component: Component) -> Iterator[str]:
    if not isinstance(component.name, str) or not component.name:
        yield "a name must be text and not empty, such as 'pump'."
    yield from (f"life: {fault}" for fault in lifetime_faults(component.life))
    if component.repair is not None:
        yield from (f"repair: {fault}" for fault in law_faults(component.repair))
    if not is_count(component.count):
        yield f"count is {component.count!r}. It must be a whole number from 1 to {MOST_COPIES:.0e}."
    yield from number_faults("cost", component.cost, "finite")


def _identity_faults(components: list[Component]) -> Iterator[str]:
    uses = Counter(components)
    for component, times in uses.items():
        if times > 1:
            yield (
                f"Component {component.name!r} is used {times} times. For identical copies write "
                f"count={times}. For one component that serves in several places, list it once and give "
                "the Assembly up=."
            )
    for name, times in Counter(str(component.name) for component in uses).items():
        if times > 1:
            yield f"{times} components are named {name!r}. Give each a name of its own, or use count=."


def _block_faults(block: Assembly | Block) -> Iterator[str]:
    if not block.parts:
        yield "it has no parts. Give it at least one Component."
    for part in block.parts:
        if isinstance(part, Assembly):
            yield "it holds an Assembly, and those do not nest. Use a block, such as Series, inside."
        elif not isinstance(part, Component | Block):
            yield (
                f"it was given {part!r}. Its parts are Component, Series, Parallel, KOutOfN and Standby; "
                "options go by name."
            )
    if isinstance(block, Block):
        yield from block._faults()


def _option_faults(assembly: Assembly) -> Iterator[str]:
    if assembly.crews is not None and not (is_whole(assembly.crews) and assembly.crews >= 1):
        yield f"crews is {assembly.crews!r}. It must be a whole number, 1 or more, or None for no limit."
    if not isinstance(assembly.discipline, str) or assembly.discipline not in DISCIPLINES:
        hint = suggestion(assembly.discipline, DISCIPLINES)
        choices = "" if listed(DISCIPLINES) in hint else f" The disciplines are {listed(DISCIPLINES)}."
        yield f"discipline is {assembly.discipline!r}. {hint}{choices}"
    for option, text in (("name", assembly.name), ("time_unit", assembly.time_unit)):
        if text is not None and not isinstance(text, str):
            yield f"{option} is {text!r}. It must be text."
    yield from number_faults("down_cost", assembly.down_cost, "finite")
    yield from limit_faults(assembly.max_states)


def _cause_faults(cause: CommonCause, components: list[Component]) -> Iterator[str]:
    if cause.law is None or not cause.targets:
        yield (
            f"it has no {'law' if cause.law is None else 'components'}. Give pairs of a law and what it "
            "fails, as in common_cause=[(Exponential(rate=1e-5), ['pump', 'valve'])]."
        )
    if cause.law is not None:
        yield from lifetime_faults(cause.law)
    names = [str(component.name) for component in components]
    for target in cause.targets:
        if isinstance(target, Component | Block):
            for stranger in (c for c in components_of(target) if c not in components):
                yield f"the component {stranger.name!r} is no part of this assembly."
        elif not isinstance(target, str) or target not in names:
            yield f"there is no component {target!r}. {suggestion(target, names)}"


def _up_faults(assembly: Assembly, components: list[Component]) -> list[str]:
    """What a trial of `up` shows, from all working to none."""
    if assembly.up is None or not components:
        return []
    if not callable(assembly.up):
        return [
            f"Assembly: up is {assembly.up!r}. It must be a function, such as "
            "lambda working: working['pump'] >= 2."
        ]
    counts = np.array([c.count if is_count(c.count) else 1 for c in components], dtype=np.int64)
    chances = np.linspace(1, 0, _TRIAL_STATES)[:, None]
    try:
        evaluate_up(
            assembly.up, [str(c.name) for c in components], np.random.default_rng(0).binomial(counts, chances)
        )
    except ModelError as error:
        return list(error.faults)
    return []
