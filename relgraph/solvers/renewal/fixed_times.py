"""The part of a solution that fixed times alone lead to, summed exactly in the time domain.

It holds every jump of a curve and the singularity of a density at 0. What remains has passed through
at least one continuous distribution, so it is smoother, and small wherever failures are rare.
"""

import heapq
import math
from collections import defaultdict
from fractions import Fraction

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints, Sparse
from relgraph._support.work import spend
from relgraph.kernel.process import Process
from relgraph.kernel.profile import Profile
from relgraph.numerics.compressed import assembled, entries_of, renumbered, rows_of
from relgraph.numerics.fourier import blocks
from relgraph.numerics.panels import ORDER
from relgraph.numerics.reachability import reachable
from relgraph.solvers.renewal.equation import RenewalEquation

# Arrivals are followed one by one in Python. Later ones are left to the inversion.
_MOST_ARRIVALS = 250_000
# Paths less likely than this are dropped: they are far below any error that counts.
_LEAST_CHANCE = 1e-120
# The relative rounding error of a sum of fixed times.
_ROUNDING = 2e-15
# Each kink costs a panel, so only this many are listed, the sharpest first.
_MOST_KINKS = 400
# Each continuous time smooths a kink by one derivative. After this many, quadrature does not notice it.
_SMOOTHINGS_THAT_SHOW = 6
# So many jumps that are tried count as much work as one arrival.
_TRIES_PER_ARRIVAL = 8
# A whole multiple of one over this is exact in floats.
_ROUND_BINARY = 1024
# A period counts as over only this fraction of t after its end, to allow for rounding.
_END_MARGIN = 1e-13
# Kinks closer than this fraction of their time are one.
_SAME_KINK = 1e-12
# The work of following one arrival or kink.
_WORK_OF_A_STEP = 5e-6


@attrs.frozen(eq=False)
class Arrivals:
    """Period `periods[k]` begins at exactly `times[k]` with chance `chances[k]`.

    The list is complete before `known_until`; `lost` is the chance that was still to be followed then.
    """

    times: Floats
    periods: Ints
    chances: Floats
    known_until: float = math.inf
    lost: float = 0.0


def atom_jumps(process: Process, period: int) -> list[tuple[float, int, float]]:
    """The time, next period and chance of each way in which a period can end at a fixed time."""
    profile = process.profiles[period]
    if not len(profile.atom_times):
        return []
    column, target, factor = process.entries
    first, stop = process.jumps.indptr[process.bounds[period : period + 2]]
    chances = profile.atom_mass[:, column[first:stop] - process.bounds[period]] * factor[first:stop]
    atom, entry = np.nonzero(chances)
    parts = (profile.atom_times[atom], target[first:stop][entry], chances[atom, entry])
    return list(zip(*(part.tolist() for part in parts), strict=True))


def arrivals(process: Process, horizon: float | None) -> Arrivals:
    """Follow the fixed times up to `horizon`, adding them as the decimals that they were written as.

    With None they are not followed, and only the start is listed.
    """
    first = np.flatnonzero(process.start)
    if horizon is None or not any(len(process.profiles[period].atom_times) for period in first.tolist()):
        return Arrivals(np.zeros(len(first)), first, process.start[first])
    jumps = [atom_jumps(process, period) for period in range(len(process.profiles))]
    exact = {time: Fraction(repr(time)) for row in jumps for time, _, _ in row}
    ticks = math.lcm(*(fraction.denominator for fraction in exact.values()))
    steps = [[(int(exact[time] * ticks), target, chance) for time, target, chance in row] for row in jumps]
    last = int(Fraction(horizon * (1 + _ROUNDING)) * ticks)
    waiting = {(0, int(period)): float(process.start[period]) for period in first}
    found: list[tuple[float, int, float]] = []
    queue, tried = sorted(waiting), 0
    while queue and len(found) + tried / _TRIES_PER_ARRIVAL < _MOST_ARRIVALS:
        now, period = key = heapq.heappop(queue)
        spend(_WORK_OF_A_STEP)
        chance = waiting.pop(key)
        found.append((now / ticks, period, chance))
        tried += len(steps[period])
        for delay, target, fraction in steps[period] if abs(chance) > _LEAST_CHANCE else ():
            if now + delay <= last:
                if (key := (now + delay, target)) not in waiting:
                    heapq.heappush(queue, key)
                waiting[key] = waiting.get(key, 0.0) + chance * fraction
    times, periods, chances = np.array(found).T
    known_until = queue[0][0] / ticks if queue else math.inf
    return Arrivals(times, periods.astype(int), chances, known_until, sum(map(abs, waiting.values())))


