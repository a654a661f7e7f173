"""How long a run takes to forget its start, judged from the stays in each unit's modes."""

import math
from collections import defaultdict
from typing import NamedTuple

from relgraph.assembly.runtime.tables import (
    UnitRow,
)
from relgraph.simulation.subjects.lasting import LastingAges, lasting_timers
from relgraph.simulation.subjects.phases import strikes, time_to_drift
from relgraph.simulation.subjects.stays import Stays
from relgraph.simulation.subjects.warming import WarmStart
from relgraph.solvers.timers.calendar import Calendar, common_period

# A start is taken as forgotten after so many of the longest stays that it can leave its mark on.
_STAYS_TO_FORGET = 10.0
# The same for the ages of a new system, in cycles of life and repair.
_CYCLES_TO_FORGET = 4.0
# A time to return to the usual state counts for less than a stay, as it is the longest of many.
_RETURNS_A_STAY = 2.0
# A stagger delays a unit by up to two cycles, and must be over within half of the burn-in.
_CYCLES_OF_A_STAGGER = 6.0


class Unsettled(NamedTuple):
    """A cycle that a warmed start has not quite right, and the relative error that this may leave."""

    cycle: float
    error: float


class Forgetting(NamedTuple):
    """The time that a run `needs` to forget its start, and the time in which the ages of lives settle too.

    `period` is that of the calendars, or 0.
    """

    needs: float
    with_ages: float
    unsettled: list[Unsettled]
    period: float

    def when_warmed(self, tolerance: float) -> float:
        """The time in which a warmed start is forgotten, but for a relative error."""
        cycles = [cycle for cycle, error in self.unsettled if error > tolerance]
        return max(self.needs, _CYCLES_TO_FORGET * max(cycles, default=0.0))


def forgetting(warm: WarmStart, periods: list[float], lost: set[int]) -> Forgetting:
    """That of a system whose calendars have these intervals.

    A warmed start has nothing to forget of the machines that begin `lost`, given by their first modes.
    """
    stays, tables = warm.stays, warm.stays.tables
    marked_stays = [
        max(periods, default=0.0),
        time_to_drift(tables) / 2,
        _CYCLES_OF_A_STAGGER * warm.staggers.max(initial=0) / _STAYS_TO_FORGET,
        *(stays.span(tables.units[stock.first_order].first_mode + 1) for stock in tables.stocks),
    ]
    wearing, graphs = set(), {unit.first_mode for unit in tables.units if unit.is_graph}
    until_lost = max(map(stays.span, lost), default=0.0)
    for modes in (modes for modes in stays.machines if modes.start not in lost):
        outage = _outage(stays, modes, max(periods, default=math.inf))
        has_clock = modes.start in graphs and stays.clock(modes) > 0
        working_modes = sum(tables.modes[mode].works for mode in modes)
        marked_stays.append(stays.return_times[modes.start : modes.stop].max() / _RETURNS_A_STAY)
        if warm.is_graph or has_clock or outage == math.inf or working_modes > 1:
            longest = max((span for span in map(stays.span, modes) if span < math.inf), default=0.0)
            marked_stays.append(min(max(stays.cycles[modes.start], longest), _STAYS_TO_FORGET * longest))
            marked_stays.append(stays.clock(modes) * _CYCLES_TO_FORGET / _STAYS_TO_FORGET)
        else:
            # With one working mode, the start shows only in an outage, and in the age of a life that wears.
            marked_stays.append(outage)
            working = tables.modes[modes.start]
            if any(not timer.rate for timer in tables.timers[working.first_timer : working.stop_timer]):
                wearing.add(modes.start)
    longest_stay, struck = max(marked_stays), {unit for _, unit in strikes(tables)}
    unsettled = _ages(warm, wearing, struck, longest_stay) + _turns(warm, struck, longest_stay)
    unsettled += _lasting_ages(warm, struck, longest_stay, max(periods, default=math.inf))
    longest_cycle = max((cycle for cycle, _ in unsettled), default=0.0)
    needs = _STAYS_TO_FORGET * longest_stay or longest_cycle or 1.0
    with_ages = max(needs, _CYCLES_TO_FORGET * longest_cycle, _STAYS_TO_FORGET * until_lost)
    return Forgetting(needs, with_ages, unsettled, _period(periods))


