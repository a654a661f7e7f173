"""Edges of panels, placed so that quadrature misses none of a module's short outages and narrow peaks."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.assembly.independence.modules import Module
from relgraph.engines.operating_time.lowering import lowered
from relgraph.engines.product_form.periodicity import is_stepped_by_dates
from relgraph.errors import UnsupportedError
from relgraph.kernel.process import Process
from relgraph.laws import Law
from relgraph.numerics.cumulative import MOST_PANELS, ladders
from relgraph.solvers.renewal.fixed_times import atom_jumps
from relgraph.structure import Structure

# A tail of less probability than this is lost in rounding, and needs no panel.
_NEGLIGIBLE_TAIL = 1e-16
# A cycle gives separate peaks if its squared mean is over this many times its variance.
_SHARP_CYCLE = 16
# After this many times mean² / variance cycles, the peaks have decayed by exp(-2π² 1.2), under 1e-10.
_PEAKS_MERGED = 1.2
# The square root of the number of cycles at the first edge, which so comes before the first peak.
_FIRST_EDGE = 0.9
# Edges further apart than their time over this add little to the octaves at which panels end anyway.
_CLOSE = 4
# Atoms whose probabilities sum to within this of 1 are the whole distribution.
_MASS_ROUNDING = 1e-12
# The quantiles that show how soon a time can end. One that adds under this share of the median is ignored.
_EARLY_CHANCES, _NEGLIGIBLE_SHARE = np.array([1e-4, 1e-3, 1e-2, 0.1, 0.5]), 1e-8
# A peak can hide between nodes if its distance from the last edge is over this many deviations.
_NARROW = 16
# A cycle whose mean is over this many deviations is sure to hold a narrow time.
_VERY_NARROW = 64
# So many deviations from its middle, a peak is over.
_FLANK = 6.0
# Chains of narrow times after a date are followed this far: a test, a delivery, a repair and a restart.
_LONGEST_CHAIN = 3
# A peak with less probability than this is not followed.
_NEGLIGIBLE_PEAK = 1e-12
# A longer mean stands for a period that never ends, and its square would overflow.
_LONGEST_MEAN = 1e150


def too_many_panels(horizon: float) -> UnsupportedError:
    """The error for curves that cannot be integrated piece by piece."""
    return UnsupportedError(
        f"The components' fixed or nearly fixed times cut the time up to {horizon:g} into over "
        f"{MOST_PANELS:,} pieces, the most that are integrated."
    )


def is_narrow(law: Law) -> bool:
    """Whether a time is fixed or nearly so."""
    return bool(_NARROW**2 * law.var() < law.mean() ** 2)


def time_scale(structure: Structure, laws: Iterable[Law]) -> float:
    """About the shortest time in which a probability can rise and fall, among these laws and the rates."""
    scales = [1 / structure.rate.max()] if structure.rate.any() else []
    for law in laws:
        # A quantile over its chance is one over the mean density so far, which shows a mixture's quick part.
        times = law.ppf(_EARLY_CHANCES)
        counts = times * _EARLY_CHANCES > _NEGLIGIBLE_SHARE * (times[-1] or law.mean())
        scales += (times / _EARLY_CHANCES)[counts].tolist() or [law.mean() or math.inf]
    return float(min(scales, default=math.inf))


def after_dates(dates: Floats, laws: list[Law], scale: float, horizon: float) -> Floats:
    """Edges for what the ordered `dates` set off: a ladder after each, and after chains of narrow times."""
    narrow = [(law.mean(), law.var()) for law in laws if is_narrow(law) and law.mean() < horizon]
    chains = (itertools.combinations(narrow, count) for count in range(1, _LONGEST_CHAIN + 1))
    flanks = {
        mean + side * _FLANK * math.sqrt(variance)
        for mean, variance in (np.sum(chain, axis=0) for chain in itertools.chain(*chains))
        for side in (-1, 1)
    }
    ends = np.add.outer(dates, list(flanks)).ravel()
    origins = np.union1d(dates, ends[ends < horizon])
    return np.append(ends, ladders(origins, scale, horizon))


def around_pulses(process: Process, horizon: float) -> Floats:
    """Edges around the nearly fixed times at which periods begin, as the tenth planned replacement does.

    The mean and the variance of each such *pulse* are followed until it is too wide to hide.
    """
    source, target, chance, mean, variance = _jumps(process)
    cycle = np.unique(mean[_SHARP_CYCLE * variance < mean**2]).sum()
    first = np.flatnonzero(process.start)
    pulses = np.array([first, process.start[first], 0 * first, 0 * first])
    edges, count = [np.zeros(0)], 0
    for _ in range(MOST_PANELS):
        pulse, jump = np.nonzero(pulses[0][:, None] == source)
        period, (chances, times, variances) = target[jump], pulses[1:, pulse]
        chances, times, variances = chances * chance[jump], times + mean[jump], variances + variance[jump]
        deviations = np.sqrt(variances)
        kept = (_NARROW * deviations < cycle) & (times - _FLANK * deviations < horizon)
        if not (kept := kept & (chances > _NEGLIGIBLE_PEAK)).any():
            break
        pulses = _merged(np.array([period, chances, times, variances])[:, kept])
        if (count := count + pulses.shape[1]) > _NARROW * MOST_PANELS:
            raise too_many_panels(horizon)
        edges.append(_flanks(*pulses[2:, (pulses[3] > 0) & (_NARROW**2 * pulses[3] < pulses[2] ** 2)]))
    return np.unique(np.concatenate(edges))


def _jumps(process: Process) -> Floats:
    """For each way in which a period ends, as rows: that period, the next, the chance, mean and variance."""
    rows = [
        (period, target, chance, time, 0.0)
        for period in range(len(process.profiles))
        for time, target, chance in atom_jumps(process, period)
    ]
    moments: dict[int, Floats] = {}
    for column, target, factor in zip(*(part.tolist() for part in process.entries), strict=True):
        profile = process.profiles[period := int(process.period_of[column])]
        if id(profile) not in moments:
            with np.errstate(all="ignore"):
                if len(profile.atom_times):
                    totals, means = profile.table.total, profile.table.moment / profile.table.total
                    moments[id(profile)] = np.array(
                        [totals, means, profile.table.second_moment(means) / totals]
                    )
                else:
                    moments[id(profile)] = np.array([profile.totals, *profile.conditional_moments()])
        total, mean, variance = moments[id(profile)][:, column - process.bounds[period]]
        rows += (
            [(period, target, factor * total, mean, variance)] if total > 0 and mean < _LONGEST_MEAN else []
        )
    return np.array(rows).reshape(-1, 5).T


def _merged(pulses: Floats) -> Floats:
    """One pulse for all those of a period that are about as wide, and lie within their width."""
    periods, chances, times, variances = pulses
    grains = 2 ** np.floor(np.log2(np.maximum(np.sqrt(variances), _MASS_ROUNDING * times) + 1e-300))
    keys = np.array([periods, grains, np.floor(times / grains)])
    _, first, place = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    return np.array([periods[first], np.bincount(place.ravel(), chances), times[first], variances[first]])


def _flanks(times: Floats, variances: Floats) -> Floats:
    """Edges on either side of each pulse. They are round in binary, so that close pulses share them."""
    deviations = np.sqrt(variances)
    grains = 2 ** np.ceil(np.log2(2 * _FLANK * deviations))
    first = np.floor((times - _FLANK * deviations) / grains)
    return np.asarray((first + np.arange(3)[:, None]) * grains).ravel()


def panel_edges(module: Module, horizon: float) -> Floats:
    """Times between which quadrature misses no peak. They are round in binary, so many modules coincide."""
    system = module.system
    if not module.is_constant and system.is_solved_in_parts:
        return np.concatenate([panel_edges(part, horizon) for part in system.decomposition.modules])
    laws = [law for cycle in module.cycles for law in cycle]
    found = [2 ** np.floor(np.log2([law.ppf(0.5) or horizon for law in laws]))]
    if module.outcome is None and not isinstance(system.prepared(lowered), str):
        # Its timeline has the edges that its peaks need.
        return found[0]
    with np.errstate(all="ignore"):
        for law in (law for law in module.timed.values() if not _is_discrete(law)):
            marks = np.unique(law._landmarks())
            found.append(_rounded(marks[np.minimum(law.cdf(marks), law.sf(marks)) > _NEGLIGIBLE_TAIL]))
        if len(laws) > 1:
            cycles = [*module.cycles, laws]
            if system.is_listed and not is_stepped_by_dates(module):
                # Equal panels would be far too many for these, whose pulses are followed one by one.
                cycles = [cycle for cycle in cycles if not _is_very_narrow(cycle)]
            found += [_rounded(_renewal_peaks(cycle, horizon)) for cycle in cycles]
    return np.concatenate(found)


def _is_very_narrow(cycle: list[Law]) -> bool:
    return bool(_VERY_NARROW**2 * sum(law.var() for law in cycle) < sum(law.mean() for law in cycle) ** 2)


def _renewal_peaks(cycle: list[Law], horizon: float) -> Floats:
    """Times six deviations apart, until the peaks at the ends of successive cycles have run together."""
    mean, variance = sum(law.mean() for law in cycle), sum(law.var() for law in cycle)
    if not 0 < variance < mean * mean / _SHARP_CYCLE:
        return np.zeros(0)
    step = 3 * math.sqrt(variance) / mean
    last = math.sqrt(min(horizon / mean, _PEAKS_MERGED * mean * mean / variance))
    if last - _FIRST_EDGE > step * MOST_PANELS:
        raise too_many_panels(horizon)
    return np.asarray(mean * np.arange(_FIRST_EDGE, last + 2 * step, step) ** 2)


def _rounded(times: Floats) -> Floats:
    """The ordered times that lie close together, each rounded to about the gap to its neighbour."""
    gaps = np.minimum(np.diff(times, prepend=0), np.diff(times, append=np.inf))
    close = (gaps > 0) & (gaps < times / _CLOSE)
    grain = 2 ** np.floor(np.log2(gaps[close]))
    return np.asarray(np.round(times[close] / grain) * grain)


def _is_discrete(law: Law) -> bool:
    return bool(law._atoms()[1].sum() > 1 - _MASS_ROUNDING)
