import math

import numpy as np
import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph import Deterministic, Exponential, State, System, Transition, Weibull
from tests.models import model


def priced(life, repair, income=0):
    on, off = State("on", up=True, cost=-income), State("off", up=False, cost=30)
    return rg.compile(System(Transition(on, off, life, cost=200, name="fail"), Transition(off, on, repair)))


@pytest.mark.parametrize("income", [0, 8, 40])
def test_discounted_cost_has_the_renewal_formula(income):
    life, discount = stats.weibull_min(2, scale=50), 0.01
    up = integrate.quad(lambda t: life.pdf(t) * math.exp(-discount * t), 0, 500, epsrel=1e-13)[0]
    down = math.exp(-discount * 4)
    cycle = 200 * up + (30 * up * (1 - down) - income * (1 - up)) / discount
    solved = priced(Weibull(shape=2, scale=50), Deterministic(4), income)
    assert solved.expected_cost([1e4, np.inf], discount=discount) == pytest.approx(
        cycle / (1 - up * down), rel=1e-8
    )
    rate = (200 + 120 - income * life.mean()) / (life.mean() + 4)
    assert solved.cost_rate() == pytest.approx(rate, rel=1e-10)
    assert solved.expected_cost(np.inf) == math.copysign(np.inf, rate)
    assert solved.expected_cost(np.inf, discount=discount, start=rg.STATIONARY) == pytest.approx(
        rate / discount
    )


def test_costs_of_a_markov_unit_over_time():
    solved, t = priced(Exponential(rate=0.1), Exponential(rate=0.4)), np.array([0, 1, 20])
    down, down_time = 0.2 * -np.expm1(-0.5 * t), 0.2 * t + 0.4 * np.expm1(-0.5 * t)
    assert solved.cost_rate(t) == pytest.approx(20 * (1 - down) + 30 * down)
    assert solved.expected_cost(t) == pytest.approx(20 * (t - down_time) + 30 * down_time)
    assert solved.expected_firings("fail", t) == pytest.approx(0.1 * (t - down_time))
    assert solved.frequency(("off", "on"), t) == pytest.approx(0.4 * down)


def test_a_cost_at_a_fixed_time_counts_from_that_instant():
    solved = priced(Deterministic(10), Deterministic(2))
    assert solved.expected_cost([9.999, 10, 22], discount=0) == pytest.approx([0, 200, 460])
    assert solved.expected_cost(10, discount=0.1) == pytest.approx(200 / math.e)


@pytest.mark.parametrize("loop", [Exponential(rate=0.5), Deterministic(2)], ids=repr)
def test_the_cost_of_a_loop_survives_folding(loop):
    minimal = model("a+", ("a", "a", loop, {"cost": 6})).minimal()
    assert minimal.graph.number_of_edges() == 0
    assert (minimal.cost_rate(), minimal.expected_cost(8)) == pytest.approx((3, 24))
