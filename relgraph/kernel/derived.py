"""Profiles made from other profiles: begun part-way through, or run over a Markov chain."""

import attrs
import numpy as np

from relgraph._support.arrays import Floats, Ints
from relgraph.kernel.profile import Profile
from relgraph.numerics.correlation import Weight, correlate
from relgraph.numerics.panels import Function, Tolerance
from relgraph.numerics.propagator import Propagator
from relgraph.numerics.table import Interpolant

# For fitting a function that is itself computed, and for integrating such a fit.
FOR_FITTING = Tolerance(local=1e-11, overall=1e-12)
OVER_A_FIT = Tolerance(local=2e-7, overall=1e-11)
# The relative error of a fit to `FOR_FITTING`.
FIT_ERROR = 2e-11
# A heavy tail is fitted up to this many times its scale. By then it is a power, which `Profile` carries on.
_FARTHEST = 1e40
# Breaks closer than this fraction of their time differ only by rounding.
_SAME_BREAK = 1e-12
# A fit needs no first cuts before this fraction of the shortest time, as `weighted` smooths.
_EARLIEST_MARK = 1e-2
# A density that is singular at 0 changes on the scale of the age, so the scale stays within this of it.
_SCALE_OVER_AGE = 1e6


def aged(profile: Profile, age: float) -> Profile:
    """What is left of a one-state period that has lasted `age`."""
    survival = profile.at(np.array([age]))[0, 0]
    breaks = profile.breaks[profile.breaks > age]
    left = breaks - age

    def function(x: Floats, values: Function = profile.values) -> Floats:
        # Rounding in age + x must not carry a time across a break.
        bounds = np.concatenate([[age], breaks, [np.inf]])
        passed = np.searchsorted(left, x, side="right")
        return np.asarray(
            values(np.clip(age + x, bounds[passed], np.nextafter(bounds[passed + 1], 0))) / survival
        )

    def sliver(low: float, high: float) -> Floats:
        assert profile.sliver is not None
        exact = dict(zip(left.tolist(), breaks.tolist(), strict=True))
        return np.asarray(profile.sliver(exact.get(low, age + low), exact.get(high, age + high)) / survival)

    later = profile.atom_times > age
    return Profile(
        sliver=None if profile.sliver is None else sliver,
        function=function,
        pointwise=lambda x: function(x, profile.at),
        columns=profile.columns,
        atom_times=profile.atom_times[later] - age,
        atom_mass=profile.atom_mass[later] / survival,
        breaks=left,
        landmarks=profile.landmarks - age,
        end=profile.end - age,
        scale=min(profile.scale, profile.end - age, age * _SCALE_OVER_AGE),
        error=profile.error / survival,
        mean_error=profile.mean_error / survival,
        variance_error=profile.variance_error / survival,
        noise=profile.noise and profile.noise.after(age, survival),
    )


def equilibrium(profile: Profile) -> Profile:
    """What is left of a one-state period that is met at a random instant."""
    mean = profile.totals[0]
    return Profile(
        function=lambda x: profile.integral_from(x) / mean,
        columns=profile.columns,
        breaks=profile.delays,
        landmarks=profile.landmarks,
        end=profile.end,
        scale=profile.scale,
        error=profile.table_error + _cut_off(profile),
        mean_error=profile.variance_error,
        variance_error=_third_moment_error(profile),
        noise=profile.noise and profile.noise.at_random_instant(mean),
        known_totals=profile.moments / mean,
        known_moments=profile.second_moments() / 2 / mean,
    )


def _third_moment_error(profile: Profile) -> float:
    """The relative error of the third moment of a period's length, which gives the variance of its rest."""
    if profile.noise is None:
        return profile.variance_error
    with np.errstate(all="ignore"):
        weighted_noise = profile.noise.times(
            lambda columns, x: columns * x[:, None] * x[:, None], np.zeros(0)
        )
        error = weighted_noise.up_to(np.array([profile.end]))[0, 0] / profile.second_moments()[0]
    return float(np.fmin(error, 1))


def _cut_off(profile: Profile) -> float:
    """The fraction of the mean stay that lies beyond the end of the table."""
    return float(abs(1 - profile.table.total[0] / profile.totals[0]))


def shifted_breaks(profile: Profile, weight: Weight) -> Floats:
    """The shifts at which `weighted` is not smooth."""
    offsets = np.array([0.0, *weight.breaks, weight.end])
    breaks = np.unique(profile.delays[:, None] - offsets)
    breaks = breaks[breaks > _SAME_BREAK * profile.scale]
    return np.asarray(breaks[np.diff(breaks, prepend=0) > _SAME_BREAK * breaks])


def weighted(profile: Profile, weight: Weight, shifts: Floats) -> Floats:
    """∫ weight(u) profile(u + shift) du for each shift and column, atoms included."""
    result = correlate(weight, profile.table, shifts)
    ages = profile.atom_times - shifts[:, None]
    which, atom = np.nonzero((ages > 0) & (ages <= weight.end))
    if len(which):
        np.add.at(result, which, weight.pointwise(ages[which, atom]) * profile.atom_mass[atom])
    return result


