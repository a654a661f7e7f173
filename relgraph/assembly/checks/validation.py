"""Check the declaration of an assembly, and collect a message for every mistake."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from relgraph._support.validation import is_whole, number_faults
from relgraph.assembly.checks.ages import surrounding_faults
from relgraph.assembly.checks.combinations import combination_faults, sharing_faults
from relgraph.assembly.checks.nesting import shared_part_faults
from relgraph.assembly.options import option_faults
from relgraph.assembly.plant import leaf_names, source_of
from relgraph.dsl.components import (
    MOST_COPIES,
    Assembly,
    AssemblyPart,
    Block,
    Component,
    DeclaredCause,
    Leaf,
    Subsystem,
    Wrapped,
    is_count,
    leaves_of,
    lifetime_faults,
    walk,
)
from relgraph.dsl.fault_trees import Event
from relgraph.dsl.networks import Network
from relgraph.dsl.policies import BetaFactor
from relgraph.errors import ModelError, listed, suggestion
from relgraph.graph.limits import limit_faults
from relgraph.graph.up_rule import evaluate_up

DISCIPLINES = ("fifo", "priority", "preemptive")
# `up` is tried on this many random states, so that its mistakes are reported with the others.
_TRIAL_STATES = 32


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
    faults += [f"Assembly: {fault}" for fault in _setting_faults(assembly)]
    for number, cause in enumerate(assembly.common_cause):
        faults += [f"common_cause[{number}]: {fault}" for fault in _cause_faults(cause, leaves)]
    faults += [*_up_faults(assembly, leaves), *combination_faults(assembly, leaves, is_inner)]
    return faults or [
        *sharing_faults(assembly),
        *surrounding_faults(assembly),
        *(() if is_inner else shared_part_faults(assembly)),
    ]


def _title(block: Assembly | Block) -> str:
    if isinstance(block, Block) and isinstance(block.name, str):
        return f"{type(block).__name__} {block.name!r}"
    names = [] if isinstance(block, Assembly) else [leaf.name for leaf in leaves_of(block)]
    return type(block).__name__ + (f" of {listed(names, 3)}" if names else "")


def _leaf_faults(leaf: Leaf) -> Iterator[str]:
    if not isinstance(leaf.name, str) or not leaf.name:
        yield "a name must be text and not empty, such as 'pump'."
    if isinstance(leaf, Event):
        yield from number_faults("probability", leaf.probability, "probability")
        return
    if isinstance(leaf, Component):
        yield from _life_faults(leaf)
        yield from option_faults(leaf)
    elif isinstance(leaf, Subsystem):
        yield from _subsystem_faults(leaf)
    if not is_count(leaf.count):
        yield f"count is {leaf.count!r}. It must be a whole number from 1 to {MOST_COPIES:.0e}."
    if isinstance(leaf, Subsystem) and leaf.capacity is not None:
        yield from number_faults("capacity", leaf.capacity, "non-negative")


def _life_faults(component: Component) -> Iterator[str]:
    if component.life is None and component.modes is None:
        yield "it has no life. Give life=Weibull(shape=..., scale=...), say, or modes=[FailureMode(...)]."
    if component.life is not None and component.modes is not None:
        yield "it has both life and modes. Leave life out, or make it one more FailureMode."
    if component.life is not None:
        yield from (f"life: {fault}" for fault in lifetime_faults(component.life))


def _subsystem_faults(subsystem: Subsystem) -> list[str]:
    try:
        source = source_of(subsystem)
    except ModelError as error:
        return list(error.faults)
    if source is None:
        return [f"its source is {subsystem.source!r}. Give a System, an Assembly or a block, after the name."]
    return assembly_faults(source, is_inner=True) if isinstance(source, Assembly) else []


def _identity_faults(leaves: list[Leaf]) -> Iterator[str]:
    for name, times in Counter(leaf_names(leaves)).items():
        if times > 1:
            yield (
                f"{times} components are named {name!r}. Give each a name of its own, or use count=. "
                "For one that serves in several places, use the same object in each."
            )
    bare = [leaf for leaf in leaves if isinstance(leaf, Wrapped)]
    uses = Counter(id(leaf.source) for leaf in bare)
    for source, name in {id(leaf.source): leaf.name for leaf in bare}.items():
        if (times := uses[source]) > 1:
            yield (
                f"The system {name!r} is given {times} times. "
                f"For identical copies write Subsystem(name, system, count={times}). "
                "For one that serves in several places, use the same Subsystem(name, system) in each."
            )


def _block_faults(block: Assembly | Block) -> Iterator[str]:
    if not block.parts and not (isinstance(block, Network) and block._mistakes):
        yield "it has no parts. Give it at least one Component."
    for part, times in Counter(part for part in block.parts if isinstance(part, AssemblyPart)).items():
        if times > 1:
            name = repr(part.name) if isinstance(part, Leaf) else _title(part)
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
        if block.name is not None and not isinstance(block.name, str):
            yield f"name is {block.name!r}. It must be text."
        yield from block._faults()


def _setting_faults(assembly: Assembly) -> Iterator[str]:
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


def _cause_faults(cause: DeclaredCause, components: list[Leaf]) -> Iterator[str]:
    if isinstance(cause, BetaFactor):
        yield from number_faults("beta", cause.beta, "probability")
        if not (targets := cause.parts):
            yield "it has no components. Write BetaFactor(0.1, sensors)."
    else:
        if not (targets := cause.targets) or cause.law is None:
            yield (
                f"it has no {'law' if cause.law is None else 'components'}. Give pairs of a law and what it "
                "fails, as in common_cause=[(Exponential(rate=1e-5), ['pump', 'valve'])]."
            )
        if cause.law is not None:
            yield from lifetime_faults(cause.law)
    names = [str(component.name) for component in components]
    for target in targets:
        if isinstance(target, AssemblyPart):
            for stranger in (c for c in leaves_of(target) if c not in components):
                yield f"the component {stranger.name!r} is no part of this assembly."
        elif not isinstance(target, str) or target not in names:
            yield f"there is no component {target!r}. {suggestion(target, names)}"


def _up_faults(assembly: Assembly, components: list[Leaf]) -> list[str]:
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
