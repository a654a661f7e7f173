"""A start that is near the long run, so that a burn-in can be short.

Each life that is simply repaired begins at an age such as it has there, a standby block may begin by changing
over, and sharp cycles are staggered. Present ages are dropped where the long run forgets them.
"""

import bisect

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph.assembly.runtime.tables import IN_SERVICE, REPLACE, TimerRow
from relgraph.laws import Law
from relgraph.simulation.event_loop.draws import Sampler
from relgraph.simulation.event_loop.simulator import ANY_AGE, Simulator
from relgraph.simulation.subjects.phases import keep_their_phase, outage_modes, staggers
from relgraph.simulation.subjects.stays import Stays

# The cumulative hazards at which length-biased times are tabulated.
_HAZARDS = np.concatenate([np.geomspace(1e-6, 1, 60, endpoint=False), np.linspace(1, 36, 280)])


class WarmStart:
    """What can be warmed in a system. Nothing can if it `is_graph`, and so one unit."""

    def __init__(self, stays: Stays, is_graph: bool) -> None:
        self.stays, self.is_graph, self._tables = stays, is_graph, stays.tables

    def applied(self, simulator: Simulator) -> Simulator:
        """The simulator with this start."""
        tables, samplers, timers = self._tables, dict[tuple[int, float], Sampler](), {}
        for first in self.simply_repaired:
            for number, chance_down in self._chances_down(first).items():
                if not (life := tables.timers[number]).rate:
                    if (life.law, chance_down) not in samplers:
                        samplers[life.law, chance_down] = _LengthBiased(tables.laws[life.law], chance_down)
                    timers[number] = samplers[life.law, chance_down], ANY_AGE
        # A part that is to wait fails at once, and so hands over to its spare.
        starts = {
            unit: dict(enumerate([1 - chance, chance], tables.units[unit].first_mode))
            for unit, chance in self.idle_chances.items()
        }
        simulator = simulator.without_ages(self.forgotten_ages)
        return simulator.with_first_times(timers).staggered(self.staggers).starting_in(starts)

    def _chances_down(self, first: int) -> dict[int, float]:
        """By life of a machine, the chance of an outage that it has begun."""
        tables, mode, odds = self._tables, self._tables.modes[first], {}
        for number in range(mode.first_timer, mode.stop_timer):
            if (life := tables.timers[number]).runs == IN_SERVICE:
                steps = outage_modes(tables, tables.edges[life.first_edge].dst)
                odds[number] = sum(map(self.stays.mean, steps)) / (
                    life.scale * self.stays.law_means[life.law]
                )
        return {number: each / (1 + sum(odds.values())) for number, each in odds.items()}

    @cached_property
    def forgotten_ages(self) -> list[int]:
        """The slots of the present ages, but for those of units that keep to a fixed cycle for ever."""
        tables = self._tables
        if not tables.present_ages:
            return []
        first_slots = [unit.first_slot for unit in tables.units]
        keeps_step = keep_their_phase(tables)
        return [
            slot
            for slot in tables.present_ages
            if slot not in tables.overdue and not keeps_step[bisect.bisect_right(first_slots, slot) - 1]
        ]

    @cached_property
    def simply_repaired(self) -> set[int]:
        """The first modes of the machines that only fail, at times with no atoms, and are repaired."""
        machines = () if self.is_graph else self.stays.machines
        return {modes.start for modes in machines if self._is_simply_repaired(modes)}

    def _is_simply_repaired(self, modes: range) -> bool:
        tables = self._tables
        working, *others = tables.modes[modes.start : modes.stop]
        if not all(mode.needs_repair or mode.is_delayed for mode in others):
            return False
        timers = tables.timers[working.first_timer : working.stop_timer]
        lives = [timer for timer in timers if timer.runs == IN_SERVICE]
        if not lives or tables.response(modes.start, REPLACE) >= 0:
            return False
        return all(map(self._is_renewed_by_repair, lives)) and all(
            timer.runs >= 0 and timer.rate for timer in timers if timer.runs != IN_SERVICE
        )

    def _is_renewed_by_repair(self, life: TimerRow) -> bool:
        """An age that is worn, paced or kept through a wait is not that of a plain renewal process."""
        tables = self._tables
        is_plain = not (life.wears or life.is_paced or life.stop_wait > life.first_wait)
        ends_in_outage = not tables.modes[tables.edges[life.first_edge].dst].works
        return is_plain and ends_in_outage and not len(tables.laws[life.law]._atoms()[0])

    @cached_property
    def idle_chances(self) -> dict[int, float]:
        """For the first part of each standby block of such components, its chance to be the one that waits.

        It takes turns with the first spare, and each waits in proportion to its failure rate.
        """
        tables, chances = self._tables, {}
        for block in tables.standbys:
            parts = tables.parts[block.first_part : block.stop_part][:2]
            units = [tables.units[part.first_unit] for part in parts]
            modes = [unit.first_mode for unit in units]
            is_flat = all(part.stop_unit == part.first_unit + 1 and part.outer < 0 for part in parts)
            is_single = tables.nodes[block.node].needed == 1 and len(set(modes)) == 2
            is_plain = all(unit.stop_mode == unit.first_mode + 2 for unit in units)
            if is_single and is_flat and is_plain and self.simply_repaired.issuperset(modes):
                lives = [self.stays.mean(mode) for mode in modes]
                chances[parts[0].first_unit] = lives[1] / sum(lives)
        return chances

    @cached_property
    def staggers(self) -> Floats:
        """By unit, the cycle at a random point of which it starts, or 0. One that is aged needs none."""
        units = self._tables.units
        if len(units) == 1:
            return np.zeros(1)
        is_aged = [unit.first_mode in self.simply_repaired for unit in units]
        return np.where(is_aged, 0.0, staggers(self._tables, self.stays.cycles))


class _LengthBiased:
    """Draws the length of the time that is under way at a random instant, from a table of quantiles.

    The table reaches far into the tail, where a rare kind of time may take up most of the long run. With
    the chance `down` the unit is under repair at that instant, so its life ends at once.
    """

    def __init__(self, law: Law, down: float) -> None:
        self._down = down
        early, late = np.split(_HAZARDS, [np.searchsorted(_HAZARDS, 1.0)])
        with np.errstate(all="ignore"):
            times = np.concatenate([[law._start()], law._ppf(-np.expm1(-early)), law._isf(np.exp(-late))])
        is_known = np.isfinite(times)
        self._times, chances = times[is_known], -np.diff(np.exp(-np.append(0, _HAZARDS)[is_known]))
        self._reached = np.append(0, np.cumsum(chances * (self._times[:-1] + self._times[1:])))

    def __call__(self, count: int, rng: np.random.Generator) -> Floats:
        places = (rng.random(count) - self._down) / (1 - self._down)
        return np.asarray(np.interp(places * self._reached[-1], self._reached, self._times, left=0.0))
