"""The smooth parametric laws."""

from __future__ import annotations

import math
from typing import Self

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import special

from relgraph._support.arrays import Floats
from relgraph._support.spellings import explained, keyword_error
from relgraph._support.validation import number_faults
from relgraph.errors import ModelError
from relgraph.laws.base import FAINT, Law, short
from relgraph.laws.location import Located, shifted_by_location

# Terms of the continued fraction for a gamma hazard. They give full precision where the survival is below
# `FAINT`, which is over 30 standard deviations out.
_FRACTION_TERMS = 40
# From this Weibull shape on, a difference of log-gammas cancels, and 14 terms of its series are exact.
_SERIES_SHAPE = 50
# From this gamma shape on, four terms of Stirling's series reach rounding.
_STIRLING_SHAPE = 30
# Beyond this, exp(mu) is near overflow or underflow, so mu was surely meant as a time.
_LARGEST_MU = 600

# Single precision holds the range and the spread of the times for these Weibull shapes and lognormal sigmas.
_SINGLE_SHAPES, _SINGLE_SIGMAS = (0.8, 20.0), (0.05, 3.0)
# Added to a random exponential, so that its logarithm is finite in single precision.
_SINGLE_TINY = np.float32(1e-30)
# The logarithms of the Weibull shapes between which `from_moments` searches.
_LOG_SHAPES = -8, 60


def _scaled_exp(scale: float, exponents: NDArray[np.float32]) -> Floats:
    """`scale * exp(exponents)`. NumPy's exp and log are several times as fast in single precision."""
    times = np.exp(exponents, out=exponents).astype(float)
    times *= scale
    return np.asarray(times)


def as_float(value: float) -> float:
    """A float for any kind of number. Anything else is kept, for `_faults` to report."""
    if type(value) in (float, int):
        return float(value)
    return (
        float(value) if hasattr(value, "__float__") and np.ndim(value) == 0 and value is not True else value
    )


def require_moments(family: str, mean: float, sd: float) -> None:
    """Refuse a mean or a deviation that is not positive."""
    faults = number_faults("mean", mean, "positive") + number_faults("sd", sd, "positive")
    if faults:
        raise ModelError(f"{family}.from_moments: {fault}" for fault in faults)


def _reciprocal(value: float | None) -> float:
    """1 / value, or NaN for anything but a positive number, which `_faults` then reports."""
    if value is None:
        return math.nan
    if type(value) in (float, int) and 0 < value < math.inf:
        return float(1 / value)
    return math.nan if number_faults("", value, "positive") else 1 / float(value)


@explained
@shifted_by_location
@attrs.frozen(init=False, slots=False)
class Exponential(Located):
    """The exponential distribution, with survival function ``exp(-rate * t)``.

    Parameters
    ----------
    rate
        Events per unit time.
    mean
        The mean time, 1 / rate. Give exactly one of the two.
    location
        A fixed time that is added, so that none is shorter. `mean` does not include it.

    Examples
    --------
    >>> import relgraph as rg
    >>> life = rg.Exponential(mean=100)
    >>> life.rate, round(life.sf(100), 4)
    (0.01, 0.3679)
    """

    rate: float = attrs.field(converter=as_float)
    _given_mean: float | None = attrs.field(eq=False, repr=False, alias="given_mean")
    location: float = attrs.field(converter=as_float, repr=False)

    def __init__(
        self, *, rate: float | None = None, mean: float | None = None, location: float = 0.0
    ) -> None:
        if (rate is None) == (mean is None):
            raise keyword_error("Exponential")
        # `explore` makes millions of these, and the initialiser of attrs would take twice as long.
        if type(rate) is not float:
            rate = _reciprocal(mean) if rate is None else as_float(rate)
        fields = self.__dict__
        fields["rate"], fields["_given_mean"] = rate, mean
        fields["location"] = location if type(location) is float else as_float(location)

    def _faults(self) -> list[str]:
        if self._given_mean is not None:
            return number_faults("mean", self._given_mean, "positive")
        faults = number_faults("rate", self.rate, "positive")
        return (
            [f"{faults[0]} Leave out a transition that never fires."] if faults and self.rate == 0 else faults
        )

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(-self.rate * x)

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-self.rate * x)

    def _log_sf(self, x: Floats) -> Floats:
        return -self.rate * x

    def _pdf(self, x: Floats) -> Floats:
        return self.rate * np.exp(-self.rate * x)

    def _hazard(self, x: Floats) -> Floats:
        return np.full(len(x), self.rate)

    def _ppf(self, q: Floats) -> Floats:
        return -np.log1p(-q) / self.rate

    def _isf(self, q: Floats) -> Floats:
        return -np.log(q) / self.rate

    def _mean(self) -> float:
        return 1 / self.rate

    def _var(self) -> float:
        return self._mean() * self._mean()

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return rng.exponential(1 / self.rate, size)

    def _scaled(self, k: float) -> Law:
        return Exponential(rate=self.rate / k)

    def _rate(self) -> float:
        return self.rate

    def _label(self) -> str:
        return f"Exp(λ={short(self.rate)})"


