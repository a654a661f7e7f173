"""A system and a start as a `Simulator`, and how long its runs take to forget that start."""

import copy
import functools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph.assembly.runtime.tables import IN_SERVICE, NEVER, REPLACE, ModeRow, Tables
from relgraph.assembly.wiring.plants import graph_tables, plant_tables
from relgraph.assembly.wiring.units import GraphMachine
from relgraph.compiled import Compiled
from relgraph.errors import ArgumentError, suggestion
from relgraph.graph.naming import Names
from relgraph.laws import Law
from relgraph.query import InitialCondition
from relgraph.simulation import tables as walked
from relgraph.simulation.event_loop.simulator import Sampler, Simulator
from relgraph.simulation.phases import staggers, strikes, time_to_drift
from relgraph.simulation.start import RunStart
from relgraph.simulation.ties import Ties
from relgraph.solvers.timers.calendar import Calendar, common_period
from relgraph.structure import Structure

# A start is taken as forgotten after so many of the longest stays that it can leave its mark on.
_STAYS_TO_FORGET = 10.0
# The same for the ages of a new system, in cycles of life and repair.
_CYCLES_TO_FORGET = 4.0
# A stagger delays a unit by up to two cycles, and must be over within half of the burn-in.
_CYCLES_OF_A_STAGGER = 6.0
# The cumulative hazards at which length-biased times are tabulated.
_HAZARDS = np.concatenate([np.geomspace(1e-6, 1, 60, endpoint=False), np.linspace(1, 36, 280)])
# More copies than this are simulated on the states, which count them, if those can be listed.
_MOST_COPIES = 20_000

_Work = TypeVar("_Work")


class Memory(NamedTuple):
    """The time that a run `needs` to forget its start, and the time in which the ages of lives settle too.

    A warmed start has many ages right. `unsettled` has a cycle for each of the others, with the relative
    error that it may leave. `period` is that of the calendars, or 0.
    """

    needs: float
    with_ages: float
    unsettled: list[tuple[float, float]]
    period: float

    def when_warmed(self, tolerance: float) -> float:
        """The time in which a warmed start is forgotten, but for a relative error."""
        cycles = [cycle for cycle, error in self.unsettled if error > tolerance]
        return max(self.needs, _CYCLES_TO_FORGET * max(cycles, default=0.0))


