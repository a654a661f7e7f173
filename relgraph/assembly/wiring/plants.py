"""From a plant or a structure to its tables: the units, and what connects them."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from relgraph.assembly.logic.structure_function import rule_diagram
from relgraph.assembly.machine import Calendar, Machine, Role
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
from relgraph.assembly.wiring.components import ComponentRows
from relgraph.assembly.wiring.units import (
    Activity,
    GraphMachine,
    Outcome,
    UnitRows,
    basic_event,
    counted_orders,
    order,
    recurring,
)
from relgraph.dsl.components import (
    Assembly,
    Block,
    Component,
    Leaf,
    Node,
    Recipe,
    Subsystem,
    adds_outputs,
    inputs_of,
    is_negated,
    needed_by,
    walk,
)
from relgraph.dsl.fault_trees import Event
from relgraph.dsl.policies import Stock
from relgraph.dsl.redundancy import LoadSharing, Standby
from relgraph.graph.limits import TooManyStates
from relgraph.graph.up_rule import evaluate_up
from relgraph.laws import Deterministic
from relgraph.numerics.boolean.table import DiagramTooLarge
from relgraph.numerics.decision_diagram import DecisionDiagram
from relgraph.structure import Structure

# Each unit takes some kilobytes and some tens of microseconds to set up.
MOST_UNITS = 200_000
# A rule's diagram is followed copy by copy. Past this many branches, the rule itself is called.
_MOST_BRANCHES = 1_000_000
_VERDICTS_KEPT = 2**16
# More copies than this share their rows whatever their ages, as those rows would take seconds to make.
_MOST_COPIES_APART = 1000
# As a condition under which a timer runs.
_IN_INNERMOST_STANDBY = 0
_DISCIPLINES = {"fifo": t.FIFO, "priority": t.PRIORITY, "preemptive": t.PREEMPTIVE}


def plant_tables(plant: Plant, with_diagrams: bool = False, counts_orders: bool = False) -> Tables:
    """The tables of an assembly. `with_diagrams` turns `up=` rules into decision diagrams where it can.

    `counts_orders` makes one unit of a stock's exponential orders, so that a state does not grow with them.
    """
    tables = Tables()
    tables.counts_orders = counts_orders
    tables.top = _Group(tables, plant, "", "", with_diagrams, _reserve_calendars(tables, plant)).top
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


def _reserve_calendars(tables: Tables, plant: Plant) -> Iterator[int]:
    """Keep the first units for the calendars. Timers that tie fire in the order of their units."""
    _require_room(count := _calendars_in(plant))
    tables.units += [UnitRow(0, 0, unit, first_copy=unit, stop_copy=unit + 1) for unit in range(count)]
    tables.unit_names += [UnitName("")] * count
    tables.slots = count
    return iter(range(count))


def _calendars_in(plant: Plant) -> int:
    """The number of first units that its calendars take. Staggered dates take one for each copy."""
    is_held_back = _holds_back_replacements(plant)
    count = sum(
        int(component.count) if calendar.is_staggered else 1
        for component, machine in plant.machines.items()
        for calendar in machine.calendars
        if calendar.role is Role.TEST or not is_held_back
    )
    inside = (
        int(leaf.count) * _calendars_in(inner)
        for leaf, inner in plant.inner.items()
        if isinstance(inner, Plant)
    )
    return count + sum(inside)


def _holds_back_replacements(plant: Plant) -> bool:
    """Whether one calendar can start work of no length, which must be over before the next one acts.

    The units of all but the tests then follow those of the components and the orders.
    """
    if sum(len(machine.calendars) for machine in plant.machines.values()) < 2:
        return False
    modes = (mode for component in plant.components for mode in plant.machine_as_run(component).reachable())
    laws = [timer.law for mode in modes for timer in mode.timers] + [
        stock.lead_time for stock in plant.stocks
    ]
    return not all(law._end() for law in laws)


def _require_room(units: int) -> None:
    if units > MOST_UNITS:
        raise TooManyStates(
            f"The assembly has over {MOST_UNITS:,} copies and spares, the most that are followed one by one. "
            "Leave out those that matter least, or declare a group of them as one component."
        )


def _add_unit(tables: Tables, rows: UnitRows, name: UnitName, **fields: int) -> int:
    number = len(tables.units)
    _require_room(number + 1)
    first, stop = rows.starts
    fields = {
        "first_copy": number,
        "stop_copy": number + 1,
        "first_start": first,
        "stop_start": stop,
        **fields,
    }
    tables.units.append(UnitRow(rows.first_mode, rows.stop_mode, tables.slots, **fields))
    tables.unit_names.append(name)
    tables.slots += rows.slots
    return number


def _add_node(tables: Tables, row: NodeRow, inputs: Sequence[int] = ()) -> int:
    row.first_input, row.stop_input = tables.linked(inputs)
    tables.nodes.append(row)
    return len(tables.nodes) - 1


def _add_leaf(tables: Tables, unit: int) -> int:
    tables.units[unit].node = _add_node(tables, NodeRow(t.LEAF, unit))
    return tables.units[unit].node


def _enclose(tables: Tables, unit: UnitRow, part: int) -> None:
    """Make a part of a standby block the outermost of those around a unit."""
    if (outermost := unit.part) < 0:
        unit.part = part
        return
    while tables.parts[outermost].outer >= 0:
        outermost = tables.parts[outermost].outer
    if outermost != part:
        tables.parts[outermost].outer = part


def _link_parents(tables: Tables) -> None:
    """A standby block is left out, as it works by the parts in service and not by those that could serve."""
    parents = defaultdict(list)
    for node, row in enumerate(tables.nodes):
        for place, below in enumerate(tables.inputs(node) if row.kind != t.STANDBY else ()):
            parents[below].append((node, place))
    for node, row in enumerate(tables.nodes):
        row.first_parent, row.stop_parent = tables.linked(parents[node])


class _Group:
    """Adds one copy of an assembly. `prefix` opens its transitions' names, and `path` its units'.

    `calendar_units` are the numbers that are kept for calendars, and not yet taken.
    """

    def __init__(
        self,
        tables: Tables,
        plant: Plant,
        prefix: str,
        path: str,
        with_diagrams: bool,
        calendar_units: Iterator[int],
    ) -> None:
        self._calendar_units = calendar_units
        self._tables, self._plant, self._prefix, self._path = tables, plant, prefix, path
        self._with_diagrams, assembly = with_diagrams, plant.assembly
        self._number, self._names = len(tables.groups), dict(zip(plant.leaves, plant.names, strict=True))
        self._discipline = _DISCIPLINES[assembly.discipline]
        group = GroupRow(plant.crews or -1, self._discipline, int(assembly.stop_when_down), tables.queues)
        tables.groups.append(group)
        tables.queues += 2
        group.first_unit, group.down_cost = len(tables.units), float(assembly.down_cost)
        self._nodes: dict[object, list[int]] = {}
        self._units: dict[Node, list[range]] = {}
        for item in walk(assembly, with_logic=True):
            if isinstance(item, Leaf):
                self._add_copies(item)
            elif isinstance(item, Assembly | Block):
                self._add_block(item)
        self.top = group.node = self._nodes[assembly][0] if assembly.up is None else self._add_rule()
        tables.nodes[self.top].group = self._number
        self._add_stocks()
        self._add_calendars()
        self._add_rotations()
        self._add_causes()
        group.stop_unit = len(tables.units)
        if not path:
            tables.nodes_of = self._nodes

    def _add_copies(self, leaf: Leaf) -> None:
        tables, count = self._tables, int(leaf.count)
        rows, first = self._rows_of(leaf), len(tables.units)
        self._nodes[leaf], self._units[leaf] = [], []
        # Copies of different ages get rows of their own, so that the estimator learns the hazard of each.
        are_apart = count <= _MOST_COPIES_APART and self._plant.has_several_ages(leaf)
        for copy in range(count):
            begun, number = len(tables.units), copy + 1 if count > 1 else 0
            if copy and are_apart:
                rows = self._rows_of(leaf)
            node = (
                self._add_group(leaf, number) if rows is None else self._add_copy(leaf, number, rows, first)
            )
            if isinstance(leaf, Subsystem) and leaf.capacity is not None:
                node = _add_node(tables, NodeRow(t.GATE, capacity=float(leaf.capacity)), [node])
            self._nodes[leaf].append(node)
            self._units[leaf].append(range(begun, len(tables.units)))

    def _rows_of(self, leaf: Leaf) -> UnitRows | None:
        """What the copies of a leaf share. None for an assembly, each copy of which is a group."""
        plant = self._plant
        if isinstance(leaf, Component):
            return ComponentRows(self._tables, plant.machine_as_run(leaf), self._prefix, plant.stretched)
        if isinstance(leaf, Event):
            return basic_event(self._tables, float(leaf.probability))
        source, prefix = plant.inner[leaf], f"{self._prefix}{self._names[leaf]}: "
        return GraphMachine(self._tables, source, prefix) if isinstance(source, Structure) else None

    def _add_group(self, subsystem: Leaf, number: int) -> int:
        """Add a copy of an assembly, and give its node. `number` is as in `UnitName`."""
        inner, name = self._plant.inner[subsystem], self._names[subsystem]
        assert isinstance(inner, Plant)
        prefix, path = f"{self._prefix}{name}: ", f"{self._path}{name}{f' {number}' if number else ''}: "
        return _Group(self._tables, inner, prefix, path, self._with_diagrams, self._calendar_units).top

    def _add_copy(self, leaf: Leaf, number: int, rows: UnitRows, first: int) -> int:
        """The same for a copy that is one unit. `first` is the unit of the first copy."""
        unit = _add_unit(
            self._tables,
            rows,
            UnitName(self._path + self._names[leaf], number),
            group=self._number,
            rank=first,
            first_copy=first,
            stop_copy=first + int(leaf.count),
            is_graph=int(isinstance(leaf, Subsystem)),
            is_numbered=int(isinstance(leaf, Component) and self._is_numbered(leaf)),
        )
        if isinstance(rows, ComponentRows):
            takes_turns = any(leaf in block.parts for block in self._plant.rotations)
            self._tables.units[unit].is_distinct = int(rows.has_lasting_ages or takes_turns)
            rows.add_present_ages(unit, unit - first)
        return _add_leaf(self._tables, unit)

    def _is_numbered(self, component: Component) -> bool:
        """Whether one of several timers with ages of their own may have to be stopped."""
        plant = self._plant
        if component.count == 1:
            return False
        ageing = {timer.runs for timer in plant.machines[component].timers if timer.law._rate() is None}
        if t.WITH_CREW in ageing and self._discipline == t.PREEMPTIVE and (plant.crews or 0) > 1:
            return True
        waits_ageing = _IN_INNERMOST_STANDBY in ageing and component.count > 2
        return waits_ageing and any(component in standby.parts for standby in plant.standbys)

    def _add_block(self, block: Assembly | Block) -> None:
        tables = self._tables
        inputs = [node for part in inputs_of(block) for node in self._nodes[part]]
        spans = [span for part in block.parts for span in self._units[part]]
        self._units[block] = [range(min(span.start for span in spans), max(span.stop for span in spans))]
        if not isinstance(block, Standby):
            row = NodeRow(t.GATE, -1, needed_by(block), int(is_negated(block)), adds=int(adds_outputs(block)))
            self._nodes[block] = [_add_node(tables, row, inputs)]
            if isinstance(block, LoadSharing) and block in self._plant.load_sharings:
                row.exponent = float(block.exponent)
                for node in inputs:
                    tables.units[tables.nodes[node].owner].load = self._nodes[block][0]
            return
        number, first = len(tables.standbys), len(tables.parts)
        self._nodes[block] = [
            _add_node(tables, NodeRow(t.STANDBY, number, int(block.running), adds=1), inputs)
        ]
        for part, (node, span) in enumerate(zip(inputs, spans, strict=True), first):
            tables.parts.append(PartRow(node, number, span.start, span.stop))
            for unit in span:
                _enclose(tables, tables.units[unit], part)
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
        return _add_node(tables, row, [node for copies in inputs for node in copies])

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
        if sum(below.size * below.shape[1] for below in children.values()) > 2 * _MOST_BRANCHES:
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
            number, units = len(tables.stocks), [unit for user in users for unit in self._copies(user)]
            tables.stocks.append(
                StockRow(int(stock.size), tables.queues, len(tables.units), float(stock.cost))
            )
            tables.queues += 1
            for user in users:
                self._supply(user, stock, number)
            self._add_orders(stock, number, int(stock.size) + len(units))

    def _supply(self, component: Component, stock: Stock, number: int) -> None:
        tables, machine = self._tables, self._plant.machines[component]
        least = min(machine.stocks, key=lambda each: each.size)
        for first in {tables.units[unit].first_mode for unit in self._copies(component)}:
            for place, mode in enumerate(machine.modes, first):
                if stock is (mode.stock if mode.needs_repair or mode.is_delayed else least):
                    tables.modes[place].stock = number

    def _add_orders(self, stock: Stock, number: int, most: int) -> None:
        """Units for the `most` orders that can be out at once."""
        tables, label = self._tables, self._plant.delivery_label(stock)
        lead_time, first = self._plant.stretched(label, stock.lead_time), len(tables.units)
        family = self._path + self._plant.spare_names[stock]
        if tables.counts_orders and most > 1 and (rate := lead_time._rate()):
            rows = counted_orders(tables, self._prefix + label, rate, number, most)
            _add_unit(tables, rows, UnitName(family, is_count=True), group=self._number)
            return
        rows = order(tables, self._prefix + label, lead_time, number)
        for copy in range(1, most + 1):
            name = UnitName(family, copy if most > 1 else 0)
            _add_unit(tables, rows, name, group=self._number, first_copy=first, stop_copy=first + most)

    def _add_causes(self) -> None:
        """One draw decides for all that a cause fails whether their tests can find it."""
        plant = self._plant
        for cause in plant.causes:
            found = {c: plant.machines[c].strike_coverage for c in plant.struck(cause.targets)}
            outcomes = []
            for low, high in itertools.pairwise(sorted({0.0, 1.0, *found.values()})):
                signals = [
                    (unit, t.STRIKE if high <= coverage else t.STRIKE_PAST_TESTS)
                    for component, coverage in found.items()
                    for unit in self._copies(component)
                ]
                outcomes.append(Outcome(0, self._prefix + cause.label, high - low, signals=signals))
            strikes = Activity("", plant.stretched(cause.label, cause.law), outcomes, t.WHILE_RUNNING)
            name = UnitName(self._path + cause.label)
            _add_unit(self._tables, recurring(self._tables, strikes), name, group=self._number)

    def _add_calendars(self) -> None:
        """At one date, tests come before replacements, so that none leaves a needless outage."""
        dated = [
            (c, calendar) for c, machine in self._plant.machines.items() for calendar in machine.calendars
        ]
        is_held_back = _holds_back_replacements(self._plant)
        for component, calendar in sorted(dated, key=lambda pair: pair[1].role is not Role.TEST):
            machine, units = self._plant.machines[component], self._copies(component)
            turns = [units[k : k + 1] for k in range(len(units))] if calendar.is_staggered else [units]
            for turn, copies in enumerate(turns):
                number = f" {turn + 1}" if len(turns) > 1 else ""
                name = f"{_clock_name(calendar, machine)}{number} of {machine.part}"
                outcome = Outcome(
                    0,
                    self._prefix + machine.label_of(calendar),
                    cost=calendar.cost * len(copies),
                    signals=[(unit, calendar.signal) for unit in copies],
                )
                rows = self._dates(calendar.first_date(turn, len(turns)), calendar.every, outcome)
                if is_held_back and calendar.role is not Role.TEST:
                    _add_unit(self._tables, rows, UnitName(self._path + name), group=self._number)
                else:
                    self._add_first_unit(rows, UnitName(self._path + name))

    def _add_rotations(self) -> None:
        """Their units follow those of the other calendars, and so they come last on a date."""
        tables = self._tables
        for block, rotation in self._plant.rotations.items():
            standby = tables.nodes[self._nodes[block][0]].owner
            tables.standbys[standby].period = rotation.every * self._plant.stretch.get(CALENDARS, 1.0)
            outcome = Outcome(0, self._prefix + rotation.label, rotates=standby)
            rows = self._dates(rotation.every, rotation.every, outcome)
            _add_unit(tables, rows, UnitName(self._path + rotation.clock), group=self._number)

    def _dates(self, first: float, every: float, outcome: Outcome) -> UnitRows:
        factor = self._plant.stretch.get(CALENDARS, 1.0)
        interval = Activity("", Deterministic(factor * every), [outcome], first_date=factor * first)
        return recurring(self._tables, interval)

    def _add_first_unit(self, rows: UnitRows, name: UnitName) -> None:
        """Fill the next of the units that were kept for calendars."""
        number = next(self._calendar_units)
        unit, self._tables.unit_names[number] = self._tables.units[number], name
        unit.first_mode, unit.stop_mode, unit.group = rows.first_mode, rows.stop_mode, self._number


def _clock_name(calendar: Calendar, machine: Machine) -> str:
    """Clocks are told apart by name, so a calendar gives way to a timer with an age that has the same."""
    clocks = {timer.name for timer in machine.timers if timer.law._rate() is None and timer.law._end()}
    return f"planned {calendar.name}" if calendar.name in clocks else calendar.name


class _Rule:
    """An `up=` rule as a function of whether each copy works. It remembers its latest verdicts."""

    def __init__(self, rule: Callable[..., object], names: list[str], counts: list[int]) -> None:
        self._arguments, self._firsts = (rule, names, counts), np.cumsum([0, *counts[:-1]])
        self._known = functools.lru_cache(_VERDICTS_KEPT)(self._verdict)

    def __reduce__(self) -> Recipe:
        return _Rule, self._arguments

    def __call__(self, copies: tuple[int, ...]) -> bool:
        return self._known(copies)

    def _verdict(self, copies: tuple[int, ...]) -> bool:
        rule, names, _ = self._arguments
        return bool(evaluate_up(rule, names, np.add.reduceat(np.array(copies), self._firsts)[None])[0])