def has_reached(t: Floats, instant: Floats) -> Bools:
    """Whether t is at or past an instant. One that is no round binary number is allowed its rounding."""
    inexact = np.floor(instant * _ROUND_BINARY) != instant * _ROUND_BINARY
    return np.asarray(t >= instant * (1 - _ROUNDING * inexact))


def direct_part(process: Process, found: Arrivals, rewards: Sparse, t: Floats, integrate: bool) -> Floats:
    """The rewards earned in the periods that begin at `found`, as a row for each of the ordered times."""
    values = np.zeros((len(t), rewards.shape[1]))
    for period in sorted(set(found.periods.tolist())):
        profile, paid = process.profiles[period], rows_of(rewards, process.columns_of(period))
        if not paid.any():
            continue
        begun, chances = found.times[found.periods == period], found.chances[found.periods == period]
        used = paid.any(axis=1)
        if not integrate and not len(profile.declared_breaks) and not begun.any():
            if running := int(t.searchsorted(profile.end * (1 + _END_MARGIN), side="right")):
                values[:running] += chances.sum() * (profile.at(t[:running])[:, used] @ paid[used])
            continue
        over = np.searchsorted(begun, (t - profile.end) - _END_MARGIN * t)
        begun_by = np.searchsorted(begun, t * (1 + 2 * _ROUNDING), side="right")
        if integrate:
            whole = profile.integral_to(np.array([profile.end])) @ paid
            values += np.append(0, np.cumsum(chances))[over, None] * whole
        counts = begun_by - over
        for part in blocks(len(t), int(counts.max(initial=0)) * ORDER * profile.columns):
            time = np.repeat(np.arange(part.start, part.stop), counts[part])
            arrival = np.arange(len(time)) + np.repeat(begun_by[part] - counts[part].cumsum(), counts[part])
            real = has_reached(t[time], begun[arrival])
            time, arrival = time[real], arrival[real]
            age = _age(profile, t[time], begun[arrival])
            columns = profile.integral_to(age) if integrate else profile.at(age)
            np.add.at(values, time, chances[arrival, None] * (columns[:, used] @ paid[used]))
    return values


def _age(profile: Profile, t: Floats, begun: Floats) -> Floats:
    """t - begun, kept on the same side of each break as t is of that break's instant."""
    age = np.maximum(t - begun, 0)
    breaks = profile.declared_breaks
    if not len(breaks):
        return age
    nearest = breaks[np.searchsorted((breaks[1:] + breaks[:-1]) / 2, age)]
    passed = has_reached(t, begun + nearest)
    return np.where(passed, np.maximum(age, nearest), np.minimum(age, np.nextafter(nearest, 0)))