class Subject:
    """A system to simulate from `start`. It is followed on its listed states if need be, or `on_states`."""

    def __init__(self, system: Compiled, start: InitialCondition, on_states: bool = False) -> None:
        self.system, self.start, self._machine = system, start, cast("GraphMachine | None", None)
        self.structure: Structure | None = None
        self._prepared: dict[object, object] = {}
        plant = system.plant
        if plant is not None and start.is_from_new and not on_states:
            is_vast = sum(c.count for c in plant.components) > _MOST_COPIES
            if not (is_vast and system.is_size_exact and system.fits()):
                self.tables = plant_tables(plant, with_diagrams=True)
                return
        self._use(system.unfolded, start)

    def _use(self, structure: Structure, start: InitialCondition) -> None:
        chances = structure.initial if start.chances is None else start.chances
        if start.age:
            RunStart(chances, start.age).require_possible(walked.Tables(structure))
        self.structure = structure if start.chances is None else attrs.evolve(structure, initial=chances)
        self.tables, self._machine = graph_tables(self.structure, start.age)

    @classmethod
    def of_structure(cls, system: Compiled, structure: Structure, start: InitialCondition) -> "Subject":
        """The same for a structure that was derived from the system's."""
        subject = cls.__new__(cls)
        subject.system, subject.start, subject._prepared = system, start, {}
        subject._use(structure, start)
        return subject

    @cached_property
    def simulator(self) -> Simulator:
        """From the start itself."""
        simulator = Simulator(self.tables, _TieJudge(self.structure) if self.structure else None)
        if not self.start.age:
            return simulator
        assert self._machine is not None
        state, tables, age = int(np.argmax(self.start.chances)), self.tables, self.start.age  # type: ignore[arg-type]
        modes = [tables.modes[mode] for mode in self._machine.branches.get(state, [state])]
        timers = [
            k for mode in modes for k in range(mode.first_timer, mode.stop_timer) if not tables.timers[k].rate
        ]
        aged = {k: (functools.partial(_beyond, tables.laws[tables.timers[k].law], age), age) for k in timers}
        return simulator.with_first_times(aged, age)

    @cached_property
    def warmed(self) -> "Subject":
        """The same near the long run.

        Each life that is simply repaired begins at an age such as it has there, a standby block may begin by
        changing over, and sharp cycles are staggered.
        """
        tables, samplers, timers = self.tables, dict[tuple[int, float], Sampler](), {}
        for first in self._simply_repaired:
            number = tables.modes[first].first_timer
            life, repair = tables.timers[number], _stay(tables, tables.modes[first + 1], self._means)
            if not life.rate:
                key = life.law, repair / self._cycles[first]
                samplers[key] = samplers.get(key) or _LengthBiased(tables.laws[life.law], key[1])
                timers[number] = samplers[key], -1.0
        other = copy.copy(self)
        other.simulator = (
            self.simulator.with_first_times(timers)
            .staggered(self._staggers)
            .failing_at_once(self._idle_chances)
        )
        return other

    @cached_property
    def _simply_repaired(self) -> set[int]:
        """The first modes of the machines that only fail, at a time with no atoms, and are repaired."""
        tables, found = self.tables, set()
        for first, stop in self._machines if self.structure is None else ():
            if stop != first + 2 or not tables.modes[first + 1].needs_repair:
                continue
            working = tables.modes[first]
            timers = tables.timers[working.first_timer : working.stop_timer]
            is_dated = tables.response(first, REPLACE) >= 0
            if timers and timers[0].runs == IN_SERVICE and not is_dated:
                waits_ageless = all(timer.runs >= 0 and timer.rate for timer in timers[1:])
                if waits_ageless and not len(tables.laws[timers[0].law]._atoms()[0]):
                    found.add(first)
        return found

    @cached_property
    def _idle_chances(self) -> dict[int, float]:
        """For the first part of each standby block of such components, its chance to be the one that waits.

        It takes turns with the first spare, and each waits in proportion to its failure rate.
        """
        tables, chances = self.tables, {}
        for block in tables.standbys:
            parts = tables.parts[block.first_part : block.stop_part][:2]
            modes = [tables.units[part.first_unit].first_mode for part in parts]
            is_flat = all(part.stop_unit == part.first_unit + 1 and part.outer < 0 for part in parts)
            is_single = tables.nodes[block.node].needed == 1 and len(set(modes)) == 2
            if is_single and is_flat and self._simply_repaired.issuperset(modes):
                lives = [_stay(tables, tables.modes[mode], self._means) for mode in modes]
                chances[parts[0].first_unit] = lives[1] / sum(lives)
        return chances

    def prepared(self, prepare: "Callable[[Subject], _Work]") -> _Work:
        """`prepare(self)`, called once for this subject and its warmed copy."""
        if prepare not in self._prepared:
            self._prepared[prepare] = prepare(self)
        return cast(_Work, self._prepared[prepare])

    @cached_property
    def _means(self) -> list[float]:
        return [_mean(law) for law in self.tables.laws]

    @cached_property
    def _spans(self) -> list[float]:
        return [_span(law) for law in self.tables.laws]

    @cached_property
    def spans(self) -> Floats:
        """By timer, the mean time that is left of a long stay."""
        return np.array([self._spans[timer.law] * timer.scale for timer in self.tables.timers])

    @cached_property
    def _cycles(self) -> dict[int, float]:
        """The sum of each machine's mean stays that end, by its first mode."""
        tables, cycles = self.tables, {}
        for first, stop in self._machines:
            stays = (_stay(tables, mode, self._means) for mode in tables.modes[first:stop])
            cycles[first] = sum(stay for stay in stays if stay < math.inf)
        return cycles

    @cached_property
    def _staggers(self) -> Floats:
        if len(self.tables.units) == 1:
            return np.zeros(1)
        is_aged = np.array(
            [unit.first_mode in self._simply_repaired for unit in self.tables.units], dtype=bool
        )
        return np.where(is_aged, 0.0, staggers(self.tables, self._cycles))

    @cached_property
    def _machines(self) -> list[tuple[int, int]]:
        return list(dict.fromkeys((unit.first_mode, unit.stop_mode) for unit in self.tables.units))

    def counted(self, transition: Any) -> Bools:
        """A mask of the edges of a transition."""
        if self.structure is not None and self._machine is not None:
            chosen, mask = (
                Names(self.structure, self.system.aliases).edges(transition),
                np.zeros(len(self.tables.edges), bool),
            )
            mask[list(self._machine.edge_of)] = chosen[list(self._machine.edge_of.values())]
            return mask
        if transition not in self.system.transition_names:
            raise ArgumentError(
                f"There is no transition {transition!r}. "
                f"{suggestion(transition, self.system.transition_names)}"
            )
        return self.simulator.edges_named(transition)

    @property
    def state_of(self) -> Ints:
        """The state that each mode belongs to."""
        assert self._machine is not None
        return np.array(self._machine.state_of)

    @property
    def recurring(self) -> tuple[Bools, bool]:
        """That of its structure."""
        assert self.structure is not None
        return self.structure.recurring

    @cached_property
    def final_modes(self) -> tuple[Bools, int]:
        """The modes in which a part has failed for good, and how many parts have one."""
        is_final = np.array(
            [
                m.first_timer == m.stop_timer and m.first_response < 0 and not m.works
                for m in self.tables.modes
            ]
        )
        # A basic event has no timer, and is settled at the start.
        units = self.tables.units
        for unit in (own for own in units if own.stop_start and not own.is_graph):
            is_final[unit.first_mode : unit.stop_mode] = False
        return is_final, sum(
            bool(is_final[own.first_mode : own.stop_mode].any()) for own in units if own.node >= 0
        )

    @property
    def may_have_several_fates(self) -> bool:
        """Whether runs may end in different closed classes of states."""
        if self.structure is None:
            return self.final_modes[1] > 0 or self.simulator.has_basic_events
        return not self.recurring[1]

    def in_the_long_run(self) -> "Subject":
        """One with the same long run, which begins among the states that recur if that is sure to hold."""
        if (
            self.structure is None
            or not self.recurring[1]
            or self.recurring[0][self.structure.initial > 0].all()
        ):
            return self
        first = np.eye(1, self.structure.size, int(np.argmax(self.recurring[0])))[0]
        return Subject.of_structure(self.system, self.structure, InitialCondition(first))

    @cached_property
    def memory(self) -> Memory:
        """From the mean stays in each unit's modes."""
        tables, periods = self.tables, self.system.periods
        needs = [max(periods, default=0.0), time_to_drift(tables) / 2]
        needs.append(_CYCLES_OF_A_STAGGER * self._staggers.max(initial=0) / _STAYS_TO_FORGET)
        wearing = set()
        for first, stop in self._machines:
            modes = tables.modes[first:stop]
            lasting = [_stay(tables, mode, self._spans) for mode in modes]
            # A hidden failure waits for a calendar, and one without a repair lasts for good.
            down = [
                min(stay, max(periods)) if periods and mode.first_response >= 0 else stay
                for stay, mode in zip(lasting, modes, strict=True)
                if not mode.works
            ]
            if sum(mode.works for mode in modes) > 1 or math.inf in down or self.structure is not None:
                longest = max((stay for stay in lasting if stay < math.inf), default=0.0)
                needs.append(min(max(self._cycles[first], longest), _STAYS_TO_FORGET * longest))
            else:
                needs.append(sum(down))
                if any(not timer.rate for timer in tables.timers[modes[0].first_timer : modes[0].stop_timer]):
                    wearing.add(first)
        for stock in tables.stocks:
            needs.append(
                _stay(tables, tables.modes[tables.units[stock.first_order].first_mode + 1], self._spans)
            )
        cycles = self._cycles_of_ages(wearing, max(needs))
        longest = max((cycle for cycle, _ in cycles), default=0.0)
        period = (
            (common_period([Calendar("", each, each) for each in periods]) or max(periods))
            if periods
            else 0.0
        )
        least = _STAYS_TO_FORGET * max(needs) or longest or 1.0
        return Memory(least, max(least, _CYCLES_TO_FORGET * longest), cycles, period)

    def _cycles_of_ages(self, wearing: set[int], longest_wait: float) -> list[tuple[float, float]]:
        """The cycles of wearing machines and of standby blocks, with the errors that a warmed start leaves.

        That start knows nothing of waits for crews and spares, of stops, or of common causes.
        """
        tables, errors = self.tables, dict[int, float]()
        turns, errors_of_turns = defaultdict[int, float](float), defaultdict[int, float](float)
        struck = {unit for _, unit in strikes(tables)}
        for number, unit in enumerate(tables.units):
            first, group = unit.first_mode, tables.groups[unit.group] if unit.group >= 0 else None
            error = 1.0
            if first in self._simply_repaired and group and not group.stops and number not in struck:
                waits = group.crews >= 0 or unit.stock >= 0 or unit.part >= 0
                error = waits * longest_wait / self._cycles[first]
            if first in wearing:
                errors[first] = error
            if unit.part >= 0:
                # Which part is in service settles only once each has had several turns.
                part, life = tables.parts[unit.part], _stay(tables, tables.modes[first], self._means)
                while part.outer >= 0:
                    part = tables.parts[part.outer]
                turns[part.standby] += life if life < math.inf else 0.0
                block = tables.standbys[part.standby]
                parts = tables.parts[block.first_part : block.stop_part]
                are_alike = tables.units[parts[-1].stop_unit - 1].first_copy == parts[0].first_unit
                is_drawn = are_alike or parts[0].first_unit in self._idle_chances
                errors_of_turns[part.standby] += 1.0 if number in struck or not is_drawn else 0.0
        cycles = [(self._cycles[first], error) for first, error in errors.items()]
        return cycles + [
            (turn, max(errors_of_turns[block], longest_wait / turn)) for block, turn in turns.items() if turn
        ]


