"""Laplace transforms on a vertical line, and their inversion by a filtered Fourier series.

A function f on [0, inf) is damped by exp(-a t) and made periodic; its Fourier coefficients are then
values of its transform on the line Re s = a (Dubner and Abate, 1968). An erfc filter on the series is a
smoothing in time whose kernel dies like a Gaussian, so the result at t is spoiled only by features of f
that lie within the filter's `window` of t.
"""

import math
from typing import TypeVar

import attrs
import numpy as np
from scipy import special

from relgraph._support.arrays import Complexes, Floats, Ints
from relgraph._support.caching import cached_property
from relgraph._support.work import spend

# The error is estimated against a filter whose cut-off is this many times lower.
_COARSER = 1.4
# Up to this many points, matrix products are cheaper than the FFTs of a Taylor series.
_DIRECT_SUM_TERMS = 3000
# Offsets from the grid are under π/4 radians, where this many terms reach rounding.
_TAYLOR_TERMS = 17
# Up to this |s x|, so many terms of the series of exp(-s x) reach rounding.
SERIES_RADIANS = 0.8
_SERIES_TERMS = 16
_FACTORIALS = special.factorial(np.arange(_SERIES_TERMS))[:, None]
# The most numbers in one temporary array.
_BLOCK = 2_000_000
# The period and the damping of aliases grow together by this, which leaves rounding as it is.
_GROWTH_MARGIN = 1.5
# Functions are cut off a window after this many times the horizon, so that the cut is not felt.
_REACH_MARGIN = 1.05
# A local contour's period and reach, in windows. It is read up to one window to either side of 0.
_LOCAL_PERIOD = 1.3
_LOCAL_REACH = 2.5
# The sizes of terms are judged at the top frequency over this, which the filter still passes.
_PROBE_FREQUENCY = 5
# Grid cells for each point, which keeps the offsets small.
_OVERSAMPLING = 4
# Products are also cheaper for as few masses as `_DIRECT_SUM_TERMS` over this.
_FEW_MASSES = 8
# A series is summed by one FFT for so many times on a grid, if its period has few enough cells for each.
_LEAST_TIMES_FOR_FFT, _MOST_CELLS_A_TIME = 20, 16
# The length of that FFT is a power of 2 times a number of so many bits, for which it is fast.
_ODD_BITS = 6
# A time is on the grid if it is within a few roundings of it.
_TIME_ROUNDING = 1e-15
# The work of a sum over a line: its overhead, and in each column each time or point and each pair of them.
_WORK_OF_A_SUM, _WORK_OF_A_TERM, _WORK_OF_A_PAIR = 2e-4, 1e-7, 2e-10

_Numbers = TypeVar("_Numbers", Floats, Complexes)


