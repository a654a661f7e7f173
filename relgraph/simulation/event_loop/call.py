"""One call of the event loop: its memory, and Python's answers to its requests."""

import ctypes
from collections.abc import Callable, Generator, Mapping, Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Bools
from relgraph._support.parallel import checkpoint
from relgraph.assembly.runtime.state import RUNNING
from relgraph.errors import ModelError
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.draws import LawTables
from relgraph.simulation.event_loop.hazards import MOST_RARE_ATOMS
from relgraph.simulation.event_loop.jobs import Effort, Job, Progress, Splitting, Sums
from relgraph.simulation.event_loop.records import Array, Arrays
from relgraph.simulation.event_loop.shares import Outcomes
from relgraph.simulation.event_loop.words import SERVER
from relgraph.simulation.seeds import Substreams

# Carries out the task in some arrays, which have the names of `records.Memory`.
Loop = Callable[[Arrays], None]
# Takes a mode, the places of its timers that are due, the time, and the edges that are counted.
TieJudging = Callable[[int, list[int], float, Bools | None], None]

# A law's first batch of times is small, and the next ones grow. All should fit the processor's cache.
_FIRST_DRAWS, _GROWTH, _FEWEST_DRAWS, _MOST_DRAWS, _ALL_DRAWS = 64, 4, 512, 16384, 2**19
# Branches wait on a stack of this many bytes, of which only what is used is ever touched.
_STACK_BYTES, _MOST_DEPTH = 2**28, 2**16
# So many valued states are kept at most, and so many of their prospects.
_MOST_OUTLOOKS, _MOST_PROSPECTS = 2**12, 2**17
_FIRST_PULSE = 2**18
# Stands for no limit, and fits a whole number of the loop.
_ENDLESS_WORK = 2**62
_TASK_FIELDS = frozenset(r.FIELDS["job"].names or ())


@attrs.frozen(eq=False, kw_only=True)
class Machinery:
    """What every call needs of a system, beside its rows. The first fields are those of `records.Task`."""

    top: int
    slots: int
    leaves: int
    has_ageing: bool
    state_type: np.dtype[np.void]
    template: Array  # the state of a new run, as words
    scratch_sizes: Mapping[str, int]
    most_prospects: int
    unit_names: Sequence[str]
    rules: Sequence[Callable[[tuple[int, ...]], bool]]
    outcomes: Mapping[int, Outcomes]  # by timer, where they depend on its age
    judge_tie: TieJudging | None


