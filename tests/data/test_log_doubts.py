"""What the reader doubts or refuses, that the remedy it names works, and that clean logs raise no doubt."""

import datetime

import numpy as np
import pandas as pd
import pytest

import relgraph as rg
from relgraph.errors import ArgumentError
from tests.support.log_exports import (
    CHANGES,
    END,
    HOURS,
    LENGTHS,
    NEXT,
    PLAIN,
    START,
    UNIT,
    assert_is_the_history,
    doubts,
    export,
    hh_mm,
    written,
)
from tests.support.log_samples import (
    PUMP,
    TWO_STATES,
    as_text,
    outages,
    read,
    spells,
    state_changes,
    workbook,
)

DAYS = {name: PLAIN[name].dt.date for name in ("start", "end")}
TIMES = {name: written(PLAIN[name], "%H:%M") for name in ("start", "end")}
SIXTH = np.arange(len(UNIT)) == 5
LAST = np.arange(len(UNIT)) == len(UNIT) - 1
TURNS = np.arange(len(UNIT)) % 2
STATES = {"unit": CHANGES["unit"], "state": CHANGES["state"]}


def moved(stamps, **offset):
    return stamps.mask(SIXTH, stamps + pd.DateOffset(**offset))


@pytest.mark.parametrize(
    ("columns", "message", "remedy"),
    [
        ({"Zug": UNIT, "start": START, "end": END}, "unit='Zug'", {"unit": "Zug"}),
        (
            {"unit": UNIT, **DAYS, "a": TIMES["start"], "b": TIMES["end"]},
            r"start=\['start', 'a'\]",
            {"start": ["start", "a"], "end": ["end", "b"]},
        ),
        (
            {"unit": UNIT, "Dag": DAYS["start"], **TIMES},
            r"start=\['Dag', 'start'\]",
            {"start": ["Dag", "start"], "end": ["Dag", "end"]},
        ),
        (
            {**STATES, "when": CHANGES["time"].dt.date, "time": written(CHANGES["time"], "%H%M")},
            r"time=\['when', 'time'\]",
            {"time": ["when", "time"]},
        ),
        (
            {**STATES, "time": LENGTHS},
            "backwards.*line 3.*duration='time'",
            {"duration": "time", "since": None, "until": None},
        ),
        (
            {"unit": CHANGES["unit"], "Art": CHANGES["state"], "start": CHANGES["time"], "end": NEXT},
            "no time up.*state='Art'",
            {"state": "Art"},
        ),
        (
            {"unit": UNIT, "Date": DAYS["start"], "Down Time": TIMES["start"], "Up Time": TIMES["end"]},
            "lengths or times of day",
            {"start": ["Date", "Down Time"], "end": ["Date", "Up Time"]},
        ),
        ({**PLAIN, "unit": "", "Zug": UNIT}, "'unit' is empty.*unit=", {"unit": "Zug"}),
        ({**PLAIN, "end": "", "Done": END}, "No outage ever ends.*end=", {"end": "Done"}),
        ({"Asset": UNIT, "Stop": START, "Start": END}, "other way round", {"start": "Stop", "end": "Start"}),
        (
            {"unit": UNIT, "Alarm start": START + pd.Timedelta(minutes=1), "Outage start": START, "end": END},
            "start='Alarm start' or start='Outage start'",
            {"start": "Outage start"},
        ),
        (
            {"Machine": UNIT, "Motor": TURNS, "start": START, "end": END},
            "unit='Machine'",
            {"unit": "Machine"},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_option_that_gives_the_history(columns, message, remedy):
    with pytest.raises(ArgumentError, match=message):
        export(columns)
    assert_is_the_history(export(columns, **remedy))


@pytest.mark.parametrize(
    ("columns", "message", "remedy"),
    [
        ({"Zug": UNIT, "start": START, "end": END}, "unit=None", {"unit": None}),
        (
            {"Ship": UNIT.str[-1].map({"1": "Ada", "2": "Bo", "3": "Cy"}), **DAYS},
            "unit='Ship'",
            {"unit": "Ship"},
        ),
        ({**PLAIN, "Site": TURNS}, r"unit=\['Site', 'unit'\].*unit=\['unit'\]", {"unit": ["unit"]}),
        ({"unit": UNIT, **DAYS, "a": TIMES["start"]}, r"start=\['start'\]", {"start": ["start"]}),
        ({**STATES, "time": LENGTHS}, r"time=\['time'\]", {"time": ["time"]}),
        ({"start": range(9), "end": range(1, 10)}, "state=None", {"state": None}),
        ({**PLAIN, "Status": np.where(TURNS, "F", "S")}, "look like lives", {"state": None}),
        ({**PLAIN, "start": moved(START, years=-10)}, r"line 7.*'2014.*since=", {"since": "2024-01-01"}),
        ({**PLAIN, "end": moved(END, years=180)}, r"line 7.*'2204.*until=", {"until": "2025-01-01"}),
        (
            {"time": [0, *range(10**9, 10**9 + 9)], "state": ["up", "down"] * 5},
            "line 2.*since=",
            {"since": 10**9},
        ),
        ({"time": [5, 7, 9], "state": ["a", "b", "b"], "unit": [1, 2, 3]}, "visits=False", {"visits": False}),
        ({"start": [45300.5, 45310], "duration (h)": 2}, "time_unit='d'", {"time_unit": "d"}),
        ({"start": [1.7e9, 1.8e9], "duration (h)": 2}, "Unix.*time_unit='s'", {"time_unit": "s"}),
        (
            {"month": [1, 2], "day": 3, "time": ["06:00", "07:00"], "state": ["up", "down"]},
            r"spread over.*time=\['time'\]",
            {"time": ["time"]},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_can_be_overruled(columns, message, remedy):
    with pytest.raises(ArgumentError, match=message):
        read(as_text(columns))
    assert read(as_text(columns), **remedy).counts["rows"] == len(pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({**PLAIN, "Reported": START}, "dates in column 'Reported' are not used"),
        (
            {**PLAIN, "start": moved(START, years=-3), "end": moved(END, years=-3)},
            "line 7.*far from the other",
        ),
        ({**PLAIN, "start": moved(START, months=3), "end": moved(END, months=3)}, "backwards.*line 8"),
        ({**PLAIN, "end": moved(END, months=2)}, "10 times as long.*line 7"),
        ({**PLAIN, "end": END.mask(UNIT.shift(-1) != UNIT)}, "still open"),
        ({**PLAIN, "Downtime": HOURS.mask(SIXTH, HOURS + 24)}, "'Downtime' disagrees.*line 7"),
        ({**PLAIN, "Downtime": HOURS / 2}, "'Downtime' disagrees"),
        ({**PLAIN, "Kind": np.where(TURNS, "Stop", "Warning")}, "'Warning'.*cause='Kind'"),
        ({**PLAIN, "Status": np.where(SIXTH, "CAN", "CLOSE")}, "'can' in 1 row"),
        ({**PLAIN, "Status": np.where(TURNS, "OK", "Late")}, "every row is taken for an outage"),
        ({**PLAIN, "unit": "Plant", "Equipment": UNIT}, r"unit=\['Equipment', 'unit'\]"),
        ({**PLAIN, "unit": "Plant", "Zug": UNIT}, r"unit=\['Zug', 'unit'\]"),
        ({**PLAIN, "end": END.dt.ceil("D")}, "'end' has no times of day"),
        ({"start": [5, 20], "Downtime Hours": [1, 2], "Minutes": [30, 5]}, "Only the whole hours"),
        (
            {"unit": [1, 1, 2, 2, 3, 3], "time": [0, 5, 0, 9, 0, 3], "state": ["up", "down", *["up"] * 4]},
            "last seen",
        ),
        ({"unit": UNIT, **DAYS}, "one grid, of step 24 h"),
        ({"unit": UNIT, "start": START, "Downtime (h)": HOURS * TURNS}, "take no time"),
        ({"unit": UNIT, "start": START, "duration": 180 * HOURS}, "Check the unit of the durations"),
        ({"unit": UNIT, "start": START, "duration_h": [t.replace(":", ".") for t in hh_mm(HOURS)]}, "1:30"),
        ({"start": ["2024-01-15", "2024-01-15", "2024-02-01"], "duration_h": [1, 2, 3]}, "on the same day"),
        ({"unit": UNIT, "start": END, "end": START.groupby(UNIT).shift(-1)}, "fill 9.% of the time"),
        ({"unit": [1, 2], "start": [5, 7], "end": ""}, "No outage ever ends"),
        ({"start": ["06:00", "09:00"], "end": ["07:00", "09:30"]}, "on one day"),
        ({"time": range(8), "state": ["ALM", "ALM", "RTN", "RTN"] * 2}, "start='ALM' and end='RTN'"),
        (
            {
                "time": [0, 100, 105, 200, 206, 300, 303, 20, 24.5, 140, 147],
                "state": ["up", "down"] * 5 + ["up"],
            },
            "backwards.*line 9.*reset of a meter",
        ),
        ({"state": ["up", "up", "up", "up", "down", "down"], "duration": 1.5}, "in the order of time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubt_is_noted(columns, message):
    assert pd.Series(doubts(read(as_text(columns))), dtype=object).str.contains(message).any()


@pytest.mark.parametrize(
    "stand_in",
    [
        "9999-12-31 00:00:00",
        "31.12.9999",
        "4712-12-31",
        "2099-12-31 23:59",
        "2030-12-31",
        "31-DEC-99",
        "1900-01-01",
        "1899-12-30",
        "0001-01-01T00:00:00Z",
        "1970-01-01 01:00",
        "00.00.0000",
        "1/0/1900",
        "0",
        "-",
        "NULL",
        "open",
    ],
)
def test_a_placeholder_is_an_open_end_with_a_note(stand_in):
    log = export({**PLAIN, "end": END.astype(str).mask(LAST, stand_in)})
    assert spells(log) == spells(export({**PLAIN, "end": END.mask(LAST)}))
    assert log.counts["open outages"] == 1
    assert f"line {len(UNIT) + 1}, column 'end' is '{stand_in}'" in doubts(log)[0]


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n10,12\n30,99999\n",
        "start,end\n10,12\n30,-1\n",
        "start,end\n10,12\n30,0\n",
        "start,duration\n10,2\n30,9999\n",
        "start,duration\n10,2\n30,\n",
        "start,duration,censored\n10,2,no\n30,20,yes\n",
    ],
)
def test_numbers_have_their_open_ends_too(text):
    assert [spell[2:] for spell in spells(read(text, until=50))][1:] == [(2, "up"), (18, "down"), (20, None)]


def test_a_real_new_years_eve_or_a_real_999_is_no_placeholder():
    assert read("start,end\n2024-03-01,2024-12-31\n").counts["open outages"] == 0
    assert read("start,end\n10,12\n900,999\n").counts["open outages"] == 0


def test_an_open_end_in_two_columns_and_half_a_stamp():
    top = "Start Date,Start Time,End Date,End Time\n15.01.2024,10:00,15.01.2024,12:00\n20.01.2024,08:00,"
    for end in (",00:00:00", "00.00.0000,00:00:00", "31.12.9999,", ","):
        assert spells(read(top + end, until="21.01.2024"))[-1][1:] == ("down", 16, None)
    for end in ("20.01.2024,", ",09:00:00"):
        with pytest.raises(ArgumentError, match=r"line 3, column 'End Date \+ End Time'.*skip_blank=True"):
            read(top + end)
        assert read(top + end, skip_blank=True).counts["rows with blank dates"] == 1


@pytest.mark.parametrize("row", [",,2024-05-01", "Pümpe-1,NULL,", "Pümpe-1,2024-01-02,"])
def test_rows_with_blank_dates_are_skipped_only_on_request(row):
    text = f"{as_text(PLAIN)}{row}\n"
    with pytest.raises(ArgumentError, match=rf"line {len(UNIT) + 2}.*skip_blank=True"):
        read(text)
    log = read(text, skip_blank=True, since="2024-01-01", until="2024-11-01")
    assert_is_the_history(log)
    assert (log.counts["rows with blank dates"], log.counts["rows"]) == (1, len(UNIT))


def test_dates_that_a_spreadsheet_has_half_converted_are_refused():
    swapped = [[datetime.datetime(2024, day, 3), state] for day, state in ((2, "up"), (5, "down"), (9, "up"))]
    data = workbook(Log=[["time", "state"], *swapped, *([f"{day}/03/2024", "down"] for day in (14, 20, 28))])
    with pytest.raises(ArgumentError, match="swapped their days and months"):
        read(data)
    assert read(data, dayfirst=True).counts["rows"] == 6


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("start,end\n2.02401E+13,2.02402E+13\n", {}, "what a spreadsheet leaves"),
        ("start,end\n20240115.1630,20240115.1730\n", {}, "date with decimals"),
        ("date,hour,minute,state\n2024-01-01,6,30,up\n", {"time": ["date", "hour"]}, "Put the two in one"),
        ("date,time,half,state\n2024-01-01,6:30,AM,up\n2024-01-01,7:30,PM,down\n", {}, "AM or PM"),
        ("a,b,state\n2024-01-01,soon,up\n", {"time": ["a", "b"]}, "'soon', which is no time of day"),
        ("start,duration\n1,-2\n", {}, "line 2, column 'duration' is '-2'.*negative"),
        ("start,duration\n1,2:30\n9,1:10\n20,3\n", {}, "line 4, column 'duration' is '3'"),
        ("start,end\n1,2\n", {"start": "start", "end": "end", "duration": "end"}, "only one of them"),
        ("start,end\n1,2\n", {"start": ["a", "b", "c"]}, "a date and a time of day"),
        ("start,end,c\n1,2,0\n", {"censored": "c"}, "goes with duration="),
        ("start,end\n1,2\n", {"visits": True}, "visits is True, but"),
        ("start,end\n1,2\n", {"visits": "yes"}, "visits is 'yes'"),
        ("start,end\n,2\n", {"skip_blank": True}, "blank in every row"),
        ("a,b,start,end\nx / y,z,1,2\nx,y / z,1,2\n", {"unit": ["a", "b"]}, "two units one name"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_is_refused(text, options, message):
    with pytest.raises(ArgumentError, match=message):
        read(text, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_clean_log_raises_no_doubt(seed):
    rng = np.random.default_rng(seed)
    changes = state_changes([TWO_STATES, PUMP][seed % 2], units=rng.integers(2, 12), until=4000, seed=seed)
    dated = changes.assign(
        time=(pd.Timestamp(2023, 12, 20) + pd.to_timedelta(changes["time"], "h")).dt.round("min")
    )
    for frame in (changes.round(1), dated):
        stops = outages(frame[frame["state"] != "worn"], frame["state"][0]).drop(columns="cause")
        for rows, time in ((frame, "time"), (stops, "start")):
            rows = rows.assign(order=range(len(rows)), crew=rng.choice(["A", "B"], len(rows)))
            by_time = rows.sort_values(time, kind="stable")
            for ordered in (rows, by_time, by_time[::-1], rows.sample(frac=1, random_state=seed)):
                assert doubts(rg.read_log(ordered)) == []
