"""Present ages, imperfect repair and tests that take time, against RePyability."""

import numpy as np
import pytest

import relgraph as rg
from relgraph import Component, Exponential, Weibull
from tests.support.assertions import close
from tests.support.peers import peer_alone

LIFE, REPAIR = Weibull(shape=2.2, scale=1000), Exponential(mean=40)


def test_a_present_age():
    state = {"a": pytest.importorskip("repyability").NodeState(age=800)}
    t = np.array([100, 700, 2500.0])
    theirs = peer_alone(reliability=LIFE, repairability=REPAIR).point_availability(t, state=state)
    ours = rg.compile(Component("a", life=LIFE, repair=REPAIR, age=800))
    assert ours.unavailability(t) == close(1 - theirs, 1e-4)


def test_a_test_that_takes_time():
    duration, life = Exponential(mean=6), Exponential(mean=9000)
    inspection = {"interval": 500, "duration": duration}
    theirs = peer_alone(reliability=life, repairability=REPAIR, inspection=inspection)
    # Its repair waits for the end of the test, where ours starts at the date.
    both = rg.PhaseType(alpha=[1, 0], T=[[-1 / 6, 1 / 6], [0, -1 / 40]])
    ours = rg.compile(Component("a", life=life, repair=both, test=rg.ProofTest(500, duration=duration)))
    assert ours.unavailability() == close(theirs.mean_unavailability(), 1e-4)


@pytest.mark.parametrize("kind", [1, 2])
def test_kijima_repairs(kind):
    runs, t = 1500, 4000
    other = peer_alone(reliability=LIFE, repairability=REPAIR, repair={"model": f"kijima{kind}", "q": 0.5})
    theirs = other.availability(t, mc_samples=runs, seed=1).system_failures / runs
    model = rg.compile(Component("a", life=LIFE, repair=REPAIR, renewal=rg.Kijima(0.5, type=kind)))
    ours = model.simulate(t, runs=runs, seed=1).expected_failures(t)
    # Both have the same standard error.
    assert abs(ours.value - theirs) < 4 * 2**0.5 * ours.stderr < 0.06 * theirs
