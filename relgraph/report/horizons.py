"""The time over which a model is judged, and the times at which its curves end."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.engines.choice import limited
from relgraph.engines.concurrent_timers.calendars import calendars_of
from relgraph.errors import UnsupportedError
from relgraph.laws import Law
from relgraph.report.reported import Reported
from relgraph.report.sources import WORK_OF_A_PICTURE, Sources, warning_of
from relgraph.structure import Structure

_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
# A curve this near its limit, as a share, looks settled; a reliability this low looks like 0.
_SETTLED = 0.01
_SPENT = 0.03
# The times at which a curve is looked at, as shares of a trial horizon, and the factor between trials.
_PROBES = np.linspace(0, 1, 41)[1:]
_GROWTH = 4
# A tour is roughly the time that a system takes to pass through its states. A curve with fixed times may
# never settle, so the search ends after so many tours.
_LONGEST_SETTLING = 12
# A curve that is not seen to settle is shown for so many tours.
_UNSETTLED = 4
# An MTTF of more tours than this is too far off to plot R(t) up to it.
_LONGEST_LIFE = 1000
# This quantile stands in for a mean that is infinite.
_FAR_QUANTILE = 0.9
# A curve has settled if it rests for the last quarter of the trial. The plot goes on a little beyond that.
_SETTLED_BY, _BEYOND_SETTLING = 0.75, 1.3
# An unavailability below this loses its digits if it is taken from the availability.
_SMALL_LIMIT = 1e-3
# Few plants are planned for more years than this, and none for fewer periods of its calendars.
_LONGEST_YEARS, _LEAST_PERIODS = 25, 2
# A safety function whose tests miss some failures for good is judged over so many years.
_USUAL_MISSION = 20
# R(t) of an exponential life is spent after so many means.
_MEANS_TO_SPEND = 3.5
# A few early points show a start that is quick beside the horizon.
_EVEN = np.union1d(np.linspace(0, 1, 301), np.geomspace(1e-4, 2e-3, 5))
# Limits on the sums of fixed times at which a curve may jump, as each costs two more points.
_MOST_FIXED_TIMES, _MOST_REPEATS, _MOST_SUMS = 3, 12, 200
# The times either side of a jump are this fraction of the horizon from it.
_BESIDE = 1e-3
# A date also gets a point just after it, as work that begins there may be over long before the next.
_AROUND_A_DATE = np.array([[-1], [1e-3], [1]])


class Horizons(NamedTuple):
    """The ends of the plots of A(t) and of R(t), and the `mission` for which totals are given."""

    availability: float
    reliability: float
    mission: float


def choose_horizons(sources: Sources, given: float | None = None) -> Horizons:
    """Round times over which the curves show their shape.

    The mission is a year where that means something.
    """
    if given is not None:
        return Horizons(given, given, given)
    system, year, mttf = sources.system, sources.units.year, sources.long_run("mttf")
    if sources.is_safety_function:
        periods = _LEAST_PERIODS * max(system.periods)
        span = _rounded_up(
            (_USUAL_MISSION * year if year else 5 * periods) if sources.wears_out else periods, year
        )
        return Horizons(span, span, span)
    scales = [_time_scales(structure) for structure in system.parts if len(structure.src)] or [
        _declared_scales(system.laws)
    ]
    tour, shortest = max(tour for tour, _ in scales), min(stay for _, stay in scales)
    longest = max(_LONGEST_YEARS * year, 4 * shortest) if year else math.inf
    with warning_of("In choosing the spans of time"):
        life = _life(sources, mttf.value if mttf else math.inf, tour, longest)
        try:
            with limited(WORK_OF_A_PICTURE):
                settling = life if sources.wears_out else _time_to_settle(sources, tour, shortest, life)
        except UnsupportedError:
            settling = _UNSETTLED * tour
    settling, life = (_rounded_up(min(time, longest), year) for time in (settling, life))
    # A system that fails for good within about two years is judged over a tenth of its life.
    is_ageing = bool(system.plant and system.plant.endless_wear)
    is_brief = sources.wears_out and not is_ageing and (not year or life < 2 * year)
    return Horizons(settling, life, _rounded_up(life / 10, year) if is_brief else year or life)


def _time_to_settle(sources: Sources, tour: float, shortest: float, life: float) -> float:
    """When A(t) has shown its shape. It is searched for only where the curve is cheap to solve."""
    system = sources.system
    if system.periods:
        # The first lives must end before the curve repeats with the calendar.
        period = max(system.periods)
        slowest = max((law.mean() for law in system.laws), default=period)
        return _LEAST_PERIODS * min(max(slowest, period), _LONGEST_SETTLING * period)
    if system.kind == "general":
        return _UNSETTLED * tour
    return _settling(sources.rough_model, tour, shortest) if sources.rough_model.rocof() else life


def plot_times(model: Reported, horizon: float) -> Floats:
    """Even times, and more wherever the curve may jump, so that no short outage is missed."""
    system = model._system
    calendars = [
        calendar
        for part in system.parts
        if part.periods
        for calendar in calendars_of(part, from_its_start=True)
    ]
    if calendars and sum(horizon / calendar.every for calendar in calendars) < _MOST_SUMS:
        dates = np.concatenate([np.arange(calendar.first, horizon, calendar.every) for calendar in calendars])
        sides = np.clip(dates + _BESIDE * horizon * _AROUND_A_DATE, 0, horizon)
        return np.union1d([*horizon * _EVEN[::5], horizon], sides)
    atoms = {float(law._atoms()[0][0]) for law in system.laws if len(law._atoms()[0]) == 1}
    fixed = sorted(time for time in atoms.union(system.periods) if 0 < time < horizon)[-_MOST_FIXED_TIMES:]
    # Where wearing units run together the curves are smooth, and each time costs more.
    even = horizon * (_EVEN[::3] if system.kind == "general" else _EVEN)
    if not fixed:
        return np.union1d(even, [horizon])
    # Times that follow one another in a cycle repeat about equally often.
    repeats = sorted(
        itertools.product(range(_MOST_REPEATS), repeat=len(fixed)), key=lambda n: max(n) - min(n)
    )
    sums = np.array(repeats) @ fixed
    sums, side = sums[(sums > 0) & (sums < horizon)][:_MOST_SUMS], min(0.1 * fixed[0], _BESIDE * horizon)
    return np.union1d([*even, horizon], np.minimum([sums - side, sums + side], horizon))


def _laws(structure: Structure) -> dict[int, Law]:
    """The laws of the timers by identity, as a generated model has a few in many states."""
    return {id(timer.law): timer.law for timers in structure.timers.values() for timer in timers}


def _usual_time(law: Law) -> float:
    return law.mean() if law.mean() < math.inf else float(law.ppf(_FAR_QUANTILE))


def _declared_scales(laws: list[Law]) -> tuple[float, float]:
    """The same as `_time_scales`, for a system whose states are not listed."""
    means = [_usual_time(law) for law in laws if law._end()]
    return (float(np.median(np.sort(means)[len(means) // 2 :])), min(means)) if means else (1.0, 1.0)


def _time_scales(structure: Structure) -> tuple[float, float]:
    """Roughly the time of a tour through the states, and the shortest stay in one."""
    pace = np.bincount(structure.src, structure.rate, structure.size).astype(float)
    laws = _laws(structure)
    means = {key: _usual_time(law) for key, law in laws.items()}
    for state, timers in structure.timers.items():
        times = [means[id(timer.law)] * (timer.p or 1) for timer in timers]
        stay = min(times) if timers[0].p is None else sum(times)
        pace[state] += 1 / stay if stay else math.inf
    stays = 1 / pace[(pace > 0) & (pace < math.inf)]
    return (float(min(stays.sum(), 10 * stays.max())), float(stays.min())) if len(stays) else (1.0, 1.0)


def _settling(model: Reported, tour: float, shortest: float) -> float:
    """A little past the last time at which the unavailability is seen to differ from its limit."""
    limit = float(model.unavailability())
    # Six digits of every value take longer, and only a small limit needs them.
    measure = model.unavailability if 0 < limit < _SMALL_LIMIT else lambda t: 1 - model.availability(t)
    allowed = _SETTLED * (min(limit, 1 - limit) or 1)
    outage = model.mdt()
    horizon = _GROWTH * (min(outage, tour) if 0 < outage < math.inf else shortest)
    # Before the first lives have ended, a curve may lie at its limit by chance.
    if any(part.initial[list(part.timers)].any() for part in model._system.parts):
        horizon = max(horizon, 2 * tour)
    while True:
        moving = _PROBES[np.abs(measure(horizon * _PROBES) - limit) > allowed]
        if not len(moving):
            return horizon
        if moving[-1] <= _SETTLED_BY:
            return _BEYOND_SETTLING * horizon * float(moving[-1])
        if horizon >= _LONGEST_SETTLING * tour:
            return horizon if model._system.kind == "markov" else _UNSETTLED * tour
        horizon = min(_GROWTH * horizon, _LONGEST_SETTLING * tour)


def _life(sources: Sources, mttf: float, tour: float, longest: float) -> float:
    """The time by which R(t) is nearly 0. If that is too far off, it is `longest` or a few tours."""
    if not 0 < mttf < min(_LONGEST_LIFE * tour, longest):
        return longest if mttf > longest else (_UNSETTLED if mttf == math.inf else 1) * tour
    if sources.system.kind == "general" or not (curve := sources.curve("reliability", 5 * mttf * _PROBES)):
        return _MEANS_TO_SPEND * mttf
    spent = curve.times[curve.values < _SPENT]
    return 1.05 * float(spent[0]) if len(spent) else 5 * mttf


def _rounded_up(time: float, year: float | None) -> float:
    """To a round number of years, if it is most of one or more."""
    if year and time > 0.7 * year:
        return year * math.ceil(_rounded_up(time / year, None))
    power = math.floor(math.log10(time))
    return next(t for t in (float(f"{m}e{power}") for m in _ROUND_NUMBERS) if t >= time * (1 - 1e-12))
