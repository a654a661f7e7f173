"""Fits against the laws that made a log, closed forms, and scipy.stats."""

import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import relgraph as rg
from relgraph.errors import ArgumentError
from tests.support.log_samples import (
    PUMP,
    TWO_STATES,
    exponential,
    gamma,
    lognormal,
    outages,
    read,
    state_changes,
    weibull,
)

PEERS = {
    "exponential": (stats.expon, lambda _, scale: {"rate": 1 / scale}),
    "weibull": (stats.weibull_min, lambda shape, _, scale: {"shape": shape, "scale": scale}),
    "gamma": (stats.gamma, lambda shape, _, scale: {"shape": shape, "rate": 1 / scale}),
    "lognormal": (stats.lognorm, lambda sigma, _, scale: {"mu": math.log(scale), "sigma": sigma}),
}


def row(result, src, dst):
    return result.table.set_index(["src", "dst"]).loc[src, dst]


def errors(found, **truth):
    """How many standard errors each estimate is from the truth."""
    for name, value in truth.items():
        values = np.array([found[name], found[f"{name}_high"], value])
        estimate, high, value = values if name == "mu" else np.log(values)
        yield 1.96 * abs(estimate - value) / (high - estimate)


def lives(lengths, failed):
    """A log in which each unit has one life, which may be censored."""
    units = np.arange(len(lengths))
    starts = pd.DataFrame({"unit": units, "time": 0.0, "state": "up"})
    ends = pd.DataFrame({"unit": units, "time": lengths, "state": "down"})[failed]
    return rg.read_log(pd.concat([starts, ends]), until=dict(enumerate(lengths + failed)))


@pytest.fixture(scope="module")
def pumps():
    changes = state_changes(PUMP, units=100, until=10_000, seed=1)
    return changes, rg.fit(rg.read_log(changes, until=10_000, time_unit="h"), up=["running", "worn"])


def test_a_simulated_log_gives_its_model_back(pumps):
    _, result = pumps
    truth = {
        ("running", "worn"): ("Weibull", {"shape": 2.5, "scale": 400}),
        ("running", "failed"): ("Exponential", {"rate": 1e-3}),
        ("worn", "failed"): ("Gamma", {"shape": 3, "rate": 0.05}),
        ("failed", "running"): ("LogNormal", {"mu": 2, "sigma": 0.6}),
    }
    assert len(result.table) == len(truth)
    for ends, (law, parameters) in truth.items():
        found = row(result, *ends)
        assert found["law"] == law
        assert found["runner_up"] != law
        assert found["delta_aic"] > 0
        assert all(found[f"{name}_low"] < value < found[f"{name}_high"] for name, value in parameters.items())


def test_the_system_is_as_available_as_the_true_one_and_the_log(pumps):
    changes, result = pumps
    running = integrate.quad(lambda t: math.exp(-((t / 400) ** 2.5) - t / 1000), 0, 3000)[0]
    up, down = running + (1 - running / 1000) * 60, math.exp(2 + 0.6**2 / 2)
    model = rg.compile(result.system)
    assert (model.states, model.time_unit) == (("running", "worn", "failed"), "h")
    assert model.unavailability() == pytest.approx(down / (up + down), rel=0.04)
    lengths = changes.groupby("unit")["time"].shift(-1).fillna(10_000) - changes["time"]
    observed, window, long_run = result.availability
    assert observed == pytest.approx(lengths[changes["state"] != "failed"].sum() / 1e6, rel=1e-12)
    assert (window, long_run) == pytest.approx(
        (model.mean_availability(10_000), model.availability()), abs=1e-6
    )
    assert 1 - window == pytest.approx(1 - observed, rel=0.02)
    assert not any("differ" in note or "long run" in note for note in result.notes)


def test_intervals_cover_the_truth_about_95_times_in_100():
    races = {"up": {"down": weibull(1.8, 200), "off": weibull(0.8, 500)}, "down": {}, "off": {}}
    covered = []
    for seed in range(100):
        log = rg.read_log(state_changes(races, units=150, until=250, seed=seed), until=250)
        result = rg.fit(log, up="up", laws=rg.Weibull)
        covered += errors(row(result, "up", "down"), shape=1.8, scale=200)
        covered += errors(row(result, "up", "off"), shape=0.8, scale=500)
    assert 0.92 < np.mean(np.array(covered) < 1.96) < 0.98


