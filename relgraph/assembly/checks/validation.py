"""Check the declaration of an assembly, and collect a message for every mistake."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from relgraph._support.validation import is_whole, number_faults
from relgraph.assembly.checks.combinations import combination_faults, sharing_faults
from relgraph.assembly.checks.nesting import shared_part_faults
from relgraph.assembly.plant import leaf_names, source_of
from relgraph.dsl.components import (
    MOST_COPIES,
    Assembly,
    AssemblyPart,
    Block,
    Component,
    Leaf,
    Subsystem,
    Wrapped,
    is_count,
    leaves_of,
    lifetime_faults,
    walk,
)
from relgraph.dsl.declarations import GeometricRenewal
from relgraph.dsl.fault_trees import Event, Gate
from relgraph.dsl.networks import Network
from relgraph.dsl.policies import AgeReplacement, BetaFactor, BlockReplacement, ProofTest, Stock
from relgraph.errors import ModelError, listed, suggestion
from relgraph.graph.limits import limit_faults
from relgraph.graph.renewal import parameter_faults
from relgraph.graph.up_rule import evaluate_up
from relgraph.laws import law_faults

DISCIPLINES = ("fifo", "priority", "preemptive")
# `up` is tried on this many random states, so that its mistakes are reported with the others.
_TRIAL_STATES = 32
_POLICIES: dict[str, tuple[Any, str]] = {
    "renewal": (GeometricRenewal, "GeometricRenewal(a, b, N)"),
    "maintenance": (AgeReplacement | BlockReplacement, "AgeReplacement(age) or BlockReplacement(every)"),
    "test": (ProofTest, "ProofTest(every)"),
    "spares": (Stock, "Stock(size, lead_time=...)"),
}


def assembly_faults(assembly: Assembly, is_inner: bool = False) -> list[str]:
    """A message for each mistake, those in its subsystems included."""
    leaves = leaves_of(assembly)
    faults = [
        f"{type(leaf).__name__.replace('Wrapped', 'Subsystem')} {leaf.name!r}: {fault}"
        for leaf in leaves
        for fault in _leaf_faults(leaf)
    ]
    faults += _identity_faults(leaves)
    for block in (item for item in walk(assembly) if isinstance(item, Assembly | Block)):
        faults += [f"{_title(block)}: {fault}" for fault in _block_faults(block)]
    faults += [f"Assembly: {fault}" for fault in _option_faults(assembly)]
    for number, cause in enumerate(assembly.common_cause):
        faults += [f"common_cause[{number}]: {fault}" for fault in _cause_faults(cause, leaves)]
    faults += [*_up_faults(assembly, leaves), *combination_faults(assembly, leaves, is_inner)]
    return faults or [*sharing_faults(assembly), *(() if is_inner else shared_part_faults(assembly))]


def _title(block: Assembly | Block) -> str:
    if isinstance(block, Gate) and isinstance(block.name, str):
        return f"{type(block).__name__} {block.name!r}"
    names = [] if isinstance(block, Assembly) else [leaf.name for leaf in leaves_of(block)]
    return type(block).__name__ + (f" of {listed(names, 3)}" if names else "")


def _leaf_faults(leaf: Any) -> Iterator[str]:
    if not isinstance(leaf.name, str) or not leaf.name:
        yield "a name must be text and not empty, such as 'pump'."
    if isinstance(leaf, Event):
        yield from number_faults("probability", leaf.probability, "probability")
        return
    yield from _component_faults(leaf) if isinstance(leaf, Component) else _subsystem_faults(leaf)
    if not is_count(leaf.count):
        yield f"count is {leaf.count!r}. It must be a whole number from 1 to {MOST_COPIES:.0e}."
    if isinstance(leaf, Component):
        yield from number_faults("cost", leaf.cost, "finite")
    if leaf.capacity is not None:
        yield from number_faults("capacity", leaf.capacity, "non-negative")


def _component_faults(component: Component) -> Iterator[str]:
    yield from (f"life: {fault}" for fault in lifetime_faults(component.life))
    if component.repair is not None:
        yield from (f"repair: {fault}" for fault in law_faults(component.repair))
    for option, (kinds, example) in _POLICIES.items():
        policy = getattr(component, option)
        if policy is not None and not isinstance(policy, kinds):
            yield f"{option} is {policy!r}. Write {option}={example}."
        elif policy is not None:
            own = _renewal_faults(policy) if option == "renewal" else policy._faults()
            yield from (f"{option}: {fault}" for fault in own)


def _renewal_faults(rule: GeometricRenewal) -> Iterator[str]:
    yield from parameter_faults(rule, states=2)
    if rule.external or rule.replacements:
        yield (
            "external and replacements name the transitions of a System. A component has only its life and "
            "its repair: leave them out, or declare a System and use it as a Subsystem."
        )


def _subsystem_faults(subsystem: Subsystem) -> list[str]:
    try:
        source = source_of(subsystem)
    except ModelError as error:
        return list(error.faults)
    if source is None:
        return [f"its source is {subsystem.source!r}. Give a System, an Assembly or a block, after the name."]
    return assembly_faults(source, is_inner=True) if isinstance(source, Assembly) else []


def _identity_faults(leaves: list[Any]) -> Iterator[str]:
    for name, times in Counter(leaf_names(leaves)).items():
        if times > 1:
            yield (
                f"{times} components are named {name!r}. Give each a name of its own, or use count=. "
                "For one that serves in several places, use the same object in each."
            )
    bare = [leaf for leaf in leaves if isinstance(leaf, Wrapped)]
    for times, name in {
        id(w.source): (sum(o.source is w.source for o in bare), w.name) for w in bare
    }.values():
        if times > 1:
            yield (
                f"The system {name!r} is given {times} times. "
                f"For identical copies write Subsystem(name, system, count={times}). "
                "For one that serves in several places, use the same Subsystem(name, system) in each."
            )


def _block_faults(block: Assembly | Block) -> Iterator[str]:
    if not block.parts and not (isinstance(block, Network) and block._mistakes):
        yield "it has no parts. Give it at least one Component."
    for part, times in Counter(own for own in block.parts if isinstance(own, AssemblyPart)).items():
        if times > 1:
            name = repr(part.name) if isinstance(part, Leaf) else _title(cast(Block, part))
            yield (
                f"{name} is used {times} times in it, "
                f"and is one piece of equipment. For identical copies write count={times}."
            )
    for part in block.parts:
        if not isinstance(part, AssemblyPart):
            yield (
                f"it was given {part!r}. Its parts are components, subsystems, events, blocks and gates; "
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
    if assembly.stop_when_down not in (True, False):
        yield f"stop_when_down is {assembly.stop_when_down!r}. It must be True or False."
    if assembly.demand is not None:
        yield from number_faults("demand", assembly.demand, "positive")
    yield from limit_faults(assembly.max_states)


def _cause_faults(cause: Any, components: list[Any]) -> Iterator[str]:
    is_beta = isinstance(cause, BetaFactor)
    targets = cause.parts if is_beta else cause.targets
    if is_beta:
        yield from number_faults("beta", cause.beta, "probability")
        yield from [] if targets else ["it has no components. Write BetaFactor(0.1, sensors)."]
    elif cause.law is None or not targets:
        yield (
            f"it has no {'law' if cause.law is None else 'components'}. Give pairs of a law and what it "
            "fails, as in common_cause=[(Exponential(rate=1e-5), ['pump', 'valve'])]."
        )
    if not is_beta and cause.law is not None:
        yield from lifetime_faults(cause.law)
    names = [str(component.name) for component in components]
    for target in targets:
        if isinstance(target, AssemblyPart):
            for stranger in (c for c in leaves_of(target) if c not in components):
                yield f"the component {stranger.name!r} is no part of this assembly."
        elif not isinstance(target, str) or target not in names:
            yield f"there is no component {target!r}. {suggestion(target, names)}"


def _up_faults(assembly: Assembly, components: list[Any]) -> list[str]:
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
        evaluate_up(assembly.up, leaf_names(components), np.random.default_rng(0).binomial(counts, chances))
    except ModelError as error:
        return list(error.faults)
    return []
