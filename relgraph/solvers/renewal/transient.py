"""Time-dependent rewards of a Markov renewal process.

Periods that begin at fixed times are summed exactly in the time domain (`fixed_times`). The remainder is
smoother, and is found by Laplace inversion (`laplace_inversion`).
"""

import attrs
import numpy as np
from scipy.sparse import csgraph

from relgraph._support.arrays import Floats, Sparse
from relgraph._support.caching import cached_property
from relgraph.kernel.derived import FIT_ERROR, OVER_A_FIT
from relgraph.kernel.process import Process
from relgraph.numerics.compressed import assembled
from relgraph.numerics.panels import FINEST_FRACTION, GRADING, Function, Tolerance
from relgraph.numerics.table import Interpolant, Table
from relgraph.solvers.renewal import fixed_times
from relgraph.solvers.renewal.delay_expansion import JUST_AFTER
from relgraph.solvers.renewal.laplace_inversion import LaplaceInversion
from relgraph.solvers.renewal.noise import noise_error
from relgraph.solvers.solution import Accuracy, Mode, Solution, joined

# How closely an inverted curve is interpolated: near what the inversion itself achieves.
_FOR_A_CURVE = Tolerance(local=3e-10, overall=2e-11, noise=1e-17)
# Landmarks are repeated after each fixed time, unless that would make more than this many.
_MOST_LANDMARKS = 5000
# Each cut costs an inversion at 18 times. Past this many, bisection must find the rest.
_MOST_FIRST_CUTS = 200
# The error of an inversion without a given accuracy, as a fraction of the curve's level.
_POINTWISE_ERROR = 1e-9
# Times that differ by less than this fraction may be the same sum of fixed times.
_TIME_ROUNDING = 1e-12
# A narrow peak is cut at its middle, and this many widths to either side.
_PEAK_CUTS = (-4, 0, 4)
# Every fit starts from at least three panels, cut at these fractions of the horizon.
_UNEVEN_CUTS = np.array([0.3, 0.6])
# A dimensionless fit is only rounding below this, which quadrature must not try to resolve.
_FIT_NOISE = 1e-14


@attrs.frozen(eq=False)
class InterpolatedSolution:
    """A solution as a function of time, described like a `Profile`, with each column's mean and error.

    `function` is good enough to integrate, and `pointwise` to be read at single times.
    """

    function: Function
    pointwise: Function
    breaks: Floats
    landmarks: Floats
    scale: float
    means: Floats
    errors: Floats

    def error(self, least: float = 1.0) -> float:
        """The largest error of a column relative to its mean, or to `least` if that is more."""
        return FIT_ERROR + float((self.errors / np.maximum(self.means, least)).max())

    def cuts(self, end: float) -> Floats:
        """Times up to `end` between which a quadrature resolves it."""
        tolerance = attrs.evolve(OVER_A_FIT, noise=_FIT_NOISE)
        return Table(
            self.function, self.breaks, self.landmarks, end, FINEST_FRACTION * self.scale, tolerance
        ).cuts