def remainder(process: Process, rewards: Sparse, followed: bool) -> RenewalEquation | None:
    """The equation for all that `direct_part` leaves, or None if that is nothing.

    It has a copy of each period that fixed times lead to. A copy earns nothing, passes its atoms on to
    copies, and its densities to the true periods. Unless fixed times were `followed`, only the start
    is copied.
    """
    count = len(process.profiles)
    column, target, factor = process.entries
    fixed, begins = process.atomic[column] & followed, process.start != 0
    if fixed.any():
        links = assembled(process.period_of[column[fixed]], target[fixed], factor[fixed] ** 2, (count, count))
        begins = reachable(links, begins)
    copied = np.flatnonzero(begins)
    copy_of = np.full(count, -1)
    copy_of[copied] = count + np.arange(len(copied))
    profiles, entries, offset = list(process.profiles), [process.entries], len(process.period_of)
    for period in copied.tolist():
        profile, columns = process.profiles[period], process.columns_of(period)
        leaving = (column >= columns.start) & (column < columns.stop)
        place, onward = offset + column[leaving] - columns.start, copy_of[target[leaving]]
        atoms = fixed[leaving]
        if atoms.any() and profile.table.present_between_breaks()[:, place[atoms] - offset].any():
            entries.append((place, target[leaving], factor[leaving]))
            entries.append((place[atoms] + profile.columns, onward[atoms], factor[leaving][atoms]))
            profile = _atoms_apart(profile)
        else:
            entries.append((place, np.where(atoms, onward, target[leaving]), factor[leaving]))
        profiles.append(profile)
        offset += profile.columns
    column, target, factor = (np.concatenate(part) for part in zip(*entries, strict=True))
    doubled = assembled(column, target, factor, (offset, len(profiles)))
    layered = Process(profiles, doubled, np.append(np.zeros(count), process.start[copied]))
    kept, numbers = layered.restricted_to_reached()
    quantities = np.arange(rewards.shape[1])
    paid = renumbered(entries_of(rewards), numbers, quantities, (len(kept.period_of), len(quantities)))
    return RenewalEquation(kept, paid) if paid.nnz else None


def _atoms_apart(profile: Profile) -> Profile:
    """The same profile, with its atoms moved to a second set of columns."""

    def function(x: Floats) -> Floats:
        return np.hstack([profile.values(x), np.zeros((len(x), profile.columns))])

    def sliver(low: float, high: float) -> Floats:
        assert profile.sliver is not None
        return np.append(profile.sliver(low, high), np.zeros(profile.columns))

    return attrs.evolve(
        profile,
        function=function,
        pointwise=None,
        columns=2 * profile.columns,
        atom_mass=np.hstack([np.zeros_like(profile.atom_mass), profile.atom_mass]),
        breaks=profile.delays,
        tolerance=attrs.evolve(
            profile.tolerance, noise=np.resize(profile.tolerance.noise, 2 * profile.columns)
        ),
        sliver=None if profile.sliver is None else sliver,
        known_totals=None,
        known_moments=None,
    )


def kinks(process: Process, horizon: float) -> Floats:
    """The times before `horizon` at which a solution may jump or bend visibly: sums of the breaks."""
    # For each period: a delay, the period that follows, and 1 if a density smooths the kink on the way.
    steps: dict[int, set[tuple[float, int, int]]] = defaultdict(set)
    for period, profile in enumerate(process.profiles):
        first, stop = process.links.indptr[period : period + 2]
        targets = process.links.indices[first:stop].tolist()
        steps[period] |= {(time, target, 0) for time, target, _ in atom_jumps(process, period)}
        steps[period] |= {(time, target, 1) for time in (0.0, *profile.delays.tolist()) for target in targets}
    queue = [(0, 0.0, int(period)) for period in np.flatnonzero(process.start)]
    seen: set[tuple[float, int]] = set()
    times: set[float] = set()
    while queue and len(times) < _MOST_KINKS:
        smoothings, now, period = heapq.heappop(queue)
        if (now, period) not in seen and smoothings <= _SMOOTHINGS_THAT_SHOW:
            spend(_WORK_OF_A_STEP * (1 + 3 * len(steps[period])))
            seen.add((now, period))
            times |= {
                time
                for delay in (0.0, *process.profiles[period].delays)
                if (time := _sum(now, delay)) < horizon
            }
            for delay, target, smooth in steps[period]:
                if now + delay < horizon:
                    heapq.heappush(queue, (smoothings + smooth, _sum(now, delay), target))
    found = np.array(sorted(times))
    return np.asarray(found[np.diff(found, prepend=0) > _SAME_KINK * found])


def _sum(first: float, second: float) -> float:
    """The sum of two times as the decimals that they were written as, so that 0.1 + 0.2 is 0.3."""
    if not (first and second):
        return first + second
    return float(Fraction(repr(float(first))) + Fraction(repr(float(second))))
