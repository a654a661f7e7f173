"""Estimates with 95% intervals that stay honest when an event is seen rarely or never."""

from __future__ import annotations

from collections.abc import Sequence
from types import EllipsisType
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relgraph._support.arrays import Floats, Ints, Values, shaped_like

TAIL = 0.025
Z = float(-special.ndtri(TAIL))
# A spread below this share of the mean is rounding.
_ROUNDING = 1e-13
# Beyond this many events the skewed interval is the symmetric one.
_MOST_EVENTS = 1e8
# The sizes of k events say little of the next one's, which is taken to be 1 + this / k times as large.
_DOUBT_OF_SIZE = 4.0
_Index: TypeAlias = ArrayLike | slice | EllipsisType | None
_SAME = attrs.cmp_using(eq=np.array_equal)


@attrs.frozen(repr=False)
class Estimate:
    """A simulated value with its standard error and a 95% confidence interval.

    ``x in estimate`` says whether the interval holds x, and ``float(estimate)`` is the value. An estimate for
    an array of times can be indexed like that array. It can be scaled and shifted by numbers, as in
    ``8760 * estimate`` or ``1 - estimate``, and its interval goes with it.

    Attributes
    ----------
    value : float or ndarray
        The mean over the runs, shaped like the times asked for.
    stderr : float or ndarray
        Its standard error. Where all runs agree, it is the interval's longer side divided by 1.96.
    low, high : float or ndarray
        The ends of the interval. For a probability it is the Clopper-Pearson interval.

    Examples
    --------
    >>> import relgraph as rg
    >>> model = rg.compile(rg.Component("pump", life=rg.Uniform(80, 100)))
    >>> estimate = model.simulate(50, runs=1000, seed=1).unreliability()
    >>> estimate.value, round(estimate.high, 4)  # No failure seen: 1 - 0.025 ** (1 / 1000).
    (0.0, 0.0037)
    """

    value: Values = attrs.field(eq=_SAME)
    stderr: Values = attrs.field(eq=_SAME)
    low: Values = attrs.field(eq=_SAME)
    high: Values = attrs.field(eq=_SAME)

    def __float__(self) -> float:
        return float(self.value)

    # NumPy then leaves the arithmetic to this class.
    __array_ufunc__ = None

    def _mapped(self, factor: ArrayLike, shift: ArrayLike) -> Estimate:
        if isinstance(factor, Estimate) or isinstance(shift, Estimate):
            raise TypeError("Two estimates may be correlated, so they cannot be combined. Use their .value.")
        scale, offset = np.asarray(factor, dtype=float), np.asarray(shift, dtype=float)
        value, *ends = (_product(part, scale) + offset for part in (self.value, self.low, self.high))
        stderr = np.broadcast_to(_product(self.stderr, np.abs(scale)), np.shape(value)).copy()
        return _shaped(value, stderr, np.minimum(*ends), np.maximum(*ends))

    def __mul__(self, factor: ArrayLike) -> Estimate:
        return self._mapped(factor, 0.0)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> Estimate:
        return self._mapped(
            divisor if isinstance(divisor, Estimate) else 1 / np.asarray(divisor, dtype=float), 0.0
        )

    def __add__(self, shift: ArrayLike) -> Estimate:
        return self._mapped(1.0, shift)

    __radd__ = __add__

    def __neg__(self) -> Estimate:
        return self._mapped(-1.0, 0.0)

    def __sub__(self, shift: ArrayLike) -> Estimate:
        return -(-self + shift)

    def __rsub__(self, shift: ArrayLike) -> Estimate:
        return self._mapped(-1.0, shift)

    def __format__(self, specification: str) -> str:
        return format(self.value, specification) if specification else repr(self)

    def _reshaped(self, shape: tuple[int, ...]) -> Estimate:
        return _shaped(*(np.reshape(part, shape) for part in attrs.astuple(self)))

    def __contains__(self, number: ArrayLike) -> bool:
        return bool(np.all((self.low <= number) & (self.high >= number)))

    def __getitem__(self, index: _Index | tuple[_Index, ...]) -> Estimate:
        return _shaped(*(part[index] for part in (self.value, self.stderr, self.low, self.high)))

    def __repr__(self) -> str:
        if np.ndim(self.value):
            parts = (
                f"{name}={np.array2string(part, precision=6)}" for name, part in attrs.asdict(self).items()
            )
            return f"Estimate({', '.join(parts)})"
        size = max(abs(self.low), abs(self.high))
        size = size if np.isfinite([size, self.stderr]).all() else 0.0
        digits = int(min(np.ceil(np.log10(size / self.stderr + 1)) + 2, 15)) if self.stderr and size else 6
        value, low, high = (f"{number:.{digits}g}" for number in (self.value, self.low, self.high))
        spread = f" ± {self.stderr:.2g}" if self.low < self.value < self.high else ""
        return f"{value}{spread} (95%: {low} to {high})"


def _product(first: Values, second: Floats) -> Floats:
    """In which 0 times an infinite end is 0."""
    return np.asarray(np.where(second == 0, 0.0, first) * np.where(first == 0, 0.0, second))