@attrs.frozen(slots=False)
class BromwichLine:
    """The points `damping + i k step` for k below `count`, followed by the `probes`.

    Functions are cut off at `reach` before they are transformed.
    """

    damping: float
    step: float
    count: int
    reach: float
    probes: tuple[complex, ...] = ()

    @cached_property
    def points(self) -> Complexes:
        """Every point, the probes last."""
        return np.concatenate([self.damping + 1j * self.step * np.arange(self.count), self.probes])

    @cached_property
    def speed(self) -> float:
        """The largest modulus of any point."""
        return float(np.abs(self.points).max())

    @cached_property
    def least_damping(self) -> float:
        """The least real part of any point."""
        return float(self.points.real.min())

    @cached_property
    def at_reach(self) -> Complexes:
        """exp(-s reach) at every point."""
        return np.exp(-self.reach * self.points)

    def transform(self, x: Floats, masses: Floats) -> Complexes:
        """Σ masses[j] exp(-s x[j]), with a row for each column of `masses`."""
        self._spend_on_sums(masses.shape[1], len(x), min(self.count, _DIRECT_SUM_TERMS))
        result = np.zeros((masses.shape[1], len(self.points)), dtype=complex)
        if self.count and len(x):
            damped = masses * np.exp(-self.damping * x)[:, None]
            summed = _by_products if min(self.count, _FEW_MASSES * len(x)) <= _DIRECT_SUM_TERMS else _by_fft
            result[:, : self.count] = summed(self.step * x, damped, self.count)
        if self.probes:
            result[:, self.count :] = masses.T @ np.exp(-x[:, None] * self.probes)
        return result

    def _spend_on_sums(self, columns: int, times: int, points: int) -> None:
        terms = times + self.count * (_TAYLOR_TERMS / 2 if points < self.count else 1)
        spend(_WORK_OF_A_SUM + columns * (_WORK_OF_A_TERM * terms + _WORK_OF_A_PAIR * times * points))

    def transform_near_zero(self, x: Floats, masses: Floats) -> Complexes:
        """`transform` where no |s x| exceeds `SERIES_RADIANS`, from the moments of the masses."""
        return np.asarray(
            (_raised(x * self.speed, _SERIES_TERMS) @ masses / _FACTORIALS).T @ self._series_in_s
        )

    @cached_property
    def _series_in_s(self) -> Complexes:
        return np.asarray(_raised(-self.points / self.speed, _SERIES_TERMS))

    def series(self, terms: Complexes, t: Floats) -> Complexes:
        """Σ terms[..., k] exp(s_k t) over the points of the line, with t as the last axis."""
        rows, period = terms.reshape(-1, self.count), 2 * math.pi / self.step
        spacing = _grid_spacing(t)
        self._spend_on_sums(len(rows), 0 if spacing else len(t), self.count)
        length = round(period / spacing) if spacing else 0
        if 0 < length <= _MOST_CELLS_A_TIME * len(t) and _is_on_grid(t, period / length):
            sums = _series_by_fft(rows, np.rint(t / spacing).astype(int), length)
        else:
            sums = _series_by_products(rows, self.step * t)
        return np.reshape(sums * np.exp(self.damping * t), (*terms.shape[:-1], len(t)))

    def exponentials(self, t: Floats) -> Complexes:
        """exp(s_k t), with a row for each time."""
        return np.asarray((powers(self.step * t, self.count) * np.exp(self.damping * t)).T)


@attrs.frozen
class Precision:
    """How far each source of error is pushed down.

    The filter leaks exp(-steepness²). Later times alias in with weight exp(-alias_log). The period is
    `stretch` times the last time wanted, so rounding is magnified by exp(alias_log / stretch).
    """

    steepness: float
    alias_log: float
    stretch: float

    def for_growth(self) -> "Precision":
        """The same with a longer period, for functions that may grow fast."""
        return Precision(self.steepness, _GROWTH_MARGIN * self.alias_log, _GROWTH_MARGIN * self.stretch)