def fitted(function: Function, profile: Profile, weight: Weight, noise: float = 0.0) -> Interpolant:
    """A fit of a function that is built on `weighted`."""
    # The variance of what is left of a period takes the second moment of its survival.
    bulk, cuts = profile.table.main_cuts(), profile.table.main_cuts(order=2)
    end = min(cuts[-1] if len(cuts) else profile.table.end, _FARTHEST * profile.scale)
    marks = bulk[bulk > _EARLIEST_MARK * profile.shortest_time][::2]
    # A power of time is fitted to 12 digits on an octave, so a heavy tail keeps its relative accuracy.
    octaves = profile.scale * 2.0 ** np.arange(4, np.log2(end / profile.scale))
    tolerance = attrs.evolve(FOR_FITTING, noise=noise)
    return Interpolant(function, shifted_breaks(profile, weight), np.append(marks, octaves), end, tolerance)


def residual(profile: Profile, weight: Weight) -> tuple[Profile, float]:
    """What is left of a one-state period whose age has density `weight` times its survival.

    Also the integral of that density, by which the profile has been divided.
    """
    mass = float(weighted(profile, weight, np.zeros(1))[0, 0])
    fit = fitted(lambda x: weighted(profile, weight, x) / (mass or 1.0), profile, weight)
    unresolved = float((fit.error / np.maximum(fit.total, 1e-280)).max())
    left = Profile(
        function=fit,
        pointwise=lambda x: fit.pointwise(x, FIT_ERROR),
        columns=profile.columns,
        breaks=fit.breaks,
        landmarks=fit.cuts,
        end=fit.end,
        scale=profile.scale,
        tolerance=OVER_A_FIT,
        error=profile.table_error + FIT_ERROR + unresolved + _cut_off(profile),
        mean_error=profile.variance_error,
        variance_error=_third_moment_error(profile),
    )
    return left, mass


@attrs.frozen(eq=False, slots=False)
class SubordinatedChain:
    """The Markov chain that the state follows while one timer runs. `leak` ends the period early."""

    rates: Floats
    leak: Floats
    propagator: Propagator = attrs.field(
        init=False, default=attrs.Factory(lambda chain: Propagator(chain.rates, chain.leak), takes_self=True)
    )

    @property
    def generator(self) -> Floats:
        """The rates, with each state's rate of leaving taken off the diagonal."""
        return np.asarray(self.rates - np.diag(self.rates.sum(axis=1) + self.leak))

    @property
    def speed(self) -> float:
        """The highest rate of leaving a state."""
        return float(-self.generator.diagonal().min())

    def at(self, start: int, x: Floats) -> Floats:
        """The chance of each state at times `x`."""
        if len(self.leak) == 1:
            return np.exp(-self.leak * x[:, None])
        return self.propagator.at(np.eye(1, len(self.leak), start)[0], x)

    def landmarks(self, end: float) -> Floats:
        """Times up to `end` between which no chance changes abruptly."""
        if not self.speed or end * self.speed < 0.5:
            return np.zeros(0)
        end = self.propagator.time_to_settle(end)
        ratio = 1 + 2 / np.sqrt(len(self.leak) + 3)
        return np.asarray(0.5 / self.speed * ratio ** np.arange(np.log(2 * end * self.speed) / np.log(ratio)))


def modulated(
    holding: Profile, chain: SubordinatedChain, starts: Ints, ends: Ints, columns: Ints, held: int
) -> Profile:
    """Column c is `holding[columns[c]]` times the chance of going from `starts[c]` to `ends[c]`."""

    def chances(x: Floats) -> Floats:
        result = np.empty((len(x), len(starts)))
        for start in np.unique(starts):
            result[:, starts == start] = chain.at(start, x)[:, ends[starts == start]]
        return result

    def product(values: Floats, x: Floats) -> Floats:
        return np.nan_to_num(values[:, columns] * chances(x), posinf=np.inf)

    def sliver(low: float, high: float) -> Floats:
        assert holding.sliver is not None
        masses = holding.sliver(low, high)[columns[held:] - 1]
        return np.asarray(masses * chances(np.array([(low + high) / 2]))[0, held:])

    return Profile(
        sliver=sliver if holding.sliver is not None and columns[held:].all() else None,
        function=lambda x: product(holding.values(x), x),
        pointwise=lambda x: product(holding.at(x), x),
        columns=len(columns),
        held=held,
        atom_times=holding.atom_times,
        atom_mass=holding.atom_mass[:, columns] * chances(holding.atom_times),
        breaks=holding.breaks,
        landmarks=np.append(holding.landmarks, chain.landmarks(holding.end)),
        end=holding.end,
        scale=min(holding.scale, 1 / chain.speed if chain.speed else np.inf),
        tolerance=holding.tolerance,
        error=holding.error,
        mean_error=holding.mean_error,
        variance_error=holding.variance_error,
        noise=holding.noise and holding.noise.times(product, chain.landmarks(holding.end)),
    )