@explained
@shifted_by_location
@attrs.frozen(init=False, slots=False)
class Weibull(Located):
    """The Weibull distribution, with survival function ``exp(-(t / scale) ** shape)``.

    Its mean is ``scale * Γ(1 + 1 / shape)``. It is SciPy's ``weibull_min(shape, scale=scale)``.

    Parameters
    ----------
    shape
        Often written β. Above 1 the hazard rate rises with age, and below 1 it falls.
    scale
        The characteristic life, often written η, by which 63.2% have failed.
    location
        A fixed time that is added, so that none is shorter. Often written γ: the failure-free time.

    Examples
    --------
    >>> import relgraph as rg
    >>> life = rg.Weibull(shape=2, scale=100)
    >>> round(life.cdf(100), 3), round(life.mean(), 2)  # 1 - exp(-1), and 50 sqrt(pi).
    (0.632, 88.62)
    """

    shape: float = attrs.field(converter=as_float)
    scale: float = attrs.field(converter=as_float)
    location: float = attrs.field(converter=as_float, repr=False)

    def __init__(self, *, shape: float, scale: float, location: float = 0.0) -> None:
        if shape is None or scale is None:
            raise keyword_error("Weibull")
        self.__attrs_init__(shape, scale, location)

    @classmethod
    @explained
    def from_moments(cls, *, mean: float, sd: float) -> Self:
        """The Weibull distribution with this mean and standard deviation.

        Parameters
        ----------
        mean, sd
            The mean and standard deviation of the time, both above 0.

        Returns
        -------
        Weibull

        Examples
        --------
        >>> import relgraph as rg
        >>> round(rg.Weibull.from_moments(mean=10, sd=10).shape, 6)  # An exponential distribution.
        1.0
        """
        from scipy import optimize

        require_moments("Weibull", mean, sd)
        wanted = math.log1p((sd / mean) ** 2)
        log_shape = optimize.brentq(
            lambda y: _log_moment_ratio(math.exp(y)) - wanted, *_LOG_SHAPES, xtol=1e-15
        )
        shape = math.exp(log_shape)
        return cls(shape=shape, scale=mean / special.gamma(1 + 1 / shape))

    def _faults(self) -> list[str]:
        return number_faults("shape", self.shape, "positive") + number_faults("scale", self.scale, "positive")

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(-((x / self.scale) ** self.shape))

    def _sf(self, x: Floats) -> Floats:
        return np.exp(self._log_sf(x))

    def _log_sf(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return -((x / self.scale) ** self.shape)

    def _pdf(self, x: Floats) -> Floats:
        survival = self._sf(x)
        return np.where(survival > 0, self._hazard(x) * survival, 0.0)

    def _hazard(self, x: Floats) -> Floats:
        return self.shape / self.scale * (x / self.scale) ** (self.shape - 1)

    def _ppf(self, q: Floats) -> Floats:
        return self.scale * (-np.log1p(-q)) ** (1 / self.shape)

    def _isf(self, q: Floats) -> Floats:
        return self.scale * (-np.log(q)) ** (1 / self.shape)

    def _mean(self) -> float:
        return float(self.scale * special.gamma(1 + 1 / self.shape))

    def _var(self) -> float:
        return float(np.square(self._mean()) * np.expm1(_log_moment_ratio(self.shape)))

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self.scale * rng.standard_exponential(size) ** (1 / self.shape)

    def _sample_quickly(self, size: int, rng: np.random.Generator) -> Floats:
        if not _SINGLE_SHAPES[0] <= self.shape <= _SINGLE_SHAPES[1]:
            return self._sample(size, rng)
        hazards = rng.standard_exponential(size).astype(np.float32) + _SINGLE_TINY
        return _scaled_exp(self.scale, np.log(hazards) / np.float32(self.shape))

    def _scaled(self, k: float) -> Law:
        return Weibull(shape=self.shape, scale=self.scale * k)

    def _rate(self) -> float | None:
        return 1 / self.scale if self.shape == 1 else None

    def _label(self) -> str:
        return f"Weibull(β={short(self.shape)}, η={short(self.scale)})"


def _log_moment_ratio(shape: float) -> float:
    """log(E[X^2] / E[X]^2) of a Weibull law. A series avoids the cancellation at large shapes."""
    if shape < _SERIES_SHAPE:
        return float(special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape))
    order = np.arange(2, 16)
    return float(np.sum(special.zeta(order) * (2.0**order - 2) * (-1 / shape) ** order / order))


