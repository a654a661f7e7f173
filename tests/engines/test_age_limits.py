"""Dependent copies that are replaced at an age: with merged timers, and where they can keep step."""

import numpy as np
import pytest

import relgraph as rg
from relgraph import AgeReplacement, Assembly, Component, Deterministic, KOutOfN, LogNormal, Parallel, Weibull
from relgraph.engines import registry
from relgraph.engines.concurrent_timers import engine
from relgraph.engines.concurrent_timers.engine import ConcurrentTimers
from tests.support.assertions import close

LIFE = Weibull(shape=3, scale=5000)


def pumps(count, age, repair, duration=None, life=LIFE, **options):
    planned = AgeReplacement(age, duration=duration, cost=1)
    return Component("pump", life=life, repair=repair, count=count, maintenance=planned, cost=9, **options)


def rates(model):
    return model.unavailability(), model.rocof(), model.cost_rate(), model.frequency("pump replaced")


@pytest.mark.parametrize("duration", [None, rg.Gamma(shape=2, scale=200)])
def test_merged_timers_have_the_product_form_of_an_exponential_repair(duration, monkeypatch):
    plant = Assembly(KOutOfN(2, pumps(3, 3000, rg.Exponential(mean=300), duration)), crews=1)
    exact = rates(rg.compile(plant))
    monkeypatch.setattr(registry, "ENGINES", (ConcurrentTimers(),))
    assert rates(rg.compile(plant)) == close(exact, 1e-6)


def test_merged_timers_agree_with_two_timers_in_a_standby_whose_switch_can_fail(monkeypatch):
    pair = pumps(2, 3000, LogNormal(mu=5.5, sigma=0.5), rg.Exponential(mean=250))
    plant = Assembly(rg.Standby(pair, switch=0.9), crews=1)
    merged = rates(rg.compile(plant, tol=1e-4))
    monkeypatch.setattr(engine, "stand_in_for", lambda *_: None)
    assert merged == close(rates(rg.compile(plant, tol=1e-4)), 2e-4)


def test_four_pumps_with_short_repairs_are_solved_and_follow_a_stretched_age():
    def plant(age):
        return rg.compile(Assembly(KOutOfN(3, pumps(4, age, Deterministic(2))), crews=1))

    # With a crew for each, a pump would cost this. Waiting takes about a millionth of its time.
    running = LIFE.sf(np.linspace(0, 3000, 3001))
    failing, cycle = LIFE.cdf(3000), np.trapezoid(running) + 2 * LIFE.cdf(3000)
    assert plant(3000).cost_rate() == close(4 * (1 + 8 * failing) / cycle, 1e-6)
    stretched = rg.Model(plant(3000)._system.stretched({"pump replaced": 1.1}))
    assert stretched.cost_rate() == close(plant(3300).cost_rate(), 1e-6)


@pytest.mark.parametrize(("age", "duration"), [(3000, None), (3001, Deterministic(8))])
def test_before_the_first_replacement_there_is_none(age, duration):
    repair = LogNormal(mu=3, sigma=0.6)
    plain = Component("pump", life=LIFE, repair=repair, count=2)
    expected = rg.compile(Assembly(Parallel(plain), crews=1)).unreliability(3000)
    found = rg.compile(Assembly(Parallel(pumps(2, age, repair, duration)), crews=1)).unreliability(3000)
    assert found == close(expected, 2e-6)


def test_an_outage_at_the_very_age_is_not_left_out():
    model = rg.compile(Assembly(Parallel(pumps(2, 3000, Deterministic(24), Deterministic(8))), crews=1))
    with pytest.raises(rg.UnsupportedError, match="start together"):
        model.unreliability(3000)


def test_planned_outages_that_a_queue_puts_in_step_are_refused():
    # Every fit gives about 2.29e-5, where simulation gives 2.16e-5 within 1%.
    plant = Assembly(Parallel(pumps(2, 3500, Deterministic(24), Deterministic(12))), crews=1)
    for source in (plant, rg.compile(plant).graph):
        model = rg.compile(source, tol=1e-2)
        for measure in (model.unavailability, model.rocof, model.mttr, lambda m=model: m.up_time().mean()):
            with pytest.raises(rg.UnsupportedError, match="keep step"):
                measure()
    # What does not turn on overlaps is still solved.
    cycle = np.trapezoid(LIFE.sf(np.linspace(0, 3500, 3501))) + 12 + 12 * LIFE.cdf(3500)
    assert rg.compile(plant).frequency("pump fails") == close(2 * LIFE.cdf(3500) / cycle, 1e-4)


def test_the_error_covers_failures_that_a_queue_puts_in_step():
    plant = Assembly(Parallel(pumps(2, 5000, Deterministic(290), life=Weibull(shape=8, scale=5200))), crews=1)
    with pytest.warns(rg.AccuracyWarning):
        found = rg.compile(plant).curve("unavailability", np.inf)
    # From estimate("unavailability", rtol=0.004, seed=1). The fits lie nine standard errors above it.
    simulated, stderr = 9.5032e-4, 1.8e-6
    assert abs(found.values[0] - simulated) + 3 * stderr < found.error[0] < simulated / 4
