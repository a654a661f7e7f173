"""Invert the transform of a renewal equation's solution, refining until it is as accurate as asked.

Times within a small factor share a line. Where the error is too large, the remedies are a correction
for nearby kinks, a finer filter, and for a tiny value a line through its saddle point or a longer period.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from relgraph._support.arrays import Complexes, Floats, Ints
from relgraph.numerics.fourier import BromwichLine, Filter, Precision, octaves
from relgraph.solvers.renewal.delay_expansion import (
    ALIAS,
    JUST_AFTER,
    MAIN,
    OWN,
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

_QUICK = Precision(steepness=4.75, alias_log=26.5, stretch=2.3)
_USUAL = Precision(steepness=5.0, alias_log=30.0, stretch=3.0)
_FINE = Precision(steepness=5.8, alias_log=40.0, stretch=10.0)
# If refining gains only a factor of the filter's width, the error is 2.5 times the last change.
SAFETY = 3.0
ROUNDING = 8e-16
_MOST_POINTS = 400_000
_MOST_WORK = 6e8
_FEW_BREAKS = 150
_MOST_SADDLES = 300
_WIDEST_RUN = 10
# More delayed terms than this are slow to invert one by one, and cancel.
_MOST_TERMS = 16
_PROBE_LOG = 4.0
_OF_LEVEL = 5e-10


@attrs.define(eq=False)
class Approximation:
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

    def improve(self, rows: Ints, other: "Approximation") -> None:
        """Take from `other`, which holds these rows, what it knows better."""
        better = (other.error < self.error[rows]) | np.isinf(self.error[rows])
        for name in ("values", "truncation", "floor"):
            getattr(self, name)[rows] = np.where(better, getattr(other, name), getattr(self, name)[rows])


def _nothing_known(shape: tuple[int, ...]) -> Approximation:
    return Approximation(*(np.full(shape, fill) for fill in (0.0, np.inf, 0.0, 0.0)))


class _Spectrum(NamedTuple):
    """The filtered terms on a line, and the transform at a real point, which shows the curve's level."""

    main: Filter
    line: BromwichLine
    terms: Complexes
    at_probe: Complexes


