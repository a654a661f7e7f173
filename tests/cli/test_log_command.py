"""The Python that a fit writes, and `relgraph fit`."""

import ast
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import relgraph as rg
from relgraph.cli.fit import fit_command
from relgraph.errors import ArgumentError
from tests.support.log_samples import PUMP, TWO_STATES, outages, read, state_changes, survey

HOSTILE = [
    '"); raise SystemExit("',
    "two\nlines\rraise SystemExit",
    "''' \"\"\" \\",
    "class",
    "State",
    "Weibull",
    "__init__",
    "mro",
    "l",
    "3rd",
    "up_to_l",
    "in repair",
    "in-repair",
    "ремонт",
    "故障" * 60,
    "\u202eevil\u2028x",
    "{0} %s",
    "very " * 40 + "long",
]


def declared(source):
    names = {}
    exec(compile(source, "fitted.py", "exec"), names)
    [system] = [v for v in names.values() if isinstance(v, type) and rg.System in v.__bases__]
    return system


def description(system):
    model = rg.compile(system)
    return model.name, model.time_unit, list(model.graph.nodes(data=True)), list(model.graph.edges(data=True))


def fitted_with_states(names, time_unit=None):
    states = [state for name in names for state in ("up", name)] + ["up"]
    frame = pd.DataFrame({"time": range(len(states)), "state": states})
    return rg.fit(rg.read_log(frame, time_unit=time_unit), up="up")


def test_the_source_declares_the_same_model():
    log = rg.read_log(state_changes(PUMP, units=20, until=5000, seed=1), time_unit="h")
    instant = read("time,state\n0,up\n4,trip\n4,up\n6,trip\n6,down\n8,up\n")
    for result in (rg.fit(log, up=["running", "worn"]), rg.fit(instant, up="up")):
        assert description(declared(result.to_python())) == description(result.system)


def test_hostile_names_stay_text():
    result = fitted_with_states(HOSTILE, time_unit='h"\n')
    source = result.to_python()
    assert description(declared(source)) == description(result.system)
    assert set(rg.compile(declared(source)).states) == {"up", *HOSTILE}
    calls = {node.func.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)}
    assert calls == {"State", "Transition", "Exponential"}


@given(st.text(min_size=1))
def test_any_name_survives_the_source(text):
    result = fitted_with_states([f"{text}!"])
    assert description(declared(result.to_python())) == description(result.system)


