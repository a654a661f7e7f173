"""From a structure that is semi-Markov between its dates to a schedule, and its rewards to earnings."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.engines.rewards import RewardVectors
from relgraph.kernel.lowering import InitialDistribution, Lowered, Lowering
from relgraph.kernel.process import Process
from relgraph.solvers.collocation.curves import Earnings
from relgraph.solvers.collocation.mesh import SAME_INSTANT
from relgraph.solvers.collocation.schedule import Schedule, Unsuitable
from relgraph.solvers.timers.calendar import period_of
from relgraph.structure import Structure

# Each date takes a ladder of panels.
_MOST_DATES = 12
# A time whose deviation is under this fraction of its mean counts towards the period, as a fixed one does.
_NEARLY_FIXED = 0.25
# Fixed times set the pace only if they are at least this share of the cycle that they lie on.
_LEAST_FIXED_SHARE = 0.5


@attrs.frozen(eq=False)
class Scheduled:
    """A structure as a `schedule`, whose stay i is state i. `lowered` has the meaning of its columns.

    Date q fires edge e `firings[q, i, e]` times in state i, and dates at time 0 fire it `at_start[e]` times.
    If it `begins_late`, a calendar skips its first periods, so that the schedule holds only in the long run.
    """

    schedule: Schedule
    lowered: Lowered
    firings: Floats
    at_start: Floats
    begins_late: bool

    def earnings(self, reward: RewardVectors | None) -> tuple[Earnings, Floats]:
        """Those of a reward, or with None of being in each state; and what dates at time 0 earn."""
        occupancy, firing = self.lowered.occupancy, self.lowered.firing
        states, edges = np.eye(occupancy.shape[1]), np.zeros((firing.shape[1], occupancy.shape[1]))
        if reward is not None:
            states, edges = (
                np.zeros((size, 1)) if values is None else values.astype(float)[:, None]
                for values, size in ((reward.state, len(states)), (reward.edge, len(edges)))
            )
        return Earnings(occupancy @ states + firing @ edges, self.firings @ edges), self.at_start @ edges


def scheduled(structure: Structure) -> Scheduled:
    """The schedule of a structure's calendars or, if it has none, of its main cycle of fixed times."""
    periods, size = structure.periods, structure.size
    timers = {
        state: others
        for state, running in structure.timers.items()
        if (others := tuple(timer for timer in running if timer.clock not in periods))
    }
    between = attrs.evolve(structure, timers=timers, calendars={})
    if between.kind != "semi-markov" or any(t.copies > 1 for running in timers.values() for t in running):
        raise Unsuitable("It is not semi-Markov between its dates.")
    firsts = {clock: structure.calendars.get(clock, every) for clock, every in periods.items()}
    start, at_start = structure.initial, np.zeros(len(structure.src))
    if due := [clock for clock, first in firsts.items() if not first]:
        moves, fired = _at_date(structure, due)
        start, at_start = start @ (moves + np.diag(~moves.any(axis=1))), start @ fired
    lowered = Lowering(between).lower(InitialDistribution(start), also=range(size))
    if any(profile.noise is not None for profile in lowered.process.profiles):
        raise Unsuitable("A distribution is known only to an absolute error.")
    period, drift, spread = (
        (period_of([*periods.values()]), 0, 0) if periods else _main_cycle(lowered.process)
    )
    if period is None:
        raise Unsuitable("Its calendars have no common period.")
    dates = _dates(periods, firsts, period)
    moves, firings = np.zeros((len(dates), size, size)), np.zeros((len(dates), size, len(structure.src)))
    for date, clocks in enumerate(dates.values()):
        moves[date], firings[date] = _at_date(structure, clocks)
    schedule = Schedule(lowered.process, period, np.array(list(dates)), moves, drift, spread)
    return Scheduled(schedule, lowered, firings, at_start, any(firsts[c] > periods[c] for c in periods))


def _dates(periods: dict[str, float], firsts: dict[str, float], period: float) -> dict[float, list[str]]:
    """The dates in (0, period] in order, each with the calendars that are due, in their order."""
    dates: dict[float, list[str]] = {period: []}
    for clock, every in periods.items():
        for count in range(round(period / every)):
            time = (firsts[clock] + count * every) % period
            if time <= SAME_INSTANT * max(period, firsts[clock]):
                time = period
            time = next((date for date in dates if abs(date - time) <= SAME_INSTANT * period), time)
            dates.setdefault(time, []).append(clock)
            if len(dates) > _MOST_DATES:
                raise Unsuitable("Its calendars have many dates in their common period.")
    return {date: dates[date] for date in sorted(dates) if dates[date]}


def _at_date(structure: Structure, due: list[str]) -> tuple[Floats, Floats]:
    """From each state: the chance of entering each anew, and the firings of each edge, as calendars fire."""
    if len(due) > 1 and not structure.calendars:
        raise Unsuitable("Calendars tie, and have no order.")
    size = structure.size
    moves, fired = np.zeros((size, size)), np.zeros((size, len(structure.src)))
    for clock in due:
        step, edges = _of_calendar(structure, clock)
        staying = np.diag(~moves.any(axis=1))
        fired += (moves + staying) @ edges
        moves = moves @ (step + np.diag(~step.any(axis=1))) + staying @ step
    return moves, fired


def _of_calendar(structure: Structure, clock: str) -> tuple[Floats, Floats]:
    """The same for one calendar. A state whose timers all run on has a row of zeros."""
    size, periods = structure.size, structure.periods
    moves, fired = np.zeros((size, size)), np.zeros((size, len(structure.src)))
    for state, timers in structure.timers.items():
        calendar = next(timer for timer in timers if timer.clock == clock)
        others = {timer.clock for timer in timers if timer.clock not in periods}
        for edge, share in zip(calendar.edges, calendar.shares, strict=True):
            target = int(structure.dst[edge])
            kept = {name for name in structure.carried.get(edge, ()) if name not in periods}
            goes_on = target == state and kept == others and len(calendar.edges) == 1
            if callable(share) or calendar.p is not None or (kept and not goes_on):
                raise Unsuitable("A timer keeps its age as a date changes the state.")
            fired[state, edge] = share
            moves[state, target] += 0.0 if goes_on else share
    return moves, fired


def _main_cycle(process: Process) -> tuple[float, float, float]:
    """The likeliest way from the longest fixed time back to it: its period, drift and spread."""
    profiles, (columns, targets, factors) = process.profiles, process.entries
    stay = first = int(np.argmax([profile.atom_times.max(initial=0) for profile in profiles]))
    fixed, mean, spread = 0.0, 0.0, 0.0
    for _ in profiles:
        profile, ways = profiles[stay], np.flatnonzero(process.period_of[columns] == stay)
        own = columns[ways] - process.bounds[stay]
        chances = profile.atom_mass[-1:].sum(axis=0) if stay == first else profile.totals
        if not (chances[own] * factors[ways]).any():
            break
        way = int(np.argmax(chances[own] * factors[ways]))
        if profile.atom_mass[-1:, own[way]].any():
            length, variance = float(profile.atom_times[-1]), 0.0
        else:
            length, variance = profile.conditional_moments()[:, own[way]].tolist()
        fixed, mean = fixed + length * (variance <= (_NEARLY_FIXED * length) ** 2), mean + length
        spread = math.hypot(spread, math.sqrt(variance))
        if (stay := int(targets[ways[way]])) == first:
            if fixed > _LEAST_FIXED_SHARE * mean:
                return fixed, mean - fixed, spread
            break
    raise Unsuitable("No cycle of fixed times sets its pace.")
