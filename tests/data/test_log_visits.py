"""States seen only at visits: the panel fit against the chain that made them, and against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import relgraph as rg
from relgraph.errors import ArgumentError
from tests.support.log_samples import as_text, read, survey

NAMES = ["good", "worn", "failed"]
UP = ["good", "worn"]
CYCLE = [[0, 0.3, 0], [0, 0, 0.5], [0.8, 0, 0]]
WEAR = [[0, 0.3, 0.1], [0, 0, 0.5], [0, 0, 0]]


def rates(result):
    return {jump: law.rate for jump, law in result.laws.items()}


def pairs(**counts):
    """Two visits a year apart for each unit. A key is the two states that they found."""
    found = [key.split("_") for key, count in counts.items() for _ in range(count)]
    rows = [(unit, time, state) for unit, states in enumerate(found) for time, state in enumerate(states)]
    return rg.read_log(pd.DataFrame(rows, columns=["unit", "time", "state"]), visits=True)


@pytest.mark.parametrize(("chain", "jitter"), [(CYCLE, 0), (WEAR, 0), (CYCLE, 0.6)])
def test_the_panel_fit_recovers_a_known_chain(chain, jitter):
    visits = survey(chain, NAMES, units=6000, times=range(8), seed=1, jitter=jitter)
    result = rg.fit(rg.read_log(visits, visits=True), up=UP)
    truth = {(NAMES[i], NAMES[j]): chain[i][j] for i, j in np.argwhere(chain)}
    assert rates(result) == pytest.approx(truth, rel=0.1)
    assert result.availability.window == pytest.approx(result.availability.observed, abs=0.01)
    assert result.availability.observed == pytest.approx((visits["state"] != "failed").mean(), rel=1e-12)
    assert not any("cannot rule out" in note or "tell little" in note for note in result.notes)


def test_two_states_match_their_closed_form():
    result = rg.fit(pairs(up_up=80, up_down=20, down_up=15, down_down=35))
    p, q = 0.2, 0.3
    speed = -math.log(1 - p - q) / (p + q)
    assert rates(result) == pytest.approx({("up", "down"): p * speed, ("down", "up"): q * speed}, rel=1e-5)
    likelihood = 80 * math.log(1 - p) + 20 * math.log(p) + 15 * math.log(q) + 35 * math.log(1 - q)
    assert list(result.table["aic"]) == pytest.approx([4 - 2 * likelihood] * 2, rel=1e-9)


def test_one_way_wear_has_the_binomial_interval():
    [row] = rg.fit(pairs(up_up=70, up_down=30)).table.itertuples()
    rate = -math.log(0.7)
    error = math.sqrt(0.3 / 70) / rate
    assert (row.rate, row.rate_high) == pytest.approx((rate, rate * math.exp(1.959964 * error)), rel=1e-4)


def test_uneven_gaps_agree_with_the_plain_likelihood():
    visits = survey([[0, 0.4], [0.7, 0]], ["up", "down"], units=60, times=range(6), seed=2, jitter=0.9)
    down, gaps = (visits["state"] == "down").to_numpy(int), visits.groupby("unit")["time"].diff().to_numpy()
    rows = np.flatnonzero(gaps > 0)

    def loss(point):
        a, b = np.exp(point)
        chances = linalg.expm(np.array([[-a, a], [b, -b]]) * gaps[rows, None, None])
        return -np.log(chances[range(len(rows)), down[rows - 1], down[rows]]).sum()

    best = np.exp(optimize.minimize(loss, [-1, -1]).x)
    assert list(rates(rg.fit(rg.read_log(visits, visits=True))).values()) == pytest.approx(best, rel=1e-3)


def test_intervals_cover_the_truth_about_95_times_in_100():
    mttf, covered = (1 + 0.3 / 0.5) / 0.4, []
    for seed in range(80):
        log = rg.read_log(survey(WEAR, NAMES, units=80, times=range(6), seed=seed), visits=True)
        _, low, high = rg.fit(log, up=UP).interval("mttf", seed=seed)
        covered.append(low < mttf < high)
    # Three standard errors of 80 trials are 0.07.
    assert 0.88 < np.mean(covered) < 1


def test_the_rates_of_a_chain_are_drawn_together():
    result = rg.fit(pairs(up_up=650, up_down=350, down_up=350, down_down=650))
    life, repair = result.laws["up", "down"], result.laws["down", "up"]
    table = rg.propagate(rg.Component, "availability", runs=150, seed=1, name="a", life=life, repair=repair)
    # The availability is q / (p + q), of two binomial shares.
    assert table["availability"].std() == pytest.approx(math.sqrt(2 * 0.35 * 0.65 / 1000) / 1.4, rel=0.2)


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_a_survey_that_is_taken_as_exact_gets_a_note(jitter):
    visits = survey(CYCLE, NAMES, units=30, times=range(8), seed=3, jitter=jitter)
    assert "visits=True" in rg.read_log(visits).notes[0]
    for settled in (True, False):
        assert "visits=" not in repr(rg.read_log(visits, visits=settled))


def test_yearly_dates_lie_on_one_grid_though_years_differ_in_length():
    visits = survey(CYCLE, NAMES, units=30, times=range(8), seed=3)
    changes = visits[visits["state"] != visits.groupby("unit")["state"].shift()]
    dated = changes.assign(time=[f"{2010 + year:.0f}-06-01" for year in changes["time"]])
    assert "one grid, of step 8760 h" in repr(rg.read_log(dated))


def test_a_survey_reads_alike_however_it_is_saved():
    visits = survey(CYCLE, NAMES, units=40, times=range(6), seed=4)
    wanted = rates(rg.fit(rg.read_log(visits, visits=True), up=UP))
    rows = visits.sample(frac=1, random_state=0)
    spelled = rows["state"].mask(rows.index % 7 == 0, rows["state"].str.upper())
    text = as_text({"Bridge ID": rows["unit"], "Year": rows["time"] + 2010, "Condition": spelled}, ";")
    log = read(text.replace(".", ",").encode("utf-16"), visits=True)
    assert log.time_unit == "year"
    assert rates(rg.fit(log, up=UP)) == pytest.approx(wanted, rel=1e-6)


def test_visits_that_are_too_far_apart_say_so():
    with pytest.raises(ArgumentError, match=r"too far apart.*'down' 0\.2, 'up' 0\.8"):
        rg.fit(pairs(up_up=60, up_down=20, down_up=20))
    assert "cannot rule out" in " ".join(rg.fit(pairs(up_up=61, up_down=19, down_up=14, down_down=6)).notes)


def test_what_visits_cannot_do_is_refused():
    with pytest.raises(ArgumentError, match="Leave laws out"):
        rg.fit(pairs(up_up=7, up_down=3), laws="weibull")
    with pytest.raises(ArgumentError, match="nothing to fit"):
        rg.fit(pairs(up_up=7, down_down=3))
    with pytest.raises(ArgumentError, match=r"line 2.*line 3.*two states"):
        read("time,state\n1,up\n1,down\n", visits=True)
    with pytest.raises(ArgumentError, match="Leave units out"):
        read("time,state\n1,up\n2,down\n", visits=True, units=5)
    with pytest.raises(ArgumentError, match="at most 20"):
        rg.fit(read(as_text({"time": range(21), "state": range(21)}), visits=True), up=0)


def test_the_plot_lays_the_chain_over_the_shares_that_were_found(tmp_path):
    figure = rg.fit(pairs(up_up=70, up_down=30)).plot(tmp_path / "visits.png")
    found, chain = figure.axes[0].lines[-2:]
    assert list(found.get_ydata()) == [1, 0.7]
    assert list(chain.get_ydata()) == pytest.approx([1, 0.7], rel=1e-5)