def test_the_source_passes_ruff(tmp_path):
    pytest.importorskip("ruff")
    fitted_with_states(HOSTILE).write(tmp_path / "hostile.py")
    rg.fit(rg.read_log(state_changes(PUMP, 20, 5000, seed=1)), up="running").write(tmp_path / "pump.py")
    for command in (["check", "--select", "E,F,W,I,B,UP"], ["format", "--diff"]):
        done = subprocess.run(
            [sys.executable, "-m", "ruff", *command, "--isolated", "--no-cache", tmp_path],
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("stem", ["system", "2024 log", "none", "журнал"])
def test_any_file_name_gives_a_class(tmp_path, stem):
    (tmp_path / f"{stem}.csv").write_text("start,end\n1,2\n")
    result = rg.fit(rg.read_log(tmp_path / f"{stem}.csv"))
    assert description(declared(result.to_python())) == description(result.system)


def test_a_file_is_overwritten_only_on_request(tmp_path):
    result, path = fitted_with_states(["down"]), tmp_path / "mine.py"
    path.write_text("edited")
    with pytest.raises(ArgumentError, match="overwrite=True"):
        result.write(path)
    assert path.read_text("utf-8") == "edited"
    result.write(path, overwrite=True)
    assert path.read_text("utf-8") == result.to_python()


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    state_changes(PUMP, units=10, until=4000, seed=2).to_csv("pumps.csv", index=False)
    return lambda line, **options: CliRunner(**options).invoke(fit_command, shlex.split(line))


def test_the_command_prints_the_table_and_writes_the_system(run):
    done = run("pumps.csv --up running,worn --until 4000 --time-unit h --laws weibull,gamma --plot fit.svg")
    log = rg.read_log("pumps.csv", until=4000, time_unit="h")
    result = rg.fit(log, up=["running", "worn"], laws=["weibull", "gamma"])
    assert done.exit_code == 0
    assert str(result).split("\n\n")[1] in done.output
    assert description(runpy.run_path("pumps_model.py")["Pumps"]) == description(result.system)
    assert "<svg" in Path("fit.svg").read_text("utf-8")


def test_the_command_reads_outages_and_can_print_the_source(run):
    outages(state_changes(TWO_STATES, 30, 300, seed=3)).to_csv("out.csv", index=False, sep=";", decimal=",")
    done = run("out.csv --units 30 --until 300.0 -o -")
    result = rg.fit(rg.read_log("out.csv", units=30, until=300))
    assert description(declared(done.stdout)) == description(result.system)
    assert "units without rows" in done.stderr


def test_the_command_keeps_what_exists_unless_forced(run):
    Path("pumps_model.py").write_text("edited")
    assert "--force" in run("pumps.csv --up running").output
    assert Path("pumps_model.py").read_text("utf-8") == "edited"
    assert "the log itself" in run("pumps.csv --up running -o pumps.csv --force").output
    assert run("pumps.csv --up running --force").exit_code == 0
    assert "class Pumps" in Path("pumps_model.py").read_text("utf-8")


def test_errors_name_options_and_leave_cells_as_they_are(run):
    Path("days.csv").write_text("time,state\n01/02/2024,up\n03/02/2024,down\n")
    done = run("days.csv")
    assert done.exit_code == 1
    assert "Give --dayfirst if the day comes first, or --monthfirst" in done.output
    assert not Path("days_model.py").exists()
    assert "2024-03-02" in run("days.csv --monthfirst").output
    Path("odd.csv").write_text("time,state\n0,up\ntime=5,down\n")
    assert "is 'time=5'" in run("odd.csv").output


def test_a_narrow_terminal_encoding_loses_nothing(run):
    Path("log.csv").write_text("time,state\n0,up\n1,故障\n2,up\n", encoding="utf-8")
    assert "\\u6545\\u969c" in run("log.csv", charset="cp1252").output
    assert "故障" in Path("log_model.py").read_text("utf-8")


def test_the_command_prints_an_interval_for_the_availability(run):
    low, high = rg.fit(rg.read_log("pumps.csv"), up="running").interval("availability", seed=0)[1:]
    assert f"in the long run: {low:.6f} to {high:.6f}." in run("pumps.csv --up running").output


@pytest.mark.parametrize(
    ("text", "given", "remedy", "shown"),
    [
        (
            "Dag,time,state\n2024-01-01,06:00,up\n2024-01-02,07:00,down\n",
            "",
            "--time 'Dag,time'",
            "rate 0.04 ",
        ),
        ("time,x,state\n2024-01-01,06:00,up\n2024-01-03,07:00,down\n", "", "--time 'time,'", "rate 0.02083 "),
        ("t,d\n10,1\n30,0\n", "--duration t", "--censored 'd=0'", "rate 0.025 "),
        ("start,end\n24/01/15,24/01/17\n24/01/27,24/01/28\n", "--time-unit d", "--yearfirst", "rate 0.1 "),
        ("start,end\n10,12\n,14\n", "", "--skip-blank", "1  rows with blank dates"),
        ("start,end\n" + "".join(f"{i},{i + 1}\n" for i in range(2, 9)), "", "--no-state", "rate 0.5 "),
        ("unit,time,state\na,5,up\nb,7,down\nc,9,down\n", "--since 0", "--exact", "Fitted to 3 rows"),
    ],
)
def test_a_remedy_can_be_pasted_into_the_command(run, text, given, remedy, shown):
    Path("log.csv").write_text(text)
    refused = run(f"log.csv {given}")
    assert refused.exit_code == 1
    assert remedy in refused.output
    assert shown in run(f"log.csv {given} {remedy}").output


def test_the_command_takes_visits_and_repeated_columns(run):
    visits = survey([[0, 0.4], [0.7, 0]], ["up", "down"], units=40, times=range(6), seed=1)
    visits.assign(site=visits["unit"] // 10, unit=visits["unit"] % 10).to_csv("survey.csv.gz", index=False)
    assert "give --visits" in " ".join(run("survey.csv.gz --unit site,unit -o -").output.split())
    assert "of 40 units" in run("survey.csv.gz --unit site --unit unit --visits").output
    wanted = rg.fit(rg.read_log(visits, visits=True)).interval("mttf").value
    assert rg.compile(runpy.run_path("survey_model.py")["Survey"]).mttf() == pytest.approx(wanted, rel=1e-6)
