"""Two-dimensional Laplace inversion (Choudhury, Lucantoni and Whitt, 1994), for the total up time.

It gives the probability that the time spent up reaches x before the time spent down exceeds y. In the
coordinates (up time, down time) the process solves a renewal equation in a quadrant. Its double transform is
the usual one with s in the up periods and r in the down periods, over r. Each axis is inverted as in one
dimension, with its own filter and its own correction for kinks.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Complexes, Floats
from relgraph._support.caching import cached_property
from relgraph.errors import UnsupportedError
from relgraph.kernel.bivariate import (
    DOWN,
    UNCUT,
    UP,
    BivariatePeriod,
    OneSidedPeriod,
    OneWayPeriod,
    TwoWayPeriod,
)
from relgraph.kernel.profile import Profile
from relgraph.numerics.fourier import BromwichLine, Filter, Precision, blocks
from relgraph.solvers.renewal.alternation import Alternation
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
from relgraph.solvers.renewal.laplace_inversion import ROUNDING, SAFETY
from relgraph.solvers.renewal.resonance import ResonanceBound

# Limits on points times work: for a refinement, and for the first estimate, without which there is none.
_MOST_WORK = 1.2e9
_MOST_FIRST_WORK = 8e9
# Bounds the memory of the transforms on one axis.
_MOST_POINTS = 100_000
# The cost of each eigenvalue of a two-way period at one point, in updates of the elimination.
_WORK_OF_A_MODE = 300
# Leakage and aliasing are each held this far below the tolerance.
_MARGIN = 20
# Rounding is magnified on both axes, so less error than this cannot be had.
_TIGHTEST_TOL = 1e-10
# Below this tolerance the period is lengthened, which magnifies rounding less.
_LONGER_PERIOD_TOL = 3e-9
_STRETCH, _LONGER_STRETCH = 4.0, 6.0
# The cost of a point besides its elimination.
_WORK_OF_A_POINT = 40
# The first window is the time over this, so that it stays clear of the jump at 0.
_FIRST_WINDOW = 1.3
# The most by which a correction's own filter is narrowed.
_MOST_SHARPNESS = 8
# Kinks are corrected once the window is below the time over this, and so holds few of them.
_CORRECTED_WINDOW = 5
# Delayed terms below this fraction of the tolerance are left out.
_NEGLIGIBLE_TERM = 1e-3
# Only this fraction of a local contour's damping counts, to keep well clear of the poles.
_DAMPING_MARGIN = 0.3
# Nearly equal horizons are moved apart. Equal dampings would put a removable singularity of a one-way period
# on the contours.
_CLOSE_BELOW, _CLOSE_ABOVE, _APART = 0.95, 1.05, 1.07


class _Axis:
    """Lines on one axis, and the profiles' transforms on them. The down axis has each point's mirror too."""

    def __init__(self, axis: int, lines: list[BromwichLine], by_delay: bool) -> None:
        self.axis, self.lines, self.by_delay = axis, lines, by_delay
        self._done: dict[int, tuple[Complexes, Complexes | None]] = {}

    @cached_property
    def points(self) -> Complexes:
        return self._mirrored(np.concatenate([line.points for line in self.lines]))

    def _mirrored(self, values: Complexes) -> Complexes:
        return np.concatenate([values, values.conj()], axis=-1) if self.axis == DOWN else values

    def transform(self, profile: Profile) -> tuple[Complexes, Complexes | None]:
        if id(profile) not in self._done:
            # A period that crosses sides mixes the two transforms, so neither may be cut off.
            uncut = [attrs.evolve(line, reach=UNCUT / line.damping) for line in self.lines]
            pieces, leak = split(profile, self.lines if profile.held else uncut, self.by_delay)
            self._done[id(profile)] = self._mirrored(pieces), None if leak is None else self._mirrored(leak)
        return self._done[id(profile)]


@attrs.define
class _Sums:
    """Double sums for each pair of the rows of `KinkCorrection.weights`.

    `plain` is over the down axis's points, and `mirrored` over their mirrors.
    """

    plain: Complexes
    mirrored: Complexes
    alias: Floats = attrs.field(factory=lambda: np.zeros(2))
    size: float = 0.0

    @classmethod
    def of(cls, parts: Iterable[tuple[slice, Complexes]], across: Complexes, along: Complexes) -> "_Sums":
        """Each part has transforms by node, up point and down point. Weights are by node, row and point."""
        half, size = along.shape[2], 0.0
        summed: Complexes = np.zeros((1, 1, 1), dtype=complex)
        for part, transforms in parts:
            summed = summed + across[:, :, part] @ transforms
            sizes = np.abs(across[:, :1, part]) @ np.abs(transforms[:, :, :half])
            size += float((sizes * np.abs(along[:, :1])).sum())
        plain = summed[:, :, :half] @ along.transpose(0, 2, 1)
        mirrored = summed[:, :, half:] @ along.conj().transpose(0, 2, 1)
        alias = np.abs((plain + mirrored).real[:, [ALIAS, VALUE], [VALUE, ALIAS]]).sum(axis=0) / 2
        return cls(plain.sum(axis=0), mirrored.sum(axis=0), alias, size)

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(*(a + b for a, b in zip(attrs.astuple(self), attrs.astuple(other), strict=True)))

    @property
    def value(self) -> float:
        return float((self.plain + self.mirrored)[VALUE, VALUE].real / 2)

    @property
    def bands(self) -> Floats:
        """For each axis, the error that a finer main filter would lower, and that of the corrections."""
        on_up = (self.plain + self.mirrored)[[MAIN, LOCAL], VALUE]
        on_down = (self.plain + self.mirrored.conj())[VALUE, [MAIN, LOCAL]]
        return np.asarray(SAFETY * np.abs([on_up, on_down]) / 2 + np.outer(self.alias, [1, 0]))


class DoubleInversion:
    """`equation` rewards being up, and `periods` says on which axis each of its periods passes."""

    def __init__(self, equation: RenewalEquation, periods: Sequence[BivariatePeriod], tol: float) -> None:
        self.equation, self.periods, self.tol = equation, periods, tol
        digits = math.log(_MARGIN / max(tol, _TIGHTEST_TOL))
        self.precision = Precision(
            math.sqrt(digits), digits, stretch=_STRETCH if tol > _LONGER_PERIOD_TOL else _LONGER_STRETCH
        )
        self._one_way = [period for period in periods if isinstance(period, OneWayPeriod)]
        modes = sum(len(period.up) for period in periods if isinstance(period, TwoWayPeriod))
        self._work = equation.elimination.updates + _WORK_OF_A_POINT + _WORK_OF_A_MODE * modes
        self._kinked = [not modes and self._has_kinks(axis) for axis in (UP, DOWN)]
        self._alternation = Alternation.of(equation, periods)
        # Where there is another way, the whole equation is charged for its one-way periods too.
        self._crossing_work = sum(period.work for period in self._one_way) if self._alternation else 0

    def _has_kinks(self, axis: int) -> bool:
        whole = [p.profile for p in self.periods if isinstance(p, OneSidedPeriod) and p.axis == axis]
        return any(len(p.delays) for p in [*whole, *(p.period.holding for p in self._one_way)])

    def solve(self, x: float, y: float) -> tuple[float, float]:
        """The chance, and an estimate of its error."""
        horizons = (x, _APART * y if _CLOSE_BELOW < y / x < _CLOSE_ABOVE else y)
        filters = [
            Filter(h, t / _FIRST_WINDOW, self.precision) for h, t in zip(horizons, (x, y), strict=True)
        ]
        plain = list(filters)
        for axis, t in enumerate((x, y)):
            timed = np.array([not isinstance(p, OneSidedPeriod) or p.axis == axis for p in self.periods])
            needed = ResonanceBound(self.equation, timed).narrowing(t, filters[axis].top_frequency)
            filters[axis] = attrs.evolve(filters[axis], window=filters[axis].window / needed)
        if self._cost(plain) > _MOST_FIRST_WORK:
            raise UnsupportedError("The model is too large for the double inversion.")
        if self._cost(filters) > _MOST_FIRST_WORK:
            # It may oscillate faster than any filter within reach, so nothing can be said of the error.
            return self._filtered((x, y), plain)[0].value, 1.0
        best, corrected, sharpness = (math.nan, math.inf), [False, False], 1.0
        kinked = self._kinked
        while best[1] == math.inf or self._cost(filters) <= _MOST_WORK:
            if (sums := self._attempt((x, y), filters, corrected, sharpness)) is None:
                if self._alternation is None:
                    break
                # Corrections take the whole equation, and finer filters can still do without it.
                kinked, corrected = [False, False], [False, False]
                continue
            bands, floor = sums.bands, ROUNDING * sums.size + 2 * math.exp(-self.precision.alias_log)
            best = min(best, (sums.value, float(bands.sum()) + floor), key=lambda found: found[1])
            if best[1] <= self.tol or (bands.sum() < floor and not any(corrected)):
                break
            for axis in np.flatnonzero(bands.sum(axis=1) >= min(self.tol, bands.sum()) / 3).tolist():
                if bands[axis, 1] > bands[axis, 0] and sharpness < _MOST_SHARPNESS:
                    sharpness *= 2
                    continue
                filters[axis] = attrs.evolve(filters[axis], window=filters[axis].window / 2)
                corrected[axis] = kinked[axis] and filters[axis].window < (x, y)[axis] / _CORRECTED_WINDOW
            if not bands.max() > 0 or best[1] == math.inf:
                break
        return best[0], best[1] + (self._alternation.error if self._alternation else 0.0)

    def _cost(self, filters: list[Filter]) -> float:
        lines = [main.line() for main in filters]
        if max(line.count for line in lines) > _MOST_POINTS:
            return math.inf
        return min(
            2.0 * lines[UP].count * lines[DOWN].count * (self._work + self._crossing_work),
            self._alternating_cost(lines),
        )

    def _alternating_cost(self, lines: list[BromwichLine]) -> float:
        return self._alternation.cost(*lines) if self._alternation else math.inf

    def _filtered(
        self, t: tuple[float, float], filters: list[Filter]
    ) -> tuple[_Sums, list[_Axis], list[Complexes]]:
        """The estimate without corrections, and the main axes and weights that gave it."""
        mains = [main.line() for main in filters]
        axes = [_Axis(axis, [line], by_delay=False) for axis, line in enumerate(mains)]
        weights = [
            np.vstack([main.weights(line), np.zeros((2, line.count))])[None]
            * line.exponentials(np.array([time]))
            for main, line, time in zip(filters, mains, t, strict=True)
        ]
        if self._alternation and self._alternating_cost(mains) <= max(_MOST_WORK, self._cost(filters)):
            parts = self._alternation.transforms(*mains)
        else:
            parts = self._solved(axes)
        along = axes[DOWN].points
        return _Sums.of(((part, rows[None] / along) for part, rows in parts), *weights), axes, weights

    def _solved(self, axes: list[_Axis]) -> Iterator[tuple[slice, Complexes]]:
        """Runs of up points, each with a row over the down points, from the whole equation."""
        along = len(axes[DOWN].points)
        for part in blocks(len(axes[UP].points), 4 * along * self.equation.rewards.shape[0]):
            terms = self._terms(axes, part)
            yield part, self.equation.solve(terms.columns, terms.leak).reshape(-1, along)

    def _attempt(
        self, t: tuple[float, float], filters: list[Filter], corrected: list[bool], sharpness: float
    ) -> _Sums | None:
        """One estimate, or None if its corrections would cost too much."""
        sums, axes, weights = self._filtered(t, filters)
        corrected = [wanted and self._may_correct(filters, axis) for axis, wanted in enumerate(corrected)]
        for local in itertools.product(*([False, True] if wanted else [False] for wanted in corrected)):
            if any(local):
                if (correction := self._correction(t, filters, local, axes, weights, sharpness)) is None:
                    return None
                sums += correction
        return sums

    def _may_correct(self, filters: list[Filter], axis: int) -> bool:
        """A one-way period splits by delay only on contours well to the right of the other axis's."""
        margin = _DAMPING_MARGIN * filters[axis].local_line().damping - filters[1 - axis].damping
        return all(margin > max(period.spread, 0) for period in self._one_way) and (
            not self._one_way or filters[axis].window < filters[1 - axis].window
        )

    def _correction(
        self,
        t: tuple[float, float],
        filters: list[Filter],
        local: tuple[bool, ...],
        main_axes: list[_Axis],
        main_weights: list[Complexes],
        sharpness: float,
    ) -> _Sums | None:
        """For the terms whose delays are near `t` on the `local` axes. None if that would cost too much."""
        probes = []
        for axis, main in enumerate(filters):
            line = main.local_line() if local[axis] else main_axes[axis].lines[0]
            point = BromwichLine(line.damping, main.probe_frequency * local[axis], 2, line.reach)
            probes.append(_Axis(axis, [point], local[axis]))
        windows = [main.window if local[axis] else np.inf for axis, main in enumerate(filters)]
        horizon = np.array([time + main.window for time, main in zip(t, filters, strict=True)])
        near = WindowTest([np.array([time]) for time in t], windows)
        probe = self._terms(probes, slice(1, 2)).at(slice(1, 2))
        expansion = DelayExpansion(
            self.equation, probe, abs(probes[UP].points[1]), _NEGLIGIBLE_TERM * self.tol, horizon, near
        )
        if not len(expansion.delays):
            return _Sums(np.zeros((4, 4), dtype=complex), np.zeros((4, 4), dtype=complex))
        axes, weights = list(main_axes), list(main_weights)
        for axis in np.flatnonzero(local).tolist():
            # Reaching x just as a period ends counts, and so does using up y exactly.
            at_delay = JUST_AFTER if axis == DOWN else 0.0
            offsets = offsets_from(np.array(t[axis]), expansion.delays[:, axis], at_delay, np.array(sum(t)))
            correction = KinkCorrection(filters[axis], offsets, sharpness)
            axes[axis] = _Axis(axis, correction.lines, by_delay=True)
            weights[axis] = np.zeros((len(offsets), 4, len(correction.points)), dtype=complex)
            for served, points, rows in correction.weights():
                weights[axis][served, :, points] = rows
        across, along = axes[UP].points, axes[DOWN].points
        if len(across) * len(along) * (expansion.work + self._crossing_work) > _MOST_WORK:
            return None

        def transforms(part: slice) -> Complexes:
            return (
                expansion.evaluate(self._terms(axes, part)).reshape(len(expansion.delays), -1, len(along))
                / along
            )

        parts = blocks(len(across), len(along) * expansion.memory // 4)
        return _Sums.of(((part, transforms(part)) for part in parts), *weights)

    def _terms(self, axes: list[_Axis], part: slice) -> DelayedKernel:
        """The kernel at some of the up points and all of the down points."""
        shape = (len(axes[UP].points[part]), len(axes[DOWN].points))

        def spread(values: Complexes, axis: int) -> Complexes:
            oriented = values[..., part, None] if axis == UP else values[..., None, :]
            return np.broadcast_to(oriented, (*values.shape[:-1], *shape)).reshape(*values.shape[:-1], -1)

        def delayed(index: int, profile: Profile, axis: int, pieces: Sequence[Complexes] | Complexes) -> None:
            for time, piece in zip(profile.delays, pieces[1:], strict=False):
                periods.append(index)
                delays.append((time, 0.0) if axis == UP else (0.0, time))
                values.append(piece)

        periods: list[int] = []
        delays: list[tuple[float, ...]] = []
        values: list[Complexes] = []
        columns, leaks = [], {}
        for index, period in enumerate(self.periods):
            if isinstance(period, TwoWayPeriod):
                columns.append(period.columns(spread(axes[UP].points, UP), spread(axes[DOWN].points, DOWN)))
                continue
            axis = period.axis
            if isinstance(period, OneSidedPeriod):
                pieces, leak = axes[axis].transform(period.profile)
                pieces = spread(pieces, axis)
                columns.append(pieces[0])
                delayed(index, period.profile, axis, pieces)
                if leak is not None:
                    leaks[index] = spread(leak, axis)
                continue
            coupling = period.coupling(
                spread(axes[1 - axis].points, 1 - axis) - spread(axes[axis].points, axis)
            )
            near = [period.from_near(p, coupling) for p in spread(axes[axis].transform(period.near)[0], axis)]
            far = [
                period.from_far(p, coupling)
                for p in spread(axes[1 - axis].transform(period.far)[0], 1 - axis)
            ]
            columns.append(near[0] + far[0])
            delayed(index, period.near, axis, near)
            delayed(index, period.far, 1 - axis, far)
        stacked = np.vstack(columns)
        return DelayedKernel(stacked, self._leaks(stacked, leaks), periods, delays, values)

    def _leaks(self, columns: Complexes, known: dict[int, Complexes]) -> Complexes:
        """The leak of each period, by subtraction where it is not `known`."""
        if len(known) == len(self.periods):
            return np.array([known[index] for index in range(len(known))], dtype=complex)
        leaks = self.equation.leak_by_subtraction(columns)
        for index, leak in known.items():
            leaks[index] = leak
        return leaks
