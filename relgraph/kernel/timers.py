"""The profile of a state's timers, as they race or branch."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph._support.validation import ROUNDING
from relgraph.errors import ModelError
from relgraph.kernel.noise import ColumnNoise
from relgraph.kernel.profile import DECAY_TIMES, Profile, decay_landmarks
from relgraph.laws import Law
from relgraph.laws.base import Noise
from relgraph.numerics.callables import vectorised
from relgraph.structure import Share

# Shares are not held to their sum where the timer has hardly any chance of lasting that long.
_RELEVANT_SURVIVAL = 1e-12
# Nor where it has hardly any chance of having fired.
_RELEVANT_CDF = 1e-15
# An unbounded timer is followed no further than this, short of overflow.
_LATEST = 1e290
# Most of the mass lies before the time at which the survival falls to this.
_BULK_SURVIVAL = 0.2


@attrs.frozen(slots=False)
class TimerSpec:
    """A timer stripped of its place in the graph, so that equal ones have one profile.

    `outcomes` has the shares in each state where the timer may fire; they sum to 1 within a state.
    """

    law: Law
    outcomes: tuple[tuple[Share, ...], ...]
    p: float | None
    name: str = attrs.field(eq=False)

    @cached_property
    def varies(self) -> bool:
        """Whether some share depends on the time."""
        return any(callable(share) for shares in self.outcomes for share in shares)

    @cached_property
    def _constant_shares(self) -> Floats:
        return np.array([[share for shares in self.outcomes for share in shares]], dtype=float)

    def shares(self, x: Floats) -> Floats:
        """Every share at the times `x`, side by side. Constant ones come as a single row."""
        if not self.varies:
            return self._constant_shares
        return np.hstack([self._checked(shares, x) for shares in self.outcomes])

    def _checked(self, shares: tuple[Share, ...], x: Floats) -> Floats:
        values = np.column_stack([vectorised(s)(x) if callable(s) else np.full(len(x), s) for s in shares])
        sound = (np.abs(values.sum(axis=1) - 1) <= ROUNDING) & (values >= -ROUNDING).all(axis=1)
        if not sound.all():
            wrong = np.flatnonzero(
                ~sound & (self.law._sf(x) > _RELEVANT_SURVIVAL) & (self.law._cdf(x) > _RELEVANT_CDF)
            )
            if len(wrong):
                raise ModelError(
                    f"Transition {self.name!r}: at time {x[wrong[0]]:g} the shares of its outcomes are "
                    f"{values[wrong[0]].tolist()}. They must be probabilities that sum to 1."
                )
        values = np.clip(np.nan_to_num(values), 0, 1)
        return np.asarray(values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300))


def timer_profile(draws: Sequence[TimerSpec], rate: float) -> Profile:
    """The survival of these timers and of an exponential one at `rate`, then each outcome's density."""
    branch = draws[0].p is not None

    def survival_and_factors(x: Floats) -> tuple[Floats, list[Floats]]:
        """The state's survival, and for each timer the chance that nothing else has pre-empted it."""
        decay = np.exp(-rate * x) if rate else np.ones(len(x))
        survivals = [draw.law._sf(x) for draw in draws]
        if branch:
            factors = [decay * (draw.p or 0.0) for draw in draws]
            return np.sum([f * s for f, s in zip(factors, survivals, strict=True)], axis=0), factors
        factors = [math.prod(survivals[:i] + survivals[i + 1 :], start=decay) for i in range(len(draws))]
        return factors[0] * survivals[0], factors

    def function(x: Floats) -> Floats:
        if len(draws) == 1 and not branch and not rate:
            return np.concatenate([draws[0].law._sf(x)[None], draws[0].law._pdf(x) * draws[0].shares(x).T]).T
        survival, factors = survival_and_factors(x)
        columns = [survival[None]]
        for draw, factor in zip(draws, factors, strict=True):
            columns.append(np.where(factor > 0, factor * draw.law._pdf(x), 0.0) * draw.shares(x).T)
        return np.concatenate(columns).T

    def sliver(low: float, high: float) -> Floats:
        ends, middle = np.array([low, high]), np.array([(low + high) / 2])
        masses = [np.diff(draw.law._cdf(ends)) - _mass_at(draw.law, ends[1:]) for draw in draws]
        factors = survival_and_factors(middle)[1]
        return np.concatenate(
            [
                mass * factor * draw.shares(middle)[0]
                for mass, factor, draw in zip(masses, factors, draws, strict=True)
            ]
        )

    with np.errstate(all="ignore"):
        marks = [mark[np.isfinite(mark)] for mark in (draw.law._landmarks() for draw in draws)]
        end = _end(draws, marks, rate)
        times = np.concatenate([draw.law._atoms()[0] for draw in draws])
        atom_mass = np.zeros((0, 1 + sum(len(shares) for draw in draws for shares in draw.outcomes)))
        if len(times := times[times <= end]):
            times = np.unique(times)
            factors = survival_and_factors(times)[1]
            masses = [
                (_mass_at(draw.law, times) * factor)[:, None] * draw.shares(times)
                for draw, factor in zip(draws, factors, strict=True)
            ]
            atom_mass = np.hstack([np.zeros((len(times), 1)), *masses])
        scales = [_scale(draw.law, mark) for draw, mark in zip(draws, marks, strict=True)]
    breaks = np.concatenate([draw.law._breaks() for draw in draws])
    landmarks = np.concatenate([*marks, decay_landmarks(rate)])
    outlasts = (branch or len(draws) == 1) and not rate
    totals, moments = _closed_forms(draws) if outlasts else (None, None)
    return Profile(
        function=function,
        columns=atom_mass.shape[1],
        atom_times=times,
        atom_mass=atom_mass,
        breaks=np.array(sorted({time for time in breaks.tolist() if 0 < time <= end}), dtype=float),
        landmarks=landmarks,
        end=end,
        scale=min(*scales, 1 / rate if rate else np.inf),
        error=max(draw.law._moment_error() for draw in draws),
        # A tail that something else cuts short adds no error to the variance.
        variance_error=max(draw.law._variance_error() for draw in draws) if outlasts else 0.0,
        noise=_column_noise(draws, rate, np.minimum(np.concatenate([landmarks, breaks, [end]]), end), times),
        sliver=sliver,
        known_totals=totals,
        known_moments=moments,
    )


