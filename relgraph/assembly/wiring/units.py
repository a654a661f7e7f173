"""The rows of modes, timers and edges for each kind of unit."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from relgraph.assembly.machine import Wear
from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.tables import EdgeRow, ModeRow, Tables, TimerRow
from relgraph.laws import Deterministic, Exponential, Law
from relgraph.structure import Share, Structure, Timer

AT_ONCE = Deterministic(0)


class Outcome(NamedTuple):
    """An edge of a machine. `dst` counts from its first mode. Only the timers in `kept` slots run on.

    `ended` has the slots of the lasting ages that it ends, each with what becomes of that age.
    """

    dst: int
    label: str | None = None
    share: Share = 1.0
    cost: float = 0.0
    signals: Sequence[tuple[int, int]] = ()
    delivers: int = -1
    kept: frozenset[int] = frozenset()
    ended: tuple[tuple[int, int], ...] = ()
    wear: Wear | None = None
    rotates: int = -1


class Activity(NamedTuple):
    """A timer of a machine. Its `slot` is by default its place among those of its mode."""

    name: str
    law: Law
    outcomes: Sequence[Outcome]
    runs: int = t.ALWAYS
    slot: int | None = None
    first_date: float = -1.0


class UnitRows:
    """Adds modes to `tables`, one after another. `slots` is how many timers a unit of it must hold."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self.first_mode, self.slots = tables, len(tables.modes), 0
        self.stop_mode = self.first_mode
        self.starts = 0, 0

    def add_mode(
        self,
        name: str,
        mode: ModeRow,
        activities: Sequence[Activity] = (),
        responses: dict[int, Outcome] | None = None,
    ) -> None:
        """Add the next mode, with its timers and its responses to signals."""
        tables = self._tables
        slots = [place if timer.slot is None else timer.slot for place, timer in enumerate(activities)]
        self.slots = max(self.slots, max(slots, default=-1) + 1)
        mode.first_timer = len(tables.timers)
        for slot, activity in zip(slots, activities, strict=True):
            varies = any(callable(outcome.share) for outcome in activity.outcomes)
            row = TimerRow(
                t.EXPONENTIAL, slot, activity.runs, *self._edges(activity.outcomes, slots), int(varies)
            )
            rate = None if varies else activity.law._rate()
            if rate:
                row.rate, row.scale = rate, 1 / rate
            else:
                row.law, row.first_date = tables.law_number(activity.law), activity.first_date
            tables.timers.append(row)
            tables.timer_names.append(activity.name)
        mode.stop_timer = len(tables.timers)
        if responses:
            edges = [
                self._edges([responses[s]], slots)[0] if s in responses else -1 for s in range(t.SIGNALS)
            ]
            mode.first_response = tables.linked(edges)[0]
        tables.modes.append(mode)
        tables.mode_names.append(name)
        self.stop_mode += 1

    def start_in(self, chances: Iterable[tuple[int, float]]) -> None:
        """Have a run begin in one of these modes, in place of the first."""
        self.starts = self._edges([Outcome(mode, share=chance) for mode, chance in chances], [])

    def _edges(self, outcomes: Sequence[Outcome], slots: list[int]) -> tuple[int, int]:
        tables, first = self._tables, len(self._tables.edges)
        lists: dict[Hashable, tuple[int, int]] = {}
        for outcome in outcomes:
            if (key := (outcome.kept, outcome.ended)) not in lists:
                stopped = [slot for slot in slots if slot not in outcome.kept]
                lists[key] = tables.linked([*stopped, *outcome.ended])
            label = -1 if outcome.label is None else tables.label_number(outcome.label)
            if callable(outcome.share):
                tables.share_functions[len(tables.edges)] = outcome.share
            share = 1 / len(outcomes) if callable(outcome.share) else outcome.share
            spans = (*lists[key], *tables.linked(outcome.signals))
            row = EdgeRow(
                self.first_mode + outcome.dst, label, *spans, outcome.delivers, 0, share, outcome.cost
            )
            row.of_age, row.of_run = outcome.wear or (0.0, 0.0)
            row.rotates = outcome.rotates
            tables.edges.append(row)
        return first, len(tables.edges)


def recurring(tables: Tables, activity: Activity) -> UnitRows:
    """A common cause or a calendar: one timer that starts again whenever it fires."""
    rows = UnitRows(tables)
    rows.add_mode("", ModeRow(1), [activity])
    return rows


def basic_event(tables: Tables, probability: float) -> UnitRows:
    """An event that holds from the start with some probability."""
    rows = UnitRows(tables)
    rows.add_mode("", ModeRow(1))
    rows.add_mode("holds", ModeRow(0))
    rows.start_in((mode, chance) for mode, chance in ((1, probability), (0, 1 - probability)) if chance)
    return rows


def order(tables: Tables, label: str, lead_time: Law, stock: int) -> UnitRows:
    """An order for one spare."""
    rows = UnitRows(tables)
    rows.add_mode("", ModeRow(1))
    rows.add_mode(
        "on order", ModeRow(1), [Activity("delivery", lead_time, [Outcome(0, label, delivers=stock)])]
    )
    return rows


