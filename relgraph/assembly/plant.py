"""A valid assembly, with what follows from its declaration alone."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from relgraph._support.caching import cached_property
from relgraph.dsl.components import (
    Assembly,
    AssemblyPart,
    Block,
    Component,
    Standby,
    Subsystem,
    Wrapped,
    components_of,
    is_system,
    leaves_of,
    walk,
)
from relgraph.dsl.fault_trees import Event, FaultTree, Gate
from relgraph.dsl.networks import Network
from relgraph.dsl.policies import AgeReplacement, BetaFactor, BlockReplacement
from relgraph.errors import ModelError
from relgraph.graph.build import build_graph
from relgraph.graph.convert import to_structure
from relgraph.graph.scaling import structure_scalings
from relgraph.graph.unfolding import unfolded
from relgraph.graph.validation import graph_faults, normalised
from relgraph.laws import Deterministic, Exponential, Law
from relgraph.structure import Structure

# Calendars are stretched together, as they would otherwise lose their common period.
CALENDARS = "calendars"
# Subsystems are checked, solved and pickled by recursion, which takes at most so many calls for each level.
_CALLS_A_LEVEL = 25
# Python's usual limit on calls within one another, which has room for so many levels beside the caller's.
_USUAL_CALLS, _USUAL_LEVELS = 1000, 20


class Cause(NamedTuple):
    """A common cause, and the numbers of the leaves that it fails."""

    label: str
    law: Law
    targets: list[int]


class Timing(NamedTuple):
    """A distribution of an assembly. Its `role` is "life", "repair", "dormant", "cause" or "other".

    `components` are those that it concerns.
    """

    label: str
    law: Law
    role: str
    components: list[Component]


def as_assembly(source: Assembly | AssemblyPart) -> Assembly:
    """A part as a whole system. A fault tree gives that its name."""
    if not isinstance(source, FaultTree):
        return source if isinstance(source, Assembly) else Assembly(source)
    name = source._title or getattr(next(iter(source.parts), None), "name", None)
    return Assembly(source, name=name if isinstance(name, str) else None, time_unit=source._time_unit)


def _given_to(subsystem: Subsystem) -> object:
    """A model stands for what it was compiled from."""
    source = subsystem.source
    return source._system.source if hasattr(source, "_system") else source


def declared_in(subsystem: Subsystem) -> Assembly | None:
    """What a subsystem holds, if that is made of parts."""
    source = _given_to(subsystem)
    if isinstance(source, Plant):
        return source.assembly
    if isinstance(source, AssemblyPart):
        return Assembly(source)
    return source if isinstance(source, Assembly) else None


def subsystems_by_level(assembly: Assembly) -> Iterator[list[Subsystem]]:
    """An assembly's subsystems, then those in them, and so on."""
    level = [assembly]
    while subsystems := [leaf for outer in level for leaf in leaves_of(outer) if isinstance(leaf, Subsystem)]:
        yield subsystems
        level = list({id(leaf.source): inner for leaf in subsystems if (inner := declared_in(leaf))}.values())


def make_room_to_recurse(assembly: Assembly) -> None:
    """Raise Python's limit on recursion if the subsystems need it. Other threads forbid lowering it again."""
    if (depth := sum(1 for _ in subsystems_by_level(assembly))) > _USUAL_LEVELS:
        sys.setrecursionlimit(max(sys.getrecursionlimit(), _USUAL_CALLS + _CALLS_A_LEVEL * depth))


def source_of(subsystem: Subsystem) -> Assembly | Structure | None:
    """What a subsystem holds, or None if that is no system. A `System` is checked on the way."""
    if assembly := declared_in(subsystem):
        return assembly
    source: Any = _given_to(subsystem)
    if is_system(source):
        source = build_graph(source)[0]
    if isinstance(source, nx.Graph):
        graph = normalised(source)
        if faults := graph_faults(graph):
            raise ModelError(faults)
        return to_structure(unfolded(graph) or graph)
    return source if isinstance(source, Structure) else None


@lru_cache(maxsize=1024)
def _event(probability: float) -> Structure:
    """A basic event as a system without transitions, of the states that it can be in."""
    chances, none = np.array([1 - probability, probability]), np.zeros(0, dtype=np.int32)
    (possible,) = chances.nonzero()
    return Structure(
        names=tuple(("absent", "holds")[k] for k in possible),
        up=possible == 0,
        initial=chances[possible],
        cost=np.zeros(len(possible)),
        src=none,
        dst=none,
        rate=np.zeros(0),
        edge_cost=np.zeros(0),
        label=none,
    )


