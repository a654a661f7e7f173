"""Options of equipment at the ends of their ranges."""

import pytest

import relgraph as rg
from relgraph import Component, Weibull


def test_a_repair_that_adds_no_wear_keeps_the_present_age():
    def press(q):
        life = Weibull(shape=2.5, scale=6000)
        return rg.compile(
            Component("press", life=life, repair=rg.Deterministic(0), age=10_000, renewal=rg.Kijima(q))
        )

    # 8.844 is from 400,000 plain histories in which every life begins at the age of 10,000.
    assert press(0).expected_failures(8760) == pytest.approx(8.844, abs=0.01)
    assert 8.844 in press(0).estimate("expected_failures", 8760, seed=1)


def test_a_dormant_life_that_uses_up_a_failure_free_time_is_doubted():
    pumps = Component("pump", life=Weibull(shape=2.5, scale=12_000, location=5000), count=2)
    with pytest.warns(UserWarning, match="'pump' has no failure-free time left"):
        rg.compile(rg.Standby(pumps, dormant=rg.Exponential(mean=1e12), keeps_age=True))


def test_a_virtual_age_that_reaches_a_location_is_simulated():
    life = Weibull(shape=0.995, scale=5000, location=200)
    press = Component("press", life=life, repair=rg.Deterministic(48), renewal=rg.Kijima(0.5))
    with pytest.raises(rg.UnsupportedError, match="has a location"):
        rg.compile(press).expected_failures(43_800)
    # 8.585 is from 50,000 plain histories of the virtual age.
    assert rg.compile(press, simulate=True).expected_failures(43_800) == pytest.approx(8.585, rel=0.02)
