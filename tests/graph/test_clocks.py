"""Timers that run on across jumps, and the phases that make more models solvable."""

import math

import numpy as np
import pytest
from scipy import stats

import relgraph as rg
from relgraph import Deterministic, Exponential, Gamma, LogNormal, Weibull
from tests.support.models import (
    model,
    parallel_one_crew,
    phase_type_law,
    random_regenerative,
    random_semi_markov,
    unit,
)

T = np.array([0, 0.01, 0.7, 3, 40])
FROM_ANY_START = [
    lambda m, **start: m.availability(T, **start),
    lambda m, **start: m.reliability(T, **start),
    lambda m, **start: m.maintainability(T, **start),
    lambda m, **start: m.expected_cost([*T, np.inf], discount=0.1, **start),
    lambda m, **start: [m.mttf(**start), m.mttr(**start), m.time_to_failure(**start).var()],
    lambda m, **start: m.mission_reliability(6, total=4.4, **start),
]
SMALL = ["unavailability", "unreliability", "rocof", "expected_failures", "mean_unavailability"]


def by_both_methods(monkeypatch, states, transitions):
    """The model solved from its laws by transforms, and from its phases by matrix exponentials."""
    phases = model(states, *transitions)
    assert phases.curve("availability", 1).method == "matrix exponential"
    monkeypatch.setattr("relgraph.engines.state_space.preparation._FEW_PHASES", 0)
    return model(states, *transitions), phases


@pytest.mark.parametrize("seed", range(1, 9))
def test_transforms_and_phases_agree_on_random_models(seed, monkeypatch):
    build = random_regenerative if seed % 2 else random_semi_markov
    transforms, phases = by_both_methods(monkeypatch, *build(np.random.default_rng(seed), phase_type_law))
    for start in ({}, {"start": rg.STATIONARY}, {"start": "s1", "age": 0.4}):
        for measure in FROM_ANY_START:
            assert measure(transforms, **start) == pytest.approx(measure(phases, **start), rel=1e-8, abs=1e-8)
        for name in SMALL:
            curve, exact = transforms.curve(name, T, **start), getattr(phases, name)(T, **start)
            assert curve.values == pytest.approx(exact, rel=1e-6, abs=0)
            assert (np.abs(curve.values - exact) <= curve.error + 1e-12 * exact).all()
    for name in ("up_time", "down_time", "cycle_time"):
        assert getattr(transforms, name)().sf(T) == pytest.approx(getattr(phases, name)().sf(T), abs=1e-8)


def test_intervals_and_spells_of_a_running_repair_agree_with_its_phases(monkeypatch):
    repair, clock = Gamma(shape=3, rate=2), {"clock": "crew"}
    transitions = [
        ("a", "b", Exponential(rate=0.6)),
        ("b", "c", Exponential(rate=0.3)),
        ("b", "a", repair, clock),
    ]
    transforms, phases = by_both_methods(monkeypatch, "a+ b+ c-", [*transitions, ("c", "b", repair, clock)])
    times = [*T, np.inf]
    assert transforms.interval_reliability(times, 2) == pytest.approx(
        phases.interval_reliability(times, 2), abs=1e-8
    )
    for start in ({}, {"start": "b", "age": 0.4}):
        ours = transforms.mission_reliability(9, continuous=4, **start)
        assert ours == pytest.approx(phases.mission_reliability(9, continuous=4, **start), abs=2e-8)


def test_total_up_time_where_one_timer_spans_failures_and_repairs():
    """The timer changes nothing, so the answer is that of the plain unit."""
    fails, mends, idle = (
        Exponential(rate=0.3),
        Exponential(rate=1),
        (Weibull(shape=2, scale=3), {"clock": "c"}),
    )
    ticking = model(
        "on+ off-", ("on", "off", fails), ("off", "on", mends), ("on", "on", *idle), ("off", "off", *idle)
    )
    assert ticking.kind == "markov-regenerative"
    exact = unit(fails, mends).mission_reliability(6, total=4)
    assert ticking.mission_reliability(6, total=4) == pytest.approx(exact, abs=2e-8)


