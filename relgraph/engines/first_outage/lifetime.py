"""The distribution of the time until the first outage, where a formula or one integral gives it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from relgraph._support.arrays import Floats
from relgraph.engines.tails import over_all_time
from relgraph.laws import Law
from relgraph.numerics.cumulative import cumulative
from relgraph.solvers.solution import Solution

Curve: TypeAlias = Literal["sf", "cdf", "pdf", "hazard"]
# The relative error of each panel of an integral over time.
_PANEL_ERROR = 1e-12
# Quadrature is cut at these quantiles of each life, so that it misses no narrow one.
QUANTILES = np.array([1e-6, 0.02, 0.5, 0.98, 1 - 1e-6])


class Lifetime(ABC):
    """Its `laws` are what is left of its parts' lives, which set its time scales."""

    method: str
    laws: Sequence[Law]
    is_certain = True  # whether an outage is sure to come

    @abstractmethod
    def at(self, curve: Curve, t: Floats) -> tuple[Floats, Floats]:
        """Values at finite times, and their errors."""

    def breaks(self, end: float) -> Floats:
        """Times at which its curves may jump or bend."""
        return np.unique(np.concatenate([law._breaks() for law in self.laws]))

    def solution(self, values: Floats, errors: Floats) -> Solution:
        """Flat values as a column."""
        return Solution(values[:, None], errors[:, None], self.method)

    def integral(self, curve: Curve, t: Floats, power: int = 0, discount: float = 0.0) -> Solution:
        """That of a curve, times a `power` of the time, up to each of some ordered finite times."""
        values, errors = np.zeros(len(t)), np.zeros(len(t))

        def integrand(x: Floats) -> tuple[Floats, Floats]:
            (found, error), weight = self.at(curve, x), x**power * np.exp(-discount * x)
            return found * weight, error * weight

        if (later := t > 0).any():
            marks = np.concatenate([law._ppf(QUANTILES[1:]) for law in self.laws])
            marks = np.append(marks, [1 / discount] if discount else [])
            values[later], errors[later] = cumulative(
                integrand, t[later], self.breaks(t[-1]), marks, _PANEL_ERROR
            )
        return self.solution(values, errors)

    def area(self, power: int) -> Floats:
        """The integral of the survival, times a `power` of the time, over all time; and its error."""

        def curve(t: Floats) -> Solution:
            return self.solution(*(part * t**power for part in self.at("sf", t)))

        found = over_all_time(curve, lambda t: self.integral("sf", t, power), self.laws)
        return np.array([found.values[0, 0], found.error[0, 0]])
