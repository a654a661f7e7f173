"""How far, and at which times, to plot a model: until A(t) has settled, and until R(t) has run out."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.user_warnings import collecting
from relgraph.errors import RelgraphError, UnsupportedError
from relgraph.laws import Law
from relgraph.model import Model
from relgraph.structure import Structure

_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
# A curve this near its limit, as a share, looks settled; a reliability this low looks spent.
_SETTLED = 0.01
_SPENT = 0.03
_PROBES = np.linspace(0, 1, 41)[1:]
_GROWTH = 4
# The rest are counted in tours. A curve with fixed times may never settle.
_LONGEST_SETTLING = 12
_UNSETTLED = 4
_LONGEST_LIFE = 1000
_LONGEST_SIMULATED_LIFE = 64
_PILOT_RUNS, _PILOT_JUMPS = 200, 2e6
# A few early points show a start that is quick beside the horizon.
_EVEN = np.union1d(np.linspace(0, 1, 301), np.geomspace(1e-4, 2e-3, 5))
_MOST_FIXED_TIMES, _MOST_REPEATS, _MOST_SUMS = 3, 12, 200


class Horizons(NamedTuple):
    """The ends of the plots of A(t) and the rocof, and of R(t)."""

    availability: float
    reliability: float


def choose_horizons(model: Model) -> Horizons:
    """Round times over which the curves of a model show their shape."""
    scales = [_time_scales(structure) for structure in model._system.parts] or [
        _declared_scales(model._system.laws)
    ]
    tour, shortest = max(tour for tour, _ in scales), min(stay for _, stay in scales)
    # Two digits are enough here, so warnings of accuracy are dropped.
    with collecting():
        try:
            life = _life(model, tour)
        except UnsupportedError:
            life = _simulated_life(model, tour)
        try:
            settling = _settling(model, tour, shortest) if model.rocof() else life
        except UnsupportedError:
            settling = 2 * _UNSETTLED * tour
    return Horizons(_rounded_up(settling), _rounded_up(life))


def plot_times(model: Model, horizon: float) -> Floats:
    """Even times, and times either side of sums of fixed times, lest a short planned outage slip through."""
    atoms = {float(law._atoms()[0][0]) for law in model._system.laws if len(law._atoms()[0]) == 1}
    atoms.update(model._system.periods)
    fixed = sorted(time for time in atoms if 0 < time < horizon)[-_MOST_FIXED_TIMES:]
    if not fixed:
        return horizon * _EVEN
    # Times that follow one another in a cycle repeat about equally often.
    repeats = sorted(
        itertools.product(range(_MOST_REPEATS), repeat=len(fixed)), key=lambda n: max(n) - min(n)
    )
    sums = np.array(repeats) @ fixed
    sums, side = sums[(sums > 0) & (sums < horizon)][:_MOST_SUMS], min(0.1 * fixed[0], 1e-3 * horizon)
    return np.union1d(horizon * _EVEN, np.minimum([sums - side, sums + side], horizon))


def _laws(structure: Structure) -> dict[int, Law]:
    """The laws of the timers by identity, as a generated model has a few in many states."""
    return {id(timer.law): timer.law for timers in structure.timers.values() for timer in timers}


def _declared_scales(laws: list[Law]) -> tuple[float, float]:
    """The same as `_time_scales`, for a system whose states are not listed."""
    means = [law.mean() if law.mean() < math.inf else float(law.ppf(0.9)) for law in laws if law._end()]
    return float(np.median(np.sort(means)[len(means) // 2 :])), min(means)


def _time_scales(structure: Structure) -> tuple[float, float]:
    """Roughly the time of a tour through the states, and the shortest stay in one."""
    pace = np.bincount(structure.src, structure.rate, structure.size).astype(float)
    laws = _laws(structure)
    means = {key: law.mean() if law.mean() < math.inf else float(law.ppf(0.9)) for key, law in laws.items()}
    for state, timers in structure.timers.items():
        times = [means[id(timer.law)] * (timer.p or 1) for timer in timers]
        stay = min(times) if timers[0].p is None else sum(times)
        pace[state] += 1 / stay if stay else math.inf
    stays = 1 / pace[(pace > 0) & (pace < math.inf)]
    return (float(min(stays.sum(), 10 * stays.max())), float(stays.min())) if len(stays) else (1.0, 1.0)


def _settling(model: Model, tour: float, shortest: float) -> float:
    """A little past the last time at which the unavailability is seen to differ from its limit."""
    limit = float(model.unavailability())
    # Six digits of every value take longer, and only a small limit needs them.
    measure = model.unavailability if 0 < limit < 1e-3 else lambda t: 1 - model.availability(t)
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
        if moving[-1] <= 0.75:
            return 1.3 * horizon * float(moving[-1])
        if horizon >= _LONGEST_SETTLING * tour:
            return horizon if model.kind == "markov" else _UNSETTLED * tour
        horizon = min(_GROWTH * horizon, _LONGEST_SETTLING * tour)


def _life(model: Model, tour: float) -> float:
    """When few first failures are still to come. If that is ages away, a tour."""
    mttf = model.mttf()
    if mttf == math.inf:
        return _UNSETTLED * tour
    if not 0 < mttf < _LONGEST_LIFE * tour:
        return tour
    return _spent_by(model.reliability, 5 * mttf) or 5 * mttf


def _simulated_life(model: Model, tour: float) -> float:
    horizon = _UNSETTLED * tour
    try:
        while horizon <= _LONGEST_SIMULATED_LIFE * tour:
            pilot = model.simulate(horizon, runs=_PILOT_RUNS, seed=0, max_jumps=_PILOT_JUMPS)
            if life := _spent_by(lambda t, pilot=pilot: pilot.reliability(t).value, horizon):
                return life
            horizon *= _GROWTH
    except RelgraphError:
        pass
    return max(horizon / _GROWTH, tour)


def _spent_by(reliability: Callable[..., object], horizon: float) -> float | None:
    spent = _PROBES[np.asarray(reliability(horizon * _PROBES)) < _SPENT]
    return 1.05 * horizon * float(spent[0]) if len(spent) else None


def _rounded_up(time: float) -> float:
    power = math.floor(math.log10(time))
    return next(t for t in (float(f"{m}e{power}") for m in _ROUND_NUMBERS) if t >= time * (1 - 1e-12))
