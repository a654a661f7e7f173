"""From a plant or a structure to its tables: the units, and what connects them."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from relgraph.assembly.logic.structure_function import rule_diagram
from relgraph.assembly.plant import CALENDARS, Plant
from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.tables import (
    GroupRow,
    LevelRow,
    NodeRow,
    PartRow,
    StandbyRow,
    StockRow,
    Tables,
    UnitName,
    UnitRow,
)
from relgraph.assembly.wiring.units import (
    Activity,
    ComponentMachine,
    GraphMachine,
    Machine,
    Outcome,
    basic_event,
    counted_orders,
    order,
    recurring,
)
from relgraph.dsl.components import (
    Component,
    Leaf,
    Standby,
    Subsystem,
    adds_outputs,
    inputs_of,
    is_negated,
    needed_by,
    walk,
)
from relgraph.dsl.fault_trees import Event
from relgraph.dsl.policies import BlockReplacement
from relgraph.graph.limits import TooManyStates
from relgraph.graph.up_rule import evaluate_up
from relgraph.laws import Deterministic, Law
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.numerics.decision_diagram import DecisionDiagram
from relgraph.structure import Structure

# Each unit takes some kilobytes and some tens of microseconds to set up.
MOST_UNITS = 200_000
# A rule's diagram is followed copy by copy. Past this many branches, the rule itself is called.
_MOST_BRANCHES = 1_000_000
_VERDICTS_KEPT = 2**16
_DISCIPLINES = {"fifo": t.FIFO, "priority": t.PRIORITY, "preemptive": t.PREEMPTIVE}


def plant_tables(plant: Plant, with_diagrams: bool = False, counts_orders: bool = False) -> Tables:
    """The tables of an assembly. `with_diagrams` turns `up=` rules into decision diagrams where it can.

    `counts_orders` makes one unit of a stock's exponential orders, so that a state does not grow with them.
    """
    tables = Tables()
    tables.counts_orders = counts_orders
    tables.top = _Group(tables, plant, "", "", with_diagrams).top
    _link_parents(tables)
    return tables


def graph_tables(structure: Structure, age: float = 0.0) -> tuple[Tables, GraphMachine]:
    """The tables of a structure, as a single unit. The `age` of its start bears on its branches."""
    tables = Tables()
    machine = GraphMachine(tables, structure)
    if age and (state := int(np.argmax(structure.initial))) in machine.branches:
        weights = np.array([timer.p * timer.law.sf(age) for timer in structure.timers[state]])
        machine.start_in(zip(machine.branches[state], (weights / weights.sum()).tolist(), strict=True))
    tables.top = _add_leaf(tables, _add_unit(tables, machine, UnitName(""), is_graph=1))
    _link_parents(tables)
    return tables, machine


def _add_unit(tables: Tables, machine: Machine, name: UnitName, **fields: int) -> int:
    if (number := len(tables.units)) >= MOST_UNITS:
        raise TooManyStates(
            f"The assembly has over {MOST_UNITS:,} copies and spares, the most that are followed one by one. "
            "Leave out those that matter least, or declare a group of them as one component."
        )
    first, stop = machine.starts
    fields = {
        "first_copy": number,
        "stop_copy": number + 1,
        "first_start": first,
        "stop_start": stop,
        **fields,
    }
    tables.units.append(UnitRow(machine.first_mode, machine.stop_mode, tables.slots, **fields))
    tables.unit_names.append(name)
    tables.slots += machine.slots
    return number


def _add_node(tables: Tables, row: NodeRow, inputs: Sequence[int] = ()) -> int:
    row.first_input, row.stop_input = tables.linked(inputs)
    tables.nodes.append(row)
    return len(tables.nodes) - 1


def _add_leaf(tables: Tables, unit: int) -> int:
    tables.units[unit].node = _add_node(tables, NodeRow(t.LEAF, unit))
    return tables.units[unit].node


def _link_parents(tables: Tables) -> None:
    """A standby block is left out, as it works by the parts in service and not by those that could serve."""
    parents = defaultdict(list)
    for node, row in enumerate(tables.nodes):
        for place, below in enumerate(tables.inputs(node) if row.kind != t.STANDBY else ()):
            parents[below].append((node, place))
    for node, row in enumerate(tables.nodes):
        row.first_parent, row.stop_parent = tables.linked(parents[node])


class _Group:
    """Adds one copy of an assembly. `prefix` opens its transitions' names, and `path` its units'."""

    def __init__(self, tables: Tables, plant: Plant, prefix: str, path: str, with_diagrams: bool) -> None:
        self._tables, self._plant, self._prefix, self._path = tables, plant, prefix, path
        self._with_diagrams, assembly = with_diagrams, plant.assembly
        self._number, self._names = len(tables.groups), dict(zip(plant.leaves, plant.names, strict=True))
        self._discipline = _DISCIPLINES[assembly.discipline]
        group = GroupRow(plant.crews or -1, self._discipline, int(assembly.stop_when_down), tables.queues)
        tables.groups.append(group)
        tables.queues += 2
        group.first_unit, group.down_cost = len(tables.units), float(assembly.down_cost)
        self._nodes: dict[Any, list[int]] = {}
        self._units: dict[Any, list[range]] = {}
        self._standbys: dict[Any, list[int]] = {}
        for item in walk(assembly, with_logic=True):
            if isinstance(item, Leaf):
                self._add_copies(item)
            else:
                self._add_block(item)
        self.top = group.node = self._nodes[assembly][0] if assembly.up is None else self._add_rule()
        tables.nodes[self.top].group = self._number
        self._add_stocks()
        self._add_causes()
        self._add_calendars()
        group.stop_unit = len(tables.units)
        if not path:
            tables.nodes_of = self._nodes

    def _stretched(self, label: str, law: Law) -> Law:
        return self._plant.stretched(label.removeprefix(self._prefix), law)

    def _add_copies(self, leaf: Any) -> None:
        tables, name, count = self._tables, self._names[leaf], int(leaf.count)
        source, machine = self._plant.inner.get(leaf), self._machine(leaf)
        self._nodes[leaf], self._units[leaf], self._standbys[leaf] = [], [], []
        first = len(tables.units)
        for copy in range(1, count + 1):
            begun = len(tables.units)
            if isinstance(source, Plant):
                path = f"{self._path}{name}{f' {copy}' * (count > 1)}: "
                node = _Group(tables, source, f"{self._prefix}{name}: ", path, self._with_diagrams).top
            else:
                assert machine is not None
                own = UnitName(self._path + name, copy * (count > 1))
                unit = _add_unit(
                    tables,
                    machine,
                    own,
                    group=self._number,
                    rank=first,
                    first_copy=first,
                    stop_copy=first + count,
                )
                tables.units[unit].is_graph = int(isinstance(leaf, Subsystem))
                tables.units[unit].is_numbered = int(source is None and self._is_numbered(leaf))
                node = _add_leaf(tables, unit)
            if isinstance(leaf, Subsystem) and leaf.capacity is not None:
                node = _add_node(tables, NodeRow(t.GATE, capacity=float(leaf.capacity)), [node])
            self._nodes[leaf].append(node)
            self._units[leaf].append(range(begun, len(tables.units)))

    def _machine(self, leaf: Any) -> Machine | None:
        plant, name = self._plant, self._prefix + self._names[leaf]
        if isinstance(leaf, Component):
            may_wait = plant.crews is not None or leaf.spares is not None
            life, dormant = plant.life(leaf), plant.dormant[leaf]
            return ComponentMachine(self._tables, leaf, name, life, dormant, self._stretched, may_wait)
        if isinstance(leaf, Event):
            return basic_event(self._tables, float(leaf.probability))
        source = plant.inner[leaf]
        return GraphMachine(self._tables, source, f"{name}: ") if isinstance(source, Structure) else None

    def _is_numbered(self, component: Component) -> bool:
        """Whether one of several timers with ages of their own may have to be stopped."""
        plant, dormant = self._plant, self._plant.dormant[component][:1]
        is_pool = any(component in standby.parts for standby in plant.standbys) if dormant else False
        spares = is_pool and component.count > 2 and dormant[0] is not None and dormant[0]._rate() is None
        broken_off = self._discipline == t.PREEMPTIVE and (plant.crews or 0) > 1 and component.count > 1
        return spares or (broken_off and component.repair is not None and component.repair._rate() is None)

    def _add_block(self, block: Any) -> None:
        tables = self._tables
        inputs = [node for part in inputs_of(block) for node in self._nodes[part]]
        spans = [span for part in block.parts for span in self._units[part]]
        self._units[block] = [range(min(own.start for own in spans), max(own.stop for own in spans))]
        if not isinstance(block, Standby):
            row = NodeRow(t.GATE, -1, needed_by(block), int(is_negated(block)), adds=int(adds_outputs(block)))
            self._nodes[block] = [_add_node(tables, row, inputs)]
            return
        number, first = len(tables.standbys), len(tables.parts)
        self._nodes[block] = [
            _add_node(tables, NodeRow(t.STANDBY, number, int(block.running), adds=1), inputs)
        ]
        for part, (node, span) in enumerate(zip(inputs, spans, strict=True), first):
            tables.parts.append(PartRow(node, number, span.start, span.stop))
            for unit in (tables.units[k] for k in span):
                outermost = unit.part
                while outermost >= 0 and tables.parts[outermost].outer >= 0:
                    outermost = tables.parts[outermost].outer
                if outermost < 0:
                    unit.part = part
                elif outermost != part:
                    tables.parts[outermost].outer = part
        tables.standbys.append(
            StandbyRow(self._nodes[block][0], first, len(tables.parts), float(block.switch))
        )

    def _add_rule(self) -> int:
        tables, plant = self._tables, self._plant
        rule, counts = plant.assembly.up, [int(leaf.count) for leaf in plant.leaves]
        assert rule is not None
        inputs = [[self._seen(node) for node in self._nodes[leaf]] for leaf in plant.leaves]
        row = NodeRow(t.RULE, len(tables.rules), passes=self._nodes[plant.assembly][0])
        if self._with_diagrams:
            try:
                diagram = rule_diagram(plant, [{k: np.arange(count + 1)} for k, count in enumerate(counts)])
                return self._add_diagram(diagram, inputs, row)
            except DiagramTooLarge:
                pass
        tables.rules.append(_Rule(rule, plant.names, counts))
        return _add_node(tables, row, [node for own in inputs for node in own])

    def _seen(self, node: int) -> int:
        """The node that a rule sees of a copy."""
        tables = self._tables
        if tables.nodes[node].kind != t.LEAF or (unit := tables.units[tables.nodes[node].owner]).part < 0:
            return node
        unit.seen = _add_node(tables, NodeRow(t.LEAF, tables.nodes[node].owner))
        return unit.seen

    def _add_diagram(self, diagram: DecisionDiagram, inputs: list[list[int]], row: NodeRow) -> int:
        """A diagram over counts of working copies, as one over the copies themselves."""
        tables, children = self._tables, diagram.children
        if sum(own.size * own.shape[1] for own in children.values()) > 2 * _MOST_BRANCHES:
            raise DiagramTooLarge
        if not children:
            return _add_node(tables, NodeRow(t.GATE, needed=int(not diagram.values[0]), passes=row.passes))
        row.kind, row.owner = t.DIAGRAM, len(tables.levels)
        for v, below in children.items():
            below = diagram.values.astype(bool)[below].astype(int) if v == next(reversed(children)) else below
            # Within a component, a place is a node of the diagram and the number of working copies so far.
            for seen in range(1, below.shape[1]):
                node, working = np.divmod(np.arange(len(below) * seen), seen)
                onward = (
                    below
                    if seen == below.shape[1] - 1
                    else np.arange(len(below) * (seen + 1)).reshape(-1, seen + 1)
                )
                branches = zip(
                    onward[node, working].tolist(), onward[node, working + 1].tolist(), strict=True
                )
                tables.levels.append(LevelRow(*tables.linked(branches)))
        tables.levels.append(LevelRow(0, 2))
        return _add_node(tables, row, [node for v in children for node in inputs[v]])

    def _copies(self, component: Component) -> range:
        return range(self._units[component][0].start, self._units[component][-1].stop)

    def _add_stocks(self) -> None:
        tables = self._tables
        for stock, users in self._plant.stocks.items():
            label, number = self._prefix + self._plant.delivery_label(stock), len(tables.stocks)
            first, units = len(tables.units), [unit for user in users for unit in self._copies(user)]
            tables.stocks.append(StockRow(int(stock.size), tables.queues, first, float(stock.cost)))
            tables.queues += 1
            lead_time, most = self._stretched(label, stock.lead_time), int(stock.size) + len(units)
            family = f"{self._path}spare for {users[0].name}"
            if tables.counts_orders and most > 1 and (rate := lead_time._rate()):
                machine = counted_orders(tables, label, rate, number, most)
                _add_unit(tables, machine, UnitName(family, is_count=True), group=self._number)
            else:
                machine, copies = order(tables, label, lead_time, number), range(first, first + most)
                for copy in range(1, most + 1):
                    name = UnitName(family, copy * (most > 1))
                    _add_unit(
                        tables, machine, name, group=self._number, first_copy=first, stop_copy=copies.stop
                    )
            for unit in units:
                tables.units[unit].stock = number

    def _add_recurring(self, name: str, activity: Activity) -> None:
        machine = recurring(self._tables, activity)
        _add_unit(self._tables, machine, UnitName(self._path + name), group=self._number)

    def _add_causes(self) -> None:
        """One draw decides for all that a cause fails whether their tests can find it."""
        for cause in self._plant.causes:
            label, struck = self._prefix + cause.label, [self._plant.leaves[c] for c in cause.targets]
            coverages = [float(c.test.coverage) if c.test else 1.0 for c in struck]
            steps, outcomes = sorted({0.0, 1.0, *coverages}), []
            for low, high in itertools.pairwise(steps):
                kinds = [t.STRIKE if high <= coverage else t.STRIKE_PAST_TESTS for coverage in coverages]
                signals = [
                    (unit, kind) for c, kind in zip(struck, kinds, strict=True) for unit in self._copies(c)
                ]
                outcomes.append(Outcome(0, label, high - low, signals=signals))
            self._add_recurring(
                cause.label, Activity("", self._stretched(label, cause.law), outcomes, t.WHILE_RUNNING)
            )

    def _add_calendars(self) -> None:
        """At one date, tests come before replacements, so that none leaves a needless outage."""
        components = self._plant.components
        for component, test in ((c, c.test) for c in components if c.test):
            units = self._copies(component)
            turns = [units[k : k + 1] for k in range(len(units))] if test.staggered else [units]
            for k, own in enumerate(turns):
                name = f"test{f' {k + 1}' * (len(turns) > 1)} of {component.name}"
                signals = Outcome(0, "tested", cost=test.cost * len(own), signals=[(u, t.TEST) for u in own])
                self._add_calendar(component, name, test._first_of(k, len(turns)), test.every, signals)
            if test.full_every is not None:
                signals = Outcome(0, "fully tested", signals=[(unit, t.FULL_TEST) for unit in units])
                self._add_calendar(
                    component, f"full test of {component.name}", test.full_every, test.full_every, signals
                )
        for component in components:
            if isinstance(policy := component.maintenance, BlockReplacement):
                signals = Outcome(
                    0, "replaced", signals=[(unit, t.REPLACE) for unit in self._copies(component)]
                )
                self._add_calendar(
                    component, f"replacement of {component.name}", policy.every, policy.every, signals
                )

    def _add_calendar(
        self, component: Component, name: str, first: float, every: float, outcome: Outcome
    ) -> None:
        factor, label = (
            self._plant.stretch.get(CALENDARS, 1.0),
            f"{self._prefix}{component.name} {outcome.label}",
        )
        outcomes = [outcome._replace(label=label)]
        self._add_recurring(
            name, Activity("", Deterministic(factor * every), outcomes, first_date=factor * first)
        )


class _Rule:
    """An `up=` rule as a function of whether each copy works. It remembers its latest verdicts."""

    def __init__(self, rule: Callable[..., Any], names: list[str], counts: list[int]) -> None:
        self._arguments, self._firsts = (rule, names, counts), np.cumsum([0, *counts[:-1]])
        self._known = functools.lru_cache(_VERDICTS_KEPT)(self._verdict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Rule, self._arguments

    def __call__(self, copies: tuple[int, ...]) -> bool:
        return self._known(copies)

    def _verdict(self, copies: tuple[int, ...]) -> bool:
        rule, names, _ = self._arguments
        return bool(evaluate_up(rule, names, np.add.reduceat(np.array(copies), self._firsts)[None])[0])
