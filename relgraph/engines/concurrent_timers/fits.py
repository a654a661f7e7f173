"""Ever finer bases for a timer, each fitted to the range of times that a question turns on.

A timer's density is fitted through its Laplace transform. The other timers are combinations of exponentials,
so all that the timer passes on to them is that transform at sums of their rates. Those lie in a sector of
the complex plane, and an error in a sector is largest on its edge, so that is where the fit is made.
"""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Complexes, Floats
from relgraph._support.caching import cached_property
from relgraph._support.work import spend
from relgraph.engines.concurrent_timers.pools import Pool
from relgraph.kernel.derived import aged
from relgraph.kernel.lowering import LEAST_SURVIVAL
from relgraph.kernel.profile import Profile
from relgraph.kernel.timers import timer_profile
from relgraph.numerics.fourier import BromwichLine
from relgraph.solvers.timers.basis import Basis, Part, masses
from relgraph.solvers.timers.pade import MOMENTS_BY_LEVEL, PHASES_BY_LEVEL, fixed_time, with_later_timers
from relgraph.solvers.timers.vector_fitting import RationalFit, Samples, first_fit, fit_on, next_fit

# The weighted misfit allowed at level 0, and the factor by which each level lowers it.
_FIRST_MISFIT, LEVEL_FACTOR = 2e-3, 25.0
# The most phases at level 0, and the most that a level adds. A hard distribution still changes at each level.
_MOST_FIRST_PHASES, _MOST_NEW_PHASES = 12, 6
# A distribution with up to this many phases keeps them, as a fit would need about as many.
_MOST_EXACT_PHASES = 12
# The least real part of a rate, as a fraction of its modulus. A fit to a kink would otherwise oscillate.
_LEAST_DAMPING, _LEAST_DAMPING_AT_A_KINK = 0.02, 0.12
# The edge of the sector, and for a density with jumps or kinks its direction after a bend.
_EDGE, _BENT_EDGE = np.exp(1j * math.radians(83)), np.exp(1j * math.radians(50))
# Points are spaced geometrically, from this fraction of one over the tail to this multiple of the top rate.
_POINTS_IN_A_DECADE, _LOWEST, _HIGHEST = 7, 0.1, 1e7
# The quantile that stands for a density's tail. No rate is slower than the second over that time.
_TAIL_QUANTILE, _SLOWEST_IN_A_TAIL = 1 - 1e-7, 1e-3
# From this multiple of the fastest rate on, a transform is nearly a power, and fewer points will do.
_SPARSE_FROM, _FEW_POINTS_IN_A_DECADE = 30.0, 4
# A narrow density's transform oscillates, so equally spaced points follow it to this many over its spread.
_EVEN_POINTS, _EVEN_REACH = 28, 8
# Points up to this multiple of the fastest rate are kept, however small the transform is there.
_ALWAYS_KEPT = 300
# A kink more than this many typical times or horizons away has no bearing on the fit.
_KINK_SCALES, _KINK_HORIZONS = 30, 3
# A kink makes the transform oscillate for ever. Each phase can follow about this many radians of that.
_RADIANS_OF_A_PHASE = 0.55
# Past those, the fit is pulled towards 0 at these multiples of the last frequency that it follows.
_GUARDS = np.geomspace(1.2, 100, 24)
# The pull must stay below the misfit. It starts at the first, and each phase divides it by the second, down
# to the third.
_GUARD_WEIGHT, _GAIN_OF_A_PHASE, _LEAST_GUARD_WEIGHT = 0.3, 4.0, 1e-13
# A transform is cut off after this many of its decay times.
_DECAYS = 38.0
# A weighted value below this is lost in rounding.
_UNSEEN = 1e-14
# Weights span at most these factors, beyond which rounding would be fitted.
_MOST_EARLY_WEIGHT, _MOST_LATE_WEIGHT = 1e8, 1e5
# A timer that ends within the horizon with less than this chance is fitted only that far, which takes fewer
# phases. One that is likelier to end could then grow so large beyond the horizon that its terms cancel.
_UNLIKELY = 0.15
# With less than this chance it counts as not ending at all, as its transform would underflow.
_NEVER = 1e-100
# For such a fit, the least damping of the transform and the slowest rate, over the horizon.
_DAMPING, _SLOWEST = 4.0, 0.02
# Undamped points need quadrature over a density's whole tail. If that spans more radians than the first, as
# a power tail does, each point gets a real part of the second times its size, which cuts the tail off.
_MOST_UNDAMPED_RADIANS, _SLIGHT_DAMPING = 1e6, 1e-2
# The work of a small fit, which new samples double; and the number of fits after which it has doubled too.
_WORK_OF_A_FIT, _DOUBLING_FITS = 4e-3, 10


