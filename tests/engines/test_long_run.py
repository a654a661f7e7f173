import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, special, stats

import relgraph as rg
from relgraph import (
    Deterministic,
    Exponential,
    Gamma,
    GeometricRenewal,
    LogNormal,
    State,
    System,
    Transition,
    Weibull,
)
from tests.support.assertions import close, very_close
from tests.support.models import Unit, model, unit


def test_a_very_stiff_chain_keeps_its_digits():
    rate, count = Fraction(1, 10**6), 4
    failures = [(f"s{i}", f"s{i + 1}", Exponential(rate=float((count - i) * rate))) for i in range(count)]
    repairs = [(f"s{i + 1}", f"s{i}", Exponential(rate=1)) for i in range(count)]
    stiff = model("s0+ s1+ s2+ s3+ s4-", *failures, *repairs)
    weights = [math.perm(count, i) * rate**i for i in range(count + 1)]
    mttf = sum(sum(weights[: i + 1]) / (weights[i] * (count - i) * rate) for i in range(count))
    assert stiff.unavailability() == very_close(float(weights[-1] / sum(weights)))
    assert stiff.mttf() == very_close(float(mttf))


def test_a_rare_winner_of_a_race_keeps_its_digits():
    raced = model("a+ b-", ("a", "a", Exponential(rate=1)), ("a", "b", Gamma(shape=70.5, rate=1)))
    assert raced.mttf() == very_close(2**70.5 - 1)


def test_a_reducible_model_has_a_limit_that_depends_on_the_start():
    laws = Weibull(shape=2, scale=1), Weibull(shape=2, scale=2)
    split = model(
        "new+ safe+ on+ off-",
        ("new", "safe", laws[0]),
        ("new", "on", laws[1]),
        ("on", "off", Deterministic(3)),
        ("off", "on", Deterministic(1)),
    )
    assert split.state_probabilities() == pytest.approx({"new": 0, "safe": 0.8, "on": 0.15, "off": 0.05})
    assert (split.availability(start="on"), split.rocof()) == pytest.approx((0.75, 0.05))
    assert (split.mttf(), split.mttf(start="on"), split.unreliability(np.inf)) == pytest.approx(
        (np.inf, 3, 0.2)
    )
    assert split.sojourn_times(["new", "safe"]) == pytest.approx(
        np.array([[math.sqrt(math.pi / 5), np.inf], [0, np.inf]])
    )


def test_a_system_that_never_fails_or_never_recovers():
    never, once = model("a+"), model("a+ b-", ("a", "b", Deterministic(2)))
    assert (never.mttf(), never.mut(), never.mtbf(), never.rocof()) == (np.inf, np.inf, np.inf, 0)
    assert np.isnan([never.mdt(), never.mttr(), once.mut()]).all()
    assert (once.mttf(), once.mttr(), once.mdt(), once.expected_failures(np.inf)) == (2, np.inf, np.inf, 1)


def test_the_sojourn_matrix_counts_returns():
    looped = model(
        "a+ b+ c-",
        ("a", "b", Deterministic(2)),
        ("b", {"a": 0.75, "c": 0.25}, LogNormal.from_moments(mean=5, sd=9)),
    )
    assert looped.sojourn_times(["b", "a"]) == very_close(np.array([[20, 6], [20, 8]]))


def test_outages_are_weighted_by_how_often_they_begin():
    two = model(
        "on+ short- long-",
        ("on", {"short": 0.9, "long": 0.1}, Deterministic(100)),
        ("short", "on", Deterministic(1)),
        ("long", "on", Deterministic(51)),
    )
    assert (two.mttr(), two.mdt(), two.mut(), two.mtbf()) == very_close((6, 6, 100, 106))
    assert two.equivalent_rates() == very_close((0.01, 1 / 6))
    assert two.mttr(start=rg.STATIONARY) == very_close((0.9 + 0.1 * 51**2) / 12)


def test_mttf_from_a_random_instant_and_from_an_age():
    life = stats.weibull_min(2.5, scale=40)
    worn = unit(Weibull(shape=2.5, scale=40), Exponential(rate=1))
    assert worn.mttf(start=rg.STATIONARY) == very_close(life.moment(2) / (2 * life.mean()))
    assert worn.mttf(age=70) == very_close(
        integrate.quad(life.sf, 70, 300, epsabs=0, epsrel=1e-12)[0] / life.sf(70)
    )


@pytest.mark.parametrize(
    ("share", "chance"),
    [
        (lambda t: math.exp(-t / 50), 1 / 3),
        (lambda t: 1.0 if t < 70 else 0.0, -math.expm1(-0.7)),
        (lambda t: np.minimum(1, t / 130), -math.expm1(-1.3) / 1.3),
    ],
)
def test_an_outcome_may_depend_on_the_time_spent(share, chance):
    forked = model("a+ b- c+", ("a", {"b": share, "c": lambda t: 1 - share(t)}, Exponential(rate=0.01)))
    assert forked.unavailability() == very_close(chance)


