"""The rows of a component's machine."""

import math
from collections.abc import Callable

from relgraph.assembly.ageing import Ageing
from relgraph.assembly.machine import Edge, Machine, Mode, Timer
from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.state import IDLE, LEFT_ALONE, PAUSED
from relgraph.assembly.runtime.tables import ModeRow, Tables, TimerRow
from relgraph.assembly.wiring.units import Activity, Outcome, UnitRows
from relgraph.laws import Law


class ComponentRows(UnitRows):
    """What its copies share. `prefix` opens its labels, and `stretched` scales the law of a transition.

    Its lasting ages have the first slots, the same in every mode. One that stands still in a mode is a timer
    there that never runs.
    """

    def __init__(
        self, tables: Tables, machine: Machine, prefix: str, stretched: Callable[[str, Law], Law]
    ) -> None:
        super().__init__(tables)
        self._machine, self._prefix, self._stretched = machine, prefix, stretched
        self._ageing = Ageing(machine)
        self._slot_of = {name: slot for slot, name in enumerate(self._ageing.lasting)}
        self._lasting_slots = frozenset(self._slot_of.values())
        for mode in machine.modes:
            self._add(mode)

    @property
    def has_lasting_ages(self) -> bool:
        """Whether a copy has a past that its mode does not show."""
        return bool(self._slot_of)

    def add_present_ages(self, unit: int, copy: int) -> None:
        """Note those of a copy, which is numbered from 0."""
        for name, _ in self._machine.ages:
            if age := self._machine.age_of(name, copy):
                slot = self._tables.units[unit].first_slot + self._slot_of[name]
                self._tables.present_ages[slot] = age
                if age >= self._law(self._ageing.lasting[name])._end():
                    self._tables.overdue.add(slot)

    def _law(self, timer: Timer) -> Law:
        return self._stretched(timer.label, timer.law)

    def _add(self, mode: Mode) -> None:
        paused, activities = self._ageing.paused.get(mode.name, []), []
        passing = [timer for timer in mode.timers if timer.age not in self._slot_of]
        for timer in mode.timers:
            slot = len(self._slot_of) + passing.index(timer) if timer in passing else self._slot_of[timer.age]
            outcomes = [self._outcome(mode, edge, timer) for edge in timer.edges]
            activities.append(Activity(timer.age, self._law(timer), outcomes, timer.runs, slot))
        activities += [
            Activity(timer.name, self._law(timer), (), t.NEVER, self._slot_of[timer.name]) for timer in paused
        ]
        row = ModeRow(
            int(mode.works),
            int(mode.needs_repair),
            cost=mode.cost,
            capacity=math.inf if mode.capacity is None else mode.capacity,
            is_delayed=int(mode.is_delayed),
        )
        # The name of a state leaves out the copies that are new.
        name = "" if mode is self._machine.modes[0] else mode.name
        responses = {signal: self._outcome(mode, edge, None) for signal, edge in mode.responses}
        self.add_mode(name, row, activities, responses)
        names = [timer.name for timer in mode.timers]
        for timer, timer_row in zip(
            [*mode.timers, *paused], self._tables.timers[row.first_timer :], strict=True
        ):
            timer_row.is_paced = int(timer.is_paced)
            if timer.carries:
                timer_row.life = row.first_timer + names.index(timer.carries)
            if timer.age in self._slot_of:
                self._make_lasting(timer_row, timer, mode)

    def _make_lasting(self, row: TimerRow, timer: Timer, mode: Mode) -> None:
        row.is_lasting, row.wears = 1, int(timer.age in self._ageing.worn)
        if timer.runs == t.IN_SERVICE:
            lent = {other.runs for other in mode.timers if other.carries == timer.name}
            row.first_wait, row.stop_wait = self._tables.linked(
                LEFT_ALONE if depth in lent else PAUSED if depth in timer.kept_in else IDLE
                for depth in range(max(timer.kept_in, default=-1) + 1)
            )

    def _outcome(self, mode: Mode, edge: Edge, fired: Timer | None) -> Outcome:
        ended = tuple(
            (self._slot_of[name], t.WORN if edge.wear and name in self._ageing.worn else t.RENEWED)
            for name in self._ageing.ended(mode, edge, fired)
        )
        return Outcome(
            self._machine.numbers[edge.dst],
            None if edge.verb is None else self._prefix + edge.label,
            edge.share,
            edge.cost,
            kept=self._lasting_slots,
            ended=ended,
            wear=edge.wear,
        )
