"""List the states of any plant, by applying the rules of `runtime` to one state at a time.

Identical copies are interchangeable if none has a timer with an age. Where each has at most one, they can be
counted too, and a state's timers then stand for several.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.runtime.blocks import output
from relgraph.assembly.runtime.events import fire
from relgraph.assembly.runtime.plain_state import PlantState, Snapshot
from relgraph.assembly.runtime.standby import is_cut_off
from relgraph.assembly.runtime.state import PAUSED
from relgraph.assembly.runtime.tables import Tables
from relgraph.structure import Structure, StructureBuilder, Timer


class CannotCount(Exception):
    """Some of several identical timers are stopped, and which of them matters."""


class _Held(NamedTuple):
    """A timer of a state, which stands for the `slots` of some identical units. The first is `unit`."""

    unit: int
    timer: int
    clock: str
    status: int
    slots: list[int]


class Exploration:
    """The `structure` of `tables`. `require_room` is called with the number of states as that grows."""

    def __init__(self, tables: Tables, counts_copies: bool, require_room: Any, **fields: Any) -> None:
        self._tables, self._state = tables, PlantState(tables)
        self._runs = self._interchangeable(counts_copies)
        self._is_pooled = {unit for first, stop in self._runs for unit in range(first, stop)}
        self._queues = [g.queue for g in tables.groups if g.crews >= 0] + [
            stock.queue for stock in tables.stocks
        ]
        self._numbers: dict[Hashable, int] = {}
        self._snapshots: list[Snapshot] = []
        self._held: list[list[_Held]] = []
        self._builder, self._paused = StructureBuilder(), dict[int, tuple[Timer, ...]]()
        first = self._starts()
        for number, _ in enumerate(self._snapshots):
            self._add_edges(number)
            require_room(len(self._snapshots))
        self.structure = self._finished(first, fields)

    def _interchangeable(self, counts_copies: bool) -> list[tuple[int, int]]:
        """The runs of identical copies that are not told apart."""
        tables, runs = self._tables, []
        apart = {
            link.to
            for edge in tables.edges
            if edge.stop_signal == edge.first_signal + 1
            for link in [tables.links[edge.first_signal]]
        }
        for first, stop in dict.fromkeys((unit.first_copy, unit.stop_copy) for unit in tables.units):
            unit = tables.units[first]
            if stop - first == 1 or first in apart or unit.is_numbered:
                continue
            together = 0
            for mode in tables.modes[unit.first_mode : unit.stop_mode]:
                timers = tables.timers[mode.first_timer : mode.stop_timer]
                ageing = Counter(own.runs for own in timers if not own.rate and tables.laws[own.law]._end())
                together = max(
                    together, sum(ageing.values()) * 2 if unit.is_graph else max(ageing.values(), default=0)
                )
            if together <= int(counts_copies):
                runs.append((first, stop))
        return runs

    def _profiles(self, state: PlantState) -> list[tuple[int, ...]]:
        """All that tells each unit from its copies."""
        turn = [0] * len(self._tables.units)
        for queue in self._queues:
            for place, unit in enumerate(state.queue(queue), 1):
                turn[unit] = place
        return list(
            zip(state.mode, state.stage, turn, state.duty, state.place, self._own_service(state), strict=True)
        )

    def _own_service(self, state: PlantState) -> list[int]:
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
        for unit, own in enumerate(tables.units):
            mode = tables.modes[state.mode[unit]]
            for timer in range(mode.first_timer, mode.stop_timer):
                slot = own.first_slot + tables.timers[timer].slot
                if status := state.status[slot]:
                    key = (
                        (own.first_copy, timer, profiles[unit]) if unit in self._is_pooled else (unit, timer)
                    )
                    held.setdefault(
                        key, _Held(unit, timer, self._clock(unit, timer), status, [])
                    ).slots.append(slot)
        return list(held.values())

    def _clock(self, unit: int, timer: int) -> str:
        name, what = self._tables.unit_names[unit], self._tables.timer_names[timer]
        number = f" {name.number}" if name.number and unit not in self._is_pooled else ""
        return f"{what}{number} of {name.family}" if what else name.family

    def _starts(self) -> dict[int, float]:
        tables, new, chances = self._tables, self._state.saved(), Counter[int]()
        choices = {
            k: range(own.first_start, own.stop_start) for k, own in enumerate(tables.units) if own.stop_start
        }
        for edges in itertools.product(*choices.values()):
            share = math.prod(tables.edges[edge].share for edge in edges)
            for chance in self._outcomes(new, self._state.started, dict(zip(choices, edges, strict=True))):
                chances[self._number()] += share * chance  # type: ignore[assignment]
        return dict(chances)

    def _outcomes(self, before: Snapshot, event: Callable[..., None], *arguments: Any) -> Iterator[float]:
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
        tables, held, labels = self._tables, self._held[number], list(self._tables.labels)
        ageing = [own for own in held if not tables.timers[own.timer].rate]
        instant = [own for own in ageing if not tables.laws[tables.timers[own.timer].law]._end()]
        ageing = [own for own in ageing if own not in instant]
        if len({own.clock for own in ageing}) < len(ageing):
            raise CannotCount
        for own in held:
            row = tables.timers[own.timer]
            # Timers that take no time would tie, so only the first is enabled.
            if own in instant[1:] or (own.status == PAUSED and row.rate):
                continue
            law, copies = tables.laws[row.law], 1 if own in instant else len(own.slots)
            if own.status == PAUSED:
                self._paused[number] = (
                    *self._paused.get(number, ()),
                    Timer(law, (), (), own.clock, None, copies),
                )
                continue
            edges, shares = [], []
            for edge in range(row.first_edge, row.stop_edge):
                outcome = tables.edges[edge]
                for chance in self._outcomes(self._snapshots[number], fire, self._state, own.unit, edge):
                    dst, cost = self._number(), self._state.run.cost
                    restarts = self._restarts(ageing, own, dst)
                    if (
                        row.rate
                        and outcome.stop_signal > outcome.first_signal
                        and dst == number
                        and not (cost or restarts)
                    ):
                        continue
                    rate, label = (
                        row.rate * copies * outcome.share * chance,
                        labels[outcome.label] if outcome.label >= 0 else None,
                    )
                    edges.append(self._builder.add_edge(number, dst, rate, cost, label, restarts))
                    shares.append(tables.share_functions.get(edge, outcome.share * chance))
            if not row.rate:
                clock = None if own in instant else own.clock
                self._builder.add_timer(number, Timer(law, tuple(edges), tuple(shares), clock, None, copies))

    def _restarts(self, before: list[_Held], fired: _Held, dst: int) -> tuple[str, ...]:
        """The clocks that both ends of the last event have, but that it has reset."""
        state, restarts = self._state, []
        after = {own.clock: len(own.slots) for own in self._held[dst]}
        for own in before:
            kept = sum(state.status[slot] > 0 and slot not in state.new_slots for slot in own.slots)
            others = len(own.slots) - (own is fired)
            if 0 < kept < others:
                raise CannotCount
            if others and not kept and own.clock in after:
                restarts.append(own.clock)
        return tuple(restarts)

    def _each_state(self) -> Iterator[PlantState]:
        # Threads may read one listing at once.
        state = PlantState(self._tables)
        for snapshot in self._snapshots:
            state.load(snapshot)
            yield state

    def _finished(self, first: dict[int, float], fields: dict[str, Any]) -> Structure:
        tables, initial = self._tables, np.zeros(len(self._snapshots))
        initial[list(first)] = list(first.values())
        calendars = {
            own.clock: tables.timers[own.timer].first_date
            for own in self._held[0]
            if tables.timers[own.timer].first_date >= 0
        }
        seen, names = Counter[str](), []
        for name in map(self._name, self._each_state()):
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
        if fields.get("demand") is not None:
            fields["capacity"] = self.outputs[:, tables.top]
        return self._builder.finish(
            names=tuple(names),
            up=self.works[:, tables.top] > 0,
            initial=initial,
            cost=np.array([state.cost_rate() for state in self._each_state()], dtype=float),
            paused=self._paused,
            calendars=calendars,
            **fields,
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

    def working(self, part: Any) -> Ints:
        """By state, how many copies of a leaf work, or 1 if a block does."""
        return np.asarray(self.works[:, self._tables.nodes_of[part]].sum(axis=1))

    def seen_working(self, component: Any) -> Ints:
        """The same as an `up=` rule sees it, without the spares that are cut off."""
        nodes = self._tables.nodes_of[component]
        units = [self._tables.nodes[node].owner for node in nodes]
        shown = [[not is_cut_off(state, unit) for unit in units] for state in self._each_state()]
        return np.asarray((self.works[:, nodes] * shown).sum(axis=1))

    def delivering(self, part: Any) -> Floats:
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
            parts = range(standby.first_part, standby.stop_part)
            able, serving = (
                [k for k in parts if state.works[tables.parts[k].node]],
                [k for k in parts if state.serving[k]],
            )
            usual = able[: tables.nodes[standby.node].needed]
            named = [[self._unit_name(tables.parts[k].first_unit) for k in own] for own in (usual, serving)]
            if len(serving) < len(usual):
                clauses.append("switch-over failed")
            if serving and named[0][: len(serving)] != named[1]:
                clauses.append(f"{', '.join(named[1])} in service")
        return "; ".join(clauses)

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
