"""An upper bound on the frequency at which a process may still oscillate at a given time.

The spectrum of a nearly periodic process has narrow peaks. A filter that cuts off below the first peak gives
a flat curve, and refining it a little changes nothing, so the error would go unnoticed. The frequency is
therefore bounded beforehand, from each transition's typical time and spread. Every test here is a necessary
condition for oscillation, so the bound errs on the high side.
"""

import math

import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.caching import cached_property
from relgraph.kernel.profile import Profile
from relgraph.solvers.renewal.equation import RenewalEquation

# An oscillation that has decayed by exp(-this), about 1e-14, no longer matters.
_LOG_FAINT = 32.0
# The decay per transition is estimated from paths of up to this many transitions.
_STEPS = 16
# An oscillation that dies within fewer transitions than this has a broad spectrum, which refining sees.
_FEWEST_ROUNDS = 120
# With fewer gaps between fixed times than this, the smallest gap is taken as the period.
_FEW_ATOMS = 8
# Cycles are tried down to the shortest typical time over this, as sharp transitions have overtones.
_SHORTEST_CYCLE = 32
# And down to this fraction of t at the least, far past what any filter resolves.
_FINEST_CYCLE = 1e-9
# The ratio between successive lengths of cycle that are tried.
_CYCLE_RATIO = 1.5
# A transition that passes on less of a wave is not counted towards the length of a cycle.
_LEAST_GAIN = 1e-3
# A sum over histories above this is treated as divergent: the oscillation may survive.
_DIVERGENT = 100
# The common step is sought among the smallest gap over 1, 2, ... up to this.
_MOST_DIVISIONS = 10
# A ratio of gaps this close to a whole number is one.
_WHOLE = 1e-6
# A filter must reach this many times the frequency, as it passes only the lower part of its range.
_RESOLVING_MARGIN = 4


class ResonanceBound:
    """The columns of an equation, each by its typical time and width.

    Periods outside the mask `timed` take no time.
    """

    def __init__(self, equation: RenewalEquation, timed: Bools | None = None) -> None:
        self._equation, process = equation, equation.process
        counted = 1.0 if timed is None else timed[process.period_of, None]
        spreads = zip(*(profile.spreads for profile in process.profiles), strict=True)
        self._typical, self._width = (np.concatenate(part)[:, None] * counted for part in spreads)
        step = np.array([_common_step(profile) for profile in process.profiles])[process.period_of, None]
        self._shortest = np.where(self._width == 0, np.minimum(self._typical, step), self._typical)

    def narrowing(self, t: float, top_frequency: float) -> float:
        """The factor, 1 or more, by which a filter must be narrowed to pass any oscillation left at t."""
        resolved = 2 * np.pi * _RESOLVING_MARGIN / top_frequency
        if resolved < self._shortest_loop / 2:
            return 1.0
        shortest = max(
            self._shortest[self._shortest > 0].min(initial=t * _SHORTEST_CYCLE) / _SHORTEST_CYCLE,
            _FINEST_CYCLE * t,
        )
        cycle = t / 3 / _CYCLE_RATIO ** np.arange(max(np.log(t / 3 / shortest) / np.log(_CYCLE_RATIO), 0))
        cycle = cycle[cycle < resolved]
        for test in (self._sustained, self._excited):
            cycle = test(t, cycle) if len(cycle) else cycle
        return float(resolved / cycle.min(initial=resolved))

    @cached_property
    def _shortest_loop(self) -> float:
        """Every loop has a transition at least this long, so none sustains a cycle of under half that."""
        process = self._equation.process
        column, target, _ = process.entries
        if len(process.profiles) > _STEPS:
            return 0.0
        jumps = list(
            zip(
                process.period_of[column].tolist(),
                target.tolist(),
                self._shortest[column, 0].tolist(),
                strict=True,
            )
        )
        # From each period, the least that the longest transition can be on a path of so many.
        longest = [0.0] * len(process.profiles)
        for _ in process.profiles:
            longest, before = [math.inf] * len(longest), longest
            for source, onward, time in jumps:
                longest[source] = min(longest[source], max(time, before[onward]))
        return min(longest)

    def _gains(self, cycle: Floats) -> tuple[Floats, Bools, Bools]:
        """What each column keeps of a wave, whether it fits in a cycle, and whether it is long but sharp."""
        quick = self._shortest <= 2 * cycle
        sharp = (self._typical > 2 * cycle) & (self._width < cycle)
        return 1 / np.hypot(1, 2 * np.pi * self._width / cycle), quick, sharp

    def _sustained(self, t: float, cycle: Floats) -> Floats:
        """The lengths of cycle that quick transitions, anywhere, can make up and keep going until t."""
        process = self._equation.process
        column, target, factor = process.entries
        source, chance = (
            process.period_of[column],
            np.minimum(np.abs(factor * process.totals[column]), 1)[:, None],
        )
        kept, quick, sharp = self._gains(cycle)
        kept, quick, sharp = kept[column], quick[column], sharp[column]
        gain = chance * kept * quick
        # A long, sharp delay can set a quick cycle going at any time, so that it has had no time to fade.
        rounds = np.where(
            (sharp & (chance > 0)).any(axis=0), np.minimum(t / cycle, _FEWEST_ROUNDS), t / cycle
        )
        length = np.zeros((len(process.profiles), len(cycle)))
        np.maximum.at(length, source, np.minimum(self._typical[column], 2 * cycle) * (gain > _LEAST_GAIN))
        alive = length.sum(axis=0) >= cycle / 2
        left = np.ones_like(length)
        for steps in range(1, _STEPS + 1):
            if not alive.any():
                break
            left, before = np.zeros_like(left), left
            np.add.at(left, source, gain * before[target])
            alive &= (
                np.log(np.maximum(left.max(axis=0), 1e-300)) * np.maximum(rounds / steps, 1) > -_LOG_FAINT
            )
        return np.asarray(cycle[alive])

    def _excited(self, t: float, cycle: Floats) -> Floats:
        """Those for which some history from the start keeps its phase until t, by a Chernoff bound."""
        kept, quick, sharp = self._gains(cycle)
        credit = np.exp(_LOG_FAINT * np.minimum(self._typical / t, 1) * (quick | sharp))
        totals = np.nan_to_num(np.abs(self._equation.process.totals), posinf=0)[:, None]
        return np.asarray(cycle[~(self._equation.path_weights(totals * kept * credit) < _DIVERGENT)])


def _common_step(profile: Profile) -> float:
    """The shortest period that fixed times can cause: their common step, or for a few the least gap."""
    if len(profile.atom_times) < 2:
        return np.inf
    gaps = np.diff(profile.atom_times)
    if len(gaps) < _FEW_ATOMS:
        return float(gaps.min())
    ratios = np.outer(np.arange(1, _MOST_DIVISIONS + 1), gaps / gaps.min())
    whole = (np.abs(ratios - np.rint(ratios)) < _WHOLE).all(axis=1)
    return float(gaps.min() / (1 + np.argmax(whole))) if whole.any() else np.inf
