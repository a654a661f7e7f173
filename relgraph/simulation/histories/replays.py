"""Counts and moments over all runs: from the ledgers where those suffice, and otherwise from a replay.

Runs come in batches, each with a random stream of its own. What a job records never changes what is drawn, so
every replay has the same histories. Times are distinct and in order.
"""

import contextlib
import functools
import math
import operator
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import TypeVar

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph._support.parallel import ExecutorRefused, mapped
from relgraph.compiled import Compiled
from relgraph.graph.naming import TransitionLike
from relgraph.simulation.estimate import Moments
from relgraph.simulation.event_loop import records as r
from relgraph.simulation.event_loop.jobs import Job, Sums
from relgraph.simulation.histories.ledger import Ledger
from relgraph.simulation.histories.naming import View, counting, view_of
from relgraph.simulation.histories.pace import Budget, Watch
from relgraph.simulation.histories.planning import Plan
from relgraph.simulation.subjects.subject import Subject

# A replay holds at most so many sums at a time. More times take several.
_MOST_SUMS = 2**23
_MOST_RUNS_KEPT = 10**7

_Answer = TypeVar("_Answer")
_Gathered = TypeVar("_Gathered")


class Histories:
    """Carries out the runs and keeps their ledgers. Of too many runs it keeps none, and always replays."""

    def __init__(self, plan: Plan, budget: Budget, seed: int, executor: Executor | None) -> None:
        self.subject, self._simulator, self._job, self.is_stationary = plan
        self.horizon, self.runs, self.seed = float(plan.job.grid[0]), budget.runs, seed
        self._budget, self._executor = budget, executor
        self._batches = budget.batches(plan.simulator, plan.job, seed)
        self._ledgers: list[Ledger] = []
        if budget.runs <= _MOST_RUNS_KEPT:
            # The mode of a graph costs nothing to note.
            job = attrs.evolve(plan.job, shows=r.MODE, notes_states=plan.subject.structure is not None)
            self._ledgers = self._replayed(self._binned(job, np.zeros(0)), Ledger.of, list)

    def __getstate__(self) -> bytes:
        # Rules are often lambdas, which plain pickle refuses. An executor cannot travel at all.
        from relgraph._support.pickling import dumps

        system = self.subject.system
        declared = system.source if system.plant else system.unfolded, system.tol, system.aliases
        fields = {**vars(self), "_executor": None, "subject": None}
        return dumps((fields, declared, self.subject.start, self.subject.structure is not None))

    def __setstate__(self, state: bytes) -> None:
        fields, declared, start, on_states = pickle.loads(state)
        vars(self).update(fields, subject=Subject(Compiled(*declared), start, on_states))

    # The questions.

    def down(self, times: Floats) -> Ints:
        """How many runs are down at each time."""
        if times[0] == self.horizon:
            return np.array([self._read(lambda ledger: ledger.ended_down.sum())])
        return self._seen(self._job, times, lambda is_down: is_down.sum(axis=0))

    def view(self, most_states: float = math.inf) -> View:
        """The states that the runs can be seen in."""
        return view_of(self.subject, self._job, most_states)

    def occupancy(self, view: View, times: Floats) -> Ints:
        """By time and state, how many runs are in it."""
        state_of, size = view.state_of, view.names.structure.size

        def counted(shown: Ints) -> Ints:
            return np.array([np.bincount(state_of[at_a_time], minlength=size) for at_a_time in shown.T])

        if times[0] == self.horizon and self._ledgers and view.job.shows == r.MODE:
            return self._read(lambda ledger: counted(ledger.last_state[:, None]))
        return self._seen(view.job, times, counted)

    def failed_by(self, times: Floats, given_up: bool) -> tuple[Ints, int]:
        """How many runs had failed by each time, and of how many."""
        counts = self._read(lambda ledger: ledger.failed_by(times, given_up))
        return counts[:-1], int(counts[-1])

    def up_throughout(self, starts: Floats, ends: Floats) -> Ints:
        """How many runs are up throughout each interval. These need not be distinct or in order."""
        counts: list[Ints] = [np.zeros(0, np.int64)]
        for intervals in self._in_parts(np.column_stack([starts, ends]), 2 * r.CHANNELS):
            times, places = np.unique(intervals.T, return_inverse=True)
            unbroken: Callable[[Sums], Ints] = functools.partial(_unbroken, *(places.reshape(2, -1) + 1))
            counts.append(self._replayed(self._binned(self._job, times), unbroken, _total))
        return np.concatenate(counts)

    def meeting(self, window: float, required: Floats, continuous: bool) -> Ints:
        """How many runs meet each requirement of a mission."""
        has_instant_jumps = any(0 in law._atoms()[0] for law in self._simulator.laws)
        return self._read(lambda ledger: ledger.meeting(required, continuous, has_instant_jumps), window)

    def totals(self, channel: int, times: Floats, discount: float = 0.0) -> Moments:
        """The moments of the down time, the failures or the cost up to each time."""
        if times[0] == self.horizon and not discount:
            return self._read(lambda ledger: Moments.of(ledger.totals[channel][None]))
        return self._moments(attrs.evolve(self._job, discount=discount), channel, times)

    def firings(self, transition: TransitionLike, times: Floats) -> Moments:
        """The moments of the firings of a transition up to each time."""
        return self._moments(counting(self.subject, self._job, transition), r.FIRINGS, times)

    def changes(self, view: View, runs: int, most: int) -> list[tuple[Floats, Ints]]:
        """For each of the first runs, the `most` first times at which it enters a state, and those states."""
        job, changes = attrs.evolve(view.job, most_traced=most), list[tuple[Floats, Ints]]()
        for batch in range(self._batches):
            if not (rows := min(runs - len(changes), len(range(batch, self.runs, self._batches)))):
                break
            run, time, shown = self._simulator.run(job, rows, 1, self.seed, (batch,)).trace.T
            changes += [
                (time[run == row], view.state_of[shown[run == row].astype(int)]) for row in range(rows)
            ]
        return changes

    # The replays.

    def _seen(self, job: Job, times: Floats, count: Callable[[Ints], Ints]) -> Ints:
        """The sum of what is counted, by time, from the states that each batch shows by run and time."""
        job = attrs.evolve(job, notes_states=True, keeps_sums=False)
        return np.concatenate(self._at_times(job, times, lambda sums: count(sums.states_seen[:, 1:-1])))

    def _moments(self, job: Job, channel: int, times: Floats) -> Moments:
        parts = self._at_times(job, times, lambda sums: Moments.of(sums.until(channel)[:, 1:-1].T))
        return Moments.side_by_side(parts)

    def _read(self, read: Callable[[Ledger], _Answer], window: float | None = None) -> _Answer:
        """The sum of what is read from each batch's ledger of a window."""
        end = self.horizon if window is None else window
        if self._ledgers and end == self.horizon:
            return _total(map(read, self._ledgers))
        job = self._binned(attrs.evolve(self._job, ledger_end=end), np.array([end]))
        return self._replayed(job, lambda sums: read(Ledger.of(sums)), _total)

    def _at_times(self, job: Job, times: Floats, read: Callable[[Sums], _Answer]) -> list[_Answer]:
        """For each part of the times, the sum of what is read from each batch."""
        parts = self._in_parts(times, r.CHANNELS if job.keeps_sums else 1)
        return [self._replayed(self._binned(job, part), read, _total) for part in parts]

    def _in_parts(self, times: Floats, sums_each: int) -> list[Floats]:
        """Times, or rows of them, in parts whose sums fit in memory. Each takes so many of a run."""
        room = max(_MOST_SUMS // (sums_each * math.ceil(self.runs / self._batches)), 1)
        return [times[first : first + room] for first in range(0, len(times), room)]

    def _binned(self, job: Job, times: Floats) -> Job:
        """The job with bins that end at 0, at `times` and at the horizon."""
        return attrs.evolve(job, grid=np.array([0.0, *times, self.horizon]))

    def _replayed(
        self, job: Job, read: Callable[[Sums], _Answer], gather: Callable[[Iterator[_Answer]], _Gathered]
    ) -> _Gathered:
        simulator, budget, seed, batches = self._simulator, self._budget, self.seed, range(self._batches)

        def answer(batch: int) -> _Answer:
            rows = len(range(batch, budget.runs, len(batches)))
            return read(simulator.run(attrs.evolve(job, watch=Watch(budget)), rows, 1, seed, (batch,)))

        if job.follower is None:
            answers = simulator.spread(answer, batches, self._executor, "Simulating")
        else:
            # A follower is Python's work, and needs the listed states, which are here.
            answers = mapped(answer, batches, None, "Simulating")
        try:
            with contextlib.closing(answers):
                return gather(answers)
        except ExecutorRefused:
            if not self._ledgers and self.runs <= _MOST_RUNS_KEPT:
                raise
            # Questions often come after the `with` block of the executor has ended.
            self._executor = None
            return self._replayed(job, read, gather)


def _total(answers: Iterator[_Answer]) -> _Answer:
    return functools.reduce(operator.add, answers)


def _unbroken(first_bins: Ints, last_bins: Ints, sums: Sums) -> Ints:
    """How many runs are up at the end of each first bin, and have no failure until that of its last."""
    failures, is_up = sums.until(r.FAILURES), sums.at(r.IS_DOWN)[:, first_bins] == 0
    return np.asarray((is_up & (failures[:, first_bins] == failures[:, last_bins])).sum(axis=0))
