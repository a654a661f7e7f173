"""The outcomes of timers whose shares are functions of their age. Only Python can call those."""

import bisect
import contextlib
import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from relgraph._support.arrays import Bools, Floats
from relgraph._support.validation import ROUNDING
from relgraph.errors import ModelError
from relgraph.numerics.callables import vectorised
from relgraph.structure import Share


@attrs.frozen(eq=False)
class Outcomes:
    """The `shares` of the edges of one timer, which belongs to `transition`."""

    transition: str
    shares: Sequence[Share]

    def choose(self, age: float, rng: np.random.Generator) -> int:
        """The place of the edge that is taken at an age. The shares there must be probabilities."""
        reached = list(itertools.accumulate(self.at_one_age(age)))
        return bisect.bisect_right(reached, rng.random() * reached[-1], hi=len(reached) - 1)

    def choose_ahead(self, ages: Floats, rng: np.random.Generator) -> Floats:
        """The same for ages at which the timer may never fire. So a fault is no error yet, and gives NaN."""
        chances = rng.random(len(ages))
        try:
            shares = self._at(ages)
        except Exception:
            return np.full(len(ages), np.nan)
        reached = shares.cumsum(axis=0)
        return np.where(
            _are_probabilities(shares), (reached[:-1] <= chances * reached[-1]).sum(axis=0), np.nan
        )

    def _at(self, ages: Floats) -> Floats:
        return np.array(
            [
                vectorised(share)(ages) if callable(share) else np.full(len(ages), share)
                for share in self.shares
            ]
        )

    def at_one_age(self, age: float) -> list[float]:
        """The shares, which must be probabilities."""
        # Most functions take a number, which is far quicker than an array.
        with contextlib.suppress(Exception):
            numbers = [float(share(age) if callable(share) else share) for share in self.shares]
            if abs(sum(numbers) - 1) <= ROUNDING and min(numbers) >= -ROUNDING:
                return numbers
        shares = self._at(np.array([age]))
        if not _are_probabilities(shares)[0]:
            raise ModelError(
                f"Transition {self.transition!r}: at time {age:g} the shares of its outcomes are "
                f"{shares[:, 0].tolist()}. They must be probabilities that sum to 1."
            )
        return list(shares[:, 0])


def _are_probabilities(shares: Floats) -> Bools:
    return np.asarray((np.abs(shares.sum(axis=0) - 1) <= ROUNDING) & (shares >= -ROUNDING).all(axis=0))
