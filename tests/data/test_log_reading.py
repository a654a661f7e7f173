"""Files as people save them, and what `read_log` says of those that it cannot read."""

import datetime
import io
import subprocess
import sys

import pandas as pd
import pytest

import relgraph as rg
from relgraph.errors import ArgumentError
from tests.support.log_samples import read, spells, workbook

CLEAN = "unit,time,state\nPumpé,0,up\nPumpé,1200.5,down\nPumpé,1210,up\nB,0,up\n"
SPELLS = [
    ("B", "up", 2000, None),
    ("Pumpé", "up", 1200.5, "down"),
    ("Pumpé", "down", 9.5, "up"),
    ("Pumpé", "up", 790, None),
]
SEMICOLONS = CLEAN.replace(",", ";")
SAVED_AS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "stray byte": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal comma": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace("1200.5", "1.200,5").replace("1210", "1.210"),
    "thousands spaces": SEMICOLONS.replace("1200.5", "1\xa0200,5"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "full-width digits": CLEAN.replace("1200.5", "１２００．５"),
    "exponent": CLEAN.replace("1200.5", "1.2005E+03"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "title": 'Plant 7; "time, state\n\nExported today\n' + CLEAN,
    "separator line": "sep=;\n" + SEMICOLONS,
    "header case": CLEAN.replace("unit,time,state", " Unit , TIME,State "),
    "header over two lines": CLEAN.replace("state", 'state,"done\nby"'),
    "state case": CLEAN.replace("B,0,up", "B , 0 , UP "),
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": CLEAN.replace("up\n", "up,,\n"),
    "joined files": CLEAN.replace("B,", "unit,time,state\nB,"),
    "unsorted": "unit,time,state\nPumpé,1210,up\nB,0,up\nPumpé,0,up\nPumpé,1200.5,down",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_reads_alike_however_it_is_saved(form):
    assert spells(read(SAVED_AS[form], until=2000)) == SPELLS


def test_paths_open_files_and_frames_read_alike(tmp_path):
    (tmp_path / "log.CSV").write_text(CLEAN, encoding="utf-8")
    frame = pd.read_csv(io.StringIO(CLEAN))
    kept = frame.copy()
    sources = [tmp_path / "log.CSV", str(tmp_path / "log.CSV"), io.StringIO(CLEAN), frame]
    for source in [*sources, frame.set_index("time"), frame.convert_dtypes(), frame.astype("category")]:
        assert spells(rg.read_log(source, until=2000)) == SPELLS
    pd.testing.assert_frame_equal(frame, kept)


def test_skipped_and_respelled_rows_are_counted():
    assert read(SAVED_AS["empty rows"]).counts["empty rows"] == 15
    assert read(SAVED_AS["joined files"]).counts["repeated headers"] == 1
    assert read(SAVED_AS["state case"]).counts["respelled names"] == 1
    assert read(SAVED_AS["empty rows"]).counts["rows"] == 4


def test_words_for_missing_values_are_names_and_unit_ids_are_text():
    log = read("unit,time,state\n01,0,NA\n1,0,None\nnull,0,nan\n1,4,NA\n")
    assert (log.units, log.states) == (("01", "1", "null"), ("NA", "None", "nan"))


def test_units_that_differ_only_in_case_stay_apart_with_a_note():
    log = read("unit,time,state\np1,0,up\nP1,1,up\n", until=2)
    assert log.units == ("P1", "p1")
    assert "two units" in repr(log)


def test_a_code_page_is_never_assumed_in_silence():
    data = CLEAN.replace("Pumpé", "Насос").encode("cp1251")
    assert any("line 2" in note and "encoding=" in note for note in read(data).notes)
    log = read(data, encoding="cp1251", until=2000)
    assert (log.units, log.notes) == (("B", "Насос"), ())


@pytest.mark.parametrize(
    ("cell", "decimal", "length"), [("1.234", ",", 1234), ("1,234", ",", 1.234), ("1,234", ".", 1234)]
)
def test_a_mark_that_may_be_thousands_needs_the_option(cell, decimal, length):
    text = f"time;state\n0;up\n{cell};down\n"
    with pytest.raises(ArgumentError, match=r"line 3, column 'time'.*decimal="):
        read(text)
    assert spells(read(text, decimal=decimal))[0][2] == length


def test_three_decimals_throughout_are_decimals_with_a_note():
    log = read("time;state\n1,250;up\n3,500;down\n", until="4.5")
    assert [spell[2] for spell in spells(log)] == [2.25, 1]
    assert "decimal=','" in log.notes[0]


def test_spreadsheet_serial_dates_get_a_note():
    assert "spreadsheet" in read("time,state\n45300.5,up\n45310,down\n").notes[0]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2024-01-31 09:00", "2024-02-01T15:30:00"),
        ("31/01/2024 9:00", "01/02/2024 15:30"),
        ("1/31/24 9:00 AM", "2/1/24 3:30 pm"),
        ("31.01.2024 09:00:00,0", "1.2.2024 15:30:00"),
        ("31-01-2024 09:00", "01-02-2024 15:30"),
        ("2024/01/31 09:00", "2024/2/1 15:30"),
        ("31 Jan 2024 09:00", "01-FEB-24 15:30"),
        ("Wed, January 31st, 2024 at 9:00", "Feb 1, 2024 3:30 PM"),
        ("2024-01-31T09:00:00Z", "2024-02-01T17:30:00+02:00"),
        ("2024-01-31 09:00 UTC", "2024-02-01 12:00:00 -0330"),
    ],
)
def test_date_spellings_give_the_same_hours(first, second):
    log = read(f"time;state\n{first};up\n{second};down\n", until="2024-02-02")
    assert [spell[2] for spell in spells(log)] == [30.5, 8.5]
    assert log.time_unit == "h"


