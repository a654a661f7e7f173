"""The headers, stamps and file formats of maintenance systems all give the history behind them."""

import bz2
import datetime
import decimal
import gzip
import io
import json
import lzma
import sys
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_datetime
from hypothesis import given
from hypothesis import strategies as st

import relgraph as rg
from relgraph.data.sources import archives
from relgraph.errors import ArgumentError
from tests.support.log_exports import (
    CHANGES,
    END,
    HOURS,
    LENGTHS,
    NEXT,
    PLAIN,
    SINCE,
    START,
    UNIT,
    UNTIL,
    assert_is_the_history,
    doubts,
    export,
    hh_mm,
    written,
)
from tests.support.log_samples import as_text, read, spells, workbook

WINDOW = {"since": SINCE, "until": UNTIL}
DAY, TIME = "%d.%m.%Y", "%H:%M:%S"
TEXT = as_text(PLAIN).encode()


def split(names, day=DAY, time=TIME):
    parts = [written(stamps, form) for stamps in (START, END) for form in (day, time)]
    return dict(zip(names.split(","), [UNIT, *parts], strict=True))


def serial(stamps):
    return (stamps - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


EXPORTS = {
    "plain headers": {"Equipment": UNIT, "Start Date": START, "End Date": END},
    "camel case": {"assetId": UNIT, "startDateTime": START, "endDateTime": END},
    "failure and repair": {"Serial No": UNIT, "Failure Date": START, "Repair Date": END},
    "alarm list": {"StationId": UNIT, "TimeOn": START, "TimeOff": END, "Alarmcode": 7},
    "date and time": split("unit,Start Date,Start Time,End Date,End Time"),
    "date under the plain name": split("unit,start,start_time,end,end_time"),
    "time under the plain name": split("unit,start_date,start,end_date,end", time="%H%M"),
    "down and up": split("Asset,Down Date,Down Time,Up Date,Up Time", "%m/%d/%Y 12:00:00 AM", "%I:%M %p"),
    "times with a database's date": split("unit,start dt,start tm,end dt,end tm", time="1899-12-30 %H:%M"),
    "SAP list": {
        **split("Equipment,Malfunct. start,Malf.start (T),Malfunct.end,Malf.end (T)"),
        "Functional Loc.": "A-" + UNIT,
        "Breakdown dur.": HOURS.round(2),
        "Unit": "H",
    },
    "other words for the date": split("Equipment,Outage Date,Start Time,Restore Date,End Time"),
    "SAP table": split("EQUNR,AUSVN,AUZTV,AUSBS,AUZTB", "%Y%m%d", "%H%M%S"),
    "SAP durations in two units": {
        "Equipment": UNIT,
        "Malfunction start": START,
        "Breakdown dur.": HOURS.where(HOURS > 4, 60 * HOURS),
        "Unit": np.where(HOURS > 4, "H", "MIN"),
    },
    "German": split("Anlage,Störungsbeginn,Störungsbeginn (Uhrzeit),Störungsende,Störungsende (Uhrzeit)"),
    "French": split("Équipement,Date de début,Heure de début,Date de fin,Heure de fin", time="%Hh%M"),
    "Spanish": split("Equipo,Fecha inicio,Hora inicio,Fecha fin,Hora fin", time="%H.%M"),
    "Maximo work orders": {
        "WONUM": range(len(UNIT)),
        "ASSETNUM": UNIT,
        "STATUS": "CLOSE",
        "TARGSTARTDATE": START.dt.floor("D"),
        "ACTSTART": START,
        "ACTFINISH": END,
        "ACTLABHRS": 2,
    },
    "shift log": {
        "Date": written(START, DAY),
        "Machine": UNIT,
        "Stop Time": written(START, "%H:%M"),
        "Restart Time": written(END, "%H:%M"),
    },
    "serial dates": {"unit": UNIT, "Start Date": serial(START), "Downtime (h)": HOURS},
    "serial dates and fractions": {
        "unit": UNIT,
        "Start Date": serial(START) // 1,
        "Start Time": serial(START) % 1,
        "Minutes": 60 * HOURS,
    },
    "date, time and downtime": {
        "Date": written(START, DAY),
        "Time": written(START, TIME),
        "Equipment ID": UNIT,
        "Downtime": hh_mm(HOURS),
    },
    "durations finer than the end": {
        "unit": UNIT,
        "Start": START,
        "End Date": END.dt.date,
        "Downtime": HOURS,
    },
    "changes with a date and hhmm": {
        "unit": CHANGES["unit"],
        "date": CHANGES["time"].dt.date,
        "time": written(CHANGES["time"], "%H%M").astype(float),
        "state": CHANGES["state"],
    },
    "changes beside a downtime": {
        "ASSETNUM": CHANGES["unit"],
        "CHANGEDATE": CHANGES["time"],
        "New Status": CHANGES["state"],
        "DOWNTIME": 0,
    },
    "spells with start and end": {
        "Machine": CHANGES["unit"],
        "State": CHANGES["state"],
        "Start": CHANGES["time"],
        "End": NEXT,
    },
    "spells with rounded lengths": {
        "Machine": CHANGES["unit"],
        "Status": CHANGES["state"],
        "Start": CHANGES["time"],
        "Duration (h)": LENGTHS.round(1).mask(NEXT == UNTIL),
    },
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_needs_no_options_however_it_is_saved(name):
    columns = EXPORTS[name]
    assert_is_the_history(export(columns))
    shouted = pd.DataFrame({f" {header.upper()} ": cells for header, cells in columns.items()})
    text = "Report\nFrom:;2024-01-01;To:;2024-12-31\n\n" + shouted.to_csv(index=False, sep=";", decimal=",")
    assert_is_the_history(read(text.replace("\n", "\r\n").encode("cp1252"), **WINDOW))
    assert_is_the_history(read(as_text(columns, "\t").encode("utf-16"), **WINDOW))


def test_the_columns_that_were_chosen_are_named():
    note = "unit='Anlage', start=['Störungsbeginn', 'Störungsbeginn (Uhrzeit)'], end=["
    assert note in repr(export(EXPORTS["German"]))
    assert export(PLAIN, units=3).notes == ()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("duration", HOURS),
        ("Downtime_hrs", HOURS),
        ("DowntimeMinutes", 60 * HOURS),
        ("Duration (m)", 60 * HOURS),
        ("Duration [s]", 3600 * HOURS),
        ("Outage days", HOURS / 24),
        ("Durée d'arrêt", hh_mm(HOURS)),
        ("Duration (mm:ss)", hh_mm(60 * HOURS)),
        ("Elapsed", (END - START).astype(str)),
        ("Dauer", [f"{text.replace(':', 'h ')}m" for text in hh_mm(HOURS)]),
        ("Time to repair", [f"PT{text.replace(':', 'H')}M" for text in hh_mm(HOURS)]),
        ("Length", [f"{3600 * hours:,.0f} s" for hours in HOURS]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_durations_are_read_in_the_unit_that_they_name(header, cells):
    log = export({"unit": UNIT, "start": START, header: cells})
    assert_is_the_history(log)
    assert ["names no unit" in note for note in doubts(log)] == [True] * (header == "duration")


def test_hour_meters_may_be_written_as_hours_and_minutes():
    meter = {name: hh_mm((PLAIN[name] - SINCE) / pd.Timedelta(hours=1)) for name in ("start", "end")}
    for until in (7320, "7320:00"):
        assert_is_the_history(read(as_text({"unit": UNIT, **meter}), until=until))


def test_a_unit_in_the_header_is_converted_to_the_time_unit():
    log = read("start (h),duration (min)\n48,720\n", until=96, time_unit="d")
    assert [spell[2] for spell in spells(log)] == [2, 0.5, 1.5]


def test_a_row_of_units_is_skipped_and_gives_the_unit():
    header, rows = as_text({"unit": UNIT, "start": START, "duration": 60 * HOURS}).split("\n", 1)
    log = read(f"{header}\n-,yyyy-mm-dd hh:mm,[min]\n{rows}", **WINDOW)
    assert_is_the_history(log)
    assert (log.counts["rows of units"], log.counts["rows"]) == (1, len(UNIT))
    assert read("unit,start,end\n,-,-\na,1,2\n").counts["rows of units"] == 1


@pytest.mark.parametrize(
    "header", ["Asset,Start,,End,\n,Date,Time,Date,Time", "Asset,Start Date,Time,End Date,Time"]
)
def test_times_without_a_name_of_their_own_go_with_the_date_before_them(header):
    rows = as_text(split("a,b,c,d,e")).split("\n", 1)[1]
    assert_is_the_history(read(f"{header}\n{rows}", **WINDOW))


def test_a_list_with_ruled_lines_is_read():
    rule, rows = (
        "-" * 40,
        [f"|{unit} |{start} |{end} |" for unit, start, end in zip(UNIT, START, END, strict=True)],
    )
    text = "\n".join([rule, "|Equipment|Start|End|", f"|{rule}|", *rows, rule])
    assert_is_the_history(read(text, **WINDOW))


def test_any_columns_may_be_named_as_a_date_and_a_time():
    columns = split("u,a,b,c,d", time="%H%M")
    assert_is_the_history(export(columns, unit="u", start=["a", "b"], end=["d", "c"]))
    assert_is_the_history(
        export(split("u,Off Date,Off Time,On Date,On Time"), unit="u", start="Off Date", end="On Time")
    )
    log = read("day,time,state\n1,06:00,up\n3,18:30,down\n", time=["day", "time"])
    assert spells(log)[0][2] == 60.5


def test_an_end_before_its_start_on_one_date_is_the_next_day():
    log = read("Date,From,To\n2024-03-30,23:00,04:00\n", timezone="Europe/Warsaw")
    assert (spells(log)[0][2], log.counts["outages past midnight"]) == (4, 1)


def test_several_columns_name_a_unit():
    log = read(
        "site,no,start,end\nN,1,1,2\nS,1,1,3\nN,2,4,5\n",
        unit=["site", "no"],
        until={("N", 1): 5, "N / 2": 6, "S / 1": 7},
    )
    assert log.to_frame().groupby("unit", observed=True)["length"].sum().to_dict() == {
        "N / 1": 5,
        "N / 2": 6,
        "S / 1": 7,
    }


STAMPS = """%Y%m%d%H%M|%Y%m%d%H%M%S|%Y%m%dT%H%M%S|%Y%m%d_%H%M|%d%m%Y%H%M|%Y-%m-%d %H%M|%d.%m.%Y %H.%M
%d.%m.%y %H.%M.%S|%d-%b-%y %I.%M.%S.000000000 %p|%d%b%Y:%H:%M:%S|%d%b%y:%H:%M|%a %b %d %H:%M:%S %Y
%a %b %d %H:%M:%S UTC %Y|%Y-%m-%d-%H.%M.%S.000000|%d/%b/%Y:%H:%M:%S +0000|%b %d %Y  %I:%M%p
%a, %d %b %Y %H:%M:%S GMT|%a %d/%m/%Y %H:%M|%H:%M %d/%m/%Y|%d.%m.%Y, %H:%M Uhr|%Y-%m-%d %H:%M:%S.0000000"""


@pytest.mark.parametrize("form", STAMPS.replace("\n", "|").split("|"))
def test_stamps_are_read_in_any_form(form):
    assert_is_the_history(
        export({"unit": UNIT, "start": written(START, form), "end": written(END, form)}, ";")
    )


@pytest.mark.parametrize("form", ["%y/%m/%d %H:%M", "%y-%b-%d %H:%M", "%y%m%d%H%M%S"])
def test_a_year_that_may_come_first_is_asked_about(form):
    columns = {"unit": UNIT, "start": written(START, form), "end": written(END, form)}
    with pytest.raises(ArgumentError, match=r"line 2, column 'start'.*yearfirst=True"):
        export(columns)
    assert_is_the_history(export(columns, yearfirst=True))
    assert "yearfirst=True" in read(as_text(columns), dayfirst=True).notes[0]
    assert not any("yearfirst" in note for note in read(as_text(columns), yearfirst=False).notes)


@pytest.mark.parametrize("language", ["de", "fr", "es", "it", "pt", "nl", "pl", "cs", "sv", "fi", "hr", "ru"])
def test_months_are_read_in_other_languages(language):
    for form in ("d MMM y HH:mm", "EEEE, d MMMM y HH:mm"):
        stamps = {
            name: [format_datetime(t, form, locale=language) for t in PLAIN[name]]
            for name in ("start", "end")
        }
        assert_is_the_history(export({"unit": UNIT, **stamps}))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("31 Mrz 2024 24:00", "2. Mai 2024"),
        ("1er avril 2024", "1 MAI 2024 24:00:00"),
        ("1 de abril de 2024 a las 0:00", "2 de mayo de 2024"),
        ("2024-04-01 01:00 CET", "2024-05-02 02:00 CEST"),
        ("Mon Apr  1 00:00:00 2024", "Thu May  2 00:00:00 2024"),
    ],
)
def test_stamps_that_no_format_writes(first, second):
    assert spells(read(f"time;state\n{first};up\n{second};down\n", time_unit="d"))[0][2] == 31


@pytest.mark.parametrize(
    "stamp", ["15 lis 2024", "2024-01-15 24:01", "15 Jan 16:10:00", "2024-01-15 13:00 PM"]
)
def test_a_stamp_with_no_one_meaning_is_refused(stamp):
    with pytest.raises(ArgumentError, match="line 3, column 'time'"):
        read(f"time,state\n2024-01-01,up\n{stamp},down\n")


@given(st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2060, 1, 1)), st.data())
def test_any_instant_survives_a_stamp(instant, data):
    form = data.draw(
        st.sampled_from([form for form in STAMPS.replace("\n", "|").split("|") if "%d%m" not in form])
    )
    instant = instant.replace(second=0, microsecond=0)
    options = {"dayfirst": True, "yearfirst": False, "timezone": "UTC", "time_unit": "min"}
    log = read(f"time;state\n{instant:{form}};up\n", until=instant + datetime.timedelta(minutes=7), **options)
    assert spells(log)[0][2] == pytest.approx(7, rel=1e-12)


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def tarred(data):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("log.csv")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, tarred, lambda data: zipped(a=data)]
)
def test_a_compressed_file_is_unpacked(pack, tmp_path):
    (tmp_path / "pumps.csv.gz").write_bytes(pack(TEXT))
    log = rg.read_log(tmp_path / "pumps.csv.gz", **WINDOW)
    assert_is_the_history(log)
    assert log.name == "pumps"


