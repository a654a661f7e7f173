"""Declarations that are each sound, but have no meaning together."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from relgraph._support.validation import is_number
from relgraph.assembly.plant import source_of, targets_of
from relgraph.dsl.components import Assembly, Component, Leaf, Standby, Subsystem, leaves_of, walk
from relgraph.dsl.declarations import GeometricRenewal
from relgraph.dsl.fault_trees import Event, Not
from relgraph.dsl.networks import Network
from relgraph.dsl.policies import AgeReplacement, BetaFactor, Stock
from relgraph.errors import ModelError, listed
from relgraph.laws import law_faults
from relgraph.structure import Structure

# Rates that differ by less than this fraction differ only by rounding.
_SAME_RATE = 1e-12


def combination_faults(assembly: Assembly, leaves: list[Any], is_inner: bool) -> Iterator[str]:
    """A message for each. Declarations that are wrong by themselves are passed over."""
    components = [leaf for leaf in leaves if isinstance(leaf, Component)]
    for component in components:
        yield from (f"Component {component.name!r}: {fault}" for fault in _policy_faults(component))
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


def _policy_faults(component: Component) -> Iterator[str]:
    renewal, policy = component.renewal, component.maintenance
    renewal = renewal if isinstance(renewal, GeometricRenewal) else None
    if component.repair is None and not (renewal and renewal.N == 0):
        needs = {
            "renewal": "makes repairs imperfect",
            "test": "finds failures for repair",
            "spares": "are for repairs",
        }
        for option in (option for option in needs if getattr(component, option) is not None):
            yield (
                f"{option} {needs[option]}, but it has no repair. Give repair=, which may be "
                f"Deterministic(0), or leave {option} out."
            )
    if renewal and renewal.replacement_time is None and component.spares is not None:
        yield (
            "its renewal replaces it with no outage, but it may have to wait for a spare. Give the renewal "
            "a replacement_time, which may be Deterministic(0)."
        )
    is_sound = isinstance(policy, AgeReplacement) and is_number(policy.age) and not law_faults(component.life)
    if is_sound and policy.age in component.life._atoms()[0]:  # type: ignore[union-attr]
        yield "its life can end at exactly the age of its replacement, so neither is first. Make them differ."


def _independence_faults(assembly: Assembly, leaves: list[Any]) -> Iterator[str]:
    """A subsystem runs independently of the rest, so nothing outside it can act on it."""
    if not (subsystems := [leaf.name for leaf in leaves if isinstance(leaf, Subsystem)]):
        return
    remedy = "A subsystem runs independently of the rest: put its components here as a block"
    for standby in (block for block in walk(assembly) if isinstance(block, Standby)):
        if waiting := [leaf.name for leaf in leaves_of(standby) if isinstance(leaf, Subsystem)]:
            yield f"Standby: the subsystems {listed(waiting)} cannot be spares. {remedy}, or use Parallel."
    if assembly.stop_when_down:
        yield f"Assembly: stop_when_down cannot stop the subsystems {listed(subsystems)}. {remedy}."
    if assembly.crews is not None and not any(isinstance(leaf, Component) and leaf.repair for leaf in leaves):
        yield (
            f"Assembly: its crews have nothing to repair, as the subsystems {listed(subsystems)} keep their "
            "own. Give crews= to the assemblies inside them, or put their components here as blocks."
        )
    for number, cause in enumerate(assembly.common_cause):
        if struck := [leaves[k].name for k in targets_of(cause, leaves) if isinstance(leaves[k], Subsystem)]:
            yield f"common_cause[{number}]: it cannot fail the subsystems {listed(struck)}. {remedy}."


def _beta_faults(assembly: Assembly, leaves: list[Any]) -> Iterator[str]:
    taken: set[Component] = set()
    for number, cause in enumerate(assembly.common_cause):
        if not isinstance(cause, BetaFactor):
            continue
        struck = [leaves[k] for k in targets_of(cause, leaves)]
        struck = [c for c in struck if isinstance(c, Component) and not law_faults(c.life)]
        rates = [c.life._rate() for c in struck if c.life._rate() is not None]
        other = (
            "For other components, give the cause a distribution of its own: (Exponential(rate=...), parts)."
        )
        if ageing := [c.name for c in struck if c.life._rate() is None or c.renewal is not None]:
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


def _nested(assembly: Any) -> Iterator[Any]:
    yield assembly
    for leaf in (leaf for leaf in leaves_of(assembly) if isinstance(leaf, Subsystem)):
        try:
            source = source_of(leaf)
        except ModelError:
            continue
        if source is not None:
            yield from _nested(source) if isinstance(source, Assembly) else [source]


def _has_capacities(whole: Any) -> bool:
    return any(
        own.capacity is not None
        if isinstance(own, Structure)
        else any(c.capacity is not None for c in leaves_of(own))
        for own in _nested(whole)
    )


def sharing_faults(assembly: Assembly) -> Iterator[str]:
    """What a part that serves in several places cannot be. The assembly must be sound otherwise."""
    blocks = [item for item in walk(assembly) if not isinstance(item, Leaf)]
    places = {block: block._places() if isinstance(block, Network) else block.parts for block in blocks}
    uses = Counter(part for own in places.values() for part in own)
    shared = [part for part, times in uses.items() if times > 1]
    for standby in (block for block in blocks if shared and isinstance(block, Standby)):
        for part in standby.parts:
            inside = Counter([part, *(own for item in walk(part) for own in places.get(item, ()))])
            if names := _names(own for own, times in inside.items() if times < uses[own]):
                yield (
                    f"Standby: {listed(names)} cannot both wait as a spare and serve elsewhere. "
                    "If every part "
                    "of the standby needs it, write Series(shared, Standby(...)); else use Parallel."
                )
    if not _has_capacities(assembly):
        return
    # What a Not gate reads delivers nothing through it.
    flows = Counter(
        own
        for block in walk(assembly, closed=Not)
        if not isinstance(block, Not)
        for own in places.get(block, ())
    )
    if names := _names(part for part in shared if flows[part] > 1 and _has_capacities(part)):
        yield (
            f"{listed(names)} cannot have a capacity and serve in several places, each of which would count "
            "all of it. Give it one place in a Network, whose flows share it, or leave its capacity out."
        )
    for network in (block for block in blocks if isinstance(block, Network) and _has_capacities(block)):
        yield from (f"Network: {fault}" for fault in network._flow_faults())


def _names(parts: Iterable[Any]) -> list[str]:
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
    for number, own in enumerate(_nested(assembly)):
        for leaf in leaves_of(own) if isinstance(own, Assembly) else ():
            if isinstance(leaf, Component) and isinstance(leaf.spares, Stock):
                users.setdefault(leaf.spares, {}).setdefault(number, leaf.name)
    for names in (list(own.values()) for own in users.values() if len(own) > 1):
        yield (
            f"The components {listed(names)} share a Stock, but lie in different subsystems, which are "
            "independent. Give each subsystem a Stock of its own, or put them in one assembly."
        )
