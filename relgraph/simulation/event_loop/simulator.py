"""A system as arrays for the compiled loop, and the Python side of a run: random times, rules and errors."""

import bisect
import copy
import ctypes
import itertools
import operator
import os
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np
import numpy.typing as npt

from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph._support.parallel import checkpoint, mapped, mapped_on_threads
from relgraph.assembly.runtime import tables as t
from relgraph.assembly.runtime.plain_state import PlantState
from relgraph.assembly.runtime.state import RUNNING, scratch_sizes, state_sizes
from relgraph.assembly.runtime.tables import ROWS, Tables
from relgraph.errors import ModelError
from relgraph.laws import Deterministic, Empirical, Exponential, Gamma, Law, LogNormal, Uniform, Weibull
from relgraph.simulation.batches import generator
from relgraph.simulation.event_loop import interpreted
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.hazards import MOST_RARE_ATOMS, atom_table, hazard_table, slope_error
from relgraph.simulation.event_loop.jobs import Effort, Job, Splitting, Sums
from relgraph.simulation.event_loop.words import SERVER
from relgraph.simulation.tables import shares_at_one_age

# Draws a number of times for a law.
Sampler = Callable[[int, np.random.Generator], Floats]
# Carries out the task in some arrays, which have the names of `records.Memory`.
Loop = Callable[[Mapping[str, npt.NDArray[Any]]], None]

# A law's first batch of times is small, and the next ones grow. All should fit the processor's cache.
_FIRST_DRAWS, _GROWTH, _FEWEST_DRAWS, _MOST_DRAWS, _ALL_DRAWS = 64, 4, 512, 16384, 2**19
# Branches wait on a stack of this many bytes, of which only what is used is ever touched.
_STACK_BYTES, _MOST_DEPTH = 2**28, 2**16
# So many valued states are kept at most, and so many of their prospects.
_MOST_OUTLOOKS, _MOST_PROSPECTS = 2**12, 2**17
_THREAD_SAFE = (Deterministic, Empirical, Exponential, Gamma, LogNormal, Uniform, Weibull)
# Marks an atom at 0, which has no sign of its own.
_TINY = 1e-300


