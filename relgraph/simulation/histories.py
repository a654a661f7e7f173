"""Counts and moments over all runs: from the ledgers where those suffice, and otherwise from a replay."""

import functools
import operator
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints
from relgraph._support.parallel import ExecutorRefused
from relgraph.simulation import replays
from relgraph.simulation.batches import Batches, Question
from relgraph.simulation.estimate import Moments
from relgraph.simulation.ledger import Ledger, ledger

_MOST_RUNS_KEPT = 10**7


class Histories:
    """Runs the batches and keeps their ledgers. Of too many runs it keeps none, and always replays."""

    def __init__(self, batches: Batches, executor: Executor | None) -> None:
        self.batches, self._executor = batches, executor
        self.horizon, self.runs, self.seed = batches.horizon, batches.budget.runs, batches.seed
        self.is_stationary = batches.start.age is None
        self._ledgers: list[Ledger] = []
        if batches.budget.runs <= _MOST_RUNS_KEPT:
            self._ledgers = batches.answers(functools.partial(ledger, window=batches.horizon), executor)

    def __getstate__(self) -> bytes:
        # Shares are often lambdas, which plain pickle refuses. An executor cannot travel at all.
        from relgraph._support.pickling import dumps

        return dumps({**vars(self), "_executor": None})

    def __setstate__(self, state: bytes) -> None:
        import pickle

        vars(self).update(pickle.loads(state))

    def occupancy(self, times: Floats, classes: Ints, count: int) -> Ints:
        """By time and class, how many runs are in a state of that class."""
        if times[0] == self.batches.horizon:
            last = self._read(lambda book: np.bincount(classes[book.last_state], minlength=count))
            return np.asarray(last[None])
        return np.asarray(self._replayed(lambda batch: replays.occupancy(batch, times, classes, count)))

    def failed_by(self, times: Floats, given_up: bool) -> tuple[Ints, int]:
        """How many runs had failed by each time, and of how many."""
        counts = self._read(lambda book: book.failed_by(times, given_up))
        return counts[:-1], int(counts[-1])

    def up_throughout(self, starts: Floats, ends: Floats) -> Ints:
        """How many runs are up throughout each interval."""
        if not len(starts):
            return np.zeros(0, dtype=int)
        return np.asarray(self._replayed(lambda batch: replays.up_throughout(batch, starts, ends)))

    def meeting(self, window: float, required: Floats, continuous: bool) -> Ints:
        """How many runs meet each requirement of a mission."""
        instant_jumps = any(0 in atoms for atoms in self.batches.tables.atoms)
        return np.asarray(self._read(lambda book: book.meeting(required, continuous, instant_jumps), window))

    def earnings(
        self, times: Floats, reward: replays.PathReward, entry: str | None, counted: Bools | None = None
    ) -> Moments:
        """The moments of a reward up to each time. A ledger may have it as `entry`."""
        moments: Moments
        if entry and times[0] == self.batches.horizon:
            moments = self._read(lambda book: Moments.of(getattr(book, entry)[None]))
        else:
            moments = self._replayed(lambda batch: replays.earnings(batch, times, reward), counted)
        return moments

    def _read(self, reading: Callable[[Ledger], Any], window: float | None = None) -> Any:
        until = self.batches.horizon if window is None else window
        if self._ledgers and until == self.batches.horizon:
            return functools.reduce(operator.add, map(reading, self._ledgers))
        return self._replayed(lambda batch: reading(ledger(batch, until)))

    def _replayed(self, question: Question, counted: Bools | None = None) -> Any:
        batches = attrs.evolve(self.batches, counted=counted)
        try:
            return batches.total(question, self._executor)
        except ExecutorRefused:
            # Questions often come after the `with` block of the executor has ended.
            self._executor = None
            return batches.total(question, None)
