"""Draw the laws that a log allows, to carry the uncertainty of a fit.

The draws follow the pivots that are exact for an exponential's rate and for a complete lognormal sample: a
chi-squared for the spread, and for the typical time a normal that widens with it. With many events that is
the normal approximation, and with few it keeps the coverage that the normal one loses. A family is drawn by
its Akaike weight, which is proportional to exp(-AIC / 2).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from relgraph._support.arrays import Floats, Ints
from relgraph.data.fitting.families import EXPONENTIAL, Family
from relgraph.data.fitting.likelihood import LARGEST_LOG_SHAPE, LARGEST_LOG_TIME, Candidate
from relgraph.data.fitting.visits import Chain
from relgraph.laws import Law

# A spread from fewer observations than this would have no mean.
_FEWEST_OBSERVATIONS = 3
# A law needs a rate above 0, so this share of the estimate stands for 0.
_NEXT_TO_NOTHING = 1e-9
# Uniform numbers stay this far inside their strata, since 0 has an infinite quantile.
_INSET = 1e-9


class FamilyDraws(NamedTuple):
    """The draws of one law that fell to a family: which runs they are, and a column of `points` for each."""

    family: Family
    runs: Ints
    points: Floats


def laws_of(draws: Sequence[FamilyDraws]) -> list[Law]:
    """The law of each run."""
    by_run = {
        run: family.at(point)
        for family, runs, points in draws
        for run, point in zip(runs, points.T, strict=True)
    }
    return [by_run[run] for run in sorted(by_run)]


class _Drawable(ABC):
    """Laws that were estimated together, and so are drawn together."""

    @abstractmethod
    def draws(self, runs: int, rng: np.random.Generator) -> list[list[FamilyDraws]]:
        """For each of the laws, its draws by family."""

    def drawn_laws(self, runs: int, rng: np.random.Generator) -> list[list[Law]]:
        """For each of the laws, that of each run."""
        return [laws_of(draws) for draws in self.draws(runs, rng)]


@attrs.frozen(eq=False)
class ExitEstimate(_Drawable):
    """One law, of any of the families that were fitted."""

    candidates: Sequence[Candidate]

    def draws(self, runs: int, rng: np.random.Generator) -> list[list[FamilyDraws]]:
        """The draws of the one law, by family."""
        aics = np.array([candidate.aic for candidate in self.candidates])
        weights = special.softmax(-aics / 2)
        chosen = np.searchsorted(np.cumsum(weights)[:-1], _stratified(runs, rng))
        draws = []
        for i, candidate in enumerate(self.candidates):
            if len(rows := np.flatnonzero(chosen == i)):
                draws.append(FamilyDraws(candidate.family, rows, _points(candidate, len(rows), rng)))
        return [draws]


@attrs.frozen(eq=False)
class ChainEstimate(_Drawable):
    """The exponential laws of a Markov chain, whose log rates are jointly normal."""

    chain: Chain

    def draws(self, runs: int, rng: np.random.Generator) -> list[list[FamilyDraws]]:
        """The draws of each law."""
        from scipy import optimize

        covariance, optional = self.chain.covariance, self.chain.optional
        errors = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
        normal = special.ndtri([_stratified(runs, rng) for _ in errors])
        shifts = errors[:, None] * ((vectors * np.sqrt(np.maximum(values, 0))) @ normal)
        if optional.any():
            # A rate that may be 0 is drawn as normal, and not its logarithm. A negative draw is moved to 0,
            # and the other rates shift with it by their covariance, as their estimates would.
            optional_covariance = covariance[np.ix_(optional, optional)]
            whitening = np.linalg.inv(np.linalg.cholesky(optional_covariance))
            wanted = 1 + shifts[optional]
            allowed = np.transpose([optimize.nnls(whitening, whitening @ run)[0] for run in wanted.T])
            shifts += covariance[:, optional] @ np.linalg.solve(optional_covariance, allowed - wanted)
            shifts[optional] = np.log(np.maximum(allowed, _NEXT_TO_NOTHING))
        points = np.clip(-np.log(self.chain.rates)[:, None] - shifts, -LARGEST_LOG_TIME, LARGEST_LOG_TIME)
        return [[FamilyDraws(EXPONENTIAL, np.arange(runs), row[None])] for row in points]


def _stratified(runs: int, rng: np.random.Generator) -> Floats:
    """Uniform numbers, one from each of `runs` equal parts, which steadies the ends of an interval."""
    return np.asarray((rng.permutation(runs) + rng.uniform(_INSET, 1, runs)) / runs)


def _points(candidate: Candidate, runs: int, rng: np.random.Generator) -> Floats:
    """Draws of the candidate's point, as columns."""
    point, covariance = candidate.point, candidate.covariance
    if len(point) == 1:
        events = 1 / covariance[0, 0]
        times = point[0] - np.log(special.gammaincinv(events, _stratified(runs, rng)) / events)
        return np.array([np.clip(times, -LARGEST_LOG_TIME, LARGEST_LOG_TIME)])
    power = candidate.family.power
    # The size of a normal sample whose spread would be as well known.
    size = max(1 / (2 * power**2 * covariance[1, 1]), _FEWEST_OBSERVATIONS)
    slope = covariance[0, 1] / covariance[1, 1]
    # The typical time costs a complete sample one degree of freedom. Under heavy censoring it follows from
    # the spread, and costs next to none.
    freedom = size - 1 + slope * covariance[0, 1] / covariance[0, 0]
    widening = np.sqrt(size / (2 * special.gammaincinv(freedom / 2, _stratified(runs, rng))))
    rest = np.sqrt(covariance[0, 0] - slope * covariance[0, 1]) * special.ndtri(_stratified(runs, rng))
    times = point[0] + slope * (1 - widening) / power + widening * rest
    shapes = point[1] - np.log(widening) / power
    return np.array(
        [
            np.clip(times, -LARGEST_LOG_TIME, LARGEST_LOG_TIME),
            np.clip(shapes, -LARGEST_LOG_SHAPE, LARGEST_LOG_SHAPE),
        ]
    )