def _outage(stays: Stays, modes: range, longest_period: float) -> float:
    """The spans of a machine's down modes. A hidden failure waits for a calendar, and a final one is inf."""
    rows = stays.tables.modes
    return sum(
        min(stays.span(mode), longest_period if rows[mode].first_response >= 0 else math.inf)
        for mode in modes
        if not rows[mode].works
    )


def _period(periods: list[float]) -> float:
    if not periods:
        return 0.0
    return common_period([Calendar("", period, period) for period in periods]) or max(periods)


def _ages(warm: WarmStart, wearing: set[int], struck: set[int], longest_wait: float) -> list[Unsettled]:
    """That of each machine whose life wears."""
    tables, cycles, errors = warm.stays.tables, warm.stays.cycles, dict[int, float]()
    for number, unit in enumerate(tables.units):
        if (first := unit.first_mode) in wearing:
            errors[first] = _error_if_warmed(warm, unit, number in struck, longest_wait / cycles[first])
    return [Unsettled(cycles[first], error) for first, error in errors.items()]


def _error_if_warmed(warm: WarmStart, unit: UnitRow, is_struck: bool, share_of_a_wait: float) -> float:
    """A warmed age knows nothing of waits for crews and spares, of stops, or of common causes."""
    tables = warm.stays.tables
    group = tables.groups[unit.group] if unit.group >= 0 else None
    if unit.first_mode not in warm.simply_repaired or not group or group.stops or is_struck:
        return 1.0
    may_wait = group.crews >= 0 or tables.modes[unit.first_mode].stock >= 0 or unit.part >= 0
    return share_of_a_wait if may_wait else 0.0


def _lasting_ages(
    warm: WarmStart, struck: set[int], longest_wait: float, longest_period: float
) -> list[Unsettled]:
    """An age that outlasts a failure or a wait settles in the time that its unit takes to run through it."""
    stays, tables, found = warm.stays, warm.stays.tables, list[Unsettled]()
    forgotten = set(warm.forgotten_ages)
    for number, unit in enumerate(tables.units if tables.has_ageing else ()):
        if not lasting_timers(tables, unit):
            continue
        outage = _outage(stays, range(unit.first_mode, unit.stop_mode), longest_period)
        ages = LastingAges(stays, unit, outage if outage < math.inf else 0.0, longest_period)
        error = _error_if_warmed(warm, unit, number in struck, longest_wait / ages.cycle)
        # A spare's modes are not at a random point of their lives when it is called on.
        found.append(
            Unsettled(ages.time_to_settle, 1.0 if ages.outlast_repairs and unit.part >= 0 else error)
        )
        found += [Unsettled(time, float(slot not in forgotten)) for slot, time in ages.first_lives()]
    return found


def _turns(warm: WarmStart, struck: set[int], longest_wait: float) -> list[Unsettled]:
    """Which part of a standby block is in service settles only once each has had several turns."""
    tables = warm.stays.tables
    rounds, errors = defaultdict[int, float](float), defaultdict[int, float](float)
    for number, unit in enumerate(tables.units):
        if unit.part < 0:
            continue
        outermost, life = tables.parts[unit.part], warm.stays.mean(unit.first_mode)
        while outermost.outer >= 0:
            outermost = tables.parts[outermost.outer]
        block = tables.standbys[outermost.standby]
        first_unit = tables.parts[block.first_part].first_unit
        are_alike = tables.units[tables.parts[block.stop_part - 1].stop_unit - 1].first_copy == first_unit
        is_warmed = (are_alike or first_unit in warm.idle_chances) and number not in struck
        rounds[outermost.standby] += life if life < math.inf else 0.0
        errors[outermost.standby] += 0.0 if is_warmed else 1.0
    return [
        Unsettled(cycle, max(errors[standby], longest_wait / cycle))
        for standby, cycle in rounds.items()
        if cycle
    ]