def test_zstandard_is_unpacked_to_its_last_frame():
    zstandard = pytest.importorskip("zstandard")
    data = zstandard.compress(TEXT[:500]) + zstandard.compress(TEXT[500:])
    assert_is_the_history(read(data, **WINDOW))
    with pytest.raises(ArgumentError, match="cannot be unpacked"):
        read(data[:-20])


def test_a_damaged_or_crowded_or_huge_archive_is_refused(monkeypatch):
    with pytest.raises(ArgumentError, match="cannot be unpacked"):
        read(gzip.compress(TEXT)[:-20])
    with pytest.raises(ArgumentError, match=r"2 files \('a', 'b'\)"):
        read(zipped(a=TEXT, b=TEXT))
    monkeypatch.setattr(archives, "_MOST_BYTES", 100)
    with pytest.raises(ArgumentError, match="unpacks to over 100 bytes"):
        read(gzip.compress(TEXT))


def test_json_is_read_in_the_shapes_that_programs_write():
    frame = pd.DataFrame(PLAIN)
    texts = [
        frame.to_json(orient=o, date_format="iso") for o in ("records", "columns", "index", "split", "table")
    ]
    texts.append(frame.to_json(orient="records", lines=True, date_format="iso"))
    ticks = [
        (unit, start.value // 10**6, end.value // 10**6) for unit, start, end in frame.itertuples(index=False)
    ]
    texts.append(json.dumps([{"asset": {"id": u}, "start": s, "end": e} for u, s, e in ticks]))
    rows = [{"unit": u, "start": f"/Date({s})/", "end": f"/Date({e})/"} for u, s, e in ticks]
    for text in [*texts, json.dumps({"d": {"results": rows}})]:
        assert_is_the_history(read(text, **WINDOW))
    assert read('[{"unit": "01", "start": 1, "end": null}, {"unit": "1", "start": 2, "end": 3}]').units == (
        "01",
        "1",
    )
    with pytest.raises(ArgumentError, match=r"not readable JSON.*line 1"):
        read(texts[0][:-5])


def test_parquet_feather_and_arrow_backed_frames():
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(PLAIN)
    for write in (frame.to_parquet, frame.to_feather):
        write(file := io.BytesIO())
        assert_is_the_history(read(file.getvalue(), **WINDOW))
    lengths = pd.DataFrame({"unit": UNIT, "start": START.dt.tz_localize("UTC"), "duration": END - START})
    parts = as_text(
        {"unit": UNIT, "start date": START.dt.date, "start time": START.dt.time, "duration_h": HOURS}
    )
    for source in (
        frame.convert_dtypes(dtype_backend="pyarrow"),
        lengths.convert_dtypes(dtype_backend="pyarrow"),
        pd.read_csv(io.BytesIO(parts.encode()), engine="pyarrow", dtype_backend="pyarrow"),
    ):
        assert_is_the_history(rg.read_log(source, **WINDOW))
    gap = pd.DataFrame({"start": [1, 5], "end": [2, None]}).convert_dtypes(dtype_backend="pyarrow")
    assert rg.read_log(gap, until=9).counts["open outages"] == 1


def test_the_typed_cells_of_frames_and_workbooks():
    typed = {"unit": UNIT, "Start Date": START.dt.date, "Start Time": START.dt.time}
    for lengths in (END - START, (SINCE + (END - START)).dt.time, HOURS.map(decimal.Decimal)):
        frame = pd.DataFrame({**typed, "Downtime": lengths})
        assert_is_the_history(rg.read_log(frame, **WINDOW))
        assert_is_the_history(read(workbook(Log=[frame.columns, *frame.astype(object).to_numpy()]), **WINDOW))


def test_an_ods_workbook():
    pytest.importorskip("odf")
    pd.DataFrame(PLAIN).to_excel(file := io.BytesIO(), engine="odf", index=False)
    assert_is_the_history(read(file.getvalue(), **WINDOW))


def test_an_xls_workbook_with_a_duration_of_over_a_day():
    pytest.importorskip("xlrd")
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("Log")
    for row, cells in enumerate([("Start", "Downtime"), (45300.25, 1.5), (45310, 0.25)]):
        for column, (cell, form) in enumerate(zip(cells, ("yyyy-mm-dd hh:mm", "[h]:mm"), strict=True)):
            sheet.write(row, column, cell, xlwt.easyxf(num_format_str=form))
    book.save(file := io.BytesIO())
    assert [spell[2] for spell in spells(read(file.getvalue()))] == [36, 198, 6, 0]


@pytest.mark.parametrize(
    ("data", "module", "package"),
    [
        (b"PAR1\0", "pyarrow", "pyarrow"),
        (b"\xd0\xcf\x11\xe0", "xlrd", "xlrd"),
        (zipped(**{"content.xml": b""}), "odf", "odfpy"),
        (b"\x28\xb5\x2f\xfd", "zstandard", "zstandard"),
    ],
    ids=["parquet", "xls", "ods", "zst"],
)
def test_a_missing_package_is_named(data, module, package, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ArgumentError, match=f"pip install {package}$"):
        read(data)


def test_a_formula_without_its_value_is_not_an_open_end():
    data = workbook(Log=[["start", "end", "cost"], [1, 2, "=A2"], [5, "=A3+1", 7]])
    with pytest.raises(ArgumentError, match=r"line 3, column 'end'.*recalculate it and save"):
        read(data)
    # A formula whose value is empty text, as a spreadsheet saves it.
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = {
        name: archive.read(name).replace(b'<c r="B3">', b'<c r="B3" t="str">') for name in archive.namelist()
    }
    assert read(zipped(**files), until=9).counts["open outages"] == 1
