"""Numerical Laplace inversion by the Fourier-series method (Abate and Whitt, 1992), with error control.

One inversion contour, a Bromwich line, is reused for nearby times. The *band* is the difference between two
filters on the series, and estimates the truncation error. Where the error is too large, the remedies are a
correction for nearby kinks, a finer filter, and for a tiny value a contour through its saddle point
(Choudhury and Whitt, 1997) or a longer period.
"""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Complexes, Floats, Ints
from relgraph.numerics.fourier import BromwichLine, Filter, Precision, horizon_for_fft, octaves
from relgraph.solvers.renewal.delay_expansion import (
    ALIAS,
    JUST_AFTER,
    LOCAL,
    MAIN,
    VALUE,
    DelayedKernel,
    DelayExpansion,
    KinkCorrection,
    WindowTest,
    offsets_from,
    split,
)
from relgraph.solvers.renewal.equation import RenewalEquation
from relgraph.solvers.renewal.resonance import ResonanceBound
from relgraph.solvers.solution import SMALL_QUANTITY_ERROR, Accuracy, Mode

# For absolute errors down to 1e-8, for the usual case, and for errors near rounding.
_QUICK = Precision(steepness=4.75, alias_log=26.5, stretch=2.3)
_USUAL = Precision(steepness=5.0, alias_log=30.0, stretch=3.0)
_FINE = Precision(steepness=5.8, alias_log=40.0, stretch=10.0)
# If refining gains only a factor of the filter's width, the error is 2.5 times the last change.
SAFETY = 3.0
# The rounding error of a series, relative to the sum of the sizes of its terms.
ROUNDING = 8e-16
# Limits on one contour: its points, for memory, and points times the work of each, for time.
_MOST_POINTS = 400_000
_MOST_WORK = 6e8
# With more breaks, or sums of them in a window, a finer filter is cheaper than a correction for each.
_FEW_BREAKS = 150
# Bounds the work on tiny values, as each saddle point needs contours of its own.
_MOST_SADDLES = 300
# The largest ratio of times on one contour, for a small and smooth model.
_WIDEST_RUN = 10
# More delayed terms than this are slow to invert one by one, and cancel.
_MOST_TERMS = 16
# The transform at the real point `_PROBE_LOG / period` measures the curve's level, and so the aliasing.
_PROBE_LOG = 4.0
# The error allowed when no accuracy is given, as a fraction of the curve's level.
_FRACTION_OF_LEVEL = 5e-10
# The smallest absolute errors for which `_QUICK` and `_USUAL` are chosen.
_QUICK_TOL = 1e-8
_USUAL_TOL = 3e-10
# With fewer periods, the overhead of a contour outweighs the cost of making it longer.
_FEW_PERIODS = 12
# The ratio of times on one contour otherwise. Its points grow in proportion.
_USUAL_RUN = 4
# A contour may have this many points however large the model is.
_LEAST_POINTS = 2000
# If a resonance needs a window this much below the finest, nothing is known of the error.
_OUT_OF_REACH = 4
# A relative change below these that will not shrink is rounding. The first is for `Accuracy.is_aim`.
_NOISE_IF_AIM = 1e-6
_NOISE = 1e-9
# A refinement that lowers the change by less than this factor has stalled.
_LEAST_PROGRESS = 1.3
# Within this factor of the finest window, so small a change is not worth the cost of refining.
_NEAR_FINEST = 8
# Windows are halved down to the first time over this. Convergence is then slow, so they are cut in three.
_NARROW_WINDOW = 16
# The most by which `_FINE` can be expected to lower rounding and aliasing.
_GAIN_OF_A_LONGER_PERIOD = 2e3
# It is tried only if the truncation error is within this factor of those.
_FLOOR_DOMINATES = 20
# Delayed terms below this fraction of the error allowed are left out.
_NEGLIGIBLE_TERM = 1e-3
# The rough cost of correcting one quantity at one time for one delay.
_WORK_OF_A_CORRECTION = 1000
# The rough cost of one delayed term at one point.
_WORK_OF_A_TERM = 10
# A density times t above this, with three correct digits, is an infinite one read at `JUST_AFTER`.
_INFINITE_DENSITY = 1e30
_THREE_DIGITS = 1e-3
# The most by which a correction's own filter is narrowed.
_MOST_SHARPNESS = 16
# An error this far below the curve's level is rounding, which only a tilt can lower.
_LOST_IN_ROUNDING = 1e-8
# A tilt or a delayed term suits only nearby times: those within this ratio.
_TILTED_RUN = 1.2
# The terms' errors add up and the terms may cancel, so each is solved this much more accurately.
_TERM_MARGIN = 100
# Functions are cut off at this many times t, which is about as far as an inversion at t reads them.
_SADDLE_REACH = 1.6
# A probe for the terms that have begun by t reads functions a little past t.
_PROBE_REACH = 1.1
# The tilts that are tried, times t. exp(380 × `_SADDLE_REACH`) is still a float.
_SLOPES = np.geomspace(2, 380, 48)
# A tilt is worth its contours if it lowers the logarithm of the Chernoff bound by this much.
_LEAST_LOG_GAIN = 2
# The errors of an integrand's early octaves add up, so each may use one part in this many of what is allowed.
_EARLY_OCTAVES = 32
_NO_ROWS = np.zeros(0, dtype=int)