def _shaped(*parts: Floats) -> Estimate:
    """An estimate of floats, if these arrays have no dimension."""
    return Estimate(*(shaped_like(part, part) for part in parts))


def joined(parts: Sequence[Estimate]) -> Estimate:
    """The rows of several estimates, one after another."""
    return Estimate(*map(np.concatenate, zip(*map(attrs.astuple, parts), strict=True)))


@attrs.frozen(eq=False)
class Moments:
    """The means of some quantities over `runs` runs, and their summed squared and cubed deviations."""

    runs: int
    mean: Floats
    squares: Floats
    cubes: Floats

    @classmethod
    def of(cls, values: Floats) -> Moments:
        """From a row for each quantity and a column for each run."""
        mean = values[:, 0] + (values - values[:, :1]).mean(axis=1)
        deviations = values - mean[:, None]
        squares = deviations * deviations
        return cls(values.shape[1], mean, squares.sum(axis=1), (squares * deviations).sum(axis=1))

    @classmethod
    def side_by_side(cls, parts: Sequence[Moments]) -> Moments:
        """From the moments of several sets of quantities over the same runs."""
        columns = zip(*((part.mean, part.squares, part.cubes) for part in parts), strict=True)
        return cls(parts[0].runs, *map(np.concatenate, columns))

    def __add__(self, other: Moments) -> Moments:
        a, b, runs, gap = self.runs, other.runs, self.runs + other.runs, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (a * b / runs)
        cubes_of_gap = gap**3 * (a * b * (a - b) / runs**2)
        cubes_of_spread = 3 * gap * (a * other.squares - b * self.squares) / runs
        cubes = self.cubes + other.cubes + (cubes_of_gap + cubes_of_spread)
        return Moments(runs, self.mean + gap * (b / runs), squares, cubes)


def proportion(hits: Ints, runs: int) -> Estimate:
    """A chance, with the exact interval of Clopper and Pearson."""
    distinct, place = np.unique(hits, return_inverse=True)
    value, misses = distinct / runs, runs - distinct
    low = np.where(distinct > 0, special.betaincinv(np.maximum(distinct, 1), misses + 1, TAIL), 0.0)
    high = np.where(misses > 0, special.betaincinv(distinct + 1, np.maximum(misses, 1), 1 - TAIL), 1.0)
    stderr = np.where((distinct > 0) & (misses > 0), np.sqrt(value * (1 - value) / runs), (high - low) / Z)
    return Estimate(value, stderr, low, high)[place.reshape(hits.shape)]


@attrs.frozen(eq=False)
class Limits:
    """What the model says of a run's value: its range, and how far one unseen event could move it."""

    least: float
    most: float | Floats
    event: float | Floats
    whole: bool = False


def average(moments: Moments, limits: Limits, missed: float | Floats = 0.0) -> Estimate:
    """A mean. `missed` is the size of an event that no run had, though the runs may differ otherwise."""
    runs, value = moments.runs, np.clip(moments.mean, limits.least, limits.most)
    stderr = np.sqrt(moments.squares / (runs * max(runs - 1, 1)))
    varied = stderr * np.sqrt(runs) > _ROUNDING * np.abs(value)
    below, above = np.zeros((2, len(value)))
    if varied.any():
        skew = moments.cubes[varied] / moments.squares[varied] / np.sqrt(moments.squares[varied])
        below[varied], above[varied] = stderr[varied] * skewed_margins(skew, runs, limits.whole)
    # With 97.5% confidence, a kind of run that was never seen is no likelier than this.
    unseen = -np.expm1(np.log(TAIL) / runs)
    event = np.where(varied, missed, limits.event)
    below = np.hypot(
        below, unseen * np.minimum(np.where(varied, np.maximum(-event, 0), event), value - limits.least)
    )
    above = np.hypot(above, unseen * np.minimum(np.maximum(event, 0), limits.most - value))
    stderr = np.where(varied, stderr, np.maximum(below, above) / Z)
    return Estimate(
        value, stderr, np.maximum(value - below, limits.least), np.minimum(value + above, limits.most)
    )


def skewed_margins(skew: Floats, runs: int, whole: bool) -> Floats:
    """The interval's lower and upper side in standard errors, given the skewness of the sum over runs.

    The sum is treated as the Poisson count of equal events that has its variance and skewness, with one
    more event on the long side, as in the exact interval of a count. Many events give Student's interval.
    """
    tail = special.ndtr(special.stdtrit(runs - 1, TAIL))
    events = 1 / np.maximum(skew**2, 1 / _MOST_EVENTS)
    extra = 1.0 if whole else 1 + _DOUBT_OF_SIZE / events
    scale = (events + extra**2) / (events + extra)
    short = events - special.gammaincinv(events, tail)
    long = scale * special.gammainccinv((events + extra) / scale, tail) - events
    return np.asarray(np.where(skew >= 0, [short, long], [long, short]) / np.sqrt(events))
