"""Runs in batches, each with a random stream of its own, so that any of them can be replayed anywhere."""

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from relgraph._support.arrays import Bools
from relgraph._support.parallel import mapped
from relgraph._support.validation import is_whole
from relgraph.errors import ArgumentError
from relgraph.simulation.pace import Budget
from relgraph.simulation.start import RunStart
from relgraph.simulation.tables import Tables
from relgraph.simulation.walk import Stays, Walk

PILOT_RUNS = 128
_JUMPS_PER_BATCH = 2e7
_FEWEST_RUNS, MOST_RUNS = 2048, 10_000
_MOST_TIMERS = 2**17


class Batch(NamedTuple):
    """`size` runs. Each call of `stays` replays the same histories."""

    tables: Tables
    size: int
    stays: Callable[[], Iterator[Stays]]


Question: TypeAlias = Callable[[Batch], Any]


@attrs.frozen(eq=False)
class Batches:
    """`count` batches. How runs are split depends on the model and the seed, never on the executor."""

    tables: Tables
    start: RunStart
    horizon: float
    budget: Budget
    seed: int
    count: int = 1
    counted: Bools | None = None

    def planned(self) -> "Batches":
        """The same runs in batches of a good size, or an error if they would take too many jumps."""
        jumps = self.budget.jumps_per_run(self._walk((), min(PILOT_RUNS, self.budget.runs)))
        size = min(max(_JUMPS_PER_BATCH / (jumps + 1), _FEWEST_RUNS), MOST_RUNS)
        size = min(size, math.ceil(_MOST_TIMERS / len(self.tables.slots)))
        return attrs.evolve(self, count=math.ceil(self.budget.runs / size))

    def batch(self, number: int) -> Batch:
        """One of the batches."""
        size = len(range(number, self.budget.runs, self.count))
        return Batch(self.tables, size, lambda: self.budget.watched(self._walk((number,), size)))

    def answers(self, question: Question, executor: Executor | None) -> list[Any]:
        """The answer of each batch."""
        with self._asking(question, executor) as answers:
            return list(answers)

    def total(self, question: Question, executor: Executor | None) -> Any:
        """The sum of the batches' answers, always taken in the same order."""
        with self._asking(question, executor) as answers:
            return functools.reduce(operator.add, answers)

    def _asking(self, question: Question, executor: Executor | None) -> contextlib.closing[Any]:
        def answer(number: int) -> Any:
            return question(self.batch(number))

        return contextlib.closing(mapped(answer, range(self.count), executor, "Simulating"))

    def _walk(self, key: tuple[int, ...], size: int) -> Walk:
        return Walk(self.tables, self.start, self.horizon, size, generator(self.seed, key), self.counted)


def as_seed(seed: Any) -> int:
    """A seed as a whole number, drawn if there is none; or an error."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    if not is_whole(seed) or seed < 0:
        raise ArgumentError(f"seed is {seed!r}. It must be a whole number, 0 or more, or None.")
    return int(seed)


def generator(seed: int, key: tuple[int, ...]) -> np.random.Generator:
    """One of the independent streams of a seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))
