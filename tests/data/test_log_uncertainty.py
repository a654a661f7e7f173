"""Intervals and `propagate` against exact intervals, closed forms, and how often they cover the truth."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph.data.assessment import intervals
from relgraph.errors import ArgumentError
from tests.support.log_samples import PUMP, TWO_STATES, read, state_changes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def fitted_lives(lengths, cut=math.inf, **options):
    frame = pd.DataFrame({"t": np.minimum(lengths, cut), "censored": lengths > cut})
    return rg.fit(rg.read_log(frame, duration="t"), **options)


def pump(life, mean=1.0):
    return rg.Component("pump", life=life, repair=rg.Exponential(mean=mean))


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setattr(intervals, "_FEWEST_RUNS", 30)
    monkeypatch.setattr(intervals, "_RUNS_OUTSIDE", 0)


@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_an_exponential_mean_has_the_chi_squared_interval(level):
    found = fitted_lives(np.array([3.0, 11, 20, 46])).interval("mttf", level=level, seed=1)
    exact = 2 * 80 / stats.chi2.ppf([(1 + level) / 2, (1 - level) / 2], 8)
    assert found.value == pytest.approx(20, rel=1e-12)
    assert (found.low, found.high) == pytest.approx(exact, rel=0.02)


def test_an_exponential_availability_has_the_f_interval():
    result = rg.fit(read("start,end\n40,44\n90,96\n150,152\n"))
    ratios = 12 / 140 * stats.f.ppf([0.025, 0.975], 6, 6)
    found = result.interval("unavailability", seed=1)
    assert (found.low, found.high) == pytest.approx(ratios / (1 + ratios), rel=0.15)
    low, high = result.interval("availability", seed=0)[1:]
    assert f"95% interval of the availability in the long run: {low:.6f} to {high:.6f}." in str(result)


def test_a_lognormal_median_has_students_interval():
    logs = np.random.default_rng(1).normal(3, 0.5, 8)
    law = fitted_lives(np.exp(logs), laws="lognormal").laws["up", "down"]
    model = rg.compile(pump(law))
    table = rg.propagate(lambda life: model, lambda _: 0, runs=4000, seed=1, life=law)
    margin = stats.t.ppf(0.975, 7) * stats.sem(logs)
    ends = np.quantile([life.mu for life in table["life"]], [0.025, 0.975])
    assert ends - logs.mean() == pytest.approx([-margin, margin], rel=0.06)


def test_intervals_cover_the_truth_about_95_times_in_100():
    mttf, mdt, covered = 200 * math.gamma(1 + 1 / 1.8), math.exp(2 + 0.5**2 / 2), []
    for seed in range(60):
        # Every family is tried on about 25 failures, and the Weibull alone on 17 among 100 lives.
        result = rg.fit(rg.read_log(state_changes(TWO_STATES, 5, 1000, seed), until=1000), first="new")
        lives = fitted_lives(200 * np.random.default_rng(seed).weibull(1.8, 100), 80, laws="weibull")
        for fit, measure, truth in (
            (result, "availability", mttf / (mttf + mdt)),
            (result, "mttf", mttf),
            (lives, "mttf", mttf),
        ):
            _, low, high = fit.interval(measure, seed=seed)
            covered.append(low < truth < high)
    assert 0.91 < np.mean(covered) < 0.99


def test_competing_risks_are_covered_too():
    running = integrate.quad(lambda t: math.exp(-((t / 400) ** 2.5) - t / 1000), 0, 3000)[0]
    result = rg.fit(
        rg.read_log(state_changes(PUMP, 100, 10_000, seed=1), until=10_000), up=["running", "worn"]
    )
    _, low, high = result.interval("mttf", seed=1)
    assert low < running + (1 - running / 1000) * 60 < high < 1.05 * low


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("measure", ["availability", "unavailability", "mttf"])
def test_the_quick_measures_are_those_of_a_model_for_each_draw(measure):
    worn = rg.fit(rg.read_log(state_changes(PUMP, 3, 4000, seed=2), until=4000), up=["running", "worn"])
    instant = rg.fit(read("time,state\n0,up\n4,trip\n4,up\n6,trip\n6,down\n8,up\n"), up=["up", "trip"])
    for result in (worn, instant):
        slow = result.interval(lambda model: getattr(model, measure)(), level=0.6, seed=3)
        assert result.interval(measure, level=0.6, seed=3) == pytest.approx(slow, rel=1e-5)


@pytest.mark.usefixtures("few_draws")
def test_a_measure_may_give_an_array():
    result, times = fitted_lives(np.array([3.0, 11, 20, 46])), np.array([5, 10])
    curve, mttf = (result.interval(m, level=0.8, seed=1) for m in (lambda m: m.reliability(times), "mttf"))
    assert np.array(curve) == pytest.approx(np.exp(-times / np.array(mttf)[:, None]), rel=1e-6)


@pytest.mark.usefixtures("few_draws")
def test_draws_that_fail_widen_the_interval_with_a_warning():
    def fragile(model):
        return model.mttf() if model.mttf() < 30 else 1 / 0

    with pytest.warns(UserWarning, match="draws failed.*ZeroDivisionError"):
        found = fitted_lives(np.array([3.0, 11, 20, 46])).interval(fragile, seed=1)
    assert (found.low, found.high) == (-math.inf, math.inf)


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        ("mtff", {}, "Did you mean 'mttf'"),
        ("reliability", {}, "lambda model"),
        (lambda model: "high", {}, "gave a str"),
        ("mttf", {"level": 95}, "level is 95"),
        ("mttf", {"seed": -1}, "seed is -1"),
    ],
)
def test_bad_arguments_of_an_interval_are_refused(measure, options, message):
    with pytest.raises(ArgumentError, match=message):
        fitted_lives(np.array([3.0, 11])).interval(measure, **options)


def test_the_family_is_said_to_be_in_doubt_only_where_it_is():
    rng = np.random.default_rng(2)
    assert "Few events leave the family in doubt" in fitted_lives(100 * rng.weibull(2, 15)).notes[-1]
    assert "the mean depends on it" in fitted_lives(100 * rng.weibull(2, 1000), cut=30).notes[-1]
    for result in (
        fitted_lives(100 * rng.weibull(2, 1000)),
        fitted_lives(rng.weibull(2, 15), laws="weibull"),
    ):
        assert not any("doubt" in note for note in result.notes)


def test_fitted_laws_are_plain_laws_that_keep_their_uncertainty():
    result = rg.fit(rg.read_log(state_changes(TWO_STATES, 5, 1000, seed=1), until=1000))
    assert result.laws == {(a, b): law for a, b, law in rg.compile(result.system).graph.edges(data="law")}
    life = result.laws["up", "down"]
    tables = [
        rg.propagate(pump, "mttf", runs=60, seed=1, life=law)
        for law in (life, pickle.loads(pickle.dumps(life)))
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert list(tables[0]["mttf"]) == pytest.approx([law.mean() for law in tables[0]["life"]], rel=1e-9)
    assert len({type(law) for law in tables[0]["life"]}) > 1


def test_a_law_that_is_given_twice_or_in_a_mapping_has_the_same_draws():
    laws = fitted_lives(np.array([3.0, 11])).laws
    life = laws["up", "down"]
    table = rg.propagate(lambda a, b, c: pump(a), "mttf", runs=5, a=life, b=laws, c=(life, 7))
    assert list(table["a"]) == [b["up", "down"] for b in table["b"]] == [c[0] for c in table["c"]]
    assert table["mttf"].nunique() == 5


@pytest.mark.parametrize("mean", [stats.uniform(2, 4), stats.Uniform(a=2, b=6)], ids=["frozen", "variable"])
def test_a_parameter_is_drawn_from_its_distribution(mean):
    life = rg.Exponential(mean=10)
    table = rg.propagate(pump, ["availability", "mttf"], runs=100, seed=2, mean=mean, life=life)
    assert list(table) == ["mean", "life", "availability", "mttf"]
    assert list(table["availability"]) == pytest.approx(list(10 / (10 + table["mean"])), rel=1e-12)
    assert stats.kstest(table["mean"], stats.uniform(2, 4).cdf).pvalue > 0.01
    assert (table["life"] == life).all()


def test_draws_depend_on_the_seed_and_not_on_the_order_of_the_arguments():
    def build(count, mean):
        return rg.Parallel(rg.Component("pump", life=rg.Exponential(mean=mean), count=count))

    values = {"count": stats.randint(1, 4), "mean": stats.uniform(1, 1)}
    first, other = (rg.propagate(build, "mttf", runs=6, seed=seed, **values) for seed in (1, 2))
    again = rg.propagate(build, "mttf", runs=6, seed=1, **dict(reversed(values.items())))
    pd.testing.assert_frame_equal(first, again[list(first)], check_exact=True)
    assert set(first["mean"]).isdisjoint(other["mean"])
    harmonic = first["count"].map({1: 1, 2: 3 / 2, 3: 11 / 6})
    assert list(first["mttf"]) == pytest.approx(list(first["mean"] * harmonic), rel=1e-8)


def test_draws_that_fail_keep_their_rows_and_drawing_nothing_is_warned_of():
    life = rg.Exponential(mean=10)
    with pytest.warns(UserWarning, match="points failed"):
        table = rg.propagate(pump, "mttf", runs=10, seed=1, life=life, mean=stats.norm(0, 1))
    assert list(table["mttf"].isna()) == list(table["mean"] < 0) == list(table["error"].notna())
    with pytest.warns(UserWarning, match="Nothing is drawn"):
        rg.propagate(pump, "mttf", runs=2, life=life)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs is 0"),
        ({"runs": 10**7}, "1 to 1,000,000"),
        ({"maen": 1}, "Did you mean 'mean'"),
        ({"mean": stats.lognorm}, "mean cannot be drawn from"),
        ({"mean": stats.norm(0, -1)}, "mean cannot be drawn from"),
        ({"executor": 4}, "executor is 4"),
    ],
)
def test_bad_arguments_of_propagate_are_refused(options, message):
    with pytest.raises(ArgumentError, match=message):
        rg.propagate(pump, "mttf", life=rg.Exponential(mean=1), **options)
