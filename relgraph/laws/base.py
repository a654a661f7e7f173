"""What every law of time offers, to users and to the solvers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from relgraph._support.arrays import Bools, Floats, Values, shaped_like
from relgraph._support.caching import cached_property
from relgraph._support.protocols import SciPyDistribution
from relgraph._support.validation import number_faults
from relgraph.errors import ArgumentError, ModelError

# Tail probabilities at which a quadrature is cut, down to underflow. A tail falls by at most e ** 9 between
# two of them, which one Gauss panel resolves.
LANDMARK_TAILS = np.exp(-np.array([1.5, 3.5, 7, 12, 18, 25, *range(33, 690, 9)]))
# A survival below this is about to lose digits to underflow, and its density may already have.
FAINT = 1e-250
# Relative steps and weights of a fourth-order difference, whose rounding and truncation are near 1e-12.
_STEPS, _DIFFERENCE = 1e-4 * np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12e-4
# The end of every search for a time: a little below overflow.
_LATEST = 1e300


class Noise(NamedTuple):
    """The absolute errors of a law's survival, of its density, and of the density's integral from 0."""

    sf: Floats
    pdf: Floats
    cdf: Floats


class Law(ABC):
    """The distribution of a time, on [0, inf): the base class of `Weibull` and the others.

    A continuous distribution of `scipy.stats` can be given wherever a `Law` can.

    Notes
    -----
    A bad parameter raises nothing at first, so that `compile` can list it with every other mistake. Calling a
    method then raises `ModelError`.

    A subclass defines the abstract methods, whose names start with an underscore. They take flat arrays of
    finite times that are not negative, or of probabilities, and must keep the relative accuracy of small
    results. The solvers call them directly.

    Examples
    --------
    >>> import relgraph as rg
    >>> life = rg.Exponential(mean=100)
    >>> isinstance(life, rg.Law), life.sf([0, 100]).round(4).tolist()
    (True, [1.0, 0.3679])
    """

    def cdf(self, t: ArrayLike) -> Values:
        """The probability that the time is at most `t`.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Uniform(0, 100).cdf(25)
        0.25
        """
        return self._on_all_times(self._cdf, t, 0.0, 1.0)

    def sf(self, t: ArrayLike) -> Values:
        """The survival function: the probability that the time exceeds `t`.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Uniform(0, 100).sf(25)
        0.75
        """
        return self._on_all_times(self._sf, t, 1.0, 0.0)

    def pdf(self, t: ArrayLike) -> Values:
        """The density at `t`. A point mass, such as a fixed time, adds nothing to it.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Uniform(0, 100).pdf(25)
        0.01
        """
        return self._on_all_times(self._pdf, t, 0.0, 0.0)

    def hazard(self, t: ArrayLike) -> Values:
        """The hazard rate at `t`: the density divided by the survival function.

        Parameters
        ----------
        t
            A time, or an array of times.

        Returns
        -------
        float or ndarray
            Shaped like `t`.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Uniform(0, 100).hazard(50)
        0.02
        """
        return self._on_all_times(self._hazard, t, 0.0, np.nan)

    def ppf(self, q: ArrayLike) -> Values:
        """The quantile function: the least time at which `cdf` reaches `q`.

        Parameters
        ----------
        q
            A probability, or an array of them.

        Returns
        -------
        float or ndarray
            Shaped like `q`.

        Raises
        ------
        ArgumentError
            If `q` is not from 0 to 1.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Uniform(0, 100).ppf(0.25)
        25.0
        """
        self._require_valid()
        chances = as_chances(q)
        with np.errstate(all="ignore"):
            return shaped_like(self._ppf(chances.ravel()), chances)

    def mean(self) -> float:
        """The mean time.

        Returns
        -------
        float

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Uniform(0, 100).mean()
        50.0
        """
        self._require_valid()
        with np.errstate(over="ignore"):
            return float(self._mean())

    def var(self) -> float:
        """The variance of the time.

        Returns
        -------
        float

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Uniform(0, 6).var()
        3.0
        """
        self._require_valid()
        with np.errstate(over="ignore"):
            return float(self._var())

    def sample(
        self, size: int | tuple[int, ...] | None = None, seed: int | np.random.Generator | None = None
    ) -> Values:
        """Draw random times.

        Parameters
        ----------
        size
            The shape of the result. By default one time is drawn.
        seed
            The same integer gives the same times.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Uniform(0, 100).sample((2, 3), seed=1).shape
        (2, 3)
        """
        self._require_valid()
        shape = np.empty(() if size is None else size)
        return shaped_like(self._sample(shape.size, np.random.default_rng(seed)), shape)

    def scaled(self, k: float) -> Law:
        """The distribution of the time multiplied by `k`.

        Parameters
        ----------
        k
            A finite factor above 0.

        Returns
        -------
        Law

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Weibull(shape=2, scale=10).scaled(24)
        Weibull(shape=2.0, scale=240.0)
        """
        self._require_valid()
        if faults := number_faults("The factor k", k, "positive"):
            raise ArgumentError(faults[0])
        return self._scaled(float(k))

    @abstractmethod
    def _faults(self) -> list[str]:
        """A message for each bad parameter."""

    @abstractmethod
    def _cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _pdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _mean(self) -> float: ...

    @abstractmethod
    def _var(self) -> float: ...

    @abstractmethod
    def _scaled(self, k: float) -> Law: ...

    @abstractmethod
    def _label(self) -> str:
        """A few characters for a diagram."""

    def _log_sf(self, x: Floats) -> Floats:
        """The logarithm of the survival. A law that overrides it keeps its digits far past underflow."""
        with np.errstate(divide="ignore"):
            return np.log(self._sf(x))

    def _hazard(self, x: Floats) -> Floats:
        survival = self._sf(x)
        hazard = np.where(survival > 0, self._pdf(x) / survival, np.inf)
        faint = survival < FAINT
        if faint.any() and self._end() == np.inf:
            hazard[faint] = self._faint_hazard(x[faint])
        return hazard

    def _faint_hazard(self, x: Floats) -> Floats:
        """The hazard where the survival is below `FAINT`, or NaN where nothing tells it."""
        if type(self)._log_sf is Law._log_sf:
            survival = self._sf(x)
            return np.where(survival > np.finfo(float).tiny, self._pdf(x) / survival, np.nan)
        logs = self._log_sf(np.outer(x, 1 + _STEPS).ravel()).reshape(len(x), -1)
        return np.asarray(-(logs @ _DIFFERENCE) / x)

    def _ppf(self, q: Floats) -> Floats:
        times = np.where(q == 0, self._start(), self._end())
        low, high = (q > 0) & (q <= 0.5), (q > 0.5) & (q < 1)
        times[low] = least_time(lambda x: self._cdf(x) >= q[low], int(low.sum()))
        times[high] = self._isf(1 - q[high])
        return times

    def _isf(self, q: Floats) -> Floats:
        """The least time that is exceeded with chance at most `q`."""
        return least_time(lambda x: self._sf(x) <= q, len(q))

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self._ppf(rng.random(size))

    def _sample_quickly(self, size: int, rng: np.random.Generator) -> Floats:
        """Times for the simulator, which needs only six digits of each."""
        return self._sample(size, rng)

    def _start(self) -> float:
        """The shortest possible time."""
        return 0.0

    def _end(self) -> float:
        """The longest possible time."""
        return np.inf

    def _atoms(self) -> tuple[Floats, Floats]:
        """The times that have a positive probability, in order, and those probabilities."""
        return np.zeros(0), np.zeros(0)

    def _breaks(self) -> Floats:
        """The times at which the survival or the density is not smooth."""
        return np.array(sorted({self._start(), self._end(), *self._atoms()[0].tolist()}), dtype=float)

    def _landmarks(self) -> Floats:
        """Times spread over the whole law, so that a quadrature cut at them misses no feature."""
        return np.concatenate([self._ppf(np.append(LANDMARK_TAILS, 0.5)), self._isf(LANDMARK_TAILS)])

    def _rate(self) -> float | None:
        """The rate if the law is exponential, under whatever name."""
        return None

    def _phase_count(self) -> int | None:
        """How many phases `_phases` would give, or None if the law is not of phase type."""
        return None if self._rate() is None else 1

    def _phases(self) -> tuple[Floats, Floats]:
        """The initial vector and the sub-generator, for a law with a `_phase_count`."""
        return np.ones(1), np.array([[-1 / self._mean()]])

    def _moment_error(self) -> float:
        """The relative error of the mean, for a law that has it only numerically."""
        return 0.0

    def _variance_error(self) -> float:
        """The same for the variance."""
        return 0.0

    def _noise(self, x: Floats) -> Noise | None:
        """The errors at these times, or None for a law whose small values all keep their digits."""
        return None

    @cached_property
    def _known_faults(self) -> list[str]:
        return self._faults()

    def _require_valid(self) -> None:
        if self._known_faults:
            raise ModelError(f"{type(self).__name__}: {fault}" for fault in self._known_faults)

    def _on_all_times(
        self, function: Callable[[Floats], Floats], t: ArrayLike, before: float, after: float
    ) -> Values:
        self._require_valid()
        times = np.asarray(t, dtype=float)
        flat = times.ravel()
        values = np.where(flat < 0, before, np.where(np.isnan(flat), np.nan, after))
        inside = (flat >= 0) & (flat < np.inf)
        with np.errstate(all="ignore"):
            values[inside] = function(flat[inside])
        return shaped_like(values, times)


LawLike: TypeAlias = Law | SciPyDistribution


def as_chances(q: ArrayLike) -> Floats:
    """`q` as an array of probabilities, or an error."""
    chances = np.asarray(q, dtype=float)
    outside = ~((chances >= 0) & (chances <= 1))
    if outside.any():
        raise ArgumentError(f"The probability q is {chances[outside].flat[0]}. It must be from 0 to 1.")
    return chances


def least_time(reached: Callable[[Floats], Bools], count: int) -> Floats:
    """For each of `count` monotone conditions, the least float at which it holds.

    Positive floats are ordered like their bits, so 63 bisections of the bits are exact.
    """
    low = np.full(count, -1, dtype=np.int64)
    high = np.full(count, _LATEST).view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low + 1) // 2
        holds = reached(middle.view(np.float64))
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
    return high.view(np.float64)


def short(value: float) -> str:
    """A number in at most four digits, for a label."""
    if 1e4 <= value < 1e5:
        return f"{value:.0f}"
    return f"{value:.4g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
