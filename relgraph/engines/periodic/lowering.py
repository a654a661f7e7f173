"""From a structure to the form in which a periodic mesh solves it."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.engines.periodic.forms import Form, KnownAgesForm, SemiMarkovForm
from relgraph.kernel.lowering import InitialDistribution, Lowering
from relgraph.kernel.process import Process
from relgraph.solvers.collocation.cohorts import DatedTimers
from relgraph.solvers.collocation.known_ages import MOST_JUMPS, layout_of
from relgraph.solvers.collocation.mesh import SAME_INSTANT, Unsuitable
from relgraph.solvers.collocation.schedule import Schedule
from relgraph.solvers.timers.calendar import period_of
from relgraph.structure import Structure

# Every stay has its own unknowns on every panel. One unit, with all its options, has fewer than this.
MOST_STAYS = 8
# Each date takes a ladder of panels.
_MOST_DATES = 12
# A time whose deviation is under this fraction of its mean counts towards the period, as a fixed one does.
_NEARLY_FIXED = 0.25
# Fixed times set the pace only if they are at least this share of the cycle that they lie on.
_LEAST_FIXED_SHARE = 0.5


class _Calendars(NamedTuple):
    """Each calendar's first date, their common `period`, and the calendars that are due at its `dates`."""

    firsts: dict[str, float]
    period: float
    dates: dict[float, list[str]]

    @property
    def at_start(self) -> list[str]:
        """Those that are due at time 0."""
        return [clock for clock, first in self.firsts.items() if not first]


def form_of(structure: Structure) -> Form:
    """A structure on the period of its calendars or, if it has none, of its main cycle of fixed times."""
    periods = structure.periods
    firsts = {clock: structure.calendars.get(clock, every) for clock, every in periods.items()}
    if (period := period_of([*periods.values()]) if periods else 0.0) is None:
        raise Unsuitable("Its calendars have no common period.")
    calendars = _Calendars(firsts, period, _dates(periods, firsts, period))
    if not structure.calendars and any(len(due) > 1 for due in calendars.dates.values()):
        raise Unsuitable("Calendars tie, and have no order.")
    timers = {
        state: others
        for state, running in structure.timers.items()
        if (others := tuple(timer for timer in running if timer.clock not in periods))
    }
    between = attrs.evolve(structure, timers=timers, calendars={})
    begins_late = any(firsts[clock] > every for clock, every in periods.items())
    is_pooled = any(timer.copies > 1 for running in timers.values() for timer in running)
    if between.kind == "semi-markov" and not is_pooled and structure.size <= MOST_STAYS:
        return _semi_markov(structure, between, calendars, begins_late)
    if not (periods and timers):
        raise Unsuitable("It is not semi-Markov, or has no timer beside its calendars.")
    return _of_known_ages(structure, calendars, begins_late)


def _semi_markov(structure: Structure, between: Structure, calendars: _Calendars, begins_late: bool) -> Form:
    size, dates = structure.size, calendars.dates
    moves, fired = _at_date(structure, calendars.at_start)
    start = InitialDistribution(structure.initial @ (moves + np.diag(~moves.any(axis=1))))
    lowered = Lowering(between).lower(start, also=range(size))
    if any(profile.noise is not None for profile in lowered.process.profiles):
        raise Unsuitable("A distribution is known only to an absolute error.")
    period, drift, spread = (calendars.period, 0.0, 0.0) if dates else _main_cycle(lowered.process)
    moves, firings = np.zeros((len(dates), size, size)), np.zeros((len(dates), size, len(structure.src)))
    for date, due in enumerate(dates.values()):
        moves[date], firings[date] = _at_date(structure, due)
    schedule = Schedule(lowered.process, period, np.array(list(dates)), moves, drift, spread)
    # This refuses fixed times that tie with a date, or that do not keep to the period.
    _ = schedule.arrivals
    return SemiMarkovForm(
        schedule=schedule,
        period=period,
        layout=schedule.layout,
        occupancy=lowered.occupancy,
        firing=lowered.firing,
        firings=firings,
        at_start=structure.initial @ fired,
        begins_late=begins_late,
    )


def _of_known_ages(structure: Structure, calendars: _Calendars, begins_late: bool) -> Form:
    dates = {**calendars.dates, calendars.period: calendars.dates.get(calendars.period, [])}
    timers = DatedTimers(structure, np.array(list(dates)), list(dates.values()))
    fastest = np.bincount(structure.src, structure.rate).max()
    if fastest * np.diff(timers.instants, prepend=0).max() > MOST_JUMPS:
        raise Unsuitable("It makes many exponential jumps between two dates.")
    firings = np.zeros((len(dates) + 1, structure.size, len(structure.src)))
    for date, due in enumerate([*dates.values(), calendars.at_start]):
        for state in range(structure.size):
            for target, chance, edges in timers.outcomes(state, due):
                firings[date, state, list(edges)] += chance
                if date == len(dates) and structure.initial[state] and target != state:
                    raise Unsuitable("A date at time 0 changes the state.")
    occupancy, firing = KnownAgesForm.meaning(timers)
    return KnownAgesForm(
        timers=timers,
        period=calendars.period,
        layout=layout_of(timers),
        occupancy=occupancy,
        firing=firing,
        firings=firings[:-1],
        at_start=structure.initial @ firings[-1],
        begins_late=begins_late,
    )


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
    if any(np.isinf(profile.at(np.zeros(1))).any() for profile in profiles):
        raise Unsuitable("An infinite density would need a ladder of panels at each kink.")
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