def test_races_of_infinite_densities_and_of_heavy_tails():
    def race(first, second):
        return model("a+ b- c-", ("a", "b", first), ("a", "c", second))

    singular = race(Gamma(shape=0.02, rate=1), Gamma(shape=0.03, rate=1))
    assert singular.state_probabilities()["b"] == very_close(special.betainc(0.02, 0.03, 0.5))
    assert race(stats.pareto(0.6), stats.pareto(0.45)).mttf() == very_close(21)
    assert race(stats.pareto(0.3), stats.pareto(0.45)).mttf() == np.inf
    shifted = race(stats.weibull_min(0.5, loc=3, scale=4), stats.weibull_min(0.5, loc=3, scale=36))
    assert shifted.kernel.P[0, 1] == close(0.75, 1e-7)


def test_a_repair_without_a_mean_takes_all_of_the_long_run():
    stuck = unit(Exponential(rate=1), stats.pareto(0.8))
    assert (stuck.availability(), stuck.mttr()) == (0, np.inf)


def test_an_instant_outage_is_a_failure_without_down_time():
    blink = unit(Weibull(shape=2, scale=10), Deterministic(0))
    assert (blink.availability(), blink.availability(7), blink.mdt()) == pytest.approx((1, 1, 0))
    assert (blink.mtbf(), blink.reliability(10)) == very_close((5 * math.sqrt(math.pi), math.exp(-1)))


@pytest.mark.parametrize(
    "form", [lambda m: m, lambda m: m.minimal(), lambda m: rg.compile(m.minimal().graph)]
)
def test_the_unit_of_zhang_fouladirad_and_limnios(form):
    solved = form(rg.compile(Unit))
    assert solved.availability() == close(0.981996579494, 1e-11)
    assert solved.mttf() == very_close(1 / (0.02 * 0.87))


def test_folding_keeps_the_time_spent_in_the_loops():
    """From new, the unit is really left at the first repairable shock, which is exponential."""
    minimal, rate = rg.compile(Unit).minimal(), 0.02 * 0.87
    kernel, ((*_, law),) = minimal.kernel, minimal.graph.out_edges("working[0]", data="law")
    assert not kernel.P.diagonal().any()
    assert kernel.mean_sojourn[0] == very_close(1 / rate)
    assert (kernel.Q(30)[0, 1], kernel.survival(30)[0]) == close(
        (-math.expm1(-30 * rate), math.exp(-30 * rate)), 1e-8
    )
    assert kernel.transform(0.1)[0, 1] == very_close(rate / (rate + 0.1))
    assert (law.var(), law.ppf(0.5), law.scaled(2).mean()) == close(
        (rate**-2, math.log(2) / rate, 2 / rate), 1e-8
    )
    with pytest.raises(rg.UnsupportedError, match="before minimal"):
        minimal.mttf(age=1)


@pytest.mark.parametrize(("a", "b", "N"), [(1.25, 0.9, 4), (1, 1, 1), (1.01, 0.99, 200)])
@pytest.mark.parametrize("replacing", [0, 7])
def test_geometric_renewal_has_lams_closed_form(a, b, N, replacing):
    on, off = State("on", up=True), State("off", up=False, cost=3)
    rule = GeometricRenewal(
        a, b, N, replacement_cost=50, replacement_time=Deterministic(7) if replacing else None
    )
    life, repair = Weibull.from_moments(mean=100, sd=40), LogNormal.from_moments(mean=5, sd=5)
    aged = rg.compile(System(Transition(on, off, life), Transition(off, on, repair), rule))
    up, down = sum(100 / a**i for i in range(N + 1)), sum(5 / b**i for i in range(N))
    cycle = up + down + replacing
    assert aged.states[:3] == ("on[0]", "off[0]", "on[1]")
    assert (aged.availability(), aged.rocof()) == very_close((up / cycle, (N + bool(replacing)) / cycle))
    assert aged.cost_rate() == very_close((3 * down + 50) / cycle)


def test_a_replacement_restarts_the_clocks_of_the_unit():
    on = State("on", up=True)
    wear = Transition(on, on, Deterministic(1), clock="wear", name="wear")
    shock = Transition(on, on, Exponential(rate=1))
    replaced = rg.compile(System(wear, shock, GeometricRenewal(1, 1, 0, replacements=[wear, shock])))
    assert replaced.frequency("wear") == very_close(1 / math.expm1(1))
