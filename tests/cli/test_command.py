import json
import math
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from click.testing import CliRunner

import relgraph as rg
from relgraph.cli import main

HEAD = """\
import relgraph as rg
from relgraph import *
def _unit(repair=3, **options):
    return System(
        State("up", up=True), State("down", up=False),
        Transition("up", "down", Exponential(rate=1)), Transition("down", "up", Exponential(rate=repair)),
        **options,
    )
"""
FIRST_LINE = HEAD.count("\n") + 1
BASE = """
class Base(System):
    up = State(up=True)
    down = State(up=False)
"""
PUMP = (
    BASE.replace("Base", "Pump")
    + """\
    fail = Transition(up, down, Exponential(rate=1))
    mend = Transition(down, up, Exponential(rate=3))
"""
)
PART = "part = rg.Component('a', life=Exponential(rate=1), repair=Exponential(rate=3))\n"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(body, *arguments):
    Path("plant.py").write_text(HEAD + textwrap.dedent(body), encoding="utf-8")
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def strict_json(result):
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_solve_prints_the_long_run_and_the_times_asked_for():
    result = run("system = _unit(time_unit='h')", "solve", "plant.py", "--at", "0.5,2", "--at", "inf")
    assert result.exit_code == 0
    rows = [line.split() for line in result.stdout.splitlines()]
    assert ["Availability", "0.75"] in rows
    assert [float(row[1]) for row in rows[-3:]] == pytest.approx(
        [0.75 + 0.25 * math.exp(-4 * t) for t in (0.5, 2, math.inf)]
    )


def test_json_is_valid_with_infinite_and_undefined_values_and_a_script_that_prints():
    body = "print('hello')\nsystem = System(State('a', up=True))"
    result = run(body, "solve", "plant.py", "--json", "--at", "1,inf")
    data = strict_json(result)
    assert (data["availability"], data["mttf"], data["mttr"]) == (1, "inf", None)
    assert data["at"]["times"] == [1, "inf"]
    assert data["at"]["reliability"]["values"] == [1, 1]
    assert "hello" in result.stderr


@pytest.mark.parametrize(
    ("body", "name"),
    [
        (PUMP, "Pump"),
        (PUMP + "pump = Pump()", "pump"),
        (PUMP + "solved = rg.compile(Pump)", "solved"),
        (PUMP + "Alias = Pump", "Pump"),
        (BASE + "class Full(Base):\n    all = _unit()._system_arguments[2:]", "Full"),
        ("other = _unit(9)\nsystem = _unit()", "system"),
        ("system = _unit(9)\nmodel = rg.compile(_unit())", "model"),
        ("def build(repair=3): return _unit(repair)\ndef main(): raise SystemExit(5)", "build"),
        ("graph = rg.compile(_unit()).graph", "graph"),
        ("chain = from_generator([[-1, 1], [3, -3]], up=[True, False])", "chain"),
        (PART + "line = rg.Series(part)\nplant = rg.Assembly(line)", "plant"),
        (PART + "def build(): return rg.Assembly(part)", "build"),
        ("one = _unit()\nif __name__ == '__main__':\n    raise SystemExit(5)", "one"),
    ],
)
def test_without_a_name_the_one_system_of_the_file_is_taken(body, name):
    data = strict_json(run(body, "solve", "plant.py", "--json"))
    assert (data["object"], data["availability"]) == (name, pytest.approx(0.75))


@pytest.mark.parametrize(
    ("body", "names"),
    [
        ("a, b = _unit(), _unit(9)", "'a', 'b'"),
        (
            PUMP + "class Fast(Pump):\n    mend = Transition('down', 'up', Exponential(rate=9))",
            "'Pump', 'Fast'",
        ),
        (PUMP + "idle = rg.compile(Pump).with_up(['down'])", "'Pump', 'idle'"),
        (PART + "line = rg.Series(part)\ndef build(): return rg.Assembly(line, crews=1)", "'line', 'build'"),
    ],
)
def test_two_different_systems_are_listed_and_neither_is_guessed(body, names):
    result = run(body, "solve", "plant.py")
    assert (result.exit_code, result.stdout) == (1, "")
    assert names in result.stderr


