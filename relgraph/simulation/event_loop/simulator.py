"""A system as arrays for the event loop, with its ways to start."""

import copy
import functools
import operator
import os
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Executor
from typing import TypeVar

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph._support.parallel import mapped, mapped_on_threads
from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.plain_state import PlantState
from relgraph.assembly.runtime.state import scratch_sizes, state_sizes
from relgraph.assembly.runtime.tables import ROWS, Tables
from relgraph.laws import Law
from relgraph.simulation.event_loop import interpreted
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.call import Call, Loop, Machinery, TieJudging
from relgraph.simulation.event_loop.draws import LawTables, Sampler, with_atoms_marked
from relgraph.simulation.event_loop.hazards import slope_error
from relgraph.simulation.event_loop.jobs import Job, Sums
from relgraph.simulation.event_loop.records import Array, Arrays
from relgraph.simulation.event_loop.shares import Outcomes
from relgraph.simulation.seeds import generator

# As the age of a first time: a uniform fraction of the time that is drawn.
ANY_AGE = -1.0

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def event_loop() -> Loop:
    """The loop as machine code, which this compiles on first use; or as Python, under NUMBA_DISABLE_JIT."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return interpreted.run
    from relgraph.simulation.event_loop.machine_code.library import compiled_loop

    return compiled_loop()


class Simulator:
    """Runs jobs on `tables`. `judge_tie` raises an error if a tie of a graph's fixed timers matters."""

    def __init__(self, tables: Tables, judge_tie: TieJudging | None = None) -> None:
        self.arrays: Arrays = {name: _as_records(getattr(tables, name), name) for name in ROWS}
        first_slots = self.arrays["units"]["first_slot"]
        slots_held = np.diff(first_slots, append=tables.slots)
        self.arrays |= {
            "unit_of": np.arange(len(first_slots), dtype=np.int32).repeat(slots_held),
            "usual_start": np.array([_usual_start(tables, unit) for unit in tables.units], np.int32),
            "stagger": np.zeros(len(tables.units)),
        }
        self.labels, self.slots = list(tables.labels), tables.slots
        self.has_basic_events = any(
            unit.group >= 0 and unit.stop_start > unit.first_start + 1 for unit in tables.units
        )
        self._draws = LawTables.of(tables.laws, self.arrays["timers"])
        self._machinery = _machinery(tables, judge_tie)
        self._start_age = 0.0

    @property
    def laws(self) -> Sequence[Law]:
        """The distribution of each number that a timer has."""
        return self._draws.laws

    def with_arrays(self, **arrays: Array) -> "Simulator":
        """The same with some arrays replaced or added."""
        other = copy.copy(self)
        other.arrays = self.arrays | arrays
        return other

    def staggered(self, widths: Floats) -> "Simulator":
        """The same system, where each unit's first timers are put off by up to twice its width."""
        return self.with_arrays(stagger=widths)

    def without_ages(self, slots: Sequence[int]) -> "Simulator":
        """The same system, where the first timers of some slots start new."""
        if not slots:
            return self
        other, template = copy.copy(self), self._machinery.template.copy()
        np.frombuffer(template, self._machinery.state_type, 1)[0]["kept_age"][list(slots)] = 0.0
        other._machinery = attrs.evolve(self._machinery, template=template)
        return other

    def starting_in(self, chances: Mapping[int, Mapping[int, float]]) -> "Simulator":
        """The same system, where some units have these chances of starting in these modes."""
        units, usual = self.arrays["units"].copy(), self.arrays["usual_start"].copy()
        edges, first = [self.arrays["edges"]], len(self.arrays["edges"])
        for unit, by_mode in chances.items():
            edges.append(_as_records([t.EdgeRow(mode, share=p) for mode, p in by_mode.items()], "edges"))
            units["first_start"][unit], units["stop_start"][unit] = first, first + len(by_mode)
            usual[unit] = first + np.argmax(edges[-1]["share"])
            first += len(by_mode)
        return self.with_arrays(units=units, usual_start=usual, edges=np.concatenate(edges))

    def with_first_times(
        self, timers: Mapping[int, tuple[Sampler, float]], start_age: float = 0.0
    ) -> "Simulator":
        """The same system, where some timers begin a run with another sampler's time, and with an age."""
        rows, added = self.arrays["timers"].copy(), dict[Sampler, tuple[int, Law]]()
        for timer, (sampler, age) in timers.items():
            number, _ = added.setdefault(
                sampler, (len(self.laws) + len(added), self.laws[rows["law"][timer]])
            )
            rows["start_law"][timer], rows["start_age"][timer] = number, age
        other = self.with_arrays(timers=rows)
        other._draws = self._draws.with_times({sampler: law for sampler, (_, law) in added.items()})
        other._start_age = start_age
        return other

    def as_one_graph(self) -> "Simulator":
        """The same graph, whose timers `graphs` keeps. It must have no calendars and no pauses."""
        timers, pairs = self.arrays["timers"], dict[int, tuple[Sampler, int]]()
        for timer, outcomes in self._machinery.outcomes.items():
            law, first_edge = self.laws[timers["law"][timer]], int(timers["first_edge"][timer])
            pairs[timer] = functools.partial(_times_with_edges, law, outcomes, first_edge), 2
        return self._with_rows("outcome_law", len(timers), pairs).with_first_stays({})

    def with_first_stays(self, stays: Mapping[int, tuple[Sampler, int]]) -> "Simulator":
        """The same after `as_one_graph`, where a first stay in some modes is under way.

        Each has a sampler, and the width of its rows: an age, and the whole times of the mode's first timers.
        """
        return self._with_rows("first_stay_law", len(self.arrays["modes"]), stays)

    def _with_rows(self, name: str, size: int, samplers: Mapping[int, tuple[Sampler, int]]) -> "Simulator":
        """Add samplers of rows, and an array that has their numbers at their places, and elsewhere -1."""
        numbers = np.full(size, -1, np.int32)
        numbers[list(samplers)] = len(self.laws) + np.arange(len(samplers))
        other = self.with_arrays(**{name: numbers})
        other._draws = self._draws.with_rows(dict(samplers.values()))
        return other

    @property
    def needs_one_thread(self) -> bool:
        """Whether a run may call code that is not known to be safe on several threads."""
        machinery = self._machinery
        calls_functions = machinery.rules or machinery.outcomes or machinery.judge_tie
        return bool(calls_functions) or not self._draws.is_thread_safe

    def edges_named(self, label: str) -> Bools:
        """A mask of the edges of a transition."""
        labels = self.arrays["edges"]["label"]
        return labels == self.labels.index(label) if label in self.labels else np.zeros(len(labels), bool)

    @property
    def has_several_starts(self) -> bool:
        """Whether any unit may start in more than one mode."""
        units = self.arrays["units"]
        return bool((units["stop_start"] > units["first_start"] + 1).any())

    @cached_property
    def rate_error(self) -> float:
        """The relative error of a rate at an instant, which is the slope of a table of hazards."""
        times, hazards, stops = self._draws.hazards
        return max(map(slope_error, np.split(times, stops[:-1]), np.split(hazards, stops[:-1])))

    def spread(
        self, batch: Callable[[_Item], _Result], items: Sequence[_Item], executor: Executor | None, label: str
    ) -> Generator[_Result, None, None]:
        """The result of each batch of runs, in order: on the executor, or else on threads if it can."""
        if executor is None and not self.needs_one_thread:
            return mapped_on_threads(batch, items, label)
        return mapped(batch, items, executor, label)

    def run(self, job: Job, rows: int, runs_in_a_row: int, seed: int, key: tuple[int, ...]) -> Sums:
        """Carry out a job with one of the random streams of a seed."""
        call = Call(self.arrays, self._machinery, self._draws, job, generator(seed, key))
        return call.carry_out(event_loop(), rows, runs_in_a_row, self._start_age)


