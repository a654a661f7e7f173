"""Assemblies simulated unit by unit, without their joint states."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Exponential, KOutOfN, Parallel, Standby, Weibull
from tests.support.assertions import assert_agrees
from tests.support.large_models import THIRTY


@pytest.fixture
def as_if_vast(monkeypatch):
    """Compiles small assemblies so that they are simulated as vast ones are."""

    def compiled(assembly):
        monkeypatch.setattr("relgraph.compiled._FEW_STATES", 0)
        monkeypatch.setattr("relgraph.simulation.histories.planning._MOST_STATES_LISTED", 0)
        monkeypatch.setattr("relgraph.simulation.histories.naming._MOST_STATES_NAMED", 0)
        return rg.compile(assembly)

    return compiled


def component(name, life, repair, **more):
    return Component(name, life=Exponential(mean=life), repair=repair, **more)


@pytest.mark.parametrize("start", [None, rg.STATIONARY])
@pytest.mark.parametrize("up", [None, lambda w: (w["a"] + w["b"] + 2 * w["c"]) % 3 != 0])
def test_every_measure_agrees_with_the_joint_chain(as_if_vast, up, start):
    quick = Exponential(mean=1)
    spares = Standby(component("a", 3, quick, cost=2), component("b", 2, quick), switch=0.8)
    assembly = Assembly(spares, KOutOfN(2, component("c", 4, quick, count=3)), up=up, down_cost=5)
    exact, sim = rg.compile(assembly), as_if_vast(assembly).simulate(6, runs=30_000, seed=1, start=start)
    t = np.array([0.7, 6])
    assert list(sim.state_probabilities()) == ["up", "down"]
    for name in ("availability", "reliability", "mean_unavailability", "expected_failures", "expected_cost"):
        assert_agrees(getattr(sim, name)(t), getattr(exact, name)(t, start=start))
    assert_agrees(sim.expected_firings("c fails"), exact.expected_firings("c fails", 6, start=start))
    assert_agrees(sim.interval_reliability(2, 1), exact.interval_reliability(2, 1, start=start))
    for need in ({"total": 5}, {"continuous": 2}):
        assert_agrees(sim.mission_reliability(**need), exact.mission_reliability(6, start=start, **need))


def test_a_billion_joint_states_are_no_obstacle():
    model = rg.compile(KOutOfN(29, THIRTY))
    with pytest.raises(rg.UnsupportedError, match=r"model\.estimate\('reliability', 1000"):
        model.reliability(1000)
    sim = model.simulate(1000, runs=20_000, seed=1)
    assert_agrees(sim.unavailability([500, 1000]), model.unavailability([500, 1000]))
    assert_agrees(sim.expected_failures(), model.expected_failures(1000))
    assert 0 < sim.unreliability().value < sim.expected_failures().value
    with ThreadPoolExecutor(2) as executor:
        assert model.simulate(1000, runs=20_000, seed=1, executor=executor).reliability() == sim.reliability()
    assert pickle.loads(pickle.dumps(sim)).availability(9) == sim.availability(9)
    with pytest.raises(rg.RelgraphError, match="max_jumps"):
        model.simulate(1e7)


def test_fixed_times_are_seen_at_their_dates_and_ties_that_matter_are_refused(as_if_vast):
    def timed(name, life, repair):
        return Component(name, life=Deterministic(life), repair=Deterministic(repair))

    sim = as_if_vast(Parallel(timed("a", 0.1, 0.2), timed("b", 0.25, 0.5))).simulate(0.65, runs=3, seed=1)
    assert sim.availability([0.24, 0.25, 0.29, 0.3, 0.4]).value.tolist() == [1, 0, 0, 1, 0]
    assert (sim.expected_failures().value, sim.mean_unavailability().value) == pytest.approx((2, 0.25 / 0.65))
    with pytest.raises(rg.ModelError, match=r"'b' and 'a' tie at 0\.3"):
        as_if_vast(Parallel(timed("a", 0.1, 0.2), timed("b", 0.3, 5))).simulate(1, runs=3)


def test_an_instant_repair_is_a_failure_with_no_down_time(as_if_vast):
    units = Component("u", life=Weibull(shape=2, scale=3), repair=Deterministic(0), count=3)
    model = as_if_vast(rg.Series(units))
    sim = model.simulate(4, runs=20_000, seed=1)
    assert_agrees(sim.expected_failures(), model.expected_failures(4))
    assert_agrees(sim.reliability(1), np.exp(-3 / 9))
    assert sim.mission_reliability(total=4).value == sim.mean_availability().value == 1


@pytest.mark.parametrize("other", [Exponential(mean=10), Deterministic(10), rg.Gamma(shape=2, scale=5)])
def test_a_few_independent_components_start_in_the_long_run(other):
    a = Component("a", life=rg.Uniform(0, 20), repair=Exponential(mean=5))
    b = Component("b", life=other, repair=Exponential(mean=10))
    model = pickle.loads(pickle.dumps(rg.compile(rg.Series(a, b))))
    sim = model.simulate(8, runs=20_000, seed=1, start=rg.STATIONARY)
    assert_agrees(sim.availability([0, 3, 8]), 2 / 3 * 1 / 2)
    # What is left of a life has its survival over its mean as a density.
    left = np.trapezoid(other.sf(np.linspace(4, 400, 100_000)), dx=396 / 99_999) / 10
    assert_agrees(sim.reliability(4), 0.8**2 * left)


@pytest.fixture
def unit_by_unit(monkeypatch):
    """Even the smallest assemblies are simulated without their states, which are then looked up."""
    monkeypatch.setattr("relgraph.simulation.histories.planning._MOST_STATES_LISTED", 0)


def wearing(name, life, repair=1.0, **more):
    return Component(name, life=Weibull(shape=2, scale=life), repair=rg.Gamma(shape=2, scale=repair), **more)


def plain(name, life, repair=2.0, **more):
    return component(name, life, Exponential(mean=repair), **more)


def crowd(discipline):
    parts = plain("a", 3, count=2), wearing("b", 3, count=2), plain("c", 4)
    return Assembly(KOutOfN(3, *parts), crews=2, discipline=discipline)


def struck_pair():
    pair = component("a", 3, rg.Gamma(shape=2, scale=1), count=2)
    return Assembly(Parallel(pair), common_cause=[rg.BetaFactor(0.3, pair)])


KINDS = {
    "independent": lambda: Parallel(wearing("a", 3), plain("b", 2), Component("c", life=Exponential(mean=9))),
    "copies": lambda: KOutOfN(2, wearing("a", 3, count=3)),
    "copies with a crew": lambda: Assembly(KOutOfN(2, wearing("a", 3, count=3)), crews=1),
    "wearing lives only": lambda: KOutOfN(
        2, Component("a", life=Weibull(shape=2, scale=3), repair=Exponential(mean=2), count=3)
    ),
    "fifo": lambda: crowd("fifo"),
    "priority": lambda: crowd("priority"),
    "preemptive": lambda: crowd("preemptive"),
    "common cause": struck_pair,
    "standby": lambda: Standby(plain("a", 2, count=2), wearing("b", 2), switch=0.7),
    "warm spares": lambda: Standby(
        plain("a", 2, count=3), dormant=Weibull(shape=2, scale=4), keeps_age=False
    ),
    "nested standby": lambda: Standby(
        Standby(plain("a", 1), plain("b", 1), switch=0.8), Parallel(wearing("c", 2, count=2)), switch=0.9
    ),
    "maintenance": lambda: Assembly(
        KOutOfN(2, wearing("a", 3, maintenance=rg.AgeReplacement(2.1)), plain("b", 3, count=2)), crews=1
    ),
    "tests": lambda: Parallel(plain("a", 3, count=2, test=rg.ProofTest(every=1.7)), plain("b", 3)),
    "stocks": lambda: Assembly(
        Parallel(plain("a", 2, count=2, spares=rg.Stock(1, lead_time=Exponential(mean=3))), plain("b", 3)),
        crews=1,
    ),
    "timed orders": lambda: Parallel(plain("a", 2, count=2, spares=rg.Stock(1, lead_time=rg.Uniform(1, 3)))),
    "subsystems": lambda: Parallel(
        rg.Subsystem("train", Assembly(plain("a", 4), plain("b", 5), crews=1), count=2), plain("c", 3)
    ),
}


@pytest.mark.parametrize("start", [None, rg.STATIONARY])
@pytest.mark.parametrize("kind", KINDS)
def test_named_states_come_from_the_runs_of_every_other_measure(unit_by_unit, kind, start):
    model = rg.compile(KINDS[kind]())
    sim, t = model.simulate(6, runs=100, seed=1, start=start), [0, 2.5, 6]
    up = {state for state, is_up in model.graph.nodes(data="up") if is_up}
    chances = sim.state_probabilities(t)
    assert list(chances) == list(model.states)
    assert sum(chances[state].value for state in up) == pytest.approx(sim.availability(t).value, abs=1e-12)


@pytest.mark.parametrize("start", [None, rg.STATIONARY])
@pytest.mark.parametrize("kind", ["copies with a crew", "standby", "maintenance", "tests", "stocks"])
def test_jumps_between_named_states_add_up_to_the_failures(unit_by_unit, kind, start):
    model = rg.compile(KINDS[kind]())
    sim, up = model.simulate(6, runs=30, seed=1, start=start), dict(model.graph.nodes(data="up"))
    failing = {(src, dst) for src, dst in model.graph.edges() if up[src] and not up[dst]}
    firings = sum(sim.expected_firings(f"{src}->{dst}").value for src, dst in failing)
    assert firings == pytest.approx(sim.expected_failures().value, abs=1e-12)
    assert firings > 0


@pytest.mark.parametrize("kind", KINDS)
def test_states_that_are_looked_up_agree_with_runs_on_the_listed_graph(unit_by_unit, kind):
    model, runs = rg.compile(KINDS[kind]()), 4000
    on_graph = rg.compile(model.graph).simulate(6, runs=runs, seed=2).state_probabilities()
    looked_up = model.simulate(6, runs=runs, seed=1).state_probabilities()
    counts = runs * np.array(
        [[found[state].value for state in model.states] for found in (on_graph, looked_up)]
    )
    assert stats.chi2_contingency(counts[:, counts.sum(axis=0) >= 10]).pvalue > 1e-3