def test_a_fixed_repair_that_runs_on_has_its_closed_form():
    pair, spared = parallel_one_crew(0.01, Deterministic(10)), math.exp(-0.1)
    down, cycle = 10 - (1 - spared) / 0.01, 10 + spared / 0.02
    assert pair.kind == "markov-regenerative"
    assert pair.unavailability() == pytest.approx(down / cycle, rel=1e-12)
    assert pair.unavailability() == pytest.approx(0.008757, abs=5e-7)
    assert pair.mttr() == pytest.approx(down / (1 - spared), rel=1e-10)
    assert pair.down_time().sf(4) == pytest.approx(-math.expm1(-0.06) / (1 - spared), abs=1e-9)
    assert pair.mttr(start="f2", age=7) == pytest.approx(3)


def test_a_proof_test_on_a_fixed_calendar():
    rate, test = 1e-7, (Deterministic(8760), {"clock": "test"})
    tested = model(
        "ok+ hidden-", ("ok", "hidden", Exponential(rate=rate)), ("ok", "ok", *test), ("hidden", "ok", *test)
    )
    since = np.array([100, 8759.999, 0, 0.001, 4380])
    exact = -np.expm1(-rate * since)
    assert tested.unavailability(since + 8760 * np.array([0, 0, 1, 3, 20])) == pytest.approx(
        exact, rel=1e-6, abs=0
    )
    average = 1 + math.expm1(-rate * 8760) / (rate * 8760)
    assert tested.mean_unavailability([87600, np.inf]) == pytest.approx(average, rel=1e-9)


def two_independent_units(first, second):
    """In parallel, each with an exponential life and its own running repair."""
    a, b = (first, {"clock": "a"}), (second, {"clock": "b"})
    fails = Exponential(rate=0.2)
    return model(
        "uu+ du+ ud+ dd-",
        *[(src, dst, fails) for src, dst in (("uu", "du"), ("uu", "ud"), ("du", "dd"), ("ud", "dd"))],
        *[("du", "uu", *a), ("dd", "ud", *a), ("ud", "uu", *b), ("dd", "du", *b)],
    )


@pytest.mark.parametrize(
    "other", [Gamma(shape=2, rate=1), Deterministic(2), LogNormal(mu=0, sigma=1)], ids=repr
)
def test_phases_make_two_running_timers_solvable(other):
    erlang, t = Gamma(shape=3, rate=2), [0.5, 2, 9, np.inf]
    both = two_independent_units(erlang, other)
    product = np.prod([unit(Exponential(rate=0.2), law).unavailability(t) for law in (erlang, other)], axis=0)
    assert both.kind == "general"
    assert both.unavailability(t) == pytest.approx(product, rel=1e-6)


def test_two_running_timers_without_phases_have_the_product_form():
    repair = Weibull(shape=2, scale=1)
    both = two_independent_units(Deterministic(2), repair)
    assert (both.kind, both.curve("availability", np.inf).method) == (
        "general",
        "phase expansion of concurrent timers",
    )
    assert both.unavailability() == pytest.approx(2 / 7 * repair.mean() / (5 + repair.mean()), rel=1e-6)


def on_one_clock(first, second):
    clock, rate = {"clock": "x"}, Exponential(rate=1)
    return model("a+ b+ c-", ("a", "c", first, clock), ("a", "b", rate), ("b", "c", second, clock))


class Triangle(stats.rv_continuous):
    def _cdf(self, x):
        return x**2

    def _pdf(self, x):
        return 2 * x


@pytest.mark.parametrize(
    "wrap", [lambda law: law, lambda law: rg.Mixture([law, Exponential(rate=1)], weights=[0.5, 0.5])]
)
def test_laws_that_only_read_alike_cannot_share_a_clock(wrap):
    with pytest.raises(rg.ModelError, match=r"their cdf\(.*One timer has one law"):
        on_one_clock(wrap(rg.Empirical(range(1, 10))), wrap(rg.Empirical([5] * 9)))


@pytest.mark.parametrize(
    ("first", "second", "mean"),
    [
        (rg.Empirical(range(1, 10)), rg.Empirical(range(9, 0, -1)), 5),
        (stats.lomax(3, scale=4), stats.lomax(3, scale=4), 2),
        (stats.lomax(3, scale=4), stats.lomax(c=3, scale=4), 2),
        (Triangle(a=0, b=1)(), Triangle(a=0, b=1)(), 2 / 3),
    ],
)
def test_equal_laws_built_apart_share_a_clock(first, second, mean):
    assert on_one_clock(first, second).mttf() == pytest.approx(mean, rel=1e-8)
