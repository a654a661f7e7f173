"""Maximum likelihood for one exit of a state.

In a race of independent times the likelihood is a product over the exits. For each, the spells that
ended by it are exact times, and all others are censored on the right.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
from scipy import special

from relgraph._support.arrays import Floats
from relgraph.data.fitting.families import EXPONENTIAL, Family
from relgraph.laws import Law

# A further term of the log-likelihood.
Term: TypeAlias = Callable[[Family, Floats], float]

# A large sample is cut into so many bins by width, and as many by count. Each bin keeps two points.
_BINS = 500
# A search that goes beyond these is running away, as it does where the likelihood has no maximum.
LARGEST_LOG_SHAPE = 16
LARGEST_LOG_TIME = 300
# The search begins with steps of this size in the logarithms, and stops on their size alone.
_FIRST_STEP = 0.3
_SEARCH = {"xatol": 1e-7, "fatol": math.inf, "maxfev": 1500}
# In standard errors, the step of the differences that give the curvature.
_CURVATURE_STEP = 0.05
_NORMAL_QUANTILE = float(special.ndtri(0.975))


class WeightedLogs(NamedTuple):
    """Log times with weights."""

    logs: Floats
    weights: Floats


def condensed(times: Floats) -> WeightedLogs:
    """A small sample with the same sums of smooth functions as the sorted, positive `times`.

    Bins are narrow both in log time and in count. Two points keep the mean and variance of each,
    so the error is of third order in its width.
    """
    logs = np.log(times)
    firsts = np.flatnonzero(np.diff(logs, prepend=-np.inf))
    if len(firsts) <= 4 * _BINS:
        return WeightedLogs(logs[firsts], np.diff(firsts, append=len(logs)).astype(float))
    by_width = np.searchsorted(logs, np.linspace(logs[0], logs[-1], _BINS, endpoint=False))
    firsts = np.union1d(by_width, np.arange(_BINS) * len(logs) // _BINS)
    sizes = np.diff(firsts, append=len(logs))
    mean = np.add.reduceat(logs, firsts) / sizes
    deviation = np.sqrt(np.add.reduceat((logs - np.repeat(mean, sizes)) ** 2, firsts) / sizes)
    return WeightedLogs(np.append(mean - deviation, mean + deviation), np.tile(sizes / 2, 2))


@attrs.frozen(eq=False)
class Evidence:
    """The `exact` lengths of the spells that ended by an exit, and those of the others, which are `censored`.

    `zeros` counts the spells of length 0 that ended by it. They are taken to be shorter than `shortest`.
    """

    exact: WeightedLogs
    censored: WeightedLogs
    zeros: int
    shortest: float

    def log_likelihood(self, family: Family, point: Floats) -> float:
        """The log-likelihood of one law."""
        value = self.exact.weights @ (family.log_pdf(point, self.exact.logs) - self.exact.logs)
        value += self.censored.weights @ family.log_sf(point, self.censored.logs)
        if self.zeros:
            value += self.zeros * np.log(-np.expm1(family.log_sf(point, np.log([self.shortest]))[0]))
        return float(value)


@attrs.frozen(eq=False)
class Candidate:
    """The likeliest law of a family, with the covariance of its `point`.

    `others` counts the parameters of other laws that share its likelihood.
    """

    family: Family
    point: Floats
    covariance: Floats
    log_likelihood: float
    others: int = 0

    @property
    def aic(self) -> float:
        """Akaike's criterion: the less, the better."""
        return 2 * (len(self.point) + self.others) - 2 * self.log_likelihood

    def parameters(self) -> dict[str, tuple[float, float, float]]:
        """Each parameter's estimate and the ends of its 95% Wald interval."""
        found = {}
        for name, weights, positive in self.family.parameters:
            row = np.array(weights)
            margin = _NORMAL_QUANTILE * math.sqrt(row @ self.covariance @ row)
            values = row @ self.point + np.array([0, -margin, margin])
            with np.errstate(over="ignore"):
                estimate, low, high = (np.exp(values) if positive else values).tolist()
            found[name] = estimate, low, high
        return found

    def law(self) -> Law:
        """The law itself."""
        return self.family.law(**{name: values[0] for name, values in self.parameters().items()})


def likeliest(
    family: Family, evidence: Evidence, guess: Floats, further: Term | None = None
) -> Candidate | None:
    """Climb from `guess`, or give None if the likelihood has no maximum.

    For an exponential law with only exact and censored times, the guess must be the answer: time over events.
    """
    from scipy import optimize

    def loss(point: Floats) -> float:
        value = evidence.log_likelihood(family, point) + (further(family, point) if further else 0)
        return -value if math.isfinite(value) else math.inf

    if family is EXPONENTIAL and not evidence.zeros and not further:
        return Candidate(family, guess, np.array([[1 / evidence.exact.weights.sum()]]), -loss(guess))
    with np.errstate(all="ignore"):
        if math.isinf(loss(guess)):
            return None
        simplex = np.vstack([guess, guess + _FIRST_STEP * np.eye(len(guess))])
        options = {"initial_simplex": simplex, **_SEARCH}
        found = optimize.minimize(loss, guess, method="Nelder-Mead", options=options)
        if (
            not found.success
            or abs(found.x[0]) > LARGEST_LOG_TIME
            or abs(found.x[1:].sum()) > LARGEST_LOG_SHAPE
        ):
            return None
        curvature = _curvature(loss, found.x)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
        return None
    candidate = Candidate(family, found.x, np.asarray(np.linalg.inv(curvature), float), -float(found.fun))
    return candidate if math.isfinite(candidate.law().mean()) else None


def _curvature(loss: Callable[[Floats], float], point: Floats) -> Floats:
    """The Hessian at a minimum, by central differences."""
    least, steps = loss(point), 1e-3 * np.eye(len(point))
    # The standard errors are not known yet, so each step is rescaled a few times by the rise that it gives.
    for step in steps:
        for _ in range(3):
            rise = loss(point + step) + loss(point - step) - 2 * least
            step *= _CURVATURE_STEP / math.sqrt(np.clip(rise, 1e-6, 1e6))

    def second(a: Floats, b: Floats) -> float:
        mixed = loss(point + a + b) - loss(point + a - b) - loss(point - a + b) + loss(point - a - b)
        return float(mixed / (4 * a.sum() * b.sum()))

    return np.array([[second(a, b) for b in steps] for a in steps])