def _stay(tables: Tables, mode: ModeRow, lengths: list[float]) -> float:
    """The typical stay of a unit that is in service. A spare's may be shorter, or far longer."""
    timers = tables.timers[mode.first_timer : mode.stop_timer]
    running = (timer for timer in timers if timer.runs != NEVER and timer.runs < 0)
    return min((timer.scale * lengths[timer.law] for timer in running), default=math.inf)


def _mean(law: Law) -> float:
    return law.mean() if law.mean() < math.inf else float(law.ppf(0.99))


def _span(law: Law) -> float:
    """The mean time that is left of a long stay, which a heavy tail makes far longer than the mean."""
    mean = _mean(law)
    return mean and max(
        mean, (mean + law.var() / mean) / 2 if law.var() < math.inf else float(law.ppf(0.999))
    )


def _beyond(law: Law, age: float, count: int, rng: np.random.Generator) -> Floats:
    """Times that exceed an age. One that cannot is overdue, and ends at once."""
    lasting = law._sf(np.array([age]))[0]
    return np.maximum(law._isf(rng.random(count) * lasting), age) if lasting else np.full(count, age)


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


class _TieJudge:
    """Refuses a tie of a structure's fixed timers whose order may matter. Calendars have an order."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._ties: Ties | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _TieJudge, (self._structure,)

    def __call__(self, state: int, timers: list[int], time: float) -> None:
        structure = self._structure
        running = [structure.timers[state][k] for k in timers if k < len(structure.timers.get(state, ()))]
        if (
            sum(own.clock not in structure.calendars and own.law._end() > 0 for own in running)
            + any(own.clock in structure.calendars for own in running)
            > 1
        ):
            self._ties = self._ties or Ties(walked.Tables(structure), None)
            self._ties.require_harmless(state, timers, time)
