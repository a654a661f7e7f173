import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import (
    Deterministic,
    Empirical,
    Exponential,
    Gamma,
    LogNormal,
    Mixture,
    PhaseType,
    Uniform,
    Weibull,
)
from tests.support.models import unit

TWINS = [
    (Exponential(mean=4), stats.expon(scale=4)),
    (Weibull(shape=0.3, scale=7), stats.weibull_min(0.3, scale=7)),
    (Weibull(shape=80, scale=7), stats.weibull_min(80, scale=7)),
    (Gamma(shape=0.02, rate=3), stats.gamma(0.02, scale=1 / 3)),
    (Gamma(shape=665.3, scale=0.1), stats.gamma(665.3, scale=0.1)),
    (LogNormal(mu=1, sigma=1.5), stats.lognorm(1.5, scale=math.e)),
    (Uniform(2, 10), stats.uniform(2, 8)),
    (PhaseType(alpha=[1, 0, 0], T=[[-2, 2, 0], [0, -2, 2], [0, 0, -2]]), stats.gamma(3, scale=0.5)),
    (Mixture([Uniform(0, 1), Uniform(1, 4)], weights=[0.25, 0.75]), stats.uniform(0, 4)),
]
CHANCES = np.array([1e-5, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])


@pytest.mark.parametrize(("law", "twin"), TWINS, ids=[repr(law) for law, _ in TWINS])
class TestAgainstSciPy:
    def test_functions(self, law, twin):
        t = twin.ppf(CHANCES)
        for name in ("cdf", "sf", "pdf"):
            assert getattr(law, name)(t) == pytest.approx(getattr(twin, name)(t), rel=1e-9, abs=0)
        assert law.hazard(t) == pytest.approx(twin.pdf(t) / twin.sf(t), rel=1e-9, abs=0)
        assert law.ppf(CHANCES) == pytest.approx(t, rel=1e-9, abs=0)
        assert (law.mean(), law.var()) == pytest.approx((twin.mean(), twin.var()), rel=1e-10)

    def test_samples(self, law, twin):
        assert stats.kstest(law.sample(4000, seed=1), twin.cdf).pvalue > 1e-3

    def test_scaling_and_pickling(self, law, twin):
        scaled = pickle.loads(pickle.dumps(law)).scaled(3)
        assert scaled.cdf(3 * twin.ppf(CHANCES)) == pytest.approx(CHANCES, rel=1e-9, abs=0)

    def test_times_outside_the_support(self, law, twin):
        assert law.cdf([-1, np.inf]).tolist() == [0, 1]
        assert isinstance(law.sf(1), float)


def test_tails_keep_their_digits():
    assert Weibull(shape=2, scale=1).cdf(1e-10) == pytest.approx(1e-20, rel=1e-12, abs=0)
    erlang = PhaseType(alpha=[1, 0], T=[[-1, 1], [0, -1]])
    assert erlang.cdf(1e-10) == pytest.approx(5e-21, rel=1e-9, abs=0)
    assert erlang.sf(500) == pytest.approx(501 * math.exp(-500), rel=1e-10, abs=0)
    assert Gamma(shape=2, rate=1).hazard(1e4) == pytest.approx(1e4 / (1 + 1e4), rel=1e-9)


def test_a_sharp_gamma_density_has_no_cancellation():
    with mpmath.workdps(40):
        exact = float(mpmath.mpf(1001000) ** 999999 * mpmath.exp(-1001000) / mpmath.gamma(10**6))
    assert Gamma(shape=1e6, rate=1).pdf(1001000) == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize("family", [Weibull, Gamma, LogNormal, Uniform])
@pytest.mark.parametrize("sd", [1e-3, 5])
def test_from_moments_gives_them_back(family, sd):
    law = family.from_moments(mean=12, sd=sd)
    assert (law.mean(), math.sqrt(law.var())) == pytest.approx((12, sd), rel=1e-10)


def test_discrete_laws_are_right_continuous():
    assert Deterministic(4).cdf([np.nextafter(4, 0), 4]).tolist() == [0, 1]
    observed = Empirical([3, 1, 3, 9])
    assert observed.sf([0, 1, 3, 9]).tolist() == [1, 0.75, 0.25, 0]
    assert observed.ppf([0.25, 0.26, 1]).tolist() == [1, 3, 9]
    assert (observed.mean(), observed.var()) == (4, 9)
    assert set(observed.sample(200, seed=0)) == {1, 3, 9}


def test_a_mixture_can_be_written_three_ways():
    a, b = Exponential(rate=1), Deterministic(2)
    assert Mixture([a, b], [0.3, 0.7]) == Mixture({a: 0.3, b: 0.7}) == Mixture([(0.3, a), (0.7, b)])


@pytest.mark.parametrize("family", [Exponential, Weibull, Gamma, LogNormal, PhaseType])
def test_a_positional_call_shows_the_right_one(family):
    with pytest.raises(
        rg.RelgraphError, match=rf"{family.__name__}\(100, 2\).*Write {family.__name__}\(\w+="
    ):
        family(100, 2)


def test_a_law_with_a_bad_parameter_cannot_be_used():
    with pytest.raises(rg.ModelError, match="shape is -1"):
        Weibull(shape=-1, scale=2).mean()


@pytest.mark.parametrize(
    "frozen",
    [
        stats.pareto(1.5),
        stats.beta(0.5, 0.5, scale=10),
        stats.triang(0.3, scale=10),
        stats.weibull_min(0.5, loc=3, scale=5),
        stats.truncnorm(-2, np.inf, loc=10, scale=5),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_any_scipy_law_can_stand_in(frozen):
    repaired = unit(Exponential(rate=0.01), frozen)
    assert repaired.availability() == pytest.approx(100 / (100 + frozen.mean()), rel=1e-12)
    assert repaired.maintainability(4.5) == pytest.approx(frozen.cdf(4.5), abs=1e-11)


def test_an_exponential_law_is_markov_under_any_name():
    assert unit(stats.expon(scale=3), Weibull(shape=1, scale=2)).kind == "markov"


@pytest.mark.parametrize(
    ("law", "twin"),
    [
        *((Weibull(shape=k, scale=1e60), stats.weibull_min(k, scale=1e60)) for k in (0.1, 0.8, 20, 300)),
        *((LogNormal(mu=-200, sigma=s), stats.lognorm(s, scale=math.exp(-200))) for s in (1e-4, 0.05, 3, 8)),
    ],
)
def test_the_simulators_quick_times_follow_the_law(law, twin):
    assert stats.kstest(law._sample_quickly(50_000, np.random.default_rng(1)), twin.cdf).pvalue > 1e-3
