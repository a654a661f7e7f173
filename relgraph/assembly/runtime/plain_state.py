"""A state without times, in plain Python. States are listed with it, and a simulation starts from it."""

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.blocks import follow_diagram
from relgraph.assembly.runtime.events import move, settle
from relgraph.assembly.runtime.state import FIRST, OVERDUE, Runtime, Tally, mark, scratch_sizes, state_sizes
from relgraph.assembly.runtime.tables import ROWS, Tables

Snapshot = list[list[int]]


class PlantState(Runtime):
    """The rows of `tables` and the arrays of one state, as lists. At first, all is new."""

    def __init__(self, tables: Tables) -> None:
        self.tables, self.fields = tables, list(state_sizes(tables))
        vars(self).update({name: getattr(tables, name) for name in ROWS})
        sizes = state_sizes(tables) | scratch_sizes(tables)
        vars(self).update({name: [0] * size for name, size in sizes.items()})
        self.flow = [0.0] * len(tables.nodes)
        self.run = Tally()
        vars(self.run).update({name: kind() for name, kind in Tally.__annotations__.items()})
        self.new_slots: set[int] = set()
        # The results of the switch-overs of an event, and the chance of those that have been tried.
        self.luck: list[bool] = []
        self.tries, self.chance = 0, 1.0
        self._begin()

    def _begin(self) -> None:
        tables, units = self.tables, len(self.tables.units)
        self.mode = [unit.first_mode for unit in tables.units]
        self.duty, self.place, self.head = [t.IN_SERVICE] * units, [-1] * units, [-1] * tables.queues
        for slot in tables.present_ages:
            self.is_first[slot] = OVERDUE if slot in tables.overdue else FIRST
        self.free_crews = [group.crews for group in tables.groups]
        self.on_hand = [stock.size for stock in tables.stocks]
        for node, row in enumerate(tables.nodes):
            self.works[node] = self._first_verdict(node, row)
        self.is_down = [1 - self.works[group.node] for group in tables.groups]
        self.told = [self.works[trigger.node] for trigger in tables.triggers]
        self.run.cost_rate = self.cost_rate()

    def _first_verdict(self, node: int, row: t.NodeRow) -> int:
        tables = self.tables
        if row.kind == t.LEAF:
            return tables.modes[self.mode[row.owner]].works
        if row.kind == t.RULE:
            return int(self.rule_holds(node))
        if row.kind == t.DIAGRAM:
            count = row.stop_input - row.first_input
            self.path[row.owner + 1 : row.owner + count + 1] = [-1] * count
            return follow_diagram(self, node, 0)
        working = [place for place, below in enumerate(tables.inputs(node)) if self.works[below]]
        if row.kind == t.STANDBY:
            working = working[: row.needed]
            for place in working:
                self.serving[tables.standbys[row.owner].first_part + place] = 1
        self.working_inputs[node] = len(working)
        return int(len(working) >= row.needed) ^ row.is_negated

    def started(self, edges: dict[int, int]) -> None:
        """Have some units take a start edge, and then start all timers."""
        for unit in range(len(self.tables.units)):
            mark(self, unit)
            if unit in edges:
                move(self, unit, edges[unit])
        settle(self)

    def start_timer(self, slot: int, unit: int, timer: int) -> None:
        """Note that the slot's clock has been reset."""
        self.new_slots.add(slot)

    def keep_age(self, slot: int, of_age: float, of_run: float) -> None:
        """It holds no times. The states of a plant with virtual ages are never listed."""

    def switch_succeeds(self, standby: int) -> bool:
        """The next of `luck`. Beyond those, a switch-over works."""
        succeeds = self.luck[self.tries] if self.tries < len(self.luck) else True
        switch = self.tables.standbys[standby].switch
        self.tries, self.chance = self.tries + 1, self.chance * (switch if succeeds else 1 - switch)
        return succeeds

    def rule_holds(self, node: int) -> bool:
        """The verdict of a rule."""
        return self.tables.rules[self.tables.nodes[node].owner](
            tuple(self.works[k] for k in self.tables.inputs(node))
        )

    def cost_rate(self) -> float:
        """The cost per unit time, summed afresh."""
        down = sum(
            group.down_cost
            for group, is_down in zip(self.tables.groups, self.is_down, strict=True)
            if is_down
        )
        return down + sum(self.tables.modes[mode].cost for mode in self.mode)

    def queue(self, number: int) -> list[int]:
        """The units in a queue, in order."""
        units, unit = [], self.head[number]
        while unit >= 0:
            units.append(unit)
            unit = self.behind[unit]
        return units

    def saved(self) -> Snapshot:
        """A copy of the state."""
        return [getattr(self, name)[:] for name in self.fields]

    def load(self, snapshot: Snapshot) -> None:
        """Return to a state."""
        vars(self).update(zip(self.fields, map(list.copy, snapshot), strict=True))
        self.run.cost, self.tries, self.chance = 0.0, 0, 1.0
        self.new_slots.clear()
