"""What is left of a time that has already lasted for some age: its residual life."""

from __future__ import annotations

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph.laws.base import FAINT, Law, Noise, short
from relgraph.laws.bounded import Deterministic, Empirical, Uniform
from relgraph.laws.mixture import Mixture
from relgraph.numerics.panels import gauss_nodes

# Below this share of the hazard so far, that since then is integrated, as a difference would lose digits.
_CANCELS = 1 / 16
# One Gauss panel integrates a hazard over this share of the way back to its last break.
_ONE_PANEL = 1 / 4
# The panels of a moment double in length from this share of the median, and meet at the law's landmarks too.
_FIRST_PANEL = 2.0**-40
_MOMENT_ERROR = 1e-13


def remaining(law: Law, age: float) -> Law:
    """The distribution of X - age, given that X > age. A time that cannot last so long has nothing left."""
    if age <= 0 or law._rate() is not None:
        return law
    if age >= law._end() or isinstance(law, Deterministic):
        return Deterministic(max(law._end() - age, 0.0))
    if isinstance(law, Uniform):
        return Uniform(max(law.low - age, 0.0), law.high - age)
    if isinstance(law, Empirical):
        times = np.asarray(law.samples)
        return Empirical(times[times > age] - age)
    if isinstance(law, Mixture):
        with np.errstate(all="ignore"):
            logs = law._log_parts(np.array([age]))[:, 0]
        weights = np.exp(logs - logs.max())
        left = [(remaining(part, age), w) for (_, part), w in zip(law._parts, weights, strict=True) if w]
        return Mixture([part for part, _ in left], [float(w / weights.sum()) for _, w in left])
    return Remaining(law, float(age))


@attrs.frozen(slots=False, repr=False)
class Remaining(Law):
    """Its survival at x is ``law.sf(age + x) / law.sf(age)``. Make one with `remaining`."""

    law: Law
    age: float

    def __repr__(self) -> str:
        return f"{self.law!r} from the age {self.age:g}"

    def _faults(self) -> list[str]:
        return self.law._known_faults

    @cached_property
    def _log_reached(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.law._log_sf(np.array([self.age]))[0])

    @cached_property
    def _smooth_for(self) -> float:
        """How far past the age one panel integrates the hazard."""
        distances = np.abs(np.append(self.law._breaks(), 0.0) - self.age)
        return _ONE_PANEL * float(distances.min())

    def _log_sf(self, x: Floats) -> Floats:
        logs = np.minimum(self.law._log_sf(self.age + x) - self._log_reached, 0.0)
        near = (logs >= _CANCELS * self._log_reached) & (x <= self._smooth_for)
        if near.any():
            nodes, weights = gauss_nodes(np.zeros(near.sum()), x[near])
            logs[near] = -(self._hazard(nodes.ravel()).reshape(nodes.shape) * weights).sum(axis=1)
        return np.asarray(logs)

    def _sf(self, x: Floats) -> Floats:
        return np.exp(self._log_sf(x))

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(self._log_sf(x))

    def _hazard(self, x: Floats) -> Floats:
        return self.law._hazard(self.age + x)

    def _pdf(self, x: Floats) -> Floats:
        if self._log_reached > np.log(FAINT) / 2:
            return np.asarray(self.law._pdf(self.age + x) * np.exp(-self._log_reached))
        survival = self._sf(x)
        return np.where(survival > 0, self._hazard(x) * survival, 0.0)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """The mean and the variance. The latter is summed about the mean, from both sides."""
        with np.errstate(all="ignore"):
            marks, first = self._landmarks(), _FIRST_PANEL * float(self._ppf(np.array([0.5]))[0])
            doubling = first * 2.0 ** np.arange(np.log2(marks.max()) - np.log2(first))
            cuts = np.concatenate([[0.0], marks[marks > first], doubling, self._breaks()])
            cuts = np.unique(cuts[np.isfinite(cuts)])
            x, weights = (rows.ravel() for rows in gauss_nodes(cuts[:-1], cuts[1:]))
            mean = float(weights @ self._sf(x))
            cuts = np.union1d(cuts, [mean])
            x, weights = (rows.ravel() for rows in gauss_nodes(cuts[:-1], cuts[1:]))
            beyond = np.where(x < mean, self._cdf(x), self._sf(x))
            return mean, float(2 * (weights * beyond) @ np.abs(x - mean))

    def _mean(self) -> float:
        return self._moments[0] if self.law._mean() < np.inf else np.inf

    def _var(self) -> float:
        return self._moments[1] if self.law._var() < np.inf else np.inf

    def _moment_error(self) -> float:
        return max(_MOMENT_ERROR, self.law._moment_error())

    def _variance_error(self) -> float:
        return max(_MOMENT_ERROR, self.law._variance_error())

    def _noise(self, x: Floats) -> Noise | None:
        if (noise := self.law._noise(self.age + x)) is None:
            return None
        scale = np.exp(-self._log_reached)
        return Noise(scale * noise.sf, scale * noise.pdf, scale * noise.sf)

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        if self._log_reached < np.log(FAINT):
            return super()._sample(size, rng)
        times = self.law._isf((1 - rng.random(size)) * np.exp(self._log_reached))
        return np.asarray(np.maximum(times - self.age, 0.0))

    def _scaled(self, k: float) -> Law:
        return Remaining(self.law._scaled(k), self.age * k)

    def _start(self) -> float:
        return max(self.law._start() - self.age, 0.0)

    def _end(self) -> float:
        return self.law._end() - self.age

    def _atoms(self) -> tuple[Floats, Floats]:
        times, masses = self.law._atoms()
        later = times > self.age
        return times[later] - self.age, np.exp(np.log(masses[later]) - self._log_reached)

    def _breaks(self) -> Floats:
        breaks = self.law._breaks() - self.age
        return np.union1d(breaks[breaks > 0], [self._start()])

    @cached_property
    def _marks(self) -> Floats:
        return super()._landmarks()

    def _landmarks(self) -> Floats:
        return self._marks

    def _phase_count(self) -> int | None:
        return self.law._phase_count() if self._log_reached > np.log(FAINT) else None

    def _phases(self) -> tuple[Floats, Floats]:
        from scipy.linalg import expm

        initial, rates = self.law._phases()
        present = np.maximum(initial @ expm(rates * self.age), 0.0)
        return present / present.sum(), rates

    def _label(self) -> str:
        return f"{self.law._label()} from age {short(self.age)}"
