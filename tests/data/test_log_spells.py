"""How rows become spells: censoring, and the treatment of each irregularity."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relgraph as rg
from relgraph.errors import ArgumentError
from tests.support.log_samples import TWO_STATES, outages, read, spells, state_changes


def history(log):
    return [spell[1:3] for spell in spells(log)]


def test_outages_leave_censored_spells_for_open_ends_and_units_without_rows():
    log = read("unit,start,end\na,10,12\nb,30,\n", until=50, units=["a", "b", "c"])
    assert spells(log) == [
        ("a", "up", 10, "down"),
        ("a", "down", 2, "up"),
        ("a", "up", 38, None),
        ("b", "up", 30, "down"),
        ("b", "down", 20, None),
        ("c", "up", 50, None),
    ]
    wanted = {"open outages": 1, "units without rows": 1, "censored spells": 3, "first spells": 3, "units": 3}
    assert {name: log.counts[name] for name in wanted} == wanted


def test_outages_that_overlap_or_touch_are_one_with_the_first_cause():
    log = read("start,end,why\n12,13,b\n10,20,a\n18,25,b\n25,26,b\n30,30,\n", cause="why", until=40)
    assert history(log) == [("up", 10), ("a", 16), ("up", 4), ("down", 0), ("up", 10)]
    wanted = {
        "overlapping outages": 2,
        "tied times": 1,
        "zero-length spells": 1,
        "outages without a cause": 1,
    }
    assert {name: log.counts[name] for name in wanted} == wanted


def test_a_cause_called_up_is_still_an_outage():
    assert read("start,end,cause\n1,2,Up\n", cause="cause").states == ("up", "Up (cause)")


def test_a_repeated_state_continues_its_spell():
    log = read("time,state\n0,up\n3,up\n5,down\n5,down\n6,up\n", until=9)
    assert history(log) == [("up", 5), ("down", 1), ("up", 3)]
    assert (log.counts["repeated states"], log.counts["tied times"]) == (2, 1)


@pytest.mark.parametrize("tie", ["5,down\n5,up", "5,up\n5,down"])
def test_tied_changes_take_the_order_that_repeats_no_state(tie):
    log = read(f"time,state\n0,up\n{tie}\n8,down\n", until=9)
    assert history(log) == [("up", 5), ("down", 0), ("up", 3), ("down", 1)]
    assert (log.counts["tied times"], log.counts["zero-length spells"]) == (1, 1)


def test_ties_that_nothing_settles_follow_the_file_even_if_it_runs_backwards():
    rows = ["0,up", "5,worn", "5,failed", "7,up"]
    for order in (rows, rows[::-1]):
        assert history(read("\n".join(["time,state", *order])))[1:3] == [("worn", 0), ("failed", 2)]


def test_ties_in_a_log_of_regular_readings_follow_the_file():
    log = read("time,state\n0,up\n1,up\n2,up\n2,down\n3,down\n4,up\n")
    assert history(log) == [("up", 2), ("down", 2), ("up", 0)]


def test_the_window_cuts_spells_and_counts_the_rows_outside():
    log = read("time,state\n0,up\n4,down\n6,up\n9,down\n12,up\n", since=5, until=10)
    assert spells(log) == [("unit", "down", 1, "up"), ("unit", "up", 3, "down"), ("unit", "down", 1, None)]
    assert log.counts["rows outside the window"] == 3


def test_each_unit_may_have_its_own_window():
    log = read("unit,start,end\n1,5,6\n2,5,6\n", since={1: 0, 2: 4}, until={"1": 7, "2": 20})
    assert [spell[2] for spell in spells(log)] == [5, 1, 1, 1, 1, 14]


def test_numbers_far_from_zero_are_not_counted_from_it():
    log = read("start,end\n1700000000,1700000010\n1700000100,1700000110\n")
    assert history(log)[:2] == [("down", 10), ("up", 90)]
    assert any("since=" in note for note in log.notes)


def test_events_that_open_and_close_outages_are_paired():
    rows = ["2,Fault_End", "10,fault_start", "12,fault_start", "13,fault_end", "20,fault_end", "21,fault_end"]
    log = read("\n".join(["time,state", *rows, "25,fault_start"]), until=30)
    assert history(log) == [("down", 2), ("up", 8), ("down", 10), ("up", 5), ("down", 5)]
    assert [log.counts[name] for name in ("overlapping outages", "repeated states", "open outages")] == [
        1,
        1,
        1,
    ]


def test_events_may_have_any_words_and_a_cause():
    text = "time,state,why\n1,raised,fan\n3,gone,fixed it\n"
    log = read(text, start="raised", end="gone", cause="why", until=4)
    assert (history(log), log.states) == ([("up", 1), ("fan", 2), ("up", 1)], ("up", "fan"))
    with pytest.raises(ArgumentError, match="line 4, column 'state' is 'seen'"):
        read(text + "4,seen,\n", start="raised", end="gone")


def test_a_lost_end_does_not_swallow_the_rest_of_a_history():
    with pytest.raises(ArgumentError, match=r"line 2.*has no end"):
        read("time,state\n1,fault_start\n5,fault_start\n6,fault_end\n")


def test_state_changes_and_outages_of_one_history_agree():
    changes = state_changes(TWO_STATES, units=30, until=300, seed=1)
    shuffled = outages(changes).sample(frac=1, random_state=0)
    by_outage = rg.read_log(shuffled, start="start", end="end", until=300, units=range(30))
    assert by_outage.counts["units without rows"] > 0
    assert set(spells(by_outage)) == set(spells(rg.read_log(changes, until=300)))


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.integers(0, 9)), min_size=1, max_size=25))
def test_down_time_is_the_union_of_the_outages_in_either_layout(rows):
    down = np.zeros((3, 40), dtype=bool)
    for unit, start, length in rows:
        down[unit, start : start + length] = True
    whole = pd.DataFrame([(u, s, s + n) for u, s, n in rows], columns=["unit", "start", "end"])
    for source in (whole, whole.melt("unit", var_name="state", value_name="time")):
        frame = rg.read_log(source, start="start", end="end", since=3, until=28, units=3).to_frame()
        assert frame["length"].sum() == 3 * 25
        assert frame["length"][frame["state"] == "down"].sum() == down[:, 3:28].sum()
