"""A distribution given by its CDF has noisy tails. A result that rests on one is right, or warns."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Deterministic, Exponential, LogNormal, State, System, Transition, Weibull
from relgraph.laws.from_cdf import CdfLaw
from tests.support.models import unit

REPAIR = LogNormal(mu=2, sigma=0.5)


def given_by(cdf):
    return rg.compile(rg.from_kernel({("on", "off"): cdf, ("off", "on"): REPAIR.cdf}, up=["on"]))


def rounded_weibull(shape):
    return lambda t: 1 - np.exp(-((t / 1e3) ** shape))


def assert_right_or_warned(measure, exact, rel=1e-6):
    with warnings.catch_warnings(record=True, action="always") as seen:
        value = measure()
    assert {warning.category for warning in seen} <= {rg.AccuracyWarning}
    assert seen or value == pytest.approx(exact, rel=rel, abs=0)


@pytest.mark.parametrize("shape", [0.5, 1, 2, 2.5, 5])
@pytest.mark.parametrize("rounded", [False, True])
def test_both_tails_are_right_or_warn(shape, rounded):
    model = given_by(rounded_weibull(shape) if rounded else Weibull(shape=shape, scale=1e3).cdf)
    for exponent in [1e-30, 1e-17, 1e-13, 1e-10, 1e-8, 15, 20, 25, 33, 40, 900]:
        t = 1e3 * exponent ** (1 / shape)
        assert_right_or_warned(lambda t=t: model.hazard(t), shape * exponent / t)
        assert_right_or_warned(lambda t=t: model.unreliability(t), -math.expm1(-exponent))


@pytest.mark.parametrize("shape", [1, 1.5, 2, 3])
@pytest.mark.parametrize("rounded", [False, True])
def test_ordinary_values_do_not_warn(shape, rounded):
    life = Weibull(shape=shape, scale=1e3)
    model, named = given_by(rounded_weibull(shape) if rounded else life.cdf), unit(life, REPAIR)
    t = np.array([0, 20, 100, 1e3, 2e3])
    for measure in ("hazard", "unreliability", "unavailability", "rocof", "availability"):
        assert getattr(model, measure)(t) == pytest.approx(getattr(named, measure)(t), rel=1e-6, abs=0)
    assert model.unavailability(1e6) == pytest.approx(named.unavailability(), rel=1e-6)
    assert model.time_to_failure().var() == pytest.approx(life.var(), rel=1e-9)
    residual = (life.var() + life.mean() ** 2) / 2 / life.mean()
    assert model.mttf(start=rg.STATIONARY) == pytest.approx(residual, rel=1e-9)


def test_a_rare_branch_keeps_its_digits():
    wait = Exponential(mean=1).cdf
    kernel = {("a", "a"): lambda t: (1 - 1e-12) * wait(t), ("a", "down"): lambda t: 1e-12 * wait(t)}
    model = rg.compile(rg.from_kernel(kernel, up=["a"]))
    assert model.unreliability([1e-3, 1e3]) == pytest.approx([1e-15, 1e-9], rel=1e-6, abs=0)


def test_the_tail_of_two_stages_is_right_or_warns():
    stage = Exponential(mean=1).cdf
    model = rg.compile(rg.from_kernel({(0, 1): stage, (1, 2): stage}, up=[0, 1]))
    assert model.hazard(10) == pytest.approx(10 / 11, rel=1e-6)
    for t in (20, 25, 30, 40, 60):
        assert_right_or_warned(lambda t=t: model.hazard(t), t / (1 + t))


@pytest.mark.parametrize("grace", [5, 15, 25, 35, 60])
def test_a_race_that_the_far_tail_decides_is_right_or_warns(grace):
    on, waiting, off = State("on", up=True), State("grace", up=True), State("off", up=False)
    system = System(
        Transition(on, waiting, Exponential(mean=1e3)),
        Transition(waiting, on, CdfLaw(Exponential(mean=1).cdf)),
        Transition(waiting, off, Deterministic(grace)),
    )
    model, exact = rg.compile(system), (1e3 - math.expm1(-grace)) * math.exp(grace)
    assert_right_or_warned(model.mttf, exact, 1e-9)
    if grace == 5:
        assert model.mttf() == pytest.approx(exact, rel=1e-9)
    else:
        named = System(
            *(
                Transition(*part)
                for part in [
                    (on, waiting, Exponential(mean=1e3)),
                    (waiting, on, Exponential(mean=1)),
                    (waiting, off, Deterministic(grace)),
                ]
            )
        )
        assert_right_or_warned(lambda: model.unreliability(1e4), rg.compile(named).unreliability(1e4))


def test_a_heavy_tail_leaves_the_variance_in_doubt_but_not_the_mean():
    model = given_by(stats.lomax(3.5, scale=2.5).cdf)
    assert model.mttf() == pytest.approx(1, rel=1e-9)
    assert model.reliability(2.5, start=rg.STATIONARY) == pytest.approx(2**-2.5, abs=1e-8)
    with pytest.warns(rg.AccuracyWarning):
        model.time_to_failure().var()
    with pytest.warns(rg.AccuracyWarning):
        model.mttf(start=rg.STATIONARY)


def test_a_noisy_density_from_scipy_is_right_or_warns():
    class Cancelling(stats.rv_continuous):
        def _pdf(self, x):
            return (1 + np.exp(-x)) - 1

    model = unit(Cancelling(a=0), REPAIR)
    assert model.hazard(2) == pytest.approx(1, rel=1e-6)
    for t in (20, 26, 33, 40):
        assert_right_or_warned(lambda t=t: model.hazard(t), 1)


@pytest.mark.parametrize("jump", [lambda t: t > 3.7, lambda t: t >= 3.7, lambda t: t >= np.nextafter(3.7, 0)])
@pytest.mark.parametrize("rest", [0, 0.5])
def test_a_cdf_jumps_exactly_at_its_atom(jump, rest):
    law = CdfLaw(lambda t: (1 - rest) * jump(t) + rest * (t >= 9))
    assert law._atoms()[0][0] == 3.7
    assert law.cdf([np.nextafter(3.7, 0), 3.7]).tolist() == [0, 1 - rest]
    assert law.sf([np.nextafter(3.7, 0), 3.7]).tolist() == [1, rest]