def _end(draws: Sequence[TimerSpec], landmarks: list[Floats], rate: float) -> float:
    """When the stay is over: with the last of its branches, or with the first timer of a race."""
    ends = [
        draw.law._end() if draw.law._end() < np.inf else min(marks.max(), _LATEST)
        for draw, marks in zip(draws, landmarks, strict=True)
    ]
    is_branch = draws[0].p is not None
    return float(min(max(ends) if is_branch else min(ends), DECAY_TIMES / rate if rate else np.inf))


def _column_noise(
    draws: Sequence[TimerSpec], rate: float, cuts: Floats, atom_times: Floats
) -> ColumnNoise | None:
    """The noise of the timers' distributions in the columns of their profile, or None if they have none."""
    if not cuts.any() or all(draw.law._noise(np.ones(1)) is None for draw in draws):
        return None
    race = draws[0].p is None

    def terms(x: Floats) -> list[tuple[TimerSpec, Noise, Floats, Floats]]:
        """Each timer, its noise, the chance that nothing else has pre-empted it, and that chance's noise."""
        zeros, decay = np.zeros(len(x)), np.exp(-rate * x)
        noises = [draw.law._noise(x) or Noise(zeros, zeros, zeros) for draw in draws]
        survivals = [draw.law._sf(x) for draw in draws] if race else []
        found = []
        for draw, noise in zip(draws, noises, strict=True):
            factor, factor_noise = decay * (1.0 if draw.p is None else draw.p), zeros
            for survival, other in zip(survivals, noises, strict=race):
                if other is not noise:
                    factor, factor_noise = (
                        factor * survival,
                        factor_noise * (survival + other.sf) + factor * other.sf,
                    )
            found.append((draw, noise, factor, factor_noise))
        return found

    def at(x: Floats) -> Floats:
        held, outcomes = np.zeros(len(x)), []
        for draw, noise, factor, factor_noise in terms(x):
            held += factor * noise.sf
            density = np.nan_to_num(np.abs(draw.law._pdf(x)), posinf=0) if factor_noise.any() else 0.0
            outcomes.append((factor * noise.pdf + factor_noise * density)[:, None] * draw.shares(x))
        return np.column_stack([held, *outcomes])

    def integral_bound(x: Floats) -> Floats:
        outcomes = [
            (factor * noise.cdf + factor_noise)[:, None] * draw.shares(x)
            for draw, noise, factor, factor_noise in terms(x)
        ]
        return np.column_stack([np.full(len(x), np.inf), *outcomes])

    with np.errstate(all="ignore"):
        atoms = [
            (_mass_at(draw.law, atom_times) * factor_noise)[:, None] * draw.shares(atom_times)
            for draw, _, _, factor_noise in terms(atom_times)
        ]
    return ColumnNoise(
        at, integral_bound, cuts, atom_times, np.column_stack([np.zeros(len(atom_times)), *atoms])
    )


def _scale(law: Law, landmarks: Floats) -> float:
    """The mean, unless a heavy tail has carried it far from where the mass is."""
    positive = landmarks[landmarks > 0]
    if not len(positive):
        return 1.0
    bulk = positive[law._sf(positive) < _BULK_SURVIVAL]
    return float(min(law._mean(), bulk.min(initial=positive.max())))


def _mass_at(law: Law, times: Floats) -> Floats:
    values, masses = law._atoms()
    found = np.zeros(len(times))
    if len(values):
        present = np.isin(values, times)
        found[np.searchsorted(times, values[present])] = masses[present]
    return found


def _closed_forms(draws: Sequence[TimerSpec]) -> tuple[Floats | None, Floats | None]:
    """The totals and first moments where no timer pre-empts another, from the distributions' own moments."""
    if any(draw.varies for draw in draws):
        return None, None
    totals, moments = [0.0], [0.0]
    for draw in draws:
        chance, mean = 1.0 if draw.p is None else float(draw.p), float(draw.law.mean())
        totals[0] += chance * mean
        moments[0] += chance * (float(draw.law.var()) + mean * mean) / 2
        shares = [chance * share for share in draw.shares(np.zeros(1))[0].tolist()]
        totals += shares
        moments += [mean * share for share in shares]
    return np.array(totals), np.array(moments)