@attrs.frozen
class Focus:
    """What a question turns on. `shortest` and `longest` are the time scales of the model.

    Chances of ending by times from `early` on must keep their relative accuracy. Nothing after `horizon`
    matters. Timers at the start have run for `age`. `instant` is the rate of a timer that takes no time.
    A focus that `is_coarse` has the smallest bases, for a model that could afford no others.
    """

    shortest: float
    longest: float
    instant: float
    early: float = math.inf
    horizon: float = math.inf
    age: float = 0.0
    is_coarse: bool = False


class TimerFits:
    """The distribution of one pool's timers, and its ladders of bases. Fixed times may end `in_turn`."""

    def __init__(self, pool: Pool, in_turn: bool) -> None:
        self.pool, self._in_turn = pool, in_turn
        self._ladders: dict[Focus, Ladder] = {}
        self._profiles: dict[float, Profile | None] = {}

    def profile(self, age: float) -> Profile | None:
        """The survival and the outcomes' densities at this age, or None if the timer is over by then."""
        if age not in self._profiles:
            new = self.profile(0.0) if age else timer_profile(self.pool.draws, 0.0)
            assert new is not None
            self._profiles[age] = (
                (aged(new, age) if new.at(np.array([age]))[0, 0] > LEAST_SURVIVAL else None) if age else new
            )
        return self._profiles[age]

    def narrowed(self, focus: Focus, has_age: bool) -> Focus:
        """The focus without what makes no difference to this timer, so that more questions share its fits."""
        age = focus.age if has_age else 0.0
        profiles = [p for p in (self.profile(0.0), self.profile(age)) if p is not None]

        def chance_by(time: float) -> float:
            ended = [p.integral_to(np.array([time, 0.0]))[:, 1:].sum(axis=1) for p in profiles]
            return float(max(by_then - at_once for by_then, at_once in ended))

        is_long = focus.horizon < math.inf and chance_by(focus.horizon) < _UNLIKELY
        early = focus.early if focus.early < profiles[0].scale / 4 else math.inf
        horizon = focus.horizon if is_long else math.inf
        # A life that is cut off fits badly at any size. But it serves only the long run, which hardly cares.
        return attrs.evolve(focus, age=age, early=early, horizon=horizon, is_coarse=self.pool.is_race)

    def ladder(self, focus: Focus) -> "Ladder":
        """The bases for a focus that has been `narrowed`."""
        if focus not in self._ladders:
            starts = [self.profile(age) for age in dict.fromkeys([0.0, focus.age])]
            self._ladders[focus] = Ladder(self.pool, starts, focus, self._in_turn)
        return self._ladders[focus]


class Ladder:
    """The basis at each level. `starts` has the profile of a new timer, and perhaps that of an older one."""

    def __init__(self, pool: Pool, starts: list[Profile | None], focus: Focus, in_turn: bool) -> None:
        self._pool, self._starts, self._focus = pool, starts, focus
        self._in_turn = in_turn and len(starts) == 1 and focus.horizon == math.inf
        self._bases: dict[int, Basis] = {}
        law, columns = pool.laws[0], range(1, sum(len(draw.outcomes[0]) for draw in pool.draws) + 1)
        count = None if pool.draws_outcome or focus.horizon < math.inf else law._phase_count()
        exact = count is not None and count <= _MOST_EXACT_PHASES
        rates = -np.linalg.eigvals(law._phases()[1]).astype(complex) if exact else None
        self._densities = {column: _Density(starts, column, focus, rates) for column in columns}

    @property
    def is_exact(self) -> bool:
        """Whether the levels are all the same, as nothing is approximated."""
        return all(density.is_exact for density in self._densities.values())

    @property
    def last_kink(self) -> float:
        """The last time at which a density has an atom, a jump or a bend, or 0."""
        return max((density.kink for density in self._densities.values() if density.has_mass), default=0.0)

    def basis(self, level: int) -> Basis:
        """The basis at a level."""
        if level not in self._bases:
            parts = []
            for column, density in self._densities.items():
                outcome = column - 1 if self._pool.draws_outcome else None
                if density.at_once.any():
                    rate = np.array([self._focus.instant], dtype=complex)
                    parts.append(Part(rate, density.at_once[:, None] / masses(rate), outcome, instant=True))
                if density.has_mass:
                    parts.append(Part(*density.phases(level), outcome))
            if self._focus.horizon < math.inf:
                left = 1 - sum(
                    (part.densities @ masses(part.rates) for part in parts), np.zeros(len(self._starts))
                )
                parts.append(Part(np.zeros(1, dtype=complex), left[:, None].astype(complex)))
            basis = Basis.of(parts)
            time = self._pool.laws[0]._end()
            self._bases[level] = (
                with_later_timers(basis, time, MOMENTS_BY_LEVEL[level]) if self._in_turn else basis
            )
        return self._bases[level]