@explained
@shifted_by_location
@attrs.frozen(init=False, slots=False)
class Gamma(Located):
    """The gamma distribution, with mean ``shape / rate``.

    Its density is ``rate ** shape * t ** (shape - 1) * exp(-rate * t) / Γ(shape)``.

    Parameters
    ----------
    shape
        A whole number gives the Erlang distribution: a sum of that many exponential stages.
    rate
        The rate of each stage.
    scale
        1 / rate. Give exactly one of the two.
    location
        A fixed time that is added, so that none is shorter. The other parameters describe the rest.

    Examples
    --------
    >>> import relgraph as rg
    >>> repair = rg.Gamma(shape=3, scale=2)
    >>> repair.mean(), repair.var()
    (6.0, 12.0)
    """

    shape: float = attrs.field(converter=as_float)
    rate: float = attrs.field(converter=as_float)
    _given_scale: float | None = attrs.field(eq=False, repr=False, alias="given_scale")
    location: float = attrs.field(converter=as_float, repr=False)

    def __init__(
        self, *, shape: float, rate: float | None = None, scale: float | None = None, location: float = 0.0
    ) -> None:
        if shape is None or (rate is None) == (scale is None):
            raise keyword_error("Gamma")
        self.__attrs_init__(shape, _reciprocal(scale) if rate is None else rate, scale, location)

    @classmethod
    @explained
    def from_moments(cls, *, mean: float, sd: float) -> Self:
        """The gamma distribution with this mean and standard deviation.

        Parameters
        ----------
        mean, sd
            The mean and standard deviation of the time, both above 0.

        Returns
        -------
        Gamma

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Gamma.from_moments(mean=8, sd=4)
        Gamma(shape=4.0, rate=0.5)
        """
        require_moments("Gamma", mean, sd)
        return cls(shape=(mean / sd) ** 2, rate=mean / sd**2)

    @property
    def scale(self) -> float:
        """1 / rate.

        Examples
        --------
        >>> import relgraph as rg
        >>> rg.Gamma(shape=3, rate=0.5).scale
        2.0
        """
        return 1 / self.rate

    def _faults(self) -> list[str]:
        given = ("rate", self.rate) if self._given_scale is None else ("scale", self._given_scale)
        return number_faults("shape", self.shape, "positive") + number_faults(*given, "positive")

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(special.gammainc(self.shape, self.rate * x))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.gammaincc(self.shape, self.rate * x))

    def _log_sf(self, x: Floats) -> Floats:
        survival = self._sf(x)
        faint = survival < FAINT
        with np.errstate(divide="ignore"):
            logs = np.where(survival > 0.5, np.log1p(-self._cdf(x)), np.log(survival))
        unit_hazard = self._faint_hazard(x[faint]) / self.rate
        logs[faint] = self._log_unit_density(self.rate * x[faint]) - np.log(unit_hazard)
        return logs

    def _pdf(self, x: Floats) -> Floats:
        return self.rate * np.exp(self._log_unit_density(self.rate * x))

    def _log_unit_density(self, z: Floats) -> Floats:
        """The logarithm of the density at rate 1."""
        k = self.shape - 1
        if k < _STIRLING_SHAPE:
            return np.asarray(special.xlogy(k, z) - z - special.gammaln(self.shape))
        # Around the mode, with Stirling's series, so that large logarithms do not cancel.
        excess = (z - k) / k
        log_ratio = np.where(excess > -0.5, np.log1p(excess), np.log(z / k))
        stirling = 1 / (12 * k) - 1 / (360 * k**3) + 1 / (1260 * k**5) - 1 / (1680 * k**7)
        return np.asarray(k * (log_ratio - excess) - stirling - math.log(2 * math.pi * k) / 2)

    def _faint_hazard(self, x: Floats) -> Floats:
        """By Legendre's continued fraction for the incomplete gamma function."""
        z, rest = self.rate * x, np.zeros(len(x))
        for n in range(_FRACTION_TERMS, 0, -1):
            rest = n * (n - self.shape) / (z - self.shape + 2 * n + 1 - rest)
        return (z - self.shape + 1 - rest) / x

    def _ppf(self, q: Floats) -> Floats:
        return np.asarray(special.gammaincinv(self.shape, q) / self.rate)

    def _isf(self, q: Floats) -> Floats:
        return np.asarray(special.gammainccinv(self.shape, q) / self.rate)

    def _mean(self) -> float:
        return self.shape / self.rate

    def _var(self) -> float:
        return self._mean() / self.rate

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return rng.gamma(self.shape, 1 / self.rate, size)

    def _scaled(self, k: float) -> Law:
        return Gamma(shape=self.shape, rate=self.rate / k)

    def _rate(self) -> float | None:
        return self.rate if self.shape == 1 else None

    def _phase_count(self) -> int | None:
        return int(self.shape) if self.shape.is_integer() else None

    def _phases(self) -> tuple[Floats, Floats]:
        count = int(self.shape)
        return np.eye(1, count)[0], self.rate * (np.eye(count, k=1) - np.eye(count))

    def _label(self) -> str:
        return f"Gamma(k={short(self.shape)}, λ={short(self.rate)})"


