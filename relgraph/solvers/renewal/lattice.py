"""A Markov renewal process whose periods all end at fixed times, and so never forgets the time.

Its cycles then last whole multiples of one *span*, and each period begins only at its own offset within the
span. Late in time it does so with the span times its long-run frequency (Blackwell's theorem for a lattice).
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TypeAlias

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints, Sparse
from relgraph.kernel.process import Process
from relgraph.numerics.compressed import assembled
from relgraph.numerics.reachability import classes, reachable
from relgraph.solvers.renewal.fixed_times import Arrivals, atom_jumps, direct_part

# A span that is this fraction of the longest period comes from the rounding of unrelated times.
_NEGLIGIBLE_SPAN = 1e-10
# Each span within the longest period adds a term to every value.
_MOST_SPANS = 100_000
# The relative rounding error of a time that is moved to a later span, and of a sum over the spans.
_TIME_ROUNDING, _SUM_ROUNDING = 1e-15, 1e-14

# For each period, the fixed times at which it can end, each with the period that follows.
_Steps: TypeAlias = Mapping[int, list[tuple[Fraction, int]]]


@attrs.frozen(eq=False)
class Lattice:
    """Each period that recurs begins only at its entry in `offsets`, plus multiples of `span`.

    There are no `offsets` if they depend on what happened early on, or if the span is too fine to follow.
    It `is_flat` if no state's probability changes within the span, although its transitions keep to it.
    """

    process: Process
    span: Fraction
    offsets: Mapping[int, Fraction]
    is_flat: bool

    def instants(self, period: int, ages: Floats, horizon: float) -> Floats:
        """The times at which a period reaches some ages, from a span before 0 to past `horizon`."""
        firsts = [float((self.offsets[period] + _exact(age)) % self.span) for age in ages.tolist()]
        return np.add.outer(float(self.span) * np.arange(-1, horizon / float(self.span) + 1), firsts).ravel()

    def earned(
        self, frequencies: Floats, rewards: Sparse, t: Floats, integrate: bool
    ) -> tuple[Floats, Floats]:
        """The rates or totals of `rewards` at ordered times after a late span has begun, and rounding."""
        before = math.ceil(max(self.process.profiles[period].end for period in self.offsets) / self.span) + 1
        spans = range(before + math.ceil(t[-1] / self.span) + 1)
        times = np.array([float(offset + k * self.span) for offset in self.offsets.values() for k in spans])
        periods = np.repeat(list(self.offsets), len(spans))
        arrivals = Arrivals(times, periods, frequencies[periods] * float(self.span))
        later = (np.append(0.0, t) + float(before * self.span)) * (1 + _TIME_ROUNDING)
        values = direct_part(self.process, arrivals, rewards, later, integrate)
        return values[1:] - integrate * values[0], _SUM_ROUNDING * values[1:]


def lattice_of(process: Process) -> Lattice | None:
    """The lattice that a process keeps to for ever, or None if it forgets the time."""
    column, target, factor = process.entries
    possible, count = process.totals[column] * factor > 0, len(process.profiles)
    source = process.period_of[column[possible]]
    links = assembled(source, target[possible], factor[possible], (count, count))
    reached, (label, closed) = reachable(links, process.start != 0), classes(links)
    is_random = np.isin(np.arange(count), source[_have_densities(process, column[possible])])
    steps = {
        period: [(_exact(time), following) for time, following, _ in atom_jumps(process, period)]
        for period in np.flatnonzero(reached).tolist()
    }
    fates = [np.flatnonzero(label == fate) for fate in np.unique(label[reached & closed[label]])]
    lattices = [_within(process, steps, fate) for fate in fates if not is_random[fate].any()]
    if not (lattice := next(filter(None, lattices), None)):
        return None
    offsets, mismatch = _offsets(steps, np.flatnonzero(process.start).tolist())
    longest = max(process.profiles[period].end for period in lattice.offsets)
    if len(fates) > 1:
        return attrs.evolve(
            lattice, offsets={}, is_flat=all(of_fate.is_flat for of_fate in lattices if of_fate)
        )
    if is_random[reached].any() or mismatch % lattice.span or longest > _MOST_SPANS * lattice.span:
        return attrs.evolve(lattice, offsets={})
    return attrs.evolve(
        lattice, offsets={period: offsets[period] % lattice.span for period in lattice.offsets}
    )


def common_step(times: Iterable[Fraction]) -> Fraction:
    """The longest time of which all these are whole multiples."""
    times = list(times)
    ticks = math.lcm(*(time.denominator for time in times))
    return Fraction(math.gcd(*(int(time * ticks) for time in times)), ticks)


def _have_densities(process: Process, columns: Ints) -> list[bool]:
    periods = process.period_of[columns]
    return [
        not process.atomic[column]
        or bool(process.profiles[period].table.total[column - process.bounds[period]])
        for column, period in zip(columns.tolist(), periods.tolist(), strict=True)
    ]


def _within(process: Process, steps: _Steps, periods: Ints) -> Lattice | None:
    """The lattice of a closed class, with time counted from its first period."""
    offsets, span = _offsets(steps, [int(periods[0])])
    profiles = [process.profiles[period] for period in offsets]
    if not span or span < _NEGLIGIBLE_SPAN * max(profile.end for profile in profiles):
        return None
    is_flat = all(profile.held == 1 for profile in profiles) and not any(x % span for x in offsets.values())
    return Lattice(process, span, offsets, is_flat)


def _offsets(steps: _Steps, first: list[int]) -> tuple[dict[int, Fraction], Fraction]:
    """When each period begins by one path from the `first`, and the step by which other paths differ."""
    offsets, waiting, gaps = dict.fromkeys(first, Fraction(0)), list(first), set[Fraction]()
    while waiting:
        period = waiting.pop()
        for time, following in steps[period]:
            if following not in offsets:
                offsets[following] = offsets[period] + time
                waiting.append(following)
            gaps.add(offsets[period] + time - offsets[following])
    return offsets, common_step(gaps)


def _exact(time: float) -> Fraction:
    """A time as the decimal that it was written as."""
    return Fraction(repr(time))
