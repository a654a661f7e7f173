"""When an independent module does something abrupt: fixed instants, kinks, narrow peaks, and periods."""

import math
from collections.abc import Iterable
from fractions import Fraction

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.modules import Module
from relgraph.dsl.components import Component
from relgraph.errors import UnsupportedError, listed
from relgraph.kernel.lowering import Lowering, Start
from relgraph.laws import Law
from relgraph.numerics.cumulative import MOST_PANELS
from relgraph.solvers.renewal import fixed_times

# A step of time this small beside a cycle is as good as none.
_FINE = 1e-10


@attrs.frozen(eq=False)
class Timetable:
    """One copy's curves bend at `kinks`. It makes change k at exactly `instants[i]` with `chances[k, i]`."""

    kinks: Floats
    instants: Floats
    chances: Floats


def timetable(module: Module, horizon: float) -> Timetable:
    """The timetable of a module up to `horizon`."""
    structure, changes = module.structure, module.changes.shape[1]
    breaks = np.concatenate([np.zeros(0), *(law._breaks() for law in module.timed.values())])
    fixed = any(len(law._atoms()[0]) for law in module.timed.values())
    if not fixed and (structure.kind == "general" or not ((breaks > 0) & (breaks < np.inf)).any()):
        return Timetable(breaks, np.zeros(0), np.zeros((changes, 0)))
    if structure.kind == "general":
        raise UnsupportedError(f"Fixed times run together with other timers among {listed(module.timed)}.")
    lowered = Lowering(structure).lower(Start(structure.initial))
    process, arrivals = lowered.process, fixed_times.arrivals(lowered.process, horizon)
    paid = lowered.firing @ np.array([module.edges(k) for k in range(changes)], dtype=float).T
    instants, chances = [], []
    for period in np.unique(arrivals.periods).tolist():
        profile, own = process.profiles[period], arrivals.periods == period
        if arrivals.lost or own.sum() * len(profile.atom_times) > 100 * MOST_PANELS:
            raise too_abrupt(horizon)
        masses = profile.atom_mass @ paid[process.columns_of(period)]
        instants.append(np.add.outer(arrivals.times[own], profile.atom_times).ravel())
        chances.append(np.multiply.outer(arrivals.chances[own], masses).reshape(-1, changes))
    times, masses = np.concatenate(instants), np.vstack(chances)
    kept = fixed_times.has_reached(np.array(horizon), times) & masses.any(axis=1)
    return Timetable(fixed_times.kinks(process, horizon), times[kept], masses[kept].T)


def too_abrupt(horizon: float) -> UnsupportedError:
    """The error for curves that cannot be integrated piece by piece."""
    return UnsupportedError(
        f"The components' fixed or nearly fixed times cut the time up to {horizon:g} into over "
        f"{MOST_PANELS:,} pieces, the most that are integrated."
    )


def marks(module: Module, horizon: float) -> Floats:
    """Times between which a quadrature misses no peak. They are round in binary, so modules share them."""
    every = [law for cycle in module.cycles for law in cycle]
    found = [2 ** np.floor(np.log2([law.ppf(0.5) or horizon for law in every]))]
    with np.errstate(all="ignore"):
        for law in (law for law in module.timed.values() if not _is_discrete(law)):
            own = np.unique(law._landmarks())
            found.append(_rounded(own[np.minimum(law.cdf(own), law.sf(own)) > 1e-16]))
        if len(every) > 1 or not isinstance(module.part, Component):
            found += [_rounded(_echoes(cycle, horizon)) for cycle in (*module.cycles, every)]
    return np.concatenate(found)


def _echoes(cycle: list[Law], horizon: float) -> Floats:
    """Times six deviations apart, until the peaks at the ends of successive cycles have run together."""
    mean, variance = sum(law.mean() for law in cycle), sum(law.var() for law in cycle)
    if not 0 < variance < mean * mean / 16:
        return np.zeros(0)
    step = 3 * math.sqrt(variance) / mean
    last = math.sqrt(min(horizon / mean, 1.2 * mean * mean / variance))
    if last - 0.9 > step * MOST_PANELS:
        raise too_abrupt(horizon)
    return np.asarray(mean * np.arange(0.9, last + 2 * step, step) ** 2)


def _rounded(times: Floats) -> Floats:
    """Those of the ordered times that lie close together, each to about its distance from the next."""
    gaps = np.minimum(np.diff(times, prepend=0), np.diff(times, append=np.inf))
    close = (gaps > 0) & (gaps < times / 4)
    grain = 2 ** np.floor(np.log2(gaps[close]))
    return np.asarray(np.round(times[close] / grain) * grain)


def _is_discrete(law: Law) -> bool:
    return bool(law._atoms()[1].sum() > 1 - 1e-12)


def _common_step(times: Iterable[Fraction]) -> Fraction:
    times = list(times)
    ticks = math.lcm(*(time.denominator for time in times))
    return Fraction(math.gcd(*(int(time * ticks) for time in times)), ticks)


def rhythm(module: Module) -> tuple[bool, bool]:
    """Whether a module keeps for ever to a lattice of instants, and whether it also swings with a period."""
    cycles = [cycle for cycle in module.cycles if len(cycle) > 1]
    if not isinstance(module.part, Component):
        fixed = any(
            _is_discrete(life)
            and (_is_discrete(repair) or (repair._end() < np.inf and len(module.shown) > 1))
            for life, repair in cycles
        )
        return fixed, fixed
    if not cycles or not all(map(_is_discrete, cycles[0])):
        return False, False
    lives, repairs = ([Fraction(repr(x)) for x in law._atoms()[0].tolist()] for law in cycles[0])
    period = _common_step([*(x + repairs[0] for x in lives), *(lives[0] + x for x in repairs)])
    coarse = period > _FINE * max(lives)
    return coarse, coarse and period != _common_step([*lives, *repairs])