def test_a_name_picks_one_of_several():
    data = strict_json(run("a, b = _unit(), _unit(9)", "solve", "plant.py:b", "--json"))
    assert data["availability"] == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("body", "arguments", "message"),
    [
        ("", "solve plant.py", "defines no system"),
        ("", "solve plnt.py", "Did you mean 'plant.py'?"),
        ("", "solve .", "is a folder"),
        (PUMP, "check plant.py:Pmp", "Did you mean 'Pump'?"),
        ("x = 3", "draw plant.py:x", "plant.py:x is int"),
        ("def f(): pass", "report plant.py:f", "returns NoneType"),
        ("def f(n): pass", "solve plant.py", "needs the arguments 'n'"),
        ("x = 1 / 0", "solve plant.py", f"plant.py, line {FIRST_LINE}: ZeroDivisionError"),
        ("def f():\n    return Weibull(2, 3)", "solve plant.py", f"line {FIRST_LINE + 1}: Weibull(2, 3)"),
        ("x = (", "solve plant.py", f"line {FIRST_LINE}: SyntaxError"),
        ("raise SystemExit(0)", "solve plant.py", "exits (0) when imported"),
        ("system = _unit(-2)", "check plant.py", "rate is -2"),
        (PUMP, "solve plant.py --at soon", "--at has 'soon'"),
        (PUMP, "solve plant.py --at=-1", "--at is -1"),
        (PUMP, "solve plant.py --tol 5", "tol is 5"),
        (PUMP, "draw plant.py -o pump.jpg", ".svg, .png"),
        (PUMP, "draw plant.py -o no/pump.svg", "no folder"),
        (PUMP, "report plant.py -o plant.py", "would replace Python source"),
        (PUMP, "report plant.py --horizon nan", "horizon is nan"),
    ],
)
def test_bad_input_gets_a_short_message_and_writes_nothing(body, arguments, message):
    result = run(body, *arguments.split())
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) <= 3
    assert os.listdir() == ["plant.py"]


def test_an_error_is_json_too_with_every_fault():
    result = run("system = System(State('a', up=2), State('b', up=3))", "check", "plant.py", "--json")
    assert result.exit_code == 1
    assert len(strict_json(result)["faults"]) == 2


def test_findings_fail_a_check_only_if_strict():
    body = "system = System(State('a', up=True))"
    lenient = run(body, "check", "plant.py", "--json")
    assert lenient.exit_code == 0
    assert [finding["code"] for finding in strict_json(lenient)["findings"]] == ["no-down-state"]
    assert run(body, "check", "plant.py", "--strict").exit_code == 3
    assert run(PUMP, "check", "plant.py", "--strict").exit_code == 0


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ("rg.Parallel(rg.Component(n, life=LAW, repair=LAW) for n in 'ab')", "mergeable"),
        ("rg.Component('a', life=rg.Exponential(rate=5e4), repair=LAW)", "implausible-number"),
        (
            "System(State('a', up=True), State('b', up=False), "
            "[Transition(*e, LAW) for e in ('aa', 'ab', 'ba')])",
            "self-transition",
        ),
    ],
)
def test_advice_does_not_fail_a_strict_check(body, code):
    result = run(f"LAW = rg.Exponential(mean=8)\nsystem = {body}", "check", "plant.py", "--strict", "--json")
    assert result.exit_code == 0
    (finding,) = strict_json(result)["findings"]
    assert finding["code"] == code
    assert list(finding) == ["code", "states", "state_count", "message", "remedy"]


def test_a_model_without_an_exact_solver_is_simulated_and_marked():
    body = "from tests.support.models import past_every_engine; system = past_every_engine()"
    result = run(body, "solve", "plant.py", "--at", "5", "--json")
    exact = strict_json(run("system = _unit()", "solve", "plant.py", "--at", "5", "--json"))
    found = strict_json(result)
    assert result.exit_code == 0
    assert {key: type(value) for key, value in exact.items() if value is not None}.items() <= {
        key: type(value) for key, value in found.items()
    }.items()
    assert "availability" in found["simulated"]
    assert "simulated" in run(body, "solve", "plant.py").stdout


def test_an_accuracy_warning_is_shown():
    body = "system = System(_unit()._system_arguments, Transition('up', 'down', Weibull(shape=2, scale=1)))"
    result = run(body, "solve", "plant.py", "--at", "1", "--tol", "1e-19", "--json")
    assert result.exit_code == 0
    assert "AccuracyWarning: availability at 1" in result.stderr
    assert strict_json(result)["warnings"][0] in result.stderr


def test_output_goes_to_the_current_folder_even_if_the_script_leaves_it():
    os.mkdir("elsewhere")
    here = Path.cwd()
    assert run(PUMP + "import os; os.chdir('elsewhere')", "draw", "plant.py").stdout == "Wrote plant.svg\n"
    assert "<svg" in (here / "plant.svg").read_text("utf-8")


def test_the_version_is_the_package_s():
    assert run("", "--version").stdout == f"relgraph {rg.__version__}\n"


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no colon in the name of a folder")
def test_a_file_imports_its_neighbours_and_prints_on_an_ascii_console():
    os.mkdir("a:b")
    Path("a:b/rates.py").write_text("REPAIR = 3")
    Path("a:b/queue.py").write_text(HEAD + "import rates\nx = _unit(rates.REPAIR, name='λ 泵')", "utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "relgraph", "solve", "a:b/queue.py:x"],
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
        capture_output=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout.startswith(b"lambda \\u6cf5: 2 states")