class RenewalSolver:
    """The rate at which a process earns `rewards`, which map its columns to quantities, up to `horizon`."""

    def __init__(self, process: Process, rewards: Sparse, horizon: float, follow_atoms: bool = True) -> None:
        self.process, self.rewards, self.horizon = process, rewards.tocsr(), horizon
        self.rewards.sum_duplicates()
        self.rewards.eliminate_zeros()
        self._follows_atoms = follow_atoms
        self.arrivals = fixed_times.arrivals(process, horizon if follow_atoms else None)
        self.equation = fixed_times.remainder(process, self.rewards, follow_atoms)

    def solve(self, t: Floats, accuracy: Accuracy, mode: Mode = Mode.RATE) -> Solution:
        """The rewards at distinct times in order, with a row for each. An average needs times above 0."""
        late = t >= self.arrivals.known_until * (1 - _TIME_ROUNDING)
        if late.any():
            # Too many sums of fixed times to list: their jumps are small, and are left to the inversion.
            inverted = RenewalSolver(self.process, self.rewards, self.horizon, follow_atoms=False)
            return joined(
                [self.solve(t[~late], accuracy, mode), inverted.solve(t[late], accuracy, mode)],
                self.rewards.shape[1],
            )
        known = self.direct(t, mode)
        rest = self.rest(t, known, accuracy, mode)
        defined_to = sum({id(p): p.table_error for p in self.process.profiles}.values())
        sizes = np.abs(known) + np.abs(rest.values)
        error = rest.error + defined_to * np.where(sizes < np.inf, sizes, 0.0)
        error = error + noise_error(self.process, self.rewards, t, known + rest.values, mode)
        unit = t[:, None] if mode is Mode.AVERAGE else 1.0
        return Solution((known + rest.values) / unit, error / unit, rest.method)

    def direct(self, t: Floats, mode: Mode = Mode.RATE) -> Floats:
        """What is earned in periods that begin at fixed times."""
        with np.errstate(invalid="ignore"):
            return fixed_times.direct_part(
                self.process, self.arrivals, self.rewards, t, mode is not Mode.RATE
            )

    def rest(self, t: Floats, known: Floats, accuracy: Accuracy | None, mode: Mode = Mode.RATE) -> Solution:
        """What is earned in all other periods."""
        values, error = np.zeros_like(known), np.zeros_like(known)
        if self.equation is None:
            return Solution(values, error, "exact sum")
        continuous = self._follows_atoms and (mode is not Mode.RATE or not self._rewards_atoms)
        begun = t > self._earliest if continuous else fixed_times.has_reached(t, np.array(self._earliest))
        times = np.maximum(t[begun], JUST_AFTER)
        finite = known if np.isfinite(known).all() else np.nan_to_num(known)
        inversion = LaplaceInversion(self.equation, times, finite[begun], accuracy, mode, continuous)
        with np.errstate(all="ignore"):
            estimate = inversion.run()
        values[begun], error[begun] = estimate.values, estimate.error
        method = "Laplace inversion" + (", exact at kinks" if inversion.corrected else "")
        return Solution(values, error, method)

    def fitted(self) -> InterpolatedSolution:
        """The rate on all of [0, horizon], cheap to evaluate. The rewards must make it dimensionless."""
        worst = np.zeros(self.rewards.shape[1])

        def sampled(x: Floats) -> Floats:
            times, place = np.unique(x, return_inverse=True)
            rest = self.rest(times, np.zeros((len(times), len(worst))), None)
            np.maximum(worst, (rest.error * times[:, None]).max(axis=0), out=worst)
            return np.asarray(rest.values[place])

        breaks = fixed_times.kinks(self.process, self.horizon)
        used = [self.process.profiles[period] for period in np.unique(self.arrivals.periods)]
        marks = np.concatenate([profile.landmarks for profile in used])
        if len(self.arrivals.times) * len(marks) < _MOST_LANDMARKS:
            marks = np.add.outer(np.unique(self.arrivals.times), marks).ravel()
        scale = min(self.horizon, *(profile.scale for profile in used))
        means = self.direct(np.array([self.horizon]), Mode.TOTAL)[0] / self.horizon
        if self.equation is None:
            return InterpolatedSolution(
                self.direct, self.direct, breaks, marks, scale, means, worst + self.arrivals.lost
            )
        fit = Interpolant(sampled, breaks, self._first_cuts(breaks), self.horizon, _FOR_A_CURVE)
        means, errors = means + np.abs(fit.total) / self.horizon, (worst + fit.error) / self.horizon
        return InterpolatedSolution(
            lambda x: self.direct(x) + fit(x),
            lambda x: self.direct(x) + fit.pointwise(x, _POINTWISE_ERROR),
            breaks,
            np.append(marks, fit.cuts),
            scale,
            means,
            errors + self.arrivals.lost,
        )

    def _first_cuts(self, breaks: Floats) -> Floats:
        """Cuts for a fit, so that no short stay and no narrow peak hides between its nodes."""
        profiles = {id(profile): profile for profile in self.process.profiles}.values()
        shortest = min(profile.shortest_time for profile in profiles)
        ladder = shortest * GRADING ** np.arange(1, np.log(self.horizon / shortest) / np.log(GRADING))
        origins = np.append(0.0, breaks)
        room = np.diff(origins, append=self.horizon)[:, None]
        after_breaks = np.add.outer(origins, ladder)[ladder < room / GRADING**2]
        peaks = [np.zeros(0)]
        for period in np.unique(self.arrivals.periods).tolist():
            typical, width = self.process.profiles[period].spreads
            narrow = (width > 0) & (width < typical / GRADING**2)
            around = (typical[narrow] + np.outer(_PEAK_CUTS, width[narrow])).ravel()
            peaks.append(np.add.outer(self.arrivals.times[self.arrivals.periods == period], around).ravel())
        cuts = np.unique(np.concatenate([after_breaks, *peaks]))[:_MOST_FIRST_CUTS]
        return np.append(cuts, self.horizon * _UNEVEN_CUTS)

    @cached_property
    def _rewards_atoms(self) -> bool:
        return bool(np.diff(self.rewards.indptr)[self.process.atomic].any())

    @cached_property
    def _earliest(self) -> float:
        """A time before which the remainder is exactly 0."""
        assert self.equation is not None
        process = self.equation.process
        if not any(len(profile.delays) for profile in process.profiles):
            return 0.0
        onset = np.concatenate([profile.earliest for profile in process.profiles])
        (column, target, _), count = process.entries, len(process.profiles)
        paid = np.flatnonzero(np.diff(self.equation.rewards.indptr))
        # Columns are nodes too, which keeps parallel jumps apart. The tiny length marks an edge as present.
        live = np.flatnonzero(np.isfinite(onset))
        rows, columns = (
            np.append(process.period_of[live], count + column),
            np.append(count + live, target),
        )
        lengths = np.append(onset[live], np.zeros(len(column))) + 1e-300
        graph = assembled(rows, columns, lengths, (count + len(onset), count + len(onset)))
        distance = csgraph.dijkstra(graph, indices=np.flatnonzero(process.start), min_only=True)
        earliest = float(distance[count + paid].min())
        return earliest if earliest > 1e-290 else 0.0
