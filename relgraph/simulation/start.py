"""The first state of each run, and timers that have already run for a while.

At a random instant in the long run, the time spent so far in a state has a density in proportion to the
chance that a stay there lasts that long. That is drawn by rejection, so there is no burn-in.
"""

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.graph.overdue import overdue
from relgraph.simulation.draws import NEVER
from relgraph.simulation.tables import Tables

_DOUBLINGS = 2.0 ** np.arange(-500, 960)
_NEGLIGIBLE_TAIL = 1e-6


@attrs.frozen(eq=False)
class RunStart:
    """The chance of each state, and the time already spent there. An `age` of None is the long run's."""

    chances: Floats
    age: float | None

    def require_possible(self, tables: Tables) -> None:
        """Refuse an age that is never reached."""
        structure = tables.structure
        if self.age:
            for state in np.flatnonzero(self.chances).tolist():
                if state not in structure.timers or overdue(structure, state, self.age):
                    continue
                if not _survivals(tables, state, np.array([self.age])).any():
                    raise ArgumentError(
                        f"age is {self.age:g}, but a stay in {structure.names[state]!r} does not last that "
                        "long. Give a smaller age, or start in the state that follows."
                    )

    def states(self, runs: int, rng: np.random.Generator) -> Ints:
        """The first state of each run."""
        possible = np.flatnonzero(self.chances > 0)
        if len(possible) == 1:
            return np.full(runs, possible[0])
        return rng.choice(possible, runs, p=self.chances[possible] / self.chances[possible].sum())

    def aged(
        self, tables: Tables, state: Ints, timer: Ints, drawn: Floats, rng: np.random.Generator
    ) -> Floats:
        """The age of each timer. `timer` and `drawn` are changed to what they are given that age."""
        ages = np.zeros(timer.shape)
        for current in np.unique(state).tolist() if self.age != 0 else []:
            if not (timers := tables.structure.timers.get(current)):
                continue
            runs = np.flatnonzero(state == current)
            age = (
                _elapsed(tables, current, len(runs), rng)
                if self.age is None
                else np.full(len(runs), self.age)
            )
            if timers[0].p is not None:
                reached = _survivals(tables, current, age).cumsum(axis=0)
                passed = (reached[:-1] <= rng.random(len(runs)) * reached[-1]).sum(axis=0)
                timer[0, runs] = tables.slots[0, current] + passed
            for number, own in enumerate(timers, int(tables.slots[0, current])):
                slot, held = np.nonzero(timer[:, runs] == number)
                if len(held):
                    beyond = own.law._isf(rng.random(len(held)) * own.law._sf(age[held]))
                    drawn[slot, runs[held]], ages[slot, runs[held]] = np.maximum(beyond, age[held]), age[held]
            if self.age and (due := overdue(tables.structure, current, self.age)):
                for place, own in enumerate(timers):
                    if own.law._end() <= self.age:
                        drawn[place, runs] = self.age if place == due.place else NEVER
        return ages


def _survivals(tables: Tables, state: int, age: Floats) -> Floats:
    """The chance that the state's timers outlast each age: one row for a race, and one for each branch."""
    timers = tables.structure.timers[state]
    with np.errstate(all="ignore"):
        each = np.nan_to_num([timer.law._sf(age) * (timer.p or 1.0) for timer in timers])
    return np.asarray(each.prod(axis=0, keepdims=True) if timers[0].p is None else each)


def _elapsed(tables: Tables, state: int, count: int, rng: np.random.Generator) -> Floats:
    """Times spent so far. A staircase over doubling times bounds their density, and wastes at most half."""

    def survival(age: Floats) -> Floats:
        return np.asarray(_survivals(tables, state, age).sum(axis=0) * np.exp(-tables.rate[state] * age))

    marks = np.concatenate([timer.law._landmarks() for timer in tables.structure.timers[state]])
    steps = np.append(0.0, _DOUBLINGS[: np.searchsorted(_DOUBLINGS, marks[np.isfinite(marks)].max()) + 2])
    heights, widths = survival(steps[:-1]), np.diff(steps)
    chances = heights * widths / (heights @ widths)
    if chances[-1] > _NEGLIGIBLE_TAIL:
        raise UnsupportedError(
            f"A simulation cannot begin at start=STATIONARY, as a stay in {tables.structure.names[state]!r} "
            f"has too heavy a tail for its age to be drawn."
        )
    ages = np.zeros(0)
    while len(ages) < count:
        step = rng.choice(len(chances), 2 * (count - len(ages)) + 8, p=chances)
        tried = steps[step] + widths[step] * rng.random(len(step))
        ages = np.append(ages, tried[rng.random(len(step)) * heights[step] < survival(tried)])
    return ages[:count]
