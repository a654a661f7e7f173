"""Starts of a graph part-way through a stay: at a given age, or at a random instant in the long run.

At such an instant, the time spent so far in a state has a density in proportion to the chance that a stay
there lasts that long. That is drawn by rejection, so there is no burn-in.
"""

import functools
from collections.abc import Sequence

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.wiring.units import GraphMachine
from relgraph.errors import ArgumentError, UnsupportedError
from relgraph.graph.overdue import overdue
from relgraph.laws import Law
from relgraph.simulation.event_loop.draws import Sampler, with_atoms_marked
from relgraph.simulation.event_loop.simulator import Simulator
from relgraph.structure import Structure, Timer

_DOUBLINGS = 2.0 ** np.arange(-500, 960)
_NEGLIGIBLE_TAIL = 1e-6
# Past any horizon, and yet finite.
_NEVER = 1e300


def require_reached(structure: Structure, age: float) -> None:
    """Refuse an age that no stay in the first state reaches."""
    state = int(np.argmax(structure.initial))
    timers = structure.timers.get(state)
    if not timers or overdue(structure, state, age):
        return
    stays = [timers] if timers[0].p is None else [[branch] for branch in timers]
    if not any(_survival(racing, np.array([age]))[0] for racing in stays):
        raise ArgumentError(
            f"age is {age:g}, but a stay in {structure.names[state]!r} does not last that long. "
            "Give a smaller age, or start in the state that follows."
        )


def at_age(simulator: Simulator, structure: Structure, machine: GraphMachine, age: float) -> Simulator:
    """The simulator whose first stay has lasted `age` already."""
    state, first_times = int(np.argmax(structure.initial)), dict[int, tuple[Sampler, float]]()
    first_due = overdue(structure, state, age)
    for mode in machine.branches.get(state, [state]):
        row = simulator.arrays["modes"][mode]
        for place, number in enumerate(range(row["first_timer"], row["stop_timer"])):
            timer = simulator.arrays["timers"][number]
            if not timer["rate"]:
                # Of several fixed times that are past, only the earliest fires.
                if_past = age if first_due is None or place == first_due.place else _NEVER
                sampler = functools.partial(_times_beyond, simulator.laws[timer["law"]], age, if_past)
                first_times[number] = sampler, age
    return simulator.with_first_times(first_times, age)


def _times_beyond(law: Law, age: float, if_past: float, count: int, rng: np.random.Generator) -> Floats:
    ages = np.full(count, age)
    return _outlasting(law, ages, rng) if law._sf(ages[:1])[0] else np.full(count, if_past)


def _outlasting(law: Law, ages: Floats, rng: np.random.Generator) -> Floats:
    """For each age, a time that exceeds it."""
    return np.asarray(np.maximum(law._isf(rng.random(len(ages)) * law._sf(ages)), ages))


def _survival(timers: Sequence[Timer], ages: Floats) -> Floats:
    """The chance that racing timers all outlast each age."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num([timer.law._sf(ages) for timer in timers]).prod(axis=0))


def at_random_instant(simulator: Simulator, structure: Structure, machine: GraphMachine) -> Simulator:
    """The simulator of a semi-Markov structure, whose `initial` is its long run, with its stays under way."""
    chances, stays = dict[int, float](), dict[int, tuple[Sampler, int]]()
    rates = np.bincount(structure.src, structure.rate, structure.size)
    for state in np.flatnonzero(structure.initial > 0).tolist():
        timers, chance = structure.timers.get(state, ()), float(structure.initial[state])
        if state in machine.branches:
            # A branch is under way in proportion to the time that it takes up.
            weights = [(timer.p or 0.0) * timer.law.mean() for timer in timers]
            for mode, timer, weight in zip(machine.branches[state], timers, weights, strict=True):
                if weight:
                    stays[mode] = _StayUnderWay(structure.names[state], [timer], 0.0), 2
                    chances[mode] = chance * weight / sum(weights)
        elif all(timer.law._end() for timer in timers):
            chances[state] = chance
            if timers:
                stays[state] = _StayUnderWay(structure.names[state], timers, rates[state]), 1 + len(timers)
    return simulator.starting_in({0: chances}).with_first_stays(stays)


class _StayUnderWay:
    """Draws rows of the time spent so far in a state, and of the whole time of each of its `timers`.

    `rate` is that of its exponential edges. A staircase over doubling times bounds the density of the time
    spent, and wastes at most half of the draws.
    """

    def __init__(self, name: str, timers: Sequence[Timer], rate: float) -> None:
        self._timers, self._rate = timers, rate
        marks = np.concatenate([timer.law._landmarks() for timer in timers])
        last_step = np.searchsorted(_DOUBLINGS, marks[np.isfinite(marks)].max()) + 1
        self._steps = np.append(0.0, _DOUBLINGS[: last_step + 1])
        self._heights, self._widths = self._lasting(self._steps[:-1]), np.diff(self._steps)
        self._chances = self._heights * self._widths / (self._heights @ self._widths)
        if self._chances[-1] > _NEGLIGIBLE_TAIL:
            raise UnsupportedError(f"A stay in {name!r} has too heavy a tail for its age to be drawn.")

    def _lasting(self, ages: Floats) -> Floats:
        return np.asarray(_survival(self._timers, ages) * np.exp(-self._rate * ages))

    def __call__(self, count: int, rng: np.random.Generator) -> Floats:
        ages = np.zeros(0)
        while len(ages) < count:
            step = rng.choice(len(self._chances), 2 * count, p=self._chances)
            tried = self._steps[step] + self._widths[step] * rng.random(len(step))
            ages = np.append(ages, tried[rng.random(len(step)) * self._heights[step] < self._lasting(tried)])
        ages = ages[:count]
        laws = [timer.law for timer in self._timers]
        times = [with_atoms_marked(_outlasting(law, ages, rng), law._atoms()[0]) for law in laws]
        return np.column_stack([ages, *times])