@pytest.mark.parametrize(("size", "zeros"), [(60, 0), (60, 4), (6000, 0)])
@pytest.mark.parametrize("law", PEERS)
def test_censored_fits_agree_with_scipy(law, size, zeros):
    rng = np.random.default_rng(size)
    life, watch = 50 * rng.weibull(1.4, size), rng.uniform(5, 120, size)
    life[:zeros] = 0
    lengths, failed = np.minimum(life, watch), life < watch
    exact, left = lengths[failed & (lengths > 0)], [lengths[lengths > 0].min() / 2] * zeros
    peer, named = PEERS[law]
    fitted = peer.fit(stats.CensoredData(exact, right=lengths[~failed], left=left), floc=0)
    found = row(rg.fit(lives(lengths, failed), laws=[law]), "up", "down")
    assert (found["events"], found["censored"]) == (failed.sum(), (~failed).sum())
    for name, value in named(*fitted).items():
        assert found[name] == pytest.approx(value, rel=2e-4, abs=0)
    best = peer(*fitted)
    likelihood = best.logpdf(exact).sum() + best.logsf(lengths[~failed]).sum() + best.logcdf(left).sum()
    assert found["aic"] == pytest.approx(2 * (len(fitted) - 1) - 2 * likelihood, abs=1e-4)


@pytest.mark.parametrize(("mu", "sigma"), [(3, 1), (-20, 3), (18, 1e-4)])
def test_lognormal_intervals_match_their_closed_form_at_any_scale(mu, sigma):
    lengths = np.random.default_rng(0).lognormal(mu, sigma, 50)
    found = row(rg.fit(lives(lengths, lengths > 0), laws="lognormal"), "up", "down")
    z, deviation = stats.norm.ppf(0.975), np.log(lengths).std()
    assert found["mu"] == pytest.approx(np.log(lengths).mean(), abs=1e-3 * sigma)
    assert found["mu_high"] - found["mu"] == pytest.approx(z * deviation / math.sqrt(50), rel=1e-3, abs=0)
    assert found["sigma_high"] == pytest.approx(deviation * math.exp(z / 10), rel=1e-3, abs=0)


def test_few_events_fall_back_to_the_exponential_and_units_without_rows_count():
    log = read("unit,start,end\na,10,12\na,50,53\nb,95,\n", until=100, units=5)
    result = rg.fit(log, laws=["weibull"])
    assert list(result.table["law"]) == ["Exponential"] * 2
    assert list(result.table["rate"]) == pytest.approx([3 / 490, 2 / 10], rel=1e-14, abs=0)
    assert result.table["note"].str.contains("too few events.*exponential").all()
    assert "too few events" in str(result)


def test_equal_lengths_fall_back_to_the_exponential_and_say_why():
    found = row(rg.fit(lives(np.full(20, 8.0), np.full(20, True))), "up", "down")
    assert (found["law"], found["rate"]) == ("Exponential", pytest.approx(1 / 8))
    assert "Deterministic" in found["note"]


def test_a_state_that_never_takes_time_is_an_instant_jump():
    result = rg.fit(read("time,state\n0,up\n4,trip\n4,up\n6,trip\n6,down\n8,up\n"), up="up")
    model = rg.compile(result.system)
    assert model.availability() == pytest.approx(3 / (3 + 0.5 * 2), rel=1e-9)
    assert model.rocof() == pytest.approx(1 / 4, rel=1e-9)


def test_before_its_first_row_a_unit_is_up_only_if_that_row_is_a_failure():
    log = read("unit,time,state\na,6,down\na,7,up\nb,8,up\n", until=10, units=3)
    result = rg.fit(log, up="UP ")
    assert row(result, "up", "down")["rate"] == pytest.approx(1 / (6 + 3 + 2 + 10))
    assert (result.counts["units that enter late"], result.counts["first spells"]) == (1, 2)


def in_service(races, seed):
    """Outages of a fleet that ran for a long time before its log began."""
    frame = outages(state_changes(races, units=1500, until=4300, seed=seed))
    return rg.read_log(frame, cause="cause", since=4000, until=4300, units=1500)


def test_a_fleet_long_in_service_is_recognised_and_fitted_without_bias():
    log = in_service({"up": {"down": gamma(0.4, 0.002)}, "down": {"up": exponential(5)}}, seed=2)
    result = rg.fit(log)
    assert max(errors(row(result, "up", "down"), shape=0.4, rate=0.002)) < 3
    assert any("'up'" in note and "part-way" in note for note in result.notes)
    assert result.availability.long_run == pytest.approx(200 / 205, abs=0.002)
    as_new = rg.fit(log, first="new", laws="gamma")
    assert max(errors(row(as_new, "up", "down"), shape=0.4, rate=0.002)) > 4
    dropped = rg.fit(log, first="drop", laws="gamma")
    assert max(errors(row(dropped, "up", "down"), shape=0.4, rate=0.002)) < 3
    assert row(dropped, "up", "down")["events"] < row(result, "up", "down")["events"]


