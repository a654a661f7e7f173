"""The state machines of units. This is the one place that says what maintenance, tests and renewal mean."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.tables import EdgeRow, ModeRow, Tables, TimerRow
from relgraph.dsl.components import Component
from relgraph.dsl.policies import AgeReplacement, BlockReplacement
from relgraph.laws import Deterministic, Exponential, Law
from relgraph.structure import Share, Structure, Timer

AT_ONCE = Deterministic(0)


class Outcome(NamedTuple):
    """An edge of a machine. `dst` counts from its first mode. Only the timers in `kept` slots run on."""

    dst: int
    label: str | None = None
    share: Share = 1.0
    cost: float = 0.0
    signals: Sequence[tuple[int, int]] = ()
    delivers: int = -1
    kept: frozenset[int] = frozenset()


class Activity(NamedTuple):
    """A timer of a machine. Its `slot` is by default its place among those of its mode."""

    name: str
    law: Law
    outcomes: Sequence[Outcome]
    runs: int = t.ALWAYS
    slot: int | None = None
    first_date: float = -1.0


class Machine:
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
        slots = [place if own.slot is None else own.slot for place, own in enumerate(activities)]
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
        lists: dict[frozenset[int], tuple[int, int]] = {}
        for outcome in outcomes:
            if outcome.kept not in lists:
                lists[outcome.kept] = tables.linked([slot for slot in slots if slot not in outcome.kept])
            label = -1 if outcome.label is None else tables.label_number(outcome.label)
            if callable(outcome.share):
                tables.share_functions[len(tables.edges)] = outcome.share
            share = 1 / len(outcomes) if callable(outcome.share) else outcome.share
            spans = (*lists[outcome.kept], *tables.linked(outcome.signals))
            row = EdgeRow(
                self.first_mode + outcome.dst, label, *spans, outcome.delivers, 0, share, outcome.cost
            )
            tables.edges.append(row)
        return first, len(tables.edges)


class ComponentMachine(Machine):
    """A copy of a component, whose transitions are named after `name`. `stretched` scales each one's law.

    `life` is its own time to failure, without common causes. `dormant` has a law or None for each standby
    block around it, from the inside out. If it `may_wait`, a repair can be held up by crews or spares.
    """

    def __init__(
        self,
        tables: Tables,
        component: Component,
        name: str,
        life: Law | None,
        dormant: Sequence[Law | None],
        stretched: Callable[[str, Law], Law],
        may_wait: bool,
    ) -> None:
        super().__init__(tables)
        self._component, self._name, self._stretched = component, name, stretched
        renewal, test, policy = component.renewal, component.test, component.maintenance
        self._last = renewal.N if renewal else 0
        kinds = ["working", "down"]
        if test:
            kinds += ["hidden"] * (test.coverage > 0) + ["missed"] * (test.coverage < 1)
        self._numbers = {(kind, g): 0 for g in range(self._last + 1) for kind in kinds}
        self._numbers |= {("maintained", 0): 0} if policy and policy.duration is not None else {}
        self._numbers = {key: number for number, key in enumerate(self._numbers)}
        # A test that starts a repair of no length leaves nothing to tell of it.
        self._is_mended_by_test = not may_wait
        for kind, generation in self._numbers:
            aged = f" after {generation} repair{'s' * (generation > 1)}" if generation else ""
            if kind == "working":
                self._add_working(f"working{aged}" if aged else "", generation, life, dormant)
            elif kind == "down":
                self._add_down(f"down{aged}", generation)
            elif kind == "maintained":
                self._add_maintained()
            else:
                self._add_undetected(kind == "hidden", aged, generation)

    def _activity(self, what: str, verb: str, law: Law, outcomes: Iterable[Outcome], runs: int) -> Activity:
        label = f"{self._name} {verb}"
        return Activity(what, self._stretched(label, law), [o._replace(label=label) for o in outcomes], runs)

    def _repair(self, generation: int) -> Law | None:
        """The time of the work that follows a failure. After the last generation's, that is a replacement."""
        renewal, repair = self._component.renewal, self._component.repair
        if renewal is None:
            return repair  # type: ignore[no-any-return]
        if generation == self._last:
            return renewal.replacement_time or AT_ONCE
        return repair.scaled(float(renewal.b) ** -generation) if generation else repair  # type: ignore[no-any-return]

    def _mended(self, generation: int) -> int:
        return self._numbers["working", (generation + 1) % (self._last + 1)]

    def _failure(self, generation: int, is_missed: bool) -> Outcome:
        component, renewal = self._component, self._component.renewal
        is_worn_out = renewal is not None and generation == self._last
        cost = float(component.cost + (renewal.replacement_cost if renewal and is_worn_out else 0))
        if component.test:
            can_be_found = component.test.coverage == 1 or (component.test.coverage > 0 and not is_missed)
            return Outcome(self._numbers["hidden" if can_be_found else "missed", generation], cost=cost)
        if renewal and is_worn_out and renewal.replacement_time is None:
            return Outcome(0, cost=cost)
        return Outcome(self._numbers["down", generation], cost=cost)

    def _add_working(
        self, name: str, generation: int, life: Law | None, dormant: Sequence[Law | None]
    ) -> None:
        component, policy = self._component, self._component.maintenance
        coverage = float(component.test.coverage) if component.test else 1.0
        found, missed = self._failure(generation, False), self._failure(generation, True)
        failures = [o._replace(share=p) for o, p in ((found, coverage), (missed, 1 - coverage)) if p > 0]
        suffix, activities = f"[{generation}]" * bool(self._last), []
        if life is not None:
            if component.renewal and generation:
                life = life.scaled(float(component.renewal.a) ** -generation)
            activities.append(self._activity(f"life{suffix}", "fails", life, failures, t.IN_SERVICE))
        responses = {t.STRIKE: found, t.STRIKE_PAST_TESTS: missed}
        renewed = Outcome(self._numbers.get(("maintained", 0), 0), cost=float(policy.cost) if policy else 0.0)
        if isinstance(policy, AgeReplacement):
            due = Deterministic(policy.age)
            activities.append(self._activity("service", "replaced", due, [renewed], t.IN_SERVICE))
        elif isinstance(policy, BlockReplacement):
            responses[t.REPLACE] = renewed
        for depth, law in enumerate(dormant):
            if law is not None:
                what = f"{'outer ' * depth}dormant life"
                activities.append(self._activity(what, "fails as a spare", law, failures, depth))
        capacity = math.inf if component.capacity is None else float(component.capacity)
        self.add_mode(name, ModeRow(1, capacity=capacity), activities, responses)

    def _add_down(self, name: str, generation: int) -> None:
        if (law := self._repair(generation)) is None:
            self.add_mode(name, ModeRow(0))
            return
        what, verb = f"repair{f'[{generation}]' * bool(self._last)}", "repaired"
        if self._component.renewal and generation == self._last:
            what, verb = "replacement", "renewed"
        repair = self._activity(what, verb, law, [Outcome(self._mended(generation))], t.WITH_CREW)
        self.add_mode(name, ModeRow(0, needs_repair=1), [repair])

    def _add_undetected(self, can_be_found: bool, aged: str, generation: int) -> None:
        law = self._repair(generation)
        at_once = self._is_mended_by_test and law is not None and law._end() == 0
        found = Outcome(self._mended(generation) if at_once else self._numbers["down", generation])
        signals = [t.TEST, t.FULL_TEST] if can_be_found else [t.FULL_TEST]
        name = "failed unseen" if can_be_found else "failed past its tests"
        self.add_mode(name + aged, ModeRow(0), responses=dict.fromkeys(signals, found))

    def _add_maintained(self) -> None:
        policy = self._component.maintenance
        assert policy is not None
        work = self._activity("maintenance", "maintained", policy.duration, [Outcome(0)], t.ALWAYS)
        self.add_mode("in maintenance", ModeRow(0), [work])


