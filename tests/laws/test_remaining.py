"""What is left of a time that has lasted, against SciPy and closed forms."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph.laws.remaining import remaining
from tests.support.assertions import close

TWINS = [
    (rg.Weibull(shape=2.5, scale=100), stats.weibull_min(2.5, scale=100)),
    (rg.Weibull(shape=0.6, scale=100), stats.weibull_min(0.6, scale=100)),
    (rg.Gamma(shape=3, scale=40), stats.gamma(3, scale=40)),
    (rg.LogNormal(mu=4, sigma=0.8), stats.lognorm(0.8, scale=np.exp(4))),
    (rg.Uniform(50, 400), stats.uniform(50, 350)),
]


@pytest.mark.parametrize("age", [1e-3, 70, 300])
@pytest.mark.parametrize(("law", "twin"), TWINS)
def test_it_is_the_conditional_distribution(law, twin, age):
    left, x = remaining(law, age), np.array([0.5, 20, 60, 90])
    assert left.sf(x) == close(twin.sf(age + x) / twin.sf(age))
    assert left.pdf(x) == close(twin.pdf(age + x) / twin.sf(age))
    cuts = [0, *np.maximum(twin.isf(twin.sf(age) * np.geomspace(1, 1e-22, 12)) - age, 0)]

    def moment(power):
        parts = (
            integrate.quad(lambda u: u**power * twin.pdf(age + u) / twin.sf(age), a, b, epsabs=1e-14)[0]
            for a, b in itertools.pairwise(cuts)
        )
        return sum(parts)

    assert left.mean() == close(moment(1), 1e-7)
    assert left.var() == close(moment(2) - moment(1) ** 2, 1e-7)


def test_a_small_chance_keeps_its_digits_at_any_age():
    for age in (3.0, 1e4):
        x = np.geomspace(1e-15, 1e-6, 4)
        assert remaining(rg.Weibull(shape=2, scale=1), age).cdf(x) == close(
            -np.expm1(-x * (2 * age + x)), 1e-12
        )


def test_fixed_times_and_mixtures_are_conditioned_exactly():
    law = rg.Mixture({rg.Deterministic(10): 0.5, rg.Deterministic(40): 0.25, rg.Uniform(0, 40): 0.25})
    assert remaining(law, 20).mean() == close((0.25 * 20 + 0.125 * 10) / 0.375)
    assert remaining(rg.Empirical([1, 5, 9]), 3).mean() == close(4)
    assert remaining(rg.Deterministic(10), 12).mean() == 0


def test_its_phases_are_those_that_the_age_has_reached():
    initial, _ = remaining(rg.Gamma(shape=2, rate=1), 3)._phases()
    assert initial == close([1 / 4, 3 / 4])
