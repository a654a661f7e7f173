"""The profile of a period between regenerations: its occupancies and exit densities as functions of time."""

from collections.abc import Callable

import attrs
import numpy as np

from relgraph._support.arrays import Complexes, Floats
from relgraph._support.caching import cached_property
from relgraph.kernel.noise import ColumnNoise
from relgraph.numerics.fourier import BromwichLine
from relgraph.numerics.panels import FINEST_FRACTION, FOR_QUADRATURE, Function, Tolerance
from relgraph.numerics.table import Table

# The relative error of a resolved table, which is the rounding of its sums.
_QUADRATURE_ERROR = 2e-14
# After this many mean times, an exponential survival is about 1e-300, the end of the range of floats.
DECAY_TIMES = 690
# Stands for the length of a stay that never ends.
_ENDLESS = 1e200
# A profile that ends this many times its scale away has a tail like a power of time.
_HEAVY_TAIL = 1e20
# Its power is measured at these fractions of the end, where the columns have not yet underflowed.
_NEAR_PROBE, _FAR_PROBE = 1e-9, 1e-6
# A column this small at the far probe may underflow before the end.
_NEAR_UNDERFLOW = 1e-250
# A tail whose power is this close to divergence is taken to diverge.
_LEAST_DECAY = 1e-9
# A closed form is exact but for a few roundings.
_CLOSED_FORM_ERROR = 1e-15
# If the cut-off is this many decay times away, the uncut transform is used. Neither shows in the result.
_UNCUT_DECAYS = 5
QUARTILES = np.array([0.25, 0.5, 0.75])


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Profile:
    """Functions of the time x since a period began, as columns.

    The first `held` columns are the chances of being in each of the period's states at x. The others are
    the densities of its timers' outcomes, which may also have atoms: `atom_mass[k]` at `atom_times[k]`.
    All is smooth between `breaks`, changes little between `landmarks`, and is over by `end`. `scale` is
    about the shortest time on which anything changes. `error` is the relative error of the definition.
    A far tail adds `mean_error` to that of the period's mean length, and `variance_error` to that of its
    variance. `noise` holds the absolute errors.
    """

    function: Function
    columns: int
    held: int = 1
    atom_times: Floats = attrs.field(factory=lambda: np.zeros(0))
    atom_mass: Floats = attrs.field(
        default=attrs.Factory(lambda p: np.zeros((0, p.columns)), takes_self=True)
    )
    breaks: Floats = attrs.field(factory=lambda: np.zeros(0))
    landmarks: Floats
    end: float
    scale: float
    tolerance: Tolerance = FOR_QUADRATURE
    error: float = 0.0
    mean_error: float = 0.0
    variance_error: float = 0.0
    noise: ColumnNoise | None = None
    # The outcomes' masses between two close times, for a density that is infinite at a break.
    sliver: Callable[[float, float], Floats] | None = None
    # If `function` is a fit that is only good enough to integrate, this gives it at single times.
    pointwise: Function | None = None
    known_totals: Floats | None = None
    known_moments: Floats | None = None

    @cached_property
    def declared_breaks(self) -> Floats:
        """The breaks and the times of the atoms, in order. The table may find more."""
        both = np.concatenate([self.breaks, self.atom_times])
        return np.unique(both) if len(both) > 1 else both

    @cached_property
    def table(self) -> Table:
        """The columns without their atoms. An instant period has a table of zeros."""
        floor = FINEST_FRACTION * self.scale
        return Table(
            self.values,
            self.declared_breaks,
            self.landmarks,
            self.end or 1.0,
            floor,
            self.tolerance,
            self.sliver,
        )

    def values(self, x: Floats) -> Floats:
        """The columns at times `x`, without their atoms."""
        with np.errstate(all="ignore"):
            return self.function(x)

    def at(self, x: Floats) -> Floats:
        """`values`, where each is read by itself and not as part of an integral."""
        with np.errstate(all="ignore"):
            return (self.pointwise or self.function)(x)

    @cached_property
    def totals(self) -> Floats:
        """Each column's integral: a mean time, or the chance of an outcome."""
        if self.known_totals is not None:
            return self.known_totals
        return np.asarray(self.table.total + self._beyond_end(0) + self.atom_mass.sum(axis=0))

    @cached_property
    def moments(self) -> Floats:
        """The integral of x times each column."""
        if self.known_moments is not None:
            return self.known_moments
        return np.asarray(self.table.moment + self._beyond_end(1) + self.atom_times @ self.atom_mass)

    def second_moments(self, about: Floats | float = 0.0) -> Floats:
        """The integral of each column times the squared distance from its entry in `about`."""
        atoms = (self.atom_mass * (self.atom_times[:, None] - about) ** 2).sum(axis=0)
        return np.asarray(self.table.second_moment(about) + self._beyond_end(2) + atoms)

    def conditional_moments(self) -> Floats:
        """A row of means and a row of variances, of each column scaled to be a density."""
        with np.errstate(all="ignore"):
            means = self.moments / self.totals
            # Rounding in the mean of a fixed time must not pass for a spread.
            if len(self.atom_times) == 1:
                means = np.where(self.table.total == 0, self.atom_times[0], means)
            return np.array([means, self.second_moments(means) / self.totals])

    def _beyond_end(self, order: int) -> Floats:
        """The rest of a power-law tail, which floats cannot follow to its end. It may be infinite."""
        if self.end < _HEAVY_TAIL * self.scale:
            return np.zeros(self.columns)
        near, far, last = self.values(self.end * np.array([_NEAR_PROBE, _FAR_PROBE, 1]))
        with np.errstate(all="ignore"):
            decay = np.log(near / far) / np.log(_FAR_PROBE / _NEAR_PROBE) - 1 - order
            at_probe = np.log(far) + (1 + order) * np.log(_FAR_PROBE * self.end)
            at_end = np.exp(at_probe - decay * np.log(1 / _FAR_PROBE))
            rest = np.where(decay > _LEAST_DECAY, at_end / decay, np.inf)
        # A column that is 0 at the end has either stopped there, or only underflowed.
        return np.where((far > 0) & ((last > 0) | (far < _NEAR_UNDERFLOW)), rest, 0.0)

    @cached_property
    def table_error(self) -> float:
        """The largest relative error of any column's integral by quadrature."""
        return self._error_of_integrals(self.table.total, self.table.error)

    def _error_of_integrals(self, integrals: Floats, errors: Floats) -> float:
        sizes = np.abs(integrals) + np.abs(self.atom_mass).sum(axis=0)
        unresolved = (errors[sizes > 1e-280] / sizes[sizes > 1e-280]).max(initial=0)
        return float(self.error + _QUADRATURE_ERROR + unresolved)

    @property
    def totals_error(self) -> float:
        """The largest relative error of any of `totals`."""
        if self.known_totals is not None:
            return self.error + self.mean_error + _CLOSED_FORM_ERROR
        error = self.table_error + self.mean_error
        if self.noise is None:
            return error
        noise = self.noise.up_to(np.array([self.end]))[0]
        return error + float((noise / np.maximum(np.abs(self.totals), noise + 1e-280)).max())

    def integral_to(self, x: Floats) -> Floats:
        """Each column's integral over [0, x], atoms at x included."""
        atoms = np.cumsum(np.vstack([np.zeros(self.columns), self.atom_mass]), axis=0)
        return np.asarray(
            self.table.integral_to(x) + atoms[np.searchsorted(self.atom_times, x, side="right")]
        )

    def integral_from(self, x: Floats) -> Floats:
        """Each column's integral after x, to its own relative accuracy."""
        atoms = np.cumsum(np.vstack([self.atom_mass, np.zeros(self.columns)])[::-1], axis=0)[::-1]
        later = atoms[np.searchsorted(self.atom_times, x, side="right")]
        return np.asarray(self.table.integral_from(x) + later)

    @property
    def delays(self) -> Floats:
        """The times after 0 at which some column jumps or bends."""
        return self.table.breaks

    def transform(self, line: BromwichLine) -> tuple[Complexes, Complexes]:
        """The transform of each column, and one minus that of the period's length, without subtraction.

        The second is NaN for a profile that holds no state, which leaves it to be found by subtraction.
        """
        columns, at_reach = self._tabulated_transform(line)
        if len(self.atom_times) and (reached := self.atom_times <= line.reach).any():
            columns += line.transform(self.atom_times[reached], self.atom_mass[reached])
        leak = line.points * (columns[: self.held].sum(axis=0) if self.held else np.nan)
        if line.reach < self.end:
            leak += at_reach[: self.held].sum() * line.at_reach
        return columns, leak

    def _tabulated_transform(self, line: BromwichLine) -> tuple[Complexes, Floats]:
        """The transform of the columns without their atoms, and their values where the line cuts them off."""
        return self.table.transform_and_cut_off(line)

    def pieces(self, line: BromwichLine) -> Complexes:
        """Transforms of functions that are smooth after 0, one to start at 0 and one at each of `delays`.

        Together they make up the columns. Each carries its stretch smoothly on past the next delay, and
        the next one subtracts that continuation again.
        """
        starts = np.append(0.0, self.delays)
        stops = np.append(self.delays, np.inf)
        pieces = np.array([self.table.transform(line, a, b) for a, b in zip(starts, stops, strict=True)])
        for k, length in enumerate(np.diff(starts)):
            continuation = self.table.continuation(k, line.points)
            pieces[k + 1] -= continuation
            if length < line.reach:
                pieces[k] += np.exp(-line.points * length) * continuation
        pieces[np.searchsorted(starts, self.atom_times)] += self.atom_mass[:, :, None]
        return pieces

    @cached_property
    def earliest(self) -> Floats:
        """For each column, a time before which it is certainly 0."""
        starts = np.append(0.0, self.delays)
        begun = self.table.present_between_breaks()
        begun[np.searchsorted(starts, self.atom_times)] |= self.atom_mass != 0
        # A column that merely underflows on a stretch is 0 there for every purpose.
        return np.where(begun.any(axis=0), starts[np.argmax(begun, axis=0)], np.inf)

    @property
    def shortest_time(self) -> float:
        """`scale`, or less if some outcome has an early peak, as a mixture with a short part has."""
        return min(self.scale, self.table.first_peak())

    @property
    def quartiles(self) -> Floats:
        """Roughly those of each column without its atoms, as a row."""
        return self.table.quantiles(QUARTILES)

    @cached_property
    def spreads(self) -> tuple[Floats, Floats]:
        """For each column, a typical time, and a width that errs on the narrow side. Atoms have none."""
        early, middle, late = self.quartiles.T
        if not len(self.atom_times):
            return middle, (late - early) / 2
        atomic = np.abs(self.atom_mass).sum(axis=0)
        with np.errstate(invalid="ignore"):
            atom_mean = self.atom_times @ np.abs(self.atom_mass) / atomic
        return np.where(atomic > 0, atom_mean, middle), np.where(atomic > 0, 0.0, (late - early) / 2)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Memoryless(Profile):
    """The stay in a state that has only exponential exits, at a total `rate` that may be 0."""

    rate: float

    @property
    def delays(self) -> Floats:
        """None: it is smooth."""
        return np.zeros(0)

    @property
    def table_error(self) -> float:
        """Only rounding: nothing is tabulated."""
        return _CLOSED_FORM_ERROR

    @property
    def earliest(self) -> Floats:
        """It begins at once."""
        return np.zeros(1)

    @property
    def shortest_time(self) -> float:
        """The mean."""
        return self.scale

    @property
    def spreads(self) -> tuple[Floats, Floats]:
        """The mean, and a little under the deviation."""
        return np.array([self.scale]), np.array([0.9 * self.scale])

    def second_moments(self, about: Floats | float = 0.0) -> Floats:
        """As for any profile, in closed form."""
        return np.asarray(self.totals * (self.totals**2 + (self.totals - about) ** 2))

    def integral_to(self, x: Floats) -> Floats:
        """The mean time spent by x."""
        return (-np.expm1(-self.rate * x) / self.rate if self.rate else x)[:, None]

    def transform(self, line: BromwichLine) -> tuple[Complexes, Complexes]:
        """As for any profile, in closed form."""
        speed = line.points + self.rate
        if speed.real.min() * line.reach > _UNCUT_DECAYS:
            return 1 / speed[None], line.points / speed
        held = np.where(
            speed == 0, line.reach, -np.expm1(-speed * line.reach) / np.where(speed == 0, 1, speed)
        )
        # Left of the imaginary axis, s times the survival's transform and the part cut off would cancel.
        cut_off = self.rate * np.exp(-speed * line.reach) if self.rate else 0.0
        near_pole = np.abs(speed) * line.reach < 1
        leak = (line.points + cut_off) / np.where(near_pole, 1, speed)
        return held[None], np.where(near_pole, line.points * held + np.exp(-speed * line.reach), leak)


def memoryless(rate: float) -> Memoryless:
    """The profile of an exponential stay, or with rate 0 of an endless one."""
    mean = 1 / rate if rate else np.inf
    return Memoryless(
        rate=rate,
        function=lambda x: np.exp(-rate * x)[:, None],
        columns=1,
        landmarks=decay_landmarks(rate),
        end=min(DECAY_TIMES * mean, _ENDLESS),
        scale=min(mean, _ENDLESS),
        known_totals=np.array([mean]),
        known_moments=np.array([mean * mean]),
    )


def decay_landmarks(rate: float) -> Floats:
    """Landmarks for exp(-rate x): close where most of its mass is, then 8 mean times apart."""
    return np.array([0.5, 1.5, 3.5, 7, 12, 18, *range(25, DECAY_TIMES, 8)]) / rate if rate else np.zeros(0)