def recurring(tables: Tables, activity: Activity) -> Machine:
    """A common cause or a calendar: one timer that starts again whenever it fires."""
    machine = Machine(tables)
    machine.add_mode("", ModeRow(1), [activity])
    return machine


def basic_event(tables: Tables, probability: float) -> Machine:
    """An event that holds from the start with some probability."""
    machine = Machine(tables)
    machine.add_mode("", ModeRow(1))
    machine.add_mode("holds", ModeRow(0))
    machine.start_in((mode, chance) for mode, chance in ((1, probability), (0, 1 - probability)) if chance)
    return machine


def order(tables: Tables, label: str, lead_time: Law, stock: int) -> Machine:
    """An order for one spare."""
    machine = Machine(tables)
    machine.add_mode("", ModeRow(1))
    machine.add_mode(
        "on order", ModeRow(1), [Activity("delivery", lead_time, [Outcome(0, label, delivers=stock)])]
    )
    return machine


def counted_orders(tables: Tables, label: str, rate: float, stock: int, most: int) -> Machine:
    """All orders of a stock whose lead time is exponential. Its mode is their number."""
    machine = Machine(tables)
    machine.add_mode("", ModeRow(1))
    for count in range(1, most + 1):
        delivered = Outcome(count - 1, label, delivers=stock)
        machine.add_mode(
            "on order", ModeRow(1), [Activity("delivery", Exponential(rate=count * rate), [delivered])]
        )
    return machine


class GraphMachine(Machine):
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
            Activity(own.clock or "", own.law, (), t.NEVER, self._slot_of[own.clock or ""]) for own in timers
        ]

    def _add_draw(self, state: int, timers: Sequence[Timer]) -> None:
        paused = self._paused(state)
        kept = frozenset(own.slot or 0 for own in paused)
        drawn = [
            Outcome(mode, share=own.p or 0.0, kept=kept)
            for mode, own in zip(self.branches[state], timers, strict=True)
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
        if len(own := structure.rate_edges(state)):
            rates = structure.rate[own]
            outcomes = [
                self._outcome(*pair)
                for pair in zip(own.tolist(), (rates / rates.sum()).tolist(), strict=True)
            ]
            activities.append(
                Activity("", Exponential(rate=rates.sum()), outcomes, slot=len(self._slot_of) + len(timers))
            )
            edges += own.tolist()
        self.edge_of.update(enumerate(edges, len(self._tables.edges)))
        self.add_mode(f"in {name}", self._row(state), activities + self._paused(state))

    def _outcome(self, edge: int, share: Share) -> Outcome:
        structure = self._structure
        kept = frozenset(self._slot_of[clock] for clock in structure.carried.get(edge, ()))
        label = self._prefix + structure.edge_name(edge) if self._prefix or callable(share) else None
        return Outcome(int(structure.dst[edge]), label, share, float(structure.edge_cost[edge]), kept=kept)
