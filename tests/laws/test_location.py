"""A location shifts a law, and nothing may take a shifted exponential for a memoryless one."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Component, Exponential, Gamma, LogNormal, Weibull
from relgraph.render.law_words import law_label, law_words
from tests.support.assertions import close

TWINS = [
    (Exponential(mean=4, location=3), stats.expon(3, 4)),
    (Weibull(shape=1, scale=7, location=2), stats.weibull_min(1, 2, 7)),
    (Weibull(shape=2.5, scale=7, location=20), stats.weibull_min(2.5, 20, 7)),
    (Gamma(shape=2, scale=3, location=5), stats.gamma(2, 5, 3)),
    (LogNormal(mu=1, sigma=0.5, location=6), stats.lognorm(0.5, 6, math.e)),
]
SHIFTED = Exponential(mean=100, location=50)


@pytest.mark.parametrize(("law", "twin"), TWINS, ids=[repr(law) for law, _ in TWINS])
def test_a_shifted_law_is_that_of_scipy(law, twin):
    t = np.append(twin.ppf([1e-4, 0.3, 0.9, 1 - 1e-9]), law.location / 2)
    for name in ("cdf", "sf", "pdf"):
        assert getattr(law, name)(t) == close(getattr(twin, name)(t), 1e-9)
    assert law.hazard(t) == close(twin.pdf(t) / twin.sf(t), 1e-9)
    assert (law.mean(), law.var(), law.ppf(0.3)) == close((twin.mean(), twin.var(), twin.ppf(0.3)), 1e-10)
    assert law.scaled(24).sf(24 * t) == close(twin.sf(t), 1e-9)
    assert stats.kstest(law.sample(2000, seed=1), twin.cdf).pvalue > 1e-3
    assert eval(repr(law), vars(rg)) == pickle.loads(pickle.dumps(law)) == law != law._unshifted

    model = rg.compile(Component("a", life=law, repair=law))
    assert model.kind == "semi-markov"
    assert model.unreliability(t[1]) == close(0.3, 1e-7)
    simulated = model.simulate(t[1], runs=4000, seed=1).unreliability(t[1])
    assert abs(simulated.value - 0.3) < 4 * simulated.stderr


def test_rules_keep_the_shift():
    def moves(failed):
        if not failed:
            yield rg.Transition(0, 1, SHIFTED)

    assert rg.compile(rg.explore(0, moves, up=lambda failed: not failed)).mttf() == close(150, 1e-9)


def test_a_shifted_exponential_has_an_age():
    assert rg.compile(Component("a", life=SHIFTED, age=30)).mttf() == close(120, 1e-8)
    assert rg.compile(rg.Parallel(Component("a", life=SHIFTED, count=2))).mttf() == close(200, 1e-7)


def test_sensitivity_stretches_the_location_too():
    found = rg.compile(Component("a", life=SHIFTED)).sensitivity("mttf")
    assert found.loc["a fails", "elasticity"] == close(1, 1e-5)


def test_what_needs_a_constant_rate_refuses_a_shift():
    pair = Component("a", life=SHIFTED, repair=Exponential(mean=5), count=2)
    with pytest.raises(rg.ModelError, match="constant failure rate"):
        rg.compile(rg.Assembly(rg.Parallel(pair), common_cause=[rg.BetaFactor(0.1, pair)]))
    with pytest.raises(rg.UnsupportedError):
        rg.compile(pair).to_prism()


@pytest.mark.parametrize("location", [-1, math.inf, math.nan, "3", None, [1, 2]])
def test_a_bad_location_is_named(location):
    with pytest.raises(rg.ModelError, match="location is"):
        rg.compile(Component("a", life=Weibull(shape=2, scale=9, location=location)))


def test_pictures_and_reports_show_the_shift():
    assert law_label(SHIFTED) == "50 + Exp(mean 100)"
    assert law_words(SHIFTED, "h") == "50 h plus exponential, mean 100 h"
