"""A valid assembly, with what follows from its declaration alone."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import attrs
import networkx as nx
import numpy as np

from relgraph._support.caching import cached_property
from relgraph.assembly.ageing import continuous_age
from relgraph.assembly.machine import Machine, Role, Timer
from relgraph.assembly.options import machine_of
from relgraph.assembly.options.base import declared_lives
from relgraph.assembly.shapes import Plain, as_plain
from relgraph.assembly.surroundings import Surroundings
from relgraph.dsl.components import (
    Assembly,
    AssemblyPart,
    Block,
    Component,
    DeclaredCause,
    Leaf,
    Recipe,
    Subsystem,
    Wrapped,
    components_of,
    is_system,
    leaves_of,
    walk,
    width_of,
)
from relgraph.dsl.fault_trees import Event, FaultTree, Gate
from relgraph.dsl.networks import Network
from relgraph.dsl.policies import BetaFactor, Stock
from relgraph.dsl.redundancy import LoadSharing, Standby
from relgraph.errors import ModelError, listed
from relgraph.graph.build import build_graph
from relgraph.graph.convert import to_structure
from relgraph.graph.scaling import structure_scalings
from relgraph.graph.unfolding import unfolded
from relgraph.graph.validation import graph_faults, normalised
from relgraph.laws import Exponential, Law
from relgraph.structure import Structure

# Calendars are stretched together, as they would otherwise lose their common period.
CALENDARS = "calendars"
# A stretch of 0 under this name takes the present ages away, from the plant and from every part of it.
PRESENT_AGES = "present ages"
# The remedy where `Plant.endless_wear` has a reason.
NO_LONG_RUN = (
    "Ask for a finite time, as in model.estimate('mean_unavailability', 8760), or renew the part: "
    "Component(..., maintenance=rg.AgeReplacement(age))"
)
# Subsystems are checked, solved and pickled by recursion, which takes at most so many calls for each level.
_CALLS_A_LEVEL = 25
# Python's usual limit on calls within one another, which has room for so many levels beside the caller's.
_USUAL_CALLS, _USUAL_LEVELS = 1000, 20


class Cause(NamedTuple):
    """A common cause, and the numbers of the leaves that it fails."""

    label: str
    law: Law
    targets: list[int]


class Rotation(NamedTuple):
    """The calendar of a standby block whose duty passes on: its transition, its clock and its interval."""

    label: str
    clock: str
    every: float


class Timing(NamedTuple):
    """A distribution of an assembly, by the name of the transition that ends it."""

    label: str
    law: Law
    role: Role
    components: list[Component]  # those that it concerns
    subject: str  # what it is a time of, such as "pump"
    noun: str = "{}"  # what a report calls it, with "{}" for the subject

    def within(self, subsystem: str) -> Timing:
        """The same as it is named outside the subsystem that has it."""
        return self._replace(label=f"{subsystem}: {self.label}", subject=f"{subsystem}: {self.subject}")


def as_assembly(source: Assembly | AssemblyPart) -> Assembly:
    """A part as a whole system. A fault tree gives that its name."""
    if not isinstance(source, FaultTree):
        return source if isinstance(source, Assembly) else Assembly(source)
    name = source.name or getattr(next(iter(source.parts), None), "name", None)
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
    source: object = _given_to(subsystem)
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


def leaf_names(leaves: Sequence[Leaf]) -> list[str]:
    """The name of each leaf. Systems that were given bare are numbered where they would share one."""
    uses, seen = Counter(str(leaf.name) for leaf in leaves), Counter[str]()
    names = []
    for leaf in leaves:
        seen[name := str(leaf.name)] += isinstance(leaf, Wrapped)
        names.append(f"{name} {seen[name]}" if isinstance(leaf, Wrapped) and uses[name] > 1 else name)
    return names


def targets_of(cause: DeclaredCause, leaves: Sequence[Leaf]) -> list[int]:
    """The numbers of the leaves that a common cause or a beta factor names."""
    given = cause.parts if isinstance(cause, BetaFactor) else cause.targets
    names = {target for target in given if isinstance(target, str)}
    names |= {
        leaf.name for part in given if isinstance(part, AssemblyPart | Assembly) for leaf in leaves_of(part)
    }
    return [number for number, leaf in enumerate(leaves) if leaf.name in names]


class Plant:
    """`stretch` multiplies the times of some transitions.

    A part of a larger plant keeps that one's `cause_labels`.
    """

    def __init__(
        self,
        assembly: Assembly,
        stretch: Mapping[str, float] | None = None,
        cause_labels: Mapping[DeclaredCause, str] | None = None,
    ) -> None:
        self.assembly, self.stretch = assembly, stretch or {}
        self.leaves = leaves_of(assembly)
        self.names = leaf_names(self.leaves)
        self.components = [leaf for leaf in self.leaves if isinstance(leaf, Component)]
        blocks = [item for item in walk(assembly) if isinstance(item, Block)]
        self.standbys = [block for block in blocks if isinstance(block, Standby)]
        # Where the pace cannot change, a block that shares a load is a plain k out of n.
        self.load_sharings = [
            block
            for block in blocks
            if isinstance(block, LoadSharing) and block.exponent and width_of(block) > 1
        ]
        self.rotations = {
            block: _rotation(block, float(block.rotate))
            for block in self.standbys
            if block.rotate is not None and width_of(block) > 1
        }
        self.networks = [block for block in blocks if isinstance(block, Network)]
        # Whether a failure is sure never to help.
        self.is_monotone = assembly.up is None and not any(block._is_negated for block in blocks)
        several = len(assembly.common_cause) > 1
        self.cause_labels = cause_labels or {
            cause: f"common cause {k}" if several else "common cause"
            for k, cause in enumerate(assembly.common_cause, 1)
        }

    def __reduce__(self) -> Recipe:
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
    def inner(self) -> dict[Leaf, Plant | Structure]:
        """What each subsystem holds, and the states of each basic event."""
        inner: dict[Leaf, Plant | Structure] = {}
        for leaf, name in zip(self.leaves, self.names, strict=True):
            if isinstance(leaf, Event):
                inner[leaf] = _event(float(leaf.probability))
            elif isinstance(leaf, Subsystem):
                inner[leaf] = self._opened(leaf, f"{name}: ")
        return inner

    def _opened(self, subsystem: Subsystem, prefix: str) -> Plant | Structure:
        source = source_of(subsystem)
        stretch = {
            label.removeprefix(prefix): factor
            for label, factor in self.stretch.items()
            if label.startswith(prefix) or label in (CALENDARS, PRESENT_AGES)
        }
        if isinstance(source, Assembly):
            return Plant(source, stretch)
        assert source is not None
        for label in stretch.keys() - {CALENDARS, PRESENT_AGES}:
            source = structure_scalings(source)[label](stretch[label])
        return source

    def nested(self) -> Iterator[Plant | Structure]:
        """This plant, and all that its subsystems hold."""
        waiting: list[Plant | Structure] = [self]
        while waiting:
            yield (system := waiting.pop())
            if isinstance(system, Plant):
                waiting += reversed(system.inner.values())

    @property
    def plants(self) -> Iterator[Plant]:
        """This plant, and the assemblies in its subsystems at any depth."""
        return (system for system in self.nested() if isinstance(system, Plant))

    @property
    def subsystems(self) -> list[tuple[str, Plant | Structure]]:
        """The name of each of its subsystems, and what that holds."""
        named = zip(self.leaves, self.names, strict=True)
        return [(name, self.inner[leaf]) for leaf, name in named if isinstance(leaf, Subsystem)]

    @cached_property
    def _betas(self) -> dict[Leaf, float]:
        factors = [cause for cause in self.assembly.common_cause if isinstance(cause, BetaFactor)]
        return {
            self.leaves[k]: float(factor.beta) for factor in factors for k in targets_of(factor, self.leaves)
        }

    @cached_property
    def surroundings(self) -> dict[Component, Surroundings]:
        """What the blocks and the common causes do to each component."""
        struck = {component for cause in self.causes for component in self.struck(cause.targets)}
        paced = {part for block in self.load_sharings for part in block.parts}
        around: dict[Component, list[Standby]] = {component: [] for component in self.components}
        for standby in self.standbys:
            for component in components_of(standby):
                around[component].append(standby)
        return {
            component: Surroundings(
                dormant=tuple(block.dormant for block in blocks),
                kept_in=frozenset(depth for depth, block in enumerate(blocks) if block._keeps_age),
                is_paced=component in paced,
                is_struck=component in struck,
                beta=self._betas.get(component, 0.0),
            )
            for component, blocks in around.items()
        }

    @cached_property
    def machines(self) -> dict[Component, Machine]:
        """That of each component. Its times are not stretched."""
        machines = {
            component: machine_of(component, around) for component, around in self.surroundings.items()
        }
        if self.stretch.get(PRESENT_AGES, 1.0):
            return machines
        return {component: attrs.evolve(machine, ages=()) for component, machine in machines.items()}

    def machine_as_run(self, component: Component) -> Machine:
        """The same without the steps that are needed only where a repair may have to wait."""
        machine = self.machines[component]
        return machine if self.crews or machine.stocks else machine.without_waits()

    @property
    def _all_machines(self) -> Iterator[Machine]:
        return (machine for plant in self.plants for machine in plant.machines.values())

    @cached_property
    def causes(self) -> list[Cause]:
        """The common causes that can happen, as declared."""
        causes = []
        for cause in self.assembly.common_cause:
            targets, label = targets_of(cause, self.leaves), self.cause_labels[cause]
            if not isinstance(cause, BetaFactor):
                causes.append(Cause(label, cause.law, targets))
            elif cause.beta:
                rate = cause.beta * _failure_rate(self.leaves[targets[0]])
                causes.append(Cause(label, Exponential(rate=rate), targets))
        return causes

    @cached_property
    def repaired(self) -> list[Component]:
        """The components whose failures take a crew."""
        return [component for component, machine in self.machines.items() if machine.needs_crew]

    @cached_property
    def crews(self) -> int | None:
        """The number of crews, or None if no repair ever waits for one."""
        crews = self.assembly.crews
        return int(crews) if crews and sum(c.count for c in self.repaired) > crews else None

    @cached_property
    def dormant(self) -> dict[Component, tuple[Law | None, ...]]:
        """For each component, the dormant life in each standby block around it, from the inside out."""
        return {component: around.dormant for component, around in self.surroundings.items()}

    @cached_property
    def obstacle_to_listing(self) -> str | None:
        """Why no list of states can describe it, however long, or None."""
        for plant in self.plants:
            for machine in (machine for machine in plant.machines.values() if machine.has_ages):
                if reason := continuous_age(machine.with_timers(plant._stretched_timer)):
                    return f"{reason}, so no list of states describes it."
        return None

    def _stretched_timer(self, timer: Timer) -> Timer:
        return timer._replace(law=self.stretched(timer.label, timer.law))

    @property
    def endless_wear(self) -> str | None:
        """Why it has no long run, if some part grows ever older."""
        if not (parts := [machine.part for machine in self._all_machines if machine.wears_without_end]):
            return None
        return (
            f"The virtual age of {listed(parts)} grows without end, as repairs do not take back old wear and "
            "nothing replaces it. So there is no long run of its ages, and its measures need a time."
        )

    @property
    def has_present_ages(self) -> bool:
        """Whether anything in it starts at an age that matters."""
        return any(machine.ages for machine in self._all_machines)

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
    def plain_components(self) -> list[Plain] | None:
        """The few values of each component, if all of them only fail and are repaired."""
        found = []
        for component, machine in self.machines.items():
            if (plain := as_plain(machine, self.dormant[component])) is None:
                return None
            found.append(plain)
        return found

    @cached_property
    def is_plain(self) -> bool:
        """Whether a row of counts holds its state."""
        return (
            len(self.components) == len(self.leaves)
            and all(standby.running == 1 for standby in self.standbys)
            and not (self.assembly.stop_when_down or self.rotations or self.load_sharings)
            and self.plain_components is not None
        )

    @cached_property
    def timings(self) -> list[Timing]:
        """Every distribution but the calendars, those in subsystems included."""
        found = [
            Timing(timer.label, timer.law, timer.role, [component], machine.part, timer.noun)
            for component, machine in self.machines.items()
            for timer in machine.timers
        ]
        for label, law, targets in self.causes:
            found.append(Timing(label, law, Role.COMMON_CAUSE, self.struck(targets), label, "time to {}"))
        for stock, users in self.stocks.items():
            label, spare = self.delivery_label(stock), self.spare_names[stock]
            found.append(Timing(label, stock.lead_time, Role.DELIVERY, users, spare, "lead time of a {}"))
        if self.stretch:
            found = [timing._replace(law=self.stretched(timing.label, timing.law)) for timing in found]
        for name, inner in self.subsystems:
            inside = inner.timings if isinstance(inner, Plant) else _timings_in(inner)
            found += [timing.within(name) for timing in inside]
        return found

    def struck(self, targets: list[int]) -> list[Component]:
        """The components that a common cause fails, from their numbers among the leaves."""
        return [leaf for k in targets if isinstance(leaf := self.leaves[k], Component)]

    @cached_property
    def stocks(self) -> dict[Stock, list[Component]]:
        """Each stock, and the components that share it."""
        stocks: dict[Stock, list[Component]] = {}
        for component, machine in self.machines.items():
            for stock in machine.stocks:
                stocks.setdefault(stock, []).append(component)
        return stocks

    @cached_property
    def spare_names(self) -> dict[Stock, str]:
        """Each is named after its first user, and after the failure mode that was given it."""
        names = {}
        for stock, (user, *_) in self.stocks.items():
            modes = [mode.name for mode in user.modes or () if mode.spares is stock is not user.spares]
            names[stock] = " ".join(["spare for", user.name, *modes[:1]])
        return names

    def delivery_label(self, stock: Stock) -> str:
        """The name of the transition by which a spare arrives."""
        return f"{self.spare_names[stock]} delivered"

    @cached_property
    def periods(self) -> list[float]:
        """The interval of each calendar, those in subsystems included."""
        factor = self.stretch.get(CALENDARS, 1.0)
        periods = [dates.every * factor for machine in self.machines.values() for dates in machine.calendars]
        periods += [rotation.every * factor for rotation in self.rotations.values()]
        for _, inner in self.subsystems:
            periods += inner.periods if isinstance(inner, Plant) else inner.periods.values()
        return periods

    @cached_property
    def ties(self) -> list[Sequence[Leaf]]:
        """The sets of leaves that share a standby block, a load, a cause, a stock, the crews or a stop."""
        ties: list[Sequence[Leaf]] = [leaves_of(standby) for standby in self._outermost_standbys]
        ties += [self.struck(cause.targets) for cause in self.causes]
        ties += [leaves_of(block) for block in self.load_sharings]
        ties += self.stocks.values()
        if self.crews:
            ties.append(self.repaired)
        if self.assembly.stop_when_down:
            ties.append(self.leaves)
        return ties

    @property
    def _outermost_standbys(self) -> list[Standby]:
        blocks = walk(self.assembly, closed=Standby) if self.standbys else ()
        return [block for block in blocks if isinstance(block, Standby)]

    @cached_property
    def tied_leaves(self) -> set[Leaf]:
        """The leaves whose copies depend on one another, or on other leaves."""
        return {leaf for leaves in self.ties for leaf in leaves}

    def transition_names(self) -> Iterator[str]:
        """The names of the transitions whose firings can be counted."""
        for component in self.components:
            yield from self.machine_as_run(component).transition_names
        yield from (cause.label for cause in self.causes)
        yield from map(self.delivery_label, self.stocks)
        yield from (rotation.label for rotation in self.rotations.values())
        for name, inner in self.subsystems:
            yield from (f"{name}: {label}" for label in inner.transition_names())

    @cached_property
    def culprits(self) -> dict[str, str]:
        """For each transition that can take a part down, the name of that part or of the common cause."""
        found = {
            label: machine.part
            for machine in self.machines.values()
            for label in machine.labels_while_working
        }
        for name, inner in self.subsystems:
            found |= {f"{name}: {label}": name for label in inner.transition_names()}
        return found | {cause.label: cause.label for cause in self.causes}

    def has_several_ages(self, part: object) -> bool:
        """Whether something is a component whose copies start at different ages, and so are not alike."""
        return isinstance(part, Component) and any(len(ages) > 1 for _, ages in self.machines[part].ages)

    def is_restored(self, component: Component) -> bool:
        """Whether a component works again after every failure."""
        return self.machines[component].is_restored

    @property
    def is_ever_restored(self) -> bool:
        """Whether anything in it can work again after it has been down."""
        return (
            any(machine.is_ever_restored for machine in self._all_machines)
            or any(not plant.is_monotone for plant in self.plants)
            or any(graph.repairs.any() for graph in self.graphs)
        )

    @property
    def graphs(self) -> Iterator[Structure]:
        """The systems of states in it, at any depth, basic events included."""
        return (system for system in self.nested() if isinstance(system, Structure))

    @property
    def has_copies(self) -> bool:
        """Whether it has identical units, or spares that can be on order together."""
        return any(plant.stocks or any(c.count > 1 for c in plant.components) for plant in self.plants)

    @property
    def has_calendars(self) -> bool:
        """Whether anything happens to a component at fixed dates."""
        rotates = any(plant.rotations for plant in self.plants)
        return rotates or any(machine.calendars for machine in self._all_machines)

    @property
    def has_tests(self) -> bool:
        """Whether any component has failures that only a test finds."""
        return any(machine.has_hidden_failures for machine in self._all_machines)

    @cached_property
    def has_capacities(self) -> bool:
        """Whether anything in it has a capacity."""
        return (
            any(leaf.capacity is not None for plant in self.plants for leaf in plant.leaves)
            or any(machine.capacities - {None} for machine in self._all_machines)
            or any(graph.capacity is not None for graph in self.graphs)
        )

    @property
    def has_costs(self) -> bool:
        """Whether any cost was declared."""
        return (
            any(plant.assembly.down_cost for plant in self.plants)
            or any(machine.has_costs for machine in self._all_machines)
            or any(graph.cost.any() or graph.edge_cost.any() for graph in self.graphs)
        )


def _failure_rate(leaf: Leaf) -> float:
    """That of a component under a beta factor, which has been checked to be constant."""
    assert isinstance(leaf, Component)
    return sum(life._rate() or 0.0 for _, life in declared_lives(leaf))


def _rotation(block: Standby, every: float) -> Rotation:
    parts = ", ".join(leaf.name for leaf in leaves_of(block))
    return Rotation(f"{block.name or parts} rotated", f"rotation of {parts}", every)


def _unpickled(
    assembly: Assembly, stretch: Mapping[str, float], cause_labels: Mapping[DeclaredCause, str]
) -> Plant:
    make_room_to_recurse(assembly)
    return Plant(assembly, stretch, cause_labels)


def _timings_in(structure: Structure) -> list[Timing]:
    """A timing for each group of transitions that are stretched together, with the law of one of them."""
    timers = [timer for timers in structure.timers.values() for timer in timers]
    laws = {structure.edge_name(timer.edges[0]): timer.law for timer in timers}
    laws |= {timer.clock: timer.law for timer in timers if timer.clock}
    rates = structure.rate[structure.rate > 0]
    slowest = Exponential(rate=rates.min() if len(rates) else 1.0)
    rows = structure_scalings(structure)
    return [Timing(row, laws.get(row.partition(" + ")[0], slowest), Role.OTHER, [], row) for row in rows]
