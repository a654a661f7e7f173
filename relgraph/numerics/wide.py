"""Positive numbers with a separate exponent, which neither overflow nor underflow."""

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats, Ints

# Past this many doublings or halvings every float is infinite or 0.
_OUT_OF_RANGE = 2200
# The exponent of an empty sum. It leaves room to add and subtract others without overflow.
_LOWEST = np.iinfo(np.int64).min // 4


@attrs.frozen(eq=False)
class Wide:
    """The numbers `fraction * 2 ** power`."""

    fraction: Floats
    power: Ints

    @classmethod
    def of(cls, values: Floats, power: Ints | int = 0) -> "Wide":
        """The numbers `values * 2 ** power`."""
        fraction, exponent = np.frexp(values)
        return cls(fraction, exponent.astype(np.int64) + power)

    def __getitem__(self, index: Ints | Bools | list[int] | slice) -> "Wide":
        return Wide(self.fraction[index], self.power[index])

    def __mul__(self, other: "Wide") -> "Wide":
        return Wide(self.fraction * other.fraction, self.power + other.power)

    def __truediv__(self, other: "Wide") -> "Wide":
        return Wide(self.fraction / other.fraction, self.power - other.power)

    def followed_by(self, other: "Wide") -> "Wide":
        """Both in one array."""
        return Wide(np.append(self.fraction, other.fraction), np.append(self.power, other.power))

    def floats(self) -> Floats:
        """The nearest floats, which may be 0 or infinite."""
        with np.errstate(over="ignore"):
            return np.ldexp(self.fraction, np.clip(self.power, -_OUT_OF_RANGE, _OUT_OF_RANGE).astype(np.intc))

    def sums(self, group: Ints, count: int) -> "Wide":
        """The sum of each of `count` groups."""
        top = np.full(count, _LOWEST)
        np.maximum.at(top, group, self.power)
        aligned = Wide(self.fraction, self.power - top[group]).floats()
        return Wide.of(np.bincount(group, aligned, count).astype(float), top)