class _Density:
    """The fits of one outcome's density. A start that is None is overdue, and ends at once."""

    def __init__(
        self, starts: list[Profile | None], column: int, focus: Focus, rates: Complexes | None
    ) -> None:
        self._column, self._focus, self._rates = column, focus, rates
        new = starts[0]
        assert new is not None
        self.at_once = np.array(
            [
                new.totals[column] if p is None else p.atom_mass[p.atom_times == 0, column].sum()
                for p in starts
            ]
        )
        last = min(focus.horizon * (1 + 1e-9), 1e300)
        self._live = [k for k, p in enumerate(starts) if p is not None and self._begins(p) <= last]
        if focus.horizon < math.inf:
            ended = [p.integral_to(np.array([last]))[0, column] if p else 0.0 for p in starts]
            self._live = [k for k in self._live if ended[k] - self.at_once[k] > _NEVER]
        self._profiles = [p for k, p in enumerate(starts) if p is not None and k in self._live]
        self.has_mass, self.is_exact = bool(self._live), rates is not None or not self._live
        self._fits: list[RationalFit] = []
        self._chosen: list[int] = []

    def _begins(self, profile: Profile) -> float:
        """When the density can first be above 0, leaving out an atom at 0."""
        later = profile.atom_times[(profile.atom_mass[:, self._column] > 0) & (profile.atom_times > 0)]
        present = np.flatnonzero(profile.table.present_between_breaks()[:, self._column])
        return float(np.append(later, np.append(0.0, profile.delays)[present]).min(initial=math.inf))

    def phases(self, level: int) -> tuple[Complexes, Complexes]:
        """The rates at a level, and a row of coefficients for each start."""
        if self._fixed_time:
            rates, rows = self._fixed_phases(PHASES_BY_LEVEL[level])
        else:
            fit = self._fit(0) if self._rates is not None else self._fit(self._place(level))
            rates, rows = fit.rates, fit.coefficients
        densities = np.zeros((len(self.at_once), len(rates)), dtype=complex)
        densities[self._live] = rows
        return rates, densities

    @cached_property
    def _fixed_time(self) -> float:
        """The one time at which a new timer can end in this way, or 0 if there are others."""
        first = self._profiles[0]
        times = first.atom_times[(first.atom_mass[:, self._column] > 0) & (first.atom_times > 0)]
        return float(times[0]) if len(times) == 1 and not first.table.total[self._column] else 0.0

    def _fixed_phases(self, count: int) -> tuple[Complexes, Complexes]:
        rates, coefficients = fixed_time(self._fixed_time, count)
        rows = [coefficients * (self._profiles[0].totals[self._column] - self.at_once[self._live[0]])]
        if len(self._profiles) > 1:
            # The rest of the time is shorter, so the same phases can follow it.
            rows.append(fit_on(self._samples(count), rates).coefficients[1])
        return rates, np.array(rows)

    def _place(self, level: int) -> int:
        """Which fit serves a level: the first that is good enough, and never that of the level before."""
        if self._focus.is_coarse:
            return level
        while len(self._chosen) <= level:
            place = self._chosen[-1] + 1 if self._chosen else 0
            last = place - 1 + _MOST_NEW_PHASES // 2 if self._chosen else _MOST_FIRST_PHASES // 2 - 2
            while place < last and self._fit(place).error > _FIRST_MISFIT / LEVEL_FACTOR ** len(self._chosen):
                place += 1
            self._chosen.append(place)
        return self._chosen[level]

    def _fit(self, place: int) -> RationalFit:
        while len(self._fits) <= place:
            spend(_WORK_OF_A_FIT * (1 + bool(self.kink)) * (1 + (len(self._fits) / _DOUBLING_FITS) ** 2))
            samples = self._smooth_samples if not self.kink else self._samples(4 + 2 * len(self._fits))
            if self._rates is not None:
                self._fits.append(fit_on(samples, self._rates))
            elif self._fits:
                self._fits.append(next_fit(samples, self._fits[-1]))
            else:
                self._fits.append(first_fit(samples, 1 / self._scale))
        return self._fits[place]

    @cached_property
    def _scale(self) -> float:
        """A typical time, of those that matter."""
        typical = max(float(p.spreads[0][self._column]) or p.scale for p in self._profiles)
        return min(typical, self._focus.horizon)

    @cached_property
    def kink(self) -> float:
        """The last time at which the density jumps or bends, or 0."""
        kinks = np.concatenate([p.delays for p in self._profiles])
        return float(
            kinks[kinks <= min(_KINK_SCALES * self._scale, _KINK_HORIZONS * self._focus.horizon)].max(
                initial=0
            )
        )

    @cached_property
    def _smooth_samples(self) -> Samples:
        return self._samples(0)

    def _samples(self, phases: int) -> Samples:
        """The transform at the points where a fit with so many `phases` is to match it."""
        focus, scale, column = self._focus, self._scale, self._column
        is_limited, tail = focus.horizon < math.inf, scale
        if not is_limited:
            tails = (p.table.quantiles(np.array([_TAIL_QUANTILE]))[column, 0] for p in self._profiles)
            tail = max(scale, *tails)
        fastest = 2 / min(focus.shortest, focus.early / 2, scale, *(p.shortest_time for p in self._profiles))
        damping = self._damping() if is_limited else 0.0
        sizes = self._moduli(tail, fastest, damping)
        bend = _RADIANS_OF_A_PHASE * phases / self.kink if self.kink else 0.0
        points = self._bent_contour(sizes, bend, phases) if self.kink else np.sort(sizes) * _EDGE
        values = np.array([self._transform(p, points + damping, fastest) for p in self._profiles])
        weights = self._weights(np.abs(points), values, tail, fastest)
        needed = (weights * np.abs(values) > _UNSEEN).any(axis=0) | (np.abs(points) < _ALWAYS_KEPT * fastest)
        points, values, weights = points[needed], values[:, needed], weights[:, needed]
        if self.kink:
            points, values, weights = _guarded(points, values, weights, bend, phases)
        moments = np.array([[p.totals[column], p.moments[column]] for p in self._profiles])
        moments[:, 0] -= self.at_once[self._live]
        return Samples(
            np.asarray(np.append(points, points.conj()) + damping),
            np.hstack([values, values.conj()]),
            np.hstack([weights, weights]),
            None if is_limited else moments,
            _SLOWEST / focus.horizon if is_limited else _SLOWEST_IN_A_TAIL / tail,
            _LEAST_DAMPING_AT_A_KINK if self.kink else _LEAST_DAMPING,
        )

    def _moduli(self, tail: float, fastest: float, damping: float) -> Floats:
        """The distances of the points from 0, in no order."""
        scale, low, knee, high = self._scale, _LOWEST / tail, _SPARSE_FROM * fastest, _HIGHEST * fastest
        spread = min(scale, *(float(p.spreads[1][self._column]) or scale for p in self._profiles))
        reach = max(_EVEN_REACH / max(spread, scale / _EVEN_REACH), 3 * damping)
        even = np.linspace(0, reach, _EVEN_POINTS + 1)[1:]
        dense = np.geomspace(low, knee, int(_POINTS_IN_A_DECADE * np.log10(knee / low)), endpoint=False)
        thin = np.geomspace(knee, high, int(_FEW_POINTS_IN_A_DECADE * np.log10(high / knee)))
        return np.concatenate([dense, thin, even])

    def _bent_contour(self, sizes: Floats, bend: float, phases: int) -> Complexes:
        """Points up the imaginary axis to `bend`, and then off to the right, where oscillations die out."""
        sizes = np.sort(np.append(sizes, np.linspace(0, 4 * bend, 4 * phases)[1:]))
        points = np.minimum(sizes, bend) * 1j + np.maximum(sizes - bend, 0) * _BENT_EDGE
        reach = max(p.table.main_cuts().max(initial=0) for p in self._profiles)
        if self._focus.horizon == math.inf and bend * reach > _MOST_UNDAMPED_RADIANS:
            points = points + _SLIGHT_DAMPING * np.minimum(sizes, bend)
        return np.asarray(points)

    def _damping(self) -> float:
        """Enough that times long after the horizon weigh little, however steeply the density rises."""
        at = np.array([0.9, 1.0]) * self._focus.horizon
        ended = np.array([p.integral_to(at)[:, self._column] for p in self._profiles]).sum(axis=0)
        ended -= self.at_once[self._live].sum()
        power = math.log(ended[1] / ended[0]) / -math.log(0.9) if ended[0] > 0 else 0.0
        return max(_DAMPING, 1.3 * power) / self._focus.horizon

    def _transform(self, profile: Profile, points: Complexes, fastest: float) -> Complexes:
        """The density's transform, without an atom at 0. Points of like size share their quadrature.

        Far beyond the rate `fastest` it is left at 0, once it is too small for any weight to show it.
        """
        later = profile.atom_times > 0
        values = np.exp(-np.outer(points, profile.atom_times[later])) @ profile.atom_mass[later, self._column]
        if profile.table.total[self._column]:
            heaviest = _MOST_EARLY_WEIGHT if self._focus.early < math.inf else 1.0
            octave = np.floor(np.log2(np.abs(points)) / 2)
            for alike in (octave == level for level in np.unique(octave)):
                decay = points[alike].real.min()
                reach = _DECAYS / decay if decay else profile.table.end
                line = BromwichLine(0.0, 0.0, 0, reach, tuple(points[alike]))
                values[alike] += profile.table.transform(line)[self._column]
                size = np.abs(values[alike]).max() * fastest / line.speed
                if line.speed > fastest and size * heaviest < _UNSEEN * np.abs(values).max():
                    break
        return np.asarray(values)

    def _weights(self, sizes: Floats, values: Complexes, tail: float, fastest: float) -> Floats:
        """One over the error that each value may have, if the fit as a whole may have an error of 1."""
        envelope = np.maximum.accumulate(np.abs(values)[:, ::-1], axis=1)[:, ::-1]
        # The chance of ending by the time x is about the transform at 1 / x.
        earliest = min(int(sizes.searchsorted(4 / self._focus.early)), len(sizes) - 1)
        relative = 1 / np.maximum(
            envelope, np.maximum(envelope[:, [earliest]], envelope[:, :1] / _MOST_EARLY_WEIGHT)
        )
        # Slower timers see this one through its moments, which are the transform's terms near 0.
        slow = np.maximum(sizes, 1 / min(tail, max(self._focus.longest, self._scale))) * self._scale
        late = (
            np.clip(slow**-2.0, 1, _MOST_LATE_WEIGHT)
            * np.maximum(1 / (sizes * min(tail, self._focus.longest)), 1) ** 0.5
        )
        return np.asarray(relative * late * np.minimum(fastest / sizes, 1))


def _guarded(
    points: Complexes, values: Complexes, weights: Floats, bend: float, phases: int
) -> tuple[Complexes, Complexes, Floats]:
    """Add lightly weighted zeros on the imaginary axis past `bend`.

    They keep the fit from growing there, as a gain above 1 would make a cycle unstable.
    """
    guards = 1j * bend * _GUARDS
    nearest = weights[:, np.abs(points).searchsorted(abs(guards[0]))]
    fraction = _GUARD_WEIGHT * _GAIN_OF_A_PHASE**-phases + _LEAST_GUARD_WEIGHT
    slight = np.outer(nearest, np.full(len(guards), fraction))
    return np.append(points, guards), np.hstack([values, 0 * slight]), np.hstack([weights, slight])
