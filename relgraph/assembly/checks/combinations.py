"""Declarations that are each sound, but have no meaning together."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from relgraph.assembly.options import all_options
from relgraph.assembly.options.base import declared_lives
from relgraph.assembly.plant import source_of, targets_of
from relgraph.dsl.components import (
    Assembly,
    Block,
    Component,
    Leaf,
    Node,
    Subsystem,
    components_of,
    leaves_of,
    walk,
)
from relgraph.dsl.fault_trees import Event, Not
from relgraph.dsl.networks import Network
from relgraph.dsl.policies import BetaFactor, Stock
from relgraph.dsl.redundancy import Standby
from relgraph.errors import ModelError, listed
from relgraph.structure import Structure

# Rates that differ by less than this fraction differ only by rounding.
_SAME_RATE = 1e-12


def combination_faults(assembly: Assembly, leaves: list[Leaf], is_inner: bool) -> Iterator[str]:
    """A message for each. Declarations that are wrong by themselves are passed over."""
    for component in (leaf for leaf in leaves if isinstance(leaf, Component)):
        options = all_options(component)
        for option in options:
            mode = "" if option.failure_mode is None else f"FailureMode {option.failure_mode!r}: "
            yield from (f"Component {component.name!r}: {mode}{fault}" for fault in option.conflicts(options))
    yield from _independence_faults(assembly, leaves)
    for number, cause in enumerate(assembly.common_cause):
        if events := [leaves[k].name for k in targets_of(cause, leaves) if isinstance(leaves[k], Event)]:
            yield (
                f"common_cause[{number}]: it cannot bring about the events {listed(events)}, "
                "which are settled "
                "at the start. Name only components, or make the cause an Event that is an input "
                "of several gates."
            )
    yield from _beta_faults(assembly, leaves)
    yield from _output_faults(assembly, is_inner)
    if not is_inner:
        yield from _stock_faults(assembly)


def _independence_faults(assembly: Assembly, leaves: list[Leaf]) -> Iterator[str]:
    """A subsystem runs independently of the rest, so nothing outside it can act on it."""
    if not (subsystems := [leaf.name for leaf in leaves if isinstance(leaf, Subsystem)]):
        return
    remedy = "A subsystem runs independently of the rest: put its components here as a block"
    for standby in (block for block in walk(assembly) if isinstance(block, Standby)):
        if waiting := [leaf.name for leaf in leaves_of(standby) if isinstance(leaf, Subsystem)]:
            yield f"Standby: the subsystems {listed(waiting)} cannot be spares. {remedy}, or use Parallel."
    if assembly.stop_when_down:
        yield f"Assembly: stop_when_down cannot stop the subsystems {listed(subsystems)}. {remedy}."
    options = (option for leaf in leaves if isinstance(leaf, Component) for option in all_options(leaf))
    if assembly.crews is not None and not any(option.mends for option in options):
        yield (
            f"Assembly: its crews have nothing to repair, as the subsystems {listed(subsystems)} keep their "
            "own. Give crews= to the assemblies inside them, or put their components here as blocks."
        )
    for number, cause in enumerate(assembly.common_cause):
        if struck := [leaves[k].name for k in targets_of(cause, leaves) if isinstance(leaves[k], Subsystem)]:
            yield f"common_cause[{number}]: it cannot fail the subsystems {listed(struck)}. {remedy}."


def _beta_faults(assembly: Assembly, leaves: list[Leaf]) -> Iterator[str]:
    taken: set[Component] = set()
    for number, cause in enumerate(assembly.common_cause):
        if not isinstance(cause, BetaFactor):
            continue
        named = [leaves[k] for k in targets_of(cause, leaves)]
        struck = [c for c in named if isinstance(c, Component) and declared_lives(c)]
        rates = [rate for c in struck if (rate := _total_rate(c)) is not None]
        other = (
            "For other components, give the cause a distribution of its own: (Exponential(rate=...), parts)."
        )
        if ageing := [c.name for c in struck if not _has_constant_rate(c)]:
            yield (
                f"common_cause[{number}]: BetaFactor needs a constant failure rate, "
                f"which {listed(ageing)} lack. {other}"
            )
        if rates and max(rates) - min(rates) > _SAME_RATE * max(rates):
            yield (
                f"common_cause[{number}]: BetaFactor needs one failure rate, but those of "
                f"{listed([c.name for c in struck])} range from {min(rates):g} to {max(rates):g}. {other}"
            )
        if again := [c.name for c in struck if c in taken]:
            yield f"common_cause[{number}]: {listed(again)} are in two beta factors. Keep one. {other}"
        taken.update(struck)


def _total_rate(component: Component) -> float | None:
    rates = [life._rate() or 0.0 for _, life in declared_lives(component)]
    return sum(rates) if all(rates) else None


def _has_constant_rate(component: Component) -> bool:
    is_changed = any(option.changes_life for option in all_options(component))
    return _total_rate(component) is not None and not is_changed


def _nested(assembly: Node) -> Iterator[Node | Structure]:
    """It, and what its sound subsystems hold at any depth."""
    yield assembly
    for leaf in (leaf for leaf in leaves_of(assembly) if isinstance(leaf, Subsystem)):
        try:
            source = source_of(leaf)
        except ModelError:
            continue
        if source is not None:
            yield from _nested(source) if isinstance(source, Assembly) else [source]


def _has_capacities(whole: Node) -> bool:
    return any(
        system.capacity is not None
        if isinstance(system, Structure)
        else any(c.capacity is not None for c in leaves_of(system))
        for system in _nested(whole)
    )


def sharing_faults(assembly: Assembly) -> Iterator[str]:
    """What a part that serves in several places cannot be. The assembly must be sound otherwise."""
    blocks = [item for item in walk(assembly) if isinstance(item, Assembly | Block)]
    places: dict[Node, Sequence[Node]] = {
        block: block._places() if isinstance(block, Network) else block.parts for block in blocks
    }
    uses = Counter(part for parts in places.values() for part in parts)
    shared = [part for part, times in uses.items() if times > 1]
    for standby in (block for block in blocks if shared and isinstance(block, Standby)):
        for part in standby.parts:
            inside = Counter([part, *(inner for item in walk(part) for inner in places.get(item, ()))])
            if names := _names(inner for inner, times in inside.items() if times < uses[inner]):
                yield (
                    f"Standby: {listed(names)} cannot both wait as a spare and serve elsewhere. "
                    "If every part "
                    "of the standby needs it, write Series(shared, Standby(...)); else use Parallel."
                )
    if not _has_capacities(assembly):
        return
    # What a Not gate reads delivers nothing through it.
    flows = Counter(
        inner
        for block in walk(assembly, closed=Not)
        if not isinstance(block, Not)
        for inner in places.get(block, ())
    )
    if names := _names(part for part in shared if flows[part] > 1 and _has_capacities(part)):
        yield (
            f"{listed(names)} cannot have a capacity and serve in several places, each of which would count "
            "all of it. Give it one place in a Network, whose flows share it, or leave its capacity out."
        )
    for network in (block for block in blocks if isinstance(block, Network) and _has_capacities(block)):
        yield from (f"Network: {fault}" for fault in network._flow_faults())


def _names(parts: Iterable[Node]) -> list[str]:
    return list(dict.fromkeys(leaf.name for part in parts for leaf in leaves_of(part)))


def _output_faults(assembly: Assembly, is_inner: bool) -> Iterator[str]:
    if assembly.demand is None and assembly.up is None:
        return
    has_capacities = _has_capacities(assembly)
    if assembly.demand is not None and not has_capacities:
        yield "Assembly: it has a demand, but nothing in it has a capacity. Give Component(..., capacity=)."
    elif assembly.demand is not None and is_inner:
        yield (
            "Assembly: a demand belongs to the whole system. "
            "To limit this part's output, give Subsystem(..., capacity=)."
        )
    if assembly.up is not None and has_capacities and len(assembly.parts) > 1:
        yield (
            "Assembly: up= says when it works, but not how the capacities of its parts combine. Put them in "
            "one block that does, as in Assembly(Parallel(parts), up=...)."
        )


def _stock_faults(assembly: Assembly) -> Iterator[str]:
    users: dict[Stock, dict[int, str]] = {}
    for number, system in enumerate(_nested(assembly)):
        for component in components_of(system) if isinstance(system, Assembly) else ():
            for stock in filter(None, (option.stock() for option in all_options(component))):
                users.setdefault(stock, {}).setdefault(number, component.name)
    for names in (list(by_system.values()) for by_system in users.values() if len(by_system) > 1):
        yield (
            f"The components {listed(names)} share a Stock, but lie in different subsystems, which are "
            "independent. Give each subsystem a Stock of its own, or put them in one assembly."
        )
