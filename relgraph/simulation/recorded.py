"""Counts and moments over the runs of the compiled loop, for a `Simulation` that needs no joint states.

As in `histories`, a ledger is kept of each run, and any other question replays the runs from the seed.
"""

import contextlib
import functools
import math
import operator
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.parallel import ExecutorRefused
from relgraph.simulation.estimate import Moments
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.jobs import Job, Sums
from relgraph.simulation.event_loop.simulator import Simulator
from relgraph.simulation.ledger import Ledger
from relgraph.simulation.pace import Budget

_PILOT_RUNS, _PILOT_WORK = 16, 1e5
# A batch takes about this much work, and has at most so many runs.
_WORK_A_BATCH, _MOST_RUNS = 2e6, 20_000
# A replay holds at most so many sums at a time. More times take several.
_MOST_SUMS = 2**23
_MOST_RUNS_KEPT = 10**7
_CHANNELS = {"down_time": r.DOWN_TIME, "failures": r.FAILURES, "cost": r.COST, None: r.FIRINGS}


class RecordedHistories:
    """`job` has the start of every run, and the horizon as its grid."""

    def __init__(
        self, simulator: Simulator, job: Job, budget: Budget, seed: int, executor: Executor | None
    ) -> None:
        self.simulator, self._job, self._executor = simulator, job, executor
        self.horizon, self.runs, self.seed, self.is_stationary = (
            float(job.grid[0]),
            budget.runs,
            seed,
            job.burn_in > 0,
        )
        pilot = simulator.run(attrs.evolve(job, most_work=_PILOT_WORK), 1, _PILOT_RUNS, seed, ()).effort
        done = (
            pilot.runs
            if pilot.is_complete
            else pilot.runs - 1 + pilot.reached / (job.burn_in + self.horizon or 1)
        )
        jumps = pilot.events / done if done else math.inf
        budget.require(jumps * budget.runs, 0.0)
        size = min(max(_WORK_A_BATCH * done / max(pilot.work, 1), 1), _MOST_RUNS)
        self._batches, self._ledgers = math.ceil(budget.runs / size), list[Ledger]()
        if budget.runs <= _MOST_RUNS_KEPT:
            self._ledgers = self._asked(functools.partial(_ledger, window=self.horizon), [self.horizon], list)

    def __getstate__(self) -> bytes:
        # Rules are often lambdas, which plain pickle refuses. An executor cannot travel at all.
        from relgraph._support.pickling import dumps

        return dumps({**vars(self), "_executor": None})

    def __setstate__(self, state: bytes) -> None:
        import pickle

        vars(self).update(pickle.loads(state))

    def _asked(
        self, read: Callable[[Sums], Any], times: Any, gather: Callable[[Any], Any], **fields: Any
    ) -> Any:
        """Replay every batch, with bins that end at 0, at `times` and at the horizon."""
        job = attrs.evolve(self._job, grid=np.array([0.0, *times, self.horizon]), **fields)
        simulator, seed, runs, count = self.simulator, self.seed, self.runs, self._batches

        def answer(number: int) -> Any:
            return read(simulator.run(job, len(range(number, runs, count)), 1, seed, (number,)))

        try:
            with contextlib.closing(
                simulator.spread(answer, range(count), self._executor, "Simulating")
            ) as answers:
                return gather(answers)
        except ExecutorRefused:
            if not self._ledgers:
                raise
            # Questions often come after the `with` block of the executor has ended.
            self._executor = None
            return self._asked(read, times, gather, **fields)

    def _summed(self, read: Callable[[Sums], Any], times: Any, **fields: Any) -> Any:
        return self._asked(read, times, functools.partial(functools.reduce, operator.add), **fields)

    def _in_parts(self, times: Floats, width: int = r.CHANNELS) -> list[Floats]:
        room = max(_MOST_SUMS // (width * math.ceil(self.runs / self._batches)), 1)
        return [times[first : first + room] for first in range(0, len(times), room)]

    def _read(self, reading: Callable[[Ledger], Any], window: float | None = None) -> Any:
        until = self.horizon if window is None else window
        if self._ledgers and until == self.horizon:
            return functools.reduce(operator.add, map(reading, self._ledgers))
        return self._summed(lambda sums: reading(_ledger(sums, until)), [until], ledger_end=until)

    def down(self, times: Floats) -> Ints:
        """How many runs are down at each time."""
        if times[0] == self.horizon:
            return np.array([self._read(lambda book: book.last_state.sum())])
        parts = [
            self._summed(lambda sums: sums.at(r.IS_DOWN)[:, 1:-1].sum(axis=0), own)
            for own in self._in_parts(times)
        ]
        return np.concatenate(parts).astype(np.int64)

    def occupancy(self, times: Floats, state_of: Ints) -> Ints:
        """By time and state, how many runs are in it."""
        parts = self._in_parts(times, r.CHANNELS + 2 * len(state_of))
        found = [
            self._summed(lambda sums: sums.by_class[:, 1:-1, :, 1].sum(axis=0), own, class_of=state_of)
            for own in parts
        ]
        return np.concatenate(found).astype(np.int64)

    def failed_by(self, times: Floats, given_up: bool) -> tuple[Ints, int]:
        """How many runs had failed by each time, and of how many."""
        counts = self._read(lambda book: book.failed_by(times * (1 + r.SAME_INSTANT), given_up))
        return counts[:-1], int(counts[-1])

    def up_throughout(self, starts: Floats, ends: Floats) -> Ints:
        """How many runs are up throughout each interval."""
        counts = [np.zeros(0)]
        for own in self._in_parts(np.column_stack([starts, ends]), 2 * r.CHANNELS):
            times, place = np.unique(own.T, return_inverse=True)
            counts.append(self._summed(functools.partial(_unbroken, places=place.reshape(2, -1) + 1), times))
        return np.concatenate(counts).astype(np.int64)

    def meeting(self, window: float, required: Floats, continuous: bool) -> Ints:
        """How many runs meet each requirement of a mission."""
        return np.asarray(self._read(lambda book: book.meeting(required, continuous, True), window))

    def earnings(
        self, times: Floats, entry: str | None, counted: Bools | None = None, discount: float = 0.0
    ) -> Moments:
        """The moments up to each time of an `entry` of the ledger, or for None of the `counted` firings."""
        if entry and not discount and times[0] == self.horizon:
            return self._read(lambda book: Moments.of(getattr(book, entry)[None]))  # type: ignore[no-any-return]
        channel = _CHANNELS[entry]

        def moments(sums: Sums) -> Moments:
            return Moments.of(sums.until(channel)[:, 1:-1].T)

        return Moments.side_by_side(
            [self._summed(moments, own, counted=counted, discount=discount) for own in self._in_parts(times)]
        )

    def changes(self, runs: int, most: int) -> list[Floats]:
        """For each of the first runs, rows of a time and whether the system is down from then on."""
        job = attrs.evolve(self._job, most_traced=most * runs)
        trace = self.simulator.run(
            job, min(runs, len(range(0, self.runs, self._batches))), 1, self.seed, (0,)
        ).trace
        return [trace[trace[:, 0] == run, 1:] for run in np.unique(trace[:, 0])]


def _unbroken(sums: Sums, places: Ints) -> Floats:
    failures = sums.until(r.FAILURES)
    return np.asarray(
        ((sums.at(r.IS_DOWN)[:, places[0]] == 0) & (failures[:, places[0]] == failures[:, places[1]])).sum(
            axis=0
        )
    )


def _ledger(sums: Sums, window: float) -> Ledger:
    """From bins that end at 0 and at the window. The last state is 1 if it is down."""
    first = sums.rows[:, r.FIRST_FAILURE].copy()
    failures, down_time, cost = (
        sums.at(channel)[:, 0] + sums.at(channel)[:, 1] for channel in (r.FAILURES, r.DOWN_TIME, r.COST)
    )
    began_up = (first > 0) | (sums.at(r.FAILURES)[:, 0] > 0)
    last = sums.at(r.IS_DOWN)[:, 1].astype(np.int32)
    return Ledger(
        window, began_up, last, first, failures, down_time, sums.rows[:, r.LONGEST_SPELL].copy(), cost
    )
