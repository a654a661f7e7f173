"""The survival and the hazard of laws, far past underflow."""

import math

import attrs
import mpmath
import numpy as np
import pytest

from relgraph import Deterministic, Exponential, Gamma, LogNormal, Mixture, PhaseType, Weibull
from relgraph.laws import Law


def erlang(count, rate):
    return PhaseType(alpha=np.eye(count)[0], T=rate * (np.eye(count, k=1) - np.eye(count)))


def gamma_sf(shape, rate):
    return lambda t: mpmath.gammainc(shape, rate * t, regularized=True)


SURVIVALS = [
    (Exponential(rate=2), lambda t: mpmath.exp(-2 * t)),
    (Weibull(shape=1.5, scale=2), lambda t: mpmath.exp(-((t / 2) ** 1.5))),
    (Gamma(shape=0.3, rate=2), gamma_sf(0.3, 2)),
    (Gamma(shape=700, rate=200), gamma_sf(700, 200)),
    (LogNormal(mu=1, sigma=0.1), lambda t: mpmath.ncdf((1 - mpmath.log(t)) / 0.1)),
    (erlang(40, 8), gamma_sf(40, 8)),
    # The slowest phase is never reached.
    (
        PhaseType(alpha=[1, 0, 0], T=[[-1e6, 1e6, 0], [0, -1, 0], [0, 0, -1e-9]]),
        lambda t: (1e6 * mpmath.exp(-t) - mpmath.exp(-1e6 * t)) / (1e6 - 1),
    ),
    (
        Mixture([Exponential(rate=1), Gamma(shape=2, rate=1), Deterministic(1)], [0.25, 0.25, 0.5]),
        lambda t: mpmath.exp(-t) * (2 + t) / 4,
    ),
]


@pytest.mark.parametrize(("law", "survival"), SURVIVALS, ids=[law._label() for law, _ in SURVIVALS])
def test_the_log_survival_and_the_hazard_outlast_underflow(law, survival):
    times = np.array([4, 30, 372, 741, 5e3, 1e6])
    with mpmath.workdps(50):
        logs = [float(mpmath.log(survival(mpmath.mpf(t)))) for t in times]
        hazards = [-float(mpmath.diff(lambda t: mpmath.log(survival(t)), t)) for t in times]
    assert law._log_sf(times) == pytest.approx(logs, rel=1e-11, abs=0)
    assert law.hazard(times) == pytest.approx(hazards, rel=1e-9, abs=0)


def test_a_law_that_gives_its_log_survival_gets_its_hazard_from_it():
    @attrs.frozen(slots=False, init=False)
    class Plain(Weibull):
        _hazard = Law._hazard

        def _pdf(self, x):
            return 2 * x * np.exp(-x * x)

    assert Plain(shape=2, scale=1).hazard([1, 1e3]) == pytest.approx([2, 2e3], rel=1e-10)
    assert Deterministic(3)._log_sf(np.array([2.0, 3.0])).tolist() == [0, -math.inf]
