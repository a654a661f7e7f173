"""Tests that take time, staggered replacement, and the replacement of a copy whose failure is hidden."""

import math

import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph import AgeReplacement, BlockReplacement, Component, Deterministic, ProofTest, Weibull
from tests.support.assertions import close

LIFE, TWIN, AT_ONCE = Weibull(shape=2.5, scale=1000), stats.weibull_min(2.5, scale=1000), Deterministic(0)


def area(function, end):
    return integrate.quad(function, 0, end, epsabs=0, epsrel=1e-12)[0]


def assert_simulated(model, measure, t, expected):
    found = getattr(model.simulate(t, runs=20_000, seed=1), measure)(t)
    assert abs(found.value - expected) <= 4 * found.stderr + 1e-9 * expected


def test_a_life_pauses_during_a_test():
    test = ProofTest(300, duration=Deterministic(100))
    model = rg.compile(Component("a", life=LIFE, repair=Deterministic(5000), test=test))
    # By 800 it has been out for two tests, and no repair has ended.
    assert model.unavailability(800) == close(TWIN.cdf(600), 1e-6)
    assert model.unavailability(650) == close(1, 1e-8)
    assert_simulated(model, "unavailability", 800, TWIN.cdf(600))


def test_the_repair_of_a_failed_copy_starts_at_the_date():
    test = ProofTest(100, duration=Deterministic(10))
    model = rg.compile(Component("a", life=rg.Exponential(mean=400), repair=Deterministic(10), test=test))
    # Either way it works again 10 after each date.
    assert model.availability() == close(400 * -math.expm1(-90 / 400) / 100, 1e-8)


def test_staggered_copies_are_replaced_in_turns():
    plan = BlockReplacement(400, staggered=True, cost=7)
    model = rg.compile(rg.Series(Component("a", life=LIFE, count=2, maintenance=plan)))
    expected = TWIN.sf([200, 300, 400, 100]).prod()
    assert model.reliability(500) == close(expected, 1e-7)
    assert model.expected_cost(300) == close(7 * TWIN.sf(200), 1e-6)
    assert_simulated(model, "reliability", 500, expected)


def test_the_first_replacement_can_be_moved():
    model = rg.compile(Component("a", life=LIFE, maintenance=BlockReplacement(400, first=50)))
    assert model.reliability(500) == close(TWIN.sf([50, 400, 50]).prod(), 1e-7)


@pytest.mark.parametrize("plan", [BlockReplacement(600, cost=3), AgeReplacement(600, cost=3)])
def test_replacement_renews_a_failure_that_no_test_finds(plan):
    valve = Component("a", life=LIFE, repair=AT_ONCE, test=ProofTest(250, coverage=0), maintenance=plan)
    model, down = rg.compile(valve), area(TWIN.cdf, 600) / 600
    assert_simulated(model, "mean_unavailability", 1800, down)
    assert_simulated(model, "expected_cost", 1900, 9)
    if isinstance(plan, BlockReplacement):
        assert model.unavailability() == close(down, 1e-6)


def test_a_replacement_on_the_date_of_a_test_follows_the_test():
    test, plan = ProofTest(500, duration=Deterministic(20)), BlockReplacement(500, duration=Deterministic(30))
    model = rg.compile(Component("a", life=LIFE, repair=Deterministic(50), test=test, maintenance=plan))
    # It is new 50 after each date, whether it had failed or not.
    assert_simulated(model, "unavailability", 1400, TWIN.cdf(350))
    assert_simulated(model, "unavailability", 1040, 1)


def test_a_standby_block_warns_that_a_test_would_renew_a_wearing_part():
    test = ProofTest(100, staggered=True, duration=Deterministic(2))
    pair = Component("a", life=LIFE, repair=AT_ONCE, count=2, test=test)
    with pytest.warns(UserWarning, match="a test that takes time renews 'a'"):
        rg.compile(rg.Standby(pair))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maintenance": BlockReplacement(9, first=1, staggered=True)}, "first and staggered"),
        ({"maintenance": BlockReplacement(9, first=-1)}, "first is -1"),
        ({"test": ProofTest(9, duration=8)}, r"duration: .*Deterministic\(8\)"),
    ],
)
def test_bad_plans_are_refused(options, message):
    with pytest.raises(rg.ModelError, match=message):
        rg.compile(Component("a", life=LIFE, repair=AT_ONCE, **options))
