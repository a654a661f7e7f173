"""How long the ages that outlast a failure or a wait remember their start, which sets a burn-in."""

import math
from collections.abc import Iterator

import numpy as np

from relgraph.assembly.runtime.tables import IN_SERVICE, NEVER, RENEWED, REPLACE, Tables, TimerRow, UnitRow
from relgraph.simulation.subjects.stays import Stays

# A spare that runs for less of the time than this would settle far beyond any burn-in anyway.
_LEAST_SHARE = 1e-12
# What is left of a first life is taken as the time in which its cumulative hazard grows by so much.
_HAZARD_LEFT = 2.0


def lasting_timers(tables: Tables, unit: UnitRow) -> list[TimerRow]:
    """Those of a unit's first mode."""
    mode = tables.modes[unit.first_mode]
    return [timer for timer in tables.timers[mode.first_timer : mode.stop_timer] if timer.is_lasting]


class LastingAges:
    """Those of one unit, whose outages take about `outage`. `longest_period` is that of the calendars.

    `cycle` is the longest that one of them remembers its past while the unit runs.
    """

    def __init__(self, stays: Stays, unit: UnitRow, outage: float, longest_period: float) -> None:
        self._stays, self._tables, self._unit = stays, stays.tables, unit
        self._timers = lasting_timers(stays.tables, unit)
        self._replaced = self._replaced_within(longest_period)
        self._in_turns, self._by_order = self._shares_in_service(outage / stays.mean(unit.first_mode))
        self.cycle = min(max(map(self._memory, self._timers)), self._replaced) + outage

    @property
    def outlast_repairs(self) -> bool:
        """Whether a repair leaves some of them."""
        tables, unit = self._tables, self._unit
        later = slice(tables.modes[unit.first_mode].stop_timer, tables.modes[unit.stop_mode - 1].stop_timer)
        is_worn = any(timer.wears for timer in self._timers)
        return is_worn or any(timer.runs == NEVER for timer in tables.timers[later])

    @property
    def time_to_settle(self) -> float:
        """The `cycle` in the system's time. A spare that each repair makes new has nothing to settle."""
        return self.cycle / (self._by_order if self.outlast_repairs else self._in_turns)

    def first_lives(self) -> Iterator[tuple[int, float]]:
        """The slot of each present age, and the time until that has gone."""
        for timer in (timer for timer in self._timers if timer.life < 0):
            if age := self._tables.present_ages.get(slot := self._unit.first_slot + timer.slot):
                law = self._tables.laws[timer.law]
                with np.errstate(all="ignore"):
                    beyond = law._sf(np.array([age / timer.scale])) * math.exp(-_HAZARD_LEFT)
                    left = float(law._isf(beyond)[0]) * timer.scale - age if beyond[0] else 0.0
                yield slot, max(min(left, self._replaced), self.cycle) / self._by_order

    def _memory(self, timer: TimerRow) -> float:
        """Each repair keeps the share `of_age` of a virtual age. If that is 1, a replacement ends it."""
        kept = self._tables.edges[timer.first_edge].of_age
        if kept == 1 and self._replaced < math.inf:
            return self._replaced
        return timer.scale * self._stays.law_spans[timer.law] / (1 - kept or 1.0)

    def _replaced_within(self, longest_period: float) -> float:
        """The time in service by which they are all renewed together, or inf."""
        tables, slots = self._tables, {timer.slot for timer in self._timers}

        def renews_all(timer: TimerRow) -> bool:
            edge = tables.edges[timer.first_edge]
            links = tables.links[edge.first_cleared : edge.stop_cleared]
            return timer.runs == IN_SERVICE and slots <= {link.to for link in links if link.detail == RENEWED}

        ends = [tables.laws[timer.law]._end() for timer in self._timers if renews_all(timer)]
        is_dated = tables.response(self._unit.first_mode, REPLACE) >= 0
        return min([*ends, longest_period if is_dated else math.inf])

    def _shares_in_service(self, chance_down: float) -> tuple[float, float]:
        """The share of the time that it wears if the parts around it take turns, and if they go by order.

        Without rotation, a spare behind the first is called on only when those before it are down together.
        """
        tables, in_turns, by_order = self._tables, 1.0, 1.0
        wears_as_a_spare = any(timer.life >= 0 for timer in self._timers)
        part = -1 if wears_as_a_spare else self._unit.part
        while part >= 0:
            block = tables.standbys[tables.parts[part].standby]
            parts, needed = block.stop_part - block.first_part, tables.nodes[block.node].needed
            behind = 0 if block.period else max(part - block.first_part - needed, 0)
            turns = needed / (parts if block.period else min(parts, needed + 1))
            in_turns *= turns
            by_order *= turns * min(chance_down or 1.0, 1.0) ** behind
            part = tables.parts[part].outer
        return in_turns, max(by_order, _LEAST_SHARE)
