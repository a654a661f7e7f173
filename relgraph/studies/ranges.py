"""The ranges that an optimiser searches, and where to look in them."""

import math

import attrs
import numpy as np

from relgraph._support.arrays import Floats
from relgraph._support.validation import is_number
from relgraph.errors import ArgumentError

# A range whose ends are further apart than this factor is also searched by ratios.
_WIDE = 10.0
# How far below its largest size a range that includes 0 is searched: at first, and at most.
_FIRST_DECADES, MOST_DECADES = 3, 15
# A wider range gets no more points than one of so many decades.
_MOST_DECADES_IN_FULL = 24
# Whole values are spaced out as floats, which must hold them exactly.
_LONGEST_WHOLE_RANGE = 10**15


@attrs.frozen
class Interval:
    """The range of a real parameter. If it includes 0, sizes to `decades` below the largest are tried."""

    low: float
    high: float
    decades: int = _FIRST_DECADES

    @property
    def has_zero(self) -> bool:
        """Whether ratios alone cannot cover it."""
        return self.low <= 0 <= self.high

    @property
    def smallest(self) -> float:
        """The least size that is searched by ratios."""
        sizes = abs(self.low), abs(self.high)
        return max(sizes) * 10.0**-self.decades if self.has_zero else min(sizes)

    @property
    def is_wide(self) -> bool:
        """Whether its sizes differ by a large factor."""
        return max(abs(self.low), abs(self.high)) > _WIDE * self.smallest

    def grid(self, steps: int) -> Floats:
        """Points in order: `steps` even steps, and if it is wide a quarter as many in each decade."""
        points = np.linspace(self.low, self.high, steps + 1)
        if self.is_wide:
            largest = max(abs(self.low), abs(self.high))
            decades = min(math.log10(largest) - math.log10(self.smallest), _MOST_DECADES_IN_FULL)
            sizes = np.geomspace(self.smallest, largest, math.ceil(decades * steps / 4) + 1)
            sizes = sizes[sizes < largest / 4]
            points = np.concatenate([points, sizes, -sizes])
        return np.unique(points[(points >= self.low) & (points <= self.high)])

    def at(self, share: float) -> float:
        """The value this share of the way along, by ratios if it is wide."""
        if not 0 < share < 1:
            return self.low if share <= 0 else self.high
        first, last = self._warped(self.low), self._warped(self.high)
        warped = first + share * (last - first)
        return min(max(self.smallest * math.sinh(warped) if self.is_wide else warped, self.low), self.high)

    def share(self, value: float) -> float:
        """The inverse of `at`."""
        first, last = self._warped(self.low), self._warped(self.high)
        return (self._warped(value) - first) / (last - first)

    def _warped(self, value: float) -> float:
        return math.asinh(value / self.smallest) if self.is_wide else value


def sorted_out(ranges: dict[str, object]) -> tuple[dict[str, range], dict[str, Interval], dict[str, object]]:
    """The whole parameters, the real ones and the fixed ones."""
    whole, real, fixed = {}, {}, {}
    for name, given in ranges.items():
        if isinstance(given, range):
            if not given or given[_LONGEST_WHOLE_RANGE:]:
                raise ArgumentError(f"{name} is {given!r}. It must hold from 1 to 1e15 values.")
            whole[name] = given if given.step > 0 else given[::-1]
        elif np.iterable(given) and not isinstance(given, str):
            real[name] = _interval(name, given)
        else:
            fixed[name] = given
    if not whole and not real:
        raise ArgumentError(
            "There is nothing to search. Give name=(low, high) for a real parameter, or name=range(...) "
            "for a whole one."
        )
    return whole, real, fixed


def _interval(name: str, given: object) -> Interval:
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2 or not all(map(is_number, given)):
        raise ArgumentError(
            f"{name} is {given!r}. It must be (low, high) for a real parameter, a range for a whole one, or "
            "one value to hold. To compare a list of values, use sweep."
        )
    low, high = map(float, given)
    if not (low < high and math.isfinite(high - low)):
        raise ArgumentError(f"{name} is {given!r}. Both ends must be finite, and low must be below high.")
    return Interval(low, high)