def _as_records(rows: Sequence[object], name: str) -> Array:
    kind = r.ROW_TYPES[name]
    return np.array(list(map(operator.attrgetter(*kind.names or ()), rows)), dtype=kind)


def _usual_start(tables: Tables, unit: t.UnitRow) -> int:
    """A unit's likeliest start edge, or -1."""
    return max(
        range(unit.first_start, unit.stop_start), key=lambda edge: tables.edges[edge].share, default=-1
    )


def _times_with_edges(
    law: Law, outcomes: Outcomes, first_edge: int, count: int, rng: np.random.Generator
) -> Floats:
    """Rows of a time and the edge that it would take, or -1. That saves a call of Python at each firing."""
    times = law._sample_quickly(count, rng)
    edges = np.nan_to_num(first_edge + outcomes.choose_ahead(times, rng), nan=-1)
    return np.column_stack([with_atoms_marked(times, law._atoms()[0]), edges])


def _machinery(tables: Tables, judge_tie: TieJudging | None) -> Machinery:
    has_ageing = tables.has_ageing
    leaves = 1 << max(tables.slots - 1, 0).bit_length()
    state_type, template = _new_state(tables, leaves, has_ageing)
    return Machinery(
        top=tables.top,
        slots=tables.slots,
        leaves=leaves,
        has_ageing=has_ageing,
        state_type=state_type,
        template=template,
        scratch_sizes=scratch_sizes(tables),
        most_prospects=_most_prospects(tables),
        unit_names=[name.family for name in tables.unit_names],
        rules=tables.rules,
        outcomes=_varying_outcomes(tables),
        judge_tie=judge_tie,
    )


