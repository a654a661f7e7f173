"""The part of a curve that follows a random outage, by Fourier series on Bromwich lines.

A first series smooths the curve over a quarter of its horizon. That is exact but near the echoes of a break,
as after a replacement. Each further series adds a band of frequencies four times higher. There the smooth
stretches of operating time add nothing, as the end terms of their panels cancel, so only *clusters* of short
panels about the breaks are transformed, each from its own origin, and only while its band still shows at a
time that is asked for. The filters are erfc's, whose kernels die like a Gaussian.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from relgraph._support.arrays import Complexes, Floats, Ints
from relgraph._support.work import spend
from relgraph.numerics.piecewise import LONG_PANEL, Frequencies, powers, rule
from relgraph.solvers.operating_time.line import Factor, LineTables, products
from relgraph.solvers.operating_time.outages import ALIASING, SURVIVAL_MISFIT, Earning, Stage, fixed_length

# In units of the width of a filter's flank: its cut-off, that of the filter it is checked against, and how
# far from a cut-off it is 0 or 1 to rounding.
_CUT_OFF, _CHECK, _FLANK = 8.0, 5.6, 5.4
# A filter's kernel is down to exp(-20) at this time, in units of one over that width.
_WINDOW = 9.0
# The ratio of the horizons of successive first series, and of the cut-offs of successive bands.
_RATIO = 4.0
# Operating time is tabulated this far past the last time, so that its end is not felt.
REACH = 1 + 1 / _RATIO
# So a series takes in at most this multiple of a time.
FURTHEST_FELT = REACH * _RATIO
# A series' period in horizons.
_PERIOD = 2.2
# Bands whose shapes agree to so many decimals differ only by rounding, and share their filters.
_DIGITS_OF_A_SHAPE = 13
# At a kink the error is 2.5 times the band between the two filters.
_BAND_TO_ERROR = 4.0
# The relative rounding error of a coefficient.
_ROUNDING = 2e-14
# Each cluster may leave one part in this many of the error allowed.
_CLUSTERS = 12
# Limits on refinement: bands, and the points of one. The rest is reported as error.
_MOST_BANDS, _MOST_POINTS = 14, 20_000
# Transforms are made for so many points at a time, which stay in the cache.
_POINTS_IN_A_BLOCK = 256
# With so many outages of one fixed length, their echoes form a comb, which lower frequencies do not show.
_COMB = 12
_WORK_OF_A_BLOCK, _WORK_OF_A_WEIGHT, _WORK_OF_A_SUM, _WORK_OF_A_PAIR = 8e-4, 4e-8, 3e-4, 2e-9


class _Band(NamedTuple):
    """The frequencies up to a filter whose flank has this `width`; with `is_first`, from 0.

    It covers the panels from `first` to before `last`, for times up to `horizon` after the first's start.
    """

    width: float
    horizon: float
    first: int
    last: int
    is_first: bool

    @property
    def period(self) -> float:
        return _PERIOD * self.horizon

    def points(self, count: int | None = None) -> Complexes:
        step = 2 * math.pi / self.period
        lowest = 0.0 if self.is_first else _lowest(self.width)
        k = np.arange(math.ceil(lowest / step), (_CUT_OFF + _FLANK) * self.width / step)
        k = k if count is None else k[0] + np.arange(count)
        return np.asarray(ALIASING / self.period + 1j * step * k)


def _lowest(width: float) -> float:
    """The frequency below which a further band has nothing."""
    return (_CUT_OFF - _FLANK) * width / _RATIO


def _filter(s: Complexes, cut_off: float, width: float) -> Complexes:
    """The transform of one kernel, whatever the damping, so that bands on different lines add up."""
    frequency = -1j * s / width
    return np.asarray((special.erfc(frequency - cut_off) - special.erfc(frequency + cut_off)) / 2)


@functools.lru_cache(maxsize=32)
def _filters(shape: float, is_first: bool, count: int) -> Complexes:
    """That of a band, and the difference that checks it. They depend on its width times its horizon."""
    s = _Band(shape, 1.0, 0, 0, is_first).points(count)
    passed = _filter(s, _CUT_OFF, shape)
    filters = np.array([passed, passed - _filter(s, _CHECK, shape)])
    if is_first:
        filters[:, 0] /= 2
    else:
        filters[0] -= _filter(s, _CUT_OFF, shape / _RATIO)
    return filters


class _Spectrum(NamedTuple):
    """At the points `s` of a band, with a row for each kind: the transforms of the rate of its outages.

    `fixed` and `dated` are the parts with only fixed outages before, at random and at exact operating times.
    """

    s: Complexes
    filters: Complexes  # that of the band, and the difference that checks it
    rates: Complexes
    fixed: Complexes
    dated: Complexes
    stages: dict[Stage, Complexes]  # the transforms of the length and of the survival


class Inversion:
    """Inverts at times up to `latest`. Nothing happens before the break `quiet`."""

    def __init__(self, tables: LineTables, quiet: float, latest: float) -> None:
        self._tables, self._mesh, self._outages = tables, tables.mesh, tables.line.outages
        self._start = int(np.abs(tables.mesh.edges - quiet).argmin())
        self._span = latest - quiet
        self._stages = list(dict.fromkeys(stage for outage in self._outages for stage in outage))
        self._lengths = [fixed_length(outage) for outage in self._outages]
        self._scale = min((stage.scale for stage in self._stages), default=math.inf)
        self._is_break = np.isin(self._mesh.edges, tables.breaks)
        self._spectra: dict[_Band, _Spectrum] = {}
        self._firsts: dict[float, _Band] = {}
        self._combs = list(self._find_combs())

    def _find_combs(self) -> Iterator[tuple[float, float]]:
        """The spacing and the extent of each."""
        if len(self._tables.breaks) < 2:
            return
        last = [np.concatenate([f.numbers.max(axis=0) for f in b.factors]) for b in self._tables.blocks]
        most = np.max(last, axis=0)
        steps = np.array([sum(stage.step for stage in outage) for outage in self._outages])
        for step in np.unique(steps[steps > 0]).tolist():
            if most[steps == step].sum() >= _COMB:
                yield step, float(most @ steps)

    def at(
        self, t: Floats, earnings: Sequence[Earning], is_total: bool, allowed: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """Values and errors. `allowed` gives the errors to aim at, from a first guess at the values."""
        values, errors = np.zeros(len(t)), np.zeros(len(t))
        if all(stage.length is not None for stage in self._stages):
            return values, errors
        since = t - self._mesh.edges[self._start]
        (later,) = np.nonzero(since > 0)
        groups = np.floor(np.log(np.maximum(self._span / since[later], 1.0)) / math.log(_RATIO))
        firsts = [(self._first_band(group), later[groups == group]) for group in np.unique(groups).tolist()]
        bands = []
        for band, rows in firsts:
            values[rows], shown, errors[rows] = self._summed(band, t[rows], earnings, is_total)
            bands.append((band, rows, shown, 0))
        aims = allowed(values) / _CLUSTERS
        while bands:
            band, rows, shown, depth = bands.pop()
            width, again = _RATIO * band.width, (shown > aims[rows]) | self._in_comb(band, t[rows])
            horizons = t[rows] - self._mesh.edges[band.first] + _WINDOW / band.width
            again &= (depth < _MOST_BANDS) & (horizons * width < _MOST_POINTS / (_PERIOD * 2))
            errors[rows[~again]] += shown[~again]
            for finer, felt in self._finer_bands(band, t, rows[again]):
                added, shown, rounding = self._summed(finer, t[felt], earnings, is_total)
                values[felt] += added
                errors[felt] += rounding
                bands.append((finer, felt, shown, depth + 1))
        return values, errors + SURVIVAL_MISFIT * np.abs(values)

    def _first_band(self, group: float) -> _Band:
        if group in self._firsts:
            return self._firsts[group]
        horizon = self._span / _RATIO**group
        ringing = max(stream.frequency(horizon / _RATIO) for stream in self._tables.line.streams)
        width = max(_WINDOW * _RATIO / horizon, min(ringing / _CHECK, _MOST_POINTS / (_PERIOD * horizon)))
        end = self._mesh.edges[self._start] + REACH * horizon
        last = min(int(np.searchsorted(self._mesh.edges, end)), len(self._mesh.widths))
        band = _Band(width, REACH * horizon, self._start, max(last, self._start + 1), True)
        return self._firsts.setdefault(group, band)

    def _in_comb(self, band: _Band, t: Floats) -> np.ndarray:
        """Whether a comb that this band is too low to show may lie at each time."""
        extents = [extent for step, extent in self._combs if _CHECK * band.width * step < 2 * math.pi]
        own = slice(max(band.first, 1), band.last + 1)
        breaks = self._mesh.edges[own][self._is_break[own]]
        if not extents or not len(breaks):
            return np.zeros(len(t), dtype=bool)
        passed = np.searchsorted(breaks, t, side="right")
        return np.asarray((passed > 0) & (t - breaks[passed - 1] < max(extents) + _WINDOW / band.width))

    def _finer_bands(self, band: _Band, t: Floats, rows: Ints) -> Iterator[tuple[_Band, Ints]]:
        """The next band of each cluster within one, with the rows that it can reach."""
        if not len(rows):
            return
        edges, width, window = self._mesh.edges, _RATIO * band.width, _WINDOW / band.width
        is_short = self._mesh.widths[band.first : band.last] * _lowest(width) < 2 * LONG_PANEL
        before, after = np.append(False, is_short), np.append(is_short, False)
        is_in = before | after | self._is_break[band.first : band.last + 1]
        firsts, lasts = (band.first + np.flatnonzero(is_in & ~side) for side in (before, after))
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            if len(felt := rows[t[rows] > edges[first] - window]):
                # Horizons are rounded up, so that later calls find their spectra.
                windows = max((t[felt].max() - edges[first]) / window + 1, 2.0)
                horizon = window * 2 ** (math.ceil(2 * math.log2(windows)) / 2)
                reached = int(np.searchsorted(edges, edges[first] + horizon))
                yield _Band(width, horizon, first, min(last, reached), False), felt

    def _summed(
        self, band: _Band, t: Floats, earnings: Sequence[Earning], is_total: bool
    ) -> tuple[Floats, Floats, Floats]:
        """What a band adds, the error that its highest frequencies show, and that of rounding."""
        if band not in self._spectra:
            self._spectra[band] = self._spectrum(band)
        spectrum, origin = self._spectra[band], self._mesh.edges[band.first]
        s, (transform, size) = spectrum.s, self._remainder(spectrum, earnings)
        scale = 2 / band.period * math.exp(-self._tables.discount * origin) / (s if is_total else 1.0)
        sums = _series(spectrum.filters * transform * scale, s, t - origin)
        rounding = (
            _ROUNDING * np.abs(spectrum.filters[0] * size * scale).sum() * np.exp(s[0].real * (t - origin))
        )
        # A pulse that is narrower than the filter shows only by its area.
        hidden = 1.0 if is_total else max(1.0, 1 / (_CHECK * band.width * self._scale))
        return sums[0].real, _BAND_TO_ERROR * hidden * np.maximum(np.abs(sums[1]) - rounding, 0), rounding

    def _remainder(self, spectrum: _Spectrum, earnings: Sequence[Earning]) -> tuple[Complexes, Floats]:
        """The transform without what `FixedPart` sums; and its size before that was taken off."""
        transform, size = np.zeros_like(spectrum.s), np.zeros(len(spectrum.s))
        for kind, stages, lump, rate in earnings:
            outage = self._outages[kind]
            passed = math.prod(spectrum.stages[stage][0] for stage in outage[:stages])
            terms = [(lump * passed, outage[:stages])] if lump else []
            if rate:
                terms.append((rate * passed * spectrum.stages[outage[stages]][1], outage[: stages + 1]))
            for kernel, involved in terms:
                is_fixed = all(stage.length is not None for stage in involved)
                rest = spectrum.rates[kind] - is_fixed * spectrum.fixed[kind]
                transform += kernel * (rest - (is_fixed or len(outage) == 1) * spectrum.dated[kind])
                size += np.abs(kernel * spectrum.rates[kind])
        return transform, size

    def _spectrum(self, band: _Band) -> _Spectrum:
        s = band.points()
        filters = _filters(round(band.width * band.horizon, _DIGITS_OF_A_SHAPE), band.is_first, len(s))
        blocks = np.array_split(s + self._tables.discount, math.ceil(len(s) / _POINTS_IN_A_BLOCK))
        rates, stages = zip(*(self._transforms(band, Frequencies(block)) for block in blocks), strict=True)
        by_stage = dict(zip(self._stages, np.concatenate(stages, axis=2), strict=True))
        every, fixed, dated = np.concatenate(rates, axis=2)
        return _Spectrum(s, filters, every, fixed, dated, by_stage)

    def _transforms(self, band: _Band, points: Frequencies) -> tuple[Complexes, Complexes]:
        """The three rates of a `_Spectrum`, and the transforms of its stages."""
        s, tables = points.s, self._tables
        stages = {stage: stage.transforms(points) for stage in self._stages}
        every = np.array(
            [math.prod((stages[stage][0] for stage in o), start=1 + 0 * s) for o in self._outages]
        )
        fixed = every * np.array([length is not None for length in self._lengths])[:, None]
        if not any(self._lengths):
            fixed = fixed[:, :1]
        found = np.zeros((3, len(every), len(s)), dtype=complex)

        def add(factors: Sequence[Factor], weights: Complexes, part: int) -> None:
            for row, multipliers in ((0, every), (part, fixed)):
                for kind, rate in enumerate(products(factors, multipliers)):
                    found[row, kind] += np.einsum("us,us->s", rate, weights)

        low = band.first - (not band.is_first and band.first > 0)
        high = band.last + self._ends_in_long_panel(band)
        order = self._mesh.order
        for first, last, factors in tables.blocks:
            if (begin := max(first, low)) < (end := min(last, high)):
                rows = slice((begin - first) * order, (end - first) * order)
                weights = self._weights(band, begin, end, points)
                add([Factor(numbers, table[rows]) for numbers, table in factors], weights, 1)
        since = self._mesh.edges[tables.dated] - self._mesh.edges[band.first]
        if (due := (since >= 0) & (tables.dated <= band.last) & (since < band.horizon)).any():
            cut = tables.precision.negligible
            factors = [Factor(numbers, table[due]).pruned(cut) for numbers, table in tables.at_dates]
            add(factors, np.exp(-np.outer(since[due], s)), 2)
        return found, np.array(list(stages.values()))

    def _ends_in_long_panel(self, band: _Band) -> bool:
        """Otherwise it ends past its horizon, where the cut is not felt."""
        widths = self._mesh.widths[band.last : band.last + 1]
        return not band.is_first and bool((widths * _lowest(band.width) >= 2 * LONG_PANEL).any())

    def _weights(self, band: _Band, begin: int, end: int, points: Frequencies) -> Complexes:
        """Those of the nodes of some panels in a transform. A panel beside a cluster adds only one end."""
        known, count = rule(self._mesh.order), end - begin
        spend(_WORK_OF_A_BLOCK + _WORK_OF_A_WEIGHT * count * len(known.nodes) * len(points.s))
        origin = self._mesh.edges[band.first]
        low, widths = self._mesh.edges[begin:end] - origin, self._mesh.widths[begin:end].copy()
        polynomials = np.tile(known.to_legendre.T, (count, 1, 1))
        if band.is_first and low[-1] + widths[-1] > band.horizon:
            # What came later would be an alias, and may be far larger than the values wanted.
            share = (band.horizon - low[-1]) / widths[-1]
            within = legendre.legvander(share * (1 + known.nodes) - 1, len(known.nodes) - 1)
            polynomials[-1] = (known.to_legendre @ within @ known.to_legendre).T
            widths[-1] *= share
        weights = np.empty((count, len(known.nodes), len(points.s)), dtype=complex)
        inner = slice(int(begin < band.first), count - (end > band.last))
        weights[inner] = points.transforms(low[inner], widths[inner], polynomials[inner])
        if begin < band.first:
            weights[:1] = points.end_terms(low[:1], widths[:1], polynomials[:1], is_start=False)
        if end > band.last:
            weights[-1:] = points.end_terms(low[-1:], widths[-1:], polynomials[-1:], is_start=True)
        return weights.reshape(-1, len(points.s))


def _series(coefficients: Complexes, s: Complexes, x: Floats) -> Complexes:
    """Each row's sum of coefficients times exp(s x), for evenly spaced points, as a product of matrices."""
    spend(_WORK_OF_A_SUM + _WORK_OF_A_PAIR * len(s) * len(x))
    size = math.isqrt(len(s) - 1) + 1
    square = np.zeros((len(coefficients), size * size), dtype=complex)
    square[:, : len(s)] = coefficients
    turn = 1j * (s[-1] - s[0]).imag / (len(s) - 1) * x
    inner = square.reshape(-1, size, size) @ powers(np.exp(turn), size)
    return np.asarray((inner * powers(np.exp(size * turn), size)).sum(axis=1) * np.exp(s[0] * x))