def leaf_names(leaves: list[Any]) -> list[str]:
    """The name of each leaf. Systems that were given bare are numbered where they would share one."""
    uses, seen = Counter(str(leaf.name) for leaf in leaves), Counter[str]()
    names = []
    for leaf in leaves:
        seen[name := str(leaf.name)] += isinstance(leaf, Wrapped)
        names.append(f"{name} {seen[name]}" if isinstance(leaf, Wrapped) and uses[name] > 1 else name)
    return names


def targets_of(cause: Any, leaves: list[Any]) -> list[int]:
    """The numbers of the leaves that a common cause or a beta factor names."""
    given = cause.parts if isinstance(cause, BetaFactor) else cause.targets
    names = {own for own in given if isinstance(own, str)} | {c.name for own in given for c in leaves_of(own)}
    return [number for number, leaf in enumerate(leaves) if leaf.name in names]


class Plant:
    """`stretch` multiplies the times of some transitions.

    A part of a larger plant keeps that one's `cause_labels`.
    """

    def __init__(
        self,
        assembly: Assembly,
        stretch: Mapping[str, float] | None = None,
        cause_labels: Mapping[Any, str] | None = None,
    ) -> None:
        self.assembly, self.stretch = assembly, stretch or {}
        self.leaves = leaves_of(assembly)
        self.names = leaf_names(self.leaves)
        self.components = [leaf for leaf in self.leaves if isinstance(leaf, Component)]
        blocks = [item for item in walk(assembly) if isinstance(item, Block)]
        self.standbys = [block for block in blocks if isinstance(block, Standby)]
        self.networks = [block for block in blocks if isinstance(block, Network)]
        # Whether a failure is sure never to help.
        self.is_monotone = assembly.up is None and not any(block._is_negated for block in blocks)
        several = len(assembly.common_cause) > 1
        self.cause_labels = cause_labels or {
            cause: f"common cause {k}" if several else "common cause"
            for k, cause in enumerate(assembly.common_cause, 1)
        }

    def __reduce__(self) -> tuple[Any, ...]:
        # Blocks are told apart by identity, which a pickle does not keep for those inside another.
        return _unpickled, (self.assembly, self.stretch, self.cause_labels)

    def stretched_by(self, factors: Mapping[str, float]) -> Plant:
        """The same with some times stretched further."""
        stretch = {
            label: self.stretch.get(label, 1.0) * factors.get(label, 1.0)
            for label in {*self.stretch, *factors}
        }
        return Plant(self.assembly, stretch, self.cause_labels)

    def stretched(self, label: str, law: Law) -> Law:
        """The law of a transition, as it is stretched."""
        return law.scaled(self.stretch[label]) if label in self.stretch else law

    @cached_property
    def inner(self) -> dict[Any, Plant | Structure]:
        """What each subsystem holds, and the states of each basic event."""
        return {
            leaf: _event(float(leaf.probability))
            if isinstance(leaf, Event)
            else self._opened(leaf, f"{name}: ")
            for leaf, name in zip(self.leaves, self.names, strict=True)
            if not isinstance(leaf, Component)
        }

    def _opened(self, subsystem: Subsystem, prefix: str) -> Plant | Structure:
        source = source_of(subsystem)
        stretch = {
            label.removeprefix(prefix): factor
            for label, factor in self.stretch.items()
            if label.startswith(prefix) or label == CALENDARS
        }
        if isinstance(source, Assembly):
            return Plant(source, stretch)
        assert source is not None
        for label in stretch.keys() - {CALENDARS}:
            source = structure_scalings(source)[label](stretch[label])
        return source

    def nested(self) -> Iterator[Plant | Structure]:
        """This plant, and all that its subsystems hold."""
        waiting: list[Plant | Structure] = [self]
        while waiting:
            yield (system := waiting.pop())
            if isinstance(system, Plant):
                waiting += reversed(system.inner.values())

    @cached_property
    def _betas(self) -> dict[Component, float]:
        factors = [cause for cause in self.assembly.common_cause if isinstance(cause, BetaFactor)]
        return {self.leaves[c]: float(own.beta) for own in factors for c in targets_of(own, self.leaves)}

    def life(self, component: Component) -> Law | None:
        """A component's life without the part of it that a beta factor takes, if any is left."""
        if not (beta := self._betas.get(component, 0.0)):
            return component.life  # type: ignore[no-any-return]
        return Exponential(rate=(1 - beta) * component.life._rate()) if beta < 1 else None

    @cached_property
    def causes(self) -> list[Cause]:
        """The common causes that can happen, as declared."""
        causes = []
        for cause in self.assembly.common_cause:
            targets, label = targets_of(cause, self.leaves), self.cause_labels[cause]
            if not isinstance(cause, BetaFactor):
                causes.append(Cause(label, cause.law, targets))
            elif cause.beta:
                rate = cause.beta * self.leaves[targets[0]].life._rate()
                causes.append(Cause(label, Exponential(rate=rate), targets))
        return causes

    @cached_property
    def repaired(self) -> list[Component]:
        """The components whose failures take a crew."""
        return [c for c in self.components if c.repair is not None or c.renewal is not None]

    @cached_property
    def crews(self) -> int | None:
        """The number of crews, or None if no repair ever waits for one."""
        crews = self.assembly.crews
        return int(crews) if crews and sum(c.count for c in self.repaired) > crews else None

    @cached_property
    def dormant(self) -> dict[Component, list[Law | None]]:
        """For each component, the dormant life in each standby block around it, from the inside out."""
        laws: dict[Component, list[Law | None]] = {component: [] for component in self.components}
        for standby in self.standbys:
            for component in components_of(standby):
                laws[component].append(standby.dormant)
        return laws

    @property
    def has_wide_network(self) -> bool:
        """Whether a network in it is so wide that a decision diagram is seldom within reach."""
        return any(network._is_wide() for network in self.networks)

    @property
    def is_fault_tree(self) -> bool:
        """Whether it was written as one."""
        return all(isinstance(part, FaultTree | Gate) for part in self.assembly.parts)

    @cached_property
    def is_static(self) -> bool:
        """Whether it has only basic events, so that nothing happens after the start."""
        return all(isinstance(leaf, Event) for leaf in self.leaves)

    @cached_property
    def is_plain(self) -> bool:
        """Whether its components only fail and are repaired, so that a row of counts holds its state."""
        options = ("renewal", "maintenance", "test", "spares", "capacity")
        return (
            len(self.components) == len(self.leaves)
            and not any(getattr(c, option) is not None for c in self.components for option in options)
            and all(standby.running == 1 for standby in self.standbys)
            and not self.assembly.stop_when_down
            and 1 not in self._betas.values()
        )

    @cached_property
    def timings(self) -> list[Timing]:
        """Every distribution but the calendars, those in subsystems included."""
        found = [timing for component in self.components for timing in self._timings_of(component)]
        found += [Timing(c.label, c.law, "cause", [self.leaves[k] for k in c.targets]) for c in self.causes]
        for stock, users in self.stocks.items():
            found.append(Timing(self.delivery_label(stock), stock.lead_time, "other", users))
        found = [own._replace(law=self.stretched(own.label, own.law)) for own in found]
        for leaf, name in zip(self.leaves, self.names, strict=True):
            source = self.inner[leaf] if isinstance(leaf, Subsystem) else None
            inside = source.timings if isinstance(source, Plant) else _timings_in(source) if source else []
            found += [own._replace(label=f"{name}: {own.label}") for own in inside]
        return found

    def _timings_of(self, component: Component) -> Iterator[Timing]:
        policy, renewal = component.maintenance, component.renewal
        is_only_replaced = renewal is not None and not renewal.N
        laws = [
            ("fails", self.life(component), "life"),
            ("repaired", None if is_only_replaced else component.repair, "repair"),
            *(("fails as a spare", law, "dormant") for law in self.dormant[component]),
            ("renewed", renewal and renewal.replacement_time, "other"),
            ("replaced", Deterministic(policy.age) if isinstance(policy, AgeReplacement) else None, "other"),
            ("maintained", policy and policy.duration, "other"),
        ]
        return (Timing(f"{component.name} {verb}", law, role, [component]) for verb, law, role in laws if law)

    @cached_property
    def stocks(self) -> dict[Any, list[Component]]:
        """Each stock, and the components that share it."""
        stocks: dict[Any, list[Component]] = {}
        for component in (c for c in self.components if c.spares is not None):
            stocks.setdefault(component.spares, []).append(component)
        return stocks

    def delivery_label(self, stock: Any) -> str:
        """The name of the transition by which a spare arrives."""
        return f"spare for {self.stocks[stock][0].name} delivered"

    @cached_property
    def periods(self) -> list[float]:
        """The interval of each calendar, those in subsystems included."""
        periods: list[float] = []
        for component in self.components:
            test, policy = component.test, component.maintenance
            periods += [test.every, *filter(None, [test.full_every])] if test else []
            periods += [policy.every] if isinstance(policy, BlockReplacement) else []
        periods = [period * self.stretch.get(CALENDARS, 1.0) for period in periods]
        for own in (self.inner[leaf] for leaf in self.leaves if isinstance(leaf, Subsystem)):
            periods += own.periods if isinstance(own, Plant) else own.periods.values()
        return periods

    @cached_property
    def tied_leaves(self) -> set[Any]:
        """The leaves whose copies depend on one another, or on other leaves."""
        tied = {leaf for standby in self.standbys for leaf in leaves_of(standby)}
        tied.update(self.leaves[c] for cause in self.causes for c in cause.targets)
        tied.update(c for users in self.stocks.values() for c in users)
        return tied.union(
            self.repaired if self.crews else (), self.leaves if self.assembly.stop_when_down else ()
        )

    def transition_names(self) -> Iterator[str]:
        """The names of the transitions whose firings can be counted."""
        for c in self.components:
            # A repair that a test completes at once is no transition of its own.
            is_part_of_test = c.test and c.repair and not c.repair._end() and not (self.crews or c.spares)
            yield from (
                own.label for own in self._timings_of(c) if not (own.role == "repair" and is_part_of_test)
            )
            yield from [f"{c.name} tested"] * bool(c.test) + [f"{c.name} replaced"] * bool(c.maintenance)
            yield from [f"{c.name} fully tested"] * bool(c.test and c.test.full_every)
        yield from (cause.label for cause in self.causes)
        yield from map(self.delivery_label, self.stocks)
        for leaf, name in zip(self.leaves, self.names, strict=True):
            if isinstance(leaf, Subsystem):
                yield from (f"{name}: {label}" for label in self.inner[leaf].transition_names())

    @cached_property
    def culprits(self) -> dict[str, str]:
        """For each transition that can take a part down, the name of that part or of the common cause."""
        verbs = ("fails", "fails as a spare", "replaced")
        found = {f"{c.name} {verb}": c.name for c in self.components for verb in verbs}
        for leaf, name in zip(self.leaves, self.names, strict=True):
            if isinstance(leaf, Subsystem):
                found |= {f"{name}: {label}": name for label in self.inner[leaf].transition_names()}
        return found | {cause.label: cause.label for cause in self.causes}

    def is_restored(self, component: Component) -> bool:
        """Whether every failure of a component is followed by a repair."""
        test = component.test
        return component in self.repaired and (
            test is None or test.coverage == 1 or test.full_every is not None
        )

    @property
    def is_ever_restored(self) -> bool:
        """Whether anything in it can work again after it has been down."""
        return any(
            own.repaired
            or any(c.maintenance and c.maintenance.duration for c in own.components)
            or not own.is_monotone
            if isinstance(own, Plant)
            else own.repairs.any()
            for own in self.nested()
        )

    @property
    def has_copies(self) -> bool:
        """Whether it has identical units, or spares that can be on order together."""
        plants = [own for own in self.nested() if isinstance(own, Plant)]
        return any(c.count > 1 or c.spares for own in plants for c in own.components)

    @property
    def has_calendars(self) -> bool:
        """Whether any component is tested or replaced at fixed dates."""
        components = (c for own in self.nested() if isinstance(own, Plant) for c in own.components)
        return any(c.test or isinstance(c.maintenance, BlockReplacement) for c in components)

    @property
    def has_tests(self) -> bool:
        """Whether any component has proof tests."""
        return any(c.test for own in self.nested() if isinstance(own, Plant) for c in own.components)

    @property
    def has_capacities(self) -> bool:
        """Whether anything in it has a capacity."""
        return any(
            any(leaf.capacity is not None for leaf in own.leaves)
            if isinstance(own, Plant)
            else own.capacity is not None
            for own in self.nested()
        )

    @property
    def has_costs(self) -> bool:
        """Whether any cost was declared."""
        for own in self.nested():
            if isinstance(own, Structure):
                costs: list[float] = [bool(own.cost.any()), bool(own.edge_cost.any())]
            else:
                priced = [
                    part for c in own.components for part in (c, c.maintenance, c.test, c.spares) if part
                ]
                costs = [own.assembly.down_cost, *(part.cost for part in priced)]
                costs += [c.renewal.replacement_cost for c in own.components if c.renewal]
            if any(costs):
                return True
        return False


def _unpickled(assembly: Assembly, stretch: Mapping[str, float], cause_labels: Mapping[Any, str]) -> Plant:
    make_room_to_recurse(assembly)
    return Plant(assembly, stretch, cause_labels)


def _timings_in(structure: Structure) -> list[Timing]:
    """A timing for each group of transitions that are stretched together, with the law of one of them."""
    laws = {
        structure.edge_name(own.edges[0]): own.law for timers in structure.timers.values() for own in timers
    }
    laws |= {own.clock: own.law for timers in structure.timers.values() for own in timers if own.clock}
    rates = structure.rate[structure.rate > 0]
    slowest = Exponential(rate=rates.min() if len(rates) else 1.0)
    rows = structure_scalings(structure)
    return [Timing(row, laws.get(row.partition(" + ")[0], slowest), "other", []) for row in rows]
