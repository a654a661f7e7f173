import math

import numpy as np
import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph import Deterministic, Exponential, State, System, Transition, Weibull
from relgraph.errors import ArgumentError
from tests.support.assertions import assert_agrees
from tests.support.models import model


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


@pytest.mark.parametrize("age", [20, 30])
def test_an_overdue_asset_is_replaced_at_once(age):
    life = stats.weibull_min(3, scale=40)
    policy = model(
        "a+", ("a", "a", life, {"cost": 9}), ("a", "a", Deterministic(20), {"cost": 2, "name": "planned"})
    )
    failing = integrate.quad(lambda t: life.pdf(t) * math.exp(-0.04 * t), 0, 20)[0]
    planned = life.sf(20) * math.exp(-0.8)
    from_new = (9 * failing + 2 * planned) / (1 - failing - planned)
    assert policy.expected_cost(math.inf, discount=0.04, age=age) == pytest.approx(2 + from_new, rel=1e-8)
    firings = [1, 1, 1 + life.sf(20)]
    assert policy.expected_firings("planned", [0, 19, 20], age=age) == pytest.approx(firings, rel=1e-8)
    sim = policy.simulate(20, seed=1, age=age)
    assert_agrees(sim.expected_firings("planned", [0, 19, 20]), firings)
    assert sim.expected_cost(0).value == 2


@pytest.mark.parametrize("rival", [Exponential(rate=1), rg.Gamma(shape=2, rate=1), Deterministic(6)])
def test_the_timer_that_was_due_first_fires_with_its_shares_at_that_age(rival):
    shares = {"b": lambda t: t / 10, "c": lambda t: 1 - t / 10}
    subject = model(
        "a+ b+ c- d-", ("a", shares, Deterministic(5)), ("a", "d", rival), ("b", "d", Deterministic(2))
    )
    assert subject.mttf(age=8) == pytest.approx(1.6)
    assert subject.reliability([0, 1, 2], age=8) == pytest.approx([0.8, 0.8, 0])
    assert subject.interval_reliability(0, 1, age=8) == pytest.approx(0.8)
    assert subject.mission_reliability(3, total=1.5, age=8) == pytest.approx(0.8)
    assert subject.mission_reliability(3, continuous=1.5, age=8) == pytest.approx(0.8)
    assert_agrees(subject.simulate(3, seed=2, age=8).reliability([0, 1, 2]), [0.8, 0.8, 0])
    with pytest.raises(ArgumentError, match=r"at that time a share is 1\.2"):
        subject.mttf(age=12)


def test_an_overdue_timer_that_runs_on_fires_where_it_is_and_leaves_others_their_age():
    service, wear = {"clock": "service"}, {"clock": "wear"}
    life = rg.Gamma(shape=2, rate=1)
    subject = model(
        "a+ b+ c-", ("a", "b", Deterministic(1), service), ("a", "c", life, wear), ("b", "c", life, wear)
    )
    left = (1 + 5) * math.exp(-2) / (1 + 3)
    assert subject.reliability(2, age=3) == pytest.approx(left, abs=1e-8)
    assert subject.state_probabilities(0, age=3)["b"] == pytest.approx(1)
    assert_agrees(subject.simulate(2, seed=3, age=3).reliability(), left)


@pytest.mark.parametrize(
    ("exits", "reason"),
    [
        ([(rg.Uniform(1, 3),)], "by its law Uniform"),
        ([(rg.Empirical([1, 3]),)], "by its law Empirical"),
        ([(rg.Mixture([Deterministic(1), Deterministic(3)], [0.5, 0.5]),)], "by its law Mixture"),
        ([(Deterministic(2),), (rg.Uniform(1, 3),)], "by its law Uniform"),
        ([(Deterministic(1), {"p": 0.5}), (Deterministic(3), {"p": 0.5})], "every branch is over"),
        ([(Deterministic(2), {"clock": "x"}), (Deterministic(2), {"clock": "y"})], "would fire together"),
    ],
)
def test_an_age_that_leaves_the_next_jump_open_is_refused(exits, reason):
    subject = model("a+ b-", *(("a", "b", *rest) for rest in exits))
    with pytest.raises(ArgumentError, match=reason):
        subject.mttf(age=4)
    with pytest.raises(ArgumentError, match=reason):
        subject.simulate(1, age=4)