def _new_state(tables: Tables, leaves: int, has_ageing: bool) -> tuple[np.dtype[np.void], Array]:
    """All that a branch copies is one record. Plain runs need only what comes before `boost`."""
    slots, units = tables.slots, len(tables.units)
    sizes = {"run": 1, "due": slots, "began": slots, "tree": 2 * leaves, "timer_of": slots, "is_fixed": slots}
    sizes |= state_sizes(tables)
    sizes |= {"start_edge": units, "kept_age": slots * has_ageing, "pace": units * has_ageing}
    sizes |= {"boost": units, "tail_boost": slots, "is_new": slots}
    kind = np.dtype([(name, r.FIELDS[name], (size,)) for name, size in sizes.items()], align=True)
    words = np.zeros(kind.itemsize // 8 + 1, dtype=np.int64)
    state, new = np.frombuffer(words, kind, 1)[0], PlantState(tables)
    for name in new.fields:
        state[name][:] = getattr(new, name)
    state["tree"][:], state["boost"][:], state["pace"][:] = np.inf, 1.0, 1.0
    state["kept_age"][list(tables.present_ages)] = list(tables.present_ages.values())
    first = {
        "cost_rate": new.run.cost_rate,
        "next_notice": np.inf,
        "slack": r.SAME_INSTANT,
        **dict.fromkeys(["level", "state_level", "tail_level"], 1.0),
        **dict.fromkeys(["forced_standby", "restored_unit", "failed_unit"], -1),
    }
    for name, value in first.items():
        state["run"][name] = value
    return kind, words


def _most_prospects(tables: Tables) -> int:
    """The most events that a state may have next. In a standby block each has a twin whose switch fails."""
    edges_of_mode = [
        sum(timer.stop_edge - timer.first_edge for timer in tables.timers[mode.first_timer : mode.stop_timer])
        for mode in tables.modes
    ]
    machines = {(unit.first_mode, unit.stop_mode) for unit in tables.units}
    most_edges = {first: max(edges_of_mode[first:stop]) for first, stop in machines}
    return sum(
        max((2 if unit.part >= 0 else 1) * most_edges[unit.first_mode], unit.stop_start - unit.first_start)
        for unit in tables.units
    )


def _varying_outcomes(tables: Tables) -> dict[int, Outcomes]:
    labels, outcomes = list(tables.labels), {}
    for number, timer in enumerate(tables.timers):
        if timer.varies:
            edges, label = range(timer.first_edge, timer.stop_edge), tables.edges[timer.first_edge].label
            shares = [tables.share_functions.get(edge, tables.edges[edge].share) for edge in edges]
            outcomes[number] = Outcomes(labels[label] if label >= 0 else "a transition", shares)
    return outcomes
