"""Outages that overlap, and logs of spells and of lives."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relgraph as rg
from relgraph.data.spells.ordering import by_unit_and_time
from relgraph.errors import ArgumentError
from tests.support.log_samples import PUMP, as_text, read, spells, state_changes

LIVES = np.minimum(np.round(1000 * np.random.default_rng(0).weibull(2, 40)), 1200)
SURVIVED = LIVES == 1200
SHAPE, _, SCALE = stats.weibull_min.fit(stats.CensoredData.right_censored(LIVES, SURVIVED), floc=0)


def history(log):
    return [spell[1:] for spell in spells(log)]


def assert_is_scipys_weibull(log):
    law = rg.fit(log, laws="weibull").laws["up", "down"]
    assert (law.shape, law.scale) == pytest.approx((SHAPE, SCALE), rel=1e-5)


def test_a_trip_inside_a_warning_is_time_down():
    log = read(
        "start,end,cause\n100,200,warning\n110,160,trip\n400,450,warning\n400,420,trip\n",
        cause="cause",
        until=1000,
    )
    result = rg.fit(log, up=["up", "warning"])
    assert result.availability.observed == pytest.approx(0.93, rel=1e-14)
    assert {(row.src, row.dst): row.events for row in result.table.itertuples()} == {
        ("up", "warning"): 1,
        ("up", "trip"): 1,
        ("warning", "trip"): 1,
        ("trip", "warning"): 2,
        ("warning", "up"): 2,
    }
    assert result.counts["zero-length spells"] == 0
    assert ["'warning' count as time down" in " ".join(fit.notes) for fit in (result, rg.fit(log))] == [
        False,
        True,
    ]


@given(
    st.lists(
        st.tuples(
            st.integers(0, 1), st.integers(0, 25), st.integers(1, 9), st.sampled_from(["a", "b", "x", "y"])
        ),
        min_size=1,
        max_size=15,
    )
)
def test_time_down_is_the_union_of_the_outages_that_are_not_up(rows):
    down = np.zeros((2, 40), dtype=bool)
    for unit, start, length, cause in rows:
        down[unit, start : start + length] |= cause in "xy"
    whole = pd.DataFrame([(u, s, s + n, c) for u, s, n, c in rows], columns=["unit", "start", "end", "cause"])
    up = ["up", *{"a", "b"}.intersection(whole["cause"])]
    for source in (whole, whole.melt(["unit", "cause"], var_name="state", value_name="time")):
        log = rg.read_log(source, start="start", end="end", cause="cause", since=0, until=40, units=2)
        fitted = rg.fit(log, up=up, laws="exponential", first="new")._fitted
        assert fitted.spells.length.sum() == 80
        assert fitted.spells.length[~fitted.up[fitted.spells.state]].sum() == down.sum()


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(0, 3), st.integers(0, 2)), min_size=1))
def test_the_quick_order_of_rows_is_numpys(rows):
    unit, time, tiebreak = np.transpose(rows)
    assert list(by_unit_and_time(unit // 100, time, tiebreak)) == list(
        np.lexsort((tiebreak, time, unit // 100))
    )


def test_an_open_warning_may_outlast_a_trip_but_an_open_trip_may_not():
    log = read("start,end,cause\n10,,warning\n20,25,trip\n", cause="cause", until=50)
    assert rg.fit(log, up="warning").availability.observed == 0.9
    with pytest.raises(ArgumentError, match="line 2, column 'start' has no end"):
        rg.fit(log)


def test_acknowledgements_of_alarms_are_skipped():
    log = read("time,state\n2,raised\n3,ack\n5,cleared\n", until=9)
    assert history(log) == [("up", 2, "down"), ("down", 3, "up"), ("up", 4, None)]
    assert log.counts["acknowledgements"] == 1


def test_spells_in_order_are_the_changes_that_they_came_from():
    changes = state_changes(PUMP, units=6, until=3000, seed=1)
    ends = changes.groupby("unit")["time"].shift(-1)
    rows = changes.assign(time=ends.fillna(3000) - changes["time"], cut=ends.isna())
    # The units take turns in the file.
    rows = rows.iloc[np.argsort(changes["time"].to_numpy(), kind="stable")]
    wanted = rg.read_log(changes, until=3000).to_frame()
    for options in ({}, {"until": 3000}, {"censored": "cut"}):
        pd.testing.assert_frame_equal(rg.read_log(rows, duration="time", **options).to_frame(), wanted)


def test_the_last_spell_has_ended_unless_something_says_that_it_has_not():
    text = "state,time\nup,200\ndown,10\nup,90\ndown,5\n"
    log = read(text, duration="time")
    assert history(log) == [("up", 200, "down"), ("down", 10, "up"), ("up", 90, "down"), ("down", 5, "up")]
    assert "taken to have ended" in log.notes[0]
    assert rg.fit(log).availability.observed == pytest.approx(290 / 305, rel=1e-14)
    assert history(read(text, duration="time", until=305))[-1] == ("down", 5, None)
    assert history(read(text, duration="time", until=250))[-1] == ("up", 40, None)
    assert history(read(text + "off,7\n", duration="time"))[-1] == ("off", 7, None)


def test_a_censored_spell_is_followed_by_a_new_one():
    log = read("state,duration,censored\nup,5,1\nup,7,0\ndown,2,1\n")
    assert history(log) == [("up", 5, None), ("up", 7, "down"), ("down", 2, None)]


def test_a_gap_between_dated_spells_is_not_observed_and_an_overlap_is_refused():
    text = "state,start,end\nup,0,10.5\ndown,10.5,12\nup,12,20\nup,{},40\ndown,40,41\n"
    log = read(text.format(30))
    assert history(log)[2:] == [("up", 8, None), ("up", 10, "down"), ("down", 1, None)]
    assert list(log.to_frame()["first"]) == [True, False, False, True, False]
    assert log.counts["gaps between spells"] == 1
    with pytest.raises(ArgumentError, match=r"line 4, column 'end'.*cause='state'.*time='start'"):
        read(text.format(15))
    assert history(read(text.format(15), time="start", state=["state"]))[2] == ("up", 28, "down")
    assert rg.fit(
        read(text.format(15), cause="state"), up="up (cause)"
    ).availability.observed == pytest.approx(38.5 / 41)


def test_ends_that_include_their_last_day_leave_no_gap():
    days = [("up", 1, 10), ("down", 11, 12), ("up", 13, 20), ("down", 21, 25)]
    text = "state,start,end\n" + "".join(f"{s},2024-01-{a:02},2024-01-{b:02}\n" for s, a, b in days)
    assert [spell[1] for spell in history(read(text, time_unit="d"))] == [10, 2, 8, 4]


@pytest.mark.parametrize(
    ("header", "censored", "failed"),
    [
        ("censored", 1, 0),
        ("Censored?", "Yes", "No"),
        ("cens", "T", "F"),
        ("suspended", "x", ""),
        ("Status", "S", "F"),
        ("outcome", "Survived", "Failed"),
        ("failed", False, True),
        ("event", 0, 1),
    ],
)
def test_lives_fit_as_in_scipy_however_they_are_marked(header, censored, failed):
    columns = {"Hours": LIVES, header: np.where(SURVIVED, censored, failed)}
    assert_is_scipys_weibull(read(as_text(columns), duration="Hours", censored=header))
    assert_is_scipys_weibull(read(as_text(columns, ";").replace(".", ",").encode("utf-16"), duration="hours"))


def test_a_mark_of_unknown_sense_is_asked_about():
    text = as_text({"t": LIVES, "delta": 1 - SURVIVED})
    for options in ({}, {"censored": "delta"}):
        with pytest.raises(ArgumentError, match=r"censored=\{'delta': '0'\}"):
            read(text, duration="t", **options)
    assert_is_scipys_weibull(read(text, duration="t", censored={"delta": 0}))
    assert read(text, duration=["t"]).counts["censored spells"] == 0
    assert "other way round" in read("t,status\n5,1\n7,0\n9,1\n", duration="t", censored="status").notes[-1]


def test_lives_that_are_read_as_changes_are_refused_with_the_call():
    text = as_text({"unit": range(40), "time": LIVES, "state": np.where(SURVIVED, "running", "failed")})
    with pytest.raises(ArgumentError, match="Give duration='time' and censored='state'"):
        read(text, units=40)
    with pytest.raises(ArgumentError, match="Nearly every unit has only one row"):
        read(f"{text}0,{LIVES[0]},failed\n")
    assert_is_scipys_weibull(read(text, units=40, duration="time", censored="state"))
    assert_is_scipys_weibull(read(text, duration="time"))


def test_survivors_may_be_counted_in_place_of_listed():
    assert_is_scipys_weibull(read(as_text({"t": LIVES[~SURVIVED]}), duration="t", units=40, until=1200))
    grouped = pd.DataFrame({"t": LIVES, "censored": SURVIVED}).value_counts().rename("Qty").reset_index()
    log = rg.read_log(grouped, duration="t")
    assert_is_scipys_weibull(log)
    assert (log.counts["rows"], log.counts["units"]) == (len(grouped), 40)


def test_lives_with_causes_compete_and_show_no_availability():
    text = "t,mode\n10,seal\n20,suspended\n30,shaft\n40,seal\n"
    result = rg.fit(read(text, duration="t", censored={"mode": "suspended"}, cause="mode"))
    assert {jump: law.rate for jump, law in result.laws.items()} == pytest.approx(
        {("up", "seal"): 2 / 100, ("up", "shaft"): 1 / 100}
    )
    assert math.isnan(result.availability.observed)
    assert "MTTF: 33.333, with the 95% interval" in str(result)
    assert "Availability" not in str(result)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t\n5\n7\n", {"units": 9}, "until="),
        ("t\n5\n7\n", {"since": 2}, "from age 0"),
        ("t,censored\n5,0\n,1\n", {}, "line 3, column 't' is empty"),
        ("t,censored\n5,0\n6,\n7,1\n", {}, "line 3, column 'censored' is empty"),
        ("t,censored\n5,F\n7,I\n", {}, "line 3, column 'censored' is 'I'"),
        ("t,c\n5,a\n7,b\n", {"censored": {"c": "z"}}, "'z', which column 'c' has not"),
        ("t,count\n5,1.5\n", {}, "line 2, column 'count'"),
        ("t,count\n5,1e12\n", {}, "1 to 10,000,000"),
        ("t,state\n5,failed\n6,failed\n7,failed\n9,running\n", {}, r"censored=\{'state': 'running'\}"),
    ],
)
def test_bad_lives_are_refused(text, options, message):
    with pytest.raises(ArgumentError, match=message):
        read(text, duration="t", **options)
