"""List the states of any plant, by applying the rules of `runtime` to one state at a time.

Identical copies are interchangeable if none has a timer with an age. Where each has at most one, they can be
counted too, and a state's timers then stand for several.

An age that is kept is a paused timer. A first life from a present age is a timer of its own, which has the
distribution of what is left.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.runtime.ages import has_lent_its_slot, pace_of
from relgraph.assembly.runtime.blocks import output
from relgraph.assembly.runtime.events import fire
from relgraph.assembly.runtime.plain_state import PlantState, Snapshot
from relgraph.assembly.runtime.standby import is_cut_off
from relgraph.assembly.runtime.state import PAUSED
from relgraph.assembly.runtime.tables import StandbyRow, Tables, UnitRow
from relgraph.dsl.components import Assembly, Leaf, Node
from relgraph.laws import Law
from relgraph.laws.remaining import remaining
from relgraph.structure import Share, Structure, StructureBuilder, Timer


class CannotCount(Exception):
    """Some of several identical timers are stopped, and which of them matters."""


class _Held(NamedTuple):
    """A timer of a state, which stands for the `slots` of some identical units. The first is `unit`."""

    unit: int
    timer: int
    clock: str
    status: int
    law: Law
    rate: float  # of one of them, if it is exponential
    slots: list[int]


class Exploration:
    """The `structure` of `tables`. `require_room` is called with the number of states as that grows."""

    def __init__(
        self,
        tables: Tables,
        counts_copies: bool,
        require_room: Callable[[int], None],
        assembly: Assembly,
        demand: float | None,
    ) -> None:
        self._tables, self._state = tables, PlantState(tables)
        self._runs = self._interchangeable(counts_copies)
        self._is_pooled = {unit for first, stop in self._runs for unit in range(first, stop)}
        self._queues = [g.queue for g in tables.groups if g.crews >= 0] + [
            stock.queue for stock in tables.stocks
        ]
        # States are numbered as they are met, and read best if the calendars' edges come last.
        self._unit_order = sorted(range(len(tables.units)), key=self._place_in_listing)
        self._labels = list(tables.labels)
        self._first_laws: dict[int, Law] = {}
        self._numbers: dict[Hashable, int] = {}
        self._snapshots: list[Snapshot] = []
        self._held: list[list[_Held]] = []
        self._builder, self._paused = StructureBuilder(), dict[int, tuple[Timer, ...]]()
        first = self._starts()
        for number, _ in enumerate(self._snapshots):
            self._add_edges(number)
            require_room(len(self._snapshots))
        self.structure = self._finished(first, assembly, demand)

    def _place_in_listing(self, unit: int) -> int:
        """A calendar follows the last unit of its group."""
        tables, row = self._tables, self._tables.units[unit]
        mode = tables.modes[row.first_mode]
        is_dated = any(timer.first_date >= 0 for timer in tables.timers[mode.first_timer : mode.stop_timer])
        return 2 * tables.groups[row.group].stop_unit - 1 if is_dated and row.node < 0 else 2 * unit

    def _interchangeable(self, counts_copies: bool) -> list[tuple[int, int]]:
        """The runs of identical copies that are not told apart."""
        tables = self._tables
        # A copy that a signal reaches alone, as a staggered test does, differs from the others.
        singled_out = {
            tables.links[edge.first_signal].to
            for edge in tables.edges
            if edge.stop_signal == edge.first_signal + 1
        }
        runs = dict.fromkeys((unit.first_copy, unit.stop_copy) for unit in tables.units)
        return [
            (first, stop)
            for first, stop in runs
            if stop - first > 1
            and first not in singled_out
            and not (tables.units[first].is_numbered or tables.units[first].is_distinct)
            and self._most_ages(tables.units[first]) <= int(counts_copies)
        ]

    def _most_ages(self, unit: UnitRow) -> int:
        """How many timers with an age a unit runs at once. A graph's may run on, so count twice."""
        tables, most = self._tables, 0
        for mode in tables.modes[unit.first_mode : unit.stop_mode]:
            timers = tables.timers[mode.first_timer : mode.stop_timer]
            ageing = Counter(
                timer.runs for timer in timers if not timer.rate and tables.laws[timer.law]._end()
            )
            most = max(most, 2 * ageing.total() if unit.is_graph else max(ageing.values(), default=0))
        return most

    def _profiles(self, state: PlantState) -> list[tuple[int, ...]]:
        """All that tells each unit from its copies."""
        turn = [0] * len(self._tables.units)
        for queue in self._queues:
            for place, unit in enumerate(state.queue(queue), 1):
                turn[unit] = place
        profiles: list[tuple[int, ...]] = list(
            zip(
                state.mode, state.stage, turn, state.duty, state.place, self._service_bits(state), strict=True
            )
        )
        # A lasting timer may be paused or not yet begun, and may be the first of its slot.
        for unit, slots in self.lasting_slots.items():
            profiles[unit] += tuple(state.status[slot] for slot in slots)
            profiles[unit] += tuple(state.is_first[slot] for slot in slots)
        return profiles

    @cached_property
    def lasting_slots(self) -> dict[int, list[int]]:
        """Those of each unit that has lasting ages."""
        tables, found = self._tables, {}
        for number, unit in enumerate(tables.units):
            first, stop = (
                tables.modes[unit.first_mode].first_timer,
                tables.modes[unit.stop_mode - 1].stop_timer,
            )
            if slots := {timer.slot for timer in tables.timers[first:stop] if timer.is_lasting}:
                found[number] = [unit.first_slot + slot for slot in sorted(slots)]
        return found

    def _service_bits(self, state: PlantState) -> list[int]:
        """For each unit, which of the parts around it are in service, as bits."""
        tables, serving = self._tables, state.serving
        bits = [0] * len(tables.units)
        for unit, part in self._parts_around:
            bits[unit] = 2 * bits[unit] + serving[part]
        return bits

    @cached_property
    def _parts_around(self) -> list[tuple[int, int]]:
        return [
            (unit, k)
            for k, part in enumerate(self._tables.parts)
            for unit in range(part.first_unit, part.stop_unit)
        ]

    def _key(self, profiles: list[tuple[int, ...]]) -> Hashable:
        key = profiles[:]
        for first, stop in self._runs:
            key[first:stop] = sorted(key[first:stop])
        return tuple(key)

    @property
    def tables(self) -> Tables:
        """The units whose states it lists."""
        return self._tables

    def number_of(self, state: PlantState) -> int | None:
        """The number of a state of those units, if it is listed."""
        return self._numbers.get(self._key(self._profiles(state)))

    def _number(self) -> int:
        """The number of the present state, which may be new."""
        profiles = self._profiles(self._state)
        number = self._numbers.setdefault(self._key(profiles), len(self._numbers))
        if number == len(self._snapshots):
            self._snapshots.append(self._state.saved())
            self._held.append(self._timers(profiles))
        return number

    def _timers(self, profiles: list[tuple[int, ...]]) -> list[_Held]:
        tables, state, held = self._tables, self._state, dict[Hashable, _Held]()
        for unit in self._unit_order:
            row, mode = tables.units[unit], tables.modes[state.mode[unit]]
            for timer in range(mode.first_timer, mode.stop_timer):
                slot = row.first_slot + tables.timers[timer].slot
                is_lasting = tables.timers[timer].is_lasting
                if not state.status[slot] or (is_lasting and has_lent_its_slot(state, unit, timer)):
                    continue
                key = (row.first_copy, timer, profiles[unit]) if unit in self._is_pooled else (unit, timer)
                if key not in held:
                    held[key] = self._as_held(unit, timer, slot)
                held[key].slots.append(slot)
        return list(held.values())

    def _as_held(self, unit: int, timer: int, slot: int) -> _Held:
        tables, state, row = self._tables, self._state, self._tables.timers[timer]
        clock, law = self._clock(unit, timer), tables.laws[row.law]
        if row.is_lasting and state.is_first[slot]:
            if slot not in self._first_laws:
                self._first_laws[slot] = remaining(law, tables.present_ages[slot])
            clock, law = f"first {clock}", self._first_laws[slot]
        rate = row.rate * pace_of(state, unit) if row.is_paced else row.rate
        return _Held(unit, timer, clock, state.status[slot], law, rate, [])

    def _clock(self, unit: int, timer: int) -> str:
        name, what = self._tables.unit_names[unit], self._tables.timer_names[timer]
        number = f" {name.number}" if name.number and unit not in self._is_pooled else ""
        return f"{what}{number} of {name.family}" if what else name.family

    def _starts(self) -> dict[int, float]:
        tables, new, chances = self._tables, self._state.saved(), Counter[int]()
        choices = {
            k: range(unit.first_start, unit.stop_start)
            for k, unit in enumerate(tables.units)
            if unit.stop_start
        }
        for edges in itertools.product(*choices.values()):
            share = math.prod(tables.edges[edge].share for edge in edges)
            for chance in self._outcomes(new, self._state.started, dict(zip(choices, edges, strict=True))):
                chances[self._number()] += share * chance  # type: ignore[assignment]
        return dict(chances)

    def _outcomes(self, before: Snapshot, event: Callable[..., None], *arguments: object) -> Iterator[float]:
        """The chance of each way in which an event's switch-overs can go. The state is the one after it."""
        state, untried = self._state, [list[bool]()]
        while untried:
            state.load(before)
            state.luck = untried.pop()
            event(*arguments)
            known = len(state.luck)
            untried += [[*state.luck, *[True] * (k - known), False] for k in range(known, state.tries)]
            yield state.chance

    def _add_edges(self, number: int) -> None:
        timers = self._held[number]
        timed = [held for held in timers if not held.rate]
        instant = [held for held in timed if not held.law._end() and held.status != PAUSED]
        ageing = [held for held in timed if held not in instant]
        if len({held.clock for held in ageing}) < len(ageing):
            raise CannotCount
        # Timers that take no time would tie, so only the first is enabled.
        for held in (held for held in timers if held not in instant[1:]):
            law, copies = held.law, 1 if held in instant else len(held.slots)
            if held.status != PAUSED:
                edges, shares = self._add_endings(number, held, held.rate * copies, ageing)
                if not held.rate:
                    clock = None if held in instant else held.clock
                    self._builder.add_timer(number, Timer(law, edges, shares, clock, None, copies))
            elif not held.rate:
                paused = Timer(law, (), (), held.clock, None, copies)
                self._paused[number] = (*self._paused.get(number, ()), paused)

    def _add_endings(
        self, number: int, held: _Held, rate: float, ageing: list[_Held]
    ) -> tuple[tuple[int, ...], tuple[Share, ...]]:
        """Add an edge for each way in which a timer of a state can end, and give them with their shares."""
        tables, timer, edges, shares = self._tables, self._tables.timers[held.timer], [], []
        for edge in range(timer.first_edge, timer.stop_edge):
            row = tables.edges[edge]
            label = self._labels[row.label] if row.label >= 0 else None
            is_random_strike = rate and row.stop_signal > row.first_signal
            for chance in self._outcomes(self._snapshots[number], fire, self._state, held.unit, edge):
                dst, cost = self._number(), self._state.run.cost
                restarts = self._restarts(ageing, held, dst)
                if is_random_strike and dst == number and not cost and not restarts:
                    continue
                edges.append(
                    self._builder.add_edge(number, dst, rate * row.share * chance, cost, label, restarts)
                )
                shares.append(tables.share_functions.get(edge, row.share * chance))
        return tuple(edges), tuple(shares)

    def _restarts(self, before: list[_Held], fired: _Held, dst: int) -> tuple[str, ...]:
        """The clocks that both ends of the last event have, but that it has reset."""
        state, restarts = self._state, []
        after = {held.clock: len(held.slots) for held in self._held[dst]}
        for held in before:
            kept = sum(state.status[slot] > 0 and slot not in state.new_slots for slot in held.slots)
            others = len(held.slots) - (held is fired)
            if 0 < kept < others:
                raise CannotCount
            if others and not kept and held.clock in after:
                restarts.append(held.clock)
        return tuple(restarts)

    def _each_state(self) -> Iterator[PlantState]:
        # Threads may read one listing at once.
        state = PlantState(self._tables)
        for snapshot in self._snapshots:
            state.load(snapshot)
            yield state

    def _finished(self, first: dict[int, float], assembly: Assembly, demand: float | None) -> Structure:
        tables, initial = self._tables, np.zeros(len(self._snapshots))
        initial[list(first)] = list(first.values())
        calendars = {
            held.clock: tables.timers[held.timer].first_date
            for held in self._held[0]
            if tables.timers[held.timer].first_date >= 0
        }
        seen, names = Counter[str](), []
        for name in map(self._name, self._each_state()):
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        return self._builder.finish(
            names=tuple(names),
            up=self.works[:, tables.top] > 0,
            initial=initial,
            cost=np.array([state.cost_rate() for state in self._each_state()], dtype=float),
            paused=self._paused,
            calendars=calendars,
            name=assembly.name,
            time_unit=assembly.time_unit,
            demand=demand,
            capacity=None if demand is None else self.outputs[:, tables.top],
        )

    @cached_property
    def works(self) -> Ints:
        """By state and node, whether it works."""
        return np.array([state.works for state in self._each_state()])

    @cached_property
    def outputs(self) -> Floats:
        """By state and node, its output."""
        return np.array(
            [list(state.flow) for state in self._each_state() if output(state, self._tables.top) >= 0]
        )

    def working(self, part: Node) -> Ints:
        """By state, how many copies of a leaf work, or 1 if a block does."""
        return np.asarray(self.works[:, self._tables.nodes_of[part]].sum(axis=1))

    def copy_working(self, leaf: Leaf, copy: int) -> Ints:
        """By state, 1 if one copy works. The copies must be told apart, and are numbered from 0."""
        return self.works[:, self._tables.nodes_of[leaf][copy]]

    def seen_working(self, component: Leaf) -> Ints:
        """The same as an `up=` rule sees it, without the spares that are cut off."""
        nodes = self._tables.nodes_of[component]
        units = [self._tables.nodes[node].owner for node in nodes]
        shown = [[not is_cut_off(state, unit) for unit in units] for state in self._each_state()]
        return np.asarray((self.works[:, nodes] * shown).sum(axis=1))

    def delivering(self, part: Node) -> Floats:
        """By state, the output of each copy of a leaf, or of a block."""
        return self.outputs[:, self._tables.nodes_of[part]]

    def _name(self, state: PlantState) -> str:
        """As in "2 x pump down, valve failed unseen; waiting: pump". New copies in service are left out."""
        tables = self._tables
        changed = [(unit, mode) for unit, mode in enumerate(state.mode) if tables.mode_names[mode]]
        clauses = [", ".join(self._described(changed)) or "all working"]
        for queue in self._queues:
            what = "awaiting spares" if any(stock.queue == queue for stock in tables.stocks) else "waiting"
            if units := state.queue(queue):
                clauses.append(f"{what}: {', '.join(self._unit_name(unit) for unit in units)}")
        for standby in tables.standbys:
            clauses += self._service(state, standby)
        if renewed := list(self._renewed(state)):
            clauses.append(f"renewed: {', '.join(renewed)}")
        return "; ".join(clauses)

    def _renewed(self, state: PlantState) -> Iterator[str]:
        """The working copies that have lost a present age, and which if they have not lost all."""
        tables = self._tables
        for unit, slots in self.lasting_slots.items():
            aged = [slot for slot in slots if slot in tables.present_ages]
            lost = [slot for slot in aged if not state.is_first[slot]]
            if not lost or tables.mode_names[state.mode[unit]]:
                continue
            row, mode = tables.units[unit], tables.modes[state.mode[unit]]
            timers = range(mode.first_timer, mode.stop_timer)
            names = {row.first_slot + tables.timers[k].slot: tables.timer_names[k] for k in timers}
            name = self._unit_name(unit)
            yield from [name] if lost == aged else (f"{names[slot]} of {name}" for slot in lost)

    def _service(self, state: PlantState, standby: StandbyRow) -> Iterator[str]:
        """What is unusual in a standby block. Usually the first parts that work are in service."""
        tables, parts = self._tables, range(standby.first_part, standby.stop_part)
        names = {k: self._unit_name(tables.parts[k].first_unit) for k in parts}
        able = [names[k] for k in parts if state.works[tables.parts[k].node]]
        serving = [names[k] for k in parts if state.serving[k]]
        if len(serving) < min(len(able), tables.nodes[standby.node].needed):
            yield "switch-over failed"
        if serving != able[: len(serving)]:
            yield f"{', '.join(serving)} in service"

    def _unit_name(self, unit: int) -> str:
        name = self._tables.unit_names[unit]
        return f"{name.family} {name.number}" if name.number and unit not in self._is_pooled else name.family

    def _described(self, modes: list[tuple[int, int]]) -> Iterator[str]:
        tables, counts = self._tables, Counter[tuple[str, str, bool]]()
        for unit, mode in modes:
            is_count = tables.unit_names[unit].is_count
            key = self._unit_name(unit), tables.mode_names[mode], is_count or unit in self._is_pooled
            counts[key] += mode - tables.units[unit].first_mode if is_count else 1
        return (
            f"{count} x {name} {mode}" if pooled else f"{name} {mode}"
            for (name, mode, pooled), count in counts.items()
        )