def counted_orders(tables: Tables, label: str, rate: float, stock: int, most: int) -> UnitRows:
    """All orders of a stock whose lead time is exponential. Its mode is their number."""
    rows = UnitRows(tables)
    rows.add_mode("", ModeRow(1))
    for count in range(1, most + 1):
        delivered = Outcome(count - 1, label, delivers=stock)
        rows.add_mode(
            "on order", ModeRow(1), [Activity("delivery", Exponential(rate=count * rate), [delivered])]
        )
    return rows


class GraphMachine(UnitRows):
    """A whole structure as one unit. Its states keep their numbers as modes, and `prefix` opens its labels.

    A state with branches passes at once to a further mode for the branch that is drawn. `state_of` has each
    mode's state, and `edge_of` maps rows of edges to those of the structure.
    """

    def __init__(self, tables: Tables, structure: Structure, prefix: str = "") -> None:
        super().__init__(tables)
        self._structure, self._prefix = structure, prefix
        named = (
            timer.clock for state in (*structure.timers, *structure.paused) for timer in structure.held(state)
        )
        # Calendars take the first slots, in the order in which they fire at one date.
        clocks = dict.fromkeys([*structure.calendars, *filter(None, named)])
        self._slot_of = {clock: slot for slot, clock in enumerate(clocks)}
        self.state_of, self.edge_of = list(range(structure.size)), dict[int, int]()
        self.branches: dict[int, list[int]] = {}
        branches: list[tuple[int, Timer]] = []
        for state in range(structure.size):
            timers = structure.timers.get(state, ())
            if timers and timers[0].p is not None:
                self.branches[state] = [structure.size + len(branches) + k for k in range(len(timers))]
                branches += [(state, timer) for timer in timers]
                self._add_draw(state, timers)
            else:
                self._add_state(state, timers)
        for state, timer in branches:
            self.state_of.append(state)
            self._add_state(state, [timer])
        self.start_in(
            (state, float(structure.initial[state])) for state in structure.initial.nonzero()[0].tolist()
        )

    def _row(self, state: int) -> ModeRow:
        structure = self._structure
        capacity = math.inf if structure.capacity is None else float(structure.capacity[state])
        return ModeRow(int(structure.up[state]), cost=float(structure.cost[state]), capacity=capacity)

    def _paused(self, state: int) -> list[Activity]:
        timers = self._structure.paused.get(state, ())
        return [
            Activity(timer.clock or "", timer.law, (), t.NEVER, self._slot_of[timer.clock or ""])
            for timer in timers
        ]

    def _add_draw(self, state: int, timers: Sequence[Timer]) -> None:
        paused = self._paused(state)
        kept = frozenset(activity.slot or 0 for activity in paused)
        drawn = [
            Outcome(mode, share=timer.p or 0.0, kept=kept)
            for mode, timer in zip(self.branches[state], timers, strict=True)
        ]
        draw = Activity(f"branch in {state}", AT_ONCE, drawn, slot=len(self._slot_of))
        self.add_mode(
            f"entering {self._structure.names[state]}" if self._prefix else "",
            self._row(state),
            [draw, *paused],
        )

    def _add_state(self, state: int, timers: Sequence[Timer]) -> None:
        structure, activities, edges = self._structure, list[Activity](), list[int]()
        # Only a subsystem's modes are ever named, and a large model's names are slow to write.
        name = structure.names[state] if self._prefix else ""
        for place, timer in enumerate(timers, len(self._slot_of)):
            outcomes = [
                self._outcome(edge, share) for edge, share in zip(timer.edges, timer.shares, strict=True)
            ]
            clock = timer.clock or f"{structure.edge_name(timer.edges[0])} in {name}" if self._prefix else ""
            slot, first = (
                self._slot_of.get(timer.clock or "", place),
                structure.calendars.get(timer.clock or "", -1.0),
            )
            activities.append(Activity(clock, timer.law, outcomes, slot=slot, first_date=first))
            edges += timer.edges
        if len(exponential := structure.rate_edges(state)):
            rates = structure.rate[exponential]
            outcomes = [
                self._outcome(*pair)
                for pair in zip(exponential.tolist(), (rates / rates.sum()).tolist(), strict=True)
            ]
            activities.append(
                Activity("", Exponential(rate=rates.sum()), outcomes, slot=len(self._slot_of) + len(timers))
            )
            edges += exponential.tolist()
        self.edge_of.update(enumerate(edges, len(self._tables.edges)))
        self.add_mode(f"in {name}", self._row(state), activities + self._paused(state))

    def _outcome(self, edge: int, share: Share) -> Outcome:
        structure = self._structure
        kept = frozenset(self._slot_of[clock] for clock in structure.carried.get(edge, ()))
        label = self._prefix + structure.edge_name(edge) if self._prefix or callable(share) else None
        return Outcome(int(structure.dst[edge]), label, share, float(structure.edge_cost[edge]), kept=kept)
