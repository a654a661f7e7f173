"""The error that no fit shows, where two fixed cycles can be put in step by a short wait.

Two pumps that are replaced at one age drift apart, and are seldom down together. But one that has waited for
the other's repair starts just after it, and the two then keep step until one fails. A fit spreads the fixed
time over far more than that gap, so every fit misses it and refining them shows no error. What it can
change in the long run is bounded here.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph.engines.concurrent_timers.approximation import Approximation, StartVector
from relgraph.engines.concurrent_timers.coincidences import BLURRED
from relgraph.engines.concurrent_timers.pools import TimerGraph
from relgraph.solvers.timers.evolution import Earnings, Output


class _Cycle(NamedTuple):
    """A fixed time of `pool` that begins anew soon after it ends. `outcome` is that, among the pool's."""

    pool: int
    outcome: int | None
    length: float
    # The chance that it runs to its end, and the density with which it is broken off just before.
    kept: float
    last_density: float


class Synchrony(NamedTuple):
    """The fixed cycles `names`, of which so many `pairs` can run together."""

    names: list[str]
    pairs: int
    # For each state, how many of the cycles are held up in it.
    idle: Floats
    # The edges by which a cycle ends on time, and those by which chance holds up a second one.
    on_time: Bools
    tying: Bools
    # For how many cycles two keep step, or 0 if their ends take no time and so cannot overlap.
    rounds: float
    # The relative change in the overlaps of failures, whose rates drop at the end of each cycle.
    of_failures: float

    def long_run(self, model: Approximation, start: StartVector, outputs: Sequence[Output]) -> Earnings:
        """The long-run rate of each output, with the most that the cycles' keeping step adds as error."""
        needed = [
            model.in_states(self.idle),
            model.in_states(self.idle > 1),
            model.on_edges(self.on_time),
            model.on_edges(self.tying),
        ]
        found = model.long_run(start, [*outputs, *needed])
        values, error = found.values[: len(outputs)], found.error[: len(outputs)]
        idle, overlapping, ends, ties = np.abs(found.values[len(outputs) :, 0])
        # No planned outage is longer on average than all the idle time of a cycle.
        overlaps = ties * self.rounds if ties else 0.0
        time = overlaps * idle / ends if ends else 0.0
        for row, output in enumerate(outputs):
            per_time, per_overlap = float(np.ptp(output.states)), _spread(model, output.edges)
            of_failures = min(per_time * overlapping + per_overlap * ties, self.pairs * abs(values[row, 0]))
            terms = (per_time, time), (per_overlap, overlaps), (of_failures, self.of_failures)
            error[row] += sum(a * b for a, b in terms if a and b)
        return Earnings(values, error)


def _spread(model: Approximation, rewards: Floats) -> float:
    """By how much the reward of one transition can depend on the state that it fires in."""
    label = model.structure.label
    return max(float(np.ptp(rewards[label == number])) for number in np.unique(label))


def synchrony_of(graph: TimerGraph) -> Synchrony | None:
    """None unless two fixed cycles run together, and a random time can hold up both for a short while."""
    cycles = {cycle.pool: cycle for pool in range(len(graph.pools)) if (cycle := _cycle(graph, pool))}
    running = np.array(
        [
            sum(copies for pool, copies in counts if pool in cycles and pool not in paused)
            for counts, paused in zip(graph.states, graph.paused, strict=True)
        ]
    )
    if (most := int(running.max())) < 2:
        return None
    idle, (on_time, tying) = most - running, np.zeros((2, len(graph.structure.src)), dtype=bool)
    takes_time = False
    for jump in graph.jumps:
        if jump.pool in cycles and jump.outcome == cycles[jump.pool].outcome:
            on_time[jump.edge], takes_time = True, takes_time or idle[jump.dst] > idle[jump.src]
        else:
            tying[jump.edge] = idle[jump.dst] > max(idle[jump.src], 1)
    if not tying.any():
        return None
    kept = max(cycle.kept for cycle in cycles.values())
    rounds = 1 / (1 - kept**2) if kept < 1 else math.inf
    square = _largest_mean_square(graph, max(cycle.length for cycle in cycles.values()) / BLURRED)
    density = max(cycle.last_density for cycle in cycles.values())
    return Synchrony(
        sorted({graph.pools[pool].draws[-1].name for pool in cycles}),
        math.comb(most, 2),
        idle.astype(float),
        on_time,
        tying,
        rounds if takes_time else 0.0,
        square * density**2 * rounds if density else 0.0,
    )


def _cycle(graph: TimerGraph, number: int) -> _Cycle | None:
    """A pool's fixed time, if it recurs and something in the model is too short for a fit of it to see."""
    pool = graph.pools[number]
    if not (pool.is_discrete or pool.is_race):
        return None
    length = pool.laws[-1]._end()
    if length <= BLURRED * graph.time_scales.min() or not graph.recurs_by_itself(number, length / BLURRED):
        return None
    if pool.is_race:
        return _Cycle(number, 1, length, float(pool.laws[0].sf(length)), float(pool.laws[0].pdf(length)))
    # In each state, the exponential rate and the other timers that can break it off.
    rates, rivals = defaultdict[int, float](float), defaultdict[int, set[int]](set)
    for jump in graph.jumps:
        if number in dict(graph.states[jump.src]) and number not in dict(jump.kept) and jump.calendar is None:
            if jump.pool is None:
                rates[jump.src] += jump.weight
            elif jump.pool not in graph.fixed_pools:
                rivals[jump.src].add(jump.pool)
    holding = [state for state, counts in enumerate(graph.states) if number in dict(counts)]
    ends = []
    for rate, pools in {(rates[state], frozenset(rivals[state])) for state in holding}:
        laws = [graph.pools[rival].laws[0] for rival in pools]
        kept = math.exp(-rate * length) * math.prod(float(law.sf(length)) for law in laws)
        ends.append((kept, kept * (rate + sum(float(law.hazard(length)) for law in laws)) if kept else 0.0))
    return _Cycle(number, None, length, *np.max(ends, axis=0).tolist())


def _largest_mean_square(graph: TimerGraph, short: float) -> float:
    """That of the times that are typically under `short`."""
    laws = [law for pool in graph.pools for law in pool.laws if law.ppf(0.5) < short]
    rates = graph.structure.rate[graph.structure.rate * short > 1]
    return float(max([0.0, *(law.var() + law.mean() ** 2 for law in laws), *(2 / rates**2)]))