@attrs.define(eq=False)
class Inverted:
    """Values with a row for each time, and the two parts of their error.

    Refining lowers `truncation` but not `floor`. `level` is the size of the curve on the way there.
    """

    values: Floats
    truncation: Floats
    floor: Floats
    level: Floats

    @property
    def error(self) -> Floats:
        """The whole estimated error."""
        return self.truncation + self.floor

    def at(self, rows: Ints | slice) -> "Inverted":
        """Some of its rows."""
        return Inverted(self.values[rows], self.truncation[rows], self.floor[rows], self.level[rows])

    def improve(self, rows: Ints, other: "Inverted") -> None:
        """Take the entries of `other`, which holds these rows, that have a smaller error."""
        held = self.truncation[rows] + self.floor[rows]
        better = (other.error < held) | np.isinf(held)
        is_all_better = better.all()
        for name in ("values", "truncation", "floor"):
            kept, new = getattr(self, name), getattr(other, name)
            kept[rows] = new if is_all_better else np.where(better, new, kept[rows])


def _nothing_known(shape: tuple[int, ...]) -> Inverted:
    return Inverted(*(np.full(shape, fill) for fill in (0.0, np.inf, 0.0, 0.0)))


def _precision_for(accuracy: Accuracy | None) -> Precision:
    if accuracy is None:
        return _USUAL
    if accuracy.relative is None and accuracy.absolute >= _QUICK_TOL:
        return _QUICK
    return _USUAL if accuracy.absolute > _USUAL_TOL else _FINE