@pytest.mark.parametrize(("time_unit", "length"), [("d", 2), ("minutes", 2880), ("year", 2 / 365.25)])
def test_dates_and_durations_are_converted_to_the_time_unit(time_unit, length):
    dates = pd.to_datetime(["2024-02-28", "2024-03-01"])
    for times in (dates, dates.tz_localize("Asia/Tokyo"), dates.date, dates - dates[0], [20240228, 20240301]):
        log = rg.read_log(pd.DataFrame({"time": times, "state": ["up", "down"]}), time_unit=time_unit)
        assert spells(log)[0][2] == pytest.approx(length, rel=1e-14, abs=0)


def test_ambiguous_days_and_months_name_the_option_that_settles_them():
    text = "time,state\n01/02/2024,up\n01/03/2024,down\n"
    with pytest.raises(ArgumentError, match=r"line 2, column 'time'.*ambiguous.*dayfirst=True"):
        read(text)
    assert spells(read(text, dayfirst=True, time_unit="d"))[0][2] == 29
    assert spells(read(text, dayfirst=False, time_unit="d"))[0][2] == 1


def test_one_telling_date_settles_both_columns_and_until():
    log = read("start,end\n01/02/2024,13/02/2024\n", until="01/03/2024", time_unit="d")
    assert [spell[2] for spell in spells(log)] == [12, 17]