def event_loop() -> Loop:
    """The loop as machine code, which this compiles on first use; or as Python, under NUMBA_DISABLE_JIT."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return interpreted.run
    from relgraph.simulation.event_loop.machine_code.library import compiled_loop

    return compiled_loop()


class Simulator:
    """Runs jobs on `tables`. `judge_tie` raises an error if a tie of a unit's fixed timers matters."""

    def __init__(
        self, tables: Tables, judge_tie: Callable[[int, list[int], float], None] | None = None
    ) -> None:
        self.arrays: dict[str, Any] = {name: _as_records(getattr(tables, name), name) for name in ROWS}
        self.laws: list[Law] = list(tables.laws)
        self.samplers: list[Sampler] = [law._sample_quickly for law in tables.laws]
        self.labels, self.top, self.slots, self.start_age = list(tables.labels), tables.top, tables.slots, 0.0
        self._share_functions, self._rules, self._judge_tie = tables.share_functions, tables.rules, judge_tie
        self._unit_names = [name.family for name in tables.unit_names]
        self.has_basic_events = any(
            unit.group >= 0 and unit.stop_start > unit.first_start + 1 for unit in tables.units
        )
        self.has_ageing = any(edge.kept_age or edge.pace for edge in tables.edges)
        self._leaves = 1 << max(tables.slots - 1, 0).bit_length()
        self._scratch = scratch_sizes(tables)
        self._state_type, self._template = self._new_state(tables)
        firsts = self.arrays["units"]["first_slot"]
        self.arrays["unit_of"] = np.arange(len(firsts), dtype=np.int32).repeat(
            np.diff(firsts, append=tables.slots)
        )
        self.arrays["usual_start"] = np.array([_usual_start(tables, unit) for unit in tables.units], np.int32)
        self.arrays["stagger"] = np.zeros(len(tables.units))
        edges = [
            sum(own.stop_edge - own.first_edge for own in tables.timers[m.first_timer : m.stop_timer])
            for m in tables.modes
        ]
        most = {
            span: max(edges[span[0] : span[1]])
            for span in {(u.first_mode, u.stop_mode) for u in tables.units}
        }
        self._most_prospects = sum(
            max(
                (1 + (unit.part >= 0)) * most[unit.first_mode, unit.stop_mode],
                unit.stop_start - unit.first_start,
            )
            for unit in tables.units
        )

    def _new_state(self, tables: Tables) -> tuple[np.dtype[Any], Any]:
        """All that a branch copies is one record. Plain runs need only what comes before `boost`."""
        sizes = {"due": tables.slots, "began": tables.slots, "tree": 2 * self._leaves}
        sizes |= {"timer_of": tables.slots, "is_fixed": tables.slots, **state_sizes(tables)}
        sizes |= {"start_edge": len(tables.units)}
        sizes |= {"kept_age": tables.slots * self.has_ageing, "pace": len(tables.units) * self.has_ageing}
        sizes |= {"boost": len(tables.units), "tail_boost": tables.slots, "is_new": tables.slots}
        fields = [(name, r.FIELDS[name], (size,)) for name, size in {"run": 1, **sizes}.items()]
        kind = np.dtype(fields, align=True)
        words = np.zeros(kind.itemsize // 8 + 1, dtype=np.int64)
        state, new = np.frombuffer(words, kind, 1)[0], PlantState(tables)
        for name in new.fields:
            state[name][:] = getattr(new, name)
        state["tree"][:], state["boost"][:], state["pace"][:] = np.inf, 1.0, 1.0
        first = {
            "cost_rate": new.run.cost_rate,
            "next_notice": np.inf,
            **dict.fromkeys(["level", "state_level", "tail_level"], 1.0),
            **dict.fromkeys(["forced_standby", "restored_unit", "failed_unit"], -1),
        }
        for name, value in first.items():
            state["run"][name] = value
        return kind, words

    def staggered(self, widths: Floats) -> "Simulator":
        """The same system, where each unit's first timers are put off by up to twice its width."""
        other = copy.copy(self)
        other.arrays = {**self.arrays, "stagger": widths}
        return other

    def failing_at_once(self, chances: Mapping[int, float]) -> "Simulator":
        """The same system, where some units start in their second mode with some chance."""
        other, edges = copy.copy(self), self.arrays["edges"]
        units, usual = self.arrays["units"].copy(), self.arrays["usual_start"].copy()
        added = np.zeros((len(chances), 2), edges.dtype)
        for k, (unit, chance) in enumerate(chances.items()):
            first = len(edges) + 2 * k
            added["dst"][k], added["share"][k] = (
                units["first_mode"][unit] + np.arange(2),
                (1 - chance, chance),
            )
            units["first_start"][unit], units["stop_start"][unit], usual[unit] = (
                first,
                first + 2,
                first + (chance > 0.5),
            )
        added["label"] = added["delivers"] = -1
        other.arrays = {**self.arrays, "units": units, "usual_start": usual, "edges": np.append(edges, added)}
        return other

    def with_first_times(
        self, timers: Mapping[int, tuple[Sampler, float]], start_age: float = 0.0
    ) -> "Simulator":
        """The same system, where some timers begin a run with times of their own, and with an age."""
        other, rows = copy.copy(self), self.arrays["timers"].copy()
        other.arrays, other.start_age = {**self.arrays, "timers": rows}, start_age
        other.laws, other.samplers = list(self.laws), list(self.samplers)
        for name in ("_atoms", "_law_rows", "_hazards", "_rough_hazards", "_atom_rows") if timers else ():
            vars(other).pop(name, None)
        numbers: dict[int, int] = {}
        for timer, (sampler, age) in timers.items():
            if id(sampler) not in numbers:
                numbers[id(sampler)] = len(other.laws)
                other.laws.append(self.laws[rows["law"][timer]])
                other.samplers.append(sampler)
            rows["start_law"][timer], rows["start_age"][timer] = numbers[id(sampler)], age
        return other

    @cached_property
    def needs_one_thread(self) -> bool:
        """Whether a run may call code that is not known to be safe on several threads."""
        has_rules = (self.arrays["nodes"]["kind"] == t.RULE).any()
        is_own = (type(law) in _THREAD_SAFE for law in self.laws)
        return bool(has_rules or self._share_functions or self._judge_tie or not all(is_own))

    def edges_named(self, label: str) -> Bools:
        """A mask of the edges of a transition."""
        return np.asarray(
            self.arrays["edges"]["label"] == (self.labels.index(label) if label in self.labels else -2)
        )

    @cached_property
    def _atoms(self) -> list[Floats]:
        return [law._atoms()[0] for law in self.laws]

    @cached_property
    def _law_rows(self) -> Any:
        """A fixed time needs no draws."""
        rows = np.zeros(len(self.laws), r.FIELDS["laws"])
        start, end = np.array([(law._start(), law._end()) for law in self.laws]).T
        is_plain = [
            sampler == law._sample_quickly for sampler, law in zip(self.samplers, self.laws, strict=True)
        ]
        rows["start"], rows["fixed"] = start, np.where((start == end) & is_plain, -start - _TINY, 0.0)
        return rows

    def _hazard_tables(self, is_rough: bool) -> tuple[Floats, Floats, Floats]:
        """All laws' tables one after another, and where each ends."""
        used = set(self.arrays["timers"]["law"][self.arrays["timers"]["rate"] == 0].tolist())
        tables = [
            hazard_table(law, is_rough) if k in used else (np.zeros(0),) * 2
            for k, law in enumerate(self.laws)
        ]
        times, hazards = (np.concatenate(column) for column in zip(*tables, strict=True))
        return times, hazards, np.cumsum([len(knots) for knots, _ in tables])

    @cached_property
    def _hazards(self) -> tuple[Floats, Floats, Floats]:
        return self._hazard_tables(is_rough=False)

    @cached_property
    def _rough_hazards(self) -> tuple[Floats, Floats, Floats]:
        """Those for pilots, which take a tenth of the time to make."""
        return self._hazard_tables(is_rough=True)

    @cached_property
    def _atom_rows(self) -> list[Any]:
        return [atom_table(law) for law in self.laws]

    @property
    def has_several_starts(self) -> bool:
        """Whether any unit may start in more than one mode."""
        units = self.arrays["units"]
        return bool((units["stop_start"] > units["first_start"] + 1).any())

    @cached_property
    def rate_error(self) -> float:
        """The relative error of a rate at an instant, which is the slope of a table of hazards."""
        times, hazards, stops = self._hazards
        tables = zip(np.split(times, stops[:-1]), np.split(hazards, stops[:-1]), strict=True)
        return max(slope_error(*own) for own in tables)

    def spread(
        self, batch: Callable[[Any], Any], items: Sequence[Any], executor: Executor | None, label: str
    ) -> Generator[Any, None, None]:
        """The result of each batch of runs, in order: on the executor, or else on threads if it can."""
        if executor is None and not self.needs_one_thread:
            return mapped_on_threads(batch, items, label)
        return mapped(batch, items, executor, label)

    def run(self, job: Job, rows: int, runs_in_a_row: int, seed: int, key: tuple[int, ...]) -> Sums:
        """Carry out a job with one of the random streams of a seed."""
        call = _Call(self, job, rows, runs_in_a_row, generator(seed, key))
        call.carry_out(event_loop())
        return call.sums()


def _as_records(rows: Sequence[Any], name: str) -> Any:
    kind = r.ROW_TYPES[name]
    return np.array(list(map(operator.attrgetter(*kind.names or ()), rows)), dtype=kind)


def _usual_start(tables: Tables, unit: t.UnitRow) -> int:
    """A unit's likeliest start edge, or -1."""
    return max(
        range(unit.first_start, unit.stop_start), key=lambda edge: tables.edges[edge].share, default=-1
    )


class _Call:
    """The memory of one call of the loop, and the answers to its requests."""

    def __init__(
        self, simulator: Simulator, job: Job, rows: int, runs: int, rng: np.random.Generator
    ) -> None:
        self._simulator, self._job, self._rng, self._rows, self._runs = simulator, job, rng, rows, runs
        self._error: BaseException | None = None
        self._is_random = False
        words = simulator._template.copy()
        state = np.frombuffer(words, simulator._state_type, 1)[0]
        self.arrays: dict[str, Any] = {name: state[name] for name in simulator._state_type.names or ()}
        self.arrays |= {name: np.zeros(size, np.int32) for name, size in simulator._scratch.items()}
        self.arrays |= {**simulator.arrays, "state": words, "template": simulator._template}
        self._add_laws()
        self._add_job(job)
        if job.splitting is not None:
            self._add_splitting(job.splitting)
        self._ages, self._shares = self.arrays["job"]["age"], dict[int, tuple[str, list[Any]]]()

    def _add_laws(self) -> None:
        simulator, job, count = self._simulator, self._job, len(self._simulator.laws)
        self._room = int(np.clip(_ALL_DRAWS // count, _FEWEST_DRAWS, _MOST_DRAWS))
        self._batch_sizes, laws = [_FIRST_DRAWS] * count, simulator._law_rows.copy()
        if job.branches or simulator.has_ageing:
            times, hazards, stops = simulator._rough_hazards if job.is_learning else simulator._hazards
            laws["first_knot"], laws["stop_knot"] = np.append(0, stops[:-1]), stops
            atoms = simulator._atom_rows
            laws["stop_atom"] = np.cumsum([len(table) for table in atoms])
            laws["first_atom"] = np.append(0, laws["stop_atom"][:-1])
            laws["has_rare_atoms"] = [table["rare_chance"].any() for table in atoms]
            self.arrays |= {"log_times": times, "log_hazards": hazards, "atoms": np.concatenate(atoms)}
        self._next, self._stop = laws["next"], laws["stop"]
        self.arrays |= {"laws": laws, "draws": np.empty(count * self._room + 1)}

    def _set(self, source: object, names: str, **more: float) -> None:
        """Fill fields of the task: some from attributes of the same names, and some more."""
        for name, value in ({name: getattr(source, name) for name in names.split()} | more).items():
            self.arrays["job"][name] = value

    def _add_job(self, job: Job) -> None:
        simulator, arrays = self._simulator, self.arrays
        depth = min(_STACK_BYTES // arrays["state"].nbytes, _MOST_DEPTH) if job.branches else 0
        if job.counted is not None:
            arrays["edges"] = arrays["edges"].copy()
            arrays["edges"]["is_counted"][: len(job.counted)] = job.counted
        arrays |= {
            "job": np.zeros(1, r.FIELDS["job"]),
            "flow": np.zeros(len(arrays["nodes"])),
            "grid": np.ascontiguousarray(job.grid, dtype=float),
            "lengths": np.ascontiguousarray(np.zeros(0) if job.lengths is None else job.lengths, dtype=float),
            "outputs": np.where(
                np.isinf(job.outputs[1:]), 2 * job.outputs[:-1] + 1, (job.outputs[:-1] + job.outputs[1:]) / 2
            ),
            "class_of": np.ascontiguousarray([] if job.class_of is None else job.class_of, dtype=np.int32),
            "sums": np.zeros((self._rows * job.bands, job.width)),
            "stack": np.empty(depth * len(arrays["state"]), dtype=np.int64),
            "harm_weights": np.ascontiguousarray(job.harm_weights, dtype=float),
            "doublings": np.ascontiguousarray(job.doublings, dtype=float),
            "trace": np.zeros((job.most_traced, 3)),
            "exposure": np.zeros((len(arrays["edges"]) if job.is_learning else 0, 2, 2)),
        }
        self._set(simulator, "top slots start_age has_ageing", leaves=simulator._leaves)
        self._set(job, "burn_in jitter absorbs armed_from allowance probes discount first_measured")
        self._set(
            job,
            "is_learning most_traced ledger_end width classes bands",
            **{name: len(arrays[name]) for name in ("units", "modes", "standbys", "stocks")},
            state_words=(arrays["boost"].ctypes.data - arrays["state"].ctypes.data) // 8,
            rows=self._rows,
            runs_in_a_row=self._runs,
            bins=len(job.grid),
            lengths=job.length_bins,
            class_kind=r.BY_EDGE if job.by_edge else r.BY_OUTPUT if job.class_of is None else r.BY_MODE,
            tracks_output=job.demand is not None,
            demand=job.demand or 0.0,
            is_staggered=arrays["stagger"].any(),
            doublings=len(job.doublings),
            most_depth=depth,
            most_work=min(job.most_work, 2**62),
            next_pulse=min(job.most_work, 2**18),
        )

    def _add_splitting(self, splitting: Splitting) -> None:
        arrays, prospects = self.arrays, max(self._simulator._most_prospects, 1)
        words, layers = len(arrays["state"]), splitting.mode_risk.shape[1]
        outlooks = min(1 << max(_MOST_PROSPECTS // prospects, 1).bit_length(), _MOST_OUTLOOKS)
        for name in attrs.fields_dict(Splitting).keys() & r.FIELDS.keys():
            arrays[name] = np.ascontiguousarray(getattr(splitting, name), r.FIELDS[name])
        risks = r.FIRST_VARIABLE + len(arrays["units"]) + len(arrays["standbys"]) + len(splitting.choices)
        arrays |= {
            "risk": np.zeros((risks, layers)),
            "nearness": np.full(self._simulator.slots, -1, np.int32),
            "slope": np.zeros((risks, layers)),
            "outlooks": np.zeros(outlooks, r.FIELDS["outlooks"]),
            "prospects": np.empty(outlooks * prospects, r.FIELDS["prospects"]),
            "candidates": np.empty((2 + MOST_RARE_ATOMS) * prospects, r.FIELDS["candidates"]),
        }
        arrays["risk"][1] = 1.0
        self._set(
            splitting,
            "top_risk start_stage probe_stage splits_starts "
            "least_value most_value power forcing longest event_rate",
            is_guided=True,
            state_words=words,
            layers=layers,
            scales=len(splitting.notice),
            choices=len(splitting.choices),
            phases=len(splitting.phase_times),
            outlooks=outlooks,
            most_prospects=prospects,
        )

    def carry_out(self, loop: Loop) -> None:
        """Run the loop, and raise what went wrong while it had called Python."""
        server = self._serving()
        next(server)
        callback = SERVER(server.send)
        self.arrays["job"]["server"] = ctypes.cast(callback, ctypes.c_void_p).value
        with np.errstate(all="ignore"):
            loop(self.arrays)
        server.close()
        if self._error is not None:
            raise self._error

    def _serving(self) -> Generator[int, int, None]:
        """A generator waits inside its `try`. In a function, ctypes would swallow a Ctrl-C before that."""
        requests = [self._refill, self._pulse, self._choose, self._verdict, self._tie, self._clash]
        answer = 0
        while True:
            try:
                while True:
                    subject, request = divmod((yield answer), r.REQUESTS)
                    answer = requests[request](subject) or 0
            except GeneratorExit:
                return
            except BaseException as error:
                self._error, answer = self._error or error, 0
                self.arrays["job"]["status"] = r.INTERRUPTED
                # The loop may read a few more times before it sees that it must stop.
                self.arrays["laws"]["next"] = 0
                self.arrays["laws"]["fixed"] = -1.0

    def _refill(self, law: int) -> None:
        count, first = self._batch_sizes[law], law * self._room
        self._batch_sizes[law], self._is_random = min(_GROWTH * count, self._room), True
        times = self._simulator.samplers[law](count, self._rng)
        if len(atoms := self._simulator._atoms[law]):
            times = np.where(np.isin(times, atoms), -times - _TINY, times)
        self.arrays["draws"][first : first + count] = times
        self._next[law], self._stop[law] = first, first + count

    def _pulse(self, _: int) -> None:
        job = self.arrays["job"][0]
        if job["work"] > job["most_work"]:
            job["status"] = r.OUT_OF_WORK
        checkpoint(job["row"] / self._rows)

    def _choose(self, number: int) -> int:
        if number not in self._shares:
            timer, edges = self.arrays["timers"][number], self.arrays["edges"]
            own, label = range(timer["first_edge"], timer["stop_edge"]), edges["label"][timer["first_edge"]]
            self._shares[number] = (
                self._simulator.labels[label] if label >= 0 else "a transition",
                [self._simulator._share_functions.get(edge, edges["share"][edge]) for edge in own],
            )
        reached = list(itertools.accumulate(shares_at_one_age(*self._shares[number], self._ages[0])))
        self._is_random = True
        return bisect.bisect_right(reached, self._rng.random() * reached[-1], hi=len(reached) - 1)

    def _verdict(self, number: int) -> int:
        node = self.arrays["nodes"][number]
        inputs = self.arrays["links"]["to"][node["first_input"] : node["stop_input"]]
        return int(self._simulator._rules[node["owner"]](tuple(self.arrays["works"][inputs].tolist())))

    def _tie(self, unit: int) -> None:
        arrays, now = self.arrays, float(self.arrays["run"]["now"][0])
        mode = arrays["modes"][arrays["mode"][unit]]
        slots = (
            arrays["units"]["first_slot"][unit]
            + arrays["timers"]["slot"][mode["first_timer"] : mode["stop_timer"]]
        )
        is_due = (arrays["status"][slots] == RUNNING) & (arrays["due"][slots] <= now * (1 + r.SAME_INSTANT))
        if self._simulator._judge_tie is not None:
            self._simulator._judge_tie(
                int(arrays["mode"][unit]),
                np.flatnonzero(is_due & (arrays["is_fixed"][slots] > 0)).tolist(),
                now,
            )

    def _clash(self, other: int) -> None:
        run, names = self.arrays["run"][0], self._simulator._unit_names
        raise ModelError(
            f"The fixed times of {names[other]!r} and {names[self.arrays['unit_of'][run['slot']]]!r} tie at "
            f"{run['now']:g}: one may fail the system just as the other restores it, and neither is first. "
            "Make them differ."
        )

    def sums(self) -> Sums:
        """The results."""
        job, run = self.arrays["job"][0], self.arrays["run"][0]
        counts = (int(job[name]) for name in ("work", "events", "root_stays"))
        rows, trace = self.arrays["sums"], self.arrays["trace"][: job["traced"]]
        if self._runs > 1:
            rows /= self._runs
        flags = not job["status"], self._is_random, not (job["status"] or job["restless"])
        effort = Effort._make([*counts, int(job["runs"]), float(run["now"]), *flags])
        return Sums(self._job, rows, effort, self.arrays["exposure"], float(job["flow"]), trace)
