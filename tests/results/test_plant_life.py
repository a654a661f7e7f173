"""The summary and the report say when the long run is far from a plant's life, and only then."""

import math
import re
import subprocess
import sys

import pytest

import relgraph as rg
from relgraph import Assembly, Component, Deterministic, Exponential, Parallel, Weibull
from relgraph._support.work import Meter, metered
from relgraph.render.page import as_html
from relgraph.report import gather
from relgraph.results import plant_life
from relgraph.results.summary import summarise

LIFE = 30 * 8760


def note_of(system, simulate=True):
    # The mean times of parts in step take long, and have no bearing on the note.
    model = rg.compile(system)
    summary = summarise(model._system, model.check(), simulate, left_out=("mttf", "mttr"))
    return next((note for note in summary.notes if note.startswith("The long run")), "")


def figure_in(note):
    return float(re.search(r"over that time is ([-\d.e]+)", note)[1])


def pump(name="pump", age=8760, hour=1, **options):
    policy = rg.AgeReplacement(age * hour, duration=Deterministic(8 * hour))
    life, repair = Weibull(shape=3, scale=40_000 * hour), Exponential(mean=24 * hour)
    return Component(name, life=life, repair=repair, maintenance=policy, **options)


def wearing(name, scale, **options):
    return Component(name, life=Weibull(shape=3, scale=scale), repair=Exponential(mean=50), **options)


@pytest.mark.parametrize(
    "system",
    [
        Assembly(Parallel(pump(count=2)), time_unit="h"),
        Assembly(Parallel(pump("a", hour=1 / 24), pump("b", hour=1 / 24)), time_unit="days"),
        Parallel(rg.Subsystem("train", pump(), count=2)),
        Parallel(pump(count=2, hour=1 / 8760)),
    ],
)
def test_a_pair_under_age_replacement_is_down_together_until_one_fails(system):
    both_last = math.exp(-2 * (8760 / 40_000) ** 3)
    note = note_of(system)
    assert "stay in step" in note
    assert figure_in(note) == pytest.approx(sum(8 * both_last**n for n in range(1, 30)) / LIFE, rel=0.08)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        # Hardly any fails twice, so the down time is one repair times the chance of a failure.
        (wearing("vessel", 1.5e6), 50 * (LIFE / 1.5e6) ** 3 / LIFE),
        (Component("vessel", life=Weibull(shape=3, scale=3e6)), (LIFE / 3e6) ** 3 / 4),
        (Component("vessel", life=Weibull(shape=3, scale=3e6), repair=Deterministic(0)), LIFE**2 / 3e6**3),
        (rg.from_generator([[-1e-8, 1e-8, 0], [0, -1e-8, 1e-8], [1, 0, -1]], up=[0, 1]), 1e-16 * LIFE / 2),
    ],
)
def test_slow_wear_has_the_figure_over_a_life_and_a_call_that_gives_it(system, expected):
    note = note_of(system)
    assert figure_in(note) == pytest.approx(expected, rel=0.05, abs=0)
    by_call = eval(note.partition("To get it: ")[2], {"model": rg.compile(system)})
    assert by_call == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize(
    "system",
    [
        Parallel(wearing("pump", 20_000, count=2)),
        Parallel(Component("disk", life=Exponential(mean=1e8), repair=Deterministic(10), count=2)),
        Assembly(pump("a"), pump("b", age=5000)),
        rg.Standby(Component("seal", life=rg.Uniform(990, 1010), repair=Exponential(mean=200), count=2)),
        Parallel(pump(), wearing("spare", 9000)),
        Component("fuse", life=Exponential(mean=900)),
        Component("trip", life=Exponential(rate=1e-7), repair=Deterministic(8), test=rg.ProofTest(5 * 8760)),
    ],
)
def test_an_ordinary_plant_has_no_note_and_costs_no_solution_over_time(system, monkeypatch):
    monkeypatch.setattr(plant_life, "_over_the_span", lambda *_: pytest.fail("The mean was worked out."))
    assert note_of(system) == note_of(system, simulate=False) == ""


def test_a_slow_part_that_does_not_matter_raises_no_alarm():
    assert note_of(Assembly(wearing("vessel", 1.5e6), wearing("pump", 20_000), time_unit="h")) == ""


def test_a_costly_mean_is_not_waited_for():
    often_replaced = wearing("belt", 2000, maintenance=rg.AgeReplacement(600))
    with metered(Meter()) as meter:
        assert note_of(Assembly(often_replaced, wearing("vessel", 1.5e6), time_unit="h")) == ""
    assert meter.spent < 2


def test_without_a_figure_it_still_says_so(monkeypatch):
    monkeypatch.setattr(plant_life, "_over_the_span", lambda *_: None)
    note = note_of(wearing("vessel", 1.5e6))
    assert "may be far" in note
    assert note.endswith('model.estimate("mean_unavailability", 262800)')


def test_a_plain_summary_has_the_figure_that_is_quick_to_solve():
    note = note_of(wearing("vessel", 1.5e6), simulate=False)
    assert figure_in(note) == pytest.approx(50 * LIFE**2 / 1.5e6**3, rel=0.05)


def test_a_plain_summary_gives_the_call_and_loads_no_simulator():
    code = """
import sys, attrs, relgraph as rg
from relgraph.results import plant_life
plant_life._QUICKLY = attrs.evolve(plant_life._QUICKLY, most_work=0.0)
policy = rg.AgeReplacement(8760, duration=rg.Deterministic(8))
life, repair = rg.Weibull(shape=3, scale=40_000), rg.Exponential(mean=24)
pumps = rg.Component("pump", life=life, repair=repair, maintenance=policy, count=2)
print(rg.compile(rg.Assembly(rg.Parallel(pumps), time_unit="h")).summary().notes[0])
print([name for name in sys.modules if name == "numba" or name.endswith("estimation.measures")])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    note, loaded = run.stdout.splitlines()
    assert "may be far" in note
    assert "stay in step" in note
    assert note.endswith('model.estimate("mean_unavailability", 262800)')
    assert loaded == "[]"


def test_the_report_says_so_below_its_first_figures():
    page = gather(rg.compile(Assembly(wearing("vessel", 1.5e6), time_unit="h")), horizon=100)
    assert figure_in(page.plant_life) == pytest.approx(50 * LIFE**2 / 1.5e6**3, rel=0.05)
    assert "The long run is far" in as_html(page).partition("<section")[0]


def test_calendars_that_drift_apart_slowly_are_down_together_for_the_plants_life():
    def replaced(name, every):
        policy = rg.BlockReplacement(every, duration=Deterministic(48))
        return wearing(name, 1e7, maintenance=policy)

    note = note_of(Parallel(replaced("a", 8760), replaced("b", 8761)))
    assert "drift apart slowly" in note
    assert figure_in(note) == pytest.approx(sum(48 - n for n in range(1, 30)) / LIFE, rel=0.05)