@attrs.frozen(slots=False)
class Filter:
    """Inverts transforms at times up to `horizon`, unaffected by features more than `window` away.

    `tilt` is the function's exponential rate of growth there, where that is known.
    """

    horizon: float
    window: float
    precision: Precision
    tilt: float = 0.0

    @property
    def period(self) -> float:
        """The period of the Fourier series."""
        return self.precision.stretch * self.horizon

    @property
    def damping(self) -> float:
        """The real part of the main line."""
        return self.tilt + self.precision.alias_log / self.period

    @property
    def top_frequency(self) -> float:
        """Where the filter reaches 0."""
        steepness = self.precision.steepness
        return _COARSER * (2 * steepness + 1) * 2 * steepness / self.window

    @property
    def probe_frequency(self) -> float:
        """A frequency that is typical of what the filter only just resolves."""
        return self.top_frequency / _PROBE_FREQUENCY

    def line(self, probes: tuple[float, ...] = ()) -> BromwichLine:
        """The line on which to evaluate a transform. Functions are cut off a little over a window late."""
        return self._line(self.damping, self.period, _REACH_MARGIN * self.horizon + self.window, probes)

    def local_line(self) -> BromwichLine:
        """A short line, further right, that gives the same filtered function within `window` of time 0."""
        precision = self.precision.for_growth()
        period = _LOCAL_PERIOD * precision.stretch * self.window
        return self._line(self.damping + precision.alias_log / period, period, _LOCAL_REACH * self.window, ())

    def _line(self, damping: float, period: float, reach: float, probes: tuple[float, ...]) -> BromwichLine:
        step = 2 * math.pi / period
        return BromwichLine(damping, step, math.ceil(self.top_frequency / step) + 1, reach, probes)

    def weights(self, line: BromwichLine) -> Complexes:
        """Two rows of weights for the series on `line`.

        The real part of the first sum is the filtered function. The second sum is the band between this
        filter and a coarser one. Its modulus is the envelope of what refining still changes, so it does
        not vanish by chance where that change crosses zero, nor in the middle of a jump.
        """
        steepness = self.precision.steepness
        frequency = line.step * np.arange(line.count)
        shifted = (
            frequency - 1j * (line.damping - self.damping) if line.damping != self.damping else frequency
        )
        scaled = shifted * (2 * steepness + 1) / self.top_frequency
        fine = special.erfc(scaled - steepness - 1) / 2
        coarse = special.erfc(_COARSER * scaled - steepness - 1) / 2
        weights = np.array([fine, fine - coarse], dtype=complex) * (line.step / math.pi)
        weights[:, 0] /= 2
        return np.asarray(weights, dtype=complex)