def test_a_timezone_counts_the_hour_that_clocks_skip():
    text = "time,state\n2024-03-31 00:00,up\n2024-03-31 12:00,down\n2024-03-31T11:00Z,up\n"
    assert [spell[2] for spell in spells(read(text, timezone="Europe/Warsaw"))] == [11, 1, 0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            'Title\n\ntime,state,remark\n0,up,"two\nlines"\n\nsoon,down,\n3,up,\n',
            {},
            "line 7, column 'time' is 'soon'",
        ),
        ("Title\r\ntime,state\r\n\r\n0,up\r\n5,\r\n", {}, "line 5, column 'state' is empty"),
        ("time,state\n0,up\n1,up\nnan,down\ninf,up\n", {}, "line 4, column 'time' is 'nan'; line 5"),
        ("time,state\n0.5,up\n1,5,down\n", {}, "line 3 has 3 cells"),
        ("time,state\n1,5,down\n", {}, "line 2 has 3 cells"),
        ("time;state\n0.5;up\n1,5;down\n", {}, "line 3, column 'time' is '1,5'"),
        ('time,state,pipe\n0,up,"5 inch\n1,down,\n2,up,"6 inch\n', {}, "line 2 opens a quote"),
        ('time,state\n0,up\n1,"down\n', {}, "line 3 opens a quote"),
        ("time,state\n2024-01-01,up\n2024-02-30,down\n", {}, "line 3, column 'time' is '2024-02-30'"),
        ("time,state\n2024-01-01,up\nnow,down\n", {}, "line 3, column 'time' is 'now'"),
        ("time,state\n13/01/2024,up\n01/14/2024,down\n", {}, "line 2.*day first.*line 3.*month first"),
        ("time,state\n01/14/2024,down\n", {"dayfirst": True}, "line 2.*day first"),
        ("time,state\n2024-01-01 10:00,up\n2024-01-02 10:00Z,down\n", {}, "line 3.*timezone="),
        ("time,state\n2024-10-27 02:30,up\n", {"timezone": "Europe/Warsaw"}, "line 2.*skip or repeat"),
        ("start,end\n1,2\n5,4\n", {}, "line 3, column 'end' is '4'. An outage cannot end before"),
        ("start,end\n1,2\n5,n/a\n", {}, "line 3, column 'end' is 'n/a'"),
        ("unit,start,end\na,1,2\na,5,6\nTotal,6,8\n\n", {}, "line 4, column 'unit' is 'Total'"),
        ("start,end\n1,\n5,6\n", {}, "line 2, column 'start' has no end"),
        ("when,state\n0,up\n", {}, "no column 'time'.*'when', 'state'"),
        ("time,Time ,state\n0,0,up\n", {"time": "TIME"}, "2 columns called"),
        ("id,time,state\na,0,up\nb,0,up\na,1,down\n", {}, "unit='id'"),
        ("time,state\n" + "".join(f"{i},s{i}\n" for i in range(101)), {}, "over 100 different values"),
        ("", {}, "empty"),
        ("time,state\n,\n", {}, "no rows"),
        (b"PK\x03\x04 cut short", {}, "not a readable xlsx"),
        (b"%PDF-1.4", {}, "a PDF document.*Save it as CSV or xlsx"),
        ("<html><table><tr><td>start", {}, "web page or XML"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as CSV or xlsx"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "Line 2"),
        (CLEAN, {"unit": "pump"}, "no column 'pump'"),
        (CLEAN, {"until": "2024-01-01"}, "until is '2024-01-01'.*must be a number"),
        (CLEAN, {"until": -1}, "until="),
        (CLEAN, {"until": {"B": 5}}, "no time for the units 'Pumpé'"),
        (CLEAN, {"units": 1}, "units is 1"),
        (CLEAN, {"units": ["B"]}, "'Pumpé', which are not in units"),
        (CLEAN, {"start": "time"}, "needs both"),
        (CLEAN, {"cause": "state"}, "only outages have causes"),
        (CLEAN, {"encoding": "klingon"}, "encoding is 'klingon'"),
        (CLEAN, {"timezone": "Mars/Olympus"}, "timezone is"),
        (CLEAN, {"decimal": ";"}, "decimal is"),
        (CLEAN, {"sheet": "Log"}, "not an xlsx"),
        ("time,state\n2024-01-01,up\n", {"time_unit": "m"}, "time_unit is 'm'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_is_refused_with_its_place(text, options, message):
    with pytest.raises(ArgumentError, match=message):
        read(text, **options)


def test_a_bad_cell_of_a_frame_is_named_by_its_label():
    with pytest.raises(ArgumentError, match="row b, column 'time' is empty"):
        rg.read_log(pd.DataFrame({"time": [0, None], "state": ["up", "down"]}, index=["a", "b"]))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ArgumentError, match=r"Cannot open.*nothing\.csv"):
        rg.read_log(tmp_path / "nothing.csv")


def test_a_workbook_is_searched_for_its_log_and_keeps_its_cells():
    day = datetime.datetime(2024, 1, 1)
    rows = [[], ["Outages"], ["Unit", "Start", "End"], ["01", day, "2024-01-02"], [], [1, day, None]]
    log = read(workbook(Cover=[["Plant 7"]], Log=rows), until="2024-01-04", time_unit="d")
    assert spells(log) == [("01", "down", 1, "up"), ("01", "up", 2, None), ("1", "down", 3, None)]
    with pytest.raises(ArgumentError, match="sheet 'Log', line 7, column 'End' is '#ERROR'"):
        read(workbook(Log=[*rows, [2, day, "#N/A"]]))


def test_two_sheets_with_a_log_need_a_choice():
    data = workbook(A=[["start", "end"], [1, 2]], B=[["start", "end"], [1, 4.5]])
    with pytest.raises(ArgumentError, match=r"'A', 'B'.*sheet="):
        read(data)
    assert spells(read(data, sheet="B"))[1][2] == spells(read(data, sheet=2))[1][2] == 3.5
    with pytest.raises(ArgumentError, match="no sheet 'C'"):
        read(data, sheet="C")


def test_the_heavy_libraries_are_imported_late():
    code = "import sys, relgraph.data; print({'pandas', 'matplotlib', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