def _precision_for(accuracy: Accuracy | None) -> Precision:
    if accuracy is None:
        return _USUAL
    if accuracy.relative is None and accuracy.absolute >= 1e-8:
        return _QUICK
    return _USUAL if accuracy.absolute > 3e-10 else _FINE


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
        self.ringing, self.corrected = ResonanceBound(equation), False
        self.best = _nothing_known(known.shape)
        self._may_fall = not self.integrate

    def run(self) -> Approximation:
        """The best estimate at every time."""
        every = np.arange(len(self.t))
        # For a small, smooth model the overhead of a line outweighs the cost of making it longer.
        cheap = (
            (self.precision is _QUICK or self.accuracy is None)
            and not self.breaks
            and len(self.equation.process.profiles) < 12
        )
        for run in octaves(self.t, _WIDEST_RUN if cheap else 4):
            if len(rows := self._unmet(every[run])):
                spectrum = self._refine(rows, 0.0)
                if cheap:
                    self._try_earlier(spectrum, every[: run.start])
        if self.accuracy is not None and len(self._unmet(every)):
            if self.accuracy.relative is not None and self.known.shape[1] == 1:
                self._try_saddles()
            self._try_longer_periods(self._unmet(every))
            if self.accuracy.relative is not None and self.breaks:
                self._try_term_by_term(self._unmet(every))
        return self.best

    def _allowed(self, rows: Ints, values: Floats) -> Floats:
        if self.accuracy is None:
            return np.asarray(_OF_LEVEL * np.maximum(self.best.level[rows], np.abs(values)))
        return self.unit[rows] * self.accuracy.allowed((self.known[rows] + values) / self.unit[rows]) / 2

    def _unmet(self, rows: Ints) -> Ints:
        return np.asarray(
            rows[(self.best.error[rows] > self._allowed(rows, self.best.values[rows])).any(axis=1)]
        )

    def _improvable(self, rows: Ints, estimate: Approximation) -> Ints:
        """The places in `rows` where the error is too large and a finer filter could lower it."""
        too_large = estimate.error > self._allowed(rows, estimate.values)
        return np.flatnonzero((too_large & (estimate.truncation > estimate.floor)).any(axis=1))

    def _refine(self, rows: Ints, tilt: float) -> _Spectrum:
        """Narrow the filter until these rows are met or it stops helping. Returns the last line used."""
        first, last = self.t[rows[[0, -1]]]
        main = Filter(last, min(first, last / 2), self.precision, tilt)
        most_points = min(_MOST_POINTS, max(_MOST_WORK / self.equation.work, 2000))
        finest = main.window * main.line().count / most_points
        needed = 4 * self.ringing.frequency(first) / main.top_frequency
        window = max(main.window / max(needed, 1), finest)
        blind = main.window / max(needed, 1) < finest / 4
        sharpness, previous, stalls = 1.0, np.inf, 0
        while True:
            main = attrs.evolve(main, window=window)
            spectrum = self._filtered(main)
            estimate, band = self._summed(spectrum, rows)
            if not tilt:
                self.best.level[rows] = estimate.level
            open_ = self._improvable(rows, estimate)
            # With very many breaks, or sums of them in a window, a finer filter is cheaper than splitting.
            few = self.breaks <= _FEW_BREAKS and window < _FEW_BREAKS * self._longest_delay
            if self.breaks and len(open_) and (few or window <= finest):
                sharpness = self._correct(main, rows, open_, estimate, band, sharpness)
                open_ = self._improvable(rows, estimate)
            if blind:
                estimate.floor += np.abs(estimate.values) + estimate.level
            self.best.improve(rows, estimate)
            # Rounding that the floor does not account for shows as a tiny change that will not shrink.
            size = estimate.level + np.abs(estimate.values) + 1e-300
            change = np.median((estimate.truncation / size)[open_].max(axis=1)) if len(open_) else 0
            small = 1e-6 if self.accuracy is not None and self.accuracy.is_aim else 1e-9
            stalls = stalls + 1 if previous / 1.3 < change < small else 0
            faint = change < small and window < 8 * finest
            if not len(open_) or window <= finest or stalls == 2 or faint or blind:
                return spectrum
            rows, previous = rows[open_], change
            window = max(window / (2 if window > first / 16 and not self.breaks else 3), finest)

    def _try_longer_periods(self, rows: Ints) -> None:
        """A longer period lets less alias in and magnifies rounding less, which gains up to three digits."""
        floor, allowed = self.best.floor[rows], self._allowed(rows, self.best.values[rows])
        rows = rows[((floor < 2e3 * allowed) & (self.best.truncation[rows] < 20 * floor)).all(axis=1)]
        if self.precision is not _FINE:
            self.precision = _FINE
            for run in octaves(self.t[rows], 4):
                self._refine(rows[run], 0.0)

    def _try_earlier(self, spectrum: _Spectrum, rows: Ints) -> None:
        """A curve that starts smoothly is right inside the last line's window too, as its band then shows."""
        main = spectrum.main
        # A feature at a time this close to the window is still wide enough to show in the band.
        rows = rows[self.t[rows] >= main.window / _WIDEST_RUN]
        if len(rows):
            estimate = self._summed(spectrum, rows)[0]
            estimate.truncation *= SAFETY
            met = (estimate.error <= self._allowed(rows, estimate.values)).all()
            if met and 4 * self.ringing.frequency(self.t[rows[0]]) <= main.top_frequency:
                self.best.improve(rows, estimate)

    def _transform(self, line: BromwichLine) -> Complexes:
        transform = self.equation.solve(*self.equation.columns(line))
        return transform / line.points if self.integrate else transform

    def _filtered(self, main: Filter) -> _Spectrum:
        line = main.line((main.tilt + _PROBE_LOG / main.period,))
        transform = self._transform(line)
        return _Spectrum(main, line, main.weights(line)[:, None] * transform[:, :-1], transform[:, -1])

    def _summed(self, spectrum: _Spectrum, rows: Ints) -> tuple[Approximation, Complexes]:
        t, (main, line, terms, at_probe) = self.t[rows], spectrum
        values, band = line.series(terms, t).transpose(0, 2, 1)
        rounding = ROUNDING * np.outer(np.exp(line.damping * t), np.abs(terms[0]).sum(axis=1))
        level = np.outer(np.exp(main.tilt * t), np.abs(at_probe)) * _PROBE_LOG / main.period
        alias = level * math.exp(_PROBE_LOG * (1 + 1 / self.precision.stretch) - self.precision.alias_log)
        estimate = Approximation(values.real, SAFETY * np.abs(band), rounding + alias, level)
        failed = ~np.isfinite(estimate.error)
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
            pieces, own_leak = done[id(profile)]
            if own_leak is not None:
                leak[period] = own_leak
            delayed += [
                (period, (time,), piece) for time, piece in zip(profile.delays, pieces[1:], strict=True)
            ]
        periods, delays, values = (list(part) for part in zip(*delayed, strict=True))
        return DelayedKernel(columns, leak, periods, delays, values)

    def _correct(
        self,
        main: Filter,
        rows: Ints,
        open_: Ints,
        estimate: Approximation,
        band: Complexes,
        sharpness: float,
    ) -> float:
        """Correct `estimate` at the places `open_`. Returns the sharpness for the next attempt."""
        t, local = self.t[rows[open_]], main.local_line()
        probe = BromwichLine(local.damping, main.top_frequency / 5, 2, local.reach)
        scale = abs(probe.points[1]) if not self.integrate else 1.0
        least = 1e-3 * max(self._allowed(rows, estimate.values)[open_].min(), estimate.floor[open_].min())
        horizon, near = np.array([t[-1] + main.window]), WindowTest([t], [main.window])
        expansion = DelayExpansion(
            self.equation, self._terms([probe]).at(slice(1, 2)), scale, least, horizon, near
        )
        delays = expansion.delays[:, 0]
        low, high = (
            np.searchsorted(t, delays - main.window, side="right"),
            np.searchsorted(t, delays + main.window),
        )
        quantities = estimate.values.shape[1]
        if not len(delays) or (high - low).sum() * quantities * 1000 > _MOST_WORK:
            return sharpness
        node = np.repeat(np.arange(len(delays)), high - low)
        time = np.arange(len(node)) + np.repeat(high - (high - low).cumsum(), high - low)
        offsets = offsets_from(t[time], delays[node], 0.0 if self.continuous else JUST_AFTER, t[time])
        correction = KinkCorrection(main, offsets, sharpness)
        if len(correction.points) * max(expansion.work, 10 * len(delays) * quantities) > _MOST_WORK:
            return sharpness
        transforms = expansion.evaluate(self._terms(correction.lines))
        if self.integrate:
            transforms /= correction.points
        sums, doubt = np.zeros((len(t), quantities, 4), dtype=complex), np.zeros((len(t), quantities))
        for pairs, points, weights in correction.weights(2 * quantities):
            terms = transforms[node[pairs], :, points]
            each = terms @ weights.transpose(0, 2, 1)
            rounding = ROUNDING * (np.abs(terms) @ np.abs(weights[:, VALUE, :, None]))[..., 0]
            np.add.at(sums, time[pairs], each)
            np.add.at(doubt, time[pairs], rounding + np.abs(each[..., ALIAS].real))
        outer, inner = np.abs(band[open_] + sums[..., MAIN]), np.abs(sums[..., OWN])
        # Growth and cancellation among the terms shrink with the window, so they count as truncation.
        truncation = SAFETY * (outer + inner) + doubt
        better = truncation < estimate.truncation[open_]
        # Just after a delay, an infinite density shows as an absurd one.
        endless = (sums[..., VALUE].real * t[:, None] > 1e30) & (truncation < 1e-3 * sums[..., VALUE].real)
        sums[endless, VALUE], truncation[endless], better[endless] = np.inf, 0, True
        estimate.values[open_] += np.where(better, sums[..., VALUE].real, 0)
        estimate.truncation[open_] = np.where(better, truncation, estimate.truncation[open_])
        self.corrected = True
        return min(2 * sharpness, 16) if inner.max() > outer.max() else sharpness

    def _try_saddles(self) -> None:
        """Give each value that is lost in its curve's rounding a line tilted to its own rate of change."""
        waiting = self._unmet(np.arange(len(self.t)))
        waiting = waiting[self.best.error[waiting, 0] < 1e-8 * self.best.level[waiting, 0]]
        ratio = 1.2
        for _ in range(_MOST_SADDLES):
            if not len(waiting):
                return
            rows = waiting[self.t[waiting] <= ratio * self.t[waiting[0]]]
            tilt = self._saddle(float(self.t[rows[len(rows) // 2]]))
            if tilt:
                self._refine_tilted(rows, tilt)
            retry = tilt and len(rows) > 1 and len(self._unmet(rows))
            ratio = 1 + (ratio - 1) / 3 if retry else min(1.2, 1 + 2 * (ratio - 1))
            waiting = self._unmet(waiting) if retry else waiting[len(rows) :]

    def _refine_tilted(self, rows: Ints, tilt: float) -> None:
        """Refine on two nearby lines. A tilt can magnify errors that one line's estimate does not see."""
        held, found = self.best, []
        for nudge in (0.0, 1 / self.t[rows[-1]]):
            self.best = attrs.evolve(_nothing_known(self.known.shape), level=held.level)
            self._refine(rows, tilt + nudge)
            found.append(Approximation(*(part[rows] for part in attrs.astuple(self.best))))
        first, second = found
        first.floor += np.nan_to_num(np.maximum(np.abs(first.values - second.values) - second.error, 0))
        self.best = held
        held.improve(rows, first)

    def _try_term_by_term(self, rows: Ints) -> None:
        """Invert each delayed term from its own origin, where only a few have begun.

        A value just after a long delay can be far below the rounding of what follows it. No tilt of one
        line is steep enough to tell the two apart.
        """
        for run in octaves(self.t[rows], 1.2):
            own, t = rows[run], self.t[rows[run]]
            probe = self._terms([BromwichLine(1 / t[-1], 0.0, 1, 1.1 * t[-1])])
            expansion = DelayExpansion(self.equation, probe, 1.0, 0.0, t[-1:], WindowTest([t[-1:]], [np.inf]))
            if len(expansion.delays) > _MOST_TERMS:
                continue
            total = Approximation(*np.zeros((4, len(t), self.known.shape[1])))
            for index, delay in enumerate([0.0, *expansion.delays[:, 0].tolist()]):
                offsets = offsets_from(t, np.array(delay), 0.0 if self.continuous else JUST_AFTER, t)
                if (begun := offsets > 0).any():
                    term = _TermInversion(self, expansion, index, offsets[begun]).run()
                    total.values[begun] += term.values
                    total.floor[begun] += term.error
            self.best.improve(own, total)
            self.corrected = True

    def _saddle(self, t: float) -> float:
        """The tilt that gives the least Chernoff bound on the value at t, or 0 if none gains much."""
        slopes = np.geomspace(2, 380, 48)
        tilts = np.concatenate([[1.0], slopes, -slopes if self._may_fall else []]) / t
        # Steep and gentle tilts need different panels, so they are taken apart.
        lines = [
            BromwichLine(0.0, 0.0, 0, 1.6 * t, tuple(part))
            for part in (tilts[tilts > 0], tilts[tilts < 0])
            if len(part)
        ]
        transforms = np.concatenate([self._transform(line)[0].real for line in lines])
        bounds = np.log(np.where(transforms > 1e-290, transforms, np.inf) * np.abs(tilts)) + tilts * t
        best = int(np.argmin(bounds))
        return float(tilts[best]) if bounds[best] < bounds[0] - 2 else 0.0


class _TermInversion(LaplaceInversion):
    """Inverts one term of `whole`, which is smooth after its origin: with `index` 0 the one without delay."""

    def __init__(
        self, whole: LaplaceInversion, expansion: DelayExpansion, index: int, offsets: Floats
    ) -> None:
        assert whole.accuracy is not None
        # The terms' errors add up, and the terms may cancel.
        accuracy = Accuracy(whole.accuracy.absolute, SMALL_QUANTITY_ERROR / 100, is_aim=True)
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