def horizon_for_fft(t: Floats, stretch: float) -> float:
    """The last of the times; or if they are on a grid, a little more, so that the period is on it too."""
    spacing = _grid_spacing(t)
    if not spacing or not _is_on_grid(t, spacing):
        return float(t[-1])
    cells = math.ceil(stretch * t[-1] / spacing)
    unit = 2 ** max(cells.bit_length() - _ODD_BITS, 0)
    return float(-(-cells // unit) * unit * spacing / stretch)


def _grid_spacing(t: Floats) -> float:
    """The spacing that many times in order would have on a grid from 0, or else 0."""
    if len(t) < _LEAST_TIMES_FOR_FFT or t[-1] > _MOST_CELLS_A_TIME * (t[-1] - t[0]):
        return 0.0
    return float(t[-1] / round((len(t) - 1) * t[-1] / (t[-1] - t[0])))


def _is_on_grid(t: Floats, spacing: float) -> bool:
    cells = t / spacing
    return bool((np.abs(cells - np.rint(cells)) <= _TIME_ROUNDING * cells).all())


def octaves(t: Floats, ratio: float) -> list[slice]:
    """Cut positive times in order into runs whose last is at most `ratio` times their first."""
    runs, stop = [], len(t)
    while stop:
        first = int(np.searchsorted(t, t[stop - 1] / ratio))
        runs.append(slice(first, stop))
        stop = first
    return runs


def blocks(count: int, numbers_each: int) -> list[slice]:
    """Cut `count` items into runs that are small enough to hold in memory together."""
    size = max(1, _BLOCK // max(1, numbers_each))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def powers(angle: Floats, count: int) -> Complexes:
    """exp(i k angle) for k below `count`, as rows. Products are several times cheaper than exponentials."""
    return np.asarray(_raised(np.exp(1j * angle), count))


def _raised(factor: _Numbers, count: int) -> _Numbers:
    return _fill_with_powers(np.empty((count, len(factor)), dtype=factor.dtype), factor)


def _fill_with_powers(rows: _Numbers, factor: _Numbers) -> _Numbers:
    """Make row k the k-th power of `factor`, by doubling."""
    rows[0], done = 1, 1
    while done < len(rows):
        more = min(done, len(rows) - done)
        np.multiply(rows[:more], factor, out=rows[done : done + more])
        done, factor = 2 * done, factor * factor
    return rows


def _series_by_fft(terms: Complexes, cells: Ints, length: int) -> Complexes:
    """Σ terms[:, k] exp(2πi k cell / length). Terms that are `length` apart have the same factor."""
    folded = _padded(terms, length).reshape(len(terms), -1, length).sum(axis=1)
    return np.fft.ifft(folded, norm="forward").take(cells, axis=1, mode="wrap")


def _series_by_products(terms: Complexes, angle: Floats) -> Complexes:
    """Σ terms[:, k] exp(i k angle). Splitting k into two digits turns most of it into a matrix product."""
    inner = math.isqrt(terms.shape[1]) + 1
    padded = _padded(terms, inner)
    outer, sums = padded.shape[1] // inner, np.empty((len(terms), len(angle)), dtype=complex)
    for part in blocks(len(angle), len(terms) * outer + inner):
        partial = (padded.reshape(-1, inner) @ powers(angle[part], inner)).reshape(len(terms), outer, -1)
        sums[:, part] = np.einsum("cot,ot->ct", partial, powers(angle[part] * inner, outer))
    return sums


def _padded(terms: Complexes, unit: int) -> Complexes:
    """The rows with zeros after them, up to a multiple of `unit`."""
    padded = np.zeros((len(terms), -(-terms.shape[1] // unit) * unit), dtype=complex)
    padded[:, : terms.shape[1]] = terms
    return padded


def _by_products(angle: Floats, masses: Floats, count: int) -> Complexes:
    """Σ masses[j] exp(-i k angle[j]). Splitting k into two digits makes the sums one real matrix product.

    The low digit runs from -half to half, and one product of a cosine and of a sine serves both its signs.
    """
    columns = masses.shape[1]
    half = min(count, math.isqrt(count * columns // 2) + 1)
    outer = -(-(count + half) // (2 * half + 1))
    sums = np.zeros((2 * columns * outer, 2 * half + 2))
    for part in blocks(len(angle), outer * columns + 2 * half):
        turn = np.exp(-1j * angle[part])
        # One allocation is reused by the next call. Several would be freed, and cost page faults again.
        block = np.empty((sum(sums.shape) + 2 * max(half + 1, outer), len(turn)))
        weighted, low = block[: len(sums)], block[len(sums) : sum(sums.shape)]
        raised = block[sum(sums.shape) :].reshape(-1, 2 * len(turn)).view(complex)
        _fill_with_powers(raised[: half + 1], turn)
        low[: half + 1], low[half + 1 :] = raised[: half + 1].real, raised[: half + 1].imag
        high = _fill_with_powers(raised[:outer], raised[half] * raised[half] * turn)
        parts, by_column = np.array([high.real, high.imag]), np.ascontiguousarray(masses[part].T)
        np.multiply(parts[:, None], by_column[:, None], out=weighted.reshape(2, columns, outer, -1))
        sums += weighted @ low.T
    real, imaginary = sums.reshape(2, columns, outer, 2, half + 1)
    both = real + 1j * imaginary
    cosines, sines = both[:, :, 0], 1j * both[:, :, 1]
    digits = np.concatenate([(cosines - sines)[:, :, :0:-1], cosines + sines], axis=2)
    return digits.reshape(columns, -1)[:, half : half + count]


def _by_fft(angle: Floats, masses: Floats, count: int) -> Complexes:
    """Move each mass to a regular grid, and expand its offset in a Taylor series."""
    from scipy import fft

    grid = fft.next_fast_len(_OVERSAMPLING * count, real=True)
    position = angle * (grid / (2 * math.pi))
    cell = np.rint(position)
    offset, index = position - cell, cell.astype(np.int64) % grid
    phase = -2j * math.pi * np.arange(count) / grid
    sums = np.zeros((masses.shape[1], count), dtype=complex)
    for column, moments in zip(sums, masses.T, strict=True):
        factor = np.ones(count, dtype=complex)
        for order in range(1, _TAYLOR_TERMS + 1):
            column += factor * fft.rfft(np.bincount(index, moments, grid))[:count]
            moments, factor = moments * offset, factor * phase / order
    return sums