class LaplaceInversion:
    """Inverts an equation's rewards, or their integrals, at positive times in order.

    `known` is the rest of each value, which the accuracy is judged with. With no `accuracy`, it is held
    near rounding beside the curve's own level. `continuous` says that the rewards cannot jump.
    """

    def __init__(
        self,
        equation: RenewalEquation,
        t: Floats,
        known: Floats,
        accuracy: Accuracy | None,
        mode: Mode,
        continuous: bool,
    ) -> None:
        self.equation, self.t, self.known, self.accuracy = equation, t, known, accuracy
        self.integrate, self.continuous = mode is not Mode.RATE, continuous
        self.unit = t[:, None] if mode is Mode.AVERAGE else np.ones((len(t), 1))
        self.precision = _precision_for(accuracy)
        delays = np.concatenate(list({id(p): p.delays for p in equation.process.profiles}.values()))
        self.breaks, self._longest_delay = len(delays), delays.max(initial=0)
        self.resonance, self.corrected = ResonanceBound(equation), False
        self.best = _nothing_known(known.shape)
        self._may_fall = not self.integrate

    def run(self) -> Inverted:
        """The best estimate at every time."""
        every = np.arange(len(self.t))
        cheap = (
            (self.precision is _QUICK or self.accuracy is None or self.accuracy.integrated_to)
            and not self.breaks
            and len(self.equation.process.profiles) < _FEW_PERIODS
        )
        if cheap:
            self._reuse_contours(every)
        else:
            for run in octaves(self.t, _USUAL_RUN):
                self._refine(every[run], 0.0)
        if self.accuracy is not None and len(self._unmet(every)):
            if self.accuracy.relative is not None and self.known.shape[1] == 1:
                self._try_saddles()
            self._try_longer_periods(self._unmet(every))
            if self.accuracy.relative is not None and self.breaks:
                self._try_term_by_term(self._unmet(every))
        return self.best

    def _reuse_contours(self, rows: Ints) -> None:
        """Work back from the last time. Each contour also answers as many earlier times as it can."""
        while len(rows):
            first, last = self.t[rows[[0, -1]]]
            # The run begins no earlier than is needed for its contour to answer the first time too.
            earliest = max(last / _WIDEST_RUN, min(first * _WIDEST_RUN, last / 2))
            run = int(self.t[rows].searchsorted(first if first * _WIDEST_RUN >= last else earliest))
            # A feature at a time this close to the window is still wide enough to show in the band.
            near = int(self.t[rows].searchsorted(min(self.t[rows[run]], last / 2) / _WIDEST_RUN))
            main, earlier = self._refine(rows[run:], 0.0, rows[near:run])
            rows = rows[: run - self._take_earlier(main, rows[near:run], earlier)]

    def _allowed(self, rows: Ints, values: Floats) -> Floats:
        if self.accuracy is None:
            return np.asarray(_FRACTION_OF_LEVEL * np.maximum(self.best.level[rows], np.abs(values)))
        allowed = self.unit[rows] * self.accuracy.allowed((self.known[rows] + values) / self.unit[rows]) / 2
        if not (span := self.accuracy.integrated_to):
            return allowed
        # An early value counts for as little as the time up to it does. Later times are solved first.
        solved = (self.t <= span)[:, None] & (self.best.error < _THREE_DIGITS * np.abs(self.best.values))
        areas = np.abs(self.known + self.best.values) * self.t[:, None]
        mean = areas.max(axis=0, where=solved, initial=0) / span
        return np.maximum(allowed, self.accuracy.allowed(mean) * span / (_EARLY_OCTAVES * self.t[rows, None]))

    def _unmet(self, rows: Ints) -> Ints:
        return np.asarray(
            rows[(self.best.error[rows] > self._allowed(rows, self.best.values[rows])).any(axis=1)]
        )

    def _improvable(self, rows: Ints, estimate: Inverted) -> Ints:
        """The places in `rows` where the error is too large and a finer filter could lower it."""
        too_large = estimate.error > self._allowed(rows, estimate.values)
        return np.nonzero((too_large & (estimate.truncation > estimate.floor)).any(axis=1))[0]

    def _refine(self, rows: Ints, tilt: float, earlier: Ints = _NO_ROWS) -> tuple[Filter, Inverted]:
        """Narrow the filter until `rows` are met or it stops helping. Returns it, and its `earlier` rows."""
        first, last = self.t[rows[[0, -1]]]
        horizon = horizon_for_fft(self.t[rows], self.precision.stretch)
        main = Filter(horizon, float(min(first, last / 2)), self.precision, tilt)
        most_points = min(_MOST_POINTS, max(_MOST_WORK / self.equation.work, _LEAST_POINTS))
        finest = main.window * main.line().count / most_points
        needed = self.resonance.narrowing(first, main.top_frequency)
        window = max(main.window / needed, finest)
        unresolvable = main.window / needed < finest / _OUT_OF_REACH
        sharpness, previous, stalls = 1.0, np.inf, 0
        while True:
            main = Filter(horizon, window, self.precision, tilt)
            whole, band = self._summed(main, np.concatenate([earlier, rows]))
            asked = slice(len(earlier), None)
            estimate, band = whole.at(asked), band[asked]
            if not tilt:
                self.best.level[rows] = estimate.level
            unmet = self._improvable(rows, estimate)
            few = self.breaks <= _FEW_BREAKS and window < _FEW_BREAKS * self._longest_delay
            if self.breaks and len(unmet) and (few or window <= finest):
                sharpness = self._correct(main, rows, unmet, estimate, band, sharpness)
                unmet = self._improvable(rows, estimate)
            if unresolvable:
                estimate.floor += np.abs(estimate.values) + estimate.level
            self.best.improve(rows, estimate)
            if not len(unmet) or window <= finest or unresolvable:
                return main, whole.at(slice(len(earlier)))
            # Rounding that the floor does not account for shows as a tiny change that will not shrink.
            size = estimate.level + np.abs(estimate.values) + 1e-300
            change = np.median((estimate.truncation / size)[unmet].max(axis=1))
            small = _NOISE_IF_AIM if self.accuracy is not None and self.accuracy.is_aim else _NOISE
            stalls = stalls + 1 if previous / _LEAST_PROGRESS < change < small else 0
            negligible = change < small and window < _NEAR_FINEST * finest
            if stalls == 2 or negligible:
                return main, whole.at(slice(len(earlier)))
            rows, previous = rows[unmet], change
            window = max(window / (2 if window > first / _NARROW_WINDOW and not self.breaks else 3), finest)

    def _try_longer_periods(self, rows: Ints) -> None:
        """A longer period lets less alias in and magnifies rounding less, which gains up to three digits."""
        floor, allowed = self.best.floor[rows], self._allowed(rows, self.best.values[rows])
        is_in_reach = floor < _GAIN_OF_A_LONGER_PERIOD * allowed
        is_mostly_floor = self.best.truncation[rows] < _FLOOR_DOMINATES * floor
        rows = rows[(is_in_reach & is_mostly_floor).all(axis=1)]
        if self.precision is not _FINE:
            self.precision = _FINE
            for run in octaves(self.t[rows], _USUAL_RUN):
                self._refine(rows[run], 0.0)

    def _take_earlier(self, main: Filter, rows: Ints, estimate: Inverted) -> int:
        """Keep a contour's earlier times, back to where its band is too large. Returns their number."""
        estimate.truncation *= SAFETY
        missed = ~(estimate.error <= self._allowed(rows, estimate.values)).all(axis=1)
        met = slice(np.nonzero(missed)[0].max(initial=-1) + 1, None)
        if not len(rows := rows[met]) or self.resonance.narrowing(self.t[rows[0]], main.top_frequency) > 1:
            return 0
        self.best.improve(rows, estimate.at(met))
        return len(rows)

    def _transform(self, line: BromwichLine) -> Complexes:
        transform = self.equation.solve(*self.equation.columns(line))
        return transform / line.points if self.integrate else transform

    def _summed(self, main: Filter, rows: Ints) -> tuple[Inverted, Complexes]:
        """The filtered series at these times, and its band. A last, real point shows the curve's level."""
        t, line = self.t[rows], main.line((main.tilt + _PROBE_LOG / main.period,))
        transform = self._transform(line)
        terms, at_probe = main.weights(line)[:, None] * transform[:, :-1], transform[:, -1]
        values, band = line.series(terms, t).transpose(0, 2, 1)
        rounding = np.exp(line.damping * t)[:, None] * (ROUNDING * np.abs(terms[0]).sum(axis=1))
        level = np.exp(main.tilt * t)[:, None] * (np.abs(at_probe) * (_PROBE_LOG / main.period))
        alias = level * math.exp(_PROBE_LOG * (1 + 1 / self.precision.stretch) - self.precision.alias_log)
        estimate = Inverted(values.real, SAFETY * np.abs(band), rounding + alias, level)
        if (failed := ~np.isfinite(estimate.error)).any():
            estimate.values[failed], estimate.truncation[failed], estimate.floor[failed] = 0, 0, np.inf
        return estimate, band

    def _terms(self, lines: list[BromwichLine]) -> DelayedKernel:
        profiles = self.equation.process.profiles
        distinct = {id(profile): profile for profile in profiles}
        done = {key: split(profile, lines, by_delay=True) for key, profile in distinct.items()}
        columns = np.vstack([done[id(profile)][0][0] for profile in profiles])
        leak = self.equation.leak_by_subtraction(columns)
        delayed = []
        for period, profile in enumerate(profiles):
            pieces, known_leak = done[id(profile)]
            if known_leak is not None:
                leak[period] = known_leak
            delayed += [
                (period, (time,), piece) for time, piece in zip(profile.delays, pieces[1:], strict=True)
            ]
        periods, delays, values = (list(part) for part in zip(*delayed, strict=True))
        return DelayedKernel(columns, leak, periods, delays, values)

    def _correct(
        self,
        main: Filter,
        rows: Ints,
        unmet: Ints,
        estimate: Inverted,
        band: Complexes,
        sharpness: float,
    ) -> float:
        """Correct `estimate` at the places `unmet`. Returns the sharpness for the next attempt."""
        t, local = self.t[rows[unmet]], main.local_line()
        probe = BromwichLine(local.damping, main.probe_frequency, 2, local.reach)
        scale = abs(probe.points[1]) if not self.integrate else 1.0
        least = _NEGLIGIBLE_TERM * max(
            self._allowed(rows, estimate.values)[unmet].min(), estimate.floor[unmet].min()
        )
        horizon, near = np.array([t[-1] + main.window]), WindowTest([t], [main.window])
        expansion = DelayExpansion(
            self.equation, self._terms([probe]).at(slice(1, 2)), scale, least, horizon, near
        )
        delays = expansion.delays[:, 0]
        low = np.searchsorted(t, delays - main.window, side="right")
        high = np.searchsorted(t, delays + main.window)
        quantities = estimate.values.shape[1]
        if not len(delays) or (high - low).sum() * quantities * _WORK_OF_A_CORRECTION > _MOST_WORK:
            return sharpness
        # Each delay is paired with every time within its window.
        node = np.repeat(np.arange(len(delays)), high - low)
        time = np.arange(len(node)) + np.repeat(high - (high - low).cumsum(), high - low)
        offsets = offsets_from(t[time], delays[node], 0.0 if self.continuous else JUST_AFTER, t[time])
        correction = KinkCorrection(main, offsets, sharpness)
        work_of_a_point = max(expansion.work, _WORK_OF_A_TERM * len(delays) * quantities)
        if len(correction.points) * work_of_a_point > _MOST_WORK:
            return sharpness
        transforms = expansion.evaluate(self._terms(correction.lines))
        if self.integrate:
            transforms /= correction.points
        sums, uncertainty = _summed_corrections(correction, transforms, node, time, len(t))
        outer, inner = np.abs(band[unmet] + sums[..., MAIN]), np.abs(sums[..., LOCAL])
        # Growth and cancellation among the terms shrink with the window, so they count as truncation.
        truncation = SAFETY * (outer + inner) + uncertainty
        better = truncation < estimate.truncation[unmet]
        endless = (sums[..., VALUE].real * t[:, None] > _INFINITE_DENSITY) & (
            truncation < _THREE_DIGITS * sums[..., VALUE].real
        )
        sums[endless, VALUE], truncation[endless], better[endless] = np.inf, 0, True
        estimate.values[unmet] += np.where(better, sums[..., VALUE].real, 0)
        estimate.truncation[unmet] = np.where(better, truncation, estimate.truncation[unmet])
        self.corrected = True
        return min(2 * sharpness, _MOST_SHARPNESS) if inner.max() > outer.max() else sharpness

    def _try_saddles(self) -> None:
        """Invert each value that is below its curve's rounding on a contour through its saddle point."""
        waiting = self._unmet(np.arange(len(self.t)))
        waiting = waiting[self.best.error[waiting, 0] < _LOST_IN_ROUNDING * self.best.level[waiting, 0]]
        ratio = _TILTED_RUN
        for _ in range(_MOST_SADDLES):
            if not len(waiting):
                return
            rows = waiting[self.t[waiting] <= ratio * self.t[waiting[0]]]
            tilt = self._saddle(float(self.t[rows[len(rows) // 2]]))
            if tilt:
                self._refine_tilted(rows, tilt)
            retry = tilt and len(rows) > 1 and len(self._unmet(rows))
            ratio = 1 + (ratio - 1) / 3 if retry else min(_TILTED_RUN, 1 + 2 * (ratio - 1))
            waiting = self._unmet(waiting) if retry else waiting[len(rows) :]

    def _refine_tilted(self, rows: Ints, tilt: float) -> None:
        """Refine on two nearby lines. A tilt can magnify errors that one line's estimate does not see."""
        held, found = self.best, []
        for nudge in (0.0, 1 / self.t[rows[-1]]):
            self.best = attrs.evolve(_nothing_known(self.known.shape), level=held.level)
            self._refine(rows, tilt + nudge)
            found.append(self.best.at(rows))
        first, second = found
        first.floor += np.nan_to_num(np.maximum(np.abs(first.values - second.values) - second.error, 0))
        self.best = held
        held.improve(rows, first)

    def _try_term_by_term(self, rows: Ints) -> None:
        """Invert each delayed term from its own origin, where only a few have begun.

        A value just after a long delay can be far below the rounding of what follows it. No tilt of one
        line is steep enough to tell the two apart.
        """
        for run in octaves(self.t[rows], _TILTED_RUN):
            nearby, t = rows[run], self.t[rows[run]]
            probe = self._terms([BromwichLine(1 / t[-1], 0.0, 1, _PROBE_REACH * t[-1])])
            expansion = DelayExpansion(self.equation, probe, 1.0, 0.0, t[-1:], WindowTest([t[-1:]], [np.inf]))
            if len(expansion.delays) > _MOST_TERMS:
                continue
            total = Inverted(*np.zeros((4, len(t), self.known.shape[1])))
            for index, delay in enumerate([0.0, *expansion.delays[:, 0].tolist()]):
                offsets = offsets_from(t, np.array(delay), 0.0 if self.continuous else JUST_AFTER, t)
                if (begun := offsets > 0).any():
                    term = _TermInversion(self, expansion, index, offsets[begun]).run()
                    total.values[begun] += term.values
                    total.floor[begun] += term.error
            self.best.improve(nearby, total)
            self.corrected = True

    def _saddle(self, t: float) -> float:
        """The tilt that gives the least Chernoff bound on the value at t, or 0 if none gains much."""
        tilts = np.concatenate([[1.0], _SLOPES, -_SLOPES if self._may_fall else []]) / t
        # Steep and gentle tilts need different panels, so they are taken apart.
        lines = [
            BromwichLine(0.0, 0.0, 0, _SADDLE_REACH * t, tuple(part))
            for part in (tilts[tilts > 0], tilts[tilts < 0])
            if len(part)
        ]
        transforms = np.concatenate([self._transform(line)[0].real for line in lines])
        bounds = np.log(np.where(transforms > 1e-290, transforms, np.inf) * np.abs(tilts)) + tilts * t
        best = int(np.argmin(bounds))
        return float(tilts[best]) if bounds[best] < bounds[0] - _LEAST_LOG_GAIN else 0.0


def _summed_corrections(
    correction: KinkCorrection, transforms: Complexes, node: Ints, time: Ints, count: int
) -> tuple[Complexes, Floats]:
    """For each of `count` times and each quantity: the sum for each row of weights, and its uncertainty.

    Offset k of the `correction` is from the delay number `node[k]` to the time number `time[k]`.
    """
    quantities = transforms.shape[1]
    sums, uncertainty = np.zeros((count, quantities, 4), dtype=complex), np.zeros((count, quantities))
    for pairs, points, weights in correction.weights(2 * quantities):
        terms = transforms[node[pairs], :, points]
        by_pair = terms @ weights.transpose(0, 2, 1)
        rounding = ROUNDING * (np.abs(terms) @ np.abs(weights[:, VALUE, :, None]))[..., 0]
        np.add.at(sums, time[pairs], by_pair)
        np.add.at(uncertainty, time[pairs], rounding + np.abs(by_pair[..., ALIAS].real))
    return sums, uncertainty


class _TermInversion(LaplaceInversion):
    """Inverts one term of `whole`, which is smooth after its origin: with `index` 0 the one without delay."""

    def __init__(
        self, whole: LaplaceInversion, expansion: DelayExpansion, index: int, offsets: Floats
    ) -> None:
        assert whole.accuracy is not None
        accuracy = Accuracy(whole.accuracy.absolute, SMALL_QUANTITY_ERROR / _TERM_MARGIN, is_aim=True)
        known, mode = np.zeros((len(offsets), whole.known.shape[1])), Mode.RATE
        super().__init__(whole.equation, offsets, known, accuracy, mode, whole.continuous)
        self._expansion, self._index = expansion, index
        self.integrate, self.breaks, self._may_fall = whole.integrate, 0, False

    def _transform(self, line: BromwichLine) -> Complexes:
        terms = self._terms([line])
        if self._index:
            transform = self._expansion.evaluate(terms)[self._index - 1]
        else:
            transform = self.equation.solve(terms.columns, terms.leak)
        return np.asarray(transform / line.points if self.integrate else transform)