def test_first_spells_met_part_way_serve_competing_exits():
    repair = {"up": weibull(1.5, 5)}
    races = {"up": {"wear": weibull(3, 250), "shock": weibull(0.7, 400)}, "wear": repair, "shock": repair}
    result = rg.fit(in_service(races, seed=3), laws="weibull", first="stationary")
    assert max(errors(row(result, "up", "wear"), shape=3, scale=250)) < 3
    assert max(errors(row(result, "up", "shock"), shape=0.7, scale=400)) < 3


def test_an_exponential_is_the_same_at_any_age():
    log = rg.read_log(state_changes(PUMP, units=40, until=600, seed=4), until=600)
    new, aged = (rg.fit(log, up="running", laws="exp", first=first).table for first in ("new", "stationary"))
    assert list(aged["rate"]) == pytest.approx(list(new["rate"]), rel=1e-3)
    log = rg.read_log(state_changes(TWO_STATES, units=40, until=300, seed=4), until=300)
    new, aged = (rg.fit(log, laws="exp", first=first).table for first in ("new", "stationary"))
    assert list(aged["aic"]) == pytest.approx(list(new["aic"]), abs=0.05)


def test_a_model_that_strays_from_its_log_says_so():
    races = {"up": {"down": exponential(100)}, "down": {"up": gamma(0.2, 0.05)}}
    log = rg.read_log(state_changes(races, units=50, until=1000, seed=5), until=1000)
    notes = " ".join(rg.fit(log, laws="lognormal", first="new").notes)
    assert "differ much" in notes
    assert "In the long run" in notes


def test_the_time_between_outages_takes_the_name_that_up_gives():
    log = read("start,end,cause\n1,2,derated\n4,6,trip\n", cause="cause", until=10)
    assert rg.compile(rg.fit(log, up="running").system).states == ("running", "derated", "trip")
    assert rg.fit(log, up=["derated"]).availability.observed == 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "up=.*'failed', 'running', 'worn'"),
        ({"up": "runing"}, "Did you mean 'running'"),
        ({"up": "running", "laws": [rg.Uniform]}, "'Uniform', which cannot be fitted"),
        ({"up": "running", "laws": []}, "cannot be fitted"),
        ({"up": "running", "first": "old"}, "first is 'old'"),
        ({"up": "running", "initial": "new"}, "initial has 'new'"),
        ({"up": "running", "min_events": 1}, "min_events is 1"),
    ],
)
def test_bad_arguments_are_refused(pumps, options, message):
    with pytest.raises(ArgumentError, match=message):
        rg.fit(pumps[1].log, **options)


def test_there_must_be_a_log_with_a_change_in_it():
    with pytest.raises(ArgumentError, match="read_log"):
        rg.fit("log.csv", up="up")
    with pytest.raises(ArgumentError, match="nothing to fit"):
        rg.fit(read("time,state\n0,up\n", until=5), up="up")


def test_a_fit_can_be_pickled(pumps):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(pumps[1])).table, pumps[1].table)


def test_the_plot_lays_the_law_over_scipys_kaplan_meier_curve():
    rng = np.random.default_rng(6)
    lengths, failed = np.ceil(lognormal(2, 0.5)(rng, 80)), rng.random(80) < 0.7
    result = rg.fit(lives(lengths, failed), laws=["lognormal", "gamma"])
    figure = result.plot()
    plt.close(figure)
    [ax] = figure.axes
    steps, law, _ = ax.lines
    peer = stats.ecdf(stats.CensoredData.right_censored(lengths, ~failed)).sf
    assert steps.get_ydata() == pytest.approx(peer.evaluate(steps.get_xdata()))
    [(_, _, fitted)] = rg.compile(result.system).graph.edges(data="law")
    assert law.get_ydata() == pytest.approx(fitted.sf(law.get_xdata()))


def test_the_plot_shows_names_as_text(tmp_path):
    changes = state_changes(TWO_STATES, units=5, until=1000, seed=7).replace("down", r"$\no{$")
    figure = rg.fit(rg.read_log(changes), up="up").plot(tmp_path / "fit.png")
    assert r"$\no{$" in figure.axes[0].get_title()
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
