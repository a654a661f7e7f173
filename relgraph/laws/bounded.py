"""Laws with jumps or kinks: fixed, uniform and observed times."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Self

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.caching import cached_property
from relgraph._support.spellings import explained
from relgraph._support.validation import number_faults
from relgraph.errors import ModelError
from relgraph.laws.base import Law, short
from relgraph.laws.families import as_float, require_moments


@explained
@attrs.frozen(slots=False)
class Uniform(Law):
    """The uniform distribution, with survival function ``(high - t) / (high - low)`` between its ends.

    Parameters
    ----------
    low, high
        The shortest and the longest time, with 0 <= low < high.

    Examples
    --------
    >>> import relgraph as rg
    >>> rg.Uniform(2, 6).sf(3)
    0.75
    """

    low: float = attrs.field(converter=as_float)
    high: float = attrs.field(converter=as_float)

    @classmethod
    @explained
    def from_moments(cls, *, mean: float, sd: float) -> Self:
        """The uniform distribution with this mean and standard deviation.

        Parameters
        ----------
        mean, sd
            The mean and standard deviation of the time, both above 0.

        Returns
        -------
        Uniform

        Raises
        ------
        ModelError
            If `sd` is over mean / sqrt(3), which would allow negative times.

        Examples
        --------
        >>> import relgraph as rg
        >>> round(rg.Uniform.from_moments(mean=10, sd=1).high, 3)  # 10 + sqrt(3)
        11.732
        """
        require_moments("Uniform", mean, sd)
        half = math.sqrt(3) * sd
        if half > mean * (1 + 1e-12):
            raise ModelError(
                f"Uniform.from_moments: sd is {sd:g}, which would allow negative times. "
                f"With mean {mean:g} it can be at most {mean / math.sqrt(3):g}."
            )
        return cls(max(mean - half, 0.0), mean + half)

    def _faults(self) -> list[str]:
        faults = number_faults("low", self.low, "non-negative") + number_faults("high", self.high, "positive")
        if not faults and self.high <= self.low:
            return [
                f"high is {self.high:g}. It must exceed low, {self.low:g}; one value is Deterministic(...)."
            ]
        return faults

    def _cdf(self, x: Floats) -> Floats:
        return np.clip((x - self.low) / (self.high - self.low), 0, 1)

    def _sf(self, x: Floats) -> Floats:
        return np.clip((self.high - x) / (self.high - self.low), 0, 1)

    def _pdf(self, x: Floats) -> Floats:
        return np.where((x >= self.low) & (x < self.high), 1 / (self.high - self.low), 0.0)

    def _ppf(self, q: Floats) -> Floats:
        return self.low + q * (self.high - self.low)

    def _isf(self, q: Floats) -> Floats:
        return self.high - q * (self.high - self.low)

    def _mean(self) -> float:
        return (self.low + self.high) / 2

    def _var(self) -> float:
        return (self.high - self.low) ** 2 / 12

    def _scaled(self, k: float) -> Law:
        return Uniform(self.low * k, self.high * k)

    def _start(self) -> float:
        return self.low

    def _end(self) -> float:
        return self.high

    def _landmarks(self) -> Floats:
        return self._breaks()

    def _label(self) -> str:
        return f"U({short(self.low)}, {short(self.high)})"


class _Discrete(Law):
    """A law that takes each of a list of times with equal chance."""

    _ordered: Floats

    def _cdf(self, x: Floats) -> Floats:
        return np.searchsorted(self._ordered, x, side="right") / len(self._ordered)

    def _sf(self, x: Floats) -> Floats:
        return (len(self._ordered) - np.searchsorted(self._ordered, x, side="right")) / len(self._ordered)

    def _pdf(self, x: Floats) -> Floats:
        return np.zeros(len(x))

    def _ppf(self, q: Floats) -> Floats:
        steps = np.arange(1, len(self._ordered) + 1) / len(self._ordered)
        return np.asarray(self._ordered[np.searchsorted(steps, q)])

    def _mean(self) -> float:
        return float(self._ordered.mean())

    def _var(self) -> float:
        return float(self._ordered.var())

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._ordered[rng.integers(len(self._ordered), size=size)]

    def _start(self) -> float:
        return float(self._ordered[0])

    def _end(self) -> float:
        return float(self._ordered[-1])

    def _atoms(self) -> tuple[Floats, Floats]:
        values, counts = np.unique(self._ordered, return_counts=True)
        return values, counts / len(self._ordered)

    def _landmarks(self) -> Floats:
        return self._atoms()[0]


class RateTimesTime(Uniform):
    """A probability of failure that was written as λt, and so means nothing after `high`, which is 1 / λ."""


@explained
@attrs.frozen(slots=False)
class Deterministic(_Discrete):
    """A fixed time. The survival function is 1 before `value`, and 0 from `value` on.

    Parameters
    ----------
    value
        The time. 0 makes an instant jump.

    Examples
    --------
    >>> import relgraph as rg
    >>> rg.Deterministic(8).sf([7.9, 8]).tolist()
    [1.0, 0.0]
    """

    value: float = attrs.field(converter=as_float)

    @cached_property
    def _ordered(self) -> Floats:  # type: ignore[override]
        return np.array([self.value])

    def _faults(self) -> list[str]:
        return number_faults("value", self.value, "non-negative")

    def _scaled(self, k: float) -> Law:
        return Deterministic(self.value * k)

    def _label(self) -> str:
        return f"after {short(self.value)}" if self.value else "at once"


def _as_times(samples: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(as_float, samples if np.iterable(samples) else [samples]))


@explained
@attrs.frozen(slots=False, repr=False, cache_hash=True)
class Empirical(_Discrete):
    """The distribution of observed times. The survival function is the fraction of samples above t.

    It is discrete: no time between the samples can occur.

    Parameters
    ----------
    samples
        The times, each with the same probability.

    Examples
    --------
    >>> import relgraph as rg
    >>> repair = rg.Empirical([1, 2, 2, 7])
    >>> repair.sf(2), repair.mean()
    (0.25, 3.0)
    """

    samples: tuple[float, ...] = attrs.field(converter=_as_times)

    @cached_property
    def _ordered(self) -> Floats:  # type: ignore[override]
        return np.sort(self.samples)

    def __repr__(self) -> str:
        few = len(self.samples) <= 8
        return f"Empirical({list(self.samples)})" if few else f"Empirical(<{len(self.samples)} samples>)"

    def _faults(self) -> list[str]:
        if not self.samples:
            return ["samples is empty. Give at least one observed time."]
        return [
            fault
            for i, time in enumerate(self.samples)
            for fault in number_faults(f"samples[{i}]", time, "non-negative")
        ]

    def _scaled(self, k: float) -> Law:
        return Empirical(np.array(self.samples) * k)

    def _label(self) -> str:
        return f"Empirical(n={len(self.samples)})"