class Call:
    """The memory for a job on the system with these `rows`. Carry it out once."""

    def __init__(
        self, rows: Arrays, machinery: Machinery, draws: LawTables, job: Job, rng: np.random.Generator
    ) -> None:
        self._machinery, self._draws, self._job, self._rng = machinery, draws, job, rng
        self._law_streams = Substreams(rng, len(draws.laws))
        self._error: BaseException | None = None
        self._is_random = False
        self._task = np.zeros(1, r.FIELDS["job"])
        self._ages = self._task["age"]
        self._arrays = {**rows, "job": self._task}
        self._add_state()
        self._add_laws()
        self._add_job()
        if job.splitting is not None:
            self._add_splitting(job.splitting)

    def carry_out(self, loop: Loop, rows: int, runs_in_a_row: int, start_age: float) -> Sums:
        """Run the loop, and raise what went wrong while it had called Python."""
        job, arrays = self._job, self._arrays
        arrays["sums"] = np.zeros((rows * job.bands, job.width))
        arrays["states_seen"] = np.zeros((rows, len(job.grid) * job.notes_states), np.int32)
        arrays["trace"] = np.zeros((rows * job.most_traced, 3))
        self._set(rows=rows, runs_in_a_row=runs_in_a_row, start_age=start_age)
        server = self._serving()
        next(server)
        callback = SERVER(server.send)
        self._task["server"] = ctypes.cast(callback, ctypes.c_void_p).value
        with np.errstate(all="ignore"):
            loop(arrays)
        server.close()
        if self._error is not None:
            raise self._error
        if runs_in_a_row > 1:
            arrays["sums"] /= runs_in_a_row
        return self._sums()

    def _sums(self) -> Sums:
        arrays, task = self._arrays, self._task[0]
        effort = Effort(
            work=int(task["work"]),
            events=int(task["events"]),
            root_stays=int(task["root_stays"]),
            runs=int(task["runs"]),
            reached=float(arrays["run"]["now"][0]),
            is_complete=not task["status"],
            is_random=self._is_random,
            is_at_rest=not (task["status"] or task["restless"]),
        )
        trace, flow = arrays["trace"][: task["traced"]], float(task["flow"])
        return Sums(self._job, arrays["sums"], effort, arrays["exposure"], flow, trace, arrays["states_seen"])

    # The memory.

    def _set(self, **fields: float) -> None:
        for name, value in fields.items():
            self._task[name] = value

    def _set_from(self, source: Machinery | Job | Splitting) -> None:
        """Fill the fields of the task from the single numbers of the same names."""
        for name in attrs.fields_dict(type(source)).keys() & _TASK_FIELDS - {"most_work"}:
            if (value := getattr(source, name)) is not None and np.ndim(value) == 0:
                self._task[name] = value

    def _add_state(self) -> None:
        machinery, arrays = self._machinery, self._arrays
        words = machinery.template.copy()
        state = np.frombuffer(words, machinery.state_type, 1)[0]
        arrays |= {name: state[name] for name in machinery.state_type.names or ()}
        arrays |= {"state": words, "template": machinery.template}
        sizes = {
            **machinery.scratch_sizes,
            "flow": len(arrays["nodes"]),
            "harmless_tie": len(arrays["modes"]),
        }
        sizes |= dict.fromkeys(["due_rest", "drawn", "drawn_edge"], machinery.slots)
        arrays |= {name: np.zeros(size, r.FIELDS[name]) for name, size in sizes.items()}
        self._set_from(machinery)
        self._set(
            **{name: len(arrays[name]) for name in ("units", "modes", "standbys", "stocks")},
            state_words=(arrays["boost"].ctypes.data - words.ctypes.data) // words.itemsize,
            is_staggered=bool(arrays["stagger"].any()),
            is_one_graph="outcome_law" in arrays,
        )

    def _add_laws(self) -> None:
        draws, count = self._draws, len(self._draws.laws)
        self._room = max(min(_ALL_DRAWS // count, _MOST_DRAWS), _FEWEST_DRAWS, *draws.widths)
        self._batch_sizes, laws = [_FIRST_DRAWS] * count, draws.rows.copy()
        if self._job.branches or self._machinery.has_ageing:
            times, hazards, stops = draws.rough_hazards if self._job.is_learning else draws.hazards
            laws["first_knot"], laws["stop_knot"] = np.append(0, stops[:-1]), stops
            atoms = draws.atom_rows
            laws["stop_atom"] = np.cumsum([len(table) for table in atoms])
            laws["first_atom"] = np.append(0, laws["stop_atom"][:-1])
            laws["has_rare_atoms"] = [table["rare_chance"].any() for table in atoms]
            self._arrays |= {"log_times": times, "log_hazards": hazards, "atoms": np.concatenate(atoms)}
        self._next, self._stop = laws["next"], laws["stop"]
        self._arrays |= {"laws": laws, "draws": np.empty(count * self._room + 1)}

    def _add_job(self) -> None:
        job, arrays = self._job, self._arrays
        depth = min(_STACK_BYTES // arrays["state"].nbytes, _MOST_DEPTH) if job.branches else 0
        if job.counted is not None:
            arrays["edges"] = arrays["edges"].copy()
            arrays["edges"]["is_counted"][: len(job.counted)] = job.counted
        for name in ("grid", "lengths", "class_of", "harm_weights", "doublings"):
            given = getattr(job, name)
            arrays[name] = np.ascontiguousarray([] if given is None else given, r.FIELDS[name])
        lower, upper = job.outputs[:-1], job.outputs[1:]
        arrays |= {
            # The bounds between the classes of outputs.
            "outputs": np.where(np.isinf(upper), 2 * lower + 1, (lower + upper) / 2),
            "stack": np.empty(depth * len(arrays["state"]), dtype=np.int64),
            "exposure": np.zeros((len(arrays["edges"]) if job.is_learning else 0, 2, 2)),
        }
        self._follower = job.follower(arrays) if job.follower else None
        self._set_from(job)
        self._set(
            width=job.width,
            classes=job.classes,
            bins=len(job.grid),
            lengths=job.length_bins,
            class_kind=r.BY_EDGE if job.by_edge else r.BY_OUTPUT if job.class_of is None else r.BY_MODE,
            tracks_output=job.demand is not None,
            doublings=len(job.doublings),
            is_followed=self._follower is not None and self._follower.needs_every_event,
            most_depth=depth,
            most_work=min(job.most_work, _ENDLESS_WORK),
            next_pulse=min(job.most_work, _FIRST_PULSE),
        )

    def _add_splitting(self, splitting: Splitting) -> None:
        arrays, prospects = self._arrays, max(self._machinery.most_prospects, 1)
        layers = splitting.mode_risk.shape[1]
        outlooks = min(1 << max(_MOST_PROSPECTS // prospects, 1).bit_length(), _MOST_OUTLOOKS)
        for name in attrs.fields_dict(Splitting).keys() & r.FIELDS.keys():
            arrays[name] = np.ascontiguousarray(getattr(splitting, name), r.FIELDS[name])
        risks = r.FIRST_VARIABLE + len(arrays["units"]) + len(arrays["standbys"]) + len(splitting.choices)
        arrays |= {
            "risk": np.zeros((risks, layers)),
            "nearness": np.full(self._machinery.slots, -1, np.int32),
            "slope": np.zeros((risks, layers)),
            "outlooks": np.zeros(outlooks, r.FIELDS["outlooks"]),
            "prospects": np.empty(outlooks * prospects, r.FIELDS["prospects"]),
            "candidates": np.empty((2 + MOST_RARE_ATOMS) * prospects, r.FIELDS["candidates"]),
        }
        arrays["risk"][1] = 1.0
        self._set_from(splitting)
        self._set(
            is_guided=True,
            state_words=len(arrays["state"]),
            layers=layers,
            scales=len(splitting.notice),
            choices=len(splitting.choices),
            phases=len(splitting.phase_times),
            outlooks=outlooks,
            most_prospects=prospects,
        )

    # The requests.

    def _serving(self) -> Generator[int, int, None]:
        """A generator waits inside its `try`. In a function, ctypes would swallow a Ctrl-C before that."""
        requests: dict[int, Callable[[int], int | None]] = {
            r.REFILL: self._refill,
            r.PULSE: self._pulse,
            r.CHOOSE: self._choose,
            r.ACCEPT: self._accept,
            r.VERDICT: self._verdict,
            r.TIE: self._tie,
            r.CLASH: self._clash,
        }
        if follower := self._follower:
            requests |= {r.FOLLOW: follower.follow, r.LOOK_UP: lambda _: follower.state()}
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
                self._task["status"] = r.INTERRUPTED
                # The loop may read a few more times before it sees that it must stop.
                self._arrays["laws"]["next"] = 0
                self._arrays["laws"]["fixed"] = -1.0

    def _refill(self, law: int) -> None:
        count, first = self._batch_sizes[law], law * self._room
        self._batch_sizes[law], self._is_random = min(_GROWTH * count, self._room), True
        times = self._draws.drawn(law, count, self._law_streams[law])
        self._arrays["draws"][first : first + len(times)] = times
        self._next[law], self._stop[law] = first, first + len(times)

    def _pulse(self, _: int) -> None:
        task, run = self._task[0], self._arrays["run"][0]
        if task["work"] > task["most_work"]:
            task["status"] = r.OUT_OF_WORK
        end = float(run["zero"] + self._job.grid[-1])
        if self._job.watch:
            self._job.watch(Progress(int(task["events"]), int(task["runs"]), float(run["now"]), end))
        of_this_run = min(run["now"] / end, 1.0) if end else 0.0
        checkpoint((task["row"] + of_this_run / task["runs_in_a_row"]) / task["rows"])

    def _accept(self, edge: int) -> int:
        """Thin the branches of an edge from the bound on its share down to that share."""
        timer = int(self._arrays["timer_of"][self._arrays["run"]["slot"][0]])
        place = edge - self._arrays["timers"]["first_edge"][timer]
        share = self._machinery.outcomes[timer].at_one_age(self._ages[0])[place]
        return int(self._rng.random() * self._arrays["most_share"][edge] < share)

    def _choose(self, timer: int) -> int:
        self._is_random = True
        return self._machinery.outcomes[timer].choose(self._ages[0], self._rng)

    def _verdict(self, number: int) -> int:
        node = self._arrays["nodes"][number]
        inputs = self._arrays["links"]["to"][node["first_input"] : node["stop_input"]]
        return int(self._machinery.rules[node["owner"]](tuple(self._arrays["works"][inputs].tolist())))

    def _tie(self, unit: int) -> None:
        if self._machinery.judge_tie is None:
            return
        arrays, now = self._arrays, float(self._arrays["run"]["now"][0])
        mode = int(arrays["mode"][unit])
        timers = arrays["timers"][arrays["modes"]["first_timer"][mode] : arrays["modes"]["stop_timer"][mode]]
        slots = arrays["units"]["first_slot"][unit] + timers["slot"]
        is_due = (arrays["status"][slots] == RUNNING) & (arrays["due"][slots] <= now * (1 + r.SAME_INSTANT))
        tied = np.flatnonzero(is_due & (arrays["is_fixed"][slots] > 0)).tolist()
        self._machinery.judge_tie(mode, tied, now, self._job.counted)

    def _clash(self, other: int) -> None:
        run, names = self._arrays["run"][0], self._machinery.unit_names
        raise ModelError(
            f"The fixed times of {names[other]!r} and {names[self._arrays['unit_of'][run['slot']]]!r} tie at "
            f"{run['now']:g}: one may fail the system just as the other restores it, and neither is first. "
            "Make them differ."
        )