@explained
@shifted_by_location
@attrs.frozen(init=False, slots=False)
class LogNormal(Located):
    """The lognormal distribution, with survival function ``1 - Φ((ln t - mu) / sigma)``.

    Its median is ``exp(mu)`` and its mean ``exp(mu + sigma ** 2 / 2)``.

    Parameters
    ----------
    mu, sigma
        The mean and standard deviation of the time's logarithm. For those of the time, use `from_moments`.
    location
        A fixed time that is added, so that none is shorter. `mu` and `sigma` describe the rest.

    Examples
    --------
    >>> import relgraph as rg
    >>> round(rg.LogNormal(mu=2, sigma=0.5).ppf(0.5), 3)  # exp(2)
    7.389
    """

    mu: float = attrs.field(converter=as_float)
    sigma: float = attrs.field(converter=as_float)
    location: float = attrs.field(converter=as_float, repr=False)

    def __init__(self, *, mu: float, sigma: float, location: float = 0.0) -> None:
        if mu is None or sigma is None:
            raise keyword_error("LogNormal")
        self.__attrs_init__(mu, sigma, location)

    @classmethod
    @explained
    def from_moments(cls, *, mean: float, sd: float) -> Self:
        """The lognormal distribution with this mean and standard deviation of the time itself.

        Parameters
        ----------
        mean, sd
            The mean and standard deviation of the time, both above 0.

        Returns
        -------
        LogNormal

        Examples
        --------
        >>> import relgraph as rg
        >>> repair = rg.LogNormal.from_moments(mean=12, sd=8)
        >>> round(repair.mean(), 6), round(repair.var(), 6)
        (12.0, 64.0)
        """
        require_moments("LogNormal", mean, sd)
        variance = math.log1p((sd / mean) ** 2)
        return cls(mu=math.log(mean) - variance / 2, sigma=math.sqrt(variance))

    def _faults(self) -> list[str]:
        faults = number_faults("mu", self.mu, "finite") + number_faults("sigma", self.sigma, "positive")
        if not faults and abs(self.mu) > _LARGEST_MU:
            return [f"mu is {self.mu:g}, but it is a mean logarithm. Use LogNormal.from_moments(mean=, sd=)."]
        return faults

    def _standard(self, x: Floats) -> Floats:
        return np.asarray(np.log(x / math.exp(self.mu)) / self.sigma)

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(self._standard(x)))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._standard(x)))

    def _log_sf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(special.log_ndtr(-self._standard(x)))

    def _pdf(self, x: Floats) -> Floats:
        z = self._standard(x)
        return np.where(x > 0, np.exp(-z * z / 2) / (x * self.sigma * math.sqrt(2 * math.pi)), 0.0)

    def _hazard(self, x: Floats) -> Floats:
        mills = special.erfcx(self._standard(x) / math.sqrt(2)) * math.sqrt(math.pi / 2)
        return np.where(x > 0, 1 / (x * self.sigma * mills), 0.0)

    def _ppf(self, q: Floats) -> Floats:
        return np.asarray(np.exp(self.mu + self.sigma * special.ndtri(q)))

    def _isf(self, q: Floats) -> Floats:
        return np.asarray(np.exp(self.mu - self.sigma * special.ndtri(q)))

    def _mean(self) -> float:
        return float(np.exp(self.mu + self.sigma**2 / 2))

    def _var(self) -> float:
        return float(np.square(self._mean()) * np.expm1(self.sigma**2))

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        return np.asarray(np.exp(self.mu + self.sigma * rng.standard_normal(size)))

    def _sample_quickly(self, size: int, rng: np.random.Generator) -> Floats:
        if not _SINGLE_SIGMAS[0] <= self.sigma <= _SINGLE_SIGMAS[1]:
            return self._sample(size, rng)
        normal = rng.standard_normal(size).astype(np.float32)
        return _scaled_exp(math.exp(self.mu), normal * np.float32(self.sigma))

    def _scaled(self, k: float) -> Law:
        return LogNormal(mu=self.mu + math.log(k), sigma=self.sigma)

    def _label(self) -> str:
        return f"LogN(μ={short(self.mu)}, σ={short(self.sigma)})"
